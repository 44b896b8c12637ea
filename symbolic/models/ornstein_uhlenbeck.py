"""The accumulated force when the short rate obeys dr = speed (mean - r) dt + sigma dW.

A unit move of the rate adds ``response`` to the force accumulated over the time that follows.
By Ito's isometry, variances and covariances are integrals of products of it.
"""

from __future__ import annotations

import sympy as sp

from ..core.algebra import cases, relation
from ..core.formula import Definition, Formula
from ..core.quantities import series_radius, t, x

speed = sp.Symbol("speed")
_ORDER = 16


def _integrals() -> dict[str, tuple[sp.Expr, int]]:
    """The response to a unit move of the rate and its integrals at speed 1, each with the power
    of t that carries it to any speed."""
    u = sp.Dummy()

    def integral(function: sp.Expr) -> sp.Expr:
        return sp.integrate(sp.expand(function.subs(x, u)), (u, 0, x))

    response = integral(sp.exp(-x))
    return {
        "remaining": (sp.exp(-x), 0),
        "response": (response, 1),
        "response_integral": (integral(response), 2),
        "square_integral": (integral(response**2), 3),
        "product_integral": (integral(response * sp.exp(-x)), 2),
        "remaining_integral": (integral(sp.exp(-2 * x)), 1),
    }


def formulas() -> dict[str, tuple[Formula, Formula]]:
    """For each name, the closed form with its limit, and the same with a series near speed 0."""
    found = {}
    for name, (function, power) in _integrals().items():
        scaled = sp.Function(f"scaled_{name}")
        taylor = [
            function.diff(x, k).subs(x, 0) / sp.factorial(k) for k in range(power, power + _ORDER)
        ]
        near_zero = sp.S.Zero
        for coefficient in reversed(taylor):
            near_zero = coefficient + sp.Mul(x, near_zero, evaluate=near_zero.is_Rational)
        closed = (function / x**power, True)
        bodies = (
            cases([(taylor[0], relation(x, "==", 0)), closed]),
            cases([(near_zero, relation(x, "<=", series_radius)), closed]),
        )
        exact, stable = (
            Formula(t**power * scaled(speed * t), (Definition(scaled(x), b),)) for b in bodies
        )
        found[name] = (exact, stable if power else exact)
    return found
