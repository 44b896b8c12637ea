"""The joint law of the discount factors v(0), ..., v(n): all that cash flows see of a model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import OVERFLOWS
from ..distributions.distribution import Cumulants, Distribution


class DiscountLaw(ABC):
    """The joint moments of the discount factors, and any distributions known from them.

    Arrays run over times 0 to the horizon. A moment that overflows is ``inf``.
    """

    method: str
    failure = OVERFLOWS
    # Whether it is only a sample, so that the figures must be simulated; and their highest order.
    is_sampled, highest_order = False, math.inf

    @property
    def most_times(self) -> float:
        """How many times over the same span could have their covariance in a few seconds."""
        return math.inf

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
        """The third joint moments, and their relative error.

        They are E[v(r) v(s) v(t)] over the product of the means, less 1, for every r and for s and
        t below ``size``.
        """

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
        """The mean of the amounts' present value."""
        due = np.flatnonzero(amounts)
        terms = amounts[due] * self.mean[due]
        return Estimate(float(terms.sum()), float(abs(terms) @ self.mean_error[due]))

    def covariance_of(self, first: Array, second: Array) -> Estimate:
        """The covariance of the present values of two streams of amounts."""
        rows, columns = np.flatnonzero(first), np.flatnonzero(second)
        cells = np.ix_(rows, columns)
        value = first[rows] @ self.covariance[cells] @ second[columns]
        error = abs(first[rows]) @ self.covariance_error[cells] @ abs(second[columns])
        # The square of a mean can underflow where the mean does not.
        lost = 1e-300 * abs(first).sum() * abs(second).sum() * self.dependence[cells].any()
        return Estimate(float(value), float(error + lost))

    def distribution(self, method: str, amounts: Array) -> Distribution | None:
        """The law of the amounts' present value by that ``report.method``, if it applies."""
        return None

    def mixture(self, chances: Array, flows: Array, cumulants: Cumulants) -> Distribution | None:
        """The law of the present value of one row of ``flows``, drawn with these chances.

        None unless it has a closed form.
        """
        return None

    def comonotonic_bounds(self, amounts: Array, conditioning: str) -> Mapping[str, Distribution]:
        """The "lower" and "upper" bounds in convex order on the present value, if it has any."""
        return {}
