"""The array type of the numeric side, and small operations on it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def padded(amounts: Array, size: int) -> Array:
    """The amounts, followed by zeros up to that length."""
    return np.pad(amounts, (0, size - len(amounts)))


def running_sum(terms: Array) -> Array:
    """The partial sums of the terms, starting with the empty sum 0."""
    return np.concatenate([[0.0], np.cumsum(terms)])


def turned(by_time: Array, origin: int) -> Array:
    """With the times up to the origin in reverse, so that it comes first. Twice is no change."""
    return np.concatenate([by_time[origin::-1], by_time[origin + 1 :]])


def last_period(times: Array) -> int:
    """The number of whole periods that cover the times."""
    return max(int(np.ceil(times.max())), 1)


def interpolated(by_period: Array, times: Array) -> Array:
    """The rows at these times, on straight lines between those at times 0, 1, 2, ..."""
    before = np.minimum(times.astype(int), len(by_period) - 2)
    share = (times - before).reshape(-1, *(1,) * (by_period.ndim - 1))
    return np.asarray((1 - share) * by_period[before] + share * by_period[before + 1])
