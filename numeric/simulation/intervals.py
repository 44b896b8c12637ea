"""Standard errors and confidence intervals of simulated figures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.figures import Figure

# The 97.5% point of Student's t on 31 degrees of freedom: one less than the groups.
STUDENT = 2.0395134464


def jackknife(function: Callable[..., float], method: str, *groups: Array) -> Figure:
    """A function of means, with its standard error and interval by the jackknife over groups.

    Each array has the means by group. A single group stands for an exact mean.
    """
    whole, count = [np.mean(values, axis=0) for values in groups], len(groups[0])
    value = float(function(*whole))
    if count == 1:
        return Figure.of(value, method, 1e-11 * abs(value))
    without = [w + (w - values) / (count - 1) for w, values in zip(whole, groups, strict=True)]
    found = np.array([function(*(means[k] for means in without)) for k in range(count)])
    # A group that raises the figure lowers it when it is left out.
    pulls, spread = found.mean() - found, float(found.std())
    skewness = float(np.mean((pulls / spread) ** 3)) if spread else 0.0
    error = spread * math.sqrt(count - 1) + 1e-13 * abs(value)
    figure = Figure.of(value, method, error, "the sample has too little spread")
    # A ratio such as the kurtosis is biased in a small sample; this is Quenouille's estimate.
    bias = (count - 1) * float(found.mean() - value)
    return reaching(
        figure, _arm(-skewness) * error + max(bias, 0), _arm(skewness) * error + max(-bias, 0)
    )


def _arm(skewness: float) -> float:
    """In standard errors, the interval's reach on the side to which the groups have this skewness.

    A sample that misses the long tail has both too low a mean and too small a spread, so Student's
    interval falls short on that side. Edgeworth's first correction is 0.27 times the skewness; the
    larger constants allow for a sample's skewness being too low as well.
    ``benchmarks/intervals.py`` measures the result.
    """
    lean = max(skewness, 0)
    return STUDENT + 0.6 * lean + 0.1 * lean**2


def reaching(figure: Figure, below: float, above: float) -> Figure:
    """The figure with its interval extended to at least these distances below and above it.

    The standard error is raised to span the longer of them.
    """
    if figure.value is None:
        return figure
    low, high = figure.interval or (figure.value, figure.value)
    low, high = min(low, figure.value - below), max(high, figure.value + above)
    error = max(figure.error or 0, below / STUDENT, above / STUDENT)
    return replace(figure, error=float(error), interval=(float(low), float(high)))


def as_probability(figure: Figure, paths: int) -> Figure:
    """The figure kept within 0 and 1, and widened for events that no path met.

    No event in n paths leaves a chance of up to 3.7/n.
    """
    if figure.value is None or figure.interval is None:
        return figure
    value, rare = min(max(figure.value, 0.0), 1.0), 3.7 / paths
    if min(value, 1 - value) * paths > 100:
        rare = 0
    ends = (max(figure.interval[0] - rare, 0.0), min(figure.interval[1] + rare, 1.0))
    return replace(figure, value=value, error=max(figure.error or 0, rare / STUDENT), interval=ends)


def unreached(spread: float, paths: int, order: int) -> Figure | None:
    """A missing figure if the tail is too heavy to simulate a moment of this order, else None.

    A moment that is carried by paths too rare to be drawn comes out low, with a small error.
    ``spread`` is the value's variance over its squared mean. The bound is where, for a lognormal,
    the mean of that power over so many paths is still far from normal.
    """
    if 3 * order**2 * math.log1p(max(spread, 0)) <= math.log(paths):
        return None
    return Figure.missing(f"the tail is too heavy for {paths:,} paths to give it")
