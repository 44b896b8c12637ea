"""Stable forms for the solutions of linear and Riccati equations in continuous time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ...symbolic.core.algebra import cases, rewrite
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Definition, Formula
from .divided_differences import DividedDifferences
from .stable import stabilised

_GROWTH, _HALF = sp.Dummy("growth", positive=True), sp.Dummy("half")


def _without_growth(value: sp.Expr) -> sp.Expr:
    """With exp(y) taken out of each p cosh(y) + q sinh(y), so that it cancels in a ratio."""

    def scaled(node: sp.Basic, y: sp.Expr) -> sp.Expr:
        half = -expm1(-2 * y, evaluate=False) / 2
        parts = node.xreplace({sp.cosh(y): _GROWTH * (1 - _HALF), sp.sinh(y): _GROWTH * _HALF})
        found = sp.cancel(parts / _GROWTH) if parts.is_polynomial(_GROWTH) else parts
        if found.has(_GROWTH):
            return node
        start, slope = found.subs(_HALF, 0), found.diff(_HALF)
        return _GROWTH * (sp.expand(start) + sp.together(slope) * half)

    def rule(node: sp.Basic) -> sp.Expr | None:
        arguments = {x.args[0] for x in node.atoms(sp.sinh, sp.cosh)}
        if len(arguments) != 1 or node.has(sp.Piecewise) or not isinstance(node, sp.Expr):
            return None if arguments else node
        (y,) = arguments
        if isinstance(node, sp.log):
            rest = scaled(node.args[0], y) / _GROWTH
            return node if rest.has(_GROWTH) else y + log1p(rest - 1, evaluate=False)
        if node.has(sp.log):
            return None
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(node))
        found = sp.Mul(*((scaled(x, y) if x.has(sp.sinh, sp.cosh) else x) ** k for x, k in factors))
        return node if found.has(_GROWTH) else found

    return rewrite(value, rule)


def _without_squares(value: sp.Expr, definitions: Sequence[Definition]) -> sp.Expr:
    """With cosh^2 = 1 + sinh^2 in a ratio's numerator, if the squares then cancel exactly, as they
    do in a derivative of a Riccati solution."""
    arguments = {x.args[0] for x in value.atoms(sp.sinh, sp.cosh)}
    if len(arguments) != 1 or value.has(sp.log, sp.Piecewise):
        return value
    (y,), (sinh, cosh) = arguments, sp.symbols("sinh cosh", cls=sp.Dummy)
    above, below = sp.fraction(sp.together(value.xreplace({sp.sinh(y): sinh, sp.cosh(y): cosh})))
    if not above.is_polynomial(sinh, cosh) or sp.degree(above, cosh) < 2:
        return value
    above = sp.rem(above, cosh**2 - 1 - sinh**2, cosh)
    for root in (d for d in definitions if d.body.is_Pow and d.body.exp == sp.S.Half):
        if not root.variables and above.is_polynomial(root.head):
            above = sp.rem(above, root.head**2 - root.body.base, root.head)
    if not sp.Poly(above, sinh, cosh).is_monomial:
        return value
    return (sp.factor(above) / below).xreplace({sinh: sp.sinh(y), cosh: sp.cosh(y)})


def _roots(formula: Formula, positive: frozenset[sp.Symbol]) -> Iterator[tuple[sp.Expr, ...]]:
    """Each root of a^2 + rest, with that a, and the root's excess over it."""
    named = {d.body: d.head for d in formula.definitions if not d.variables}
    bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    for base in sp.ordered({x.base for x in bodies.atoms(sp.Pow) if abs(x.exp) == sp.S.Half}):
        root = named.get(sp.sqrt(base), sp.sqrt(base))
        for a in sp.ordered(base.free_symbols & positive) if base.is_Add else ():
            if a**2 in base.args:
                yield root, a, (base - a**2) / (root + a)
                break


def _rationalised(value: sp.Expr, root: sp.Expr, a: sp.Expr, excess: sp.Expr) -> sp.Expr:
    """With the excess in place of each difference between the root and its a."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        for term in node.args if node.is_Add else ():
            factor = term / root
            if root in sp.Mul.make_args(term) and -factor * a in node.args:
                return rewrite(node - term + factor * a, rule) + factor * excess
        return None

    return rewrite(value, rule)


def stable_in_time(
    formula: Formula, domain: Domain, unit: float | None, states_error: bool = False
) -> Formula:
    """An equal formula, to a relative error of ``unit``, that does not cancel where a speed or a
    volatility nears 0. With no unit it has no series, and so still cancels at a small speed."""
    positive = frozenset(p.symbol for p in domain.parameters if p.low >= 0)
    taken, definitions = {d.name for d in formula.definitions} | {*domain.names}, list[Definition]()

    def define(name: str, variables: tuple[sp.Symbol, ...], body: sp.Expr) -> sp.Expr:
        while name in taken:
            name += "_"
        taken.add(name)
        definitions.append(Definition(sp.Function(name)(*variables), body))
        return definitions[-1].head

    differences = DividedDifferences(define, unit or 0, positive, states_error)
    roots = list(_roots(formula, positive))

    def tidied(value: sp.Expr) -> sp.Expr:
        value = _without_squares(value, formula.definitions)
        value = rewrite(_without_growth(value), _log_of_exp)
        for root in roots:
            value = _rationalised(value, *root)
        return stabilised(value, domain)

    def solution(body: sp.Expr, time: sp.Symbol) -> sp.Expr:
        if unit is None:
            return tidied(body)
        if not isinstance(body, sp.Piecewise):
            return differences.of(body, time) or tidied(body)
        tests = sp.Tuple(*(test for _, test in body.args))
        if all(isinstance(test, sp.Eq) for test in tests.atoms(sp.Rel)) and not tests.has(time):
            # The other cases are limits of the last, and are needed only while it divides by 0.
            found = differences.of(body.args[-1].expr, time)
            divisors = (x.base for x in (found or body).atoms(sp.Pow) if x.exp.is_negative)
            if found and not sp.Tuple(*divisors).free_symbols & tests.free_symbols:
                return found
        return cases((solution(value, time), test) for value, test in body.args)

    for own in formula.definitions:
        if own.first is None:
            body = solution(own.body, own.variables[0]) if own.variables else tidied(own.body)
            own = replace(own, body=body)
        definitions.append(own)
    return Formula.of(tidied(formula.value), definitions)


def _log_of_exp(node: sp.Basic) -> sp.Expr | None:
    is_pair = isinstance(node, sp.log) and isinstance(node.args[0], sp.exp)
    return node.args[0].args[0] if is_pair else None
