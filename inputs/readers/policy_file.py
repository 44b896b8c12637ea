"""A list of policies from a file or a data frame, as columns under the names of their fields."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...errors import shorten
from ..tables import text, workbooks
from ..tables.bulk import parsed_columns
from ..tables.finding import found_in, headed, is_units
from ..tables.reader import Reader, listed, matching
from ..tables.source import Sheet, Source, collected
from ..tables.spelling import is_number, label, words
from ..tables.table import SUMMARY, Table, cell_at, filled, row_text
from . import policy_flags
from .policy_headings import (
    LABELS,
    NAMES,
    QUALIFIED,
    TEXT_FIELDS,
    field_named,
    how_to_map,
    is_vague,
    misspelling,
    other_names,
    suspicion,
)

_COMPANY = r"\b(ltd|limited|inc|plc|llc|corp|co|gmbh|ag|sa|mr|mrs|ms|dr)\b"
# A larger text file is read by Arrow, after its head and its foot have been read as any other.
_LARGE, _EDGE = 1_000_000, 100_000


def _listing(names: list[str]) -> str:
    shown = ", ".join(shorten(name, 40) for name in names[:40])
    return shown + f" and {len(names) - 40:,} more" * (len(names) > 40)


@dataclass(frozen=True)
class Layout:
    """What a study says of its file: headings by field, columns to pass over, fields given.

    One that is not ``strict`` only warns of a column that it cannot place.
    """

    columns: Mapping[str, str]
    ignore: Collection[str] = ()
    given: Collection[str] = ()
    strict: bool = True

    def score(self, row: list[Any]) -> float:
        named = {words(heading) for heading in self.columns.values()}
        texts = [c for c in row if isinstance(c, str) and (named or not c[-1:].isdecimal())]
        usual = [field_named(c) not in (None, *LABELS) or words(c) in named for c in texts]
        others = sum(map(bool, other_names(texts).values())) if len(texts) > 1 else 0
        # A less usual name counts for less, as it may be a word in a row of data.
        return sum(usual) + others / 4

    def find(self, reader: Reader, sheet: Sheet) -> list[Table]:
        scores = [self.score(row) for row in sheet.rows[:100]]
        if max(scores, default=0) < 0.5:
            return []
        start = scores.index(max(scores))
        body = list(range(start + 1, len(sheet.rows)))
        if not body:
            reader.fail("there are no policies")
        return [headed(reader, sheet, 0, body, 0)[0]]

    def places(self, table: Table) -> dict[str, int]:
        """The column of each field. Other columns are questioned, and listed as unused."""
        reader, found = table.reader, {}
        for field, heading in self.columns.items():
            names = matching(heading, table.own) or matching(heading, table.headings)
            if len(names) != 1:
                reader.fail(
                    f"no one column is '{shorten(heading)}'; it has {listed(table.headings)}"
                )
            found[field] = (table.own if names[0] in table.own else table.headings).index(names[0])
        skipped = {words(heading) for heading in self.ignore}
        others = [
            k
            for k, own in enumerate(table.own)
            if k not in found.values() and words(own) not in skipped
        ]
        for k in list(others):
            own = (
                None
                if QUALIFIED.search(words(table.headings[k]))
                else field_named(table.headings[k]) or field_named(table.own[k])
            )
            if own and own not in self.columns and not self._passes_over(own, found):
                if own in found:
                    both = listed([table.headings[found[own]], table.headings[k]])
                    reader.fail(f"two columns may be {own}, {both}; choose with {how_to_map(own)}")
                found[own] = k
                others.remove(k)
        for field, named in other_names(table.own).items():
            free = [k for k in named if k in others and not QUALIFIED.search(words(table.upper[k]))]
            is_needed = field not in (*found, *self.given) and not self._passes_over(field, found)
            if len(free) == 1 and is_needed:
                found[field] = free[0]
                others.remove(free[0])
        known = {*found, *self.given}
        # With no second life, a status says whether the policy is in force.
        if "status" in found and "status" not in self.columns and "second_age" not in known:
            others.append(found.pop("status"))
        known |= {"duration"} if "issue_date" in known else set()
        absent = [field for field in NAMES if field not in known]
        for k in others:
            self._question(table, k, absent)
        renamed = [
            f"{f} from '{shorten(table.headings[k])}'"
            for f, k in found.items()
            if words(table.own[k]) != words(f)
        ]
        if renamed:
            reader.note(f"it gives {', '.join(renamed)}")
        unused = [
            name or f"column {k + 1} (no heading)"
            for k, name in enumerate(table.headings)
            if k not in found.values() and (name or filled(table.cells(k)))
        ]
        if unused:
            reader.note(f"columns that are not used: {_listing(unused)}")
        return found

    def _passes_over(self, field: str, found: Collection[str]) -> bool:
        """Whether a column of that name is left, as another serves and no number depends on it."""
        if field == "issue_date":
            return "duration" in self.given
        return field == "id" and (field in found or field in self.given)

    def _question(self, table: Table, column: int, absent: Collection[str]) -> None:
        """Stop at a column that is not read, if it may hold a field that would take a default."""
        reader, heading = table.reader, table.own[column]
        if (field := field_named(words(heading))) in absent:
            reader.fail(
                f"'{shorten(table.headings[column])}' is not {field} at issue, in years or units"
            )
        if question := misspelling(heading, absent):
            reader.fail(question)
        if doubt := suspicion(heading, absent):
            self._object(reader, doubt, stops=not is_vague(heading))

    def _object(self, reader: Reader, objection: str, stops: bool = True) -> None:
        if self.strict and stops:
            reader.fail(objection)
        reader.note(f"warning: {objection}")

    def wanted(self, table: Table, places: Mapping[str, int]) -> list[int]:
        return [*places.values(), *policy_flags.watched(table, places, self.ignore)]

    def by_field(
        self, table: Table, places: Mapping[str, int], cells: Mapping[int, Any]
    ) -> dict[str, Any]:
        """The columns by field, from ``cells``, which has those that are ``wanted``."""
        for objection, stops in policy_flags.objections(table, places, cells):
            advice = "; if that is right, list the column in ignore"
            self._object(table.reader, objection + advice * self.strict, stops)
        return {field: cells[k] for field, k in places.items()}


def is_policies(table: Table) -> bool:
    fields = {field_named(heading) for heading in table.own}
    fields |= {field for field, named in other_names(table.own).items() if named}
    fields -= {"id", "status", "issue_date"}
    return (
        len(fields - {None}) > 1
        and bool(fields & {"age", "product"})
        and bool(fields & {"benefit", "product", "premium"})
    )


def _is_policy(row: list[Any], table: Table, places: Mapping[str, int]) -> bool:
    """Whether a row is no total, note or repeated heading. In doubt it is a policy."""
    cells = filled(row)
    if is_units(row):
        for field, k in places.items():
            if QUALIFIED.search(words(label(cell_at(row, k)))):
                table.reader.fail(
                    f"{field} is in '{shorten(row[k])}'; it must be in years or units"
                )
        return False
    first = label(row[cells[0]])
    if (re.match("#+( |$)", first) or (first[0] == "#" and len(cells) < 2)) or list(
        map(label, row[: len(table.own)])
    ) == table.own:
        return False
    core = [cell_at(row, places[f]) for f in ("age", "term") if f in places]
    if any(map(is_number, core)) and not re.fullmatch(
        r"(grand |sub)?totals?|sum|average", words(first)
    ):
        return True
    is_prose = not any(is_number(cell_at(row, k)) for f, k in places.items() if f != "id") and (
        len(cells) < 3 or len(first) > 20
    )
    is_described = any(k in cells[1:] for f, k in places.items() if f in ("product", "sex"))
    is_total = re.fullmatch(r"(grand |sub)?totals?", words(first)) or (
        SUMMARY.search(words(first)) and not (is_described or re.search(_COMPANY, words(first)))
    )
    return not (is_total or (is_prose and (len(cells) == 1 or len(first) > 20)))


def _policy_rows(table: Table, places: Mapping[str, int]) -> Table:
    reader = table.reader
    kept = [_is_policy(row, table, places) for row in table.rows]
    if left := [row for row, keep in zip(table.rows, kept, strict=True) if not keep]:
        reader.note(
            f"{len(left):,} of its lines are no policies, the first "
            f"'{shorten(row_text(left[0]), 40)}'"
        )
    table = table.keep([k for k, keep in enumerate(kept) if keep])
    width = max(filled(table.headings)) + 1
    for line, row in zip(table.lines, table.rows, strict=True) if reader.separator else ():
        if len(row) < width or filled(row)[-1] >= len(table.own):
            reader.fail(f"line {line} has {len(row)} cells for {width} columns")
    return table


def _in_bulk(source: Source, layout: Layout) -> tuple[dict[str, Any], str] | None:
    """The columns of a large file, parsed at once; None unless all its inner rows are plain."""
    reader, content = source.reader, source.content
    if not content.isascii() or b"\0" in content[:4] or reader.choices.encoding:
        content = text.decoded(content, reader).encode()
    head = content[:_EDGE].decode(errors="ignore").splitlines(keepends=True)[:-1][:150]
    reader.separator = mark = text.separator_of("".join(head))
    sheet = collected("", text.delimited("".join(head), mark, reader), reader) if mark else None
    if not (sheet and (tables := layout.find(reader, sheet))) or reader.choices.where:
        return None
    table, places = tables[0], layout.places(tables[0])
    if not _is_policy(table.rows[0], table, places):
        return None
    start, end = len("".join(head[: table.lines[0] - 1]).encode()), len(content)
    for line in reversed(content[-_EDGE:].splitlines(keepends=True)[1:]):
        row = next(text.delimited(line.decode().strip("\x1a") or " ", mark, reader))[1]
        if filled(row) and _is_policy(row, table, places):
            break
        end -= len(line)
        if filled(row):
            reader.note(f"a line at its end is no policy: '{shorten(row_text(row), 40)}'")
    amounts = [k for field, k in places.items() if field not in TEXT_FIELDS]
    decimal = reader.decimal((cell_at(row, k) for row in table.rows for k in amounts), patient=True)
    used = layout.wanted(table, places)
    worded = [k for field, k in places.items() if field in TEXT_FIELDS]
    columns = parsed_columns(content, (start, end), table, used, decimal, worded, places.get("id"))
    if columns is None:
        return None
    texts = [columns[k].cat.categories for k in amounts if hasattr(columns[k], "cat")]
    if decimal != ",":
        fractions = texts and any(
            columns[k].dtype.kind == "f" and (columns[k] % 1).any() for k in amounts
        )
        decimal = reader.decimal(
            [*["0.5"] * bool(fractions), *(c for cells in texts for c in cells)]
        )
    return layout.by_field(table, places, columns), decimal


def read_policy_columns(source: Source, layout: Layout) -> tuple[dict[str, Any], str]:
    """The columns by field, and their decimal mark."""
    reader, frame = source.reader, source.given
    if source.form == "parquet":
        frame = workbooks.parquet_frame(source.content, reader)
    if hasattr(frame, "columns") and not reader.choices.where:
        own = [label(name) for name in frame.columns]
        table = Table(reader, "", (), [""] * len(own), own, [], [], 0)
        places = layout.places(table)
        cells = {k: frame.iloc[:, k] for k in layout.wanted(table, places)}
        found = layout.by_field(table, places, cells)
        texts = (
            c.unique() for f, c in found.items() if f not in TEXT_FIELDS and c.dtype.kind == "O"
        )
        return found, reader.decimal(cell for column in texts for cell in column)
    notes = list(reader.notes)
    if (
        source.form == "text"
        and len(source.content) > _LARGE
        and (quick := _in_bulk(source, layout))
    ):
        return quick
    reader.notes[:] = notes
    what = "line that names columns such as product, age and benefit"
    table = found_in(source, layout.find, what)[0]
    places = layout.places(table)
    table = replace(_policy_rows(table, places).filtered(), key=-1)
    amounts = [k for field, k in places.items() if field not in TEXT_FIELDS]
    decimal = reader.decimal(cell_at(row, k) for row in table.rows for k in amounts)
    cells = {k: table.cells(k) for k in layout.wanted(table, places)}
    return layout.by_field(table, places, cells), decimal
