"""A sum of independent scaled noncentral gamma variables, of either sign."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.roots import bracketed_roots
from .distribution import Distribution
from .inversion import Inversion, Terms

_LOOSEST = 1e-7


class GammaSum(Distribution):
    """The distribution of a sum of ``Terms``, whose own relative error is ``relative``."""

    method = "inversion of the Laplace transform along its saddle-point path"
    kind = "inversion"

    def __init__(self, terms: Terms, relative: float) -> None:
        super().__init__(terms.cumulant)
        self.terms, self._relative = terms, relative
        self._inversion = Inversion(terms)

    def mean(self) -> float:
        return self._inversion.mean

    def support(self) -> tuple[float, float]:
        scale = self.terms.scale
        return -math.inf if np.any(scale < 0) else 0.0, math.inf if np.any(scale > 0) else 0.0

    def _integrals(self, levels: Array, power: int) -> tuple[Array, Array]:
        """As ``Inversion.integrals``, for any levels; it raises where they do not settle."""
        low, high = self.support()
        inside = (levels > low) & (levels < high)
        values, errors = np.where(np.isnan(levels), np.nan, np.zeros((2, len(levels))))
        values[inside], errors[inside] = self._inversion.integrals(levels[inside], power)
        if np.any(errors > _LOOSEST * np.abs(values) + 1e-290):
            level = levels[np.argmax(errors > _LOOSEST * np.abs(values) + 1e-290)]
            raise NotComputable(f"the inversion does not settle at {level:g}")
        return values, errors

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        values, errors = self._integrals(levels, 1)
        above, tail = levels >= self.mean(), np.minimum(np.abs(values), 1)
        return np.where(above, 1 - tail, tail), np.where(above, tail, 1 - tail), errors

    def _density(self, levels: Array) -> Array:
        return np.abs(self._integrals(levels, 0)[0])

    def _excess(self, levels: Array) -> Array:
        return self._integrals(levels, 2)[0] + np.maximum(self.mean() - levels, 0)

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        inputs = (self._relative + 1e-12) * (abs(level) + self.std())
        chance = float(self.cdf_error(level))
        through_density = chance / float(self.pdf(level)) if chance else 0.0
        return inputs + through_density, inputs + 10 * chance / (1 - probability) * abs(
            tail - level
        )

    def _quantiles(self, below: Array, above: Array) -> Array:
        """Roots of the logarithm of the nearer tail, in brackets that double from the mean."""
        low, high = self.support()
        found = np.where(below == 0, low, np.where(above == 0, high, np.nan))
        wanted = np.flatnonzero((below > 0) & (above > 0))
        if low == high:
            found[wanted] = low
            return found
        upper = above[wanted] < below[wanted]
        target = np.log(np.where(upper, above[wanted], below[wanted]))
        mean, sd = self.mean(), self.std()

        def level(x: Array) -> Array:
            # Where the support ends at 0, the search runs in the logarithm of the level.
            if 0 in (low, high):
                return mean * np.exp(np.clip(x * sd / mean, -690, 300))
            return mean + sd * x

        def excess(x: Array) -> Array:
            cdf, sf, _ = self._tails(level(x))
            logs = np.log(np.maximum(np.where(upper, sf, cdf), 1e-320)) - target
            return np.where(upper, -logs, logs)

        ends = []
        for side in (-1.0, 1.0):
            end = np.full(len(wanted), side / 2)
            for _ in range(40):
                short = side * excess(end) < 0
                if not short.any():
                    break
                end[short] *= 2
            else:
                raise NotComputable("the quantile lies beyond the range of floating point")
            ends.append(end)
        found[wanted] = level(bracketed_roots(excess, ends[0], ends[1], 1e-12))
        return found

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        rng, total = np.random.default_rng(random_state), np.zeros(size or ())
        for scale, noncentrality in zip(self.terms.scale, self.terms.noncentrality, strict=True):
            total += scale * rng.gamma(self.terms.shape + rng.poisson(noncentrality, size))
        return total[()]
