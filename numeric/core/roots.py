"""Root finding on whole arrays of brackets at once.

``scipy.optimize.elementwise`` does the same, but is slower to run and to import: see
``benchmarks/roots.py``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...errors import NotComputable
from .arrays import Array

_SECANT_STEPS, _MOST_STEPS = 60, 260


def bracketed_roots(
    function: Callable[[Array], Array],
    low: Array,
    high: Array,
    tolerance: float,
    at_ends: tuple[Array, Array] | None = None,
) -> Array:
    """A root in each bracket, by the Illinois method, and by bisection where that is slow.

    ``at_ends`` are the function's values at ``low`` and ``high``, if they are known. Raises
    ``NotComputable`` unless every root is found, to the tolerance or to the spacing of floats.
    """
    at_low, at_high = at_ends or (function(low), function(high))
    if not np.all(np.sign(at_low) * np.sign(at_high) <= 0):
        raise NotComputable("a root was not found, as its bracket has no change of sign")
    for step in range(_MOST_STEPS):
        if np.isnan(at_high).any():
            break
        width = high - low
        settled = (np.abs(width) <= np.maximum(tolerance, np.spacing(abs(high)))) | (at_high == 0)
        if settled.all():
            return high
        rise = np.where(at_high == at_low, 1, at_high - at_low)
        with np.errstate(invalid="ignore"):
            secant = high - at_high * width / rise
        guess = np.clip(secant, np.minimum(low, high), np.maximum(low, high))
        bisects = (step >= _SECANT_STEPS) | ~np.isfinite(rise)
        guess = np.where(settled, high, np.where(bisects, low + width / 2, guess))
        value = function(guess)
        crossed = np.sign(value) != np.sign(at_high)
        low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
        high, at_high = guess, value
    raise NotComputable("a root was not found, as the search for it does not settle")


def least_float(holds: Callable[[Array], NDArray[np.bool_]], count: int) -> Array:
    """The least float at which each of ``count`` monotone tests holds, by bisecting its bits."""

    def as_float(rank: NDArray[np.int64]) -> Array:
        return np.asarray(np.sign(rank) * np.abs(rank).view(np.float64))

    high = np.full(count, np.inf).view(np.int64)
    low = -high
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        found = holds(as_float(middle))
        low, high = np.where(found, low, middle), np.where(found, middle, high)
    return as_float(high)


def turning_points(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where the function is least in each bracket, by golden section."""
    share = (np.sqrt(5) - 1) / 2
    for _ in range(50):
        left, right = high - share * (high - low), low + share * (high - low)
        keep_left = function(left) < function(right)
        low, high = np.where(keep_left, low, left), np.where(keep_left, right, high)
    return (low + high) / 2
