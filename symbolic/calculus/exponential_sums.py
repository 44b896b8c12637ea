"""Sums of terms c x^k exp(r x), and the linear differential equations that they solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

import sympy as sp

from .monomials import collected

ZERO, ONE = sp.S.Zero, sp.S.One
# The coefficient c, by the rate r and the power k.
Terms = dict[tuple[sp.Expr, int], sp.Expr]
_HIGHEST_POWER = 24


def times(first: Terms, second: Terms) -> Terms:
    pairs = ((a, b, c * d) for a, c in first.items() for b, d in second.items())
    return collected(((sp.expand(a[0] + b[0]), a[1] + b[1]), c) for a, b, c in pairs)


def terms_of(expr: sp.Expr, x: sp.Symbol) -> Terms | None:
    """None unless the expression is such a sum."""
    if not expr.has(x):
        return collected([((ZERO, 0), expr)])
    if expr == x:
        return {(ZERO, 1): ONE}
    if isinstance(expr, sp.sinh | sp.cosh):
        return terms_of(expr.rewrite(sp.exp), x)
    base, power = expr.as_base_exp()
    if not base.has(x):
        line = terms_of(power, x)
        if line is None or line.keys() - {(ZERO, 0), (ZERO, 1)}:
            return None
        rate = sp.expand(line.get((ZERO, 1), ZERO) * sp.log(base))
        return {(rate, 0): base ** line.get((ZERO, 0), ZERO)}
    is_power = expr.is_Pow and power.is_Integer and 0 < power <= _HIGHEST_POWER
    if not (expr.is_Add or expr.is_Mul or is_power):
        return None
    parts = [terms_of(part, x) for part in ([base] * power if is_power else expr.args)]
    found = [part for part in parts if part is not None]
    if len(found) < len(parts):
        return None
    return (
        collected(pair for part in found for pair in part.items())
        if expr.is_Add
        else reduce(times, found)
    )


def at(terms: Terms, x: sp.Expr) -> sp.Expr:
    return sp.Add(*(c * x**k * sp.exp(rate * x) for (rate, k), c in terms.items()))


def solution(
    rate: sp.Expr, forcing: Terms, start: sp.Expr, divisor: Callable[[sp.Expr], sp.Expr] = sp.factor
) -> Terms:
    """Of y' = rate y + forcing from y(0) = start. It divides by ``divisor`` of each gap between
    two rates, unless they are the same."""
    rate, found = sp.expand(rate), list[tuple[tuple[sp.Expr, int], sp.Expr]]()
    for (own, k), c in forcing.items():
        if (gap := sp.expand(own - rate)) == 0:
            found.append(((own, k + 1), c / (k + 1)))
            continue
        gap = divisor(gap)
        found += [
            ((own, k - m), c * math.perm(k, m) * (-1) ** m / gap ** (m + 1)) for m in range(k + 1)
        ]
    at_zero = sp.Add(*(c for (_, k), c in found if k == 0))
    return collected([*found, ((rate, 0), start - at_zero)])
