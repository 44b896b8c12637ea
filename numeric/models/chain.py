"""Discount factors whose joint moments are products of small matrices, one for each period."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array, turned
from ..core.estimate import TOLERANCE, Estimate
from ..core.figures import Figure
from .interface import RandomValue
from .law import DiscountLaw

# Extended precision, where the processor has it, keeps the digits that a small variance cancels.
Wide = np.longdouble
ROUNDING = float(np.finfo(Wide).eps)


class NoFormula(NotComputable):
    """A moment may well exist, but no formula gives it."""


@dataclass(frozen=True)
class Steps:
    """A linear system for the means of some functions of the state.

    Column j of ``matrix(k, period)`` has the mean of function j at the period's end times the k-th
    power of the period's discount factor, in terms of the functions at its start. ``start`` has
    their means at time 0, and ``one`` the constant 1 in terms of them. ``accuracy`` is the relative
    error that a period adds. With ``are_regimes``, they are the indicators of the states.
    """

    start: Any
    matrix: Callable[[int, int], Any]
    one: Any
    accuracy: float
    are_regimes: bool

    @property
    def unsigned(self) -> Steps:
        """The system with no netting, which measures the rounding."""
        return replace(self, start=abs(self.start), matrix=lambda *at: abs(self.matrix(*at)))

    def growth(self, power: int) -> float:
        """The limit of log E[v(t)^power] / t, if the matrices do not change with time."""
        matrix, reached = self.matrix(power, 1).astype(float), self.start != 0
        for _ in reached:
            reached = reached | (matrix[reached] != 0).any(axis=0)
        return math.log(np.abs(np.linalg.eigvals(matrix[np.ix_(reached, reached)])).max())


# The system that serves these powers of a period's discount factor, or ``NotComputable``.
Systems = Callable[[Iterable[int]], Steps]


class ChainLaw(DiscountLaw):
    """The law of v(t) / v(origin), with its times ``turned`` about the origin."""

    def __init__(self, systems: Systems, method: str, horizon: int, origin: int = 0) -> None:
        self.systems, self.method, self.horizon, self.origin = systems, method, horizon, origin

    def steps(self, order: int) -> Steps:
        before, after = order * (self.origin > 0), order * (self.horizon > self.origin)
        return self.systems(range(-before, after + 1))

    def _matrix(self, steps: Steps, period: int, open_factors: int, order: int) -> Any:
        """For a product of ``order`` factors, of which so many reach to this period or beyond."""
        return steps.matrix(open_factors - order * (period <= self.origin), period)

    def _products(self, steps: Steps, order: int, size: int) -> Any:
        """The joint moments at ascending times, of which all but the last are below ``size``."""
        closing = [steps.one] * (self.horizon + 1)
        for period in range(self.origin, 0, -1):
            closing[period - 1] = self._matrix(steps, period, 0, order) @ closing[period]
        # By the times of the factors that have ended, the means of the system's functions.
        ended = [np.zeros((size,) * k + steps.start.shape, Wide) for k in range(order)]
        ended[0][:] = steps.start
        found = np.zeros((size,) * (order - 1) + (self.horizon + 1,), Wide)
        for time in range(self.horizon + 1):
            filled = (slice(time + 1),)
            for k, means in enumerate(ended if time else ()):
                means[filled * k] = means[filled * k] @ self._matrix(steps, time, order - k, order)
            for k in range(1, order) if time < size else ():
                ended[k][..., time, :] = ended[k - 1]
            found[..., time][filled * (order - 1)] = ended[-1][filled * (order - 1)] @ closing[time]
        return found

    def _bounded(self, order: int, size: int) -> tuple[Any, float]:
        """Those moments and their relative error; ``inf`` where they cannot be had."""
        try:
            steps = self.steps(order)
            found = self._products(steps, order, size)
            gross = found if steps.are_regimes else self._products(steps.unsigned, order, size)
        except NotComputable as obstacle:
            self.failure = str(obstacle)
            return np.full((size,) * (order - 1) + (self.horizon + 1,), np.inf), np.inf
        netted = (gross != found) & np.isfinite(found)
        netting = np.max(gross[netted] / abs(found[netted]), initial=1)
        return found, float(netting) * steps.accuracy * (self.horizon + 1)

    @cached_property
    def _means(self) -> tuple[Any, float]:
        return self._bounded(1, 0)

    @cached_property
    def mean(self) -> Array:
        return np.append(1.0, turned(self._means[0], self.origin)[1:].astype(float))

    @property
    def mean_error(self) -> Array:
        return np.append(0.0, np.full(self.horizon, TOLERANCE + self._means[1]))

    @cached_property
    def _pairs(self) -> tuple[Array, float]:
        (means, first), (joint, second) = self._means, self._bounded(2, self.horizon + 1)
        found = np.triu((joint / means / means[:, None] - 1).astype(float))
        found = turned(turned(found + np.triu(found, 1).T, self.origin).T, self.origin)
        found[0] = found[:, 0] = 0
        return found, 2 * first + second

    @property
    def dependence(self) -> Array:
        return self._pairs[0]

    @cached_property
    def dependence_error(self) -> Array:
        found = self._pairs[1] * abs(1 + self.dependence) + TOLERANCE * abs(self.dependence)
        found[0] = found[:, 0] = 0
        return np.asarray(found)

    def _power(self, steps: Steps, amounts: Array, order: int) -> Any:
        """The mean of that power of the amounts' value. Row k is for k factors that have ended."""
        ended = np.outer(np.eye(order + 1)[0], steps.start).astype(Wide)
        for time, amount in enumerate(amounts.astype(Wide)):
            for k in range(order + 1) if time else ():
                ended[k] = ended[k] @ self._matrix(steps, time, order - k, order)
            for k in range(order, 0, -1) if amount else ():
                ways = [math.comb(order - j, k - j) * amount ** (k - j) for j in range(k)]
                ended[k] += np.array(ways) @ ended[:k]
        return ended[order] @ steps.one

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        steps, centred = self.steps(order), np.append(0.0, amounts[1:])
        mean, variance = self.expected(centred), self.covariance_of(centred, centred)
        centred[0] = -mean.value
        centred = turned(centred, self.origin)
        value = float(self._power(steps, centred, order))
        gross = float(self._power(steps.unsigned, abs(centred), order))
        size = max(abs(value) ** (1 / order), abs(variance.value) ** 0.5) + mean.error
        error = steps.accuracy * len(amounts) * gross + order * mean.error * size ** (order - 1)
        return Estimate(value, error) + variance * variance * (-3 * (order == 4))

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        assert not self.origin
        self.steps(3)
        (means, first), (joint, third) = self._means, self._bounded(3, size)
        ordered = (joint / means / means[:size, None] / means[:size, None, None] - 1).astype(float)
        least, middle, last = np.sort(np.indices((len(means), size, size), np.int16), axis=0)
        return ordered[least, middle, last], 3 * first + third + TOLERANCE


class ValueByRegime(RandomValue):
    """The value at time 1 of amounts due from then on, which the regime at that time settles.

    If ``discounted``, it is that value times v(1). ``normal`` has the mean and the deviation of
    the force by regime, if it is normal.
    """

    def __init__(
        self,
        systems: Systems,
        method: str,
        amounts: Array,
        discounted: bool,
        normal: tuple[Array, Array] | None,
    ) -> None:
        self.systems, self.method, self.discounted = systems, method, discounted
        self.normal = normal
        steps = systems(range(2))
        self.chances = (steps.start @ steps.matrix(0, 1)).astype(float)
        self.values, self.gross = np.zeros((2, len(steps.start)), Wide)
        for time in range(len(amounts), 0, -1):
            later = steps.matrix(1, time + 1) if time < len(amounts) else np.eye(len(self.values))
            self.values = amounts[time - 1] + later @ self.values
            self.gross = abs(amounts[time - 1]) + later @ self.gross
        self.accuracy = steps.accuracy * (len(amounts) + 1)

    def _moment(self, order: int, centre: float) -> Estimate:
        """About the centre. A shift in the regimes' values changes it only to first order."""
        try:
            steps = self.systems(range(order + 1))
        except NotComputable as obstacle:
            self.failure = str(obstacle)
            return Estimate(math.inf, math.inf)
        value = size = Wide(0)
        for k in range(order + 1):
            weights = math.comb(order, k) * steps.start @ steps.matrix(k * self.discounted, 1)
            value += weights @ self.values**k * Wide(-centre) ** (order - k)
            size += weights @ self.gross**k * abs(centre) ** (order - k)
        return Estimate(float(value), float(order * self.accuracy * size + TOLERANCE * abs(value)))

    @cached_property
    def mean(self) -> Estimate:
        return self._moment(1, 0)

    @cached_property
    def variance(self) -> Estimate:
        return self._moment(2, self.mean.value) + Estimate(0.0, self.mean.error**2)

    def cumulant(self, order: int) -> Estimate:
        central, variance = self._moment(order, self.mean.value), self.variance
        size = max(abs(central.value) ** (1 / order), abs(variance.value) ** 0.5)
        central += Estimate(0.0, order * self.mean.error * size ** (order - 1))
        return central + variance * variance * (-3 * (order == 4))

    def quantile(self, probability: float) -> Figure:
        from ..distributions.mixture import LognormalMixture, over_outcomes

        values = self.values.astype(float)
        if not self.discounted:
            law = over_outcomes(self.chances, values, float(self.gross.max()))
        elif self.normal:
            mean, sigma = self.normal
            parts = np.column_stack([self.chances, 0 * mean, values * np.exp(-mean), sigma])
            cumulants = {1: self.mean.value, 2: self.variance.value}
            law = LognormalMixture.of(
                parts, self.accuracy, lambda k: cumulants[k] if k < 3 else self.cumulant(k).value
            )
        else:
            raise NotComputable("under this model only its moments are known")
        return law._figures(probability)[0].widened(self.accuracy * float(self.gross.max()))

    def given(self, probability: float) -> Figure:
        raise NotComputable("under this model it is not a function of one normal shock")


def values_by_regime(
    systems: Systems, method: str, amounts: Array, normal: tuple[Array, Array] | None = None
) -> tuple[RandomValue, RandomValue]:
    """Next year's value, and that value discounted to now."""
    first, second = (ValueByRegime(systems, method, amounts, k, normal) for k in (False, True))
    return first, second
