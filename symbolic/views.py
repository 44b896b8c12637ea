"""A derivation as terminal text, as a LaTeX document, and for a notebook."""

from __future__ import annotations

import re
from collections.abc import Sequence

import sympy as sp
from sympy.logic.boolalg import Boolean

from .derivation import Derivation, Output, Step
from .formula import Definition
from .notation import breakable, latex, plain, width

EVIDENCE = {
    "proved": "the difference of the two sides reduces to zero",
    "tested": "the two sides agree to 50 digits with a route from the model's definition",
    "rule": "a definition, or a law of probability",
    "pending": "not yet checked",
    "refuted": "the two sides differ at the point shown",
    "undecided": "the two sides could not be compared",
}
_LINE = 62
# A row longer than this might not fit on a page, and a box cannot run over to the next.
_TALLEST = 900
_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_MATH_WORDS = {
    "sigma": r"\sigma",
    "pi": r"\pi",
    "delta1": r"\delta_1",
    "eps1": r"\varepsilon_1",
    "v(0)": "v_0",
    **{c: c for c in "JLMNPSXYZbcfgknqtTx"},
}
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=25mm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\newcommand{\formulalines}{\raggedright\lineskiplimit=4pt\lineskip=4pt
  \binoppenalty=100 \hyphenpenalty=900 }
\newcommand{\longformula}[2]{\parbox[t]{#1\linewidth}{\formulalines$\displaystyle #2$}}
\setlength{\emergencystretch}{3em}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
"""


def escape(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def _prose(text: str) -> str:
    """Our own sentences, with the symbols in them set as mathematics."""
    pattern = r"(?<![\w'])(" + "|".join(map(re.escape, _MATH_WORDS)) + r")(?!\w)"
    return re.sub(pattern, lambda found: f"${_MATH_WORDS[found[1]]}$", escape(text))


def _branches(right: sp.Expr) -> list[tuple[sp.Expr, Boolean | None]]:
    """Each value with its condition: None for no cases, and true for "otherwise"."""
    return (
        [pair.args for pair in right.args] if isinstance(right, sp.Piecewise) else [(right, None)]
    )


def equation_latex(step: Step) -> str:
    return f"{latex(step.left)} = {latex(step.right)}"


def _aligned(
    left: sp.Expr, right: sp.Expr, conditions: Sequence[Boolean] = (), number: int | None = None
) -> str:
    """One equation: a row for each case, and a paragraph of mathematics for a long row."""
    if any(width(latex(value)) > _TALLEST for value, _ in _branches(right)):
        return _flowing(left, right, conditions, number)
    head, rows = latex(left), []
    if width(head) > 20:
        rows.append("&" + (_paragraph(breakable(left)) if width(head) > _LINE else head))
        head = ""
    for value, condition in _branches(right):
        tests = [test for test in (*conditions, condition) if test not in (None, sp.true)]
        label = "for" if condition is None else "otherwise, for" if condition is sp.true else "if"
        note = r"\text{otherwise}" if condition is sp.true else ""
        if tests:
            note = rf"\text{{{label} }} " + r",\ ".join(map(latex, tests))
        row = latex(value) + (rf" \qquad {note}" if note else "")
        if width(head) + width(row) + 8 * bool(note) > _LINE:
            kept_whole = f"{{{note}}}" if width(note) < 40 else note
            ending = rf" \qquad \allowbreak {kept_whole}" if note else ""
            row = _paragraph(breakable(value) + ending, width(head))
        rows.append(f"{head} &= {row}")
    if number is not None:
        rows[-1] += rf" \tag{{{number}}}"
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _flowing(
    left: sp.Expr, right: sp.Expr, conditions: Sequence[Boolean], number: int | None
) -> str:
    rows = []
    for value, condition in _branches(right):
        tests = [latex(test) for test in (*conditions, condition) if test not in (None, sp.true)]
        note = r" \qquad \allowbreak \text{if } " + r",\ ".join(tests) if tests else ""
        rows.append(rf"$\displaystyle {breakable(left)} = {breakable(value)}{note}$")
    tag = "" if number is None else rf"\hfill ({number})"
    return "\\begin{quote}\\formulalines\n" + "\n\n".join(rows) + tag + "\n\\end{quote}"


def _paragraph(row: str, indent: int = 0) -> str:
    share = max(0.88 - 0.0135 * indent, 0.5)
    return rf"\longformula{{{share:.2f}}}{{{row}}}"


def _stated_in(definition: Definition, steps: Sequence[Step]) -> int | None:
    numbered = list(enumerate(steps, 1))
    exact = [k for k, step in numbered if step.right == definition.body]
    return next((k for k in exact if steps[k - 1].left == definition.head), None)


def _sources(derivation: Derivation) -> tuple[list[tuple[Definition, int]], list[Definition]]:
    """The definitions that the results need: those that a step states, and the others."""
    needed = {d.name: d for output in derivation.outputs for d in output.formula.definitions}
    places = [(d, _stated_in(d, derivation.steps)) for d in needed.values()]
    return [(d, k) for d, k in places if k], [d for d, k in places if not k]


def heading(derivation: Derivation) -> str:
    return str(getattr(derivation.setting, "description", ""))


def document(derivation: Derivation) -> str:
    title = rf"\section*{{{escape(derivation.title)}}}"
    parts = [_PREAMBLE, r"\begin{document}", title, f"For {_prose(heading(derivation))}."]
    parts.append(r"\subsection*{Assumptions}")
    for assumption in derivation.assumptions:
        equation = (
            "" if assumption.left is None else "\n" + _aligned(assumption.left, assumption.right)
        )
        parts.append(_prose(assumption.words) + equation)
    parts.append(r"\subsection*{Steps}")
    for number, step in enumerate(derivation.steps, 1):
        reason = rf"{_prose(step.reason)} \hfill\mbox{{\textsc{{[{step.evidence}]}}}}"
        parts.append(
            reason
            + "\n"
            + _aligned(step.left, step.right, step.conditions, number)
            + f"\n\\emph{{{escape(step.detail)}}}" * bool(step.detail)
        )
    parts.append(r"\subsection*{Result}")
    given = r",\ ".join(map(latex, derivation.conditions))
    shown = [_aligned(output.left, output.formula.value) for output in derivation.outputs]
    parts.append("\n".join([f"For ${given}$:" if given else "We have", *shown]))
    stated, others = _sources(derivation)
    if stated:
        references = ", ".join(f"${latex(d.head)}$ from~({k})" for d, k in stated)
        parts.append(f"Take {references}.")
    parts += ["Here\n" + _aligned(d.head, d.body) for d in others]
    parts += map(_prose, _notes(derivation))
    used = dict.fromkeys(step.evidence for step in derivation.steps)
    legend = " ".join(rf"\textsc{{{kind}}}: {EVIDENCE[kind]}." for kind in used)
    return "\n\n".join([*parts, rf"{{\small {legend}\par}}", "\\end{document}\n"])


def _notes(derivation: Derivation) -> list[str]:
    steps = [right for _, right in _equations(derivation.outputs)]
    order = ["Where there are cases, the first that holds applies."]
    return [*derivation.remarks, *(order if any(r.has(sp.Piecewise) for r in steps) else [])]


def _equations(outputs: Sequence[Output]) -> list[tuple[sp.Expr, sp.Expr]]:
    needed = {d.name: (d.head, d.body) for output in outputs for d in output.formula.definitions}
    return [*((output.left, output.formula.value) for output in outputs), *needed.values()]


def notebook(derivation: Derivation) -> str:
    rows = [f"{latex(left)} &= {latex(right)}" for left, right in _equations(derivation.outputs)]
    rows += [rf"&\text{{for }} {latex(test)}" for test in derivation.conditions]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def _lines(left: sp.Expr, right: sp.Expr, conditions: Sequence[Boolean] = ()) -> list[str]:
    head = plain(left)
    lines = []
    for value, condition in _branches(right):
        note = {None: "", sp.true: "    otherwise"}.get(condition)
        note = f"    if {plain(condition)}" if note is None else note
        lines.append(f"    {head} = {plain(value)}{note}")
        head = " " * min(len(head), 20)
    return [*lines, *([f"    for {' and '.join(map(plain, conditions))}"] if conditions else [])]


def result_text(derivation: Derivation) -> str:
    equations = _equations(derivation.outputs)
    count = len(derivation.outputs)
    lines = [line for equation in equations[:count] for line in _lines(*equation)]
    if derivation.conditions:
        lines.append(f"  for {' and '.join(map(plain, derivation.conditions))}")
    if equations[count:]:
        lines += [
            "  where",
            *(line for equation in equations[count:] for line in _lines(*equation)),
        ]
    return "\n".join([*lines, *(f"  {note}" for note in _notes(derivation))])


def text(derivation: Derivation) -> str:
    lines = [f"{derivation.title}: {heading(derivation)}", "", "Assumptions"]
    for assumption in derivation.assumptions:
        lines.append(f"  {assumption.words}")
        lines += [] if assumption.left is None else _lines(assumption.left, assumption.right)
    lines += ["", "Steps"]
    for number, step in enumerate(derivation.steps, 1):
        lines.append(f"{number:>2}. [{step.evidence}] {step.reason}")
        lines += _lines(step.left, step.right, step.conditions) + [f"    {step.detail}"] * bool(
            step.detail
        )
    return "\n".join([*lines, "", "Result", result_text(derivation)])
