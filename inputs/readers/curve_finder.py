"""Find the yield curves in a sheet, whether their maturities run down or across."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import shorten
from ..tables import dates
from ..tables.finding import headed, tables_by_key
from ..tables.reader import Reader
from ..tables.source import Sheet
from ..tables.spelling import decimal_marks, is_blank, is_missing, is_number, label, words
from ..tables.table import Table, cell_at, filled, row_text
from . import curves
from .maturities import maturity

A_MATURITY = (
    r"\b(term|maturit(y|ies|e)|tenors?|(rest)?laufzeit|echeance|plazo|looptijd|scadenza|ttm"
    r"|duration|horizon)\b(?! structure)"
)
A_TIME = (
    r"^((projection|proj) )?(t|n|time|years?|yrs?|quarters?|months?|days|period|jahre?|annees?)\b"
)
_PARAMETERS = {
    "ufr": r"(ufr|ultimate forward rate)( %)?",
    "alpha": "alpha",
    "last_liquid_point": "llp|last liquid point",
    "compounding": "compounding",
    "other": r"coupons?( freq\w*)?|convergence( \w+)?|cra|va|(.* )?(beta|tau)[0-9]",
}
_NO_MATURITY = r"\b(age|rates?|yields?|factors?|spot)\b|^(no|nr|id|row|number)$"
_GLANCE = 300


@dataclass(frozen=True)
class Curves(Table):
    """A table of curves. The maturities are in its ``key`` column, or else head ``across``.

    ``parameters`` are rows such as EIOPA's UFR, by their keys in a study.
    """

    across: tuple[int, ...] = ()
    parameters: tuple[tuple[str, list[Any]], ...] = ()
    is_labelled: bool = True

    @cached_property
    def decimal(self) -> str:
        """No rate or discount factor runs to thousands, so 3.261 and 3,261 have decimals."""
        cells = [cell for k in self.numeric() for cell in self.cells(k)]
        only, either = decimal_marks(cells)
        marks = {mark for cell in either for mark in ".," if mark in cell}
        if len(marks) == 1 and not (only or self.reader.wanted("decimal")):
            return marks.pop()
        return self.reader.decimal(cells)


def is_day(cell: Any) -> bool:
    """Whether it is a date. A rate such as 3.2012 is not taken for March 2012."""
    return not (is_number(cell) and not label(cell).isdecimal()) and dates.is_date(cell)


def _strength(heading: str, cells: Sequence[Any]) -> tuple[int, int]:
    """How surely the cells are maturities, from 0 to 3, and how many are."""
    found = [x for x in map(maturity, cells) if x]
    sizes = [x.size for x in found]
    if len(set(sizes)) < 2 and not (found and re.search(A_MATURITY, heading)):
        return 0, 0
    if len({x.size for x in found if x.has_unit}) > 1:
        return 3, len(found)
    if min(sizes) > 400 or re.search(_NO_MATURITY, heading):
        return 0, 0
    if re.search(A_MATURITY, heading) or re.search(A_TIME, heading):
        return 2 + bool(re.search(A_MATURITY, heading)), len(found)
    is_round = all(abs(12 * x - round(12 * x)) < 0.05 or x < 0.1 for x in sizes)
    steps = np.diff(sizes)
    is_ordered = max(np.mean(steps > 0.05), np.mean(steps < -0.05)) > 0.6
    is_index = heading in ("", "index", "unnamed 0") and sizes == list(range(len(sizes)))
    # Numbers that follow the heading Date are headings too, and not values.
    sureness = 2 if re.fullmatch("dates?|datum", heading) else 1
    # A calendar year and its rate are not two maturities.
    fits = min(sizes) <= 5 and not 1_600 < sizes[0] < 2_300
    return sureness * int(is_round and is_ordered and fits), len(found) - is_index


def _line_strength(cells: Sequence[Any]) -> tuple[int, int]:
    """That of a whole row or column, headed by any of the words before its first maturity."""
    start = next((k for k, cell in enumerate(cells) if maturity(cell)), len(cells))
    before = [words(label(cell)) for cell in cells[:start] if not is_blank(cell)]
    named = [x for x in before[-9:] if re.search(f"{A_MATURITY}|{A_TIME}", x) and len(x) < 40]
    return _strength((named or before or [""])[-1], cells[start:])


def _down(reader: Reader, sheet: Sheet, key: int) -> list[Curves]:
    kept, parameters = Sheet(sheet.name, [], []), []
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        text = "" if maturity(cell_at(row, key)) else words(label(cell_at(row, key)))
        name = next((k for k, p in _PARAMETERS.items() if re.fullmatch(p, text)), None)
        is_footnote = len(filled(row)) == 1 and len(row_text(row)) > 25
        if re.fullmatch("#[A-Z/0]+[!?]|#N/A", label(cell_at(row, key))) and any(
            map(is_number, row)
        ):
            reader.fail(f"line {line}: '{row[key]}' is not a maturity")
        if name:
            parameters.append((name, row))
        else:
            kept.rows.append([f"# {row_text(row)}"] if is_footnote and not text else row)
            kept.lines.append(line)

    def is_key(cell: Any) -> bool:
        return bool(maturity(cell)) and not label(cell).startswith("#")

    tables = tables_by_key(reader, kept, key, is_key) or tables_by_key(reader, kept, key, is_key, 1)
    found = []
    for table in (table for table in tables if table.numeric()):
        if (
            re.search(f"{A_MATURITY}|{A_TIME}", words(table.upper[key]))
            and all(is_number(table.own[k]) and not is_day(table.own[k]) for k in table.numeric())
            and table.own[key]
        ):
            reader.fail(f"'{shorten(table.own[key], 30)}' is not a maturity")
        # EIOPA's last row of headings is a code, under the name by which the curve is known.
        if any("_LLP_" in name for name in table.own):
            table = replace(table, own=table.upper, upper=table.own)
        found.append(Curves(**{**_fields(table), "parameters": tuple(parameters)}))
    return found


def _fields(table: Table) -> dict[str, Any]:
    return {name: getattr(table, name) for name in Table.__dataclass_fields__}


def _across(reader: Reader, sheet: Sheet, top: int) -> list[Curves]:
    heading = sheet.rows[top]
    found = {k: x for k, cell in enumerate(heading) if (x := maturity(cell))}
    body: list[int] = []
    across, after = tuple(found), []
    for k in range(top + 1, len(sheet.rows)):
        row = sheet.rows[k]
        cells, name = [cell_at(row, j) for j in across], words(row_text(row[: across[0]]))
        if row == heading or (not body and re.fullmatch(r"(years|months)", name)):
            continue
        if any(map(is_number, cells)) or any(map(is_day, row)):
            body.append(k)
        elif body and sum(bool(maturity(cell)) for cell in cells) > 1:
            # The Federal Reserve describes each series, gives its "Multiplier:", and then its code.
            if all(label(sheet.rows[j][0]).endswith(":") for j in body):
                return _across(reader, sheet, k)
            reader.fail(f"line {sheet.lines[k]} has other maturities than line {sheet.lines[top]}")
        else:
            after.append((sheet.lines[k], row))
    own = [label(cell) for cell in heading]
    rows, lines = [sheet.rows[k] for k in body], [sheet.lines[k] for k in body]
    title = tuple(map(row_text, sheet.rows[:top]))
    table = Curves(
        reader, sheet.name, title, [""] * len(own), own, rows, lines, -1, tuple(after), (), across
    )
    return [table] if body else []


def _by_maturity_date(reader: Reader, sheet: Sheet) -> list[Curves]:
    """Tables whose maturities are dates, which count from the curve's own date."""
    for key in range(sheet.margin, sheet.margin + 4):
        tables = tables_by_key(reader, sheet, key, lambda x: is_day(x) and len(label(x)) > 4)
        for table in (table for table in tables[:1] if table.numeric()):
            kinds = map(curves.named_kind, table.own)
            if key in table.named(A_MATURITY) or curves.DISCOUNT_FACTORS in kinds:
                return [Curves(**_fields(table))]
    return []


def _unlabelled(reader: Reader, sheet: Sheet) -> list[Curves]:
    """Columns of rates with no maturities, each headed by a date or by its kind."""

    def has_rates(row: Sequence[Any]) -> bool:
        cells = [cell for cell in row if not is_missing(cell)]
        return all(map(is_number, cells)) and not all(label(x).isdecimal() for x in cells)

    body = list(itertools.dropwhile(lambda k: not has_rates(sheet.rows[k]), range(len(sheet.rows))))
    texts = [k for k in range(body[0] if body else 0) if not all(map(is_value, sheet.rows[k]))]
    if len(body) < 2 or not texts or not all(all(map(is_value, sheet.rows[k])) for k in body):
        return []
    rows = [*range(texts[-1] + 1), *body]
    numbered = [[max(n - texts[-1], 0) or None, *sheet.rows[k]] for n, k in enumerate(rows)]
    counted = Sheet(sheet.name, numbered, [sheet.lines[k] for k in rows])
    table = headed(reader, counted, 0, range(texts[-1] + 1, len(rows)), 0)[0]
    names = [table.own[k] for k in table.numeric()]
    if not all(is_day(x) or curves.named_kind(x) or curves.is_one_year(x) for x in names):
        return []
    return [Curves(**_fields(table), is_labelled=False)]


def is_value(cell: Any) -> bool:
    return is_missing(cell) or is_number(cell)


def find_curves(reader: Reader, sheet: Sheet) -> list[Curves]:
    """The sheet's tables of values by maturity, along the line that most surely has maturities."""
    rows = sheet.rows[:3_000]
    columns = range(sheet.margin, max(map(len, rows), default=0))[:12]
    down = {k: _line_strength([cell_at(row, k) for row in rows]) for k in columns}
    across = {k: _line_strength(row[:2_000]) for k, row in enumerate(rows[:_GLANCE][:-1])}
    # A row of a long table may name its maturity twice, and a column may be headed by one.
    across = {k: found for k, found in across.items() if found[1] > 1}
    # Bare numbers below a row of rates are more rates, however round.
    has_rates = (sum(is_number(x) and not label(x).isdecimal() for x in row) > 1 for row in rows)
    first = next((k for k, has in enumerate(has_rates) if has), len(rows))
    across = {k: found for k, found in across.items() if found[0] > 1 or k <= first}
    best = max([*down.values(), *across.values(), (0, 0)])
    if not best[0]:
        return _by_maturity_date(reader, sheet) or _unlabelled(reader, sheet)
    for key in (k for k in down if down[k] == best):
        return _down(reader, sheet, key)
    return _across(reader, sheet, next(k for k in across if across[k] == best))
