"""A model of whole periods at other times: the force is constant within a period."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from ..core.arrays import Array, interpolated, last_period, turned
from ..simulation.engine import Randomness
from ..simulation.paths import Paths
from .chain import Wide
from .interface import InterestModel, RandomValue
from .law import DiscountLaw
from .products import ProductLaw
from .sampled import SampledLaw
from .scenarios import ScenarioLaw


def _within(factors: Array, times: Array) -> Array:
    return np.exp(interpolated(np.log(factors), times))


@dataclass(frozen=True)
class _PathsBetween(Paths):
    yearly: Paths
    times: Array

    def __post_init__(self) -> None:
        vars(self).update(is_ordered=self.yearly.is_ordered)

    def draw(self, randomness: Randomness, count: int) -> Array:
        return _within(self.yearly.draw(randomness, count), self.times)


class RegimesBetweenYears(ProductLaw):
    """For periods that are independent given their regimes, whose chances at time 0 are ``start``.

    ``matrices(powers, period)`` has, by [power, regime before, regime], the chance of that step
    times the mean of that real power of the period's discount factor.
    """

    def __init__(
        self,
        start: Any,
        matrices: Callable[[Array, int], Any],
        accuracy: float,
        method: str,
        times: Array,
    ) -> None:
        super().__init__(times)
        self.start, self.matrices, self.accuracy, self.method = start, matrices, accuracy, method
        reached = np.clip(times - np.arange(last_period(times))[:, None], 0, 1)
        # By [period, place], the power of the period's discount factor.
        self.shares = reached - reached[:, :1]
        self.cost = len(self.shares) * (3 + len(start) ** 2 / 2)

    def rounding(self, kind: Any) -> float:
        # Powers are rounded, so that equal sums share a matrix.
        return (self.accuracy + 1e-15) * len(self.shares)

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        rows = np.array(np.broadcast_arrays(*places))
        weights = np.tile(self.start.astype(Wide), (rows[0].size, 1))
        for period, shares in enumerate(self.shares, 1):
            powers, own = np.unique(shares[rows].sum(axis=0).round(14), return_inverse=True)
            steps = self.matrices(powers, period)[own.ravel()]
            weights = np.einsum("ni,nij->nj", weights, steps)
        return np.log(weights.sum(axis=1)).reshape(rows.shape[1:])


@dataclass(frozen=True, eq=False)
class BetweenYears(InterestModel):
    """Exact where the ``model`` has a ``law_between`` or few paths, and otherwise simulated."""

    model: InterestModel
    times: Array
    _sampled: list[bool] = field(default_factory=list)

    def accumulation(self, horizon: int, time: int) -> DiscountLaw | None:
        if listed := self.scenarios(horizon):
            return ScenarioLaw(listed[0], turned(listed[1] / listed[1][time], time))
        found = self.model.law_between(turned(self.times[: horizon + 1], time))
        if isinstance(found, ProductLaw) and not found.has_products(horizon + 1, 2):
            found = None
        self._sampled.append(found is None)
        return found

    def discount(self, horizon: int) -> DiscountLaw:
        found = self.accumulation(horizon, 0)
        return found or SampledLaw(self.paths(np.ones(horizon + 1)), horizon)

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        times = self.times[: horizon + 1]
        listed = self.model.scenarios(last_period(times))
        return listed and (listed[0], _within(listed[1], times))

    def paths(self, amounts: Array) -> Paths:
        times = self.times[: len(amounts)]
        guide = amounts @ interpolated(np.eye(last_period(times) + 1), times)
        return _PathsBetween(self.model.paths(guide), times)

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        raise InputError(
            "with cash flows between whole years, next year's reserve needs a diffusion or a "
            "normal force"
        )

    def after(self, shocks: Sequence[float]) -> NoReturn:
        raise NotImplementedError("shocks come before a grid is chosen")

    def warning(self) -> str:
        said = "The moments are simulated, as no formula gives them at these times."
        return self.model.warning() or said * any(self._sampled)


def seen_at(model: InterestModel, times: Array) -> InterestModel:
    """The model whose periods run between these times, of which the first is 0."""
    if np.array_equal(times, np.arange(len(times))):
        return model
    return model.on_grid(times) or BetweenYears(model, times)


@dataclass(frozen=True)
class MeanFactors:
    """The mean discount factors at any number of times. ``laws`` has the last that gave some."""

    model: InterestModel
    laws: list[DiscountLaw] = field(default_factory=list)

    def __call__(self, times: Array) -> tuple[Array, float]:
        """Those at ascending times from 0, and a bound on their relative error."""
        means, error = [np.ones(1)], 0.0
        # A few at a time, as a law may hold the covariance of all its times.
        for part in np.array_split(times[1:], 1 + len(times) // 400):
            law = seen_at(self.model, np.append(0, part)).discount(len(part))
            self.laws[:] = [law]
            means.append(law.mean[1:])
            error = max(error, float(law.mean_error.max()))
        return np.concatenate(means), error
