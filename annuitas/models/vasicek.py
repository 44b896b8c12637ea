"""Vasicek's short rate, dr = speed (mean - r) dt + sigma dW: an Ornstein-Uhlenbeck process."""

from __future__ import annotations

from dataclasses import dataclass

from .ornstein_uhlenbeck import OrnsteinUhlenbeck


@dataclass(frozen=True, kw_only=True)
class Vasicek(OrnsteinUhlenbeck):
    model = "vasicek"
    abilities = frozenset({"equations", "fit"})
    estimator = "numeric.fitting.short_rates:vasicek"
    shock_parameters = ("sigma",)
