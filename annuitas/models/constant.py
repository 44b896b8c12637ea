"""Fixed interest."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

from . import declaration
from .declaration import Interest

_RATE = declaration.force("the effective rate", allowed=(-1, 100), is_low_allowed=False)


@dataclass(frozen=True, kw_only=True)
class Constant(Interest):
    model = "constant"
    summary = "one fixed force or effective rate"
    abilities = frozenset({"continuous payments"})
    numeric = "numeric.models.arima:constant"
    numeric_reference = "verify.references.state_space:constant"

    force: Annotated[float | None, declaration.force("the force of interest")] = None
    rate: Annotated[float | None, _RATE] = None

    def check(self) -> None:
        if (self.force is None) == (self.rate is None):
            raise ValueError("give either force or rate")

    @property
    def level(self) -> float:
        return math.log1p(self.rate or 0) if self.force is None else self.force

    @property
    def is_deterministic(self) -> bool:
        return True
