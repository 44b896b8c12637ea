"""One policy as a list of steps, at each of which it may end, and otherwise pays what is due."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..references.bounded import Array, Real


def summed(amounts: Array, places: Array, size: int) -> Array:
    """So many rows, each the sum of the rows of amounts that have its place."""
    if amounts.size == len(amounts):
        found = np.bincount(places, amounts.ravel().astype(float), size)
        return found.reshape(size, *amounts.shape[1:])
    ones, columns = np.ones(len(places)), np.arange(len(places) + 1)
    return np.asarray(sparse.csc_array((ones, places, columns), (size, len(places))) @ amounts)


@dataclass(frozen=True)
class Fates:
    """In each step the lives first ``move`` between states, or die out of them all. Then the policy
    ends at the ``rate``, with the ``payment``; and if not, it pays ``in_force`` for its state.

    Rates and amounts are by [step, (state,) path], and one path may stand for all. The two amounts
    fall at the places ``paid_at`` and ``due_at`` among the policy's ``size`` times. With one state
    there is no ``move``, and its fates can be listed: to end at each step, or to stay to the last.
    """

    move: Array | None
    rate: Array
    payment: Array
    paid_at: Array
    in_force: Array
    due_at: Array
    size: int

    def _flows(self, leaving: Array, present: Array) -> Array:
        """[time, path]: the losses when so many leave, and so many are then in each state."""
        on_leaving, on_staying = leaving * self.payment, np.sum(present * self.in_force, axis=1)
        found = summed(on_leaving, self.paid_at, self.size)
        return np.asarray(found + summed(on_staying, self.due_at, self.size))

    @cached_property
    def chances(self) -> Array:
        """The chance of each listed fate, by [fate, path]."""
        left = np.cumprod(np.vstack([np.ones(self.rate.shape[1]), 1 - self.rate]), axis=0)
        return np.vstack([left[:-1] * self.rate, left[-1]])

    def flows(self, numbers: Array) -> Array:
        """[time, path]: the losses when so many policies, by [fate, path], meet each fate."""
        return self._flows(numbers[:-1], np.cumsum(numbers[:0:-1], axis=0)[::-1, None])

    def values(self, factors: Array) -> Array:
        """[fate, path]: the present value of the loss."""
        paid = np.cumsum(self.in_force[:, 0] * factors[self.due_at], axis=0)
        so_far = np.vstack([0 * factors[:1], paid])
        so_far[:-1] += self.payment * factors[self.paid_at]
        return so_far

    def expected(self) -> Array:
        """[time, path]: the expected losses."""
        if self.move is None:
            return self.flows(self.chances)
        states, leaving, present = np.eye(3, 1) + 0 * self.rate[0], [], []
        for move, rate in zip(self.move, self.rate, strict=True):
            states = move.T @ states
            leaving.append(states.sum(axis=0) * rate)
            present.append(states := states * (1 - rate))
        return self._flows(np.array(leaving), np.array(present))

    def drawn(self, rng: np.random.Generator, count: int, paths: int) -> Array:
        """[time, path]: the losses on so many such policies."""
        if self.move is None:
            odds = (self.chances / (self.chances.sum(axis=0) + 1e-14)).T
            return self.flows(rng.multinomial(count, odds, paths).T)
        states, leaving, present = np.outer([count, 0, 0], np.ones(paths, int)), [], []
        for move, rate in zip(self.move, self.rate, strict=True):
            odds = np.pad(move * (1 - 1e-14), ((0, 0), (0, 1)))
            states = rng.multinomial(states.T, odds).sum(axis=1).T[:3]
            gone = rng.binomial(states, rate) if rate.any() else 0 * states
            leaving.append(gone.sum(axis=0))
            present.append(states := states - gone)
        return self._flows(np.array(leaving), np.array(present))

    def cumulants(self, factors: Array) -> Array:
        """The second to fourth of the loss, on each path. With several states, only the second."""
        if self.move is None:
            gaps = self.values(factors)
            gaps -= np.sum(self.chances * gaps, axis=0)
            squares = self.chances * gaps * gaps
            m2, m3, m4 = (np.sum(squares * power, axis=0) for power in (1, gaps, gaps * gaps))
            return np.array([m2, m3, m4 - 3 * m2**2])
        mean, variance = np.zeros((2, 3, factors.shape[1]))
        for k in reversed(range(len(self.rate))):
            move, rate = self.move[k], self.rate[k]
            staying = mean + self.in_force[k] * factors[self.due_at[k]]
            gap = self.payment[k] * factors[self.paid_at[k]] - staying
            moved, variance = staying + rate * gap, (1 - rate) * (variance + rate * gap**2)
            mean = move @ moved
            variance = np.einsum("ij,ijp->ip", move, variance + (moved - mean[:, None]) ** 2)
            variance += np.maximum(1 - move.sum(axis=1), 0)[:, None] * mean**2
        return np.array([variance[0], *np.full((2, factors.shape[1]), np.nan)])

    def covariance(self) -> tuple[Array, Array]:
        """That of the losses at any two times, and the root of each one's mean square.

        ``past`` has, by [state, time], the mean of what has been paid by those now in that state.
        """
        states = np.eye(1, self.in_force.shape[1], dtype=Real)[0]
        past, pairs = np.zeros((len(states), self.size), Real), np.zeros((self.size,) * 2, Real)
        mean, squares = np.zeros((2, self.size), Real)
        steps = (
            self.rate[:, 0],
            self.payment[:, 0],
            self.paid_at,
            self.in_force[..., 0],
            self.due_at,
        )
        for k, (rate, payment, paid_at, amounts, due_at) in enumerate(zip(*steps, strict=True)):
            own = past[:, : due_at + 2]
            if self.move is not None:
                states, own[:] = states @ self.move[k], self.move[k].T @ own
            if rate and payment:
                pairs[paid_at, : due_at + 2] += Real(rate) * payment * own.sum(axis=0)
                mean[paid_at] += (paid := states.sum() * rate * payment)
                squares[paid_at] += paid * payment
            states = states * (1 - Real(rate))
            own *= 1 - Real(rate)
            if amounts.any():
                pairs[due_at, : due_at + 2] += amounts @ own
                own[:, due_at] += states * amounts
                mean[due_at] += states @ amounts
                squares[due_at] += states * amounts @ amounts
        pairs += pairs.T + np.diag(squares)
        return (pairs - np.outer(mean, mean)).astype(float), np.sqrt(squares).astype(float)
