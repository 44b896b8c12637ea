"""The ways a request can end without a result. Every layer may import this module."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """The request is wrong. The message is one line and names the cause."""


class CheckFailed(Exception):
    """A step of a derivation, or generated code, disagrees with its reference."""


class NotComputable(ArithmeticError):
    """The number does not exist, or could not be had to the accuracy asked for."""


class Underivable(NotComputable):
    """A quantity that may well exist, but for which no formula could be derived."""


class Diverges(InputError):
    """The quantity that was asked for is infinite."""


def shorten(text: object, limit: int = 60) -> str:
    """Users' text, made safe to quote inside a one-line message."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= limit else line[: limit - 3] + "..."


def character_name(character: str) -> str:
    """Such as "no-break space (U+00A0)"."""
    name = unicodedata.name(character, "control character").lower()
    return f"{'byte-order mark' if ord(character) == 0xFEFF else name} (U+{ord(character):04X})"


def invisible_in(text: str) -> str:
    """Words for the first character that a message cannot show; empty if there is none."""
    return next((f"an invisible {character_name(c)}" for c in text if not c.isprintable()), "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or a short list."""
    if hidden := invisible_in(word):
        return f"; it has {hidden}"
    choices = sorted(known)
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower()[:100], by_lower, n=1)
    if near:
        return f"; did you mean '{by_lower[near[0]]}'?"
    return f"; choose from {', '.join(choices)}" if 0 < len(choices) <= 16 else ""
