"""Jointly lognormal discount factors: their moments, and the distribution of a present value."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from .bounded import Array, Bounded, Real
from .discounting import Discounting, beyond_reach, normal_points, reversed_to, shares_of
from .loss_laws import BATCHES, ExponentialSums

# Multiplications: the most in extended precision, and the most at all.
_EXTENDED_WORK, _MOST_WORK = 3e7, 3e10


class Lognormals(Discounting):
    """exp(-X) for a normal vector X whose first entry is 0. ``blur`` bounds the absolute error in
    each mean and variance of X."""

    def __init__(
        self, mean: Array, variance: Array, covariance: Callable[[], Array], blur: Array
    ) -> None:
        super().__init__(len(mean) - 1)
        self.mean, self.variance, self.blur, self._covariance = mean, variance, blur, covariance

    @cached_property
    def covariance(self) -> Array:
        return self._covariance()

    @cached_property
    def loadings(self) -> Array:
        """[time, factor]: X less its mean in independent standard normals, the largest first."""
        sizes, directions = np.linalg.eigh(self.covariance.astype(float))
        kept = np.flatnonzero(sizes > 1e-15 * max(sizes[-1], 0))[::-1]
        found = directions[:, kept] * np.sqrt(sizes[kept])
        found[self.variance == 0] = 0
        return np.asarray(found)

    @cached_property
    def scenarios(self) -> tuple[Array, Array] | None:
        if self.variance.any():
            return None
        return np.ones(1), np.exp(-self.mean).astype(float)[:, None]

    def valued_at(self, time: int) -> Lognormals:
        places, whole = reversed_to(time, self.horizon), self.covariance
        gaps = whole - whole[time] - whole[:, time, None] + whole[time, time]
        gaps[time], gaps[:, time] = 0, 0
        covariance, blur = gaps[np.ix_(places, places)], 2 * (self.blur + self.blur[time])
        mean, variance = self.mean[places] - self.mean[time], np.diag(covariance).clip(0)
        return Lognormals(mean, variance, lambda: covariance, blur[places])

    def on_grid(self, times: Array) -> Lognormals:
        """The accumulated force is the sum of each period's force times its share."""
        weights = -np.diff(shares_of(times, self.horizon), prepend=1, append=0).astype(Real)
        used = np.argsort(-weights, axis=1)[:, :2]
        own = np.take_along_axis(weights, used, 1)

        def mixed(values: Array) -> Array:
            return np.asarray(np.einsum("tk,tk...->t...", own, values[used]))

        covariance = mixed(mixed(self.covariance).T)
        variance = np.diag(covariance).clip(0)
        return Lognormals(mixed(self.mean), variance, lambda: covariance, 2 * mixed(self.blur))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        moves = self.loadings @ normal_points(rng, self.loadings.shape[1], count)
        return np.asarray(np.exp(-self.mean.astype(float)[:, None] - moves))

    def powers(self, order: int) -> Bounded:
        value = np.exp(order**2 * self.variance / 2 - order * self.mean)
        return Bounded(value, value * order**2 * self.blur)

    def products(self, times: Array) -> Bounded:
        variance = sum(self.covariance[s, t] for s in times.T for t in times.T)
        value = np.exp(variance / 2 - self.mean[times].sum(axis=1))
        return Bounded(value, value * times.shape[1] * self.blur[times].sum(axis=1))

    def power_means(self, flows: Array, order: int) -> Bounded:
        """One factor at a time is taken out: E[v(r) f(v)] is E[v(r)] times the mean of f under
        the law in which each v(t) is multiplied by exp(Cov[X(r), X(t)])."""
        work = float(np.sum(np.count_nonzero(flows, axis=1).astype(float) ** order))
        if work > _MOST_WORK:
            raise beyond_reach(f"periods for a moment of order {order}")
        kind = Real if work < _EXTENDED_WORK else np.float64
        tilts = np.exp(self.covariance).astype(kind)

        def power(weights: Array, tilt: Array, order: int) -> Any:
            if order == 2:
                return weights @ tilt @ weights
            tilted = tilt * weights
            if order == 3:
                return weights @ np.sum(tilted @ tilt * tilted, axis=1)
            return weights @ np.array([power(row, tilt, order - 1) for row in tilted], kind)

        values, errors = np.zeros((2, len(flows)), Real)
        for row, amounts in enumerate(flows):
            due = np.flatnonzero(amounts)
            weights = (amounts[due] * self.means.value[due]).astype(kind)
            values[row] = power(weights, tilts[np.ix_(due, due)], order)
            rounding = (10 + len(due) ** 0.5) * np.finfo(kind).eps + order * self.blur
            errors[row] = order * self.norm(amounts * rounding, order)
            errors[row] *= self.norm(amounts, order) ** (order - 1)
        return Bounded(values, errors)

    def law(self, flows: Array, chances: Array) -> ExponentialSums:
        """The shock that explains most of the value is integrated exactly, the rest sampled."""
        medians = (flows * np.exp(-self.mean)).astype(float)
        if np.count_nonzero(flows[:, self.variance > 0], axis=1).max() <= 1:
            return ExponentialSums(medians, np.sqrt(self.variance), chances)
        if len(flows) > 1:
            raise NotComputable("the reference has no exact distribution for this life")
        due = np.flatnonzero(flows[0])
        loadings = self.loadings[due]
        direction = (flows[0] * self.means.value)[due].astype(float) @ loadings
        direction = (
            direction / np.linalg.norm(direction) if direction.any() else np.eye(len(direction))[0]
        )
        slopes = loadings @ direction
        shapes, sizes, _ = np.linalg.svd(
            loadings - np.outer(slopes, direction), full_matrices=False
        )
        rest = (shapes * sizes)[:, sizes > 1e-10 * np.linalg.norm(slopes)]
        if not rest.size:
            return ExponentialSums(medians[:, due], slopes, chances)
        rng, count = np.random.default_rng(1), 128 if len(due) < 200 else 32
        normals = np.hstack([normal_points(rng, rest.shape[1], count) for _ in range(BATCHES)])
        return ExponentialSums(medians[:, due] * np.exp(rest @ normals).T, slopes, None)

    def comonotonic_bound(self, flows: Array, side: str, conditioning: str) -> ExponentialSums:
        """The upper drives every term by one shock. The lower is the mean of the value given its
        linear part: about the mean force if "first-order", and otherwise about the mean factors."""
        means = (flows * self.means.value).astype(float)
        slopes = np.sign(means) * np.sqrt(self.variance)
        if side == "lower":
            medians = (flows * np.exp(-self.mean)).astype(float)
            direction = (medians if conditioning == "first-order" else means) @ self.loadings
            slopes = self.loadings @ direction / (np.linalg.norm(direction) or 1)
        return ExponentialSums((means * np.exp(-(slopes**2) / 2))[None], slopes, np.ones(1))
