"""Recurrences and sums in double-double, for scalars and for arrays alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .arguments import finished, require
from .common import SERIES_TERMS
from .double_double import DoubleDouble, _plain, dd, rounded, select

_CHUNK = 1_024


class Table:
    """The terms of a sequence from index ``first``; it is 0 before that.

    Only a term that a sum or a case then leaves out can lie beyond the end.
    """

    def __init__(self, first: int, terms: Iterable[Any] = ()) -> None:
        self.first, self.terms = first, [dd(term) for term in terms]
        self.stacked: DoubleDouble | None = None

    def append(self, term: Any) -> None:
        self.terms.append(term if type(term) is DoubleDouble else dd(term))
        self.stacked = None

    def __call__(self, index: Any) -> DoubleDouble:
        if not isinstance(index, np.ndarray):
            inside = 0 <= index - self.first < len(self.terms)
            return self.terms[index - self.first] if inside else DoubleDouble(0.0)
        if self.stacked is None:
            highs = np.broadcast_arrays(0.0, *(term.high for term in self.terms))
            lows = np.broadcast_arrays(highs[0], *(term.low for term in self.terms))
            self.stacked = DoubleDouble(np.array(highs), np.array(lows))
        place: Any = np.clip(index - self.first + 1, 0, len(self.terms))
        if self.stacked.high.ndim > 1:
            place = (place, np.arange(self.stacked.high.shape[1]))
        return DoubleDouble(self.stacked.high[place], self.stacked.low[place])


def up_to(first: int, last: Any) -> range:
    return range(first, int(np.max(last)) + 1)


def _folded(join: Any, unit: float, term: Any, first: Any, last: Any, depth: int) -> Any:
    """The terms from first to last, joined; ``unit`` if last is the smaller.

    ``depth`` counts the loops nested here. The innermost two each take an axis; the others loop.
    """
    total = DoubleDouble(unit)
    if type(first) is int and type(last) is int and (last - first < 25 / depth**2 or depth > 2):
        for k in range(first, last + 1):
            total = join(total, term(k))
        return total
    index = np.arange(np.min(first), max(np.max(last), np.min(first)) + 1)
    if depth > 2:
        for k in index.tolist():
            total = join(total, select(((first <= k) & (k <= last), term(k)), (True, unit)))
        return total
    if depth == 1:
        return _at_once(join, unit, term, index.reshape(-1, 1, 1), first, last)
    # A few rows at a time stay in the cache, and their inner sums end where they need to.
    for rows in np.array_split(index, min(len(index) ** 2 // (16 * _CHUNK) + 1, len(index))):
        total = join(total, _at_once(join, unit, term, rows.reshape(-1, 1), first, last))
    return total


def _at_once(join: Any, unit: float, term: Any, index: Any, first: Any, last: Any) -> Any:
    rows = select(((first <= index) & (index <= last), term(index)), (True, unit))
    while len(rows.high) > 1:
        spare = np.zeros((len(rows.high) % 2, *rows.high.shape[1:]))
        high, low = np.concatenate([rows.high, spare + unit]), np.concatenate([rows.low, spare])
        rows = join(DoubleDouble(high[::2], low[::2]), DoubleDouble(high[1::2], low[1::2]))
    while np.ndim(rows.high) and len(rows.high) == 1:
        rows = DoubleDouble(_plain(rows.high[0]), _plain(rows.low[0]))
    return rows


def summed(term: Callable[[Any], Any], first: Any, last: Any, depth: int = 1) -> Any:
    return _folded(DoubleDouble.__add__, 0.0, term, first, last, depth)


def product_of(term: Callable[[Any], Any], first: Any, last: Any, depth: int = 1) -> Any:
    return _folded(DoubleDouble.__mul__, 1.0, term, first, last, depth)


def summed_to_infinity(term: Callable[[Any], Any], first: int, depth: int = 1) -> Any:
    total = summed(term, first, SERIES_TERMS, depth)
    tail = summed(lambda k: abs(dd(term(k))), SERIES_TERMS - 50, SERIES_TERMS, depth)
    converged = np.logical_not(tail.high > 1e-18 * np.abs(total.high))
    require(converged, f"the series over the past has not converged in {SERIES_TERMS} terms")
    return total


def evaluated(routine: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
    """Run the routine with each argument a scalar or a chunk of one flat array."""
    numbers = [argument for argument in arguments if not isinstance(argument, list)]
    shape = np.broadcast_shapes(*map(np.shape, numbers))
    size = int(np.prod(shape))
    flat = [
        np.broadcast_to(a, shape).ravel() if isinstance(a, np.ndarray) and a.ndim else a
        for a in arguments
    ]

    def prepared(argument: Any, chunk: slice) -> Any:
        if isinstance(argument, list):
            return Table(0, argument)
        part = argument[chunk] if argument.ndim else argument.item()
        return DoubleDouble(part) if argument.dtype.kind == "f" else part

    require(size > 0, "an argument is empty")
    step = _CHUNK if any(a.ndim and a.dtype.kind == "f" for a in numbers) else 4 * _CHUNK
    pieces = []
    with np.errstate(all="ignore"):
        for start in range(0, size, step):
            values = routine(*(prepared(a, slice(start, start + step)) for a in flat))
            pieces.append([np.broadcast_to(rounded(v), min(step, size - start)) for v in values])
    joined = (np.concatenate(parts).reshape(shape) for parts in zip(*pieces, strict=True))
    return [finished(value, *numbers) for value in joined]


def in_groups_of(size: int) -> Callable[..., list[Any]]:
    """Like ``evaluated``, for a routine that needs much memory for each point."""

    def run(routine: Any, *arguments: Any) -> list[Any]:
        shape = np.broadcast_shapes(*(a.shape for a in arguments if not isinstance(a, list)))
        if np.prod(shape) <= size:
            return evaluated(routine, *arguments)

        def part(argument: Any, start: int) -> Any:
            if isinstance(argument, list) or not argument.ndim:
                return argument
            return np.broadcast_to(argument, shape).flat[start : start + size]

        starts = range(0, int(np.prod(shape)), size)
        found = [evaluated(routine, *(part(a, start) for a in arguments)) for start in starts]
        return [np.concatenate(parts).reshape(shape) for parts in zip(*found, strict=True)]

    return run
