"""Routines in mpmath, right to the caller's precision."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import mpmath

from .common import SERIES_TERMS, DomainError, Number


def require(condition: Any, words: str) -> None:
    if not condition:
        raise DomainError(words)


def real(name: str, value: Number, low: float, high: float) -> Fraction:
    """The argument as an exact fraction. Give a decimal as a string, since a float is binary."""
    if isinstance(value, mpmath.mpf) and mpmath.isfinite(value):
        value = Fraction(*map(int, mpmath.libmp.to_rational(value._mpf_)))
    try:
        given = Fraction(value)
    except (TypeError, ValueError, OverflowError):
        raise DomainError(f"{name} must be a finite real number") from None
    require(low <= given <= high or float(given) == low, f"{name} must be from {low:g} to {high:g}")
    return given


def whole(name: str, value: Number, low: float, high: float) -> int:
    given = real(name, value, low, high)
    require(given.denominator == 1, f"{name} must be a whole number")
    return int(given)


def listed(name: str, value: Iterable[Number], low: float, high: float, size: range) -> list[Any]:
    given = [real(name, item, low, high) for item in value]
    require(len(given) in size, f"{name} must have from {size[0]} to {size[-1]} entries")
    return given


class Table:
    """The terms of a sequence from index ``first``; it is 0 before that."""

    def __init__(self, first: int, terms: Iterable[Number] = ()) -> None:
        self.first, self.terms = first, list(terms)

    def append(self, term: Number) -> None:
        self.terms.append(mpmath.mpf(term))

    def __call__(self, index: int) -> Number:
        return self.terms[index - self.first] if index >= self.first else mpmath.mpf(0)


def up_to(first: int, last: int) -> range:
    return range(first, last + 1)


def summed(term: Callable[[int], Number], first: int, last: int) -> Number:
    return mpmath.fsum(map(term, range(first, last + 1)))


def product_of(term: Callable[[int], Number], first: int, last: int) -> Number:
    return mpmath.fprod(map(term, range(first, last + 1)))


def summed_to_infinity(term: Callable[[int], Number], first: int) -> Number:
    total, quiet = mpmath.mpf(0), 0
    for index in range(first, SERIES_TERMS + 1):
        value = term(index)
        total += value
        quiet = 0 if abs(value) > mpmath.sqrt(mpmath.eps) * abs(total) else quiet + 1
        if quiet > 50:
            return total
    raise DomainError(f"the series over the past has not converged in {SERIES_TERMS} terms")


def integrated(term: Callable[[Number], Number], first: Number, last: Number) -> Number:
    """To half the working precision, which is over twice that of the result."""
    working, width = mpmath.mp.prec, 8 if mpmath.isinf(last) else last - first
    if not width:
        return mpmath.mpf(0)
    # The test of convergence in mpmath is absolute, so the integrand is scaled to about 1.
    scale = max(abs(term(first + width * mpmath.mpf(x))) for x in (0.001, 0.4, 0.999)) or 1

    def scaled(share: Number) -> Number:
        with mpmath.workprec(working):
            return term(first + width * share) / scale

    with mpmath.workprec(working // 2):
        ends = [0, mpmath.inf if mpmath.isinf(last) else 1]
        value, error = mpmath.quad(scaled, ends, error=True, maxdegree=10)
        require(error <= 1e6 * mpmath.eps * max(abs(value), 1), "an integral has not converged")
    return value * scale * width


def bessel_i(order: Number, value: Number) -> Number:
    """For a negative whole order and argument, mpmath's own gives a complex number."""
    return mpmath.besseli(abs(order) if mpmath.isint(order) else order, value)


def normal_quantile(level: Number) -> Number:
    require(0 < level < 1, "the level of a quantile lies between 0 and 1")
    with mpmath.extraprec(max(0, -mpmath.mag(level))):
        return mpmath.sqrt(2) * mpmath.erfinv(2 * level - 1)


def gamma_quantile(shape: Number, level: Number) -> Number:
    """By Newton's method on the logarithm of the nearer tail, which is concave in log(x)."""
    require(0 < level < 1 and 0 < shape <= 1e5, "the level or the shape is out of range")
    place, sign = mpmath.log(shape), 1 if level <= 0.5 else -1
    for _ in range(200):
        x = mpmath.exp(place)
        tail = mpmath.gammainc(shape, *((0, x) if sign > 0 else (x,)), regularized=True)
        slope = sign * mpmath.exp(shape * place - x - mpmath.loggamma(shape)) / tail
        step = mpmath.log(min(level, 1 - level) / tail) / slope
        place += min(step, 1)
        if abs(step) < mpmath.eps**0.6:
            return mpmath.exp(place)
    raise DomainError("the quantile has not converged")


def gamma_mixture(shape: Number, count: Number, limit: Number, above: bool) -> Number:
    """The mean of a gamma law's probability, where a Poisson draw is added to the shape.

    Each term is one of a Poisson series, times a running sum of the other.
    """
    require(max(count, limit) <= 1e5, "the volatility is too small")
    if not limit:
        return mpmath.mpf(above)
    chance, step = mpmath.exp(-count), mpmath.exp(-limit) * limit**shape / mpmath.gamma(shape + 1)
    area = mpmath.gammainc(shape, limit, regularized=True) if above and shape else 0
    k, total, term = 0, 0, 0
    while k < 2 or term > mpmath.eps * total:
        term = chance * area if above else step * (area + chance)
        k, total, area = k + 1, total + term, area + (step if above else chance)
        chance, step = chance * count / k, step * limit / (shape + k)
    return total


def evaluated(routine: Callable[..., tuple[Number, ...]], *arguments: Any) -> list[Number]:
    """Raise the working precision until two runs agree."""

    def prepared(argument: Any) -> Any:
        if isinstance(argument, list):
            return Table(0, map(prepared, argument))
        if isinstance(argument, Fraction):
            return mpmath.mpf(argument.numerator) / argument.denominator
        return argument

    digits, before = mpmath.mp.dps, None
    for extra in (20, 60, 150, 400, 1_000):
        with mpmath.workdps(2 * digits + extra):
            try:
                values = [+value for value in routine(*map(prepared, arguments))]
            except ZeroDivisionError:
                values = [mpmath.nan]
            exist = (isinstance(value, mpmath.mpf) and mpmath.isfinite(value) for value in values)
            require(all(exist), "the result does not exist at these values")
            pairs = zip(values, before or values, strict=True)
            settled = before and all(abs(a - b) * 10 ** (digits + 3) <= abs(a) for a, b in pairs)
        if settled and (all(values) or extra > 100):
            return [+value for value in values]
        before = values
    raise DomainError("the terms cancel, and the result does not settle")
