"""The ARIMA model of the force of interest, on the generated kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...errors import InputError, NotComputable
from ...models.arima import Arima, Linear, is_stationary
from ...models.constant import Constant
from ...models.wiener import Wiener
from ..core import moments
from ..core.arrays import Array, running_sum
from ..core.figures import Figure
from ..distributions.distribution import Cumulants, Distribution
from ..generated import arma
from .gaussian import RANDOM_WALK, GaussianModel, settled
from .interface import InterestModel, LongRun
from .lognormal import LognormalLaw


def _solve_exactly(rows: list[list[Fraction]]) -> list[Fraction]:
    """Gauss-Jordan on an augmented matrix. Floats would lose digits near a unit root."""
    for column in range(len(rows)):
        pivot = next(k for k in range(column, len(rows)) if rows[k][column])
        rows[column], rows[pivot] = rows[pivot], rows[column]
        lead = [entry / rows[column][column] for entry in rows[column]]
        rows = [[a - row[column] * b for a, b in zip(row, lead, strict=True)] for row in rows]
        rows[column] = lead
    return [row[-1] for row in rows]


@dataclass(frozen=True)
class ArimaEquation:
    """Theta has the minus sign; histories are oldest first."""

    mean: float
    ar: tuple[float, ...] = ()
    theta: tuple[float, ...] = ()
    d: int = 0
    past_rates: tuple[float, ...] = ()
    past_shocks: tuple[float, ...] = ()

    @staticmethod
    def of(table: Linear) -> ArimaEquation:
        return ArimaEquation(
            table.mean, table.ar, table.minus_sign_ma, table.d, table.past_rates, table.past_shocks
        )

    @property
    def has_known_start(self) -> bool:
        return bool(self.past_rates or self.past_shocks) or not (self.ar or self.theta)

    @property
    def memory(self) -> float:
        """For how many later periods a shock moves the force: q for MA(q), or else infinity."""
        if self.d or any(self.ar):
            return np.inf
        return max((lag for lag, weight in enumerate(self.theta, 1) if weight), default=0)

    def _continued(self, theta: tuple[float, ...], past: Array, shocks: Array, count: int) -> Array:
        try:
            found = arma.continuation(self.ar, theta, past, shocks, np.arange(count + 1))
        except arma.DomainError as error:
            raise NotComputable(f"the model's recursion cannot be run: {error}") from None
        return np.asarray(found)[1:]

    def loadings(self, count: int) -> Array:
        """What a unit shock adds to the accumulated force, at lags from 0."""
        try:
            weights = np.asarray(arma.psi_weights(self.ar, self.theta, np.arange(count + 1)))
        except arma.DomainError:
            raise NotComputable("the model explodes beyond floating point") from None
        for _ in range(self.d + 1):
            weights = np.cumsum(weights)
        return weights[:count]

    def exposure(self, horizon: int) -> Array:
        """[t, s]: what a unit shock in period s + 1 adds to the force accumulated by time t."""
        times = np.arange(horizon + 1)
        lags = np.maximum(times[:, None] - times[:-1], 0)
        return np.asarray(np.concatenate([[0.0], self.loadings(horizon)])[lags])

    def forecasts(self, count: int) -> Array:
        """The expected forces from period 1."""
        if not (self.past_rates or self.past_shocks):
            return np.full(count, self.mean)
        history = [np.diff(np.array(self.past_rates), order) for order in range(self.d + 1)]
        newest = history[-1][::-1][: len(self.ar)] - self.mean
        shocks = np.array(self.past_shocks[::-1][: len(self.theta)])
        path = self.mean + self._continued(self.theta, newest, shocks, count)
        for lower in reversed(history[:-1]):
            path = lower[-1] + np.cumsum(path)
        return path

    def after(self, shocks: Sequence[float]) -> ArimaEquation:
        if not self.has_known_start and (self.ar or len(shocks) < len(self.theta)):
            raise InputError("report.shocks needs a known start; give past_rates and past_shocks")
        count = len(shocks)
        surprises = np.convolve(np.diff(self.loadings(count), prepend=0), shocks)[:count]
        forces = (self.forecasts(count) + surprises).tolist()
        return replace(
            self, past_rates=(*self.past_rates, *forces), past_shocks=(*self.past_shocks, *shocks)
        )

    def long_run(self, sigma: float) -> LongRun:
        """Unit roots are divided out exactly, on the decimals as written."""
        ar, theta = ([Fraction(repr(value)) for value in side] for side in (self.ar, self.theta))
        if not self.d and is_stationary(self.ar):
            return settled(self.mean, sigma * float((1 - sum(theta)) / (1 - sum(ar))))
        while sum(ar) == 1:
            ar = [-sum(ar[k:], Fraction()) for k in range(1, len(ar))]
        if not sigma or sum(theta) == 1 or not is_stationary(tuple(map(float, ar))):
            return LongRun(None, reason="the force of interest is not known to be ergodic")
        if self.d and self.mean > 0 and len(ar) == len(self.ar):
            reason = "the force of interest is a random walk that drifts up without bound"
            return replace(RANDOM_WALK, reason=f"{reason}, so it is not ergodic", diverges=False)
        return RANDOM_WALK

    def autocovariances(self, count: int) -> Array:
        """Of the stationary force, for shocks of variance 1, at lags from 0."""
        phi = [Fraction(repr(value)) for value in self.ar]
        weights = [Fraction(1), *(-Fraction(repr(value)) for value in self.theta)]
        p, start = len(phi), max(len(phi), len(weights))
        size = start + len(weights)
        rows = [
            [Fraction(k == lag) for k in range(size)] + [Fraction(lag == 0)] for lag in range(size)
        ]
        for lag, row in enumerate(rows):
            for back, coefficient in enumerate(phi, 1):
                row[abs(lag - back)] -= coefficient
        driver = _solve_exactly(rows)
        pairs = [(a - b, x * y) for a, x in enumerate(weights) for b, y in enumerate(weights)]
        first = np.array(
            [float(sum(w * driver[abs(h + k)] for k, w in pairs)) for h in range(start)]
        )
        later = self._continued((), first[::-1][:p] / first[0], np.zeros(0), count) * first[0]
        return np.concatenate([first, later])[:count]


@dataclass(frozen=True)
class ArimaModel(GaussianModel):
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
        exposure = self.sigma * self.equation.exposure(horizon)
        return np.asarray(exposure @ exposure.T)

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

    def after(self, shocks: Sequence[float]) -> InterestModel:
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
    return ArimaModel(ArimaEquation(table.level), 0.0)


def wiener(table: Wiener) -> ArimaModel:
    """Seen at whole years, a Brownian motion with drift has independent normal steps."""
    return ArimaModel(ArimaEquation(table.mean), table.sigma)
