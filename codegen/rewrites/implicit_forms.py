"""Roots, quantiles, Poisson means and integrals over the line, as loops that every target has."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ...symbolic.core.algebra import cases, exp, relation, rewrite, series, substitute
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.core.implicit import (
    Crossing,
    InverseDistribution,
    LineIntegral,
    ListedQuantile,
    PoissonMean,
)
from .rounding import size

ROOTS = (Crossing, InverseDistribution, ListedQuantile)
IMPLICIT = (*ROOTS, PoissonMean, LineIntegral)
# A root is sought as exp(-230) 2 sinh(z), for z up to 512 in size: from 1e-100 to 1e122, or 0.
_SHIFT, _REACH, _HALVINGS = 230, 512, 66
# The terms of a Poisson series, and the share of it that the last may be.
_COUNTS, _NEGLIGIBLE = 400, sp.Integer(2) ** -200
# A level is a decimal that has been rounded, so one this near a jump is meant to be on it.
_SLACK = sp.Integer(2) ** -51
_K, _X = sp.symbols("turn_ point_")


class _Loops:
    """Replaces nodes that depend on no index, and keeps the definitions that this needs."""

    def __init__(self, formula: Formula, kinds: tuple[type, ...]) -> None:
        bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
        self.kinds, self.definitions = kinds, list[Definition]()
        self.taken = names_in(bodies) | {d.name for d in formula.definitions}
        self.indices = {x.limits[0][0] for x in bodies.atoms(sp.Sum, sp.Product, sp.Integral)}
        self.inlined: dict[str, Definition] = {}
        self.roots: list[sp.Symbol] = []
        self.done: dict[sp.Basic, sp.Expr] = {}

    def new(self, stem: str) -> str:
        name = next(f"{stem}{k}" for k in range(1, 10**6) if f"{stem}{k}" not in self.taken)
        self.taken.add(name)
        return name

    def sequence(self, name: sp.FunctionClass, start: sp.Expr, later: sp.Expr) -> None:
        body = cases([(start, relation(_K, "==", 0)), (later, True)])
        self.definitions.append(Definition(name(_K), body, sp.S.Zero))

    def __call__(self, value: sp.Expr) -> sp.Expr:
        return rewrite(value, self._rule)

    def _rule(self, node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, AppliedUndef) and node.name in self.inlined:
            return self(self.inlined[node.name].at(*node.args))
        if not issubclass(node.func, self.kinds):
            return None
        if isinstance(node, LineIntegral):
            (z,), body = node.args[0].variables, self(node.args[0].expr)
            return series(sp.Integral, body + substitute(body, {z: -z}), z, sp.S.Zero, sp.oo)
        inner = node.atoms(sp.Sum, sp.Product, sp.Integral)
        outer = self.indices - {x.limits[0][0] for x in inner}
        if (node.args[1] if isinstance(node, PoissonMean) else node).free_symbols & outer:
            return node
        if node not in self.done:
            self.done[node] = (self._mean if isinstance(node, PoissonMean) else self._root)(node)
        return self.done[node]

    def _mean(self, node: sp.Expr) -> sp.Expr:
        (count,), mean = node.args[0].variables, self(node.args[1])
        self.indices.add(count)
        chance, term = sp.Function(self.new("poisson")), self(node.args[0].expr)
        self.sequence(chance, exp(-mean), chance(_K - 1) * mean / _K)
        terms = series(sp.Sum, chance(count) * term, count, sp.S.Zero, sp.Integer(_COUNTS))
        total, last = (sp.Symbol(self.new(stem)) for stem in ("series", "last_term"))
        if terms.free_symbols & (self.indices - {count}):
            total, last = terms, chance(_COUNTS)
        else:
            bound = chance(_COUNTS) * (1 + size(substitute(term, {count: _COUNTS})))
            self.definitions += [Definition(total, terms), Definition(last, bound)]
        has_ended = relation(last, "<=", _NEGLIGIBLE * size(total) + sp.Integer(2) ** -940)
        return cases(
            [(sp.nan, relation(mean, ">", _COUNTS // 2)), (total, has_ended), (sp.nan, True)]
        )

    def _root(self, node: sp.Expr) -> sp.Expr:
        """The least x at which a function that never falls is at least 0, by bisection."""
        levels = node.args[:1] if isinstance(node, ListedQuantile) else node.args[1:]
        if isinstance(node, ListedQuantile):
            x, outcomes = sp.Dummy("x"), zip(node.args[1::2], node.args[2::2], strict=True)
            below = (cases([(p, relation(value, "<=", x)), (0, True)]) for value, p in outcomes)
            rising = sp.Add(*below) - node.args[0] * (1 - _SLACK)
        else:
            (x,), rising = node.args[0].variables, node.args[0].expr
            is_discrete = not names_in(rising) & {"normal_cdf", "gamma_cdf", "gamma_tail"}
            is_discrete = (
                is_discrete and rising.has(sp.Piecewise) and not rising.has(sp.exp, sp.log)
            )
            rising -= sp.Add(*node.args[1:]) * (1 - _SLACK * int(is_discrete))
        self.indices.add(x)
        excess, placed = (sp.Function(self.new(stem)) for stem in ("excess", "placed"))
        body = substitute(self(rising), {x: _X})
        self.definitions.append(Definition(excess(_X), body))
        self.definitions.append(Definition(placed(_X), exp(_X - _SHIFT) - exp(-_X - _SHIFT)))
        step, upper = (sp.Function(self.new(stem)) for stem in ("step", "upper"))
        self.sequence(step, sp.Integer(2 * _REACH), step(_K - 1) / 2)
        trial = upper(_K - 1) - step(_K)
        is_reached = relation(excess(placed(trial)), ">=", 0)
        self.sequence(
            upper, sp.Integer(_REACH), cases([(trial, is_reached), (upper(_K - 1), True)])
        )
        last = upper(_HALVINGS)
        found = cases(
            [
                *((sp.nan, relation(x * (1 - x), "<=", 0)) for x in levels),
                (0, relation(size(last), "<", 1)),
                (placed(last), relation(size(last), "<", _REACH - 1)),
                (sp.nan, True),
            ]
        )
        self.roots.append(sp.Symbol(self.new("root")))
        self.definitions.append(Definition(self.roots[-1], found))
        return self.roots[-1]


def as_loops(formula: Formula, kinds: tuple[type, ...]) -> tuple[Formula, list[sp.Symbol]]:
    """The formula with loops for the nodes of these kinds, and the names of the roots among them.

    A root is right to 2^-55 of its size.
    """
    if not sp.Tuple(formula.value, *(d.body for d in formula.definitions)).has(*kinds):
        return formula, []
    loops = _Loops(formula, kinds)
    for own in formula.definitions:
        needs_loop = own.body.has(*kinds) or names_in(own.body) & loops.inlined.keys()
        if own.variables and own.first is None and needs_loop:
            # A sequence has no arguments, so each call gets its own.
            loops.inlined[own.name] = replace(
                own, body=cases([(own.body, own.requires), (sp.nan, True)])
            )
            continue
        loops.indices |= set(own.variables) if own.first is not None else set()
        body = loops(own.body)
        loops.indices -= set(own.variables)
        loops.definitions.append(replace(own, body=body))
    value = loops(formula.value)
    return Formula.of(value, loops.definitions), loops.roots
