"""Bounds in convex order on a sum of lognormals, each a function of one normal.

The upper makes all terms move together. The lower is the mean given one normal, a weighted sum of
the terms' logarithms; with payments of both signs it need not be monotone.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.roots import bracketed_roots
from .distribution import Distribution
from .mixture import normal_density

_REACH = 12.0
# By the name of a conditioning variable, what weights each term's logarithm in it.
_WEIGHTS = {"maximal-variance": "mean", "first-order": "median"}


class OneFactor(Distribution):
    """The sum of lognormals with these means, and these loadings on one standard normal."""

    kind = "comonotonic"

    def __init__(self, means: Array, loadings: Array, method: str, error: float) -> None:
        super().__init__(self._by_quadrature)
        self._means, self._loadings, self.method, self._error = means, loadings, method, error
        if not np.isfinite(self._value(np.array([-_REACH, _REACH]))).all():
            raise NotComputable("it overflows floating point")

    def _terms(self, scores: Array) -> Array:
        return np.asarray(np.exp(self._loadings * (scores[..., None] - self._loadings / 2)))

    def _value(self, scores: Array) -> Array:
        return np.asarray(self._terms(scores) @ self._means)

    def _slope(self, scores: Array) -> Array:
        return np.asarray(self._terms(scores) @ (self._means * self._loadings))

    def _by_quadrature(self, order: int) -> float:
        """The cumulant of this order, by the trapezoid rule over the normal."""
        reach = _REACH + order * float(np.abs(self._loadings).max())
        scores, mean = np.arange(-reach, reach, 0.1), float(self._means.sum())
        weights, values = 0.1 * normal_density(scores), self._value(scores) - mean
        found = weights @ values**order - 3 * (order == 4) * (weights @ values**2) ** 2
        return mean if order == 1 else float(found)

    @cached_property
    def _ends(self) -> Array:
        """The normal scores that bound the stretches on which the value is monotone."""
        grid = np.linspace(-_REACH, _REACH, 961)
        slopes = self._slope(grid)
        turns = np.flatnonzero(np.diff(slopes > 0))
        at_ends = slopes[turns], slopes[turns + 1]
        inner = bracketed_roots(self._slope, grid[turns], grid[turns + 1], 1e-13, at_ends)
        return np.concatenate([[-_REACH], inner, [_REACH]])

    def support(self) -> tuple[float, float]:
        """The range of the value, within twelve standard deviations of the normal."""
        return float(self._value(self._ends).min()), float(self._value(self._ends).max())

    def _crossings(self, levels: Array) -> tuple[Array, Array, Array]:
        """By [level, stretch]: the score at the level, and those of the least and most value."""
        rising = np.diff(self._value(self._ends)) > 0
        foot = np.where(rising, self._ends[:-1], self._ends[1:]) + 0 * levels[:, None].clip(0, 0)
        top = np.where(rising, self._ends[1:], self._ends[:-1]) + 0 * foot
        low, high = foot, top
        for _ in range(54):
            middle = (low + high) / 2
            under = self._value(middle) <= levels[:, None]
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return (low + high) / 2, foot, top

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        at, foot, top = self._crossings(levels)
        below, above = _between(foot, at).sum(axis=1), _between(at, top).sum(axis=1)
        return below, above, np.full(len(levels), 1e-12)

    def _density(self, levels: Array) -> Array:
        at, foot, top = self._crossings(levels)
        inside = np.minimum(np.abs(at - foot), np.abs(at - top)) > 1e-12
        heights = normal_density(at) / np.where(inside, np.abs(self._slope(at)), np.inf)
        return np.asarray(heights.sum(axis=1))

    def _excess(self, levels: Array) -> Array:
        at, _, top = self._crossings(levels)
        tilted = _between(at[..., None] - self._loadings, top[..., None] - self._loadings)
        return np.asarray((tilted @ self._means - levels[:, None] * _between(at, top)).sum(axis=1))

    def _quantiles(self, below: Array, above: Array) -> Array:
        if len(self._ends) > 2:
            return super()._quantiles(below, above)
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        sign = math.copysign(1, np.diff(self._value(self._ends))[0])
        return self._value(sign * scores.clip(-_REACH, _REACH))

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        gross = float(np.abs(self._means).sum())
        return self._error * (gross + abs(level)), self._error * (gross + abs(tail))


def _between(first: Array, second: Array) -> Array:
    """The standard normal probability between two scores, taken in the nearer tail."""
    flip = np.where(first + second > 0, -1, 1)
    return np.asarray(np.abs(special.ndtr(flip * first) - special.ndtr(flip * second)))


def bounds(
    means: Array, covariance: Array, variance: Array, error: float, conditioning: str
) -> dict[str, OneFactor]:
    """The "lower" and "upper" bounds on a sum of lognormal terms with these means.

    ``covariance`` and ``variance`` are those of the terms' logarithms; ``error`` is relative.
    """
    weights = means * np.exp(-variance / 2) if _WEIGHTS[conditioning] == "median" else means
    linked = covariance @ weights
    given = (
        f", given the {conditioning} variable (the terms' logarithms, weighted by the terms' "
        f"{_WEIGHTS[conditioning]}s)"
    )
    loadings = {
        "lower": linked / (math.sqrt(max(float(weights @ linked), 0)) or 1),
        "upper": np.sign(means) * np.sqrt(variance),
    }
    return {
        name: OneFactor(
            means, found, f"the comonotonic {name} bound{given * (name == 'lower')}", error
        )
        for name, found in loadings.items()
    }
