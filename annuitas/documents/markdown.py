"""A document as Markdown, with tables and mathematics as GitHub and pandoc read them."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Mapping

from ..symbolic.printing.typesetting import unbroken, width
from .blocks import (
    Block,
    Code,
    Document,
    Equation,
    Heading,
    Inline,
    Math,
    Paragraph,
    Plot,
    Reference,
    Strong,
    spans,
)
from .lines import filled

_LINE = 70


def _escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~#^@]|:(?=//))", r"\\\1", html.escape(text, quote=False))


def _span(span: str, in_table: bool) -> str:
    if isinstance(span, Math):
        return f"${unbroken(span)}$"
    if isinstance(span, Code) and not re.search(r"`|<[A-Za-z/!]|\\\||^ | $", span):
        return "`" + (span.replace("|", r"\|") if in_table else span) + "`"
    if isinstance(span, Strong):
        return f"**{_escape(span.strip())}**"
    return f"({span})" if isinstance(span, Reference) else _escape(span)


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


def _block(block: Block, pictures: Mapping[str, str]) -> str:
    if isinstance(block, Heading):
        return f"{'#' * block.level} {_inline(block.text)}"
    if isinstance(block, Paragraph):
        # Text that starts like a list or a rule stays a paragraph.
        text = re.sub(r"^([0-9]*)([-+=.)])", r"\1\\\2", _inline(block.content))
        return text + f" *({block.aside})*" * bool(block.aside)
    if isinstance(block, Plot):
        return f"![{block.name}]({pictures[block.name]})\n\n{_inline(block.caption)}"
    if isinstance(block, Equation):
        return _equation(block)
    rule = "|" + "|".join("--:" if share < 0 else "---" for share in block.shares) + "|"
    return "\n".join([_line(block.headings), rule, *map(_line, block.rows)])


def render(document: Document, pictures: Mapping[str, str]) -> str:
    blocks = [Heading(document.title, 1), *document.blocks]
    return "\n\n".join(_block(block, pictures) for block in blocks) + "\n"
