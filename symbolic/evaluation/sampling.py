"""Seeded test points, drawn from a domain and from a formula's own cases."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from random import Random
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..core.algebra import conjuncts
from ..core.domain import Domain, Parameter
from ..core.functions import BY_HEAD
from .evaluate import Evaluator, Point, holds
from .points import meets

_ATTEMPTS = 3_000
_SHORT_SEARCH = 60


def _usual(parameter: Parameter, rng: Random) -> Any:
    low, high = parameter.usual
    if parameter.kind == "integer":
        return rng.randint(int(low), int(high))
    return Fraction(round(rng.uniform(low, high) * 10**6), 10**6)


def _extreme(parameter: Parameter, rng: Random) -> Any:
    """A random value at or near an edge or a landmark, or from a logarithmic spread between."""
    low, high, style = parameter.low, parameter.high, rng.random()
    marks = [low, high, *parameter.landmarks]
    if style < 0.3:
        value = rng.choice(marks)
    elif parameter.kind == "integer":
        value = low + math.floor((high - low + 1) ** rng.random())
    elif style < 0.55:
        value = rng.choice(marks) + rng.choice((-1, 1)) * 10 ** rng.uniform(-13, -1)
    elif style < 0.7:
        value = rng.uniform(low, high)
    elif style < 0.85:
        value = rng.choice((low, high)) * 10 ** rng.uniform(-5, 0)
    else:
        value = rng.uniform(*parameter.usual)
    value = min(max(value, low), high)
    return int(value) if parameter.kind == "integer" else Fraction(float(value))


def _radius(rng: Random, extreme: bool, domain: Domain) -> float:
    if not extreme:
        return rng.uniform(0.25, 1) * domain.usual_root
    options = [rng.random(), rng.random(), 0.0, 1 - 10 ** rng.uniform(-9, -1), 0.9999999]
    return rng.choice(
        options if domain.stationary else [*options, 1.0, 1 + 10 ** rng.uniform(-9, -1.5)]
    )


def autoregressive_coefficients(
    order: int, rng: Random, extreme: bool, domain: Domain
) -> list[Fraction]:
    """Coefficients with real, repeated and complex roots in fair shares."""
    roots: list[complex] = []
    while len(roots) < order:
        radius = _radius(rng, extreme and len(roots) < 3, domain)
        style = rng.random() if order - len(roots) > 1 else 1.0
        if style < 0.4:
            root = cmath.rect(radius, rng.uniform(0, math.pi))
            roots += [root, root.conjugate()]
        else:
            roots += [rng.choice((-1, 1)) * radius] * (2 if style < 0.55 and extreme else 1)
    polynomial: list[complex] = [1]
    for root in roots:
        polynomial = [a - root * b for a, b in zip([*polynomial, 0], [0, *polynomial], strict=True)]
    floats = [-term.real for term in polynomial[1:]]
    return [Fraction(value) if extreme else Fraction(f"{value:.6g}") for value in floats]


def draw(domain: Domain, rng: Random, extreme: bool = False) -> dict[str, Any]:
    """A point of the domain's box; it may still fail a condition."""
    one = _extreme if extreme else _usual
    point = {p.name: one(p, rng) for p in domain.parameters if p.kind != "array"}
    for array in (p for p in domain.parameters if p.kind == "array"):
        size = point[array.length]
        point[array.name] = tuple(
            autoregressive_coefficients(size, rng, extreme, domain)
            if array.name in domain.autoregressive
            else [one(array, rng) for _ in range(size)]
        )
    scalars = [name for name in domain.autoregressive if not isinstance(point[name], tuple)]
    drawn = autoregressive_coefficients(len(scalars), rng, extreme, domain)
    return point | dict(zip(scalars, drawn, strict=True))


def _equalities(
    tests: Iterable[Boolean], names: set[str], movable: set[str]
) -> list[tuple[str, sp.Expr]]:
    """For each linear equality, a symbol and the amount by which it overshoots."""
    found: dict[str, sp.Expr] = {}
    for test in (part for whole in tests for part in conjuncts(whole)):
        if not isinstance(test, sp.Eq) or not {s.name for s in test.free_symbols} <= names:
            continue
        gap = test.lhs - test.rhs
        for symbol in sorted(gap.free_symbols, key=str, reverse=True):
            slope = gap.diff(symbol)
            if (
                symbol.name in movable - set(found)
                and slope.is_Rational
                and slope
                and gap.is_polynomial()
            ):
                found[symbol.name] = gap / slope
                break
    return list(found.items())


def _move_onto(point: dict[str, Any], equalities: list[tuple[str, sp.Expr]]) -> None:
    """Move the point onto the equalities, which a random point would never meet."""
    for name, overshoot in equalities * len(equalities):
        moved = point[name] - Fraction(Evaluator(point, exact=True)(overshoot))
        point[name] = int(moved) if type(point[name]) is int and moved.denominator == 1 else moved


def _bounds(tests: Iterable[Boolean], integers: set[str]) -> list[tuple[str, sp.Expr]]:
    """For each linear inequality on whole numbers, a symbol to raise and the slack to keep >= 0."""
    found = []
    for test in (part for whole in tests for part in conjuncts(whole)):
        if test.is_Relational and test.rel_op in ("<", "<=", ">", ">="):
            slack = test.gts - test.lts - int(test.rel_op in "<>")
            terms = slack.as_coefficients_dict()
            if all(c.is_Integer and (key == 1 or str(key) in integers) for key, c in terms.items()):
                found += [(str(key), slack) for key, c in terms.items() if c > 0 and key != 1][:1]
    return found


def _raise_to(point: dict[str, Any], bounds: list[tuple[str, sp.Expr]], rng: Random) -> None:
    """Raise whole numbers until the bounds hold; chance seldom puts many times in order."""
    for name, slack in bounds * len(bounds):
        if (short := -Evaluator(point, exact=True)(slack)) > 0:
            point[name] += short + rng.randint(0, 2)


def _near_constants(
    domain: Domain,
    point: dict[str, Any],
    tests: list[Boolean],
    movable: set[str],
    rng: Random,
    reach: int,
) -> None:
    """Move parameters near the numbers that the conditions mention, as for t > 50."""
    numbers = sorted({abs(k) for test in tests for k in test.atoms(sp.Rational)} | {sp.S.Zero})
    involved = {symbol.name for test in tests for symbol in test.free_symbols} & movable
    for parameter in domain.parameters:
        if parameter.name in involved and parameter.kind != "array" and rng.random() < 0.7:
            anchor = Fraction(str(rng.choice(numbers)))
            if parameter.kind == "integer":
                anchor *= rng.choice((1, 1, 2, 3))
                point[parameter.name] = max(int(anchor) + rng.randint(-reach, reach), 0)
            else:
                offset = Fraction(rng.randint(-999, 999), rng.choice((10**3, 10**4, 10**6)))
                point[parameter.name] = rng.choice((-1, 1)) * anchor + offset


def find(
    domain: Domain,
    rng: Random,
    also: Boolean = sp.true,
    extreme: bool = False,
    attempts: int = _ATTEMPTS,
) -> dict[str, Any] | None:
    """A point that meets the domain's conditions and one more, if a search finds any."""
    tests = [also, *(c.test for c in domain.conditions if not c.definitions)]
    integers = {p.name: p.low for p in domain.parameters if p.kind == "integer"}
    # The length of an array is drawn with it, and cannot be moved afterwards.
    movable = set(domain.names) - {p.length for p in domain.parameters}
    equalities = _equalities(tests, set(domain.names), movable)
    if any(name in integers and (gap - sp.Symbol(name)).is_positive for name, gap in equalities):
        return None
    bounds = _bounds(tests, movable & set(integers))
    for attempt in range(attempts):
        point = draw(domain, rng, extreme)
        if attempt >= 10 and attempt % 2:
            _near_constants(domain, point, tests, movable, rng, 3 + attempt // 50)
        if attempt % 4 == 3:
            _raise_to(point, bounds, rng)
        _move_onto(point, equalities)
        if (
            all(type(point[name]) is int and point[name] >= low for name, low in integers.items())
            and holds(also, point)
            and all(meets(condition, point) for condition in domain.conditions)
        ):
            return point
    return None


def _speaks_of(test: sp.Basic, names: set[str]) -> bool:
    """Whether it can be decided from the values of those names, with no definition."""
    called = {call.name for call in test.atoms(AppliedUndef)} - set(BY_HEAD)
    return {symbol.name for symbol in test.free_symbols} | called <= names


def case_conditions(expressions: Iterable[sp.Basic], names: Iterable[str]) -> list[Boolean]:
    """The conditions under which the expressions branch, where they speak only of the names."""
    allowed = set(names)
    found = {
        pair.cond: None
        for expr in expressions
        for node in sp.preorder_traversal(expr)
        if isinstance(node, sp.Piecewise)
        for pair in node.args
    }
    return [test for test in found if test is not sp.true and _speaks_of(test, allowed)]


def uncovered(expr: sp.Basic, names: Iterable[str]) -> list[Boolean]:
    """The condition under which none of the expression's cases holds, if it has no last resort."""
    tests = [pair.cond for pair in expr.args] if isinstance(expr, sp.Piecewise) else [sp.true]
    if sp.true in tests or not {s.name for s in sp.Tuple(*tests).free_symbols} <= set(names):
        return []
    failing = (sp.Or(*(part.negated for part in conjuncts(test))) for test in tests)
    return [sp.And(*failing)]


def covering_points(
    domain: Domain,
    branches: Iterable[Boolean],
    count: int,
    rng: Random,
    hopeful: Iterable[Boolean] = (),
) -> Iterator[Point]:
    """``count`` ordinary points, and one more for each branch that those leave out.

    The ``hopeful`` conditions may well be impossible, so they get only a short search.
    """
    chosen: list[Point] = []
    # A point is moved straight onto a real parameter's value, so only the domain can rule it out.
    reals = {p.symbol for p in domain.parameters if p.kind == "real"}
    searches = [
        (test, 3 * _SHORT_SEARCH if isinstance(test, sp.Eq) and test.lhs in reals else _ATTEMPTS)
        for test in (*[sp.true] * count, *branches)
    ]
    for wanted, attempts in [*searches, *((test, _SHORT_SEARCH) for test in hopeful)]:
        if wanted is not sp.true and any(holds(wanted, point) for point in chosen):
            continue
        point = find(domain, rng, wanted, attempts=attempts)
        if point is None and wanted is sp.true:
            return
        if point is not None:
            chosen.append(point)
            yield point


def shadowed_points(
    domain: Domain, expr: sp.Basic, chosen: Iterable[Point], rng: Random
) -> Iterator[Point]:
    """A point for each case that none of the chosen ones takes, since an earlier case holds too."""
    chosen, names = list(chosen), set(domain.names)
    for node in sorted(expr.atoms(sp.Piecewise), key=sp.default_sort_key):
        tests = [pair.cond for pair in node.args]
        if not _speaks_of(sp.Tuple(*tests), names):
            continue

        def case_at(point: Point, tests: list[Boolean] = tests) -> int | None:
            return next((k for k, test in enumerate(tests) if holds(test, point)), None)

        taken = set(map(case_at, chosen))
        for number, test in enumerate(tests):
            tries = (find(domain, rng, test, attempts=_SHORT_SEARCH) for _ in range(12))
            fresh = (p for p in itertools.takewhile(bool, tries) if p and case_at(p) == number)
            if number not in taken and (point := next(fresh, None)):
                yield point


def show_point(point: Point) -> str:
    def one(value: Any) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(one, value))}]"
        return repr(float(value)) if isinstance(value, Fraction) else str(value)

    return ", ".join(f"{name} = {one(value)}" for name, value in point.items())
