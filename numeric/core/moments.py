"""From cumulants with error bounds to the figures that are reported."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from ...errors import NotComputable
from .estimate import Estimate
from .figures import Figure

# Below this the squares in a shape figure are no longer floats.
_SMALLEST_VARIANCE = 1e-140


class Source(Protocol):
    """What made an estimate: its method, and the reason to give when it is not finite."""

    method: str
    failure: str


def figure(estimate: Estimate, source: Source) -> Figure:
    """The estimate as a reported figure, which is missing if it is not finite."""
    return Figure.of(estimate.value, source.method, estimate.error, source.failure)


def variance_figure(variance: Estimate, source: Source) -> Figure:
    """A variance as a figure. One that rounding has left just below 0 is reported as 0."""
    near_zero = -variance.error <= variance.value < 0
    return figure(Estimate(0.0, variance.error) if near_zero else variance, source)


def deviation(variance: Estimate, source: Source) -> Figure:
    """The standard deviation, with the error that follows from that of the variance."""
    if not math.isfinite(variance.value + variance.error):
        return Figure.missing(source.failure)
    if variance.value < -variance.error:
        return Figure.missing("the variance is negative")
    sd = math.sqrt(max(variance.value, 0))
    error = min(math.sqrt(variance.error), variance.error / sd if sd else math.inf)
    return figure(Estimate(sd, error), source)


def _shape(
    order: int, variance: Estimate, cumulant: Callable[[int], Estimate], source: Source
) -> Figure:
    """The skewness (order 3) or the kurtosis (order 4, not the excess)."""
    if not math.isfinite(variance.value + variance.error):
        return Figure.missing(source.failure)
    if variance.value <= max(10 * variance.error, _SMALLEST_VARIANCE):
        return Figure.missing("the variance is 0, or too near it")
    try:
        found = cumulant(order)
    except NotComputable as error:
        return Figure.missing(str(error))
    except OverflowError:
        return Figure.missing(source.failure)
    scale = variance.value * (variance.value if order == 4 else math.sqrt(variance.value))
    ratio = found.value / scale
    bound = found.error / scale + abs(ratio) * order * variance.error / variance.value
    value = ratio + 3 * (order == 4)
    return figure(Estimate(value, bound + math.ulp(value)), source)


def summary(
    mean: Estimate,
    variance: Estimate,
    cumulant: Callable[[int], Estimate],
    source: Source,
    order: int = 4,
) -> dict[str, Figure]:
    """The mean and standard deviation, and the skewness and kurtosis up to that order."""
    shapes = list(enumerate(("skewness", "kurtosis"), 3))[: max(order - 2, 0)]
    return {
        "mean": figure(mean, source),
        "sd": deviation(variance, source),
        **{name: _shape(k, variance, cumulant, source) for k, name in shapes},
    }
