"""A delimited text file of policies, as columns."""

from __future__ import annotations

import codecs
import csv
import difflib
import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputError, shorten
from .toml_file import decode, read_bytes

MAX_FILE_BYTES = 2_000_000_000
_TEXT_COLUMNS = ("product", "sex")


def normalised(heading: object) -> str:
    return re.sub(r"[\s-]+", "_", str(heading).strip().lower())


def recognised(
    headings: list[str], fields: Collection[str], where: str, ignored: Collection[str] = ()
) -> list[str]:
    """The headings that are not fields. One that is nearly a missing field is a likely slip."""
    for heading in headings:
        if heading in fields and headings.count(heading) > 1:
            raise InputError(f"{where} has two columns named {heading}")
    others = [heading for heading in headings if heading not in fields]
    for heading in (other for other in others if other not in ignored):
        absent = [
            field
            for field in fields
            if field not in headings and abs(len(field) - len(heading)) < 2
        ]
        for near in difflib.get_close_matches(heading, absent, n=1, cutoff=0.8):
            raise InputError(
                f"{where}: unknown column '{shorten(heading)}'; did you mean '{near}'? If "
                "not, list it in ignore"
            )
    return others


def _as_utf8(content: bytes) -> bytes:
    if content.isascii() and b"\0" not in content[:2]:
        return content
    return decode(content).encode().removeprefix(codecs.BOM_UTF8)


def has_decimal_commas(content: bytes, separator: str, name: str) -> bool:
    """Where commas do not separate cells, 1.234 and 1,234 each need another number to settle
    them."""
    if separator == ",":
        return False
    edge = rb"[^\s\"" + re.escape(separator.encode()) + rb"]"

    def first(cell: bytes) -> re.Match[bytes] | None:
        return re.search(rb"(?<!" + edge + rb")" + cell + rb"(?!" + edge + rb")", content)

    grouped = rb"[1-9][0-9]{0,2}[.,][0-9]{3}"
    decimal = first(rb"(?!" + grouped + rb"(?![0-9]))[0-9]+([.,])[0-9]+")
    if decimal is None and (unclear := first(grouped)):
        raise InputError(
            f"{name}: {unclear.group().decode()} may be thousands or a decimal; save it "
            "without separators"
        )
    return decimal is not None and decimal[1] == b","


def _check_lines(content: bytes, separator: str, columns: int, rows: int, name: str) -> None:
    """pandas pads a short line with blanks, and lets a stray quote swallow the lines after it."""
    if b'"' not in content and content.count(separator.encode()) == (rows + 1) * (columns - 1):
        return
    reader = csv.reader(
        io.StringIO(content.decode(), newline=""), delimiter=separator, skipinitialspace=True
    )
    start = 1
    for cells in reader:
        if reader.line_num > start and any(cell.count(separator) >= columns - 1 for cell in cells):
            raise InputError(f"{name}: a quote opened on line {start} takes in the lines after it")
        if len(cells) < columns and any(cell.strip() for cell in cells):
            raise InputError(f"{name}: line {start} has {len(cells)} cells for {columns} columns")
        start = reader.line_num + 1


def read_policy_file(
    path: Path, fields: Collection[str], ignored: Collection[str]
) -> tuple[dict[str, Any], int, bool, list[str]]:
    """The columns, the number of rows, whether decimals have commas, and the columns left
    unused."""
    import pandas as pd

    name = shorten(path.name)
    content = read_bytes(path, MAX_FILE_BYTES)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise InputError(f"{name} is not text; save it as CSV")
    content = _as_utf8(content).lstrip(b"\r\n").rstrip(b"\x1a")
    if hint := re.match(rb"sep=(.)\r?\n", content):
        content = content[hint.end() :]
    if b"\0" in content:
        raise InputError(f"{name} has NUL bytes, so it is not plain text")
    line = re.split(rb"[\r\n]", content[:100_000], maxsplit=1)[0].decode(errors="replace")
    separator = max(",;\t|", key=line.count)
    headings = [
        normalised(heading)
        for heading in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
    if not set(headings) & set(fields):
        raise InputError(
            f"{name}: the first line must name the columns, such as product, age, benefit"
        )
    unused = recognised(headings, fields, name, ignored)
    comma = has_decimal_commas(content, separator, name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=separator,
                header=0,
                names=range(len(headings)),
                index_col=False,
                decimal="," if comma else ".",
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                dtype={
                    k: "category" for k, heading in enumerate(headings) if heading in _TEXT_COLUMNS
                },
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        found = re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", str(error))
        problem = (
            f"line {found[2]} has {found[3]} cells for {found[1]} columns"
            if found
            else shorten(error, 100)
        )
        raise InputError(f"{name}: {problem}") from None
    try:
        _check_lines(content, separator, len(headings), len(frame), name)
    except csv.Error as error:
        raise InputError(f"{name}: {shorten(error)}") from None
    filled = len(frame)
    while filled and frame.iloc[filled - 1].isna().all():
        filled -= 1
    columns = {h: frame[k].iloc[:filled] for k, h in enumerate(headings) if h in fields}
    return columns, filled, comma, [heading for heading in unused if heading]
