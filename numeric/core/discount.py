"""Where interest models meet cash flows: the joint moments of v(0), ..., v(n)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...errors import NotComputable
from .figures import OVERFLOWS, Figure

if TYPE_CHECKING:
    from ..simulation.engine import Randomness

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Estimate | float) -> Estimate:
        if not isinstance(other, Estimate):
            return Estimate(self.value * other, self.error * abs(other))
        error = abs(self.value) * other.error + abs(other.value) * self.error
        return Estimate(self.value * other.value, error + self.error * other.error)


class DiscountLaw(ABC):
    """Arrays run over times 0 to the horizon. A moment that overflows is ``inf``."""

    method: str
    failure = OVERFLOWS

    @property
    @abstractmethod
    def mean(self) -> Array:
        """E[v(t)]."""

    @property
    @abstractmethod
    def mean_error(self) -> Array:
        """A bound on the relative error of each mean."""

    @property
    @abstractmethod
    def dependence(self) -> Array:
        """Cov[v(s), v(t)] / (E[v(s)] E[v(t)])."""

    @property
    @abstractmethod
    def dependence_error(self) -> Array:
        """A bound on the absolute error of each entry of ``dependence``."""

    @abstractmethod
    def cumulant(self, amounts: Array, order: int) -> Estimate:
        """The third or fourth cumulant of the amounts' present value, or ``NotComputable``."""

    @abstractmethod
    def triple_dependence(self, size: int) -> tuple[Array, float]:
        """E[v(r) v(s) v(t)] over the product of the means, less 1, for every r and for s and t
        below ``size``; and the relative error of those moments."""

    @cached_property
    def covariance(self) -> Array:
        return self.dependence * self.mean[:, None] * self.mean

    @cached_property
    def covariance_error(self) -> Array:
        relative = self.mean_error[:, None] + self.mean_error
        return (
            self.dependence_error * self.mean[:, None] * self.mean + abs(self.covariance) * relative
        )

    def expected(self, amounts: Array) -> Estimate:
        due = np.flatnonzero(amounts)
        terms = amounts[due] * self.mean[due]
        return Estimate(float(terms.sum()), float(abs(terms) @ self.mean_error[due]))

    def covariance_of(self, first: Array, second: Array) -> Estimate:
        rows, columns = np.flatnonzero(first), np.flatnonzero(second)
        block = np.ix_(rows, columns)
        value = first[rows] @ self.covariance[block] @ second[columns]
        error = abs(first[rows]) @ self.covariance_error[block] @ abs(second[columns])
        # The square of a mean can underflow where the mean does not.
        lost = 1e-300 * abs(first).sum() * abs(second).sum() * self.dependence[block].any()
        return Estimate(float(value), float(error + lost))


class RandomValue(ABC):
    """A value that will be known next year."""

    method: str
    failure = OVERFLOWS

    @property
    @abstractmethod
    def mean(self) -> Estimate: ...

    @property
    @abstractmethod
    def variance(self) -> Estimate: ...

    @abstractmethod
    def cumulant(self, order: int) -> Estimate: ...

    @abstractmethod
    def quantile(self, probability: float) -> Figure: ...

    @abstractmethod
    def given(self, probability: float) -> Figure:
        """The value when the first shock is at this quantile of its own."""


class Paths(ABC):
    """Sample paths. They are sent to other processes, so they hold only plain data."""

    # Whether the first normals matter most, so that Sobol points in their place help.
    is_ordered = False

    @abstractmethod
    def draw(self, randomness: Randomness, count: int) -> Array:
        """[time, path]: the discount factors from time 0."""


@dataclass(frozen=True)
class LongRun:
    """How v(t) behaves as t grows.

    An ergodic force has its mean as ``drift``; any other has a ``reason``. ``growth(k)`` is the
    limit of log E[v(t)^k] / t, which may be infinite, and is NaN where it is not known.
    """

    drift: float | None
    growth: Callable[[int], float] = lambda order: math.nan
    reason: str = ""
    diverges: bool = False


class InterestModel(ABC):
    @abstractmethod
    def paths(self, amounts: Array) -> Paths:
        """Over the times of the amounts, whose present value is what matters most."""

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        """If there are few paths: their weights, and their discount factors by [time, path]."""
        return None

    def long_run(self) -> LongRun:
        return LongRun(None, reason="the model stops at its horizon")

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        """The standard deviation of the value at time 1, given each standardised first shock."""
        raise NotComputable("under this model or start it is not a function of one shock")

    def warning(self) -> str:
        """What anyone who values under this model should know."""
        return ""

    @abstractmethod
    def discount(self, horizon: int) -> DiscountLaw:
        """The law of the discount factors up to the horizon."""

    @abstractmethod
    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        """The value at time 1 of amounts due from then on, and that value discounted to now."""

    @abstractmethod
    def after(self, shocks: Sequence[float]) -> InterestModel:
        """The model as it stands once these shocks have come."""
