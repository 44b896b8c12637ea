"""A life table from a sheet: q or l by age, for one sex and year, select or not."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import shorten
from . import curves, life_units
from .life_table import MAX_AGE, Array, LifeTable
from .select_rates import from_attained_age, select_table
from .tables.reader import UNITS, Reader
from .tables.source import Sheet, Source
from .tables.spelling import is_number, label, sex_in, words, year_in
from .tables.table import Table, filled, found_in, key_column, one_of, tables_by_key
from .xtbml import NOT_MORTALITY

AGE = r"\b(ages?|x|alter|altersjahr|eta|edad|leeftijd|idade|alder|wiek|row column)\b"
_AN_AGE = re.compile(
    r"(?:age ?|y|y_ge|[<>]= ?|[\u2264\u2265] ?)?"
    r"\[?([0-9]{1,3})(?:[.,]0+)?\]?(?: ?(?:-|to) ?([0-9]{1,3}))?"
    r" ?\+? ?[^\W\d]*(?: [^\W\d]+){0,3}\.?\+?\*?"
)
_NEWBORN = re.compile(r"(<|y_lt|under|less than|unter|moins d.?) ?1( ?[^\W\d]+)?")
_NO_AGES = "age (not in the file)"
_MEASURES = {
    "other": r"\b[nm]?[mdeat] ?[xy]\b|central|expect|speranza|erwartung|esperan|lived|vissuti"
    r"|prospettive|exposure|population|^deaths|number dying|\bforce\b|\bmu\b|std|error|death "
    r"?rates?|improvement|lapse|hazard|\u03bc|\b([2-9]|10) ?q ?[xy]\b|tasas? de mortalidad",
    "q": r"(\b|1000|1)n?q ?[xy]?\b|probab.* (death|dying|morte|deces|muerte)|sterbewahrsch"
    r"|\bmortality\b|death prob|quotient|sterftekans|probdeath",
    "p": r"\bp ?[xy]\b|probab.* surviv|survival (prob|rate)|uberlebenswahr",
    "l": r"\bl ?[xy]?\b|survi|sopravviv|lebende|supervi|number of lives",
}
_LABELS = r"^(year|jahr|sex|age|x( [0-9]+)?|index)$|att\w* age|^age (grp|group)"
_NOT_LIFE = {
    "a lapse table": r"lapse|withdrawal|surrender|persistency|termination|storno|turnover",
    "an improvement scale": r"improvement|projection scale|\bscale\b|reduction factor|\btrend\b",
}


def age_of(cell: Any) -> int | None:
    text = label(cell).lower()
    if _NEWBORN.fullmatch(text):
        return 0
    found = _AN_AGE.fullmatch(text) if len(text) < 30 else None
    return int(found[1]) if found and int(found[1]) <= MAX_AGE else None


def _find(reader: Reader, sheet: Sheet) -> list[Table]:
    def score(cells: list[Any]) -> float:
        ages = [age_of(cell) for cell in cells]
        steps = [b - a for a, b in itertools.pairwise(ages) if a is not None and b is not None]
        first = next((k for k, age in enumerate(ages) if age is not None), 0)
        named = any(re.search(AGE, words(label(c))) for c in cells[max(first - 2, 0) : first])
        return (
            (len(steps) * 10 + 1e5) * named if named and steps else sum(abs(s) == 1 for s in steps)
        )

    key = key_column(sheet, score)
    found = (
        [] if key is None else tables_by_key(reader, sheet, key, lambda c: age_of(c) is not None)
    )
    return [table for table in found if table.numeric() and not _lacks_ages(table)]


def _lacks_ages(table: Table) -> bool:
    """Small numbers of survivors or deaths are no ages."""
    ages = [age_of(cell) or 0 for cell in table.cells(table.key)]
    return bool(_measure(table.own[table.key])) and bool(np.mean(np.diff(ages) == 1) < 0.5)


def find_without_ages(reader: Reader, sheet: Sheet, bare: bool = False) -> list[Table]:
    """Columns of q or l alone, to which ages are added. A ``bare`` column needs no such heading."""
    if len(sheet.rows) < 4 < max(map(len, sheet.rows), default=0):
        sheet = sheet.transposed()
    key = key_column(sheet, lambda cells: sum(map(is_number, cells)))
    found = []
    for table in [] if key is None else tables_by_key(reader, sheet, key, is_number):
        columns = [table.key, *table.numeric()]
        named = [_measure_of(table, k) or sex_in(table.own[k], False) for k in columns]
        is_named = all(named) and (bare or bool({"q", "l", "p"} & set(named)))
        is_series = not columns[1:] and len(table.rows) > 9
        is_plain = all(len(filled(row)) <= len(columns) for row in table.rows)
        if is_plain and len(table.rows) <= MAX_AGE + 1 and (is_named or (bare and is_series)):
            table = replace(
                table,
                upper=["", *table.upper],
                own=[_NO_AGES, *table.own],
                rows=[[k, *row] for k, row in enumerate(table.rows)],
                after=tuple((line, [None, *row]) for line, row in table.after),
                key=0,
            )
            found.append(table)
    return found


def _with_first_age(table: Table) -> Table:
    """Rows with no ages, or only with numbers that count them, start at ``first_age``."""
    reader, heading = table.reader, table.own[table.key]
    if heading != _NO_AGES and table.key in table.named(AGE):
        return table
    first = reader.wanted("first_age")
    if first is None:
        start = age_of(table.rows[0][table.key])
        override = "first_age in a study, or --first-age, overrides this"
        if heading == _NO_AGES:
            reader.note(f"warning: it lists no ages, so they are taken to run from 0; {override}")
        elif start in (0, 1):
            name = f"'{shorten(heading)}'" if heading else str(table.key + 1)
            reader.note(f"column {name} is read as the ages, from {start}; {override}")
        return table
    reader.note(f"the ages are taken to run from {first}")
    ages = [age_of(cell) or 0 for cell in table.cells(table.key)]
    if max(ages) - min(ages) + first > MAX_AGE:
        reader.fail(f"from first_age {first}, its ages run beyond {MAX_AGE}")
    rows = [
        [*row[: table.key], age - min(ages) + first, *row[table.key + 1 :]]
        for age, row in zip(ages, table.rows, strict=True)
    ]
    return replace(table, rows=rows)


def find_life_tables(reader: Reader, sheet: Sheet) -> list[Table]:
    """Ages may run down a column, or across a row."""
    down = _find(reader, sheet)
    wide = max(map(len, sheet.rows), default=0) > 30 and not any(map(is_life_table, down))
    return (wide and [t for t in _find(reader, sheet.transposed()) if is_life_table(t)]) or down


def _measure(heading: str) -> str:
    return next((name for name, p in _MEASURES.items() if re.search(p, words(heading))), "")


def _measure_of(table: Table, column: int) -> str:
    """By the heading; or else by the label of the rows, or a title that speaks of central rates."""
    named = (_measure(text) for text in (table.own[column], table.upper[column], *table.picked))
    title = words(" ".join(table.title))
    central = re.search(r"\bcentral\b|\bdeath rates\b|forces? of mortality|hazard", title)
    if central and re.fullmatch(r"mortality( rates?)?", words(table.own[column])):
        return "other"
    return next(filter(None, named), "other" if central else "")


def is_life_table(table: Table) -> bool:
    by_name = table.key in table.named(AGE) and len(table.own[table.key]) < 40
    # One text over all the columns is a title, which may speak of mortality in any table.
    groups = set(table.upper[table.key + 1 :])
    names = [*table.own, *(groups if len(groups) > 1 else ())]
    return by_name or any(_measure(name) in ("q", "l") for name in names if len(name) < 80)


def _by_age(table: Table, ages_at: int, values: Array) -> Array:
    """From age 0, with NaN before the first."""
    reader, found = table.reader, np.full(MAX_AGE + 1, np.nan)
    blank = [label(c) for c, x in zip(table.cells(ages_at), values, strict=True) if np.isnan(x)]
    for line, cell, value in zip(table.lines, table.cells(ages_at), values, strict=True):
        if np.isnan(value):
            continue
        age, span = age_of(cell), _AN_AGE.fullmatch(label(cell).lower())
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
    reader.note("q is worked out from the numbers of survivors")
    alive = alive[: np.flatnonzero(alive != 0)[-1] + 2] if np.any(alive > 0) else alive[:1]
    if alive[-1] > 0:
        reader.note(f"the survivors end at age {len(alive) - 1}, so q is taken as 1 there")
        alive = np.append(alive, 0)
    return np.asarray(-np.diff(alive) / alive[:-1])


def other_kind(table: Table) -> str:
    """What a table of small rates by age is, if in no column they rise as mortality does."""
    columns = table.numeric(table.named(_LABELS))
    if not columns or any(_measure_of(table, k) in ("q", "p", "l") for k in columns):
        return ""
    ages = [age_of(cell) or 0 for cell in table.cells(table.key)]
    by_age = np.full((MAX_AGE + 1, len(columns)), np.nan)
    by_age[ages] = table.sample(columns)
    by_year = sum(bool(year_in(table.own[k])) for k in columns) > 1 and max(ages) > 40
    rising = [life_units.rises(own) and not np.any(own < 0) for own in by_age.T]
    # Among a scale's many years, a few may rise by chance.
    if np.any(np.abs(by_age) > 50) or np.mean(rising) > 0.3 * by_year:
        return ""
    said = words(" ".join([table.caption, *table.headings]))
    for kind in (kind for kind, pattern in _NOT_LIFE.items() if re.search(pattern, said)):
        return f"it is {kind}"
    is_flat = len(life_units.adult_rates(by_age[:, 0])) > 9 and not table.reader.choices.column
    if by_year and (is_flat or np.any(by_age < 0)):
        return (
            "its rates by age and year do not rise with age, so it looks like an improvement scale"
        )
    return ""


def _check_kind(table: Table, heading: str, rates: Array, is_named: bool) -> None:
    """What does not rise as mortality does is named by the words around it."""
    rates = np.where(rates == 1, np.nan, rates) if rates[-1] == 1 > np.nanmin(rates) else rates
    adult, rises = life_units.adult_rates(rates), life_units.rises(rates)
    if not is_named and (kind := curves.named_kind(heading)) and table.key not in table.named(AGE):
        table.reader.fail(f"it is {kind}, not a life table")
    stated = [line for line in table.title if words(line).startswith("content type")]
    if stated and any(word in stated[0].lower() for word in NOT_MORTALITY):
        table.reader.fail(f"it is not a life table, by its own heading: '{shorten(stated[0])}'")
    said = words(heading if rises else f"{heading} {table.caption}")
    for kind in (kind for kind, pattern in _NOT_LIFE.items() if re.search(pattern, said)):
        table.reader.fail(f"it is {kind}, not a life table")
    if not rises and (len(adult) > 24 or not is_named) and not table.reader.choices.column:
        table.reader.fail(
            f"'{shorten(heading)}' does not rise with age as mortality does, so it may be a lapse "
            "table or an improvement scale; if it is mortality, name it with the key column"
        )


def _ages_for(table: Table, column: int) -> int:
    """Tables that stand side by side may each have their own ages."""
    own = [k for k in table.named(AGE) if table.key < k < column and not _measure(table.own[k])]
    # The width of an age group is headed as an age too.
    spans = table.named(r"span|width|interval|length")
    return max((k for k in own if k not in spans), default=table.key)


def _note_zeros(reader: Reader, rates: Array) -> None:
    """A zero is often a rate that is not given."""
    if ages := np.flatnonzero(rates == 0).tolist():
        where = f"age {ages[0]}" if len(ages) == 1 else f"{len(ages)} ages, {ages[0]} to {ages[-1]}"
        reader.note(f"warning: the rate is 0 at {where}")


def _rates(table: Table, column: int, ages_at: int) -> Array:
    values, marked = table.values(column)
    values, heading = _by_age(table, ages_at, values), table.headings[column]
    measure = _measure_of(table, column)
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
    reader, columns = table.reader, table.numeric(table.named(_LABELS))
    columns = [k for k in columns if not table.own[k] or table.own[k] != table.own[table.key]]
    measures = {k: _measure_of(table, k) for k in columns}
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
    """Of a column of select rates; the ultimate column has -1."""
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
    """With the ultimate rates in a last column."""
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
    if _measure(table.own[columns[0]]) == "l":
        alive = np.column_stack(
            [select, np.append(ultimate[years:], [np.nan] * years)[: len(select)]]
        )
        return 1 - alive[:, 1:] / alive[:, :-1], _from_survivors(reader, ultimate)
    _check_kind(table, table.headings[columns[-1]], ultimate, True)
    _note_zeros(reader, ultimate)
    divisor = life_units.divisor(table, table.headings[columns[0]], ultimate, marked)
    return select / divisor, ultimate / divisor


def _one_panel(table: Table) -> Table:
    """A printed table may go on in a second panel, under the same headings."""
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
    """``implied_sex`` is used if the file has a choice of sex."""
    reader = source.reader
    if implied_sex and not reader.choices.sex:
        reader.choices = reader.choices.model_copy(update={"sex": implied_sex})
        reader.used.add("sex")
    has_ages = any(find_life_tables(reader, sheet) for sheet in source.sheets())
    find = find_life_tables if has_ages else partial(find_without_ages, bare=True)
    tables = found_in(source, find, "column of ages with rates beside it", is_life_table)
    if all(kinds := [other_kind(table) for table in tables]):
        reader.fail(f"{kinds[0]}, not a life table")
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
    table = _pivoted(_with_first_age(_one_panel(one_of(tables, "an age"))))
    if "100,000" in table.rows[0] and reader.separator == ",":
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
    if not _measure(table.own[column]) or len(table.own) > 2:
        reader.note(f"column '{shorten(table.headings[column])}' is read")
    rates = _rates(table, column, _ages_for(table, column))
    caption = f"{table.caption} {table.headings[column]}"
    return LifeTable(reader.name, rates, assumptions=reader.finish(caption))
