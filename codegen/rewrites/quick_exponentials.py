"""Forms of a bond price or the like for plain doubles. Each is NaN where it cannot be trusted.

An exponential's relative error is the absolute error of its exponent, which the sizes of the
exponent's terms bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy as sp
from sympy.codegen.cfunctions import expm1
from sympy.core.function import AppliedUndef

from ...symbolic.core.algebra import cases, exp, relation, rewrite
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Formula
from .continuous_time import stable_in_time
from .rounding import size

# The sizes may add up to so much: in the closed form, whose terms each have a few roundings, and
# in divided differences, which are right to about 1e-14.
_MOST_IN_CLOSED_FORM, _MOST_IN_DIFFERENCES = 800, 32


def _is_exponential(value: sp.Expr) -> bool:
    parts = [pair.expr for pair in value.args] if isinstance(value, sp.Piecewise) else [value]
    return all(isinstance(part, sp.exp) for part in parts)


def _guarded(value: sp.Expr, guard: Callable[[sp.Expr], tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    if isinstance(value, sp.Piecewise):
        return cases((_guarded(own, guard), test) for own, test in value.args)
    exponent, is_trusted = guard(value.args[0])
    return cases([(exp(exponent), is_trusted), (sp.nan, True)])


def _uncancelled(value: sp.Expr) -> sp.Expr:
    """Its size if no terms cancelled."""
    if not _has_terms(value):
        return size(value)
    if value.is_Pow:
        return _uncancelled(value.base) ** value.exp
    return value.func(*map(_uncancelled, value.args))


def _has_terms(value: sp.Expr) -> bool:
    """Whether it has a sum outside every divisor, root and function."""
    is_product = value.is_Mul or (value.is_Pow and value.exp.is_Integer and value.exp > 0)
    return bool(value.is_Add or (is_product and any(map(_has_terms, value.args))))


def _general_case(node: sp.Basic) -> sp.Expr | None:
    """A special case is where the general one divides by 0, and so is not trusted."""
    if not isinstance(node, sp.Piecewise):
        return None
    is_special = all(isinstance(x, sp.Eq) for _, test in node.args for x in test.atoms(sp.Rel))
    return rewrite(node.args[-1].expr, _general_case) if is_special else None


def _doubled(value: sp.Expr) -> sp.Expr:
    """With expm1(2 y) from expm1(y), since the exponentials take most of the time."""
    known = {2 * own.args[0]: own for own in value.atoms(expm1)}

    def rule(node: sp.Basic) -> sp.Expr | None:
        half = known.get(node.args[0]) if isinstance(node, expm1) else None
        return None if half is None else half * (half + 2)

    return rewrite(value, rule)


def quick_exponentials(formula: Formula, domain: Domain) -> Iterator[Formula]:
    """The cheapest first. There are none for a result of another kind."""
    # Near the time at which a moment becomes infinite, no plain form keeps its digits.
    explodes = any(d.body.has(sp.sin) for d in formula.definitions)
    if explodes or not (formula.is_closed and _is_exponential(formula.value)):
        return
    if all(d.requires is sp.true for d in formula.definitions):
        general = (replace(d, body=rewrite(d.body, _general_case)) for d in formula.definitions)
        plain = stable_in_time(Formula(formula.value, tuple(general)), domain, None)

        def closed(exponent: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
            own = _doubled(Formula(exponent, plain.definitions).written_out())
            return own, relation(_uncancelled(own), "<=", _MOST_IN_CLOSED_FORM)

        yield Formula(_guarded(plain.value, closed))
    stable = stable_in_time(formula, domain, 2.0**-53)
    by_name = {d.name: d for d in stable.definitions}

    def terms(value: sp.Expr) -> Iterator[sp.Expr]:
        for term in sp.Add.make_args(value):
            own = by_name.get(term.name) if isinstance(term, AppliedUndef) else None
            is_sum = own and own.body.is_Add and own.requires is sp.true
            yield from terms(own.at(*term.args)) if own and is_sum else [term]

    def in_differences(exponent: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        parts = list(terms(exponent))
        return sp.Add(*parts), relation(sp.Add(*map(size, parts)), "<=", _MOST_IN_DIFFERENCES)

    yield Formula.of(_guarded(stable.value, in_differences), stable.definitions)
