"""A life table: rates by age, select rates where there are any, and how it is closed."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError

Array = NDArray[np.float64]
MAX_AGE = 150


@dataclass(frozen=True, eq=False)
class Improvement:
    """q in one year is q in the year before, times 1 less the rate for its age and its year.

    ``rates`` are by [age, year from ``first_year``], and beyond them the nearest year applies.
    """

    rates: Array
    first_year: int
    base_year: int
    valuation_year: int

    @cached_property
    def factors(self) -> Array:
        """q over that of the base year, by [age, years from the valuation]; -1 is last year."""
        reach, now = 2 * (MAX_AGE + 3), self.valuation_year
        years = np.arange(min(now - reach, self.base_year), max(now + reach, self.base_year) + 1)
        columns = np.clip(years - self.first_year, 0, self.rates.shape[1] - 1)
        logs = np.cumsum(np.log1p(-self.rates[:, columns].astype(np.longdouble)), axis=1)
        wanted = now - years[0] + np.roll(np.arange(-reach, reach + 1), -reach)
        return np.asarray(np.exp(logs[:, wanted] - logs[:, [self.base_year - years[0]]]), float)


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Yearly death rates, select and ultimate.

    ``ultimate[x]`` is q at age x; ``select[x, k]`` is q in year k + 1 after issue at x. Both start
    at age 0, with NaN where the table has no rate.
    """

    name: str
    ultimate: Array
    select: Array = field(default_factory=lambda: np.empty((0, 0)))
    assumptions: tuple[str, ...] = ()
    # A, B and c, if the force of mortality at age x is A + B c^x.
    law_force: tuple[float, float, float] | None = None
    improvement: Improvement | None = None

    def __post_init__(self) -> None:
        if max(len(self.ultimate), len(self.select)) > MAX_AGE + 1:
            raise InputError(f"{self.name} has ages above {MAX_AGE}")
        if np.isnan(self.ultimate).all():
            raise InputError(f"{self.name} has no rates")
        for rates in (self.ultimate, self.select):
            for place in np.argwhere((rates < 0) | (rates > 1))[:1]:
                year = f", policy year {place[1] + 1}," if len(place) > 1 else ""
                raise InputError(
                    f"{self.name}: q at age {place[0]}{year} is {rates[tuple(place)]:g}, "
                    "outside [0, 1]"
                )

    @property
    def select_period(self) -> int:
        return int(self.select.shape[1])

    @cached_property
    def ages(self) -> tuple[int, int]:
        """The first age with a rate, and the last that anyone reaches within the table."""
        known = np.flatnonzero(~np.isnan(self.ultimate))
        # Zeros after a high rate pad the table; they do not make anyone immortal.
        positive = np.flatnonzero(self.ultimate > 0)
        if len(positive) and self.ultimate[positive[-1]] > 0.3:
            known = known[known <= positive[-1]]
        certain = np.flatnonzero(self.ultimate == 1)
        selected = np.flatnonzero(~np.isnan(self.select).all(axis=1)) if self.select.size else known
        return int(min(known[0], selected[0])), int(certain[0] if len(certain) else known[-1])

    @cached_property
    def by_issue_age(self) -> Array:
        """q by [issue age, policy year]. Beyond the table's last age the rate is 1."""
        size = MAX_AGE + 3
        closed = np.ones(2 * size)
        closed[: self.ages[1] + 1] = self.ultimate[: self.ages[1] + 1]
        attained = np.arange(size)[:, None] + np.arange(size)
        rates = closed[attained]
        rates[:, : self.select_period] = np.nan
        rates[: len(self.select), : self.select_period] = self.select
        return np.where(attained > self.ages[1], 1.0, rates)

    def improved(self, rates: Any, age: Any, years: Any) -> Any:
        """Its rates for these whole ages, as they stand so many years after the valuation."""
        if self.improvement is None:
            return rates
        factors = self.improvement.factors
        reach = factors.shape[1] // 2
        found = rates * factors[np.clip(age, 0, MAX_AGE), np.clip(years, -reach, reach)]
        return np.where(rates == 1, 1.0, np.minimum(found, 1))

    @property
    def notes(self) -> tuple[str, ...]:
        last, rate = self.ages[1], self.ultimate[self.ages[1]]
        closing = (
            f"{self.name} ends at age {last} with q = {rate:g}; "
            "whoever outlives it is taken to die in the next year."
        )
        select = f"{self.name} is select for {self.select_period} years from issue."
        return (
            *self.assumptions,
            *[closing] * bool(rate < 1),
            *[select] * bool(self.select_period),
        )


def from_rates(name: str, first_age: int, rates: Array, *assumptions: str) -> LifeTable:
    for index in np.flatnonzero(np.isnan(rates))[:1]:
        raise InputError(f"{name}: q at age {first_age + index} is not a number")
    return LifeTable(
        name, np.concatenate([np.full(first_age, np.nan), rates]), assumptions=assumptions
    )
