"""Find a table among a sheet's titles and footnotes, and read its columns."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import shorten
from .reader import UNITS, Reader, matching
from .source import Sheet, Source
from .spelling import Marked, is_blank, is_missing, is_number, label, number, sex_in, words, year_in

SUMMARY = re.compile(
    r"\b(\w*totals?|totale|sum|summe|gesamt|average|avg|mean|median|notes?|source|factors?|ldf|cdf"
    r"|ratios?|selected|latest|weighted|count|current estimate|cumulative payments)\b"
)
_UNIT = re.compile(
    r"[(\[][^0-9x]*[)\]]|(in )?(years|yrs|months|monthly|thousands|percent|per "
    r"\w+|%|\u2030|[$\u20ac\u00a3]|usd|eur|gbp)"
)
_YES, _NO = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
_LABELS = {
    "sex": re.compile(r"^(sex|sexe|sexo|gender|geschlecht|sesso)\b"),
    "year": re.compile(
        r"^(calendar )?(year|years|period|time|time period|periodo|jahr|annee|anno|ano|cohort)$"
    ),
}


def cell_at(row: Sequence[Any], column: int) -> Any:
    return row[column] if column < len(row) else None


def filled(row: Sequence[Any]) -> list[int]:
    return [k for k, cell in enumerate(row) if not is_blank(cell)]


def row_text(row: Sequence[Any]) -> str:
    return " ".join(label(cell) for cell in row if not is_blank(cell))


def _are_of_one_size(marked: Sequence[float], plain: Sequence[float]) -> bool:
    """Whether the cells with no % sign are small enough to be fractions that lost their format."""
    return max(map(abs, plain)) <= 3 * max(map(abs, marked))


@dataclass(frozen=True)
class Table:
    """A run of rows under their headings.

    ``own`` is the last row of headings, and ``upper`` those above it, spread to the right.
    ``after`` are the rows from its end to the next table's headings, with their lines.
    """

    reader: Reader
    sheet: str
    title: tuple[str, ...]
    upper: list[str]
    own: list[str]
    rows: list[list[Any]]
    lines: list[int]
    key: int
    after: tuple[tuple[int, list[Any]], ...] = ()
    # The labels by which its rows were chosen.
    picked: tuple[str, ...] = ()

    @cached_property
    def headings(self) -> list[str]:
        return [f"{a} {b}".strip() for a, b in zip(self.upper, self.own, strict=True)]

    @property
    def names(self) -> list[str]:
        """The headings, with its place, such as #2, for a column that has none."""
        return [heading or f"#{k}" for k, heading in enumerate(self.headings, 1)]

    @property
    def caption(self) -> str:
        return " ".join((self.reader.name, self.sheet, *self.title))

    def cells(self, column: int) -> list[Any]:
        return [cell_at(row, column) for row in self.rows]

    def keep(self, rows: Sequence[int]) -> Table:
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows])

    def named(self, pattern: str) -> list[int]:
        return [
            k for k, own in enumerate(self.own) if re.search(pattern, words(own or self.upper[k]))
        ]

    def is_numeric(self, column: int) -> bool:
        cells = self.cells(column)
        given = [cell for cell in cells[:: len(cells) // 200 + 1] if not is_missing(cell)]
        given = given or [cell for cell in cells if not is_missing(cell)]
        return bool(given) and sum(map(is_number, given)) >= len(given) / 2

    def numeric(self, but: Collection[int] = ()) -> list[int]:
        return [
            k for k in range(len(self.own)) if k != self.key and k not in but and self.is_numeric(k)
        ]

    def sample(self, columns: Sequence[int], most: int | None = None) -> NDArray[np.float64]:
        """The first rows, roughly: NaN for what is no number, and either decimal mark will do."""

        def value(cell: Any) -> float:
            found = (number(cell, mark) for mark in ".,")
            return next((x for x in found if x is not None), np.nan)

        return np.array([[value(cell_at(row, k)) for k in columns] for row in self.rows[:most]])

    @cached_property
    def decimal(self) -> str:
        columns = self.numeric()
        return self.reader.decimal(cell_at(row, k) for row in self.rows for k in columns)

    def values(self, column: int) -> tuple[NDArray[np.float64], bool]:
        """A column's numbers, NaN where blank; and whether they bear their unit, as 5% does."""
        found = []
        for line, cell in zip(self.lines, self.cells(column), strict=True):
            found.append(np.nan if is_missing(cell) else number(cell, self.decimal))
            if found[-1] is None:
                # With no heading, the file may be no table at all, and its text is not to be shown.
                if not self.headings[column]:
                    self.reader.fail(f"line {line}, column {column + 1}, is not a number")
                place = f"line {line}, column '{shorten(self.headings[column])}'"
                self.reader.fail(f"{place}: '{shorten(cell, 30)}' is not a number")
        found = self._in_chosen_unit(found)
        given = [value for value in found if value and value == value]
        marked = [value for value in given if isinstance(value, Marked)]
        plain = [value for value in given if not isinstance(value, Marked)]
        is_typed = any(isinstance(cell, str) and "%" in cell for cell in self.cells(column))
        if marked and plain and (is_typed or not _are_of_one_size(marked, plain)):
            self.reader.fail(f"only some cells of '{shorten(self.headings[column])}' have a % sign")
        return np.array(found, np.float64), bool(marked)

    def _in_chosen_unit(self, values: list[Any]) -> list[Any]:
        """The values, as plain numbers where the user's unit overrides their cells' signs."""
        unit, marked = self.reader.choices.unit, [v for v in values if isinstance(v, Marked)]
        if not (unit and marked):
            return values
        size = UNITS[unit]
        # 3.13 in a percent format shows as 313%, and the unit percent says that 3.13% is meant.
        is_misformatted = size == 100 and np.median(np.abs(marked)) > 1
        agrees = all(v.size == size for v in marked) and not is_misformatted
        if agrees:
            return values
        if size > 1 or any(v.stored != v for v in marked):
            self.reader.note(f"the unit {unit} overrides the signs in its cells")

        def plain(value: Marked) -> float:
            return float(value.stored if size == 1 or is_misformatted else value * value.size)

        return [plain(v) if isinstance(v, Marked) else v for v in values]

    def are_marked(self, columns: Iterable[tuple[NDArray[np.float64], bool]]) -> bool:
        """Whether columns from ``values`` bear their unit. They must all be in the same one."""
        sizes: dict[bool, list[float]] = {True: [], False: []}
        for values, is_marked in columns:
            sizes[is_marked] += values[np.isfinite(values) & (values != 0)].tolist()
        if all(sizes.values()) and not _are_of_one_size(sizes[True], sizes[False]):
            self.reader.fail("only some of its columns have a % sign")
        return bool(sizes[True])

    def column(self, candidates: Sequence[int]) -> int:
        """The only candidate, or the one that the user chose.

        Each is named by as much of its headings as tells it apart, or else by its place.
        """
        if not candidates:
            self.reader.fail("it has no column of values")
        names: dict[str, int] = {}
        for k in candidates:
            name = self.headings[k]
            names[name if name and name not in names else f"{name} #{k + 1}".strip()] = k
        wanted = self.reader.choices.column
        exact = [k for k in candidates if wanted and words(self.own[k]) == words(wanted)]
        short = {self.own[k]: k for k in candidates if self.own[k]}
        place = re.search(r"#([0-9]{1,5})$", wanted or "")
        if len(exact) == 1:
            names = {self.own[exact[0]]: exact[0]}
        elif wanted and place and wanted not in names and int(place[1]) - 1 in candidates:
            names = {wanted: int(place[1]) - 1}
        elif not wanted and len(short) == len(names):
            names = short
        return self.reader.choose("column", names)

    def _split(self, column: int) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for row, cell in enumerate(self.cells(column)):
            # A label that is written once stands for the rows below it.
            name = label(cell) or next(reversed(groups), "")
            groups.setdefault(name, []).append(row)
        return groups

    def _pick(self, option: str, column: int, wanted: str | None = None) -> Table:
        groups = self._split(column)
        name = self.reader.choose(option, {name: name for name in groups}, wanted)
        return replace(self.keep(groups[name]), picked=(*self.picked, name))

    def filtered(self) -> Table:
        """The rows that ``where`` asks for."""
        table = self
        for heading, value in self.reader.wanted("where").items():
            found = matching(heading, self.headings) or matching(heading, self.names)
            if len(found) != 1:
                self.reader.ask(f"no one column is '{shorten(heading)}'", "where", self.names)
            table = table._pick(f"where.{found[0]}", self.names.index(found[0]), value)
        return table

    def _with_sex_spelt(self) -> Table:
        """A column such as "male" or "is_female", of ones and zeros, becomes a column of sexes."""
        table = self
        for k in self.named(r"^(is |sex |gender )?\w+( flag| ind\w*| dummy)?$"):
            sex = sex_in(self.own[k], False)
            if sex not in ("male", "female"):
                continue
            flags = [label(cell).lower().removesuffix(".0") for cell in self.cells(k)]
            if set(flags) <= _YES | _NO:
                other = "female" if sex == "male" else "male"
                self.reader.note(f"column '{shorten(self.own[k])}' marks the {sex} rows")
                rows = [
                    [*row[:k], sex if flag in _YES else other, *row[k + 1 :]]
                    for row, flag in zip(table.rows, flags, strict=True)
                ]
                table = replace(table, rows=rows, own=[*table.own[:k], "sex", *table.own[k + 1 :]])
        return table

    def narrowed(self, keys: Sequence[int], coded: bool = False) -> Table:
        """One of several tables that are stacked, and told apart by columns of labels.

        If ``coded``, whole numbers to the right of the keys may be labels too."""
        table = self.filtered()._with_sex_spelt()

        def distinct(columns: Sequence[int]) -> int:
            return len(set(zip(*(map(label, table.cells(k)) for k in columns), strict=True)))

        others = [k for k in range(len(self.own)) if k not in keys]
        options = {k: name for name, p in _LABELS.items() for k in self.named(p.pattern)}
        for k in sorted(others, key=lambda k: (k not in options, self.is_numeric(k))):
            groups, option = table._split(k), options.get(k)
            if not option and len(groups) < 4 and all(map(sex_in, groups)):
                option = "sex"
            repeats = distinct(keys) < len(table.rows) and 1 < len(groups) <= len(table.rows) / 2
            fewest = min(map(len, groups.values()))
            is_code = coded and len(groups) < 10 and all(map(str.isdecimal, groups))
            if option and (repeats or getattr(self.reader.choices, option)):
                table = table._pick(option, k)
            elif repeats and fewest > 1 and (k < max(keys) or is_code or not self.is_numeric(k)):
                table = table._pick(f"where.{self.names[k]}", k)
        return table

    def check_edges(self, what: str) -> None:
        """A row of numbers next to the table, that is no total, is one of its rows gone wrong."""
        for line, row in zip(self.lines, self.rows, strict=True):
            extra = [cell for cell in row[len(self.own) :] if is_number(cell)]
            if extra and self.reader.separator:
                self.reader.fail(f"line {line} has {len(row)} cells for {len(self.own)} columns")
        amounts = (
            number(own, ".") or number(own, ",")
            for own in self.own[self.key + 1 :]
            if "%" not in own
        )
        if any(amount and amount % 1 for amount in amounts):
            self.reader.fail(
                f"the line '{shorten(row_text(self.own), 40)}' has no headings, nor {what}"
            )
        for line, row in self.after[:1]:
            others = [cell for k, cell in enumerate(row) if k != self.key and is_number(cell)]
            key = label(cell_at(row, self.key))
            is_note = SUMMARY.search(words(row_text(row))) or key.endswith(":") or len(key) > 30
            if others and not is_note and (key or line == self.lines[-1] + 1):
                self.reader.fail(f"line {line}: '{shorten(key, 30)}' is not {what}")
        if self.after:
            first, count = shorten(row_text(self.after[0][1]), 40), len(self.after)
            self.reader.note(
                f"{count} line{'s' * (count > 1)} below the table left out, from '{first}'"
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


Finder = Callable[[Reader, Sheet], list[Table]]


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
    return found[name]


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
