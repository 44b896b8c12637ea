"""Find rates by age on a sheet, and tell a life table from what is shaped like one."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import shorten
from ..tables.dates import is_date
from ..tables.finding import key_column, tables_by_key
from ..tables.reader import Reader
from ..tables.source import Sheet
from ..tables.spelling import is_missing, is_number, label, sex_in, words, year_in
from ..tables.table import Table, filled
from . import life_units
from .life_table import MAX_AGE

AGE = r"\b(ages?|x|alter|altersjahr|eta|edad|leeftijd|idade|alder|wiek|row column)\b"
AN_AGE = re.compile(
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
LABELS = r"^(year|jahr|sex|age|x( [0-9]+)?|index)$|att\w* age|^age (grp|group)"
NOT_LIFE = {
    "a lapse table": r"lapse|withdrawal|surrender|persistency|termination|storno|turnover",
    "an improvement scale": r"improvement|projection scale|\bscale\b|reduction factor|\btrend\b",
}
_QUALIFIER = (
    r"(?<=\w) (with|without|after|before|incl\w*|excl\w*|net of|no|plus|pre|post)"
    rf"( \S+){{0,3}}? ({'|'.join(NOT_LIFE.values())})\w*( scale)?"
)


def age_of(cell: Any) -> int | None:
    text = label(cell).lower()
    if _NEWBORN.fullmatch(text):
        return 0
    found = AN_AGE.fullmatch(text) if len(text) < 30 else None
    return int(found[1]) if found and int(found[1]) <= MAX_AGE else None


def ages_in(cell: Any) -> range:
    """The ages of a label such as 40 or "40-44"."""
    first, span = age_of(cell), AN_AGE.fullmatch(label(cell).lower())
    last = min(int(span[2]), MAX_AGE) if span and span[2] else first
    return range(0) if first is None or last is None else range(first, last + 1)


def tables_by_age(reader: Reader, sheet: Sheet) -> list[Table]:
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
    """Whether the key column holds small numbers of survivors or deaths, and not ages."""
    ages = [age_of(cell) or 0 for cell in table.cells(table.key)]
    return bool(measure_in(table.own[table.key])) and bool(np.mean(np.diff(ages) == 1) < 0.5)


def _is_value(cell: Any) -> bool:
    """Whether it is a number or a missing one. A dash is not, as a row of units may have one."""
    return is_number(cell) or (is_missing(cell) and bool(label(cell).strip("-")))


def find_without_ages(reader: Reader, sheet: Sheet, bare: bool = False) -> list[Table]:
    """Columns of q or l alone, to which ages are added. A ``bare`` column needs no such heading."""
    if len(sheet.rows) < 4 < max(map(len, sheet.rows), default=0):
        sheet = sheet.transposed()
    key = key_column(sheet, lambda cells: sum(map(is_number, cells)))
    found = []
    for table in [] if key is None else tables_by_key(reader, sheet, key, _is_value):
        columns = [table.key, *table.numeric()]
        named = [measure_of(table, k) or sex_in(table.own[k], False) for k in columns]
        is_named = all(named) and (bare or bool({"q", "l", "p"} & set(named)))
        is_series = not columns[1:] and len(table.rows) > 9
        is_plain = all(len(filled(row)) <= len(columns) for row in table.rows)
        if is_plain and len(table.rows) <= MAX_AGE + 1 and (is_named or (bare and is_series)):
            # With no ages to go by, an empty line may be a value that is missing.
            lines = sheet.lines[max(sheet.lines.index(table.lines[0]) - 1, 0) :][
                : len(table.rows) + 1
            ]
            for line in [
                a + 1 for a, b in itertools.pairwise(lines) if a + 1 < b <= table.lines[-1]
            ][:1]:
                reader.note(f"warning: line {line} is empty, and is not counted as an age")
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


def with_first_age(table: Table) -> Table:
    """The table with ages from ``first_age``, if its rows have no ages or are only numbered."""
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
    """The sheet's tables by age, whether the ages run down a column or across a row."""
    down = tables_by_age(reader, sheet)
    wide = max(map(len, sheet.rows), default=0) > 8 and not any(map(is_life_table, down))
    across = tables_by_age(reader, sheet.transposed()) if wide else []
    return [t for t in across if is_life_table(t) or (not down and _is_by_sex(t))] or down


def _is_by_sex(table: Table) -> bool:
    return all(sex_in(table.own[k]) for k in table.numeric())


def subject(heading: str) -> str:
    """A heading's words without its qualifier: "qx after improvement" is about q."""
    return re.sub(_QUALIFIER, "", words(heading))


def measure_in(heading: str) -> str:
    return next((name for name, p in _MEASURES.items() if re.search(p, subject(heading))), "")


def measure_of(table: Table, column: int) -> str:
    """What a column measures, such as q or l, by its headings, its row labels or the title."""
    named = (measure_in(text) for text in (table.own[column], table.upper[column], *table.picked))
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
    return by_name or any(measure_in(name) in ("q", "l") for name in names if len(name) < 80)


def other_kind(table: Table) -> str:
    """What a table of small rates by age is, if in no column they rise as mortality does."""
    columns = table.numeric(table.named(LABELS))
    if not columns or any(measure_of(table, k) in ("q", "p", "l") for k in columns):
        return ""
    ages = [age_of(cell) or 0 for cell in table.cells(table.key)]
    is_counter = max(ages) <= 20 or any(map(is_date, table.rows[0]))
    if is_counter and table.key not in table.named(AGE):
        return ""
    by_age = np.full((MAX_AGE + 1, len(columns)), np.nan)
    by_age[ages] = table.sample(columns)
    by_year = sum(bool(year_in(table.own[k])) for k in columns) > 1 and max(ages) > 40
    rising = [life_units.rises(own) and not np.any(own < 0) for own in by_age.T]
    # Among a scale's many years, a few may rise by chance.
    if np.any(np.abs(by_age) > 50) or np.mean(rising) > 0.3 * by_year:
        return ""
    said = words(" ".join([table.caption, *table.headings]))
    for kind in (kind for kind, pattern in NOT_LIFE.items() if re.search(pattern, said)):
        return f"it is {kind}"
    is_flat = len(life_units.adult_rates(by_age[:, 0])) > 9
    if table.reader.choices.column:
        return ""
    if by_year and (is_flat or np.any(by_age < 0)):
        return "it looks like an improvement scale, as its rates by year do not rise with age"
    if is_flat and len(columns) > 1 and table.key in table.named(AGE):
        return "no column rises with age, so it may be a lapse table or an improvement scale"
    return ""
