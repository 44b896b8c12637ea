"""An equation in ``given``, solved for one letter: no point drawn at random would meet it."""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

# The textbooks define these in terms of the others, and the others in terms of the rates.
_FIRST, _LAST = ("d", "q", "v"), ("g", "i", "j", "r")


def is_linear(expr: sp.Expr) -> bool:
    return all(term == 1 or term.is_Symbol for term in expr.as_coefficients_dict())


def solved(difference: sp.Expr, names: Collection[str]) -> tuple[sp.Symbol, sp.Expr] | None:
    """One of the letters named, and its value, if that gives every zero of the difference."""
    for name in sorted(names, key=lambda name: (name not in _FIRST, name in _LAST, name)):
        letter = sp.Symbol(name)
        if not difference.has(letter) or not difference.is_polynomial(letter):
            continue
        slope, constant = difference.diff(letter), difference.subs(letter, 0)
        # Where both are 0 any value would do, as for x in x y = 0.
        witnesses = (slope, constant, slope + constant, slope - constant)
        if slope != 0 and not slope.has(letter) and any(w.is_number and w != 0 for w in witnesses):
            return letter, -constant / slope
    return None
