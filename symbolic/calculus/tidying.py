"""Shorter ways to write a result."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.algebra import cases, product, relation, substitute
from ..core.formula import Definition, Formula
from .linear_systems import Names

_MOST_OPERATIONS, _MOST_SYMBOLS = 600, 12


def is_plain(expr: sp.Expr) -> bool:
    """Whether it is small and simple enough for polynomial algebra."""
    is_simple = not expr.has(sp.Piecewise, sp.Sum, sp.Product, sp.Integral, sp.Max, sp.Min)
    return is_simple and sp.count_ops(expr) < _MOST_OPERATIONS


def factored(expr: sp.Expr) -> sp.Expr:
    if not is_plain(expr):
        return expr
    return min((sp.powsimp(sp.factor(expr), combine="exp"), expr), key=sp.count_ops)


def multiplied_out(expr: sp.Expr) -> sp.Expr:
    """If that is shorter."""
    if not is_plain(expr) or sp.count_ops(expr) > 100:
        return expr
    return min((expr, sp.powsimp(sp.expand(expr), combine="exp")), key=sp.count_ops)


def without_needless_cases(expr: sp.Expr) -> sp.Expr:
    """Factored, and with no case for values of symbols at which the last formula serves too."""
    *special, (last, _) = (
        [(factored(x.expr), x.cond) for x in expr.args]
        if expr.is_Piecewise
        else [(factored(expr), True)]
    )

    def is_needed(value: sp.Expr, test: Boolean) -> bool:
        equalities = sp.And.make_args(test)
        is_value = all(isinstance(x, sp.Eq) and x.lhs.is_Symbol for x in equalities)
        return not is_value or substitute(last, dict(x.args for x in equalities)) != value

    # A case may be needed only to keep a later one from applying.
    while special and not is_needed(*special[-1]):
        special.pop()
    return cases([*special, (last, True)])


def less(joint: sp.Expr, apart: sp.Expr) -> sp.Expr:
    """A mean of a product less a product of means, multiplied out where most of it cancels."""
    branches = [x.args for x in joint.args] if joint.is_Piecewise else [(joint, True)]
    if sp.count_ops(sp.Tuple(joint, apart)) > 120 or not all(
        is_plain(x - apart) for x, _ in branches
    ):
        return joint - apart
    own = [(sp.powsimp(sp.expand(x - apart), combine="exp"), test) for x, test in branches]
    return (
        cases(own) if 2 * sp.count_ops(cases(own)) < sp.count_ops(joint - apart) else joint - apart
    )


def from_one(definition: Definition) -> Definition:
    """A recurrence that starts from 0 needs no case for that, as a sequence is 0 before its first
    term."""
    body, at_zero = definition.body, [relation(n, "==", 0) for n in definition.variables]
    if (
        definition.first != 0
        or not body.is_Piecewise
        or [x.cond for x in body.args] != [*at_zero, True]
    ):
        return definition
    start, later = (x.expr for x in body.args)
    later = sp.Add(*map(product, sp.Add.make_args(later)))
    forms = [later, *[sp.factor_terms(later)] * is_plain(later)]
    return (
        replace(definition, body=min(forms, key=sp.count_ops), first=sp.S.One)
        if start == 0
        else definition
    )


def _size(expr: sp.Expr, names: Names) -> int:
    definitions = Formula.of(expr, names.definitions).definitions
    return int(sp.count_ops(expr) + sum(2 + sp.count_ops(d.body) for d in definitions))


def shortened(value: sp.Expr, names: Names) -> sp.Expr:
    """A rational function of the parameters as a product, if that is shorter. A factor that is 1
    less a rate is written so."""
    formula = Formula.of(value, names.definitions)
    if not formula.is_closed or len(formula.symbols) > _MOST_SYMBOLS or _size(value, names) > 300:
        return value
    written = formula.written_out()
    if not (is_plain(written) and written.is_rational_function()):
        return value
    if max(map(abs, [0, *(power.exp for power in written.atoms(sp.Pow))])) > 4:
        return value
    rates = [d.head for d in formula.definitions if d.name.startswith("r")]
    gaps = {
        sp.expand(sign * (1 - names.written_out(r))): sign * (1 - r)
        for r in rates
        for sign in (1, -1)
    }
    found = sp.S.One
    for base, power in (x.as_base_exp() for x in sp.Mul.make_args(sp.factor(written))):
        own = min((base, gaps.get(base, base)), key=sp.count_ops)
        sign = -1 if own != base and own.as_coeff_Add()[0] == -1 else 1
        found *= sign**power * (sign * own) ** power
    return min((value, found), key=lambda form: _size(form, names))
