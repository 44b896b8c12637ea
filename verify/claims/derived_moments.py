"""A claim's moments under a model's equations, from formulas that have passed their own check.

The reference lists paths, so it reaches only short horizons. It serves where nothing is derived.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import sympy as sp

from ...errors import InputError, NotComputable
from ...symbolic.core.algebra import rewrite
from ...symbolic.core.derivation import Derivation
from ...symbolic.core.formula import Definition, names_in
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.derivations.from_equations import derive_quantity
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Unevaluated
from ...symbolic.evaluation.points import meets
from ...symbolic.language.quantities import with_indices_apart
from ...symbolic.models.equations import EquationModel
from ..steps.obligations import confirm

_HEADS = {head.__name__: head for head in (Expectation, Covariance)}


@lru_cache(maxsize=256)
def _checked(model: EquationModel, quantity: sp.Expr) -> Derivation | str:
    try:
        return confirm(derive_quantity(model, quantity))
    except (InputError, NotComputable) as error:
        return str(error)


def derived(
    model: EquationModel, quantity: sp.Expr, definitions: Iterable[Definition]
) -> Derivation | str:
    """The derivation, with the user's definitions written out; or the reason why there is none."""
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
        return _checked(model, rewrite(with_indices_apart(quantity, taken), rule))
    except RecursionError:
        return "a recursion belongs in the model's equations, and not among the definitions"


def _moment(
    model: EquationModel,
    name: str,
    reference: Callable[..., Any],
    evaluator: Evaluator,
    bound: dict[str, Any],
    *arguments: sp.Expr,
) -> Any:
    quantity = _HEADS[name](*arguments)
    found = derived(model, quantity, evaluator.definitions.values())
    if isinstance(found, str):
        # The reference would answer for just one of the laws that have the given Moments.
        if any(draw.law.family == "Moments" for draw in model.equations.draws.values()):
            raise NotComputable(found)
        return reference(evaluator, bound, *arguments)
    if not all(type(value) is int for value in bound.values()):
        raise NotComputable("a definition that takes a moment must have whole arguments here")
    point, formula = {**evaluator.point, **bound}, found.outputs[0].formula
    for condition in found.domain.conditions:
        if condition.names <= set(point) and not meets(condition, point):
            raise NotComputable(condition.words)
    # The formula's own names must not pick up the claim's values.
    point = {name: value for name, value in point.items() if name in found.domain.names}
    return Evaluator(point, formula.definitions)(formula.value)


def with_derived_moments(model: EquationModel, reference: Meanings) -> Meanings:
    return {
        name: Unevaluated(partial(_moment, model, name, meaning))
        for name, meaning in reference.items()
        if name in _HEADS
    }
