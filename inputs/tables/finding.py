"""Find the tables among a sheet's titles, headings and footnotes."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ...errors import shorten
from .reader import Reader
from .source import Sheet, Source
from .spelling import is_missing, is_number, label, number, sex_in, year_in
from .table import Finder, Table, cell_at, filled, row_text

_UNIT = re.compile(
    r"[(\[][^0-9x]*[)\]]|(in )?(years|yrs|months|monthly|thousands|percent|per "
    r"\w+|%|\u2030|[$\u20ac\u00a3]|usd|eur|gbp)"
)


def is_units(row: Sequence[Any]) -> bool:
    """Whether it is a row such as "years, per mille" under the headings."""
    return all(is_missing(cell) or _UNIT.fullmatch(label(cell).lower()) for cell in row)


def _heading(cell: Any) -> str:
    text = label(cell)
    text = text if re.fullmatch("#[A-Z/0]+[!?]|#N/A", text) else text.lstrip("# ")
    return label(number(text, ".")) if re.fullmatch(r"[0-9.]+E\+[0-9]+", text) else text


def _is_upper(row: Sequence[Any], key: int, longest: int = 60) -> bool:
    cells = filled(row)
    first = label(row[cells[0]])
    plain = not any(is_number(row[k]) and not year_in(label(row[k])) for k in cells)
    is_remark = first.endswith(":") or first[0] == "#" or len(first) >= longest
    return cells[-1] > key and plain and not is_remark


def _spread(row: Sequence[Any], own: Sequence[str], key: int) -> list[str]:
    """An upper row of headings, with each repeated over the blanks to its right.

    The corner names the keys alone, unless it names a sex or the first of several panels.
    """
    names = [label(cell_at(row, k)) for k in range(len(own))]
    is_panel = sex_in(names[key], False) or (own[key] and own[key] in own[key + 1 :])
    for k in range(key + 2 - bool(is_panel), len(own)):
        names[k] = names[k] or names[k - 1]
    return names


def _past_section_labels(sheet: Sheet, top: int, start: int, key: int) -> int:
    """Where the headings end, if labels such as a period stand between them and the rows."""
    for end in range(start - 1, max(top, start - 3), -1):
        if filled(sheet.rows[end])[-1] > key:
            break
        above = sheet.rows[end - 1]
        cells = [label(above[k]) for k in filled(above) if k > key]
        if cells and not any(is_number(cell) and not year_in(cell) for cell in cells):
            return end if len(filled(above)) >= len(filled(sheet.rows[start])) - 1 else start
    return start


def _upper_rows(
    sheet: Sheet, top: int, start: int, own: list[str], key: int
) -> tuple[list[list[str]], int]:
    """Up to two rows just above the headings, and where they start. While columns share a name,
    rows further up that have several names count too."""
    uppers: list[list[str]] = []
    while start > top and len(uppers) < 2 and sheet.lines[start - 1] + 1 == sheet.lines[start]:
        above = sheet.rows[start - 1]
        if not _is_upper(above, key) or len(filled(above)) > len(own):
            break
        start, uppers = start - 1, [_spread(above, own, key), *uppers]
    for above in reversed(sheet.rows[max(top, start - 4) : start]):
        names = [name for name in zip(*uppers, own, strict=True) if name[-1]]
        is_needed = len(set(names)) < len(names)
        if is_needed and 1 < len(filled(above)) <= len(own) and _is_upper(above, key, 200):
            uppers.insert(0, _spread(above, own, key))
    return uppers, start


def headed(
    reader: Reader, sheet: Sheet, top: int, body: Sequence[int], key: int
) -> tuple[Table, int]:
    """The table on those rows, and where its headings start. Its title starts at ``top``."""
    rows = [sheet.rows[k] for k in body]
    width = max(filled(row)[-1] for row in rows[:: len(rows) // 500 + 1]) + 1
    start = end = _past_section_labels(sheet, top, body[0], key) if width > key + 1 else body[0]
    own: Sequence[Any] = ()
    if start > top and (filled(sheet.rows[start - 1])[-1] > key or width == key + 1):
        start, own = start - 1, sheet.rows[start - 1]
        if start > top and is_units(own) and len(filled(sheet.rows[start - 1])) >= len(filled(own)):
            units, start = [cell if not is_missing(cell) else "" for cell in own], start - 1
            own = [row_text(pair) for pair in itertools.zip_longest(sheet.rows[start], units)]
        width = (
            max(len(own), key + 1)
            if reader.separator and len(own) >= width - 1
            else max(width, filled(own)[-1] + 1)
        )
    names = [_heading(cell_at(own, k)) for k in range(width)]
    uppers, start = _upper_rows(sheet, top, start, names, key) if own else ([], start)
    upper = [" ".join(filter(None, (row[k] for row in uppers))) for k in range(width)]
    title = tuple(map(row_text, [*sheet.rows[top:start], *sheet.rows[end : body[0]]]))
    return Table(
        reader, sheet.name, title, upper, names, rows, [sheet.lines[k] for k in body], key
    ), start


def tables_by_key(
    reader: Reader, sheet: Sheet, key: int, is_key: Callable[[Any], Any], fewest: int = 2
) -> list[Table]:
    """Each run of rows that have a key in that column. Headings that are repeated for a new page,
    and comments, do not end a run; a run with no headings of its own borrows the last."""
    marks = [bool(is_key(cell_at(row, key))) for row in sheet.rows]
    runs: list[list[int]] = []
    for row in (k for k, mark in enumerate(marks) if mark):
        between = sheet.rows[runs[-1][-1] + 1 : row] if runs else []
        heading = sheet.rows[runs[-1][0] - 1] if runs and runs[-1][0] else None
        seen = between and cell_at(sheet.rows[row], key) == cell_at(sheet.rows[runs[-1][0]], key)
        if runs and not seen and all(r == heading or row_text(r)[0] == "#" for r in between):
            runs[-1].append(row)
        else:
            runs.append([row])
    runs = [run for run in runs if len(run) >= fewest]
    found: list[Table] = []
    for before, run in zip([[-1], *runs], runs, strict=False):
        table, start = headed(reader, sheet, before[-1] + 1, run, key)
        if found:
            is_row = any(map(is_number, table.own[key + 1 :])) and table.own != found[-1].own
            is_row &= sheet.lines[run[0]] - sheet.lines[before[-1]] == 2
            span = range(before[-1] + 1, run[0] if is_row else start)
            found[-1] = replace(
                found[-1], after=tuple((sheet.lines[k], sheet.rows[k]) for k in span)
            )
            if is_row or not any(table.own):
                table = replace(table, upper=found[-1].upper, own=found[-1].own)
        found.append(table)
    if found:
        span = range(runs[-1][-1] + 1, len(sheet.rows))
        found[-1] = replace(found[-1], after=tuple((sheet.lines[k], sheet.rows[k]) for k in span))
    return found


def key_column(sheet: Sheet, score: Callable[[list[Any]], float]) -> int | None:
    """Of the first dozen columns from the margin, the leftmost with the best score."""
    rows = sheet.rows[:3_000]
    columns = range(sheet.margin, max(map(len, rows), default=0))[:12]
    scores = [score([cell_at(row, k) for row in rows]) for k in columns]
    return columns[scores.index(max(scores))] if scores and max(scores) > 0 else None


def found_in(
    source: Source, find: Finder, what: str, is_sure: Callable[[Table], bool] = bool
) -> list[Table]:
    """The tables of the one sheet that has any, or of the one that is chosen."""
    reader, sheets = source.reader, source.sheets()
    found = {sheet.name: tables for sheet in sheets if (tables := find(reader, sheet))}
    if not found:
        reader.fail(f"no {what} was found")
    found = {name: tables for name, tables in found.items() if any(map(is_sure, tables))} or found
    for option, name_of in (("sex", sex_in), ("year", year_in)):
        if len(found) > 1 and getattr(reader.choices, option) and all(map(name_of, found)):
            found = dict(reader.among(option, list(found.items()), lambda item: name_of(item[0])))  # noqa: B023
    if len(found) == 1 < len(sheets):
        reader.note(f"sheet '{shorten(next(iter(found)))}' is read")
    name = next(iter(found)) if len(found) == 1 else reader.choose("sheet", {n: n for n in found})
    for note in reader.sheet_notes.get(name, ()):
        reader.note(note)
    return list(found[name])


def one_of(tables: Sequence[Table], what: str) -> Table:
    """The only table, or the one that the user chose by the sex, year or words in its title."""
    reader = tables[0].reader
    for table in tables[:-1]:
        # Only for its faults: a bad row must not pass for the start of another table.
        replace(table, reader=replace(reader, notes=[])).check_edges(what)
    tables = reader.among("sex", tables, lambda t: sex_in(" ".join(t.title[-2:]), False))
    tables = reader.among("year", tables, lambda t: year_in(" ".join(t.title[-2:])))
    names = {f"{k} {''.join(t.title[-1:])}".strip(): t for k, t in enumerate(tables, 1)}
    part = reader.choices.part
    if part and part.isdecimal():
        names = {name: t for name, t in names.items() if name.split()[0] == part} or names
    chosen = reader.choose("part", names)
    chosen.check_edges(what)
    return chosen
