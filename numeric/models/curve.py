"""Today's yield curve at any real time, and the certain interest that it implies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...models.curve import TIMES_A_YEAR, Curve
from ..core.arrays import Array
from .curve_building import SmithWilson, bootstrapped
from .gaussian import GaussianModel, settled
from .interface import LongRun
from .lognormal import LognormalLaw


@dataclass(frozen=True)
class YieldCurve:
    """Discount factors whose logarithm is linear between ``times``, of which the first is 0.

    Beyond the last, the forward rate stays as it is, or follows the Smith-Wilson ``tail``.
    """

    times: Array
    logs: Array
    tail: SmithWilson | None = None

    @staticmethod
    def of(table: Curve) -> YieldCurve:
        maturities, values = np.array(table.points).T
        times, often = np.append(0.0, maturities), TIMES_A_YEAR[table.compounding]
        if table.discount:
            logs = np.log(values)
        elif table.par:
            logs = bootstrapped(maturities, values, often)
        else:
            forces = values if math.isinf(often) else often * np.log1p(values / often)
            logs = -forces * maturities if table.spot else -np.cumsum(forces * np.diff(times))
        logs = np.append(0.0, logs)
        for time in times[np.abs(logs) > 600][:1]:
            raise InputError(f"the curve's discount factor at {time:g} is beyond a float's range")
        if table.ufr is None or table.alpha is None:
            return YieldCurve(times, logs)
        return YieldCurve(times, logs, SmithWilson.through(times, logs, table.ufr, table.alpha))

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def ultimate_force(self) -> float:
        """The limit of the forward force."""
        return self.tail.force if self.tail else float(self._forces[-1])

    @property
    def _forces(self) -> Array:
        return np.asarray(-np.diff(self.logs) / np.diff(self.times))

    def log_discount(self, times: ArrayLike) -> Array:
        """The logarithm of the value now of 1 at each time."""
        beyond = np.maximum(np.asarray(times, float) - self.end, 0)
        later = self.tail.log_discount(beyond) if self.tail else -self.ultimate_force * beyond
        return np.asarray(np.interp(np.asarray(times, float), self.times, self.logs) + later)

    def forward(self, times: ArrayLike) -> Array:
        """The instantaneous forward force at each time; at a maturity, that just after it."""
        at = np.asarray(times, float)
        within = self._forces[np.searchsorted(self.times[1:-1], at, "right")]
        if not self.tail:
            return np.asarray(within)
        return np.where(at < self.end, within, self.tail.forward(np.maximum(at - self.end, 0)))

    def rounding_scale(self, times: ArrayLike) -> Array:
        """The size of the terms in ``log_discount``, which measures the rounding it can gather."""
        at = np.asarray(times, float)
        size = np.abs(self.logs).max()
        # Extrapolation magnifies the rounding of the last slope.
        slope = (1 + size) / (self.end - self.times[-2]) / 100
        return np.asarray(np.abs(self.log_discount(at)) + slope * np.maximum(at - self.end, 0))


@dataclass(frozen=True, eq=False)
class CurveModel(GaussianModel):
    """Interest that follows the curve's forward rates for certain, from ``start`` years on."""

    curve: YieldCurve
    start: float = 0
    grid: Array | None = None

    @staticmethod
    def of(table: Curve) -> CurveModel:
        return CurveModel(YieldCurve.of(table))

    def on_grid(self, times: Array) -> CurveModel:
        return replace(self, grid=times)

    def fresh_covariance(self, horizon: int) -> Array:
        return np.zeros((horizon + 1, horizon + 1))

    def discount(self, horizon: int) -> LognormalLaw:
        times = self.start + (
            np.arange(horizon + 1) if self.grid is None else self.grid[: horizon + 1]
        )
        logs, scale = self.curve.log_discount(times), self.curve.rounding_scale(times)
        return LognormalLaw(
            logs[0] - logs,
            np.zeros(horizon + 1),
            lambda: self.fresh_covariance(horizon),
            scale + scale[0],
        )

    def long_run(self) -> LongRun:
        return settled(self.curve.ultimate_force, 0)

    def after(self, shocks: Sequence[float]) -> CurveModel:
        """The forward curve as many years on as there are shocks, which do not move it."""
        return replace(self, start=self.start + len(shocks))
