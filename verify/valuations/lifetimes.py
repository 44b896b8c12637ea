"""A study's policies one row at a time, written out step by step on the study's times."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import NotComputable
from ...inputs.readers.life_table import LifeTable
from ...inputs.study.policies import GROSS, Policies, Product
from ...inputs.study.policy_fields import CONTINUOUS, Status
from ...inputs.study.reading import Study
from ...inputs.study.sections import Decrement, Expenses
from ..references.bounded import EPSILON, Array, Bounded, Real
from ..references.discounting import Discounting, discounting
from .contract_terms import CLOSE, contract_of, dates, is_date
from .fates import Fates, summed
from .survival import Life, on_whole

MAX_ROWS, MOST_TIMES = 20_000, 2_500
# The relative error of an amount times a chance, for a yearly policy.
ROUNDING = 4e-15
_NO_EXPENSES = Expenses()


def _distinct(times: Array) -> Array:
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=-1) > CLOSE]


def _rates_of(alive: Array) -> Array:
    """The chance of failing between each two chances of survival."""
    return np.asarray(1 - alive[1:] / np.where(alive[:-1] > 0, alive[:-1], np.inf), float).clip(0)


class Policy:
    """One row of a study, from a duration at which its lives are alive.

    Its ``durations`` are its dates. Where anything is continuous, each gap is cut into ``parts``,
    and half of a part's deaths and payments are put at either end: the trapezoid rule. A ``plain``
    policy has no expenses and no decrements.
    """

    def __init__(
        self,
        study: Study,
        terms: Any,
        tables: tuple[LifeTable, ...],
        duration: float,
        parts: int,
        plain: bool = False,
    ) -> None:
        self.study, self.terms, self.count, self.premium = study, terms, terms.count, terms.premium
        self.contract, self.expenses = contract_of(terms), not plain and study.expenses
        ages = [(terms.age, terms.sex), (terms.second_age, terms.second_sex)]
        self.lives = [
            Life(tables[sex % len(tables)], age, terms.duration, terms.factor, study.fractional)
            for age, sex in ages[: (terms.product != Product.BOND) * (1 + bool(terms.status))]
        ]
        self.causes = [
            cause
            for cause in (study.decrements if self.lives and not plain else ())
            if not cause.products or terms.product in cause.products
        ]
        often = [terms.frequency, terms.premium_frequency]
        self.leaves = max(often) or 12
        self.is_continuous = CONTINUOUS in often[: 1 + bool(terms.net or terms.premium.value)]
        self.durations = self._durations(duration, parts)
        self.times = on_whole(self.durations - duration)
        self.steps = len(self.times) * (1 + 2 * self.is_continuous + len(self.causes))
        self.rounding = ROUNDING if (self.durations % 1 == 0).all() else 3e-13
        self.slack = 0.0

    def refined(self, parts: int) -> Policy:
        tables = self.study.basis.mortality
        return Policy(self.study, self.terms, tables, self.durations[0], parts)

    def _durations(self, now: float, parts: int) -> Array:
        terms, last = self.terms, self.contract.last
        if self.expenses and self.expenses.renewal:
            last = max(last, math.ceil(self.contract.end - CLOSE) - 1)
        often = terms.frequency or 1
        if self.lives:
            ends = [life.reach(now) for life in self.lives]
            is_joint = terms.status == Status.JOINT and np.isnan(terms.reversion)
            reach = min(ends) if is_joint else max(ends)
            last = min(last, math.ceil(reach * often - CLOSE) / often)
        frequencies = {often, terms.premium_frequency or 1, self.leaves if self.causes else 1}
        found: list[Any] = [[now, max(last, now)], *(dates(now, last, own) for own in frequencies)]
        if not self.is_continuous:
            return _distinct(np.concatenate(found))
        # Nothing may jump within a part: no amount, no year of age, and no step of interest.
        streams = self.contract.income, self.contract.cover, self.contract.premiums
        found += [[u for own in streams for u in (own.start, own.end) if now < u < last]]
        found += [dates(now, last, 1, -life.age) for life in self.lives]
        bases = self.study.basis, self.study.premium_basis
        steps = math.lcm(2, *(getattr(basis.interest, "frequency", 1) for basis in bases))
        edges = _distinct(np.concatenate([*found, dates(now, last, steps, now)]))
        cuts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts
        return np.append(cuts.ravel(), edges[-1])

    @cached_property
    def _shares(self) -> tuple[Array, Array, Array]:
        """With both alive, the first alone and the second alone: the shares of the income and of
        the premium, and whether the policy is in force. Where those never differ there is one."""
        status, share = self.terms.status, self.terms.reversion
        if status == Status.REVERSIONARY:
            rows = [[0, 0, 1 if np.isnan(share) else share], [1, 0, 0], [1, 0, 1]]
        elif status and not np.isnan(share):
            is_joint = status == Status.JOINT
            rows = [[1, share if is_joint else 1, share], [1, 1 - is_joint, 1 - is_joint], [1] * 3]
        else:
            rows = [[1]] * 3
        return np.array(rows[0]), np.array(rows[1]), np.array(rows[2])

    def _by_step(self, first: Any, second: Any, dying: Any, *causes: Any) -> Array:
        """Each time has a step for deaths and one for each decrement. If anything is continuous two
        come before, at the start and the end of the part that leads to it."""
        columns = [first, second] * self.is_continuous + [dying, *causes]
        found = np.stack(np.broadcast_arrays(*columns), axis=1)
        return found.reshape(-1, *found.shape[2:])

    def _dying(self, alive: Array, just_after: Array) -> Array:
        """By step, the rate of death."""
        before = np.append(1, alive[:-1])
        middle = (np.append(1, just_after[:-1]) + alive) / 2 if self.is_continuous else before
        early, late = _rates_of(np.array([before, middle, alive]))
        return self._by_step(early, 0, late, *[0] * len(self.causes))

    @cached_property
    def _deaths(self) -> tuple[Array | None, Array]:
        """By step: the moves between states, if there are several, and the rate of a claim."""
        alive = [np.array(life.survival(self.durations)) for life in self.lives]
        if len(in_force := self._shares[2]) > 1:
            x, y = (self._dying(*own) for own in alive)
            rows = [(1 - x) * (1 - y), (1 - x) * y, x * (1 - y)], [0, 1 - x, 0], [0, 0, 1 - y]
            moves = np.array([np.broadcast_arrays(*row) for row in rows])
            return moves.transpose(2, 0, 1) * in_force, 0 * x
        if self.terms.status == Status.LAST_SURVIVOR:
            alive = [alive[0] + alive[1] - alive[0] * alive[1]]
        return None, self._dying(*math.prod(alive, start=np.ones((2, len(self.times)))))

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """By step, the places among its times of a payment on leaving, and of one in force."""
        own, often = np.arange(len(self.times)), self.terms.frequency
        before, claims = np.maximum(own - 1, 0), own
        if often != CONTINUOUS:
            is_payday = is_date(self.durations, often) | (own == own[-1])
            claims = np.minimum.accumulate(np.where(is_payday, own, own[-1])[::-1])[::-1]
        causes, early = [own] * len(self.causes), before if often == CONTINUOUS else claims
        return self._by_step(early, own, claims, *causes), self._by_step(before, own, own, *causes)

    def _in_force(self, due: Array, accrued: Array) -> Array:
        """By step, from the amounts due at each time and those that accrue up to it."""
        half, nothing = np.append(0, accrued) / 2, [0 * due] * len(self.causes)
        return self._by_step(half, half, *nothing, due)

    @cached_property
    def _amounts(self) -> SimpleNamespace:
        """By step: benefits, expenses and units of premium, in force or on leaving."""
        contract, at, costs = self.contract, self.durations, self.expenses or _NO_EXPENSES
        prices, ends = (1 + costs.inflation) ** at, abs(at - contract.end) < CLOSE
        renews = is_date(at, 1) & (at > 0.5) & (at < contract.end - CLOSE)
        spent = costs.initial * (at < CLOSE) + costs.renewal * renews
        spent = (spent + costs.claim * ends * contract.is_claim) * prices
        income = contract.income.instalments(at) + (contract.maturity or 0) * ends
        units = contract.premiums.instalments(at), contract.premiums.accrued(at)
        shares = np.where(at < 1 - CLOSE, costs.initial_share, costs.renewal_share)
        covered, years = np.append(0, contract.cover.level(at[:-1])), self._policy_years
        surrenders = [np.take(cause.benefit, years, mode="clip") for cause in self.causes]
        claims = self._by_step(covered, 0, covered, *[0] * len(self.causes)) != 0
        return SimpleNamespace(
            income=self._in_force(income, contract.income.accrued(at)),
            spent=self._in_force(spent, 0 * at[1:]),
            units=self._in_force(*units),
            commission=self._in_force(units[0] * shares, units[1] * shares[:-1]),
            benefit=self.terms.benefit * self._by_step(covered, 0, covered, *surrenders),
            settling=costs.claim * claims * prices[self._places[0]],
        )

    @property
    def _policy_years(self) -> Array:
        """That which leads up to each duration, from 0."""
        return np.asarray(np.ceil(self.durations - CLOSE) - 1, int).clip(0)

    def _leaving(self, cause: Decrement, forces: Array | None) -> Array:
        """[time, path]: the rate of a decrement."""
        at, place = self.durations, self._policy_years
        if cause.first_age is not None:
            place = math.floor(self.terms.age + CLOSE) + place - cause.first_age
        rate = (np.take(cause.rate, place, mode="clip") * (place >= 0))[:, None]
        if forces is not None:
            shift = cause.slope * (forces - cause.pivot)
            shift = shift + cause.function(forces.copy()) if cause.function else shift
            rate = np.clip(rate + shift[np.ceil(self.times).astype(int) - 1], 0, 1)
        rate = -np.expm1(np.log1p(-rate) / self.leaves) if self.leaves > 1 else rate
        acts = is_date(at, self.leaves) & (self.times > 0) & (at < self.contract.end - CLOSE)
        return np.asarray(rate * acts[:, None])

    def _index(self, forces: Array | None) -> Array:
        """[time, path]: what benefits have grown to."""
        if not (rule := self.study.indexation) or forces is None:
            return np.ones((len(self.times), 1))
        if rule.function:
            growth = np.asarray(rule.function(forces.copy()), float)
        else:
            growth = rule.share * (forces - (rule.hurdle or 0))
        growth = growth if rule.floor is None else np.maximum(growth, rule.floor)
        index = np.cumprod(np.vstack([np.ones(forces.shape[1]), np.exp(growth)]), axis=0)
        return np.asarray(index[self.times.astype(int)])

    def _fates(
        self, forces: Array | None, outgo: int, premium: float, sign: Any = np.positive
    ) -> Fates:
        own, (paid_at, due_at), (moves, dying) = self._amounts, self._places, self._deaths
        index, rule, rate = self._index(forces), self.study.indexation, dying[:, None]
        if self.causes:
            rates = (self._leaving(cause, forces) for cause in self.causes)
            rate = rate + self._by_step(0, 0, 0, *rates)
        payment = outgo * (sign(own.benefit)[:, None] * index[paid_at] + own.settling[:, None])
        index = index[due_at, None]
        income, premiums, in_force = (share[:, None] for share in self._shares)
        staying = (
            sign(own.income)[:, None, None] * income * index + own.spent[:, None, None] * in_force
        )
        units = premium * (sign(own.commission) + sign(-own.units))[:, None, None] * premiums
        staying = outgo * staying + units * (index if rule and rule.premiums else 1)
        return Fates(moves, rate, payment, paid_at, staying, due_at, len(self.times))

    def fates(self, forces: Array | None = None) -> Fates:
        """How it can end, given the forces by [year, path] if its flows follow them."""
        return self._fates(forces, 1, self.premium.value)

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """By its own times: the expected outgo, and what a unit of premium brings in."""
        outgo, units = (self._fates(None, *own).expected()[:, 0] for own in ((1, 0), (0, -1)))
        return outgo, units

    @property
    def expected(self) -> Array:
        return np.asarray(self.sides[0] - self.premium.value * self.sides[1])

    def by_year(self) -> Array:
        """The expected flows at time 0, and then over each year up to its end."""
        own, years, places = (
            self.fates(),
            np.ceil(self.times).astype(int),
            np.arange(len(self.times)),
        )
        ends = self._by_step(*[places] * (3 + len(self.causes)))
        paid_at = years[np.maximum(own.paid_at, ends)]
        return replace(own, paid_at=paid_at, due_at=years[ends], size=years[-1] + 1).expected()[
            :, 0
        ]

    @cached_property
    def blur(self) -> Array:
        """A bound on the error in the expected flows."""
        relative = self.rounding + self.slack
        premium = abs(self.premium.value) + self.premium.error / relative
        gross = self._fates(None, 1, premium, abs)
        # A rate of death is a difference of chances of survival.
        claims = np.bincount(gross.paid_at, gross.payment[:, 0] * (gross.rate[:, 0] % 1 > 0))
        return np.asarray(relative * gross.expected()[:, 0] + 4 * EPSILON * claims)

    @cached_property
    def is_random(self) -> bool:
        own = self.fates()
        is_open = own.move is not None or np.any(own.rate % 1) or any(self.causes)
        return bool(self.count and is_open and (own.payment.any() or own.in_force.any()))

    def slope(self, force: float) -> float:
        """A bound on how fast the value of its loss moves with the time of a continuous death."""
        terms, income = self.terms, np.max(abs(np.array(self.contract.income.amounts)))
        claim = (abs(self._amounts.benefit) + self._amounts.settling).max() * force
        premium = self.premium.value * max(np.atleast_1d(self.contract.premiums.amounts))
        benefits = (claim + income) * (terms.frequency == CONTINUOUS)
        return float(benefits + premium * (terms.premium_frequency == CONTINUOUS))


@dataclass(frozen=True)
class Placed:
    """A policy whose times are at these places among a study's; or, with ``weights`` by
    [own time, place], between them."""

    policy: Policy
    places: Array
    weights: Any = None

    def shared(self, amounts: Array) -> Array:
        """Rows by its own times, as rows by its places."""
        return amounts if self.weights is None else np.asarray(self.weights.T @ amounts)

    def spread(self, amounts: Array) -> Array:
        """Rows by its own times, as rows by the study's, up to its last place."""
        found = np.zeros((self.places.max() + 1, *amounts.shape[1:]))
        found[self.places] = self.shared(amounts)
        return found

    def own(self, factors: Array) -> Array:
        """Discount factors by [time, path], at its own times."""
        found = factors[self.places]
        return found if self.weights is None else np.asarray(self.weights @ found)


def total(policies: list[Placed], of: Callable[[Policy], Array], size: int) -> Array:
    """The sum over all the policies of some amounts by time."""
    found = np.zeros(size, Real)
    for own in policies:
        found[own.places] += own.policy.count * own.shared(of(own.policy))
    return found


class Timeline:
    """The times of policies and of other flows: first ``whole`` whole times, then the rest.

    If there are more than ``most``, those of the policies give way to a regular grid that is the
    finer for more ``parts``, between whose times the discount factor is interpolated.
    """

    def __init__(
        self, policies: list[Policy], others: Any, whole: int, parts: int, most: int = MOST_TIMES
    ) -> None:
        own = _distinct(np.concatenate([[0], *(policy.times for policy in policies)]))
        self.whole = max(whole, math.ceil(own[-1]) + 1)
        self.is_interpolated = len(own) > most
        if self.is_interpolated:
            often = max(most // 4 // (self.whole - 1), 1) * parts
            own = np.arange((self.whole - 1) * often + 1) / often
        later = np.array(sorted({*own.tolist(), *others} - {*range(self.whole)}))
        self.times = np.concatenate(
            [np.arange(self.whole), later, [1] * (self.whole + len(later) < 2)]
        )
        self._order = np.argsort(self.times)
        self._ascending = self.times[self._order]
        self.policies = list(map(self._placed, policies))

    def _placed(self, policy: Policy) -> Placed:
        times, low = self._ascending, np.searchsorted(self._ascending, policy.times + CLOSE) - 1
        if not self.is_interpolated:
            return Placed(policy, self._order[low])
        low = np.minimum(low, len(times) - 2)
        share = (policy.times - times[low]) / (times[low + 1] - times[low])
        used, columns = np.unique(np.append(low, low + 1), return_inverse=True)
        cells = np.tile(np.arange(len(low)), 2), columns
        return Placed(
            policy, self._order[used], sparse.csr_array((np.append(1 - share, share), cells))
        )

    @property
    def is_yearly(self) -> bool:
        return np.array_equal(self.times, np.arange(len(self.times)))

    def by_year(self, amounts: Array) -> Array:
        """Rows by time, summed over time 0 and then over each year up to its end."""
        return summed(amounts, np.ceil(self.times).astype(int), math.ceil(self.times.max()) + 1)

    def seen(self, yearly: Discounting) -> Discounting:
        """The model at these times. Each policy's ``slack`` gains the error of interpolation."""
        found = yearly if self.is_yearly else yearly.on_grid(self.times)
        if self.is_interpolated:
            times, means = self._ascending, found.means.value[self._order].astype(float)
            gaps, slopes = np.diff(times), np.diff(means) / np.diff(times)
            bends = abs(np.diff(slopes)) / (gaps[1:] + gaps[:-1]) / means[1:-1]
            # The force may jump at the end of a year, but no payment is interpolated across one.
            slack = bends[times[1:-1] % 1 > 0].max(initial=0) * gaps.max() ** 2 / 4
            for own in self.policies:
                own.policy.slack = slack
        return found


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
        terms.premium, terms.factor = Bounded(terms.premium), terms.mortality_factor
        found.append(terms)
    return found


def priced_terms(study: Study, stress: float = 0, parts: int = 1) -> tuple[list[Any], bool]:
    """Each row's terms, with any net or gross premium that makes the mean loss at issue 0; and
    whether that took an interpolated grid. ``stress`` is then added to each mortality factor."""
    rows, issued = _terms(study.policies) if study.policies else [], []
    priced = [terms for terms in rows if terms.net]
    for terms in priced:
        pricing = SimpleNamespace(**vars(terms))
        if study.premium_factor is not None:
            pricing.factor = study.premium_factor
        tables = study.premium_basis.mortality
        issued.append(Policy(study, pricing, tables, 0, parts, plain=terms.net != GROSS))
    line = Timeline(issued, (), 1, parts)
    if issued:
        interest = line.seen(discounting(study.premium_basis.interest, math.ceil(line.times.max())))
        for terms, own in zip(priced, line.policies, strict=True):
            outgo, annuity = (interest.value(own.spread(side)) for side in own.policy.sides)
            ratio, blur = outgo.value / annuity.value, interest.value(own.spread(own.policy.blur))
            error = outgo.error + 2 * blur.value + abs(ratio) * annuity.error
            loading = study.loading if np.isnan(terms.loading) else terms.loading
            level = Bounded(outgo.value, error) * ((1 + loading) / annuity.value)
            terms.premium = Bounded(float(level.value), float(level.error))
    for terms in rows:
        terms.factor += stress
    return rows, line.is_interpolated


def policies_after(study: Study, rows: list[Any], years: int, parts: int = 1) -> list[Policy]:
    """The policies as they stand if they survive that many more years."""
    tables = study.basis.mortality
    return [Policy(study, terms, tables, terms.duration + years, parts) for terms in rows]
