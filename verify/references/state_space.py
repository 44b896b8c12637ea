"""The Gaussian interest models as one linear state equation, stepped a year at a time.

No psi weight, autocovariance or closed-form response is used. An ARIMA equation is its own
transition matrix, and that of the Ornstein-Uhlenbeck rate comes from integrating the differential
equations of its mean and covariance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...models.arima import Arima, Linear
from ...models.constant import Constant
from ...models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ...models.wiener import Wiener
from .bounded import EPSILON, Array, Real, as_written
from .continuous_perpetuity import ContinuousPerpetuityLaw
from .diffusion_discounting import NormalDiffusion, short_rate
from .discounting import Reserve, shares_of
from .lognormals import Lognormals
from .loss_laws import Law
from .riccati_equations import Dynamics

# The first two entries of every state: the accumulated force, and the constant 1.
FORCE, ONE = 0, 1


@dataclass(frozen=True)
class StateSpace:
    """Next state = ``step`` @ state + a normal vector with covariance ``noise``.

    A unit shock moves the state by ``impulse``. ``sigma`` is None if there is more than one
    source of noise, or if the start is not known.
    """

    step: Array
    noise: Array
    impulse: Array
    mean: Array
    covariance: Array
    sigma: Any = None

    def after(self, shocks: Sequence[float]) -> StateSpace:
        state = self.mean
        for shock in shocks:
            state = self.step @ state + self.impulse * shock
            state[FORCE] = 0
        return replace(self, mean=state, covariance=0 * self.covariance)

    def readings(self, horizon: int) -> Array:
        """[lag, entry]: how the force accumulated that much later depends on the state."""
        rows = [np.eye(len(self.mean), dtype=self.step.dtype)[FORCE]]
        for _ in range(horizon):
            rows.append(rows[-1] @ self.step)
        return np.array(rows)

    def links(self, horizon: int) -> Array:
        """[time, entry]: the covariance of the state with the force accumulated by then."""
        covariance, rows = self.covariance, []
        for _ in range(horizon + 1):
            rows.append(covariance[FORCE])
            covariance = self.step @ covariance @ self.step.T + self.noise
        return np.array(rows)


def _stationary(step: Array, noise: Array) -> Array:
    """The stationary covariance of the state, as that after 2^80 years from a known start."""
    step, covariance = step.copy(), noise.copy()
    for matrix in (step, covariance):
        matrix[:2], matrix[:, :2] = 0, 0
    for _ in range(80):
        covariance, step = covariance + step @ covariance @ step.T, step @ step
    return covariance


def arima_states(table: Linear, sigma: Any) -> StateSpace:
    """An ARIMA equation as a state equation.

    After its first two entries the state has the force and its lower differences, the past d-th
    differences less their mean, and the past shocks.
    """
    ar, theta = ([as_written(x) for x in side] for side in (table.ar, table.minus_sign_ma))
    mean, first_ar = as_written(table.mean), 2 + table.d
    first_ma = first_ar + len(ar)
    size = first_ma + len(theta)

    def advanced(state: Array, shock: int) -> Array:
        excess = shock + state[first_ar:first_ma] @ ar - state[first_ma:] @ theta
        new, level = state.copy(), excess + mean * state[ONE]
        for place in reversed(range(2, first_ar)):
            level = new[place] = state[place] + level
        new[FORCE] += level
        new[first_ar:first_ma] = [excess, *state[first_ar:first_ma]][: len(ar)]
        new[first_ma:] = [shock, *state[first_ma:]][: len(theta)]
        return new

    step = np.array([advanced(unit, 0) for unit in np.eye(size, dtype=Real)]).T
    impulse, start = advanced(np.zeros(size, Real), 1), np.eye(size, dtype=Real)[ONE]
    noise = sigma**2 * np.outer(impulse, impulse)
    if not table.has_past and size > 2:
        return StateSpace(step, noise, impulse, start, _stationary(step, noise))
    history = np.array([as_written(rate) for rate in table.past_rates], Real)
    for place in range(2, first_ar):
        start[place], history = history[-1], np.diff(history)
    start[first_ar:first_ma] = history[::-1][: len(ar)] - mean
    start[first_ma:] = [as_written(shock) for shock in table.past_shocks[::-1][: len(theta)]]
    return StateSpace(step, noise, impulse, start, 0 * noise, sigma)


def _ornstein_uhlenbeck(table: OrnsteinUhlenbeck) -> StateSpace:
    """With d(state) = A state dt + dW: m' = A m and P' = A P + P A' + Q. A Taylor step over a
    short time is composed with itself until it spans a year."""
    speed, level, sigma = map(as_written, (table.speed, table.mean, table.sigma))
    drift = np.array([[0, 0, 1], [0, 0, 0], [0, speed * level, -speed]], Real)
    halvings = max(int(np.ceil(np.log2(2 * table.speed + 1))), 1)
    time, unit = Real(2) ** -halvings, np.eye(3, dtype=Real)
    step: Array = unit
    term: Array = unit
    noise = spread = time * sigma**2 * np.outer(unit[2], unit[2])
    for k in range(1, 30):
        term = drift @ term * time / k
        spread = (drift @ spread + spread @ drift.T) * time / (k + 1)
        step, noise = step + term, noise + spread
    for _ in range(halvings):
        noise, step = noise + step @ noise @ step.T, step @ step
    start = np.array([0, 1, as_written(table.initial_rate)], Real)
    return StateSpace(step, noise, unit[2], start, 0 * noise)


class GaussianDiscounting(Lognormals):
    """The discount factors of a state equation with normal noise."""

    def __init__(self, model: StateSpace, horizon: int, within: Dynamics | None = None) -> None:
        """``within`` is the diffusion, if the force is not constant within a period."""
        self.within = within
        self.model, self.readings, links = model, model.readings(horizon), model.links(horizon)
        mean, variance = self.readings @ model.mean, links[:, FORCE]

        def covariance() -> Array:
            times = np.arange(horizon + 1)
            by_lag = links @ self.readings.T
            return np.asarray(by_lag[np.minimum.outer(times, times), abs(times - times[:, None])])

        # A second run in plain floats shows how much the recursion magnifies rounding.
        matrices = ("step", "noise", "mean", "covariance")
        plain = replace(model, **{name: getattr(model, name).astype(float) for name in matrices})
        gap = abs(plain.readings(horizon) @ plain.mean - mean)
        gap += abs(plain.links(horizon)[:, FORCE] - variance)
        size = 1 + abs(self.readings) @ abs(model.mean) + variance
        blur = EPSILON * (10 + np.arange(horizon + 1)) * size + np.maximum.accumulate(gap) / 100
        super().__init__(mean, variance, covariance, blur)
        # Such a state holds only the accumulated force and the constant.
        self.is_iid = len(model.mean) == 2

    def on_grid(self, times: Array) -> Lognormals:
        return NormalDiffusion(self.within, times) if self.within else _Between(self, times)

    def mean_forces(self) -> Array:
        return np.diff(self.mean)

    def shock_deviation(self) -> float:
        return super().shock_deviation() if self.model.sigma is None else float(self.model.sigma)

    def continuous_perpetuity(self, amount: float, growth: float) -> Law:
        if not self.is_iid:
            return super().continuous_perpetuity(amount, growth)
        drift = float(self.model.step[FORCE, ONE]) - growth
        return ContinuousPerpetuityLaw(amount, drift, self.shock_deviation())

    def after(self, shocks: Sequence[float]) -> GaussianDiscounting:
        model = self.model.after(shocks)
        start = np.delete(model.mean, ONE).astype(float)
        return GaussianDiscounting(
            model, self.horizon, self.within and replace(self.within, start=start)
        )

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        prices, flows, blur = self._prices(discounted), np.append(0, flows), np.append(0, blur)
        law = cache(partial(prices.law, flows[None], np.ones(1)))
        return Reserve(cache(partial(prices.central_within, flows, blur)), law)

    def _prices(self, discounted: bool) -> Lognormals:
        """The prices at time 1 of bonds due then and later, from place 1 on; ``discounted``, those
        prices times v(1). They are lognormal in the state at time 1."""
        model = self.model
        state = model.step @ model.mean
        spread = model.step @ model.covariance @ model.step.T + model.noise
        readings = self.readings - (not discounted) * self.readings[0]
        to_come = model.after([]).links(self.horizon)[:, FORCE]
        covariance = np.pad(readings @ spread @ readings.T, (1, 0))
        mean = np.pad(readings @ state - to_come / 2, (1, 0))
        blur = 4 * np.concatenate([self.blur, self.blur[-1:]])
        return Lognormals(mean, np.diag(covariance), lambda: covariance, blur)


class _Between(Lognormals):
    """With the force constant within a period. For next year's values the second time is 1."""

    def __init__(self, yearly: GaussianDiscounting, times: Array) -> None:
        found = Lognormals.on_grid(yearly, times)
        super().__init__(found.mean, found.variance, lambda: found.covariance, found.blur)
        self.yearly, self.times = yearly, times

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        """The force after time 1 is its part that the state then settles, and a part to come."""
        model, later = self.yearly.model, self.times[1:] - 1
        fresh = GaussianDiscounting(model.after([]), self.yearly.horizon)
        steps = np.diff(self.yearly.readings, axis=0)
        readings = shares_of(later, len(steps)) @ steps + discounted * self.yearly.readings[0]
        spread = model.step @ model.covariance @ model.step.T + model.noise
        covariance = np.pad(readings @ spread @ readings.T, (1, 0))
        to_come = Lognormals.on_grid(fresh, later).variance
        mean = np.pad(readings @ model.step @ model.mean - to_come / 2, (1, 0))
        prices = Lognormals(mean, np.diag(covariance), lambda: covariance, 4 * self.blur)
        flows, blur = np.append(0, flows), np.append(0, blur)
        law = cache(partial(prices.law, flows[None], np.ones(1)))
        return Reserve(cache(partial(prices.central_within, flows, blur)), law)


def arima(table: Arima, horizon: int) -> GaussianDiscounting:
    return GaussianDiscounting(arima_states(table, as_written(table.sigma)), horizon)


def ornstein_uhlenbeck(table: OrnsteinUhlenbeck, horizon: int) -> GaussianDiscounting:
    return GaussianDiscounting(_ornstein_uhlenbeck(table), horizon, short_rate(table, lambda r: 1))


def iid(force: Any, sigma: Any, horizon: int) -> GaussianDiscounting:
    """Independent normal forces with this mean and standard deviation."""
    states = arima_states(Linear(mean=0), sigma)
    states.step[FORCE, ONE] = force
    return GaussianDiscounting(states, horizon)


def wiener(table: Wiener, horizon: int) -> GaussianDiscounting:
    found = iid(as_written(table.mean), as_written(table.sigma), horizon)
    drift, spread = np.array([table.mean]), np.array([[table.sigma**2]])
    found.within = Dynamics(np.zeros(1), lambda *_: drift, lambda *_: spread)
    return found


def constant(table: Constant, horizon: int) -> GaussianDiscounting:
    force = as_written(table.force or 0) + np.log1p(as_written(table.rate or 0))
    return iid(force, Real(0), horizon)
