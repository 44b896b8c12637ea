"""The time in years between two dates, by the usual conventions."""

from __future__ import annotations

import calendar
import re
from datetime import date
from typing import Any, Literal, NamedTuple

from ...errors import InputError

DayCount = Literal[
    "actual/365", "actual/365.25", "actual/360", "actual/actual", "30/360", "30E/360"
]


def day_count_named(given: Any) -> Any:
    """The standard name for one such as "ACT/365F"; anything else as it is."""
    text = re.sub(r"\bact\b", "actual", str(given).lower()).replace(" ", "")
    return re.sub(r"(?<=365)f(ixed)?$|(?<=actual)\(?isda\)?$", "", text).replace("30e", "30E")


def years_between(start: date, end: date, day_count: DayCount) -> float:
    """Actual/actual is ISDA's, 30/360 the bond basis, and 30E/360 the Eurobond basis."""
    if day_count == "actual/actual":
        first, last = (
            (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))
            for day in (start, end)
        )
        return end.year - start.year + (last - first)
    if day_count.startswith("actual"):
        return (end - start).days / float(day_count.partition("/")[2])
    ending = min(end.day, 30) if day_count == "30E/360" or start.day >= 30 else end.day
    months = 12 * (end.year - start.year) + end.month - start.month
    return (30 * months + ending - min(start.day, 30)) / 360


class Calendar(NamedTuple):
    """How dates become times in years."""

    valuation_date: date
    day_count: DayCount

    def years(self, day: date) -> float:
        if day < self.valuation_date:
            raise InputError(
                f"cashflows: {day} is before the valuation_date, {self.valuation_date}"
            )
        return years_between(self.valuation_date, day, self.day_count)

    @property
    def note(self) -> str:
        return f"Time is in years from {self.valuation_date}, by the day count {self.day_count}."
