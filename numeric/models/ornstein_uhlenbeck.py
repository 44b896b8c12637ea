"""A short rate that obeys dr = speed (mean - r) dt + sigma dW, seen at whole years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ..core.arrays import Array
from ..generated.ornstein_uhlenbeck import reversion
from .gaussian import RANDOM_WALK, GaussianModel, settled
from .interface import InterestModel, LongRun
from .lognormal import LognormalLaw


@dataclass(frozen=True)
class OrnsteinUhlenbeckModel(GaussianModel):
    """The Ornstein-Uhlenbeck (Vasicek) short rate, from a known initial rate."""

    mean: float
    speed: float
    sigma: float
    initial_rate: float

    @staticmethod
    def of(table: OrnsteinUhlenbeck) -> OrnsteinUhlenbeckModel:
        return OrnsteinUhlenbeckModel(table.mean, table.speed, table.sigma, table.initial_rate)

    def _reversion(self, horizon: int) -> dict[str, Array]:
        """At each whole year: what remains of a shock to the rate, and that decay's integrals."""
        found = reversion(self.speed, np.arange(horizon + 1))
        return {name: np.asarray(values) for name, values in found.items()}

    def fresh_covariance(self, horizon: int) -> Array:
        """The covariance of the accumulated force.

        The response to a shock over u + h years is that over h, plus what remains of the shock then
        times the response over u.
        """
        part, times = self._reversion(horizon), np.arange(horizon + 1)
        earlier, gap = np.minimum(times[:, None], times), np.abs(times[:, None] - times)
        shared = part["response"][gap] * part["response_integral"][earlier]
        shared += part["remaining"][gap] * part["square_integral"][earlier]
        return np.asarray(self.sigma**2 * shared)

    def discount(self, horizon: int) -> LognormalLaw:
        part = self._reversion(horizon)
        level = self.mean * np.arange(horizon + 1)
        fading = (self.initial_rate - self.mean) * part["response"]
        variance = self.sigma**2 * part["square_integral"]
        return LognormalLaw(
            level + fading,
            variance,
            lambda: self.fresh_covariance(horizon),
            abs(level) + abs(fading),
        )

    def long_run(self) -> LongRun:
        if self.speed:
            return settled(self.mean, self.sigma / self.speed)
        return RANDOM_WALK if self.sigma else settled(self.initial_rate, 0)

    def after(self, shocks: Sequence[float]) -> InterestModel:
        """The model after these shocks, each a year-end rate less its forecast a year before."""
        rate, remaining = self.initial_rate, self._reversion(1)["remaining"][1]
        for shock in shocks:
            rate = self.mean + remaining * (rate - self.mean) + shock
        return replace(self, initial_rate=rate)
