"""Recurrences and sums in plain doubles, one point at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .arguments import finished
from .common import SERIES_TERMS


class Terms:
    """The terms of a sequence from index ``first``; it is 0 outside them."""

    def __init__(self, first: int, terms: Iterable[float] = ()) -> None:
        self.first, self.terms = first, [*map(np.float64, terms)]
        self.append = self.terms.append

    def __call__(self, index: int) -> Any:
        is_inside = 0 <= index - self.first < len(self.terms)
        return self.terms[index - self.first] if is_inside else np.float64(0)


def sum_in_turn(term: Callable[[int], Any], first: int, last: int) -> Any:
    return sum(map(term, range(first, last + 1)), np.float64(0))


def product_in_turn(term: Callable[[int], Any], first: int, last: int) -> Any:
    return math.prod(map(term, range(first, last + 1)), start=np.float64(1))


def series_in_turn(term: Callable[[int], Any], first: int) -> Any:
    """NaN unless its last terms are negligible."""
    terms = np.array([term(k) for k in range(first, SERIES_TERMS + 1)])
    return terms.sum() if abs(terms[-51:]).sum() <= 1e-18 * abs(terms.sum()) else np.nan


def point_by_point(routine: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
    numbers = [argument for argument in arguments if not isinstance(argument, list)]
    shape = np.broadcast_shapes(*map(np.shape, numbers))
    every = [Terms(0, x) if isinstance(x, list) else np.broadcast_to(x, shape) for x in arguments]
    with np.errstate(all="ignore"):
        rows = [
            routine(*(x if isinstance(x, Terms) else x[at] for x in every))
            for at in np.ndindex(shape)
        ]
    return [finished(np.reshape(column, shape), *numbers) for column in zip(*rows, strict=True)]
