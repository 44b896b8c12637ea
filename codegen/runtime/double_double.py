"""Numbers as the sum of two doubles, for kernels that cancel or run for many steps.

The sums and products without rounding error are those of Knuth and of Dekker.
"""

from __future__ import annotations

from typing import Any

import numpy as np


class Wide:
    """About 32 digits: ``high + low``, each a float or an array."""

    __slots__ = ("high", "low")
    __array_ufunc__ = None

    def __init__(self, high: Any, low: Any = 0.0) -> None:
        self.high, self.low = high, low

    def __add__(self, other: Any) -> Wide:
        other = other if type(other) is Wide else Wide(other)
        total = self.high + other.high
        moved = total - self.high
        error = (self.high - (total - moved)) + (other.high - moved) + (self.low + other.low)
        high = total + error
        return Wide(high, error - (high - total))

    def __mul__(self, other: Any) -> Wide:
        other = other if type(other) is Wide else Wide(other)
        a, b = self.high, other.high
        product, a_top, b_top = a * b, 134217729.0 * a, 134217729.0 * b
        a_top, b_top = a_top - (a_top - a), b_top - (b_top - b)
        a_rest, b_rest = a - a_top, b - b_top
        error = ((a_top * b_top - product) + a_top * b_rest + a_rest * b_top) + a_rest * b_rest
        error = error + (a * other.low + self.low * b)
        high = product + error
        return Wide(high, error - (high - product))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Wide:
        return Wide(-self.high, -self.low)

    def __sub__(self, other: Any) -> Wide:
        return self + (Wide(-other.high, -other.low) if type(other) is Wide else Wide(-other))

    def __rsub__(self, other: Any) -> Wide:
        return wide(other) + -self

    def __truediv__(self, other: Any) -> Wide:
        other = wide(other)
        guess = _plain(np.divide(self.high, other.high))
        return Wide(guess) + Wide(_plain(np.divide((self - other * guess).high, other.high)))

    def __rtruediv__(self, other: Any) -> Wide:
        return wide(other) / self

    def __pow__(self, power: int) -> Wide:
        half = self ** (power // 2) if power > 3 else self
        return self if power == 1 else half * half * self if power % 2 else half * half

    def __abs__(self) -> Wide:
        sign = _plain(np.sign(self.high))
        return Wide(self.high * sign, self.low * sign)


Number = Any


def _plain(value: Any) -> Any:
    """Python's own floats are several times faster than NumPy's scalars."""
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)


def wide(value: Any) -> Wide:
    return value if type(value) is Wide else Wide(_plain(value * 1.0))


def rounded(value: Any) -> Any:
    return wide(value).high


def select(*branches: tuple[Any, Any]) -> Wide:
    """The value of the first (condition, value) that holds. Every value is computed."""
    high: Any = np.nan
    low: Any = 0.0
    for condition, value in reversed(branches):
        if not isinstance(condition, np.ndarray):
            high, low = (wide(value).high, wide(value).low) if condition else (high, low)
            continue
        high = np.where(condition, wide(value).high, high)
        low = np.where(condition, wide(value).low, low)
    return Wide(_plain(high), _plain(low))


def _exponential(value: Any) -> tuple[Wide, Any]:
    """(e, k) with exp(value) = (1 + e) 2^k."""
    value = wide(value)
    value = select((value.high > 800, 800), (value.high < -800, -800), (True, value))
    doublings = np.nan_to_num(np.rint(value.high / 0.6931471805599453))
    small = (value - Wide(0.6931471805599453, 2.3190468138462996e-17) * _plain(doublings)) * 2.0**-6
    series = Wide(1.0)
    for k in range(12, 1, -1):
        series = small * series / k + 1
    excess = small * series
    for _ in range(6):
        excess = excess * (excess + 2)
    return excess, np.asarray(doublings, dtype=np.int32)


def _scaled(value: Wide, doublings: Any) -> Wide:
    return Wide(_plain(np.ldexp(value.high, doublings)), _plain(np.ldexp(value.low, doublings)))


def exp(value: Any) -> Wide:
    excess, doublings = _exponential(value)
    return _scaled(excess + 1, doublings)


def expm1(value: Any) -> Wide:
    excess, doublings = _exponential(value)
    return select((doublings == 0, excess), (True, _scaled(excess + 1, doublings) - 1))


def sinh(value: Any) -> Wide:
    return (expm1(value) - expm1(-value)) * 0.5


def cosh(value: Any) -> Wide:
    return (exp(value) + exp(-value)) * 0.5


def tanh(value: Any) -> Wide:
    excess = expm1(-2 * abs(wide(value)))
    return wide(-excess / (excess + 2) * _plain(np.sign(rounded(value))))


def log(value: Any) -> Wide:
    guess = _plain(np.log(rounded(value)))
    excess = value * exp(-guess) - 1
    return wide(excess - excess * excess * 0.5 + guess)


def log1p(value: Any) -> Wide:
    value = wide(value)
    return select((np.abs(value.high) < 1e-11, value - value * value * 0.5), (True, log(value + 1)))


def sqrt(value: Any) -> Wide:
    guess = wide(np.sqrt(rounded(value)))
    return select((guess.high == 0, 0), (True, guess + (value - guess * guess) / (2 * guess)))


def erf(value: Any) -> Wide:
    """By a series of positive terms. Beyond 8.6 it is 1 to this precision."""
    value = wide(value)
    value = select((value.high > 8.6, 8.6), (value.high < -8.6, -8.6), (True, value))
    square, term, total, odd = value * value, value, value, 1
    while np.any(np.abs(term.high) > 1e-33 * np.abs(total.high)):
        odd += 2
        term = term * square * 2 / odd
        total = total + term
    return wide(total * exp(-square) * Wide(1.1283791670955126, 1.533545961316588e-17))


def power(base: Any, exponent: Any) -> Wide:
    """For a whole exponent that may be an array."""
    result, square, left = Wide(1.0), wide(base), np.abs(exponent)
    while np.any(left):
        result = select((left % 2 == 1, result * square), (True, result))
        square, left = square * square, left // 2
    return select((exponent < 0, 1 / result), (True, result))
