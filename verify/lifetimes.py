"""A study's policies one at a time, year by year, with no grouping and no arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import mpmath as mp
import numpy as np

from ..errors import NotComputable
from ..inputs.life_table import LifeTable
from ..inputs.policies import ANNUITIES, Policies, Product
from ..inputs.study import Study
from .study_moments import moments_for

MAX_ROWS = 200


@dataclass(frozen=True)
class Policy:
    """For each time from now: the loss if alive, the loss on death in the year to it, and q."""

    count: Any
    years: list[tuple[Any, Any, Any]]

    @cached_property
    def expected(self) -> dict[int, Any]:
        found, alive = {}, mp.mpf(1)
        for time, (if_alive, on_death, rate) in enumerate(self.years):
            found[time], alive = (
                alive * (rate * on_death + (1 - rate) * if_alive),
                alive * (1 - rate),
            )
        return {time: amount for time, amount in found.items() if amount}

    def square(self, moment: Callable[..., Any]) -> Any:
        """The mean of the squared loss. ``paid`` is that of what a survivor has had so far."""
        total = paid = mp.mpf(0)
        alive = mp.mpf(1)
        for time, (if_alive, on_death, rate) in enumerate(self.years):
            before = mp.fsum(
                year[0] * moment(s, time) for s, year in enumerate(self.years[:time]) if year[0]
            )
            died, lived = (
                paid + 2 * x * before + x * x * moment(time, time) for x in (on_death, if_alive)
            )
            total, paid, alive = total + alive * rate * died, lived, alive * (1 - rate)
        return total + alive * paid


def _rate(terms: Any, tables: tuple[LifeTable, ...], year: int) -> Any:
    """In that policy year, counted from 1."""
    if terms.product == Product.BOND:
        return 0
    table, age = tables[terms.sex if len(tables) > 1 else 0], terms.age + year - 1
    if age > table.ages[1]:
        return 1
    rate = table.select[terms.age, year - 1] if year <= table.select_period else table.ultimate[age]
    return 1 if rate == 1 else min(mp.mpf(float(rate)) * terms.mortality_factor, 1)


def _amounts(terms: Any, time: int, is_now: bool) -> tuple[Any, Any, Any]:
    """At that time from issue: the benefit if alive, that on death, and the units of premium."""
    if terms.listed is not None:
        own = terms.listed
        alive, death, units = (
            [*values, *[0] * 400][time]
            for values in (own.payments, (0, *own.benefits), own.premiums or [1] * own.years)
        )
        return terms.benefit * alive, terms.benefit * death * (not is_now), units
    product, wait = terms.product, max(terms.deferral, 0)
    end = wait + terms.term if terms.term > 0 else 10**6
    running, year_ended = wait <= time < end, wait < time <= end and not is_now
    paying = terms.premium_term
    if paying < 0:
        paying = max(wait, 1) if product in (*ANNUITIES, Product.BOND) else end
    if product in ANNUITIES:
        return (
            terms.benefit * (year_ended if product == Product.ANNUITY_IMMEDIATE else running),
            0,
            int(time < paying),
        )
    if product == Product.BOND:
        return terms.benefit * (time == end) + terms.extra * year_ended, 0, int(time < paying)
    endows = product in (Product.ENDOWMENT, Product.PURE_ENDOWMENT) and not terms.has_extra
    maturity = (terms.benefit if endows else terms.extra) * (time == end)
    return (
        maturity,
        terms.benefit * (year_ended and product != Product.PURE_ENDOWMENT),
        int(time < paying),
    )


def _policy(terms: Any, tables: tuple[LifeTable, ...], duration: int, premium: Any) -> Policy:
    parts = [_amounts(terms, time, time == duration) for time in range(duration, 303)]
    last = max(
        (k for k, part in enumerate(parts) if part[0] or part[1] or premium * part[2]), default=0
    )
    years: list[tuple[Any, Any, Any]] = []
    for k, (alive, death, units) in enumerate(parts[: last + 1]):
        if not years or years[-1][2] != 1:
            years.append(
                (alive - premium * units, death, _rate(terms, tables, duration + k) if k else 0)
            )
    return Policy(terms.count, years)


def _terms(policies: Policies, row: int) -> Any:
    kind = policies.kind_of[row]
    terms = SimpleNamespace(
        **{f.name: getattr(policies.kinds, f.name)[kind].item() for f in fields(policies.kinds)}
    )
    for name in ("benefit", "extra", "premium", "loading", "count"):
        setattr(
            terms,
            name,
            mp.mpf(float(np.broadcast_to(getattr(policies, name), policies.columns.size)[row])),
        )
    terms.listed = policies.schedules[terms.schedule] if terms.schedule >= 0 else None
    return terms


def outcomes_of_policies(study: Study) -> Iterator[Policy]:
    if study.policies is None:
        return
    if study.policies.columns.size > MAX_ROWS:
        raise NotComputable(f"the mpmath route takes at most {MAX_ROWS} rows of policies")
    pricing = moments_for(study.premium_basis.interest)
    for row in range(study.policies.columns.size):
        terms = _terms(study.policies, row)
        if terms.net:
            flows = (_policy(terms, study.premium_basis.mortality, 0, p).expected for p in (0, 1))
            free, charged = (mp.fsum(x * pricing(time) for time, x in f.items()) for f in flows)
            terms.premium = (
                free
                / (free - charged)
                * (1 + (study.loading if mp.isnan(terms.loading) else terms.loading))
            )
        yield _policy(terms, study.basis.mortality, terms.duration, terms.premium)
