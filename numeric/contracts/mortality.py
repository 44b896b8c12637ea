"""The chance of death in each step, from yearly rates and the assumption within a year of age."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...inputs.readers.life_table import MAX_AGE
from ..core.arrays import Array
from .steps import Steps
from .terms import Contracts, Life


def yearly_rates(part: Contracts, life: Life, count: int) -> Array:
    """q by [year of age, row], from the year in which the last anniversary fell."""
    entry = life.age.astype(np.intp)
    years = np.minimum(part.years + np.arange(count)[:, None], MAX_AGE + 2)
    rates = np.zeros(years.shape)
    for number, table in enumerate(part.assumed.tables):
        if (rows := life.table == number).any():
            own, ages = table.by_issue_age[entry, years], entry + years
            rates = np.where(rows, table.improved(own, ages, ages - life.age_now), rates)
    if (part.factor != 1).any():
        # A table's own closing rate of 1 is not lightened.
        rates = np.where(rates == 1, 1.0, np.minimum(rates * part.factor, 1))
    # A rate that the table lacks is for a year that ``check_ages`` found to be past the horizon.
    return np.where(np.isnan(rates), 0, rates)


def _share_of_hazard(part: Contracts, life: Life, year: Any, begin: Any, end: Any) -> Any:
    """That of a year of age which lies between two shares of its length, under the tables' laws."""
    laws = np.array([table.law_force for table in part.assumed.tables], float)
    constant, scale, growth = laws[life.table].T
    slope = np.maximum(np.log(growth), 1e-100)
    level = scale * growth ** (life.age.astype(np.intp) + part.years + year) / slope

    def hazard(since: Any, length: Any) -> Any:
        return constant * length + level * np.exp(slope * since) * np.expm1(slope * length)

    whole = hazard(0, 1)
    return np.where(whole > 0, np.maximum(hazard(begin, end - begin) / whole, 0), end - begin)


def death_rates(part: Contracts, life: Life, steps: Steps) -> Array:
    """By [step, row], the chance that one who is alive at the start of the step dies in it."""
    offset = life.age % 1
    ages = steps.reached + (offset if np.ptp(offset) else offset[0])
    ages = np.where(abs(ages - np.round(ages)) < 1e-11, np.round(ages), ages)
    before = np.vstack([ages[:1], ages[:-1]])
    year = before.astype(np.intp)
    rates = yearly_rates(part, life, int(year.max()) + 2)

    def of(values: Array, year: Any) -> Array:
        return values[year[:, 0]] if year.shape[1] == 1 else np.take_along_axis(values, year, 0)

    def within(year: Any, begin: Any, end: Any) -> Array:
        if np.all((end == begin) | (end - begin == 1)):
            return np.asarray(of(rates, year) * (end - begin))
        if part.assumed.fractional == "uniform":
            q = of(rates, year)
            return np.asarray(np.minimum(q * (end - begin) / (1 - q * begin), 1))
        share = end - begin
        if part.assumed.fractional == "exact":
            share = _share_of_hazard(part, life, year, begin, end)
        # A finite stand-in for the force where q = 1, so that a step of no length has no deaths.
        return np.asarray(-np.expm1(share * of(np.maximum(np.log1p(-rates), -1e300), year)))

    found = within(year, before - year, np.minimum(ages - year, 1))
    if (beyond := np.maximum(ages - year - 1, 0)).any():
        found += (1 - found) * within(year + 1, 0 * beyond, beyond)
    return found
