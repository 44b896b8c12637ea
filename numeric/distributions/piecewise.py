"""A mixture of uniform laws: a value that is nearly linear in the time of death, piece by piece."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from .distribution import Cumulants, Distribution


class UniformMixture(Distribution):
    """Each piece has a chance and two ends; one whose ends are equal is an atom.

    The errors are the distances from a ``coarser`` mixture, of pieces twice as long.
    """

    kind = "mixture"
    method = "over the time of death, with the loss interpolated between close times"

    def __init__(
        self, chances: Array, ends: Array, cumulants: Cumulants, coarser: Distribution | None = None
    ) -> None:
        super().__init__(cumulants)
        self._chances, self._coarser = chances, coarser
        self._low, self._high = ends.min(axis=0), ends.max(axis=0)
        self._width = np.maximum(self._high - self._low, 1e-300)

    def support(self) -> tuple[float, float]:
        return float(self._low.min()), float(self._high.max())

    def _above(self, level: float) -> Array:
        """The share of each piece that lies above the level."""
        return np.asarray(np.clip(self._high - level, 0, self._width) / self._width)

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        shares = map(self._above, levels)
        below, above = np.reshape(
            [[(1 - x) @ self._chances, x @ self._chances] for x in shares], (-1, 2)
        ).T
        error = abs(self._coarser._tails(levels)[0] - below) if self._coarser else 0 * below
        return np.minimum(below, 1), np.minimum(above, 1), error + 1e-12

    def _density(self, levels: Array) -> Array:
        within = ((self._low < x) & (x <= self._high) for x in levels)
        return np.array([np.sum(self._chances[own] / self._width[own]) for own in within])

    def _excess(self, levels: Array) -> Array:
        middles = ((self._high + np.maximum(self._low, x)) / 2 - x for x in levels)
        shares = map(self._above, levels)
        return np.array([(a * b) @ self._chances for a, b in zip(middles, shares, strict=True)])

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        rounding, other = 1e-10 * max(map(abs, self.support())), self._coarser or self
        gaps = level - other.ppf(probability), tail - other.tail_expectation(probability)
        return rounding + 2 * abs(gaps[0]), rounding + 2 * abs(gaps[1])
