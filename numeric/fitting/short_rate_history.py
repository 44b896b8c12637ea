"""From a history of rates to a short rate's ``[interest]`` table, with the evidence for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.readers.observations import Observations, Sampling
from ...inputs.study.interest import read_interest
from ...models.declaration import Interest, located
from .diagnostics import p_values
from .result import Fit, estimates_of
from .short_rates import Series, ShortRateFit

_FEWEST_VALUES = 10
# The log likelihood by which the data must favour a sampling, to count as showing it.
_CLEAR = 2.0
_TAKEN = {"point": "point values of the short rate", "average": "averages over their periods"}
_PARAMETERS = ("mean", "speed", "sigma")


def allows_negative_rates(family: type[Interest]) -> bool:
    try:
        read_interest(
            {"model": family.model, "initial_rate": -0.01} | dict.fromkeys(_PARAMETERS, 1)
        )
    except InputError:
        return False
    return True


def _check(family: type[Interest], seen: Observations) -> None:
    if len(seen.forces) < _FEWEST_VALUES:
        raise InputError(
            f"{family.model} needs {_FEWEST_VALUES} values, and there are {len(seen.forces)}"
        )
    if seen.forces.std() < 1e-12:
        raise InputError("the rates do not vary, so there is nothing to fit")
    low = np.flatnonzero(seen.forces <= 0)
    if len(low) and not allows_negative_rates(family):
        what = "negative" if seen.forces[low[0]] else "zero"
        hint = ", or say --zeros missing if it stands for no value" * (what == "zero")
        raise InputError(
            f"the rate for {seen.labels[low[0]]} is {what}, and {family.model} needs positive "
            f"rates; fit vasicek, or other years by --first and --last{hint}"
        )


def _advice(found: ShortRateFit, seen: Observations, chances: dict[str, float]) -> Iterator[str]:
    span = seen.step * seen.gaps.sum()
    if found.is_pinned:
        yield (
            "warning: the history shows no reversion to any plausible level, so the mean is set to "
            "its average, and neither that nor the speed has a standard error."
        )
    elif np.isnan(found.errors).any():
        yield "The estimate is at an edge, or the likelihood is flat: no standard errors."
    elif 4 / span > found.errors[1] / 2:
        yield (
            f"From {span:.3g} years the speed tends to be overestimated, by about 4 / years = "
            f"{4 / span:.2g}, and the mean is less sure than its standard error says."
        )
    if chances.get("autocorrelation", 1) < 0.05:
        yield "The residuals are autocorrelated, so one factor does not describe the history well."
    if chances.get("normality", 1) < 0.05:
        yield "The residuals are not normal, so the standard error of sigma may be too small."
    yield "The parameters describe the history, and hold no market price of risk."


def fit_short_rate(
    family: type[Interest], seen: Observations, chosen: Sampling | None, notes: tuple[str, ...]
) -> Fit:
    """Fit the model. If nothing says how the rates were sampled, the likelihood decides."""
    _check(family, seen)
    estimator: Callable[[Series], ShortRateFit] = located(family.estimator)
    known, fits = chosen or seen.sampling, {}
    for name in [known] if known else list(_TAKEN):
        # One sampling may have no estimate where the other has.
        try:
            with np.errstate(all="ignore"):
                fits[name] = estimator(Series(seen.forces, seen.gaps, seen.step, name == "average"))
        except NotComputable:
            if known or (name == "average" and not fits):
                raise
    best = max(fits, key=lambda name: fits[name].log_likelihood + _CLEAR * (name == seen.likely))
    found, reason = fits[best], "--sampling says so" if chosen else seen.reason
    doubts = []
    for name, other in ((name, fit) for name, fit in fits.items() if name != best):
        lead = found.log_likelihood - other.log_likelihood
        reason = "they fit better so" if lead > 0 else "that is usual for such dates"
        doubts += [
            f"warning: the data do not settle that; as {_TAKEN[name]} they give sigma = "
            f"{other.values[2]:.3g} and speed = {other.values[1]:.3g}."
        ] * (lead < _CLEAR)
    table = {
        "model": family.model,
        **dict(zip(_PARAMETERS, found.values.tolist(), strict=True)),
        "initial_rate": float(found.last_rate),
    }
    read_interest(table, "the fitted model")
    chances, count = p_values(found.residuals, 1), len(found.residuals)
    how = (
        f"The rates, {1 / seen.step:.3g} a year, are taken as {_TAKEN[best]}, as "
        f"{reason or 'only that can be fitted'}{'; --sampling overrides this' * (not chosen)}."
    )
    method = f"The estimates are by {found.method}, given the first value."
    if best == "average":
        method += " initial_rate is the estimated rate at the end of the last period."
    ranked = sorted(fits, key=lambda name: name != best)
    return Fit(
        family.model,
        table,
        estimates_of(_PARAMETERS, found.values, found.errors),
        chances,
        found.log_likelihood,
        {
            f"{family.model} ({name})": float(3 * np.log(count) - 2 * fits[name].log_likelihood)
            for name in ranked
        },
        dict(zip(seen.labels, seen.forces.tolist(), strict=True)),
        (*notes, *seen.notes, how, *doubts, method, *_advice(found, seen, chances)),
        best,
    )
