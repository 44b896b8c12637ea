"""A history of rates or returns, and the yearly forces of interest that it gives."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...errors import InputError, shorten
from ..tables import dates
from ..tables.finding import found_in, key_column, one_of, tables_by_key
from ..tables.reader import UNITS, Reader
from ..tables.source import Sheet, Source
from ..tables.spelling import is_blank, is_number, label, number, words
from ..tables.table import Table, row_text
from . import curves
from .history_gaps import are_changes, held_averages, without_coded_zeros
from .life_finder import find_life_tables, other_kind
from .life_table import Array
from .rate_units import as_fractions

Quote = Literal["rate", "semiannual", "force", "return", "log return"]
_QUOTES = {
    "rate": "an effective yearly rate i, with force log(1 + i)",
    "semiannual": "a yearly rate i paid twice a year, with force 2 log(1 + i/2)",
    "force": "a force of interest",
    "return": "the return r over its own period, with force log(1 + r)",
    "log return": "the force over its own period",
}
_A_RATE = r"\b(rates?|yields?|returns?|interest|force|zins\w*|taux|rendite|tasso)\b"
_OTHER_RATE = (
    r"employ|exchange|inflation|growth|tax|birth|death|price|wage|\b(cpi\w?|rpi|hicp|fx)\b"
)
_A_LEVEL = r"\b(index|prices?|levels?|factors?|nav)( value| level)?( [0-9 ]*100)?$"
_YEARLY = r"\b(p a|pa|per (annum|year)|annual\w*|yearly|yields?)\b"
_OF_THE_RECORD = r"update|realtime|vintage|release"
_GAP = "n/a"
_A_DATE = r"\b(date|datum|day|fecha)\b"


def _is_serial(cell: Any) -> bool:
    return 300 < (number(cell, ".") or 0) < 80_000


def find_histories(reader: Reader, sheet: Sheet) -> list[Table]:
    """The sheet's tables by date, whether the dates run down a column or across a row."""
    for top, row in enumerate(sheet.rows[:30]):
        days = [day for cell in row if (day := dates.date(cell) or dates.date(cell, True))]
        if len(days) > max(4, len(row) / 2) and len(set(days)) == len(days):
            across = replace(sheet, rows=sheet.rows[top:]).transposed()
            rows = across.rows
            first = next((k for k, cells in enumerate(rows) if dates.is_date(cells[0])), 0)
            # The labels to the left of the dates name each series together.
            names = [row_text(cells) for cells in zip(*rows[:first], strict=True)]
            if found := _down(reader, replace(across, rows=[names] * bool(names) + rows[first:])):
                reader.note("dates are read across the top")
                return found
    return _down(reader, sheet)


def _down(reader: Reader, sheet: Sheet) -> list[Table]:
    """The tables whose dates run down a column."""

    def serial(cells: list[Any]) -> bool:
        named = any(re.search(_A_DATE, words(label(cell))) for cell in cells[:50])
        return named and any(_is_serial(cell) and not dates.is_date(cell) for cell in cells)

    def score(cells: list[Any]) -> float:
        is_key = _is_serial if serial(cells[:300]) else dates.is_date
        keys = [label(cell) for cell in cells[:300] if is_key(cell)]
        is_stamp = len(set(keys)) < 2 or re.search(_OF_THE_RECORD, words(label(cells[0])))
        return 0 if len(keys) < 3 else 0.5 if is_stamp else round(len(keys), -1) + 1

    key = key_column(sheet, score)
    if key is None:
        sheet = replace(sheet, rows=[row[sheet.margin :] for row in sheet.rows])
        counted = [label(row[0]) for row in sheet.rows[1:] if len(row) == 2]
        if (
            counted[2:]
            and counted[0].isdecimal()
            and counted == [str(int(counted[0]) + k) for k in range(len(counted))]
        ):
            # A blank keeps its place, so that the years after it keep theirs.
            heading = [label(sheet.rows[0][-1]) or "value"]
            cells = (_GAP if is_blank(row[-1]) else row[-1] for row in sheet.rows[1:])
            first = sheet.rows[0][-1:] if is_number(heading[0]) else heading
            sheet = replace(sheet, rows=[first, *([cell] for cell in cells)])
        alone = sheet.rows and sum(len(row) == 1 for row in sheet.rows) > len(sheet.rows) / 2
        return (
            [
                replace(t, key=-1)
                for t in tables_by_key(reader, sheet, 0, lambda c: c is _GAP or is_number(c))
            ]
            if alone
            else []
        )
    is_key = (
        _is_serial
        if serial([row[key] for row in sheet.rows[:300] if len(row) > key])
        else dates.is_date
    )
    return [table for table in tables_by_key(reader, sheet, key, is_key, 3) if table.numeric()]


def is_history(table: Table) -> bool:
    return table.key >= 0 or bool(table.named(_A_RATE))


@dataclass(frozen=True)
class History:
    """A series of rates or returns by date.

    Fractions, oldest first, with NaN where one is missing. ``months`` is 0 for days or weeks, and
    for a list of changes, each of which ``holds`` until the next. ``coded_zeros`` has the rows
    whose zeros were taken as missing.
    """

    name: str
    heading: str
    said: str
    days: list[dates.Date]
    values: Array
    months: int
    notes: tuple[str, ...]
    holds: bool = False
    coded_zeros: frozenset[int] = frozenset()

    @property
    def labels(self) -> list[str]:
        return [
            day.isoformat()[: 4 if self.months == 12 else 7 if self.months else 10]
            for day in self.days
        ]


def _spacing(days: list[dates.Date]) -> int:
    months = [b - a for a, b in itertools.pairwise(map(dates.month_number, days))]
    return 0 if months.count(0) > len(months) / 4 else int(np.median(months))


def _finest(table: Table) -> Table:
    """Only the rows for the shortest period that the table has.

    Statistical offices mix years, quarters and months, and list a year's mean as M13.
    """
    texts = [words(label(cell)) for cell in table.cells(table.key)]
    grains = [
        1 if re.fullmatch("[0-9]{4}", x) else 4 if re.search("q ?[1-4]", x) else 12 for x in texts
    ]
    for k in table.named("^period$"):
        grains = [
            0 if label(c) == "M13" else g for c, g in zip(table.cells(k), grains, strict=True)
        ]
    finest = max(grains)
    left = len(grains) - grains.count(finest)
    years = [x[:4] for x, grain in zip(texts, grains, strict=True) if grain != finest]
    if not left or (min(grains) and len(set(years)) < 3):
        return table
    table.reader.note(f"{left:,} rows for longer periods are left out")
    return table.keep([k for k, grain in enumerate(grains) if grain == finest])


def _days(table: Table) -> tuple[Table, list[dates.Date], list[int]]:
    if table.key < 0:
        table.reader.note("it has no dates, so each value is taken as a year, oldest first, from 1")
        return table, [dates.Date(k + 1, 1, 1) for k in range(min(len(table.rows), 9_999))], []
    table = _finest(table)
    periods = [
        k for k in table.named("^period$") if re.fullmatch("[MQ][0-9]+", label(table.cells(k)[0]))
    ]
    within = [*table.named("^(month|quarter|monat|mois)$"), *periods][:1]
    parts = [k for k in within + table.named("^day$") if k != table.key]
    table = table.narrowed([table.key, *parts])
    cells = table.cells(table.key)
    for k in parts if all(len(label(cell)) == 4 for cell in cells) else ():
        mark = "Q" * ("q" in table.own[k].lower() or label(table.cells(k)[0]).startswith("Q"))
        cells = [
            f"{label(y)} {mark}{re.sub('^[QqM](?=[0-9])', '', label(m))}"
            for y, m in zip(cells, table.cells(k), strict=True)
        ]
    serial = all(map(_is_serial, cells)) and not all(map(dates.is_date, cells))
    return table, table.reader.days(cells, serial), parts


def _check_kind(source: Source) -> None:
    """Rates by maturity or by age, in every sheet that has rates, are no history."""
    said = ""
    for sheet in source.first_rows():
        reader = replace(source.reader, notes=[])
        scales = filter(None, map(other_kind, find_life_tables(reader, sheet)))
        found = find_histories(reader, sheet)
        is_dated = any(table.key >= 0 for table in found)
        own = next(scales, "") or ("" if is_dated else curves.curve_in(reader, sheet))
        if found and not own:
            return
        said = said or own
    if said:
        source.reader.fail(f"{said}, not a history of rates")


def read_history(source: Source) -> History:
    """The one dated series of rates or returns that the source and its choices pick out."""
    reader = source.reader
    _check_kind(source)
    table = one_of(
        found_in(source, find_histories, "column of dates with rates beside it"), "a date"
    )
    if table.key in table.named(r"^maturity( date)?$"):
        curves.refuse(reader, "its dates are maturities, so it is no history")
    table, days, parts = _days(table)
    columns = table.numeric(parts + table.named("^(index|unnamed 0)$"))
    if not reader.choices.column:
        columns = [k for k in columns if len(set(map(label, table.cells(k)))) > 1] or columns
    likely = [k for k in columns if re.search(_A_RATE, words(table.headings[k]))]
    likely = [k for k in likely if not re.search(_OTHER_RATE, words(table.headings[k]))]
    if len(likely) == 1 < len(columns) and not reader.choices.column:
        columns = likely
        reader.note(
            f"column '{shorten(table.headings[likely[0]])}' is read, as the only one named a rate"
        )
    if not columns or len(days) < len(table.rows):
        reader.fail("it has no column of rates, or too many with no dates")
    if not reader.choices.column and curves.are_curves_by_date(table, columns):
        curves.refuse_by_date(table, columns)
    column = table.column(columns)
    values, marked = table.values(column)
    if (codes := np.isin(values, (-99.99, -999, -9999))).any():
        reader.note(f"warning: {values[codes][0]:g} is taken as a code for a missing value")
        values[codes] = np.nan
    order = sorted(range(len(days)), key=days.__getitem__)
    for a, b in itertools.pairwise(order):
        if days[a] == days[b]:
            reader.fail(f"line {table.lines[b]}: {days[b]} appears twice")
    days, values = [days[k] for k in order], values[order]
    units = [line for line in table.title if re.search(r"unit|per ?cent|%", line.lower())]
    said = words(" ".join([table.headings[column], *units]))
    said += " return" * any("return" in line.lower() for line in table.title[-3:])
    heading = table.own[column]
    if curves.kind_of_column(table, column) == curves.DISCOUNT_FACTORS and not reader.choices.unit:
        curves.refuse(reader, f"it is {curves.DISCOUNT_FACTORS}, by its heading")
    holds = "return" not in said and are_changes(days, words(table.headings[table.key]))
    months = 0 if holds else _spacing(days)
    if holds:
        reader.note("its dates are irregular, so each rate is taken to hold until the next change")
    is_level = re.search(_A_LEVEL, words(heading)) and not re.search(
        r"%|\b(on|of)\b", words(heading)
    )
    if is_level and not (marked or reader.choices.unit or np.any(values <= 0)):
        reader.ask(f"'{shorten(heading)}' looks like a level, not a rate", "unit", list(UNITS))
    is_code = bool(re.fullmatch("[A-Z][A-Z0-9_]{3,}", heading)) and not re.search(_A_RATE, said)
    values = as_fractions(reader, values, said, marked, months == 12, is_code)
    # A return cannot be left out of its year's sum, as a rate can of its year's average.
    zeros, guess = values == 0, not (holds or (months and "return" in said))
    values = without_coded_zeros(reader, values, days, guess)
    coded = frozenset(np.flatnonzero(zeros & np.isnan(values)).tolist())
    if missing := int(np.isnan(values).sum()):
        reader.note(f"{missing:,} of {len(values):,} values are missing")
    name, notes = table.headings[column], reader.finish()
    return History(reader.name, name, said, days, values, months, notes, holds, coded)


def _year_force(history: History, rows: list[int], forces: Array, compounds: bool) -> float:
    """One year's force; NaN for a year that is not whole. Months have equal weights."""
    months: dict[int, list[float]] = {}
    for row in (row for row in rows if np.isfinite(forces[row])):
        months.setdefault(history.days[row].month, []).append(forces[row])
    short = (
        not history.months
        and compounds
        and (history.days[rows[-1]].day < 24 or history.days[rows[0]].day > 8)
    )
    # A rate is averaged over the other months, unless the zeros only pad the series at an end.
    known = np.flatnonzero(np.isfinite(forces))
    bridged = {
        history.days[row].month
        for row in history.coded_zeros.intersection(rows)
        if not compounds and len(known) and known[0] < row < known[-1]
    }
    if not months or len(bridged | set(months)) != 12 // (history.months or 1) or short:
        return np.nan
    return float(
        sum(map(sum, months.values())) if compounds else np.mean([*map(np.mean, months.values())])
    )


def usual_quote(history: History) -> Quote:
    """Whether the series has rates, forces or returns, by its headings and its behaviour.

    Within a year, a rate and a return differ by the number of periods. Only returns jump.
    """
    said, known = history.said, history.values[np.isfinite(history.values)]
    heading, is_yearly = words(history.heading), history.months == 12
    per_year = re.search(_YEARLY, heading) or re.search("annuali[sz]ed|per annum", said)
    if "return" in said and (is_yearly or not per_year):
        return "log return" if re.search(r"\blog\b", said) else "return"
    jumps = len(known) > 2 and not history.holds and np.diff(known).var() > known.var()
    per_period = re.search(
        r"(monthly|quarterly|daily) (interest )?rate|per (month|quarter)", heading
    )
    if not (is_yearly or per_year) and (per_period or (jumps and not re.search(_A_RATE, said))):
        raise InputError(f"{history.name}: its values may be rates or returns; choose with --quote")
    return "force" if re.search(r"force|\blog return", said) else "rate"


def forces_of(history: History, quote: Quote) -> Array:
    """Each value as a force: a yearly one for a rate, and that over its period for a return."""
    if quote in ("force", "log return"):
        return history.values
    split = 2 if quote == "semiannual" else 1
    for row in np.flatnonzero(history.values <= -split)[:1]:
        raise InputError(f"{history.name}: the value for {history.labels[row]} is -100% or less")
    return np.asarray(split * np.log1p(history.values / split))


def quote_note(quote: Quote) -> str:
    return f"Each value is taken as {_QUOTES[quote]}; --quote overrides this."


def yearly_forces(
    history: History, quote: Quote | None, first: int | None, last: int | None
) -> tuple[dict[int, float], list[str]]:
    """The force of interest in each whole calendar year, and notes on how it was found."""
    quote = quote or usual_quote(history)
    compounds = "return" in quote
    if history.months not in (0, 1, 3, 6, 12):
        raise InputError(f"{history.name}: its dates are {history.months} months apart")
    forces = forces_of(history, quote)
    if history.holds and compounds:
        raise InputError(f"{history.name}: returns need regular dates, and these are irregular")
    if history.holds:
        found = held_averages(history.days, forces, last)
    else:
        by_year = itertools.groupby(range(len(forces)), lambda row: history.days[row].year)
        found = {
            year: _year_force(history, list(rows), forces, compounds) for year, rows in by_year
        }
    found = {year: x for year, x in found.items() if (first or year) <= year <= (last or year)}
    whole = {year: force for year, force in found.items() if np.isfinite(force)}
    for year in (y for y in range(min(whole, default=0), max(whole, default=0)) if y not in whole):
        cause = ", as a zero is taken as missing (--zeros values overrides this)"
        cause *= any(history.days[row].year == year for row in history.coded_zeros)
        raise InputError(
            f"{history.name}: {year} is not complete{cause}; fit a span without it, by --first and "
            "--last"
        )
    if found and not whole:
        raise InputError(f"{history.name}: no year has a value for each of its periods")
    joined = "summed" if compounds else "averaged"
    notes = [
        quote_note(quote)
        + f" The forces are {joined} over each calendar year." * (history.months != 12)
    ]
    if history.holds and last and last >= history.days[-1].year:
        notes.append(f"The last rate is taken to hold to the end of {last}.")
    if left := [str(year) for year in found if year not in whole]:
        notes.append(f"Years that are not complete are left out: {', '.join(left)}.")
    return whole, notes
