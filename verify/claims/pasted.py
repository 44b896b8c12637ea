"""The cells of a table as it was pasted or saved, each still with the digits that were printed."""

from __future__ import annotations

import csv
import re

from ...errors import InputError, shorten

Grid = list[list[str]]
BLANKS = ("", "-", "--", "---", ".", "\u2013", "\u2014", "na", "n/a", "n.a.")

_BRACES = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_TABULAR = re.compile(
    rf"\\begin\{{tabular\}}(?:\[\w\])?{_BRACES}|\\begin\{{table\*?\}}(?:\[[^\]]*\])?|\\end\{{\w+\*?\}}"
    rf"|\\(?:cline|cmidrule(?:\(\w*\))?|caption|label){_BRACES}|\\multirow\{{\d+\}}{_BRACES}"
    r"|\\(?:hline|\w+rule|addlinespace|centering|small)\b|\$|(?<=\\\\)\[[^\]]*\]"
    r"|(?:^|(?<=\\\\)) *%.*",
    re.MULTILINE,
)
_NO_CELLS = re.compile(r'\s*(# .*|```\w*|[-=_+|: ]{4,}|"?sep=."?|"?Table [0-9A-Z].*)[\s,;]*')
_GROUPED = re.compile(r"[-+\u2212\u2013]?[1-9][0-9]{0,2}(?:[.,][0-9]{3})")
_NUMBER = re.compile(r"(?:.*=\s*)?\(?([-+\u2212\u2013]?[0-9.,]*[0-9])(?:[eE][-+]?[0-9]+)? ?%?\)?")


def _separator(lines: list[str]) -> str:
    for mark in "|;\t":
        if all(mark in line.lstrip().rstrip(" ") for line in lines[1:] or lines):
            return mark
    bare = [re.sub(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]', "x", line) for line in lines]
    spaced = any(re.search(r"[0-9%] +[-\u2212]?[.0-9]", line) for line in bare)
    return "," if all("," in line for line in bare) and not spaced else ""


def _tabular(text: str) -> Grid:
    def spread(found: re.Match[str]) -> str:
        return found[2][1:-1] + "&" * (int(found[1]) - 1)

    text = re.sub(
        rf"\\multicolumn\{{(\d\d?)\}}{_BRACES}({_BRACES})", spread, _TABULAR.sub("", text)
    )
    rows = re.split(r"\\\\" if "\\\\" in text else "\n", text)
    cells = ([c.strip().replace("\\%", "%") for c in row.split("&")] for row in rows if row.strip())
    return [[re.sub(r"^\{([^{}]*)\}$", r"\1", cell) for cell in row] for row in cells]


def grid_of(text: str) -> Grid:
    """From CSV, tabs, Markdown, a LaTeX tabular, or columns parted by spaces."""
    lines = [line for line in text.strip("\ufeff\x1a").splitlines() if line.strip(" \t,;")]
    lines = [line for line in lines if not _NO_CELLS.fullmatch(line)]
    if any("&" in line for line in lines):
        return _tabular("\n".join(lines))
    mark = _separator(lines)
    if not mark:
        return [re.sub(r"\s*(=)\s*|\s+(%)", r"\1\2", line).split() for line in lines]
    if mark == "|":
        lines = [line.strip().removeprefix("|").removesuffix("|") for line in lines]
    try:
        read = list(csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"its cells cannot be told apart: {shorten(error)}") from None
    width = max((k for row in read for k, cell in enumerate(row, 1) if cell.strip()), default=0)
    grid = [[cell.strip() for cell in row[:width]] for row in read]
    while width > 2 and not any(grid[0][1:]) and re.search("[A-Za-z]{3}", grid[0][0]) and grid[1:]:
        del grid[0]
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
