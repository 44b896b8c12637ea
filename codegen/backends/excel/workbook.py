"""A workbook with named inputs and live formulas, recalculated by LibreOffice."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import tempfile
import textwrap
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .... import progress
from ....errors import CheckFailed, shorten
from ....symbolic.evaluation.evaluate import Point
from ..printer import Page, Results, SelfTestPoint
from ..tools import HOMEBREW
from .cells import Cells, Formula, Place, address, defined_name, letters
from .stored_values import with_values

_EPOCH = datetime.datetime(2000, 1, 1)
_ALL_DIGITS = "0.00000000000000E+00"
# Without this, LibreOffice shows a stored TRUE as 1.
_TRUTH = '"TRUE";"TRUE";"FALSE"'
# A self-test point is a whole copy of the formula's sheet.
_CELLS_IN_TESTS = 40_000
_CELLS_AT_ONCE = 60_000


def _add_sheet(
    book: Any,
    title: str,
    cells: Mapping[Place, Any],
    bold: Any = (),
    shaded: Any = (),
    widths: Sequence[int] = (),
    exact: Any = (),
    truths: Any = (),
) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    sheet, rows = book.create_sheet(title), dict[int, dict[int, Any]]()
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[letters(column)].width = width
    for place, value in cells.items():
        is_text = isinstance(value, str) and not isinstance(value, Formula)
        if is_text or place in shaded or place in exact or place in truths:
            value = WriteOnlyCell(sheet, shorten(value, 30_000) if is_text else value)
            if is_text:
                value.data_type, value.alignment = "s", Alignment(horizontal="left")
            if place in bold:
                value.font = Font(name="Calibri", size=11, bold=True)
            if place in shaded:
                value.fill = PatternFill("solid", fgColor="FFF2CC")
            if place in exact:
                value.number_format = _ALL_DIGITS
            if place in truths:
                value.number_format = _TRUTH
        rows.setdefault(place[0], {})[place[1]] = value
    for row in range(1, max(rows) + 1):
        own = rows.get(row, {})
        sheet.append([own.get(column) for column in range(1, max(own, default=0) + 1)])
    return sheet


def _saved(book: Any) -> bytes:
    """The workbook's bytes, with no time of day, so that they are the same from run to run."""
    from openpyxl.writer.excel import ExcelWriter

    book.properties.creator, book.properties.created, book.properties.modified = (
        "annuitas",
        _EPOCH,
        _EPOCH,
    )
    book.calculation.fullCalcOnLoad = True
    first, second = io.BytesIO(), io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(first, "w")).save()
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(second, "w") as new:
        for name in old.namelist():
            new.writestr(
                zipfile.ZipInfo(name, _EPOCH.timetuple()[:6]),
                old.read(name),
                zipfile.ZIP_DEFLATED,
                3,
            )
    return second.getvalue()


def _number(value: Any) -> Any:
    return "not a number" if value != value else value if isinstance(value, int) else float(value)


class Excel(Cells):
    """A workbook of the formula's sheet, a sheet About, and hidden sheets for the self-test."""

    tools = ("soffice", "libreoffice")
    folders = (
        "/Applications/LibreOffice.app/Contents/MacOS",
        "$HOME/Applications/LibreOffice.app/Contents/MacOS",
        *HOMEBREW,
        "$PROGRAMFILES/LibreOffice*/program",
        "$PROGRAMFILES(X86)/LibreOffice*/program",
    )
    how_to_install = "LibreOffice (apt install libreoffice-calc, or from libreoffice.org)"
    refusal = "a result is an error value"

    def _copy(
        self, book: Any, title: str, point: Point, more: Mapping[Place, Any], is_main: bool
    ) -> None:
        """Add a sheet of the formula at a point. A test sheet has defined names of its own."""
        from openpyxl.workbook.defined_name import DefinedName

        given: dict[Place, Any] = {}
        for p in self.arguments:
            (row, column), (last, _) = self.named[self.name_of(p)]
            values = point[p.name] if p.kind == "array" else (point[p.name],)
            given |= {(r, column): None for r in range(row, last + 1)}
            given |= {(row + k, column): _number(value) for k, value in enumerate(values)}
        cells = self.cells | given | dict(more)
        bold, widths = {(1, 1), *self.headings}, (16, 24, 46, 3, *[13] * 200)
        sheet = _add_sheet(book, title, cells, bold, given, widths, truths=self.truths)
        sheet.sheet_state = "visible" if is_main else "hidden"
        for label, (first, end) in self.named.items():
            name = defined_name(label)
            area = address(first, "$") + f":{address(end, '$')}" * (end != first)
            (book if is_main else sheet).defined_names[name] = DefinedName(
                name, attr_text=f"{title}!{area}"
            )

    def _result(self, number: int, output: str) -> Formula:
        return Formula(f"=Test_{number}!{address(self.named[output][0])}")

    def _about(
        self, page: Page, test_points: Sequence[SelfTestPoint]
    ) -> tuple[dict[Place, Any], int, list[dict[Place, Any]]]:
        """The cells of the sheet About, the row of its tests' headings, and the tests' inputs."""
        lines = [line for paragraph in page.paragraphs for line in (*paragraph.split("\n"), None)]
        lines = [part for line in lines for part in (textwrap.wrap(line, 120) if line else [None])]
        cells: dict[Place, Any] = {(row, 1): line for row, line in enumerate(lines, 1)}
        scalars, row = [p for p in self.arguments if p.kind != "array"], len(lines) + 3
        top, left, links = row, len(scalars) + 2, []
        headings = [
            "test",
            *map(self.name_of, scalars),
            "result",
            "recalculated",
            "reference",
            "error allowed",
            "verdict",
        ]
        cells |= {(top, column): words for column, words in enumerate(headings, 1)}
        for number, test_point in enumerate(test_points, 1):
            cells |= {
                (row + 1, k): _number(test_point.point[p.name]) for k, p in enumerate(scalars, 2)
            }
            cells[row + 1, 1] = number
            links.append(
                {
                    self.inputs[p.name]: Formula(f"=About!{address((row + 1, k))}")
                    for k, p in enumerate(scalars, 2)
                }
            )
            for output, (value, allowed) in zip(
                self.outputs, test_point.values.values(), strict=True
            ):
                row += 1
                found, right, most = (address((row, left + k)) for k in (1, 2, 3))
                verdict = Formula(
                    f'=IFERROR(IF(ABS({found}-{right})<={most},"passed","FAILED"),"FAILED")'
                )
                own = (
                    output,
                    self._result(number, output),
                    float(value),
                    float(f"{float(allowed):.3g}"),
                    verdict,
                )
                cells |= {(row, left + k): item for k, item in enumerate(own)}
        verdicts = f"{address((top + 1, left + 4))}:{address((row, left + 4))}"
        cells[top - 2, 1] = "Self-test"
        cells[top - 2, 3] = "It tests your own program only once editing is enabled."
        cells[top - 2, 2] = Formula(
            f'=IF(COUNTIF({verdicts},"passed")={row - top},"passed","FAILED")'
        )
        return cells, top, links

    def files(self, page: Page) -> dict[str, bytes]:
        import openpyxl
        from openpyxl.workbook.defined_name import DefinedName

        book, test_points = (
            openpyxl.Workbook(write_only=True),
            page.test_points[: max(_CELLS_IN_TESTS // len(self.cells), 1)],
        )
        note = (
            "Change the shaded cells. The sheet About has the formula, its domain and a self-test."
        )
        titles = {(1, 1): page.paragraphs[0], (2, 1): note}
        self._copy(book, "Formula", test_points[0].point, titles, True)
        cells, top, links = self._about(page, test_points)
        bold = {place for place in cells if place[0] in (1, top, top - 2)} - {(top - 2, 3)}
        exact = {
            place
            for place in cells
            if place[0] > top and cells[top, place[1]] in ("recalculated", "reference")
        }
        widths = [24 if (top + 1, column) in exact else 14 for column in range(1, 40)]
        _add_sheet(book, "About", cells, bold, widths=widths, exact=exact)
        book.defined_names["self_test"] = DefinedName("self_test", attr_text=f"About!$B${top - 2}")
        for number, (test_point, own) in enumerate(zip(test_points, links, strict=True), 1):
            self._copy(book, f"Test_{number}", test_point.point, own, False)
        workbook = _saved(book)
        if self.tool():
            with tempfile.TemporaryDirectory(prefix="annuitas-") as folder:
                workbook = with_values(workbook, self._recalculated(workbook, "xlsx", Path(folder)))
        return {"": workbook}

    def _recalculated(self, workbook: bytes, form: str, folder: Path) -> bytes:
        """The workbook as LibreOffice recalculates it and saves it in that format."""
        (folder / "book.xlsx").write_bytes(workbook)
        # Its own profile keeps it clear of a LibreOffice that the user has open.
        profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
        convert = ("--headless", "--convert-to", form, "--outdir", "saved", "book.xlsx")
        (saved := folder / "saved" / f"book.{form}").unlink(missing_ok=True)
        self.launch(self.tool(), profile, *convert, folder=folder)
        if not saved.exists():
            raise CheckFailed("LibreOffice did not recalculate the workbook; is Calc installed?")
        return saved.read_bytes()

    def run(self, points: Sequence[Point], folder: Path) -> list[Results]:
        # A large workbook runs a few points at a time, so that its progress can be shown.
        step, found = max(_CELLS_AT_ONCE // len(self.cells), 1), list[Results]()
        for start in range(0, len(points), step):
            self.stage = ("Recalculating the workbook at each test point", start, len(points))
            progress.report(*self.stage)
            found += self._at_points(points[start : start + step], folder)
        self.stage = None
        return found

    def _at_points(self, points: Sequence[Point], folder: Path) -> list[Results]:
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        numbers = range(1, len(points) + 1)
        found: dict[Place, Any] = {}
        for row, (k, name) in itertools.product(numbers, enumerate(self.outputs)):
            # CSV keeps only 20 decimal places, so each value comes as a power of 2 and a factor.
            value, power = self._result(row, name)[1:], address((row, 2 * k + 1))
            found[row, 2 * k + 1] = Formula(f"=IF({value}=0,0,INT(LOG(ABS({value}),2)))")
            found[row, 2 * k + 2] = Formula(f"={value}/2^{power}")
        _add_sheet(book, "Results", found, exact=found)
        for number, point in zip(numbers, points, strict=True):
            self._copy(book, f"Test_{number}", point, {}, False)
        table = self._recalculated(_saved(book), "csv", folder)
        rows = csv.reader(table.decode("latin-1").splitlines())
        return self.parsed(
            [list(zip(row[::2], row[1::2], strict=True)) for row in rows],
            lambda pair: float(pair[1]) * 2 ** float(pair[0]),
        )
