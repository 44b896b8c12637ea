"""A scale of mortality improvement: yearly rates by age, or by age and calendar year."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import numpy as np

from ...errors import shorten
from ..tables.finding import found_in, one_of
from ..tables.reader import UNITS, Reader
from ..tables.source import Sheet, Source
from ..tables.spelling import label, number, sex_in, words
from ..tables.table import Table
from . import life_finder, life_units, xtbml
from .life_table import MAX_AGE, Array

_YEAR = re.compile(r"\D*((?:1[89]|2[0-2])[0-9]{2})(?:[.,]0+)?\D*")
_NAMED = r"improv|scale|reduction|trend|\b(mi|aa|bb|g2)\b"
# No published scale comes near this, so a larger value is in percent or is no yearly rate.
_LARGEST = 0.15
Cells = list[tuple[int, int, float]]


@dataclass(frozen=True, eq=False)
class Scale:
    """``rates[x, k]`` takes q at age x from the year before ``first_year + k`` to that year.

    Ages run from 0 to ``MAX_AGE``. A scale by age alone has one column, and no first year.
    """

    name: str
    rates: Array
    first_year: int | None = None
    notes: tuple[str, ...] = ()


def _year(cell: object) -> int | None:
    text = label(cell)
    found = _YEAR.fullmatch(text)
    # MP-2021 is the name of a scale, and no year of it.
    return int(found[1]) if found and not re.search(r"\bmp\b|scale", words(text)) else None


def _scale(reader: Reader, name: str, cells: Cells) -> Scale:
    """From each age, year and rate. A year of 0 stands for all."""
    cells = [cell for cell in cells if not np.isnan(cell[2])]
    if not cells:
        reader.fail("it has no rates of improvement")
    ages, years = {cell[0] for cell in cells}, {cell[1] for cell in cells}
    if not 0 <= min(ages) <= max(ages) <= MAX_AGE:
        reader.fail(f"it has ages outside 0 to {MAX_AGE}")
    if years != {0} and not all(map(_year, years)):
        reader.fail("its years are not calendar years")
    youngest, first = min(ages), min(years)
    rates = np.full((max(ages) + 1 - youngest, max(years) + 1 - first), np.nan)

    def place(age: int, year: int) -> str:
        return f"age {age}" + f" in {year}" * bool(year)

    for age, year, rate in cells:
        if not np.isnan(rates[age - youngest, year - first]):
            reader.fail(f"{place(age, year)} appears twice")
        if abs(rate) > 2 * _LARGEST:
            reader.fail(f"{rate:g} at {place(age, year)} is no yearly rate of improvement")
        rates[age - youngest, year - first] = rate
    for row, column in np.argwhere(np.isnan(rates))[:1]:
        reader.fail(f"there is no rate at {place(youngest + row, first + column)}")
    reach = f" and years {first} to {max(years)}" * bool(first)
    reader.note(f"it has ages {youngest} to {max(ages)}{reach}; beyond them the nearest applies")
    if rates.max() <= 0 > rates.min():
        reader.note("warning: no rate is positive, so mortality rises; a fall of 1% is 0.01")
    if re.search(r"\b(lamb?da|trend)\b", words(name)):
        reader.note("warning: a trend F is often meant as exp(-F t), and is used as (1 - F)^t")
    padded = np.pad(rates, ((youngest, MAX_AGE - max(ages)), (0, 0)), "edge")
    return Scale(name, padded, first or None, reader.finish(name))


def _from_xtbml(source: Source) -> Scale:
    reader = source.reader

    def read(root: ElementTree.Element, name: str) -> Scale:
        content = (root.findtext(".//ContentType") or "").strip()
        if content and not re.search(_NAMED, content.lower()):
            reader.fail(f"it is no improvement scale: its content is '{shorten(content)}'")
        table = xtbml.chosen_part(root, reader)
        axes = xtbml.axes(table)
        if axes not in (["ag"], ["ag", "ye"], ["ye", "ag"]):
            reader.fail("it does not run by age alone, or by age and year")
        cells = [
            (inner, int(axis.get("t", 0)), rate)
            for axis in table.findall("Values/Axis")
            for inner, rate in xtbml.cells(axis).items()
        ]
        swapped = [(outer, inner, rate) for inner, outer, rate in cells]
        return _scale(reader, name, swapped if axes == ["ag", "ye"] else cells)

    return xtbml.read_document(source.content, reader.name, read)


def _find(reader: Reader, sheet: Sheet) -> list[Table]:
    """Tables with the ages down a column, or else across a row."""
    down = life_finder.tables_by_age(reader, sheet)
    if any(len(table.rows) > 9 or table.named(life_finder.AGE) for table in down):
        return down
    return life_finder.tables_by_age(reader, sheet.transposed()) or down


def _divisor(table: Table, columns: list[int], values: Array, marked: bool) -> int:
    reader, largest = table.reader, np.nanmax(abs(values), initial=0)
    chosen = reader.wanted("unit")
    if marked or chosen:
        return 1 if marked else UNITS[chosen]
    said = life_units.said_unit(" ".join([*table.title, *(table.headings[k] for k in columns)]))
    if largest <= _LARGEST and said != "percent":
        return 1
    # Factors such as 0.985, which multiply q, stay below 1.3.
    if largest <= _LARGEST or not (said == "percent" or 1.3 < largest < 100 * _LARGEST):
        problem = (
            f"it must hold yearly rates and not factors, and the unit of {largest:g} is unclear"
        )
        reader.ask(problem, "unit", ["fraction", "percent"])
    reader.note("the rates are read as percent; the key unit overrides this")
    return 100


def _columns(table: Table, but: list[int]) -> list[int]:
    """The columns of rates, for the chosen sex: one for each year, or one for all."""
    columns = table.numeric([*but, *table.named(life_finder.LABELS)])
    if not any(map(sex_in, table.picked)):
        columns = table.reader.among("sex", columns, lambda k: sex_in(table.headings[k]))
    dated = [k for k in columns if _year(table.own[k])]
    if len(dated) > 1 and not table.reader.choices.column:
        for k in (k for k in columns if k not in dated and table.own[k]):
            table.reader.fail(f"'{shorten(table.own[k])}' is no year, as the other headings are")
        return dated
    named = [k for k in columns if re.search(_NAMED, words(table.headings[k]))]
    return [table.column(columns if table.reader.choices.column else named or columns)]


def _from_sheets(source: Source) -> Scale:
    reader = source.reader
    table = one_of(found_in(source, _find, "column of ages with rates beside it"), "an age")
    year_at = table.named(r"^(calendar |projection )?(year|jahr|annee)$")[:1]
    table = table.narrowed([table.key, *year_at])
    columns = _columns(table, year_at)
    read = [table.values(k) for k in columns]
    values = np.column_stack([own for own, _ in read])
    values /= _divisor(table, columns, values, table.are_marked(read))
    cells: Cells = []
    for row, (line, cell) in enumerate(zip(table.lines, table.cells(table.key), strict=True)):
        if year_at:
            years = [_year(own := table.cells(year_at[0])[row]) or int(number(own, ".") or -1)]
        else:
            years = [_year(table.own[k]) or 0 for k in columns] if columns[1:] else [0]
        if -1 in years:
            reader.fail(f"line {line} has no year")
        ages = life_finder.ages_in(cell)
        cells += [(x, *pair) for x in ages for pair in zip(years, values[row], strict=True)]
    heading = table.headings[columns[0]]
    if len(columns) == 1 < len(table.numeric(year_at)):
        reader.note(f"column '{shorten(heading)}' is read")
    found = _scale(reader, f"{table.caption} {heading}", cells)
    if life_units.rises(found.rates[:, -1]) and not re.search(_NAMED, words(heading)):
        reader.fail("its rates rise with age as a life table's do, so it is no improvement scale")
    return replace(found, name=reader.name)


def read_scale(source: Source, implied_sex: str | None = None) -> Scale:
    """The scale in a source. ``implied_sex`` is used if the file has a choice of sex."""
    reader = source.reader
    if implied_sex and not reader.choices.sex:
        reader.choices = reader.choices.model_copy(update={"sex": implied_sex})
        reader.used.add("sex")
    return _from_xtbml(source) if source.form == "xml" else _from_sheets(source)
