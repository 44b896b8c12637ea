"""Cash flows given an interest path: their mean, the variance of their value, and a draw."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.study.sections import Decrement, Indexation
from ..core.arrays import Array, padded
from ..simulation.paths import square_root
from .large_block import LargeBlock
from .loss import Loss
from .portfolio import Portfolio

# Policies that differ, times years: the most that are followed one by one, unasked and at all.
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


@dataclass(frozen=True)
class Exit:
    """A decrement, such as death or lapse, with its rate and its payment by [row, time]."""

    rate: Array
    benefit: Array
    is_open: Array
    rule: Decrement | None = None

    @property
    def follows_interest(self) -> bool:
        return bool(self.rule and (self.rule.slope or self.rule.function))

    def shifts(self, forces: Array) -> Array | None:
        """What interest adds to the rate, by [year, path]; None if the rate is fixed."""
        if not (self.rule and self.follows_interest):
            return None
        user_defined = _called(self.rule.function, forces, "decrement") if self.rule.function else 0
        return np.asarray(self.rule.slope * (forces - self.rule.pivot) + user_defined)


@dataclass(frozen=True)
class Cohorts(Flows):
    """Policies that are followed year by year through their decrements.

    There is a row for each set of identical policies, the single ones first. Arrays are by [row,
    time].
    """

    count: Array
    income: Array
    premium: Array
    exits: tuple[Exit, ...]
    fixed: Array
    indexation: Indexation | None
    walks = True

    def __post_init__(self) -> None:
        paid = [self.income, self.premium, *(way.benefit for way in self.exits)]
        at_stake = (self.count > 0) & np.any([amounts.any(axis=1) for amounts in paid], axis=0)
        chancy = any(
            np.any((way.is_open if way.follows_interest else way.rate * (1 - way.rate))[at_stake])
            for way in self.exits
        )
        vars(self).update(is_random=chancy, rows=len(self.count))

    @property
    def follows_interest(self) -> bool:
        return bool(self.indexation) or any(way.follows_interest for way in self.exits)

    def _index(self, forces: Array) -> Array:
        """The factor by which benefits have been indexed, by [time, path]."""
        rule = self.indexation
        if rule is None:
            return np.ones((len(forces) + 1, 1))
        if rule.function:
            growth = _called(rule.function, forces, "indexation")
        else:
            growth = rule.share * (forces - (rule.hurdle or 0))
        growth = growth if rule.floor is None else np.maximum(growth, rule.floor)
        return np.asarray(np.exp(np.pad(growth.cumsum(axis=0), ((1, 0), (0, 0)))))

    def _years(self, factors: Array) -> Iterator[tuple[int, list[tuple[Array, Array]], Array]]:
        """Each time, with each exit's rate and payment, and the loss on those who stay."""
        forces = -np.diff(np.log(factors), axis=0) if self.follows_interest else factors[1:]
        index, shifts = self._index(forces), [way.shifts(forces) for way in self.exits]
        premiums_follow = bool(self.indexation and self.indexation.premiums)
        for time in range(self.income.shape[1]):
            ways = []
            for way, shift in zip(self.exits, shifts, strict=True) if time else ():
                rate = way.rate[:, time, None]
                if shift is not None:
                    rate = np.clip(rate + shift[time - 1], 0, 1) * way.is_open[:, time, None]
                ways.append((rate, way.benefit[:, time, None] * index[time]))
            premium = self.premium[:, time, None] * (index[time] if premiums_follow else 1)
            yield time, ways, self.income[:, time, None] * index[time] - premium

    def given(self, factors: Array) -> tuple[Array, Array]:
        """The expected flows, and the variance of the present value on each path.

        The variance is updated at each exit, by the spread between those gone and those who go.
        """
        flows = np.repeat(self.fixed[:, None], factors.shape[1], axis=1)
        staying = np.ones((self.rows, 1))
        paid, gone, mean, squares = np.zeros((4, self.rows, factors.shape[1]))

        def absorb(chance: Array, value: Array) -> None:
            share = chance / np.maximum(gone + chance, 1e-300)
            squares[:] += gone * share * (value - mean) ** 2
            mean[:] += share * (value - mean)
            gone[:] += chance

        for time, ways, if_staying in self._years(factors):
            for rate, benefit in ways:
                absorb(staying * rate, paid + benefit * factors[time])
                flows[time] += self.count @ (staying * rate * benefit)
                staying = staying * (1 - rate)
            flows[time] += self.count @ (staying * if_staying)
            paid += if_staying * factors[time]
        absorb(staying, paid)
        return flows, self.count @ squares

    def drawn(self, rng: np.random.Generator, factors: Array) -> Array:
        if np.any(self.count % 1):
            raise NotComputable("deaths can be drawn only for a whole number of policies")
        flows = np.repeat(self.fixed[:, None], factors.shape[1], axis=1)
        staying = np.repeat(self.count[:, None], factors.shape[1], axis=1)
        singles = int(np.sum(self.count == 1))
        for time, ways, if_staying in self._years(factors):
            for rate, benefit in ways:
                leaving = staying.copy()
                leaving[:singles] *= rng.random(leaving[:singles].shape) < rate[:singles]
                leaving[singles:] = rng.binomial(staying[singles:].astype(int), rate[singles:])
                flows[time] += _total(benefit, leaving)
                staying -= leaving
            flows[time] += _total(if_staying, staying)
        return flows


def _total(amounts: Array, lives: Array) -> Array:
    """The sum over rows of the amounts times the numbers of lives, on each path."""
    return np.asarray(amounts[:, 0] @ lives if amounts.shape[1] == 1 else (amounts * lives).sum(0))


def cohorts(portfolio: Portfolio, fixed: Array, most: int = MAX_CELLS) -> Cohorts:
    """The portfolio's cohorts, if they have at most ``most`` rows times years.

    Decrements act at the end of a year, after its deaths, but not when the policy ends.
    """
    policies, study = portfolio.policies, portfolio.study
    columns = np.array(np.broadcast_arrays(policies.kind_of, *portfolio.amounts), float)
    counts = np.broadcast_to(policies.count, columns.shape[1])
    horizon = int(portfolio.contracts.horizons.max())
    too_many = NotComputable(
        f"the block has more than {most // (horizon + 1):,} policies that differ, over this term"
    )
    if len(np.unique(np.random.default_rng(0).random(4) @ columns)) * (horizon + 1) > most:
        raise too_many
    distinct, codes = np.unique(columns, axis=1, return_inverse=True)
    count = np.bincount(codes.ravel(), counts).astype(np.float64)
    order = np.argsort(count != 1, kind="stable")
    (kind, benefit, extra, premium), count = distinct[:, order], count[order]
    part, times = portfolio.contracts.take(kind.astype(int)), np.arange(horizon + 1)
    income, on_death = part.amounts(horizon, benefit, extra, 0)
    is_open = part.may_lapse(horizon)
    exits = [Exit(np.pad(part.rates(horizon), ((0, 0), (1, 0))), on_death, is_open)]
    for rule in study.decrements:
        year = np.maximum(part.duration[:, None] + times - 1, 0)
        rate = rule.rates(year, part.age[:, None] + year)
        paid = np.array(rule.benefit)[np.minimum(year, len(rule.benefit) - 1)]
        exits.append(Exit(rate * is_open, paid * benefit[:, None], is_open, rule))
    premiums = -part.amounts(horizon, 0, 0, premium)[0]
    fixed = padded(fixed, max(len(fixed), horizon + 1))
    return Cohorts(count, income, premiums, tuple(exits), fixed, study.indexation)
