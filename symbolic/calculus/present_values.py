"""Moments of present values, term by term, where payments may depend on a lifetime.

A lifetime is independent of interest. Of several times, only the last needs the life: whoever is
alive then, or has just died, was alive at the others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.utilities.iterables import multiset_permutations

from ..core.algebra import cases, relation, series, substitute
from ..core.quantities import Covariance, n, quantity, t, v
from . import flow_cumulants
from .discount_moments import DiscountMoments

ZERO = sp.S.Zero
ByTime = Callable[[sp.Expr], sp.Expr]


@dataclass(frozen=True)
class Life:
    """``years`` stands for the whole years that it lives, which are at most ``longest``."""

    years: sp.Expr
    longest: sp.Expr
    alive: ByTime = lambda _: sp.S.One
    dying: ByTime = lambda _: ZERO


@dataclass(frozen=True)
class PresentValue:
    """``regular`` is due at each time t that the life reaches, and ``final`` at the next."""

    life: Life
    regular: sp.Expr
    final: sp.Expr = ZERO

    @staticmethod
    def of(expr: sp.Expr, life: Life) -> PresentValue:
        """From multiples of v(years + 1), and of sums of discount factors from 0 to ``years``."""
        regular = final = ZERO
        for term in sp.Add.make_args(expr):
            amount, part = term.as_independent(v, as_Add=False)
            if isinstance(part, sp.Sum) and part.limits[0][1:] == (0, life.years):
                regular += amount * substitute(part.function, {part.limits[0][0]: t}) / v(t)
            else:
                final += substitute(term / v(life.years + 1), {life.years: t - 1})
        assert not (regular.has(v) or final.has(v))
        return PresentValue(life, regular, final)

    def if_alive(self, time: sp.Expr) -> sp.Expr:
        return substitute(self.regular, {t: time})

    def if_dying(self, time: sp.Expr) -> sp.Expr:
        return substitute(self.final, {t: time})

    def mean_flow(self, time: sp.Expr) -> sp.Expr:
        paid = self.life.alive(time) * self.if_alive(time)
        return paid + self.life.dying(time - 1) * self.if_dying(time)

    def flow_factor(self, name: str) -> sp.Expr:
        """One of the factors in ``flow_cumulants``, for the flow at time n."""

        def at(paid: sp.Expr, claim: sp.Expr, dying: sp.Expr) -> sp.Expr:
            values = (paid, claim, self.life.alive(n), dying, 1 - self.life.alive(n) - dying)
            symbols = (*flow_cumulants.AMOUNTS, *flow_cumulants.CHANCES)
            return substitute(
                flow_cumulants.factors()[name], dict(zip(symbols, values, strict=True))
            )

        paid, claim, dying = self.if_alive(n), self.if_dying(n), self.life.dying(n - 1)
        first, last = relation(n, "==", 0), relation(n, ">", self.life.longest)
        ends = [(at(paid, ZERO, ZERO), first), (at(ZERO, claim, dying), last)]
        return cases([*ends, (at(paid, claim, dying), True)])


def compositions(order: int) -> Iterator[tuple[int, ...]]:
    """The powers on increasing times in a moment of that order, as (2, 1) for v(s)^2 v(t)."""
    for parts in range(order):
        for cuts in itertools.combinations(range(1, order), parts):
            yield tuple(b - a for a, b in itertools.pairwise((0, *cuts, order)))


def product_mean(values: Sequence[PresentValue], interest: DiscountMoments) -> sp.Expr:
    """The mean of a product of present values on one life, as sums over increasing times."""
    life, order = values[0].life, len(values)
    shuffles = list(multiset_permutations([values.index(value) for value in values]))
    earlier = [interest.letter(f"s{k + 1}" if order > 2 else "s") for k in range(order - 1)]

    def ending(last: Callable[[PresentValue, sp.Expr], sp.Expr], end: sp.Expr) -> Iterator[sp.Expr]:
        for powers in compositions(order):
            times = [*earlier[: len(powers) - 1], end]
            due = [time for time, k in zip(times, powers, strict=True) for _ in range(k)]
            paid = [last if time == end else PresentValue.if_alive for time in due]
            products = (
                sp.Mul(*(f(values[k], time) for f, k, time in zip(paid, own, due, strict=True)))
                for own in shuffles
            )
            ways = math.factorial(order) // math.prod(map(math.factorial, powers))
            if (amount := sp.Add(*products) * ways / len(shuffles)) != 0:
                outside, term = amount.as_independent(*earlier, sp.Dummy(), as_Add=False)
                term *= interest.mean(*powers)(*times)
                for index, bound in itertools.pairwise(times):
                    term = series(sp.Sum, term, index, ZERO, bound - 1)
                yield outside * term

    r, j = interest.letter("r"), interest.letter("j")
    terms = {
        r: life.alive(r) * sp.Add(*ending(PresentValue.if_alive, r)),
        j: life.dying(j) * sp.Add(*ending(PresentValue.if_dying, j + 1)),
    }
    return sp.Add(*(series(sp.Sum, x, k, ZERO, life.longest) for k, x in terms.items() if x != 0))


def over_pairs(
    same: sp.Expr,
    earlier: sp.Expr,
    later: sp.Expr,
    link: sp.FunctionClass,
    s: sp.Symbol,
    last: sp.Expr,
) -> sp.Expr:
    """The sum of ``link`` over pairs of times to ``last``, with a symmetric weight: ``same`` on
    the diagonal, and otherwise ``earlier`` times ``later``. Each is written at time t."""
    inner = series(sp.Sum, substitute(earlier, {t: s}) * link(s, t), s, ZERO, t - 1)
    return series(sp.Sum, same * link(t, t) + 2 * later * inner, t, ZERO, last)


def variance_of_payments(
    amount: sp.Expr, last: sp.Expr, interest: DiscountMoments
) -> tuple[sp.Expr, sp.Expr]:
    """The variance of the present value of a known amount at each time t, and its formula."""
    times, present = interest.times(2), series(sp.Sum, amount * v(t), t, ZERO, last)
    head = quantity("discount_covariance", "C_{#1,#2}")(*times)
    link = interest.named(head, Covariance(*map(v, times), 0))
    formula = over_pairs(amount**2, amount, amount, link, interest.letter("s"), last)
    return Covariance(present, present, 0), formula
