"""The cells of a tabular, each with its line, without rules, fonts and titles."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...errors import InputError, shorten
from ..claims.pasted import BLANKS
from ..claims.printed import Printed
from .tex import Stream, Token, text_of

_RULES = ("\\hline", "\\midrule", "\\toprule", "\\bottomrule", "\\endhead", "\\endfirsthead")
# Commands that print nothing of a cell, by the number of arguments that go with them.
_UNPRINTED = {
    **dict.fromkeys(("addlinespace", "bfseries", "itshape", "bf", "it", "boldmath", "small"), 0),
    **dict.fromkeys(("centering", "hfill", "quad", "strut", "footnotemark", "displaystyle"), 0),
    **dict.fromkeys(("cline", "cmidrule", "noalign", "rowcolor", "cellcolor", "color"), 1),
    **dict.fromkeys(("phantom", "hphantom", "hspace", "tnote", "footnote", "caption"), 1),
    **{"label": 1, "textsuperscript": 1, "rule": 2, "specialrule": 3},
}
# Commands that print their last argument, by the number of arguments before it.
_WRAPPERS = {
    **dict.fromkeys(("num", "tablenum", "numprint", "textbf", "textit", "emph", "underline"), 0),
    **dict.fromkeys(("makecell", "thead", "shortstack", "mathbf", "bm", "boldsymbol"), 0),
    **{"textcolor": 1, "multirow": 2},
}
_IN_PERCENT = re.compile(r"(?:[(\[,]|\bin) ?\$?\\%")
_WITH_WIDTH = ("\\begin{tabular*}", "\\begin{tabularx}", "\\begin{tabulary}")


@dataclass(frozen=True)
class Cell:
    """A cell that ``is_spanned`` is covered by the one before it."""

    text: str
    start: Token
    is_spanned: bool = False


Row = list[Cell]


def _cell(tokens: Sequence[Token], end: Token) -> Cell:
    text = text_of(tokens)
    text = re.sub(r"^\{([^{}]*(?:\{[^{}]*\}[^{}]*)*)\}$", r"\1", text).strip()
    bare = re.sub(r"(?<!\\)\$|\\[(),;! ]|~", "", text).replace("\\%", "%").replace("{,}", ",")
    bare = re.sub(r"(?<=[0-9%])\^\{?(?:\*+|\\ast|\\d?dagger)\}?$|(?<=[0-9%])\*+$", "", bare.strip())
    bare = re.sub(r"^--(?=[0-9.])|^\\textminus ?|^\{-\}", "-", bare)
    value = re.sub("[.,]", "", bare.rpartition("=")[2])
    is_plain = Printed.read(value) or Printed.read(bare) or bare.lower() in BLANKS
    return Cell(bare if is_plain else text, next((t for t in tokens if t.text != " "), end))


def _rows(start: Token, tokens: Sequence[Token]) -> Iterator[Row | None]:
    """The rows, with None for a rule across the table."""
    stream = Stream([*tokens, start._replace(text="\\\\")])
    for _ in range(1 + (start.text in _WITH_WIDTH)):
        stream.option()
        stream.argument()
    row, cell, depth, spanned = list[Cell](), list[Token](), 0, 0
    for token in stream:
        text, name = token.text, token.text[1:] if token.text[0] == "\\" else ""
        if text in ("&", "\\\\", "\\tabularnewline") and not depth:
            row += [_cell(cell, token), *[Cell("", token, True)] * spanned]
            cell, spanned = [], 0
            if text != "&":
                stream.take("*")
                stream.option()
                yield from [row] * any(own.text for own in row)
                row = []
        elif text in _RULES:
            stream.option()
            yield None
        elif name in _UNPRINTED or name in _WRAPPERS:
            stream.take("*")
            stream.option()
            if name == "cmidrule" and stream.take("("):
                stream.until(")")
            for _ in range(_UNPRINTED.get(name) or _WRAPPERS.get(name, 0)):
                stream.argument()
            if name in _WRAPPERS:
                stream.push([own for own in stream.argument() if own.text != "\\\\"])
        elif name == "multicolumn":
            count, _, content = text_of(stream.argument()), stream.argument(), stream.argument()
            if not re.fullmatch("[1-9][0-9]?", count):
                raise InputError("\\multicolumn needs its number of columns")
            spanned = int(count) - 1
            stream.push(content)
        elif name in ("SI", "qty"):
            stream.option()
            number, unit = stream.argument(), text_of(stream.argument())
            stream.push([*number, *[token._replace(text="\\%")] * (unit in ("\\percent", "\\%"))])
        elif name in ("diagbox", "backslashbox"):
            stream.option()
            stream.push([*stream.argument(), token._replace(text="/"), *stream.argument()])
        elif text[0] != "%":
            depth += (text == "{" or name[:6] == "begin{") - (text == "}" or name[:4] == "end{")
            cell.append(token)


def is_number(cell: Cell) -> bool:
    return Printed.read(cell.text.replace(",", "")) is not None


def _mentions(cell: Cell, keys: Sequence[str]) -> bool:
    return any(re.search(rf"(?<![A-Za-z]){re.escape(k.split('.')[-1])}\b", cell.text) for k in keys)


def with_percent_signs(heads: Sequence[Row], body: Sequence[Row], top: Sequence[str]) -> list[Row]:
    """The rows, with a sign on each number that a title such as "Rate (%)" is about.

    ``top`` has the inputs whose values head the columns. A title that names one is about those.
    """
    rows = [list(row) for row in (*heads, *body)]
    for r, c, title in [(r, c, x) for r, row in enumerate(rows) for c, x in enumerate(row)]:
        if not _IN_PERCENT.search(title.text):
            continue
        span = 1 + len(list(itertools.takewhile(lambda x: x.is_spanned, rows[r][c + 1 :])))
        under = [(k, j) for k in range(r + 1, len(rows)) for j in range(c, c + span)]
        under = [(k, j) for k, j in under if j < len(rows[k])]
        headings = [(k, j) for k, j in under if k < len(heads) and _is_bare(rows[k][j])]
        if headings and not _mentions(title, top):
            raise InputError(f"'{shorten(title.text)}' may be about the headings or the cells")
        is_along = r >= len(heads) or (_mentions(title, top) and not headings)
        along = [(r, j) for j in range(c + 1, len(rows[r]))]
        for k, j in along if is_along else headings or under:
            if _is_bare(rows[k][j]):
                rows[k][j] = replace(rows[k][j], text=f"{rows[k][j].text}%")
    return rows


def _is_bare(cell: Cell) -> bool:
    return is_number(cell) and cell.text[-1].isdigit()


def table_of(start: Token, tokens: Sequence[Token]) -> tuple[list[Row], list[Row]]:
    """The rows of headings, and those of the body.

    The headings end at the first rule, or else at the first row that begins with a number.
    """
    rows, ruled = list[Row](), 0
    for row in _rows(start, tokens):
        if row is None:
            ruled = ruled or len(rows)
        else:
            rows.append(row)
    if not rows:
        raise InputError("the table has no cells")

    def is_body(row: Row) -> bool:
        has_value = Printed.read(row[0].text.rpartition("=")[2]) is not None
        return has_value or (any(map(is_number, row)) and 0 < ruled <= rows.index(row))

    first = next((k for k, row in enumerate(rows) if is_body(row)), None)
    if first is None:
        first = ruled if ruled < len(rows) else int(not any(map(is_number, rows[0])))
    return rows[:first], rows[first:]
