"""A distribution function, held as its normal score: piecewise polynomials in asinh(level/scale).

In these terms a lognormal is a straight line, and both tails keep their relative accuracy.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ...errors import NotComputable
from ..core.arrays import Array

_MAX_PANELS = 1_500
_WIDEST = 12
# Beyond this score the tolerance is on the probability, which lets the far tails be rough.
_FULL_ACCURACY = 4.5


@cache
def _nodes(count: int) -> tuple[Any, Any, Any]:
    """Chebyshev points, and the maps from values to powers and to the last two coefficients."""
    nodes = chebyshev.chebpts1(count)
    to_powers = np.linalg.inv(polynomial.polyvander(nodes, count - 1))
    return nodes, to_powers.T, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))[-2:].T


@dataclass(frozen=True)
class ScoreTable:
    """The normal score of a distribution function, as a polynomial on each panel.

    ``edges`` bound the panels in asinh(level / scale). ``values`` are the scores at each panel's
    Chebyshev points, and ``powers`` the polynomials' coefficients.
    """

    scale: float
    edges: Array
    values: Array
    powers: Array

    @staticmethod
    def of(
        score: Callable[[Array], Array], marks: Array, nodes: int, tolerance: float, far: float
    ) -> ScoreTable:
        """Tabulate a score function, halving the panels until each meets the tolerance.

        ``marks`` are levels about two standard deviations apart, from tail to tail. Beyond the
        level ``far``, payments are negligible and panels may be wide.
        """
        marks = np.unique(marks)
        gaps = np.diff(marks)[np.diff(marks > 0)]
        scale = float(gaps[0] / 2 if len(gaps) else np.abs(marks).min() / 100)
        spots = np.arcsinh(marks / scale)
        if not (np.isfinite(spots).all() and len(marks) > 4 and np.diff(spots).max() > 1e-11):
            raise NotComputable("the spread is too large or too small for the recursion")
        # A panel spans a factor of e at most, which keeps a quadrature over it clear of level 0.
        cuts = [np.linspace(a, b, int(b - a) + 2)[:-1] for a, b in itertools.pairwise(spots)]
        low = np.concatenate(cuts)
        is_near = np.abs(low) <= np.arcsinh(far / scale) + _WIDEST
        low = low[is_near | np.isin(low, spots) | (np.arange(len(low)) % _WIDEST == 0)]
        high = np.append(low[1:], spots[-1])
        points, to_powers, to_last = _nodes(nodes)
        kept: list[tuple[Array, Array]] = []
        while len(low):
            if len(low) + sum(len(starts) for starts, _ in kept) > _MAX_PANELS:
                raise NotComputable("the recursion does not settle")
            half = (high - low) / 2
            at = (low + half)[:, None] + half[:, None] * points
            values = score(scale * np.sinh(at).ravel()).reshape(at.shape)
            weight = np.exp(np.minimum(_FULL_ACCURACY**2 - (values**2).min(axis=1), 0) / 2)
            rounding = 1e-14 * (1 + np.abs(low)) * np.ptp(values, axis=1) / half
            good = np.abs(values @ to_last).sum(axis=1) * weight <= tolerance + rounding
            kept.append((low[good], values[good]))
            middle = (low + half)[~good]
            low, high = np.append(low[~good], middle), np.append(middle, high[~good])
        starts, found = (np.concatenate(part) for part in zip(*kept, strict=True))
        order = np.argsort(starts)
        edges = np.append(starts[order], spots[-1])
        return ScoreTable(
            scale, edges, found[order], np.ascontiguousarray((found[order] @ to_powers).T)
        )

    @property
    def ends(self) -> Array:
        return self.scale * np.sinh(self.edges[[0, -1]])

    def _located(self, levels: Array) -> tuple[Any, Array]:
        """The panel, and the place in it from -1 to 1, or beyond at the table's ends."""
        spots = np.arcsinh(levels / self.scale)
        panel = np.searchsorted(self.edges[1:-1], spots)
        return panel, 2 * (spots - self.edges[panel]) / np.diff(self.edges)[panel] - 1

    def position(self, levels: Array) -> Array:
        """Where each level lies, counted in panels from the table's start."""
        panel, place = self._located(levels)
        return np.asarray(panel + np.clip(place, -4, 4) / 2)

    def score(self, levels: Array) -> Array:
        """The normal score of each level, continued steeply beyond the table."""
        panel, place = self._located(levels)
        found, inside = self.powers[-1][panel], np.clip(place, -1, 1)
        for row in self.powers[-2::-1]:
            found *= inside
            found += row[panel]
        return np.asarray(found + np.clip(4 * (place - inside), -40, 40))

    def slope(self, levels: Array) -> Array:
        """The derivative of the score with respect to the level."""
        panel, place = self._located(levels)
        along = polynomial.polyval(
            place.clip(-1, 1), polynomial.polyder(self.powers)[:, panel], False
        )
        return np.asarray(
            2 * np.abs(along) / np.diff(self.edges)[panel] / np.hypot(levels, self.scale)
        )

    def levels_near(self, scores: Array) -> Array:
        """Rough quantiles, continued in a straight line where the table's own tails are rough."""
        half = np.diff(self.edges)[:, None] / 2
        spots = (self.edges[:-1, None] + half * (1 + _nodes(self.values.shape[1])[0])).ravel()
        known = np.maximum.accumulate(self.values.ravel())
        inner = np.clip(scores, -7, 7)
        found = np.interp(inner, known, spots)
        step = found - np.interp(inner - np.sign(scores) / 2, known, spots)
        return np.asarray(self.scale * np.sinh(found + 2 * step * np.abs(scores - inner)))
