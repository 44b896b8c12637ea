"""Rows of cells from xlsx and xls workbooks, and columns from Parquet, within stated limits."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ...errors import InputError, shorten
from .reader import Reader
from .spelling import Marked, tidy

Rows = Iterator[tuple[int, list[Any]]]
MAX_UNPACKED, MAX_OTHER_PART, MAX_PARQUET_CELLS = 250_000_000, 40_000_000, 200_000_000
# Real workbooks shrink about tenfold.
_MOST_SHRINKAGE = 100
_MAX_ROWS = 1_048_576
# A formula with no value after it. openpyxl gives None for that, as for an empty cell.
_UNSAVED = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^<>]*t="str")[^<>]*>'
    rb"<f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)


@contextmanager
def _damage(reader: Reader, kind: str) -> Iterator[None]:
    """The libraries raise errors of many kinds on a damaged file."""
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
    shown_as_percent = style and "%" in style and '"%' not in style and "\\%" not in style
    return Marked(value) if shown_as_percent and type(value) in (int, float) else value


def _check_archive(content: bytes, reader: Reader) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        other = max((p.file_size for p in parts if "worksheets/" not in p.filename), default=0)
        if size > min(MAX_UNPACKED, 5e6 + _MOST_SHRINKAGE * len(content)) or other > MAX_OTHER_PART:
            reader.fail(f"it unpacks to {size // 10**6:,} MB, which is too much; save it as CSV")
        if not any(part.filename.startswith("xl/") for part in parts):
            reader.fail("it is an archive and no xlsx workbook; unpack it, or save it as xlsx")


def _unsaved_formulas(content: bytes, part: str) -> dict[int, list[int]]:
    """Their columns, from 1, by row."""
    from openpyxl.utils.cell import coordinate_to_tuple

    found: dict[int, list[int]] = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(part) as file:
        rest = b""
        while block := file.read(2**20):
            for place in _UNSAVED.findall(rest + block) if b"<f" in rest + block else ():
                row, column = coordinate_to_tuple(place.decode())
                found.setdefault(row, []).append(column)
            rest = block[-10_000:]
    return found


def xlsx_sheets(content: bytes, reader: Reader) -> dict[str, Callable[[], Rows]]:
    """openpyxl refuses XML entities, as defusedxml is installed."""
    import openpyxl

    with _damage(reader, "xlsx"):
        _check_archive(content, reader)
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )

    def rows(sheet: Any) -> Rows:
        with _damage(reader, "xlsx"):
            sheet.reset_dimensions()
            unsaved = _unsaved_formulas(content, sheet._worksheet_path)
            for number, row in enumerate(sheet.iter_rows(), 1):
                if number > _MAX_ROWS:
                    reader.fail("a sheet has more rows than a workbook can")
                cells = [
                    (c.value is not None and _cell(c.value, c.number_format)) or c.value
                    for c in row
                ]
                for column in (k for k in unsaved.get(number, ()) if k <= len(cells)):
                    cells[column - 1] = "=formula with no saved value"
                yield number, cells

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def xls_sheets(content: bytes, reader: Reader) -> dict[str, Callable[[], Rows]]:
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
            for number, row in enumerate(book.sheet_by_name(name).get_rows(), 1):
                yield number, [value(cell) for cell in row]
            book.unload_sheet(name)

    return {name: partial(rows, name) for name in book.sheet_names()}


def parquet_frame(content: bytes, reader: Reader, most: int = MAX_PARQUET_CELLS) -> Any:
    from pyarrow import parquet

    with _damage(reader, "Parquet"):
        about = parquet.ParquetFile(io.BytesIO(content)).metadata
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        cells = about.num_rows * about.num_columns
        if cells > min(most, 5e6 + 200 * len(content)) or size > 5e7 + 20 * len(content):
            reader.fail(f"it unpacks to {cells:,} cells, which is too much for its size")
        texts = [c.name for c in about.schema if c.physical_type == "BYTE_ARRAY"]
        # As a dictionary, a long text that is repeated stays one text.
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts)
        return file.read(use_threads=False).to_pandas(use_threads=False)
