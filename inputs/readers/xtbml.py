"""Life tables in the Society of Actuaries' XTbML format, and those that pymort ships."""

from __future__ import annotations

import html
import importlib.util
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, shorten
from ..tables.reader import Choices, Reader
from ..tables.source import MAX_TABLE_BYTES, Source
from ..tables.spelling import words
from ..tables.toml_file import MAX_BYTES, decode
from .life_table import MAX_AGE, Array, LifeTable
from .select_rates import select_table

_Read = TypeVar("_Read")
NOT_MORTALITY = (
    "termination",
    "claim",
    "scale",
    "factors",
    "recovery",
    "remarriage",
    "persistency",
    "lapse",
)


def _soa_folder() -> Path:
    """The folder of pymort's tables, found without importing it, which would load pandas."""
    package = importlib.util.find_spec("pymort")
    if package is None or not package.submodule_search_locations:
        raise InputError("SOA tables need the pymort package")
    return Path(package.submodule_search_locations[0]) / "table_xml"


def soa_titles(wanted: Sequence[str]) -> dict[str, str]:
    """By "soa:NUMBER", the tables whose title or kind of content has all the words."""
    found = {}
    for path in sorted(_soa_folder().glob("t*.xml"), key=lambda path: int(path.stem[1:])):
        with path.open("rb") as file:
            head = file.read(16_000).decode(errors="replace")
        fields = (re.search(rf"<{tag}[^>]*>([^<]*)", head) for tag in ("TableName", "ContentType"))
        name, content = (" ".join(html.unescape(f[1]).split()) if f else "" for f in fields)
        said = words(f"{name} {content} {path.stem[1:]}")
        if all(f" {word}" in f" {said}" for word in words(" ".join(wanted)).split()):
            found[f"soa:{path.stem[1:]}"] = f"{name} ({content})"
    return found


def soa_path(number: str) -> Path:
    folder = _soa_folder()
    valid = number.isascii() and number.isdecimal() and len(number) < 9
    if not valid or not (path := folder / f"t{int(number)}.xml").is_file():
        raise InputError(f"there is no SOA table '{shorten(number)}'")
    return path


def source_for(
    given: Any, folder: Path, choices: Choices, name: str, limit: int = MAX_TABLE_BYTES
) -> Source:
    """The source of a table that is a file, an object, or "soa:NUMBER"."""
    if not (isinstance(given, str) and given.lower().startswith("soa:")):
        return Source(given, folder, choices, name, limit)
    source = Source(soa_path(given[4:].strip()), folder, choices, name)
    source.reader.name = given
    return source


def cells(axis: ElementTree.Element) -> dict[int, float]:
    filled = (cell for cell in axis.iter("Y") if (cell.text or "").strip())
    return {int(cell.attrib["t"]): float(cell.text or "") for cell in filled}


def _by_age(rates: dict[int, float], name: str) -> Array:
    if not rates or not 0 <= min(rates) <= max(rates) <= MAX_AGE:
        raise InputError(f"{name} has no rates by age from 0 to {MAX_AGE}")
    missing = set(range(min(rates), max(rates))) - {a for a, q in rates.items() if not np.isnan(q)}
    if missing:
        raise InputError(f"{name} has no rate at age {min(missing)}; each single age needs one")
    return np.array([rates.get(age, np.nan) for age in range(max(rates) + 1)])


def axes(table: ElementTree.Element) -> list[str]:
    """The first letters of the names of the axes along which its values run."""
    names = [
        (axis.findtext("AxisName") or "").strip().lower()[:2] for axis in table.iter("AxisDef")
    ]
    return names[: 1 + any("t" in axis.attrib for axis in table.findall("Values/Axis"))]


def _select_rates(table: ElementTree.Element, name: str) -> Array:
    rows = {int(axis.get("t", -1)): cells(axis) for axis in table.findall("Values/Axis")}
    if list(rows) == [-1]:
        return _by_age(rows[-1], name)[:, None]
    years = sorted({year for row in rows.values() for year in row})
    if not (
        years
        and 0 <= min(rows) <= max(rows) <= MAX_AGE
        and years[0] in (0, 1)
        and years[-1] <= MAX_AGE
    ):
        raise InputError(f"{name} has select rates outside ages and years 0 to {MAX_AGE}")
    span = range(years[0], years[-1] + 1)
    return np.array([[rows.get(x, {}).get(k, np.nan) for k in span] for x in range(max(rows) + 1)])


def _table(root: ElementTree.Element, name: str, part: int | None, layout: str | None) -> LifeTable:
    """The life table in an XTbML document, or in the chosen part of it."""
    content = (root.findtext(".//ContentType") or "").strip()
    if any(word in content.lower() for word in NOT_MORTALITY):
        raise InputError(f"{name} is not a life table: its content is '{shorten(content)}'")
    if re.search(r"factor|remarriage", root.findtext(".//TableName") or "", re.IGNORECASE):
        raise InputError(f"{name} is not a life table, by its title")
    tables = root.findall("Table")
    if any(float(table.findtext(".//ScalingFactor") or 0) for table in tables):
        raise InputError(f"{name} has a scaling factor, which is not supported")
    if part is not None and not 1 <= part <= len(tables):
        raise InputError(f"{name} has no part {part}")
    tables = tables if part is None else [tables[part - 1]]
    shapes = [axes(table) for table in tables]
    has_duration = bool(tables) and len(list(tables[0].iter("AxisDef"))) == 2
    if shapes == [["ag", "du"], ["ag"]] or (shapes == [["ag"], ["ag"]] and has_duration):
        select, ultimate = _select_rates(tables[0], name), _by_age(cells(tables[1]), name)
        return select_table(select, ultimate, name, layout)
    if len(shapes) > 1 and ["ag"] in shapes:
        raise InputError(f"{name} has {len(tables)} parts; choose one with part = 1, and so on")
    if shapes != [["ag"]]:
        raise InputError(f"{name} does not run by age alone, or by age and duration")
    values = _by_age(cells(tables[0]), name)
    if np.nanmax(values) > 100 and not (np.diff(values) > 0).any():
        alive = values[: np.flatnonzero(values > 0)[-1] + 1]
        rates = 1 - np.append(alive[1:], 0) / alive
        return LifeTable(name, rates, assumptions=(f"{name} is read as numbers of survivors.",))
    return LifeTable(name, values)


def chosen_part(root: ElementTree.Element, reader: Reader) -> ElementTree.Element:
    """The document's only table, or the one that ``part`` numbers."""
    tables = {str(number): table for number, table in enumerate(root.findall("Table"), 1)}
    if not tables:
        reader.fail("it has no table")
    table = reader.choose("part", tables)
    if float(table.findtext(".//ScalingFactor") or 0):
        reader.fail("it has a scaling factor, which is not supported")
    return table


def read_xtbml(content: bytes, label: str, part: int | None, layout: str | None) -> LifeTable:
    return read_document(content, label, lambda root, name: _table(root, name, part, layout))


def read_document(
    content: bytes, label: str, read: Callable[[ElementTree.Element, str], _Read]
) -> _Read:
    """What ``read`` makes of the document's root and its name."""
    if len(content) > MAX_BYTES:
        raise InputError(f"{label} is larger than {MAX_BYTES // 10**6} MB, the most for XTbML")
    text = decode(content)
    if "<!DOCTYPE" in text:
        raise InputError(f"{label} has a DOCTYPE, which XTbML never has")
    try:
        root = ElementTree.fromstring(text.lstrip())
        if root.tag != "XTbML":
            raise InputError(f"{label} is not an XTbML table")
        title = shorten(" ".join((root.findtext(".//TableName") or "").split()), 80)
        return read(root, f"{label} ({title})" if title else label)
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{label} is not a valid XTbML table: {shorten(error)}") from None
