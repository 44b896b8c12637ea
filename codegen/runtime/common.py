"""What every generated Python module may need, whatever its arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class DomainError(ValueError):
    """The arguments lie outside the domain for which this code is certified."""


Number = Any
SERIES_TERMS = 2_000


def on_demand(compute: Callable[[], Number]) -> Callable[[], Number]:
    """A step that only some cases need: it is computed at most once, when first called."""
    kept: list[Number] = []

    def value() -> Number:
        if not kept:
            kept.append(compute())
        return kept[0]

    return value
