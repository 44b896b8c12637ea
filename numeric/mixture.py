"""A mixture of shifted lognormals: one insurance under a Gaussian model, as in Frees's (2.5)."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..errors import NotComputable
from .discount import Array
from .distribution import Cumulants, Distribution
from .figures import OVERFLOWS


def normal_density(scores: Array) -> Array:
    return np.asarray(np.exp(-np.square(scores) / 2) / math.sqrt(2 * math.pi))


class LognormalMixture(Distribution):
    """With each chance, the value is shift + median exp(spread Z). A spread of 0 is an atom."""

    kind = "mixture"

    def __init__(self, parts: Array, error: float, cumulants: Cumulants) -> None:
        """``parts`` has a row of chance, shift, median and spread; ``error`` is relative."""
        super().__init__(cumulants)
        fixed = (parts[:, 2] == 0) | (parts[:, 3] == 0)
        atoms = parts[fixed][np.argsort(parts[fixed, 1] + parts[fixed, 2])]
        self._atoms, self._masses = atoms[:, 1] + atoms[:, 2], atoms[:, 0]
        self._chances, self._shift, self._medians, self._spread = parts[~fixed].T
        self._error = error
        self.method = "exact, " + (
            "over every outcome" if fixed.all() else "as a mixture of lognormals"
        )

    def support(self) -> tuple[float, float]:
        ends = np.concatenate([self._atoms, self._shift, self._medians * np.inf])
        return float(ends.min()), float(ends.max())

    def _scores(self, levels: Array) -> Array:
        """[level, part]: the normal score of the level, rising with it."""
        with np.errstate(all="ignore"):
            ratio = np.maximum((levels[:, None] - self._shift) / self._medians, 0)
            return np.asarray(np.sign(self._medians) * np.log(ratio) / self._spread)

    def _above(self, weights: Array, levels: Array) -> Array:
        rest = np.append(np.cumsum(weights[::-1])[::-1], 0)
        return np.asarray(rest[np.searchsorted(self._atoms, levels, "right")])

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        scores = self._scores(levels)
        reached = np.append(0, np.cumsum(self._masses))[
            np.searchsorted(self._atoms, levels, "right")
        ]
        below = special.ndtr(scores) @ self._chances + reached
        above = special.ndtr(-scores) @ self._chances + self._above(self._masses, levels)
        error = self._error * (normal_density(scores) @ (self._chances / self._spread)) + 1e-15
        unknown = np.where(np.isnan(levels), np.nan, 0)
        return np.minimum(below, 1) + unknown, np.minimum(above, 1) + unknown, error

    def _density(self, levels: Array) -> Array:
        """Of the part that has one."""
        heights = normal_density(self._scores(levels))
        distance = np.where(heights > 0, np.abs(levels[:, None] - self._shift), 1)
        return np.asarray((heights / distance) @ (self._chances / self._spread))

    def _excess(self, levels: Array) -> Array:
        scores, mean = self._scores(levels), self._medians * np.exp(self._spread**2 / 2)
        parts = mean * special.ndtr(np.sign(self._medians) * self._spread - scores)
        parts += (self._shift - levels[:, None]) * special.ndtr(-scores)
        atoms = self._above(self._masses * self._atoms, levels)
        return np.asarray(
            parts @ self._chances + atoms - levels * self._above(self._masses, levels)
        )

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        size = abs(level) + float(np.abs(np.append(self._shift, self._atoms)).max())
        return 10 * self._error * size, 10 * self._error * (size + abs(tail))


def over_outcomes(chances: Array, values: Array) -> LognormalMixture:
    def cumulant(order: int) -> float:
        gaps = (values - chances @ values) * (np.ptp(values) > 0)
        central = chances @ gaps**order - 3 * (order == 4) * (chances @ gaps**2) ** 2
        return float(chances @ values if order == 1 else central)

    if not np.isfinite(values).all():
        raise NotComputable(OVERFLOWS)
    return LognormalMixture(
        np.column_stack([chances, values, 0 * values, 0 * values]), 1e-12, cumulant
    )
