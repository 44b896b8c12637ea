"""Discount factors under Markov regimes, by a forward pass for each product and by quadrature."""

from __future__ import annotations

import mpmath as mp
import numpy as np

from ...models.regimes import Regimes
from .bounded import EPSILON, Array, Bounded, Real, as_written
from .discounting import Discounting, beyond_reach, normal_points
from .shocks import normal_exponential_mean

_MOST_STEPS = 60_000_000


class RegimeDiscounting(Discounting):
    def __init__(self, table: Regimes, horizon: int) -> None:
        super().__init__(horizon)
        self.table = table
        rows = np.array([list(map(as_written, row)) for row in table.transition])
        self.transition = rows / rows.sum(axis=1)[:, None]
        # The powers of a chain that may also stay put settle on the stationary law.
        settled = np.eye(len(rows), dtype=Real)
        for doubling in range(0 if table.initial_regime else 1_100):
            settled = settled @ settled if doubling else settled + self.transition
            settled /= settled.sum(axis=1)[:, None]
        self.start = settled[(table.initial_regime or 1) - 1]

    def _yearly(self, most: int) -> Array:
        """E[exp(-k y)], by [k, regime]."""
        with mp.workdps(30):
            laws = [
                (mp.mpf(repr(mean)), mp.mpf(repr(sigma)))
                for mean, sigma in zip(self.table.mean, self.table.sigma, strict=True)
            ]
            rows = (
                [Real(str(mp.exp(-k * m) * normal_exponential_mean(k * s))) for m, s in laws]
                for k in range(most + 1)
            )
            return np.array(list(rows))

    def products(self, times: Array) -> Bounded:
        if len(times) * times.max() > _MOST_STEPS:
            raise beyond_reach("periods under regimes")
        yearly, weights = self._yearly(times.shape[1]), np.tile(self.start, (len(times), 1))
        for period in range(1, times.max() + 1):
            weights = weights @ self.transition * yearly[(times >= period).sum(axis=1)]
        found = weights.sum(axis=1)
        return Bounded(found, 20 * EPSILON * (5 + times.max()) * found.astype(float))

    def mean_forces(self) -> Array:
        chances = [self.start]
        for _ in range(self.horizon):
            chances.append(chances[-1] @ self.transition)
        return np.asarray(np.array(chances)[1:] @ self.table.mean)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Each regime is the one whose exponential clock rings first."""

        def drawn(chances: Array) -> Array:
            return np.asarray((chances / rng.exponential(size=chances.shape)).argmax(axis=1))

        forces = normal_points(rng, self.horizon, count)
        regimes = drawn(np.tile(self.start.astype(float), (count, 1)))
        for row in forces:
            regimes = drawn(self.transition.astype(float)[regimes])
            row[:] = np.take(self.table.mean, regimes) + np.take(self.table.sigma, regimes) * row
        return np.asarray(1 / np.cumprod(np.vstack([np.ones(count), np.exp(forces)]), axis=0))
