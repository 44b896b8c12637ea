"""Checks on what goes into a NumPy routine and on what comes out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .common import DomainError

Floats = float | NDArray[np.float64]
LARGEST = 1e280


def require(condition: Any, words: str) -> None:
    if not np.all(condition):
        raise DomainError(words)


def real(name: str, value: ArrayLike, low: float, high: float) -> Any:
    given = np.asarray(value)
    require(given.dtype.kind in "iufO", f"{name} must be real")
    given = given.astype(np.float64, copy=False)
    inside = given.size == 0 or (given.min() >= low and given.max() <= high)
    require(inside, f"{name} must be from {low:g} to {high:g}")
    return given


def whole(name: str, value: ArrayLike, low: float, high: float) -> Any:
    given = real(name, value, low, high)
    require(given == np.rint(given), f"{name} must be a whole number")
    return given.astype(np.int64)


def _sizes(size: range) -> str:
    return f"{size[0]} numbers" if len(size) == 1 else f"{size[0]} to {size[-1]} numbers"


def listed(name: str, value: ArrayLike, low: float, high: float, size: range) -> list[float]:
    given = real(name, value, low, high)
    require(given.ndim == 1 and len(given) in size, f"{name} must be a list of {_sizes(size)}")
    return [float(item) for item in given]


def finished(value: Any, *arguments: Any) -> Any:
    """The result in the arguments' shape, unless it overflowed or does not exist."""
    in_range = np.size(value) == 0 or (np.min(value) >= -LARGEST and np.max(value) <= LARGEST)
    require(in_range, "the result overflows, or does not exist, at these values")
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    if not shape:
        return float(value)
    fits = np.shape(value) == shape and value.dtype == np.float64
    return value if fits else np.broadcast_to(value, shape).astype(np.float64)


def first_of(*branches: tuple[Any, Callable[[], Any]]) -> Any:
    """The value of the first (condition, value) that holds. One that none needs is skipped."""
    (condition, value), *others = branches
    if np.all(condition):
        return value()
    rest = first_of(*others) if others else np.nan
    return np.where(condition, value(), rest) if np.any(condition) else rest


def in_chunks(routine: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
    """Run a routine in doubles. Long arrays go in pieces that stay in the processor's cache."""
    shape, step = np.broadcast_shapes(*map(np.shape, arguments)), 16_000
    with np.errstate(all="ignore"):
        if np.prod(shape) <= step:
            return [finished(value, *arguments) for value in routine(*arguments)]
        flat = [np.broadcast_to(a, shape).reshape(-1) if a.ndim else a for a in arguments]
        results: list[Any] = []
        for start in range(0, int(np.prod(shape)), step):
            values = routine(*(a[start : start + step] if a.ndim else a for a in flat))
            results = results or [np.empty(shape) for _ in values]
            for result, value in zip(results, values, strict=True):
                result.reshape(-1)[start : start + step] = value
    return [finished(result, *arguments) for result in results]
