"""The joint moments of the discount factors under ARCH interest."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import NotComputable
from ...inputs.readers.columns import Indices
from ..core.arrays import Array, interpolated, last_period, running_sum
from ..core.estimate import TOLERANCE, Estimate
from .arch_process import ArchProcess
from .arch_quadrature import EXPLODES, METHOD, TARGET, Grid, least_log_excess, refined, rounding
from .law import DiscountLaw
from .lognormal import LognormalLaw
from .products import ProductLaw

# The horizons up to which a joint moment of each order is computed; the cost is that power.
MAX_HORIZON = {3: 160, 4: 50}
_NARROW = 1e-8
_Times = NDArray[np.int16]


def _ascending(times: Iterable[_Times]) -> list[_Times]:
    """A few arrays sorted element by element, far sooner than by ``np.sort`` across them."""
    found: list[_Times] = []
    for time in times:
        for k, other in enumerate(found):
            found[k], time = np.minimum(other, time), np.maximum(other, time)
        found.append(time)
    return found


class SharedPasses:
    """Quadrature passes, kept for several laws that differ only in their last shock."""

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
    """The law of the discount factors under ARCH interest.

    Each joint moment is the linear model's, times 1 plus an excess that the quadrature finds.
    """

    method = METHOD
    failure = EXPLODES

    def __init__(
        self, model: ArchProcess, horizon: int, shared: SharedPasses | None = None
    ) -> None:
        self.model, self.horizon, self.shared = model, horizon, shared
        self.linear: LognormalLaw = model.linear.discount(horizon)
        self.loadings = model.equation.loadings(horizon)
        self._tensors: dict[int, _Joint] = {}

    def _chains(self, gaps: Indices) -> Array:
        """The shock loadings of products of discount factors, from the last shock back.

        A row of ``gaps`` says how long before the latest factor each of the others falls.
        """
        lags = np.arange(self.horizon) - gaps[:, :, None]
        return np.asarray(
            self.loadings + np.where(lags < 0, 0, self.loadings[np.maximum(lags, 0)]).sum(axis=1)
        )

    def _excess(self, gaps: Indices) -> tuple[tuple[Grid, Grid], Array, Array]:
        """The last two grids, log(1 + excess) by [row of gaps, latest time], and its error."""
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
        """log(1 + excess) for each single discount factor, and its error."""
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
        """What ARCH adds to log(1 + dependence) for each pair of times, and its error."""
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
        """The joint moments of this order over the products of the means, less 1, on one grid.

        Since v(0) = 1, the array holds the lower orders too.
        """
        size = self.horizon + 1
        gaps = np.array(list(itertools.combinations_with_replacement(range(size), order - 1)))
        table = np.zeros((size,) * order)
        for start in range(0, len(gaps), 4_096):
            part = gaps[start : start + 4_096]
            table[tuple(part.T)] = np.log1p(grid.excess(self._chains(part), self.model.last_shock))
        axes = np.indices((size,) * order, np.int16, sparse=True)
        *earlier, latest = _ascending(axes)
        logs = table[(*(latest - time for time in reversed(earlier)), latest)]
        single = logs[(0,) * (order - 1)].copy()
        for axis in axes:
            logs -= single[axis]
        for first, second in itertools.combinations(axes, 2):
            logs += self.linear.force_covariance[first, second]
        return np.asarray(np.expm1(logs, out=logs))

    def _joint(self, order: int) -> _Joint:
        """The joint moments of this order, on a grid that a few of them choose."""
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
        """The cumulant of the amounts' present value, from the joint moments.

        Each joint moment's own error gives a bound. Most of those errors cancel, so where that
        bound is wide, the distance from the cumulant on the coarser grid takes its place.
        """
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


class ArchBetweenYears(ProductLaw):
    """The law of v(t) / v(the first time), with the force constant within a period."""

    method = METHOD
    failure = EXPLODES

    def __init__(self, model: ArchProcess, times: Array) -> None:
        super().__init__(times)
        self.model, periods = model, last_period(times)
        mean = interpolated(running_sum(model.equation.forecasts(periods)), times)
        loadings = interpolated(model.equation.shock_loadings(periods), times)[:, ::-1]
        self.force, self.loadings = mean - mean[0], loadings - loadings[0]
        self.cost, self._error = 60.0 * periods, 0.0

    def rounding(self, kind: Any) -> float:
        """The largest error of a quadrature so far."""
        return self._error

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        rows, model = np.array(np.broadcast_arrays(*places)), self.model
        chains = self.loadings[rows.reshape(len(rows), -1)].sum(axis=0)
        setting = (model.delta0, model.delta1)
        least = least_log_excess(*setting, chains, model.last_shock)
        wanted = (least < 50) & (np.arange(least.shape[1]) == chains.shape[1])
        *_, value, error = refined(
            *setting, model.last_shock, chains, lambda g: g.excess(chains, model.last_shock), wanted
        )
        excess, error = np.log1p(value[:, -1]), error[:, -1]
        reached = np.isfinite(error) & (excess >= least[:, -1] - 10 * TARGET)
        self._error = max(self._error, float(error[reached].max(initial=0)))
        logs = np.where(reached, excess + model.delta0 / 2 * np.sum(chains**2, axis=1), np.inf)
        return logs.reshape(rows.shape[1:]) - self.force[rows].sum(axis=0)
