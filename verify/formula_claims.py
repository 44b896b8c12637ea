"""A printed formula or inequality, against the model's definition."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.logic.boolalg import Boolean

from ..errors import InputError, NotComputable
from ..symbolic.algebra import conjuncts, relation
from ..symbolic.domain import Condition, Domain
from ..symbolic.evaluate import COMPARE, Point, real
from ..symbolic.parser import is_condition
from ..symbolic.sampling import case_conditions, covering_points, show_point
from .obligations import DIGITS, agree
from .proof import derived_form, proves
from .reading import Reading, widened
from .verdicts import Explanation, Judgement, explained

_POINTS = 12
_Link = tuple[sp.Expr, str, sp.Expr]


def links(reading: Reading, printed: str) -> list[_Link]:
    """The claim as comparisons, each with the true quantity on the left where there is one."""
    quantity = reading.claim.quantity
    if printed.lstrip().startswith(("<", ">", "!=", "\u2264", "\u2265")) and quantity:
        printed = f"({quantity}) {printed}"
    elif quantity:
        return [(reading.expression(quantity), "==", reading.expression(printed))]
    statement = reading.statement(printed)
    if not is_condition(statement):
        raise InputError("quantity is missing")
    if statement in (sp.true, sp.false):
        return [(sp.Integer(bool(statement)), "==", sp.S.One)]
    return [(test.lhs, test.rel_op, test.rhs) for test in conjuncts(statement)]


def link_holds(left: Any, operator: str, right: Any) -> bool:
    return (
        operator in ("==", "<=", ">=")
        if agree(left, right)
        else bool(COMPARE[operator](left, right))
    )


@dataclass(frozen=True)
class _Counterexample:
    point: Point
    link: int
    left: Any
    right: Any


def _edges(domain: Domain, given: tuple[Boolean, ...]) -> list[Boolean]:
    """Printed formulas fail at time 0, at equal times and at the ends of their ranges."""
    times = [p.symbol for p in domain.parameters if p.kind == "integer"]
    edges = [relation(time, "==", k) for time in times for k in (0, 1, 2)]
    edges += [
        relation(a, "==", b + k) for a, b in itertools.combinations(times, 2) for k in (0, 1, -1)
    ]
    return edges + [relation(t.lhs, "==", t.rhs) for t in given if t.rel_op in ("<=", ">=")]


def _points(reading: Reading, sides: list[sp.Expr]) -> Iterator[Point]:
    domain = reading.domain(*sides)
    fixed = domain.point(reading.claim.at, ())
    pinned = (relation(sp.Symbol(name), "==", sp.Rational(value)) for name, value in fixed.items())
    domain = domain.extended([], (Condition(test, "") for test in pinned))
    given, formula = reading.given, reading.formula(*sides)
    bodies = [formula.value, *(f.value for f in reading.outputs.values())]
    branches = [*_edges(domain, given), *case_conditions(bodies, domain.names)]
    rng = Random(0)
    yield from covering_points(domain, [], _POINTS, rng, hopeful=branches)
    yield from covering_points(widened(domain), [], _POINTS, rng)


def _sides(reading: Reading, link: _Link, point: Point) -> tuple[Any, Any, bool]:
    for guard in (15, 80):
        with mp.workdps(DIGITS + guard):
            evaluator = reading.evaluator(point)
            left = real(evaluator(link[0]))
            try:
                right = real(evaluator(link[2]))
            except NotComputable as error:
                if "terms to evaluate" in str(error) or "too deeply" in str(error):
                    raise
                return left, mp.nan, False
            if link_holds(left, link[1], right):
                return left, right, True
    return left, right, False


def _search(reading: Reading, claimed: list[_Link]) -> tuple[int, _Counterexample | None]:
    """The points tested, and the first at which the claim fails."""
    tested, obstacle = 0, "no values meet the conditions"
    sides = [side for left, _, right in claimed for side in (left, right)]
    for point in _points(reading, sides):
        try:
            for number, link in enumerate(claimed):
                left, right, holds = _sides(reading, link, point)
                if not holds:
                    return tested, _Counterexample(point, number, left, right)
            tested += 1
        except NotComputable as error:
            obstacle = str(error)
            if "terms to evaluate" in obstacle:
                tested = 0
                break
    if tested < _POINTS // 2:
        raise NotComputable(obstacle)
    return tested, None


def _causes(reading: Reading, printed: str, found: _Counterexample) -> Iterator[Explanation]:
    for cause in reading.claim.cause:
        claim = reading.claim
        altered = reading.altered(
            where=claim.where | cause.where, quantity=cause.quantity or claim.quantity
        )
        claimed = links(altered, cause.printed or printed)
        left, right, _ = _sides(altered, claimed[min(found.link, len(claimed) - 1)], found.point)
        holds = _search(altered, claimed)[1] is None
        gap = found.left - found.right if mp.isfinite(found.right) else 1
        yield explained(cause.name, mp.nstr(right, 10), gap, left - right, holds)


def judge_formula(reading: Reading, printed: str) -> Judgement:
    claimed = links(reading, printed)
    tested, found = _search(reading, claimed)
    under = f" under {reading.model.name}" if len(reading.claim.model) > 1 else ""
    if found is None:
        if all(operator == "==" and proves(reading, a, b) for a, operator, b in claimed):
            return Judgement("confirmed", derived_form(reading, claimed[0][0]), "proved equal")
        word = "equal" if all(link[1] == "==" for link in claimed) else "holds"
        detail = f"{word} at each of {tested} tested points, to {DIGITS} digits"
        return Judgement("confirmed", derived_form(reading, claimed[0][0]), detail)
    left = mp.nstr(found.left, 10)
    right = mp.nstr(found.right, 10) if mp.isfinite(found.right) else "no value"
    names = (
        ("the model gives", "the printed formula")
        if claimed[found.link][1] == "=="
        else ("the left side is", "the right side")
    )
    detail = (
        f"counterexample{under} at {show_point(found.point)}: "
        f"{names[0]} {left}, and {names[1]} {right}"
    )
    computed = derived_form(reading, claimed[found.link][0]) or left
    return Judgement("refuted", computed, detail, tuple(_causes(reading, printed, found)))
