"""A number that is written as an expression, such as "sqrt(0.016)". It is never executed."""

from __future__ import annotations

import ast
import operator
import re
import warnings
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from typing import Any

from ...errors import shorten, suggestion

MAX_LENGTH = 200
_BINARY: dict[type, Callable[[Decimal, Decimal], Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS: dict[str, Callable[[Decimal], Decimal]] = {
    "sqrt": Decimal.sqrt,
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "expm1": lambda x: x.exp() - 1,
    "log1p": lambda x: (1 + x).ln(),
    "abs": abs,
}
_CONSTANTS = {"e": lambda: Decimal(1).exp(), "pi": lambda: Decimal("3.14159265358979323846264338")}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00d7": "*", "\u00b7": "*", "^": "**"})


def _value(node: ast.AST, text: str) -> Decimal:
    match node:
        case ast.Constant(value=int() | float()):
            return Decimal(text[node.col_offset : node.end_col_offset])
        case ast.BinOp(left, sign, right) if type(sign) in _BINARY:
            return _BINARY[type(sign)](_value(left, text), _value(right, text))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _value(operand, text) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, text))
        case ast.Name(name) if name in _CONSTANTS:
            return _CONSTANTS[name]()
        case ast.Call(ast.Name(name)) | ast.Name(name) if name not in _FUNCTIONS:
            hint = suggestion(name, [*_FUNCTIONS, *_CONSTANTS])
            raise ValueError(f"'{shorten(name)}' has no meaning in a number{hint}")
    raise SyntaxError


def evaluated(given: Any) -> Any:
    """The value of an expression, or ``ValueError``. Anything else is left for its own reader.

    The arithmetic is decimal, so that "0.1*30" is the whole number 3.
    """
    if not isinstance(given, str):
        return given
    text = given.translate(_TYPOGRAPHY).strip()
    if not re.search(r"\w\s*[-+*/(]|\(|^(e|pi)$", text) or not re.search(
        r"[0-9(]|\b(e|pi)\b", text
    ):
        return given
    if re.fullmatch(r"[-+]?[0-9.,_]+([eE][-+]?[0-9]+)?", text) or "%" in text:
        return given
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression has at most {MAX_LENGTH} characters")
    try:
        if not re.fullmatch(r"[-+*/(). \w]*", text, re.ASCII):
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"), localcontext(Context(60, Emax=300)):
            found = _value(ast.parse(text, mode="eval").body, text)
        if not found.is_finite():
            raise ArithmeticError
    except SyntaxError:
        problem = 'is neither a number nor an expression such as "sqrt(0.016)" or "2*log(1.05)"'
        raise ValueError(f"'{shorten(given)}' {problem}") from None
    except ArithmeticError:
        raise ValueError(f"'{shorten(given)}' has no finite real value") from None
    return float(found)
