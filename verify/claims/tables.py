"""A printed table as claims, one for each cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError, shorten
from ...files import read_bytes
from ...inputs.tables.toml_file import MAX_BYTES, decode
from .pasted import BLANKS, Grid, grid_of, with_points
from .printed import Printed

Part = dict[str, Any]
TABLE_KEYS = ("rows", "columns", "printed", "file", "decimal", "standard_errors", "cell", "inputs")
_SETTINGS = ("quantity", "model", "study", "start", "noise")
_SYMBOLS = {"mean": "mu", "ar": "phi", "rate": "i", "force": "delta", "age": "x", "term": "n"}


def merged(*layers: Mapping[str, Any]) -> Part:
    merged: Part = {}
    for layer in layers:
        for key, value in layer.items():
            both = isinstance(value, dict) and isinstance(merged.get(key), dict)
            merged[key] = {**merged[key], **value} if both else value
    return merged


def _part(key: str, value: Any) -> Part:
    if key in _SETTINGS:
        return {"id": str(value), key: value}
    return {"id": f"{key.split('.')[-1]}={value}", "change" if "." in key else "at": {key: value}}


def _spelled(label: str) -> str:
    """With Greek letters by name, and no marks of subscripts or of LaTeX."""
    names = (
        unicodedata.name(c).split()[-1] if "GREEK" in unicodedata.name(c, "") else c
        for c in unicodedata.normalize("NFKC", label.replace("²", "^2"))
    )
    return re.sub(r"\\var|[\\$_{}*\s]", "", "".join(names)).lower()


def _is_name(label: str, key: str) -> bool:
    *_, list_name, own = ["", *key.lower().replace("_", "").split(".")]
    name = _SYMBOLS.get(list_name, list_name) + own if own.isdecimal() else own
    return _spelled(label) in (key.lower(), name, _SYMBOLS.get(name), name.removesuffix("1"))


def _value(heading: str) -> Printed | None:
    return Printed.read(heading.rpartition("=")[2])


def _headed(key: str, heading: str) -> Part:
    """The part of a claim that a heading gives: an exact value, perhaps after its name."""
    if key in _SETTINGS:
        return _part(key, heading)
    label = heading.rpartition("=")[0]
    if label and not _is_name(label, key):
        raise InputError(f"the heading '{shorten(heading)}' is not a value of {shorten(key)}")
    if not (read := _value(heading)):
        raise InputError(f"the heading '{shorten(heading)}' is not a number, for {shorten(key)}")
    return _part(key, int(read.value) if read.unit == 1 else float(read.value))


def axis_names(axis: Any) -> list[str]:
    """The inputs whose values the grid itself has, in its headings."""
    listed = [axis] if isinstance(axis, str) else axis if isinstance(axis, list) else []
    return listed if all(isinstance(name, str) for name in listed) else []


def _listed(axis: Any, name: str) -> list[Part]:
    """``{t = [1, 2]}`` is short for a part that sets t to each value."""
    if isinstance(axis, dict) and len(axis) == 1:
        ((key, values),) = axis.items()
        if isinstance(values, list):
            return [_part(key, value) for value in values]
    if not isinstance(axis, list) or not all(isinstance(p, dict) and "id" in p for p in axis):
        raise InputError(f'{name} must be like "t", {{t = [1, 2]}}, or a list of tables with ids')
    return axis


def _joined(keys: list[str], headings: Grid) -> list[Part]:
    """The parts for nested headings. An empty outer heading repeats the one before it."""
    parts, last = [], [""] * len(keys)
    for own in headings:
        last = [*(a or b for a, b in zip(own[:-1], last, strict=False)), own[-1]]
        found = [_headed(key, heading) for key, heading in zip(keys, last, strict=True)]
        parts.append(merged(*found, {"id": "/".join(part["id"] for part in found)}))
    return parts


class _Table:
    """One ``[[table]]`` of a claims file: a grid of printed cells, with its rows and columns."""

    def __init__(self, table: Mapping[str, Any], folder: Path, parted: Grid | None = None) -> None:
        self.table, self.folder, self.parted = table, folder, parted
        if "id" not in table:
            raise InputError("id is missing")
        if ("file" in table) == ("printed" in table) and not parted:
            raise InputError("give its cells in printed or in a file, and not both")
        self.left, self.top = axis_names(table.get("rows")), axis_names(table.get("columns"))
        self.rows, self.columns = (
            [] if named else _listed(table.get(name, [{"id": ""}]), name)
            for name, named in (("rows", self.left), ("columns", self.top))
        )

    def text(self, key: str) -> str:
        if key != "printed" or "file" not in self.table:
            if not isinstance(self.table.get(key), str):
                raise InputError(f"{key} must be text, with a line for each row")
            return str(self.table[key])
        content = read_bytes(self.folder / str(self.table["file"]), MAX_BYTES)
        if content.startswith((b"PK", b"\xd0\xcf", b"PAR1")):
            raise InputError("only text keeps the digits as printed; save the table as CSV")
        return decode(content)

    def lines(self, key: str) -> Grid:
        if key == "printed" and self.parted:
            return with_points(self.parted, self.table.get("decimal"))
        text = self.text(key)
        # Formulas have commas and bars of their own, so spaces come first where they fit.
        lines = [line.split() for line in text.splitlines() if line.strip()]
        fits = [len(line) for line in lines] == [len(self.columns)] * len(self.rows)
        if fits and lines and "file" not in self.table and "decimal" not in self.table:
            return lines
        return with_points(grid_of(text), self.table.get("decimal"))

    def check_titles(self, titles: list[str]) -> None:
        """The titles over the row headings must not contradict the claims file."""
        names = [*self.left, *self.top]
        words = [w for title in titles for w in re.split(r"\\backslash|(?<=\w)\\|/", title) if w]
        named = [key for word in words for key in names if _is_name(word, key)]
        order = [key for key in named if key in self.left]
        swapped = order != [key for key in self.left if key in order] or (
            len(named) > 1 and named[0] in self.top and named[-1] in self.left
        )
        squared = any(
            _is_name(re.sub(r"\^\{?2|²", "", w), k) != _is_name(w, k) for w in words for k in names
        )
        if swapped or squared or any(map(_value, titles)):
            raise InputError(
                f"'{shorten(' '.join(titles))}' stands over the rows' headings, which does not fit "
                f"{', '.join(names)}; write - for a blank cell"
            )

    def is_title(self, line: list[str]) -> bool:
        """Whether a line is a title, over columns that the claims file describes."""
        if self.left[0] in _SETTINGS or _value(line[0]):
            return False
        return not line[0] or _is_name(line[0], self.left[0]) or not any(map(_value, line))

    def grid(self, key: str) -> Grid:
        """The cells alone. The printed grid's headings give the rows and columns."""
        lines, left, top = self.lines(key), len(self.left), len(self.top)
        if key != "printed" and list(map(len, lines)) == [len(self.columns)] * len(self.rows):
            return lines
        if left and not top and lines and self.is_title(lines[0]):
            self.check_titles(lines.pop(0)[:left])
        heads, body = lines[:top], lines[top:]
        width = max(map(len, body), default=0) - left
        if width < 1:
            raise InputError(f"{key} has no rows of cells")
        for line in heads:
            if len(line) < width or (len(line) > width + left and self.top[-1] in _SETTINGS):
                raise InputError(f"{key} has {len(line)} headings over {width + left} columns")
            self.check_titles(line[:-width])
        if top:
            above = zip(*(line[-width:] for line in heads), strict=True)
            self.columns = self.same(self.columns, _joined(self.top, [*map(list, above)]), key)
        for number, line in enumerate(body, top + 1):
            if len(line) - left != len(self.columns):
                cells = f"{len(line) - left} cells for {len(self.columns)} columns"
                raise InputError(f"{key}: line {number} has {cells}; write - for a blank")
        if left:
            self.rows = self.same(self.rows, _joined(self.left, [x[:left] for x in body]), key)
        if len(body) != len(self.rows):
            raise InputError(f"{key} has {len(body)} lines for {len(self.rows)} rows")
        return [line[left:] for line in body]

    @staticmethod
    def same(known: list[Part], read: list[Part], key: str) -> list[Part]:
        if known and known != read:
            raise InputError(f"{key} has other headings than the printed cells")
        return read

    def inputs(self, tables: Sequence[Mapping[str, Any]]) -> dict[str, Grid]:
        """Symbols whose values are the cells of other tables, as ``a = "ID.printed"``."""
        sources = {
            f"{t.get('id')}.{k}": (t, k) for t in tables for k in ("printed", "standard_errors")
        }
        wanted, found = self.table.get("inputs", {}), {}
        if not isinstance(wanted, dict) or not all(str(s) in sources for s in wanted.values()):
            raise InputError('each of inputs must be like a = "ID.printed", for a table here')
        for symbol, source in wanted.items():
            try:
                other = _Table(sources[source][0], self.folder)
                other.grid("printed")
                found[symbol] = other.grid(sources[source][1])
            except InputError as error:
                raise InputError(unquotable(sources[source][0], self.folder) or error) from None
            if unquotable(sources[source][0], self.folder) and not all(
                Printed.read(cell.strip("()")) or cell.lower() in BLANKS
                for row in found[symbol]
                for cell in row
            ):
                raise InputError(f"{shorten(source)} is not a table of numbers")
            if (len(other.rows), len(other.columns)) != (len(self.rows), len(self.columns)):
                raise InputError(f"{shorten(source)} has another shape")
        return found

    def cells(self, tables: Sequence[Mapping[str, Any]]) -> Iterator[tuple[Part, int, int]]:
        """The keys of a claim for each cell that is not blank, with its row and its column,
        which count back from the last as -1."""
        table, printed = self.table, self.grid("printed")
        shared = {key: value for key, value in table.items() if key not in TABLE_KEYS}
        errors = self.grid("standard_errors") if "standard_errors" in table else None
        inputs, special = self.inputs(tables), table.get("cell", {})
        if not isinstance(special, dict) or not all(isinstance(p, dict) for p in special.values()):
            raise InputError("cell must hold a table for each cell that it names")
        unused = set(special)
        for r, row in enumerate(self.rows):
            for c, column in enumerate(self.columns):
                name = "/".join(str(part["id"]) for part in (row, column) if part["id"] != "")
                text = printed[r][c]
                if text.lower() in BLANKS:
                    continue
                if Printed.read(text.strip("()*\u2020 ")) and not Printed.read(text):
                    raise InputError(f"the cell '{shorten(text)}' is not a plain number")
                cell: Part = {"id": f"{table['id']}/{name}".rstrip("/"), "printed": text}
                if errors and errors[r][c].lower() not in BLANKS:
                    cell["standard_error"] = errors[r][c].strip("()")
                cell["at"] = {symbol: grid[r][c].strip("()") for symbol, grid in inputs.items()}
                unused.discard(name)
                keys = merged(shared, row, column, cell, special.get(name, {}))
                yield keys, r - len(self.rows), c - len(self.columns)
        if unused:
            raise InputError(f"there is no cell '{shorten(min(unused))}'")


def unquotable(table: Mapping[str, Any], folder: Path) -> str | None:
    """What to say in place of any error about a file that is not mostly numbers. It may be no
    table at all, and an error would then repeat someone's private text."""
    if "file" not in table:
        return None
    try:
        text = _Table(table, folder).text("printed")
    except InputError:
        return None
    words = re.findall(
        r"[^\s,;|&\"]*[^\W_][^\s,;|&\"]*", re.sub(r"\\[a-z]+(\{[a-z|]*\})*", " ", text)
    )
    if 2 * sum(Printed.read(word) is not None for word in words) >= len(words):
        return None
    return (
        f"table '{shorten(table['id'])}': {shorten(table['file'])} is not a table of numbers, "
        "or of formulas that can be read; paste its cells into printed to be told where"
    )


def cells_in(table: Mapping[str, Any], grid: Grid) -> list[tuple[Part, int, int]]:
    """The claims of a grid that is parted already, as ``_Table.cells`` gives them."""
    if cells := list(_Table(table, Path(), grid).cells(())):
        return cells
    raise InputError("every cell is blank")


def cells_of(
    table: Mapping[str, Any], number: int, tables: Sequence[Mapping[str, Any]], folder: Path
) -> list[Part]:
    try:
        if cells := [keys for keys, _, _ in _Table(table, folder).cells(tables)]:
            return cells
        raise InputError("every cell is blank")
    except InputError as error:
        said = f"table '{shorten(table.get('id', number))}': {error}"
        raise InputError(unquotable(table, folder) or said) from None
