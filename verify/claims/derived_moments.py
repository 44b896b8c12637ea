"""A claim's moments under a model's equations, from formulas that have passed their own check.

The reference lists paths, so it reaches only short horizons. It serves where nothing is derived.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import Diverges, InputError, NotComputable, Underivable
from ...symbolic.core.algebra import SERIES, rewrite, substitute
from ...symbolic.core.derivation import Derivation
from ...symbolic.core.domain import Condition
from ...symbolic.core.formula import Definition, names_in
from ...symbolic.core.quantities import Covariance, Expectation, v
from ...symbolic.derivations.from_equations import derive_quantity
from ...symbolic.evaluation.evaluate import (
    Evaluator,
    Meanings,
    Point,
    TooCostly,
    Unevaluated,
    whole,
)
from ...symbolic.evaluation.points import meets
from ...symbolic.language.conditionals import CONDITIONALS
from ...symbolic.language.events import LAW_QUERIES
from ...symbolic.language.quantities import INFINITY, OPERATORS, QUERIES, with_indices_apart
from ...symbolic.models.equations import EquationModel
from ..steps.obligations import confirm

_HEADS = {head.__name__: head for head in (Expectation, Covariance)}


@lru_cache(maxsize=256)
def _checked(model: EquationModel, quantity: sp.Expr) -> Derivation | Exception:
    try:
        return confirm(derive_quantity(model, quantity))
    except (InputError, NotComputable) as error:
        return error


def written_out(
    model: EquationModel, quantity: sp.Expr, definitions: Iterable[Definition]
) -> sp.Expr:
    """The quantity without the user's definitions, other than those of the model's parameters."""
    own = {d.name: d for d in definitions if d.name not in model.domain.names}
    free = (d.body.free_symbols - set(d.variables) for d in own.values())
    taken = {*own, *model.domain.names, *(symbol.name for symbols in free for symbol in symbols)}

    def rule(node: sp.Basic) -> sp.Expr | None:
        definition = own.get(getattr(node, "name", ""))
        if definition is None or len(definition.variables) != len(node.args):
            return None
        body = with_indices_apart(definition.body, taken | names_in(sp.Tuple(*node.args)))
        return rewrite(replace(definition, body=body).at(*node.args), rule)

    try:
        return rewrite(with_indices_apart(quantity, taken), rule)
    except RecursionError:
        raise NotComputable(
            "a recursion belongs in the model's equations, and not among the definitions"
        ) from None


def _is_fraction(value: Any) -> bool:
    return isinstance(value, Fraction | mp.mpf) and value != int(value)


def assumed_orders(found: Derivation) -> list[Condition]:
    """The order of the times that a conditional moment took, as E[X(n) | i(3)] takes n >= 3."""
    times = {p.name for p in found.domain.parameters if p.kind == "integer"}
    is_conditional = found.outputs[0].left.has(*CONDITIONALS)
    return [c for c in found.domain.conditions if is_conditional and c.names <= times]


def _assumes_otherwise(found: Derivation, values: Mapping[str, Any]) -> bool:
    point = {name: x for name, x in values.items() if type(x) in (int, Fraction)}
    return any(c.names <= set(point) and not meets(c, point) for c in assumed_orders(found))


def derived(model: EquationModel, quantity: sp.Expr, values: Mapping[str, Any]) -> Derivation:
    """The derivation for all values; failing that, for the whole numbers among ``values``."""
    found = _checked(model, quantity)
    if isinstance(found, Derivation) and not _assumes_otherwise(found, values):
        # A formula for whole times does not hold between them.
        counts = (p for p in found.domain.parameters if p.kind == "integer" and p.name in values)
        split = {p.symbol: x for p in counts if _is_fraction(x := values[p.name])}
        if not all(type(value) is Fraction for value in split.values()):
            raise Underivable("in discrete time, put the integral inside the moment")
        exact = {symbol: sp.Rational(value) for symbol, value in split.items()}
        found = _checked(model, substitute(quantity, exact)) if split else found
    else:
        own = (x for x in quantity.free_symbols if x.name not in model.domain.names)
        given = {x: values[x.name] for x in own if type(values.get(x.name)) in (int, Fraction)}
        wholes = {x: int(value) for x, value in given.items() if value == int(value)}
        # The variable of a limit or of a derivative stays a letter.
        for node in quantity.atoms(*OPERATORS):
            wholes.pop(node.args[1], None)
        found = _checked(model, substitute(quantity, wholes)) if wholes else found
    if not isinstance(found, Derivation):
        raise (Diverges if isinstance(found, Diverges) else Underivable)(str(found))
    return found


def value_of(found: Derivation, point: Point, evaluator: Evaluator) -> Any:
    """At the working precision. The claim's evaluator gives the terms of an ``indexed`` name."""
    for condition in found.domain.conditions:
        if condition.names <= set(point) and not meets(condition, point):
            raise NotComputable(condition.words)
    # The formula's own names must not pick up the claim's values.
    names, formula = found.domain.names, found.outputs[0].formula
    lists = (p.name for p in found.domain.parameters if p.kind == "array")
    indexed = {name: evaluator.meanings[name] for name in lists if name in evaluator.meanings}
    point = {name: value for name, value in point.items() if name in names}
    return Evaluator(point, formula.definitions, indexed, wanted=evaluator.wanted)(formula.value)


def _moment(
    model: EquationModel,
    name: str,
    reference: Callable[..., Any],
    evaluator: Evaluator,
    bound: dict[str, Any],
    *arguments: sp.Expr,
) -> Any:
    point = {**evaluator.point, **bound}
    try:
        quantity = written_out(model, _HEADS[name](*arguments), evaluator.definitions.values())
        found = derived(model, quantity, point)
    except NotComputable:
        # The reference would answer for just one of the laws that have the given Moments.
        if any(draw.law.family == "Moments" for draw in model.equations.draws.values()):
            raise
        try:
            return reference(evaluator, bound, *arguments)
        except TooCostly:
            raise
        except NotComputable as error:
            raise Underivable(str(error)) from None
    times = {p.name for p in found.domain.parameters if p.kind == "integer"}
    return value_of(found, point | {k: whole(x) for k, x in bound.items() if k in times}, evaluator)


def query_at(
    model: EquationModel, quantity: sp.Expr, evaluator: Evaluator, indices: Sequence[str], *at: Any
) -> Any:
    """A quantity that was derived as a whole, inside sums whose ``indices`` have values ``at``."""
    point = {
        **evaluator.point,
        **dict(zip(indices, (x if _is_fraction(x) else whole(x) for x in at), strict=True)),
    }
    return value_of(derived(model, quantity, point), point, evaluator)


def is_whole_query(node: sp.Basic) -> bool:
    """Whether it asks for more than the mean or covariance of a polynomial at finite times."""
    if node.func in (Expectation, Covariance):
        kinks = node.atoms(sp.Max, sp.Min, sp.Piecewise, sp.Abs, sp.log, sp.exp)
        powers = (power.exp for power in node.atoms(sp.Pow))
        return bool(
            node.has(INFINITY, *CONDITIONALS, *LAW_QUERIES, *OPERATORS)
            or sp.Tuple(*kinks, *powers).has(v)
            or node.args[0].func in (sp.Max, sp.Min)
        )
    is_infinite = isinstance(node, SERIES) and node.limits[0][2] == INFINITY
    return node.func in (*QUERIES, *OPERATORS) or (is_infinite and node.has(*QUERIES))


def with_derived_moments(model: EquationModel, reference: Meanings) -> Meanings:
    return {
        name: Unevaluated(partial(_moment, model, name, meaning))
        for name, meaning in reference.items()
        if name in _HEADS
    }
