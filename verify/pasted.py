"""The cells of a table as it was pasted or saved, each still with the digits that were printed."""

from __future__ import annotations

import csv
import re

from ..errors import InputError, shorten

Grid = list[list[str]]
BLANKS = ("", "-", "--", "---", ".", "\u2013", "\u2014", "na", "n/a", "n.a.")

_TABULAR = re.compile(
    r"\\begin\{tabular\}\{(?:[^{}]|\{[^{}]*\})*\}|\\end\{tabular\}|\\(?:hline|\w+rule)\b|\$"
    r"|(?<!\\)%.*"
)
_GROUPED = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}(?:[.,][0-9]{3})")
_NUMBER = re.compile(r"(?:.*=\s*)?\(?([-+\u2212]?[0-9.,]*[0-9])(?:[eE][-+]?[0-9]+)? ?%?\)?")


def _separator(lines: list[str]) -> str:
    for mark in "|;\t":
        if all(mark in line.strip() for line in lines[1:] or lines):
            return mark
    bare = [re.sub(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]', "x", line) for line in lines]
    spaced = any(re.search(r"[0-9%] +[-\u2212]?[.0-9]", line) for line in bare)
    return "," if all("," in line for line in bare) and not spaced else ""


def grid_of(text: str) -> Grid:
    """From CSV, tabs, Markdown, a LaTeX tabular, or columns parted by spaces."""
    if "&" in text:
        rows = re.split(r"\\\\" if "\\\\" in text else "\n", _TABULAR.sub("", text))
        return [[c.strip().replace("\\%", "%") for c in r.split("&")] for r in rows if r.strip()]
    lines = [line for line in text.rstrip("\x1a").splitlines() if line.strip(" \t,;")]
    lines = [x for x in lines if not re.fullmatch(r'\s*(#.*|[-=_+|: ]{4,}|"?sep=."?)', x)]
    mark = _separator(lines)
    if not mark:
        return [re.sub(r"\s*=\s*", "=", line).split() for line in lines]
    if mark == "|":
        lines = [line.strip().removeprefix("|").removesuffix("|") for line in lines]
    try:
        read = list(csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"its cells cannot be told apart: {shorten(error)}") from None
    grid = [[cell.strip() for cell in row] for row in read]
    while grid and all(row and not row[-1] for row in grid):
        grid = [row[:-1] for row in grid]
    return grid


def with_points(grid: Grid, mark: object) -> Grid:
    """With a point as the decimal mark. ``mark`` is the table's own, if the user said."""
    numbers = [found[1] for row in grid for cell in row if (found := _NUMBER.fullmatch(cell))]
    plain = [n for n in numbers if not _GROUPED.fullmatch(n)]
    marks = {last for n in plain for last in re.findall("[.,]", n)[-1:] if n.count(last) == 1}
    if mark is None:
        if len(marks) > 1 or (not marks and any("," in n for n in set(numbers) - set(plain))):
            raise InputError('its commas may mark decimals or thousands; set decimal = "," or "."')
        mark = marks.pop() if marks else "."
    if mark not in (".", ","):
        raise InputError('decimal must be "." or ","')
    swap = str.maketrans(".,", ",.") if mark == "," else {}
    return [[c.translate(swap) if _NUMBER.fullmatch(c) else c for c in row] for row in grid]
