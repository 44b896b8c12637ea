"""From a study's ``[interest]`` table to a model."""

from __future__ import annotations

from ..inputs import interest
from .arch import ArchModel
from .arima import ArimaEquation, ArimaModel
from .cir import CirModel
from .discount import InterestModel
from .ornstein_uhlenbeck import OrnsteinUhlenbeck
from .scenarios import ScenarioModel


def _equation(table: interest.Linear) -> ArimaEquation:
    return ArimaEquation(
        table.mean, table.ar, table.minus_sign_ma, table.d, table.past_rates, table.past_shocks
    )


def model_for(table: interest.Interest) -> InterestModel:
    match table:
        case interest.Arima():
            return ArimaModel(_equation(table), table.sigma)
        case interest.Arch():
            return ArchModel(_equation(table), table.delta0, table.delta1)
        case interest.CirDiscount():
            return CirModel(table)
        case interest.Constant():
            return ArimaModel(ArimaEquation(table.level), 0.0)
        case interest.Wiener():
            # Seen at whole years, a Brownian motion with drift has independent normal steps.
            return ArimaModel(ArimaEquation(table.mean), table.sigma)
        case interest.OrnsteinUhlenbeck():
            return OrnsteinUhlenbeck(table.mean, table.speed, table.sigma, table.initial_rate)
        case interest.Scenarios():
            return ScenarioModel(table.chances, table.paths)
    raise TypeError(table)
