"""A table under its headings: its columns, their values, and the rows that the user chose."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import shorten
from .reader import UNITS, Reader, matching
from .source import Sheet
from .spelling import Marked, is_blank, is_missing, is_number, label, number, sex_in, words

SUMMARY = re.compile(
    r"\b(\w*totals?|totale|sum|summe|gesamt|average|avg|mean|median|notes?|source|factors?|ldf|cdf"
    r"|ratios?|selected|latest|weighted|count|current estimate|cumulative payments)\b"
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


Finder = Callable[[Reader, Sheet], Sequence[Table]]
