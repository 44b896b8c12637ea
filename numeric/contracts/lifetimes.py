"""A policy's present value for each curtate lifetime."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..generated import flows


def _by_lifetime(if_alive: Array, if_dying: Array, if_gone: Array) -> Array:
    """[row, lifetime]: the sum over time of the terms that apply to each lifetime.

    A lifetime is death in the year to time 1, 2, ..., or, last, survival to the horizon.
    """
    found = np.cumsum(if_alive, axis=1)
    found[:, :-1] += if_dying[:, 1:]
    found[:, :-2] += np.cumsum(if_gone[:, :1:-1], axis=1)[:, ::-1]
    return found


@dataclass(frozen=True)
class Lifetimes:
    """The cash flows of some policies less their means, by [row, time] and by the life's state.

    Moments over lifetimes cancel far less than sums over pairs or triples of times.
    """

    chances: Array
    centred: tuple[Array, Array, Array]

    @staticmethod
    def of(if_alive: Array, if_dying: Array, alive: Array, dying: Array, gone: Array) -> Lifetimes:
        found: dict[str, Any] = flows.flow_spread(if_alive, if_dying, alive, dying, gone)
        chances = np.column_stack([dying[:, 1:], alive[:, -1]])
        return Lifetimes(chances, (found["early"], if_dying - found["mean"], -found["mean"]))

    def _discounted(self, discount: Array) -> Iterator[Array]:
        factors = discount[: self.chances.shape[1]]
        finite = np.isfinite(factors).all()
        return (x * factors if finite else np.where(x == 0, 0, x * factors) for x in self.centred)

    def deviations(self, discount: Array) -> Array:
        """[row, lifetime]: the present value less its mean."""
        return _by_lifetime(*self._discounted(discount))

    def gross(self, discount: Array) -> Array:
        """The sums of ``deviations`` with every term taken as positive."""
        return _by_lifetime(*map(np.abs, self._discounted(discount)))

    def mean(self, values: Array) -> Array:
        """Each row's mean, over its lifetimes, of values by [row, lifetime]."""
        return np.asarray(np.sum(self.chances * values, axis=1, where=self.chances > 0))
