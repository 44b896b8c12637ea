"""Discount factors whose logarithms are jointly normal."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache, cached_property

import numpy as np

from ... import progress
from ...errors import NotComputable
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from ..distributions.distribution import Cumulants, Distribution
from ..generated import lognormal as kernels
from .law import DiscountLaw

MAX_KURTOSIS_TIMES = 600
_LARGEST_EXPONENT = 600.0
_Graph = tuple[tuple[int, int], ...]


def expected_discount(mean: Array, variance: Array) -> Array:
    """The kernel where it is certified, with overflow and underflow marked around it."""
    mean, variance = np.broadcast_arrays(mean, variance)
    size = variance / 2 - mean
    safe = (np.abs(size) < _LARGEST_EXPONENT) & (np.maximum(np.abs(mean), variance) <= 1e4)
    result = np.where(size < -_LARGEST_EXPONENT, 0.0, np.inf)
    result[safe] = kernels.discount_mean(mean[safe], np.maximum(variance[safe], 0))
    return result


@cache
def _connected_graphs(order: int) -> dict[_Graph, int]:
    """Each shape of connected graph on that many points, with the number of its labellings."""
    pairs = list(itertools.combinations(range(order), 2))
    shapes: Counter[_Graph] = Counter()
    for count in range(order - 1, len(pairs) + 1):
        for edges in itertools.combinations(pairs, count):
            reached = {0}
            for _ in range(order):
                reached |= {point for edge in edges if reached & set(edge) for point in edge}
            if len(reached) == order:
                relabelled = (
                    tuple(sorted((min(to[a], to[b]), max(to[a], to[b])) for a, b in edges))
                    for to in itertools.permutations(range(order))
                )
                shapes[min(relabelled)] += 1
    return dict(shapes)


def _graph_sum(edges: _Graph, weights: Array, links: Array) -> float:
    """The sum, over a time for each point, of the weights times the links along the edges.

    A point of at most two neighbours is summed out by a matrix product.
    """
    own = dict.fromkeys(sorted({point for edge in edges for point in edge}), weights)
    between = dict.fromkeys(edges, links)
    while between:
        neighbours = {p: [a + b - p for a, b in between if p in (a, b)] for p in own}
        point = min(own, key=lambda p: len(neighbours[p]))
        if len(neighbours[point]) > 2:
            return _complete_graph_sum(weights, links)
        others = sorted(neighbours[point])
        rows = [between.pop((point, p)) if point < p else between.pop((p, point)).T for p in others]
        weight = own.pop(point)
        if len(others) == 1:
            own[others[0]] = own[others[0]] * (weight @ rows[0])
        else:
            pair = (others[0], others[1])
            between[pair] = ((rows[0].T * weight) @ rows[1]) * between.get(pair, 1.0)
    return float(own.popitem()[1].sum())


def _complete_graph_sum(weights: Array, links: Array) -> float:
    total = 0.0
    for weight, row in zip(progress.track(weights, "Finding the kurtosis"), links, strict=True):
        tilted = links * (weights * row)
        total += weight * float(np.sum((tilted @ tilted) * tilted.T))
    return total


class LognormalLaw(DiscountLaw):
    """From the mean and covariance of the accumulated force.

    ``mean_scale`` and ``variance_scale`` are the same sums taken without signs; they measure
    how much rounding the two can have gathered.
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
        result[safe] = kernels.discount_dependence(np.maximum(self.force_covariance[safe], -1e4))
        return result

    @cached_property
    def dependence_error(self) -> Array:
        spread = np.sqrt(self.variance_scale)
        return TOLERANCE * ((1 + self.dependence) * spread[:, None] * spread + abs(self.dependence))

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        across, within = self.dependence[:, :size], self.dependence[:size, :size]
        paired = across[:, :, None] + across[:, None, :] * (1 + across[:, :, None])
        return paired + within * (1 + paired), 3 * TOLERANCE * float(self.variance_scale.max())

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        """A joint moment is a product of 1 + dependence over pairs, so a joint cumulant is the sum
        over connected graphs (Mayer's expansion). Unlike raw moments, this does not cancel."""
        due = np.flatnonzero(amounts)
        if order > 3 and len(due) > MAX_KURTOSIS_TIMES:
            raise NotComputable(f"it is computed for at most {MAX_KURTOSIS_TIMES} payments")
        weights, links = amounts[due] * self.mean[due], self.dependence[np.ix_(due, due)]

        def total(weights: Array, links: Array) -> float:
            graphs = _connected_graphs(order).items()
            return sum(count * _graph_sum(edges, weights, links) for edges, count in graphs)

        value = total(weights, links)
        one_sign = (np.all(weights >= 0) or np.all(weights <= 0)) and np.all(links >= 0)
        size = abs(value) if one_sign else total(abs(weights), abs(links))
        swollen = self.variance_scale[due] / np.maximum(self.force_variance[due], 1e-300)
        relative = np.max(self.mean_error[due] + TOLERANCE * swollen, initial=0.0)
        return Estimate(value, size * order**2 * float(relative))

    def distribution(self, method: str, amounts: Array) -> Distribution | None:
        if method == "comonotonic" and (amounts * self.force_variance).any():
            return self.comonotonic_bounds(amounts)["lower"]
        return None

    def mixture(self, chances: Array, flows: Array, cumulants: Cumulants) -> Distribution | None:
        """A mixture of lognormals, if no row has more than one payment after time 0."""
        if np.count_nonzero(flows[:, 1:], axis=1).max() > 1:
            return None
        from ..distributions.mixture import LognormalMixture

        due = 1 + np.argmax(flows[:, 1:] != 0, axis=1)
        medians = flows[np.arange(len(due)), due] * np.exp(-self.force_mean[due])
        parts = np.column_stack([chances, flows[:, 0], medians, np.sqrt(self.force_variance[due])])
        return LognormalMixture.of(parts, float(self.mean_error.max()), cumulants)

    def comonotonic_bounds(self, amounts: Array) -> Mapping[str, Distribution]:
        from ..distributions.comonotonic import bounds

        due = np.flatnonzero(amounts)
        means, covariance = amounts[due] * self.mean[due], self.force_covariance[np.ix_(due, due)]
        error = 100 * float(self.mean_error.max())
        return bounds(means, covariance, self.force_variance[due], error)
