"""A list of policies from a file or a data frame, as columns under the names of their fields."""

from __future__ import annotations

import difflib
import io
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from ..errors import shorten
from . import policy_flags
from .tables import text, workbooks
from .tables.reader import Reader, listed, matching
from .tables.source import MAX_TABLE_BYTES, Sheet, Source, collected
from .tables.spelling import is_number, label, words
from .tables.table import SUMMARY, Table, cell_at, filled, found_in, headed, is_units, row_text

_NAMES = {
    "product": "product, product type, plan, plan type, policy type, product name",
    "sex": "sex, gender, sexe, geschlecht",
    "age": "age, issue age, age at issue, entry age, age at entry, eintrittsalter",
    "duration": "duration, policy duration, years in force, duration years, elapsed years",
    "benefit": "benefit, sum assured, sum insured, face amount, face value, death benefit, "
    "benefit amount, amount insured, versicherungssumme",
    "premium": "premium, annual premium, yearly premium, premium pp",
    "count": "count, policy count, number of policies, policies, lives",
    "term": "term, policy term, term years, annuity term, laufzeit",
    "deferral": "deferral, deferral period, deferment, deferment period, deferred period",
    "premium_term": "premium term, premium paying term, premium payment term, prem term, "
    "premium paying period, premium payment period, ppt",
    "survival_benefit": "survival benefit, maturity benefit",
    "mortality_factor": "mortality factor, mortality multiplier",
    "coupon": "coupon",
    "loading": "loading",
}
_FIELD_OF = {
    n.replace(" ", ""): field for field, names in _NAMES.items() for n in names.split(", ")
}
# A column like this is not to be passed over while its field takes a default.
_HINTS = {
    "duration": r"duration|(issue|start|inception|entry|commencement|effective) (date|year)"
    r"|date of (issue|entry|commencement)|policy years?|elapsed|months in force",
    "premium_term": r"\b(prem|pay)\w* .*\b(term|period|years|months)\b|\bppt\b|prem\w* (cease|end)",
    "deferral": r"\bdefer",
    "term": r"^(?!prem|pay).*(\bterm\b|(maturity|expiry) (age|date|year))",
    "premium": r"\bprem(ium)?\b",
    "count": r"\bcount\b",
}
_QUALIFIED = re.compile(
    r"\b(current|attained|remaining|month\w*|quarterly|thousands?|millions?|000s?)\b"
)
_CURRENCIES = (
    "AED|AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KES|KRW|MXN|MYR|NGN|NOK|NZD|"
    "PHP|PLN|RMB|SAR|SEK|SGD|THB|TRY|TWD|USD|VND|ZAR"
)
_COMPANY = r"\b(ltd|limited|inc|plc|llc|corp|co|gmbh|ag|sa|mr|mrs|ms|dr)\b"
_TEXT_FIELDS = ("product", "sex")
# A larger text file is read by Arrow, after its head and its foot have been read as any other.
_LARGE, _EDGE = 1_000_000, 100_000


@lru_cache(maxsize=4_096)
def _field(heading: str) -> str | None:
    bare = re.sub(rf"[(\[]((?i:years?|yrs)|{_CURRENCIES}|[$\u20ac\u00a3])[)\]]", "", heading)
    return _FIELD_OF.get(words(bare).replace(" ", ""))


@dataclass(frozen=True)
class Layout:
    """What a study says of its file: headings by field, columns to pass over, fields given.

    One that is not ``strict`` only warns of a column that it cannot place.
    """

    columns: Mapping[str, str]
    ignore: Collection[str] = ()
    given: Collection[str] = ()
    strict: bool = True

    def score(self, row: list[Any]) -> int:
        named = {words(heading) for heading in self.columns.values()}
        texts = (c for c in row if isinstance(c, str) and (named or not c[-1:].isdecimal()))
        return sum(bool(_field(c)) or words(c) in named for c in texts)

    def find(self, reader: Reader, sheet: Sheet) -> list[Table]:
        scores = [self.score(row) for row in sheet.rows[:100]]
        if not any(scores):
            return []
        start = scores.index(max(scores))
        body = list(range(start + 1, len(sheet.rows)))
        if not body:
            reader.fail("there are no policies")
        return [headed(reader, sheet, 0, body, 0)[0]]

    def places(self, table: Table) -> dict[str, int]:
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
                if _QUALIFIED.search(words(table.headings[k]))
                else _field(table.headings[k]) or _field(table.own[k])
            )
            if own and own not in self.columns:
                if own in found:
                    both = listed([table.headings[found[own]], table.headings[k]])
                    reader.fail(f"two columns may be {own}, {both}; choose with columns.{own}")
                found[own] = k
                others.remove(k)
        absent = [field for field in _NAMES if field not in found and field not in self.given]
        for k in others:
            name = words(table.own[k])
            if _field(name) in absent:
                reader.fail(
                    f"'{shorten(table.headings[k])}' is not {_field(name)} at issue, in years or "
                    "units"
                )
            near = [f for f in absent if abs(len(f) - len(name)) < 2]
            hinted = [f for f, hint in _HINTS.items() if f in absent and re.search(hint, name)]
            misspelt = difflib.get_close_matches(name.replace(" ", "_"), near, 1, 0.8)
            if hinted and not (misspelt or self.strict):
                reader.note(
                    f"warning: '{shorten(table.own[k])}' may be {hinted[0]}, and is not read"
                )
            for field in misspelt + hinted * self.strict:
                reader.fail(
                    f"unknown column '{shorten(table.own[k])}'; did you mean '{field}'? If it is "
                    "that, "
                    f"in the same unit, name it in columns.{field}; if not, list it in ignore"
                )
        renamed = [
            f"{f} from '{shorten(table.headings[k])}'"
            for f, k in found.items()
            if words(table.own[k]) != words(f)
        ]
        if renamed:
            reader.note(f"it gives {', '.join(renamed)}")
        unused = [name for k, name in enumerate(table.headings) if name and k not in found.values()]
        if unused:
            reader.note(f"columns that are not used: {shorten(', '.join(unused), 300)}")
        return found

    def wanted(self, table: Table, places: Mapping[str, int]) -> list[int]:
        return [*places.values(), *policy_flags.watched(table, places, self.ignore)]

    def by_field(
        self, table: Table, places: Mapping[str, int], cells: Mapping[int, Any]
    ) -> dict[str, Any]:
        """``cells`` has the columns that are ``wanted``."""
        for objection in policy_flags.objections(table, places, cells):
            if self.strict:
                table.reader.fail(f"{objection}; if that is right, list the column in ignore")
            table.reader.note(f"warning: {objection}")
        return {field: cells[k] for field, k in places.items()}


def is_policies(table: Table) -> bool:
    fields = {_field(heading) for heading in table.own}
    return (
        len(fields - {None}) > 1
        and bool(fields & {"age", "product"})
        and bool(fields & {"benefit", "product", "premium"})
    )


def _is_policy(row: list[Any], table: Table, places: Mapping[str, int]) -> bool:
    """Not a total, a note, or the headings again. In doubt it is a policy, and is checked."""
    cells = filled(row)
    if is_units(row):
        for field, k in places.items():
            if _QUALIFIED.search(words(label(cell_at(row, k)))):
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
    is_prose = not any(is_number(cell_at(row, k)) for k in places.values()) and (
        len(cells) < 3 or len(first) > 20
    )
    is_described = any(k in cells[1:] for f, k in places.items() if f in _TEXT_FIELDS)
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
    """None if the rows between the head and the foot are not all plain."""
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
    amounts = [k for field, k in places.items() if field not in _TEXT_FIELDS]
    decimal = reader.decimal((cell_at(row, k) for row in table.rows for k in amounts), patient=True)
    columns = _parsed(content, (start, end), table, layout.wanted(table, places), decimal)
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


def _parsed(
    content: bytes, span: tuple[int, int], table: Table, used: list[int], decimal: str
) -> dict[int, Any] | None:
    """Columns that are not plain numbers come back as categories, to be read label by label."""
    import pyarrow as pa
    from pyarrow import csv

    reader, width = table.reader, len(table.own)
    if content.find(b'"', *span) > 0:
        # A stray quote would swallow the lines after it.
        odd = (line for line in io.BytesIO(content) if line.count(b'"') % 2)
        if next(odd, None) is not None or b"\n" not in content[span[0] : span[0] + _EDGE]:
            return None
    try:
        found = csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[slice(*span)]),
            csv.ReadOptions(column_names=list(map(str, range(width))), block_size=2**22),
            csv.ParseOptions(delimiter=reader.separator),
            csv.ConvertOptions(
                include_columns=list(map(str, set(used))),
                # With no mark settled yet, any number that has one must stay text.
                decimal_point=decimal or "\x01",
                null_values=[""],
                strings_can_be_null=True,
                auto_dict_encode=True,
                auto_dict_max_cardinality=2**31 - 1,
            ),
        )
    except pa.ArrowInvalid as error:
        if len(content) <= MAX_TABLE_BYTES:
            return None
        reader.fail(shorten(error, 200))
    frame = found.to_pandas(split_blocks=True)
    if all(column.null_count for column in found.columns):
        frame = frame.dropna(how="all")
    return {k: frame[str(k)] for k in used}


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
            c.unique() for f, c in found.items() if f not in _TEXT_FIELDS and c.dtype.kind == "O"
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
    amounts = [k for field, k in places.items() if field not in _TEXT_FIELDS]
    decimal = reader.decimal(cell_at(row, k) for row in table.rows for k in amounts)
    cells = {k: table.cells(k) for k in layout.wanted(table, places)}
    return layout.by_field(table, places, cells), decimal
