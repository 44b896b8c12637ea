"""A square-root factor, dx = (inflow - speed x) dt + sigma sqrt(x) dW: its transform and paths."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..generated.square_root import short_step
from .chain import Wide

# The domain of ``short_step``, and the most that any power of a factor needs.
_SHORT, _HIGHEST_POWER = 1 / 8, 4
# A count with a larger mean is drawn as a normal.
_LARGEST_POISSON = 1e9


class Transform(NamedTuple):
    """Over a span of time, E[exp(u x(end) - k * the integral of x)] = exp(inflow A + B x(start)).

    The fields are A and B at u = 0, and their slopes in u there. A Riccati equation makes B a
    ratio of linear functions of u, so these give all other values. A is NaN where the mean is
    infinite. ``half`` is sigma^2 / 2.
    """

    a: Any
    b: Any
    a_slope: Any
    b_slope: Any

    def at(self, u: Any, half: Any) -> tuple[Any, Any]:
        """A and B."""
        gap = u * (-half * self.a_slope)
        return self.a - np.log1p(gap) / half, self.b + u * self.b_slope / (1 + gap)

    def then(self, later: Transform, half: Any) -> Transform:
        """Over this span, and one that follows it."""
        (a, b), rest = self.at(later.b, half), 1 - half * self.a_slope * later.b
        return Transform(
            np.where(rest > 0, a + later.a, np.nan),
            b,
            later.a_slope + later.b_slope * self.a_slope / rest,
            later.b_slope * self.b_slope / rest**2,
        )

    def taken(self, places: Any, kind: Any = Wide) -> Transform:
        return Transform(*(np.asarray(part[places], kind) for part in self))


@dataclass(frozen=True)
class SquareRoot:
    """A factor that adds ``weight`` times its value to the short rate. Its sigma is above 0."""

    inflow: float
    speed: float
    sigma: float
    start: float
    weight: float = 1

    @property
    def half(self) -> Any:
        return Wide(self.sigma) ** 2 / 2

    def transform(self, spans: Array, k: Any, largest: float = 0) -> Transform:
        """Over each span, as a short step that is doubled. No k is beyond ``largest``.

        The step is the same for all powers of v, so that what is linear in them cancels exactly
        from the ratio of a product's mean to its factors' means.
        """
        largest = largest or _HIGHEST_POWER * abs(self.weight)
        pace = max(abs(self.speed), math.sqrt(largest * self.half))
        halvings = np.maximum(np.frexp(1.001 * pace * spans / _SHORT)[1], 0)
        h, k = np.ldexp(spans, -halvings).astype(Wide), np.asarray(k, Wide)
        y = k * self.half * h**2
        given = short_step((self.speed * h).astype(float), y.astype(float))

        def part(name: str) -> Any:
            return Wide(1) * given[name] + y * given[f"{name}_bend"]

        found = Transform(
            k * h**2 * part("a"), k * h * part("b"), h * part("a_slope"), 1 + part("b_slope")
        )
        for left in range(int(halvings.max(initial=0)), 0, -1):
            pairs = zip(found.then(found, self.half), found, strict=True)
            found = Transform(*(np.where(halvings >= left, *pair) for pair in pairs))
        return found

    def log_mean(self, a: Any, b: Any) -> Any:
        return self.inflow * a + self.start * b

    def growth(self, order: int) -> float:
        """The limit of log E[v(t)^order] / t: the inflow times the root at which B settles."""
        k = order * self.weight
        square = self.speed**2 + 2 * k * self.sigma**2
        if square < 0 or self.speed + math.sqrt(square) <= 0:
            return math.inf
        return -2 * k * self.inflow / (self.speed + math.sqrt(square))

    def quantiles(self, scores: Array) -> Array:
        """The factor in a year, at the quantiles that have these normal scores."""
        from scipy import special, stats

        year = self.transform(np.ones(1), 0)
        scale = float(self.half * year.a_slope[0]) / 2
        freedom = 4 * self.inflow / self.sigma**2
        shift = self.start * float(year.b_slope[0]) / scale
        if not (freedom > 1e-3 and freedom + shift < 1e7):
            raise NotComputable("the factor's chi-squared law is beyond SciPy's quantiles")
        law, tails = stats.ncx2(freedom, shift, scale=scale), special.ndtr(-abs(scores))
        return np.asarray(np.where(scores > 0, law.isf(tails), law.ppf(tails)))


@dataclass(frozen=True)
class RootSteps:
    """Draws the factor at the end of each span exactly, and its integral nearly so.

    The end is gamma, with a shape that a Poisson count raises. Given the start, the count and the
    end, the integral is drawn as gamma with its exact mean and variance.
    """

    factor: SquareRoot
    spans: Array

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array]:
        """By span: the count's mean for a unit start, and the end's scale. By [order, term, span]:
        the integral's first three cumulants, as multiples of 1, the start, the count and the end.

        The weight exp(-k integral) leaves a law of the same form. So the log of the ratio of the
        two densities is linear in those terms, and its derivatives in k are the cumulants.
        """
        spans, places = np.unique(self.spans, return_inverse=True)
        factor, half, polynomial = self.factor, self.factor.half, np.polynomial.chebyshev
        reach = (1 + (factor.speed * spans) ** 2 / 40) / (float(half) * spans**2)
        nodes = np.append(-1, polynomial.chebpts1(12))
        found = np.zeros((3, 4, len(spans)))
        for band in np.unique(bands := np.frexp(reach)[1]):
            own, most = bands == band, 2.0 ** float(band)
            flow = factor.transform(spans[own], most * (nodes[:, None] + 1) / 2, most)
            scale = half * flow.a_slope
            constant = factor.inflow * (flow.a - np.log(scale) / half)
            rate = flow.b_slope / scale
            logs = np.stack([constant, flow.b - rate, np.log(rate / scale), -1 / scale], axis=1)
            fit = polynomial.chebfit(
                nodes, (logs - logs[0]).reshape(len(nodes), -1).astype(float), 12
            )
            for order in range(3):
                slopes = polynomial.chebval(-1, polynomial.chebder(fit, order + 1, -2 / most))
                found[order][:, own] = slopes.reshape(4, -1)
        plain = factor.transform(spans, 0)
        scale = (half * plain.a_slope).astype(float)
        return (plain.b_slope.astype(float) / scale)[places], scale[places], found[:, :, places]

    @property
    def third_cumulants(self) -> Array:
        """By span, the mean of the integral's third cumulant: more than the gamma law can miss."""
        (rates, scales, cumulants), start, found = self._constants, self.factor.start, []
        shape = float(self.factor.inflow / self.factor.half)
        for rate, scale, third in zip(rates, scales, cumulants[2].T, strict=True):
            end = scale * (shape + rate * start)
            found.append(third @ (1, start, rate * start, end))
            start = end
        return np.abs(found)

    @property
    def edge_errors(self) -> Array:
        """By span, how far a low quantile of the integral may move if the factor stays near 0.

        There the true law falls off faster than any gamma, on the scale (sigma span)^2. The
        multiple is measured: up to 0.02 where Feller's condition fails, and less as it holds.
        """
        shape = float(self.factor.inflow / self.factor.half)
        return 0.03 * (self.factor.sigma * self.spans) ** 2 / (1 + shape**2)

    def draw(self, rng: np.random.Generator, count: int, kept: Any) -> tuple[Array, Array]:
        """By [place, path], the integral over so many spans as are ``kept``; and the last value."""
        (rates, scales, cumulants), shape = self._constants, self.factor.inflow / self.factor.half
        start, total = np.full(count, self.factor.start), np.zeros(count)
        found, rows = np.zeros((len(kept), count)), {k: row for row, k in enumerate(kept)}
        for k, (rate, scale) in enumerate(zip(rates, scales, strict=True)):
            expected = rate * start
            if expected.max() < _LARGEST_POISSON:
                jumps = rng.poisson(expected).astype(float)
            else:
                jumps = np.maximum(rng.normal(expected, np.sqrt(expected)), 0)
            end = scale * rng.standard_gamma(float(shape) + jumps)
            terms = np.array([start, jumps, end])
            mean, variance = cumulants[:2, :1, k] + cumulants[:2, 1:, k] @ terms
            spread = variance / np.maximum(mean, 1e-300)
            total += spread * rng.standard_gamma(mean / np.maximum(spread, 1e-300))
            if k + 1 in rows:
                found[rows[k + 1]] = total
            start = end
        return found, start
