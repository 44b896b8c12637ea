"""The ARIMA model of the force of interest, and its special cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models.arima import Arima
from ...models.constant import Constant
from ...models.wiener import Wiener
from ..core import moments
from ..core.arrays import Array, running_sum
from ..core.figures import Figure
from ..distributions.distribution import Cumulants, Distribution
from .arima_equation import ArimaEquation
from .gaussian import GaussianModel
from .gaussian_diffusion import GaussianDiffusion, Transitions
from .interface import LongRun
from .lognormal import LognormalLaw


@dataclass(frozen=True)
class ArimaModel(GaussianModel):
    """An ARIMA force of interest whose shocks are normal, with standard deviation ``sigma``."""

    equation: ArimaEquation
    sigma: float
    exact_methods = ("recursion",)

    @staticmethod
    def of(table: Arima) -> ArimaModel:
        return ArimaModel(ArimaEquation.of(table), table.sigma)

    @property
    def has_one_shock(self) -> bool:
        return self.equation.has_known_start

    @property
    def iid_deviation(self) -> float | None:
        return self.sigma if self.equation.memory == 0 else None

    def distribution(
        self, method: str, amounts: Array, cumulants: Cumulants
    ) -> Distribution | None:
        """Dufresne's recursion, for random forces that are iid or MA(1)."""
        equation, horizon = self.equation, len(amounts) - 1
        if method != "recursion" or equation.memory > 1:
            return None
        if not (amounts * self.discount(horizon).force_variance).any():
            return None
        from ..distributions.reversal import MovingAverage, Reversal

        immediate, lasting = self.sigma * equation.loadings(2)
        forecasts = equation.forecasts(horizon)
        forces = MovingAverage(forecasts, immediate, lasting, equation.has_known_start)
        return Reversal(forces, amounts, cumulants)

    def fresh_covariance(self, horizon: int) -> Array:
        loadings = self.sigma * self.equation.shock_loadings(horizon)
        return np.asarray(loadings @ loadings.T)

    def first_year_loadings(self, whole: Array) -> tuple[Array, Array]:
        if not self.equation.has_known_start:
            return super().first_year_loadings(whole)
        loadings = self.sigma * self.equation.loadings(len(whole))[:, None]
        return loadings - loadings[0], loadings

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        if not self.has_one_shock:
            return super().spreads_given(amounts, scores)
        laws = (self.after([self.sigma * z]).discount(len(amounts) - 1) for z in scores)
        return [moments.deviation(law.covariance_of(amounts, amounts), law) for law in laws]

    def after(self, shocks: Sequence[float]) -> GaussianModel:
        return replace(self, equation=self.equation.after(shocks))

    def long_run(self) -> LongRun:
        return self.equation.long_run(self.sigma)

    def discount(self, horizon: int) -> LognormalLaw:
        forces = self.equation.forecasts(horizon)
        mean, mean_scale = running_sum(forces), running_sum(np.abs(forces))
        times = np.arange(horizon + 1)
        if self.equation.has_known_start:
            variance = running_sum((self.sigma * self.equation.loadings(horizon)) ** 2)
            return LognormalLaw(mean, variance, lambda: self.fresh_covariance(horizon), mean_scale)
        lagged = self.sigma**2 * self.equation.autocovariances(horizon)

        def variances(lagged: Array) -> Array:
            return running_sum(2 * np.cumsum(lagged) - lagged[:1])

        def from_autocovariances() -> Array:
            between = lagged[np.abs(times[:-1, None] - times[:-1])]
            return np.pad(between.cumsum(axis=0).cumsum(axis=1), (1, 0))

        scale = variances(np.abs(lagged))
        return LognormalLaw(mean, variances(lagged), from_autocovariances, mean_scale, scale)


def constant(table: Constant) -> ArimaModel:
    """Constant interest, as an ARIMA model with no shocks."""
    return ArimaModel(ArimaEquation(table.level), 0.0)


class WienerModel(ArimaModel):
    """A Brownian accumulated force, which at whole years has iid normal steps."""

    def on_grid(self, times: Array) -> GaussianModel:
        def transitions(ends: Array) -> Transitions:
            spans = np.diff(ends)[:, None, None]
            mean = self.equation.forecasts(1) * spans[:, 0]
            return Transitions(np.ones_like(spans), mean, self.sigma**2 * spans)

        return GaussianDiffusion(transitions, np.zeros(1), self.long_run(), grid=times)


def wiener(table: Wiener) -> ArimaModel:
    return WienerModel(ArimaEquation(table.mean), table.sigma)
