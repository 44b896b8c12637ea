"""The discount factors of an affine diffusion at any times, from its differential equations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from ...models.cir import Cir
from ...models.hull_white import HullWhite
from .bounded import Array, Bounded, Real
from .continuous_perpetuity import ContinuousPerpetuityLaw
from .curve import reference_curve
from .discounting import Discounting, Reserve, beyond_reach, reversed_to
from .lognormals import Lognormals
from .loss_laws import BATCHES, Law, OneShock, Simulated
from .riccati_equations import ACCURACY, Dynamics

# Products times the spans through which each is taken back.
_MOST_WORK = 2e7


def _lognormals(mean: Array, covariance: Array) -> tuple[Any, ...]:
    variance = np.diag(covariance).clip(0).astype(Real)
    blur = ACCURACY * (np.maximum.accumulate(abs(mean)) + variance) + 1e-17
    return mean.astype(Real), variance, lambda: covariance.astype(Real), blur


def _from_logs(logs: Array) -> Bounded:
    found = np.exp(logs.astype(Real))
    return Bounded(found, found * (ACCURACY * abs(logs) + 1e-15))


def _bonds(model: Dynamics, grid: Array, count: int) -> Array:
    """By [entry of B and then A, bond]: the log price at time 1 of 1 at so many times from then."""
    times = np.append(grid[1:], grid[-1] + 1)[:count]
    order, found = np.argsort(-times), np.zeros((len(model.start) + 1, len(times)))
    for k, (later, earlier) in enumerate(itertools.pairwise([*times[order], 1.0]), 1):
        found[0, order[k - 1]] = -1
        found[:, order[:k]] = model.backward(found[:, order[:k]], later, earlier)
    found[0], found[-1] = 0, found[-1] - model.certain(times).astype(float)
    return found


def _reserve(
    prices: Discounting, flows: Array, blur: Array, law: Callable[[Array], Law]
) -> Reserve:
    flows, blur = np.append(0, flows), np.append(0, blur)
    return Reserve(cache(partial(prices.central_within, flows, blur)), cache(partial(law, flows)))


def _after(model: Dynamics, shocks: Sequence[float]) -> Dynamics:
    for shock in shocks:
        state = model.forward(np.arange(2.0))[0][1]
        random = np.flatnonzero(np.diag(model.covariance(state + 1, model.elapsed))[1:]) + 1
        place = random[0] if len(random) else 1
        if shock and len(state) > 1:
            state[place] += shock / model.slopes[0][place, 0] if model.roots else shock
        model = replace(model, start=np.append(0, state[1:]), elapsed=model.elapsed + 1)
    return model


class NormalDiffusion(Lognormals):
    """By the equations of the state's mean and covariance."""

    def __init__(self, model: Dynamics, times: Array) -> None:
        self.model, self.times = model, times
        ascending, places = np.unique(times, return_inverse=True)
        means, covariance, _ = model.forward(ascending)
        mean = means[places, 0] + model.certain(times)
        super().__init__(*_lognormals(mean, covariance[np.ix_(places, places)]))
        if len(model.start) == 1 and not model.varies:
            probes = np.geomspace(0.1, 1_200, 9)
            self.is_iid = bool(np.ptp(model.certain(probes) / probes) < 1e-15)

    def continuous_perpetuity(self, amount: float, growth: float) -> Law:
        if not self.is_iid:
            return super().continuous_perpetuity(amount, growth)
        drift, spread = self.model.levels(0)
        net = float(drift[0] + self.model.certain(np.ones(1))[0]) - growth
        return ContinuousPerpetuityLaw(amount, net, math.sqrt(spread[0, 0]))

    def on_grid(self, times: Array) -> NormalDiffusion:
        return NormalDiffusion(self.model, times)

    def mean_forces(self) -> Array:
        return np.diff(self.mean)

    def after(self, shocks: Sequence[float]) -> NormalDiffusion:
        return NormalDiffusion(_after(self.model, shocks), self.times)

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        """A bond's log price at time 1 is linear in the state, which is normal."""
        model = self.model
        bonds, (means, _, spread) = (
            _bonds(model, self.times, len(flows)),
            model.forward(np.arange(2.0)),
        )
        bonds[0] = -discounted
        logs = means[1] @ bonds[:-1] + bonds[-1] + (not discounted) * model.certain(np.ones(1))
        covariance = np.pad(bonds[:-1].T @ spread @ bonds[:-1], (1, 0))
        prices = Lognormals(*_lognormals(np.append(0, -logs), covariance))
        return _reserve(prices, flows, blur, lambda own: prices.law(own[None], np.ones(1)))


class _Root:
    """A square-root entry of the state. Its variance is a diffusion that stops at 0."""

    def __init__(self, model: Dynamics, entry: int) -> None:
        (drifts, spreads), (drift, spread) = model.slopes, model.levels(0)
        self.entry, self.weight, self.speed = entry, drifts[entry, 0], -drifts[entry, entry]
        self.scale, self.floor = spreads[entry, entry, entry], spread[entry, entry]
        self.inflow = drift[entry]

    def law(self, start: Any, span: float) -> tuple[float, Any, Callable[[Any], Any]]:
        """A noncentral chi-squared's freedom and shift, and the entry at the end given that."""
        unit = self.scale**2 * span * special.exprel(-self.speed * span) / 4
        freedom = 4 * (self.scale * self.inflow + self.speed * self.floor) / self.scale**2
        shift = np.maximum(self.scale * start + self.floor, 0) * math.exp(-self.speed * span) / unit
        return max(freedom, 1e-30), shift, lambda x: (unit * x - self.floor) / self.scale

    def step(self, rng: np.random.Generator, start: Array, span: float) -> tuple[Array, Array]:
        """The end, and the integral by the trapezoid rule with its end correction."""
        freedom, shift, entry = self.law(start, span)
        end = entry(rng.noncentral_chisquare(freedom, shift))
        return end, span * (start + end) / 2 + span**2 * self.speed * (end - start) / 12


class RootDiffusion(Discounting):
    """By Riccati's equations. The values are at the first of the times."""

    most_years: ClassVar = {2: 250, 3: 70, 4: 40}

    def __init__(self, model: Dynamics, times: Array) -> None:
        super().__init__(len(times) - 1)
        self.model, self.times = model, times
        self.ascending, self.ranks = np.unique(times, return_inverse=True)

    def on_grid(self, times: Array) -> RootDiffusion:
        return RootDiffusion(self.model, times)

    def valued_at(self, time: int) -> RootDiffusion:
        return self.on_grid(self.times[reversed_to(time, self.horizon)])

    def after(self, shocks: Sequence[float]) -> RootDiffusion:
        return RootDiffusion(_after(self.model, shocks), self.times)

    def mean_forces(self) -> Array:
        return np.diff(self.model.forward(self.times)[0][:, 0] + self.model.certain(self.times))

    def _logs(self, exponents: Array) -> Array:
        return np.asarray(self.model.start @ exponents[:-1] + exponents[-1])

    def products(self, times: Array) -> Bounded:
        """Back from the last time. Products share their equations until their times differ."""
        model, ranks, order = self.model, np.sort(self.ranks[times], axis=1), times.shape[1]
        # Quick reversion takes more steps in each span.
        steps = self.horizon + abs(model.slopes[0][1:, 1:]).max() * self.ascending[-1]
        if len(times) * steps / (order + 1) > _MOST_WORK:
            raise beyond_reach(f"times for a moment of order {order} of a square-root diffusion")
        exponents, case = np.zeros((len(model.start) + 1, 1)), np.zeros(len(times), int)
        for rank in range(max(ranks.max(), self.ranks[0]), 0, -1):
            keys = case * (order + 1) + np.sum(ranks == rank, axis=1)
            used = np.bincount(keys) > 0
            before, count = np.divmod(np.flatnonzero(used), order + 1)
            exponents, case = exponents[:, before], (np.cumsum(used) - 1)[keys]
            exponents[0] += order * (rank == self.ranks[0]) - count
            exponents = model.backward(exponents, *self.ascending[[rank, rank - 1]])
        certain = model.certain(self.times)
        logs = self._logs(exponents)[case].astype(Real) - (certain - certain[0])[times].sum(axis=1)
        return _from_logs(logs)

    def powers(self, order: int) -> Bounded:
        """With constant coefficients only the term matters, so one pass serves every time."""
        if self.model.varies or self.times[0]:
            return super().powers(order)
        found = [-order * np.eye(len(self.model.start) + 1, 1)]
        for gap in np.diff(self.ascending):
            found.append(self.model.backward(found[-1], gap, 0))
        logs = self._logs(np.hstack(found))[self.ranks] - order * self.model.certain(self.times)
        return _from_logs(logs)

    @cached_property
    def _normal(self) -> NormalDiffusion:
        """The model with its square-root entries held at 0."""
        model, kept = self.model, ~np.isin(range(len(self.model.start)), self.model.roots)
        held = replace(
            model,
            start=model.start * kept,
            drift=lambda x, t: model.drift(x * kept, t) * kept,
            covariance=lambda x, t: model.covariance(x * kept, t) * np.outer(kept, kept),
        )
        return NormalDiffusion(held, self.ascending)

    def _run(self, rng: np.random.Generator, count: int, root: _Root, times: Array) -> Any:
        """What the entry adds to the accumulated force by [time, path], and its last value."""
        value, found = np.full(count, self.model.start[root.entry]), np.zeros((len(times), count))
        longest = min(0.15 / (abs(root.speed) + 1e-9), 1)
        # Where the entry lingers near 0, its ends say little of the area between them.
        if root.law(0.0, 1.0)[0] < 4:
            longest = min(longest, 0.05 / abs(root.scale * root.weight) ** 0.5)
        if times[-1] / longest * count > 3e7:
            raise beyond_reach("the steps of a simulation")
        for k, gap in enumerate(np.diff(times), 1):
            # The rule lacks the variance within a step, so steps are short beside the time so far.
            for _ in range(steps := math.ceil(gap / min(longest, times[k] / 32))):
                value, area = root.step(rng, value, gap / steps)
                found[k] += root.weight * area
        return np.cumsum(found, axis=0), value

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        found = self._normal.draw(rng, count) if self._normal.variance.any() else None
        found = np.exp(-self._normal.mean.astype(float))[:, None] if found is None else found
        for entry in self.model.roots:
            found = found * np.exp(
                -self._run(rng, count, _Root(self.model, entry), self.ascending)[0]
            )
        return np.asarray(found[self.ranks] / found[self.ranks[0]])

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        model, bonds = self.model, _bonds(self.model, self.times, len(flows))
        bonds[0] = -discounted
        bonds[-1] += (not discounted) * model.certain(np.ones(1)).astype(float)
        prices = _Prices(self, np.pad(bonds, ((0, 0), (1, 0))))
        return _reserve(prices, flows, blur, prices.law_of)


class _Prices(Discounting):
    """exp(B.state + A) at time 1, for each column of ``bonds``."""

    def __init__(self, whole: RootDiffusion, bonds: Array) -> None:
        super().__init__(bonds.shape[1] - 1)
        self.whole, self.bonds, model = whole, bonds, whole.model
        self.roots = [_Root(model, entry) for entry in model.roots]

    def products(self, times: Array) -> Bounded:
        exponents = self.bonds[:, times].sum(axis=2)
        logs = self.whole._logs(self.whole.model.backward(exponents, 1.0, 0.0)).astype(Real)
        return _from_logs(logs)

    @cached_property
    def _normal(self) -> tuple[Array, Array]:
        means, _, spread = self.whole._normal.model.forward(np.arange(2.0))
        return means[1], spread

    def _at(self, states: Array) -> Array:
        return np.asarray(np.exp(self.bonds[:-1].T @ states + self.bonds[-1][:, None]))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        states = rng.multivariate_normal(*self._normal, count, check_valid="ignore").T
        for root in self.roots:
            area, states[root.entry] = self.whole._run(rng, count, root, np.arange(2.0))
            states[0] += area[1]
        return self._at(states)

    def law_of(self, flows: Array) -> Law:
        flows, (mean, spread) = flows.astype(float), self._normal
        root = self.roots[0]
        freedom, shift, entry = root.law(self.whole.model.start[root.entry], 1.0)
        # SciPy has the quantiles of the chi-squared law for moderate parameters.
        is_moderate = freedom > 1e-3 and freedom + shift < 1e6
        if self.bonds[0].any() or self.roots[1:] or spread.any() or not is_moderate:
            rng = np.random.default_rng(2)
            values = np.concatenate([flows @ self.draw(rng, 8_192) for _ in range(BATCHES)])
            return Simulated(values, 1e-10 * abs(flows).sum())

        def value(scores: Array) -> Array:
            states, tails = np.outer(mean, np.ones(len(scores))), special.ndtr(-abs(scores))
            law = stats.ncx2(freedom, shift)
            states[root.entry] = entry(np.where(scores < 0, law.ppf(tails), law.isf(tails)))
            return np.asarray(flows @ self._at(states))

        return OneShock(value, 1e-10)


def of_dynamics(model: Dynamics, times: Array) -> Discounting:
    return (RootDiffusion if model.roots else NormalDiffusion)(model, times)


def short_rate(table: Any, variance: Callable[[float], float]) -> Dynamics:
    """dr = speed (mean - r) dt + sigma sqrt(variance(r)) dW."""
    return Dynamics(
        np.array([0.0, table.initial_rate]),
        lambda x, _: np.array([x[1], table.speed * (Real(table.mean) - x[1])]),
        lambda x, _: np.diag([0, table.sigma**2 * variance(x[1])]),
    )


def cir(table: Cir, horizon: int) -> Discounting:
    is_stuck = not (table.initial_rate or table.mean * table.speed)
    return of_dynamics(short_rate(table, lambda r: r * (not is_stuck)), np.arange(horizon + 1.0))


def hull_white(table: HullWhite, horizon: int) -> Discounting:
    """The rate less today's forward rate is x, whose drift has x's own variance w. That this
    reprices the curve is a result here, and is not imposed."""
    speed, variance = table.speed, table.sigma**2
    model = Dynamics(
        np.zeros(3),
        lambda x, _: np.array([x[1], x[2] - speed * x[1], Real(variance) - 2 * speed * x[2]]),
        lambda x, _: np.diag([0, variance, 0]),
        reference_curve(table.curve).accumulated_force,
    )
    return NormalDiffusion(model, np.arange(horizon + 1.0))
