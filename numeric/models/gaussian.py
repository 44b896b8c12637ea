"""Next year's values under a model whose accumulated force is normal."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..simulation.paths import GaussianPaths, Paths
from .interface import InterestModel, LongRun, RandomValue
from .lognormal import LognormalLaw

if TYPE_CHECKING:
    from ..distributions.shock_function import ShockFunction

# A factor with less than this share of the variance is rounding noise.
_NOISE = 1e-13


class LognormalSum(RandomValue):
    """The sum of amounts times lognormals with these means, driven by a few normal factors."""

    method = LognormalLaw.method

    def __init__(
        self, amounts: Array, log_means: Array, loadings: Array, scale: Array, by_first_shock: bool
    ) -> None:
        variance = np.sum(loadings**2, axis=1)
        self.amounts, self.loadings, self.by_first_shock = amounts, loadings, by_first_shock
        self.law = LognormalLaw(
            variance / 2 - log_means, variance, lambda: loadings @ loadings.T, scale
        )

    @property
    def mean(self) -> Estimate:
        return self.law.expected(self.amounts)

    @property
    def variance(self) -> Estimate:
        return self.law.covariance_of(self.amounts, self.amounts)

    def cumulant(self, order: int) -> Estimate:
        return self.law.cumulant(self.amounts, order)

    @cached_property
    def _distribution(self) -> ShockFunction:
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

    def given(self, probability: float) -> Figure:
        if not self.by_first_shock:
            raise NotComputable("under this model or start it is not a function of one shock")
        due = np.flatnonzero(self.amounts)
        moved = self.loadings[due, 0] * NormalDist().inv_cdf(probability)
        terms = self.amounts[due] * np.exp(moved - self.law.force_mean[due])
        return Figure.of(terms.sum(), self.method, abs(terms) @ self.law.mean_error[due])


RANDOM_WALK = LongRun(
    None,
    lambda order: np.inf,
    "the force of interest is a random walk, which in the end stays below 0 for long spells, "
    "however settled its paths look at first",
    diverges=True,
)


def settled(drift: float, deviation: float) -> LongRun:
    """Far out, the accumulated force grows like a Brownian motion with these parameters."""
    return LongRun(drift, lambda order: (order * deviation) ** 2 / 2 - order * drift)


class GaussianModel(InterestModel):
    @property
    def has_one_shock(self) -> bool:
        """Whether the first shock alone settles the state at time 1."""
        return False

    @abstractmethod
    def discount(self, horizon: int) -> LognormalLaw: ...

    @abstractmethod
    def fresh_covariance(self, horizon: int) -> Array:
        """Of the accumulated force, when the state at the start is known."""

    def warning(self) -> str:
        far = self.long_run()
        return f"Values grow without bound as the term does: {far.reason}." * far.diverges

    def paths(self, amounts: Array) -> Paths:
        law = self.discount(len(amounts) - 1)
        return GaussianPaths.of(law.force_mean, law.force_covariance, amounts)

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        law = self.discount(horizon)
        return None if law.force_variance.any() else (np.ones(1), law.mean[:, None])

    def first_year_loadings(self, whole: Array) -> tuple[Array, Array]:
        """How the state at time 1 moves the force accumulated since then, and since now.

        What that state explains is the whole covariance less that of the shocks still to come.
        """
        fresh = self.fresh_covariance(len(whole) - 1)
        floor = _NOISE * np.trace(whole)

        def factors(covariance: Array) -> Array:
            sizes, directions = np.linalg.eigh(covariance - fresh)
            return np.asarray(directions[:, sizes > floor] * np.sqrt(sizes[sizes > floor]))

        return factors(whole - whole[:1] - whole[:, :1] + whole[0, 0]), factors(whole)

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        law = self.discount(len(amounts))
        mean, whole = law.force_mean[1:], law.force_covariance[1:, 1:]
        variance, scale = np.diag(whole), law.mean_scale[1:] + law.variance_scale[1:]
        since_then = variance - 2 * whole[0] + whole[0, 0]
        later, now = self.first_year_loadings(whole)
        return (
            LognormalSum(
                amounts, since_then / 2 - (mean - mean[0]), -later, scale, self.has_one_shock
            ),
            LognormalSum(amounts, variance / 2 - mean, -now, scale, self.has_one_shock),
        )
