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
    elapsed: float = 0
    grid: Array | None = None

    def on_grid(self, times: Array) -> Self:
        return replace(self, grid=times)

    def times(self, horizon: int) -> Array:
        return np.arange(horizon + 1.0) if self.grid is None else self.grid[: horizon + 1]

    def fresh_covariance(self, horizon: int) -> Array:
        """Of the force at the end of each period, given the state at the end of the first."""
        return _Run(self, self.times(horizon + 1)[1:]).covariance()

    def discount(self, horizon: int) -> LognormalLaw:
        run = _Run(self, self.times(horizon))
        mean, scale = run.mean()
        return LognormalLaw(mean, run.links[run.places, 0], run.covariance, scale)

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
    def links(self) -> Array:
        """By [time, entry]: the covariance of the state with the force accumulated by then."""
        spread = np.zeros((len(self.model.start),) * 2)
        rows = [spread[0]]
        for carried, added in zip(self.steps.carried, self.steps.covariance, strict=True):
            spread = carried @ spread @ carried.T + added
            rows.append(spread[0])
        return np.array(rows)

    def covariance(self) -> Array:
        links, found = self.links.copy(), np.diag(self.links[:, 0])
        for k, carried in enumerate(self.steps.carried, 1):
            links[:k] = links[:k] @ carried.T
            found[k, :k] = found[:k, k] = links[:k, 0]
        return np.asarray(found[np.ix_(self.places, self.places)])
