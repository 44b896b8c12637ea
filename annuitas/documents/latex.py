"""A document as LaTeX: whole, or as a fragment to \\input."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..symbolic.printing.typesetting import breakable, unbroken, width
from .elements import (
    Document,
    Element,
    Equation,
    EquationNumber,
    Heading,
    Inline,
    Math,
    Numeral,
    Paragraph,
    Plot,
    Row,
    Strong,
    Table,
    Verbatim,
    displays,
    spans,
)
from .latex_text import escape

# In characters. A fragment may go into a column.
_LINE, _COLUMN = 62, 30
_CHARACTERS_IN_A_TABLE = 1_000
# A row longer than this might not fit on a page, and a box cannot run over to the next.
_TALLEST = 900
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=25mm]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}"""
_LAYOUT = r"""\allowdisplaybreaks
\def\formulalines{\raggedright\lineskiplimit=4pt\lineskip=4pt
  \binoppenalty=9000 \hyphenpenalty=900 }
\def\longformula#1#2{\parbox[t]{#1\linewidth}{\formulalines$\displaystyle #2$}}
\def\evidence#1{\rlap{\hspace{1.2em}\scriptsize\textsf{#1}}}
\def\roomforaheading{\par\vskip 0pt plus 90pt\penalty-200\vskip 0pt plus -90pt\relax}
\setlength{\emergencystretch}{3em}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}"""


def _is_tall(equation: Equation) -> bool:
    return any(width(row.value) > _TALLEST for row in equation.rows)


class _Writer:
    """Sets elements in LaTeX. A fragment has a ``label``, the prefix of its equations' labels."""

    def __init__(self, pictures: Mapping[str, str], label: str) -> None:
        self.pictures, self.label = pictures, label
        self.line = _COLUMN if label else _LINE

    def span(self, span: str) -> str:
        if isinstance(span, Math):
            return f"${breakable(span) if width(span) > 30 else unbroken(span)}$"
        if isinstance(span, Numeral) and span.parts:
            digits, power = span.parts
            digits = digits.replace(",", "{,}").replace("%", r"\%")
            return f"${digits}" + rf"\times 10^{{{power}}}" * bool(power) + "$"
        if isinstance(span, EquationNumber):
            return rf"\eqref{{{self.label}{span}}}" if self.label else f"({span})"
        command = {Verbatim: r"\texttt", Strong: r"\textbf"}.get(type(span))
        return f"{command}{{{escape(span)}}}" if command else escape(span)

    def inline(self, inline: Inline) -> str:
        return "".join(map(self.span, spans(inline)))

    def element(self, element: Element) -> str:
        if isinstance(element, Heading):
            command = "sub" * (element.level - 1) + "section"
            return rf"\roomforaheading\{command}*{{\raggedright {self.inline(element.text)}}}"
        if isinstance(element, Paragraph):
            return self.inline(element.content)
        if isinstance(element, Plot):
            picture = rf"\includegraphics[width=\linewidth]{{{self.pictures[element.name]}}}"
            caption = rf"{{\small {self.inline(element.caption)}}}"
            return (
                rf"\medskip\begin{{minipage}}{{\linewidth}}{picture}\par{caption}\end{{minipage}}"
            )
        return self.table(element) if isinstance(element, Table) else self.display([element])

    def table(self, table: Table) -> str:
        def line(cells: Sequence[Inline]) -> str:
            return " & ".join("{}" + self.inline(cell) for cell in cells) + r" \tabularnewline"

        gaps = f"{2 * (len(table.shares) - 1) / len(table.shares):.3f}"
        columns = "".join(
            rf">{{\ragged{'left' if share < 0 else 'right'}\hspace{{0pt}}}}"
            rf"p{{\dimexpr{0.995 * abs(share):.3f}\linewidth-{gaps}\tabcolsep\relax}}"
            for share in table.shares
        )
        head = rf"\toprule {line(table.headings)} \midrule"
        size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
        if self.label or sum(len(line(row)) for row in table.rows) < _CHARACTERS_IN_A_TABLE:
            # longtable does not work in two columns, so there a long table comes in parts. Nor does
            # it keep a short one with its heading.
            lengths = itertools.accumulate(len(line(row)) for row in table.rows)
            rows = zip(lengths, map(line, table.rows), strict=True)
            parts = itertools.groupby(rows, lambda row: row[0] // _CHARACTERS_IN_A_TABLE)
            top = rf"{{{size}\begin{{tabular}}{{@{{}}{columns}@{{}}}}{head}"
            return "\n\n".join(
                "\n".join([top, *(text for _, text in part), r"\bottomrule\end{tabular}}"])
                for _, part in parts
            )
        start = rf"{{{size}\begin{{longtable}}{{@{{}}{columns}@{{}}}}"
        return "\n".join(
            [
                start,
                head,
                r"\endhead \bottomrule \endfoot",
                *map(line, table.rows),
                r"\end{longtable}}",
            ]
        )

    def display(self, equations: Sequence[Equation]) -> str:
        """Equations in one alignment. One that is too tall for a page is set apart."""
        blocks: list[str] = []
        for is_tall, run in itertools.groupby(equations, _is_tall):
            own = list(run)
            if is_tall:
                blocks += map(self.flowing, own)
                continue
            heads = (width(unbroken(equation.left)) for equation in own)
            indent = max((size for size in heads if size <= self.line // 3), default=0)
            name = "alignat" if self.label else "alignat*"
            rows = " \\\\\n".join(self.rows(equation, indent) for equation in own)
            blocks.append(f"\\begin{{{name}}}{{2}}\n{rows}\n\\end{{{name}}}")
        return "\n".join(blocks)

    def rows(self, equation: Equation, indent: int) -> str:
        """A row for each case, in a box of several lines if it is long."""
        head, rows = unbroken(equation.left), []
        if width(head) > self.line // 3:
            is_long = indent + width(head) > self.line
            rows.append("&" + (self.boxed(breakable(equation.left), indent) if is_long else head))
            head = ""
        widest = sum(
            max(width(getattr(r, key)) for r in equation.rows) for key in ("value", "note")
        )
        is_braced = len(equation.rows) > 1 and not equation.is_chain and not rows
        if is_braced and indent + widest + 10 < self.line:
            braced = (
                rf"\displaystyle {unbroken(x.value)} & {unbroken(x.note)}" for x in equation.rows
            )
            inside = r" \\[1ex] ".join(braced)
            equation = replace(equation, rows=[Row(rf"\begin{{cases}}{inside}\end{{cases}}")])
            # It is known to fit, though its rows count as one.
            indent = -width(equation.rows[0].value)
        for row in equation.rows:
            note = unbroken(row.note)
            text = unbroken(row.value) + (rf" \qquad {note}" if note else "")
            if indent + width(text) + 8 * bool(note) > self.line:
                kept_whole = f"{{{note}}}" if width(note) < 40 else row.note
                ending = rf" \qquad \allowbreak {kept_whole}" if note else ""
                text = self.boxed(breakable(row.value) + ending, indent)
            rows.append(f"{head} &{row.relation} {text}")
            head = "" if equation.is_chain else head
        rows = [row + r" \notag" * bool(self.label) for row in rows]
        if equation.number is not None and self.label:
            rows[-1] = (
                rows[-1].removesuffix(r"\notag") + rf"\label{{{self.label}{equation.number}}}"
            )
        elif equation.number is not None:
            rows[-1] += rf" \tag*{{({equation.number}){self.mark(equation)}}}"
        return (" \\\\" + "*" * (equation.is_chain or len(rows) <= 4) + "\n").join(rows)

    def mark(self, equation: Equation) -> str:
        """A fragment may stand in a column, which has no margin."""
        return rf"\evidence{{{equation.mark}}}" if equation.mark and not self.label else ""

    def boxed(self, row: str, indent: int = 0) -> str:
        share = (0.8 if self.label else 0.88) - 0.84 * indent / self.line
        return rf"\longformula{{{share:.2f}}}{{{row}}}"

    def number(self, equation: Equation) -> str:
        return r"\theequation" if self.label else str(equation.number)

    def counted(self, equation: Equation) -> str:
        """In a fragment, step the surrounding document's equation counter and label it."""
        if not self.label or equation.number is None:
            return ""
        return f"\\refstepcounter{{equation}}\\label{{{self.label}{equation.number}}}%\n"

    def flowing(self, equation: Equation) -> str:
        """An equation as running text, which unlike a display can run over a page."""
        rows = [
            rf"$\displaystyle {breakable(equation.left)} {row.relation} {breakable(row.value)}"
            + rf" \qquad \allowbreak {row.note}" * bool(row.note)
            + "$"
            for row in equation.rows
        ]
        tag = "" if equation.number is None else rf"\hfill ({self.number(equation)})"
        tag += self.mark(equation)
        body = "\\begin{quote}\\formulalines\n" + "\n\n".join(rows) + tag + "\n\\end{quote}"
        return self.counted(equation) + body


def render(document: Document, pictures: Mapping[str, str], fragment: bool = False) -> str:
    """The LaTeX source. ``pictures`` names the file of each plot."""
    packages = (
        "amsmath,array,booktabs" + ",longtable" * (not fragment) + ",graphicx" * bool(pictures)
    )
    content = repr([element for element in document.elements if not isinstance(element, Plot)])
    writer = _Writer(pictures, f"annuitas:{zlib.crc32(content.encode()):x}:" * fragment)
    body = writer.element(Heading(document.title, 1))
    for part in displays(document.elements):
        # A display belongs to the paragraph before it.
        body += "\n" + (
            writer.display(part) if isinstance(part, list) else "\n" + writer.element(part)
        )
    uses = rf"\usepackage{{{packages}}}"
    if fragment:
        uses += "\n% From another folder, add this one to \\graphicspath" * bool(pictures)
        return f"% The preamble needs {uses}\n\\begingroup\n{_LAYOUT}\n\n{body}\n\\par\\endgroup\n"
    return f"{_PREAMBLE}\n{uses}\n{_LAYOUT}\n\n\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"
