"""Sums and products over time, and the discount factor, as further sequences of a model."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten
from ..core.algebra import cases, relation, rewrite, series, substitute
from ..core.quantities import t, v
from ..language.plain import plain
from ..language.quantities import ANNUITIES, annuity_as_sum
from ..models.laws import NoClosedForm
from ..models.model_text import MAX_LAG, Equations, calls
from .monomials import Expander, collected, expression

# The user's own t, while an expression in it is made into an update.
USERS_T = sp.Symbol("t_")


def _may_not_exist(node: sp.Basic) -> bool:
    is_quotient = node.is_Pow and node.base.has(t) and not (node.exp.is_Integer and node.exp > 0)
    return bool(is_quotient or isinstance(node, AppliedUndef | sp.log))


class RunningTotals:
    """``equations`` gains a sequence for each; ``meanings`` has what that stands for at time t."""

    def __init__(self, equations: Equations) -> None:
        self.equations = replace(
            equations,
            updates=dict(equations.updates),
            starts=dict(equations.starts),
            numbers=dict(equations.numbers),
        )
        self.meanings: dict[sp.FunctionClass, sp.Expr] = {}
        self.growths: dict[str, sp.Expr] = {}
        self.conditions: list[Boolean] = []
        self._made: dict[tuple[sp.Expr, ...], sp.FunctionClass] = {}
        self._expander = Expander(self._is_term)

    def _is_term(self, node: sp.Basic) -> bool:
        return isinstance(node, AppliedUndef) and node.name in self.equations.numbers

    def growth(self, time: sp.Expr) -> sp.Expr:
        if (found := self.equations.growth) is None:
            raise InputError("the model defines no interest; give it a force y(t) or a rate i(t)")
        return found.xreplace({t: time})

    def _sequence(self, factor: sp.Expr, term: sp.Expr, meaning: sp.Expr) -> sp.FunctionClass:
        """x(t) = factor x(t - 1) + term: from 0 if there is a term, and otherwise from 1."""
        if (factor, term) not in self._made:
            name = f"total {len(self._made)}"
            self._made[factor, term] = own = sp.Function(name)
            self.equations.updates[name] = own(t - 1) * factor + term
            self.equations.numbers[name] = 0
            # A term before time 0 is only ever subtracted again, so any value serves.
            self.equations.starts |= {own(-k): sp.Integer(int(term == 0)) for k in range(MAX_LAG)}
            self.meanings[own] = meaning
            self.growths |= {name: factor} if term == 0 else {}
        return self._made[factor, term]

    def in_users_terms(self, expr: sp.Expr) -> sp.Expr:
        def rule(node: sp.Basic) -> sp.Expr | None:
            if node.func not in self.meanings:
                return None
            return self.in_users_terms(substitute(self.meanings[node.func], {t: node.args[0]}))

        return rewrite(expr, rule)

    def _index(self, stem: str, term: sp.Expr) -> sp.Symbol:
        """An index that captures no symbol of the term."""
        taken = {symbol.name for symbol in self.in_users_terms(term).atoms(sp.Symbol)}
        names = (stem, *(f"{stem}{k}" for k in range(1, len(taken) + 1)))
        return sp.Symbol(next(name for name in names if name not in taken))

    def _annuity(self, factor: sp.Expr, term: sp.Expr) -> sp.Expr | None:
        """The sequence x(t) = factor x(t - 1) + term, if it has a symbol of its own."""
        steps = {sp.Function(k)(t): g * sp.Function(k)(t - 1) for k, g in self.growths.items()}
        growth = self.equations.growth
        shown = self.in_users_terms(term if factor == 1 else term.xreplace(steps))
        name = {
            (1, v(t)): "annuity",
            (1, v(t - 1)): "annuity_due",
            (growth, 1): "accumulation",
            (growth, growth): "accumulation_due",
        }.get((factor, shown))
        return ANNUITIES[name](t) if name else None

    def _aligned(self, node: sp.Sum | sp.Product) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """Its term at time t and its limits, with the index moved so that no term lies ahead."""
        index, first, last = node.limits[0]
        term = self.without_sums(node.function)
        offsets = [c.args[0] - index for c in calls(term, self.equations.numbers) if c.has(index)]
        if not all(k.is_Integer and abs(k) <= MAX_LAG for k in offsets):
            raise NoClosedForm(
                f"in a sum or product over {index.name}, a time must be {index.name} plus a number"
            )
        lead = max([*offsets, *([1 - first] if first.is_Integer else [])], default=0)
        aligned = substitute(term, {index: t - lead, t: USERS_T})
        # The sequence runs from time 1. Before the first term, a list or a quotient may not exist.
        partial = (
            x
            for x in sp.preorder_traversal(aligned)
            if x.has(t) and not self._expander.is_random(x)
        )
        if (first + lead).is_Integer and first + lead > 1 and any(map(_may_not_exist, partial)):
            later = relation(t, ">=", first + lead)
            amount, rest = aligned.as_independent(
                *calls(aligned, self.equations.numbers), as_Add=False
            )
            if isinstance(node, sp.Sum) and amount.has(t):
                aligned = cases([(amount, later), (0, True)]) * rest
        return aligned, first + lead, last + lead

    def _between(
        self, own: sp.FunctionClass, first: sp.Expr, last: sp.Expr
    ) -> tuple[sp.Expr, sp.Expr]:
        if first != 1 and not (first.has(sp.Dummy) or last.has(sp.Dummy)):
            self.conditions.append(relation(first - 1, "<=", last))
        return own(first - 1), own(last)

    def _product(self, node: sp.Product) -> sp.Expr:
        factor, first, last = self._aligned(node)
        if factor.has(sp.Dummy, USERS_T) or any(
            not c.has(t) for c in calls(factor, self.equations.numbers)
        ):
            raise NoClosedForm(
                f"a factor of '{shorten(plain(node))}' may depend only on its own index"
            )
        k = self._index("m", factor)
        own = self._sequence(
            factor, sp.S.Zero, series(sp.Product, factor.xreplace({t: k}), k, sp.S.One, t)
        )
        before, after = self._between(own, first, last)
        return after / (before if first != 1 else 1)

    def _sum(self, node: sp.Sum) -> sp.Expr:
        """A product that runs to the sum's end is carried along in it, as in an accumulation."""
        term, first, last = self._aligned(node)
        groups = []
        for monomial, coefficient in self._expander(term).items():
            outer = frozenset(pair for pair in monomial if not pair[0].has(t))
            groups.append((outer, coefficient * expression(monomial - outer)))
        total = sp.S.Zero
        for outer, inner in collected(groups).items():
            factor, outside = sp.S.One, expression(outer).xreplace({USERS_T: t})
            for base, power in outer if first == 1 else ():
                end = base.xreplace({USERS_T: t})
                if getattr(base, "name", "") in self.growths and (end.args[0] - last).is_Integer:
                    factor *= self.growths[base.name] ** power
                    inner, outside = (
                        inner * base.func(t) ** power,
                        outside / base.func(last) ** power,
                    )
            if inner.has(sp.Dummy):
                raise NoClosedForm(
                    "a term of an inner sum may not depend on the index of the outer one"
                )
            k, carried = self._index("k", inner), outside / expression(outer).xreplace({USERS_T: t})
            ending = carried.xreplace({call: call.func(t) for call in calls(carried, self.growths)})
            each = (inner * ending).xreplace({t: k}) / ending
            meaning = self._annuity(factor, inner) or series(sp.Sum, each, k, sp.S.One, t)
            own = self._sequence(factor, inner, meaning)
            before, after = self._between(own, first, last)
            total += outside * (after - (before if first != 1 else 0))
        return total

    def written_as_sums(self, expr: sp.Expr) -> sp.Expr:
        """With each annuity as a sum, each index made unique, and v as a sequence."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if isinstance(node, v):
                return self._sequence(1 / self.growth(t), sp.S.Zero, v(t))(node.args[0])
            if node.func in ANNUITIES.values():
                return self.written_as_sums(annuity_as_sum(node.name, node.args[0], self.growth))
            if not isinstance(node, sp.Sum | sp.Product):
                return None
            (old, first, last), new = node.limits[0], sp.Dummy(node.limits[0][0].name)
            term = self.written_as_sums(substitute(node.function, {old: new}))
            return series(type(node), term, new, first, last)

        return rewrite(expr, rule)

    def without_sums(
        self, expr: sp.Expr, kinds: tuple[type, ...] = (sp.Sum, sp.Product)
    ) -> sp.Expr:
        """With each random sum and product of ``written_as_sums`` as a term of a sequence."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if not (isinstance(node, kinds) and self._expander.is_random(node)):
                return None
            return self._sum(node) if isinstance(node, sp.Sum) else self._product(node)

        return rewrite(expr, rule)
