"""The distribution of fixed payments under iid or MA(1) interest, by Dufresne's time reversal.

Worked backwards, the value is W = exp(-force) (amount exp(-immediate Z) + exp(-lasting Z) W'),
where the normal Z is independent of the later value W'. So each period is one integral, as in
Frees's (4.9).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from ... import progress
from ...errors import NotComputable
from ..core.arrays import Array
from ..core.roots import bracketed_roots
from .distribution import Cumulants, Distribution
from .mixture import normal_density
from .score_table import ScoreTable

_SHOCK_EDGES = np.linspace(-10.5, 10.5, 8)
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
# Nodes in a panel of the table, its tolerance, and the radii whose extremes make its first edges.
_COARSE, _FINE = (9, 1e-6, (2, 4, 6, 8.2)), (12, 1e-8, (3, 6, 9))
_LOOSEST = 1e-4
_LEVELS_AT_ONCE = 192
# Panels of quadrature in one run: a few seconds.
_MOST_WORK = 4_000_000
_TOO_LONG = "the spread is too large for the recursion over so many periods"


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """The nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class _Period:
    """One step of the recursion: a payment, the mean force, and the loadings of the shock."""

    amount: float
    force: float
    immediate: float
    lasting: float

    def value(self, shocks: Array, later: Array) -> Array:
        """The value at the period's start, given its shock and the value at its end."""
        paid = self.amount * np.exp(-self.immediate * shocks)
        return np.asarray(np.exp(-self.force) * (paid + np.exp(-self.lasting * shocks) * later))

    def needed(self, shocks: Array, levels: Array) -> Array:
        """The later value that brings this one to the level."""
        rest = levels * np.exp(self.force) - self.amount * np.exp(-self.immediate * shocks)
        return np.asarray(rest * np.exp(self.lasting * shocks))

    def turning_shock(self, levels: Array) -> Any:
        """For each level, the shock at which ``needed`` turns, within the range of shocks."""
        ratio = (
            self.amount
            * (self.lasting - self.immediate)
            / (levels * np.exp(self.force) * self.lasting)
        )
        return np.nan_to_num(np.log(ratio) / self.immediate, nan=-np.inf).clip(
            *_SHOCK_EDGES[[0, -1]]
        )

    def _panels(self, later: ScoreTable, levels: Array) -> tuple[Any, Array, Array]:
        """The quadrature's panels over the shock: the index of each one's level, and its ends.

        None spans more than one of the table's panels, however narrow the later value's law is
        beside this period's shock.
        """
        edges = np.tile(_SHOCK_EDGES, (len(levels), 1))
        edges = np.sort(np.column_stack([edges, self.turning_shock(levels)]), axis=1)
        places = later.position(self.needed(edges, levels[:, None]))
        which = np.repeat(np.arange(len(levels)), edges.shape[1] - 1)
        ends = np.array(
            [side[:, k].ravel() for side in (edges, places) for k in (slice(-1), slice(1, None))]
        )
        done = []
        while len(which):
            width = ends[1] - ends[0]
            split = (np.abs(ends[3] - ends[2]) > 1.2) & (width > 1e-11)
            kept = ~split & (width > 0)
            done.append((which[kept], ends[0, kept], ends[1, kept]))
            which, (low, high, at_low, at_high) = which[split], ends[:, split]
            middle = (low + high) / 2
            place = later.position(self.needed(middle, levels[which]))
            ends = np.hstack([[low, middle, at_low, place], [middle, high, place, at_high]])
            which = np.tile(which, 2)
        number, low, high = (np.concatenate(part) for part in zip(*done, strict=True))
        return number, low, high

    def scores(self, later: ScoreTable | None, levels: Array, nodes: int) -> tuple[Any, int]:
        """The normal score of each level, and the number of panels that it took."""
        if later is None:
            size = np.log(levels / self.amount) + self.force
            return np.sign(self.amount) * size / self.immediate, 0
        which, low, high = self._panels(later, levels)
        points, weights = _rule(nodes)
        shocks = low[:, None] + (high - low)[:, None] * points
        scores = later.score(self.needed(shocks, levels[which, None]))
        density, tail = normal_density(shocks), special.ndtr(-np.abs(scores))
        below, above = (
            np.bincount(which, (density * np.where(near, tail, 1 - tail)) @ weights * (high - low))
            for near in (scores < 0, scores >= 0)
        )
        nearer = np.minimum(below, above).clip(1e-40)
        return np.sign(above - below) * special.ndtri(nearer), len(which)


@dataclass(frozen=True)
class MovingAverage:
    """Forces of interest that are normal and iid or MA(1).

    ``forecasts`` are their means from period 1. A standard normal shock adds ``immediate`` to the
    force accumulated by the end of its period, and ``lasting`` to that at every later time.
    """

    forecasts: Array
    immediate: float
    lasting: float
    has_known_start: bool


def _periods(forces: MovingAverage, amounts: Array) -> list[_Period]:
    """The periods from the last payment back. A stationary start adds the shock before time 1."""
    last, immediate, lasting = int(np.flatnonzero(amounts)[-1]), forces.immediate, forces.lasting
    found = [
        _Period(amounts[t], forces.forecasts[t - 1], immediate, lasting) for t in range(last, 0, -1)
    ]
    start = not forces.has_known_start and lasting != immediate
    return found + [_Period(0.0, 0.0, immediate, lasting - immediate)] * bool(start)


def _table(
    periods: list[_Period], nodes: int, tolerance: float, radii: tuple[float, ...]
) -> ScoreTable:
    """The distribution of the value at time 0, by running the recursion over the periods.

    A period costs about the square of its panels, so hopeless work is seen early and refused.
    """
    shocks, scores = (np.outer((0, *radii), side(_ANGLES)) for side in (np.cos, np.sin))
    largest, work = max(abs(period.amount) for period in periods), 0

    def step(period: _Period, later: ScoreTable | None) -> ScoreTable:
        def score(levels: Array) -> Array:
            nonlocal work
            found = []
            for start in range(0, len(levels), _LEVELS_AT_ONCE):
                part, panels = period.scores(later, levels[start : start + _LEVELS_AT_ONCE], nodes)
                found.append(part)
                work += panels
                if work > _MOST_WORK:
                    raise NotComputable(_TOO_LONG)
            return np.concatenate(found)

        circles = period.value(shocks, later.levels_near(scores) if later else 0 * scores)
        marks = np.append(circles.min(axis=1), circles.max(axis=1))
        far = largest * np.exp(_SHOCK_EDGES[-1] * abs(period.lasting - period.immediate))
        return ScoreTable.of(score, marks, nodes, tolerance, far)

    table, before = step(periods[0], None), [0]
    for done, period in enumerate(progress.track(periods[1:], "Recursion over the periods"), 2):
        table = step(period, table)
        before.append(work)
        least = np.diff(before[-4:]).min() if done > 3 else 0
        if work + least * (len(periods) - done) > _MOST_WORK:
            raise NotComputable(_TOO_LONG)
    return table


class Reversal(Distribution):
    """The distribution that the recursion gives. Its errors are distances from a coarser run."""

    method = "recursion over the periods, backwards (Frees, Dufresne)"
    kind = "recursion"

    def __init__(
        self, forces: MovingAverage, amounts: Array, cumulants: Cumulants, fine: bool = True
    ) -> None:
        super().__init__(cumulants)
        self._shift, self._signs = float(amounts[0]), set(np.sign(amounts[1:]))
        with np.errstate(all="ignore"):
            self._table = _table(_periods(forces, amounts), *(_FINE if fine else _COARSE))
        self._coarse = Reversal(forces, amounts, cumulants, False) if fine else self

    def support(self) -> tuple[float, float]:
        low, high = (side * np.inf if side in self._signs else self._shift for side in (-1, 1))
        return low, high

    def _score(self, levels: Array) -> Array:
        with np.errstate(invalid="ignore"):
            found = self._table.score(levels - self._shift)
        low, high = self.support()
        return np.where(levels <= low, -np.inf, np.where(levels >= high, np.inf, found))

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        score, rough = self._score(levels), self._coarse._score(levels)
        error = np.abs(special.ndtr(-np.abs(score)) - special.ndtr(-np.abs(rough))) + 1e-15
        return special.ndtr(score), special.ndtr(-score), error + 1e-9 * normal_density(score)

    def _quantiles(self, below: Array, above: Array) -> Array:
        """Roots of the normal score, which is nearly linear: far quicker than a bisection."""
        table, scores = (
            self._table,
            np.where(below < above, special.ndtri(below), -special.ndtri(above)),
        )
        low, high = table.levels_near(scores - 0.5), table.levels_near(scores + 0.5)
        if not np.all(
            (np.abs(scores) < 6) & (table.score(low) < scores) & (scores < table.score(high))
        ):
            return super()._quantiles(below, above)
        share = bracketed_roots(
            lambda x: table.score(low + x * (high - low)) - scores, 0 * low, 0 * low + 1, 1e-14
        )
        return np.asarray(self._shift + low + share * (high - low))

    def _density(self, levels: Array) -> Array:
        slope = self._table.slope(levels - self._shift)
        return np.asarray(normal_density(self._score(levels)) * slope)

    def _excess(self, levels: Array) -> Any:
        """The stop-loss transform, by integrating the upper tail.

        Where that tail is too heavy, it comes from the lower tail and the mean.
        """
        table, (points, weights) = self._table, _rule(24)
        low, middle, high = table.levels_near(np.array([-1.0, 0.0, 1.0]))
        side = 1 if table.ends[1] - middle < max(1e6 * (high - low), middle - table.ends[0]) else -1

        def integral(level: float) -> float:
            spot = np.arcsinh((level - self._shift) / table.scale)
            edges = np.maximum(table.edges, spot) if side > 0 else np.minimum(table.edges, spot)
            spots = edges[:-1, None] + np.diff(edges)[:, None] * points
            tail = special.ndtr(-side * table.score(table.scale * np.sinh(spots)))
            return float(table.scale * np.diff(edges) @ (tail * np.cosh(spots)) @ weights)

        inside = np.clip(levels, *(table.ends + self._shift))
        found = np.array([integral(level) for level in inside]) + np.maximum(
            side * (inside - levels), 0
        )
        return found if side > 0 else found + self.mean() - levels

    @cached_property
    def _interquartile_range(self) -> float:
        return float(self.ppf(0.75) - self.ppf(0.25))

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        width = self._interquartile_range
        error = abs(level - float(self._coarse.ppf(probability)))
        if error > _LOOSEST * (abs(level) + width) or min(probability, 1 - probability) < 1e-12:
            raise NotComputable("the recursion does not settle so far into the tail")
        rough = float(self._coarse.tail_expectation(probability))
        floor = 1e-9 * (abs(level) + width)
        return error + floor, abs(tail - rough) + floor + 1e-9 * abs(tail)
