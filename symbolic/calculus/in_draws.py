"""A quantity written out in the model's draws, as far as its recursions allow."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ..core.algebra import largest, rewrite, series, substitute
from ..core.quantities import t, v
from ..language.events import Choice
from ..language.quantities import ANNUITIES, annuity_as_sum
from ..models.equations import ancestors
from ..models.laws import Law
from ..models.model_text import Draw, Equations, calls
from .linear_systems import Names
from .running_totals import RunningTotals

_LOG = "log "


def raised(product: sp.Expr, count: sp.Expr) -> sp.Expr:
    """To a whole power, factor by factor."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
    return sp.Mul(*(base ** (k * count) for base, k in powers))


def with_normal_logarithms(equations: Equations, names: Names) -> Equations:
    """The same model, with each lognormal draw as the exponential of a normal one."""
    draws, updates, numbers = {}, {}, dict(equations.numbers)
    for name, draw in equations.draws.items():
        if draw.law.family == "LogNormal":
            updates[name] = sp.exp(sp.Function(_LOG + name)(t))
            numbers[_LOG + name] = numbers[name]
            centre, spread = draw.law.parameters
            if draw.law.moments and not (spread + centre).has(t):
                spread = sp.sqrt(names.constant("w", spread**2))
                centre = sp.log(draw.law.mean) - spread**2 / 2
            name, draw = _LOG + name, Draw(Law("Normal", (centre, spread)), draw.is_yearly)
        draws[name] = draw
    if not updates:
        return equations
    return replace(equations, draws=draws, updates=updates | equations.updates, numbers=numbers)


class InDraws:
    """A recursion that only adds to itself is a sum, and one that only scales itself a product."""

    def __init__(self, equations: Equations, names: Names) -> None:
        self.names = names
        self.equations, self.growth = equations, RunningTotals(equations).growth
        sources = {*equations.draws, *equations.chains}
        self.random = {k for k in equations.sequences if sources & {k, *ancestors(equations, [k])}}
        self.recursive = {k for k in equations.updates if k in ancestors(equations, [k])}
        self.started = {term.name for term in equations.starts}
        self._interest_is_random = bool(self.random & {"y", "i"})

    def is_random(self, expr: sp.Basic) -> bool:
        """Whether it depends on a draw or a regime. A lifetime does not count."""
        discounts = self._interest_is_random and expr.has(v, *ANNUITIES.values())
        return bool(discounts or calls(expr, self.random))

    def _accumulated(self, name: str, time: sp.Expr) -> sp.Expr | None:
        own, k = sp.Function(name), sp.Dummy("k")
        body, start = self.equations.updates[name], self.equations.starts.get(own(0))
        loop = {other for other in self.recursive if name in ancestors(self.equations, [other])}
        if start is None or calls(body, loop) != [own(t - 1)] or body.has(sp.Piecewise):
            return None
        term, factor = substitute(body, {own(t - 1): 0}), body.diff(own(t - 1))
        if factor.has(own) or body.has(sp.Max, sp.Min, sp.Abs) or (factor != 1 and term != 0):
            return None
        if term == 0:
            return start * series(sp.Product, substitute(factor, {t: k}), k, sp.S.One, time)
        return start + series(sp.Sum, substitute(term, {t: k}), k, sp.S.One, time)

    def _one_step(self, node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, sp.Piecewise):
            is_open = any(self.is_random(pair.cond) for pair in node.args)
            return Choice.of(node) if is_open else None
        if isinstance(node, v):
            k = sp.Dummy("k")
            return series(sp.Product, 1 / self.growth(k), k, sp.S.One, node.args[0])
        if node.func in ANNUITIES.values():
            return annuity_as_sum(node.name, node.args[0], self.growth)
        name = node.name if isinstance(node, AppliedUndef) else ""
        if node in self.equations.starts:
            return self.equations.starts[node]
        if name in self.equations.draws and not self.equations.draws[name].is_yearly:
            return node.func(0) if node.args[0] != 0 else None
        if name in self.recursive:
            return self._accumulated(name, node.args[0])
        if name in self.equations.updates and name not in self.started:
            return substitute(self.equations.updates[name], {t: node.args[0]})
        return None

    def __call__(self, expr: sp.Basic) -> sp.Basic:
        def rule(node: sp.Basic) -> sp.Expr | None:
            if not isinstance(node, sp.Sum | sp.Product):
                return None if (found := self._one_step(node)) is None else self(found)
            return self._total(type(node), self(node.function), *node.limits[0])

        return rewrite(expr, rule)

    def _total(
        self, kind: type[sp.Expr], term: sp.Expr, old: sp.Symbol, first: sp.Expr, last: sp.Expr
    ) -> sp.Expr:
        """Equal sums get equal indices, and equal terms a multiple or a power."""
        if not term.has(old):
            count = last - first + 1
            if any(a < 0 for a in count.as_coefficients_dict().values()):
                count = largest([count, sp.S.Zero])
            return term * count if issubclass(kind, sp.Sum) else raised(term, count)
        inner = {x.limits[0][0] for x in term.atoms(sp.Sum, sp.Product)}
        index = self.names.sum_index(-1 - len(inner))
        return series(kind, substitute(term, {old: index}), index, first, last)

    def at_numbered_times(self, expr: sp.Basic) -> sp.Basic:
        """With every sum and recursion run, which leaves only draws and regimes."""
        equations, done = self.equations, dict[sp.Basic, sp.Basic]()

        def rule(node: sp.Basic) -> sp.Basic | None:
            if isinstance(node, sp.Sum | sp.Product):
                index, first, last = (rewrite(end, rule) for end in node.limits[0])
                terms = (substitute(node.function, {index: k}) for k in range(first, last + 1))
                join = sp.Add if isinstance(node, sp.Sum) else sp.Mul
                return join(*(rewrite(term, rule) for term in terms))
            if node in equations.starts:
                return equations.starts[node]
            if (name := getattr(node, "name", "")) not in equations.updates or not node.args:
                return None
            if name in self.recursive and node.args[0] <= 0:
                raise equations.blame(name, f"the law of {name} needs a start, {node}")
            if node not in done:
                body = self(substitute(equations.updates[name], {t: node.args[0]}))
                done[node] = rewrite(body, rule)
            return done[node]

        return rewrite(expr, rule)
