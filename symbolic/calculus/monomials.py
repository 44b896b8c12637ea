"""Polynomials in random terms and their exponentials, with coefficients that are never expanded."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp

from ...errors import InputError, shorten
from ..language.plain import plain
from ..models.laws import NoClosedForm

MAX_TERMS = 20_000
# A monomial is a set of (base, power). For the base Exponential(x), the power multiplies x.
Monomial = frozenset[tuple[sp.Expr, sp.Expr]]
Polynomial = dict[Monomial, sp.Expr]
ONE: Monomial = frozenset()


class Exponential(sp.Function):
    """exp(x), as a base that takes any power."""


class Indicator(sp.Function):
    """``Indicator(R(t), k)`` is 1 if the regime is k, and otherwise 0."""

    @classmethod
    def eval(cls, regime: sp.Expr, number: sp.Expr) -> sp.Expr | None:
        return sp.Integer(int(regime == number)) if regime.is_Integer else None


def expression(monomial: Monomial) -> sp.Expr:
    """The monomial as it is usually written."""
    exponent = sp.Add(*(k * base.args[0] for base, k in monomial if isinstance(base, Exponential)))
    powers = (base**k for base, k in monomial if not isinstance(base, Exponential))
    return sp.Mul(*powers, sp.exp(exponent))


def collected(terms: Iterable[tuple[Any, sp.Expr]]) -> dict[Any, sp.Expr]:
    """The sum of the coefficients of each key, without those that vanish."""
    grouped: dict[Any, list[sp.Expr]] = {}
    for key, coefficient in terms:
        grouped.setdefault(key, []).append(coefficient)
    return {key: total for key, parts in grouped.items() if (total := sp.Add(*parts)) != 0}


def _times(first: Monomial, second: Monomial) -> Monomial | None:
    """None if they need different regimes at one time."""
    powers = dict(first)
    for base, k in second:
        is_indicator = isinstance(base, Indicator)
        powers[base] = k if is_indicator or base not in powers else sp.expand(powers[base] + k)
    times = [base.args[0] for base in powers if isinstance(base, Indicator)]
    if len(set(times)) < len(times):
        return None
    return frozenset(pair for pair in powers.items() if pair[1] != 0)


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    if len(first) * len(second) > MAX_TERMS:
        raise InputError(f"the quantity expands to more than {MAX_TERMS:,} terms")
    pairs = ((_times(a, b), c * d) for a, c in first.items() for b, d in second.items())
    return collected(pair for pair in pairs if pair[0] is not None)


class Expander:
    """Multiplies out expressions in the terms that ``is_term`` picks.

    A reciprocal of a term plus a constant is a base of its own.
    """

    def __init__(self, is_term: Callable[[sp.Basic], bool]) -> None:
        self.is_term = is_term
        self.done: dict[sp.Basic, Polynomial] = {}

    def is_random(self, expr: sp.Basic) -> bool:
        return self.is_term(expr) or any(map(self.is_random, expr.args))

    def __call__(self, expr: sp.Expr) -> Polynomial:
        if expr not in self.done:
            self.done[expr] = self._expanded(expr)
        return self.done[expr]

    def linear(self, expr: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
        """The constant, and the multiple of each term."""
        terms = dict(self(expr))
        constant, multiples = terms.pop(ONE, sp.S.Zero), {}
        for monomial, multiple in terms.items():
            (base, power), *others = monomial
            if others or power != 1 or not self.is_term(base):
                raise NoClosedForm(f"'{shorten(plain(expr))}' must be linear in what is random")
            multiples[base] = multiple
        return constant, multiples

    def _exponential(self, exponent: sp.Expr) -> Polynomial:
        logarithms = [x for x in exponent.atoms(sp.log) if self.is_random(x)]
        if logarithms:
            multiple = sp.expand(exponent).coeff(logarithms[0])
            rest = sp.expand(exponent - multiple * logarithms[0])
            if not (rest.has(logarithms[0]) or self.is_random(multiple)):
                return product(self(logarithms[0].args[0] ** multiple), self(sp.exp(rest)))
        constant, multiples = self.linear(exponent)
        powers = ((Exponential(term), sp.expand(k)) for term, k in multiples.items())
        return {frozenset(powers): sp.exp(constant)}

    def _power(self, expr: sp.Pow) -> Polynomial:
        base, power = self(expr.base), expr.exp
        if len(base) == 1:
            ((monomial, coefficient),) = base.items()
            if not any(isinstance(own, Indicator) for own, _ in monomial):
                raised = frozenset((own, sp.expand(k * power)) for own, k in monomial)
                return {raised: coefficient**power}
        if power.is_Integer and 0 <= power <= 24:
            found: Polynomial = {ONE: sp.S.One}
            for _ in range(power):
                found = product(found, base)
            return found
        constant, multiples = self.linear(expr.base)
        if len(multiples) != 1:
            raise NoClosedForm(f"'{shorten(plain(expr))}' is not a polynomial in what is random")
        ((term, multiple),) = multiples.items()
        return {frozenset({(term + constant / multiple, power)}): multiple**power}

    def _expanded(self, expr: sp.Expr) -> Polynomial:
        if self.is_term(expr):
            return {frozenset({(expr, sp.S.One)}): sp.S.One}
        if not self.is_random(expr):
            return collected([(ONE, expr)])
        if expr.is_Add:
            return collected(term for part in expr.args for term in self(part).items())
        if expr.is_Mul:
            found: Polynomial = {ONE: sp.S.One}
            for factor in expr.args:
                found = product(found, self(factor))
            return found
        if isinstance(expr, sp.exp):
            return self._exponential(expr.args[0])
        if expr.is_Pow and not self.is_random(expr.exp):
            return self._power(expr)
        if expr.is_Pow and not self.is_random(expr.base):
            return self._exponential(expr.exp * sp.log(expr.base))
        raise NoClosedForm(f"'{shorten(plain(expr))}' is not a polynomial in what is random")
