"""Interest as user-defined weighted scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from ...models.scenarios import Scenarios
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from ..simulation.paths import ScenarioPaths
from .interface import FINITE_HORIZON, InterestModel, LongRun
from .law import DiscountLaw

_CHUNK = 1_024


class ScenarioLaw(DiscountLaw):
    """The law of discount factors that are given by [time, scenario], with weights."""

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
    def _varies(self) -> Any:
        return np.ptp(self.factors, axis=1) != 0

    @cached_property
    def _departures(self) -> Array:
        """Each discount factor over its mean, less 1."""
        found = self.factors / self.mean[:, None]
        found -= 1
        found[~self._varies] = 0
        return np.asarray(found)

    def _chunks(self) -> Iterator[tuple[Array, Array]]:
        """Weights and departures, of few enough scenarios to stay in the processor's cache."""
        for start in range(0, len(self.weights), _CHUNK):
            yield self.weights[start : start + _CHUNK], self._departures[:, start : start + _CHUNK]

    @cached_property
    def dependence(self) -> Array:
        return np.asarray(sum((part * weights) @ part.T for weights, part in self._chunks()))

    @property
    def dependence_error(self) -> Array:
        spread = np.sqrt(np.diag(self.dependence))
        return np.asarray(TOLERANCE * (spread[:, None] + spread) * (1 + spread.max()))

    def covariance_of(self, first: Array, second: Array) -> Estimate:
        """The covariance, summed by scenario so that offsetting flows keep their precision."""

        def departures(amounts: Array) -> tuple[Array, Array]:
            due = np.flatnonzero(amounts * self._varies[: len(amounts)])
            rows = slice(due[0], due[-1] + 1) if len(due) else slice(0)
            values = (amounts[rows] * self.mean[rows]) @ self._departures[rows]
            return values, TOLERANCE * (np.abs(amounts[rows]) @ self.factors[rows])

        (a, a_error), (b, b_error) = departures(first), departures(second)
        error = np.abs(a) * b_error + np.abs(b) * a_error + a_error * b_error
        return Estimate(float(self.weights @ (a * b)), float(self.weights @ error))

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        values = (amounts * self.mean) @ self._departures
        central = self.weights @ values**order - 3 * (order == 4) * (self.weights @ values**2) ** 2
        gross = np.abs(amounts) @ self.factors * np.abs(values) ** (order - 1)
        return Estimate(float(central), order * 4 * TOLERANCE * float(self.weights @ gross))

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        times = len(self.factors)
        # The moment is symmetric, so it is summed only where s is the least of its three times.
        ordered = np.zeros((times, size, size))
        for weights, part in self._chunks():
            for s in range(size):
                ordered[s:, s, s:] += part[s:] @ (part[s:size] * (part[s] * weights)).T
        least, middle, last = np.sort(np.indices(ordered.shape, np.int16), axis=0)
        # From the departures, so that the error shrinks with the spread.
        pair = self.dependence[:, :size]
        triple = ordered[last, least, middle] + pair[:, :, None] + pair[:, None, :] + pair[:size]
        return triple, TOLERANCE * min(1, 6 * float(np.sqrt(np.diag(self.dependence).max())))


@dataclass(frozen=True)
class ScenarioModel(InterestModel):
    """Weighted scenarios. ``forces`` is by [scenario, step], with NaN after a scenario's end.

    A year has ``frequency`` steps. The model is seen at ``times``, or else at whole years.
    """

    weights: Array
    forces: Array
    frequency: int = 1
    times: Array | None = None

    @staticmethod
    def of(table: Scenarios) -> ScenarioModel:
        weights = np.array(table.weights) if table.weights else np.ones(len(table.rows))
        forces = table.rows.values if table.forces else np.log1p(table.rows.values)
        forces = forces / table.frequency if table.frequency > 1 else forces
        return ScenarioModel(weights / weights.sum(), forces, table.frequency)

    def on_grid(self, times: Array) -> ScenarioModel | None:
        return replace(self, times=times) if self.frequency > 1 else None

    @cached_property
    def _lengths(self) -> Any:
        return np.count_nonzero(~np.isnan(self.forces), axis=1)

    @cached_property
    def _factors(self) -> Array:
        """The discount factors by [time, scenario], in one array that every caller shares."""
        kept, years = self.weights > 0, int(self._lengths.min())
        found = np.zeros((years + 1, np.count_nonzero(kept)))
        np.cumsum(self.forces[slice(None) if kept.all() else kept, :years].T, axis=0, out=found[1:])
        np.exp(np.negative(found, out=found), out=found)
        found.flags.writeable = False
        return found

    def scenarios(self, horizon: int) -> tuple[Array, Array]:
        times = np.arange(horizon + 1) if self.times is None else self.times[: horizon + 1]
        steps = times * self.frequency
        for row in np.flatnonzero(self._lengths < steps.max() - 1e-9)[:1]:
            raise InputError(
                f"scenario {row + 1} has {self._lengths[row] / self.frequency:g} years, but the "
                f"cash flows run for {times.max():g}"
            )
        weights, factors = self.weights[self.weights > 0], self._factors
        if self.times is None:
            return weights, factors[: steps[-1] + 1 : self.frequency]
        before = np.minimum(steps.astype(int), len(factors) - 2)
        growth = (factors[before + 1] / factors[before]) ** (steps - before)[:, None]
        return weights, factors[before] * growth

    def discount(self, horizon: int) -> ScenarioLaw:
        return ScenarioLaw(*self.scenarios(horizon))

    def paths(self, amounts: Array) -> ScenarioPaths:
        return ScenarioPaths(*self.scenarios(len(amounts) - 1))

    def long_run(self) -> LongRun:
        return FINITE_HORIZON

    def next_year(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("later reserves are not defined for scenarios, which do not branch")

    after = next_year
