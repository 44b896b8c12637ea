"""A run-off triangle: from a file, wide or long, from rows, or from pandas or chainladder."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, shorten
from ..tables import dates
from ..tables.reader import Choices, Reader, listed
from ..tables.source import Source
from ..tables.spelling import words
from .life_table import Array
from .triangle_cells import Cells, ordinal, triangle_cells

MAX_SIDE = 600
_GRAINS = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}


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
    """Whether an object has amounts alone, and no row of headings."""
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


def _has_outline(values: Array, steps: int, fewest: int) -> bool:
    """Whether each row is ``steps`` shorter than the one above, over at least ``fewest`` rows."""
    for known in (np.isfinite(values), np.nan_to_num(values) != 0):
        lengths = np.max(known * np.arange(1, known.shape[1] + 1), axis=1)
        outline = lengths[-1] + steps * np.arange(len(lengths))[::-1]
        whole = np.sum(outline <= lengths.max())
        if (
            lengths[-1]
            and whole >= fewest
            and np.all(lengths == np.minimum(outline, lengths.max()))
        ):
            return True
    return False


def _steps_per_origin(values: Array, lags: list[int], months: int, reader: Reader) -> int:
    """The developments in a period of origin, by their labels in months or by the outline."""
    if months and lags in ([3, 6], [6, 12], [12, 24]):
        steps, rest = divmod(months, lags[0])
        if rest or (steps > 1 and not _has_outline(values, steps, 2)):
            reader.fail(
                f"it develops by {lags[0]} months, and its origins are {months} months apart, "
                "which its outline does not bear out; give both one grain"
            )
        return steps
    possible = (steps for steps in (1, 2, 3, 4, 6, 12) if reader.months % steps == 0)
    # Two rows show little, unless they differ by much.
    fitting = (k for k in possible if _has_outline(values, k, min(3, len(values) + (k < 4))))
    return next(fitting, 1) if len(values) > 1 else 1


def _in_periods_of_origin(triangle: Triangle, steps: int, reader: Reader) -> Triangle:
    """The triangle thinned to one development in ``steps``, keeping the latest diagonal."""
    values = triangle.values
    latest = int(np.isfinite(values[-1]).sum())
    last = values.shape[1] - 1
    kept = [min(k, last) for k in range((latest - 1) % steps, last + steps, steps)]
    # The last development may fall between two; it stands for the later, in rows that are as old.
    ages = np.arange(len(kept)) * steps + kept[0]
    reached = ages < (latest + steps * np.arange(len(values))[::-1])[:, None]
    origin, development = (
        _GRAINS.get(months, f"{months}-month") for months in (reader.months, reader.months // steps)
    )
    reader.note(
        f"it has {origin} origins with {development} development, and is read in {origin} steps "
        "that end at the latest diagonal"
    )
    names = [triangle.developments[k] for k in kept]
    return replace(triangle, values=np.where(reached, values[:, kept], np.nan), developments=names)


def _arranged(cells: Cells, reader: Reader) -> tuple[Array, list[str], list[str], int]:
    """The amounts by origin and lag, their labels, and the developments in a period of origin."""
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
    if not dated:
        steps = _steps_per_origin(values, list(developments.values())[:2], months, reader)
        return values, list(origins), list(developments), steps
    start = min(developments.values()) - min(origins.values())
    if not months or months % dated or not dated - months <= start < months:
        reader.fail(
            "its calendar periods must start with the first origin, and be as long as a period of "
            "origin or a whole part of one"
        )
    steps = months // dated
    # An origin may be named by its last day. The first column is then still in its first period.
    before = start % months // dated if steps > 1 and start >= 0 else 0
    values = np.pad(values, ((0, 0), (before, 0)), constant_values=np.nan)
    shifted = np.full(values.shape, np.nan)
    for k, row in enumerate(values):
        if np.any(np.nan_to_num(row[: k * steps])):
            reader.fail("it has an amount before its year of origin")
        shifted[k, : len(row[k * steps :])] = row[k * steps :]
    reader.note("development is read as a calendar period")
    return shifted, list(origins), [str(lag) for lag in range(1, values.shape[1] + 1)], steps


def _is_cumulative(values: Array, name: str, heading: str) -> bool:
    """Whether the amounts are cumulative.

    By how often the amounts fall, and by the heading. If they disagree, neither decides.
    """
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
    cells, heading, left_out = triangle_cells(source)
    try:
        return _from_cells(source.reader, cells, heading, cumulative)
    except InputError as error:
        if not (left_out and "a hole" in str(error)):
            raise
        raise InputError(f"{error}; not read as a development: {listed(left_out)}") from None


def _from_cells(reader: Reader, cells: Cells, heading: str, cumulative: bool | None) -> Triangle:
    """A cumulative triangle from its cells, checked for holes, in periods of origin."""
    name = reader.name
    values, origins, developments, steps = _arranged(cells, reader)
    period = np.add.outer(steps * np.arange(len(values)), range(values.shape[1]))
    youngest = steps * (len(origins) - 1) + 1
    for future in (
        period >= first for first in range(youngest, max(youngest + steps, values.shape[1] + 1))
    ):
        if future.any() and np.all(values[future] == 0):
            values[future] = np.nan
            reader.note("the zeros below the diagonal are read as blanks")
    triangle = Triangle(name, values, origins, developments, (), reader.months)
    _check_for_holes(triangle, steps)
    if cumulative is None:
        cumulative = _is_cumulative(values, name, words(heading))
        kind = "cumulative" if cumulative else "incremental"
        reader.note(f"it is read as {kind}; the key cumulative overrides this")
    if np.isfinite(values).all() and values.size > 1:
        reader.note("it is a full square, so its own lower half is taken as the future payments")
    if not cumulative:
        triangle = replace(triangle, values=np.cumsum(values, axis=1))
    for row, column in np.argwhere((values[:, 1:] == 0) & (values[:, :-1] != 0) & cumulative)[:1]:
        place = shorten(triangle.cell(row, column + 1), 100)
        reader.note(f"warning: the amount falls to 0 at {place}, and is taken as true")
    if steps > 1:
        triangle = _in_periods_of_origin(triangle, steps, reader)
    return replace(triangle, notes=reader.finish())


def _check_for_holes(triangle: Triangle, steps: int) -> None:
    """Every cell up to the latest diagonal must be there. A completed square has them all."""
    known = np.isfinite(triangle.values)
    period = np.add.outer(steps * np.arange(len(known)), range(known.shape[1]))
    latest = max(period[known].max(initial=0), steps * (len(known) - 1))
    beyond = known & (period >= steps * len(known))
    # A few cells beyond the diagonal are likelier strays than a sign that all the others are holes.
    if 0 < beyond.sum() < (~known & (period <= latest)).sum():
        raise InputError(
            f"{triangle.name}: {triangle.cell(*np.argwhere(beyond)[0])} lies beyond the "
            "latest diagonal"
        )
    for row, column in np.argwhere(~known & (period <= latest))[:1]:
        raise InputError(f"{triangle.name}: a hole at {triangle.cell(row, column)}")
