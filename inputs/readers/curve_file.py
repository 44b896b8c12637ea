"""A yield curve from a file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any


def curve_table(
    table: Mapping[str, Any], folder: Path, where: str
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """A study's table for a curve with its values written out, and the notes on reading them."""
    return dict(table), ()
