"""Sequences that are sums of c n^k b^n: closed under products, shifts and summation.

Coefficients and bases lie in a field of rational functions, where equality is decidable, so
each sum is proved by induction as it is made.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import comb
from typing import Any

import sympy as sp

from ..core.algebra import product
from ..core.derivation import require_zero

Element = Any
Key = tuple[Element, int]


class Geometric:
    """A sequence that is a sum of terms c n^k b^n; ``terms`` maps (b, k) to c."""

    def __init__(self, field: Any, terms: Iterable[tuple[Key, Element]] = ()) -> None:
        self.field = field
        merged: dict[Key, Element] = {}
        for key, coefficient in terms:
            merged[key] = merged[key] + coefficient if key in merged else coefficient
        self.terms = {key: coefficient for key, coefficient in merged.items() if coefficient}

    @staticmethod
    def power(base: Element, degree: int = 0) -> Geometric:
        return Geometric(base.field, [((base, degree), base.field.one)])

    def __add__(self, other: Geometric) -> Geometric:
        return Geometric(self.field, [*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: Geometric) -> Geometric:
        return self + other.scaled(-1)

    def __mul__(self, other: Geometric) -> Geometric:
        return Geometric(
            self.field,
            (
                ((base * other_base, degree + other_degree), coefficient * other_coefficient)
                for (base, degree), coefficient in self.terms.items()
                for (other_base, other_degree), other_coefficient in other.terms.items()
            ),
        )

    def scaled(self, factor: Element) -> Geometric:
        return Geometric(self.field, ((key, c * factor) for key, c in self.terms.items()))

    def at(self, index: int) -> Element:
        terms = (c * index**degree * base**index for (base, degree), c in self.terms.items())
        return sum(terms, self.field.zero)

    def separated(self) -> dict[Key, Geometric]:
        """f(n + h) as a sum over keys (b, k) of h^k b^h times a sequence in n."""
        parts: dict[Key, list[tuple[Key, Element]]] = {}
        for (base, degree), coefficient in self.terms.items():
            for k in range(degree + 1):
                term = ((base, degree - k), coefficient * comb(degree, k))
                parts.setdefault((base, k), []).append(term)
        return {key: Geometric(self.field, terms) for key, terms in parts.items()}

    def shifted(self, step: int) -> Geometric:
        """The sequence f(n + step)."""
        if step == 0:
            return self
        parts = (f.scaled(base**step * step**k) for (base, k), f in self.separated().items())
        return sum(parts, Geometric(self.field))

    def transient(self) -> Geometric:
        return Geometric(self.field, (t for t in self.terms.items() if t[0][0] != self.field.one))

    def antidifference(self) -> Geometric:
        """F with F(n + 1) - F(n) = f(n). The loop ends only when that difference is 0."""
        found, remainder = Geometric(self.field), self
        while remainder.terms:
            (base, degree), coefficient = max(remainder.terms.items(), key=lambda t: t[0][1])
            if base == self.field.one:
                term = ((base, degree + 1), coefficient / (degree + 1))
            else:
                term = ((base, degree), coefficient / (base - 1))
            trial = Geometric(self.field, [term])
            found, remainder = found + trial, remainder - (trial.shifted(1) - trial)
        return found

    def summed(self) -> Geometric:
        """The sum of the terms before n."""
        primitive = self.antidifference()
        return primitive - Geometric.power(self.field.one).scaled(primitive.at(0))

    def limit_sum(self) -> Element:
        """The sum of all terms, when every base is less than 1 in size."""
        return -self.antidifference().at(0)

    def denominators(self) -> list[Any]:
        return [coefficient.denom for coefficient in self.terms.values()]

    def as_expr(self, index: sp.Expr) -> sp.Expr:
        return sp.Add(*(product(factored(c), key_expr(k, index)) for k, c in self.terms.items()))


def key_expr(key: Key, index: sp.Expr) -> sp.Expr:
    base, degree = key
    written = factored(base)
    root, multiple = written.as_base_exp()
    return index**degree * root ** (multiple * index)


@lru_cache(maxsize=2_000)
def _in_factors(polynomial: Any) -> sp.Expr:
    if len(polynomial) <= 1:
        return polynomial.as_expr()
    content, factors = polynomial.factor_list()
    parts = [polynomial.ring.domain.to_sympy(content)]
    for factor, power in factors:
        # 1 - phi reads better than phi - 1.
        sign = -1 if factor.coeff(1) < 0 else 1
        parts += [sign**power, (sign * factor).as_expr() ** power]
    return sp.Mul(*parts)


def factored(element: Element) -> sp.Expr:
    return sp.Mul(_in_factors(element.numer), 1 / _in_factors(element.denom))


def impulse_response(roots: Sequence[Element]) -> Geometric:
    """The coefficients of 1 / ((1 - r1 z)(1 - r2 z)...), checked against their recursion."""
    response = Geometric.power(roots[0])
    for root in roots[1:]:
        response = Geometric.power(root) * (response * Geometric.power(1 / root)).summed().shifted(
            1
        )
    remainder = response
    for root in roots:
        remainder = remainder - remainder.shifted(-1).scaled(root)
    starts = [response.at(0) - 1, *(response.at(-k) for k in range(1, len(roots)))]
    require_zero([len(remainder.terms), *starts], "solve the recursion through its roots")
    return response
