"""The two sides of a claim at one point, and what to make of a point where one has no value."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import NotComputable, Underivable
from ...symbolic.core.algebra import COMPARE, rewrite, series
from ...symbolic.core.formula import names_in
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.evaluation.evaluate import Point, TooCostly, real
from ...symbolic.evaluation.points import meets
from ..steps.obligations import DIGITS, agree, compare
from .reading import Reading

Link = tuple[sp.Expr, str, sp.Expr]
# A failure is looked at again with these digits, if no power in it is beyond 10^400 or 10^-400.
_MANY_DIGITS, _MOST_BITS = (1_000, 1_060), 1_330
# A limit is taken this near its point, with digits enough for a zero of the fifth order.
_STEP, _LIMIT_DIGITS, _LIMIT_AGREES = Fraction(1, 10**40), 250, 15
# 1 - Phi(z) keeps no digit of a tail that is smaller than the working precision.
_LOST_TAIL, _TAILS = 1e-100, {"normal_cdf", "lowergamma", "uppergamma"}
_DOUBLE_INTEGRAL_DIGITS = 15


def link_holds(left: Any, operator: str, right: Any, equal: bool) -> bool:
    return operator in ("==", "<=", ">=") if equal else bool(COMPARE[operator](left, right))


def _values(reading: Reading, link: Link, point: Point, wanted: int = 0) -> tuple[Any, Any]:
    evaluator = reading.evaluator(point, wanted=wanted)
    left = real(evaluator(link[0]))
    try:
        return left, real(evaluator(link[2]))
    except (TooCostly, Underivable):
        raise
    except NotComputable:
        return left, mp.nan


def _is_out_of_scale(reading: Reading, link: Link, point: Point) -> bool:
    bodies, evaluator = reading.bodies(link[0], link[2]), reading.evaluator(point)
    tails = [sp.exp(node.args[0] ** 2) for node in bodies.atoms(sp.erf)]
    tails += [sp.exp(node.args[0]) for node in bodies.atoms(sp.tanh, sp.sinh, sp.cosh)]
    for node in (*bodies.atoms(sp.Pow, sp.exp), *tails):
        # One inside a sum or a definition has no value of its own.
        with suppress(NotComputable):
            if (value := evaluator(node)) and _MOST_BITS < abs(mp.mag(value)) < mp.inf:
                return True
    return False


def _has_tails(reading: Reading, link: Link) -> bool:
    bodies = reading.bodies(link[0], link[2])
    return bodies.has(sp.erf, sp.erfc) or bool(names_in(bodies) & {*_TAILS, *reading.queries})


def digits_for(integrals: int) -> int:
    """The digits to which sides are compared whose integrals nest so deep."""
    return _DOUBLE_INTEGRAL_DIGITS if integrals > 1 else DIGITS


def _with_integrals(
    reading: Reading, link: Link, point: Point, digits: int
) -> tuple[Any, Any, bool]:
    """As ``compare``, but a quadrature's nodes cost more than the digits of its terms do."""
    gaps = []
    for guard in (12, 72):
        with mp.workdps(digits + guard + 20):
            left, right = _values(reading, link, point, digits)
            if not mp.isfinite(left):
                raise NotComputable("the quantity has no finite value")
            if not mp.isfinite(right) or agree(left, right, digits):
                return left, right, bool(mp.isfinite(right))
            gaps.append(abs(left - right))
    # A true difference is the same under both rules, and an error of theirs is not.
    return left, right, bool(gaps[1] * 1_000 <= gaps[0])


def sides_at(reading: Reading, link: Link, point: Point) -> tuple[Any, Any, bool]:
    """The two values, and whether the relation holds. The right side may be NaN."""
    if depth := reading.integrals(link[0], link[2]):
        left, right, equal = _with_integrals(reading, link, point, digits_for(depth))
    else:
        left, right, equal = compare(lambda: _values(reading, link, point))
    if not mp.isfinite(right):
        return left, right, False
    holds = link_holds(left, link[1], right, equal)
    if not holds and abs(left - right) < _LOST_TAIL and _has_tails(reading, link):
        raise NotComputable("a tail probability is too small to be told from 0 beside 1")
    if holds or depth or reading.consults_model(link[0], link[2]):
        return left, right, holds
    # Rounding may have hidden the v^n of 1 - v^n < 1, or swamped the 1 of u^n - (u^n - 1) = 1.
    if _is_out_of_scale(reading, link, point):
        raise NotComputable("its terms are too far apart in size to be compared")
    gaps = []
    for digits in _MANY_DIGITS:
        with mp.workdps(digits):
            left, right = _values(reading, link, point)
            gaps.append(abs(left - right))
    equal = gaps[1] * 10**40 <= gaps[0] or not gaps[0] or (link[1] == "==" and agree(left, right))
    return left, right, link_holds(left, link[1], right, equal)


def _shifted(side: sp.Expr, wholes: set[str], step: sp.Rational) -> sp.Expr:
    """With whole letters moved a little, wherever they are not times, subscripts or limits."""

    def rule(node: sp.Basic) -> sp.Basic | None:
        if isinstance(node, sp.Sum | sp.Product):
            index, first, last = node.limits[0]
            term = _shifted(node.function, wholes - {index.name}, step)
            return series(type(node), term, index, first, last)
        if isinstance(node, Expectation | Covariance | AppliedUndef) or node.is_Relational:
            return node
        return node + step if node.is_Symbol and node.name in wholes else None

    return rewrite(side, rule)


def _nearby(reading: Reading, link: Link, point: Point) -> Iterator[list[Any]]:
    """The right side's values beside the point: as its real letters move, then its whole ones."""
    domain, needed = reading.domain(link[0], link[2]), reading.needed(link[2])
    kinds = {p.name: p.kind for p in domain.parameters if p.name in needed}
    reals = [name for name, kind in kinds.items() if kind == "real"]
    ranges = [p for p in reading.ranges.parameters if p.name in reals]
    # Unequal steps, so as to leave a line such as g = i.
    moves = [
        {**point, **{k: point[k] + sign * n * _STEP for n, k in enumerate(reals, 2)}}
        for sign in (1, -1)
    ]
    inside = [
        moved
        for moved in moves
        if all(p.low <= moved[p.name] <= p.high for p in ranges)
        and all(meets(c, moved) for c in domain.conditions)
    ]
    wholes = {name for name, kind in kinds.items() if kind == "integer"}
    signs = (1, -1) if all(point[name] for name in wholes) else (1,)
    constants = {d.head: d.body for d in reading.formula(link[2]).definitions if not d.variables}
    written = link[2]
    for _ in constants:
        written = written.xreplace(constants) if sp.count_ops(written) < 500 else written
    for trials in (
        [(moved, link[2]) for moved in inside or moves],
        [(point, _shifted(written, wholes, sign * sp.Rational(_STEP))) for sign in signs],
        [(moved, _shifted(written, wholes, sp.Rational(_STEP))) for moved in inside or moves],
    ):
        values = []
        for at, side in trials:
            with suppress(NotComputable):
                values.append(real(reading.evaluator(at)(side)))
        yield [value for value in values if mp.isfinite(value)]


def limit_at(reading: Reading, expr: sp.Expr, point: Point) -> Any:
    """Its limit as the real letters near the point, if that is the same from every side tried."""
    domain, needed, values = reading.domain(expr), reading.needed(expr), []
    reals = [p.name for p in domain.parameters if p.kind == "real" and p.name in needed]
    with mp.workdps(_LIMIT_DIGITS):
        for step, order in itertools.product((_STEP, -_STEP, _STEP / 1000), (reals, reals[::-1])):
            moved = {**point, **{k: point[k] + n * step for n, k in enumerate(order, 2)}}
            try:
                values.append(mp.chop(real(reading.evaluator(moved)(expr)), mp.mpf(10) ** -35))
            except NotComputable:
                return None
        return (
            values[-1] if all(mp.isfinite(x) and agree(x, values[0], 30) for x in values) else None
        )


def _why_no_value(reading: Reading, side: sp.Expr, point: Point) -> str | None:
    try:
        return None if mp.isfinite(real(reading.evaluator(point)(side))) else ""
    except NotComputable as error:
        return str(error)


def is_harmless(reading: Reading, link: Link, point: Point, left: Any) -> bool:
    """Whether a point at which only the left side has a value is no counterexample: the right
    side's limit there meets the claim, or the claim was never made for that point."""
    with mp.workdps(_LIMIT_DIGITS):
        reason = _why_no_value(reading, link[2], point) or ""
        if "cases" in reason:
            return False
        if "by zero" in reason and reading.basis.omega:
            # A ratio of life symbols is not claimed beyond the end of the table.
            return True
        if "not real" in reason:
            letters = reading.letters(link[0], link[2])
            own = reading.needed(link[2]) & set(letters)
            return any(not letters[name].is_bounded_below for name in own)
        by_reals, *by_wholes = _nearby(reading, link, point)
        limits = by_reals or next(filter(None, by_wholes), [])
        if not limits:
            # A bound such as i < 1/a(n) says nothing where it divides by zero.
            return link[1] != "==" and "by zero" in reason
        if not by_reals and reading.uses(link[2]).index and max(map(abs, limits)) < 1e30:
            # An empty sum over its length is 0/0, and has no limit to compare.
            return True
        return all(
            agree(left, limit, _LIMIT_AGREES)
            or abs(left) + abs(limit) < 1e-19
            or (link[1] != "==" and link_holds(left, link[1], limit, False))
            for limit in limits
        )


def lone_right_side(reading: Reading, link: Link, point: Point) -> Any:
    """For an equation whose left side divides by zero: the right side's value, if the left side
    does not tend to it. A quantity of the model that does not exist refutes nothing."""
    if link[1] != "==" or reading.consults_model(link[0]):
        return None
    with mp.workdps(_LIMIT_DIGITS):
        if "by zero" not in (_why_no_value(reading, link[0], point) or ""):
            return None
        if _why_no_value(reading, link[2], point) is not None:
            return None
        right, turned = real(reading.evaluator(point)(link[2])), (link[2], "==", link[0])
        has_limit = any(_nearby(reading, turned, point))
        return right if has_limit and not is_harmless(reading, turned, point, right) else None
