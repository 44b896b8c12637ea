"""A claim's texts as expressions, and the inputs on which each depends."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ...symbolic.core.algebra import rewrite
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.core.quantities import Covariance, Expectation, v
from ...symbolic.evaluation.values import inputs
from ...symbolic.language.parser import parse, parse_expression
from ...symbolic.language.plain import plain
from ...symbolic.language.quantities import INFINITY, LAW_QUERIES, derivative, limit
from .derived_moments import derived
from .letter_uses import Uses, uses_in
from .namespace import ALL_PARAMETERS, BUILT_IN, Namespace

_PATH = {"eps", "y", "X", "Y"}
_AVERAGES = (Expectation, Covariance, *LAW_QUERIES)
_Method = TypeVar("_Method", bound=Callable[..., Any])


def remembered(method: _Method) -> _Method:
    """Cache a method that depends on a claim's texts, but not on the values of its inputs."""

    @wraps(method)
    def recalled(reading: Expressions, *arguments: Hashable) -> Any:
        state = len(reading.derivations), *reading.is_whole.items()
        if (key := (method.__name__, arguments, state)) not in reading.memory:
            reading.memory[key] = method(reading, *arguments)
        return reading.memory[key]

    return cast(_Method, recalled)


class Expressions(Namespace):
    """Parses texts in the claim's namespace. ``read`` collects the definitions that they use."""

    def __init__(self, *namespace: Any) -> None:
        super().__init__(*namespace)
        self.read: dict[str, Definition] = {}
        # Letters that are to be taken as whole, or as real, whatever their use suggests.
        self.is_whole: dict[str, bool] = {}
        self.memory: dict[Hashable, Any] = {}

    @remembered
    def expression(self, text: str, local: tuple[str, ...] = ()) -> sp.Expr:
        return self._checked(
            self._define(parse_expression(self.plain(text, local), self.scope(local)))
        )

    def statement(self, text: str) -> sp.Expr | Boolean:
        return self._checked(self._define(parse(self.plain(text), self.scope())))

    def formula(self, *expressions: sp.Basic) -> Formula:
        return Formula.of(sp.Tuple(*expressions), self.read.values())

    def bodies(self, *expressions: sp.Basic) -> sp.Tuple:
        formula = self.formula(*expressions)
        return sp.Tuple(formula.value, *(d.body for d in formula.definitions))

    def uses(self, *expressions: sp.Basic) -> Uses:
        return uses_in(self.formula(*expressions), self.sequences)

    @remembered
    def consults_model(self, *expressions: sp.Basic) -> bool:
        """Whether anything in them is computed from a model or a study, and not by arithmetic."""
        bodies = self.bodies(*expressions)
        called = self._called(bodies) - {"phi", "theta", "besseli", *self.lists}
        named = names_in(bodies) & {*self.outputs, *self.figures}
        return bool(called or named or bodies.has(Expectation, Covariance))

    @remembered
    def defined_in(self, *expressions: sp.Basic) -> list[str]:
        """The parameters that the expressions take from the user's definitions."""
        if not (defined := self.defined_parameters):
            return []
        return sorted(defined & (self._inputs(*expressions) | names_in(self.bodies(*expressions))))

    @remembered
    def needed(self, *expressions: sp.Basic) -> set[str]:
        """The inputs on which the expressions depend."""
        defined = self.defined_in(*expressions)
        inputs = self._inputs(*expressions) - set(defined)
        return inputs.union(*map(self._parameter_inputs, defined))

    def _define(self, expr: sp.Basic) -> sp.Basic:
        """The expression, once the definitions that it uses have been parsed into ``read``."""
        for name in sorted(names_in(expr) & set(self.texts) - set(self.read) - set(self.claim.at)):
            variables, text = self.texts[name]
            head = sp.Function(name)(*sp.symbols(variables)) if variables else sp.Symbol(name)
            self.read[name] = Definition(
                head, parse_expression(self.plain(text, variables), self.scope(variables))
            )
            self._define(self.read[name].body)
            for own in set(variables) & self._model_inputs(self.read[name].body):
                raise InputError(
                    f"{self.head(name)} cannot set the model's {own}; define {own} itself, "
                    "or give it a value in at"
                )
        return expr

    def _checked(self, expr: sp.Basic) -> sp.Basic:
        """The expression, unless v stands outside a moment or another random term inside one."""
        seen: set[tuple[str, bool]] = set()
        random = set(self.built_in) - {*self.read, *self.claim.indexed}

        def visit(node: sp.Basic, inside: bool) -> None:
            name = getattr(node, "name", "")
            if isinstance(node, v) and not inside:
                raise InputError("v(...) is random; use it inside E, Var or Cov")
            if self.equation_model and node.args and name in random:
                if not inside:
                    raise InputError(f"{name} is random; use it inside E, Var or Cov")
            elif name in self.read and (name, inside) not in seen:
                seen.add((name, inside))
                visit(self.read[name].body, inside)
            elif inside and node.args and name in _PATH - {*self.read, *self.claim.indexed}:
                raise InputError(
                    f"a moment of {name}(...) is not computed; use v(t), or mean(t), variance(t), "
                    "forecast(t) and autocovariance(h)"
                )
            averages = name in self.read and self._has_moments(self.read[name].head)
            for argument in node.args:
                visit(argument, inside or averages or node.func in _AVERAGES)

        expr = rewrite(expr, self._derived_whole) if self.equation_model else expr
        visit(expr, False)
        self.uses(expr)
        for name in self.defined_in(expr):
            self._parameter_inputs(name)
        if self.claim.study and not self.has_model and expr.has(Expectation, Covariance):
            raise InputError("a moment takes its interest from model and at, and not from a study")
        return expr

    def _derived_whole(self, node: sp.Basic) -> sp.Expr | None:
        """A limit, a derivative, a tail or an infinite sum takes its value from its formula."""
        is_tail = node.func in LAW_QUERIES or (
            node.func == Expectation and node.args[0].func in (sp.Max, sp.Min)
        )
        if not (
            node.func in (limit, derivative)
            or is_tail
            or (node.func in _AVERAGES and node.has(INFINITY))
        ):
            return None
        assert self.equation_model
        found = derived(self.equation_model, node, self.read.values())
        if isinstance(found, str):
            raise InputError(found)
        name = plain(node)
        if name not in self.outputs:
            self.outputs[name] = found.outputs[0].formula
            self.output_inputs[name] = inputs(found.outputs, found.domain)
            self.derivations.append(found)
        return sp.Symbol(name)

    def _has_moments(self, head: sp.Expr) -> bool:
        return any(d.body.has(Expectation, Covariance) for d in self.formula(head).definitions)

    def _called(self, bodies: sp.Tuple) -> set[str]:
        """The functions that are not the claim's own."""
        return {c.name for c in bodies.atoms(AppliedUndef)} - {*self.texts, *self.claim.indexed}

    def _model_inputs(self, *expressions: sp.Basic) -> set[str]:
        bodies = self.bodies(*expressions)
        called = self._called(bodies)
        moments = bodies.atoms(Expectation, Covariance)
        starts = [
            *(BUILT_IN[name][1] for name in called & set(BUILT_IN)),
            *[ALL_PARAMETERS] * bool(moments),
        ]
        seen = max((int(moment.args[-1]) for moment in moments), default=0)
        own = {name for name in self.model.domain.names if any(re.match(s, name) for s in starts)}
        return own | {f"eps{k + 1}" for k in range(seen)}

    def _inputs(self, *expressions: sp.Basic) -> set[str]:
        free = {symbol.name for symbol in self.formula(*expressions).symbols}
        for name in free & set(self.outputs):
            free |= self.output_inputs[name]
        return (free | self._model_inputs(*expressions)) - set(self.outputs) - set(self.figures)

    def _parameter_inputs(self, name: str) -> set[str]:
        symbol = self._define(sp.Symbol(name))
        bodies = [d.body for d in self.formula(symbol).definitions]
        if self.consults_model(symbol) or any(name in names_in(body) for body in bodies):
            raise InputError(f"the model's {name} is defined by way of itself or of the model")
        return {s.name for s in self.formula(symbol).symbols}
