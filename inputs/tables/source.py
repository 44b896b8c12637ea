"""A file or an object, as sheets of rows."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import shorten
from ...files import read_bytes
from . import text, workbooks
from .reader import Choices, Reader
from .spelling import is_blank, tidy
from .workbooks import Rows

MAX_TABLE_BYTES, MAX_POLICY_BYTES = 50_000_000, 2_000_000_000
_GLANCE = 1_000
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"%PDF")


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, each with its line."""

    name: str
    rows: list[list[Any]]
    lines: list[int]

    @cached_property
    def margin(self) -> int:
        """The number of empty columns on the left."""
        firsts = (next((k for k, c in enumerate(row) if not is_blank(c)), 0) for row in self.rows)
        return min(itertools.islice(firsts, 3_000), default=0)

    def transposed(self) -> Sheet:
        width = max(map(len, self.rows), default=0)
        if width * len(self.rows) > 1_000_000:
            return Sheet(self.name, [], [])
        columns = ([row[k] if k < len(row) else None for row in self.rows] for k in range(width))
        kept = {k: cells for k, cells in enumerate(columns, 1) if not all(map(is_blank, cells))}
        return Sheet(self.name, list(kept.values()), list(kept))


def collected(name: str, rows: Rows, reader: Reader) -> Sheet:
    sheet, cells = Sheet(name, [], []), 0
    for line, row in rows:
        cells += len(row) or 1
        if cells > text.MAX_CELLS:
            reader.fail(f"it has more than {text.MAX_CELLS:,} cells")
        if not all(map(is_blank, row)):
            sheet.rows.append(row)
            sheet.lines.append(line)
    return sheet


def _rows_of(data: Any, reader: Reader) -> Rows:
    if isinstance(data, Mapping):
        import pandas as pd

        try:
            data = pd.DataFrame(dict(data))
        except ValueError:
            reader.fail("its columns must be lists of one length")
    if hasattr(data, "to_frame") and not hasattr(data, "columns"):
        data = data.to_frame(name=data.name or "value")
    if hasattr(data, "columns"):
        data = workbooks.with_index_as_columns(data)
        levels = [list(data.columns.get_level_values(k)) for k in range(data.columns.nlevels)]
        data = [*levels, *data.to_numpy(dtype=object).tolist()]
    if not isinstance(data, list | tuple | np.ndarray) or getattr(data, "ndim", 1) not in (1, 2):
        reader.fail("must be a file name, a list of rows, an array or a pandas object")
    for line, row in enumerate(data.tolist() if isinstance(data, np.ndarray) else data, 1):
        cells = row if isinstance(row, list | tuple) else [row]
        yield line, [tidy(cell) if isinstance(cell, str) else cell for cell in cells]


class Source:
    """A file or an object that holds tables, seen as sheets of rows."""

    def __init__(
        self, given: Any, folder: Path, choices: Choices, name: str, limit: int = MAX_TABLE_BYTES
    ) -> None:
        """``name`` is for an object; a file has its own."""
        self.is_file = isinstance(given, str | Path)
        self.reader = Reader(shorten(Path(given).name) if self.is_file else name, choices)
        is_frame = hasattr(given, "columns") and hasattr(given, "reset_index")
        self.given = workbooks.with_index_as_columns(given) if is_frame else given
        self.content = read_bytes(folder / given, limit) if self.is_file else b""
        self._sheets: dict[str, Sheet] = {}

    @cached_property
    def form(self) -> str:
        start = self.content[:400]
        if start.startswith(_COMPRESSED):
            self.reader.fail("it is compressed, or a PDF; unpack it, or save the table as CSV")
        marks = {b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"PAR1": "parquet"}
        bare = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        is_xml = bare.lower().startswith((b"<?", b"<!", b"<xtbml", b"<html", b"<table"))
        return marks.get(start[:4], "xml" if is_xml else "text") if self.is_file else "object"

    def _text_rows(self) -> Rows:
        if len(self.content) > MAX_TABLE_BYTES:
            self.reader.fail(
                f"a file of this layout may have at most {MAX_TABLE_BYTES // 10**6} MB"
            )
        content = text.decoded(self.content, self.reader)
        self.reader.separator = separator = text.separator_of(content)
        # Before any row is built, as each would take far more memory than its text.
        pieces = sum(map(content.count, (separator or " ", "\n"))) // (1 if separator else 4)
        if max(pieces, content.count("\r")) > text.MAX_CELLS:
            self.reader.fail(f"it has more than {text.MAX_CELLS:,} cells")
        return (
            text.delimited(content, separator, self.reader) if separator else text.aligned(content)
        )

    @cached_property
    def _loaders(self) -> dict[str, Callable[[], Rows]]:
        reader = self.reader
        if self.form == "xml":
            reader.fail("it is XML or HTML, of which only XTbML life tables are read")
        if self.form in ("xlsx", "xls"):
            load = workbooks.xlsx_sheets if self.form == "xlsx" else workbooks.xls_sheets
            return load(self.content, reader)
        if self.form == "parquet":
            frame = workbooks.parquet_frame(self.content, reader, text.MAX_CELLS)
            return {"": lambda: _rows_of(frame, reader)}
        return {"": self._text_rows if self.is_file else lambda: _rows_of(self.given, reader)}

    def _name_row_names(self, rows: list[list[Any]]) -> None:
        """R writes no heading over its row names."""
        if self.form == "text" and {len(row) - 1 for row in rows[1:]} == {
            len(rows[0]) if rows else 0
        }:
            numbered = all(row[0] == str(k) for k, row in enumerate(rows[1:50], 1))
            if self.content.startswith(b'"') or (numbered and self.reader.separator != ","):
                rows[0].insert(0, "")

    def sheets(self) -> list[Sheet]:
        """All of them, or the one that was chosen."""
        names = list(self._loaders)
        if self.reader.choices.sheet is not None and names != [""]:
            names = [self.reader.choose("sheet", {name: name for name in names})]
        for name in (name for name in names if name not in self._sheets):
            self._sheets[name] = collected(name, self._loaders[name](), self.reader)
            self._name_row_names(self._sheets[name].rows)
            if sum(len(row) for s in self._sheets.values() for row in s.rows) > text.MAX_CELLS:
                self.reader.fail(f"it has more than {text.MAX_CELLS:,} cells; choose a sheet")
        return [self._sheets[name] for name in names]

    def first_rows(self) -> list[Sheet]:
        """Enough of each sheet to tell what it holds."""
        if self.form == "parquet":
            frame = workbooks.parquet_frame(self.content, self.reader).head(_GLANCE)
            return [collected("", _rows_of(frame, self.reader), self.reader)]
        if self.form != "text" or len(self.content) < 1_000_000:
            return [Sheet(s.name, s.rows[:_GLANCE], s.lines[:_GLANCE]) for s in self.sheets()]
        head = copy.copy(self)
        head.content = self.content[: self.content.rfind(b"\n", 0, 200_000) // 4 * 4]
        head.reader = replace(self.reader, notes=[])
        return [collected("", itertools.islice(head._text_rows(), _GLANCE), head.reader)]
