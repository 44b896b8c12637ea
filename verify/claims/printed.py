"""A number as it was printed: a value, and the precision that its digits show."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

_PRINTED = re.compile(
    r"([-+]?(?:(?:[1-9][0-9]{0,2}(?:,[0-9]{3})+|[0-9]{1,99})(?:\.[0-9]{0,99})?|\.[0-9]{1,99})"
    r"(?:[eE][-+]?[0-9]{1,3})?) ?(%?)"
)


_TYPOGRAPHY = (
    (r"\\(?:text|math)[a-z]{2}\s*\{([^{}]*)\}|\*\*([^*]+)\*\*", r"\1\2"),
    (r"\\?\$|[£€\ufeff]|\\[,;! ]", ""),
    (r"[\u2212\u2013]", "-"),
    (r"\s*(?:\\times|\\cdot|[\u00d7·x*])\s*10\s*\^\s*[{(]?([-+]?[0-9]+)[})]?", r"e\1"),
    (r"(?<=[0-9])·(?=[0-9])", "."),
    (r"\{,\}", ","),
    (r"\\%", "%"),
)


def _bare(text: str) -> str:
    """The text without the markup of LaTeX or Markdown, and with plain signs."""
    for pattern, plain in _TYPOGRAPHY if len(text) < 300 else ():
        text = re.sub(pattern, plain, text)
    return text.strip()


@dataclass(frozen=True)
class Printed:
    """A printed value, the ``unit`` of its last digit, and its number of significant digits."""

    value: Fraction
    unit: Fraction
    digits: int

    @staticmethod
    def read(text: Any) -> Printed | None:
        return Printed._of(text) if isinstance(text, str) else None

    @staticmethod
    @lru_cache(maxsize=2**15)
    def _of(text: str) -> Printed | None:
        found = _PRINTED.fullmatch(_bare(text))
        if not found:
            return None
        written = Decimal(found[1].replace(",", ""))
        scale = Fraction(1, 100) if found[2] else 1
        _, digits, exponent = written.as_tuple()
        return Printed(
            Fraction(written) * scale, Fraction(10) ** int(exponent) * scale, len(digits)
        )
