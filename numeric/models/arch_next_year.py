"""Next year's values under ARCH interest, as functions of the first shock."""

from __future__ import annotations

import math
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NotComputable
from ..core import moments
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import Figure
from .arch_process import ArchProcess
from .arch_quadrature import EXPLODES, METHOD, TARGET, least_log_excess, refined
from .interface import RandomValue

if TYPE_CHECKING:
    from ..distributions.shock_function import ShockFunction


class NextYearBonds:
    """Zero-coupon bond prices at time 1, as functions of the first shock.

    ``calm`` has the values of the amounts with a first shock of 0 and delta1 = 0.
    """

    def __init__(self, model: ArchProcess, amounts: Array) -> None:
        self.model, self.due = model, np.flatnonzero(amounts)
        self.loadings = model.equation.loadings(len(amounts))
        calm = model.after([0.0]).linear.discount(len(amounts) - 1)
        self.calm = (amounts * calm.mean)[self.due]
        self.calm_error = float(calm.mean_error[self.due].max(initial=0))
        self.first_force = float(model.equation.forecasts(1)[0])
        far, chain = 9 * model.first_deviation, self.loadings[None, :-1]
        setting = (model.delta0, model.delta1)
        *self.grids, value, error = refined(*setting, far, chain, lambda g: g.excess(chain, far))
        reached = np.log1p(value) >= least_log_excess(*setting, chain, far) - 10 * TARGET
        self.relative = float(np.max(np.where(reached, error, np.inf)[0, self.due], initial=0))
        self.on_nodes = np.array(
            [
                np.zeros(len(self.grids[1].rule[0])),
                *(w[0] for w, _ in self.grids[1].backwards(chain)),
            ]
        ).T

    def exponents(self, shocks: Array, discounted: bool) -> Array:
        """By [shock, bond]: the logarithm of its value over its ``calm`` value."""
        excess = self.grids[1].rows(shocks) @ self.on_nodes[:, self.due]
        moved = shocks[:, None] * (self.loadings[self.due] - (not discounted))
        return np.asarray(np.log1p(excess) - moved)


class ArchValue(RandomValue):
    """The value of the bonds at time 1, or that value discounted to now."""

    method = METHOD
    failure = EXPLODES

    def __init__(self, shared: NextYearBonds, discounted: bool) -> None:
        self.shared, self.discounted = shared, discounted
        self.deviation = shared.model.first_deviation
        self.calm = shared.calm * np.exp(-shared.first_force * discounted)

    def _exponents(self, standard: Array) -> Array:
        return self.shared.exponents(self.deviation * standard, self.discounted)

    def _value(self, standard: Array, _: object = None) -> Array:
        return np.asarray(np.exp(self._exponents(standard)) @ self.calm)

    def _error(self, reach: float, about_calm: bool = False) -> float:
        """The error of the value, or of its change from ``calm``, for shocks up to this size."""
        exponents = self._exponents(np.array([-reach, 0, reach]))
        scaled = np.abs(np.expm1(exponents)) if about_calm else np.exp(exponents)
        errors = self.shared.relative * np.exp(exponents) + self.shared.calm_error * scaled
        return float(np.max(errors @ abs(self.calm)))

    @cached_property
    def _central(self) -> list[Estimate]:
        """The mean and three central moments, by a rule split at the kink at a shock of 0."""
        found = []
        for grid in self.shared.grids:
            (weights,) = grid.rows(np.array([self.shared.model.last_shock]))
            kept = grid.rule[0] < 14 * self.deviation
            sizes = grid.rule[0][kept] / self.deviation
            changes = np.expm1(self._exponents(np.concatenate([sizes, -sizes]))) @ self.calm
            weights = np.tile(weights[kept], 2) / 2
            mean = weights @ changes
            found.append(np.array([mean, *(weights @ (changes - mean) ** k for k in (2, 3, 4))]))
        pointwise, spread = self._error(3, about_calm=True), math.sqrt(abs(found[1][1]))
        gaps = np.abs(found[1] - found[0])
        central = [
            Estimate(float(found[1][k]), float(gaps[k] + 4**k * pointwise * spread**k))
            for k in range(4)
        ]
        calm = Estimate(float(self.calm.sum()), self.shared.calm_error * abs(self.calm).sum())
        return [calm + central[0], *central[1:]]

    @property
    def mean(self) -> Estimate:
        return self._central[0]

    @property
    def variance(self) -> Estimate:
        return self._central[1]

    def cumulant(self, order: int) -> Estimate:
        return self._central[order - 1] + self.variance * self.variance * (-3 * (order == 4))

    @cached_property
    def _distribution(self) -> ShockFunction:
        from ..distributions.shock_function import ShockFunction

        if not math.isfinite(self.shared.relative):
            raise NotComputable(EXPLODES)
        return ShockFunction(self._value, 1, self._error)

    def quantile(self, probability: float) -> Figure:
        return self._distribution.quantile(probability)

    def given(self, probability: float) -> Figure:
        shock = NormalDist().inv_cdf(probability)
        value = float(self._value(np.array([shock]))[0])
        return moments.figure(Estimate(value, self._error(shock)), self)
