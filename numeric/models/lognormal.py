"""Discount factors whose logarithms are jointly normal."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array, interpolated
from ..core.estimate import TOLERANCE, Estimate
from ..core.graph_sums import connected_sum
from ..distributions.distribution import Cumulants, Distribution
from ..generated import lognormal
from .law import DiscountLaw

MAX_KURTOSIS_TIMES = 600
_LARGEST_EXPONENT = 600.0


def expected_discount(mean: Array, variance: Array) -> Array:
    """E[exp(-X)] for a normal X; 0 or ``inf`` outside the generated function's domain."""
    mean, variance = np.broadcast_arrays(mean, variance)
    size = variance / 2 - mean
    safe = (np.abs(size) < _LARGEST_EXPONENT) & (np.maximum(np.abs(mean), variance) <= 1e4)
    result = np.where(size < -_LARGEST_EXPONENT, 0.0, np.inf)
    result[safe] = lognormal.discount_mean(mean[safe], np.maximum(variance[safe], 0))
    return result


class LognormalLaw(DiscountLaw):
    """The law of the discount factors, from the mean and covariance of the accumulated force.

    ``mean_scale`` and ``variance_scale`` are the same sums taken without signs; they measure how
    much rounding the two can have gathered.
    """

    method = "exact, from the lognormal moments"

    def __init__(
        self,
        mean: Array,
        variance: Array,
        covariance: Callable[[], Array],
        mean_scale: Array | None = None,
        variance_scale: Array | None = None,
    ) -> None:
        self.force_mean, self.force_variance, self._force_covariance = mean, variance, covariance
        self.mean_scale = np.abs(mean) if mean_scale is None else mean_scale
        self.variance_scale = variance if variance_scale is None else variance_scale

    @cached_property
    def force_covariance(self) -> Array:
        return self._force_covariance()

    @cached_property
    def mean(self) -> Array:
        return expected_discount(self.force_mean, self.force_variance)

    @cached_property
    def mean_error(self) -> Array:
        return TOLERANCE * (1 + self.mean_scale + self.variance_scale)

    @cached_property
    def dependence(self) -> Array:
        safe = self.force_covariance < _LARGEST_EXPONENT
        result = np.full(safe.shape, np.inf)
        result[safe] = lognormal.discount_dependence(np.maximum(self.force_covariance[safe], -1e4))
        return result

    @cached_property
    def dependence_error(self) -> Array:
        spread = np.sqrt(self.variance_scale)
        return TOLERANCE * ((1 + self.dependence) * spread[:, None] * spread + abs(self.dependence))

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        """The log of the mean of the product of the factors at places that broadcast together."""
        logs = self.force_variance.astype(kind) / 2 - self.force_mean
        found = sum(logs[own] for own in places[::-1]) if logs.any() else 0
        pairs = combinations(places[::-1], 2) if self.force_variance.any() else ()
        return sum((self.force_covariance[pair] for pair in pairs), found)

    def between(self, times: Array) -> LognormalLaw:
        """At these times, if the force is constant within a period."""
        covariance = interpolated(interpolated(self.force_covariance, times).T, times)
        return LognormalLaw(
            interpolated(self.force_mean, times),
            np.maximum(np.diag(covariance), 0),
            lambda: covariance,
            interpolated(self.mean_scale, times),
            interpolated(np.sqrt(self.variance_scale), times) ** 2,
        )

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        across, within = self.dependence[:, :size], self.dependence[:size, :size]
        paired = across[:, :, None] + across[:, None, :] * (1 + across[:, :, None])
        return paired + within * (1 + paired), 3 * TOLERANCE * float(self.variance_scale.max())

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        """The cumulant of the amounts' present value, by Mayer's expansion.

        A joint moment is a product of 1 + dependence over pairs, so a joint cumulant is the sum
        over connected graphs. Unlike raw moments, this does not cancel.
        """
        due = np.flatnonzero(amounts)
        if order > 3 and len(due) > MAX_KURTOSIS_TIMES:
            raise NotComputable(f"it is computed for at most {MAX_KURTOSIS_TIMES} payments")
        weights, links = amounts[due] * self.mean[due], self.dependence[np.ix_(due, due)]
        value = connected_sum(order, weights, links)
        one_sign = (np.all(weights >= 0) or np.all(weights <= 0)) and np.all(links >= 0)
        size = abs(value) if one_sign else connected_sum(order, abs(weights), abs(links))
        swollen = self.variance_scale[due] / np.maximum(self.force_variance[due], 1e-300)
        relative = np.max(self.mean_error[due] + TOLERANCE * swollen, initial=0.0)
        return Estimate(value, size * order**2 * float(relative))

    def mixture(self, chances: Array, flows: Array, cumulants: Cumulants) -> Distribution | None:
        """A mixture of lognormals, if no row has more than one payment after time 0."""
        if np.count_nonzero(flows[:, 1:], axis=1).max() > 1:
            return None
        from ..distributions.mixture import LognormalMixture

        due = 1 + np.argmax(flows[:, 1:] != 0, axis=1)
        medians = flows[np.arange(len(due)), due] * np.exp(-self.force_mean[due])
        parts = np.column_stack([chances, flows[:, 0], medians, np.sqrt(self.force_variance[due])])
        return LognormalMixture.of(parts, float(self.mean_error.max()), cumulants)

    def comonotonic_bounds(self, amounts: Array, conditioning: str) -> Mapping[str, Distribution]:
        from ..distributions.comonotonic import bounds

        if not (amounts * self.force_variance).any():
            return {}
        due = np.flatnonzero(amounts)
        means, covariance = amounts[due] * self.mean[due], self.force_covariance[np.ix_(due, due)]
        error = 100 * float(self.mean_error.max())
        return bounds(means, covariance, self.force_variance[due], error, conditioning)
