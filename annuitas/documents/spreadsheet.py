"""Arrow tables as the sheets of an xlsx workbook, in which text stays text.

openpyxl takes minutes over a million rows, so it makes only the workbook with its headings, and
the rows are spliced in as XML, a column at a time.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from .. import progress

MOST_ROWS = 1_048_576
_BATCH = 50_000
# What XML cannot hold, and text that would pass for the format's own escape of it.
_UNWRITABLE = "[\\x00-\\x08\\x0b-\\x1f\ufffe\uffff]|_x[0-9A-Fa-f]{4}_"


def _escaped(found: re.Match[str]) -> str:
    return f"_x{ord(found[0][0]):04X}_{found[0][1:]}"


def _texts(column: Any) -> Any:
    import pyarrow as pa
    from pyarrow import compute

    if compute.any(compute.match_substring_regex(column, _UNWRITABLE)).as_py():
        listed = [text and re.sub(_UNWRITABLE, _escaped, text) for text in column.to_pylist()]
        column = pa.array(listed, pa.string())
    for mark, name in (("&", "amp"), ("<", "lt"), (">", "gt")):
        column = compute.replace_substring(column, mark, f"&{name};")
    return column


def _rows(table: Any, text_style: int) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow import compute

    join, text = compute.binary_join_element_wise, f'" s="{text_style}" t="inlineStr"><is>'
    for start in progress.track(range(0, len(table), _BATCH), "Writing the workbook"):
        part = table.slice(start, _BATCH)
        row, cells = pa.array(range(start + 2, start + 2 + len(part))).cast(pa.string()), []
        for letter, column in zip("ABCDEFGHIJKLMNOPQRSTUVWXYZ", part.columns, strict=False):
            shown = column.cast(pa.string())
            if pa.types.is_floating(column.type):
                rest = '"><v>', shown, "</v></c>"
            else:
                rest = f'{text}<t xml:space="preserve">', _texts(shown), "</t></is></c>"
            cells.append(join(f'<c r="{letter}', row, *rest, "").fill_null(""))
        yield "".join(join('<row r="', row, '">', *cells, "</row>", "").to_pylist()).encode()


def workbook(tables: Mapping[str, Any]) -> bytes:
    """A sheet for each table, whose columns are floats or text."""
    import openpyxl
    from openpyxl.cell import Cell
    from openpyxl.styles import Font

    book, outline, found = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.append(table.column_names)
        sheet.freeze_panes = "A2"
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            width = {"method": 60, "figure": 36, "note": 150}.get(cell.value, 18)
            sheet.column_dimensions[cell.column_letter].width = width
    # In the format for text, an id stays text when it is edited too.
    text = Cell(book.worksheets[0])
    text.number_format = "@"
    style = text.style_id
    book.save(outline)
    sheets = {f"xl/worksheets/sheet{k}.xml": table for k, table in enumerate(tables.values(), 1)}
    packed = zipfile.ZipFile(found, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with zipfile.ZipFile(outline) as source, packed:
        for name in source.namelist():
            head, end, tail = source.read(name).partition(b"</sheetData>")
            with packed.open(name, "w") as part:
                size = b"%d" % (len(sheets.get(name, ())) + 1)
                part.write(re.sub(rb'(<dimension ref="A1:[A-Z])1', rb"\g<1>" + size, head))
                for rows in _rows(sheets[name], style) if name in sheets else ():
                    part.write(rows)
                part.write(end + tail)
    return found.getvalue()
