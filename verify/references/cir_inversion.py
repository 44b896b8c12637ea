"""The distribution of a CIR present value, from the characteristic function of the transition law.

The inversion is Gil-Pelaez's, along the real axis, so it needs no root, branch or saddle point.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from functools import cache

from scipy.integrate import quad

from ...errors import NotComputable
from .bounded import Array, Bounded
from .discounting import Discounting
from .loss_laws import Law, crossing

# In units of 1 / sd. From here on the integrand is smooth but for one frequency.
_FAR = 40.0


def _log1p(z: complex) -> complex:
    if abs(z) > 0.5:
        return cmath.log(1 + z)
    return complex(math.log1p(2 * z.real + abs(z) ** 2) / 2, math.atan2(z.imag, 1 + z.real))


class CirLaw(Law):
    """``periods`` has each period's gamma rate and Poisson intensity, and ``start`` is X(0)."""

    def __init__(
        self,
        interest: Discounting,
        flows: Array,
        periods: list[tuple[float, float]],
        shape: float,
        start: float,
    ) -> None:
        self.now, self.mean = float(flows[0]), float(interest.central(flows, 1).value)
        self.sd = float(interest.central(flows, 2).root().value)
        if not self.sd > 1e-6 * abs(self.mean):
            raise NotComputable("the value is too nearly certain for the reference's inversion")
        steps = list(zip(periods, (flows[1:] / self.sd).tolist(), strict=True))[::-1]

        @cache
        def characteristic(t: float) -> complex:
            """The characteristic function of the later flows' value, in standard deviations."""
            level = slope = 0j
            for (rate, intensity), amount in steps:
                share = (slope + 1j * t * amount) / rate
                level, slope = level - shape * _log1p(-share), intensity * share / (1 - share)
            return cmath.exp(level + slope * start)

        self.characteristic = characteristic
        self._found: dict[float, Bounded] = {}

    def _integral(self, level: float, power: int) -> Bounded:
        """The integral over t > 0, divided by pi, of Im c(t) / t or of (1 - Re c(t)) / t^2.

        Here c is the characteristic function of (value - level) / sd.
        """
        shift, c = (level - self.now) / self.sd, self.characteristic
        turn = -1j if power == 1 else -1

        def near(t: float) -> float:
            return (power - 1 + (turn * c(t) * cmath.exp(-1j * shift * t)).real) / t**power

        def integral(function: Callable[[float], float], *ends: float, **how: object) -> Bounded:
            value, error, *rest = quad(function, *ends, epsabs=1e-11, full_output=1, **how)
            return Bounded(value, 10 * error + 1e-11 if len(rest) == 1 else math.inf)

        found = integral(near, 0, _FAR, epsrel=1e-11, limit=200) + Bounded((power - 1) / _FAR)
        if abs(c(_FAR)) > 1e-13:
            far = (_FAR, math.inf)
            found += integral(
                lambda t: (turn * c(t)).real / t**power, *far, weight="cos", wvar=shift
            )
            found += integral(
                lambda t: (turn * c(t)).imag / t**power, *far, weight="sin", wvar=shift
            )
        return found.widened(1e-13 * abs(shift)) * (1 / math.pi)

    def quantile(self, probability: float) -> Bounded:
        if probability not in self._found:

            def excess(level: float) -> float:
                return float(0.5 - self._integral(level, 1).value - probability)

            if min(probability, 1 - probability) < 1e-6:
                raise NotComputable("the reference does not reach so far into the tail")
            level = crossing(excess, self.mean, self.sd)
            margin, widths = (
                self._integral(level, 1).error,
                (self.sd * 10.0**k for k in range(-9, -3)),
            )
            enclosing = (w for w in widths if min(excess(level + w), -excess(level - w)) > margin)
            self._found[probability] = Bounded(level, next(enclosing, math.inf))
        if self._found[probability].error == math.inf:
            raise NotComputable("the reference's inversion did not settle")
        return self._found[probability]

    def tail_expectation(self, probability: float) -> Bounded:
        """The positive part of a value is half of it, plus half its size."""
        level = self.quantile(probability)
        excess = self._integral(level.value, 2) * self.sd + Bounded((self.mean - level.value) / 2)
        return level + excess * (1 / (1 - probability))
