"""What all models with a normal accumulated force have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..core import moments
from ..core.arrays import Array, interpolated, last_period, turned
from ..core.figures import Figure
from ..simulation.paths import GaussianPaths, Paths
from .gaussian_next_year import LognormalSum
from .interface import InterestModel, LongRun
from .lognormal import LognormalLaw

# A factor with less than this share of the variance is rounding noise.
_NOISE = 1e-13


RANDOM_WALK = LongRun(
    None,
    lambda order: np.inf,
    "the force of interest is a random walk, which in the end stays below 0 for long spells, "
    "however settled its paths look at first",
    diverges=True,
)


def settled(drift: float, deviation: float) -> LongRun:
    """The long run of a force that, far out, accumulates like this Brownian motion."""
    return LongRun(drift, lambda order: (order * deviation) ** 2 / 2 - order * drift)


class GaussianModel(InterestModel):
    """A model whose accumulated force is normal.

    A subclass gives ``discount``, ``fresh_covariance`` and ``after``, and ``long_run`` if it is to
    value perpetuities. Paths, distributions and next year's values follow from those.
    """

    @property
    def has_one_shock(self) -> bool:
        """Whether the first shock alone settles the state at time 1."""
        return False

    @abstractmethod
    def discount(self, horizon: int) -> LognormalLaw: ...

    @abstractmethod
    def fresh_covariance(self, horizon: int) -> Array:
        """The covariance of the accumulated force, when the state at the start is known."""

    @abstractmethod
    def after(self, shocks: Sequence[float]) -> GaussianModel: ...

    def on_grid(self, times: Array) -> GaussianModel:
        return GaussianBetweenYears(self, times)

    def warning(self) -> str:
        far = self.long_run()
        return f"Values grow without bound as the term does: {far.reason}." * far.diverges

    def paths(self, amounts: Array) -> Paths:
        law = self.discount(len(amounts) - 1)
        return GaussianPaths.of(law.force_mean, law.force_covariance, amounts)

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        law = self.discount(horizon)
        return None if law.force_variance.any() else (np.ones(1), law.mean[:, None])

    def accumulation(self, horizon: int, time: int) -> LognormalLaw:
        law = self.discount(horizon)
        since = law.force_covariance - law.force_covariance[time]
        covariance = turned(turned(since - since[:, time, None], time).T, time)
        variance, spread = np.maximum(np.diag(covariance), 0), np.sqrt(law.variance_scale)
        scales = law.mean_scale + law.mean_scale[time], (spread + spread[time]) ** 2
        return LognormalLaw(
            turned(law.force_mean - law.force_mean[time], time),
            variance,
            lambda: covariance,
            *(np.append(0.0, turned(scale, time)[1:]) for scale in scales),
        )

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

    def next_year(self, amounts: Array) -> tuple[LognormalSum, LognormalSum]:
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


@dataclass(frozen=True, eq=False)
class GaussianBetweenYears(GaussianModel):
    """A normal force that is constant within each period, seen at other times."""

    model: GaussianModel
    times: Array

    @property
    def has_one_shock(self) -> bool:
        return self.model.has_one_shock

    def discount(self, horizon: int) -> LognormalLaw:
        times = self.times[: horizon + 1]
        return self.model.discount(last_period(times)).between(times)

    def fresh_covariance(self, horizon: int) -> Array:
        later = self.times[1 : horizon + 2] - 1
        yearly = self.model.fresh_covariance(last_period(later))
        return interpolated(interpolated(yearly, later).T, later)

    def first_year_loadings(self, whole: Array) -> tuple[Array, Array]:
        later = self.times[1 : len(whole) + 1] - 1
        yearly = self.model.discount(last_period(later) + 1).force_covariance[1:, 1:]
        since, now = (interpolated(x, later) for x in self.model.first_year_loadings(yearly))
        return since, now

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        if not self.has_one_shock:
            return super().spreads_given(amounts, scores)
        deviation, later = np.sqrt(self.model.discount(1).force_variance[1]), self.times[1:] - 1
        models = (self.model.after([deviation * z]).on_grid(later) for z in scores)
        laws = (model.discount(len(amounts) - 1) for model in models)
        return [moments.deviation(law.covariance_of(amounts, amounts), law) for law in laws]

    def long_run(self) -> LongRun:
        return self.model.long_run()

    def after(self, shocks: Sequence[float]) -> NoReturn:
        raise NotImplementedError("shocks come before a grid is chosen")
