"""A document as LaTeX: whole, or as a fragment to \\input."""

from __future__ import annotations

import zlib
from collections.abc import Mapping

from ..symbolic.typesetting import breakable, unbroken, width
from .blocks import (
    Block,
    Code,
    Document,
    Equation,
    Heading,
    Inline,
    Math,
    Numeral,
    Paragraph,
    Plot,
    Reference,
    Strong,
    Table,
    spans,
)
from .latex_text import escape

_LINE = 62
# A row longer than this might not fit on a page, and a box cannot run over to the next.
_TALLEST = 900
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=25mm]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}"""
_LAYOUT = r"""\allowdisplaybreaks
\def\formulalines{\raggedright\lineskiplimit=4pt\lineskip=4pt
  \binoppenalty=9000 \hyphenpenalty=900 }
\def\longformula#1#2{\parbox[t]{#1\linewidth}{\formulalines$\displaystyle #2$}}
\setlength{\emergencystretch}{3em}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}"""


def _boxed(row: str, indent: int = 0) -> str:
    share = max(0.88 - 0.0135 * indent, 0.5)
    return rf"\longformula{{{share:.2f}}}{{{row}}}"


class _Writer:
    """A fragment's equations take their numbers from the document around it."""

    def __init__(self, pictures: Mapping[str, str], label: str) -> None:
        self.pictures, self.label = pictures, label

    def span(self, span: str) -> str:
        if isinstance(span, Math):
            return f"${breakable(span) if width(span) > 30 else unbroken(span)}$"
        if isinstance(span, Numeral) and span.parts:
            digits, power = span.parts
            digits = digits.replace(",", "{,}").replace("%", r"\%")
            return f"${digits}" + rf"\times 10^{{{power}}}" * bool(power) + "$"
        if isinstance(span, Reference):
            return rf"\eqref{{{self.label}{span}}}" if self.label else f"({span})"
        command = {Code: r"\texttt", Strong: r"\textbf"}.get(type(span))
        return f"{command}{{{escape(span)}}}" if command else escape(span)

    def inline(self, inline: Inline) -> str:
        return "".join(map(self.span, spans(inline)))

    def block(self, block: Block) -> str:
        if isinstance(block, Heading):
            return (
                rf"\{'sub' * (block.level - 1)}section*{{\raggedright {self.inline(block.text)}}}"
            )
        if isinstance(block, Paragraph):
            aside = rf"\hspace*{{\fill}}\mbox{{\textsc{{[{block.aside}]}}}}"
            return self.inline(block.content) + f" {aside}" * bool(block.aside)
        if isinstance(block, Plot):
            picture = rf"\includegraphics[width=\linewidth]{{{self.pictures[block.name]}}}"
            caption = rf"{{\small {self.inline(block.caption)}}}"
            return (
                rf"\medskip\begin{{minipage}}{{\linewidth}}{picture}\par{caption}\end{{minipage}}"
            )
        return self.table(block) if isinstance(block, Table) else self.equation(block)

    def table(self, table: Table) -> str:
        def line(cells: object) -> str:
            assert isinstance(cells, list | tuple)
            return " & ".join("{}" + self.inline(cell) for cell in cells) + r" \tabularnewline"

        gaps = f"{2 * (len(table.shares) - 1) / len(table.shares):.3f}"
        columns = "".join(
            rf">{{\ragged{'left' if share < 0 else 'right'}\hspace{{0pt}}}}"
            rf"p{{\dimexpr{0.995 * abs(share):.3f}\linewidth-{gaps}\tabcolsep\relax}}"
            for share in table.shares
        )
        head = rf"\toprule {line(list(table.headings))} \midrule \endhead \bottomrule \endfoot"
        size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
        start = rf"{{{size}\begin{{longtable}}{{@{{}}{columns}@{{}}}}"
        return "\n".join([start, head, *map(line, table.rows), r"\end{longtable}}"])

    def equation(self, equation: Equation) -> str:
        """A row for each case, and a paragraph of mathematics for a long row."""
        if any(width(row.value) > _TALLEST for row in equation.rows):
            return self.flowing(equation)
        head, rows = unbroken(equation.left), []
        if width(head) > 20:
            rows.append("&" + (_boxed(breakable(equation.left)) if width(head) > _LINE else head))
            head = ""
        indent = width(head)
        widest = sum(
            max(width(getattr(r, key)) for r in equation.rows) for key in ("value", "note")
        )
        gap = (
            r"&\qquad&"
            if len(equation.rows) > 1 and indent + widest + 16 < _LINE and not rows
            else r"\qquad"
        )
        for row in equation.rows:
            note = unbroken(row.note)
            text = unbroken(row.value) + (rf" {gap} {note}" if note else "")
            if indent + width(text) + 8 * bool(note) > _LINE:
                kept_whole = f"{{{note}}}" if width(note) < 40 else row.note
                ending = rf" \qquad \allowbreak {kept_whole}" if note else ""
                text = _boxed(breakable(row.value) + ending, indent)
            rows.append(f"{head} &{row.relation} {text}")
            head = "" if equation.is_chain else head
        if equation.number is not None:
            rows[-1] += rf" \tag{{{self.number(equation)}}}"
        return (
            self.counted(equation)
            + "\\begin{alignat*}{2}\n"
            + " \\\\\n".join(rows)
            + "\n\\end{alignat*}"
        )

    def number(self, equation: Equation) -> str:
        return r"\theequation" if self.label else str(equation.number)

    def counted(self, equation: Equation) -> str:
        if not self.label or equation.number is None:
            return ""
        return f"\\refstepcounter{{equation}}\\label{{{self.label}{equation.number}}}%\n"

    def flowing(self, equation: Equation) -> str:
        rows = [
            rf"$\displaystyle {breakable(equation.left)} {row.relation} {breakable(row.value)}"
            + rf" \qquad \allowbreak {row.note}" * bool(row.note)
            + "$"
            for row in equation.rows
        ]
        tag = "" if equation.number is None else rf"\hfill ({self.number(equation)})"
        body = "\\begin{quote}\\formulalines\n" + "\n\n".join(rows) + tag + "\n\\end{quote}"
        return self.counted(equation) + body


def render(document: Document, pictures: Mapping[str, str], fragment: bool = False) -> str:
    """``pictures`` names the file of each plot."""
    packages = "amsmath,array,booktabs,longtable" + ",graphicx" * bool(pictures)
    content = repr([block for block in document.blocks if not isinstance(block, Plot)])
    writer = _Writer(pictures, f"annuitas:{zlib.crc32(content.encode()):x}:" * fragment)
    body = writer.block(Heading(document.title, 1))
    for block in document.blocks:
        # A display belongs to the paragraph before it.
        body += "\n" * (1 if isinstance(block, Equation) else 2) + writer.block(block)
    uses = rf"\usepackage{{{packages}}}"
    if fragment:
        return f"% The preamble needs {uses}\n\\begingroup\n{_LAYOUT}\n\n{body}\n\\par\\endgroup\n"
    return f"{_PREAMBLE}\n{uses}\n{_LAYOUT}\n\n\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"
