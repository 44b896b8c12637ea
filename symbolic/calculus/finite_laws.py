"""The law of a quantity whose draws are all discrete, by conditioning from the last period back."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from ..core.algebra import cases, largest, relation, substitute
from ..core.quantities import t
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Equations, calls
from .monomials import collected
from .running_totals import RunningTotals

MAX_VALUES = 3_000


def is_finite(equations: Equations) -> bool:
    draws = equations.draws.values()
    return all(d.law.outcomes for d in draws) and not (equations.chains or equations.lifetimes)


def _given(value: sp.Expr, terms: list[sp.Expr], law: Law) -> list[tuple[sp.Expr, sp.Expr]]:
    return [(substitute(value, dict.fromkeys(terms, x)), p) for x, p in law.outcomes]


def _one_step_back(value: sp.Expr, equations: Equations) -> list[tuple[sp.Expr, sp.Expr]]:
    """Put in the latest term: its start, its update, or each outcome of its draw."""
    order = equations.sequences
    term = max(calls(value, order), key=lambda x: (x.args[0], order.index(x.name)))
    if term in equations.starts:
        return [(substitute(value, {term: equations.starts[term]}), sp.S.One)]
    if draw := equations.draws.get(term.name):
        terms = [term] if draw.is_yearly else calls(value, [term.name])
        if draw.is_yearly or not calls(value, equations.updates):
            return _given(value, terms, draw.law.at({t: term.args[0]}))
        term = max(calls(value, equations.updates), key=lambda x: x.args[0])
    body = substitute(equations.updates[term.name], {t: term.args[0]})
    if term not in equations.starts and term.args[0] <= 0 and calls(body, equations.updates):
        raise equations.blame(term.name, f"the law of {term.name} needs a start")
    return [(substitute(value, {term: equations.starts.get(term, body)}), sp.S.One)]


@dataclass(frozen=True)
class FiniteLaw:
    """The probability of each value."""

    chances: dict[sp.Expr, sp.Expr]

    @staticmethod
    def of(quantity: sp.Expr, totals: RunningTotals) -> FiniteLaw:
        found, equations = totals.without_sums(totals.written_as_sums(quantity)), totals.equations
        if not all(term.args[0].is_Integer for term in calls(found, equations.sequences)):
            raise NoClosedForm("the law of a discrete quantity is derived only at numbered times")
        chances, settled = {found: sp.S.One}, list[tuple[sp.Expr, sp.Expr]]()
        while chances:
            if len(chances) + len(settled) > MAX_VALUES:
                raise NoClosedForm(f"the quantity has more than {MAX_VALUES:,} values")
            later = []
            for value, chance in chances.items():
                if calls(value, equations.sequences):
                    later += [(x, chance * p) for x, p in _one_step_back(value, equations)]
                else:
                    settled.append((value, chance))
            chances = collected(later)
        return FiniteLaw(collected(settled))

    def chance_positive(self, or_zero: bool) -> sp.Expr:
        sign = ">=" if or_zero else ">"
        pairs = self.chances.items()
        return sp.Add(*(cases([(p, relation(x, sign, 0)), (0, True)]) for x, p in pairs))

    def positive_part(self) -> sp.Expr:
        return sp.Add(*(p * largest([x, sp.S.Zero]) for x, p in self.chances.items()))

    def quantile(self, level: sp.Expr) -> sp.Expr:
        raise NoClosedForm("a quantile is derived only of a normal or lognormal quantity")
