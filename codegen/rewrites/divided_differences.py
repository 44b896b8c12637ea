"""Sums of powers times exponentials, as divided differences of the exponential function.

The closed form of such a sum divides by differences of its rates, and cancels where they are
small. Its Laplace transform has no such divisor. Newton's form of the transform's numerator gives
the sum as divided differences, which are positive, and smooth where rates coincide.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from math import factorial

import sympy as sp
from sympy.codegen.cfunctions import expm1

from ...symbolic.core.algebra import Case, cases, exp, relation
from ..ir.bounds import accurate

_Rates = tuple[sp.Expr, ...]
Define = Callable[[str, tuple[sp.Symbol, ...], sp.Expr], sp.Expr]
_TIME, _S = sp.Symbol("span_"), sp.Dummy("s")
_MOST_RATES = 7


def _transforms(value: sp.Expr, time: sp.Symbol) -> Iterator[tuple[sp.Expr, sp.Expr, int]]:
    """The c, rate and k of each term c time^k exp(rate time); ValueError for any other term."""
    for term in sp.Add.make_args(sp.expand(value, power_exp=False)):
        constant, rest = term.as_independent(time, as_Add=False)
        rate, power = sp.S.Zero, 0
        for factor in sp.Mul.make_args(rest) if rest != 1 else ():
            base, exponent = factor.as_base_exp()
            if base is sp.E and not (own := sp.expand(exponent / time)).has(time):
                rate += own
            elif base == time and exponent.is_Integer and exponent > 0:
                power += int(exponent)
            else:
                raise ValueError(term)
        yield constant, rate, power


def _horner(coefficients: Sequence[sp.Expr], x: sp.Expr) -> sp.Expr:
    first, *others = coefficients
    return first + x * _horner(others, x) if others else first


@dataclass
class DividedDifferences:
    """``define`` names a function, ``unit`` is the rounding error of the arithmetic, and the
    symbols in ``positive`` are never below 0."""

    define: Define
    unit: float
    positive: frozenset[sp.Symbol]
    # Whether each difference states its rounding error, for code that bounds its own.
    states_error: bool = False
    named: dict[_Rates, sp.Expr] = field(default_factory=dict)

    def of(self, value: sp.Expr, time: sp.Symbol) -> sp.Expr | None:
        """The value in divided differences, if it is a sum of powers times exponentials."""
        try:
            terms = list(_transforms(value, time))
        except ValueError:
            return None
        in_rates = set().union(*(rate.free_symbols for _, rate, _ in terms))
        if not in_rates:
            return None
        # Each product of the other symbols has its own, shorter, list of rates.
        groups: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for constant, rate, power in terms:
            outer, inner = sp.factor_terms(constant).as_independent(*in_rates, as_Add=False)
            number, outer = outer.as_coeff_Mul()
            groups[outer] += number * inner * factorial(power) / (_S - rate) ** (power + 1)
        rates = self._ordered({rate for _, rate, _ in terms})
        found = []
        for outer, transform in groups.items():
            above, below = sp.fraction(sp.cancel(sp.together(transform)))
            poles = []
            for rate in rates:
                while below.has(_S) and sp.cancel(below.subs(_S, rate)) == 0:
                    poles.append(rate)
                    below = sp.cancel(below / (_S - rate))
            if len(poles) > _MOST_RATES or below.has(_S):
                return None
            for place, rate in enumerate(poles):
                weight, own = sp.expand(above.subs(_S, rate)), tuple(poles[place:])
                above = sp.cancel((above - weight) / (_S - rate))
                if weight != 0:
                    scale = outer * sp.factor(weight / below) * time ** (len(own) - 1)
                    found.append(scale * self._difference(own, time))
        return sp.Add(*found)

    def _is_above(self, first: sp.Expr, second: sp.Expr) -> bool:
        signed = {x: sp.Dummy(positive=True) for x in self.positive}
        return bool(sp.expand(first - second).xreplace(signed).is_positive)

    def _ordered(self, rates: set[sp.Expr]) -> list[sp.Expr]:
        return sorted(sp.ordered(rates), key=lambda x: sum(self._is_above(y, x) for y in rates))

    def _difference(self, rates: _Rates, time: sp.Expr) -> sp.Expr:
        """That of exp, at the points rate * time."""
        if len(set(rates)) == 1:
            return exp(rates[0] * time) / factorial(len(rates) - 1)
        if rates not in self.named:
            body = self._body(rates)
            body = accurate(body, self._loss(rates)) if self.states_error else body
            self.named[rates] = self.define(f"divided{len(self.named) + 1}", (_TIME,), body)
        return self.named[rates].func(time)

    def _radius(self, is_one_scale: bool) -> sp.Expr:
        """Outside it, each order loses about that factor. Double-double can afford more."""
        if self.unit > 1e-20:
            return sp.Rational(1, 1 if is_one_scale else 3)
        return sp.Rational(1, 32 if is_one_scale else 2**12)

    def _loss(self, rates: _Rates) -> int:
        """In units of rounding: the tail of the series, and the cancellation just beyond it."""
        first, second, *others = dict.fromkeys(rates)
        is_one_scale = all(sp.cancel((x - first) / (second - first)).is_Rational for x in others)
        order = len(rates) - 1
        beyond = 6 * factorial(order) / self._radius(is_one_scale) ** (order - 1)
        return int(beyond) + 16 * (order > 1)

    def _body(self, rates: _Rates) -> sp.Expr:
        """A case for each pair of rates that may be the greatest and the least."""
        own = list(dict.fromkeys(rates))
        tops = [x for x in own if not any(self._is_above(y, x) for y in own)]
        bottoms = [x for x in own if not any(self._is_above(x, y) for y in own)]
        branches: list[Case] = []
        for top, bottom in product(tops, bottoms):
            tests = [relation(top, ">=", x) for x in tops]
            tests += [relation(bottom, "<=", x) for x in bottoms]
            if top != bottom:
                branches.append((self._between(rates, top, bottom), sp.And(*tests)))
        return cases([*branches[:-1], (branches[-1][0], True)])

    def _between(self, rates: _Rates, top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
        spread = sp.expand(top - bottom) * _TIME
        shares = [sp.cancel((x - top) / (top - bottom)) for x in rates]
        if len(rates) == 2:
            ratio = cases([(1, relation(spread, "==", 0)), (self._along(shares, spread), True)])
            return exp(top * _TIME) * ratio
        if is_one_scale := all(share.is_Rational for share in shares):
            apart = exp(top * _TIME) * self._along(sorted(shares, reverse=True), spread)
        else:
            rest = [rates[:k] + rates[k + 1 :] for k in map(rates.index, (bottom, top))]
            apart = (self._difference(rest[0], _TIME) - self._difference(rest[1], _TIME)) / spread
        radius = self._radius(is_one_scale)
        points = shares if is_one_scale else [sp.expand(x - top) for x in rates]
        near = _horner(self._taylor(points, radius), spread if is_one_scale else _TIME)
        return cases([(exp(top * _TIME) * near, relation(spread, "<", radius)), (apart, True)])

    def _along(self, shares: Sequence[sp.Expr], x: sp.Expr) -> sp.Expr:
        """At the points share * x, by the recurrence that defines it."""
        top, gap = shares[0], (shares[0] - shares[-1]) * x
        if gap == 0:
            return exp(top * x) / factorial(len(shares) - 1)
        if len(shares) == 2:
            return -exp(top * x) * expm1(-gap, evaluate=False) / gap
        return (self._along(shares[:-1], x) - self._along(shares[1:], x)) / gap

    def _taylor(self, points: Sequence[sp.Expr], radius: sp.Expr) -> list[sp.Expr]:
        """The coefficients are the complete symmetric polynomials, over factorials."""
        order, found = len(points) - 1, list[sp.Expr]()
        row = [sp.S.One] * len(points)
        for degree in count():
            share = row[-1] * factorial(order) / factorial(order + degree)
            bound = abs(share) if degree and share.is_Rational else 1 / sp.factorial(degree)
            if bound * radius**degree < 16 * self.unit:
                break
            found.append(row[-1] / factorial(order + degree))
            total = sp.S.Zero
            row = [total := sp.expand(total + x * old) for x, old in zip(points, row, strict=True)]
        return found
