"""The chance that a life survives to any time, from its table and the rule within a year of age."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...inputs.readers.life_table import Improvement, LifeTable
from ..references.bounded import Array, Real


def on_whole(values: Array) -> Array:
    """The values, with those that miss a whole number only by rounding put on it."""
    return np.where(abs(values - np.round(values)) < 1e-9, np.round(values), values)


@lru_cache(50_000)
def _improvement(rule: Improvement, age: int, years: int) -> float:
    """q at that age so many years from now, over q in the base year."""
    year, scale = rule.valuation_year + years, rule.rates[min(age, len(rule.rates) - 1)]
    passed = np.arange(min(year, rule.base_year), max(year, rule.base_year)) + 1
    kept = np.prod(1 - scale.take(passed - rule.first_year, mode="clip").astype(Real))
    return float(kept if year >= rule.base_year else 1 / kept)


@dataclass(frozen=True)
class Life:
    """One life. ``age`` is at issue, and ``valued`` the duration on the valuation date."""

    table: LifeTable
    age: float
    valued: float
    factor: float
    fractional: str

    def reach(self, duration: float) -> float:
        """The duration by which it has died, if it is alive at this one."""
        return max(self.table.ages[1] + 2, math.floor(self.age + duration + 1e-9) + 1) - self.age

    def _rates(self, ages: Array) -> Array:
        """q in those years of age. Whoever outlives the table dies."""
        table, entry = self.table, math.floor(self.age + 1e-9)
        rates = np.array(table.ultimate[np.minimum(ages, table.ages[1])], float)
        if (select := ages - entry < table.select_period).any():
            rates[select] = table.select[entry, ages[select] - entry]
        rates[ages > table.ages[1]] = 1
        if table.improvement:
            now = math.floor(self.age + self.valued + 1e-9)
            fall = [_improvement(table.improvement, age, age - now) for age in ages.tolist()]
            rates = np.where(rates == 1, 1, np.minimum(rates * fall, 1))
        rates = np.where(rates == 1, 1, np.minimum(rates * self.factor, 1))
        return np.where(np.maximum.accumulate(rates == 1), 1, rates).astype(Real)

    def _hazard_share(self, ages: Array, shares: Array) -> Array:
        """How much of the year's hazard has passed when that share of the year has."""
        if self.fractional != "exact" or not self.table.law_force or self.table.law_force[2] == 1:
            return shares
        constant, scale, growth = map(Real, self.table.law_force)
        level = scale * growth**ages / np.log(growth)
        passed, whole = (constant * f + level * np.expm1(f * np.log(growth)) for f in (shares, 1))
        return np.asarray(passed / np.where(whole == 0, 1, whole))

    def survival(self, durations: Array) -> tuple[Array, Array]:
        """From the first of the ascending durations to each, and to the moment after each."""
        attained = on_whole(self.age + durations.astype(Real))
        ages = np.floor(attained).astype(int)
        rates, year = self._rates(np.arange(ages[0], ages[-1] + 1)), ages - ages[0]
        shares, begun = attained - ages, np.zeros(len(rates), Real)
        if self.fractional == "uniform":
            begun[0] = shares[0]
            through = (1 - rates) / (1 - begun * rates)
            within = (1 - shares * rates[year]) / (1 - begun * rates)[year]
        else:
            shares = self._hazard_share(ages, shares)
            begun[0] = shares[0]
            through, within = (
                (1 - rates) ** (1 - begun),
                (1 - rates[year]) ** (shares - begun[year]),
            )
        found = np.cumprod(np.append(1, through))[year] * within
        return found, found * ((rates[year] < 1) | (self.fractional == "uniform"))
