"""The body of a large CSV file, parsed by Arrow, with the spellings of a small one."""

from __future__ import annotations

import io
from collections.abc import Collection
from typing import Any

from ...errors import shorten
from .source import MAX_TABLE_BYTES
from .table import Table

_FIRST_LINE = 100_000


def _has_hex(content: bytes, span: tuple[int, int]) -> bool:
    # One byte is found much faster than two, and most files have no x at all.
    return any(
        content.find(x, *span) >= 0 and content.find(b"0" + x, *span) >= 0 for x in (b"x", b"X")
    )


def _is_misread(column: Any, has_hex: bool) -> bool:
    """Whether Arrow has taken text such as 0x10, inf, true or a date for a value."""
    import numpy as np
    from pyarrow import types

    if types.is_integer(column.type):
        return has_hex
    if types.is_floating(column.type):
        return bool(np.sum(~np.isfinite(column.to_numpy())) > column.null_count)
    return not (types.is_dictionary(column.type) or types.is_null(column.type))


def parsed_columns(
    content: bytes,
    span: tuple[int, int],
    table: Table,
    used: Collection[int],
    decimal: str,
    texts: Collection[int] = (),
    unique: int | None = None,
) -> dict[int, Any] | None:
    """The ``used`` columns of that span of bytes, or None if its rows are not all plain.

    ``texts``, and columns that are not plain numbers, come back as categories, to be read label by
    label as those of a small file are. The ``unique`` column, which names the rows, is plain text.
    """
    import pyarrow as pa
    from pyarrow import csv

    reader = table.reader
    if content.find(b'"', *span) > 0:
        # A stray quote would swallow the lines after it.
        odd = (line for line in io.BytesIO(content) if line.count(b'"') % 2)
        if next(odd, None) is not None or b"\n" not in content[span[0] : span[0] + _FIRST_LINE]:
            return None

    coded = pa.dictionary(pa.int32(), pa.string())

    def read(as_text: Collection[int]) -> Any:
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[slice(*span)]),
            csv.ReadOptions(column_names=list(map(str, range(len(table.own)))), block_size=2**22),
            csv.ParseOptions(delimiter=reader.separator),
            csv.ConvertOptions(
                include_columns=list(map(str, set(used))),
                column_types={str(k): pa.string() if k == unique else coded for k in as_text},
                # With no mark settled yet, any number that has one must stay text.
                decimal_point=decimal or "\x01",
                null_values=[""],
                strings_can_be_null=True,
                auto_dict_encode=True,
                auto_dict_max_cardinality=2**31 - 1,
            ),
        )

    try:
        found, has_hex = read(texts), _has_hex(content, span)
        if misread := [k for k in used if k != unique and _is_misread(found[str(k)], has_hex)]:
            found = read([*texts, *misread])
    except pa.ArrowInvalid as error:
        if len(content) <= MAX_TABLE_BYTES:
            return None
        reader.fail(shorten(error, 200))
    frame = found.to_pandas(split_blocks=True)
    if all(column.null_count for column in found.columns):
        frame = frame.dropna(how="all")
    return {k: frame[str(k)] for k in used}
