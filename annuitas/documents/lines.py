"""Long mathematics in pieces, for formats that cannot break a formula themselves."""

from __future__ import annotations

import re

from ..symbolic.typesetting import breakable, unbroken, width

_SHORT = 40


def pieces(formula: str) -> list[str]:
    """Parted before each sign, and between factors, that stand outside all braces."""
    if width(formula) <= _SHORT or r"\begin" in formula:
        return [unbroken(formula)]
    text, depth, cuts = breakable(formula), 0, [0]
    for found in re.finditer(r"\\\*|\\allowbreak|\\.|[{}]|(?<= )[-+](?= )", text):
        depth += (found[0] == "{") - (found[0] == "}")
        if not depth and found[0] in (r"\*", r"\allowbreak", "+", "-"):
            cuts.append(found.start())
    parts = (text[a:b] for a, b in zip(cuts, [*cuts[1:], None], strict=True))
    return [part for part in (unbroken(p).replace(r"\*", "").strip() for p in parts) if part]


def filled(formula: str, room: int) -> list[str]:
    """Lines of about that width. One that goes on with a product starts with a times sign."""
    if width(formula) <= room:
        return [unbroken(formula)]
    lines = [""]
    for piece in pieces(formula):
        if lines[-1] and width(lines[-1] + piece) > room:
            is_factor = lines[-1].endswith(r"\,") and piece[0] not in "+-"
            lines.append(r"{}\times" if is_factor else "{}")
        lines[-1] = f"{lines[-1]} {piece}".lstrip()
    return lines
