"""Some policies as a chain: their states, the moves between them, and what is paid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...inputs.study.policy_fields import CONTINUOUS, Status
from ...inputs.study.sections import Decrement
from ..core.arrays import Array
from .chain import Chain, Move, Paid, added, times
from .mortality import death_rates
from .products import BENEFIT, EXPENSE, PREMIUM, Payment
from .steps import Steps, decrement_frequency
from .terms import INSTANT, NO_LIFE, Contracts


class State(NamedTuple):
    """The shares of the benefits and of the premium that are paid in a state."""

    benefit: Any = 1.0
    premium: float = 1.0


class Lapse(NamedTuple):
    """A decrement by [step, row]: its yearly rate, where it acts, and its share of the benefit."""

    rule: Decrement
    yearly: Array
    acts: Any
    often: int
    benefit: Array

    def rate(self, yearly: Array, acts: Any) -> Array:
        """That on one date, which gives the yearly rate over a year's dates."""
        found = yearly if self.often == 1 else -np.expm1(np.log1p(-yearly) / self.often)
        return np.asarray(found * acts)


_FAILED = -1


def _lives(part: Contracts, steps: Steps) -> tuple[list[State], list[Move]]:
    """The states in force, of which the first is now, and the deaths that lead from them."""
    if part.lives[0].table[0] == NO_LIFE:
        return [State()], []
    status, share = part.status[0], part.reversion
    reverts, running = not np.isnan(share[0]), steps.inside < part.horizons
    first, *others = (
        death_rates(part, life, steps) * running for life in part.lives[: 1 + bool(status)]
    )
    if not others:
        return [State()], [Move(0, _FAILED, first)]
    (second,) = others
    if status == Status.JOINT and not reverts:
        return [State()], [Move(0, _FAILED, first + (1 - first) * second)]
    share = np.nan_to_num(share, nan=1)
    if status == Status.REVERSIONARY:
        moves = [Move(0, 1, first), Move(0, _FAILED, second), Move(1, _FAILED, second)]
        return [State(0.0), State(share, 0)], moves
    # Both alive, the first alone, and the second alone.
    moves = [Move(1, _FAILED, first), Move(0, 2, first), Move(0, 1, second)]
    moves.append(Move(2, _FAILED, second))
    if status == Status.JOINT:
        return [State(), State(share, 0), State(share, 0)], moves
    return [State(), State(), State(share)], moves


@dataclass(frozen=True)
class Projection:
    """Rows that are alike, followed through their steps. ``scale`` multiplies a step's payments."""

    part: Contracts
    steps: Steps
    scale: Any = 1.0

    @cached_property
    def _payments(self) -> list[Payment]:
        return self.part.payments()

    def _lapses(self) -> list[Lapse]:
        part, steps, life = self.part, self.steps, self.part.lives[0]
        rules = [
            d for d in part.assumed.decrements if part.product[0] in (d.products or part.product)
        ]
        if not rules or life.table[0] == NO_LIFE:
            return []
        often = decrement_frequency(part)
        # An annuity due makes its last payment before it ends, and can lapse just before that.
        last = np.minimum(part.horizons + INSTANT, part.end - part.years - INSTANT)
        acts = (steps.due(often) & (steps.reached > steps.reached[0])) & (steps.time < last)
        own = steps.inside[:, 0].clip(0).astype(np.intp)
        year = part.years + np.arange(own[-1] + 1)[:, None]
        return [
            Lapse(
                rule,
                rule.rates(year, life.age.astype(np.intp) + year)[own],
                acts,
                often,
                np.array(rule.benefit)[np.minimum(year, len(rule.benefit) - 1)][own],
            )
            for rule in rules
        ]

    @cached_property
    def _layout(self) -> tuple[list[State], Chain, list[Any]]:
        """The states in force, the chain, and what each move is: a claim, a lapse or neither."""
        states, deaths = _lives(self.part, self.steps)
        often, is_covered = (
            self.part.frequency[0],
            any(p.when == "on death" for p in self._payments),
        )
        due = self.steps.due(often) if is_covered and often != CONTINUOUS else np.ones((1, 1))
        # A claim that is paid later than the step of the death waits in a state of its own.
        waits = bool(deaths) and not due[1:].all()
        failed, gone = len(states), len(states) + waits
        moves = [m._replace(target=failed) if m.target == _FAILED else m for m in deaths]
        moves += [Move(failed, gone, due.astype(float))] * waits
        causes: list[Any] = [is_covered and move.target == gone for move in moves]
        for lapse in self._lapses():
            rate = lapse.rate(lapse.yearly, lapse.acts)
            moves += [Move(state, gone, rate) for state in range(len(states))]
            causes += [lapse] * len(states)
        return states, Chain(gone, tuple(moves), (len(self.steps), len(self.part))), causes

    @property
    def chain(self) -> Chain:
        return self._layout[1]

    @property
    def lapses(self) -> list[Lapse | None]:
        """For each move, its decrement if it is one."""
        return [cause if isinstance(cause, Lapse) else None for cause in self._layout[2]]

    def _units(self, payment: Payment, often: int) -> Any:
        """By [step, row], what one unit of the payment's amount pays."""
        steps, years = self.steps, self.part.years
        size: Any
        if payment.when in ("at maturity", "once"):
            time, size = steps.time + INSTANT, steps.due(often or 12)
            applies = abs(steps.time - (payment.end - years)) < INSTANT
        else:
            time, size = steps.inside, steps.span
            if payment.when == "on death":
                size = 1.0
            elif often != CONTINUOUS and payment.when == "in advance":
                time, size = steps.time + INSTANT, steps.due(often) / often
            elif often != CONTINUOUS:
                size = (steps.due(often) & (steps.reached > steps.reached[0])) / often
            applies = time < payment.end - years
            if np.any(payment.start):
                applies &= time > payment.start - years
        if payment.sizes:
            year = np.clip(time.astype(np.intp) + years, 0, len(payment.sizes) - 1)
            size = size * np.array(payment.sizes)[year]
        if payment.amount == PREMIUM and (costs := self.part.assumed.expenses):
            kept = 1 - costs.initial_share, 1 - costs.renewal_share
            size = size * (np.where(time + years < 1, *kept) if years.min() < 1 else kept[1])
        return applies * (size * self.scale)

    def paid(self, amounts: Any) -> Paid:
        """The losses on policies with these amounts, which are by [amount] or [amount, row]."""
        (states, chain, causes), part = self._layout, self.part
        costs, used = part.assumed.expenses, [bool(np.any(amount)) for amount in amounts]
        prices: Any = 0.0
        if costs and used[EXPENSE]:
            growth = (1 + costs.inflation) ** self.steps.from_now[:, None] * self.scale
            prices = growth * amounts[EXPENSE]
        on_death, living, premium, upkeep = 0.0, 0.0, 0.0, 0.0
        for payment in self._payments:
            is_claim = payment.when in ("on death", "at maturity")
            handling = costs.claim if costs and is_claim and used[EXPENSE] else 0
            if not (used[payment.amount] or handling):
                continue
            units = self._units(payment, part.frequency_of(payment))
            found = units * amounts[payment.amount]
            if handling:
                found += (units != 0) * (handling * prices)
            if payment.amount == PREMIUM:
                premium = found
            elif payment.when == "on death":
                on_death = added(on_death, found)
            else:
                living = added(living, found)
        if costs and used[EXPENSE] and (costs.initial or costs.renewal):
            since = self.steps.time + part.years
            yearly = np.where(
                since == 0, costs.initial, costs.renewal * (since < part.end - INSTANT)
            )
            upkeep = yearly * self.steps.due(1) * prices
        in_state = [
            added(added(times(living, s.benefit), times(premium, -s.premium)), upkeep)
            for s in states
        ]
        on_move = [
            times(cause.benefit * self.scale, amounts[BENEFIT] * any(cause.rule.benefit))
            if isinstance(cause, Lapse)
            else times(on_death, float(cause))
            for cause in causes
        ]
        return Paid(tuple(on_move), (*in_state, *[0.0] * (chain.states - len(states))))
