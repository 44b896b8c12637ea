"""What a history of rates leaves unsaid: zeros for missing values, and dates of change."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..tables.dates import Date, month_number
from ..tables.reader import Reader
from .life_table import Array

_OF_CHANGES = r"\b(chang\w*|effect\w*|from|since|valid|decision|gultig|ab|seit|effet|vigueur)\b"


def _zero_runs(values: Array) -> list[range]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], values == 0, [False]])))
    return [range(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True)]


def _coded_zeros(values: Array, days: Sequence[Date]) -> Array:
    """1 at each zero that the series jumps to, or on a day of the week that is always 0.

    Returns jump all the time, so among them it takes a run of three. Zeros that fill a calendar
    year inside the series are a rate: nothing could stand in for that year.
    """
    others, coded = values[values != 0], np.zeros(len(values))
    if len(others) < 2:
        return coded
    steps = np.abs(np.diff(others))
    jump = 4 * np.median(steps[steps > 0]) if steps.any() else 0
    is_smooth = np.median(np.abs(others)) > 4 * np.median(steps)
    weekdays = np.array([day.weekday() for day in days])
    shut = [k for k in range(7) if np.sum(weekdays == k) > 3 and not values[weekdays == k].any()]
    weekend = np.isin(weekdays, shut)
    closed = bool(shut) and np.mean(values[~weekend] != 0) > 0.5
    with_rates = {days[k].year for k in np.flatnonzero(values).tolist()}
    for run in _zero_runs(values):
        if run.start and run.stop < len(values) and {days[k].year for k in run} - with_rates:
            continue
        beside = min(abs(values[k]) for k in (run.start - 1, run.stop) if 0 <= k < len(values))
        if (is_smooth or len(run) > 2) and beside > max(jump, 0 if closed else 0.005):
            coded[run.start : run.stop] = 1
    return np.where(closed & weekend, 1, coded)


def _zeros(rows: Sequence[int], days: Sequence[Date]) -> str:
    first, last = days[rows[0]], days[rows[-1]]
    if len(rows) == 1:
        return f"the zero of {first} is"
    if rows[-1] - rows[0] == len(rows) - 1:
        return f"a run of {len(rows):,} zeros from {first} to {last} is"
    return f"{len(rows):,} zeros between {first} and {last} are"


def without_coded_zeros(reader: Reader, values: Array, days: Sequence[Date], guess: bool) -> Array:
    """NaN for the zeros that stand for missing values. Every zero gets a note."""
    known, chosen = np.flatnonzero(np.isfinite(values)), reader.wanted("zeros")
    own, dated = values[known], [days[k] for k in known.tolist()]
    if chosen or not guess:
        missing = (own == 0) & (chosen == "missing")
    else:
        missing = _coded_zeros(own, dated) > 0
    for rows, meaning, other in (
        (missing, "missing", "values"),
        ((own == 0) & ~missing, "true", "missing"),
    ):
        if rows.any():
            said = f"{_zeros(np.flatnonzero(rows).tolist(), dated)} taken as {meaning}"
            override = f'; zeros = "{other}" in a study, or --zeros {other}, overrides this'
            reader.note(said if chosen else f"warning: {said}{override}")
    values = values.copy()
    values[known[missing]] = np.nan
    return values


def are_changes(days: Sequence[Date], heading: str) -> bool:
    """Whether the dates, in order, are those on which a rate changed. They follow no calendar, and
    leave months out; a regular series with a few holes is not taken for them."""
    months = [b - a for a, b in itertools.pairwise(map(month_number, days))]
    gaps = [(b - a).days for a, b in itertools.pairwise(days)]
    if len(set(months)) < 2 or max(months) < 2 or np.median(gaps) < 9:
        return False
    if re.search(_OF_CHANGES, heading):
        return True
    regular = max(Counter(months).values()) / len(months)
    in_month = [day.day for day in days]
    is_scattered = np.ptp(in_month) > 10 and any(7 < day < 24 for day in in_month)
    return bool(regular < 0.75 if is_scattered else len(months) > 6 and regular < 0.5)


def held_averages(days: Sequence[Date], forces: Array, last: int | None) -> dict[int, float]:
    """By year, the mean over its days of the force that held. NaN for a year that is not covered.

    The final rate holds to the end of the year ``last``, if that is given.
    """
    starts, found = [day.toordinal() for day in days], {}
    for year in range(days[0].year, min(max(days[-1].year, last or 0), 2300) + 1):
        own = np.arange(Date(year, 1, 1).toordinal(), Date(year + 1, 1, 1).toordinal())
        is_whole = own[0] >= starts[0] and (own[-1] <= starts[-1] or year <= (last or 0))
        held = forces[np.searchsorted(starts, own, side="right") - 1]
        found[year] = float(held.mean()) if is_whole else np.nan
    return found
