"""A derivation as a document."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, groupby
from typing import Any

import sympy as sp

from ..symbolic.core.derivation import Derivation
from ..symbolic.evaluation.substitution import Worked, figure, worked
from ..symbolic.printing.latex import marked
from ..symbolic.printing.outline import Line, definitions, laws, meanings, proof, results
from ..symbolic.printing.typed import typeset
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
    Strong,
    Table,
    Verbatim,
    record,
)

_GREEK = r"sigma|mu|pi|kappa|gamma(?! [a-z])|rho|(?:delta|eps|phi|theta|rho|vol|lambda)[0-9]"
_SYMBOL = (
    rf"(?:{_GREEK}|v\(0\)|[BJKLMNPSTVWXYZbcfghjkmnqrstx][0-9]?|(?<=payments )a)"
    r"(?![\w'(.-]\w|[\w'(])"
)
_RUN = re.compile(
    rf"(?<![\w'(./-])({_SYMBOL}(?: [-+=<>] (?:{_SYMBOL}|[0-9]+\b)| (?=[A-Z]){_SYMBOL})*)"
)
# Sentences that hold a model's statements or a formula, in the notation that users type.
_TYPED = re.compile(
    r"(The model: |In period t, 1 grows to |It holds where (?=\S+ [-+<>=!]))(.*)(\.)"
    r"|()(\w+\(\w\))( is .*)|()((?:\w+\(0\) = )+0)(\.)|(.* and )(v\(t\) = .*)(\.)"
    r"|(.* the mean of )(exp\(Z\))( is .*)|( is )(exp\(.*)(\.)"
    r"|(.* variance )(log\(1 \+ sd.*\))(, and .*)|(.* as )(exp\(A \+ B x\))(.*)"
)
_SHARES = (0.14, 0.3, 0.56)
_MARKS = {"proved": "P", "tested": "T", "argued": "A", "cited": "C", "refuted": "R"}
_MARKS |= {"undecided": "U", "pending": "?", "rule": ""}


def _mathematics(run: str) -> Math:
    words = run.replace("v(0)", "v0").split()
    return Math(" ".join(marked(sp.Symbol(w)) if w[0].isalpha() else w for w in words))


def _prose(text: str) -> list[str]:
    """Sentences, with the symbols and the short sums in them set as mathematics."""
    if typed := _TYPED.fullmatch(text):
        before, formula, after = (part for part in typed.groups() if part is not None)
        found = typeset(formula)
        return [*_prose(before), Math(found) if found else Verbatim(formula), *_prose(after)]
    return [_mathematics(part) if k % 2 else part for k, part in enumerate(_RUN.split(text))]


def _equation(line: Line, number: int | None = None) -> Equation:
    rows = []
    for value, condition in branches(line.right):
        tests = [marked(x) for x in (*line.conditions, condition) if x not in (None, sp.true)]
        label = "for" if condition is None else "otherwise, for" if condition is sp.true else "if"
        note = r"\text{otherwise}" if condition is sp.true else ""
        if tests:
            note = rf"\text{{{label} }} " + r",\ \allowbreak ".join(tests)
        rows.append(Row(marked(value), note))
    mark = "".join(_MARKS[kind] for kind in line.step.label.split(", ")) if line.step else ""
    return Equation("" if line.continues else marked(line.left), rows, number, mark=mark)


def _proposition(derivation: Derivation, holds: bool) -> Iterator[Element]:
    """All that is needed to use the result."""
    words: list[str] = [Strong("Proposition." if holds else "Claim, NOT established.")]
    if not any(own.words.startswith("The model") for own in derivation.assumptions):
        words += [" ", *_prose(f"Take {heading(derivation)}.")]
    for own in derivation.assumptions:
        words += [" ", *_prose(own.words)]
        if own.left is not None:
            yield from (Paragraph(words), _equation(Line(own.left, own.right)))
            words = []
    words += [span for sentence in laws(derivation) for span in (" ", *_prose(sentence))]
    for number, sentence in enumerate(meanings(derivation)):
        words += [" Also, " if number else " Here ", *_prose(sentence)]
    given = r",\ \allowbreak ".join(map(marked, derivation.conditions))
    yield Paragraph([*words, *([" Then, for ", Math(given), ","] if given else [" Then"])])
    stated, named = results(derivation), definitions(derivation)
    yield from map(_equation, stated or named)
    if stated and named:
        yield Paragraph("where")
        yield from map(_equation, named)
    if remarks := [span for note in notes(derivation) for span in (*_prose(note), " ")]:
        yield Paragraph(remarks[:-1])


def _ranges(numbers: Sequence[int]) -> list[str]:
    """Such as (1) to (3), (5)."""
    spans: list[str] = []
    for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (EquationNumber(number) for _, number in run)
        spans += [", ", first, *([" to " if rest[1:] else ", ", rest[-1]] if rest else [])]
    return spans[1:]


def _proof(derivation: Derivation, verbatim: bool) -> tuple[list[Element], list[Element]]:
    """The proof, and the table of its evidence."""
    elements: list[Element] = []
    numbers: list[list[int]] = []
    by_kind: dict[str, list[int]] = {}
    counter = count(1)
    for passage in proof(derivation, verbatim):
        words = [
            span for x in passage.reasons for span in (" ", *([x] if verbatim else _prose(x)))
        ][1:]
        if passage.like:
            words = ["As in ", *_ranges(sorted(x for k in passage.like for x in numbers[k])), ","]
        elements.append(Paragraph(words if elements else [Strong("Proof."), " ", *words]))
        numbers.append([next(counter) for _ in passage.lines])
        for line, number in zip(passage.lines, numbers[-1], strict=True):
            elements.append(_equation(line, number))
            for kind in line.step.label.split(", ") if line.step else ():
                by_kind.setdefault(kind, []).append(number)
            elements += [Paragraph(line.step.detail)] if line.step and line.step.detail else []
    sides = sp.Tuple(*(side for step in derivation.steps for side in (step.left, step.right)))
    kinds = {step.obligation for step in derivation.steps}
    fewer = " An integral is tested to 15 digits, or to 8 beyond the second moment." * (
        sides.has(sp.Integral) or "integral" in kinds
    )
    fewer += " A remainder must shrink at its stated order." * ("remainder" in kinds)
    rows = [
        (
            _MARKS[kind] or "none",
            _ranges(own),
            f"{kind.title()}: {EVIDENCE[kind]}.{fewer * (kind == 'tested')}",
        )
        for kind, own in by_kind.items()
    ]
    return elements, [Heading("Evidence"), Table(("Mark", "Lines", "Meaning"), _SHARES, rows)]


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
    brief: bool = False,
) -> Document:
    """The proposition, and unless ``brief`` its proof. User-defined steps keep their own words."""
    elements = list(_proposition(derivation, not any(step.detail for step in derivation.steps)))
    values = list(_values(derivation, at, digits)) if at else []
    if brief:
        return Document(derivation.title, [*elements, *values])
    steps, evidence = _proof(derivation, is_user_defined)
    inputs = [(name.title(), str(value)) for name, value in request.items() if value is not None]
    inputs += [("At", ", ".join(f"{name} = {value}" for name, value in at.items()))] * bool(at)
    closing = record(inputs, "0, for the points at which steps are tested")
    return Document(derivation.title, [*elements, *steps, *values, *evidence, *closing])
