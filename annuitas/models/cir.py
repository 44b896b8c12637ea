"""The short rate of Cox, Ingersoll and Ross, dr = speed (mean - r) dt + sigma sqrt(r) dW."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from .declaration import Interest, deviation, force
from .ornstein_uhlenbeck import SPEED


@dataclass(frozen=True, kw_only=True)
class Cir(Interest):
    model = "cir"
    summary = "a short rate that obeys dr = speed (mean - r) dt + sigma sqrt(r) dW"
    abilities = frozenset({"equations", "fit"})
    numeric = "numeric.models.short_rates:cir"
    numeric_reference = "verify.references.diffusion_discounting:cir"
    estimator = "numeric.fitting.short_rates:cir"
    shock_parameters = ("sigma",)

    mean: Annotated[float, force("the level to which the rate reverts")]
    sigma: Annotated[float, deviation("the rate's volatility over its square root", usual=(0, 0.6))]
    speed: Annotated[float, SPEED]
    initial_rate: Annotated[float, force("the short rate at time 0")]

    def check(self) -> None:
        for name in ("mean", "initial_rate"):
            if (value := getattr(self, name)) < 0:
                raise ValueError(
                    f"{name} = {value:g} is negative, and a CIR rate never is; "
                    'model = "vasicek" allows negative rates'
                )
