"""Next year's reserve, and its value discounted to now, as random variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import NormalDist

import numpy as np

from ...errors import NotComputable
from ...inputs.study.sections import Report
from ..core import moments
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from ..models.interface import InterestModel, RandomValue
from ..simulation.engine import Randomness, Simulator, Sums
from ..simulation.paths import Paths

_USUAL_QUANTILES = (0.5, 0.95, 0.995)
NOTE = (
    "Next year's reserve is for every policy surviving the year, before the premiums and after "
    "the year-end payments of that date. As in Lai and Frees, the addition compares the two "
    "reserves alone: it leaves out the premiums and payments of the year itself."
)


def _attempt(compute: Callable[[], Figure]) -> Figure:
    """The figure, or a missing one that says why it cannot be computed."""
    try:
        return compute()
    except NotComputable as error:
        return Figure.missing(str(error))


def _approximation(
    name: str, shape: dict[str, Figure], probability: float, exact: Figure
) -> Figure:
    """A Pearson or normal-power quantile, with its distance from the exact one as its error."""
    from ..distributions import approximations

    mean, sd, skewness, kurtosis = (shape[k].value for k in ("mean", "sd", "skewness", "kurtosis"))
    if mean is None or sd is None or skewness is None or (kurtosis is None and name == "pearson"):
        return Figure.missing("the moments that it needs are not")
    if name == "pearson" and kurtosis is not None:
        value = mean + sd * approximations.pearson(probability, skewness, kurtosis)
    else:
        value = mean + sd * approximations.normal_power(probability, skewness)
    if exact.value is None:
        return Figure(value, "an approximation from the moments, of unknown error")
    return Figure.of(
        value, "an approximation from the moments", abs(value - exact.value) + (exact.error or 0)
    )


@dataclass(frozen=True)
class _Draws:
    """A simulation job that gives the value of amounts of some prices."""

    prices: Paths
    amounts: Array

    def __call__(self, randomness: Randomness, count: int) -> Sums:
        return {"value": self.amounts @ self.prices.draw(randomness, count)}


def _quantiles(value: RandomValue, simulator: Simulator) -> Callable[[float], Figure]:
    """Exact where that can be, and otherwise from one sample."""

    @cache
    def sample() -> Distribution | None:
        from ..distributions.sample import samples

        if not (found := value.sampler()):
            return None
        prices, amounts = found
        plan = simulator.plan(len(amounts), len(amounts) + 10 * prices.steps, prices.is_ordered)
        drawn = samples(simulator, plan, _Draws(prices, amounts))["value"]
        drawn.allow_for(prices.bias)
        return drawn

    def quantile(probability: float) -> Figure:
        try:
            return value.quantile(probability)
        except NotComputable:
            if not (drawn := sample()):
                raise
            return drawn._figures(probability)[0]

    return quantile


def _described(
    value: RandomValue, probabilities: Iterable[float], simulator: Simulator
) -> dict[str, Figure]:
    """A value's moments, exact quantiles and approximate quantiles, by their report keys."""
    shape = moments.summary(value.mean, value.variance, value.cumulant, value)
    quantile = _quantiles(value, simulator)
    exact = {p: _attempt(partial(quantile, p)) for p in probabilities}
    found = {**shape, **{f"quantiles.{p}": figure for p, figure in exact.items()}}
    for name in ("pearson", "normal_power"):
        for p, figure in exact.items():
            found[f"{name}.{p}"] = _attempt(partial(_approximation, name, shape, p, figure))
    return found


def next_year_figures(
    model: InterestModel,
    amounts: Array,
    reserve_now: Estimate,
    report: Report,
    simulator: Simulator,
) -> dict[str, Figure]:
    """The ``next_year`` figures. ``amounts`` are the expected losses from time 1, as seen then."""
    values = dict(zip(("reserve", "discounted"), model.next_year(amounts), strict=True))
    found = {
        f"given_shock.{p}": _attempt(partial(values["reserve"].given, p))
        for p in report.given_shock
    }
    if report.given_shock and report.moments > 1:
        scores = np.array([NormalDist().inv_cdf(p) for p in report.given_shock])
        try:
            spreads = model.spreads_given(amounts, scores)
        except NotComputable as obstacle:
            spreads = [Figure.missing(str(obstacle))] * len(scores)
        paths = (f"sd_given_shock.{p}" for p in report.given_shock)
        found |= dict(zip(paths, spreads, strict=True))
    if report.next_year:
        wanted = sorted({*(report.quantiles or _USUAL_QUANTILES), report.confidence})
        for name, value in values.items():
            found |= {
                f"{name}.{path}": f for path, f in _described(value, wanted, simulator).items()
            }
        needed = found["addition"] = found[f"discounted.quantiles.{report.confidence}"]
        if needed.value is not None:
            method = f"the {report.confidence} quantile of the discounted reserve, less the mean"
            error = (needed.error or 0) + reserve_now.error
            found["addition"] = Figure.of(needed.value - reserve_now.value, method, error)
            if needed.interval:
                low, high = (end - reserve_now.value for end in needed.interval)
                method = f"{method}; {needed.method}"
                found["addition"] = replace(found["addition"], method=method, interval=(low, high))
    return {f"next_year.{path}": figure for path, figure in found.items()}
