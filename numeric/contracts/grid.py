"""The times at which a valuation sees interest, and the place there of every step of a policy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ... import progress
from ...inputs.readers.columns import Indices
from ..core.arrays import Array
from .states import Projection
from .steps import Steps, steps_of
from .terms import INSTANT, Contracts

# Steps times rows in one chunk, so that its arrays stay in the processor's cache.
_CELLS = 100_000
_FEW_BIRTHDAYS = 24
_MOVED: dict[str, Any] = {"nearest": np.round, "earlier": np.floor, "later": np.ceil}
# The mean discount factors at some ascending times from 0, and a bound on their relative error.
MeanAt = Callable[[Array], tuple[Array, float]]


class Resolution(NamedTuple):
    """How finely a block is followed.

    ``splits`` is for continuous payments, and ``dates`` says how a policy between two monthly dates
    is replaced by policies at set points there. With ``nodes``, the grid has only so many times a
    year, and a payment moves ``toward`` one of them, with its mean value kept.
    """

    splits: int = 1
    dates: Literal["exact", "quadratic", "linear", "shared", "nearest"] = "exact"
    nodes: int = 0
    toward: Literal["nearest", "earlier", "later"] = "nearest"


class Group(NamedTuple):
    """Kinds that share their steps, the longest first; and by step, its place and its factor."""

    kinds: Indices
    steps: Steps
    places: Indices
    scale: Any


class Chunk(NamedTuple):
    """Some ``rows`` of one group, and the place of each of their steps."""

    rows: Indices
    projection: Projection
    places: Indices


def distinct_times(*times: Array) -> Array:
    """In order. Of times that only rounding parts, the first that is given stands for all."""
    every = np.concatenate(times)
    return np.asarray(every[np.unique(np.round(every / INSTANT), return_index=True)[1]])


def places_in(grid: Array, times: Any) -> Indices:
    wanted = np.round(np.asarray(times) / INSTANT)
    return np.asarray(np.searchsorted(np.round(grid / INSTANT), wanted))


def _birthdays(contracts: Contracts) -> list[Array]:
    """What else parts rows with continuous payments, whose steps should end at birthdays."""
    found = [life.age % 1 * contracts.is_continuous for life in contracts.lives]
    return found if all(len(np.unique(own)) <= _FEW_BIRTHDAYS for own in found) else []


class Grid:
    """``times`` ascend, and have every whole year and the ``others`` as well as the policies'.

    The policies use the first ``size`` of them. ``error`` is the relative error of the factors.
    """

    def __init__(
        self, contracts: Contracts, others: Array, asked: Resolution, mean_at: MeanAt | None = None
    ) -> None:
        self.contracts, self.error = contracts, 0.0
        sets = contracts.alike(contracts.phase, *_birthdays(contracts))
        kinds = [rows[np.argsort(-contracts.horizons[rows], kind="stable")] for rows in sets]
        steps = [steps_of(contracts.take(rows), asked.splits) for rows in kinds]
        own = [step.from_now for step in steps]
        self.horizon = max(float(times[-1]) for times in own)
        given = np.arange(int(max(self.horizon + INSTANT, *others, 1)) + 1.0), others
        self.times = every = distinct_times(*given, *own)
        places = [places_in(every, times) for times in own]
        scales: list[Any] = [1.0] * len(own)
        lattice = np.arange(int(self.horizon * asked.nodes) + 1) / max(asked.nodes, 1)
        fewer = distinct_times(*given, lattice, np.array([self.horizon]))
        if asked.nodes and len(fewer) < len(every):
            assert mean_at
            both = distinct_times(fewer, every)
            (mean, error), self.times = mean_at(both), fewer
            between = np.interp(every, fewer, np.arange(len(fewer))).round(6)
            moved = _MOVED[asked.toward](between).astype(np.intp)
            there = mean[places_in(both, fewer)][moved]
            ratio = np.where(there == 0, 0, mean[places_in(both, every)] / there)
            scales, self.error = [ratio[own, None] for own in places], 2 * error
            places = [moved[own] for own in places]
        self.groups = list(map(Group, kinds, steps, places, scales))
        self.size = max(int(own[-1]) for own in places) + 1
        self._rank = np.argsort(np.concatenate(kinds))

    @cached_property
    def lengths(self) -> Array:
        """The number of steps of each kind."""
        found = np.zeros(len(self.contracts))
        for kinds, steps, *_ in self.groups:
            found[kinds] = np.searchsorted(steps.reached[:, 0], self.contracts.horizons[kinds]) + 1
        return found

    @property
    def most_steps(self) -> int:
        return max(len(group.steps) for group in self.groups)

    def chunks(self, kind: Indices, cells: float = _CELLS) -> Iterator[Chunk]:
        """Rows of these kinds, in sets that share their steps and have similar horizons."""
        rank = self._rank[kind]
        order = np.argsort(rank, kind="stable")
        ends = np.searchsorted(rank[order], np.cumsum([len(group.kinds) for group in self.groups]))
        planned, start = [], 0
        for group, end in zip(self.groups, ends, strict=True):
            while start < end:
                steps = group.steps.until(self.contracts.horizons[kind[order[start]]])
                stop = int(min(start + max(cells / len(steps), 1), end))
                planned.append((order[start:stop], steps, group))
                start = stop
        for rows, steps, group in progress.track(planned, "Summing over the policies"):
            scale = group.scale[: len(steps)] if np.ndim(group.scale) else 1.0
            projection = Projection(self.contracts.take(kind[rows]), steps, scale)
            yield Chunk(rows, projection, group.places[: len(steps)])
