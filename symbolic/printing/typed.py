"""A statement in the notation that users type, as LaTeX, with its terms in the user's order."""

from __future__ import annotations

import re

import sympy as sp

from ..core.quantities import NOTATION
from .latex import marked

_TOKEN = re.compile(r"\s*([A-Za-z][A-Za-z0-9_]*|[0-9]*\.?[0-9]+|\*\*|[<>=!]=|\S)")
_SIGNS = {
    **{sign: sign for sign in "+-/=<>:"},
    **{"*": r"\,", "==": "=", "<=": r"\le ", ">=": r"\ge ", "!=": r"\ne ", "~": r"\sim "},
    **{"%": r"\%", ",": r",\allowbreak ", ";": r";\quad \allowbreak "},
    **{word: rf"\text{{ {word} }}" for word in ("and", "or")},
}
_CLOSING = {"(": ")", "[": "]"}
_AROUND = {"Phi": r"\Phi(#1)", "sqrt": r"\sqrt{#1}", "abs": r"\lvert #1\rvert "}


class _Reader:
    def __init__(self, text: str) -> None:
        self.tokens = _TOKEN.findall(text)[::-1]

    def until(self, closing: str) -> str:
        parts = []
        while self.tokens[-1] != closing:
            parts.append(self.item())
        self.tokens.pop()
        return "".join(parts)

    def item(self) -> str:
        token = self.tokens.pop()
        if token in _CLOSING:
            return f"{token}{self.until(_CLOSING[token])}{_CLOSING[token]}"
        if token in ("^", "**"):
            sign = self.tokens.pop() if self.tokens[-1] == "-" else ""
            is_bracket = self.tokens[-1] == "(" and self.tokens.pop()
            return f"^{{{sign}{self.until(')') if is_bracket else self.item()}}}"
        if token in _SIGNS:
            return f" {_SIGNS[token]} " if token in "+-" else _SIGNS[token]
        if re.fullmatch(r"[0-9.]+", token):
            return str(token)
        return self.name(token)

    def name(self, token: str) -> str:
        if not re.fullmatch(r"[A-Za-z]\w*", token, re.ASCII):
            raise ValueError(token)
        if token == "dt" or re.fullmatch(r"d[A-Za-z][0-9]?", token):
            return f"{{d{self.name(token[1:]) if token[1:] != 't' else 't'}}}"
        if self.tokens[-1:] != ["("]:
            return f"{{{marked(sp.Symbol(token))}}}"
        self.tokens.pop()
        inside, notation = self.until(")"), _AROUND.get(token) or NOTATION.get(token, "")
        if re.findall("#[0-9][*+]?", notation) == ["#1"] and inside != "0":
            return "{" + notation.replace("#1", inside) + "}"
        head = rf"\operatorname{{{token}}}" if token == "if" else marked(sp.Symbol(token))
        return f"{head}({inside})"


def typeset(text: str) -> str | None:
    """None if it has anything but names, numbers, signs and matching brackets."""
    try:
        found = _Reader(f"{text} \0").until("\0")
    except (ValueError, IndexError, RecursionError):
        return None
    return None if re.search(r"\^\{[^{}]*\}\^|^\^", found) else found
