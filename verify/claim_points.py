"""Where a printed formula is tested: ordinary values, the edges, and far from both."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from random import Random

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..symbolic.algebra import relation
from ..symbolic.domain import Condition, Domain, Parameter
from ..symbolic.evaluate import Point
from ..symbolic.formula import Formula, names_in, sums_depth
from ..symbolic.quantities import Covariance, Expectation
from ..symbolic.sampling import case_conditions, covering_points
from .reading import Reading

POINTS = 8


def _edges(domain: Domain, given: tuple[Boolean, ...], bodies: sp.Tuple) -> list[Boolean]:
    """Printed formulas fail at time 0, at equal times, and where their ranges and cases end."""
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


def _longest(formula: Formula, bodies: sp.Tuple) -> int:
    """As far as the formula can be evaluated in a moment."""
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


def points_for(reading: Reading, sides: list[sp.Expr], is_identity: bool) -> Iterator[Point]:
    """An identity that is false is false almost everywhere; an inequality needs a wider search."""
    domain = reading.domain(*sides)
    fixed = domain.point(reading.claim.at, ())
    lists = {name: value for name, value in fixed.items() if isinstance(value, tuple)}
    numbers = ((name, value) for name, value in fixed.items() if name not in lists)
    pinned = (relation(sp.Symbol(name), "==", sp.Rational(value)) for name, value in numbers)
    domain = domain.extended([], (Condition(test, "") for test in pinned))
    formula = reading.formula(*sides)
    bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    cases = case_conditions([bodies, *(f.value for f in reading.outputs.values())], domain.names)
    rng = Random(0)
    edges = [*_edges(domain, reading.given, bodies), *cases]
    yield from ({**p, **lists} for p in covering_points(domain, [], POINTS, rng, edges))
    # Each shock of the past costs a quadrature, unless the shocks are normal or generic.
    costly = domain.stationary and reading.model.noise.name not in ("normal", "generic")
    root = domain.usual_root if costly else 0.95 if domain.stationary else 1.1
    longest = 0 if "N" in domain.names else _longest(formula, bodies)
    count = 2 if is_identity else 30
    for reach in (0, longest):
        wider = covering_points(_stretched(domain, reach, root), [], count, rng)
        yield from ({**point, **lists} for point in wider)
