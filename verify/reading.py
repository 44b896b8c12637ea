"""The texts of one claim under one model: what their names mean, and their values at a point."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..errors import InputError, shorten
from ..symbolic import catalogue
from ..symbolic.algebra import conjuncts
from ..symbolic.arima import Arima
from ..symbolic.derivation import Derivation
from ..symbolic.domain import Condition, Domain, Parameter, time_parameter
from ..symbolic.evaluate import Evaluator, Point
from ..symbolic.formula import Definition, Formula, names_in
from ..symbolic.parser import Function, Scope, parse, parse_condition, parse_expression
from ..symbolic.quantities import Covariance, Expectation, v
from . import routes
from .claims import Claim, Paper
from .obligations import confirm

# The quantities that the model's own definition gives, and their numbers of arguments.
BUILT_IN = {
    **dict.fromkeys(("M", "phi", "theta", "psi", "zeta", "forecast", "mean", "variance"), 1),
    **dict.fromkeys(("autocovariance", "eps", "y", "X", "Y"), 1),
    "covariance": 2,
}
_HEAD = re.compile(r"([A-Za-z]\w*)(?:\(([A-Za-z]\w*(?:,[A-Za-z]\w*)*)\))?", re.ASCII)
_INDEX = re.compile(r"[A-Za-z][0-9]?")


@cache
def _derived(
    what: str, model: str | None, start: str | None, noise: str, order: int | None
) -> Derivation:
    return confirm(catalogue.derive(what, model, start, noise, None, order))


class Reading:
    """``figures`` lists the names that stand for results of a study, as they are met."""

    def __init__(self, paper: Paper, claim: Claim, model: str | None) -> None:
        self.paper, self.claim, self.model_name = paper, claim, model
        named = [n for n in catalogue.DERIVATIONS if n in f"{claim.quantity} {claim.printed}"]
        entry = catalogue.DERIVATIONS[named[0]] if named else None
        self.start = claim.start or (entry.start if entry else None)
        self.model = catalogue.setting(
            model or (entry.model if entry else "iid"), self.start, claim.noise
        )
        self.has_model = bool(model or entry or not claim.study)
        self.outputs: dict[str, Formula] = {}
        self.derivations: list[Derivation] = []
        self.figures: list[str] = []
        self.texts: dict[str, tuple[tuple[str, ...], str]] = {}
        for head, body in {**paper.definitions, **claim.where}.items():
            found = _HEAD.fullmatch("".join(head.split()))
            if not found:
                raise InputError(f"'{shorten(head)}' cannot be defined; write a name, or f(x)")
            self.texts[found[1]] = (tuple(found[2].split(",")) if found[2] else (), body)
        self.read: dict[str, Definition] = {}

    def scope(self, local: tuple[str, ...] = ()) -> Scope:
        values: dict[str, sp.Expr] = {}
        arity = dict.fromkeys(self.claim.indexed, 1)
        if self.has_model:
            values = {name: sp.Symbol(name) for name in self.model.domain.names}
            values |= {name: sp.Integer(getattr(self.model, name)) for name in "pdq"}
            arity = BUILT_IN | arity
        for name, (variables, _) in self.texts.items():
            if variables:
                arity[name] = len(variables)
            else:
                values[name] = sp.Symbol(name)
        values |= {name: sp.Symbol(name) for name in (*self.claim.at, *local)}
        functions: dict[str, Function] = {k: (n, sp.Function(k)) for k, n in arity.items()}
        return Scope(values, {"v": (1, v), **functions}, self._other, tuple(catalogue.DERIVATIONS))

    def _other(self, name: str) -> sp.Expr | None:
        if name.partition(".")[0] in catalogue.DERIVATIONS:
            return self._output(name)
        if self.has_model and (_INDEX.fullmatch(name) or re.fullmatch("eps[1-9]", name)):
            return None if re.fullmatch(r"[vEM]|y[0-9]", name) else sp.Symbol(name)
        if self.claim.study or name.partition(".")[0] in self.paper.studies:
            self.figures.append(name)
            return sp.Symbol(name)
        return None

    def _output(self, name: str) -> sp.Symbol:
        claim = self.claim
        what, _, wanted = name.partition(".")
        whole = _derived(what, self.model_name, self.start, claim.noise, claim.order)
        outputs = catalogue.only(whole, wanted).outputs if wanted else whole.outputs
        if len(outputs) > 1:
            raise InputError(
                f"{what} has several results; name one, as in {what}.{outputs[0].name}"
            )
        self.outputs[name] = outputs[0].formula
        self.derivations.append(whole)
        return sp.Symbol(name)

    def _define(self, expr: sp.Basic) -> sp.Basic:
        for name in sorted(names_in(expr) & set(self.texts) - set(self.read) - set(self.claim.at)):
            variables, text = self.texts[name]
            head = sp.Function(name)(*sp.symbols(variables)) if variables else sp.Symbol(name)
            self.read[name] = Definition(head, parse_expression(text, self.scope(variables)))
            self._define(self.read[name].body)
        return expr

    def expression(self, text: str, local: tuple[str, ...] = ()) -> sp.Expr:
        return self._define(parse_expression(text, self.scope(local)))

    def statement(self, text: str) -> sp.Expr | Boolean:
        return self._define(parse(text, self.scope()))

    @property
    def given(self) -> tuple[Boolean, ...]:
        if self.claim.given is None:
            return ()
        return conjuncts(self._define(parse_condition(self.claim.given, self.scope())))

    def formula(self, *expressions: sp.Basic) -> Formula:
        return Formula.of(sp.Tuple(*expressions), self.read.values())

    def uses_model(self, *expressions: sp.Basic) -> bool:
        formula = self.formula(*expressions)
        bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
        called = {call.name for call in bodies.atoms(AppliedUndef)} - set(self.texts)
        return bool(called & set(BUILT_IN) - set(self.claim.indexed)) or bodies.has(
            Expectation, Covariance
        )

    def needed(self, *expressions: sp.Basic) -> set[str]:
        """The inputs on which the expressions depend."""
        free = {symbol.name for symbol in self.formula(*expressions).symbols}
        for name in free & set(self.outputs):
            free |= {symbol.name for symbol in self.outputs[name].symbols}
        if self.uses_model(*expressions):
            moments = sp.Tuple(*expressions).atoms(Expectation, Covariance)
            seen = max((int(moment.args[-1]) for moment in moments), default=0)
            free |= {*self.model.domain.names, *(f"eps{k + 1}" for k in range(seen))}
        return free - set(self.outputs) - set(self.figures)

    def domain(self, *expressions: sp.Basic) -> Domain:
        """A letter that is not the model's is a whole number, unless ``at`` says otherwise."""
        domain = self.model.domain
        for derivation in self.derivations:
            own = [c for c in derivation.domain.conditions if c not in domain.conditions]
            domain = derivation.domain if not self.uses_model(*expressions) else domain
            domain = domain.extended(derivation.domain.parameters, own)
        given = self.given
        letters = sorted(self.needed(*expressions, *given) | set(self.claim.at))
        extra = [
            time_parameter(name)
            if _INDEX.fullmatch(name) and type(self.claim.at.get(name, 0)) is int
            else Parameter(name, "real", -1, 1, (-0.05, 0.05))
            for name in letters
        ]
        tests = (
            Condition(
                test, f"the claim is made for {self.claim.given}", self.formula(test).definitions
            )
            for test in given
        )
        return domain.extended(extra, tests)

    def _indexed(self, point: Point) -> dict[str, Callable[..., Any]]:
        def sequence(name: str) -> Callable[[Any], Any]:
            seed = repr((name, sorted(point.items())))
            return lambda k: mp.mpf(Random(f"{seed}{int(k)}").randint(-999, 2999)) / 1024

        return {name: sequence(name) for name in self.claim.indexed}

    def evaluator(self, point: Point, figures: Mapping[str, Any] | None = None) -> Evaluator:
        """At the working precision. A definition in the file hides a built-in of its name."""
        own = routes.meanings(self.model, point) if self.has_model else {}
        meanings = {k: f for k, f in own.items() if k not in self.texts} | self._indexed(point)
        evaluator = Evaluator(point, self.read.values(), meanings)
        law = (
            {"M": own["M"]} if isinstance(self.model, Arima) and self.model.noise.is_generic else {}
        )
        for name, formula in self.outputs.items():
            if {symbol.name for symbol in formula.symbols} <= set(point):
                evaluator.values[name] = Evaluator(point, formula.definitions, law)(formula.value)
        evaluator.values.update(figures or {})
        return evaluator

    def altered(self, **changes: Any) -> Reading:
        return Reading(self.paper, self.claim.model_copy(update=changes), self.model_name)


def widened(domain: Domain) -> Domain:
    """The same domain with its usual ranges stretched, for a second set of test points."""

    def stretch(parameter: Parameter) -> Parameter:
        low, high = parameter.usual
        if parameter.kind == "integer":
            return replace(parameter, usual=(low, min(2 * high, parameter.high)))
        reach = 3 * (high - low)
        return replace(
            parameter, usual=(max(low - reach, parameter.low), min(high + reach, parameter.high))
        )

    return replace(domain, parameters=tuple(map(stretch, domain.parameters)))
