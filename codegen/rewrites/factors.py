"""Exact algebra on products of factors, each of which knows its value at one point.

The values say which terms of a sum lead and which cancel. They are mpmath's, so none overflows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, reduce
from itertools import count
from math import floor
from operator import mul
from typing import Any

import mpmath as mp
import sympy as sp

# A sum cancels if its terms are so many times its size.
MOST_LOSS = 24
_MOST_TERMS, _MOST_WORK = 200, 3_000
Exponent = Any  # An int, or a Fraction.
_ranks = count()


class NoForm(Exception):
    """There is no real value at the point, or a form would be too long."""


@dataclass(eq=False)
class Factor:
    """Something positive at the point, and ``always`` positive if that is known.

    It is a sum of ``terms``, the exponential of a ``logarithm``, the logarithm of a ``power``,
    or whatever ``expr`` says.
    """

    value: Any
    expr: Any = None
    always: bool = False
    terms: tuple[Term, ...] = ()
    logarithm: Term | None = None
    power: Term | None = None
    is_number: bool = False
    rank: int = field(default_factory=lambda: next(_ranks))


def _real(number: Exponent) -> Any:
    return (
        number.numerator
        if number.denominator == 1
        else mp.mpf(number.numerator) / number.denominator
    )


@dataclass(frozen=True)
class Term:
    """A rational number times powers of factors, in the order of their ranks."""

    number: Exponent
    powers: tuple[tuple[Factor, Exponent], ...] = ()

    @staticmethod
    def of(number: Exponent, powers: Iterable[tuple[Factor, Exponent]]) -> Term:
        gathered: dict[Factor, Exponent] = {}
        for factor, power in powers if number else ():
            gathered[factor] = gathered.get(factor, 0) + power
        for factor, power in gathered.items():
            if factor.is_number:
                number *= Fraction(int(factor.expr)) ** floor(power)
                gathered[factor] -= floor(power)
        kept = ((f, k.numerator if k.denominator == 1 else k) for f, k in gathered.items() if k)
        return Term(number, tuple(sorted(kept, key=lambda item: item[0].rank)))

    @cached_property
    def value(self) -> Any:
        return reduce(
            mul, (f.value ** _real(k) for f, k in self.powers), mp.mpf(_real(self.number))
        )

    def __bool__(self) -> bool:
        return bool(self.number)

    def __mul__(self, other: Term | Exponent) -> Term:
        if not isinstance(other, Term):
            return Term(self.number * other, self.powers if other else ())
        return Term.of(self.number * other.number, self.powers + other.powers)

    def __neg__(self) -> Term:
        return self * -1

    def __pow__(self, power: int) -> Term:
        if power < 0 and not self:
            raise NoForm
        number = Fraction(self.number) ** power
        own = number.numerator if number.denominator == 1 else number
        return Term.of(own, ((f, k * power) for f, k in self.powers))

    def __truediv__(self, other: Term) -> Term:
        return self * other**-1


ZERO, ONE = Term(0), Term(1)


def collected(terms: Iterable[Term]) -> list[Term]:
    numbers: dict[Any, Exponent] = defaultdict(int)
    for term in terms:
        numbers[term.powers] += term.number
    if len(numbers) > _MOST_TERMS:
        raise NoForm
    return [Term(number, powers) for powers, number in numbers.items() if number]


def size_of(terms: Iterable[Term]) -> Any:
    return mp.fsum(abs(term.value) for term in terms)


def cancels(terms: Sequence[Term]) -> bool:
    return bool(size_of(terms) > MOST_LOSS * abs(mp.fsum(term.value for term in terms)))


def _shared(terms: Sequence[Term], with_divisors: bool) -> Term:
    """What all the terms have in common, and perhaps the divisors of any."""
    rows, found = [dict(term.powers) for term in terms], []
    for factor in dict.fromkeys(factor for row in rows for factor in row):
        least, most = (end(row.get(factor, 0) for row in rows) for end in (min, max))
        found.append((factor, least if with_divisors or least > 0 else min(most, 0)))
    return Term.of(1, (item for item in found if not item[0].is_number))


class Sums:
    """Adds terms. Equal sums become one factor, so that they can cancel later."""

    def __init__(self) -> None:
        self.factors: dict[Any, Factor] = {}
        self.heads: dict[Factor, Term] = {}
        self.expansions: dict[Factor, list[Term]] = {}
        self.work = 0

    def multiplied_out(self, term: Term) -> list[Term]:
        """With no sum left in a numerator."""
        for factor, power in term.powers:
            if factor.terms and power >= 1:
                if factor not in self.expansions:
                    parts = (own for part in factor.terms for own in self.multiplied_out(part))
                    self.expansions[factor] = collected(parts)
                inner = self.expansions[factor]
                rest = self.multiplied_out(term * Term(1, ((factor, -1),)))
                self.work += len(inner) * len(rest)
                if self.work > _MOST_WORK:
                    raise NoForm
                products = (a * b for a in inner for b in rest)
                return collected(own for each in products for own in self.multiplied_out(each))
        return [term]

    def packed(self, parts: Iterable[Term]) -> Term:
        """The sum as one term, as it stands but for its common factors."""
        terms = collected(parts)
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        terms.sort(key=lambda term: [(factor.rank, k) for factor, k in term.powers])
        total = mp.fsum(term.value for term in terms) or mp.eps * size_of(terms)
        shared: Term = _shared(terms, False) * (abs(terms[0].number) * (1 if total > 0 else -1))
        own = tuple(term / shared for term in terms)
        always = all(t.number > 0 and all(f.always or k % 2 == 0 for f, k in t.powers) for t in own)
        new = Factor(total / shared.value, always=always, terms=own)
        return shared * Term(1, ((self.factors.setdefault(frozenset(own), new), 1),))

    def opened(self, parts: Iterable[Term]) -> list[Term]:
        """The terms of a sum over a common denominator, multiplied out until they do not cancel."""
        terms, shared = collected(parts), ONE
        while len(terms) > 1 and cancels(terms):
            for common in (_shared(terms, False), _shared(terms, True)):
                old = [term / common for term in terms]
                if (new := collected(own for x in old for own in self.multiplied_out(x))) != old:
                    break
            else:
                break
            terms, shared = new, shared * common
        return [term * shared for term in terms]

    def total(self, *parts: Term) -> Term:
        return self.packed(self.opened(parts))

    def head(self, term: Term, small: Any) -> Term:
        """The term, less the parts of its sums that are below that share of them."""
        found = Term(term.number)
        for factor, power in term.powers:
            if not factor.terms or power.denominator > 1:
                found *= Term(1, ((factor, power),))
                continue
            if factor not in self.heads:
                large = [t for t in factor.terms if abs(t.value) >= small * factor.value]
                own = self._factored(self.packed(self.head(t, small) for t in large))
                is_close = abs(own.value / factor.value - 1) < 0.5
                self.heads[factor] = own if is_close else Term(1, ((factor, 1),))
            found *= self.heads[factor] ** int(power)
        return found

    def _factored(self, term: Term) -> Term:
        """So that 1 + 2 j + j^2 is seen to be a power of 1 + j."""
        found = term
        for factor, power in term.powers:
            powers = [item for own in factor.terms for item in own.powers]
            is_polynomial = all(k.denominator == 1 and 0 < k < 9 for _, k in powers)
            if not (2 < len(factor.terms) < 7 and is_polynomial and power == 1):
                continue
            symbols = {f: sp.Symbol(f"f{place}") for place, (f, _) in enumerate(powers)}
            parts = (
                sp.Rational(t.number) * sp.Mul(*(symbols[f] ** int(k) for f, k in t.powers))
                for t in factor.terms
            )
            number, pieces = sp.Poly(sp.Add(*parts), *symbols.values()).factor_list()
            found *= Term(Fraction(number.p, number.q), ((factor, -1),))
            for piece, times in pieces:
                rows = piece.terms()
                own = (Term.of(Fraction(c.p, c.q), zip(symbols, k, strict=True)) for k, c in rows)
                found *= self.packed(own) ** times
        return found
