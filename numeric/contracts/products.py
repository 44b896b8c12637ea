"""What kinds of policy pay, and with what chances, at each time from now."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.readers.columns import Indices, group
from ...inputs.readers.life_table import MAX_AGE, LifeTable
from ...inputs.study.policies import ANNUITIES, Policies, Product, Schedule
from ..core.arrays import Array

_FOREVER = 4 * MAX_AGE
NO_LIFE = -1
# The flows that a product is made of. Each runs over a span of times from issue.
DEATH, INCOME, EXTRA, PREMIUM = range(4)


@dataclass(frozen=True)
class Chances:
    """By [row, time]: the chances of being alive, of dying in the year to then, and before it."""

    alive: Array
    dying: Array
    gone: Array


@dataclass(frozen=True)
class Contracts:
    """The terms of each kind of policy, a row for each.

    ``spans[row, flow]`` is the first time of a flow and one past its last. DEATH and INCOME are per
    unit of benefit, EXTRA per unit of survival benefit or coupon. ``in_arrears`` marks the flows
    whose payment at the present anniversary has been made. ``end`` is the time from issue at which
    the contract expires or matures.
    """

    table: Indices
    age: Indices
    duration: Indices
    factor: Array
    spans: Indices
    end: Indices
    in_arrears: Indices
    schedule: Indices
    # At the valuation date, whatever the duration: improvement goes by calendar year.
    age_now: Indices
    tables: tuple[LifeTable, ...]
    schedules: tuple[Schedule, ...]

    def __len__(self) -> int:
        return len(self.age)

    def take(self, rows: Any) -> Contracts:
        """The contracts of these rows."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[rows] for k, v in values.items() if isinstance(v, np.ndarray)})

    def after(self, years: Any) -> Contracts:
        """The contracts as they will stand so many years from now."""
        return replace(self, duration=self.duration + years)

    def by_table(self, values: list[int], no_life: int) -> Indices:
        """For each row, the value for its life table, or ``no_life`` if it has none."""
        return np.array([*values, no_life], np.intp)[self.table]

    @cached_property
    def remaining(self) -> Indices:
        """The spans from now, within what the life can reach; an empty one is (0, 0)."""
        oldest = self.by_table([table.ages[1] for table in self.tables], _FOREVER)
        last = np.maximum(oldest + 2 - self.age - self.duration, 1)[:, None]
        start = np.maximum(self.spans[..., 0] - self.duration[:, None], self.in_arrears)
        end = np.minimum(self.spans[..., 1] - self.duration[:, None], last + 1)
        return np.asarray(np.stack([start, end], axis=-1) * (end > start)[..., None])

    @cached_property
    def horizons(self) -> Indices:
        """The time from now of each row's last possible payment."""
        return np.asarray(np.maximum(self.remaining[..., 1].max(axis=1) - 1, 0))

    def may_lapse(self, horizon: int) -> NDArray[Any]:
        """By [row, time]: whether a decrement other than death can act.

        An annuity due makes its last payment a year before it ends, and can lapse just before it.
        """
        last = np.minimum(self.horizons, self.end - self.duration - 1)
        is_life = (self.table != NO_LIFE)[:, None]
        return np.asarray((np.arange(horizon + 1) <= last[:, None]) & is_life)

    def merged(self) -> tuple[Indices, Contracts]:
        """Merge the kinds with the same future: each row's new index, and the merged kinds."""
        period = self.by_table([table.select_period for table in self.tables], 0)
        history = np.where(self.schedule >= 0, self.duration, np.minimum(self.duration, period))
        attained = np.where(self.table == NO_LIFE, 0, self.age + self.duration)
        cohort = self.age_now * self.by_table([bool(own.improvement) for own in self.tables], 0)
        factors = np.unique(self.factor, return_inverse=True)[1]
        spans = self.remaining.reshape(len(self), -1).T
        codes, firsts = group(
            [self.table, attained, cohort, history, self.schedule, factors, *spans], len(self)
        )
        return codes, self.take(firsts)

    def rates(self, horizon: int) -> Array:
        """The mortality rate by [row, year to come]; NaN where the table lacks one."""
        years = np.minimum(self.duration[:, None] + np.arange(horizon), MAX_AGE + 2)
        rates = np.zeros(years.shape)
        for number, table in enumerate(self.tables):
            rows = self.table == number
            rates[rows] = table.by_issue_age[self.age[rows, None], years[rows]]
            if table.improvement:
                ages = self.age[rows, None] + years[rows]
                rates[rows] = table.improved(rates[rows], ages, ages - self.age_now[rows, None])
        if (self.factor != 1).any():
            # A table's own closing rate of 1 is not lightened.
            rates = np.where(rates == 1, 1.0, np.minimum(rates * self.factor[:, None], 1))
        rates[np.arange(horizon) >= self.horizons[:, None]] = 0
        return rates

    def chances(self, horizon: int) -> Chances:
        rates = self.rates(horizon)
        alive, dying, gone = np.zeros((3, len(self), horizon + 1))
        alive[:, 0] = 1
        np.cumprod(1 - rates, axis=1, out=alive[:, 1:])
        dying[:, 1:] = alive[:, :-1] * rates
        np.cumsum(dying[:, :-1], axis=1, out=gone[:, 1:])
        return Chances(alive, dying, np.minimum(gone, 1))

    def amounts(self, horizon: int, benefit: Any, extra: Any, premium: Any) -> tuple[Array, Array]:
        """The loss at each time if alive then, and if dead in the year to it."""
        times = np.arange(horizon + 1)

        def paid(flow: int, amount: Any) -> Any:
            start, end = self.remaining[:, flow, :1], self.remaining[:, flow, 1:]
            if not (end.any() and np.any(amount)):
                return np.zeros((len(self), 1))
            pattern = ((times >= start) & (times < end)).astype(float)
            for row in np.flatnonzero(self.schedule >= 0):
                schedule = self.schedules[self.schedule[row]]
                listed = {
                    DEATH: (0, *schedule.benefits),
                    INCOME: schedule.payments,
                    PREMIUM: schedule.premiums,
                }
                coming = listed.get(flow, ())[self.duration[row] :][: horizon + 1]
                pattern[row, : len(coming)] *= coming
            return pattern * np.reshape(amount, (-1, 1))

        shape = (len(self), horizon + 1)
        if_alive = paid(INCOME, benefit) + paid(EXTRA, extra) - paid(PREMIUM, premium)
        return np.broadcast_to(if_alive, shape), np.broadcast_to(paid(DEATH, benefit), shape)


def contracts_for(policies: Policies, tables: tuple[LifeTable, ...]) -> Contracts:
    """Translate each kind of policy into the spans of its flows."""
    kinds = policies.kinds

    def among(*products: Product) -> Any:
        return np.isin(kinds.product, products)

    bond, annuity, late = among(Product.BOND), among(*ANNUITIES), among(Product.ANNUITY_IMMEDIATE)
    start = np.maximum(kinds.deferral, 0)
    end = np.where(kinds.term >= 0, start + kinds.term, _FOREVER)
    covered = ~(bond | annuity | among(Product.PURE_ENDOWMENT))
    matures = bond | (among(Product.ENDOWMENT, Product.PURE_ENDOWMENT) & (kinds.has_extra == 0))
    # Premiums stop when an annuity starts; one that starts at once has a single premium.
    usual_term = np.where(annuity, np.maximum(start, 1), np.where(bond, 1, end))
    spans = np.zeros((len(start), 4, 2), np.intp)
    spans[covered, DEATH] = np.column_stack([start + 1, end + 1])[covered]
    spans[annuity, INCOME] = np.column_stack([start + late, end + late])[annuity]
    spans[matures, INCOME] = np.column_stack([end, end + 1])[matures]
    spans[:, EXTRA] = np.column_stack([np.where(bond, 1, end), end + 1]) * kinds.has_extra[:, None]
    spans[:, PREMIUM, 1] = np.where(kinds.premium_term >= 0, kinds.premium_term, usual_term)
    for row in np.flatnonzero(kinds.schedule >= 0):
        schedule = policies.schedules[kinds.schedule[row]]
        lengths = (
            len(schedule.benefits) + 1,
            len(schedule.payments),
            0,
            len(schedule.premiums) or schedule.years,
        )
        spans[row] = [(int(flow == DEATH), length) for flow, length in enumerate(lengths)]
        end[row] = schedule.end
    in_arrears = np.column_stack([np.ones_like(late), late, bond, np.zeros_like(late)])
    policies.refuse(~bond & (not tables), "product", "needs a [mortality] table")
    table = np.where(bond, NO_LIFE, kinds.sex if len(tables) > 1 else 0)
    age = np.where(bond, 0, kinds.age)
    return Contracts(
        table,
        age,
        kinds.duration,
        kinds.mortality_factor,
        spans,
        end,
        in_arrears.astype(np.intp),
        kinds.schedule,
        age + kinds.duration,
        tables,
        policies.schedules,
    )


def check_ages(policies: Policies, contracts: Contracts, wanted: Any = True) -> None:
    """Refuse any wanted kind that will need a rate that its table lacks."""
    attained = contracts.age + contracts.duration
    for number, table in enumerate(contracts.tables):
        # The first year, from each age and duration, for which the table has no rate.
        holes = np.where(np.isnan(table.by_issue_age), np.arange(MAX_AGE + 3), _FOREVER)
        next_hole = np.minimum.accumulate(holes[:, ::-1], axis=1)[:, ::-1]
        reach = next_hole[contracts.age, contracts.duration] - contracts.duration
        ended = contracts.spans[..., 1].max(axis=1) <= contracts.duration + 1
        outside = ~ended & ((attained > table.ages[1]) | (reach < contracts.horizons))
        name = table.name.replace("{", "{{").replace("}", "}}")
        problem = (
            f"{{}} at duration {{}} is outside {name}, which has ages {table.ages[0]} to "
            f"{table.ages[1]}"
        )
        if table.select_period:
            selected = np.flatnonzero(~np.isnan(table.select).all(axis=1))
            problem += f" and select rates for issue ages {selected[0]} to {selected[-1]}"
        policies.refuse(
            wanted & (contracts.table == number) & outside,
            "age",
            problem,
            contracts.age,
            contracts.duration,
        )
