"""The absolute-value ARCH model over an ARIMA mean, valued exactly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ..errors import NotComputable
from ..inputs.columns import Indices
from . import moments
from .arch_quadrature import TARGET, Grid, least_log_excess, refined
from .arima import ArimaEquation, ArimaModel, running_sum
from .discount import Array, DiscountLaw, Estimate, InterestModel, LongRun, RandomValue
from .figures import Figure
from .lognormal import LognormalLaw
from .paths import ArchPaths

if TYPE_CHECKING:
    from .shock_function import ShockFunction

METHOD = "exact, by quadrature over the ARCH shocks"
EXPLODES = "the value explodes beyond the quadrature's grid, or beyond floating point"
# The horizons up to which a joint moment of each order is computed; the cost is that power.
MAX_HORIZON = {3: 160, 4: 50}
_FAR = 400


@dataclass(frozen=True)
class ArchModel(InterestModel):
    equation: ArimaEquation
    delta0: float
    delta1: float

    @property
    def last_shock(self) -> float:
        return self.equation.past_shocks[-1]

    @property
    def first_deviation(self) -> float:
        return math.sqrt(self.delta0 + self.delta1 * abs(self.last_shock))

    @property
    def linear(self) -> ArimaModel:
        return ArimaModel(self.equation, math.sqrt(self.delta0))

    def discount(self, horizon: int) -> DiscountLaw:
        return ArchLaw(self, horizon) if self.delta1 else self.linear.discount(horizon)

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        if not self.delta1:
            return self.linear.next_year(amounts)
        shared = _NextYear(self, amounts)
        return ArchValue(shared, discounted=False), ArchValue(shared, discounted=True)

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        if not self.delta1:
            return self.linear.spreads_given(amounts, scores)
        shared, horizon = _SharedPasses(self.first_deviation * scores), len(amounts) - 1
        laws = (ArchLaw(self.after([shock]), horizon, shared) for shock in shared.shocks.tolist())
        return [moments.deviation(law.covariance_of(amounts, amounts), law) for law in laws]

    def after(self, shocks: Sequence[float]) -> ArchModel:
        return replace(self, equation=self.equation.after(shocks))

    def paths(self, amounts: Array) -> ArchPaths:
        horizon = len(amounts) - 1
        mean = running_sum(self.equation.forecasts(horizon))
        setting = (self.delta0, self.delta1, self.first_deviation)
        return ArchPaths.of(mean, self.equation.exposure(horizon), amounts, *setting)

    def warning(self) -> str:
        return self.linear.warning()

    def long_run(self) -> LongRun:
        """A shock's deviation grows only as the root of the last, so the shocks are ergodic."""
        linear = self.linear.long_run()
        if linear.drift is None or not self.delta1:
            return linear
        return replace(linear, growth=lambda k: linear.growth(k) + self._excess_growth(k))

    def _excess_growth(self, order: int) -> float:
        chain, setting = order * self.equation.loadings(_FAR)[None], (self.delta0, self.delta1)
        if not least_log_excess(*setting, chain, 1.0)[0, -1] < 1e50:
            return math.inf
        *_, value, error = refined(
            *setting, 0.0, float(np.abs(chain).max()), lambda grid: grid.excess(chain, 0.0)
        )
        rates = np.diff(np.log(value[0]))
        steady = np.isfinite(error[0, -1]) and abs(rates[-1] - rates[_FAR // 2]) < 1e-7
        return float(rates[-1]) if steady else math.nan


class _SharedPasses:
    """Laws that differ only in their last shock need the same passes over the same grids."""

    def __init__(self, shocks: Array) -> None:
        self.shocks, self.largest = shocks, float(np.abs(shocks).max())
        self.found: dict[tuple[Grid, int], Array] = {}

    def excess(self, grid: Grid, chains: Array, last: float) -> Array:
        if (grid, len(chains)) not in self.found:
            self.found[grid, len(chains)] = grid.excess(chains, self.shocks)
        return np.asarray(self.found[grid, len(chains)][self.shocks.tolist().index(last)])


class ArchLaw(DiscountLaw):
    """Each joint moment is the linear model's, times an excess that the quadrature finds."""

    method = METHOD
    failure = EXPLODES

    def __init__(self, model: ArchModel, horizon: int, shared: _SharedPasses | None = None) -> None:
        self.model, self.horizon, self.shared = model, horizon, shared
        self.linear: LognormalLaw = model.linear.discount(horizon)
        self.loadings = model.equation.loadings(horizon)
        self._tensors: dict[int, tuple[Array, float]] = {}

    def _chains(self, gaps: Indices) -> Array:
        """The loadings, from the last shock, of monomials whose other times are these gaps
        earlier."""
        lags = np.arange(self.horizon) - gaps[:, :, None]
        return np.asarray(
            self.loadings + np.where(lags < 0, 0, self.loadings[np.maximum(lags, 0)]).sum(axis=1)
        )

    def _excess(self, gaps: Indices) -> tuple[Grid, Array, Array]:
        """[row, t]: for the monomial that ends at time t."""
        model, chains = self.model, self._chains(gaps)
        setting = (model.delta0, model.delta1)
        least = least_log_excess(*setting, chains, model.last_shock)
        excess = self.shared.excess if self.shared else Grid.excess
        _, grid, value, error = refined(
            *setting,
            self.shared.largest if self.shared else model.last_shock,
            float(np.abs(chains).max()),
            lambda g: excess(g, chains, model.last_shock),
            least < 50,
        )
        reached = np.isfinite(error) & (np.log(value) >= least - 10 * TARGET)
        return grid, np.where(reached, value, np.inf), error

    @cached_property
    def _single(self) -> tuple[Array, Array]:
        _, (value,), (error,) = self._excess(np.zeros((1, 0), int))
        return value, error

    @cached_property
    def mean(self) -> Array:
        return self.linear.mean * self._single[0]

    @cached_property
    def mean_error(self) -> Array:
        return self.linear.mean_error + self._single[1]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        times = np.arange(self.horizon + 1)
        _, value, error = self._excess(times[:, None])
        place = (np.abs(times[:, None] - times), np.maximum(times[:, None], times))
        single, single_error = self._single
        ratio = value[place] / single / single[:, None]
        ratio[0] = ratio[:, 0] = 1
        return ratio, error[place] + single_error + single_error[:, None]

    @cached_property
    def dependence(self) -> Array:
        return (self._pairs[0] - 1) * (1 + self.linear.dependence) + self.linear.dependence

    @cached_property
    def dependence_error(self) -> Array:
        ratio, error = self._pairs
        return error * (1 + self.dependence) + self.linear.dependence_error * ratio

    def _relative_moments(self, order: int) -> tuple[Array, float]:
        """The mean of a product of that many discount factors, over the product of their means."""
        if self.horizon > MAX_HORIZON[order]:
            raise NotComputable(f"under ARCH it is computed up to {MAX_HORIZON[order]} periods")
        if order not in self._tensors:
            size = self.horizon + 1
            # The steepest monomials, and a spread of others, choose the grid and give the error.
            probes = itertools.combinations_with_replacement(
                (0, 1, size // 4, size // 2), order - 1
            )
            grid, probed, error = self._excess(np.array(list(probes)))
            gaps = np.array(list(itertools.combinations_with_replacement(range(size), order - 1)))
            table = np.ones((size,) * order)
            for start in range(0, len(gaps), 4_096):
                part = gaps[start : start + 4_096]
                table[tuple(part.T)] = grid.excess(self._chains(part), self.model.last_shock)
            axes = np.indices((size,) * order, np.int16, sparse=True)
            *earlier, latest = np.sort(np.broadcast_arrays(*axes), axis=0)
            ratio = table[(*(latest - time for time in reversed(earlier)), latest)]
            for axis in axes:
                ratio /= self._single[0][axis]
            for first, second in itertools.combinations(axes, 2):
                ratio *= 1 + self.linear.dependence[first, second]
            bound = (
                float(error.max() + order * self._single[1].max())
                if np.isfinite(probed).all()
                else np.inf
            )
            self._tensors[order] = ratio, 4 * bound
        return self._tensors[order]

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        ratio, error = self._relative_moments(3)
        return ratio[:, :size, :size] - 1, error

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        weights = np.where(amounts == 0, 0, amounts * self.mean)
        weights[0] = 0
        raw = {2: float(weights @ self.dependence @ weights)}
        error = 0.0
        for k in range(3, order + 1):
            ratio, relative = self._relative_moments(k)
            net, gross = ratio - 1, ratio
            for _ in range(k):
                net, gross = net @ weights, gross @ abs(weights)
            raw[k], error = float(net), relative * float(gross) * 2**k
        mean = float(weights.sum())
        # Each raw moment has had the same power of the mean taken off.
        central = sum(math.comb(order, k) * raw[k] * (-mean) ** (order - k) for k in raw)
        return Estimate(central - 3 * raw[2] ** 2 * (order == 4), error)


class _NextYear:
    """The bonds at time 1, as functions of the first shock, on a coarse and a fine grid."""

    def __init__(self, model: ArchModel, amounts: Array) -> None:
        self.model, self.due = model, np.flatnonzero(amounts)
        self.loadings = model.equation.loadings(len(amounts))
        calm = model.after([0.0]).linear.discount(len(amounts) - 1)
        self.calm = (amounts * calm.mean)[self.due]
        self.first_force = float(model.equation.forecasts(1)[0])
        far, chain = 9 * model.first_deviation, self.loadings[None, :-1]
        setting = (model.delta0, model.delta1)
        *self.grids, value, error = refined(
            *setting, far, float(np.abs(chain).max()), lambda g: g.excess(chain, far)
        )
        reached = np.log(value) >= least_log_excess(*setting, chain, far) - 10 * TARGET
        self.relative = float(
            np.max(np.where(reached, error + calm.mean_error, np.inf)[0, self.due], initial=0)
        )
        self.on_nodes = np.array(
            [np.ones(len(self.grids[1].rule[0])), *(w[0] for w in self.grids[1].backwards(chain))]
        ).T

    def terms(self, shocks: Array, discounted: bool) -> Array:
        excess = self.grids[1].rows(shocks) @ self.on_nodes[:, self.due]
        excess[:, self.due == 0] = 1
        exponent = -shocks[:, None] * (self.loadings[self.due] - (not discounted))
        return np.asarray(self.calm * excess * np.exp(exponent - self.first_force * discounted))


class ArchValue(RandomValue):
    method = METHOD
    failure = EXPLODES

    def __init__(self, shared: _NextYear, discounted: bool) -> None:
        self.shared, self.discounted = shared, discounted
        self.deviation = shared.model.first_deviation

    def _value(self, standard: Array, _: object = None) -> Array:
        return np.asarray(self.shared.terms(self.deviation * standard, self.discounted).sum(axis=1))

    def _error(self, reach: float) -> float:
        ends = self.shared.terms(self.deviation * np.array([-reach, 0, reach]), self.discounted)
        return self.shared.relative * float(np.abs(ends).sum(axis=1).max())

    @cached_property
    def _central(self) -> list[Estimate]:
        """The mean and three central moments. The rule is split at 0, where the value has a
        kink."""
        found = []
        for grid in self.shared.grids:
            (weights,) = grid.rows(np.array([self.shared.model.last_shock]))
            kept = grid.rule[0] < 14 * self.deviation
            sizes = grid.rule[0][kept] / self.deviation
            values, weights = (
                self._value(np.concatenate([sizes, -sizes])),
                np.tile(weights[kept], 2) / 2,
            )
            mean = weights @ values
            found.append(np.array([mean, *(weights @ (values - mean) ** k for k in (2, 3, 4))]))
        own, spread = self._error(3), math.sqrt(abs(found[1][1]))
        gaps = np.abs(found[1] - found[0])
        return [
            Estimate(float(found[1][k]), float(gaps[k] + 4**k * own * spread**k)) for k in range(4)
        ]

    @property
    def mean(self) -> Estimate:
        return self._central[0]

    @property
    def variance(self) -> Estimate:
        return self._central[1]

    def cumulant(self, order: int) -> Estimate:
        return self._central[order - 1] + self.variance * self.variance * (-3 * (order == 4))

    @cached_property
    def _distribution(self) -> ShockFunction:
        from .shock_function import ShockFunction

        if not math.isfinite(self.shared.relative):
            raise NotComputable(EXPLODES)
        return ShockFunction(self._value, 1, self._error)

    def quantile(self, probability: float) -> Figure:
        return self._distribution.quantile(probability)

    def given(self, probability: float) -> Figure:
        shock = NormalDist().inv_cdf(probability)
        value = float(self._value(np.array([shock]))[0])
        return moments.figure(Estimate(value, self._error(shock)), self)
