"""The steps through which policies with the same dates of payment are followed."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...inputs.study.policy_fields import CONTINUOUS
from ..core.arrays import Array
from .terms import INSTANT, Contracts

# Far less than any period, and far more than rounding.
_JUST = 1e-7


@dataclass(frozen=True)
class Steps:
    """Columns by step, in years from the policies' last anniversary. Step 0 is now.

    In a step the deaths up to ``reached`` happen, and payments are made at ``time``. A step is a
    date of payment if ``is_date``, and carries ``span`` years of a continuous payment. ``inside``
    is a time in the period that it belongs to.
    """

    time: Array
    reached: Array
    inside: Array
    is_date: Any
    span: Array

    def __len__(self) -> int:
        return len(self.time)

    @property
    def from_now(self) -> Array:
        return np.asarray(self.time[:, 0] - self.time[0])

    @property
    def months(self) -> Array:
        """The month from now in which each step falls; 0 for now."""
        # Less rounding, but not the nudge of a policy that stands just before a date.
        times = np.maximum(self.from_now - 4e-14, self.inside[:, 0] - self.time[0])
        return np.asarray(np.ceil(12 * times))

    def until(self, horizon: float) -> Steps:
        size = np.searchsorted(self.reached[:, 0], horizon + INSTANT)
        return Steps(*(getattr(self, field.name)[:size] for field in fields(self)))

    def due(self, often: int) -> Any:
        """Which steps are dates of a payment that is made so many times a year."""
        return self.is_date & (np.round(self.time * often) / often == self.time)


def decrement_frequency(part: Contracts) -> int:
    """Decrements act on the dates of the more frequent payments; monthly if there are none."""
    return int(max(part.frequency[0], part.premium_frequency[0])) or 12


def steps_of(part: Contracts, splits: int) -> Steps:
    """The steps of rows that are alike, and have one phase.

    Continuous payments cut the time into months, and each into so many ``splits``. A death then
    counts at the nearer end of its cell, and an annuity by the trapezoidal rule. That is symmetric,
    so the error of every moment is a series in the square of a cell's length.
    """
    now, horizon = part.phase[0], part.horizons.max() + INSTANT
    frequencies = {int(part.frequency[0]), int(part.premium_frequency[0])}

    def every(often: int, start: float = 0) -> Array:
        times = start + np.arange(int(horizon * often) + 1) / often
        return np.asarray(times[(times > now) & (times <= horizon)])

    if CONTINUOUS not in frequencies:
        dates = np.unique(np.concatenate([[now], *map(every, frequencies)]))[:, None]
        return Steps(dates, dates, dates - _JUST, np.ones(dates.shape, bool), 0 * dates)
    dates = np.unique(np.concatenate([[now], *(every(often or 12) for often in frequencies)]))
    # The force of interest may jump after each month from now, and that of mortality at a birthday.
    birthdays = (every(1, -life.age[0] % 1) for life in part.lives if not np.ptp(life.age % 1))
    for cuts in (every(12, now), *birthdays):
        nearest = dates[np.searchsorted(dates, cuts - INSTANT).clip(0, len(dates) - 1)]
        dates = np.union1d(dates, cuts[abs(nearest - cuts) > INSTANT])
    left = (dates[:-1, None] + np.diff(dates)[:, None] * np.arange(splits) / splits).ravel()
    right = np.append(left, dates[-1])[1:]
    middle, half = (left + right) / 2, (right - left) / 2
    is_cut = np.arange(len(left)) % splits == splits - 1
    early, late = left + _JUST, right - _JUST
    cell = [
        (left, middle, early, False, half),
        (right, middle, late, False, half),
        (right, right, late, is_cut, 0.0),
    ]
    annuities = (own for own in part.payments() if own.when in ("in advance", "in arrears"))
    if all(part.frequency_of(own) != CONTINUOUS for own in annuities):
        del cell[1]
    first = (now, now, now - _JUST, True, 0.0)
    columns = (
        np.append(start, np.column_stack(np.broadcast_arrays(left, *own)[1:]))[:, None]
        for start, *own in zip(first, *cell, strict=True)
    )
    return Steps(*columns)
