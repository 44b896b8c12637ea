"""A derivation as terminal text, and for a notebook."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import shorten
from ..core.derivation import Derivation, Step
from ..core.quantities import NOTATION
from ..evaluation.substitution import Worked
from ..language.plain import Plain
from .by_hand import one_first
from .latex import latex
from .outline import OF_THE_FORCE, Line, definitions, laws, meanings, proof, results

EVIDENCE = {
    "proved": "the difference of the two sides reduces to zero",
    "tested": "the two sides agree with a route from the model's definition, to 50 digits",
    "rule": "a definition, or a named law of probability; the lines that use it are checked",
    "argued": "the equation is checked, and the argument in words beside it is not",
    "cited": "a result from the literature, which is not derived here",
    "pending": "not yet checked",
    "refuted": "the two sides differ at the point shown",
    "undecided": "the two sides could not be compared",
}
_AS_TEXT = (
    (r"\\(operatorname|mathrm)\{(\w+)\}", r"\2"),
    (r"\^\{1\}|\\left|\\right|\{\}_k", ""),
    (r"e\^\{(.*?)\}", r"exp(\1)"),
    (r"\\lvert(.*?)\\rvert", r"abs(\1)"),
    (r"\\varepsilon_\{(.*?)\}", r"eps(\1)"),
    (r"\\mid", "|"),
    (r"(?<=\w) (?=\w)|\\,", "*"),
    (r"[\\{}]", ""),
)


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
    lines = (*results(derivation), *definitions(derivation))
    order = ["Where there are cases, the first that holds applies."]
    return [*derivation.remarks, *order * any(x.right.has(sp.Piecewise) for x in lines)]


def notebook(derivation: Derivation) -> str:
    lines = (*results(derivation), *definitions(derivation))
    rows = [f"{latex(line.left)} &= {latex(line.right)}" for line in lines]
    rows += [rf"&\text{{for }} {latex(test)}" for test in derivation.conditions]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


class _Readable(Plain):
    """A quantity that stands for a moment is written as that moment, and not by its name."""

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return one_first(super()._as_ordered_terms(expr, order))

    def _print_Function(self, expr: sp.Expr) -> str:  # noqa: N802
        name = type(expr).__name__
        notation = NOTATION.get(name, "")
        is_moment = notation.startswith(r"\operatorname") and "[" in notation
        if not notation or (expr.args and not is_moment) or name in OF_THE_FORCE:
            return super()._print_Function(expr)
        for number, argument in enumerate(expr.args, 1):
            notation = notation.replace(f"#{number}", self._print(argument))
        for pattern, words in _AS_TEXT:
            notation = re.sub(pattern, words, notation)
        return notation


def readable(expr: sp.Basic) -> str:
    return str(_Readable().doprint(expr)).replace("**", "^")


def _rows(line: Line, head: str = "") -> list[str]:
    head, rows = head or readable(line.left), []
    for value, condition in branches(line.right):
        note = {None: "", sp.true: "    otherwise"}.get(condition)
        note = f"    if {readable(condition)}" if note is None else note
        rows.append(f"    {head} = {readable(value)}{note}")
        head = " " * min(len(head), 20)
    tests = " and ".join(map(readable, line.conditions))
    if tests and not rows[1:]:
        return [f"{rows[0]}    for {tests}"]
    return [*rows, *[f"    for {tests}"] * bool(tests)]


def result_text(derivation: Derivation) -> str:
    stated, named = results(derivation), definitions(derivation)
    rows = [row for line in stated or named for row in _rows(line)]
    if derivation.conditions:
        rows.append(f"  for {' and '.join(map(readable, derivation.conditions))}")
    if stated and named:
        rows += ["  where", *(row for line in named for row in _rows(line))]
    return "\n".join([*rows, *(f"  {note}" for note in notes(derivation))])


def proposition_text(derivation: Derivation) -> str:
    """The result, and then what it assumes."""
    holds = not any(step.detail for step in derivation.steps)
    rows = [f"{derivation.title}: {shorten(heading(derivation), 100)}", ""]
    rows += ["Result" if holds else "Result, NOT established", result_text(derivation), ""]
    rows += ["Assumptions"]
    for own in derivation.assumptions:
        rows.append(f"  {own.words}")
        rows += [] if own.left is None else _rows(Line(own.left, own.right))
    return "\n".join(
        [*rows, *(f"  {words}" for words in (*laws(derivation), *meanings(derivation)))]
    )


def steps_text(derivation: Derivation, verbatim: bool = False) -> str:
    rows = ["Steps"]
    for number, passage in enumerate(proof(derivation, verbatim), 1):
        steps = [line.step for line in passage.lines if line.step]
        labels = dict.fromkeys(kind for step in steps for kind in step.label.split(", "))
        like = " and ".join(", ".join(str(k + 1) for k in passage.like).rsplit(", ", 1))
        words = f"As in step{'s' * bool(passage.like[1:])} {like}," if like else passage.words
        rows.append(f"{number:>2}. [{', '.join(labels)}] {words}")
        for line in passage.lines:
            rows += _rows(line, " " * min(len(readable(line.left)), 20) * line.continues)
        rows += [f"    {step.detail}" for step in steps if step.detail]
    return "\n".join(rows)


def evidence_text(derivation: Derivation) -> str:
    """How many steps have each kind of evidence, for when they are not shown."""
    counts = Counter(step.label for step in derivation.steps)
    return f"Steps: {'; '.join(f'{count} {label}' for label, count in counts.items())}."


def substitutions(lines: Sequence[Worked]) -> list[str]:
    """Each formula with the numbers put in."""
    chains = (
        [line.left, *(line.stages[1:] or line.stages[: not line.rounded]), *line.rounded]
        for line in lines
    )
    return [f"    {' = '.join(map(readable, chain))}" for chain in chains]
