"""The parameters and the present state of ARCH interest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from ..core.arrays import Array, running_sum
from ..simulation.paths import ArchPaths
from .arima import ArimaModel
from .arima_equation import ArimaEquation

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class ArchProcess:
    """An ARIMA force whose shocks have the variance delta0 + delta1 |the shock before|."""

    equation: ArimaEquation
    delta0: float
    delta1: float

    @property
    def last_shock(self) -> float:
        return self.equation.past_shocks[-1]

    @property
    def first_deviation(self) -> float:
        """The standard deviation of the next shock."""
        return math.sqrt(self.delta0 + self.delta1 * abs(self.last_shock))

    @property
    def linear(self) -> ArimaModel:
        """The Gaussian model that delta1 = 0 would give."""
        return ArimaModel(self.equation, math.sqrt(self.delta0))

    def after(self, shocks: Sequence[float]) -> Self:
        return replace(self, equation=self.equation.after(shocks))

    def paths(self, amounts: Array) -> ArchPaths:
        horizon = len(amounts) - 1
        mean = running_sum(self.equation.forecasts(horizon))
        setting = (self.delta0, self.delta1, self.first_deviation)
        return ArchPaths.of(mean, self.equation.shock_loadings(horizon), amounts, *setting)
