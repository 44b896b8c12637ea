"""The law of the discount factors, from the mean of each product of a few of them."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from .chain import Wide
from .law import DiscountLaw

# A law's ``cost`` times its products in one moment: a few seconds.
_MOST_WORK = 2.5e8
# So many products are had in extended precision, and so many at a time.
_FEW_PRODUCTS, _AT_ONCE = 60_000, 100_000


def _ascending(size: int, count: int) -> tuple[Any, ...]:
    """Every way to choose one or two of so many places, in order."""
    return (np.arange(size),) if count == 1 else np.triu_indices(size)


class ProductLaw(DiscountLaw):
    """A subclass gives ``log_product``. The ``times`` of its places may be in any order, and the
    factor at place 0 is 1."""

    # The work of one product, in values of an elementary function.
    cost = 5.0

    def __init__(self, times: Array) -> None:
        self.times, self.by_time = times, np.argsort(times, kind="stable")

    @abstractmethod
    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        """The log of the mean of the product of the factors at these places, which ascend in time
        and broadcast together; ``inf`` where it is infinite. ``kind`` is the float to work in."""

    @abstractmethod
    def rounding(self, kind: Any) -> float:
        """A bound on the error that each factor adds to the log of a product over its means."""

    def has_products(self, count: int, order: int) -> bool:
        """Whether those of this order among so many factors can be had in good time."""
        work = math.comb(count + order - 1, order) * self.cost
        return work <= _MOST_WORK * (10 if order == 2 else 1)

    @property
    def most_times(self) -> float:
        return math.sqrt(4 * _MOST_WORK / self.cost)

    def _kind(self, count: int, order: int) -> Any:
        if not self.has_products(count, order):
            raise NotComputable(f"there are too many payments for a moment of order {order}")
        return Wide if order < 3 or math.comb(count + order - 1, order) < _FEW_PRODUCTS else float

    @cached_property
    def _logs(self) -> Any:
        return self.log_product([np.arange(len(self.times))], Wide)

    @cached_property
    def mean(self) -> Array:
        return np.append(1.0, np.exp(self._logs[1:].astype(float)))

    @cached_property
    def mean_error(self) -> Array:
        sizes = np.nan_to_num(abs(self._logs.astype(float)), posinf=0)
        return np.asarray(TOLERANCE * (1 + sizes) + self.rounding(Wide))

    def _excess(self, places: Sequence[Any], kind: Any) -> Array:
        """The mean of each product over the product of its means, less 1."""
        later: Any = sum(self._logs[own] for own in places[1:])
        found = self.log_product(places, kind) - later.astype(kind)
        found -= self._logs[places[0]].astype(kind)
        return np.asarray(np.expm1(found.astype(float, copy=False)))

    @cached_property
    def dependence(self) -> Array:
        size = len(self.times)
        found = np.zeros((size, size))
        try:
            kind, pairs = self._kind(size, 2), self.by_time[np.array(_ascending(size, 2))]
            for s, t in np.array_split(pairs, 1 + pairs.shape[1] // _AT_ONCE, axis=1):
                found[s, t] = found[t, s] = self._excess([s, t], kind)
        except NotComputable as obstacle:
            self.failure, found[:] = str(obstacle), np.inf
        found[0] = found[:, 0] = 0
        return found

    @cached_property
    def dependence_error(self) -> Array:
        found = (1 + self.dependence) * 4 * self.rounding(Wide)
        found += 10 * TOLERANCE * abs(self.dependence)
        found[0] = found[:, 0] = 0
        return np.asarray(found)

    @cached_property
    def _triples(self) -> tuple[Array, Any]:
        size, places = len(self.times), self.by_time
        if size > 400:
            raise NotComputable("there are too many times for a moment of order 3")
        kind, found = self._kind(size, 3), np.empty((size,) * 3)
        for k, middle in enumerate(places):
            early, late = places[: k + 1, None], places[k:]
            excess = self._excess([early, middle, late], kind)
            for axes in itertools.permutations((early, middle, late)):
                found[axes] = excess
        return found, kind

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        found, kind = self._triples
        return found[:, :size, :size], 6 * self.rounding(kind) + 10 * TOLERANCE

    def _blocks(self, due: Any, order: int) -> Iterator[tuple[list[Any], Any, Any]]:
        """The ascending products by their second place, as a column of first places and a row of
        later ones; and their orderings if the first place is before the second, and if it is not.
        """
        for k, second in enumerate(due):
            gaps = _ascending(len(due) - k, order - 2)
            repeats = 1 + sum(gap == 0 for gap in gaps)
            ties = np.where((gaps[0] == gaps[-1]) & (gaps[0] > 0), order - 2, 1)
            orderings = math.factorial(order) / ties / np.array([1, 1, 2, 6])[repeats]
            places = [due[: k + 1, None], second, *(due[k + gap] for gap in gaps)]
            yield places, orderings, orderings / (repeats + 1)

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        """With the mean taken off at place 0, the weights sum to 0, so only the excess counts."""
        weights = np.append(0.0, np.where(amounts[1:], amounts[1:] * self.mean[1:], 0))
        weights[0] = -weights.sum()
        due = self.by_time[weights[self.by_time] != 0]
        known = vars(self).get("_triples") if order == 3 else None
        kind, value, gross = known[1] if known else self._kind(len(due), order), 0.0, 0.0
        for places, apart, together in self._blocks(due, order):
            excess = known[0][tuple(places)] if known else self._excess(places, kind)
            first, later = weights[places[0][:, 0]], math.prod(weights[x] for x in places[1:])
            value += later @ (first[:-1] @ excess[:-1] * apart + first[-1] * excess[-1] * together)
            gross += abs(later) * apart @ (abs(first) @ abs(excess))
        error = 2 * self.rounding(kind) * (abs(weights).sum() ** order + gross) + TOLERANCE * gross
        variance = self.covariance_of(amounts, amounts)
        central = Estimate(float(value), float(order * error))
        return central + variance * variance * (-3 * (order == 4))
