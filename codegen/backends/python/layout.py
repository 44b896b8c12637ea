"""Line breaking for generated Python."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from ..printer import indented

WIDTH = 100
# Where to break, loosest binding first; a comma stays on the line that it ends.
_BREAKS = (r"(?<=,) ", r" (?=else )", r" (?=[&|] |and |or )", r" (?=[-+] )", r" (?=[*/] )")


def _masked(text: str) -> str:
    """The text with everything inside brackets or quotes hidden."""
    shown, depth, quote = [], 0, ""
    for character in text:
        if quote or character in "'\"":
            quote = "" if character == quote else quote or character
            shown.append("_")
            continue
        depth -= character in ")]"
        shown.append("_" if depth else character)
        depth += character in "(["
    return "".join(shown)


def _inside_brackets(text: str, room: int) -> list[str]:
    if len(text) <= room:
        return [text]
    mask = _masked(text)
    for pattern in _BREAKS:
        cuts = [found.start() for found in re.finditer(pattern, mask.rstrip(", "))]
        if not cuts:
            continue
        rows: list[str] = []
        may_join = False
        for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True):
            piece = text[start + 1 : end]
            if may_join and len(rows[-1]) + 1 + len(piece) <= room:
                rows[-1] += " " + piece
            else:
                rows += _inside_brackets(piece, room)
                may_join = len(piece) <= room and pattern not in _BREAKS[:2]
        return rows
    return _opened(text, room)


def _opened(text: str, room: int) -> list[str]:
    """The text with the contents of its longest bracket on lines of their own."""
    groups = [found.span() for found in re.finditer(r"\(_+\)", _masked(text))]
    if not groups:
        return [text]
    start, end = max(groups, key=lambda span: span[1] - span[0])
    inner = _inside_brackets(text[start + 1 : end - 1], room - 4)
    return [text[: start + 1], *indented(inner), text[end - 1 :]]


def wrapped(line: str) -> list[str]:
    if len(line) <= WIDTH:
        return [line]
    text = line.lstrip()
    margin = line[: len(line) - len(text)]
    statement = re.fullmatch(r"(\w+ = |return )(.*)", text)
    if statement and " " in _masked(statement[2]):
        text = f"{statement[1]}({statement[2]})"
    return [margin + row for row in _opened(text, WIDTH - len(margin))]


def exactly(limit: float) -> str:
    return f"{limit:g}" if float(f"{limit:g}") == limit else repr(limit)


def docstring(paragraphs: Sequence[str], margin: int = 0) -> list[str]:
    rows: list[str] = []
    for paragraph in paragraphs:
        safe = paragraph.replace("\\", "\\\\").replace('"', "'")
        for line in safe.split("\n"):
            hanging = "    " if line.startswith(" ") else ""
            room = WIDTH - margin - 6 * (not rows or bool(margin))
            rows += textwrap.wrap(line, room, subsequent_indent=hanging, break_on_hyphens=False)
        rows.append("")
    return [f'"""{rows[0]}"""'] if len(rows) == 2 else ['"""' + rows[0], *rows[1:-1], '"""']
