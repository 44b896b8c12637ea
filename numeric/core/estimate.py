"""Arithmetic on numbers that carry a bound on their error."""

from __future__ import annotations

from dataclasses import dataclass

# The generated functions' certified tolerance. It also covers rounding in sums over the horizon.
TOLERANCE = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A value and a bound on its absolute error, which sums and products propagate."""

    value: float
    error: float

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Estimate | float) -> Estimate:
        if not isinstance(other, Estimate):
            return Estimate(self.value * other, self.error * abs(other))
        error = abs(self.value) * other.error + abs(other.value) * self.error
        return Estimate(self.value * other.value, error + self.error * other.error)
