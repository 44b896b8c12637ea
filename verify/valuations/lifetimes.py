"""A study's policies one row at a time, with every way in which each can end."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.life_table import Improvement, LifeTable
from ...inputs.study.policies import ANNUITIES, Policies, Product
from ...inputs.study.reading import Study
from ..references.bounded import Array, Bounded, Real
from ..references.discounting import discounting

MAX_ROWS = 20_000
_ENDOWMENTS = (Product.ENDOWMENT, Product.PURE_ENDOWMENT)
_INSURANCES = (Product.WHOLE_LIFE, Product.TERM, Product.DEFERRED_INSURANCE, *_ENDOWMENTS)
_FOR_LIFE = 400
# The relative error of an amount times a chance.
ROUNDING = 4e-15


@dataclass(frozen=True)
class Fates:
    """The ways in which one policy can end.

    On each path: the chance of leaving and the payment then, by [time, cause, path]; the chance of
    staying to the end; and the loss on a policy in force, by [time, path].
    """

    leaving: Array
    payment: Array
    staying: Array
    in_force: Array

    @property
    def chances(self) -> Array:
        """The chance of each fate, by [fate, path], with staying last."""
        return np.vstack([self.leaving.reshape(-1, len(self.staying)), self.staying])

    def flows(self, numbers: Array) -> Array:
        """[time, path]: the losses when so many policies, by [fate, path], meet each fate."""
        leaving = numbers[:-1].reshape(*self.leaving.shape[:2], -1)
        later = np.vstack([leaving.sum(axis=1)[1:], numbers[-1]])
        remaining = np.cumsum(later[::-1], axis=0)[::-1]
        return np.asarray(remaining * self.in_force + np.sum(leaving * self.payment, axis=1))

    def values(self, factors: Array) -> Array:
        """[fate, path]: the present value of the loss."""
        factors = factors[: len(self.in_force)]
        so_far = np.cumsum(np.vstack([0 * factors[:1], self.in_force * factors]), axis=0)
        on_leaving = so_far[:-1, None] + self.payment * factors[:, None]
        return np.vstack([on_leaving.reshape(-1, factors.shape[1]), so_far[-1]])


@dataclass(frozen=True)
class Policy:
    """One row of a study, written out year by year.

    Arrays are by time from now. ``q`` is for the year to that time, and a decrement acts where
    ``can_lapse``. ``premium`` is the amount for each of the ``premium_units``.
    """

    count: float
    benefit: float
    duration: int
    if_alive: Array
    on_death: Array
    premium_units: Array
    premium: Bounded
    q: Array
    can_lapse: Array
    age: int

    def fates(self, study: Study | None = None, forces: Array | None = None) -> Fates:
        """How it can end; with no study, by death alone. ``forces`` are by [year, path]."""
        size = len(self.q)
        index: Array = np.ones((size, 1))
        premiums = self.premium.value * self.premium_units[:, None]
        if study and (rule := study.indexation) and forces is not None:
            if rule.function:
                growth = np.asarray(rule.function(forces.copy()), float)
            else:
                growth = rule.share * (forces - (rule.hurdle or 0))
            growth = growth if rule.floor is None else np.maximum(growth, rule.floor)
            index = np.cumprod(np.vstack([np.ones(forces.shape[1]), np.exp(growth)]), axis=0)[:size]
            premiums = premiums * (index if rule.premiums else 1)
        rates, payments = [self.q[:, None]], [self.on_death[:, None] * index]
        policy_year = np.maximum(self.duration + np.arange(size), 1)
        for cause in study.decrements if study else ():
            rate, paid = (
                np.array(listed)[np.minimum(policy_year, len(listed)) - 1, None]
                for listed in (cause.rate, cause.benefit)
            )
            if cause.first_age is not None:
                place = self.age + policy_year - 1 - cause.first_age
                rate = (np.take(cause.rate, place, mode="clip") * (place >= 0))[:, None]
            if forces is not None:
                shift = cause.slope * (forces - cause.pivot)
                shift = shift + cause.function(forces.copy()) if cause.function else shift
                rate = np.clip(rate + np.pad(shift, ((1, 0), (0, 0)))[:size], 0, 1)
            rates.append(rate * self.can_lapse[:, None])
            payments.append(paid * self.benefit * index)
        by_cause = np.stack(np.broadcast_arrays(*rates), axis=1)
        in_turn = by_cause.reshape(-1, by_cause.shape[2])
        left = np.cumprod(np.vstack([np.ones(in_turn.shape[1]), 1 - in_turn]), axis=0)
        leaving = (left[:-1] * in_turn).reshape(by_cause.shape)
        in_force = self.if_alive[:, None] * index - premiums
        return Fates(leaving, np.stack(payments, axis=1), left[-1], in_force)

    def expected(self, if_alive: Any, on_death: Any = 0) -> Array:
        """The expected payments by time, with deaths as the only decrement."""
        alive = np.cumprod(1 - self.q)
        return np.asarray(alive * if_alive + np.append(1, alive[:-1]) * self.q * on_death)

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """The expected benefits and premiums, with deaths alone."""
        premiums = self.premium.value * self.premium_units
        return self.expected(self.if_alive, self.on_death), self.expected(premiums)

    @cached_property
    def blur(self) -> Array:
        """A bound on the error in the expected flows."""
        gross = self.expected(abs(self.if_alive), abs(self.on_death)) + abs(self.sides[1])
        return np.asarray(ROUNDING * gross + self.expected(self.premium.error * self.premium_units))


@lru_cache(50_000)
def _improvement(rule: Improvement, age: int, years: int) -> float:
    """q at that age so many years from now, over q in the base year."""
    year, scale = rule.valuation_year + years, rule.rates[min(age, len(rule.rates) - 1)]
    passed = np.arange(min(year, rule.base_year), max(year, rule.base_year)) + 1
    kept = np.prod(1 - scale.take(passed - rule.first_year, mode="clip").astype(Real))
    return float(kept if year >= rule.base_year else 1 / kept)


def _death_rates(terms: Any, table: LifeTable, years: Array) -> Array:
    """q in those policy years, counted from 1. Whoever outlives the table dies."""
    ages = terms.age + years - 1
    rates = np.array(table.ultimate[np.minimum(ages, table.ages[1])], float)
    select = years <= table.select_period
    if select.any():
        rates[select] = table.select[terms.age, years[select] - 1]
    rates[ages > table.ages[1]] = 1
    if table.improvement:
        now = terms.age + terms.duration
        fall = [_improvement(table.improvement, age, age - now) for age in ages.tolist()]
        rates = np.where(rates == 1, 1, np.minimum(rates * fall, 1))
    rates = np.where(rates == 1, 1, np.minimum(rates * terms.mortality_factor, 1))
    return np.where(np.maximum.accumulate(rates == 1), 1, rates)


def _scheduled(terms: Any, times: Array) -> tuple[list[Array], int, int]:
    own = terms.listed
    lists = own.payments, (0, *own.benefits), own.premiums or [1] * own.years
    alive, death, units = (np.pad(np.array(x, float), (0, 2 * _FOR_LIFE))[times] for x in lists)
    end = max(map(len, (own.payments, own.benefits, own.premiums)))
    if len(own.payments) == len(own.benefits) + 1 and own.benefits and own.benefits[-1]:
        end = max(len(own.benefits), len(own.premiums))
    return [terms.benefit * alive, terms.benefit * death, units], max(map(len, lists)) - 1, end


def _contract(terms: Any, times: Array) -> tuple[list[Array], int, int]:
    """At those times from issue: the benefits if alive and on death, and the units of premium.
    Then the last time at which anything is due, and the end of the contract."""
    if terms.listed is not None:
        return _scheduled(terms, times)
    product, wait = terms.product, max(terms.deferral, 0)
    end = wait + terms.term if terms.term >= 0 else 2 * _FOR_LIFE
    running = (wait <= times) & (times < end)
    # What was due for the year just ended has been paid.
    year_ended = (wait < times) & (times <= end) & (times > times[0])
    paying = terms.premium_term
    if paying < 0:
        paying = max(wait, 1) if product in ANNUITIES else 1 if product == Product.BOND else end
    death, last = 0.0 * times, end
    if product == Product.ANNUITY_IMMEDIATE:
        alive = terms.benefit * year_ended
    elif product in ANNUITIES:
        alive, last = terms.benefit * running, end - 1
    elif product == Product.BOND:
        alive = terms.benefit * (times == end) + terms.extra * year_ended
    elif product in _INSURANCES:
        endows = product in _ENDOWMENTS and not terms.has_extra
        alive = (terms.benefit if endows else terms.extra) * (times == end)
        death = terms.benefit * year_ended * (product != Product.PURE_ENDOWMENT)
    else:
        # A default here could agree with the valuation's, and confirm a product that neither knows.
        raise NotComputable("the reference does not know this product")
    return [alive, death, 1.0 * (times < paying)], max(last, paying - 1), end


def _policy(terms: Any, tables: tuple[LifeTable, ...], duration: int) -> Policy:
    times = duration + np.arange(_FOR_LIFE)
    (alive, death, units), last, end = _contract(terms, times)
    has_life, size = terms.product != Product.BOND, max(last - duration, 0) + 1
    q = np.zeros(min(size, _FOR_LIFE))
    if has_life:
        table = tables[terms.sex if len(tables) > 1 else 0]
        size = min(size, max(table.ages[1] + 2 - terms.age - duration, 1) + 1)
        q = np.append(0, _death_rates(terms, table, times[1:size]))
    can_lapse = (times > duration) & (times < end) & has_life
    amounts = alive[:size], death[:size], units[:size]
    return Policy(
        terms.count,
        terms.benefit,
        duration,
        *amounts,
        terms.premium,
        q,
        can_lapse[:size],
        terms.age,
    )


def _terms(policies: Policies) -> list[Any]:
    size, found = policies.columns.size, []
    if size > MAX_ROWS:
        raise NotComputable(f"the reference takes at most {MAX_ROWS:,} rows of policies")
    columns = {
        f.name: getattr(policies.kinds, f.name)[policies.kind_of] for f in fields(policies.kinds)
    }
    for name in ("benefit", "extra", "premium", "loading", "count"):
        columns[name] = np.broadcast_to(getattr(policies, name), size).astype(float)
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        terms = SimpleNamespace(**dict(zip(columns, row, strict=True)))
        terms.listed = policies.schedules[terms.schedule] if terms.schedule >= 0 else None
        terms.premium = Bounded(terms.premium)
        found.append(terms)
    return found


def priced_terms(study: Study, stress: float = 0) -> list[Any]:
    """Each row's terms, with a net premium that makes the mean loss at issue 0.

    ``stress`` is added to each mortality factor once the premiums are set.
    """
    rows = _terms(study.policies) if study.policies else []
    issued = []
    for terms in (terms for terms in rows if terms.net):
        pricing = SimpleNamespace(**vars(terms))
        if study.premium_factor is not None:
            pricing.mortality_factor = study.premium_factor
        policy = _policy(pricing, study.premium_basis.mortality, 0)
        issued.append((terms, replace(policy, premium=Bounded(1.0))))
    if issued:
        interest = discounting(study.premium_basis.interest, max(len(p.q) for _, p in issued) - 1)
        for terms, policy in issued:
            benefits, annuity = map(interest.value, policy.sides)
            error = benefits.error + ROUNDING * interest.value(abs(policy.sides[0])).value
            error += abs(benefits.value / annuity.value) * annuity.error
            loading = study.loading if np.isnan(terms.loading) else terms.loading
            level = Bounded(benefits.value, error) * ((1 + loading) / annuity.value)
            terms.premium = Bounded(float(level.value), float(level.error))
    for terms in rows:
        terms.mortality_factor += stress
    return rows


def policies_after(study: Study, rows: list[Any], years: int) -> list[Policy]:
    """The policies as they stand if they survive that many more years."""
    return [_policy(terms, study.basis.mortality, terms.duration + years) for terms in rows]
