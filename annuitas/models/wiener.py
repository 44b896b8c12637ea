"""An accumulated force of interest that is a Brownian motion with drift."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from .declaration import Interest, deviation, force


@dataclass(frozen=True, kw_only=True)
class Wiener(Interest):
    model = "wiener"
    summary = "the accumulated force is a Brownian motion with drift"
    abilities = frozenset({"continuous payments"})
    instead = "at whole times it is the model iid, so derive under that"
    numeric = "numeric.models.arima:wiener"
    numeric_reference = "verify.references.state_space:wiener"

    mean: Annotated[float, force("the drift, a year")]
    sigma: Annotated[float, deviation("the standard deviation of one year's force")]
