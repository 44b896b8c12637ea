"""The fields of a policy that are words or dates: frequencies, a second life, the issue date."""

from __future__ import annotations

import re
from datetime import date
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import shorten
from ..readers.columns import Columns
from ..readers.policy_flags import MEANS
from ..tables import dates
from ..tables.reader import Reader
from ..tables.spelling import is_blank, is_missing, label, number, words

BLANK, CONTINUOUS, SINGLE_PREMIUM = -1, 0, -2
MAX_FREQUENCY = 1_000
_FREQUENCIES = {
    r"a|y|ann|annual(ly)?|yearly": 1,
    r"h|hy|sa|(half|semi) ?(year|annual)(ly)?": 2,
    r"q|quarterly": 4,
    r"m|monthly": 12,
    r"fortnightly": 26,
    r"w|weekly": 52,
    r"daily": 365,
    r"continuous(ly)?": CONTINUOUS,
}


class Status(IntEnum):
    """On which lives a policy depends."""

    SINGLE = 0
    JOINT = 1
    LAST_SURVIVOR = 2
    REVERSIONARY = 3


_STATUSES = {
    **dict.fromkeys(("single", "single life"), Status.SINGLE),
    **dict.fromkeys(("joint", "joint life", "first death", "first to die"), Status.JOINT),
    **dict.fromkeys(
        ("last survivor", "joint and survivor", "second death", "second to die"),
        Status.LAST_SURVIVOR,
    ),
    "reversionary": Status.REVERSIONARY,
}


def frequency(word: str) -> int | str:
    """The payments a year that a word or a number stands for, or its fault."""
    if is_missing(word) or re.fullmatch(f"none|{MEANS}", words(word)):
        return BLANK
    if words(word) in ("single", "single premium"):
        return SINGLE_PREMIUM
    for pattern, times in _FREQUENCIES.items():
        if re.fullmatch(pattern, words(word)):
            return times
    value = number(word, ".")
    if value is not None and value % 1 == 0 and 1 <= value <= MAX_FREQUENCY:
        return int(value)
    return (
        f'must be a whole number from 1 to {MAX_FREQUENCY:,}, a word such as "monthly", or '
        f"\"continuous\", not '{shorten(word, 30)}'"
    )


def status(word: str) -> int | str:
    if not word:
        return BLANK
    if (name := words(word)) in _STATUSES:
        return int(_STATUSES[name])
    return f'must be "joint", "last survivor" or "reversionary", not \'{shorten(word, 30)}\''


def whole_months(years: NDArray[Any]) -> NDArray[np.float64] | None:
    """The years, with 2.1667 as 26 months exactly; None if none is so rounded.

    Most months have no finite decimal, and a moment too late a payment would count as made.
    """
    if years.dtype.kind != "f":
        return None
    months = np.round(12 * years)
    gap, is_short = abs(years - months / 12), abs(years - np.round(years, 9)) < 1e-13
    rounded = (gap < 5e-5) & is_short & (months % 3 != 0)
    return np.where(rounded, months / 12, years) if rounded.any() else None


def _months_on(days: NDArray[Any], months: Any) -> NDArray[Any]:
    """The same day so many months later, or the last day of a month that is too short."""
    first = days.astype("M8[M]")
    later = first + months
    return np.asarray(np.minimum(later + (days - first), later + 1 - np.timedelta64(1, "D")))


def years_since(days: list[date], now: date) -> NDArray[np.float64]:
    """In completed months, and the share that has run of the next, so that anniversaries are
    whole."""
    issued, today = np.array(days, "M8[D]"), np.datetime64(now, "D")
    months = (today.astype("M8[M]") - issued.astype("M8[M]")).astype(int)
    months -= _months_on(issued, months) > today
    last, coming = _months_on(issued, months), _months_on(issued, months + 1)
    return np.asarray((months + (today - last) / (coming - last)) / 12)


def durations(columns: Columns, now: date, reader: Reader | None) -> NDArray[np.float64]:
    """The years from each ``issue_date`` to the valuation date; NaN for a blank.

    A file's ``reader`` settles the order of day and month. Without one, the year comes first.
    """
    codes, labels = columns.coded("issue_date")
    given = [k for k, cell in enumerate(labels) if not (is_blank(cell) or is_missing(cell))]
    cells = [labels[k] for k in given]

    def refuse(bad: list[bool], problem: str) -> None:
        wrong = np.zeros(len(labels), bool)
        wrong[given] = bad
        columns.refuse(
            wrong[codes],
            "issue_date",
            lambda row: problem.format(
                shorten(label(labels[np.broadcast_to(codes, columns.size)[row]]), 30)
            ),
        )

    texts = [label(cell) for cell in cells]
    year_first = [bool(re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text)) for text in texts]
    if reader and not all(year_first):
        # A year or a month alone would be taken for its first day.
        vague = [bool(re.fullmatch(r"(19|20)[0-9]{2}(\.0|\W?[01]?[0-9])?", t)) for t in texts]
        refuse(vague, "must have a day, a month and a year, not '{}'")
        refuse([not (dates.is_date(c) or dates.date(c, False, True)) for c in cells], _NO_DATE)
        days: list[Any] = reader.days(cells, serial=True)
    else:
        days = [_iso(text) for text in texts]
        refuse([day is None for day in days], _NO_DATE)
    refuse([day > now for day in days], f"{{}} is after the valuation_date, {now}")
    years = np.full(len(labels), np.nan)
    years[given] = years_since(days, now)
    return np.asarray(years[codes])


_NO_DATE = "must be a date, such as 2015-03-01, not '{}'"


def _iso(text: str) -> date | None:
    try:
        return date.fromisoformat(text[:10]) if text[4:5] == "-" else None
    except ValueError:
        return None
