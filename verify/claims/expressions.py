"""A claim's texts as expressions, and the inputs on which each depends."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError, NotComputable
from ...symbolic.core.algebra import SERIES, rewrite, series
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.core.functions import BY_HEAD
from ...symbolic.core.quantities import Covariance, Expectation, v
from ...symbolic.evaluation.values import inputs
from ...symbolic.language.parser import parse, parse_expression
from ...symbolic.language.plain import plain
from ...symbolic.language.quantities import INFINITY, OPERATORS, QUERIES
from .derived_moments import assumed_orders, derived, is_whole_query, written_out
from .letter_uses import Uses, uses_in
from .namespace import ALL_PARAMETERS, BUILT_IN, Namespace

_PATH = {"eps", "y", "X", "Y"}
_AVERAGES = (Expectation, Covariance)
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
        if set(self.given_lists) - set(self.model.domain.names):
            self._find_first_entries()

    def _find_first_entries(self) -> None:
        """As for ``derive``, a list of payments begins with the first entry that is read."""
        assert self.equation_model
        text = self.claim.quantity or next(iter(self.also), self.claim.printed)
        with suppress(InputError, NotComputable):
            parsed = self._define(parse(self.plain(text), self.scope()))
            quantity = written_out(self.equation_model, parsed, self.read.values())
            for name, ranges in self.equation_model.lists_in(quantity).items():
                if name in self.given_lists and all(low.is_Integer for low, _ in ranges):
                    self.first_entries[name] = min(low for low, _ in ranges)
        self.read.clear()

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
        return uses_in(self.formula(*expressions), self.sequences, self.processes)

    @remembered
    def consults_model(self, *expressions: sp.Basic) -> bool:
        """Whether anything in them is computed from a model or a study, and not by arithmetic."""
        bodies = self.bodies(*expressions)
        called = self._called(bodies) - {"phi", "theta", *BY_HEAD, *self.lists}
        named = names_in(bodies) & {*self.output_inputs, *self.figures}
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
            body = parse_expression(self.plain(text, variables), self.scope(variables))
            self.read[name] = Definition(head, self._with_infinite_limits(body))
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
        random = set(self.built_in) - {*self.read, *self.indexed}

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
            elif inside and node.args and name in _PATH - {*self.read, *self.indexed}:
                raise InputError(
                    f"a moment of {name}(...) is not computed; use v(t), or mean(t), variance(t), "
                    "forecast(t) and autocovariance(h)"
                )
            averages = name in self.read and self._has_moments(self.read[name].head)
            for argument in node.args:
                visit(argument, inside or averages or node.func in _AVERAGES)

        expr = self._with_infinite_limits(expr)
        if self.equation_model:
            expr = self._with_given_terms(self._with_queries_named(expr))
        visit(expr, False)
        self.uses(expr)
        for name in self.defined_in(expr):
            self._parameter_inputs(name)
        if self.claim.study and not self.has_model and expr.has(Expectation, Covariance):
            raise InputError("a moment takes its interest from model and at, and not from a study")
        return expr

    def _with_infinite_limits(self, expr: sp.Basic) -> sp.Basic:
        """An integral or a sum to infinity with nothing random in it is plain arithmetic."""

        def rule(node: sp.Basic) -> sp.Basic | None:
            if node.func in (*QUERIES, *OPERATORS):
                return node
            if isinstance(node, sp.Integral | sp.Sum) and node.has(INFINITY):
                is_random = node.has(v, *QUERIES) or names_in(node) & self.processes
                if isinstance(node, sp.Sum):
                    # Only equations derive an infinite sum, and then of no life table.
                    is_random = (
                        is_random and self.equation_model and self.basis.law not in names_in(node)
                    )
                term = rewrite(node.function, rule)
                ends = (end.xreplace({INFINITY: sp.oo}) for end in node.limits[0])
                return node if is_random else series(type(node), term, *ends)
            return None

        return rewrite(expr, rule) if expr.has(INFINITY) else expr

    def _with_given_terms(self, expr: sp.Basic) -> sp.Basic:
        """Outside a moment, the r(t) on which a quantity was conditioned is its symbol r_t."""
        symbols = self.parameters - set(self.texts)

        def rule(node: sp.Basic) -> sp.Basic | None:
            if node.func in _AVERAGES:
                return node
            if isinstance(node, AppliedUndef) and node.name in self.built_in.keys() - self.texts:
                time = plain(node.args[0])
                name = node.name + "_" * (not time.isdecimal()) + time
                is_given = name in symbols - set(self.model.domain.names)
                return sp.Symbol(name) if is_given else None
            return None

        return rewrite(expr, rule) if self.derivations else expr

    def _with_queries_named(self, expr: sp.Basic, indices: tuple[sp.Symbol, ...] = ()) -> sp.Basic:
        """With a name for each limit, tail and the like, which takes its value from its formula.

        Inside sums it is a function of their ``indices``.
        """
        model = self.equation_model
        assert model

        def rule(node: sp.Basic) -> sp.Basic | None:
            # In discrete time, a moment has no one formula for all the times of an integral.
            spans_periods = isinstance(node, sp.Integral) and not self.processes
            if is_whole_query(node) or (spans_periods and node.has(*QUERIES)):
                return self._named(written_out(model, node, self.read.values()), indices)
            if getattr(node, "name", "") in self.read or node.func in (Expectation, Covariance):
                if any(map(is_whole_query, sp.preorder_traversal(self.bodies(node)))):
                    own = written_out(model, node, self.read.values())
                    return self._with_queries_named(own, indices) if own != node else None
                return None if node.args else node
            if isinstance(node, SERIES):
                term = self._with_queries_named(node.function, (*indices, node.limits[0][0]))
                return series(type(node), term, *node.limits[0])
            return None

        try:
            return rewrite(expr, rule)
        except NotComputable as error:
            raise InputError(str(error)) from None

    def _named(self, quantity: sp.Expr, indices: tuple[sp.Symbol, ...]) -> sp.Expr:
        assert self.equation_model
        used = [index for index in dict.fromkeys(indices) if index in quantity.free_symbols]
        name = " ".join([plain(quantity), *(f"for {index}" for index in used)])
        if name not in self.queries:
            given = {**self.claim.at, **{index.name: 1 for index in used}}
            found = derived(self.equation_model, quantity, given)
            domain, bound = found.domain, {index.name for index in used}
            fixed = {x.name for x in quantity.free_symbols} & set(self.claim.at)
            self.queries[name] = quantity, [index.name for index in used]
            self.output_inputs[name] = (inputs(found.outputs, domain) | fixed) - bound
            kept = domain.restricted(set(domain.names) - bound)
            # The claim is made for the other orders too, which are derived as they are met.
            tests = tuple(c for c in kept.conditions if c not in assumed_orders(found))
            self.derivations.append(replace(found, domain=replace(kept, conditions=tests)))
        return sp.Function(name)(*used) if used else sp.Symbol(name)

    def _has_moments(self, head: sp.Expr) -> bool:
        return any(d.body.has(Expectation, Covariance) for d in self.formula(head).definitions)

    def _called(self, bodies: sp.Tuple) -> set[str]:
        """The functions that are not the claim's own."""
        return {c.name for c in bodies.atoms(AppliedUndef)} - {*self.texts, *self.indexed}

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
        for name in names_in(self.bodies(*expressions)) & set(self.output_inputs):
            free |= self.output_inputs[name]
        return (free | self._model_inputs(*expressions)) - {*self.output_inputs, *self.figures}

    def _parameter_inputs(self, name: str) -> set[str]:
        symbol = self._define(sp.Symbol(name))
        bodies = [d.body for d in self.formula(symbol).definitions]
        if self.consults_model(symbol) or any(name in names_in(body) for body in bodies):
            raise InputError(f"the model's {name} is defined by way of itself or of the model")
        return {s.name for s in self.formula(symbol).symbols}
