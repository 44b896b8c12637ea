"""Cash flows given an interest path: their mean, the variance of their value, and a draw."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.readers.columns import Indices
from ...inputs.study.sections import Decrement, Indexation
from ..core.arrays import Array
from ..simulation.paths import square_root
from .block import Block, ModelPoints
from .chain import Chain, Paid
from .grid import places_in
from .large_block import LargeBlock
from .loss import Loss
from .products import AMOUNTS, BENEFIT, EXTRA, PREMIUM
from .states import Lapse
from .terms import INSTANT

# Policies that differ, times steps: the most that are followed one by one, unasked and at all.
USUAL_CELLS, MAX_CELLS = 250_000, 5_000_000
# Beyond so many, it may be quicker to draw only the deaths.
_FEW_CELLS = 50_000


class Flows(ABC):
    """Losses that may be random given the interest path. Arrays are by [time, path]."""

    # Where ``drawn`` is approximate: what the method says, and how far a quantile may be moved.
    remark = ""
    bias = 0.0
    is_random: bool
    # Whether ``given`` must follow each row along each path.
    walks = False
    rows: int

    @abstractmethod
    def given(self, factors: Array) -> tuple[Array, Array]:
        """The expected flows, and the variance of the present value on each path."""

    @abstractmethod
    def drawn(self, rng: np.random.Generator, factors: Array) -> Array:
        """One draw of the flows on each path of discount factors."""

    def cost(self, times: int) -> float:
        """The work of drawing one path, in the units of ``Simulator.plan``."""
        return times * self.rows


@dataclass(frozen=True)
class NormalFlows(Flows):
    """Flows that do not depend on the path: their mean, and a square root of their covariance.

    ``lives`` draws them, where they are random.
    """

    expected: Array
    root: Array
    lives: Cohorts | LargeBlock | None = None

    def __post_init__(self) -> None:
        vars(self).update(is_random=bool(self.root.size), rows=self.lives.rows if self.lives else 0)
        if self.lives:
            vars(self).update(remark=self.lives.remark, bias=self.lives.bias)

    @staticmethod
    def of(loss: Loss, lives: Cohorts | None = None) -> NormalFlows:
        """The flows of a loss. Without ``lives``, its block is drawn as a ``LargeBlock``."""
        size = len(loss.fixed)
        if loss.block is None or not loss.has_mortality:
            return NormalFlows(loss.expected_flows, np.zeros((size, 0)))
        root = square_root(loss.block.covariance[0])
        ways: list[Cohorts | LargeBlock] = [lives] if lives else []
        if not lives or lives.cost(size) > _FEW_CELLS:
            ways.append(LargeBlock.of(loss.block, loss.fixed, loss.law, exact=bool(lives)))
        quickest = min(ways, key=lambda way: way.cost(size))
        return NormalFlows(
            loss.expected_flows, np.pad(root, ((0, size - len(root)), (0, 0))), quickest
        )

    def given(self, factors: Array) -> tuple[Array, Array]:
        return self.expected[:, None], np.sum((self.root.T @ factors) ** 2, axis=0)

    def drawn(self, rng: np.random.Generator, factors: Array) -> Array:
        return self.lives.drawn(rng, factors) if self.lives else self.expected[:, None]

    def cost(self, times: int) -> float:
        return self.lives.cost(times) if self.lives else 0


def _called(function: Callable[[Any], Any], forces: Array, name: str) -> Array:
    """The values of a user-defined function of the forces, checked for shape and finiteness."""
    found = np.asarray(function(forces.copy()), float)
    if found.shape != forces.shape or not np.isfinite(found).all():
        raise InputError(f"{name}.function must give a finite number for each year and path")
    return found


class _Step(NamedTuple):
    """Its place; each move with its rate and its payment; and the loss in each state after them.

    Arrays are by [row, path], or have one column for all paths. A payment of nothing is None.
    """

    place: int
    moves: list[tuple[int, int, Array, Array | None]]
    in_state: list[Array | None]


@dataclass(frozen=True)
class Cohort:
    """Rows that share their steps, single policies first. ``indexed`` is paid beside ``level``."""

    rows: Indices
    count: Array
    chain: Chain
    lapses: list[Lapse | None]
    level: Paid
    indexed: Paid | None
    places: Indices
    times: Array

    @property
    def is_random(self) -> bool:
        paid = (x for own in (self.level, self.indexed or ()) for side in own for x in side)
        at_stake = (self.count > 0) & np.any(
            [np.any(np.broadcast_to(x, self.chain.shape), 0) for x in paid], 0
        )
        chances = (
            own.acts if own and own.rule.follows_interest else move.rate * (1 - move.rate)
            for move, own in zip(self.chain.moves, self.lapses, strict=True)
        )
        return any(np.any(x * at_stake) for x in chances)

    def steps(self, index: Array, shifts: dict[int, Array]) -> Iterator[_Step]:
        """``index`` is by [whole time, path], and each decrement's shift by [year, path]."""
        passed = (self.times + INSTANT).astype(int)
        running = np.maximum(np.ceil(self.times - INSTANT).astype(int) - 1, 0)

        def column(values: Any, step: int) -> Array | None:
            return values[step, :, None] if np.ndim(values) and values[step].any() else None

        def paid(side: int, k: int, step: int) -> Array | None:
            level = column(self.level[side][k], step)
            if not self.indexed or (grown := column(self.indexed[side][k], step)) is None:
                return level
            return np.asarray(grown * index[passed[step]] + (0 if level is None else level))

        for step, place in enumerate(self.places):
            moves = []
            for k, (move, own) in enumerate(zip(self.chain.moves, self.lapses, strict=True)):
                rate = column(move.rate, step)
                if own and id(own.rule) in shifts and own.acts[step].any():
                    yearly = own.yearly[step, :, None] + shifts[id(own.rule)][running[step]]
                    rate = own.rate(np.clip(yearly, 0, 1), own.acts[step, :, None])
                if rate is not None:
                    moves.append((move.source, move.target, rate, paid(0, k, step)))
            yield _Step(place, moves, [paid(1, k, step) for k in range(self.chain.states)])

    def given(self, steps: Iterator[_Step], factors: Array, flows: Array) -> tuple[Array, Array]:
        """Add the expected flows, and give the mean and the variance of one policy's value.

        Each state has a chance, and a mean value so far. The variance grows wherever two sets of
        policies come together, by the spread between their means.
        """
        shape, last = (len(self.count), factors.shape[1]), self.chain.states
        held = [np.full((shape[0], 1), float(state == 0)) for state in range(last + 1)]
        squares, *means = np.zeros((last + 2, *shape))

        def join(target: int, chance: Array, value: Array) -> None:
            share = chance / np.maximum(held[target] + chance, 1e-300)
            gap = value - means[target]
            squares[:] += held[target] * share * gap**2
            means[target] += share * gap
            held[target] = held[target] + chance

        for place, moves, in_state in steps:
            for source, target, rate, paid in moves:
                chance, held[source] = held[source] * rate, held[source] * (1 - rate)
                join(target, chance, means[source] + (0 if paid is None else paid * factors[place]))
                flows[place] += 0 if paid is None else self.count @ (chance * paid)
            for state, paid in enumerate(in_state):
                if paid is not None:
                    flows[place] += self.count @ (held[state] * paid)
                    means[state] += paid * factors[place]
        for state in range(last):
            join(last, held[state], means[state])
        return means[last], squares

    def draw(self, steps: Iterator[_Step], rng: np.random.Generator, flows: Array) -> None:
        """Add one draw of the flows on each path."""
        held = np.zeros((self.chain.states + 1, len(self.count), flows.shape[1]))
        held[0], singles = self.count[:, None], int(np.sum(self.count == 1))
        for place, moves, in_state in steps:
            for source, target, rates, paid in moves:
                leaving, rate = (
                    held[source].copy(),
                    np.broadcast_to(rates, (len(self.count), rates.shape[1])),
                )
                leaving[:singles] *= rng.random(leaving[:singles].shape) < rate[:singles]
                if singles < len(leaving):
                    leaving[singles:] = rng.binomial(leaving[singles:].astype(int), rate[singles:])
                held[source] -= leaving
                if target < self.chain.states:
                    held[target] += leaving
                flows[place] += _total(paid, leaving)
            for paid, lives in zip(in_state, held, strict=False):
                flows[place] += _total(paid, lives)


def _total(amounts: Array | None, lives: Array) -> Any:
    """The sum over rows of the amounts times the numbers of lives, on each path."""
    if amounts is None:
        return 0
    return amounts[:, 0] @ lives if amounts.shape == (len(lives), 1) else (amounts * lives).sum(0)


@dataclass(frozen=True)
class Cohorts(Flows):
    """Policies that are followed step by step, with a row for each set of identical ones.

    ``row_of`` has the row of each policy of the block.
    """

    parts: tuple[Cohort, ...]
    row_of: Indices
    times: Array
    fixed: Array
    decrements: tuple[Decrement, ...]
    indexation: Indexation | None
    walks = True

    def __post_init__(self) -> None:
        rows = sum(len(part.count) for part in self.parts)
        vars(self).update(is_random=any(part.is_random for part in self.parts), rows=rows)

    def cost(self, times: int) -> float:
        # A step with few rows is paid for in calls, and not in arithmetic.
        return sum(
            len(own.places) * own.chain.states * (len(own.count) + 0.1) for own in self.parts
        )

    def _index(self, forces: Array) -> Array:
        """The factor by which benefits have been indexed, by [whole time, path]."""
        rule = self.indexation
        if rule is None:
            return forces
        if rule.function:
            growth = _called(rule.function, forces, "indexation")
        else:
            growth = rule.share * (forces - (rule.hurdle or 0))
        growth = growth if rule.floor is None else np.maximum(growth, rule.floor)
        return np.asarray(np.exp(np.pad(growth.cumsum(axis=0), ((1, 0), (0, 0)))))

    def _walks(self, factors: Array) -> Iterator[tuple[Cohort, Iterator[_Step]]]:
        rules, forces = [rule for rule in self.decrements if rule.follows_interest], factors
        if rules or self.indexation:
            # A last part of a year has its own force.
            ends = np.minimum(np.arange(np.ceil(self.times[-1] - INSTANT) + 1), self.times[-1])
            logs = np.log(factors[places_in(self.times, ends)])
            forces = -np.diff(logs, axis=0) / np.diff(ends)[:, None]
        shifts = {
            number: rule.slope * (forces - rule.pivot)
            + (_called(rule.function, forces, "decrement") if rule.function else 0)
            for number, rule in ((id(rule), rule) for rule in rules)
        }
        index = self._index(forces)
        return ((part, part.steps(index, shifts)) for part in self.parts)

    def _fixed(self, factors: Array) -> Array:
        return np.repeat(self.fixed[:, None], factors.shape[1], axis=1)

    def given(self, factors: Array) -> tuple[Array, Array]:
        flows, variance = self._fixed(factors), np.zeros(factors.shape[1])
        for part, steps in self._walks(factors):
            variance += part.count @ part.given(steps, factors, flows)[1]
        return flows, variance

    def values(self, factors: Array) -> Array:
        """By [row, path], the mean value of one policy given the path."""
        flows, found = self._fixed(factors), np.zeros((self.rows, factors.shape[1]))
        for part, steps in self._walks(factors):
            found[part.rows] = part.given(steps, factors, flows)[0]
        return found

    def drawn(self, rng: np.random.Generator, factors: Array) -> Array:
        if any(np.any(part.count % 1) for part in self.parts):
            raise NotComputable("deaths can be drawn only for a whole number of policies")
        flows = self._fixed(factors)
        for part, steps in self._walks(factors):
            part.draw(steps, rng, flows)
        return flows


def distinct_policies(block: Block, most: float) -> tuple[ModelPoints, Indices]:
    """The sets of identical policies, and each policy's, if they have at most ``most`` steps."""
    every, steps = block.each_row(), block.grid.most_steps
    columns = np.vstack([every.kind, every.amounts])
    if len(np.unique(np.random.default_rng(0).random(len(columns)) @ columns)) * steps > most:
        raise NotComputable(
            f"the block has more than {most // steps:,.0f} policies that differ, over this term"
        )
    distinct, codes = np.unique(columns, axis=1, return_inverse=True)
    count = np.bincount(codes.ravel(), every.weight).astype(np.float64)
    return ModelPoints(distinct[0].astype(np.intp), count, distinct[1:]), codes.ravel()


def cohorts(
    block: Block, fixed: Array, indexation: Indexation | None, most: int = MAX_CELLS
) -> Cohorts:
    """The block's cohorts, if they have at most ``most`` rows times steps."""
    (points, row_of), parts = distinct_policies(block, most), []
    grows = [BENEFIT, EXTRA, *[PREMIUM] * indexation.premiums] if indexation else []
    is_indexed = np.isin(np.arange(AMOUNTS), grows)[:, None]
    for chunk in block.grid.chunks(points.kind, most):
        rows = chunk.rows[np.argsort(points.weight[chunk.rows] != 1, kind="stable")]
        own = replace(chunk.projection, part=block.contracts.take(points.kind[rows]))
        amounts = points.amounts[:, rows]
        level, indexed = own.paid(amounts * ~is_indexed), own.paid(amounts * is_indexed)
        parts.append(
            Cohort(
                rows,
                points.weight[rows],
                own.chain,
                own.lapses,
                level,
                indexed if indexation else None,
                chunk.places,
                own.steps.from_now,
            )
        )
    decrements = block.contracts.assumed.decrements
    return Cohorts(tuple(parts), row_of, block.grid.times, fixed, decrements, indexation)
