"""Store each formula's value in a workbook, for Protected View and readers that do not calculate.

openpyxl writes a formula or a value, never both. So the values are taken from a recalculated copy
and put into the sheets' XML. The copy itself will not do: its bytes differ from run to run.
"""

from __future__ import annotations

import io
import re
import zipfile
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from ....errors import CheckFailed

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_FORMULA_CELL = re.compile(r'<c r="(\w+)"( s="\d+")?>(<f>[^<]*</f>)<v ?(?:/>|></v>)</c>')


def _filled(sheet: str, recalculated: bytes) -> str:
    values = {}
    for _, cell in ElementTree.iterparse(io.BytesIO(recalculated)):
        if cell.tag == f"{_MAIN}c":
            if cell.find(f"{_MAIN}f") is not None:
                values[cell.get("r")] = cell.get("t", "n"), escape(cell.findtext(f"{_MAIN}v", ""))
            cell.clear()

    def with_value(found: re.Match[str]) -> str:
        place, style, formula = found.groups("")
        if place not in values:
            raise CheckFailed(f"LibreOffice gave no value for the cell {place}")
        kind, value = values[place]
        return f'<c r="{place}"{style} t="{kind}">{formula}<v>{value}</v></c>'

    return _FORMULA_CELL.sub(with_value, sheet)


def with_values(workbook: bytes, recalculated: bytes) -> bytes:
    """Both programs number the sheets' parts in the order of the sheets."""
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(io.BytesIO(recalculated)) as copy,
        zipfile.ZipFile(result, "w") as new,
    ):
        for part in old.infolist():
            content = old.read(part)
            if part.filename.startswith("xl/worksheets/sheet"):
                content = _filled(content.decode(), copy.read(part.filename)).encode()
            new.writestr(part, content, zipfile.ZIP_DEFLATED, 3)
    return result.getvalue()
