"""Next year's values under an affine diffusion, as functions of its factors at time 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.figures import Figure
from ..simulation.engine import Randomness
from ..simulation.paths import Paths
from .affine_paths import AffinePaths
from .chain import Wide
from .gaussian_next_year import BondPortfolio, LognormalSum
from .lognormal import LognormalLaw
from .products import ProductLaw
from .square_root import SquareRoot

if TYPE_CHECKING:
    from ..distributions.shock_function import ShockFunction


class _Prices(ProductLaw):
    """The prices at time 1 of bonds with these terms, after a place 0 that holds 1.

    If ``discounted``, each is that price times v(1).
    """

    method = "exact, from the transform of the affine diffusion"
    failure = "it is infinite, as a square-root factor has no such exponential moment"

    def __init__(
        self, normal: LognormalLaw, roots: Sequence[SquareRoot], terms: Array, discounted: bool
    ) -> None:
        super().__init__(np.arange(len(terms) + 1.0))
        self.normal, self.roots, self.cost = normal, roots, 5.0 * len(roots)
        self.bonds = [root.transform(np.append(0, terms), root.weight) for root in roots]
        powers = np.arange(5) * discounted
        self.years = [root.transform(np.ones(5), root.weight * powers) for root in roots]

    def log_product(self, places: Sequence[Any], kind: Any) -> Any:
        found, count = self.normal.log_product(places, kind), sum(x > 0 for x in places[::-1])
        for root, bonds, year in zip(self.roots, self.bonds, self.years, strict=True):
            a, b = (sum(part.astype(kind)[x] for x in places[::-1]) for part in bonds[:2])
            more, b = year.taken(slice(None), kind).taken(count, kind).at(b, kind(root.half))
            found = found + root.log_mean(a + more, b)
        return np.where(np.isnan(found), np.inf, found)

    def rounding(self, kind: Any) -> float:
        size = np.nan_to_num(abs(self._logs), posinf=0).max() + self.normal.mean_scale.max()
        return float((4 * np.finfo(kind).eps + 100 * np.finfo(Wide).eps) * size)


@dataclass(frozen=True)
class _PricePaths(Paths):
    """Draws of those prices. ``bonds`` has, for each factor, their logs at 0 and their slopes."""

    year: AffinePaths
    bonds: list[tuple[Array, Array]]
    discounted: bool

    def __post_init__(self) -> None:
        vars(self).update(bias=self.year.bias * self.discounted, steps=self.year.steps)

    def draw(self, randomness: Randomness, count: int) -> Array:
        discount, ends = self.year.with_factors(randomness, count)
        pairs = zip(self.bonds, ends, strict=True)
        logs = sum(level[:, None] + np.outer(slope, end) for (level, slope), end in pairs)
        found = self.year.normal.draw(randomness, count) * np.exp(logs)
        return np.asarray(found * discount[1] if self.discounted else found)


class AffineValue(BondPortfolio):
    """``normal`` is the same value without the square-root factors. The first time is 1."""

    law: _Prices
    method, failure = _Prices.method, _Prices.failure

    def __init__(
        self, normal: LognormalSum, roots: Sequence[SquareRoot], times: Array, discounted: bool
    ) -> None:
        self.normal, self.roots, self.discounted = normal, roots, discounted
        own, self.amounts = normal.law, np.append(0.0, normal.amounts)
        mean, variance, scale = (
            np.append(0.0, x) for x in (own.force_mean, own.force_variance, own.mean_scale)
        )
        padded = LognormalLaw(mean, variance, lambda: np.pad(own.force_covariance, (1, 0)), scale)
        self.law = _Prices(padded, roots, times - 1, discounted)
        self.bonds = [
            ((root.inflow * bonds.a[1:]).astype(float), bonds.b[1:].astype(float))
            for root, bonds in zip(roots, self.law.bonds, strict=True)
        ]

    def _terms(self, scores: Array) -> Array:
        """By [score, bond], when the one factor is at the quantiles with these normal scores."""
        if self.discounted or self.roots[1:] or self.normal.law.force_variance.any():
            raise NotComputable("under this model it is not a function of one factor")
        ((level, slope),) = self.bonds
        prices = np.exp(level + np.outer(self.roots[0].quantiles(scores), slope))
        return np.asarray(self.normal.amounts * self.normal.law.mean * prices)

    @cached_property
    def _distribution(self) -> ShockFunction:
        from ..distributions.shock_function import ShockFunction

        def error(score: float) -> float:
            """It allows for the accuracy of the factor's quantile."""
            return 1e-10 * float(abs(self._terms(np.array([-score, score]))).sum(axis=1).max())

        return ShockFunction(lambda scores, _: self._terms(scores).sum(axis=1), 1, error)

    def quantile(self, probability: float) -> Figure:
        return self._distribution.quantile(probability)

    def given(self, probability: float) -> Figure:
        raise NotComputable("under this model it is not a function of one normal shock")

    def sampler(self) -> tuple[Paths, Array]:
        normal, amounts = self.normal.sampler()
        # The year's integral matters as it does to one payment of the whole value at time 1.
        spread = np.array([0, abs(self.variance.value) / (self.mean.value**2 or 1)])
        whole = LognormalLaw(np.zeros(2), np.log1p(spread), lambda: np.diag(np.log1p(spread)))
        year = AffinePaths.of(normal, self.roots, np.arange(2.0), np.arange(2.0), whole)
        return _PricePaths(year, self.bonds, self.discounted), amounts
