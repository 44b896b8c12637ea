"""One curve out of a table of many: by its date, its series, its column or its row."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ...errors import shorten
from ...models.curve import Compounding, compounding_named
from ..tables import dates
from ..tables.reader import Choices, Reader, Text, listed
from ..tables.source import Sheet, Source
from ..tables.spelling import is_missing, is_number, label, words
from ..tables.table import cell_at, row_text
from .curve_conventions import quote_in
from .curve_finder import A_MATURITY, A_TIME, Curves, find_curves, is_day, is_value
from .curves import are_discount_factors
from .maturities import maturity

_Day = Annotated[Text, BeforeValidator(lambda x: str(x) if isinstance(x, datetime.date) else x)]

_LATEST = ("latest", "last")
_A_DATE = r"[0-9]{1,4}[-/._ ](?:[0-9]{1,2}|[A-Za-z]{3,9})[-/._ ][0-9]{1,4}|[0-9]{8}"


class CurveChoices(Choices):
    """Keys of a study beside the name of a curve's file, and options of ``show``."""

    date: _Day | None = None
    quote: Literal["spot", "forward", "instantaneous forward", "par", "discount"] | None = None
    compounding: Annotated[Compounding, BeforeValidator(compounding_named)] | None = None
    maturity_unit: Literal["years", "quarters", "months", "weeks", "days"] | None = None


def series_of(cell: Any) -> str:
    found = maturity(cell)
    return found.series if found else ""


def _on_the_date(reader: Reader, cells: Sequence[Any]) -> list[int]:
    """The places of the only date, or of the chosen one."""
    wanted = reader.wanted("date")
    texts = [label(cell).removesuffix(" 00:00:00") for cell in cells]
    named = dict(zip(texts, cells, strict=True))
    if wanted is None and len(named) > 1:
        problem = f"it has a yield curve for each date, {len(named):,} in all"
        reader.ask(problem, "date", [*named, "latest"])
    chosen = {wanted or texts[0]}
    if wanted and wanted not in named:
        serial = not all(map(is_day, named.values()))
        days = dict(zip(named, reader.days(list(named.values()), serial), strict=True))
        meant = {dates.date(wanted, day_first) for day_first in (False, True)} - {None}
        meant = {max(days.values())} if wanted.lower() in _LATEST else meant
        if len(meant) != 1:
            reader.fail(f"write the date '{shorten(wanted)}' as year-month-day, or as 'latest'")
        (day,) = meant
        is_whole = len(re.findall(r"[0-9]+|[a-zA-Z]+", wanted)) != 2 and len(wanted) != 4
        span = 10 if is_whole or wanted == "last" else 4 if len(wanted) == 4 else 7
        chosen = {text for text in days if str(days[text])[:span] == str(day)[:span]}
        if len({days[text] for text in chosen}) != 1:
            near = sorted(days.values(), key=lambda other: abs(other - (day or other)))[:3]
            problem = f"it has {len(chosen) or 'no'} curves for {str(day)[:span]}"
            reader.ask(problem, "date", sorted(map(str, map(days.get, chosen) if chosen else near)))
    reader.note(f"the curve of {shorten(min(chosen))} is read")
    return [k for k, text in enumerate(texts) if text in chosen]


def choose_dated_sheet(source: Source) -> None:
    """Where sheets are named by their dates, ``date`` chooses among them."""
    reader = source.reader
    if reader.wanted("date") and not reader.choices.sheet:
        names = [
            x.name for x in source.sheets() if re.fullmatch(_A_DATE, x.name) and is_day(x.name)
        ]
        if len(names) > 1:
            sheet = names[_on_the_date(reader, names)[0]]
            reader.choices = reader.choices.model_copy(update={"sheet": sheet})


def check_date(table: Curves, column: int) -> None:
    """A date that chose nothing is refused, unless the curve's title or heading bears it out."""
    reader, wanted = table.reader, table.reader.wanted("date")
    if not wanted or wanted.lower() in _LATEST or any("the curve of" in x for x in reader.notes):
        return

    def readings(text: str) -> set[dates.Date | None]:
        return {dates.date(text.replace("_", "-"), first) for first in (False, True)} - {None}

    said = re.findall(f"(?<![0-9])(?=({_A_DATE}))", f"{table.caption}; {table.headings[column]}")
    if not any(readings(text) & readings(wanted) for text in said):
        reader.fail("date is given, but the table has no such choice")


def _date_columns(table: Curves) -> list[int]:
    def has_dates(k: int) -> bool:
        cells = [cell for cell in table.cells(k)[:50] if not is_missing(cell)]
        is_named = k in table.named(r"\b(date|datum)\b")
        fits = sum(is_day(x) or (is_named and bool(dates.date(x, serial=True))) for x in cells)
        return fits > len(cells) / 2

    return [
        k for k in range(len(table.own)) if k not in (table.key, *table.across) and has_dates(k)
    ]


def _keep(table: Curves, rows: Sequence[int]) -> Curves:
    return replace(table, rows=[table.rows[k] for k in rows], lines=[table.lines[k] for k in rows])


def _dated(table: Curves, column: int) -> Curves:
    """The rows of one date. Where maturities run down, a date stands for the rows below it."""
    cells, last = [], None
    for cell in table.cells(column):
        last = last if is_missing(cell) and not table.across else cell
        cells.append(last)
    is_dated = {x: is_day(x) or bool(dates.date(x, serial=True)) for x in set(cells)}
    rows = [k for k, cell in enumerate(cells) if is_dated[cell]]
    if left := len(cells) - len(rows):
        table.reader.note(f"{left:,} row{'s' * (left > 1)} with no date left out")
    if (table.reader.wanted("date") or "").lower() in _LATEST:
        # Publishers list holidays, with no values.
        columns = table.across or table.numeric([column])
        quoted = {
            cells[k] for k in rows if any(is_number(cell_at(table.rows[k], j)) for j in columns)
        }
        rows = [k for k in rows if cells[k] in quoted] or rows
    return _keep(table, [rows[k] for k in _on_the_date(table.reader, [cells[k] for k in rows])])


def _one_series(reader: Reader, cells: Sequence[Any], option: str) -> list[int]:
    """Where labels such as SVENY05 and SVENPY05 repeat a maturity, the places of one series."""
    groups: dict[str, list[int]] = {}
    for k, cell in enumerate(cells):
        groups.setdefault(series_of(cell), []).append(k)
    sizes = {found.size for found in map(maturity, cells) if found}
    is_one_kind = len({quote_in(name) for name in groups} - {None}) < 2
    if len(groups) == 1 or (len(sizes) == len(cells) and is_one_kind):
        return list(range(len(cells)))
    if not getattr(reader.choices, option):
        quote = reader.wanted("quote") or "spot"
        groups = {name: own for name, own in groups.items() if quote_in(name) == quote} or groups
        if len(groups) == 1:
            (own,) = groups.values()
            reader.note(f"of its series, that of '{shorten(cells[own[0]])}' is read")
    return reader.choose(option, groups)


def _from_row(table: Curves) -> tuple[Curves, int]:
    """One row of a table whose maturities run across, as a table of its own."""
    reader, days = table.reader, _date_columns(table)[:1]
    table = _dated(table, days[0]) if days else table
    others = [k for k in range(len(table.own)) if k not in (*days, *table.across)]
    # Beside one date's curve, numbers are its parameters, and do not name it.
    others = [k for k in others if len(table.rows) > 1 or not any(map(is_value, table.cells(k)))]
    names = [row_text([cell_at(row, k) for k in others]) for row in table.rows]
    if len(set(names)) < len(names) and days:
        reader.fail(f"lines {table.lines[0]} and {table.lines[1]} have the same date")
    rows = {
        name if name and names.count(name) == 1 else f"{name} #{k + 1}".strip(): k
        for k, name in enumerate(names)
    }
    if not reader.choices.column and (quote := reader.wanted("quote")):
        rows = {name: k for name, k in rows.items() if quote_in(name) == quote} or rows
    is_one = len(rows) == 1 and not any(names)
    row = min(rows.values()) if is_one else reader.choose("column", rows)
    labels = [table.own[k] for k in table.across]
    if unused := [table.own[k] or f"#{k + 1}" for k in table.numeric([*days, *table.across])]:
        reader.note(f"columns that name no maturity are left out: {listed(unused)}")
    places = [table.across[k] for k in _one_series(reader, labels, "column" if is_one else "part")]
    for k in (k for k in places if not is_value(cell_at(table.rows[row], k))):
        place = f"line {table.lines[row]}, column '{shorten(table.own[k])}'"
        reader.fail(f"{place}: '{shorten(label(table.rows[row][k]), 30)}' is not a number")
    return replace(
        table,
        upper=["", ""],
        own=[row_text(table.own[: table.across[0]]), names[row]],
        rows=[[table.own[k], cell_at(table.rows[row], k)] for k in places],
        lines=[table.lines[row]] * len(places),
        key=0,
    ), 1


def _counted_from_the_date(table: Curves) -> Curves:
    """The table with its maturity dates as days from the date that the user gives."""
    reader, key = table.reader, table.key
    wanted = reader.wanted("date")
    starts = {dates.date(wanted, day_first) for day_first in (False, True)} - {None}
    if len(starts) != 1 or not (start := starts.pop()):
        reader.fail(
            "its maturities are dates; give the curve's own date as year-month-day, with date in "
            "a study, or --date"
        )
    days = reader.days(table.cells(key))
    if min(days) < start:
        reader.fail(f"the maturity {min(days)} is before the curve's date, {start}")
    reader.note(f"the curve of {start} is read, with 365 days to a year")
    rows = [
        [*row[:key], f"{(day - start).days} days", *row[key + 1 :]]
        for row, day in zip(table.rows, days, strict=True)
    ]
    return replace(table, rows=rows)


def _with_its_own_maturities(table: Curves, column: int) -> Curves:
    """Of tables that stand side by side, the one that has the column."""
    panels = table.named(A_MATURITY) or table.named(A_TIME)
    alike = [k for k in range(column) if table.own[table.key] == table.own[k] != ""]
    key = max([k for k in panels if k < column] + alike, default=table.key)
    if not any(table.key < k < key and k not in panels for k in table.numeric()):
        return table
    cells = zip(table.cells(key), table.cells(column), strict=True)
    rows = [k for k, pair in enumerate(cells) if not all(map(is_missing, pair))]
    table = replace(_keep(table, rows), key=key)
    for line, cell in zip(table.lines, table.cells(key), strict=True):
        if not maturity(cell):
            table.reader.fail(f"line {line}: '{shorten(label(cell), 30)}' is not a maturity")
    return table


def _of_the_quote(table: Curves) -> Curves:
    """Where a column says what each row's value is, the rows of the chosen kind."""
    quote = table.reader.wanted("quote")
    for k in range(len(table.own)) if quote else ():
        kinds = {name: quote_in(name) for name in set(map(label, table.cells(k)))}
        if k != table.key and len(set(kinds.values())) > 1 and quote in kinds.values():
            cells = enumerate(table.cells(k))
            if "" not in kinds:
                return _keep(table, [row for row, x in cells if kinds[label(x)] == quote])
    return table


def _by_period_ends(table: Curves) -> tuple[Curves, list[int]]:
    """Rates for periods from a start to an end, by their ends; and the column of the starts."""
    starts, ends = (
        [k for k in table.named(pattern) if all(map(maturity, table.cells(k)))]
        for pattern in (
            r"\b(start|from|begin\w*|von)\b|^t ?1$",
            r"\b(end|until|bis)\b|^(to\b|t ?2$)",
        )
    )
    if len(starts) != 1 or len(ends) != 1 or starts == ends:
        return table, []
    froms, tos = ([x.size for x in map(maturity, table.cells(k)) if x] for k in (*starts, *ends))
    quote = table.reader.wanted("quote") or quote_in(*table.own)
    for line, start, before in zip(table.lines, froms, [0, *tos], strict=False):
        if start != before and (any(froms) or quote == "forward"):
            table.reader.fail(
                f"line {line}: its period starts at {start:g}, not {before:g}; "
                "each must start where the one before ends"
            )
    return replace(table, key=ends[0]), starts


def _from_column(table: Curves) -> tuple[Curves, int]:
    if all(is_day(cell) and len(label(cell)) > 4 for cell in table.cells(table.key)):
        table = _counted_from_the_date(table)
    reader, days = table.reader, _date_columns(table)
    # A date that differs in every row is that of the maturity.
    counts = {k: len(set(map(label, table.cells(k))) - {""}) for k in days}
    if counts and min(counts.values()) < len(table.rows):
        table = _dated(table, min(counts, key=counts.__getitem__))
    table = _keep(table, _one_series(reader, table.cells(table.key), "part"))
    narrowed = _of_the_quote(table).narrowed([table.key])
    table = replace(table, rows=narrowed.rows, lines=narrowed.lines, picked=narrowed.picked)
    table, starts = _by_period_ends(table)
    columns = table.numeric([*days, *starts])
    if not reader.choices.column:
        times = table.named(f"{A_MATURITY}|{A_TIME}|^(index|unnamed 0|id)$")
        unlikely = [k for k in times if not re.search("rate|yield", words(table.own[k]))]
        whole = [k for k in columns if all(label(x).isdecimal() for x in table.cells(k))]
        columns = [
            k for k in columns if k not in unlikely + whole or is_day(table.own[k])
        ] or columns
        if quote := reader.wanted("quote"):
            columns = [k for k in columns if quote_in(table.own[k]) == quote] or columns
        if columns and all(is_day(table.own[k]) for k in columns):
            columns = [columns[k] for k in _on_the_date(reader, [table.own[k] for k in columns])]
        if len(columns) > 1:
            what = f"{len(columns)} yield curves"
            if all(quote_in(table.own[k]) == "discount" for k in columns) or are_discount_factors(
                table.sample(columns[:50], 200)
            ):
                what = f"{len(columns)} columns of discount factors"
            names = [table.own[k] for k in columns]
            is_clear = all(names) and len(set(names)) == len(names)
            reader.ask(
                f"it has {what}", "column", names if is_clear else [table.names[k] for k in columns]
            )
    column = table.column(columns)
    return table if starts else _with_its_own_maturities(table, column), column


def one_curve(table: Curves) -> tuple[Curves, int]:
    """A table with a row for each maturity of the chosen curve, and the column of its values."""
    kept = table.filtered()
    table = replace(table, rows=kept.rows, lines=kept.lines, picked=kept.picked)
    return _from_row(table) if table.across else _from_column(table)


def has_curves_by_date(reader: Reader, sheet: Sheet) -> bool:
    """Whether each date has a curve, and no one maturity is chosen to be read as a history."""
    if reader.choices.column or reader.choices.where:
        return False
    for table in find_curves(reader, sheet):
        cells = [table.own[k] for k in table.across] or table.cells(table.key)
        found = {x for x in map(maturity, cells) if x}
        is_named = re.search(A_MATURITY + "|^years", words(table.own[max(table.key, 0)]))
        are_maturities = len(found) > 2 and (is_named or all(x.has_unit for x in found))
        columns = table.numeric()
        if are_maturities and _date_columns(table):
            return True
        if len(columns) > 1 and all(is_day(table.own[k]) for k in columns):
            return bool(are_maturities or (not table.is_labelled and len(table.rows) > 2))
    return False
