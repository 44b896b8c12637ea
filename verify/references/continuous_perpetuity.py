"""The distribution of a continuous perpetuity under Wiener interest, by quadrature."""

from __future__ import annotations

import math

import numpy as np
from scipy.integrate import quad

from .bounded import Bounded
from .loss_laws import Law, crossing


class ContinuousPerpetuityLaw(Law):
    """The stationary law of dS = (1 - (mu - sigma^2 / 2) S) dt + sigma S dW, which the value of a
    unit perpetuity has by time reversal. Its density solves the Fokker-Planck equation."""

    def __init__(self, amount: float, mu: float, sigma: float) -> None:
        self.amount, self.mode, self.steepness = amount, 1 / mu, 2 * mu / sigma**2
        self.whole = self._mass(0, 1, 0) + self._mass(0, -1, 0)

    def _mass(self, start: float, side: int, power: int) -> float:
        """The unnormalised mean of S^power over one side of log(S / mode) = start."""
        width = self.steepness**-0.5

        def density(step: float) -> float:
            y = start + side * width * step
            return float(np.exp(power * y - self.steepness * (y + np.expm1(-y))))

        value, error, *_ = quad(density, 0, math.inf, epsabs=0, epsrel=1e-12, full_output=1)
        return float(value * self.mode**power) if error <= 1e-10 * value else math.nan

    def _beyond(self, start: float, side: int, power: int) -> float:
        if start * side >= 0:
            return self._mass(start, side, power) / self.whole
        everything = self._mass(0, 1, power) + self._mass(0, -1, power)
        return (everything - self._mass(start, -side, power)) / self.whole

    def _point(self, probability: float) -> float:
        side, tail = (1, 1 - probability) if probability > 0.5 else (-1, probability)
        side *= 1 if self.amount > 0 else -1
        return crossing(lambda y: side * (tail - self._beyond(y, side, 0)), 0, self.steepness**-0.5)

    def quantile(self, probability: float) -> Bounded:
        value = self.amount * self.mode * np.exp(self._point(probability))
        return Bounded(value, 1e-9 * abs(value) * (1 + 1 / self.steepness))

    def tail_expectation(self, probability: float) -> Bounded:
        part = self._beyond(self._point(probability), 1 if self.amount > 0 else -1, 1)
        value = self.amount * part / (1 - probability)
        return Bounded(value, 1e-8 * abs(value))
