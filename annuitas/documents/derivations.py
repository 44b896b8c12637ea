"""A derivation as a document."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..symbolic.core.derivation import Derivation
from ..symbolic.core.formula import Definition
from ..symbolic.evaluation.substitution import Worked, figure, worked
from ..symbolic.printing.latex import marked
from ..symbolic.printing.views import EVIDENCE, branches, heading, notes
from .elements import (
    Document,
    Element,
    Equation,
    EquationNumber,
    Heading,
    Math,
    Paragraph,
    Row,
    Verbatim,
    record,
)

_GREEK = r"sigma|mu|pi|kappa|gamma(?! [a-z])|rho|(?:delta|eps|phi|theta|rho|vol|lambda)[0-9]"
_SYMBOL = (
    rf"(?:{_GREEK}|v\(0\)|[JKLMNPSTVXYZbcfghjkmnqstx][0-9]?|(?<=payments )a)(?![\w'(.-]\w|[\w'(])"
)
_RUN = re.compile(
    rf"(?<![\w'(./-])({_SYMBOL}(?: [-+=<>] (?:{_SYMBOL}|[0-9]+\b)| (?=[A-Z]){_SYMBOL})*)"
)
# Sentences that end in a model's statements or in a formula, in the notation that users type.
_TYPED = re.compile(
    r"(The model: |In period t, 1 grows to |It holds where (?=\S+ [-+<>=!]))(.*)(\.)"
    r"|(For )(.*~.*)(\.)"
)


def _mathematics(run: str) -> Math:
    words = run.replace("v(0)", "v0").split()
    return Math(" ".join(marked(sp.Symbol(w)) if w[0].isalpha() else w for w in words))


def _prose(text: str) -> list[str]:
    """Sentences, with the symbols and the short sums in them set as mathematics."""
    if typed := _TYPED.fullmatch(text):
        before, formula, stop = filter(None, typed.groups())
        return [*_prose(before), Verbatim(formula), stop]
    return [_mathematics(part) if k % 2 else part for k, part in enumerate(_RUN.split(text))]


def _equation(
    left: sp.Expr, right: sp.Expr, conditions: Sequence[Boolean] = (), number: int | None = None
) -> Equation:
    rows = []
    for value, condition in branches(right):
        tests = [marked(test) for test in (*conditions, condition) if test not in (None, sp.true)]
        label = "for" if condition is None else "otherwise, for" if condition is sp.true else "if"
        note = r"\text{otherwise}" if condition is sp.true else ""
        if tests:
            note = rf"\text{{{label} }} " + r",\ \allowbreak ".join(tests)
        rows.append(Row(marked(value), note))
    return Equation(marked(left), rows, number)


def _stated_in(definition: Definition, derivation: Derivation) -> int | None:
    """The number of the step that states this definition, if one does."""
    stated = (definition.head, definition.body)
    steps = enumerate(derivation.steps, 1)
    return next((k for k, step in steps if (step.left, step.right) == stated), None)


def _result(derivation: Derivation) -> Iterator[Element]:
    given = r",\ \allowbreak ".join(map(marked, derivation.conditions))
    if given or any(output.left != output.formula.value for output in derivation.outputs):
        yield Paragraph(["For ", Math(given), ":"] if given else "We have")
    for output in derivation.outputs:
        if output.left != output.formula.value:
            yield _equation(output.left, output.formula.value)
    needed = {d.name: d for output in derivation.outputs for d in output.formula.definitions}
    places = {d: _stated_in(d, derivation) for d in needed.values()}
    stated = [
        (Math(marked(d.head)), " from ", EquationNumber(k), ", ") for d, k in places.items() if k
    ]
    if stated:
        yield Paragraph(["Take ", *[span for spans in stated for span in spans][:-1], "."])
    if others := [d for d, k in places.items() if not k]:
        yield Paragraph("Here")
        yield from (_equation(d.head, d.body) for d in others)
    yield from (Paragraph(_prose(note)) for note in notes(derivation))


def _chain(line: Worked) -> Equation:
    rows = [Row(marked(stage)) for stage in line.stages]
    rows += [Row(marked(stage), relation=r"\approx") for stage in line.rounded]
    return Equation(marked(line.left), rows, is_chain=True)


def _values(derivation: Derivation, at: Mapping[str, Any], digits: int) -> Iterator[Element]:
    point, lines = worked(derivation, at, digits)
    given = []
    for name in at:
        if isinstance(point[name], tuple):
            numbers = r",\ \allowbreak ".join(marked(figure(value)) for value in point[name])
            given += [Verbatim(name), " ", Math(f"= ({numbers})"), ", "]
        else:
            given += [Math(f"{marked(sp.Symbol(name))} = {marked(figure(point[name]))}"), ", "]
    yield Heading("Value")
    if any(step.detail for step in derivation.steps):
        yield Paragraph("The formula is evaluated as it stands, though it is NOT established.")
    yield Paragraph(["At ", *given[:-1], ":"])
    yield from map(_chain, lines)
    if len(lines) > 1:
        yield Paragraph("Each value is computed from the exact inputs, and rounded only for print.")


def document(
    derivation: Derivation,
    request: Mapping[str, Any],
    at: Mapping[str, Any],
    digits: int,
    is_user_defined: bool,
) -> Document:
    """The assumptions, steps and result. User-defined steps keep their reasons as plain text."""
    elements: list[Element] = [Paragraph(_prose(f"For {heading(derivation)}."))]
    elements += [Heading("Assumptions")] * bool(derivation.assumptions)
    for assumption in derivation.assumptions:
        elements.append(Paragraph(_prose(assumption.words)))
        elements += (
            [] if assumption.left is None else [_equation(assumption.left, assumption.right)]
        )
    elements.append(Heading("Steps"))
    label = ""
    for number, step in enumerate(derivation.steps, 1):
        # A run of definitions needs its words and its label only once.
        if (step.reason, step.label) != ("and", label) or is_user_defined:
            words = step.reason if is_user_defined else _prose(step.reason)
            elements.append(Paragraph(words, label := step.label))
        elements.append(_equation(step.left, step.right, step.conditions, number))
        elements += [Paragraph(step.detail)] * bool(step.detail)
    elements += [Heading("Result"), *_result(derivation)]
    elements += _values(derivation, at, digits) if at else ()
    used = dict.fromkeys(kind for step in derivation.steps for kind in step.label.split(", "))
    inputs = [(name.title(), str(value)) for name, value in request.items() if value is not None]
    inputs += [("At", ", ".join(f"{name} = {value}" for name, value in at.items()))] * bool(at)
    title, table = record(inputs, "0, for the points at which steps are tested")
    legend = Paragraph(" ".join(f"{kind.title()}: {EVIDENCE[kind]}." for kind in used))
    return Document(derivation.title, [*elements, title, legend, table])
