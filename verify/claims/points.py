"""Where a printed formula is tested: ordinary values, the edges, and far from both."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from random import Random
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...symbolic.core.algebra import relation
from ...symbolic.core.domain import CERTIFIED_HORIZON, Condition, Domain, Parameter
from ...symbolic.core.formula import Formula, names_in, sums_depth
from ...symbolic.core.quantities import Covariance, Expectation, sigma
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.points import meets, read_point
from ...symbolic.evaluation.sampling import case_conditions, covering_points, find
from .reading import Reading

POINTS = 8
_INSIDE, _BESIDE = Fraction(1, 10**7), Fraction(1, 10**15)
_CORNERS, _DESCENT_STEPS = 8, 40
_LONG_LIFE, _LONGEST_LIFE = 12, 126
_SCALES = (0.001, 0.03, 0.5, 1, 1, 3, 10, 100, 1_000)


def _edges(domain: Domain, given: tuple[Boolean, ...], bodies: sp.Tuple) -> list[Boolean]:
    """Equations for where formulas tend to fail: time 0, equal times, ends of ranges and cases."""
    times = [p.symbol for p in domain.parameters if p.kind == "integer"]
    named = {
        abs(k) for node in bodies.atoms(sp.Rel, sp.Min, sp.Max) for k in node.atoms(sp.Integer)
    }
    marks = sorted(
        {0, 1, 2, *(int(k) + step for k in named if 2 < k < 2_000 for step in (-1, 0, 1))}
    )
    edges = [relation(time, "==", k) for time in times for k in marks]
    edges += [
        relation(a, "==", b + k) for a, b in itertools.combinations(times, 2) for k in (0, 1, -1)
    ]
    return edges + [relation(t.lhs, "==", t.rhs) for t in given if t.rel_op in ("<=", ">=")]


def _written_out(reading: Reading) -> Iterator[Boolean]:
    """The conditions in free letters alone, since an edge is sought with no definitions at hand."""
    for test in reading.given:
        definitions = reading.formula(test).definitions
        constants = {d.head: d.body for d in definitions if not d.variables}
        for _ in constants:
            test = test.xreplace(constants) if sp.count_ops(test) < 500 else test
        if test.is_Relational and not names_in(test) & {d.name for d in definitions}:
            yield test


def _real_edges(letters: list[Parameter], bodies: sp.Tuple) -> list[Boolean]:
    """The same for real letters: at 0 and 1, at equal values, and where cases meet."""
    symbols = [p.symbol for p in letters]
    edges = [relation(p.symbol, "==", mark) for p in letters for mark in map(int, p.landmarks)]
    edges += [relation(a, "==", b) for a, b in itertools.combinations(symbols[:5], 2)]
    tests = sorted((t for t in bodies.atoms(sp.Rel) if t.free_symbols <= set(symbols)), key=str)
    return edges + [relation(test.lhs, "==", test.rhs) for test in tests]


def _far_points(
    domain: Domain, letters: list[Parameter], bodies: sp.Tuple, count: int, rng: Random
) -> Iterator[Point]:
    """Real letters at every scale: about 0, the ends of their ranges, and the claim's numbers."""
    numbers = sorted(float(k) for k in bodies.atoms(sp.Rational) if 2 < abs(k) < 10**15)

    def moved(p: Parameter) -> Parameter:
        if p not in letters or (len(letters) > 1 and rng.random() < 0.3):
            return p
        scale, anchor = rng.choice(_SCALES), rng.choice((0, p.low, p.high))
        anchor = anchor if abs(anchor) < CERTIFIED_HORIZON else 0
        if numbers and rng.random() < 0.3:
            anchor = rng.choice(numbers) ** rng.choice((1, 1, -1))
            return replace(p, usual=(0, anchor * rng.choice((2, 4, -4))))
        low, high = max(anchor - scale, p.low), min(anchor + scale, p.high)
        return replace(p, usual=(low, high)) if low < high else p

    for _ in range(count if letters else 0):
        own = replace(domain, parameters=tuple(map(moved, domain.parameters)))
        if point := find(own, rng, attempts=10):
            yield point


def _stretched(domain: Domain, longest: int, root: float) -> Domain:
    def stretch(parameter: Parameter) -> Parameter:
        low, high = parameter.usual
        if parameter.kind == "integer":
            return replace(parameter, usual=(low, min(max(longest, high), parameter.high)))
        reach = 3 * (high - low)
        return replace(
            parameter, usual=(max(low - reach, parameter.low), min(high + reach, parameter.high))
        )

    return replace(domain, parameters=tuple(map(stretch, domain.parameters)), usual_root=root)


def _long_lives(domain: Domain, fixed: set[str], bodies: sp.Tuple, rng: Random) -> Iterator[Point]:
    """Lives that outlast every term in the claim, as a term assurance is whole life otherwise."""
    tables = [p for p in domain.parameters if p.kind == "array" and (p.low, p.high) == (0, 1)]
    lengths = {p.length for p in tables if p.name not in fixed}
    tests = sp.Tuple(bodies, *(condition.test for condition in domain.conditions))
    numbers = [int(abs(k)) for k in tests.atoms(sp.Integer) if abs(k) < _LONGEST_LIFE]
    for size in sorted({max([0, *numbers]) + 3, _LONG_LIFE}) if lengths else ():

        def lengthened(p: Parameter, size: int = size) -> Parameter:
            if p.name in lengths:
                return replace(p, usual=(size, size))
            if p in tables:
                return replace(p, usual=(0.01, 0.1))
            return replace(p, usual=(p.usual[0], size - 2)) if p.kind == "integer" else p

        own = replace(domain, parameters=tuple(map(lengthened, domain.parameters)))
        yield from filter(None, (find(own, rng, attempts=20) for _ in range(2)))


def _longest(formula: Formula, bodies: sp.Tuple) -> int:
    """The largest time at which the formula is still quick to evaluate."""
    moments = bodies.atoms(Expectation, Covariance)
    defined = {definition.name for definition in formula.definitions}
    for moment in moments:
        powers = (power for power in moment.atoms(sp.Pow) if power.base.is_Add)
        if names_in(moment) & defined or any(power.has(sp.Symbol) for power in powers):
            return 10
        if moment.has(sp.Sum):
            return 40 if moment.args[0].is_Pow is False and isinstance(moment, Expectation) else 10
    depth = sums_depth(formula) + bodies.has(sp.Product)
    return 300 if not depth else 60 if depth == 1 else 20


def _free_reals(reading: Reading, sides: list[sp.Expr]) -> list[Parameter]:
    """The real inputs that a search may move.

    With their widest usual ranges. Autoregressive coefficients move only through their roots.
    """
    domain = _stretched(reading.domain(*sides), 0, 0)
    free = reading.needed(*sides) - {*reading.claim.at, *domain.autoregressive}
    return [p for p in domain.parameters if p.kind == "real" and p.name in free]


def _allowed(domain: Domain, point: Point) -> bool:
    return all(meets(condition, point) for condition in domain.conditions)


def _ends(parameter: Parameter, inset: Fraction) -> list[Fraction]:
    low, high = (Fraction(repr(end)) for end in parameter.usual)
    return [low + inset * (high - low), high - inset * (high - low)]


def _has_branches(bodies: sp.Tuple, reals: set[sp.Symbol]) -> bool:
    """Whether it may be one function for some real values, and another for others."""
    bases = [p.base for p in bodies.atoms(sp.Pow) if p.exp.is_Rational and not p.exp.is_Integer]
    bases += [logarithm.args[0] for logarithm in bodies.atoms(sp.log)]
    roots = (
        base for base in bases if any(p.exp.is_even for p in base.atoms(sp.Pow) if p.base != sigma)
    )
    kinks = bodies.atoms(sp.Abs, sp.Min, sp.Max, sp.Rel, sp.acos)
    return any(node.free_symbols & reals for node in (*kinks, *roots))


def _corners(reals: list[Parameter], points: Sequence[Point], rng: Random) -> Iterator[Point]:
    """Just inside the ends of the ranges: of one symbol, then of all."""
    for parameter in reals:
        for end in _ends(parameter, _INSIDE):
            yield {**rng.choice(points), parameter.name: end}
    for _ in range(_CORNERS * (len(reals) > 1)):
        yield {**rng.choice(points), **{p.name: rng.choice(_ends(p, _INSIDE)) for p in reals}}


def _beside_poles(bodies: sp.Tuple, reals: list[Parameter], start: Point) -> Iterator[Point]:
    """On both sides of each zero of a divisor that is linear in one of the letters."""
    divisors = {power.base for power in bodies.atoms(sp.Pow) if power.exp.is_negative}
    for divisor, p in itertools.product(sorted(divisors, key=str), reals):
        if divisor.has(p.symbol) and divisor.is_polynomial(*divisor.free_symbols):
            others = {s for s in divisor.free_symbols - {p.symbol} if s.name in start}
            line = divisor.xreplace({s: sp.Rational(start[s.name]) for s in others})
            slope, constant = line.diff(p.symbol), line.subs(p.symbol, 0)
            if slope.is_Rational and constant.is_Rational and slope:
                zero = Fraction(str(-constant / slope))
                near = (zero + _BESIDE, zero - _BESIDE)
                yield from ({**start, p.name: x} for x in near if p.low <= x <= p.high)


def closest_calls(
    reading: Reading, sides: list[sp.Expr], start: Point, slack: Callable[[Point], Any]
) -> Iterator[Point]:
    """Where an inequality is most apt to fail: the very ends and the landmarks of a user's ranges,
    beside its poles, then downhill in its slack."""
    domain, reals = reading.domain(*sides), _free_reals(reading, sides)
    own = [p for p in reals if p.name in reading.ranges.names or p.name not in reading.parameters]
    poles = _beside_poles(reading.bodies(*sides), own, start)
    yield from (point for point in poles if _allowed(domain, point))
    for p in own:
        marks = (*_ends(p, Fraction(0)), *map(Fraction, p.landmarks))
        yield from filter(lambda at: _allowed(domain, at), ({**start, p.name: m} for m in marks))
    moves = itertools.cycle(itertools.product(reals, (-1, 1)))
    share, least, failures = Fraction(1, 16), slack(start), 0
    for p, sign in itertools.islice(moves, _DESCENT_STEPS):
        low, high = _ends(p, _INSIDE)
        low, high = min(low, start[p.name]), max(high, start[p.name])
        point = {**start, p.name: min(max(start[p.name] + sign * share * (high - low), low), high)}
        if _allowed(domain, point) and (found := slack(point)) < least:
            start, least, failures = point, found, 0
        elif (failures := failures + 1) == 2 * len(reals):
            share, failures = share / 2, 0
    yield start


def points_for(reading: Reading, sides: list[sp.Expr], is_identity: bool) -> Iterator[Point]:
    """The points at which to test a claim.

    A false identity with no branches is false almost everywhere; the rest need more points.
    """
    domain = reading.domain(*sides)
    fixed = read_point(domain, reading.claim.at, ())
    lists = {name: value for name, value in fixed.items() if isinstance(value, tuple)}
    numbers = ((name, value) for name, value in fixed.items() if name not in lists)
    pinned = (relation(sp.Symbol(name), "==", sp.Rational(value)) for name, value in numbers)
    # A search for a point that meets a condition may stray from the stated ranges.
    limits = [
        relation(p.symbol, operator, sp.Rational(repr(end)))
        for p in reading.ranges.parameters
        for operator, end in ((">=", p.low), ("<=", p.high))
        if p.name in set(domain.names) - set(fixed)
    ]
    # No search moves the length of a list, so that of a given one is set here.
    sizes = {p.length: len(lists[p.name]) for p in domain.parameters if p.name in lists}
    sized = (
        replace(p, usual=(sizes[p.name],) * 2) if p.name in sizes else p for p in domain.parameters
    )
    domain = replace(domain, parameters=tuple(sized))
    domain = domain.extended([], (Condition(test, "") for test in (*pinned, *limits)))
    formula = reading.formula(*sides)
    bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    cases = case_conditions([bodies, *(f.value for f in reading.outputs.values())], domain.names)
    rng = Random(0)
    reals, needed = _free_reals(reading, sides), reading.needed(*sides)
    own = {p.name for p in reals} - reading.parameters
    letters = [p for p in domain.parameters if p.name in own]
    edges = [
        *_edges(domain, tuple(_written_out(reading)), bodies),
        *cases,
        *_real_edges(letters, bodies),
    ]
    yield from ({**p, **lists} for p in covering_points(domain, [], POINTS, rng, edges))
    # Each shock of the past costs a quadrature, unless the shocks are normal or generic.
    costly = domain.stationary and reading.model.for_any_shock_law() != reading.model
    root = domain.usual_root if costly else 0.95 if domain.stationary else 1.1
    longest = 0 if "N" in domain.names else _longest(formula, bodies)
    if reading.equation_model:
        asked = sp.Tuple(bodies, *(quantity for quantity, _ in reading.queries.values()))
        yield from ({**p, **lists} for p in _long_lives(domain, set(fixed), asked, rng))
    # A definition's own variables may be given any of the real symbols.
    passed = {
        variable
        for d in formula.definitions
        for call in bodies.atoms(AppliedUndef)
        if call.name == d.name
        for variable, argument in zip(d.variables, call.args, strict=False)
        if argument.free_symbols & {p.symbol for p in reals}
    }
    is_smooth = is_identity and not _has_branches(bodies, {p.symbol for p in reals} | passed)
    # Each point of a double integral takes seconds, and more at a long time.
    if reading.integrals(*sides) > 1:
        yield from (
            {**p, **lists} for p in covering_points(_stretched(domain, 0, root), [], 2, rng)
        )
        return
    count, wider = 2 if is_smooth else 30, []
    for reach in (0, longest):
        for point in covering_points(_stretched(domain, reach, root), [], count, rng):
            wider.append({**point, **lists})
            yield wider[-1]
    if wider and (reading.ranges.names or not is_smooth):
        yield from (p for p in _corners(reals, wider[:count], rng) if _allowed(domain, p))
    # Two draws may well both fall short, so one more has a long horizon for certain.
    times = [p.symbol for p in domain.parameters if p.kind == "integer" and p.name in needed]
    if times and all(point[time.name] <= longest // 2 for point in wider for time in times):
        long = relation(times[-1], ">", longest // 2)
        if longest and (far := find(_stretched(domain, longest, root), rng, long, attempts=20)):
            yield {**far, **lists}
    # Letters that set a model's parameters stay where the model can be run.
    held = reading.needed(*map(sp.Symbol, reading.defined_in(*sides))) | set(reading.ranges.names)
    letters = [p for p in letters if p.name not in held]
    scaled = _far_points(domain, letters, bodies, 6 if is_smooth else 80, rng)
    yield from ({**point, **lists} for point in scaled)
