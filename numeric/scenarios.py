"""Interest as the user's own weighted scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from .discount import Array, DiscountLaw, Estimate, InterestModel
from .lognormal import TOLERANCE
from .paths import ScenarioPaths


class ScenarioLaw(DiscountLaw):
    method = "exact, over the scenarios"

    def __init__(self, weights: Array, factors: Array) -> None:
        self.weights, self.factors = weights, factors

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.factors @ self.weights)

    @property
    def mean_error(self) -> Array:
        return np.full(len(self.factors), TOLERANCE)

    @cached_property
    def _departures(self) -> Array:
        same = np.ptp(self.factors, axis=1, keepdims=True) == 0
        return np.where(same, 0, self.factors / self.mean[:, None] - 1)

    @cached_property
    def dependence(self) -> Array:
        return np.asarray((self._departures * self.weights) @ self._departures.T)

    @property
    def dependence_error(self) -> Array:
        spread = np.sqrt(np.diag(self.dependence))
        return np.asarray(TOLERANCE * (spread[:, None] + spread) * (1 + spread.max()))

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        values = (amounts * self.mean) @ self._departures
        central = self.weights @ values**order - 3 * (order == 4) * (self.weights @ values**2) ** 2
        gross = np.abs(amounts) @ self.factors * np.abs(values) ** (order - 1)
        return Estimate(float(central), order * 4 * TOLERANCE * float(self.weights @ gross))

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        relative = 1 + self._departures
        near = relative[:size]
        return np.array([(near * (row * self.weights)) @ near.T for row in relative]) - 1, TOLERANCE


@dataclass(frozen=True)
class ScenarioModel(InterestModel):
    weights: Array
    forces: tuple[Array, ...]

    def scenarios(self, horizon: int) -> tuple[Array, Array]:
        for number, row in enumerate(self.forces, 1):
            if len(row) < horizon:
                raise InputError(
                    f"scenario {number} has {len(row)} years, but the cash flows run for {horizon}"
                )
        kept = self.weights > 0
        forces = np.array([row[:horizon] for row in self.forces])[kept].T
        return self.weights[kept], np.exp(-np.pad(forces.cumsum(axis=0), ((1, 0), (0, 0))))

    def discount(self, horizon: int) -> ScenarioLaw:
        return ScenarioLaw(*self.scenarios(horizon))

    def paths(self, amounts: Array) -> ScenarioPaths:
        return ScenarioPaths(*self.scenarios(len(amounts) - 1))

    def next_year(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("later reserves are not defined for scenarios, which do not branch")

    after = next_year
