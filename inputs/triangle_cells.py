"""The cells of a triangle by origin and development, from a long or a wide table."""

from __future__ import annotations

import itertools
import re
from typing import Any

from ..errors import shorten
from .tables import dates
from .tables.reader import Reader
from .tables.source import Sheet, Source
from .tables.spelling import label, words
from .tables.table import Table, filled, found_in, key_column, one_of, tables_by_key

Cells = dict[tuple[str, str], float]
_ORIGIN = r"origin|accident|^(ay|uw|uwy|acc|loss|policy|underwriting|cohort)\b|^year$|anfall"
_DEVELOPMENT = (
    r"^dev|\blag\b|^age( in)?( months)?$|^dy$|delay|valuation|calendar|^cy$|maturity|evaluation|"
    r"abwicklung|payment year"
)


def ordinal(text: str) -> int | None:
    """The number in a label such as 12, "Lag 3" or "24 months"."""
    found = re.fullmatch(
        r"(?:[0-9]{1,3} ?- ?)?[^\d,;:]{0,20}?([0-9]{1,9})(?:[.,]0+)?[^\d,;:]{0,10}", text
    )
    return int(found[1]) if found else None


def _is_origin(cell: Any) -> bool:
    text = label(cell)
    return dates.is_date(cell) or (
        ordinal(text) is not None and len(text) < 20 and text[0] not in "[(#"
    )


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


def find_triangles(reader: Reader, sheet: Sheet) -> list[Table]:
    def score(cells: list[Any]) -> float:
        first = next((k for k, cell in enumerate(cells) if _is_origin(cell)), 0)
        named = any(re.search(_ORIGIN, words(label(c))) for c in cells[max(first - 1, 0) : first])
        numbers = [ordinal(label(cell)) for cell in cells]
        steps = sum(
            a is not None and b is not None and abs(b - a) == 1
            for a, b in itertools.pairwise(numbers)
        )
        days = sum(dates.is_date(cell) and ordinal(label(cell)) is None for cell in cells)
        return 1e5 * named + max(steps, days) + 0.5 * (steps and dates.is_date(cells[first]))

    key = key_column(sheet, score)
    tables = [] if key is None else tables_by_key(reader, sheet, key, _is_origin, 1)
    # A title such as "Table 1" is no origin.
    tables = [table for table in tables if any(len(filled(row)) > 1 for row in table.rows)]
    return [table for table in tables if _long_columns(table) or _developments(table)]


def is_triangle(table: Table) -> bool:
    """Years and ages, or dates and series named GS1 and GS10, have the same outline."""
    named = table.named(_ORIGIN.replace("|^year$", ""))
    if long := _long_columns(table):
        return bool(named) or words(table.own[long[1]]) != "age"
    counts = [len(filled(row)) for row in (table.rows[0], table.rows[-1])]
    is_ragged = max(counts) > 1.4 * min(counts) and not table.named("date")
    return len(_developments(table)) > 1 and (is_ragged or bool(named))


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


def triangle_cells(source: Source) -> tuple[Cells, str]:
    """With the words that stand over the amounts."""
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
        return cells, f"{''.join(table.title[-1:])} {table.headings[column]}"
    table, columns = table.narrowed([table.key]), _developments(table)
    if len({table.own[k] for k in columns}) < len(columns):
        columns = reader.among("column", columns, table.upper.__getitem__)
    others = [k for k in table.numeric(_developments(table)) if k > table.key]
    for k in (k for k in others if not table.own[k]):
        reader.fail(f"column {k + 1} has amounts, and no development above it")
    if others:
        reader.note(f"columns left out: {shorten(', '.join(table.own[k] for k in others), 200)}")
    for k in columns:
        _gather(table, table.cells(table.key), [table.own[k]] * len(table.rows), k, cells)
    return cells, f"{''.join(table.title[-1:])} {table.upper[columns[0]]}"
