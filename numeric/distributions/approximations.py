"""Quantiles from moments, in standard units: the normal-power formula and Pearson's curves."""

from __future__ import annotations

import math
from statistics import NormalDist

from scipy import special
from scipy.integrate import quad
from scipy.optimize import brentq

from ...errors import NotComputable

# Nearer than this to a boundary between types, the boundary's own curve is used.
_NEGLIGIBLE = 1e-7


def normal_power(probability: float, skewness: float) -> float:
    """The standardised quantile by the normal-power approximation."""
    z = NormalDist().inv_cdf(probability)
    return z + skewness / 6 * (z * z - 1)


def pearson(probability: float, skewness: float, kurtosis: float) -> float:
    """The standardised quantile of the Pearson curve with this skewness and kurtosis.

    Its density p obeys p'/p = -(slope x + c1) / (c0 + c1 x + c2 x^2).
    """
    if skewness < 0:
        return -pearson(1 - probability, -skewness, kurtosis)
    square = skewness**2
    c0, c1 = 4 * kurtosis - 3 * square, skewness * (kurtosis + 3)
    c2, slope = 2 * kurtosis - 3 * square - 6, 10 * kurtosis - 12 * square - 18
    # At the bound are the laws of two values, which rounding may put on either side of it.
    if kurtosis <= (square + 1) * (1 + _NEGLIGIBLE):
        raise NotComputable("no curve has these moments")
    if abs(c2) < _NEGLIGIBLE and skewness < math.sqrt(_NEGLIGIBLE):
        return normal_power(probability, skewness)
    if abs(c2) < _NEGLIGIBLE:
        shape = 4 / square
        return float((special.gammaincinv(shape, probability) - shape) / math.sqrt(shape))
    discriminant = c1 * c1 - 4 * c0 * c2
    if discriminant <= 0:
        return _type_four(probability, c0, c1, c2, slope)
    far = (-c1 - math.sqrt(discriminant)) / (2 * c2)
    low, high = sorted((far, c0 / (c2 * far)))
    at_low, at_high = (
        -(slope * r + c1) / (c2 * (r - other)) for r, other in ((low, high), (high, low))
    )
    if c2 < 0:
        return low + (high - low) * float(special.betaincinv(at_low + 1, at_high + 1, probability))
    share = float(special.betaincinv(at_high + 1, -at_low - at_high - 1, probability))
    return high + (high - low) * share / (1 - share)


def _type_four(probability: float, c0: float, c1: float, c2: float, slope: float) -> float:
    """The quantile of Pearson's type IV, which has no closed form, by quadrature."""
    centre = -c1 / (2 * c2)
    width = math.sqrt(max(c0 / c2 - centre**2, 1e-24))

    def density(x: float) -> float:
        turn = math.atan2(x * width, width**2 + centre * (centre - x))
        log_quadratic = math.log1p((c1 * x + c2 * x * x) / c0)
        return math.exp(
            -slope / (2 * c2) * log_quadratic - (c1 + slope * centre) / (c2 * width) * turn
        )

    def mass(low: float, high: float) -> float:
        return float(quad(density, low, high, epsabs=0, epsrel=1e-10, limit=200, full_output=1)[0])

    sign, tail = (1, 1 - probability) if probability > 0.5 else (-1, probability)
    whole = mass(-math.inf, 0) + mass(0, math.inf)

    def beyond(x: float) -> float:
        far = mass(*sorted((sign * max(x, 0), sign * math.inf)))
        return far + mass(*sorted((sign * min(x, 0), 0)))

    # Cantelli's inequality brackets any quantile in standard units.
    return sign * float(
        brentq(lambda x: beyond(x) / whole - tail, -1.01, 1 / math.sqrt(tail), xtol=1e-10)
    )
