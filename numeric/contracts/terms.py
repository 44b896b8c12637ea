"""The terms of each kind of policy, and the assumptions under which it is followed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...inputs.readers.columns import Indices, group
from ...inputs.readers.life_table import MAX_AGE, LifeTable
from ...inputs.study.mortality import Fractional
from ...inputs.study.policies import ANNUITIES, Policies, Product, Schedule
from ...inputs.study.policy_fields import CONTINUOUS, Status
from ...inputs.study.sections import Decrement, Expenses
from ..core.arrays import Array
from .products import DEFINITIONS, PREMIUM, Payment, Terms

FOREVER = 4 * MAX_AGE
NO_LIFE = -1
# Times that are closer than this, in years, are the same.
INSTANT = 1e-9


@dataclass(frozen=True)
class Assumptions:
    """All but interest."""

    tables: tuple[LifeTable, ...]
    fractional: Fractional = "uniform"
    decrements: tuple[Decrement, ...] = ()
    expenses: Expenses | None = None

    @property
    def memory(self) -> int:
        """The policy years after which nothing depends on the time since issue."""
        lists = (max(len(d.benefit), len(d.rate) * (d.first_age is None)) for d in self.decrements)
        selection = (table.select_period for table in self.tables)
        return max(bool(self.expenses), *selection, *(length - 1 for length in lists), 0)


@dataclass(frozen=True)
class Life:
    """By row: the life table, the age at issue, and the whole age at the valuation date.

    The last is for improvement, which goes by calendar year whatever the duration.
    """

    table: Indices
    age: Any
    age_now: Indices

    def __getitem__(self, rows: Any) -> Life:
        return Life(self.table[rows], self.age[rows], self.age_now[rows])

    def by_table(self, values: list[Any], no_life: int) -> Any:
        """For each row, the value for its life table, or ``no_life`` if it has none."""
        return np.array([*values, no_life])[self.table]


@dataclass(frozen=True)
class Contracts:
    """A row for each kind of policy, which has run for ``years`` and a ``phase`` of the next.

    ``start``, ``end``, ``premium_end`` and the time of the ``last`` payment are from issue.
    """

    product: Indices
    has_extra: Indices
    schedule: Indices
    start: Any
    end: Any
    premium_end: Any
    last: Array
    frequency: Indices
    premium_frequency: Indices
    status: Indices
    reversion: Array
    factor: Array
    years: Indices
    phase: Array
    lives: tuple[Life, ...]
    schedules: tuple[Schedule, ...]
    assumed: Assumptions

    def __len__(self) -> int:
        return len(self.product)

    def take(self, rows: Any) -> Contracts:
        """The contracts of these rows."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        columns: Any = {k: v[rows] for k, v in values.items() if isinstance(v, np.ndarray)}
        return replace(self, lives=tuple(life[rows] for life in self.lives), **columns)

    def after(self, years: int) -> Contracts:
        """The contracts as they will stand so many years from now."""
        return replace(self, years=self.years + years) if years else self

    def at_issue(self) -> Contracts:
        return replace(self, years=0 * self.years, phase=0 * self.phase)

    @property
    def is_continuous(self) -> Any:
        return (self.frequency == CONTINUOUS) | (self.premium_frequency == CONTINUOUS)

    @property
    def is_yearly(self) -> Any:
        """Whether nothing happens between birthdays."""
        found = (self.frequency == 1) & (self.premium_frequency == 1) & (self.phase == 0)
        return found & np.all([life.age % 1 == 0 for life in self.lives], axis=0)

    def payments(self) -> list[Payment]:
        """The benefits and then the premium, of rows that share a product."""
        own = self.schedules[self.schedule[0]] if self.schedule[0] >= 0 else None
        terms = Terms(self.start, self.end, bool(self.has_extra[0]), own)
        premium = Payment("in advance", 0, self.premium_end, PREMIUM, own.premiums if own else ())
        return [*DEFINITIONS[Product(self.product[0])](terms), premium]

    def frequency_of(self, payment: Payment) -> int:
        return int((self.premium_frequency if payment.amount == PREMIUM else self.frequency)[0])

    @cached_property
    def horizons(self) -> Array:
        """The time of each row's last possible payment, from its last anniversary."""
        oldest = [table.ages[1] for table in self.assumed.tables]
        lived = np.zeros(len(self))
        for life in self.lives:
            age = life.age + self.years
            # Whoever is past the table's end, as next year, dies within that year of age.
            limit = np.maximum(life.by_table(oldest, 0) + 2, np.floor(age + self.phase) + 1)
            lived = np.maximum(lived, np.ceil(limit - age - INSTANT) * (life.table != NO_LIFE))
        lived[lived == 0] = FOREVER
        return np.asarray(np.maximum(np.minimum(self.last - self.years, lived), self.phase))

    def merged(self) -> tuple[Indices, Contracts]:
        """Merge the kinds with the same future: each row's new index, and the merged kinds."""
        keys = [np.where(self.schedule >= 0, self.years, self.years.clip(0, self.assumed.memory))]
        improves = [bool(table.improvement) for table in self.assumed.tables]
        for life in self.lives:
            attained = (life.age + self.years) * (life.table != NO_LIFE)
            keys += [life.table, attained, life.age_now * life.by_table(improves, 0)]
        for time in (self.start, self.end, self.premium_end):
            keys.append(np.where(time == FOREVER, -2, np.maximum(time - self.years, -1)))
        keys += [*self._shape, self.factor, self.reversion, self.phase]
        codes, firsts = group(keys, len(self))
        return codes, self.take(firsts)

    @property
    def _shape(self) -> list[Any]:
        paid = [self.product, self.has_extra, self.schedule, self.frequency, self.premium_frequency]
        return [*paid, self.status, np.isnan(self.reversion).astype(np.intp)]

    def alike(self, *keys: Any) -> Iterator[Indices]:
        """The sets of rows with the same states and kinds of payment, and the same ``keys``."""
        codes, _ = group([*self._shape, *keys], len(self))
        order = np.argsort(codes, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _years_and_phase(duration: Any, *frequencies: Any) -> tuple[Indices, Array]:
    """A duration that rounding alone parts from a date of payment is put on that date."""
    if duration.dtype.kind != "f":
        return duration, np.zeros(len(duration))
    years = np.floor(duration + INSTANT)
    phase = duration - years
    for often in (12, *(np.maximum(own, 1) for own in frequencies)):
        date = np.round(phase * often) / often
        phase = np.where(abs(phase - date) < INSTANT, abs(date), phase)
    return years.astype(np.intp), phase


def contracts_for(policies: Policies, assumed: Assumptions) -> Contracts:
    """Each kind of policy, with its blanks filled."""
    kinds = policies.kinds
    bond, annuity = kinds.product == Product.BOND, np.isin(kinds.product, ANNUITIES)
    policies.refuse(~bond & (not assumed.tables), "product", "needs a [mortality] table")
    start = np.maximum(kinds.deferral, 0)
    end = np.where(kinds.term >= 0, start + kinds.term, FOREVER)
    # Premiums stop when an annuity starts; one that starts at once has a single premium.
    usual = np.where(annuity & (start > 0), start, np.where(annuity | bond, 1, end))
    premium_end = np.where(kinds.premium_term >= 0, kinds.premium_term, usual)
    for row in np.flatnonzero(kinds.schedule >= 0):
        own = policies.schedules[kinds.schedule[row]]
        end[row], premium_end[row] = own.end, len(own.premiums) or own.years

    def life(exists: Any, sex: Indices, age: Any) -> Life:
        age = np.where(exists, age, 0)
        table = np.where(exists, sex if len(assumed.tables) > 1 else 0, NO_LIFE)
        return Life(table, age, np.floor(age + kinds.duration + INSTANT).astype(np.intp))

    lives, two = [life(~bond, kinds.sex, kinds.age)], kinds.status != Status.SINGLE
    lives += [life(two, kinds.second_sex, kinds.second_age)] if two.any() else []
    found = Contracts(
        kinds.product,
        kinds.has_extra,
        kinds.schedule,
        start,
        end,
        premium_end,
        np.zeros(len(start)),
        kinds.frequency,
        kinds.premium_frequency,
        kinds.status,
        kinds.reversion,
        kinds.mortality_factor,
        *_years_and_phase(kinds.duration, kinds.frequency, kinds.premium_frequency),
        tuple(lives),
        policies.schedules,
        assumed,
    )
    codes, firsts = group([*found._shape, start, end, premium_end], len(found))
    return replace(found, last=_last_payments(found.take(firsts))[codes])


def _last_payments(contracts: Contracts) -> Array:
    found = np.zeros(len(contracts))
    for rows in contracts.alike():
        part = contracts.take(rows)
        for payment in part.payments():
            often = part.frequency_of(payment)
            early = 1 / often if payment.when == "in advance" and often != CONTINUOUS else 0
            found[rows] = np.maximum(found[rows], payment.end - early)
    return found


def check_ages(policies: Policies, contracts: Contracts, wanted: Any = True) -> None:
    """Refuse any wanted kind that will need a rate that its table lacks."""
    duration = contracts.years + contracts.phase
    running = wanted & (contracts.last > duration + INSTANT)
    for field, life in zip(("age", "second_age"), contracts.lives, strict=False):
        entry = life.age.astype(np.intp)
        attained = np.floor(life.age + duration + INSTANT).astype(np.intp)
        for number, table in enumerate(contracts.assumed.tables):
            # The first year, from each age and duration, for which the table has no rate.
            holes = np.where(np.isnan(table.by_issue_age), np.arange(MAX_AGE + 3), 2 * FOREVER)
            next_hole = np.minimum.accumulate(holes[:, ::-1], axis=1)[:, ::-1]
            reach = entry + next_hole[entry, attained - entry] - life.age - contracts.years
            outside = (attained > table.ages[1]) | (reach < contracts.horizons - INSTANT)
            name = table.name.replace("{", "{{").replace("}", "}}")
            problem = (
                f"{{:g}} at duration {{:g}} is outside {name}, which has ages {table.ages[0]} to "
                f"{table.ages[1]}"
            )
            if table.select_period:
                selected = np.flatnonzero(~np.isnan(table.select).all(axis=1))
                problem += f" and select rates for issue ages {selected[0]} to {selected[-1]}"
            bad = running & (life.table == number) & outside
            policies.refuse(bad, field, problem, life.age, duration)
