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
from ..symbolic.latex_input import from_latex
from ..symbolic.latex_tokens import is_latex
from ..symbolic.parser import Function, Scope, parse, parse_condition, parse_expression
from ..symbolic.quantities import Covariance, Expectation, v
from ..symbolic.ranges import read_ranges
from ..symbolic.values import inputs
from . import routes
from .claims import Claim, Paper
from .obligations import confirm

# The quantities that the model's own definition gives, with their numbers of arguments and how
# the names of the parameters that they depend on begin.
_COEFFICIENTS, _SPREAD, _ALL = "phi|theta", "phi|theta|sigma", ""
BUILT_IN = {
    **dict.fromkeys(("phi", "theta", "psi", "zeta"), (1, _COEFFICIENTS)),
    **dict.fromkeys(("forecast", "mean"), (1, "phi|theta|mu|y|eps")),
    **dict.fromkeys(("variance", "autocovariance"), (1, _SPREAD)),
    "covariance": (2, _SPREAD),
    **dict.fromkeys(("beta_root", "alpha_root"), (1, "gamma|sigma2|w")),
    "shock_variance": (1, "delta|eps0"),
    "M": (1, "sigma|shape|delta"),
    **dict.fromkeys(("eps", "y", "X", "Y"), (1, _ALL)),
}
_ORDERS = ("p", "d", "q")
_PATH = {"eps", "y", "X", "Y"}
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
        self.orders = _ORDERS if model or entry else ()
        self.outputs: dict[str, Formula] = {}
        self.derivations: list[Derivation] = []
        self.output_inputs: dict[str, set[str]] = {}
        self.figures: list[str] = []
        self.texts: dict[str, tuple[tuple[str, ...], str]] = {}
        for head, body in {**paper.definitions, **claim.where}.items():
            found = _HEAD.fullmatch("".join(head.split()))
            if not found:
                raise InputError(f"'{shorten(head)}' cannot be defined; write a name, or f(x)")
            self.texts[found[1]] = (tuple(found[2].split(",")) if found[2] else (), body)
        self.read: dict[str, Definition] = {}
        self.read_as: dict[str, str] = {}
        self.ranges = read_ranges(claim.domain)

    def scope(self, local: tuple[str, ...] = ()) -> Scope:
        values: dict[str, sp.Expr] = {}
        arity = dict.fromkeys(self.claim.indexed, 1)
        if self.has_model:
            values = {name: sp.Symbol(name) for name in self.model.domain.names}
            values |= {name: sp.Integer(getattr(self.model, name)) for name in self.orders}
            arity = {name: count for name, (count, _) in BUILT_IN.items()} | arity
        arity |= dict.fromkeys(self.lists, 1)
        arity |= {f"{study}.cashflow": 1 for study in self.paper.studies}
        own = (name for derivation in self.derivations for name in derivation.domain.names)
        values |= {name: sp.Symbol(name) for name in own}
        for name, (variables, _) in self.texts.items():
            if variables:
                arity[name] = len(variables)
            else:
                values[name] = sp.Symbol(name)
        values |= {name: sp.Symbol(name) for name in (*self.claim.at, *self.ranges.names, *local)}
        functions: dict[str, Function] = {k: (n, sp.Function(k)) for k, n in arity.items()}
        functions = {"v": (1, v), **functions}
        return Scope(values, functions, self._other, tuple(catalogue.DERIVATIONS), open_cases=True)

    def plain(self, text: str, local: tuple[str, ...] = ()) -> str:
        """In the parser's notation. ``read_as`` keeps what was made of any LaTeX."""
        if not is_latex(text):
            return text
        if text not in self.read_as:
            self.read_as[text] = from_latex(text, self.scope(local))
        return self.read_as[text]

    def head(self, name: str) -> str:
        variables = self.texts[name][0]
        return f"{name}({', '.join(variables)})" if variables else name

    @property
    def lists(self) -> set[str]:
        """The lists that the derivations met so far take, read as ``q(0)``, ``q(1)``, ..."""
        domains = [self.model.domain, *(derivation.domain for derivation in self.derivations)]
        return {p.name for domain in domains for p in domain.parameters if p.kind == "array"}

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
        self.output_inputs[name] = inputs(outputs, whole.domain, open_functions=True)
        self.derivations.append(whole)
        return sp.Symbol(name)

    def _define(self, expr: sp.Basic) -> sp.Basic:
        for name in sorted(names_in(expr) & set(self.texts) - set(self.read) - set(self.claim.at)):
            variables, text = self.texts[name]
            head = sp.Function(name)(*sp.symbols(variables)) if variables else sp.Symbol(name)
            self.read[name] = Definition(
                head, parse_expression(self.plain(text, variables), self.scope(variables))
            )
            self._define(self.read[name].body)
        return expr

    def _has_moments(self, head: sp.Expr) -> bool:
        return any(d.body.has(Expectation, Covariance) for d in self.formula(head).definitions)

    def _checked(self, expr: sp.Basic) -> sp.Basic:
        """Only v is random inside a moment, and it is nothing outside one."""
        seen: set[tuple[str, bool]] = set()

        def visit(node: sp.Basic, inside: bool) -> None:
            name = getattr(node, "name", "")
            if isinstance(node, v) and not inside:
                raise InputError("v(...) is random; use it inside E, Var or Cov")
            if name in self.read and (name, inside) not in seen:
                seen.add((name, inside))
                visit(self.read[name].body, inside)
            elif inside and node.args and name in _PATH - {*self.read, *self.claim.indexed}:
                raise InputError(
                    f"a moment of {name}(...) is not computed; use v(t), or mean(t), variance(t), "
                    "forecast(t) and autocovariance(h)"
                )
            averages = name in self.read and self._has_moments(self.read[name].head)
            for argument in node.args:
                visit(argument, inside or averages or isinstance(node, Expectation | Covariance))

        visit(expr, False)
        if self.claim.study and not self.has_model and expr.has(Expectation, Covariance):
            raise InputError("a moment takes its interest from model and at, and not from a study")
        return expr

    def _refuse_orders_in_moments(self, text: str, local: tuple[str, ...]) -> None:
        """In E[v(t)^p], p is more often a letter of the author's own."""
        own = {*self.claim.at, *self.ranges.names, *self.texts, *local}
        orders = tuple(k for k in self.orders if k not in own and re.search(rf"\b{k}\b", text))
        if orders and re.search(r"\b(E|Var|Cov)\b", text):
            scope = self.scope(local + orders)
            for moment in parse(text, scope).atoms(Expectation, Covariance):
                for name in sorted({s.name for s in moment.free_symbols} & set(orders)):
                    raise InputError(
                        f"{name} is an order of the model; for a symbol of your own, "
                        "give it a value or a domain, or use another letter"
                    )

    def expression(self, text: str, local: tuple[str, ...] = ()) -> sp.Expr:
        self._refuse_orders_in_moments(self.plain(text, local), local)
        return self._checked(
            self._define(parse_expression(self.plain(text, local), self.scope(local)))
        )

    def statement(self, text: str) -> sp.Expr | Boolean:
        self._refuse_orders_in_moments(self.plain(text), ())
        return self._checked(self._define(parse(self.plain(text), self.scope())))

    @property
    def given(self) -> tuple[Boolean, ...]:
        if self.claim.given is None:
            return ()
        return conjuncts(self._define(parse_condition(self.plain(self.claim.given), self.scope())))

    def formula(self, *expressions: sp.Basic) -> Formula:
        return Formula.of(sp.Tuple(*expressions), self.read.values())

    def _model_inputs(self, *expressions: sp.Basic) -> set[str]:
        formula = self.formula(*expressions)
        bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
        called = {call.name for call in bodies.atoms(AppliedUndef)} - {
            *self.texts,
            *self.claim.indexed,
        }
        moments = bodies.atoms(Expectation, Covariance)
        starts = [*(BUILT_IN[name][1] for name in called & set(BUILT_IN)), *[_ALL] * bool(moments)]
        seen = max((int(moment.args[-1]) for moment in moments), default=0)
        own = {name for name in self.model.domain.names if any(re.match(s, name) for s in starts)}
        return own | {f"eps{k + 1}" for k in range(seen)}

    def needed(self, *expressions: sp.Basic) -> set[str]:
        """The inputs on which the expressions depend."""
        free = {symbol.name for symbol in self.formula(*expressions).symbols}
        for name in free & set(self.outputs):
            free |= self.output_inputs[name]
        return (free | self._model_inputs(*expressions)) - set(self.outputs) - set(self.figures)

    def domain(self, *expressions: sp.Basic) -> Domain:
        """A letter that is not the model's is a whole number, unless ``at`` says otherwise."""
        domain = self.model.domain
        for derivation in self.derivations:
            own = [c for c in derivation.domain.conditions if c not in domain.conditions]
            domain = domain.extended(derivation.domain.parameters, own)
        kept = tuple(p for p in domain.parameters if p.name not in self.ranges.names)
        domain = replace(domain, parameters=kept).extended(
            self.ranges.parameters, self.ranges.conditions
        )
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
            scale = Random(seed).choice((1024, 1024, -1024, 32, -32, 2**15))
            return lambda k: mp.mpf(Random(f"{seed}{int(k)}").randint(-999, 2999)) / scale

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
            if self.output_inputs[name] <= set(point):
                evaluator.values[name] = Evaluator(point, formula.definitions, law)(formula.value)
        evaluator.values.update(figures or {})
        return evaluator

    def altered(self, **changes: Any) -> Reading:
        return Reading(self.paper, self.claim.model_copy(update=changes), self.model_name)
