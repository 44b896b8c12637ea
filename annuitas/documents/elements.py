"""A document, apart from any format. A plain string is text, and every format escapes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from ..version import __version__


class Math(str):
    """LaTeX that annuitas itself has set."""


class Verbatim(str):
    """Text in a typewriter font."""


class Strong(str):
    """Text in bold."""


class Numeral(str):
    """A number, to be set with a true minus sign and powers of ten."""

    @property
    def parts(self) -> tuple[str, str] | None:
        """The digits, and the power of ten if any. None if the text is no number."""
        found = re.fullmatch(r"([-+]?[0-9.,]+%?)(?:[eE]([-+]?[0-9]+))?", self)
        return (found[1], str(int(found[2] or 0) or "")) if found else None


class EquationNumber(str):
    """A cross-reference to the equation with this number."""


Inline = str | Sequence[str]


def spans(inline: Inline) -> list[str]:
    """The parts of some running text, each keeping its style."""
    listed = [inline] if isinstance(inline, str) else inline
    # A line break or a control character in users' text would be markup in some formats.
    return [type(s)("".join(c if c.isprintable() else " " for c in s)) for s in listed if s]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    content: Inline


@dataclass(frozen=True)
class Row:
    """A right side of an equation and its condition, as LaTeX."""

    value: str
    note: str = ""
    relation: str = "="


@dataclass(frozen=True)
class Equation:
    """With ``is_chain`` each row goes on from the last; otherwise the rows are cases.

    Equations that follow each other are aligned. One with no left side continues the one before.
    Its ``mark`` stands in the margin.
    """

    left: str
    rows: Sequence[Row]
    number: int | None = None
    is_chain: bool = False
    mark: str = ""


@dataclass(frozen=True)
class Table:
    """``shares`` are the columns' parts of the line's width, negative for those set flush right."""

    headings: Sequence[str]
    shares: Sequence[float]
    rows: Sequence[Sequence[Inline]]


@dataclass(frozen=True)
class Plot:
    """``draw`` is given matplotlib's axes."""

    name: str
    caption: str
    draw: Callable[[Any], None]


Element = Heading | Paragraph | Equation | Table | Plot


@dataclass(frozen=True)
class Document:
    title: str
    elements: Sequence[Element]


def displays(elements: Sequence[Element]) -> Iterator[Element | list[Equation]]:
    """The elements, with each run of equations as a list."""
    for is_run, run in groupby(elements, lambda element: isinstance(element, Equation)):
        own = list(run)
        yield from [[x for x in own if isinstance(x, Equation)]] if is_run else own


def record(inputs: Sequence[tuple[str, str]], seed: str) -> list[Element]:
    """The closing section: the inputs, seed and version that reproduce the document."""
    rows: list[Sequence[Inline]] = [(name, Verbatim(value)) for name, value in inputs]
    rows += [("Seed", seed), ("Version", f"annuitas {__version__}")]
    return [Heading("Record"), Table(("Input", "Value"), (0.3, 0.7), rows)]
