"""A document as one HTML file, with MathML and its font inside, and no script."""

from __future__ import annotations

import base64
import html
import io
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata

from ..symbolic.printing.typesetting import width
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
    Strong,
    Verbatim,
    displays,
    spans,
)
from .lines import pieces

_STYLE = """
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #111; background: #fff;
  font: 17px/1.45 Georgia, "Times New Roman", serif; overflow-wrap: break-word }
h1 { font-size: 1.6em } h2 { font-size: 1.25em; margin-top: 1.6em } h3 { font-size: 1.05em }
math { font-family: "annuitas math", math; font-size: 1.05em }
code { font-size: 0.85em; overflow-wrap: anywhere }
.rows { display: grid; grid-template-columns: auto minmax(0, 1fr) auto; margin: 0.6em 0 1em 1.5em;
  gap: 0.5em 0.3em; align-items: baseline; overflow: auto hidden; padding: 0.3em 0 }
.number { text-align: right; padding-left: 0.7em }
.mark { display: inline-block; width: 2em; font: 0.7em sans-serif; color: #767676 }
.rows math { math-style: normal; margin: 0.15em 0 } .left { text-align: right }
.wide { grid-column: 1 / 4 } .note { margin-left: 2em }
table { width: 100%; border-collapse: collapse; font-size: 0.82em; border-block: 2px solid;
  margin: 1.2em 0 }
th { border-bottom: 1px solid }
th, td { padding: 0.2em 0.4em; text-align: left; vertical-align: top }
td { overflow-wrap: anywhere } .right { text-align: right; overflow-wrap: normal }
tbody tr:nth-child(even) { background: #f5f5f5 }
figure { margin: 1.5em 0 } img { width: 100% } figcaption { font-size: 0.88em }
"""
# Letters in MathML are drawn from the mathematical alphabets, which the text does not name.
_ALPHABETS = (*range(0x1D434, 0x1D468), *range(0x1D6E2, 0x1D71C), 0x210E, 0x221A)


def _mathml(formula: str) -> str:
    from latex2mathml.converter import convert

    def one(piece: str, is_first: bool) -> str:
        # Browsers space a sign by what is beside it, and a name as they would a sign.
        piece = piece if is_first or piece[0] not in "+-" else rf"\text{{}} {piece}"
        markup = re.sub("^<math[^>]*>", "<math>", convert(piece, display="block"))
        markup = re.sub(r"(&#x000(?:28|3D|2C);</mo><mo)(>&#x02212)", r'\1 form="prefix"\2', markup)
        markup = markup.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
        markup = markup.replace(" minsize=", ' symmetric="true" minsize=')
        return re.sub(r"<mo>([A-Za-z]+)</mo>", r'<mi mathvariant="normal">\1</mi>', markup)

    return "<wbr>".join(one(piece, not k) for k, piece in enumerate(pieces(formula)))


def _font(text: str) -> str:
    """The glyphs needed of STIX Two Math (SIL Open Font License), which ziamath ships."""
    from fontTools import subset, ttLib

    logging.getLogger("fontTools").setLevel(logging.ERROR)
    path = metadata.distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    font = ttLib.TTFont(str(path), recalcTimestamp=False)
    subsetter = subset.Subsetter(subset.Options(hinting=False, name_IDs=["*"]))
    subsetter.populate(text=html.unescape(text), unicodes=_ALPHABETS)
    subsetter.subset(font)
    font.flavor, saved = "woff", io.BytesIO()
    font.save(saved)
    source = _data("font/woff", saved.getvalue())
    return f'@font-face {{ font-family: "annuitas math"; src: url({source}) }}'


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _span(span: str) -> str:
    if isinstance(span, Math):
        return _mathml(span)
    if isinstance(span, Numeral) and span.parts:
        digits, power = (part.replace("-", "&minus;") for part in span.parts)
        return digits + f"&times;10<sup>{power}</sup>" * bool(power)
    tag = {Verbatim: "code", Strong: "strong"}.get(type(span))
    text = html.escape(f"({span})" if isinstance(span, EquationNumber) else span)
    return f"<{tag}>{text}</{tag}>" if tag else text


def _inline(inline: Inline) -> str:
    return "".join(map(_span, spans(inline)))


def _cells(equation: Equation) -> Iterator[str]:
    head = _mathml(equation.left) if equation.left else ""
    if width(equation.left) > 20:
        yield f'<div class="wide">{head}</div>'
        head = ""
    for count, row in enumerate(equation.rows, 1):
        note = f' <span class="note">{_mathml(row.note)}</span>' if row.note else ""
        value = f"{_mathml(row.relation)}{_mathml(row.value)}{note}"
        is_last = count == len(equation.rows) and equation.number is not None
        number = f'({equation.number})<span class="mark">{equation.mark}</span>' * is_last
        yield f'<div class="left">{head}</div><div>{value}</div><div class="number">{number}</div>'
        head = "" if equation.is_chain else head


def _display(equations: Sequence[Equation]) -> str:
    return f'<div class="rows">{"".join(cell for x in equations for cell in _cells(x))}</div>'


def _row(tag: str, cells: Sequence[Inline], shares: Sequence[float]) -> str:
    sides = (' class="right"' * (share < 0) for share in shares)
    listed = (f"<{tag}{s}>{_inline(c)}</{tag}>" for c, s in zip(cells, sides, strict=True))
    return f"<tr>{''.join(listed)}</tr>"


def _element(element: Element, pictures: Mapping[str, bytes]) -> str:
    if isinstance(element, Heading):
        return f"<h{element.level}>{_inline(element.text)}</h{element.level}>"
    if isinstance(element, Paragraph):
        return f"<p>{_inline(element.content)}</p>"
    if isinstance(element, Plot):
        image = f'<img alt="{element.name}" src="{_data("image/svg+xml", pictures[element.name])}">'
        return f"<figure>{image}<figcaption>{_inline(element.caption)}</figcaption></figure>"
    if isinstance(element, Equation):
        return _display([element])
    columns = "".join(f'<col style="width: {abs(share):.0%}">' for share in element.shares)
    head = f"<table>{columns}<thead>{_row('th', element.headings, element.shares)}</thead><tbody>"
    rows = (_row("td", cells, element.shares) for cells in element.rows)
    return "\n".join([head, *rows, "</tbody></table>"])


def render(document: Document, pictures: Mapping[str, bytes]) -> str:
    elements = [Heading(document.title, 1), *document.elements]
    body = "\n".join(
        _display(x) if isinstance(x, list) else _element(x, pictures) for x in displays(elements)
    )
    mathematics = "".join(re.findall("<math.*?</math>", body))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_inline(document.title)}</title>\n"
        f"<style>{_STYLE}{_font(mathematics) if mathematics else ''}\n</style>\n"
        f"</head>\n<body>\n{body}\n</body>\n</html>\n"
    )
