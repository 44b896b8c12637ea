"""A derivation as terminal text, and for a notebook."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.derivation import Derivation, Output, Step
from ..evaluation.substitution import Worked
from ..language.plain import plain
from .latex import latex

EVIDENCE = {
    "proved": "the difference of the two sides reduces to zero",
    "tested": "the two sides agree with a route from the model's definition, to 50 digits "
    "(an integral to 15, or 8 beyond the second moment, and a remainder in its order)",
    "rule": "a definition, or a named law of probability",
    "argued": "the equation is checked, and the argument in words beside it is not",
    "cited": "a result from the literature, which is not derived here",
    "pending": "not yet checked",
    "refuted": "the two sides differ at the point shown",
    "undecided": "the two sides could not be compared",
}


def branches(right: sp.Expr) -> list[tuple[sp.Expr, Boolean | None]]:
    """Each value with its condition: None for no cases, and true for "otherwise"."""
    return (
        [pair.args for pair in right.args] if isinstance(right, sp.Piecewise) else [(right, None)]
    )


def equation_latex(step: Step) -> str:
    return f"{latex(step.left)} = {latex(step.right)}"


def heading(derivation: Derivation) -> str:
    return derivation.setting.description if derivation.setting else derivation.valid_for


def notes(derivation: Derivation) -> list[str]:
    steps = [right for _, right in _equations(derivation.outputs)]
    order = ["Where there are cases, the first that holds applies."]
    return [*derivation.remarks, *(order if any(r.has(sp.Piecewise) for r in steps) else [])]


def _results(outputs: Sequence[Output]) -> list[tuple[sp.Expr, sp.Expr]]:
    """A result that is only the name of a recurrence is shown by that recurrence alone."""
    return [(o.left, o.formula.value) for o in outputs if o.left != o.formula.value]


def _equations(outputs: Sequence[Output]) -> list[tuple[sp.Expr, sp.Expr]]:
    needed = {d.name: (d.head, d.body) for output in outputs for d in output.formula.definitions}
    return [*_results(outputs), *needed.values()]


def notebook(derivation: Derivation) -> str:
    rows = [f"{latex(left)} &= {latex(right)}" for left, right in _equations(derivation.outputs)]
    rows += [rf"&\text{{for }} {latex(test)}" for test in derivation.conditions]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def _lines(left: sp.Expr, right: sp.Expr, conditions: Sequence[Boolean] = ()) -> list[str]:
    head = plain(left)
    lines = []
    for value, condition in branches(right):
        note = {None: "", sp.true: "    otherwise"}.get(condition)
        note = f"    if {plain(condition)}" if note is None else note
        lines.append(f"    {head} = {plain(value)}{note}")
        head = " " * min(len(head), 20)
    return [*lines, *([f"    for {' and '.join(map(plain, conditions))}"] if conditions else [])]


def result_text(derivation: Derivation) -> str:
    equations = _equations(derivation.outputs)
    count = len(_results(derivation.outputs)) or len(equations)
    lines = [line for equation in equations[:count] for line in _lines(*equation)]
    if derivation.conditions:
        lines.append(f"  for {' and '.join(map(plain, derivation.conditions))}")
    if equations[count:]:
        lines += [
            "  where",
            *(line for equation in equations[count:] for line in _lines(*equation)),
        ]
    return "\n".join([*lines, *(f"  {note}" for note in notes(derivation))])


def text(derivation: Derivation) -> str:
    lines = [f"{derivation.title}: {heading(derivation)}", "", "Assumptions"]
    for assumption in derivation.assumptions:
        lines.append(f"  {assumption.words}")
        lines += [] if assumption.left is None else _lines(assumption.left, assumption.right)
    lines += ["", "Steps"]
    for number, step in enumerate(derivation.steps, 1):
        lines.append(f"{number:>2}. [{step.label}] {step.reason}")
        lines += _lines(step.left, step.right, step.conditions) + [f"    {step.detail}"] * bool(
            step.detail
        )
    return "\n".join([*lines, "", "Result", result_text(derivation)])


def substitutions(lines: Sequence[Worked]) -> list[str]:
    """Each formula with the numbers put in."""
    chains = (
        [line.left, *(line.stages[1:] or line.stages[: not line.rounded]), *line.rounded]
        for line in lines
    )
    return [f"    {' = '.join(map(plain, chain))}" for chain in chains]
