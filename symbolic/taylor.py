"""Taylor coefficients of a quotient, where its two sides may both vanish."""

from __future__ import annotations

import sympy as sp

_HIGHEST_ZERO, _MAX_OPERATIONS = 4, 6_000


def _coefficients(
    function: sp.Expr, variable: sp.Symbol, at: sp.Expr, count: int
) -> list[sp.Expr] | None:
    found = []
    for k in range(count):
        value = function.subs(variable, at) / sp.factorial(k)
        if (
            value.has(sp.nan, sp.zoo, sp.oo, sp.Derivative, sp.Subs, sp.I)
            or sp.count_ops(function) > _MAX_OPERATIONS
        ):
            return None
        found.append(sp.cancel(sp.expand(value)))
        function = sp.expand(function.diff(variable)) if k + 1 < count else function
    return found


def quotient_series(
    function: sp.Expr, variable: sp.Symbol, at: sp.Expr, count: int
) -> list[sp.Expr] | None:
    """None at a pole, or where a side has no series."""
    if function.has(sp.Sum, sp.Product, sp.Piecewise, sp.Abs, sp.Min, sp.Max):
        return None
    above, below = sp.fraction(sp.together(function))
    start = _coefficients(below, variable, at, _HIGHEST_ZERO + 1)
    zero = next((k for k, value in enumerate(start or ()) if value != 0), None)
    if zero is None:
        return None
    top, bottom = (_coefficients(side, variable, at, zero + count) for side in (above, below))
    if top is None or bottom is None or any(top[:zero]):
        return None
    found: list[sp.Expr] = []
    for k in range(count):
        earlier = sp.Add(*(found[m] * bottom[zero + k - m] for m in range(k)))
        found.append(sp.factor((top[zero + k] - earlier) / bottom[zero]))
    return found
