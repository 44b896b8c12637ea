"""Paths of an affine diffusion, in steps so short that the bias of its integrals is small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..simulation.engine import Randomness
from ..simulation.paths import Paths
from .law import DiscountLaw
from .square_root import RootSteps, SquareRoot

# In standard deviations: a tenth of the standard error of a median from the usual paths.
_SMALL_BIAS = 4e-4
# Steps are halved while there are fewer than this; in a longer one, the start is forgotten.
_MOST_STEPS, _MOST_REVERSION = 1_024, 500
# Cornish and Fisher: skewness moves the quantile at a normal score z by (z^2 - 1)/6; here z = 4.
_SHIFT = 2.5


@dataclass(frozen=True)
class AffinePaths(Paths):
    """``kept`` are the numbers of steps up to the times, and ``places`` gives their order."""

    normal: Paths
    roots: tuple[RootSteps, ...]
    kept: Any
    places: Any
    bias: float = 0.0
    steps: int = 0

    @staticmethod
    def of(
        normal: Paths, roots: Sequence[SquareRoot], times: Array, amounts: Array, law: DiscountLaw
    ) -> AffinePaths:
        """The bias in the amounts' value is from the third cumulant that the steps may miss, and
        from their error near 0."""
        times, places = np.unique(times, return_inverse=True)
        values = np.nan_to_num(amounts * law.mean, posinf=0, neginf=0)
        exposure = abs(np.cumsum(np.bincount(places, values)[:0:-1])[::-1])
        deviation = abs(law.covariance_of(amounts, amounts).value) ** 0.5
        exposure = exposure / deviation if 0 < deviation < np.inf else 0 * exposure
        gaps = np.diff(times)
        longest = min(_MOST_REVERSION / (abs(root.speed) + 1e-9) for root in roots)
        longest = min(longest, max(min(gaps.max(), times[-1] / 4), 1e-300), 4)
        while True:
            counts = np.ceil(gaps / longest * (1 - 1e-9)).astype(int)
            steps = tuple(RootSteps(root, np.repeat(gaps / counts, counts)) for root in roots)
            missed = sum(abs(own.factor.weight) ** 3 * own.third_cumulants for own in steps)
            edges = sum(abs(own.factor.weight) * own.edge_errors for own in steps)
            exposed = np.repeat(exposure, counts)
            bias = float(_SHIFT * exposed**3 @ missed + np.max(exposed * edges))
            if bias < _SMALL_BIAS or counts.sum() > max(_MOST_STEPS, 2 * len(gaps)):
                kept = np.append(0, np.cumsum(counts))
                return AffinePaths(normal, steps, kept, places, bias, len(steps) * int(kept[-1]))
            longest /= 2

    def with_factors(self, randomness: Randomness, count: int) -> tuple[Array, list[Array]]:
        """The square-root factors' discount by [place, path], and their values at the end."""
        drawn = [own.draw(randomness.rng, count, self.kept) for own in self.roots]
        pairs = zip(self.roots, drawn, strict=True)
        total = sum(own.factor.weight * integrals for own, (integrals, _) in pairs)
        return np.exp(-total)[self.places], [end for _, end in drawn]

    def draw(self, randomness: Randomness, count: int) -> Array:
        return self.normal.draw(randomness, count) * self.with_factors(randomness, count)[0]
