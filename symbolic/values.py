"""A derivation's results at values that a user gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from .derivation import Derivation, Output
from .evaluate import evaluate
from .formula import names_in
from .limits import MAX_DIGITS


def has_generic_noise(outputs: Sequence[Output]) -> bool:
    formulas = [output.formula for output in outputs]
    return any("M" in names_in(f.value) - {d.name for d in f.definitions} for f in formulas)


def values(
    derivation: Derivation, outputs: Sequence[Output], at: Mapping[str, Any], digits: int
) -> dict[str, Any]:
    if not 1 <= digits <= MAX_DIGITS:
        raise InputError(f"digits must be from 1 to {MAX_DIGITS}")
    if has_generic_noise(outputs):
        raise InputError("a generic M has no value; choose a noise, such as normal")
    needed = {symbol.name for output in outputs for symbol in output.formula.symbols}
    point = derivation.domain.point(at, needed)
    return {output.name: evaluate(output.formula, point, digits) for output in outputs}
