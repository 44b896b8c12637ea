"""A yield curve at the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .terminal import paragraph

_MOST_ROWS = 45


def side_by_side(found: Mapping[str, Any]) -> str:
    """What ``show`` found. A long curve is thinned to whole years, and later to every tenth."""
    names = [name for name in ("par", "spot", "forward", "discount") if name in found]
    times = rows = list(found["spot"])
    if len(times) > _MOST_ROWS:
        middle = (t for t in times[1:-1] if float(t) % (1 if float(t) <= 30 else 10) == 0)
        rows = [times[0], *middle, times[-1]]

    def cell(name: str, time: str) -> str:
        form = ".8f" if name == "discount" else ".4%"
        return format(found[name][time], form) if time in found[name] else ""

    table = [["maturity", *names], *([t, *(cell(name, t) for name in names)] for t in rows)]
    lines = ["kind: curve", *("".join(f"{text:>12}" for text in row) for row in table)]
    if len(rows) < len(times):
        lines.append(f"({len(rows)} of {len(times):,} maturities; --json gives all)")
    return "\n".join([*lines, "", *(paragraph(note, 0) for note in found["notes"])])
