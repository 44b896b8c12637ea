"""Life tables in the Society of Actuaries' XTbML format, and those that pymort ships."""

from __future__ import annotations

import importlib.util
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError, shorten
from .life_table import MAX_AGE, Array, LifeTable
from .toml_file import MAX_BYTES, decode, read_bytes

_NOT_MORTALITY = (
    "termination",
    "claim",
    "scale",
    "factors",
    "recovery",
    "remarriage",
    "persistency",
)


def soa_path(number: str) -> Path:
    """pymort is only located: importing it would load pandas."""
    package = importlib.util.find_spec("pymort")
    if package is None or not package.submodule_search_locations:
        raise InputError("SOA tables need the pymort package")
    folder = Path(package.submodule_search_locations[0]) / "table_xml"
    valid = number.isascii() and number.isdecimal() and len(number) < 9
    if not valid or not (path := folder / f"t{int(number)}.xml").is_file():
        raise InputError(f"there is no SOA table '{shorten(number)}'")
    return path


def _cells(axis: ElementTree.Element) -> dict[int, float]:
    filled = (cell for cell in axis.iter("Y") if (cell.text or "").strip())
    return {int(cell.attrib["t"]): float(cell.text or "") for cell in filled}


def _by_age(cells: dict[int, float], name: str) -> Array:
    if not cells or not 0 <= min(cells) <= max(cells) <= MAX_AGE:
        raise InputError(f"{name} has no rates by age from 0 to {MAX_AGE}")
    missing = set(range(min(cells), max(cells))) - {a for a, q in cells.items() if not np.isnan(q)}
    if missing:
        raise InputError(f"{name} has no rate at age {min(missing)}; each single age needs one")
    return np.array([cells.get(age, np.nan) for age in range(max(cells) + 1)])


def _axes(table: ElementTree.Element) -> list[str]:
    """The first letters of the names of the axes along which its values run."""
    names = [
        (axis.findtext("AxisName") or "").strip().lower()[:2] for axis in table.iter("AxisDef")
    ]
    return names[: 1 + any("t" in axis.attrib for axis in table.findall("Values/Axis"))]


def _select_rates(table: ElementTree.Element, name: str) -> Array:
    rows = {int(axis.get("t", -1)): _cells(axis) for axis in table.findall("Values/Axis")}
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


def _from_attained_age(select: Array) -> Array:
    shifted = np.full(select.shape, np.nan)
    for year in range(min(select.shape)):
        shifted[: len(select) - year, year] = select[year:, year]
    return shifted


def _disorder(select: Array, ultimate: Array) -> int:
    """How often, at one attained age, a life selected longer ago has the lower rate."""
    ages, years = select.shape
    padded = np.concatenate([ultimate, np.full(ages + years, np.nan)])
    later = np.column_stack([select[:-1, 1:], padded[years : ages + years - 1]])
    return int(np.sum(later < select[1:]))


def _runs_by_attained_age(select: Array, ultimate: Array) -> bool:
    """Some tables list select rates by attained age, and do not say so."""
    shifted = _from_attained_age(select)
    if select.shape[1] > 1 and np.isnan(select[-1, 0]) and not np.isnan(select[-1, -1]):
        return True
    return 1 < select.shape[1] <= 5 and _disorder(shifted, ultimate) == 0 < _disorder(
        select, ultimate
    )


def _ultimate_runs_by_issue_age(select: Array, ultimate: Array) -> bool:
    """Then each ultimate rate continues the select row of the same number."""
    if len(select) != len(ultimate) or select.shape[1] < 5:
        return False
    known = (select[:, -1] > 0) & (ultimate > 0)
    return bool(known.any() and np.median(ultimate[known] / select[known, -1]) >= 1)


def _select_table(tables: list[ElementTree.Element], name: str, layout: str | None) -> LifeTable:
    select, ultimate = _select_rates(tables[0], name), _by_age(_cells(tables[1]), name)
    inferred = layout is None and _runs_by_attained_age(select, ultimate)
    note = (
        f"The select rates of {name} are read by attained age, as they fit only that way; "
        'select_rows = "issue age" overrides this.'
    )
    if inferred or layout == "attained age":
        select = _from_attained_age(select)
    notes = [note] * inferred
    if _ultimate_runs_by_issue_age(select, ultimate):
        ultimate = np.concatenate([np.full(select.shape[1], np.nan), ultimate])
        notes.append(
            f"The ultimate rates of {name} are read as listed by issue age, as they fit "
            "only that way."
        )
    return LifeTable(name, ultimate, select, tuple(notes))


def _table(root: ElementTree.Element, name: str, part: int | None, layout: str | None) -> LifeTable:
    content = (root.findtext(".//ContentType") or "").strip()
    if any(word in content.lower() for word in _NOT_MORTALITY):
        raise InputError(f"{name} is not a life table: its content is '{shorten(content)}'")
    if re.search(r"factor|remarriage", root.findtext(".//TableName") or "", re.IGNORECASE):
        raise InputError(f"{name} is not a life table, by its title")
    tables = root.findall("Table")
    if any(float(table.findtext(".//ScalingFactor") or 0) for table in tables):
        raise InputError(f"{name} has a scaling factor, which is not supported")
    if part is not None and not 1 <= part <= len(tables):
        raise InputError(f"{name} has no part {part}")
    tables = tables if part is None else [tables[part - 1]]
    shapes = [_axes(table) for table in tables]
    has_duration = bool(tables) and len(list(tables[0].iter("AxisDef"))) == 2
    if shapes == [["ag", "du"], ["ag"]] or (shapes == [["ag"], ["ag"]] and has_duration):
        return _select_table(tables, name, layout)
    if len(shapes) > 1 and ["ag"] in shapes:
        raise InputError(f"{name} has {len(tables)} parts; choose one with part = 1, and so on")
    if shapes != [["ag"]]:
        raise InputError(f"{name} does not run by age alone, or by age and duration")
    values = _by_age(_cells(tables[0]), name)
    if np.nanmax(values) > 100 and not (np.diff(values) > 0).any():
        alive = values[: np.flatnonzero(values > 0)[-1] + 1]
        rates = 1 - np.append(alive[1:], 0) / alive
        return LifeTable(name, rates, assumptions=(f"{name} is read as numbers of survivors.",))
    return LifeTable(name, values)


def read_xtbml(path: Path, label: str, part: int | None, layout: str | None) -> LifeTable:
    text = decode(read_bytes(path, MAX_BYTES))
    if "<!DOCTYPE" in text:
        raise InputError(f"{label} has a DOCTYPE, which XTbML never has")
    try:
        root = ElementTree.fromstring(text.lstrip())
        if root.tag != "XTbML":
            raise InputError(f"{label} is not an XTbML table")
        title = shorten(" ".join((root.findtext(".//TableName") or "").split()), 80)
        return _table(root, f"{label} ({title})" if title else label, part, layout)
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{label} is not a valid XTbML table: {shorten(error)}") from None
