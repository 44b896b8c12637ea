"""Root finding on whole arrays of brackets at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .arrays import Array


def bracketed_roots(
    function: Callable[[Array], Array], low: Array, high: Array, tolerance: float
) -> Array:
    """The Illinois method. The function must not have one sign at both ends of a bracket."""
    at_low, at_high = function(low), function(high)
    for _ in range(100):
        if np.all((np.abs(high - low) <= tolerance) | (at_high == 0)):
            break
        slope = np.where(at_high == at_low, 1, at_high - at_low)
        guess = np.clip(
            high - at_high * (high - low) / slope, np.minimum(low, high), np.maximum(low, high)
        )
        value = function(guess)
        crossed = np.sign(value) != np.sign(at_high)
        low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
        high, at_high = guess, value
    return high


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
