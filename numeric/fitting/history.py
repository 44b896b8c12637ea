"""From a history of rates to an ``[interest]`` table, with the evidence for it."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, NotComputable, shorten
from ...inputs.readers.observations import Sampling, observations
from ...inputs.readers.rates import Quote, read_history, yearly_forces
from ...inputs.study.interest import read_interest
from ...inputs.tables.reader import Choices
from ...inputs.tables.source import Source
from ...inputs.tables.toml_file import Whole, validated
from ...models.arima import is_stationary
from ...models.declaration import Interest, located
from ...models.model import Model, declaration, families, forms
from ..core.arrays import Array
from .diagnostics import TESTS, p_values
from .result import Fit, estimates_of

if TYPE_CHECKING:
    from .estimation import Estimated

_FEWEST_YEARS, _YEARS_A_PARAMETER, _HIGHEST_ORDER = 10, 3, 12


class _Request(Choices):
    model: str
    quote: Quote | None
    first: Whole | None
    last: Whole | None
    sampling: Sampling | None = None


def _short_rates() -> dict[str, type[Interest]]:
    """The models that are fitted in continuous time, and so have no orders."""
    able = (family for family in families().values() if "fit" in family.abilities)
    return {family.model: family for family in able if "speed" in family.parameters()}


@dataclass(frozen=True)
class _Candidate:
    """A model to fit: its family, and the orders of its ARIMA equation."""

    family: type[Interest]
    p: int
    d: int
    q: int

    @staticmethod
    def named(text: str) -> _Candidate:
        try:
            model = Model(text)
        except InputError:
            model = None
        if not (model and model.orders and "fit" in model.abilities):
            kinds = ", ".join(dict.fromkeys([*forms("fit"), *_short_rates()]))
            raise InputError(f"cannot fit '{shorten(text)}'; choose auto, {kinds}")
        p, d, q = (model.orders[letter] for letter in "pdq")
        if max(p, q) > _HIGHEST_ORDER or d > 2:
            raise InputError(f"to fit, p and q may be at most {_HIGHEST_ORDER}, and d at most 2")
        return _Candidate(declaration(model), p, d, q)

    @property
    def name(self) -> str:
        return self.family.written({"p": self.p, "d": self.d, "q": self.q})

    @property
    def parameters(self) -> list[str]:
        lags = [
            f"{n}{k + 1}" for n, order in (("phi", self.p), ("theta", self.q)) for k in range(order)
        ]
        return ["mean", *lags, *self.family.shock_parameters]

    def fitted(self, forces: Array) -> Estimated:
        series, needed = np.diff(forces, self.d), _YEARS_A_PARAMETER * len(self.parameters)
        if len(series) < max(needed, _FEWEST_YEARS):
            raise InputError(
                f"{self.name} needs {max(needed, _FEWEST_YEARS) + self.d} whole years, and there "
                f"are {len(forces)}"
            )
        if series.std() < 1e-12:
            raise InputError("the yearly forces do not vary, so there is nothing to fit")
        estimator: Callable[[Array, int, int], Estimated] = located(self.family.estimator)
        with np.errstate(all="ignore"):
            return estimator(series, self.p, self.q)

    def bic(self, found: Estimated) -> float:
        return float(len(self.parameters) * np.log(len(found.residuals)) - 2 * found.log_likelihood)


def _table(model: _Candidate, found: Estimated, forces: Array) -> dict[str, Any]:
    """The ``[interest]`` table of the fitted model, with the end of the history as its past."""
    p, q, values = model.p, model.q, found.values.tolist()
    spread = dict(zip(model.parameters[p + q + 1 :], values[p + q + 1 :], strict=True))
    table = {
        "model": model.family.model,
        "mean": values[0],
        "ar": values[1 : p + 1],
        "theta": values[p + 1 : p + q + 1],
        "d": model.d,
        **spread,
        "past_rates": forces[len(forces) - p - model.d :].tolist(),
        "past_shocks": found.shocks[
            len(found.shocks) - max(q, model.family.variance_lags) :
        ].tolist(),
    }
    table = {key: value for key, value in table.items() if value != [] and (key != "d" or value)}
    read_interest(table, "the fitted model")
    return table


def _diagnosed(
    model: _Candidate, found: Estimated, forces: Array
) -> tuple[dict[str, float], list[str]]:
    """The p-values of the tests on the residuals, and advice on what they and the fit show."""
    from statsmodels.tsa.stattools import adfuller

    chances = p_values(found.residuals, model.p + model.q)
    fails = {name: chances.get(name, 1) < 0.05 for name in TESTS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wanders = not model.d and adfuller(forces, maxlag=1, autolag=None)[1] > 0.1
    advice = {
        "The residuals are autocorrelated: try a higher order.": fails["autocorrelation"],
        "Large shocks come in spells: an ARCH model allows for some of that.": fails["arch"],
        "The residuals are not normal, so far quantiles will be off.": fails["normality"],
        "A unit root is not rejected (Dickey-Fuller), so the mean is poorly known.": wanders,
        "The autoregression is explosive, so forecasts run away.": not is_stationary(
            tuple(found.values[1 : model.p + 1].tolist())
        ),
        "The mean is that of the differences: a drift that never ends.": model.d,
        "The estimate is at an edge, or the likelihood is flat: no standard errors.": np.isnan(
            found.errors
        ).any(),
    }
    return chances, [words for words, applies in advice.items() if applies]


def _short_rate(family: type[Interest], rates: Any, request: _Request) -> Fit:
    from .short_rate_history import allows_negative_rates, fit_short_rate

    # A zero that the model forbids is refused, unless the user says that it is missing.
    if not (request.zeros or allows_negative_rates(family)):
        request = request.model_copy(update={"zeros": "values"})
    history = read_history(Source(rates, Path(), request, "rates"))
    seen = observations(history, request.quote, request.first, request.last)
    return fit_short_rate(family, seen, request.sampling, history.notes)


def fit_history(rates: Any, given: Mapping[str, Any]) -> Fit:
    """Fit the model that is asked for; for "auto", the ARMA model of least BIC up to (2, 2)."""
    request = validated(_Request, given, "")
    if family := _short_rates().get(request.model.strip().lower()):
        return _short_rate(family, rates, request)
    if request.sampling:
        raise InputError(f"sampling applies only to {' and '.join(_short_rates())}")
    is_auto = request.model.strip().lower() == "auto"
    first = _Candidate.named("iid" if is_auto else request.model)
    history = read_history(Source(rates, Path(), request, "rates"))
    by_year, how = yearly_forces(history, request.quote, request.first, request.last)
    forces = np.array(list(by_year.values()))
    fits = {first: first.fitted(forces)}
    for p, q in list(itertools.product(range(3), repeat=2))[1:] if is_auto else ():
        candidate = replace(first, p=p, q=q)
        with suppress(InputError, NotComputable):
            fits[candidate] = candidate.fitted(forces)
    ranked = sorted(fits, key=lambda model: model.bic(fits[model]))
    best, found = ranked[0], fits[ranked[0]]
    diagnostics, advice = _diagnosed(best, found, forces)
    return Fit(
        best.name,
        _table(best, found, forces),
        estimates_of(best.parameters, found.values, found.errors),
        diagnostics,
        found.log_likelihood,
        {model.name: model.bic(fits[model]) for model in ranked},
        {str(year): force for year, force in by_year.items()},
        (*history.notes, *how, *advice),
    )
