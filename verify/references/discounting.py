"""The reference side of an interest model: the questions that ``value --verify`` puts to it."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...models.declaration import Interest, located
from ...models.scenarios import Scenarios
from .bounded import Array, Bounded, Real
from .laplace import PresentValue
from .loss_laws import BATCHES, Law

NO_REFERENCE = "there is no independent reference for it"
_MOST_PRODUCTS = 1_000_000


def beyond_reach(what: str) -> NotComputable:
    return NotComputable(f"the reference's limit on {what} is exceeded")


def normal_points(rng: np.random.Generator, size: int, count: int) -> Array:
    """[size, count]: one scrambled Sobol point set as normals; ``count`` is a power of 2."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    leading = min(size, 32)
    points = qmc.Sobol(leading, rng=rng).random(count).T + 2.0**-31
    return np.concatenate([ndtri(points), rng.standard_normal((size - leading, count))])


def reversed_to(time: int, horizon: int) -> list[int]:
    return [*range(time, -1, -1), *range(time + 1, horizon + 1)]


def shares_of(times: Array, horizon: int) -> Array:
    """By [time, period], how much of the period has passed by then."""
    return np.asarray(np.clip(times[:, None] - np.arange(horizon), 0, 1))


class Reserve(NamedTuple):
    """Next year's reserve: its mean or central moment by order, and its distribution."""

    moment: Callable[[int], Bounded]
    law: Callable[[], Law]


class Discounting(ABC):
    """The law of v(0), ..., v(horizon), from the model's definition.

    A model gives ``products`` and ``draw``, from which moments and simulated figures follow. The
    other questions have a default answer: a figure that needs more is simulated, or not checked.
    """

    # Whether the yearly forces are independent and identically distributed.
    is_iid = False
    # Whether it has only a sample of paths, so that a study's moments are means over paths too.
    is_sampled = False
    # By the order of a perpetuity's moment, the most years that can be summed in good time.
    most_years: ClassVar[dict[int, int]] = {2: MAX_PERIODS, 3: 800, 4: 300}

    def __init__(self, horizon: int) -> None:
        self.horizon = horizon
        self._listed: dict[int, tuple[Array, Bounded]] = {}
        self._norms: dict[int, Array] = {}

    @abstractmethod
    def products(self, times: Array) -> Bounded:
        """For each row of ascending times, the mean of the product of their discount factors."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Discount factors by [time, path]."""

    @cached_property
    def scenarios(self) -> tuple[Array, Array] | None:
        """If the paths can be listed: their weights, and their factors by [time, path]."""
        return None

    def valued_at(self, time: int) -> Discounting:
        """The law of v(t) / v(time), with the times up to that one in reverse."""
        places = reversed_to(time, self.horizon)
        if listed := self.scenarios:
            return Enumerated(listed[0], listed[1][places] / listed[1][time])

        def draw(rng: np.random.Generator, count: int) -> Array:
            factors = self.draw(rng, count)
            return np.asarray(factors[places] / factors[time])

        return Sampled(self.horizon, draw)

    def on_grid(self, times: Array) -> Discounting:
        """The law at these times, of which the first is 0 and none is past the horizon.

        By default the force is constant within a period.
        """
        before, shares = np.floor(times).astype(int), (times % 1)[:, None]

        def within(factors: Array) -> Array:
            after = factors[np.ceil(times).astype(int)]
            return np.asarray(factors[before] * (after / factors[before]) ** shares)

        if listed := self.scenarios:
            return Enumerated(listed[0], within(listed[1]))
        return Sampled(len(times) - 1, lambda rng, count: within(self.draw(rng, count)))

    def after(self, shocks: Sequence[float]) -> Discounting:
        """The model as many years on as there are shocks, given those shocks."""
        raise NotComputable("the model has no shocks")

    def shock_deviation(self) -> float:
        """The standard deviation of the first shock, if that one normal shock drives the year."""
        raise NotComputable(NO_REFERENCE)

    def mean_forces(self) -> Array:
        """The expected force of interest in each year."""
        raise NotComputable(NO_REFERENCE)

    def law(self, flows: Array, chances: Array) -> Law:
        """The distribution of the present value of one row of flows, drawn with these chances."""
        raise NotComputable(NO_REFERENCE)

    def comonotonic_bound(self, flows: Array, side: str, conditioning: str) -> Law | None:
        """The "lower" or "upper" bound in convex order on the present value, if there is one."""
        return None

    def laplace_transform(self, payments: Sequence[float]) -> PresentValue | None:
        """That of the value of payments from time 1, if it is known. It needs no horizon."""
        return None

    def continuous_perpetuity(self, amount: float, growth: float) -> Law:
        """The distribution of the value of a continuous payment that grows at that force."""
        raise NotComputable(NO_REFERENCE)

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        """The value at time 1 of the flows from then on; ``discounted``, that value times v(1)."""
        raise NotComputable(NO_REFERENCE)

    @cached_property
    def means(self) -> Bounded:
        return self.powers(1)

    def powers(self, order: int) -> Bounded:
        """E[v(t)^order], by time."""
        return self.products(np.repeat(np.arange(self.horizon + 1)[:, None], order, axis=1))

    def norm(self, flows: Array, order: int) -> Real:
        """Minkowski's upper bound on E[|present value|^order]^(1 / order)."""
        if order not in self._norms:
            self._norms[order] = self.powers(order).value ** (1 / Real(order))
        due = np.flatnonzero(flows)
        return Real(np.abs(flows[due]) @ self._norms[order][due])

    def _all_products(self, order: int) -> tuple[Array, Bounded]:
        if math.comb(self.horizon + order, order) > _MOST_PRODUCTS * (4 if order == 2 else 1):
            raise beyond_reach(f"periods for a moment of order {order}")
        if order == 2 and order not in self._listed:
            times = np.column_stack(np.triu_indices(self.horizon + 1))
            self._listed[order] = times, self.products(times)
        if order not in self._listed:
            rows = itertools.combinations_with_replacement(range(self.horizon + 1), order)
            times = np.fromiter(itertools.chain.from_iterable(rows), np.intp).reshape(-1, order)
            self._listed[order] = times, self.products(times)
        return self._listed[order]

    def joint(self, order: int) -> Bounded:
        """E[v(r) v(s) ...], with an axis for each time."""
        times, found = self._all_products(order)
        value, error = (np.zeros((self.horizon + 1,) * order, kind) for kind in (Real, float))
        for axes in itertools.permutations(times.T):
            value[axes], error[axes] = found.value, found.error
        return Bounded(value, error)

    def value(self, flows: Array) -> Bounded:
        """The expected present value of amounts by time."""
        due = np.flatnonzero(flows)
        return Bounded(flows[due] @ self.means.value[due], abs(flows[due]) @ self.means.error[due])

    def power_means(self, flows: Array, order: int) -> Bounded:
        """For each row of flows, the mean of that power of its present value."""
        times, found = self._all_products(order)
        if len(times) * len(flows) > 30 * _MOST_PRODUCTS:
            raise beyond_reach(f"periods for a moment of order {order}")
        orderings = np.full(len(times), math.factorial(order))
        for k in range(1, order):
            orderings //= np.sum(times[:, : k + 1] == times[:, k, None], axis=1)
        values, errors = np.zeros((2, len(flows)), Real)
        for row, amounts in enumerate(flows):
            weights = amounts.astype(Real)[times].prod(axis=1) * orderings
            due = np.flatnonzero(weights)
            values[row] = np.sum(weights[due] * found.value[due])
            errors[row] = abs(weights[due]) @ found.error[due]
        return Bounded(values, errors)

    def central(self, flows: Array, order: int, chances: Array | None = None) -> Bounded:
        """The mean, or a central moment, of the value of one row drawn with these chances."""
        rows = np.atleast_2d(flows).astype(Real)
        chances = np.ones(1) if chances is None else chances
        mean = self.value(chances @ rows)
        if order == 1:
            return mean
        rows[:, 0] -= mean.value
        found = self.power_means(rows, order)
        value, error = chances @ found.value, chances @ found.error
        size = self.central(flows, 2, chances).root().value if order > 2 else 0
        size = max(size, abs(value) ** (1 / Real(order))) + mean.error
        return Bounded(value, error + order * mean.error * size ** (order - 1))

    def central_within(
        self, flows: Array, blur: Array, order: int, chances: Array | None = None
    ) -> Bounded:
        """As ``central``, for flows that may each be in error by up to ``blur``."""
        found, shift = self.central(flows, order, chances), self.norm(blur, order)
        size = abs(found.value) ** (1 / Real(order))
        if order > 1:
            size = max(size, self.central(flows, 2, chances).root().value)
        return found.widened(2 * order * shift * (size + shift) ** (order - 1))


class Sampled(Discounting):
    """A model of which the reference can only draw paths."""

    is_sampled = True

    def __init__(self, horizon: int, draw: Callable[[np.random.Generator, int], Array]) -> None:
        super().__init__(horizon)
        self._draw = draw

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self._draw(rng, count)

    @cached_property
    def _sample(self) -> Array:
        rng, count = np.random.default_rng(3), 2_048 if self.horizon < 150 else 256
        return np.hstack([self.draw(rng, count) for _ in range(BATCHES)])

    def products(self, times: Array) -> Bounded:
        if len(times) > self.horizon + 1:
            raise NotComputable("the reference has only paths of this model")
        values = self._sample[times].prod(axis=1)
        # The error also covers that of a sample of the same size in the valuation.
        error = 8 * values.std(axis=1) / values.shape[1] ** 0.5 + 1e-13 * values.mean(axis=1)
        return Bounded(values.mean(axis=1).astype(Real), error)


class Enumerated(Discounting):
    """Weighted sums over listed paths, whose factors are by [time, path]."""

    def __init__(self, weights: Array, factors: Array) -> None:
        super().__init__(len(factors) - 1)
        self.weights, self.factors = weights[weights > 0] / weights.sum(), factors[:, weights > 0]
        self.accuracy = 1e-15 * (5 + self.horizon)

    @cached_property
    def scenarios(self) -> tuple[Array, Array]:
        return self.weights, self.factors

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.factors[:, rng.choice(len(self.weights), count, p=self.weights)]

    def products(self, times: Array) -> Bounded:
        if len(times) * len(self.weights) > 300 * _MOST_PRODUCTS:
            raise beyond_reach("scenarios times periods")
        parts = np.array_split(times, 1 + len(times) * len(self.weights) // _MOST_PRODUCTS)
        found = np.concatenate([self.factors[part].prod(axis=1) @ self.weights for part in parts])
        return Bounded(found.astype(Real), times.shape[1] * self.accuracy * found)

    def power_means(self, flows: Array, order: int) -> Bounded:
        values, gross = (side.astype(float) @ self.factors for side in (flows, abs(flows)))
        highest = (abs(values) + self.accuracy * gross) ** order
        error = highest - abs(values) ** order + self.accuracy * highest
        return Bounded(values.astype(Real) ** order @ self.weights, error @ self.weights)


class _Steps(Enumerated):
    """Scenarios with several steps in a year, whose factors at every step are ``fine``."""

    def __init__(self, fine: Enumerated, frequency: int) -> None:
        super().__init__(fine.weights, fine.factors[::frequency])
        self.fine, self.frequency, self.accuracy = fine, frequency, fine.accuracy

    def on_grid(self, times: Array) -> Discounting:
        found = self.fine.on_grid(np.minimum(times * self.frequency, self.fine.horizon))
        assert isinstance(found, Enumerated)
        found.accuracy = self.accuracy
        return found


def scenarios(table: Scenarios, horizon: int) -> Enumerated:
    rows, steps = table.rows.values, table.frequency
    # A scenario may end within the last year. The valuation refuses any flow after its end.
    given = np.nan_to_num(rows[:, : horizon * steps].T)
    given = np.pad(given, ((0, -len(given) % steps), (0, 0)))
    growth = np.exp(given / steps) if table.forces else (1 + given) ** (1 / steps)
    factors = 1 / np.cumprod(np.vstack([np.ones(len(rows)), growth]), axis=0)
    found = Enumerated(np.array(table.weights or [1.0] * len(rows)), factors)
    return _Steps(found, steps) if steps > 1 else found


def discounting(table: Interest, horizon: int) -> Discounting:
    """The reference that the model's declaration names."""
    found: Discounting = located(table.numeric_reference)(table, horizon)
    return found
