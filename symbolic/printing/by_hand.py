"""An expression with its terms collected as a person would write them."""

from __future__ import annotations

import re
from functools import lru_cache

import sympy as sp

from ..core.algebra import rebuild, rewrite, series, substitute
from ..core.functions import FUNCTIONS
from ..language.plain import plus_first

_BELOW_ONE = re.compile(r"(phi|theta|rho)[0-9]*")
_TIME = re.compile(r"[nNtTskKmJrhuw][0-9]*")


def one_first(terms: list[sp.Expr]) -> list[sp.Expr]:
    """1 + i, but n + 1."""
    whole = sp.Add(*terms)
    is_time = all(
        isinstance(rest := term.as_coeff_Mul()[1], sp.Symbol | sp.Number)
        and (rest.is_integer or _TIME.fullmatch(rest.name))
        for term in terms
    )
    if sp.S.One in terms and not is_time and not whole.has(sp.Sum, sp.Integral):
        terms = [sp.S.One, *(term for term in terms if term != 1)]
    return plus_first(terms)


def _is_backwards(base: sp.Expr) -> bool:
    """As phi - 1 is, which is negative."""
    number, rest = base.as_coeff_Add()
    return bool(
        base.is_Add
        and number < 0
        and not rest.atoms(sp.Function)
        and any(term.as_coeff_Mul()[0] > 0 for term in sp.Add.make_args(rest))
        and all(_BELOW_ONE.fullmatch(symbol.name) for symbol in rest.free_symbols)
    )


def _product(factors: list[sp.Expr]) -> sp.Expr:
    sign, exponents, others = 1, [], []
    for factor in factors:
        base, power = factor.as_base_exp()
        if isinstance(factor, sp.exp):
            exponents.append(power)
        elif power.is_Integer and _is_backwards(base):
            sign *= (-1) ** abs(int(power))
            others.append((-base) ** power)
        else:
            others.append(factor)
    if exponents:
        others.append(sp.exp(sp.Add(*exponents), evaluate=False))
    return sign * sp.Mul(*others)


def _rule(node: sp.Basic) -> sp.Expr | None:
    if isinstance(node, sp.Sum | sp.Product):
        # So that j + 1 stays so where j is an index, and is 1 + j where it is a rate.
        (index, first, last), whole = (
            node.limits[0],
            sp.Symbol(node.limits[0][0].name, integer=True),
        )
        term = by_hand(substitute(node.function, {index: whole}))
        return series(type(node), term, whole, by_hand(first), by_hand(last))
    if isinstance(node, sp.erf):
        return 2 * FUNCTIONS["Phi"].build(by_hand(sp.sqrt(2) * node.args[0])) - 1
    if node.is_Mul:
        return _product([by_hand(factor) for factor in node.args])
    if node.is_Pow and node.exp.is_Integer:
        return _product([rebuild(node, map(by_hand, node.args))])
    return None


@lru_cache(maxsize=4_096)
def by_hand(expr: sp.Basic) -> sp.Basic:
    """For print: with 1 - phi for phi - 1, Phi for erf, and one exponential in a product."""
    return rewrite(expr, _rule)
