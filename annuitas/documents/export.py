"""A valuation's tables as CSV, xlsx or Parquet files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, shorten
from ..files import check_destination
from ..inputs.study.reading import Study
from ..numeric.valuation.result import Valuation
from . import spreadsheet

_SUFFIXES = (".csv", ".xlsx", ".parquet")
# A spreadsheet runs a cell of a CSV file that starts so, even if it is quoted.
_FORMULA = r"^(\s*[-+=@]|[\t\r])"


def check_name(path: Path) -> None:
    """Refuse a destination that plainly cannot be written, before the study is read."""
    check_destination(path)
    if path.suffix.lower() not in _SUFFIXES:
        endings = ", ".join(_SUFFIXES)
        raise InputError(f"cannot export to '{shorten(path.name)}': the name must end in {endings}")
    if not os.access(path.resolve().parent, os.W_OK):
        raise InputError(f"cannot write {shorten(path, 200)}: its folder is read-only")


def files_for(path: Path, tables: Sequence[str]) -> dict[str, Path]:
    """A CSV or Parquet file holds one table, so those after the first go beside it."""
    beside = tables[1:] if path.suffix.lower() != ".xlsx" else ()
    named = {name: path.with_name(f"{path.stem}.{name}{path.suffix}") for name in beside}
    return dict.fromkeys(tables, path) | named


def destinations(path: Path, study: Study, inputs: Iterable[Path]) -> dict[str, Path]:
    """The file for each of the study's tables, once it is known that none is an input."""
    names = ["policies"] * bool(study.policies and not study.office)
    names += [*["cashflows"] * (not study.perpetuity), "figures"]
    found = files_for(path, names)
    rows = study.policies.columns.size if study.policies else 0
    if path.suffix.lower() == ".xlsx" and rows >= spreadsheet.MOST_ROWS:
        raise InputError(
            f"a sheet of xlsx has at most {spreadsheet.MOST_ROWS:,} rows, with its headings, and "
            f"there are {rows:,} policies; export to .csv or .parquet"
        )
    for own in found.values():
        check_destination(own)
    for own, read in ((own, read) for read in inputs for own in found.values()):
        with suppress(OSError):
            if own.samefile(read):
                raise InputError(f"the export would overwrite {shorten(own, 200)}, an input")
    return found


def _table(valuation: Valuation, name: str) -> Any:
    import pyarrow as pa

    frame = valuation.to_frame(name)
    frame = frame.reset_index() if frame.index.name else frame
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def _csv(table: Any, sink: Any) -> None:
    import pyarrow as pa
    from pyarrow import compute, csv

    columns = [
        column
        if pa.types.is_floating(column.type)
        else compute.replace_substring_regex(column.cast(pa.string()), _FORMULA, r"'\1")
        for column in table.columns
    ]
    sink.write(",".join(table.column_names).encode() + b"\n")
    csv.write_csv(
        pa.table(columns, table.column_names), sink, csv.WriteOptions(include_header=False)
    )


def contents(valuation: Valuation, files: dict[str, Path]) -> dict[Path, bytes]:
    """The bytes of each of the ``destinations``."""
    import pyarrow as pa
    from pyarrow import parquet

    tables, found = {name: _table(valuation, name) for name in files}, {}
    if (path := files["figures"]).suffix.lower() == ".xlsx":
        notes = pa.table({"note": [shorten(note, 10_000) for note in valuation.notes]})
        return {path: spreadsheet.workbook(tables | ({"notes": notes} if len(notes) else {}))}
    for name, table in tables.items():
        sink = pa.BufferOutputStream()
        (_csv if path.suffix.lower() == ".csv" else parquet.write_table)(table, sink)
        found[files[name]] = sink.getvalue().to_pybytes()
    return found
