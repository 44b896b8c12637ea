"""Interest under Markov regimes. Each joint moment is a product of small matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from ...models.regimes import Regimes
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from ..generated.lognormal import discount_mean
from ..simulation.paths import RegimePaths
from .interface import InterestModel, LongRun
from .law import DiscountLaw


def _stationary(transition: Array, recurrent: list[int]) -> Array:
    """By the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    matrix, found = transition[np.ix_(recurrent, recurrent)], np.zeros(len(transition))
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(len(matrix))
    for k in range(1, len(matrix)):
        weights[k] = weights[:k] @ matrix[:k, k]
    found[recurrent] = weights / weights.sum()
    return found


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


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
        start = np.eye(len(mean))[(table.initial_regime or 1) - 1]
        if table.recurrent:
            stationary = _stationary(transition, sorted(table.recurrent))
            start = start if table.initial_regime else stationary
        kept = start > 0
        for _ in mean:
            kept = kept | (transition[kept] > 0).any(axis=0)
        chain = RegimePaths(start[kept], transition[np.ix_(kept, kept)], mean[kept], sigma[kept], 0)
        return RegimeModel(chain, float(stationary @ mean) if table.recurrent else None)

    def step(self, power: int) -> Array:
        """From one regime to the next: its chance, times E[exp(-power y)] in the new one."""
        chain = self.chain
        return np.asarray(
            chain.transition * discount_mean(power * chain.mean, (power * chain.sigma) ** 2)
        )

    def discount(self, horizon: int) -> RegimeLaw:
        return RegimeLaw(self, horizon)

    def paths(self, amounts: Array) -> RegimePaths:
        chain = self.chain
        return RegimePaths(chain.start, chain.transition, chain.mean, chain.sigma, len(amounts) - 1)

    def long_run(self) -> LongRun:
        if self.drift is None:
            return LongRun(None, reason="the chain has no single stationary law")
        return LongRun(self.drift, lambda order: math.log(_radius(self.step(order))))

    def next_year(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("later reserves are not computed under regimes")

    after = next_year


class RegimeLaw(DiscountLaw):
    """Every product has only positive terms, so relative errors add up over the periods."""

    method = "exact, by the chain of regimes"

    def __init__(self, model: RegimeModel, horizon: int) -> None:
        self.model, self.times = model, np.arange(horizon + 1)
        # Each factor is divided by its long-run rate, so that no product underflows.
        self.rate = _radius(model.step(1))

    def _powers(self, order: int) -> Array:
        """Of the scaled matrix for that many discount factors, by [periods, from, to]."""
        step = self.model.step(order) / self.rate**order
        found = [np.eye(len(step))]
        for _ in self.times[1:]:
            found.append(found[-1] @ step)
        return np.array(found)

    @cached_property
    def _last(self) -> Array:
        """The scaled mean of one factor, by [periods, regime at the start]."""
        return np.asarray(self._powers(1).sum(axis=2))

    @cached_property
    def _scaled_mean(self) -> Array:
        return np.asarray(self._last @ self.model.chain.start)

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self._scaled_mean * self.rate**self.times)

    @property
    def mean_error(self) -> Array:
        return np.asarray(TOLERANCE * self.times)

    @cached_property
    def dependence(self) -> Array:
        first, gap = np.minimum.outer(self.times, self.times), abs(self.times[:, None] - self.times)
        joint = (self.model.chain.start @ self._powers(2) @ self._last.T)[first, gap]
        return np.where(first, joint / np.outer(self._scaled_mean, self._scaled_mean) - 1, 0.0)

    @property
    def dependence_error(self) -> Array:
        # Beyond the earlier time, the same errors are in the joint moment and in the means.
        first = np.minimum.outer(self.times, self.times)
        return np.asarray(3 * TOLERANCE * first * (1 + self.dependence))

    def _moments(self, amounts: Array, order: int) -> Array:
        """Those of the present value from order 0, working back from the last payment."""
        steps = [self.model.step(k) for k in range(order + 1)]
        later = np.outer(np.eye(order + 1)[0], np.ones(len(steps[0])))
        for amount in amounts[::-1]:
            moved = [step @ moment for step, moment in zip(steps, later, strict=True)]
            later = np.array(
                [
                    sum(math.comb(k, m) * amount ** (k - m) * moved[m] for m in range(k + 1))
                    for k in range(order + 1)
                ]
            )
        return np.asarray(later @ self.model.chain.start)

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        centred = np.append(0.0, amounts[1:])
        centred[0] = -self.expected(centred).value
        central, gross = self._moments(centred, order), self._moments(abs(centred), order)
        value = central[order] - 3 * (order == 4) * central[2] ** 2
        return Estimate(float(value), float(TOLERANCE * len(amounts) * gross[order]))

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        least, middle, last = np.sort(np.indices((len(self.times), size, size), np.int16), axis=0)
        front = self.model.chain.start @ self._powers(3)
        both = np.einsum("ra,gab->brg", front[:size], self._powers(2)[:size])
        joint = sum(
            up_to[least, middle - least] * beyond[last - middle]
            for up_to, beyond in zip(both, self._last.T, strict=True)
        )
        mean = self._scaled_mean
        return joint / (mean[least] * mean[middle] * mean[last]) - 1, 4 * TOLERANCE * size
