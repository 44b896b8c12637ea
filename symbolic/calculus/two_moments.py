"""The means and covariances of linear recursions, as named functions of their times."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from ..core.algebra import cases, largest, relation, series, smallest, substitute
from ..core.formula import Definition
from ..core.quantities import t
from ..models.equations import ancestors
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Draw, Equations
from .arrangements import Constraints
from .linear_systems import Names
from .markov_moments import MarkovMoments, coinciding
from .monomials import Expander


class TwoMoments:
    """A product of exponentials, such as v, becomes the exponential of a new linear sequence."""

    def __init__(self, equations: Equations, names: Names) -> None:
        self.names, self.logarithms = names, dict[str, sp.FunctionClass]()
        self.equations = found = replace(
            equations, updates={}, starts=dict(equations.starts), numbers=dict(equations.numbers)
        )
        self.expander = Expander(lambda x: isinstance(x, AppliedUndef) and x.name in found.numbers)
        for name, body in equations.updates.items():
            before, found.updates[name] = sp.Function(name)(t - 1), body
            growth = sp.powsimp(body / before)
            if isinstance(growth, sp.exp) and sp.Function(name)(0) in found.starts:
                self.logarithms[name] = own = sp.Function(f"log {name}")
                found.updates[own.__name__] = own(t - 1) + growth.args[0]
                found.numbers[own.__name__], found.starts[own(0)] = found.numbers[name], sp.S.Zero
        self.means = MarkovMoments(found, names)
        self.moment = cache(self._moment)
        # Each moment that has been defined, with the terms whose mean or covariance it is.
        self.made: list[tuple[sp.Expr, list[sp.Expr]]] = []

    def _centred(self, needed: set[str]) -> MarkovMoments:
        """The same recursions about their means."""
        found = self.equations
        centred = replace(
            found, updates={}, draws={}, starts=dict.fromkeys(found.starts, sp.S.Zero)
        )
        for name in sorted(needed, key=found.sequences.index):
            try:
                if name in found.updates:
                    _, multiples = self.expander.linear(found.updates[name])
                    centred.updates[name] = sp.Add(*(k * term for term, k in multiples.items()))
                elif name in found.draws and found.draws[name].law.family == "Normal":
                    centred.draws[name] = Draw(
                        Law("Normal", (sp.S.Zero, found.draws[name].law.parameters[1])), True
                    )
                else:
                    raise NoClosedForm
            except NoClosedForm:
                problem = (
                    "the exponential of a recursion is derived only where all that it depends on "
                    f"is linear with normal draws, and {name} is not"
                )
                raise found.blame(name, problem) from None
        return MarkovMoments(centred, self.names)

    def _moment(self, *sequences: sp.FunctionClass) -> sp.FunctionClass:
        """The mean of one sequence; or the covariance of two, the second at a time no earlier."""
        own = [sequence.__name__ for sequence in sequences]
        centred = self._centred({*own, *ancestors(self.equations, own)})
        engine, times = (centred if own[1:] else self.means), self.names.two_times[: len(own)]
        known = Constraints(times).at_least_zero(times[-1] - times[0])
        (monomial,) = self.expander(
            sp.Mul(*(x(when) for x, when in zip(sequences, times, strict=True)))
        )
        engine.in_closed_form, engine.apart = True, set()
        branches = [(engine.mean(monomial, known), sp.true)]
        if apart := set(filter(self.names.may_coincide, engine.apart)):
            engine.in_closed_form = False
            branches.insert(0, (engine.mean(monomial, known), coinciding(apart)))
        head = sp.Function(self.names.new("covariance" if own[1:] else "mean"))(*times)
        self.names.definitions.append(Definition(head, cases(branches)))
        self.made.append((head, [x(when) for x, when in zip(sequences, times, strict=True)]))
        return head.func

    def as_sums(self, term: sp.Expr) -> sp.Expr:
        """The logarithm of a product as the sum of its exponents."""
        if term.func not in self.logarithms.values():
            return term
        exponent, index = (
            self.equations.updates[term.name] - term.func(t - 1),
            self.names.sum_index(0),
        )
        return series(sp.Sum, substitute(exponent, {t: index}), index, sp.S.One, term.args[0])

    def _covariance(self, first: sp.Expr, second: sp.Expr, known: Constraints) -> sp.Expr:
        (a,), (b,) = first.args, second.args
        if known.imply(b - a):
            return self.moment(first.func, second.func)(a, b)
        if known.imply(a - b):
            return self.moment(second.func, first.func)(b, a)
        if first.func == second.func:
            return self.moment(first.func, first.func)(smallest([a, b]), largest([a, b]))
        in_order = self.moment(first.func, second.func)(a, b)
        return cases(
            [(in_order, relation(a, "<=", b)), (self.moment(second.func, first.func)(b, a), True)]
        )
