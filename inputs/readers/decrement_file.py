"""The yearly rates of a decrement, by policy year or by attained age."""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import shorten
from ..tables.finding import found_in, one_of, tables_by_key
from ..tables.reader import UNITS, Reader, matching
from ..tables.source import Sheet, Source
from ..tables.spelling import label, sex_in, words
from ..tables.table import Table, filled
from . import life_finder, life_units, xtbml
from .life_table import MAX_AGE, Array

_YEAR = r"^(policy |pol |contract )?(years?|yr|durations?|dur|t)\b|versicherungsjahr"
_SHORTER = r"\b(month|quarter|mth)"
_NO_RATE = r"benefit|value|charge|penalty|exposure|count|^(index|unnamed 0)$"


def _steps(cell: Any) -> range:
    """The years or ages of a label such as 3, "Year 3", "6-10" or "11+"."""
    return life_finder.ages_in(
        re.sub(r"^(policy )?(years?|yr|duration)[ _]?", "", label(cell).lower())
    )


def _find(reader: Reader, sheet: Sheet) -> list[Table]:
    for own in (sheet, sheet.transposed()):
        for row in own.rows[:100]:
            for k in filled(row) if len(filled(row)) > 1 else ():
                if re.search(f"{_YEAR}|{life_finder.AGE}|{_SHORTER}", words(label(row[k]))):
                    found = [t for t in tables_by_key(reader, own, k, _steps, 1) if t.numeric()]
                    if found and words(found[0].own[k]) == words(label(row[k])):
                        return found
    return []


def _fractions(table: Table, column: int) -> Array:
    reader, (values, marked) = table.reader, table.values(column)
    chosen, largest = reader.wanted("unit"), np.nanmax(values, initial=0)
    if marked or chosen:
        return values if marked else values / UNITS[chosen]
    said = life_units.said_unit(table.headings[column])
    said = said or life_units.said_unit(" ".join(table.title), r"\b(per|in) ?")
    if largest <= 1 and not said:
        return values
    # One mistyped fraction does not make the others percentages.
    if largest <= 1 or (not said and (largest > 100 or np.nanmedian(values[values > 0]) < 0.5)):
        reader.ask(f"the unit of {largest:g} is unclear", "unit", list(UNITS))
    reader.note(f"the rates are read as {said or 'percent'}; the key unit overrides this")
    return values / UNITS[said or "percent"]


def _from_sheets(source: Source, name: str) -> tuple[bool, list[tuple[int, float]], str]:
    reader, what = (
        source.reader,
        "column headed policy year, duration or age, with rates beside it,",
    )
    table = one_of(found_in(source, _find, what), "a year or an age")
    keys = [k for k in table.named(f"{_YEAR}|{life_finder.AGE}") if len(table.own[k]) < 30]
    if table.named(_SHORTER):
        reader.fail("its rates must be yearly, by policy year or by age")
    table = table.narrowed([table.key])
    columns = table.numeric(keys)
    if not any(map(sex_in, table.picked)):
        columns = reader.among("sex", columns, lambda k: sex_in(table.headings[k]))
    if not reader.choices.column:
        columns = [k for k in columns if k not in table.named(_NO_RATE)]
        own = matching(name, [table.headings[k] for k in columns])
        columns = [k for k in columns if table.headings[k] in own] or columns
    column, heading = table.column(columns), words(table.own[table.key])
    if re.search("issue|entry", heading):
        reader.fail("its rates are by age at issue, and only attained ages are read")
    if len(table.numeric()) > 1:
        reader.note(f"column '{shorten(table.headings[column])}' is read")
    rows = zip(table.cells(table.key), _fractions(table, column).tolist(), strict=True)
    cells = [(step, rate) for cell, rate in rows for step in _steps(cell)]
    return bool(re.search(life_finder.AGE, heading)), cells, table.caption


def _from_xtbml(source: Source) -> tuple[bool, list[tuple[int, float]], str]:
    def read(root: ElementTree.Element, name: str) -> tuple[bool, list[tuple[int, float]], str]:
        table = xtbml.chosen_part(root, source.reader)
        if xtbml.axes(table) not in (["ag"], ["du"]):
            source.reader.fail("it does not run by age alone, or by duration alone")
        return xtbml.axes(table) == ["ag"], list(xtbml.cells(table).items()), name

    return xtbml.read_document(source.content, source.reader.name, read)


def read_decrement(source: Source, name: str) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Keys for a ``[[decrement]]``, and the notes. Its name chooses among several columns."""
    reader = source.reader
    by_age, cells, title = (
        _from_xtbml(source) if source.form == "xml" else _from_sheets(source, name)
    )
    step, rates = "age" if by_age else "year", dict[int, float]()
    for key, rate in cells:
        if key in rates:
            reader.fail(f"{step} {key} appears twice")
        if rate < 0 or rate > 1 or not 0 <= key <= MAX_AGE:
            reader.fail(f"{rate:g} at {step} {key} is no rate from 0 to 1 within a lifetime")
        rates[key] = rate
    # In a table of several decrements, a blank age is one at which this one does not act.
    known = [key for key, rate in rates.items() if not np.isnan(rate)]
    if not known:
        reader.fail("it has no rates")
    first, last = min(rates), max(rates)
    if by_age and (min(known), max(known)) != (first, last):
        reader.note(f"it is blank outside ages {min(known)} to {max(known)}, which is taken as 0")
        rates = {key: x if min(known) <= key <= max(known) else 0 for key, x in rates.items()}
    for key in range(first if by_age else min(first, 1), last + 1):
        if np.isnan(rates.get(key, np.nan)):
            reader.fail(f"there is no rate at {step} {key}")
    start = f"by attained age, with none before {first}" if by_age else f"from policy year {first}"
    start = start if first or by_age else "by duration, with 0 as the first policy year"
    reader.note(f"the rates of {shorten(name)} are read {start}; that at {last} stays after it")
    found = {"rate": [rates[key] for key in range(first, last + 1)]}
    return found | ({"first_age": first} if by_age else {}), reader.finish(title)
