"""Values at a later time n: each payment at t is multiplied by v(t) / v(n).

With the times up to n taken in reverse, those ratios start from 1 as discount factors do. So they
are a model like any other, and every method for a present value serves an accumulated one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from ..core.arrays import Array, turned
from ..distributions.distribution import Cumulants, Distribution
from ..simulation.engine import Randomness
from ..simulation.paths import Paths
from .interface import InterestModel
from .law import DiscountLaw
from .sampled import SampledLaw
from .scenarios import ScenarioLaw


@dataclass(frozen=True)
class _TurnedPaths(Paths):
    inner: Paths
    time: int

    def __post_init__(self) -> None:
        inner = self.inner
        vars(self).update(is_ordered=inner.is_ordered, bias=inner.bias, steps=inner.steps)

    def draw(self, randomness: Randomness, count: int) -> Array:
        factors = self.inner.draw(randomness, count)
        return turned(factors / factors[self.time], self.time)


@dataclass(frozen=True)
class Accumulated(InterestModel):
    """The model seen from ``time``. Amounts must be ``turned`` about that time too."""

    model: InterestModel
    time: int
    exact_methods = ("recursion",)

    def discount(self, horizon: int) -> DiscountLaw:
        if found := self.model.accumulation(horizon, self.time):
            return found
        if listed := self.scenarios(horizon):
            return ScenarioLaw(*listed)
        # A standard error needs a finite moment of twice the order.
        highest = np.ceil(self.model.infinite_growth_order / 2) - 1
        return SampledLaw(self.paths(np.ones(horizon + 1)), horizon, highest)

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        listed = self.model.scenarios(horizon)
        return listed and (listed[0], turned(listed[1] / listed[1][self.time], self.time))

    def yearly_outcomes(self, horizon: int) -> list[tuple[Array, Array]] | None:
        found = self.model.yearly_outcomes(horizon) if horizon == self.time else None
        return found and [(chances, 1 / factors) for chances, factors in found[::-1]]

    def paths(self, amounts: Array) -> Paths:
        guide = turned(np.append(-amounts[1:].sum(), amounts[1:]), self.time)
        return _TurnedPaths(self.model.paths(guide), self.time)

    def distribution(
        self, method: str, amounts: Array, cumulants: Cumulants
    ) -> Distribution | None:
        """Taken backwards, iid normal forces are the same with their signs changed."""
        sigma = self.model.iid_deviation
        if method != "recursion" or not sigma or amounts[self.time + 1 :].any():
            return None
        from ..distributions.reversal import MovingAverage, Reversal

        drift = self.model.long_run().drift or 0.0
        forces = MovingAverage(np.full(len(amounts), -drift), sigma, sigma, True)
        return Reversal(forces, amounts, cumulants) if amounts[1:].any() else None

    def next_year(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("a study with accumulate_to has no later reserves")

    after = next_year

    def warning(self) -> str:
        return self.model.warning()
