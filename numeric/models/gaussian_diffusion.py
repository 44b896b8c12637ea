"""A diffusion whose factors are normal, seen at any times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...errors import InputError
from ..core.arrays import Array, running_sum
from .gaussian import GaussianModel
from .interface import LongRun
from .lognormal import LognormalLaw

SEVERAL_FACTORS = "report.shocks needs a diffusion with one random factor in its short rate"


class Transitions(NamedTuple):
    """By step: the state at its end is ``carried`` @ that at its start, plus a normal vector."""

    carried: Array
    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class GaussianDiffusion(GaussianModel):
    """The accumulated force is the first entry of the state, plus a ``shift`` that is certain.

    ``transitions`` is called with ascending times. A year's shock moves the ``shocked`` entry.
    """

    transitions: Callable[[Array], Transitions]
    start: Array
    far_out: LongRun
    shocked: int | None = None
    shift: Callable[[Array], Array] = field(default=np.zeros_like)
    # The volatility of the accumulated force, if that is a Brownian motion with drift.
    brownian: float | None = None
    elapsed: float = 0
    grid: Array | None = None

    @property
    def iid_deviation(self) -> float | None:
        return self.brownian if self.grid is None else None

    @property
    def is_brownian(self) -> bool:
        return self.brownian is not None

    def on_grid(self, times: Array) -> Self:
        return replace(self, grid=times)

    def times(self, horizon: int) -> Array:
        return np.arange(horizon + 1.0) if self.grid is None else self.grid[: horizon + 1]

    def fresh_covariance(self, horizon: int) -> Array:
        """Of the force at the end of each period, given the state at the end of the first."""
        return _Run(self, self.times(horizon + 1)[1:]).covariance()

    def discount(self, horizon: int) -> LognormalLaw:
        run = _Run(self, self.times(horizon))
        (mean, scale), (variance, variance_scale) = run.mean(), run.variance()
        return LognormalLaw(mean, variance, run.covariance, scale, variance_scale)

    def long_run(self) -> LongRun:
        return self.far_out

    def after(self, shocks: Sequence[float]) -> Self:
        """Each shock is the factor at the end of a year, less its forecast a year before."""
        if self.shocked is None and any(shocks):
            raise InputError(SEVERAL_FACTORS)
        state, steps = self.start, self.transitions(self.elapsed + np.arange(len(shocks) + 1.0))
        for shock, carried, mean in zip(shocks, steps.carried, steps.mean, strict=True):
            state = carried @ state + mean
            state[self.shocked or 0] += shock
            state[0] = 0
        return replace(self, start=state, elapsed=self.elapsed + len(shocks))


class _Run:
    """The state's moments from the earliest of some times, which may be in any order."""

    def __init__(self, model: GaussianDiffusion, times: Array) -> None:
        self.model = model
        self.times, self.places = np.unique(model.elapsed + times, return_inverse=True)
        self.steps = model.transitions(self.times)

    def mean(self) -> tuple[Array, Array]:
        """That of the accumulated force, and the same sum without signs."""
        states = [self.model.start]
        for carried, mean in zip(self.steps.carried, self.steps.mean, strict=True):
            states.append(carried @ states[-1] + mean)
        found, shift = np.array(states), self.model.shift(self.times)
        moves = abs(self.steps.carried[:, 0, 1:] * found[:-1, 1:]).sum(axis=1)
        scale = running_sum(moves + abs(self.steps.mean[:, 0])) + abs(shift) + abs(shift[0])
        return (found[:, 0] + (shift - shift[0]))[self.places], scale[self.places]

    @cached_property
    def _spreads(self) -> Array:
        """By time, the state's covariance."""
        found = [np.zeros((len(self.model.start),) * 2)]
        for carried, added in zip(self.steps.carried, self.steps.covariance, strict=True):
            found.append(carried @ found[-1] @ carried.T + added)
        return np.array(found)

    def variance(self) -> tuple[Array, Array]:
        """That of the accumulated force, and what it could be if its factors did not cancel."""
        variances = np.maximum(self._spreads.diagonal(axis1=1, axis2=2), 0)
        moves = (abs(self.steps.carried[:, 0, 1:]) * np.sqrt(variances[1:, 1:])).sum(axis=1)
        scale = np.maximum(variances[:, 0], running_sum(moves) ** 2 * (variances.shape[1] > 2))
        return variances[self.places, 0], scale[self.places]

    def covariance(self) -> Array:
        links = self._spreads[:, 0].copy()
        found = np.diag(links[:, 0])
        for k, carried in enumerate(self.steps.carried, 1):
            links[:k] = links[:k] @ carried.T
            found[k, :k] = found[:k, k] = links[:k, 0]
        return np.asarray(found[np.ix_(self.places, self.places)])
