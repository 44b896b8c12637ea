"""Discount factors worked from each interest path by another formula, to see what follows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from ...errors import InputError, NotComputable
from ...numeric.core.arrays import Array
from ...numeric.models.interface import InterestModel
from ...numeric.models.law import DiscountLaw
from ...numeric.simulation.engine import Randomness
from ...numeric.simulation.paths import Paths
from ...symbolic.language.parser import Scope, parse_expression

_NAMES = ("t", "mu", "y", "X")


class Rediscount:
    """Turns paths of true discount factors into those that a printed formula gives.

    ``y`` is the force in year t and ``X`` its sum so far; v(0) stays 1.
    """

    def __init__(self, text: str, mean: float) -> None:
        symbols = {name: sp.Symbol(name) for name in _NAMES}
        formula = parse_expression(text, Scope(symbols))
        self.function, self.mean = sp.lambdify(list(symbols.values()), formula, "numpy"), mean

    def __call__(self, factors: Array) -> Array:
        total, times = -np.log(factors), np.arange(1, len(factors))[:, None]
        found = np.ones_like(factors)
        found[1:] = self.function(times, self.mean, np.diff(total, axis=0), total[1:])
        return found


@dataclass(frozen=True)
class _Paths(Paths):
    """The true model's paths, discounted by the printed formula."""

    true: Paths
    altered: Rediscount

    def draw(self, randomness: Randomness, count: int) -> Array:
        return self.altered(self.true.draw(randomness, count))


class PrintedPaths(InterestModel):
    """An interest model whose simulated paths are discounted by a printed formula.

    Exact moments, and so net premiums, stay those of the true model.
    """

    def __init__(self, text: str, true: InterestModel, table: Any) -> None:
        if isinstance(getattr(table, "mean", ()), tuple):
            raise InputError("discount can be altered only for a model that has one mean")
        self.true, self.altered = true, Rediscount(text, table.mean)

    def discount(self, horizon: int) -> DiscountLaw:
        return self.true.discount(horizon)

    def paths(self, amounts: Array) -> Paths:
        return _Paths(self.true.paths(amounts), self.altered)

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        found = self.true.scenarios(horizon)
        return found and (found[0], self.altered(found[1]))

    def next_year(self, *_: Any, **__: Any) -> NoReturn:
        raise NotComputable("an altered discount gives only simulated figures")

    after = next_year
