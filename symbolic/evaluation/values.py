"""A derivation's results at values that a user gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ..core.derivation import Derivation, Output
from ..core.domain import Domain
from ..core.functions import BY_HEAD
from ..core.limits import MAX_DIGITS
from .evaluate import evaluate
from .points import read_point


def inputs(outputs: Sequence[Output], domain: Domain, open_functions: bool = False) -> set[str]:
    """The parameters that the results need. A function that is left open has no value."""
    needed: set[str] = set()
    for formula in (output.formula for output in outputs):
        bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
        called = {call.name for call in bodies.atoms(AppliedUndef)}
        called -= {*BY_HEAD, *(d.name for d in formula.definitions)}
        called -= {"M"} if open_functions else set()
        if "M" in called:
            raise InputError("a generic M has no value; choose a noise, such as normal")
        if called - set(domain.names):
            raise InputError(
                f"this result holds for any {min(called - set(domain.names))}, so it has no value"
            )
        needed |= called | {symbol.name for symbol in formula.symbols}
    return needed


def is_constant(derivation: Derivation) -> bool:
    """Whether the results are numbers, which need no values."""
    try:
        return not inputs(derivation.outputs, derivation.domain)
    except InputError:
        return False


def values(
    derivation: Derivation, outputs: Sequence[Output], at: Mapping[str, Any], digits: int
) -> dict[str, Any]:
    if not 1 <= digits <= MAX_DIGITS:
        raise InputError(f"digits must be from 1 to {MAX_DIGITS}")
    outputs = answerable(derivation, outputs, at)
    point = read_point(derivation.domain, at, inputs(outputs, derivation.domain))
    return {output.name: evaluate(output.formula, point, digits) for output in outputs}


def answerable(
    derivation: Derivation, outputs: Sequence[Output], at: Mapping[str, Any]
) -> Sequence[Output]:
    absent = set(derivation.optional) - set(at)
    return [o for o in outputs if not absent & inputs([o], derivation.domain)] or outputs
