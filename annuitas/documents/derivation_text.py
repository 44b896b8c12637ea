"""A derivation as JSON, and as plain text with numbers put in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ..symbolic.core.derivation import Derivation, Output
from ..symbolic.evaluation.substitution import worked
from ..symbolic.language.plain import plain, statement
from ..symbolic.printing.latex import latex
from ..symbolic.printing.views import equation_latex, substitutions


def worked_text(derivation: Derivation, at: Mapping[str, Any], digits: int) -> str:
    """Each formula with the values substituted, and what it comes to."""
    where = ", ".join(f"{name} = {number}" for name, number in at.items())
    lines = substitutions(worked(derivation, at, digits)[1])
    return "\n".join([f"At {where}, with values rounded for print", *lines])


def as_json(derivation: Derivation, results: Mapping[str, sp.Expr]) -> dict[str, Any]:
    """``results`` has each output's formula. The first is also given at the top level."""

    def described(output: Output) -> dict[str, Any]:
        formula, result = output.formula, results[output.name]
        recurrences = () if formula.is_closed else formula.definitions
        where = {str(d.head): str(d.body) for d in recurrences}
        return {"result": str(result), "latex": latex(result), "where": where}

    outputs = {output.name: described(output) for output in derivation.outputs}
    steps = [
        {
            "latex": equation_latex(step),
            "reason": step.reason,
            "evidence": step.evidence,
            "basis": step.basis,
            "conditions": [plain(test) for test in step.conditions],
        }
        | ({"detail": step.detail} if step.detail else {})
        for step in derivation.steps
    ]
    conditions = (statement(condition) for condition in derivation.domain.conditions)
    return {
        **next(iter(outputs.values())),
        "results": outputs,
        "conditions": [*dict.fromkeys(conditions), *derivation.remarks],
        "assumptions": [assumption.words for assumption in derivation.assumptions],
        "steps": steps,
    }
