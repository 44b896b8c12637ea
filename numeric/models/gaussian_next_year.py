"""Next year's values under a Gaussian model, as functions of the state at time 1."""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..simulation.paths import GaussianPaths, Paths
from .interface import RandomValue
from .law import DiscountLaw
from .lognormal import LognormalLaw

if TYPE_CHECKING:
    from ..distributions.shock_function import ShockFunction


class BondPortfolio(RandomValue):
    """Fixed ``amounts`` of bonds, whose prices have a joint ``law``."""

    amounts: Array
    law: DiscountLaw

    @property
    def mean(self) -> Estimate:
        return self.law.expected(self.amounts)

    @property
    def variance(self) -> Estimate:
        return self.law.covariance_of(self.amounts, self.amounts)

    def cumulant(self, order: int) -> Estimate:
        return self.law.cumulant(self.amounts, order)


class LognormalSum(BondPortfolio):
    """The sum of amounts times lognormals with these means, driven by a few normal factors."""

    law: LognormalLaw
    method = LognormalLaw.method

    def __init__(
        self, amounts: Array, log_means: Array, loadings: Array, scale: Array, by_first_shock: bool
    ) -> None:
        variance = np.sum(loadings**2, axis=1)
        self.amounts, self.loadings, self.by_first_shock = amounts, loadings, by_first_shock
        self.law = LognormalLaw(
            variance / 2 - log_means, variance, lambda: loadings @ loadings.T, scale
        )

    @cached_property
    def _distribution(self) -> ShockFunction:
        """The sum as a function of its one or two normal factors."""
        from ..distributions.shock_function import ShockFunction

        due = np.flatnonzero(self.amounts)
        count = self.loadings.shape[1]
        if count > 2:
            raise NotComputable("from this stationary start the state has more than two factors")
        medians = self.amounts[due] * np.exp(-self.law.force_mean[due])
        loadings = np.pad(self.loadings[due], ((0, 0), (0, 2 - count)))
        # The first shock is turned to where the sum is steepest, leaving the second little to do.
        a, b = medians @ loadings
        length = np.hypot(a, b)
        first, second = (
            loadings @ (np.array([[a, -b], [b, a]]) / length if length else np.eye(2))
        ).T

        def value(one: Array, other: Array) -> Array:
            return np.asarray(np.exp(one[:, None] * first + other[:, None] * second) @ medians)

        def error(shock: float) -> float:
            sizes = abs(medians) * np.exp(shock * np.hypot(first, second))
            return float(sizes @ self.law.mean_error[due])

        return ShockFunction(value, count, error)

    def quantile(self, probability: float) -> Figure:
        return self._distribution.quantile(probability)

    def sampler(self) -> tuple[Paths, Array]:
        return GaussianPaths(self.law.force_mean, self.loadings), self.amounts

    def given(self, probability: float) -> Figure:
        if not self.by_first_shock:
            raise NotComputable("under this model or start it is not a function of one shock")
        due = np.flatnonzero(self.amounts)
        moved = self.loadings[due, 0] * NormalDist().inv_cdf(probability)
        terms = self.amounts[due] * np.exp(moved - self.law.force_mean[due])
        return Figure.of(terms.sum(), self.method, abs(terms) @ self.law.mean_error[due])
