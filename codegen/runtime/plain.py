"""Running a form in plain doubles, on single numbers with ``math`` and on arrays with NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .common import DomainError


def insist(holds: Any, words: str) -> None:
    if holds is not True and holds is not np.True_ and (holds is False or not holds.all()):
        raise DomainError(words)


def in_doubles(form: Callable[..., Any], *given: Any) -> Any:
    """Single numbers go through math, and arrays through NumPy in pieces that fit the cache."""
    if {float, int, np.float64, np.int64}.issuperset(map(type, given)):
        try:
            return form(math, lambda test, a, b: a if test else b, *map(float, given))
        except (ArithmeticError, ValueError):
            pass  # NumPy goes on with an infinity or NaN, or gives the reason.
    insist(all(np.asarray(x).dtype.kind in "iufO" for x in given), "each argument must be real")
    shape = np.broadcast(*given, 0).shape
    flat: list[Any] = [
        np.broadcast_to(x, shape).ravel() if np.ndim(x) else np.float64(x) for x in given
    ]
    found: list[Any] = []
    with np.errstate(all="ignore"):
        for piece in (slice(k, k + 16_000) for k in range(0, math.prod(shape) or 1, 16_000)):
            values = form(np, np.where, *(np.float64(x[piece]) if x.ndim else x for x in flat))
            found = found or [np.empty(shape) for _ in values]
            for every, some in zip(found, values, strict=True):
                every.reshape(-1)[piece] = some
    return found if shape else [float(value) for value in found]


def either_case(test: Any, if_so: Any, otherwise: Any, *given: Any) -> Any:
    """The values of each of two functions, computed only at the points where it is wanted."""
    if not isinstance(test, np.ndarray):
        return (if_so if test else otherwise)(*given)
    if (count := np.count_nonzero(test)) in (0, test.size):
        return (if_so if count else otherwise)(*given)
    found: list[Any] = []
    for case, (where,) in ((if_so, test.nonzero()), (otherwise, (~test).nonzero())):
        values = case(*(x.take(where) if getattr(x, "ndim", 0) else x for x in given))
        found = found or [np.empty(test.size) for _ in values]
        for every, some in zip(found, values, strict=True):
            every[where] = some
    return found


def _tabulated(form: Callable[..., Any], given: Any) -> Any:
    """Where only a whole argument varies, and repeats itself, each value is computed once."""
    arrays = [x for x in given if type(x) is np.ndarray]
    if len(arrays) == 1 and arrays[0].size > 4096 and arrays[0].dtype in (np.int32, np.int64):
        times, first, last = arrays[0], int(arrays[0].min()), int(arrays[0].max())
        if 2 * (last - first) < times.size and sum(map(np.ndim, given)) == times.ndim:
            each = (np.arange(first, last + 1) if x is times else x for x in given)
            try:
                return [table.take(times - first) for table in in_doubles(form, *each)]
            except DomainError:
                pass  # The fault may lie with a time that was not asked for.
    return in_doubles(form, *given)


def first_that_holds(forms: list[Any], careful: Callable[..., Any], *given: Any) -> Any:
    """Each form in doubles leaves the points where it gives NaN to the next, and so to the last."""
    if len(forms) > 1 and {float, int, np.float64, np.int64}.issuperset(map(type, given)):
        # The first form only saves time on arrays.
        return first_that_holds(forms[1:], careful, *given)
    found = _tabulated(forms[0], given)
    total: Any = found[0] if len(found) == 1 else sum(found)
    if not math.isnan(total.min(initial=0) if isinstance(total, np.ndarray) else total):
        return found

    def later(*own: Any) -> Any:
        return first_that_holds(forms[1:], careful, *own) if forms[1:] else careful(*own)

    if (lost := np.isnan(total)).all():
        return later(*given)
    others = later(*(np.broadcast_to(x, lost.shape)[lost] if np.ndim(x) else x for x in given))
    for every, some in zip(found, others, strict=True):
        every[lost] = some
    return found
