"""The ARCH bond's series in delta1, to any order, as recurrences in the time to maturity.

With g(0, x) = 1 and g(n + 1, x) = E[exp(-zeta(n) e) g(n, e)] for a shock e that follows x, the
coefficient of delta1^k in g is a polynomial of degree k in |x|. So one step needs only the means
of |e|^m exp(-z e) and their derivatives in the variance.
"""

from __future__ import annotations

from functools import cache

import sympy as sp

from ..core.formula import Definition
from ..core.quantities import n, quantity, zeta
from ..models.arch import delta0, delta1, magnitude, next_variance
from .recurrences import ZERO, sequence

MAX_SERIES_ORDER = 10
# The loading, the shock's standard deviation, and the two functions that means of |e| involve.
Z, S, ERF, BELL = sp.symbols("z s erf_part bell_part")
erf_term = quantity("erf_term", "R_{#1}")
bell_term = quantity("bell_term", "G_{#1}")
_ERF = sp.erf(Z * S / sp.sqrt(2))
_BELL = sp.sqrt(2 / sp.pi) * sp.exp(-((Z * S) ** 2) / 2)


def weight(power: int, derivative: int) -> sp.FunctionClass:
    return quantity(f"weight_{power}_{derivative}", f"B^{{{power},{derivative}}}_{{#1}}")


def coefficient(order: int, power: int) -> sp.FunctionClass:
    return quantity(f"c_{order}_{power}", f"c^{{{order},{power}}}_{{#1}}")


def _derivative(reduced: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative of exp((z s)^2 / 2) times ``reduced``, divided by that exponential again."""
    whole = sp.exp((Z * S) ** 2 / 2)
    result = reduced.diff(variable) + reduced * whole.diff(variable) / whole
    for symbol, function in ((ERF, _ERF), (BELL, _BELL)):
        result += reduced.diff(symbol) * BELL * sp.powsimp(function.diff(variable) / _BELL)
    return sp.expand(result)


@cache
def _over_positive_shocks(power: int) -> sp.Expr:
    """E[e^m exp(-z e); e > 0]. Completing the square gives m = 0, and -d/dz raises m."""
    return (1 - ERF) / 2 if power == 0 else -_derivative(_over_positive_shocks(power - 1), Z)


@cache
def tilted(power: int, derivative: int) -> sp.Expr:
    """The Taylor coefficient, in the variance, of E[|e|^m exp(-z e)], over exp((z s)^2 / 2)."""
    if derivative:
        return sp.expand(_derivative(tilted(power, derivative - 1), S) / (2 * S * derivative))
    half = _over_positive_shocks(power)
    return sp.expand(half + half.xreplace({Z: -Z, ERF: -ERF}))


def at_lag(expr: sp.Expr, lag: sp.Expr) -> sp.Expr:
    values = {Z: zeta(lag), S: sp.sqrt(delta0), ERF: erf_term(lag), BELL: bell_term(lag)}
    return expr.xreplace(values)


def special_terms() -> list[Definition]:
    return [
        Definition(term(n), at_lag(body, n), ZERO)
        for term, body in ((erf_term, _ERF), (bell_term, _BELL))
    ]


def weights(order: int) -> list[Definition]:
    pairs = ((m, r) for m in range(order + 1) for r in range(order + 1 - m) if m + r)
    return [
        Definition(weight(m, r)(n), at_lag(sp.collect(tilted(m, r), [ERF, BELL]), n), ZERO)
        for m, r in pairs
    ]


def coefficients(order: int) -> list[Definition]:
    """The recurrences for the coefficient of each power of delta1 and of |x| in g(n, x)."""
    size = sp.Dummy()
    rise = next_variance(size) - delta0
    terms = [
        delta1**k
        * (coefficient(k, m)(n - 1) if k else 1)
        * rise**r
        * (weight(m, r)(n - 1) if m + r else 1)
        for k in range(order + 1)
        for m in range(k + 1)
        for r in range(order + 1 - k)
    ]
    stepped = sp.Poly(sp.Add(*terms), delta1, size)
    return [
        sequence(coefficient(k, m), {0: ZERO}, stepped.coeff_monomial(delta1**k * size**m))
        for k in range(1, order + 1)
        for m in range(k, -1, -1)
    ]


def definitions(order: int) -> list[Definition]:
    return [*special_terms(), *weights(order), *coefficients(order)]


def relative_coefficient(order: int, time: sp.Expr, last_shock: sp.Expr) -> sp.Expr:
    """The coefficient of delta1^order in g, divided by the value of g at delta1 = 0."""
    if order == 0:
        return sp.S.One
    powers = range(order + 1)
    return sp.Add(*(coefficient(order, m)(time) * magnitude(last_shock) ** m for m in powers))
