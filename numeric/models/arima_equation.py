"""The ARIMA difference equation: forecasts, shock loadings and autocovariances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ...errors import InputError, NotComputable
from ...models.arima import Linear, is_stationary
from ..core.arrays import Array
from ..generated import arma
from ..generated.runtime import DomainError
from .gaussian import RANDOM_WALK, settled
from .interface import LongRun


@lru_cache(maxsize=32)
def _psi_weights(ar: tuple[float, ...], theta: tuple[float, ...], last: int) -> Array:
    """The psi-weights up to that lag, which models that differ only in their past share."""
    return np.asarray(arma.psi_weights(ar, theta, np.arange(last + 1)))


def _solve_exactly(rows: list[list[Fraction]]) -> list[Fraction]:
    """Solve an augmented matrix in fractions, as floats lose digits near a unit root."""
    for column in range(len(rows)):
        pivot = next(k for k in range(column, len(rows)) if rows[k][column])
        rows[column], rows[pivot] = rows[pivot], rows[column]
        lead = [entry / rows[column][column] for entry in rows[column]]
        rows = [[a - row[column] * b for a, b in zip(row, lead, strict=True)] for row in rows]
        rows[column] = lead
    return [row[-1] for row in rows]


@dataclass(frozen=True)
class ArimaEquation:
    """The ARIMA equation of the force of interest, with its known past.

    ``theta`` has the minus sign of Box and Jenkins, and the histories are oldest first.
    """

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
        """Whether the state at time 0 is known, and not drawn from the stationary law."""
        return bool(self.past_rates or self.past_shocks) or not (self.ar or self.theta)

    @property
    def memory(self) -> float:
        """For how many later periods a shock moves the force: q for MA(q), or else infinity."""
        if self.d or any(self.ar):
            return np.inf
        return max((lag for lag, weight in enumerate(self.theta, 1) if weight), default=0)

    def _continued(self, theta: tuple[float, ...], past: Array, shocks: Array, count: int) -> Array:
        """The next values of the recursion with no new shocks, from a past given newest first."""
        try:
            found = arma.continuation(self.ar, theta, past, shocks, np.arange(count + 1))
        except DomainError as error:
            raise NotComputable(f"the model's recursion cannot be run: {error}") from None
        return np.asarray(found)[1:]

    def loadings(self, count: int) -> Array:
        """What a unit shock adds to the accumulated force, at lags from 0."""
        try:
            weights = _psi_weights(self.ar, self.theta, count)
        except DomainError:
            raise NotComputable("the model explodes beyond floating point") from None
        for _ in range(self.d + 1):
            weights = np.cumsum(weights)
        return weights[:count]

    def shock_loadings(self, horizon: int) -> Array:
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
        """The equation with these shocks, and the forces that they give, added to its past."""
        if not self.has_known_start and (self.ar or len(shocks) < len(self.theta)):
            raise InputError("report.shocks needs a known start; give past_rates and past_shocks")
        count = len(shocks)
        surprises = np.convolve(np.diff(self.loadings(count), prepend=0), shocks)[:count]
        forces = (self.forecasts(count) + surprises).tolist()
        return replace(
            self, past_rates=(*self.past_rates, *forces), past_shocks=(*self.past_shocks, *shocks)
        )

    def long_run(self, sigma: float) -> LongRun:
        """The long run for shocks of this standard deviation.

        Unit roots are divided out exactly, on the decimals as written.
        """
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
        """The autocovariances of the stationary force from lag 0, for shocks of variance 1."""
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
