"""Kernels in plain double precision."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .arguments import in_blocks

Number = Any


def evaluated(kernel: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
    return in_blocks(kernel, *arguments)
