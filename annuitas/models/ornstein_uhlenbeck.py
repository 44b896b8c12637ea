"""A short rate that obeys dr = speed (mean - r) dt + sigma dW."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from .declaration import Interest, Parameter, deviation, force

SPEED = Parameter(
    "the speed of mean reversion",
    (0, 1_000),
    usual=(0, 8),
    symbol="speed",
    certified=(0, 1_000),
    tested=(0.01, 1),
    # Where the generated code changes from a series to the closed form.
    landmarks=(2.0**-7,),
)


@dataclass(frozen=True, kw_only=True)
class OrnsteinUhlenbeck(Interest):
    model = "ornstein-uhlenbeck"
    summary = "a short rate that obeys dr = speed (mean - r) dt + sigma dW"
    numeric = "numeric.models.short_rates:vasicek"
    numeric_reference = "verify.references.state_space:ornstein_uhlenbeck"

    mean: Annotated[float, force("the level to which the rate reverts")]
    sigma: Annotated[float, deviation("the volatility of the rate")]
    speed: Annotated[float, SPEED]
    initial_rate: Annotated[float, force("the short rate at time 0")]
