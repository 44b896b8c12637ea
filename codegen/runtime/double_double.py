"""Double-double numbers, each the sum of two doubles, for formulas that cancel or run long.

The sums and products without rounding error are those of Knuth and of Dekker.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


class DoubleDouble:
    """About 32 digits: ``high + low``, each a float or an array."""

    __slots__ = ("high", "low")
    __array_ufunc__ = None

    def __init__(self, high: Any, low: Any = 0.0) -> None:
        self.high, self.low = high, low

    def __add__(self, other: Any) -> DoubleDouble:
        other = other if type(other) is DoubleDouble else DoubleDouble(other)
        total = self.high + other.high
        moved = total - self.high
        error = (self.high - (total - moved)) + (other.high - moved) + (self.low + other.low)
        high = total + error
        return DoubleDouble(high, error - (high - total))

    def __mul__(self, other: Any) -> DoubleDouble:
        other = other if type(other) is DoubleDouble else DoubleDouble(other)
        a, b = self.high, other.high
        product, a_top, b_top = a * b, 134217729.0 * a, 134217729.0 * b
        a_top, b_top = a_top - (a_top - a), b_top - (b_top - b)
        a_rest, b_rest = a - a_top, b - b_top
        error = ((a_top * b_top - product) + a_top * b_rest + a_rest * b_top) + a_rest * b_rest
        error = error + (a * other.low + self.low * b)
        high = product + error
        return DoubleDouble(high, error - (high - product))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> DoubleDouble:
        return DoubleDouble(-self.high, -self.low)

    def __sub__(self, other: Any) -> DoubleDouble:
        return self + (
            DoubleDouble(-other.high, -other.low)
            if type(other) is DoubleDouble
            else DoubleDouble(-other)
        )

    def __rsub__(self, other: Any) -> DoubleDouble:
        return dd(other) + -self

    def __truediv__(self, other: Any) -> DoubleDouble:
        other = dd(other)
        guess = _plain(np.divide(self.high, other.high))
        return DoubleDouble(guess) + DoubleDouble(
            _plain(np.divide((self - other * guess).high, other.high))
        )

    def __rtruediv__(self, other: Any) -> DoubleDouble:
        return dd(other) / self

    def __pow__(self, power: int) -> DoubleDouble:
        half = self ** (power // 2) if power > 3 else self
        return self if power == 1 else half * half * self if power % 2 else half * half

    def __abs__(self) -> DoubleDouble:
        sign = _plain(np.sign(self.high))
        return DoubleDouble(self.high * sign, self.low * sign)


def _plain(value: Any) -> Any:
    """Python's own floats are several times faster than NumPy's scalars."""
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)


def dd(value: Any) -> DoubleDouble:
    return value if type(value) is DoubleDouble else DoubleDouble(_plain(value * 1.0))


def rounded(value: Any) -> Any:
    return dd(value).high


def select(*branches: tuple[Any, Any]) -> DoubleDouble:
    """The value of the first (condition, value) that holds. Every value is computed."""
    high: Any = np.nan
    low: Any = 0.0
    for condition, value in reversed(branches):
        if not isinstance(condition, np.ndarray):
            high, low = (dd(value).high, dd(value).low) if condition else (high, low)
            continue
        high = np.where(condition, dd(value).high, high)
        low = np.where(condition, dd(value).low, low)
    return DoubleDouble(_plain(high), _plain(low))


def _exponential(value: Any) -> tuple[DoubleDouble, Any]:
    """(e, k) with exp(value) = (1 + e) 2^k."""
    value = dd(value)
    value = select((value.high > 800, 800), (value.high < -800, -800), (True, value))
    doublings = np.nan_to_num(np.rint(value.high / 0.6931471805599453))
    small = (
        value - DoubleDouble(0.6931471805599453, 2.3190468138462996e-17) * _plain(doublings)
    ) * 2.0**-6
    series = DoubleDouble(1.0)
    for k in range(12, 1, -1):
        series = small * series / k + 1
    excess = small * series
    for _ in range(6):
        excess = excess * (excess + 2)
    return excess, np.asarray(doublings, dtype=np.int32)


def _scaled(value: DoubleDouble, doublings: Any) -> DoubleDouble:
    return DoubleDouble(
        _plain(np.ldexp(value.high, doublings)), _plain(np.ldexp(value.low, doublings))
    )


def dd_exp(value: Any) -> DoubleDouble:
    excess, doublings = _exponential(value)
    return _scaled(excess + 1, doublings)


def dd_expm1(value: Any) -> DoubleDouble:
    excess, doublings = _exponential(value)
    return select((doublings == 0, excess), (True, _scaled(excess + 1, doublings) - 1))


def dd_sinh(value: Any) -> DoubleDouble:
    return (dd_expm1(value) - dd_expm1(-value)) * 0.5


def dd_cosh(value: Any) -> DoubleDouble:
    return (dd_exp(value) + dd_exp(-value)) * 0.5


def dd_tanh(value: Any) -> DoubleDouble:
    excess = dd_expm1(-2 * abs(dd(value)))
    return dd(-excess / (excess + 2) * _plain(np.sign(rounded(value))))


def dd_log(value: Any) -> DoubleDouble:
    guess = _plain(np.log(rounded(value)))
    excess = value * dd_exp(-guess) - 1
    return dd(excess - excess * excess * 0.5 + guess)


def dd_log1p(value: Any) -> DoubleDouble:
    """Near 0, by a Newton step in which 1 + value is never formed."""
    value = dd(value)
    guess = _plain(np.log1p(value.high))
    shrunk = dd_expm1(-guess)
    excess = value + shrunk + value * shrunk
    near = excess - excess * excess * 0.5 + guess
    return dd(
        dd_first_of((np.abs(value.high) < 0.5, lambda: near), (True, lambda: dd_log(value + 1)))
    )


def dd_sqrt(value: Any) -> DoubleDouble:
    guess = dd(np.sqrt(rounded(value)))
    return select((guess.high == 0, 0), (True, guess + (value - guess * guess) / (2 * guess)))


def dd_erf(value: Any) -> DoubleDouble:
    """By a series of positive terms. Beyond 8.6 it is 1 to this precision."""
    value = dd(value)
    value = select((value.high > 8.6, 8.6), (value.high < -8.6, -8.6), (True, value))
    square, term, total, odd = value * value, value, value, 1
    while np.any(np.abs(term.high) > 1e-33 * np.abs(total.high)):
        odd += 2
        term = term * square * 2 / odd
        total = total + term
    return dd(total * dd_exp(-square) * DoubleDouble(1.1283791670955126, 1.533545961316588e-17))


def _gamma_series(shape: DoubleDouble, limit: DoubleDouble) -> DoubleDouble:
    """lowergamma, by a series of positive terms, for a limit up to shape + 3."""
    total = term = select(((shape.high > 0) & (shape.high < 200), 1 / shape))
    k = 0
    while np.any(term.high > 1e-33 * total.high):
        k += 1
        term = term * limit / (shape + k)
        total = total + term
    return select(
        (limit.high == 0, total * 0), (True, total * dd_exp(shape * dd_log(limit) - limit))
    )


def _continued(shape: DoubleDouble, limit: DoubleDouble) -> DoubleDouble:
    """uppergamma over limit^shape exp(-limit), by Legendre's continued fraction."""
    gap, tail = limit - shape, dd(0)
    for k in range(110, 0, -1):
        tail = (shape - k) * k / (gap + (2 * k + 1) + tail)
    return dd(1 / (gap + 1 + tail))


def _gamma_fraction(shape: DoubleDouble, limit: DoubleDouble) -> DoubleDouble:
    """uppergamma, for a limit from shape + 3."""
    return dd_exp(shape * dd_log(limit) - limit) * _continued(shape, limit)


def _gamma_parts(shape: Any, limit: Any) -> tuple[DoubleDouble, DoubleDouble]:
    """lowergamma and uppergamma: each method serves on its own side of shape + 3."""
    shape, limit = dd(shape), dd(limit)
    middle = shape + 3
    is_low = limit.high < middle.high
    lower = _gamma_series(shape, select((is_low, limit), (True, middle)))
    upper = _gamma_fraction(shape, select((is_low, middle), (True, limit)))
    return (
        lower + (_gamma_fraction(shape, middle) - upper),
        upper + (_gamma_series(shape, middle) - lower),
    )


def dd_lowergamma(shape: Any, limit: Any) -> DoubleDouble:
    return _gamma_parts(shape, limit)[0]


def _gamma_below_three(shape: DoubleDouble, limit: DoubleDouble) -> DoubleDouble:
    """The same ratio for a shape below 1, with exp(-t) as its series from the limit to 3."""
    span, nearest = dd_log(3 / limit), np.maximum(np.rint(-shape.high), 0)
    growth, gap = dd_exp(shape * span), (shape + nearest) * span
    # One term's divisor may be 0.
    slope = select((np.abs(gap.high) < 1e-40, span), (True, dd_expm1(gap) / (shape + nearest)))
    total, far, near = growth * dd_exp(-3.0) * _continued(shape, dd(3)), growth, dd(1)
    for k in range(52):
        total = total + select((nearest == k, near * slope), (True, (far - near) / (shape + k)))
        far, near = far * -3 / (k + 1), near * -limit / (k + 1)
    return total * dd_exp(limit)


def dd_uppergamma_scaled(shape: Any, limit: Any) -> DoubleDouble:
    """uppergamma over limit^shape exp(-limit), for a shape of either sign."""
    shape, limit = dd(shape), select((rounded(limit) > 0, limit))
    is_far = (limit.high >= np.maximum(shape.high, 0) + 3) | (shape.high < -30)
    with np.errstate(all="ignore"):
        found = dd_first_of(
            (is_far, lambda: _continued(shape, limit)),
            (shape.high < 1, lambda: _gamma_below_three(shape, limit)),
            (True, lambda: _gamma_parts(shape, limit)[1] * dd_exp(limit - shape * dd_log(limit))),
        )
    return dd(found)


def dd_uppergamma(shape: Any, limit: Any) -> DoubleDouble:
    shape, limit = dd(shape), dd(limit)

    def scaled() -> DoubleDouble:
        return dd_exp(shape * dd_log(limit) - limit) * dd_uppergamma_scaled(shape, limit)

    is_plain = (shape.high > 0.01) | (limit.high == 0)
    return dd(dd_first_of((is_plain, lambda: _gamma_parts(shape, limit)[1]), (True, scaled)))


def dd_erfc(value: Any) -> DoubleDouble:
    value = dd(value)
    far = select((value.high > 30, 30), (True, value))
    return dd(
        dd_first_of(
            (value.high < 2, lambda: 1 - dd_erf(value)),
            (True, lambda: _gamma_fraction(dd(0.5), far * far) / dd_sqrt(DD_PI)),
        )
    )


def dd_normal_quantile(level: Any) -> DoubleDouble:
    """By a Newton step in the nearer tail."""
    level = dd(level)
    tail = select((level.high > 0.5, 1 - level), (True, level))
    guess = dd(special.ndtri(tail.high))
    density = dd_exp(guess * guess * -0.5) / dd_sqrt(DD_PI * 2)
    found = guess - (dd_erfc(-guess / dd_sqrt(2)) * 0.5 - tail) / density
    return select((level.high > 0.5, -found), (True, found))


def dd_power(base: Any, exponent: Any) -> DoubleDouble:
    """The power with a whole exponent, which may be an array."""
    result, square, left = DoubleDouble(1.0), dd(base), np.abs(exponent)
    while np.any(left):
        result = select((left % 2 == 1, result * square), (True, result))
        square, left = square * square, left // 2
    return select((exponent < 0, 1 / result), (True, result))


def dd_first_of(*branches: tuple[Any, Callable[[], Any]]) -> Any:
    """The value of the first (condition, value) that holds. One that none needs is skipped."""
    taken: list[tuple[Any, Any]] = []
    for condition, value in branches:
        is_array = isinstance(condition, np.ndarray)
        if condition.all() if is_array else condition:
            return select(*taken, (True, value())) if taken else value()
        if is_array and condition.any():
            taken.append((condition, value()))
    return select(*taken)


DD_PI = DoubleDouble(np.pi, 1.2246467991473532e-16)


def _shifted_sine(value: Any, quarters: int) -> DoubleDouble:
    """sin(value + quarters pi/2), by a Taylor series about the nearest multiple of pi/2."""
    value = dd(value)
    turns = np.where(np.abs(value.high) < 1e15, np.rint(value.high / (np.pi / 2)), np.nan)
    for piece in (DD_PI.high, DD_PI.low, -2.9947698097183397e-33):
        value = value - dd(turns) * (piece / 2)
    square, series, odd = value * value, dd(1), _plain((turns + quarters) % 2)
    for k in range(30, 0, -2):
        series = 1 - square * series / ((k - odd) * (k + 1 - odd))
    sign = _plain(1 - (turns + quarters - odd) % 4)
    return dd(select((odd == 1, series), (True, series * value)) * sign)


def dd_sin(value: Any) -> DoubleDouble:
    return _shifted_sine(value, 0)


def dd_cos(value: Any) -> DoubleDouble:
    return _shifted_sine(value, 1)


def dd_acos(value: Any) -> DoubleDouble:
    """By a Newton step for the half angle, whose sine keeps its digits near 1 and -1."""
    sine = dd_sqrt((1 - abs(dd(value))) * 0.5)
    guess = _plain(np.arcsin(sine.high))
    angle = ((sine - dd_sin(guess)) / np.cos(guess) + guess) * 2
    return select((rounded(value) < 0, DD_PI - angle), (True, angle))


def _stirling(z: DoubleDouble) -> tuple[DoubleDouble, DoubleDouble]:
    """(g, rising) with Gamma(z) = exp(g) / rising, to 24 digits. The series serves from 100."""
    rising = dd(1)
    while np.any(low := z.high < 100):
        rising, z = select((low, rising * z), (True, rising)), z + low * 1.0
    stirling = dd(0)
    for divisor in (1188, -1680, 1260, -360, 12):
        stirling = stirling / (z * z) + dd(1) / divisor
    return (z - 0.5) * dd_log(z) - z + dd_log(DD_PI * 2) * 0.5 + stirling / z, rising


def _gamma_law(shape: Any, limit: Any) -> tuple[DoubleDouble, ...]:
    """The probabilities below and above the limit, and the limit times its density."""
    shape, limit = dd(shape), dd(limit)
    shape = select(((shape.high > 0) & (shape.high <= 1e5) & (limit.high >= 0), shape))
    log_gamma, rising = _stirling(shape)
    front = dd_exp(shape * dd_log(limit) - limit - log_gamma + dd_log(rising))
    front = select((limit.high == 0, shape * 0), (True, front))
    is_low = limit.high < shape.high + 3 * np.sqrt(shape.high) + 3
    near, total, term, tail, k = select((is_low, limit), (True, 0)), 1 / shape, 1 / shape, dd(0), 0
    while np.any(term.high > 1e-33 * total.high):
        k += 1
        term = term * near / (shape + k)
        total = total + term
    for k in range(0 if np.all(is_low) else 200, 0, -1):
        tail = (shape - k) * k / (limit - shape + (2 * k + 1) + tail)
    below, above = front * total, front / (limit - shape + 1 + tail)
    return (
        select((is_low, below), (True, 1 - above)),
        select((is_low, 1 - below), (True, above)),
        front,
    )


def dd_gamma_cdf(shape: Any, limit: Any) -> DoubleDouble:
    return _gamma_law(shape, limit)[0]


def dd_gamma_tail(shape: Any, limit: Any) -> DoubleDouble:
    return _gamma_law(shape, limit)[1]


def dd_gamma_quantile(shape: Any, level: Any) -> DoubleDouble:
    """By two Newton steps in the nearer tail."""
    level = dd(level)
    is_high = level.high > 0.5
    upper = special.gammainccinv(rounded(shape), (1 - level).high)
    found = dd(np.where(is_high, upper, special.gammaincinv(rounded(shape), level.high)))
    for _ in range(2):
        below, above, front = _gamma_law(shape, found)
        found = found * (select((is_high, above - (1 - level)), (True, level - below)) / front + 1)
    return found


def _gamma_mixture(shape: Any, count: Any, limit: Any, above: bool) -> DoubleDouble:
    """The mean of a gamma law's probability, where a Poisson draw is added to the shape.

    The sum runs the way in which the probabilities grow, so that nothing cancels. It starts where
    a bound on the terms has fallen to 1e-24 of the largest, so that nothing underflows.
    """
    shape, count, limit = dd(shape), dd(count), dd(limit)
    s, c, x = np.broadcast_arrays(shape.high, count.high, limit.high)
    peak = (np.maximum if above else np.minimum)(c, np.sqrt(s * s / 4 + c * x) - s / 2)
    k = np.where((peak <= 1e5) & (np.minimum(np.minimum(s, c), x) >= 0), np.floor(peak), np.nan)
    share = k * 0 + 1
    while np.any(share > 1e-24):
        if above:
            share = share * k / c * np.minimum((s + k - 1) / x, 1)
        else:
            share = share * c / (k + 1) * np.minimum(x / (s + k + 1), 1)
        k = k + (share > 1e-24) * (-1 if above else 1)
    raised = select((s + k == 0, 1e-40), (True, shape + k))
    lower, upper, front = _gamma_law(raised, limit)
    log_gamma, rising = _stirling(dd(k + 1))
    power = select((k == 0, 0), (True, dd_log(count) * k))
    weight = dd_exp(power - count - log_gamma + dd_log(rising))
    area, step = (upper, front / raised) if above else (lower, front / limit)
    total = term = weight * area
    while np.any(going := (term.high > 1e-26 * total.high) & (above | (k > 0))):
        area = area + step
        if above:
            k = k + 1
            weight, step = weight * count / k, step * limit / (shape + k)
        else:
            weight, step = weight * k / count, step * (shape + (k - 1)) / limit
            k = k - 1
        term = select((going, weight * area), (True, 0))
        total = total + term
    return select((x != 0, total), (True, float(above)))


def dd_gamma_mixture_cdf(shape: Any, count: Any, limit: Any) -> DoubleDouble:
    return _gamma_mixture(shape, count, limit, False)


def dd_gamma_mixture_tail(shape: Any, count: Any, limit: Any) -> DoubleDouble:
    return _gamma_mixture(shape, count, limit, True)


def dd_besseli(order: Any, value: Any) -> DoubleDouble:
    """By its power series, to about 24 digits, for an order up to 1,000 in size."""
    order, half = dd(order), abs(dd(value)) * 0.5
    is_whole = (order.high % 1 == 0) & (order.low == 0)
    order = select((np.abs(order.high) > 1000, np.nan), (is_whole, abs(order)), (True, order))
    log_gamma, rising = _stirling(order + 1)
    term = dd_exp(order * dd_log(half) - log_gamma + dd_log(abs(rising)))
    total = term = term * _plain(np.sign(rising.high))
    k = 0
    while np.any((np.abs(term.high) > 1e-33 * np.abs(total.high)) | (k < -order.high)):
        k += 1
        term = term * half * half / ((order + k) * k)
        total = total + term
    return select(
        ((half.high == 0) & (order.high >= 0), (order.high == 0) * 1.0),
        (rounded(value) > 0, total),
        (is_whole, total * (1 - 2 * (order.high % 2))),
    )
