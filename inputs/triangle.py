"""A run-off triangle: from a CSV file, wide or long, from rows, or from pandas or chainladder."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, shorten
from .columns import is_blank
from .life_table import Array
from .policy_file import has_decimal_commas, normalised
from .toml_file import MAX_BYTES, decode, read_bytes

MAX_SIDE = 600
_LONG = {
    "origin": "origin|accident|^ay$|^year$|^uw",
    "development": "^dev|lag|^age$|valuation",
    "value": "",
}
_Cells = dict[tuple[Any, Any], float]


@dataclass(frozen=True, eq=False)
class Triangle:
    """Cumulative amounts by origin and development, NaN where they are still to come."""

    name: str
    values: Array
    origins: Sequence[str]
    developments: Sequence[str]
    notes: tuple[str, ...]

    def cell(self, row: int, column: int) -> str:
        return f"origin {self.origins[row]}, development {self.developments[column]}"


def _amount(item: Any, where: str, comma: bool = False) -> float:
    if is_blank(item) or (isinstance(item, str) and item.strip().lower() in ("na", "nan", "-")):
        return math.nan
    text = (
        item.strip().replace(",", ".")
        if isinstance(item, str) and comma and "." not in item
        else item
    )
    try:
        value = math.nan if isinstance(item, bool) or (comma and "." in str(item)) else float(text)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) <= 1e20:
        raise InputError(f"{where}: '{shorten(item, 30)}' is not an amount")
    return value


def _wide(
    heading: Sequence[Any], rows: Sequence[Sequence[Any]], name: str, comma: bool = False
) -> _Cells:
    cells: _Cells = {}
    for label, *row in rows:
        if any(not is_blank(item) for item in row[len(heading) :]):
            raise InputError(
                f"{name}: origin {shorten(label)} has more cells than there are columns"
            )
        for development, item in zip(heading, [*row, *[None] * len(heading)], strict=False):
            key = (shorten(label).strip(), shorten(development).strip())
            if key in cells:
                raise InputError(f"{name}: origin {key[0]}, development {key[1]} appears twice")
            cells[key] = _amount(item, f"{name}, origin {key[0]}, development {key[1]}", comma)
    return cells


def _long(
    heading: Sequence[Any], rows: Sequence[Sequence[Any]], name: str, comma: bool
) -> _Cells | None:
    names = [normalised(word) for word in heading]
    if len(names) != 3 or any(re.search("[0-9]", word) for word in names):
        return None
    order: list[int] = []
    for pattern in _LONG.values():
        order += [k for k, word in enumerate(names) if k not in order and re.search(pattern, word)][
            :1
        ]
    if len(order) < 3:
        raise InputError(f"{name}: name the three columns origin, development and value")
    cells: _Cells = {}
    for row in rows:
        if len(row) != 3:
            raise InputError(
                f"{name}: the line '{shorten(','.join(map(str, row)))}' does not have 3 cells"
            )
        origin, development, item = (row[k] for k in order)
        ((key, value),) = _wide([development], [[origin, item]], name, comma).items()
        if key in cells:
            raise InputError(f"{name}: origin {key[0]}, development {key[1]} appears twice")
        cells[key] = value
    return cells


def _from_file(path: Path) -> _Cells:
    name, content = shorten(path.name), read_bytes(path, MAX_BYTES)
    text = decode(content)
    if "\0" in text:
        raise InputError(f"{name} is not text; save it as CSV")
    separator = max(",;\t", key=text.count)
    comma = has_decimal_commas(text.encode(), separator, name)
    try:
        lines = [
            row
            for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator)
            if any(cell.strip() for cell in row)
        ]
    except csv.Error as error:
        raise InputError(f"{name}: {shorten(error)}") from None
    if len(lines) < 2:
        raise InputError(f"{name} needs a line of headings and at least one of amounts")
    heading = list(reversed(list(itertools.dropwhile(is_blank, reversed(lines[0])))))
    return _long(heading, lines[1:], name, comma) or _wide(heading[1:], lines[1:], name, comma)


def _from_object(source: Any) -> tuple[_Cells, bool | None]:
    cumulative = None
    if hasattr(source, "is_cumulative"):
        if tuple(source.shape[:2]) != (1, 1) or source.origin_grain != source.development_grain:
            raise InputError(
                "triangle: choose one index and column, with one grain for origin and development"
            )
        cumulative, source = (
            source.is_cumulative,
            source.val_to_dev().to_frame(origin_as_datetime=False),
        )
    if hasattr(source, "columns"):
        rows = source.to_numpy(dtype=object).tolist()
        labelled = [[label, *row] for label, row in zip(source.index, rows, strict=True)]
        long = _long(list(source.columns), rows, "triangle", False)
        return long or _wide(list(source.columns), labelled, "triangle"), cumulative
    rows = source.tolist() if isinstance(source, np.ndarray) else source
    if (
        not isinstance(rows, list | tuple)
        or not rows
        or not all(isinstance(r, list | tuple) for r in rows)
    ):
        raise InputError("triangle must be a file name, or a list of rows")
    heading = range(1, max(map(len, rows)) + 1)
    return _wide(heading, [[k, *row] for k, row in enumerate(rows, 1)], "triangle"), None


def _in_order(labels: list[str], what: str, name: str) -> list[str]:
    """Numbers must be evenly spaced, or a whole row or column is missing."""
    digits = [re.fullmatch(r"\D*?([0-9]{1,9})(?:\.0)?\D*", label) for label in labels]
    numbers = {label: int(found[1]) for label, found in zip(labels, digits, strict=True) if found}
    if len(numbers) < len(labels):
        if numbers:
            odd = next(label for label in labels if label not in numbers)
            raise InputError(
                f"{name}: '{odd}' is not an {what} like the others; remove totals and notes"
            )
        return sorted(labels) if all(re.match(r"[0-9]{4}\D", label) for label in labels) else labels
    ordered = sorted(labels, key=numbers.__getitem__)
    steps = [numbers[b] - numbers[a] for a, b in itertools.pairwise(ordered)]
    for label, step in zip(ordered, steps, strict=False):
        if step != min(steps) or not step:
            raise InputError(f"{name}: a hole, as the {what} after {label} is missing")
    return ordered


def _is_cumulative(values: Array, name: str) -> bool:
    steps = np.diff(values)
    falling = int(np.sum(steps < 0)) / max(int(np.sum(np.abs(steps) > 0)), 1)
    if 0.15 < falling < 0.5 or np.isfinite(steps).sum() < 3:
        raise InputError(
            f"{name} may be cumulative or incremental; say which with cumulative = true or false"
        )
    return bool(falling <= 0.15)


def read_triangle(source: Any, folder: Path, cumulative: bool | None) -> Triangle:
    if isinstance(source, str | Path):
        name, cells, stated = shorten(Path(source).name), _from_file(folder / source), None
    else:
        name, (cells, stated) = "triangle", _from_object(source)
    origins = _in_order(list(dict.fromkeys(key[0] for key in cells)), "origin", name)
    developments = _in_order(
        list(dict.fromkeys(key[1] for key in cells)), "age of development", name
    )
    if not cells or max(len(origins), len(developments)) > MAX_SIDE:
        raise InputError(f"{name} must have from 1 to {MAX_SIDE} origins and ages of development")
    values = np.array([[cells.get((o, d), np.nan) for d in developments] for o in origins])
    notes = []
    if developments[0] == origins[0] and re.match("[12][0-9]{3}", origins[0]):
        if np.any(np.nan_to_num(np.tril(values, -1))):
            raise InputError(f"{name} has an amount before its year of origin")
        values = np.array(
            [np.append(row[k:], [np.nan] * k)[: len(row)] for k, row in enumerate(values)]
        )
        developments = [str(lag) for lag in range(1, values.shape[1] + 1)]
        notes.append(f"Development in {name} is read as a calendar year.")
    future = np.add.outer(range(len(origins)), range(len(developments))) >= len(origins)
    if future.any() and np.all(values[future] == 0):
        values[future] = np.nan
        notes.append(f"The zeros below the diagonal of {name} are read as blanks.")
    cumulative = stated if cumulative is None else cumulative
    if cumulative is None:
        cumulative = _is_cumulative(values, name)
        notes.append(
            f"{name} is read as {'cumulative' if cumulative else 'incremental'}; the key "
            "cumulative overrides this."
        )
    found = Triangle(name, values, origins, developments, tuple(notes))
    _check_for_holes(found)
    return (
        found
        if cumulative
        else Triangle(name, np.cumsum(values, axis=1), origins, developments, tuple(notes))
    )


def _check_for_holes(triangle: Triangle) -> None:
    """Every cell up to the latest diagonal must be there. A completed square has them all."""
    known = np.isfinite(triangle.values)
    period = np.add.outer(*map(range, known.shape))
    latest = max(period[known].max(initial=0), len(known) - 1)
    beyond = known & (period >= len(known))
    # A few cells beyond the diagonal are likelier strays than a sign that all the others are holes.
    if 0 < beyond.sum() < (~known & (period <= latest)).sum():
        raise InputError(
            f"{triangle.name}: {triangle.cell(*np.argwhere(beyond)[0])} lies beyond the "
            "latest diagonal"
        )
    for row, column in np.argwhere(~known & (period <= latest))[:1]:
        raise InputError(f"{triangle.name}: a hole at {triangle.cell(row, column)}")
