"""A document as Markdown, with tables and mathematics as GitHub and pandoc read them."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Mapping

from ..symbolic.printing.typesetting import unbroken, width
from .elements import (
    Document,
    Element,
    Equation,
    EquationNumber,
    Heading,
    Inline,
    Math,
    Paragraph,
    Plot,
    Strong,
    Verbatim,
    spans,
)
from .lines import filled

_LINE = 70


def _escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~#^@]|:(?=//))", r"\\\1", html.escape(text, quote=False))


def _span(span: str, in_table: bool) -> str:
    if isinstance(span, Math):
        return f"${unbroken(span)}$"
    if isinstance(span, Verbatim) and not re.search(r"`|<[A-Za-z/!]|\\\||^ | $", span):
        return "`" + (span.replace("|", r"\|") if in_table else span) + "`"
    if isinstance(span, Strong):
        return f"**{_escape(span.strip())}**"
    return f"({span})" if isinstance(span, EquationNumber) else _escape(span)


def _inline(inline: Inline, in_table: bool = False) -> str:
    return "".join(_span(span, in_table) for span in spans(inline)).strip()


def _line(cells: Iterable[Inline]) -> str:
    return "| " + " | ".join(_inline(cell, True) for cell in cells) + " |"


def _equation(equation: Equation) -> str:
    head, rows = unbroken(equation.left), []
    if width(head) > 20:
        head, rows = "", [f"& {line}" for line in filled(equation.left, _LINE)]
    for row in equation.rows:
        first, *more = filled(row.value, _LINE - width(head))
        rows += [f"{head} &{row.relation} {first}", *(rf"&\quad {line}" for line in more)]
        if row.note and width(rows[-1] + row.note) > _LINE:
            rows.append("&")
        rows[-1] += rf" \qquad {unbroken(row.note)}" * bool(row.note)
        head = "" if equation.is_chain else head
    tag = "" if equation.number is None else rf" \tag{{{equation.number}}}"
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + f"\n\\end{{aligned}}{tag}\n$$"


def _element(element: Element, pictures: Mapping[str, str]) -> str:
    if isinstance(element, Heading):
        return f"{'#' * element.level} {_inline(element.text)}"
    if isinstance(element, Paragraph):
        # Text that starts like a list or a rule stays a paragraph.
        return re.sub(r"^([0-9]*)([-+=.)])", r"\1\\\2", _inline(element.content))
    if isinstance(element, Plot):
        return f"![{element.name}]({pictures[element.name]})\n\n{_inline(element.caption)}"
    if isinstance(element, Equation):
        return _equation(element)
    rule = "|" + "|".join("--:" if share < 0 else "---" for share in element.shares) + "|"
    return "\n".join([_line(element.headings), rule, *map(_line, element.rows)])


def render(document: Document, pictures: Mapping[str, str]) -> str:
    elements = [Heading(document.title, 1), *document.elements]
    return "\n\n".join(_element(element, pictures) for element in elements) + "\n"
