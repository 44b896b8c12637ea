"""Hull and White's short rate, dr = (theta(t) - speed r) dt + sigma dW, fitted to today's curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from .curve import CURVE, Curve
from .declaration import Interest, deviation
from .ornstein_uhlenbeck import SPEED


@dataclass(frozen=True, kw_only=True)
class HullWhite(Interest):
    model = "hull-white"
    summary = "a normal short rate that reverts to a path on which it reprices today's curve"
    abilities = frozenset({"equations"})
    is_in_years = True
    numeric = "numeric.models.short_rates:hull_white"
    numeric_reference = "verify.references.diffusion_discounting:hull_white"

    speed: Annotated[float, SPEED]
    sigma: Annotated[float, deviation("the volatility of the rate", usual=(0, 0.1))]
    curve: Annotated[Curve, CURVE]

    @property
    def stated(self) -> dict[str, Any]:
        curve = {f"curve {key}": x for key, x in self.curve.stated.items() if key != "model"}
        return {"model": self.model, "speed": self.speed, "sigma": self.sigma, **curve}

    def extrapolation_note(self, horizon: float) -> str:
        return self.curve.extrapolation_note(horizon)
