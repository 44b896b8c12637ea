"""Integrals and infinite sums as finite sums, which every target can compute.

An integral takes the double-exponential rules of Takahasi and Mori, and an infinite sum continues
its last terms geometrically. The number of terms is doubled until two values agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import NotComputable
from ...symbolic.core.algebra import (
    SERIES,
    cases,
    exp,
    largest,
    relation,
    rewrite,
    series,
    smallest,
    substitute,
)
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.evaluation.quadrature import kinks
from .rounding import size

# For integrals that nest so deep, the numbers of nodes to a unit of the rule's own variable.
_DENSITIES = {1: (8, 16, 32, 64, 128), 2: (8, 16, 32, 64)}
_IN_DOUBLES = (8, 16, 32)
# Beyond these ends of that variable, a weight is below 1e-30.
_REACH, _REACH_TO_INFINITY = 4, sp.Rational(9, 2)
# The middle node of an infinite range is this far from its start: a usual duration, in years.
_MIDDLE = 8
_TERMS_TO_A_NODE = 32


def integrals_depth(formula: Formula) -> int:
    """How deeply its integrals nest."""

    def depth(node: sp.Basic) -> int:
        return max(map(depth, node.args), default=0) + isinstance(node, sp.Integral)

    return max(map(depth, (formula.value, *(d.body for d in formula.definitions))))


def _pieces(
    low: sp.Expr, high: sp.Expr, cuts: tuple[sp.Expr, ...]
) -> Iterator[tuple[sp.Expr, ...]]:
    if not cuts:
        yield low, high
        return
    if high is sp.oo:
        middle = largest([low, cuts[0]])
    else:
        middle = largest([smallest([low, high]), smallest([largest([low, high]), cuts[0]])])
    yield from _pieces(low, middle, cuts[1:])
    yield from _pieces(middle, high, cuts[1:])


def split_at_kinks(value: sp.Expr) -> sp.Expr:
    """With an integral for each piece on which the integrand is smooth."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Integral):
            return None
        (x, low, high), term = node.limits[0], split_at_kinks(node.function)
        if low.is_infinite:
            raise NotComputable("no code is written for an integral from -oo; start it at 0")
        inner = {own.limits[0][0] for own in node.function.atoms(*SERIES)}
        cuts = tuple(cut for cut in kinks(node.function, x) if not cut.free_symbols & inner)
        return sp.Add(*(series(sp.Integral, term, x, *ends) for ends in _pieces(low, high, cuts)))

    return rewrite(value, rule)


def _rule(value: sp.Expr, density: int, is_needed: sp.Basic = sp.true) -> sp.Expr:
    """The value, with one rule for all its integrals. It has no terms unless it ``is_needed``."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Integral):
            return None
        x, low, high = node.limits[0]
        k = sp.Symbol(f"node_{x.name}")
        half = density * (_REACH_TO_INFINITY if high is sp.oo else _REACH)
        # Any constant near pi/2 serves.
        grown = exp((k - half) / density)
        inner, slope = 3 * (grown - 1 / grown) / 4, 3 * (grown + 1 / grown) / (4 * density)
        if high is sp.oo:
            place, weight = low + _MIDDLE * exp(inner), _MIDDLE * exp(inner) * slope
        else:
            odds = exp(-2 * inner)
            place = low + (high - low) / (1 + odds)
            weight = 2 * (high - low) * slope * odds / (1 + odds) ** 2
        term = weight * substitute(_rule(node.function, density), {x: place})
        return series(sp.Sum, term, k, sp.S.Zero, cases([(2 * half, is_needed), (-1, True)]))

    return rewrite(value, rule)


def _continued(node: sp.Sum, density: int, is_needed: sp.Basic = sp.true) -> sp.Expr:
    k, first, _ = node.limits[0]
    last = first + _TERMS_TO_A_NODE * density
    before, after = (substitute(node.function, {k: last + step}) for step in (0, 1))
    fades = sp.And(is_needed, relation(size(after), "<", size(before)))
    tail = cases([(after / (1 - after / before), fades), (0, True)])
    return (
        series(sp.Sum, node.function, k, first, cases([(last, is_needed), (first - 1, True)]))
        + tail
    )


def smooth_series(formula: Formula) -> set[sp.Symbol]:
    """The indices of the infinite sums whose terms have one closed form, with no change of case."""

    def is_smooth(node: sp.Sum) -> bool:
        used = Formula.of(node.function, formula.definitions).definitions
        variables = {node.limits[0][0], *(x for d in used for x in d.variables)}
        bodies = sp.Tuple(node.function, *(d.body for d in used))
        choices = bodies.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs)
        called = {call.name for call in bodies.atoms(AppliedUndef)} - {d.name for d in used}
        has_loops = bodies.has(*SERIES) or any(d.first is not None for d in used)
        return not (has_loops or called or any(x.free_symbols & variables for x in choices))

    bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    infinite = [x for x in bodies.atoms(sp.Sum) if x.limits[0][2] is sp.oo]
    rough = {x.limits[0][0] for x in infinite if not is_smooth(x)}
    return set() if rough else {x.limits[0][0] for x in infinite}


def with_quadrature(
    formula: Formula, unit: sp.Expr, smooth: set[sp.Symbol]
) -> tuple[Formula, dict[str, sp.Expr]]:
    """The formula without integrals, and by the name of each, its error in multiples of ``unit``.

    The error is NaN where the finest two rules disagree. ``smooth`` is from ``smooth_series``.
    """
    definitions: list[Definition] = []
    errors: dict[str, sp.Expr] = {}
    done: dict[sp.Basic, sp.Expr] = {}
    bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    taken = names_in(bodies) | {d.name for d in formula.definitions}
    indices = {own.limits[0][0] for own in bodies.atoms(sp.Sum, sp.Product)}
    is_paired = unit < 1e-20
    agreed = sp.Rational(1, 10 ** (14 if is_paired else 10))

    def named(node: sp.Integral | sp.Sum, local: set[sp.Symbol]) -> sp.Expr:
        variables = tuple(sp.ordered(node.free_symbols & local))

        def define(part: str, body: sp.Expr) -> sp.Expr:
            name = f"{type(node).__name__.lower()}{len(done) + 1}{part}"
            while name in taken:
                name += "_"
            head = sp.Function(name)(*variables) if variables else sp.Symbol(name)
            definitions.append(Definition(head, body))
            return head

        depth = integrals_depth(Formula(node)) or 1
        rule = _rule if isinstance(node, sp.Integral) else _continued
        if depth > 1 + bool(is_paired):
            kind = "double integral in a workbook" if depth == 2 else "triple integral"
            raise NotComputable(f"no code is written for a {kind}; derive evaluates it")
        coarsest, *finer = _DENSITIES[depth] if is_paired else _IN_DOUBLES
        absolute = series(type(node), size(node.function), *node.limits[0])
        scale = define("_size", size(rule(absolute, coarsest // 2)))
        value, gap, is_needed = define(f"_by{coarsest}", rule(node, coarsest)), sp.nan, sp.true
        for density in finer:
            own = define(f"_by{density}", rule(node, density, is_needed))
            gap = define(f"_gap{density}", cases([(size(own - value), is_needed), (gap, True)]))
            value = define(f"_to{density}", cases([(own, is_needed), (value, True)]))
            is_needed = relation(gap, ">", agreed * scale)
        # Halving the step about doubles the digits; half that gain is counted on.
        error = gap * sp.sqrt(agreed) / unit + (10**4 if is_paired else 100) * scale
        settled = cases([(error, relation(gap, "<=", agreed * scale)), (sp.nan, True)])
        errors[value.name] = define("_error", settled)
        return value

    def replaced(value: sp.Expr, local: set[sp.Symbol]) -> sp.Expr:
        def rule(node: sp.Basic) -> sp.Expr | None:
            is_series = isinstance(node, sp.Sum) and node.limits[0][2] is sp.oo
            is_taken = isinstance(node, sp.Integral) or (is_series and node.limits[0][0] in smooth)
            if is_taken and node not in done:
                done[node] = named(node, local)
            return done.get(node)

        return rewrite(split_at_kinks(value), rule) if value.has(sp.Integral, sp.oo) else value

    for own in formula.definitions:
        body = replaced(own.body, indices | set(own.variables))
        definitions.append(replace(own, body=body))
    return Formula(replaced(formula.value, indices), tuple(definitions)), errors
