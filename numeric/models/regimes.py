"""Interest under Markov regimes, with a normal force in each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NoReturn

import numpy as np

from ...errors import InputError
from ...models.regimes import Regimes, recurrent
from ..core.arrays import Array
from ..core.estimate import TOLERANCE
from ..generated.lognormal import discount_mean
from ..simulation.paths import RegimePaths
from .between_years import RegimesBetweenYears
from .chain import ChainLaw, Steps, Wide, values_by_regime
from .interface import InterestModel, LongRun, RandomValue

_METHOD = "exact, by the chain of regimes"


def stationary_law(transition: Array) -> Array | None:
    """None unless there is just one. By the elimination of Grassmann, Taksar and Heyman, which
    never subtracts."""
    if not (kept := sorted(recurrent(transition.tolist()))):
        return None
    matrix, found = transition[np.ix_(kept, kept)], np.zeros(len(transition))
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(len(matrix))
    for k in range(1, len(matrix)):
        weights[k] = weights[:k] @ matrix[:k, k]
    found[kept] = weights / weights.sum()
    return found


@dataclass(frozen=True)
class RegimeModel(InterestModel):
    """Its chain keeps only the regimes that can occur."""

    chain: RegimePaths
    # The long-run mean of the force, if the chain has one stationary law.
    drift: float | None

    @staticmethod
    def of(table: Regimes) -> RegimeModel:
        mean, sigma, transition = map(np.array, (table.mean, table.sigma, table.transition))
        transition = transition / transition.sum(axis=1, keepdims=True)
        stationary = stationary_law(transition)
        start = np.eye(len(mean))[(table.initial_regime or 1) - 1]
        start = start if table.initial_regime or stationary is None else stationary
        kept = start > 0
        for _ in mean:
            kept = kept | (transition[kept] > 0).any(axis=0)
        chain = RegimePaths(start[kept], transition[np.ix_(kept, kept)], mean[kept], sigma[kept], 0)
        return RegimeModel(chain, None if stationary is None else float(stationary @ mean))

    def _matrices(self, powers: Array, period: int = 1) -> Array:
        """From one regime to the next: its chance, times E[exp(-power y)] in the new one."""
        chain, powers = self.chain, powers[:, None, None]
        means = discount_mean(powers * chain.mean, (powers * chain.sigma) ** 2)
        return np.asarray(chain.transition * means, Wide)

    def systems(self, powers: Iterable[int] = ()) -> Steps:
        step = cache(lambda power: self._matrices(np.array([power]))[0])
        start, one = self.chain.start.astype(Wide), np.ones(len(self.chain.start), Wide)
        return Steps(start, lambda power, _: step(power), one, TOLERANCE, are_regimes=True)

    def law_between(self, times: Array) -> RegimesBetweenYears:
        return RegimesBetweenYears(self.chain.start, self._matrices, TOLERANCE, _METHOD, times)

    def discount(self, horizon: int) -> ChainLaw:
        return self.accumulation(horizon, 0)

    def accumulation(self, horizon: int, time: int) -> ChainLaw:
        return ChainLaw(self.systems, _METHOD, horizon, time)

    def paths(self, amounts: Array) -> RegimePaths:
        chain = self.chain
        return RegimePaths(chain.start, chain.transition, chain.mean, chain.sigma, len(amounts) - 1)

    def long_run(self) -> LongRun:
        if self.drift is None:
            return LongRun(None, reason="the chain has no single stationary law")
        return LongRun(self.drift, self.systems().growth)

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        return values_by_regime(self.systems, _METHOD, amounts, (self.chain.mean, self.chain.sigma))

    def after(self, shocks: Sequence[float]) -> NoReturn:
        raise InputError("report.shocks is not defined under regimes, which no one shock drives")
