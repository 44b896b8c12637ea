"""A history as observations of a short rate, at its own frequency."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np

from ...errors import InputError
from ..tables import dates
from ..tables.spelling import words
from .life_table import Array
from .rates import History, Quote, forces_of, quote_note, usual_quote, yearly_forces

Sampling = Literal["point", "average"]
_SAID: dict[Sampling, str] = {
    "average": r"\b(averages?|avg|means?|durchschnitt\w*|moyenne)\b",
    "point": r"\b(end of (the )?(period|month|quarter|year)|(period|month|quarter|year) end|eop"
    r"|closing|close)\b",
}
# A longer pause in daily data is a gap, and not a weekend or a holiday.
_LONGEST_PAUSE = 5


@dataclass(frozen=True)
class Observations:
    """Forces of interest by label. ``gaps`` counts the periods, of ``step`` years, between them.

    ``sampling`` is how they were taken, if that is known, with its ``reason``; ``likely`` is what
    their dates suggest.
    """

    labels: list[str]
    forces: Array
    gaps: Array
    step: float
    sampling: Sampling | None
    reason: str
    likely: Sampling | None
    notes: list[str]


def _periods(days: list[dates.Date], months: int) -> tuple[Array, float]:
    """The periods from each date to the next, and a period's length. Trading days count alike."""
    if months:
        return np.diff([dates.month_number(day) for day in days]) / months, months / 12
    apart = np.diff([day.toordinal() for day in days])
    is_usual = apart <= max(_LONGEST_PAUSE, 1.5 * np.median(apart))
    length = float(apart[is_usual].mean())
    return np.where(is_usual, 1.0, np.round(apart / length)), length / 365.25


def observations(
    history: History, quote: Quote | None, first: int | None, last: int | None
) -> Observations:
    """The history's forces in those years. A list of changes gives its yearly averages."""
    if history.holds:
        by_year, notes = yearly_forces(history, quote, first, last)
        forces, gaps = np.array(list(by_year.values())), np.ones(max(len(by_year) - 1, 0))
        reason = "they are made so from its changes"
        return Observations(
            list(map(str, by_year)), forces, gaps, 1, "average", reason, None, notes
        )
    quote = quote or usual_quote(history)
    forces, years = forces_of(history, quote), np.array([day.year for day in history.days])
    rows = np.flatnonzero(
        np.isfinite(forces) & (years >= (first or 0)) & (years <= (last or 9_999))
    )
    days, labels = [history.days[k] for k in rows], history.labels
    gaps, step = _periods(days, history.months) if len(days) > 1 else (np.ones(0), 1.0)
    if np.any(gaps < 1) or np.any(gaps % 1):
        raise InputError(f"{history.name}: its dates are not a whole number of periods apart")
    text = words(f"{history.name} {history.said}")
    said = [name for name, pattern in _SAID.items() if re.search(pattern, text)]
    sampling, reason = (said[0], "its heading or name says so") if len(said) == 1 else (None, "")
    if "return" in quote:
        forces, sampling, reason = forces / step, "average", "a return is earned over its period"
    elif not history.months and not sampling:
        sampling, reason = "point", "they are daily or weekly"
    at_ends = all((day + timedelta(4)).month != day.month for day in days)
    likely: Sampling | None = "point" if at_ends else "average" if history.months == 12 else None
    notes = [quote_note(quote)]
    return Observations(
        [labels[k] for k in rows], forces[rows], gaps, step, sampling, reason, likely, notes
    )
