"""Kernels in plain double precision."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .arguments import finished

Number = Any


def select(*branches: tuple[Any, Any]) -> Any:
    """The value of the first (condition, value) that holds. Every value is computed."""
    result: Any = np.nan
    for condition, value in reversed(branches):
        result = np.where(condition, value, result)
    return result


def evaluated(kernel: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
    with np.errstate(all="ignore"):
        return [finished(value, *arguments) for value in kernel(*arguments)]
