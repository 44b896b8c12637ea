"""The exprel family: what is left of a function after the first terms of its Taylor series.

``exprel(u)`` is (e^u - 1)/u, ``exprel2(u)`` is (e^u - 1 - u)/u^2, and so on for log1p, sin and erf.
Each is a series near 0, and so keeps its digits everywhere.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import count, takewhile
from math import factorial
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ...symbolic.core.algebra import cases, exp, relation
from ...symbolic.core.functions import erfc

U, H = sp.symbols("u h")


@dataclass(frozen=True)
class Series:
    """A function that is 0 at 0, with slope 1. Its series has every ``step``-th power of u."""

    name: str
    function: sp.Expr
    coefficient: Callable[[int], Fraction]
    step: int = 1

    def power(self, place: int) -> int:
        return 1 + self.step * place

    def remainder_at(self, place: int, u: Any) -> Any:
        """Its value in mpmath, for a small u."""
        total, power = 0 * u, 1 + 0 * u
        for own in map(self.coefficient, range(place, place + 120)):
            total, power = total + power * own.numerator / own.denominator, power * u**self.step
            if abs(power) < 1e-60:
                break
        return total


EXP = Series("exprel", expm1(U), lambda k: Fraction(1, factorial(k + 1)))
LOG = Series("logrel", log1p(U), lambda k: Fraction((-1) ** k, k + 1))
SIN = Series("sinrel", sp.sin(U), lambda k: Fraction((-1) ** k, factorial(2 * k + 1)), 2)
ERF = Series(
    "erfrel",
    sp.erf(U) * sp.sqrt(sp.pi) / 2,
    lambda k: Fraction((-1) ** k, factorial(k) * (2 * k + 1)),
    2,
)


def _radius(unit: float) -> sp.Rational:
    """Outside it each order loses about that factor, which double-double can afford."""
    return sp.Rational(1, 4 if unit > 1e-20 else 256) if unit else sp.S.Zero


def _horner(coefficients: list[sp.Expr], x: sp.Expr) -> sp.Expr:
    found = coefficients[-1]
    for own in coefficients[-2::-1]:
        found = own + x * found
    return found


def _within(size: sp.Expr, radius: sp.Expr, near: sp.Expr, far: sp.Expr) -> sp.Expr:
    return cases([(near, relation(size, "<=", radius)), (far, True)])


@cache
def remainder(series: Series, place: int, unit: float) -> sp.Expr:
    """In U, the terms from that place on, over the first one's power. ``unit`` is the rounding
    error, and 0 for mpmath."""
    far = series.function / U
    for earlier in range(place):
        far = (far - sp.Rational(series.coefficient(earlier))) / U**series.step
    radius = _radius(unit) if place else sp.Rational(unit)
    least = unit * abs(series.coefficient(place))

    def matters(k: int) -> bool:
        return abs(series.coefficient(k)) * float(radius) ** (series.step * (k - place)) > least

    places = [*takewhile(matters, count(place))]
    near = _horner([sp.Rational(series.coefficient(k)) for k in places], U**series.step)
    return _within(sp.Abs(U, evaluate=False), radius, near, far)


@cache
def gaussian_mean(unit: float) -> sp.Expr:
    """The mean of exp(-x^2) from U to U + H: a divided difference of erfc."""
    middle, radius = U + H / 2, _radius(unit) / 4
    orders = range(0, 11 if unit else 1, 2)
    terms = [sp.hermite(k, U).subs(U, middle) / (2**k * factorial(k + 1)) for k in orders]
    far = (erfc(U) - erfc(U + H)) / H * sp.sqrt(sp.pi) / 2
    size = sp.Abs(H, evaluate=False) * (1 + sp.Abs(U, evaluate=False))
    return _within(size, radius, exp(-(middle**2)) * _horner(terms, H**2), far)
