"""A run-off triangle: from a file, wide or long, from rows, or from pandas or chainladder."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .life_table import Array
from .tables import dates
from .tables.reader import Choices, Reader
from .tables.source import Source
from .tables.spelling import words
from .triangle_cells import Cells, ordinal, triangle_cells

MAX_SIDE = 600


@dataclass(frozen=True, eq=False)
class Triangle:
    """Cumulative amounts by origin and development, NaN where they are still to come."""

    name: str
    values: Array
    origins: Sequence[str]
    developments: Sequence[str]
    notes: tuple[str, ...]
    months: int = 12

    def cell(self, row: int, column: int) -> str:
        return f"origin {self.origins[row]}, development {self.developments[column]}"


def is_bare(given: Any) -> bool:
    """An object with amounts alone, and no row of headings."""
    if isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple):
        return not any(isinstance(cell, str) for cell in given[0])
    return hasattr(given, "is_cumulative") or (
        isinstance(given, np.ndarray) and given.dtype.kind in "iuf"
    )


def with_headings(given: Any) -> tuple[Any, bool | None]:
    """An object as a table, and whether it says that it is cumulative."""
    cumulative = None
    if hasattr(given, "is_cumulative"):
        if tuple(given.shape[:2]) != (1, 1) or given.origin_grain != given.development_grain:
            raise InputError(
                "triangle: choose one index and column, with one grain for origin and development"
            )
        cumulative, given = (
            given.is_cumulative,
            given.val_to_dev().to_frame(origin_as_datetime=False),
        )
    if hasattr(given, "columns") and ordinal(str(given.columns[0])) is not None:
        return given.rename_axis("origin"), cumulative
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(rows, list | tuple):
        return given, cumulative
    if not rows or not all(isinstance(row, list | tuple) for row in rows):
        raise InputError("triangle must be a file name, or a list of rows")
    heading = ["origin", *range(1, max(map(len, rows)) + 1)]
    return [heading, *([k, *row] for k, row in enumerate(rows, 1))], None


def _positions(labels: list[str], what: str, reader: Reader) -> tuple[dict[str, int], int]:
    """Each label's place in order, and the months between them if they are dates."""
    is_dated = all(map(dates.is_date, labels)) and all((ordinal(x) or 9999) > 1800 for x in labels)
    for odd in (x for x in labels if ordinal(x) is None and not is_dated):
        reader.fail(f"'{odd}' is not an {what} like the others")
    found = map(dates.month_number, reader.days(labels)) if is_dated else map(ordinal, labels)
    numbers = dict(sorted(zip(labels, (n or 0 for n in found), strict=True), key=lambda p: p[1]))
    steps = [b - a for a, b in itertools.pairwise(numbers.values())]
    for label, step in zip(numbers, steps, strict=False):
        if step != min(steps) or not step:
            reader.fail(f"a hole, as the {what} after {label} is missing")
    return numbers, min(steps, default=12) * is_dated


def _arranged(cells: Cells, reader: Reader) -> tuple[Array, list[str], list[str]]:
    (origins, months), (developments, dated) = (
        _positions(list(dict.fromkeys(key[k] for key in cells)), what, reader)
        for k, what in enumerate(("origin", "age of development"))
    )
    if not cells or max(len(origins), len(developments)) > MAX_SIDE:
        reader.fail(f"it must have from 1 to {MAX_SIDE} origins and ages of development")
    values = np.array([[cells.get((o, d), np.nan) for d in developments] for o in origins])
    if months not in (0, 12):
        reader.months = months
        reader.note(f"origins are {months} months apart, and so is a period of the interest model")
    lags = list(developments.values())[:2]
    if months and lags in ([3, 6], [6, 12], [12, 24]) and lags[0] != months:
        reader.fail(
            f"it develops by {lags[0]} months, and its origins are {months} months apart; "
            "give both one grain"
        )
    if not dated:
        return values, list(origins), list(developments)
    if dated != months or not 0 <= min(developments.values()) - min(origins.values()) < months:
        reader.fail("its calendar periods must start with the first origin, and be as long")
    if np.any(np.nan_to_num(np.tril(values, -1))):
        reader.fail("it has an amount before its year of origin")
    reader.note("development is read as a calendar period")
    values = np.array(
        [np.append(row[k:], [math.nan] * k)[: len(row)] for k, row in enumerate(values)]
    )
    return values, list(origins), [str(lag) for lag in range(1, values.shape[1] + 1)]


def _is_cumulative(values: Array, name: str, heading: str) -> bool:
    """By how often the amounts fall, and by the heading. If they disagree, neither decides."""
    # Payments may be written as negative amounts.
    steps = np.diff(values) * (-1 if np.nansum(values) < 0 else 1)
    falling = int(np.sum(steps < 0)) / max(int(np.sum(np.abs(steps) > 0)), 1)
    signs = {
        kind for kind, word in ((True, r"\bcum"), (False, r"\bincr")) if re.search(word, heading)
    }
    # Incurred claims fall as reserves are released, but slowly.
    is_level = np.nansum(np.abs(steps)) < 0.2 * np.nansum(np.abs(values[:, 1:]))
    if not (0.15 < falling < (2 if is_level else 0.5) or np.isfinite(steps).sum() < 3):
        signs.add(falling <= 0.15)
    if len(signs) != 1:
        raise InputError(
            f"{name} may be cumulative or incremental; say which with cumulative = true or false "
            "in a study, or --cumulative or --incremental"
        )
    return signs.pop()


def triangle_from(given: Any, folder: Path, choices: Choices, cumulative: bool | None) -> Triangle:
    given, stated = with_headings(given)
    source = Source(given, folder, choices, "triangle")
    return read_triangle(source, stated if cumulative is None else cumulative)


def read_triangle(source: Source, cumulative: bool | None) -> Triangle:
    reader, name = source.reader, source.reader.name
    cells, heading = triangle_cells(source)
    values, origins, developments = _arranged(cells, reader)
    period = np.add.outer(*map(range, values.shape))
    for future in (period >= first for first in range(len(origins), max(values.shape) + 1)):
        if future.any() and np.all(values[future] == 0):
            values[future] = np.nan
            reader.note("the zeros below the diagonal are read as blanks")
    if cumulative is None:
        cumulative = _is_cumulative(values, name, words(heading))
        kind = "cumulative" if cumulative else "incremental"
        reader.note(f"it is read as {kind}; the key cumulative overrides this")
    if np.isfinite(values).all() and values.size > 1:
        reader.note("it is a full square, so its own lower half is taken as the future payments")
    _check_for_holes(Triangle(name, values, origins, developments, ()))
    values = values if cumulative else np.cumsum(values, axis=1)
    return Triangle(name, values, origins, developments, reader.finish(), reader.months)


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
