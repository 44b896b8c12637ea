"""The moments of the discount factors as named functions of their times, under any model."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.algebra import relation
from ..core.derivation import Step, defining, result_step
from ..core.formula import Definition, Formula
from ..core.interest_model import SymbolicModel
from ..core.quantities import Expectation, force, mgf, quantity, s, shock, t, v
from ..language.query import Query
from ..models.arima import Arima
from ..models.equations import EquationModel
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Draw, Equations
from . import recurrences
from .arrangements import Constraints
from .equation_means import Means
from .expectation import Problem
from .linear_systems import Names


class DiscountMoments(ABC):
    """``names`` gathers a derivation's definitions, and ``introductions`` the steps that bring
    each in."""

    # How each time of a moment compares with the next.
    ordering = "<="
    remarks: tuple[str, ...] = ()

    def __init__(self, model: SymbolicModel, equations: Equations) -> None:
        self.model, self.equations = model, equations
        self.own_names = {*model.domain.names, *equations.numbers}
        self.names = Names(self.own_names, set())
        self.introductions: dict[str, Sequence[Step]] = {}

    @abstractmethod
    def value(self, moment: sp.Expr, given: Sequence[Boolean]) -> sp.Expr:
        """The formula for a mean or covariance of monomials."""

    def letter(self, name: str) -> sp.Symbol:
        """An index that captures no symbol of the model."""
        return self.letter(f"{name}1") if name in self.own_names else sp.Symbol(name)

    def times(self, count: int) -> list[sp.Symbol]:
        return [self.letter(f"t{k + 1}") for k in range(count)]

    def define(self, definition: Definition, *steps: Step) -> sp.Expr:
        if definition.name not in self.introductions:
            self.names.definitions.append(definition)
            self.introductions[definition.name] = steps
        return definition.head

    def named(self, head: sp.Expr, moment: sp.Expr, *given: Boolean) -> sp.FunctionClass:
        """The moment as a function of the increasing times in ``head``."""
        if head.name not in self.introductions:
            given += tuple(relation(a, self.ordering, b) for a, b in itertools.pairwise(head.args))
            own = Definition(head, self.value(moment, given))
            reason = "The moment of the discount factors, from the model."
            found = result_step(moment, own.body, reason, *given)
            self.define(own, found, defining(own, "Write it so."))
        return head.func

    def mean(self, *powers: int) -> sp.FunctionClass:
        """The mean of a product of these powers of discount factors, at increasing times."""
        digits, times = list(map(str, powers)), self.times(len(powers))
        above = f"^{{({','.join(digits)})}}" * (max(powers) > 1)
        own = quantity(f"discount{''.join(digits)}", f"D{above}_{{#1*}}")
        monomial = sp.Mul(*(v(time) ** k for time, k in zip(times, powers, strict=True)))
        return self.named(own(*times), Expectation(monomial, 0))


class _Shock(Law):
    """A law with mean 0 that is known only by its moment generating function M."""

    def tilted(self, power: int, rate: sp.Expr) -> tuple[sp.Expr, Boolean]:
        if power:
            raise NoClosedForm("only exponentials of a shock are derived from M")
        return mgf(rate), sp.true


class ByShockLoadings(DiscountMoments):
    """Under an ARIMA model, with any law of the shocks."""

    model: Arima

    def __init__(self, model: Arima) -> None:
        starts = {force(time): value for time, value in model.past_rates.items()}
        equations = Equations(
            draws={"eps": Draw(_Shock("Shock", (sp.S.Zero,)), True)},
            updates={"y": model.next_force(force, shock, t)},
            starts=starts | {shock(time): value for time, value in model.past_shocks.items()},
            numbers={"eps": 0, "y": 0},
        )
        super().__init__(model, equations)
        self.remarks = model.noise.remarks
        for law in model.noise.definitions:
            self.define(law, *model.noise.steps)

    def times(self, count: int) -> list[sp.Symbol]:
        return [s, t][-count:] if count <= 2 else super().times(count)

    def value(self, moment: sp.Expr, given: Sequence[Boolean]) -> sp.Expr:
        for own in recurrences.definitions(self.model):
            self.define(own, recurrences.step_for(own))
        return Problem(self.model, Query.of(moment), tuple(given)).in_general()


class ByEquations(DiscountMoments):
    """Under a model that is written as equations."""

    @cached_property
    def _means(self) -> Means:
        return Means(self.equations, self.names)

    def _mean(self, monomial: sp.Expr, known: Constraints) -> sp.Expr:
        self._means.in_closed_form = True
        self._means.apart.clear()
        value = self._means.mean(monomial, known)
        self._means.in_closed_form = False
        return self._means.mean(monomial, known) if self._means.apart else value

    def value(self, moment: sp.Expr, given: Sequence[Boolean]) -> sp.Expr:
        times, factors = sorted(moment.free_symbols, key=str), moment.args[:-1]
        self.names.times.update(times)
        known = Constraints(times).given(given)
        value = self._mean(sp.Mul(*factors), known)
        if factors[1:]:
            value -= sp.Mul(*(self._mean(factor, known) for factor in factors))
        needed = Formula.of(value, self.names.definitions).definitions
        if any(d.first is not None and d.body.has(*times) for d in needed):
            raise NoClosedForm(
                "under this model each pair of times needs a recurrence, which is not derived"
            )
        return value


def discount_moments(model: SymbolicModel) -> DiscountMoments:
    if "equations" in model.family.abilities:
        return ByEquations(model, cast(EquationModel, model).equations)
    return ByShockLoadings(cast(Arima, model))
