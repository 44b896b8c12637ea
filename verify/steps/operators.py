"""Tests of a limit, a Taylor polynomial and a conditional mean, each by what defines it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from ...symbolic.core.algebra import rewrite, series, substitute
from ...symbolic.core.derivation import Step
from ...symbolic.core.formula import Formula
from ...symbolic.core.quantities import Expectation
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.infinite_sums import extrapolated
from ...symbolic.language.conditionals import CONDITIONALS, by_definition
from ...symbolic.language.quantities import INFINITY, limit, taylor

_Value = Callable[[sp.Expr, Point], Any]
# So near, a formula that has not settled to this many digits does not tend to the value.
_NEAR, _DIGITS = 90, 40
_SUMMED_DIGITS, _INTEGRATED_DIGITS = 8, 5


def with_established(expr: sp.Expr, formulas: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """With each limit, series and conditional mean as an earlier step has shown it to be."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if node.func in CONDITIONALS:
            return rewrite(by_definition(node, formulas.__getitem__), rule)
        return formulas[node] if node.func in (limit, taylor) else None

    return rewrite(expr, rule) if expr.has(limit, taylor, *CONDITIONALS) else expr


def as_asked(expr: sp.Expr) -> sp.Expr:
    """With a limit at infinity written by putting infinity in, as it is for an infinite sum."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        is_far = node.func == limit and node.args[2] == INFINITY
        if not is_far:
            return None
        body, time = as_asked(node.args[0]), node.args[1]
        # A sum of m payments a period ends at m*n.
        ends = {own.limits[0][2] for own in body.atoms(sp.Sum)}
        scaled = (x for x in ends if x.coeff(time).is_Symbol or (x.coeff(time) - 1).is_positive)
        return substitute(body, dict.fromkeys((time, *scaled), INFINITY))

    return rewrite(expr, rule)


def projections(step: Step) -> tuple[sp.Expr, sp.Expr]:
    """The mean of each side times one arbitrary polynomial in what is given."""
    body, *given = step.left.args
    terms = [x for item in given for x in _terms(item)]
    weight = (1 + sp.Add(*(x * sp.Rational(k + 7, 5) for k, x in enumerate(terms)))) ** 2
    return Expectation(body * weight, 0), Expectation(step.right * weight, 0)


def _terms(item: sp.Expr) -> list[sp.Expr]:
    """A symbol stands for a whole sequence, or for one draw, whose terms are all equal."""
    return [sp.Function(item.name)(k) for k in (1, 2)] if item.is_Symbol else [item]


def _settled(formula: Formula, value: _Value, point: Point, time: str) -> Any:
    """By doubling the time, as a recurrence cannot be run for ever."""
    before = None
    for power in range(9, 17):
        found = value(formula.value, {**point, time: 2**power})
        if before is not None and abs(found - before) <= max(abs(found), 1) * mp.eps * 1e6:
            return found
        before = found
    raise NotComputable("the formula does not settle")


def _improper_integrals(step: Step, formula: Formula) -> list[sp.Integral]:
    """Those of the formula, if the step only moves their upper ends to infinity."""
    time = step.left.args[1]
    own = [x for x in formula.value.atoms(sp.Integral) if x.limits[0][2] == time]
    ends = {x: series(sp.Integral, x.function, x.limits[0][0], x.limits[0][1], sp.oo) for x in own}
    moved = substitute(formula.value, ends)
    is_timeless = time not in Formula.of(moved, formula.definitions).symbols
    return own if is_timeless and moved == step.right else []


def _fades(node: sp.Integral, value: _Value, point: Point) -> bool:
    """Whether the integrand comes to fall faster than the fifth power of time."""
    with mp.workdps(12):
        at = (substitute(node.function, {node.limits[0][0]: 2**k}) for k in range(7, 16))
        sizes = (abs(value(integrand, point)) for integrand in at)
        return any(32 * later <= earlier for earlier, later in pairwise(sizes))


def approached(step: Step, formula: Formula, value: _Value, point: Point) -> tuple[Any, Any]:
    """The formula near the end, and the step's right side; twice the latter if they agree."""
    _, variable, last = step.left.args
    name, near, digits = variable.name, Fraction(1, 10**_NEAR), _DIGITS
    if step.left.func == taylor:
        with mp.workdps(_NEAR * (last + 12)):
            exact, stated = (value(x, {**point, name: near}) for x in (formula.value, step.right))
            share = (exact - stated) * 10 ** (_NEAR * int(last))
        is_small = abs(share) < 10.0**-digits * max(1, abs(stated))
        return (stated, stated) if is_small else (stated + share, stated)
    if last != INFINITY:
        side = 1 - 2 * (sp.Lt(variable, last, evaluate=False) in step.conditions)
        with mp.workdps(_NEAR * 12):
            end = Fraction(mp.nstr(mp.mpf(value(last, point)), _NEAR * 11))
            found = value(formula.value, {**point, name: end + side * near})
    elif integrals := _improper_integrals(step, formula):
        # It is the limit by definition, if it converges.
        return (0 if all(_fades(x, value, point) for x in integrals) else mp.inf), 0
    elif step.right.has(sp.oo):
        digits, stride = (
            (_INTEGRATED_DIGITS, 8) if step.right.has(sp.Integral) else (_SUMMED_DIGITS, 3)
        )
        with mp.workdps(4 * digits):
            partial = (value(formula.value, {**point, name: stride * k}) for k in range(2, 50))
            found = extrapolated(partial, digits + 1)
    else:
        try:
            with mp.workdps(_NEAR * 5):
                found = value(formula.value, {**point, name: 10**_NEAR})
        except NotComputable:
            found = _settled(formula, value, point, name)
    with mp.workdps(digits + 15):
        stated = value(step.right, point)
        return (
            stated if abs(found - stated) <= max(abs(stated), not stated) / 10**digits else found
        ), stated
