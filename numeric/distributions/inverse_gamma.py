"""Dufresne's law of a continuous perpetuity under a Brownian accumulated force."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from .distribution import Distribution


class InverseGamma(Distribution):
    """The distribution of ``size`` over a standard gamma variable of this shape."""

    method = "exact, by Dufresne's inverse gamma law"

    def __init__(self, shape: float, size: float) -> None:
        from scipy import stats

        self._law, self._shape_parameter, self._size = stats.invgamma(shape), shape, size
        super().__init__(self._exact_cumulant)
        self._has_moment = lambda order: order < shape

    def _exact_cumulant(self, order: int) -> float:
        found = self._law.stats("mvsk"[order - 1])
        return float(self._size**order * found * (self._law.std() ** order if order > 2 else 1))

    def support(self) -> tuple[float, float]:
        return (0.0, math.inf) if self._size > 0 else (-math.inf, 0.0)

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        both = self._law.cdf(levels / self._size), self._law.sf(levels / self._size)
        below, above = both if self._size > 0 else both[::-1]
        return below, above, 1e-12 * np.minimum(below, above)

    def _density(self, levels: Array) -> Array:
        return np.asarray(self._law.pdf(levels / self._size) / abs(self._size))

    def _excess(self, levels: Array) -> Array:
        """The stop-loss transform, from the size-biased law, whose shape is less by 1."""
        if self._shape_parameter <= 1:
            return np.full(len(levels), math.inf if self._size > 0 else math.nan)
        weighted = InverseGamma(self._shape_parameter - 1, self._size)
        return np.asarray(self.mean() * weighted.sf(levels) - levels * self.sf(levels))

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        return 1e-11 * abs(level), 1e-11 * abs(tail) / (1 - probability)
