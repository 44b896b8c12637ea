"""Rows of cells from xlsx and xls workbooks, and columns from Parquet, within stated limits."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...errors import InputError, shorten
from .number_formats import as_shown
from .reader import Reader
from .spelling import is_blank, tidy

Rows = Iterator[tuple[int, list[Any]]]
MAX_UNPACKED, MAX_OTHER_PART, MAX_PARQUET_CELLS = 250_000_000, 40_000_000, 200_000_000
# Real workbooks shrink about tenfold.
_MOST_SHRINKAGE = 100
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384
NESTED = "(a list or a record)"
# A formula with no value after it. openpyxl gives None for that, as for an empty cell.
_UNSAVED = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^<>]*t="str")[^<>]*>'
    rb"<f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)
_OUT_OF_SIGHT = rb"""\b(?:hidden=["'](?:1|true)|(?:ht|width)=["']0(?:\.0*)?)["']"""
_HIDDEN = re.compile(rb"<(?:\w+:)?(row|col)\b(?=[^<>]*" + _OUT_OF_SIGHT + rb")([^<>]*)>")
_POSITION = re.compile(rb"""\b(r|min|max)=["']([0-9]{1,7})["']""")


@dataclass
class _Hidden:
    """A whole sheet, or some of its rows and columns, counted from 1."""

    sheet: bool
    rows: set[int] = field(default_factory=set)
    columns: set[int] = field(default_factory=set)


@contextmanager
def _damage(reader: Reader, kind: str) -> Iterator[None]:
    """Turn the many errors that libraries raise on a damaged file into one refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = error.__cause__ or error
        reader.fail(f"it cannot be read as {kind}: {shorten(str(cause) or repr(cause), 100)}")


def _cell(value: Any, style: str | None) -> Any:
    if isinstance(value, str):
        return tidy(value)
    return as_shown(value, style) if style and type(value) in (int, float) else value


def _some(what: str, names: list[str]) -> str:
    listing = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
    return f"{len(names):,} hidden {what}{'s' * (len(names) > 1)} ({listing})"


def _minding_hidden(rows: Rows, hidden: _Hidden, name: str, reader: Reader) -> Rows:
    """The rows, with a note of any that are hidden. They are read unless the user skips them."""
    from openpyxl.utils import get_column_letter

    skip, notes = reader.wanted("hidden") == "skip", reader.sheet_notes.setdefault(name, [])
    if hidden.sheet and skip:
        reader.note(f"the hidden sheet '{shorten(name)}' is skipped")
        return
    lines: list[str] = []
    columns: set[int] = set()
    for line, row in rows:
        if line in hidden.rows and not all(map(is_blank, row)):
            lines.append(str(line))
        if hidden.columns:
            cells = list(enumerate(row, 1))
            columns.update(k for k, cell in cells if k in hidden.columns and not is_blank(cell))
            row = [cell for k, cell in cells if not (skip and k in hidden.columns)]
        if not (skip and line in hidden.rows):
            yield line, row
    letters = [get_column_letter(k) for k in sorted(columns)]
    parts = [_some(what, own) for what, own in (("row", lines), ("column", letters)) if own]
    if hidden.sheet:
        notes.append(f"warning: sheet '{shorten(name)}' is hidden, and is read")
    if parts and skip:
        notes.append(f"skipped: {' and '.join(parts)}")
    elif parts:
        notes.append(
            f'warning: read with the rest: {" and ".join(parts)}; hidden = "skip" in a study, or '
            "--hidden skip, leaves out what is hidden"
        )


def _check_archive(content: bytes, reader: Reader) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        other = max((p.file_size for p in parts if "worksheets/" not in p.filename), default=0)
        if size > min(MAX_UNPACKED, 5e6 + _MOST_SHRINKAGE * len(content)) or other > MAX_OTHER_PART:
            reader.fail(f"it unpacks to {size // 10**6:,} MB, which is too much; save it as CSV")
        if not any(part.filename.startswith("xl/") for part in parts):
            reader.fail("it is an archive and no xlsx workbook; unpack it, or save it as xlsx")


def _scanned(content: bytes, sheet: Any) -> tuple[dict[int, list[int]], _Hidden]:
    """What openpyxl does not tell when it streams a sheet: by row, the columns of formulas with no
    saved value; and what is hidden."""
    from openpyxl.utils.cell import coordinate_to_tuple

    unsaved: dict[int, list[int]] = {}
    hidden = _Hidden(sheet.sheet_state != "visible")
    spans = set()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as archive,
        archive.open(sheet._worksheet_path) as file,
    ):
        rest = b""
        while chunk := file.read(2**20):
            chunk, rest = rest + chunk, chunk[-10_000:]
            for place in _UNSAVED.findall(chunk) if b"<f" in chunk else ():
                row, column = coordinate_to_tuple(place.decode())
                unsaved.setdefault(row, []).append(column)
            for tag, attributes in _HIDDEN.findall(chunk):
                at = {name: int(number) for name, number in _POSITION.findall(attributes)}
                if tag == b"row":
                    hidden.rows.add(at.get(b"r", 0))
                else:
                    spans.add((at.get(b"min", 1), min(at.get(b"max", 0), _MAX_COLUMNS)))
    end = 0
    for first, last in sorted(spans):
        hidden.columns.update(range(max(first, end + 1), last + 1))
        end = max(end, last)
    return unsaved, hidden


def xlsx_sheets(content: bytes, reader: Reader) -> dict[str, Callable[[], Rows]]:
    """The sheets of an .xlsx file. openpyxl refuses XML entities, as defusedxml is installed."""
    import openpyxl

    with _damage(reader, "xlsx"):
        _check_archive(content, reader)
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )

    def all_rows(sheet: Any, unsaved: dict[int, list[int]]) -> Rows:
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > _MAX_ROWS:
                reader.fail("a sheet has more rows than a workbook can")
            cells = [None if c.value is None else _cell(c.value, c.number_format) for c in row]
            for column in (k for k in unsaved.get(number, ()) if k <= len(cells)):
                cells[column - 1] = "=formula with no saved value"
            yield number, cells

    def rows(sheet: Any) -> Rows:
        with _damage(reader, "xlsx"):
            sheet.reset_dimensions()
            unsaved, hidden = _scanned(content, sheet)
            yield from _minding_hidden(all_rows(sheet, unsaved), hidden, sheet.title, reader)

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def xls_sheets(content: bytes, reader: Reader) -> dict[str, Callable[[], Rows]]:
    """The sheets of an Excel 97-2003 file."""
    import xlrd

    with _damage(reader, "xls (or it is encrypted)"):
        options = {"on_demand": True, "ragged_rows": True, "formatting_info": True}
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):
            is_error = cell.ctype == xlrd.XL_CELL_ERROR
            return xlrd.error_text_from_code[cell.value] if is_error else bool(cell.value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell(cell.value, style and style.format_str)

    def rows(name: str) -> Rows:
        with _damage(reader, "xls"):
            sheet = book.sheet_by_name(name)
            hidden = _Hidden(
                bool(sheet.visibility),
                {k + 1 for k, row in sheet.rowinfo_map.items() if row.hidden},
                {k + 1 for k, column in sheet.colinfo_map.items() if column.hidden},
            )
            cells = ([value(cell) for cell in row] for row in sheet.get_rows())
            yield from _minding_hidden(enumerate(cells, 1), hidden, name, reader)
            book.unload_sheet(name)

    return {name: partial(rows, name) for name in book.sheet_names()}


def with_index_as_columns(frame: Any) -> Any:
    """The frame with its index as data, unless that only counts rows or repeats a column."""
    index, names = frame.index, list(frame.columns)
    if type(index).__name__ == "RangeIndex" and not (index.name or index.start or index.step != 1):
        return frame
    levels = [
        level
        for level, name in enumerate(index.names)
        if names.count(name) != 1 or list(index.get_level_values(level)) != list(frame[name])
    ]
    frame = frame.reset_index(levels, allow_duplicates=True) if levels else frame
    return frame.reset_index(drop=True)


def parquet_frame(content: bytes, reader: Reader, most: int = MAX_PARQUET_CELLS) -> Any:
    """A Parquet file as a data frame. Each cell of a nested column is the text NESTED."""
    import pyarrow as pa
    from pyarrow import parquet

    with _damage(reader, "Parquet"):
        about = parquet.ParquetFile(io.BytesIO(content)).metadata
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        cells = about.num_rows * about.num_columns
        if cells > min(most, 5e6 + 200 * len(content)) or size > 5e7 + 20 * len(content):
            reader.fail(f"it unpacks to {cells:,} cells, which is too much for its size")
        fields = list(about.schema.to_arrow_schema())
        flat = [column.name for column in fields if not pa.types.is_nested(column.type)]
        texts = [c.path for c in about.schema if c.physical_type == "BYTE_ARRAY" and c.path in flat]
        # As a dictionary, a long text that is repeated stays one text.
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts)
        table = file.read(flat if len(flat) < len(fields) else None, use_threads=False)
        frame = table.to_pandas(use_threads=False)
        for column in (column for column in fields if column.name not in flat):
            frame[column.name] = NESTED
        return with_index_as_columns(frame)
