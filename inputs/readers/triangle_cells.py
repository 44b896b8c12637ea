"""The cells of a triangle by origin and development, from a long or a wide table."""

from __future__ import annotations

import itertools
import re
from typing import Any

from ...errors import shorten
from ..tables import dates
from ..tables.finding import found_in, key_column, one_of, tables_by_key
from ..tables.reader import Reader
from ..tables.source import Sheet, Source
from ..tables.spelling import is_missing, label, words
from ..tables.table import Table, filled

Cells = dict[tuple[str, str], float]
_ORIGIN = (
    r"origin|accident|^(ay|uw|uwy|acc|underwriting|cohort)\b|^year$|anfall|"
    r"^(loss|policy) (y|yr|year|period|quarter|qtr|month|date)\b"
)
_DEVELOPMENT = (
    r"^dev|\blag\b|^age( in)?( months)?$|^dy$|delay|valuation|calendar|^cy$|maturity|evaluation|"
    r"abwicklung|payment year"
)

_PRIOR = re.compile(r"((all )?prior|earlier|[0-9]{4} (and |et )?(prior|earlier|before))( years?)?")
_NUMERALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def _in_words(text: str) -> int | None:
    """The lag in a label such as "At end of accident year", "One year later" or N+1."""
    if relative := re.fullmatch(r"N(?: ?([-+]) ?([0-9]{1,2}))?", text):
        return int(f"{relative[1] or ''}{relative[2] or 0}")
    if re.fullmatch(r"(at )?(the )?end of (the )?(\w+ )?year", said := words(text)):
        return 0
    later = re.fullmatch(rf"({'|'.join(_NUMERALS)}) years? later", said)
    return _NUMERALS.index(later[1]) + 1 if later else None


def ordinal(text: str) -> int | None:
    """The number in a label such as 12, "Lag 3" or "24 months"."""
    if not text.isdecimal() and (spelt := _in_words(text)) is not None:
        return spelt
    if text == "#DIV/0!":
        return None
    found = re.fullmatch(
        r"(?:[0-9]{1,3} ?- ?)?[^\d,;:]{0,20}?([0-9]{1,9})(?:[.,]0+)?[^\d,;:]{0,12}", text
    )
    return int(found[1]) if found else None


def _is_origin(cell: Any) -> bool:
    text = label(cell)
    is_short = len(text) < 20 or _in_words(text) is not None
    return dates.is_date(cell) or (is_short and ordinal(text) is not None and text[0] not in "[(#")


def _long_columns(table: Table) -> tuple[int, int] | None:
    if (
        sum(ordinal(own) is not None or dates.is_date(own) for own in table.own)
        > len(table.own) / 2
    ):
        return None
    developments = sorted(table.named(_DEVELOPMENT), key=lambda k: "lag" not in words(table.own[k]))
    origins = [k for k in table.named(_ORIGIN) if k not in developments]
    return (origins[0], developments[0]) if origins and developments else None


def _developments(table: Table) -> list[int]:
    own = enumerate(table.own)
    return [
        k for k, name in own if k > table.key and (ordinal(name) is not None or dates.is_date(name))
    ]


def _without_prior_years(reader: Reader, sheet: Sheet) -> Sheet:
    """The sheet without a statutory schedule's row of prior years, and with XXX as a blank."""
    found = Sheet(sheet.name, [], [])
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        names = [c for c in row[:2] if isinstance(c, str) and not c.isdecimal()]
        if prior := next((c for c in names if _PRIOR.fullmatch(words(c))), None):
            reader.note(f"the row '{shorten(prior)}' is no single origin, and is left out")
        else:
            found.rows.append(["-" if isinstance(c, str) and c == "XXX" else c for c in row])
            found.lines.append(line)
    return found


def find_triangles(reader: Reader, sheet: Sheet) -> list[Table]:
    def score(cells: list[Any]) -> float:
        first = next((k for k, cell in enumerate(cells) if _is_origin(cell)), 0)
        above = words(label(cells[first - 1])) if first else ""
        named = bool(re.search(_ORIGIN, above)) or 0.01 * bool(re.search(_DEVELOPMENT, above))
        numbers = [ordinal(label(cell)) for cell in cells]
        steps = sum(
            a is not None and b is not None and abs(b - a) == 1
            for a, b in itertools.pairwise(numbers)
        )
        days = sum(dates.is_date(cell) and ordinal(label(cell)) is None for cell in cells)
        return 1e5 * named + max(steps, days) + 0.5 * (steps and dates.is_date(cells[first]))

    sheet = _without_prior_years(reader, sheet)
    key = key_column(sheet, score)
    tables = [] if key is None else tables_by_key(reader, sheet, key, _is_origin, 1)
    # A title such as "Table 1" is no origin.
    tables = [table for table in tables if any(len(filled(row)) > 1 for row in table.rows)]
    return [table for table in tables if _long_columns(table) or _developments(table)]


def is_triangle(table: Table) -> bool:
    """Whether its headings or its outline are those of a run-off triangle.

    Years and ages, or dates and series named GS1 and GS10, have the same outline.
    """
    named = table.named(_ORIGIN.replace("|^year$", ""))
    if long := _long_columns(table):
        return bool(named) or words(table.own[long[1]]) != "age"
    counts = [len(filled(row)) for row in (table.rows[0], table.rows[-1])]
    is_ragged = max(counts) > 1.4 * min(counts) and not table.named("date")
    return len(_developments(table)) > 1 and (is_ragged or bool(named))


def _origins_are_across(table: Table, columns: list[int]) -> bool:
    """Whether the origins head the columns. The labels decide, as the corner may name either."""

    def are_origins(labels: list[str]) -> bool:
        years = all(dates.is_date(x) and (ordinal(x) or 9999) > 1800 for x in labels)
        stems = (words(re.sub("[0-9]+", " ", x)) for x in labels)
        return years or all(re.search(_ORIGIN.replace("|^year$", ""), stem) for stem in stems)

    def are_lags(labels: list[str]) -> bool:
        spelt = all(re.search(rf"{_DEVELOPMENT}|later|end of|months", words(x)) for x in labels)
        return spelt or [ordinal(x) for x in labels[:2]] == [12, 24]

    down, across = list(map(label, table.cells(table.key))), [table.own[k] for k in columns]
    if are_origins(down) or are_lags(across):
        return False
    if are_origins(across) or are_lags(down):
        table.reader.note("origins are read across the top, and development down the side")
        return True
    if table.key in table.named(_DEVELOPMENT):
        table.reader.note("warning: each row is read as an origin, whatever the corner says")
    return False


def _gather(
    table: Table, origins: list[Any], developments: list[Any], column: int, cells: Cells
) -> None:
    for line, *key, value in zip(
        table.lines, origins, developments, table.values(column)[0], strict=True
    ):
        origin, development = (shorten(label(part)) for part in key)
        if (origin, development) in cells:
            table.reader.fail(
                f"line {line}: origin {origin}, development {development} appears twice"
            )
        if abs(value) > 1e20:
            table.reader.fail(f"line {line}: an amount is above 1e20")
        cells[origin, development] = float(value)


def triangle_cells(source: Source) -> tuple[Cells, str, list[str]]:
    """The amounts by origin and development, their heading, and the headings left out."""
    reader = source.reader
    what = "triangle, with developments across the top or columns of origin, development and value,"
    table = one_of(found_in(source, find_triangles, what), "an origin")
    cells: Cells = {}
    if long := _long_columns(table):
        table = table.narrowed(long)
        columns = table.numeric([*long, *table.named(f"{_DEVELOPMENT}|^$|^index$|code$")])
        if not columns:
            reader.fail("it has no column of amounts")
        column = table.column(columns)
        _gather(table, table.cells(long[0]), table.cells(long[1]), column, cells)
        return cells, f"{''.join(table.title[-1:])} {table.headings[column]}", []
    table, columns = table.narrowed([table.key]), _developments(table)
    if len({table.own[k] for k in columns}) < len(columns):
        columns = reader.among("column", columns, table.upper.__getitem__)
    others = [k for k in table.numeric(_developments(table)) if k > table.key]
    for k in (k for k in others if is_missing(table.own[k]) or table.own[k].endswith("!")):
        heading = f": its heading is '{shorten(table.own[k])}'" * bool(table.own[k])
        reader.fail(f"column {k + 1} has amounts, and no development above it{heading}")
    if others:
        reader.note(f"columns left out: {shorten(', '.join(table.own[k] for k in others), 200)}")
    for k in columns:
        _gather(table, table.cells(table.key), [table.own[k]] * len(table.rows), k, cells)
    if _origins_are_across(table, columns):
        cells = {(origin, development): x for (development, origin), x in cells.items()}
    return (
        cells,
        f"{''.join(table.title[-1:])} {table.upper[columns[0]]}",
        [table.own[k] for k in others],
    )
