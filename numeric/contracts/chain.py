"""A contract as a Markov chain with payments, and the moments of its cash flows.

Arrays are by [step, row], or broadcast to that. A policy starts in state 0, and only moves to
states of higher number. The last, after those that ``Chain.states`` counts, pays nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ...inputs.readers.columns import Indices
from ..core.arrays import Array
from .step_products import joined, pair_sums, scan, triple_sum


def _is(value: Any, number: float) -> bool:
    return not getattr(value, "ndim", 0) and value == number


def added(first: Any, second: Any) -> Any:
    """A sum that spends no time on a plain 0, as most payments are."""
    return second if _is(first, 0) else first if _is(second, 0) else first + second


def times(first: Any, second: Any) -> Any:
    """A product that spends no time on a plain 0 or 1."""
    if _is(first, 0) or _is(second, 0):
        return 0.0
    return second if _is(first, 1) else first if _is(second, 1) else first * second


def _less(first: Any, second: Any) -> Any:
    return first if _is(second, 0) else first - second


def _total(terms: Any) -> Any:
    return reduce(added, terms, 0.0)


class Move(NamedTuple):
    """In each step the moves act in turn, each on this share of those then in its source."""

    source: int
    target: int
    rate: Array


class Paid(NamedTuple):
    """The loss on each move, and on being in each state after a step's moves."""

    on_move: tuple[Any, ...]
    in_state: tuple[Any, ...]

    def row(self, row: int) -> Paid:
        return Paid(*(tuple(_column(x, row) for x in side) for side in self))


def _column(values: Any, row: int) -> Any:
    return values[:, row : row + 1] if np.ndim(values) and values.shape[1] > 1 else values


class Transition(NamedTuple):
    """One way through a step: where it ends, its chance, and the moves on the way."""

    target: int
    chance: Any
    moves: tuple[int, ...]


class Fates(NamedTuple):
    """Every history of one policy: its chance, its value, and the step and move of its first."""

    chances: Array
    values: Array
    step: Indices
    move: Indices


@dataclass(frozen=True)
class Chain:
    """The states and moves of some policies, over steps and rows of this ``shape``."""

    states: int
    moves: tuple[Move, ...]
    shape: tuple[int, int]

    def row(self, row: int) -> Chain:
        moves = tuple(move._replace(rate=_column(move.rate, row)) for move in self.moves)
        return Chain(self.states, moves, (self.shape[0], 1))

    def _full(self, values: Any) -> Array:
        return np.broadcast_to(values, self.shape)

    @cached_property
    def transitions(self) -> list[list[Transition]]:
        """Those from each state. The first is to stay, and their chances sum to 1."""
        found = [[Transition(state, 1.0, ())] for state in range(self.states)]
        for number, (source, target, rate) in enumerate(self.moves):
            staying = 1 - rate
            for ways in found:
                for k, way in [(k, way) for k, way in enumerate(ways) if way.target == source]:
                    ways[k] = way._replace(chance=times(way.chance, staying))
                    ways.append(Transition(target, times(way.chance, rate), (*way.moves, number)))
        return found

    def _chance(self, source: int, target: int) -> Any:
        return _total(way.chance for way in self.transitions[source] if way.target == target)

    @cached_property
    def occupancy(self) -> list[Array]:
        """The chance of each state as each step begins."""
        found: list[Array] = []
        for state in range(self.states):
            entering = np.zeros(self.shape)
            entering[0] = state == 0
            for source, held in enumerate(found):
                entering[1:] += (held * self._chance(source, state))[:-1]
            found.append(scan(self._full(self.transitions[state][0].chance)[:-1], entering))
        return found

    @property
    def chance_of_moving(self) -> Array:
        """By row, the chance of leaving the first state."""
        return np.asarray(-np.expm1(self._full(np.log(self.transitions[0][0].chance)).sum(axis=0)))

    def _losses(self, paid: Paid) -> list[list[Any]]:
        """By state, the loss on each transition."""
        in_state = (*paid.in_state, 0.0)
        return [
            [_total([in_state[way.target], *(paid.on_move[k] for k in way.moves)]) for way in ways]
            for ways in self.transitions
        ]

    def _mean(self, state: int, values: Any) -> Any:
        """That of a value for each transition from the state."""
        ways = self.transitions[state]
        return _total(times(way.chance, x) for way, x in zip(ways, values, strict=True))

    def expected(self, paid: Paid) -> Array:
        """The expected loss in each step."""
        by_state = (self._mean(state, own) for state, own in enumerate(self._losses(paid)))
        return self._full(_total(map(times, self.occupancy, by_state)))

    def expected_totals(self, paid: Paid) -> tuple[Array, Array]:
        """The expected loss in each step, summed over rows; and the same with no netting."""
        net, gross = np.zeros((2, self.shape[0]))
        for held, ways, losses in zip(
            self.occupancy, self.transitions, self._losses(paid), strict=True
        ):
            for way, loss in zip(ways, losses, strict=True):
                if not _is(loss, 0):
                    terms = self._full(times(way.chance, loss))
                    net += np.einsum("sr,sr->s", held, terms)
                    gross += np.einsum("sr,sr->s", held, abs(terms))
        return net, gross

    def _to_come(self, state: int, rewards: Any) -> Array:
        """By [step, row] with one more step: the mean sum of rewards until the state is left."""
        found = np.empty((self.shape[0] + 1, self.shape[1]))
        found[:-1], found[-1] = rewards, 0
        scan(self._full(self.transitions[state][0].chance)[::-1], found[::-1])
        return found

    def _surprises(self, losses: list[list[Any]], discount: Array) -> tuple[list[list[Any]], Array]:
        """``surprises`` from the loss on each transition; and by row, the mean value."""
        is_finite, factors = np.isfinite(discount).all(), discount[:, None]

        def discounted(loss: Any) -> Any:
            return times(loss, factors) if is_finite else np.where(loss == 0, 0, loss * factors)

        reserves: list[Any] = [0.0] * (self.states + 1)
        found = []
        for state in reversed(range(self.states)):
            ways = zip(self.transitions[state], losses[state], strict=True)
            stay, *others = (added(discounted(loss), reserves[way.target]) for way, loss in ways)
            values = self._to_come(state, self._mean(state, [stay, *others]))
            reserves[state] = values[1:]
            stay = added(stay, reserves[state])
            at_risk = [0.0, *(value - stay for value in others)]
            cost = self._mean(state, at_risk)
            found.append([_less(amount, cost) for amount in at_risk])
        return found[::-1], values[0]

    def surprises(self, paid: Paid, discount: Array) -> list[list[Any]]:
        """By state and transition, how far it moves the mean of the present value (Hattendorff).

        They come from the sums at risk, and so keep their precision where a move is rare.
        """
        return self._surprises(self._losses(paid), discount)[0]

    def gross_moments(self, paid: Paid, discount: Array) -> tuple[Array, Array]:
        """By row, the mean square and cube of the value of the flows' distances from their means.

        They bound what errors in the terms can do to the moments of the value itself.
        """
        centred, mean, _ = self._centred(self._losses(paid))
        # Once the policy is gone the distance is the mean itself, and is counted apart.
        if_gone = self._full(abs(mean))
        surprises, level = self._surprises(
            [[abs(x) - if_gone for x in y] for y in centred], discount
        )
        level = level + np.where(if_gone == 0, 0, if_gone * discount[:, None]).sum(axis=0)
        second, third = self.central_moments(surprises, 3)
        return second + level**2, abs(third + 3 * second * level + level**3)

    def central_moments(self, surprises: list[list[Any]], order: int) -> list[Array]:
        """By row, those of the present value from order 2 up to this one."""
        if order == 2:
            squares = (self._mean(k, [times(x, x) for x in own]) for k, own in enumerate(surprises))
            return [self._full(_total(map(times, self.occupancy, squares))).sum(axis=0)]
        later: list[dict[int, Any]] = [{0: 1.0} for _ in range(self.states + 1)]
        for state in reversed(range(self.states)):
            powers = [[1.0, x] for x in surprises[state]]
            now = []
            for k in range(2, order + 1):
                terms = []
                for way, own in zip(self.transitions[state], powers, strict=True):
                    own.append(times(own[-1], own[1]))
                    known = [(j, m) for j, m in later[way.target].items() if j <= k]
                    terms.append(
                        _total(times(math.comb(k, j), times(own[k - j], m)) for j, m in known)
                    )
                found = self._to_come(state, self._mean(state, terms))
                now.append(found[0])
                later[state][k] = found[1:]
        return now

    def large_moves(self, paid: Paid, discount: Array) -> Iterator[tuple[Array, Array]]:
        """How far above its mean each move, or none at all, takes the value; and the chance."""
        for state, surprises in enumerate(self.surprises(paid, discount)):
            stay, held = self._full(surprises[0]), self.occupancy[state]
            so_far = np.cumsum(stay, axis=0) if state == 0 else stay
            if state == 0:
                yield so_far[-1:], (held * self.transitions[0][0].chance)[-1:]
            for way, surprise in zip(self.transitions[state][1:], surprises[1:], strict=True):
                yield so_far - stay + surprise, held * way.chance

    @cached_property
    def _matrices(self) -> Array:
        """The transition probabilities by [step, source, target, row]."""
        found = np.zeros((self.shape[0], self.states, self.states, self.shape[1]))
        for source, target in combinations_with_replacement(range(self.states), 2):
            found[:, source, target] = self._chance(source, target)
        return found

    def _by_state(self, values: Any) -> Array:
        """By [step, state, row]."""
        return np.stack([self._full(own) for own in values], axis=1)

    @cached_property
    def _masses(self) -> tuple[list[list[Any]], Array]:
        """The chance of each transition, and of having left for good before the step."""
        pairs = zip(self.occupancy, self.transitions, strict=True)
        masses = [[times(held, way.chance) for way in ways] for held, ways in pairs]
        gone = np.zeros(self.shape)
        gone[1:] = self._full(self._into(self.states, masses))[:-1]
        return masses, scan(None, gone)

    def _into(self, target: int | None, values: list[list[Any]]) -> Any:
        """The sum of a value for each transition, over those that end in the target, or all."""
        return _total(
            value
            for ways, own in zip(self.transitions, values, strict=True)
            for way, value in zip(ways, own, strict=True)
            if target in (way.target, None)
        )

    def _centred(self, losses: list[list[Any]]) -> tuple[list[list[Any]], Any, Array]:
        """Each transition's loss less the step's mean; that mean; and the means by state."""
        (masses, gone), usual = self._masses, losses[0][0]
        means = [self._mean(state, own) for state, own in enumerate(losses)]
        # About the loss on staying, as that is often nearly certain.
        gaps = [[0.0 if x is usual else _less(x, usual) for x in own] for own in losses]
        shift = _less(self._into(None, _products(masses, gaps)), times(gone, usual))
        centred = [[_less(gap, shift) for gap in own] for own in gaps]
        return centred, _total(map(times, self.occupancy, means)), self._by_state(means)

    def covariance(self, paid: Paid, weight: Array, places: Indices) -> tuple[Array, Array]:
        """That of the flows summed over weighted rows, with steps of one place taken together.

        With it come the variances by the weights without their signs.
        """
        (masses, gone), (centred, mean, late) = self._masses, self._centred(self._losses(paid))
        firsts = _products(masses, centred)
        early = self._by_state(self._into(state, firsts) for state in range(self.states))
        variance = added(
            self._into(None, _products(firsts, centred)), times(gone, times(mean, mean))
        )
        early, late, matrices, variance = joined(
            places, early, late, self._matrices, self._full(variance)
        )
        upper = pair_sums(early * weight, late, matrices)
        return upper + upper.T + np.diag(variance @ weight), abs(variance) @ abs(weight)

    def third_cumulants(self, paid: Paid, weight: Array, joint: Array) -> float:
        """Those of the flows in steps r, s and t, summed with the weights ``joint`` and by row."""
        (masses, gone), (centred, mean, late) = self._masses, self._centred(self._losses(paid))
        states, matrices, steps = range(self.states), self._matrices, np.arange(self.shape[0])
        firsts = _products(masses, centred)
        seconds, square = _products(firsts, centred), times(mean, mean)
        variance = added(self._into(None, seconds), times(gone, square))
        cubes = _less(
            self._into(None, _products(seconds, centred)), times(gone, times(square, mean))
        )
        total = joint[steps, steps, steps] @ self._full(cubes) @ weight
        held = self._by_state(self._into(state, masses) for state in states)
        early = self._by_state(self._into(state, firsts) for state in states) * weight
        early_square = self._by_state(self._into(state, seconds) for state in states)
        early_square -= held * self._full(variance)[:, None]
        squares = (self._mean(k, [times(x, x) for x in own]) for k, own in enumerate(centred))
        late_square = self._by_state(_less(own, square) for own in squares)
        total += 3 * np.vdot(joint[steps, steps], pair_sums(early_square * weight, late, matrices))
        total += 3 * np.vdot(joint[:, steps, steps], pair_sums(early, late_square, matrices))
        middle = -late[:, :, None] * held[:, None]
        for source, (ways, own) in enumerate(zip(self.transitions, centred, strict=True)):
            for way, loss in zip(ways, own, strict=True):
                if way.target < self.states:
                    middle[:, source, way.target] += times(way.chance, loss)
        return float(total + 6 * triple_sum(early, middle, late, matrices, joint))

    def exits(self, state: int) -> tuple[Indices, Array]:
        """The chances to leave a state by [turn, row]. A turn counts the moves of every step."""
        own = [k for k, move in enumerate(self.moves) if move.source == state]
        turns = np.arange(self.shape[0])[:, None] * len(self.moves) + np.array(own, np.intp)
        rates = np.zeros((self.shape[0], len(own), self.shape[1]))
        for column, k in enumerate(own):
            rates[:, column] = self.moves[k].rate
        return turns.ravel(), rates.reshape(-1, self.shape[1])

    def fates(self, paid: Paid, factors: Array, most: float) -> Fates | None:
        """Of a chain with one row, valued by ``factors[step, ...]``; None if there are too many."""
        steps, count = self.shape[0], max(len(self.moves), 1)
        targets = np.array([move.target for move in self.moves] or [0])
        on_move = np.hstack([self._full(x) for x in paid.on_move or (0.0,)]).ravel()
        on_move, factors = np.append(on_move, 0), np.vstack([factors, 0 * factors[:1]])
        # For each history so far: its state, its last turn and its first, its chance and its value.
        where, turn, first = np.zeros(1, np.intp), np.full(1, -1), np.full(1, -1)
        chance, value = np.ones(1), np.zeros((1, factors.shape[1]))
        for state in range(self.states):
            turns, rates = self.exits(state)
            # To be there at the end is to leave for certain, after the last step.
            turns, rate = np.append(turns[rates[:, 0] > 0], steps * count), rates[rates > 0]
            rate, here = np.append(rate, 1), where == state
            begin, certain = np.searchsorted(turns, turn[here], "right"), np.flatnonzero(rate == 1)
            ways = certain[np.searchsorted(certain, begin)] - begin + 1
            if ways.sum() + len(where) > most:
                return None
            own, begin = np.repeat(np.flatnonzero(here), ways), np.repeat(begin, ways)
            left = begin + np.arange(len(own)) - np.repeat(np.cumsum(ways) - ways, ways)
            logs = np.cumsum(np.append(0, np.log1p(-rate * (rate < 1))), dtype=np.longdouble)
            sums = np.vstack([factors[-1], self._full(paid.in_state[state]) * factors[:-1]])
            sums, step = np.cumsum(sums, axis=0), turns[left] // count
            gained = sums[step] - sums[np.maximum(turn[own], 0) // count]
            gained += on_move[turns[left], None] * factors[step]
            reached = (
                np.where(step < steps, targets[turns[left] % count], self.states),
                turns[left],
                first[own] if state else turns[left],
                chance[own] * np.exp((logs[left] - logs[begin]).astype(float)) * rate[left],
                value[own] + gained,
            )
            where, turn, first, chance, value = (
                np.concatenate([old[~here], new])
                for old, new in zip((where, turn, first, chance, value), reached, strict=True)
            )
        kept = chance > 0
        return Fates(chance[kept], value[kept], *np.divmod(first[kept], count))


def _products(first: list[list[Any]], second: list[list[Any]]) -> list[list[Any]]:
    return [list(map(times, *pair)) for pair in zip(first, second, strict=True)]
