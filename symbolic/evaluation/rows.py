"""Rows of real numbers, held as whole numbers that share one power of 2.

Sums and products of rows are exact, and only the exponential rounds. Python's integers do that
about thirty times as fast as mpmath, at any precision.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate, repeat
from math import factorial
from typing import Any, NamedTuple

import mpmath as mp

# The exponential looks up four groups of this many bits, and takes a series in the rest.
_GROUP = 12
# Bits beyond the working precision, of which the rounding in those tables takes 14.
_GUARD = 24
_LARGEST_EXPONENT_BITS = 40
_WIDEST_BITS = 20_000


class Unsuited(Exception):
    """The numbers are complex, infinite, or too far apart in size to share a power of 2."""


class Row(NamedTuple):
    """``wholes`` times 2 to the ``scale``. A single whole number stands for a constant row."""

    wholes: Any
    scale: int


ONE = Row(1, 0)


def _each(operation: Callable[[int, int], int], first: Any, second: Any) -> Any:
    if type(first) is int:
        return operation(first, second) if type(second) is int else _each(operation, second, first)
    return [*map(operation, first, repeat(second) if type(second) is int else second)]


def _at_scale(row: Row, scale: int) -> Any:
    """The whole numbers at another scale: exactly if that is finer, and else rounded down."""
    if row.scale == scale:
        return row.wholes
    shift = operator.lshift if row.scale > scale else operator.rshift
    return _each(shift, row.wholes, abs(row.scale - scale))


def times(first: Row, second: Row) -> Row:
    if ONE in (first, second):
        return second if first == ONE else first
    return Row(_each(operator.mul, first.wholes, second.wholes), first.scale + second.scale)


def added(rows: Sequence[Row], scale: int | None = None) -> Row:
    """The sum: exact, unless a ``scale`` is asked for."""
    if scale is None:
        scale = min(row.scale for row in rows)
        if max(row.scale for row in rows) - scale > _WIDEST_BITS + 4 * mp.mp.prec:
            raise Unsuited
    parts = [_at_scale(row, scale) for row in rows]
    total: Any = sum(part for part in parts if type(part) is int)
    for part in parts:
        if type(part) is not int:
            total = _each(operator.add, part, total) if total else part
    return Row(total, scale)


class Table:
    """The values of a function of one whole number, kept exactly as they are computed."""

    def __init__(self) -> None:
        self.wholes: dict[int, int] = {}
        self.scale = self.top = 0

    def _put(self, key: int, value: Any) -> None:
        if type(value) is int:
            whole, scale = value, 0
        elif isinstance(value, mp.mpf) and mp.isfinite(value):
            is_negative, whole, scale, _ = value._mpf_
            whole = -int(whole) if is_negative else int(whole)
        else:
            raise Unsuited
        if not self.wholes:
            self.scale = self.top = scale
        self.top = max(self.top, scale)
        if self.top - min(scale, self.scale) > _WIDEST_BITS:
            raise Unsuited
        if scale < self.scale:
            # A little finer than is needed, so that a falling sequence is seldom rescaled.
            finer = self.scale - scale + 8
            self.wholes = {k: kept << finer for k, kept in self.wholes.items()}
            self.scale -= finer
        self.wholes[key] = whole << (scale - self.scale)

    def row(self, first: int, step: int, count: int, value: Callable[[int], Any]) -> Row:
        """The values at ``count`` keys. ``value`` computes one from its place in the row."""
        keys = range(first, first + step * count, step) if step else range(first, first + 1)
        try:
            found = [*map(self.wholes.__getitem__, keys)]
        except KeyError:
            for place, key in enumerate(keys):
                if key not in self.wholes:
                    self._put(key, value(place))
            found = [*map(self.wholes.__getitem__, keys)]
        return Row(found if step else found[0], self.scale)


@lru_cache(maxsize=4)
def _powers_of_two(bits: int) -> tuple[int, list[list[int]], list[int]]:
    """In fixed point: 1/log(2); 2^x for each group of the bits of x; and the series of the rest."""
    with mp.workprec(bits + _LARGEST_EXPONENT_BITS + 10):
        steps = [mp.power(2, mp.ldexp(1, -_GROUP * k)) for k in (1, 2, 3, 4)]
        tables = [
            [*accumulate(factors, lambda a, b: a * b >> bits, initial=1 << bits)]
            for factors in (repeat(int(mp.ldexp(x, bits)), 2**_GROUP - 1) for x in steps)
        ]
        orders = range(max(bits // (4 * _GROUP), 1), -1, -1)
        series = [int(mp.ldexp(mp.ln2**k / factorial(k), bits)) for k in orders]
        return int(mp.ldexp(1 / mp.ln2, bits + _LARGEST_EXPONENT_BITS)), tables, series


def _exponential(exponents: list[int], bits: int) -> tuple[list[int], list[int]]:
    """From fixed point, as (m, k): each exponential is m times 2 to the k - 2 bits."""
    per_log, (first, second, third, fourth), (highest, *series) = _powers_of_two(bits)
    dropped, low, mask = bits + _LARGEST_EXPONENT_BITS, bits - 4 * _GROUP, 2**_GROUP - 1
    logs = [x * per_log >> dropped for x in exponents]
    rests = _each(operator.and_, logs, (1 << low) - 1)
    found = [highest] * len(logs)
    for coefficient in series:
        found = [coefficient + (a * b >> bits) for a, b in zip(found, rests, strict=True)]
    heads = _each(operator.rshift, logs, low)
    one, two, three = _GROUP, 2 * _GROUP, 3 * _GROUP
    found = [
        (m * fourth[h & mask] * third[h >> one & mask] * second[h >> two & mask] >> 3 * bits)
        * first[h >> three & mask]
        for m, h in zip(found, heads, strict=True)
    ]
    return found, _each(operator.rshift, heads, 4 * _GROUP)


def total(weights: Row, addends: Sequence[Row], count: int, precision: int) -> tuple[Any, Any]:
    """The sum of the weights times exp of the sum of the addends, and its last term."""
    terms, scale = weights
    if not addends:
        terms = [terms] * count if type(terms) is int else terms
        return mp.mpf((sum(terms), scale)), mp.mpf((terms[-1], scale))
    bits = max(precision, 4 * _GROUP) + _GUARD
    exponents = added(addends, -bits).wholes
    exponents = [exponents] * count if type(exponents) is int else exponents
    least, most = min(exponents), max(exponents)
    if max(most, -least) >> bits + _LARGEST_EXPONENT_BITS:
        raise Unsuited
    if type(terms) is int and least < (negligible := most - (3 * bits << bits - 2)):
        exponents = [*(x for x in exponents[:-1] if x > negligible), exponents[-1]]
    found, doublings = _exponential(exponents, bits)
    terms = found if terms == 1 else _each(operator.mul, found, terms)
    top = max(doublings)
    if not all(terms):
        top = max((k for k, term in zip(doublings, terms, strict=True) if term), default=top)
    terms = [term and term >> top - k for term, k in zip(terms, doublings, strict=True)]
    scale += top - 2 * bits
    return mp.mpf((sum(terms), scale)), mp.mpf((terms[-1], scale))
