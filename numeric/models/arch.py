"""The absolute-value ARCH model over an ARIMA mean, valued exactly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.columns import Indices
from ...models.arch import Arch
from ..core import moments
from ..core.discount import Array, DiscountLaw, Estimate, InterestModel, LongRun, RandomValue
from ..core.figures import Figure
from ..core.lognormal import TOLERANCE, LognormalLaw
from ..simulation.paths import ArchPaths
from .arch_quadrature import TARGET, Grid, least_log_excess, refined, rounding
from .arima import ArimaEquation, ArimaModel, running_sum

if TYPE_CHECKING:
    from ..distributions.shock_function import ShockFunction

METHOD = "exact, by quadrature over the ARCH shocks"
EXPLODES = "the value explodes beyond the quadrature's grid, or beyond floating point"
# The horizons up to which a joint moment of each order is computed; the cost is that power.
MAX_HORIZON = {3: 160, 4: 50}
_FAR = 400
_NARROW = 1e-8


@dataclass(frozen=True)
class ArchModel(InterestModel):
    equation: ArimaEquation
    delta0: float
    delta1: float

    @staticmethod
    def of(table: Arch) -> ArchModel:
        return ArchModel(ArimaEquation.of(table), table.delta0, table.delta1)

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
        *_, value, error = refined(*setting, 0.0, chain, lambda grid: grid.excess(chain, 0.0))
        rates = np.diff(np.log1p(value[0]))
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


@dataclass(frozen=True)
class _Joint:
    """Joint moments less 1, their relative error, and the same moments on a coarser grid."""

    values: Array
    error: float
    coarse: Callable[[], Array]


class ArchLaw(DiscountLaw):
    """Each joint moment is the linear model's, times an excess that the quadrature finds."""

    method = METHOD
    failure = EXPLODES

    def __init__(self, model: ArchModel, horizon: int, shared: _SharedPasses | None = None) -> None:
        self.model, self.horizon, self.shared = model, horizon, shared
        self.linear: LognormalLaw = model.linear.discount(horizon)
        self.loadings = model.equation.loadings(horizon)
        self._tensors: dict[int, _Joint] = {}

    def _chains(self, gaps: Indices) -> Array:
        """The loadings, from the last shock, of monomials whose other times are these gaps
        earlier."""
        lags = np.arange(self.horizon) - gaps[:, :, None]
        return np.asarray(
            self.loadings + np.where(lags < 0, 0, self.loadings[np.maximum(lags, 0)]).sum(axis=1)
        )

    def _excess(self, gaps: Indices) -> tuple[tuple[Grid, Grid], Array, Array]:
        """[row, t]: the logarithm of 1 plus the excess, for the monomial that ends at time t."""
        model, chains = self.model, self._chains(gaps)
        setting = (model.delta0, model.delta1)
        least = least_log_excess(*setting, chains, model.last_shock)
        excess = self.shared.excess if self.shared else Grid.excess
        coarse, fine, value, error = refined(
            *setting,
            self.shared.largest if self.shared else model.last_shock,
            chains,
            lambda g: excess(g, chains, model.last_shock),
            least < 50,
        )
        reached = np.isfinite(error) & (np.log1p(value) >= least - 10 * TARGET)
        return (coarse, fine), np.where(reached, np.log1p(value), np.inf), error

    @cached_property
    def _single(self) -> tuple[Array, Array]:
        _, (value,), (error,) = self._excess(np.zeros((1, 0), int))
        return value, error

    @cached_property
    def mean(self) -> Array:
        return self.linear.mean * np.exp(self._single[0])

    @cached_property
    def mean_error(self) -> Array:
        return self.linear.mean_error + self._single[1]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        times = np.arange(self.horizon + 1)
        _, value, error = self._excess(times[:, None])
        place = (np.abs(times[:, None] - times), np.maximum(times[:, None], times))
        single, single_error = self._single
        logs = value[place] - single - single[:, None]
        errors = error[place] + single_error + single_error[:, None]
        logs[0] = logs[:, 0] = errors[0] = errors[:, 0] = 0
        return logs, errors

    @cached_property
    def dependence(self) -> Array:
        return np.expm1(self._pairs[0]) * (1 + self.linear.dependence) + self.linear.dependence

    @cached_property
    def dependence_error(self) -> Array:
        logs, error = self._pairs
        return error * (1 + self.dependence) + self.linear.dependence_error * np.exp(logs)

    def _joint_on(self, grid: Grid, order: int) -> Array:
        """The mean of a product of that many discount factors, over the product of their means,
        less 1. Since v(0) = 1, it holds the lower orders too."""
        size = self.horizon + 1
        gaps = np.array(list(itertools.combinations_with_replacement(range(size), order - 1)))
        table = np.zeros((size,) * order)
        for start in range(0, len(gaps), 4_096):
            part = gaps[start : start + 4_096]
            table[tuple(part.T)] = np.log1p(grid.excess(self._chains(part), self.model.last_shock))
        axes = np.indices((size,) * order, np.int16, sparse=True)
        *earlier, latest = np.sort(np.broadcast_arrays(*axes), axis=0)
        logs = table[(*(latest - time for time in reversed(earlier)), latest)]
        single = logs[(0,) * (order - 1)].copy()
        for axis in axes:
            logs -= single[axis]
        for first, second in itertools.combinations(axes, 2):
            logs += self.linear.force_covariance[first, second]
        return np.asarray(np.expm1(logs, out=logs))

    def _joint(self, order: int) -> _Joint:
        if self.horizon > MAX_HORIZON[order]:
            raise NotComputable(f"under ARCH it is computed up to {MAX_HORIZON[order]} periods")
        if order not in self._tensors:
            # The steepest monomials, and a spread of others, choose the grid and give the error.
            size = self.horizon + 1
            probes = itertools.combinations_with_replacement(
                (0, 1, size // 4, size // 2), order - 1
            )
            (coarse, fine), probed, error = self._excess(np.array(list(probes)))
            bound = error.max() + order * self._single[1].max()
            self._tensors[order] = _Joint(
                self._joint_on(fine, order),
                4 * float(bound) if np.isfinite(probed).all() else math.inf,
                cache(partial(self._joint_on, coarse, order)),
            )
        return self._tensors[order]

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        joint = self._joint(3)
        linear = 3 * TOLERANCE * float(self.linear.variance_scale.max())
        return joint.values[:, :size, :size], joint.error + linear

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        """Each joint moment's own error gives a bound. Most of those errors cancel, so where that
        bound is wide, the distance from the cumulant on the coarser grid takes its place."""
        joint, weights = self._joint(order), np.where(amounts == 0, 0, amounts * self.mean)
        # With the mean paid back at time 0, moments about 0 are central.
        weights[0] = -weights[1:].sum()

        def summed(tensor: Array, weights: Array = weights) -> float:
            return float(reduce(np.matmul, [weights] * tensor.ndim, tensor))

        def of(tensor: Array) -> float:
            return summed(tensor) - (3 * summed(tensor[0, 0]) ** 2 if order == 4 else 0)

        value, sizes = of(joint.values), np.asarray(abs(weights), np.float64)
        deviation = math.sqrt(abs(summed(joint.values[(0,) * (order - 2)])))
        unsigned = summed(abs(joint.values), sizes)
        gross = unsigned + float(sizes.sum()) ** order
        error = joint.error * gross
        if math.isfinite(error) and error > _NARROW * (deviation**order + abs(value)):
            error = 2 * abs(value - of(joint.coarse()))
        # The rounding of an entry is in proportion to its logarithm, and to the lower moments'.
        error += float(rounding(self.horizon, np.array(1.0))) * order * unsigned
        # An error in a mean moves that time's term, which has this size about its own mean.
        spreads = np.sqrt(abs(np.diag(self.dependence)))
        moved = float(np.sum(sizes * self.mean_error * spreads, where=sizes > 0))
        typical = (abs(value) + 3 * deviation**order) / (deviation or 1)
        return Estimate(value, error + 2 * order * moved * typical)


class _NextYear:
    """The bonds at time 1, as functions of the first shock, on a coarse and a fine grid."""

    def __init__(self, model: ArchModel, amounts: Array) -> None:
        self.model, self.due = model, np.flatnonzero(amounts)
        self.loadings = model.equation.loadings(len(amounts))
        calm = model.after([0.0]).linear.discount(len(amounts) - 1)
        self.calm = (amounts * calm.mean)[self.due]
        self.calm_error = float(calm.mean_error[self.due].max(initial=0))
        self.first_force = float(model.equation.forecasts(1)[0])
        far, chain = 9 * model.first_deviation, self.loadings[None, :-1]
        setting = (model.delta0, model.delta1)
        *self.grids, value, error = refined(*setting, far, chain, lambda g: g.excess(chain, far))
        reached = np.log1p(value) >= least_log_excess(*setting, chain, far) - 10 * TARGET
        self.relative = float(np.max(np.where(reached, error, np.inf)[0, self.due], initial=0))
        self.on_nodes = np.array(
            [np.zeros(len(self.grids[1].rule[0])), *(w[0] for w in self.grids[1].backwards(chain))]
        ).T

    def exponents(self, shocks: Array, discounted: bool) -> Array:
        """[shock, bond]: the logarithm of its value over that with no shock and delta1 = 0."""
        excess = self.grids[1].rows(shocks) @ self.on_nodes[:, self.due]
        moved = shocks[:, None] * (self.loadings[self.due] - (not discounted))
        return np.asarray(np.log1p(excess) - moved)


class ArchValue(RandomValue):
    method = METHOD
    failure = EXPLODES

    def __init__(self, shared: _NextYear, discounted: bool) -> None:
        self.shared, self.discounted = shared, discounted
        self.deviation = shared.model.first_deviation
        self.calm = shared.calm * np.exp(-shared.first_force * discounted)

    def _exponents(self, standard: Array) -> Array:
        return self.shared.exponents(self.deviation * standard, self.discounted)

    def _value(self, standard: Array, _: object = None) -> Array:
        return np.asarray(np.exp(self._exponents(standard)) @ self.calm)

    def _error(self, reach: float, about_calm: bool = False) -> float:
        """Of the value, or of its distance from a constant, for shocks of up to this size."""
        exponents = self._exponents(np.array([-reach, 0, reach]))
        scaled = np.abs(np.expm1(exponents)) if about_calm else np.exp(exponents)
        errors = self.shared.relative * np.exp(exponents) + self.shared.calm_error * scaled
        return float(np.max(errors @ abs(self.calm)))

    @cached_property
    def _central(self) -> list[Estimate]:
        """The mean and three central moments. The rule is split at 0, where the value has a
        kink."""
        found = []
        for grid in self.shared.grids:
            (weights,) = grid.rows(np.array([self.shared.model.last_shock]))
            kept = grid.rule[0] < 14 * self.deviation
            sizes = grid.rule[0][kept] / self.deviation
            changes = np.expm1(self._exponents(np.concatenate([sizes, -sizes]))) @ self.calm
            weights = np.tile(weights[kept], 2) / 2
            mean = weights @ changes
            found.append(np.array([mean, *(weights @ (changes - mean) ** k for k in (2, 3, 4))]))
        own, spread = self._error(3, about_calm=True), math.sqrt(abs(found[1][1]))
        gaps = np.abs(found[1] - found[0])
        central = [
            Estimate(float(found[1][k]), float(gaps[k] + 4**k * own * spread**k)) for k in range(4)
        ]
        calm = Estimate(float(self.calm.sum()), self.shared.calm_error * abs(self.calm).sum())
        return [calm + central[0], *central[1:]]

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
        from ..distributions.shock_function import ShockFunction

        if not math.isfinite(self.shared.relative):
            raise NotComputable(EXPLODES)
        return ShockFunction(self._value, 1, self._error)

    def quantile(self, probability: float) -> Figure:
        return self._distribution.quantile(probability)

    def given(self, probability: float) -> Figure:
        shock = NormalDist().inv_cdf(probability)
        value = float(self._value(np.array([shock]))[0])
        return moments.figure(Estimate(value, self._error(shock)), self)
