"""Discount factors from par yields, and Smith-Wilson's extrapolation of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..core.arrays import Array


def bootstrapped(maturities: Array, yields: Array, often: float) -> Array:
    """The log discount factors, linear between maturities, at which each bond is worth par.

    Coupons fall ``often`` times a year, counted back from maturity. A short first period earns
    its share of a coupon, so a yield within one period is simple interest, as on a bill.
    """
    times, logs = np.append(0.0, maturities), np.zeros(len(maturities) + 1)
    for k, (maturity, rate) in enumerate(zip(maturities, yields, strict=True), 1):
        dates = maturity - np.arange(max(math.ceil(maturity * often - 1e-9), 1))[::-1] / often
        amounts = rate * np.diff(dates, prepend=0)
        amounts[-1] += 1
        shares = np.maximum(dates - times[k - 1], 0) / (maturity - times[k - 1])
        values, is_new = amounts * np.exp(np.interp(dates, times[:k], logs[:k])), shares > 1e-9
        left = 1 - values[~is_new].sum()
        if left <= 0:
            raise InputError(
                f"the par yield at {maturity:g} implies a discount factor that is not positive"
            )
        logs[k] = logs[k - 1] + _log_ratio(values[is_new], shares[is_new], left)
    return logs[1:]


def _log_ratio(values: Array, shares: Array, price: float) -> float:
    """The x at which the sum of values * exp(shares * x) is the price, by bisection.

    The terms change sign once, as only the coupons may be negative, so there is one root.
    """
    low, high = -650.0, 50.0
    for _ in range(72):
        middle = (low + high) / 2
        low, high = (low, middle) if values @ np.exp(shares * middle) > price else (middle, high)
    return (low + high) / 2


def _end_weights(x: float) -> tuple[float, float]:
    """(1 - x / sinh x) / x^2 and (x coth x - 1) / x^2, by their series where they would cancel."""
    if x > 1:
        over_sinh = -2 * x * math.exp(-x) / math.expm1(-2 * x)
        return (1 - over_sinh) / x**2, (x / math.tanh(x) - 1) / x**2
    terms = [x ** (2 * k - 1) / math.factorial(2 * k + 1) / math.sinh(x) for k in range(1, 11)]
    return sum(terms), sum(2 * k * term for k, term in enumerate(terms, 1))


@dataclass(frozen=True)
class SmithWilson:
    """The curve u years past its last point: exp(-force u) (1 + lift (1 - exp(-alpha u)))."""

    force: float
    alpha: float
    lift: float

    @staticmethod
    def through(times: Array, logs: Array, ufr: float, alpha: float) -> SmithWilson:
        """The extrapolation of these log discount factors, the first of which is at time 0.

        The discount factor times exp(force t) is a spline under tension alpha, straight at 0 and
        level at infinity. Its second derivatives solve a tridiagonal system, which stays well
        conditioned for close maturities, as the matrix of Wilson functions does not.
        """
        force, gaps = math.log1p(ufr), np.diff(times)
        heights = logs - logs[-1] + force * (times - times[-1])
        with np.errstate(all="ignore"):
            chords = np.exp(heights[:-1]) * np.expm1(np.diff(logs) + force * gaps) / gaps
        # The slope at each point in turn is ``slope + give *`` the second derivative there.
        slope, give = float(chords[0]), gaps[0] * _end_weights(alpha * gaps[0])[1]
        for gap, chord in zip(gaps[1:].tolist(), chords[1:].tolist(), strict=True):
            far, near = (gap * weight for weight in _end_weights(alpha * gap))
            passed = far / (give + near)
            slope, give = chord + passed * (chord - slope), near - passed * far
        lift = float(slope / (1 + alpha * give) / alpha)
        if not -1 < lift < math.inf:
            raise InputError(
                "Smith-Wilson gives discount factors that are not positive, as the last forward "
                "rate is too far above ufr; raise alpha"
            )
        return SmithWilson(force, alpha, lift)

    def log_discount(self, beyond: Array) -> Array:
        lifted = np.log1p(-self.lift * np.expm1(-self.alpha * beyond))
        return np.asarray(lifted - self.force * beyond)

    def forward(self, beyond: Array) -> Array:
        fading = self.lift * np.exp(-self.alpha * beyond)
        return np.asarray(self.force - self.alpha * fading / (1 + self.lift - fading))
