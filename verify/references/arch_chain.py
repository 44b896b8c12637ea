"""ARCH discount factors by integrating out the shocks from the last to the first."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from ...models.arch import Arch
from .bounded import Array, Bounded, Real, as_written
from .discounting import Discounting, Reserve, beyond_reach, normal_points, reversed_to, shares_of
from .loss_laws import OneShock
from .state_space import GaussianDiscounting, StateSpace, arima_states

# Chains times periods times the square of the nodes.
_MOST_WORK = 1.5e10
# Two trapezoid rules, as nodes per unit and standard deviations spanned; their gap is the error.
_RULES = ((13, 15), (10, 12))


class _Rule:
    """The double-exponential trapezoid rule over the size of a shock."""

    def __init__(self, table: Arch, last: float, density: int, span: int) -> None:
        self.table, least = table, table.delta0**0.5
        reach = span**2 * table.delta1 + span * (table.delta0 + table.delta1 * abs(last)) ** 0.5
        if reach > 1e20 * least:
            raise beyond_reach("delta1 beside delta0")
        steps = np.arange(-3.6, np.log(reach / least) + 0.2, 1 / density)
        self.sizes = least * np.exp(steps - np.exp(-steps))
        self.weights = self.sizes * (1 + np.exp(-steps)) / density

    def chances(self, before: Array) -> Array:
        """The chance of each size of shock given the shock before, by [size, shock before]."""
        variance = self.table.delta0 + self.table.delta1 * np.abs(before)
        density = np.exp(-(self.sizes[:, None] ** 2) / (2 * variance)) / np.sqrt(variance)
        found = self.weights[:, None] * density * np.sqrt(2 / np.pi)
        # Subnormal numbers would slow every product.
        return np.where(found < 1e-200, 0, found)

    def backwards(self, loadings: Array) -> Iterator[Array]:
        """For each lag, [chain, size]: given the size of the shock that far back, the mean of
        exp(-loading * shock) over it and all later ones, divided by that mean at delta1 = 0."""
        chances, later = self.chances(self.sizes), np.ones((len(loadings), len(self.sizes)))
        for loading in loadings.T[:, :, None]:
            later *= np.cosh(np.minimum(abs(loading) * self.sizes, 300))
            later *= np.exp(-(loading**2) * self.table.delta0 / 2)
            yield np.minimum(later, 1e200)
            later = np.minimum(later, 1e200) @ chances


class ArchDiscounting(Discounting):
    """ARCH shocks in the state equation ``model``; ``last`` is the shock at time 0."""

    most_years: ClassVar = {2: 400, 3: 90, 4: 40}

    def __init__(self, table: Arch, model: StateSpace, last: float, horizon: int) -> None:
        super().__init__(horizon)
        self.table, self.model, self.last = table, model, last
        self.readings = model.readings(horizon)
        self.forecast = self.readings @ model.mean
        # What a shock adds to the force accumulated that many periods on, its own included.
        self.response = np.append(0, (self.readings @ model.impulse)[:-1]).astype(float)
        self.deviation = (table.delta0 + table.delta1 * abs(last)) ** 0.5

    def after(self, shocks: Sequence[float]) -> ArchDiscounting:
        return ArchDiscounting(self.table, self.model.after(shocks), shocks[-1], self.horizon)

    def shock_deviation(self) -> float:
        return float(self.deviation)

    def mean_forces(self) -> Array:
        return np.diff(self.forecast)

    def _log_mean_without_arch(self, loadings: Array) -> Array:
        """The logarithm of the mean at delta1 = 0, by the number of shocks."""
        squares = np.pad(loadings.astype(Real) ** 2, ((0, 0), (1, 0)))
        return np.asarray(np.cumsum(squares, axis=1) * self.table.delta0 / 2)

    def products(self, times: Array) -> Bounded:
        """Products whose times have the same gaps share one pass."""
        ends = times[:, -1]
        gaps, chain = np.unique(ends[:, None] - times, axis=0, return_inverse=True)
        rules = [_Rule(self.table, self.last, *setting) for setting in _RULES]
        if len(gaps) * self.horizon * len(rules[0].sizes) ** 2 > _MOST_WORK:
            raise beyond_reach(f"ARCH periods for a moment of order {times.shape[1]}")
        lags = np.arange(1, self.horizon + 1) - gaps[:, :, None]
        loadings, chain = self.response[np.maximum(lags, 0)].sum(axis=1), chain.ravel()
        found = []
        for rule in rules:
            first = rule.chances(np.array([self.last]))[:, 0]
            passes = [later @ first for later in rule.backwards(loadings)]
            found.append(np.array([np.ones(len(gaps)), *passes])[ends, chain])
        scale = np.exp(
            self._log_mean_without_arch(loadings)[chain, ends] - self.forecast[times].sum(axis=1)
        )
        error = 3 * abs(found[0] - found[1]) + 3e-15 * (3 + ends) * found[0]
        return Bounded(scale * found[0], scale * np.where(error < 1e-5 * found[0], error, np.inf))

    def on_grid(self, times: Array) -> Discounting:
        return _Between(self, times, super().on_grid(times))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        shocks, last = normal_points(rng, self.horizon, count), self.last
        for shock in shocks:
            shock *= np.sqrt(self.table.delta0 + self.table.delta1 * np.abs(last))
            last = shock
        lags = np.arange(self.horizon + 1)[:, None] - np.arange(self.horizon)
        moves = self.response[np.maximum(lags, 0)] @ shocks
        return np.asarray(np.exp(-self.forecast.astype(float)[:, None] - moves))

    @cached_property
    def _to_come(self) -> tuple[_Rule, Array]:
        rule = _Rule(self.table, 9 * self.deviation, *_RULES[0])
        return rule, np.array([later[0] for later in rule.backwards(self.response[None, 1:])])

    def _prices(self, scores: Array, discounted: bool) -> Array:
        """[term, score]: bonds at time 1, given the standardised first shock."""
        (rule, passes), shocks = self._to_come, self.deviation * scores
        states = (self.model.step @ self.model.mean)[:, None] + np.outer(self.model.impulse, shocks)
        forces = (self.readings - (not discounted) * self.readings[0]) @ states
        excess = np.vstack([np.ones(len(shocks)), passes @ rule.chances(shocks)])
        exponent = (self._log_mean_without_arch(self.response[None, 1:]).T - forces).astype(float)
        return np.asarray(excess * np.exp(exponent))

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        due, amounts = np.flatnonzero(flows), flows.astype(float)

        def value(amounts: Array, discounted: bool, scores: Array) -> Array:
            return np.asarray(amounts[due] @ self._prices(scores, discounted)[due])

        # The mean of the discounted prices is known by another pass, which measures their error.
        longer = ArchDiscounting(self.table, self.model, self.last, self.horizon + 1)
        whole = longer.value(np.append(0, abs(flows)))
        control = OneShock(partial(value, abs(amounts), True), 0).central(1)
        error = 10 * (whole.error + abs(whole.value - control.value) + self.norm(blur, 1))
        reserve = OneShock(partial(value, amounts, discounted), 0)
        reserve.accuracy = float(error / (reserve.scale or 1))
        return Reserve(reserve.central, lambda: reserve)


class _Between(Discounting):
    """At the times, over the factor at the first. Each product takes a pass of its own."""

    def __init__(self, yearly: ArchDiscounting, times: Array, sampled: Discounting) -> None:
        super().__init__(len(times) - 1)
        self.yearly, self.times, self.sampled = yearly, times, sampled
        shares, periods = shares_of(times, yearly.horizon), np.arange(yearly.horizon)
        lags = periods[:, None] - periods[::-1]
        effects = np.where(lags < 0, 0, np.diff(yearly.response)[np.maximum(lags, 0)])
        self.loadings = (shares - shares[0]) @ effects
        self.forecast = (shares - shares[0]) @ yearly.mean_forces()

    def valued_at(self, time: int) -> Discounting:
        times = self.times[reversed_to(time, self.horizon)]
        return _Between(self.yearly, times, self.sampled.valued_at(time))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.sampled.draw(rng, count)

    def products(self, times: Array) -> Bounded:
        model = self.yearly
        rules = [_Rule(model.table, model.last, *setting) for setting in _RULES]
        if len(times) * model.horizon * len(rules[0].sizes) ** 2 > _MOST_WORK:
            raise beyond_reach(f"ARCH periods for a moment of order {times.shape[1]}")
        loadings = self.loadings[times].sum(axis=1)
        fine, rough = (
            deque(rule.backwards(loadings), 1)[0] @ rule.chances(np.array([model.last]))[:, 0]
            for rule in rules
        )
        logs = model._log_mean_without_arch(loadings)[:, -1] - self.forecast[times].sum(axis=1)
        error = 3 * abs(fine - rough) + 3e-15 * (3 + model.horizon) * fine
        return Bounded(
            np.exp(logs) * fine, np.exp(logs) * np.where(error < 1e-5 * fine, error, np.inf)
        )


def arch(table: Arch, horizon: int) -> Discounting:
    states = arima_states(table, np.sqrt(as_written(table.delta0)))
    if not table.delta1:
        return GaussianDiscounting(states, horizon)
    return ArchDiscounting(table, states, table.past_shocks[-1], horizon)
