"""A reference value with a bound on its own error, and arithmetic that carries the bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import NotComputable

# Extended precision where the platform has it. Every bound is stated in terms of EPSILON.
Real = np.longdouble
EPSILON = float(np.finfo(Real).eps)
Array = NDArray[Any]
MOMENTS = ("mean", "sd", "skewness", "kurtosis")


def as_written(value: float) -> Any:
    """The decimal in the study, which differs from the nearest float."""
    return Real(repr(float(value)))


@dataclass(frozen=True)
class Bounded:
    """A reference value and a bound on its error.

    The value and the error are numbers, or arrays for a series. For a simulated value,
    ``deviation`` is its standard error times the root of the paths.
    """

    value: Any
    error: Any = 0.0
    deviation: Any = 0.0

    def __add__(self, other: Bounded) -> Bounded:
        return Bounded(self.value + other.value, self.error + other.error)

    def __sub__(self, other: Bounded) -> Bounded:
        return Bounded(self.value - other.value, self.error + other.error)

    def __mul__(self, factor: Any) -> Bounded:
        return Bounded(self.value * factor, self.error * abs(factor), self.deviation * abs(factor))

    def widened(self, error: Any) -> Bounded:
        return Bounded(self.value, self.error + error, self.deviation)

    def root(self) -> Bounded:
        value = np.sqrt(np.maximum(self.value, 0))
        low, high = (np.sqrt(np.maximum(self.value + side * self.error, 0)) for side in (-1, 1))
        return Bounded(value, max(high - value, value - low))


def moment_figure(name: str, moment: Callable[[int], Bounded]) -> Bounded:
    """The mean, standard deviation, skewness or kurtosis, with its error.

    ``moment`` gives the mean at order 1, and a central moment at higher orders.
    """
    order = MOMENTS.index(name) + 1
    if order < 3:
        return moment(2).root() if order == 2 else moment(1)
    variance = moment(2)
    if variance.value > 100 * variance.error:
        central, scale = moment(order), variance.value ** (Real(order) / 2)
        ratio = central.value / scale
        error = central.error / scale + abs(ratio) * order * variance.error / variance.value
        if error < 1e-3 * max(abs(ratio), 1):
            return Bounded(ratio, error)
    raise NotComputable("the reference loses too many digits to cancellation")
