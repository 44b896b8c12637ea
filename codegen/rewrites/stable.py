"""Rewrite a formula with expm1 and log1p, which keep their digits near 0."""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ...symbolic.core.algebra import cases, exp, relation, rewrite
from ...symbolic.core.domain import Domain


def _logarithm(base: sp.Expr) -> sp.Expr:
    above, below = sp.fraction(base)
    near_one = above.is_Add and above.as_coeff_Add()[0] == 1
    if near_one and below.is_Add and below.as_coeff_Add()[0] == 1:
        return log1p((above - below) / below, evaluate=False)
    return (
        log1p(base - 1, evaluate=False) if near_one and below == 1 else sp.log(base, evaluate=False)
    )


def _least(base: sp.Expr, domain: Domain) -> list[sp.Expr]:
    """Lower bounds on the numerator and the denominator of a base, over the domain."""
    box = {p.symbol: sp.AccumBounds(p.low, p.high) for p in domain.parameters}
    sides = [side.subs(box) for side in sp.fraction(base)]
    return [getattr(side, "min", side) for side in sides]


def _exponent(term: sp.Expr, domain: Domain, apart: Collection[sp.Expr]) -> sp.Expr | None:
    """The a of a term exp(a), or of a power whose base is positive throughout the domain."""
    if isinstance(term, sp.exp):
        return term.args[0]
    if not term.is_Pow or term.exp.is_Number:
        return None
    positive = term.base in apart or all(x.is_positive for x in _least(term.base, domain))
    return term.exp * _logarithm(term.base) if positive else None


def stabilised_to_the_edge(value: sp.Expr, domain: Domain) -> sp.Expr:
    """The stable rewrite, with a case for each base such as 1 - q that is 0 at its range's end."""
    bases = {p.base for p in value.atoms(sp.Pow) if p.base.is_Add and not p.exp.is_Number}
    inside = [b for b in bases if {s.name for s in b.free_symbols} <= set(domain.names)]
    apart = sorted((base for base in inside if _least(base, domain)[0].is_zero), key=str)
    edges = [(value, relation(base, "==", 0)) for base in apart]
    return cases([*edges, (stabilised(value, domain, apart), True)])


def stabilised(value: sp.Expr, domain: Domain, apart: Collection[sp.Expr] = ()) -> sp.Expr:
    """The value with log1p, and with expm1 for each exponential that a constant cancels."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, sp.log):
            return _logarithm(stabilised(node.args[0], domain, apart))
        if node.is_Pow and (exponent := _exponent(node, domain, apart)) is not None:
            return exp(exponent)
        constant, rest = node.as_coeff_Add() if node.is_Add else (0, node)
        for term in sp.Add.make_args(rest) if constant else ():
            exponent = _exponent(term / -constant, domain, apart)
            if exponent is not None:
                return stabilised(rest - term, domain, apart) - constant * expm1(
                    stabilised(exponent, domain, apart), evaluate=False
                )
        return None

    return rewrite(value, rule)
