"""A force of interest that is linear in independent draws: any linear recursions, with any laws."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...errors import InputError
from ...inputs.readers.flow_files import MAX_PERIODS
from ..core import moments
from ..core.arrays import Array, interpolated, last_period
from ..core.estimate import TOLERANCE
from ..core.figures import Figure
from ..simulation.program import Program
from .gaussian import GaussianModel
from .interface import LongRun
from .lognormal import LognormalLaw
from .products import ProductLaw

# By a draw's name, log E[exp(u x)] as a function of u and of the draw's time; inf where infinite.
Transforms = Mapping[str, Callable[[Array, Array], Array]]
VARYING = LongRun(None, reason="the model's parameters vary with time")
_COST_OF_A_ROW, _CELLS_AT_ONCE = 50, 30_000


@dataclass(frozen=True)
class Responses:
    """The accumulated force is ``constant`` + ``loadings`` @ draws, by time from 0.

    For each draw there are its sequence's name, its time, and its law's parameters.
    """

    constant: Array
    loadings: Array
    names: Any
    times: Array
    parameters: list[list[Any]]

    def transform(self, transforms: Transforms, weights: Array) -> Array:
        """log E[exp(-weights @ draws)], for each row of weights."""
        found = np.zeros(len(weights))
        for name, transform in transforms.items():
            own = np.flatnonzero(self.names == name) if len(transforms) > 1 else slice(None)
            found += transform(-weights[:, own], self.times[own]).sum(axis=1)
        return found


@dataclass(frozen=True, eq=False)
class LinearForce:
    """``program`` gives each period's force; its constants are multiples of the unit."""

    program: Program
    transforms: Transforms
    varies: bool

    @lru_cache(maxsize=4)  # noqa: B019
    def responses(self, horizon: int) -> Responses:
        """One run, in which each value is the vector of its constant and its loadings."""
        drawn = self.program.drawn(horizon)
        places = {(name, time): k for k, (name, time, *_) in enumerate(drawn, 1)}
        columns = np.arange(len(drawn) + 1)
        forces = self.program.run(
            lambda name, time, *_: 1.0 * (columns == places[name, time]),
            horizon,
            1.0 * (columns == 0),
        )
        total = np.cumsum(np.broadcast_arrays(0.0 * columns, *forces), axis=0)
        names, times = np.array([x[0] for x in drawn], str), np.array([x[1] for x in drawn], int)
        return Responses(total[:, 0], total[:, 1:], names, times, [draw[3] for draw in drawn])

    def long_run(self) -> LongRun:
        """Far out, a period adds its constant, and a whole response to one of each draw."""
        if self.varies:
            return VARYING
        found = self.responses(MAX_PERIODS)
        early = found.times <= 1
        steps = np.diff(np.column_stack([found.constant, found.loadings[:, early]])[-60:], axis=0)
        if not np.all(abs(steps - np.eye(steps.shape[1])[0] * steps[-1, 0]) < 1e-11):
            return LongRun(None, reason=f"the force does not settle in {MAX_PERIODS:,} periods")
        lasting = found.loadings[-1] * (found.times == 1)

        def growth(order: Any) -> Any:
            rates = (
                transform(-order * lasting[None, found.names == name], np.ones(1)).sum()
                for name, transform in self.transforms.items()
            )
            return sum(rates) - order * steps[-1, 0]

        # The drift is the slope at order 0, and a complex step finds it with no cancellation.
        return LongRun(-float(np.imag(growth(1e-30j))) * 1e30, lambda k: float(growth(k)))


class LinearLaw(ProductLaw):
    """A joint moment is a product of the draws' transforms. It is of v(t) / v(the first time)."""

    method = "exact, from the transforms of the model's draws"
    failure = "it is infinite under the law of a draw, or overflows floating point"

    def __init__(self, force: LinearForce, times: Array) -> None:
        super().__init__(times)
        found = force.responses(last_period(times))
        constant, loadings = (interpolated(x, times) for x in (found.constant, found.loadings))
        constant, loadings = constant - constant[0], loadings - loadings[0]
        self.transforms, self._draws = force.transforms, len(found.times)
        self._log_means = found.transform(self.transforms, loadings) - constant
        # In a joint moment over its means, a draw counts by the square of its loadings.
        sizes = abs(loadings).max(axis=0)
        largest = np.array([sizes[found.names == name].max() for name in found.names])
        kept = np.flatnonzero(sizes > 1e-8 * largest)
        names, drawn = found.names[kept], found.times[kept]
        self.responses = Responses(constant, loadings[:, kept], names, drawn, [])
        self.cost = len(kept) + _COST_OF_A_ROW

    def rounding(self, kind: Any) -> float:
        """Each draw's transform is rounded, however small its loading."""
        return float(1e-15 * (self._draws + np.nan_to_num(abs(self._logs), posinf=0).max()))

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        """Without the constant, which cancels from a product over its means."""
        rows, loadings = np.array(np.broadcast_arrays(*places)), self.responses.loadings
        pieces = 1 + rows[0].size * loadings.shape[1] // _CELLS_AT_ONCE
        parts = np.array_split(rows.reshape(len(rows), -1), pieces, axis=1)
        logs = [self.responses.transform(self.transforms, loadings[x].sum(axis=0)) for x in parts]
        return np.concatenate(logs).reshape(rows.shape[1:])

    @cached_property
    def mean(self) -> Array:
        return np.asarray(np.exp(self._log_means))

    @cached_property
    def mean_error(self) -> Array:
        return np.asarray(TOLERANCE * (1 + abs(self.responses.constant)) + self.rounding(float))


@dataclass(frozen=True)
class LinearGaussian(GaussianModel):
    """Every draw is normal. ``shocks`` are the surprises in the forces of periods now past."""

    force: LinearForce
    shocks: tuple[float, ...] = ()

    def _standard(self, horizon: int) -> tuple[Array, Array, Array]:
        """The mean, its loadings on standard normals, and the times of those from now."""
        passed = len(self.shocks)
        found = self.force.responses(passed + horizon)
        means, deviations = np.array(found.parameters, float).reshape(-1, 2).T
        known = (found.times <= passed) & (deviations > 0) & bool(passed)
        when = found.times[known]
        means[known] += np.array(self.shocks)[when - 1] / found.loadings[when, known]
        mean, loadings = found.constant + found.loadings @ means, found.loadings * deviations
        kept = ~known & (deviations > 0)
        return (
            mean[passed:] - mean[passed],
            (loadings[passed:] - loadings[passed])[:, kept],
            found.times[kept] - passed,
        )

    def _one_shock_each(self, periods: int) -> bool:
        """Whether the past is known, and one draw drives each of the first periods."""
        _, loadings, times = replace(self, shocks=())._standard(periods)
        return list(times) == list(range(1, periods + 1)) and bool(np.diag(loadings[1:]).all())

    @property
    def has_one_shock(self) -> bool:
        return self._one_shock_each(2)

    def discount(self, horizon: int) -> LognormalLaw:
        mean, loadings, _ = self._standard(horizon)
        scale = np.append(0.0, np.cumsum(abs(np.diff(mean))))
        variance = np.sum(loadings**2, axis=1)
        return LognormalLaw(mean, variance, lambda: loadings @ loadings.T, scale)

    def fresh_covariance(self, horizon: int) -> Array:
        """Of the force accumulated by times 1, 2, ..., given all that is drawn up to time 1."""
        _, loadings, times = self._standard(horizon + 1)
        return np.asarray(loadings[1:, times > 1] @ loadings[1:, times > 1].T)

    def first_year_loadings(self, whole: Array) -> tuple[Array, Array]:
        if not self.has_one_shock:
            return super().first_year_loadings(whole)
        _, loadings, times = self._standard(len(whole))
        first = loadings[1:, times == 1] * np.sign(loadings[1, 0])
        return first - first[0], first

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        if not self.has_one_shock:
            return super().spreads_given(amounts, scores)
        deviation = float(np.sqrt(self.discount(1).force_variance[1]))
        laws = (self.after([deviation * z]).discount(len(amounts) - 1) for z in scores)
        return [moments.deviation(law.covariance_of(amounts, amounts), law) for law in laws]

    def after(self, shocks: Sequence[float]) -> GaussianModel:
        if not self._one_shock_each(len(self.shocks) + len(shocks) + 1):
            raise InputError("report.shocks needs a known start, and one normal draw a period")
        return replace(self, shocks=(*self.shocks, *shocks))

    def long_run(self) -> LongRun:
        return self.force.long_run()
