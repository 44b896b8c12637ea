"""Discount moments taken from printed formulas, to see what follows from them."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn

import mpmath as mp
import numpy as np

from ...errors import InputError, NotComputable
from ...models.declaration import Interest
from ...numeric.core.arrays import Array
from ...numeric.models.interface import InterestModel
from ...numeric.models.law import DiscountLaw
from .file_format import Claim, Moments, Paper
from .reading import Reading


def _unknown(*_: Any, **__: Any) -> NoReturn:
    raise NotComputable("the printed formulas give only two moments")


class _PrintedLaw(DiscountLaw):
    """The means and covariances of v(0), ..., v(horizon), as printed."""

    method = "from the printed moments"
    cumulant = triple_dependence = _unknown

    def __init__(self, model: PrintedMoments, horizon: int) -> None:
        self.model, self.size = model, horizon + 1

    @cached_property
    def mean(self) -> Array:
        return np.array([self.model.moment("mean", 0, t) for t in range(self.size)])

    @cached_property
    def dependence(self) -> Array:
        times = range(self.size)
        joint = np.array(
            [[self.model.moment("joint", *sorted((s, t))) for s in times] for t in times]
        )
        return np.asarray(joint / self.mean / self.mean[:, None] - 1)

    @property
    def mean_error(self) -> Array:
        return np.full(self.size, 1e-13)

    @property
    def dependence_error(self) -> Array:
        return 1e-13 * (1 + self.dependence)


class PrintedMoments(InterestModel):
    """An interest model whose E[v(t)] and E[v(s) v(t)] are a paper's own formulas."""

    next_year = after = paths = _unknown

    def __init__(self, paper: Paper, moments: Moments, table: Interest) -> None:
        if "moments" not in table.abilities or table.has_past:
            raise InputError("moments can be altered only for a stationary arima study")
        values, model = table.by_symbol, table.written(table.orders)
        reading = Reading(paper, Claim(id="moments", printed=""), model)
        self.formulas = {name: reading.expression(text) for name, text in moments}
        with mp.workdps(20):
            self.evaluator = reading.evaluator({k: Fraction(repr(v)) for k, v in values.items()})
        self.known: dict[tuple[str, int, int], float] = {}

    def moment(self, name: str, s: int, t: int) -> float:
        if (name, s, t) not in self.known:
            with mp.workdps(20):
                self.known[name, s, t] = float(
                    self.evaluator(self.formulas[name], {"s": s, "t": t})
                )
        return self.known[name, s, t]

    def discount(self, horizon: int) -> DiscountLaw:
        return _PrintedLaw(self, horizon)
