"""Periods that are independent given a Markov regime: a forward pass for each product."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from functools import cache, partial

import mpmath as mp
import numpy as np

from ...errors import NotComputable
from ...models.regimes import Regimes
from .bounded import EPSILON, Array, Bounded, Real, as_written
from .discounting import (
    NO_REFERENCE,
    Discounting,
    Reserve,
    beyond_reach,
    normal_points,
    reversed_to,
    shares_of,
)
from .loss_laws import ExponentialSums, Law, Listed
from .shocks import normal_exponential_mean

_MOST_STEPS, _MOST_MEANS = 60_000_000, 100_000


def settled(transition: Array) -> Array:
    """The stationary law, on which the powers of a chain that may also stay put settle."""
    found = np.eye(len(transition), dtype=Real) + transition
    for _ in range(1_100):
        found /= found.sum(axis=1)[:, None]
        found = found @ found
    return np.asarray(found[0] / found[0].sum())


def by_clocks(rng: np.random.Generator, chances: Array) -> Array:
    """For each row of chances, the outcome whose exponential clock rings first."""
    return np.asarray((chances / rng.exponential(size=chances.shape)).argmax(axis=1))


class ByRegime(Discounting):
    """``start`` has the chances of the regimes at time 0. Values are at the first of ``times``."""

    def __init__(self, start: Array, transition: Array, horizon: int) -> None:
        super().__init__(horizon)
        self.start, self.transition = start, transition
        self.times: Array = np.arange(horizon + 1.0)

    @abstractmethod
    def yearly(self, power: float, period: int) -> Bounded:
        """By regime, the mean of that power of the period's discount factor."""

    def products(self, times: Array) -> Bounded:
        last = math.ceil(max(self.times[0], self.times[times].max()))
        if len(times) * last > _MOST_STEPS:
            raise beyond_reach("periods under regimes")
        weights, relative = np.tile(self.start, (len(times), 1)), 100 * EPSILON
        for period, shares in enumerate(shares_of(self.times, last).T, 1):
            powers, own = np.unique((shares - shares[0])[times].sum(axis=1), return_inverse=True)
            if len(powers) * last > _MOST_MEANS:
                raise beyond_reach("different times within periods")
            means = [self.yearly(power, period) for power in powers.tolist()]
            weights = weights @ self.transition * np.array([x.value for x in means], Real)[own]
            relative += 20 * EPSILON + max(np.max(x.error / abs(x.value)) for x in means)
        found = weights.sum(axis=1)
        return Bounded(found, (relative + 1e-16 * last * (self.times % 1).any()) * abs(found))

    def _seen_at(self, times: Array, sampled: Discounting) -> Discounting:
        found = copy.copy(self)
        ByRegime.__init__(found, self.start, self.transition, len(times) - 1)
        vars(found).update(times=times, draw=sampled.draw, scenarios=sampled.scenarios)
        vars(found).pop("means", None)
        return found

    def on_grid(self, times: Array) -> Discounting:
        return self._seen_at(times, super().on_grid(times))

    def valued_at(self, time: int) -> Discounting:
        return self._seen_at(self.times[reversed_to(time, self.horizon)], super().valued_at(time))

    def _chances(self) -> Array:
        """By [period, regime]."""
        chances = [self.start]
        for _ in range(self.horizon):
            chances.append(chances[-1] @ self.transition)
        return np.array(chances)[1:]

    def discounted_law(self, values: Array, chances: Array) -> Law:
        """That of v(1) times the value of the first period's regime."""
        raise NotComputable(NO_REFERENCE)

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        """Each bond is priced from each regime at time 1."""
        prices, relative = [np.eye(len(self.start), dtype=Real)], 1e-14
        for period in range(2, np.flatnonzero(abs(flows) + blur).max(initial=0) + 2):
            mean = self.yearly(1, period)
            prices.append(prices[-1] @ self.transition * mean.value)
            relative += np.max(mean.error / mean.value)
        bonds, chances = np.array(prices).sum(axis=2), self._chances()[0]
        values = flows[: len(bonds)] @ bonds
        slack = float(np.max((blur + relative * abs(flows))[: len(bonds)] @ bonds))

        def moment(order: int) -> Bounded:
            centre, value, error = moment(1).value if order > 1 else 0, Real(0), Real(0)
            for k, ways in enumerate(np.polynomial.polynomial.polypow([1, 1], order)):
                mean = self.yearly(k * discounted, 1)
                weights = ways * chances * values**k * (-centre) ** (order - k)
                value += weights @ mean.value
                error += abs(weights) @ (mean.error + 100 * EPSILON * mean.value)
            size = abs(value) ** (1 / Real(order)) + (moment(2).root().value if order > 2 else 0)
            return Bounded(value, error + 4 * order * slack * (size + slack) ** (order - 1))

        def law() -> Law:
            if discounted:
                return self.discounted_law(values, chances)
            return Listed(values.astype(float), chances.astype(float), slack)

        return Reserve(moment, law)


class RegimeDiscounting(ByRegime):
    """A normal force in each regime, whose means are found by quadrature."""

    def __init__(self, table: Regimes, horizon: int) -> None:
        rows = np.array([list(map(as_written, row)) for row in table.transition])
        transition, first = rows / rows.sum(axis=1)[:, None], table.initial_regime
        start = np.eye(len(rows), dtype=Real)[first - 1] if first else settled(transition)
        super().__init__(start, transition, horizon)
        self.table, self._means = table, cache(partial(_normal_means, table))

    def yearly(self, power: float, period: int) -> Bounded:
        return Bounded(self._means(power))

    def discounted_law(self, values: Array, chances: Array) -> Law:
        medians = np.diag(values * np.exp(-np.array(self.table.mean)))
        return ExponentialSums(medians, np.array(self.table.sigma), chances.astype(float))

    def mean_forces(self) -> Array:
        return np.asarray(self._chances() @ self.table.mean)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        forces = normal_points(rng, self.horizon, count)
        regimes = by_clocks(rng, np.tile(self.start.astype(float), (count, 1)))
        for row in forces:
            regimes = by_clocks(rng, self.transition.astype(float)[regimes])
            row[:] = np.take(self.table.mean, regimes) + np.take(self.table.sigma, regimes) * row
        return np.asarray(1 / np.cumprod(np.vstack([np.ones(count), np.exp(forces)]), axis=0))


def _normal_means(table: Regimes, power: float) -> Array:
    """E[exp(-power y)], by regime. Powers within a period are many, and get the trapezoid rule."""
    if power % 1:
        reach = 12 + math.ceil(abs(power) * max(table.sigma))
        scores = np.arange(-2 * reach, 2 * reach + 1, dtype=Real) / 2
        mean, sigma = (np.array([*map(as_written, x)]) for x in (table.mean, table.sigma))
        weights = np.exp(-(scores**2) / 2)
        return np.asarray(
            weights @ np.exp(-power * (mean + np.outer(scores, sigma))) / weights.sum()
        )
    with mp.workdps(30):
        laws = zip(*(map(mp.mpf, map(repr, x)) for x in (table.mean, table.sigma)), strict=True)
        means = (mp.exp(-power * m) * normal_exponential_mean(abs(power) * s) for m, s in laws)
        return np.array([Real(str(mean)) for mean in means])
