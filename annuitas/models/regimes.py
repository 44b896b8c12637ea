"""Hardy's regime-switching model: a normal force whose mean and spread follow a Markov chain."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from .declaration import Directions, Interest, Parameter, deviation, force

MAX_REGIMES = 6
_TRANSITION = Parameter(
    "a row for each regime that is left, with the chance of each that follows",
    (0, 1),
    longest=MAX_REGIMES,
)
_INITIAL = Parameter(
    "the regime of the period just ended, from 1; by default the chain is stationary",
    (1, MAX_REGIMES),
)


@dataclass(frozen=True, kw_only=True)
class Regimes(Interest):
    """Its symbolic side is the model text of the same name, which has two regimes."""

    model = "regimes"
    summary = "a normal force whose mean and spread switch between Markov regimes"
    abilities = frozenset({"equations"})
    numeric = "numeric.models.regimes:RegimeModel.of"
    numeric_reference = "verify.references.regimes:RegimeDiscounting"
    held = ("transition",)

    mean: Annotated[tuple[float, ...], force("the mean force, by regime", longest=MAX_REGIMES)]
    sigma: Annotated[tuple[float, ...], deviation("its standard deviation", longest=MAX_REGIMES)]
    transition: Annotated[tuple[tuple[float, ...], ...], _TRANSITION]
    initial_regime: Annotated[int | None, _INITIAL] = None

    def check(self) -> None:
        count, lists = len(self.mean), (self.sigma, self.transition, *self.transition)
        if not count or set(map(len, lists)) != {count}:
            raise ValueError("mean, sigma, transition and its rows need one entry for each regime")
        for regime, row in enumerate(self.transition, 1):
            if abs(math.fsum(row) - 1) > 1e-9:
                raise ValueError(f"row {regime} of transition sums to {math.fsum(row):.10g}, not 1")
        if (self.initial_regime or 0) > count:
            raise ValueError(f"initial_regime must be from 1 to {count}")
        if not (self.initial_regime or recurrent(self.transition)):
            raise ValueError("the chain has no single stationary law; give initial_regime")

    def _switching(self, row: int, column: int, step: float) -> Interest:
        rows = [list(own) for own in self.transition]
        rows[row][column] += step
        rows[row][row] -= step
        if min(rows[row]) < 0:
            raise ValueError("a chance is negative")
        return self.with_value("transition", tuple(map(tuple, rows)))

    def directions(self) -> Directions:
        """The chance of each switch moves against that of staying."""
        return super().directions() | {
            f"transition.{j + 1}.{k + 1}": (self.transition[j][k], partial(self._switching, j, k))
            for j, k in itertools.permutations(range(len(self.mean)), 2)
        }


def recurrent(transition: Sequence[Sequence[float]]) -> set[int]:
    """The regimes, from 0, that can be reached from every one."""
    reached = [{k for k, chance in enumerate(row) if chance} for row in transition]
    for _ in reached:
        reached = [own.union(*(reached[k] for k in own)) for own in reached]
    return set.intersection(*reached)
