"""Long mathematics in pieces, for formats that cannot break a formula themselves."""

from __future__ import annotations

import itertools

from ..symbolic.printing.typesetting import is_break, parts, unbroken, width

_SHORT = 40


def pieces(formula: str) -> list[str]:
    """A formula, cut at the places where a line may break."""
    if width(formula) <= _SHORT or r"\begin" in formula:
        return [unbroken(formula)]
    groups = itertools.groupby(parts(formula), is_break)
    return [text for breaks, own in groups if not breaks and (text := "".join(own).strip())]


def filled(formula: str, room: int) -> list[str]:
    """A formula in lines of about ``room`` characters. A broken product gets a times sign."""
    if width(formula) <= room:
        return [unbroken(formula)]
    lines = [""]
    for piece in pieces(formula):
        if lines[-1] and width(lines[-1] + piece) > room:
            is_factor = lines[-1].endswith(r"\,") and piece[0] not in "+-"
            lines.append(r"{}\times" if is_factor else "{}")
        lines[-1] = f"{lines[-1]} {piece}".lstrip()
    return lines
