"""Which grids value a block, and how their results give a figure and its error.

Most blocks are exact on one grid. Three things need several: continuous payments, a great many
different dates of issue, and more times than a covariance matrix can hold.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...inputs.readers.columns import Indices
from ...inputs.study.policy_fields import CONTINUOUS
from ..core.arrays import Array
from ..core.estimate import Estimate
from .block import Block
from .grid import Grid, MeanAt, Resolution
from .terms import Contracts

# Times in a grid: the most for moments, and for paths or where fewer will nearly do.
MOST_TIMES, USUAL_TIMES = 2_900, 1_500
_FEW_TIMES, _MANY_STEPS = 400, 1e6
# Within these, each policy keeps its own dates.
_FEW_PHASES, _FEW_KINDS = 200, 20_000
# Kinds times years up to which continuous payments get a third grid.
_SMALL_BLOCK = 20_000
# Less than any step, and more than the rounding of a phase.
_NUDGE = 1e-13
# By the number of splits: Romberg's weights, and those of its error.
_TWO_GRIDS = {1: -1 / 3, 2: 4 / 3}, {1: -1 / 3, 2: 1 / 3}
_THREE_GRIDS = {1: 1 / 45, 2: -20 / 45, 4: 64 / 45}, {1: 1 / 45, 2: -5 / 45, 4: 4 / 45}
Weights = dict[Resolution, float]


class Rule(NamedTuple):
    """A figure is a weighted sum over resolutions, and each of the ``checks`` adds to its error."""

    terms: Weights
    checks: tuple[Weights, ...] = ()

    def apply(self, values: Callable[[Resolution], Any]) -> tuple[Any, Any]:
        """The figure and its error, for numbers or arrays."""
        known = {
            asked: values(asked) for weights in (self.terms, *self.checks) for asked in weights
        }
        found, *gaps = (
            sum(weight * known[asked] for asked, weight in weights.items())
            for weights in (self.terms, *self.checks)
        )
        return found, sum(map(abs, gaps))

    def estimate(self, estimates: Callable[[Resolution], Estimate]) -> Estimate:
        known: dict[Resolution, Estimate] = {}
        value, error = self.apply(lambda asked: known.setdefault(asked, estimates(asked)).value)
        own = sum(abs(weight) * known[asked].error for asked, weight in self.terms.items())
        return Estimate(value, error + own)


class Scheme(NamedTuple):
    """The rules for the mean and for higher moments, and the one resolution for paths."""

    mean: Rule
    spread: Rule
    plain: Resolution
    remark: str = ""
    # For the mortality variance of a large block, whose interpolation is checked on a part of it.
    mortality: Rule | None = None

    @property
    def is_plain(self) -> bool:
        return self.mean == self.spread == Rule({self.plain: 1})


EXACT = Scheme(Rule({Resolution(): 1}), Rule({Resolution(): 1}), Resolution())


class _Copies(NamedTuple):
    """Weighted policies that stand for those of the ``rows``; None for one each."""

    contracts: Contracts
    kind_of: Indices
    rows: Indices | None = None
    weight: Any = 1.0


def _periods(contracts: Contracts) -> Indices:
    """The number of periods in a year, at least 12, whose ends include every date of payment."""
    own = (
        np.where(x == CONTINUOUS, 12, x) for x in (contracts.frequency, contracts.premium_frequency)
    )
    found = np.lcm(*own)
    return np.asarray(found * -(-12 // found))


@dataclass
class Blocks:
    """The same policies at any resolution. The grid also has the times of ``others``."""

    contracts: Contracts
    kind_of: Indices
    amounts: tuple[Any, ...]
    count: Any
    others: Array
    # The relative error of the amounts.
    slack: float = 0

    def __post_init__(self) -> None:
        self._blocks: dict[Resolution, Block] = {}
        self._copies: dict[str, _Copies] = {}

    @cached_property
    def _cells(self) -> tuple[Contracts, Indices, Array]:
        """The kinds moved to the middle of their periods, unless they are at an end of one; and for
        each policy its kind and the share of the period that has run, or NaN."""
        phase, periods = self.contracts.phase, _periods(self.contracts)
        passed, at_end = np.floor(phase * periods), np.round(phase * periods) / periods == phase
        middles = np.where(at_end, phase, (passed + 0.5) / periods)
        codes, cells = replace(self.contracts, phase=middles).merged()
        share = np.where(at_end, np.nan, phase * periods - passed)
        return cells, codes[self.kind_of], share[self.kind_of]

    def _interpolated(self, how: str) -> _Copies:
        """Within a period a policy's moments are smooth in its duration. So it is replaced by
        policies just after the period's start, in its middle, and just before its end."""
        cells, cell, share = self._cells
        fixed, moving = np.flatnonzero(np.isnan(share)), np.flatnonzero(~np.isnan(share))
        x, one = share[moving], np.ones(len(moving))
        points: list[tuple[Any, Array]] = [(np.round(2 * x).astype(np.intp), one)]
        if how in ("linear", "shared"):
            points = [(0, 1 - x), (2, x)]
        elif how == "quadratic":
            points = [(0, (1 - x) * (1 - 2 * x)), (1, 4 * x * (1 - x)), (2, x * (2 * x - 1))]
        first = 3 * cell[moving]
        kind = np.concatenate([3 * cell[fixed] + 1, *(first + k for k, _ in points)])
        is_used = np.bincount(kind) > 0
        own, point = np.divmod(np.flatnonzero(is_used), 3)
        part = cells.take(own)
        periods = _periods(part)
        ends = (np.floor(part.phase * periods) + point // 2) / periods + (1 - point) * _NUDGE
        part = replace(part, phase=np.where(point == 1, part.phase, ends))
        codes = np.cumsum(is_used) - 1
        if how == "shared" and not part.assumed.decrements:
            # What is paid at once is certain, so for a variance one period's end is the next one's
            # start.
            years, ends = np.divmod(np.round(ends * periods), periods)
            phase = np.where(point == 1, part.phase, ends / periods + _NUDGE)
            years = part.years + years.astype(np.intp) * (point == 2)
            merged, part = replace(part, years=years, phase=phase).merged()
            codes = merged[codes]
        return _Copies(
            part,
            codes[kind],
            np.concatenate([fixed, *[moving] * len(points)]),
            np.concatenate([np.ones(len(fixed)), *(weight for _, weight in points)]),
        )

    def _copied(self, how: str) -> _Copies:
        if how not in self._copies and how == "exact":
            codes, merged = self.contracts.merged()
            self._copies[how] = _Copies(merged, codes[self.kind_of])
        elif how not in self._copies:
            self._copies[how] = self._interpolated(how)
        return self._copies[how]

    def _of_copies(self, column: Any, rows: Indices | None) -> Any:
        return column if rows is None or not np.ndim(column) else column[rows]

    def at(self, asked: Resolution, mean_at: MeanAt | None = None) -> Block:
        """The block at that resolution. One with every time is the same under any model."""
        if asked in self._blocks:
            return self._blocks[asked]
        contracts, kind_of, rows, weight = self._copied(asked.dates)
        amounts = tuple(self._of_copies(amount, rows) for amount in self.amounts)
        count = self.count if rows is None else self._of_copies(self.count, rows) * weight
        grid = Grid(contracts, self.others, asked, mean_at)
        found = Block(grid, kind_of, amounts, count, self.slack)
        return found if asked.nodes else self._blocks.setdefault(asked, found)

    def by_policy(self, asked: Resolution, by_copy: Array) -> Array:
        """From a value for each row of the block at that resolution, one for each policy."""
        _, _, rows, weight = self._copied(asked.dates)
        return by_copy if rows is None else np.bincount(rows, weight * by_copy).astype(float)

    @cached_property
    def _margin(self) -> float:
        """On the error of an interpolation. A birthday within the period puts a kink in it, and
        a parabola then gains less on a line than their gap suggests."""
        return 10 if any(np.any(life.age % 1) for life in self.contracts.lives) else 1

    def _rule(self, base: Resolution, grids: Any = None, *others: Resolution) -> Rule:
        """Romberg's over any ``grids``, checked against the ``others``, and last for the dates."""
        terms, *checks = (
            {base._replace(splits=splits): weight for splits, weight in weights.items()}
            for weights in grids or [{1: 1}]
        )
        checks += ({base: 1, other: -1} for other in others)
        if base.dates == "quadratic":
            checks.append({base: self._margin, base._replace(dates="linear"): -self._margin})
        return Rule(terms, tuple(checks))

    def _times(self, asked: Resolution) -> int:
        return len(self.at(asked).grid.times)

    def _keeps_dates(self, is_certain: Callable[[], bool]) -> bool:
        phases = np.unique(self.contracts.phase) if self.contracts.phase.any() else np.zeros(1)
        if np.count_nonzero(np.round(12 * phases) / 12 != phases) <= 3:
            return True
        is_small = len(phases) <= _FEW_PHASES and len(self.contracts) <= _FEW_KINDS
        return is_small and (is_certain() or self._times(Resolution()) <= USUAL_TIMES)

    def scheme(
        self, is_certain: Callable[[], bool], affordable: Callable[[], float] = lambda: math.inf
    ) -> Scheme:
        """Where interest is certain, or for a mean, one node a year is exact.

        ``affordable`` gives the most times whose covariance the model can find quickly.
        """
        base = Resolution(dates="exact" if self._keeps_dates(is_certain) else "quadratic")
        grid = self.at(base).grid
        own = grid.contracts
        is_continuous = bool(own.is_continuous.any())
        if not is_continuous and base.dates == "exact" and grid.size <= _FEW_TIMES:
            return EXACT
        grids = _TWO_GRIDS if is_continuous else None
        is_small = is_continuous and own.horizons.sum() <= _SMALL_BLOCK
        most = min(MOST_TIMES, affordable())
        usual = min(USUAL_TIMES, most)
        nodes = max((k for k in (48, 24, 12, 9, 6, 4) if k * grid.horizon <= usual), default=3)
        plain = base._replace(dates="exact" if base.dates == "exact" else "nearest")
        said = ["continuous payments by Romberg's quadrature"] * is_continuous
        said += ["durations by interpolation between dates"] * (base.dates != "exact")
        coarse = base._replace(nodes=1)
        if is_certain():
            spread = self._rule(coarse, _THREE_GRIDS if is_small else grids)
        elif is_small and self._times(base._replace(splits=4)) <= usual:
            spread = self._rule(base, _THREE_GRIDS)
        elif self._times(base._replace(splits=1 + is_continuous)) <= most:
            spread = self._rule(base, grids)
        else:
            fewer = base._replace(nodes=nodes)
            # Where only instalments fall between nodes, their moves cancel to the first order.
            others = [fewer._replace(nodes=nodes // k) for k in (2, 3)]
            if any(np.any(x % 1) for x in (own.phase, own.start, own.end)):
                others = [fewer._replace(toward="earlier"), fewer._replace(toward="later")]
            spread = self._rule(fewer, grids, *others)
            said.append(f"the randomness of interest at {nodes} times a year")
        if spread != Rule({plain: 1}) and len(grid.times) > usual:
            plain = plain._replace(nodes=nodes)
        elif is_small and 2 * len(grid.times) <= _FEW_TIMES:
            plain = plain._replace(splits=4 if 4 * len(grid.times) <= _FEW_TIMES else 2)
        mean = self._rule(coarse, grids) if max(spread.terms).nodes else spread
        mean = self._rule(coarse, _THREE_GRIDS) if is_small else mean
        found = Scheme(mean, spread, plain, " and ".join(said))
        if base.dates == "exact" or grid.lengths.sum() < _MANY_STEPS:
            return found
        terms, *checks = (
            {asked._replace(dates="shared"): weight for asked, weight in weights.items()}
            for weights in (spread.terms, *spread.checks[:-1])
        )
        return found._replace(mortality=Rule(terms, tuple(checks)))

    def interpolation_error(self, mean_at: MeanAt) -> float:
        """Relative, of a variance by linear interpolation: from one kind in every few."""
        cells, cell, share = self._cells
        rows = np.flatnonzero((cell % (1 + len(cells) // 500) == 0) & ~np.isnan(share))
        rows = np.union1d(rows, np.flatnonzero(~np.isnan(share))[:100])
        kinds, kind_of = np.unique(self.kind_of[rows], return_inverse=True)
        *amounts, count = (self._of_copies(x, rows) for x in (*self.amounts, self.count))
        part = Blocks(self.contracts.take(kinds), kind_of, tuple(amounts), count, self.others)
        fine, rough = (
            block.central_moment(2, mean_at(block.grid.times)[0])
            for block in (part.at(Resolution(dates=how)) for how in ("quadratic", "linear"))
        )
        return max(4, self._margin) * abs(fine - rough) / (abs(fine) or 1)
