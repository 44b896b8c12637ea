"""From cumulants with error bounds to the figures that are reported."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..errors import NotComputable
from .discount import Estimate
from .figures import Figure

# Below this the squares in a shape figure are no longer floats.
_SMALLEST_VARIANCE = 1e-140


def figure(estimate: Estimate, method: str) -> Figure:
    return Figure.of(estimate.value, method, estimate.error)


def variance_figure(variance: Estimate, method: str) -> Figure:
    """Rounding can leave a variance of 0 just below it."""
    return Figure.of(
        0.0 if -variance.error <= variance.value < 0 else variance.value, method, variance.error
    )


def deviation(variance: Estimate, method: str) -> Figure:
    if not math.isfinite(variance.value + variance.error):
        return Figure.missing("it overflows floating point")
    if variance.value < -variance.error:
        return Figure.missing("the variance is negative")
    sd = math.sqrt(max(variance.value, 0))
    error = min(math.sqrt(variance.error), variance.error / sd if sd else math.inf)
    return Figure.of(sd, method, error)


def _shape(
    order: int, variance: Estimate, cumulant: Callable[[int], Estimate], method: str
) -> Figure:
    if not math.isfinite(variance.value + variance.error):
        return Figure.missing("it overflows floating point")
    if variance.value <= max(10 * variance.error, _SMALLEST_VARIANCE):
        return Figure.missing("the variance is 0, or too near it")
    try:
        found = cumulant(order)
    except NotComputable as error:
        return Figure.missing(str(error))
    scale = variance.value * (variance.value if order == 4 else math.sqrt(variance.value))
    ratio = found.value / scale
    error_bound = found.error / scale + abs(ratio) * order * variance.error / variance.value
    return Figure.of(ratio + 3 * (order == 4), method, error_bound)


def summary(
    mean: Estimate,
    variance: Estimate,
    cumulant: Callable[[int], Estimate],
    method: str,
    order: int = 4,
) -> dict[str, Figure]:
    shapes = list(enumerate(("skewness", "kurtosis"), 3))[: order - 2]
    return {
        "mean": figure(mean, method),
        "sd": deviation(variance, method),
        **{name: _shape(k, variance, cumulant, method) for k, name in shapes},
    }
