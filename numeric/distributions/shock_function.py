"""The distribution of a function of one or two standard normal shocks, monotone or not."""

from __future__ import annotations

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.figures import Figure
from ..core.roots import bracketed_roots, turning_points

# Beyond this many standard deviations lies a probability of 1e-19.
_REACH = 9.0
_GRID = np.linspace(-_REACH, _REACH, 721)
_SMALLEST_TAIL = 1e-12
Function = Callable[[Array, Array], Array]


class _Slices:
    """The function along the first shock, at fixed values of the second.

    With its turning points added to the grid, it is monotone within each cell.
    """

    def __init__(self, function: Function, seconds: Array, weights: Array) -> None:
        self.function, self.seconds, self.weights = function, seconds, weights
        self.grid = np.tile(_GRID, (len(seconds), 1))
        self.values = np.array([function(_GRID, np.full(len(_GRID), b)) for b in seconds])
        if not np.isfinite(self.values).all():
            raise NotComputable("it overflows floating point")
        steps = np.diff(self.values)
        rows, cells = np.nonzero(steps[:, :-1] * steps[:, 1:] < 0)
        sign = np.sign(steps[rows, cells + 1])
        if len(rows):
            turns = turning_points(
                lambda z: sign * function(z, seconds[rows]), _GRID[cells], _GRID[cells + 2]
            )
            self.grid[rows, cells + 1] = turns
            self.values[rows, cells + 1] = function(turns, seconds[rows])
            order = np.argsort(self.grid, axis=1)
            self.grid, self.values = (
                np.take_along_axis(a, order, 1) for a in (self.grid, self.values)
            )
        self.is_monotone = not len(rows)

    def chance(self, level: float, above: bool) -> float:
        """The probability that the function is at most the level, or else above it."""
        inside = (self.values > level) == above
        rows, cells = np.nonzero(inside[:, :-1] != inside[:, 1:])
        crossings = bracketed_roots(
            lambda z: self.function(z, self.seconds[rows]) - level,
            self.grid[rows, cells],
            self.grid[rows, cells + 1],
            1e-13,
            (self.values[rows, cells] - level, self.values[rows, cells + 1] - level),
        )
        # Each crossing is measured from its nearer tail, so that small chances keep their digits.
        leaving = np.where(inside[rows, cells], 1.0, -1.0)
        tails = leaving * np.where(crossings > 0, -1.0, 1.0) * ndtr(-np.abs(crossings))
        whole = np.bincount(rows, leaving * (crossings > 0), len(self.seconds)) + inside[:, -1]
        return float(self.weights @ (whole + np.bincount(rows, tails, len(self.seconds))))

    def quantile(self, probability: float) -> float:
        low, high = float(self.values.min()), float(self.values.max())
        if low == high:
            return low
        if self.is_monotone and len(self.seconds) == 1:
            direction = np.sign(self.values[0, -1] - self.values[0, 0])
            shock = np.array([direction * NormalDist().inv_cdf(probability)])
            return float(self.function(shock, self.seconds)[0])
        above, tail = probability > 0.5, min(probability, 1 - probability)
        # The grid's own values bracket the quantile closely, whatever the function's range.
        levels = np.unique(self.values)
        first, last = 0, len(levels) - 1
        while last - first > 1:
            middle = (first + last) // 2
            short = (self.chance(levels[middle], above) < tail) != above
            first, last = (middle, last) if short else (first, middle)

        def excess(level: float) -> float:
            return self.chance(level, above) - tail

        if excess(levels[first]) * excess(levels[last]) > 0:
            return float(levels[last if above else first])
        return float(brentq(excess, levels[first], levels[last], xtol=1e-300, rtol=1e-15))


class ShockFunction:
    """The quantiles of a function of one or two independent standard normal shocks.

    ``error(z)`` bounds the error of the function itself, for shocks of size up to z.
    """

    def __init__(self, function: Function, shocks: int, error: Callable[[float], float]) -> None:
        self.error = error
        self.rules = [
            _Slices(function, *self._rule(size)) for size in ((1,) if shocks < 2 else (97, 49))
        ]
        shape = "monotone" if self.rules[0].is_monotone else "not monotone"
        self.method = (
            f"exact, as a function of one shock ({shape})"
            if shocks < 2
            else "quadrature over the second of two shocks"
        )

    @staticmethod
    def _rule(size: int) -> tuple[Array, Array]:
        """The nodes and weights of the trapezoid rule over the second shock."""
        nodes = np.linspace(-8, 8, size) if size > 1 else np.zeros(1)
        weights = np.exp(-(nodes**2) / 2)
        return nodes, weights / weights.sum()

    def quantile(self, probability: float) -> Figure:
        if min(probability, 1 - probability) < _SMALLEST_TAIL:
            raise NotComputable(f"quantiles are computed for tails down to {_SMALLEST_TAIL:g}")
        found = [rule.quantile(probability) for rule in self.rules]
        shock = abs(NormalDist().inv_cdf(probability)) + 1
        return Figure.of(found[0], self.method, self.error(shock) + 2 * abs(found[0] - found[-1]))
