"""A life table from a sheet: q or l by age, for one sex and year, select or not."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import shorten
from ..tables.finding import found_in, one_of
from ..tables.reader import UNITS, Reader
from ..tables.source import Source
from ..tables.spelling import decimal_marks, label, sex_in, words, year_in
from ..tables.table import Table
from . import curves, life_units
from .life_finder import (
    AGE,
    AN_AGE,
    LABELS,
    NOT_LIFE,
    age_of,
    find_life_tables,
    find_without_ages,
    is_life_table,
    measure_in,
    measure_of,
    other_kind,
    subject,
    with_first_age,
)
from .life_table import MAX_AGE, Array, LifeTable
from .select_rates import from_attained_age, select_table
from .xtbml import NOT_MORTALITY

_ACCIDENTS_ALONE = (
    r"^(?!.*\b(non|no|[ie][nx]cl\w*|without|with|all causes?)\b)"
    r".*\baccident(?! (year|quarter|month|period))"
)


def _by_age(table: Table, ages_at: int, values: Array) -> Array:
    """The values in an array indexed by age, with NaN before the first age."""
    reader, found = table.reader, np.full(MAX_AGE + 1, np.nan)
    blank = [label(c) for c, x in zip(table.cells(ages_at), values, strict=True) if np.isnan(x)]
    for line, cell, value in zip(table.lines, table.cells(ages_at), values, strict=True):
        if np.isnan(value):
            continue
        age, span = age_of(cell), AN_AGE.fullmatch(label(cell).lower())
        if age is None or (span and span[2] and int(span[2]) > age + 1):
            reader.fail(f"line {line}: '{shorten(cell)}' is not one age; grouped ages are not read")
        if not np.isnan(found[age]):
            reader.fail(f"line {line}: age {age} appears twice")
        found[age] = value
    known = np.flatnonzero(~np.isnan(found))
    if not len(known):
        reader.fail("the chosen column is empty")
    for age in known[:-1][np.diff(known) > 1][:1]:
        reader.fail(f"there is no rate at age {age + 1}; each single age needs one")
    if blank := [age for age in blank if age_of(age) is not None]:
        reader.note(
            f"it has no value at age {shorten(', '.join(blank), 40)}, and so runs from age "
            f"{known[0]} to {known[-1]}"
        )
    return found[: known[-1] + 1]


def _from_survivors(reader: Reader, alive: Array) -> Array:
    for age in np.flatnonzero((np.diff(alive) > 0) | (alive[1:] < 0))[:1]:
        reader.fail(f"the survivors rise, or are negative, at age {age + 1}")
    if not np.any(alive > 0):
        reader.fail("it has no survivors at any age")
    reader.note("q is worked out from the numbers of survivors")
    alive = alive[: np.flatnonzero(alive != 0)[-1] + 2]
    if alive[-1] > 0:
        reader.note(f"the survivors end at age {len(alive) - 1}, so q is taken as 1 there")
        alive = np.append(alive, 0)
    return np.asarray(-np.diff(alive) / alive[:-1])


def _check_kind(table: Table, heading: str, rates: Array, is_named: bool) -> None:
    """Refuse rates that their shape, or the words around them, show not to be mortality."""
    rates = np.where(rates == 1, np.nan, rates) if rates[-1] == 1 > np.nanmin(rates) else rates
    adult, rises = life_units.adult_rates(rates), life_units.rises(rates)
    if not is_named and (kind := curves.named_kind(heading)) and table.key not in table.named(AGE):
        table.reader.fail(f"it is {kind}, not a life table")
    stated = [line for line in table.title if words(line).startswith("content type")]
    if stated and any(word in stated[0].lower() for word in NOT_MORTALITY):
        table.reader.fail(f"it is not a life table, by its own heading: '{shorten(stated[0])}'")
    said = subject(heading) if rises else words(f"{heading} {table.caption}")
    for kind in (kind for kind, pattern in NOT_LIFE.items() if re.search(pattern, said)):
        table.reader.fail(f"it is {kind}, not a life table")
    if re.search(_ACCIDENTS_ALONE, words(f"{heading} {table.caption}")):
        table.reader.note("warning: by its heading or title it gives accidental deaths alone")
    elif not rises and (len(adult) > 24 or not is_named) and not table.reader.choices.column:
        table.reader.fail(
            f"'{shorten(heading)}' does not rise with age as mortality does, so it may be a lapse "
            "table or an improvement scale; if it is mortality, name it with the key column"
        )


def _ages_for(table: Table, column: int) -> int:
    """The column of ages for these rates; tables side by side may each have their own."""
    own = [k for k in table.named(AGE) if table.key < k < column and not measure_in(table.own[k])]
    # The width of an age group is headed as an age too.
    spans = table.named(r"span|width|interval|length")
    return max((k for k in own if k not in spans), default=table.key)


def _note_zeros(reader: Reader, rates: Array) -> None:
    """Warn of rates of 0, which often stand for rates that are not given."""
    if ages := np.flatnonzero(rates == 0).tolist():
        where = f"age {ages[0]}" if len(ages) == 1 else f"{len(ages)} ages, {ages[0]} to {ages[-1]}"
        reader.note(f"warning: the rate is 0 at {where}")


def _rates(table: Table, column: int, ages_at: int) -> Array:
    """The death rates by age, from a column of q in any unit or of survivors."""
    values, marked = table.values(column)
    values, heading = _by_age(table, ages_at, values), table.headings[column]
    measure = measure_of(table, column)
    known = values[np.isfinite(values)]
    falls = known[0] >= 1_000 and not np.any(np.diff(known) > 0)
    if measure == "other":
        _check_kind(table, heading, values, True)
        table.reader.fail(f"'{shorten(heading)}' is neither q nor l; central rates are not read")
    if measure == "l" or (not measure and falls):
        if "Lx" in heading and np.isfinite(values[0]) and values[0] % 1_000:
            table.reader.fail("'Lx' is years lived, as it does not start at a round number")
        rates = _from_survivors(table.reader, values)
    elif measure == "p":
        fitting = (name for name, size in UNITS.items() if known.max() <= size)
        unit = table.reader.wanted("unit") or next(fitting, "fraction")
        if unit != "fraction" and not marked:
            table.reader.note(f"the chances of survival are read as {unit}")
        rates = 1 - values / (1 if marked else UNITS[unit])
    else:
        _check_kind(table, heading, values, bool(measure))
        _note_zeros(table.reader, values)
        return values / life_units.divisor(table, heading, values, marked)
    _check_kind(table, heading, rates, True)
    return rates


def _candidates(table: Table) -> list[int]:
    """The columns of the best measure that there is, for the chosen sex and year."""
    reader, columns = table.reader, table.numeric(table.named(LABELS))
    columns = [k for k in columns if not table.own[k] or table.own[k] != table.own[table.key]]
    measures = {k: measure_of(table, k) for k in columns}
    if not columns:
        reader.fail("it has no column of rates")
    if not reader.choices.column:
        best = min(measures.values(), key=["q", "p", "l", "", "other"].index)
        columns = [k for k in columns if measures[k] == best]
        lower = [k for k in columns if "Lx" not in table.own[k]]
        columns = lower if best == "l" and lower else columns
    paired = any(re.search(r"\b[qlp] ?y\b", words(table.own[k])) for k in columns)

    def sex(k: int) -> str:
        letter = re.search(r"\b[qlp] ?([xy])\b", words(table.own[k])) if paired else None
        return sex_in(table.headings[k]) or (
            {"x": "male", "y": "female"}[letter[1]] if letter else ""
        )

    if reader.choices.column and not (reader.choices.sex or reader.choices.year):
        return columns
    if not any(map(sex_in, table.picked)):
        columns = reader.among("sex", columns, sex)
    return reader.among("year", columns, lambda k: year_in(table.headings[k].replace("1000", "")))


def _duration(heading: str) -> int | None:
    """The duration that a column of select rates is headed with; -1 for the ultimate column."""
    heading = re.sub(r" \([^()]*\)$", "", heading) if "[" in heading else heading
    text = heading.lower().replace(" ", "").replace("_", "").replace("{", "").replace("}", "")
    if re.search(r"^ult|[0-9]\+$|[ql]\(?x(\+[0-9]+)?\)?$", text):
        return -1
    found = re.search(
        r"\[x(?:-[0-9]+)?\](?:\+([0-9]+))?\)?$|^(?:dur\w*?|year|select)?([0-9]{1,2})$", text
    )
    return int(found[1] or found[2] or 0) if found else None


def _select_columns(table: Table, columns: Sequence[int]) -> tuple[list[int], list[int]]:
    select = [k for k in columns if _duration(table.own[k]) not in (None, -1)]
    years = [_duration(table.own[k]) or 0 for k in select]
    ultimate = [k for k in columns if _duration(table.own[k]) == -1]
    in_order = years and years[0] < 2 and years == list(range(years[0], years[0] + len(years)))
    return (select, ultimate[:1]) if in_order and len(select + ultimate) > 1 else ([], [])


def _grid(table: Table, columns: Sequence[int]) -> tuple[Array, bool]:
    ages = [age_of(cell) or 0 for cell in table.cells(table.key)]
    if len(set(ages)) < len(ages):
        table.reader.fail("an age appears twice")
    found, read = np.full((max(ages) + 1, len(columns)), np.nan), [table.values(k) for k in columns]
    found[ages] = np.column_stack([values for values, _ in read])
    return found, table.are_marked(read)


def _select(table: Table, columns: list[int], layout: str | None) -> tuple[Array, Array]:
    """The select rates and the ultimate ones, from columns of which the last is ultimate."""
    reader, years = table.reader, len(columns) - 1
    said = " ".join(table.headings).lower()
    if layout is None and re.search(
        r"\[x ?-|attained", said if "[" in said else table.own[table.key].lower()
    ):
        layout = "attained age"
    elif layout is None and re.search(r"\[x\]|issue|iss\b|entry|select age|att\w*\.? age", said):
        layout = "issue age"
    if layout is None:
        reader.ask("its rows may be by either age", "select_rows", ["issue age", "attained age"])
    reader.note(f"the rows of select rates are read by {layout}")
    grid, marked = _grid(table, columns)
    if layout == "attained age":
        select, ultimate = from_attained_age(grid[:, :-1]), grid[:, -1]
    else:
        at_own_age = re.fullmatch("[ql] ?x", words(table.own[columns[-1]]))
        select, ultimate = grid[:, :-1], np.append([np.nan] * years * (not at_own_age), grid[:, -1])
    if measure_in(table.own[columns[0]]) == "l":
        alive = np.column_stack(
            [select, np.append(ultimate[years:], [np.nan] * years)[: len(select)]]
        )
        return 1 - alive[:, 1:] / alive[:, :-1], _from_survivors(reader, ultimate)
    _check_kind(table, table.headings[columns[-1]], ultimate, True)
    _note_zeros(reader, ultimate)
    divisor = life_units.divisor(table, table.headings[columns[0]], ultimate, marked)
    return select / divisor, ultimate / divisor


def _one_panel(table: Table) -> Table:
    """The table with its panels stacked, if it was printed as several side by side."""
    names = table.headings
    starts = [k for k, name in enumerate(names) if name and name == names[table.key]]
    width = starts[1] - starts[0] if starts[1:] else 0
    if not width or table.cells(starts[0])[0] == table.cells(starts[1])[0]:
        return table
    rows = [
        (row[k : k + width], line)
        for k in starts
        for row, line in zip(table.rows, table.lines, strict=True)
        if row[k : k + 1] and label(row[k])
    ]
    span = slice(table.key, table.key + width)
    cells, lines = map(list, zip(*rows, strict=True))
    return replace(
        table, upper=table.upper[span], own=table.own[span], rows=cells, lines=lines, key=0
    )


def _pivoted(table: Table) -> Table:
    """From a row for each age and duration, to a column for each duration."""
    duration = table.named(r"^(duration|dur|policy year)$")
    if not duration:
        return table.narrowed([table.key], coded=True)
    table = table.narrowed([table.key, duration[0]])
    value = table.column([k for k in _candidates(table) if k != duration[0]])
    cells: dict[str, dict[str, Any]] = {}
    for line, *row in zip(
        table.lines, *map(table.cells, (table.key, duration[0], value)), strict=True
    ):
        if cells.setdefault(label(row[0]), {}).setdefault(label(row[1]), row[2]) != row[2]:
            table.reader.fail(f"line {line}: that age and duration appear twice")
    years = sorted(
        {y for row in cells.values() for y in row}, key=lambda y: (not y.isdecimal(), len(y), y)
    )
    if not any(_duration(year) == -1 for year in years):
        table.reader.fail("it has select rates, but no duration named 'ultimate'")
    rows = [[age, *map(row.get, years)] for age, row in cells.items()]
    own = [table.own[table.key], *years]
    return replace(
        table, upper=[""] * len(own), own=own, rows=rows, lines=table.lines[: len(rows)], key=0
    )


def read_life_table(source: Source, layout: str | None, implied_sex: str | None) -> LifeTable:
    """The life table in a source. ``implied_sex`` is used if the file has a choice of sex."""
    reader = source.reader
    if implied_sex and not reader.choices.sex:
        reader.choices = reader.choices.model_copy(update={"sex": implied_sex})
        reader.used.add("sex")
    has_ages = any(find_life_tables(reader, sheet) for sheet in source.sheets())
    find = find_life_tables if has_ages else partial(find_without_ages, bare=True)
    tables = found_in(source, find, "column of ages with rates beside it", is_life_table)
    if all(kinds := [other_kind(table) for table in tables]):
        hint = "; if it is mortality, name it with the key column" * (
            not kinds[0].startswith("it is")
        )
        reader.fail(f"{kinds[0]}, not a life table{hint}")
    select, ultimate = _select_columns(tables[0], tables[0].numeric())
    if len(tables) == 2 and select and not ultimate and len(tables[1].numeric()) == 1:
        tables[1].check_edges("an age")
        rates = _rates(
            replace(tables[1], title=tables[0].title), tables[1].numeric()[0], tables[1].key
        )
        grid, _ = _grid(tables[0], select)
        divisor = np.nanmax(tables[1].values(tables[1].numeric()[0])[0]) / np.nanmax(rates)
        found = select_table(grid / round(divisor), rates, reader.name, layout)
        return replace(found, assumptions=(*reader.finish(tables[0].caption), *found.assumptions))
    table = _pivoted(with_first_age(_one_panel(one_of(tables, "an age"))))
    # Were it a radix of 100 with a decimal comma, q would be the same.
    if "100,000" in table.rows[0] and (
        reader.separator == "," or not decimal_marks(itertools.chain(*table.rows))[0]
    ):
        reader.choices = reader.choices.model_copy(
            update={"decimal": reader.choices.decimal or "."}
        )
    columns = _candidates(table)
    select, ultimate = _select_columns(table, table.numeric())
    if not select:
        select, ultimate = _select_columns(table, columns)
    if select and not reader.choices.column:
        if not ultimate:
            reader.note("no column is named ultimate, so the last is taken as that")
        chosen, rates = _select(table, select + ultimate, layout)
        return LifeTable(reader.name, rates, chosen, reader.finish(table.caption))
    column = table.column(columns)
    if not measure_in(table.own[column]) or len(table.own) > 2:
        reader.note(f"column '{shorten(table.headings[column])}' is read")
    rates = _rates(table, column, _ages_for(table, column))
    caption = f"{table.caption} {table.headings[column]}"
    return LifeTable(reader.name, rates, assumptions=reader.finish(caption))
