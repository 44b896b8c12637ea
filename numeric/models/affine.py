"""A short rate that is a sum of independent parts: normal factors, and square-root factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ..core.arrays import Array, turned
from ..core.estimate import Estimate
from .affine_next_year import AffineValue
from .affine_paths import AffinePaths
from .chain import Wide
from .gaussian_diffusion import SEVERAL_FACTORS, GaussianDiffusion
from .interface import InterestModel, LongRun, RandomValue
from .lognormal import LognormalLaw
from .products import ProductLaw
from .square_root import SquareRoot, Transform
from .square_root_moments import power_mean

_FEW_PAYMENTS = 25


class _RootProducts:
    """A square-root factor's part in the mean of a product of v(t) / v(origin).

    Between two times, the power of the discount is the number of factors that reach so far, less
    all of them before the origin.
    """

    def __init__(self, factor: SquareRoot, times: Array, origin: float) -> None:
        self.factor, self.origin = factor, origin
        self.times, self.ranks = np.unique(np.append(times, 0), return_inverse=True)
        self._table, self._ends = cache(self._between), cache(self._from_the_ends)
        lengths, self.spans = np.unique(np.diff(self.times), return_inverse=True)
        # By [power, length of span]; the negative powers come last, as Python's indices have them.
        powers = np.array([*range(5), *range(-4 * bool(origin), 0)])[:, None]
        self.by_power = factor.transform(lengths, powers * factor.weight)

    def _steps(self, power: int, order: int) -> Transform:
        return self.by_power.taken((power - order * (self.times[1:] <= self.origin), self.spans))

    def _between(self, power: int, order: int) -> Transform:
        """By [earlier time, later time]."""
        steps, size = self._steps(power, order), len(self.times)
        found = np.zeros((4, size, size), Wide)
        found[3] = np.eye(size)
        for k in range(1, size):
            before = Transform(*found[:, :k, k - 1])
            found[:, :k, k] = before.then(steps.taken(k - 1), self.factor.half)
        return Transform(*found)

    def _from_the_ends(self, order: int) -> tuple[Transform, Transform]:
        """By time: the transform from 0 to it, and that from it to the end."""
        front, back = (
            Transform(*(np.insert(x, at, k == 3) for k, x in enumerate(self._steps(power, order))))
            for power, at in ((order, 0), (0, len(self.times) - 1))
        )
        for gap in 2 ** np.arange(len(self.times).bit_length()):
            early, late = slice(-gap), slice(gap, None)
            for whole, own in ((front, late), (back, early)):
                joined = whole.taken(early).then(whole.taken(late), self.factor.half)
                for part, values in zip(whole, joined, strict=True):
                    part[own] = values
        return front, back

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        ranks, order, half = [self.ranks[x] for x in places], len(places), self.factor.half
        front, back = self._ends(order)
        a, b, front = back.a[ranks[-1]], back.b[ranks[-1]], front.taken(ranks[0])
        for k in range(order - 1, 0, -1):
            span = self._table(order - k, order * bool(self.origin)).taken((ranks[k - 1], ranks[k]))
            # The two ends are worked out apart, and only their meeting has every product.
            if k == 1 and order > 2:
                front = front.then(span, half)
            else:
                more, b = span.at(b, half)
                a = a + more
        more, b = front.taken(..., kind).at(np.asarray(b, kind), kind(half))
        found = self.factor.log_mean(more + np.asarray(a, kind), b)
        return np.where(np.isnan(found), np.inf, found)


class AffineLaw(ProductLaw):
    """The law of v(t) / v(origin) at the times, of which the first is the origin."""

    method = "exact, from the transform of the affine diffusion"
    failure = "it is infinite, as a square-root factor has no such exponential moment"

    def __init__(self, normal: LognormalLaw, roots: Sequence[SquareRoot], times: Array) -> None:
        super().__init__(times)
        self.normal, self.cost = normal, 3.0 * len(roots)
        self.roots = [_RootProducts(root, times, times[0]) for root in roots]

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        found = sum(root.log_product(places, kind) for root in self.roots)
        return found + self.normal.log_product(places, kind)

    def _by_recursion(self, amounts: Array, order: int) -> Estimate:
        """Its error is the change from fewer points, and the rounding."""
        (root,) = self.roots
        mean, variance = self.expected(amounts), self.covariance_of(amounts, amounts)
        values = np.bincount(root.ranks[:-1], amounts * self.normal.mean).astype(float)
        values[0] -= mean.value
        rough, fine = (
            power_mean(root.factor, root.by_power, root.spans, values, order, size)
            for size in (32, 44)
        )
        gross = self.expected(abs(amounts)).value + abs(mean.value)
        size = max(abs(fine) ** (1 / order), abs(variance.value) ** 0.5)
        error = 2 * abs(fine - rough) + order * self.rounding(Wide) * gross**order
        error += 10 * order * mean.error * size ** (order - 1)
        return Estimate(fine, error) + variance * variance * (-3 * (order == 4))

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        """By a recursion where that applies and settles, as the products are many."""
        root, count = self.roots[0], int(np.count_nonzero(amounts)) + 1
        is_alone = not (self.roots[1:] or self.normal.force_variance.any() or root.origin)
        if is_alone and root.factor.weight > 0 and count > _FEW_PAYMENTS:
            found = self._by_recursion(amounts, order)
            scale = abs(self.covariance_of(amounts, amounts).value) ** (order / 2)
            if found.error < 1e-6 * scale or not self.has_products(count, order):
                return found
        return super().cumulant(amounts, order)

    def rounding(self, kind: Any) -> float:
        size = np.nan_to_num(abs(self._logs), posinf=0).max() + self.normal.mean_scale.max()
        steps = np.finfo(Wide).eps * (100 + 4 * len(self.times))
        return float((2 * np.finfo(kind).eps + steps) * size)


@dataclass(frozen=True, eq=False)
class AffineModel(InterestModel):
    """``normal`` is all of the short rate but its square-root factors, and has the grid."""

    normal: GaussianDiffusion
    roots: tuple[SquareRoot, ...]

    def on_grid(self, times: Array) -> Self:
        return replace(self, normal=self.normal.on_grid(times))

    def discount(self, horizon: int) -> AffineLaw:
        return AffineLaw(self.normal.discount(horizon), self.roots, self.normal.times(horizon))

    def accumulation(self, horizon: int, time: int) -> AffineLaw:
        times = turned(self.normal.times(horizon), time)
        return AffineLaw(self.normal.accumulation(horizon, time), self.roots, times)

    def paths(self, amounts: Array) -> AffinePaths:
        law = self.discount(len(amounts) - 1)
        return AffinePaths.of(self.normal.paths(amounts), self.roots, law.times, amounts, law)

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        times = self.normal.times(len(amounts))[1:]
        later, now = self.normal.next_year(amounts)
        return (
            AffineValue(later, self.roots, times, discounted=False),
            AffineValue(now, self.roots, times, discounted=True),
        )

    def after(self, shocks: Sequence[float]) -> Self:
        """Each shock is the short rate at the end of a year, less its forecast a year before."""
        if self.roots[1:] or self.normal.discount(1).force_variance.any():
            raise InputError(SEVERAL_FACTORS)
        (root,) = self.roots
        year = root.transform(np.ones(1), 0)
        for shock in shocks:
            start = float(root.log_mean(year.a_slope, year.b_slope)[0]) + shock / root.weight
            if start < 0:
                raise InputError(f"report.shocks: {shock:g} takes a square-root factor below 0")
            root = replace(root, start=start)
        return replace(self, normal=self.normal.after([0.0] * len(shocks)), roots=(root,))

    def long_run(self) -> LongRun:
        normal = self.normal.long_run()
        if normal.drift is None:
            return normal
        if any(root.speed <= 0 for root in self.roots):
            return LongRun(None, reason="a square-root factor that does not revert is not ergodic")
        return LongRun(
            normal.drift + sum(root.weight * root.inflow / root.speed for root in self.roots),
            lambda k: normal.growth(k) + sum(root.growth(k) for root in self.roots),
        )

    def warning(self) -> str:
        return self.normal.warning()
