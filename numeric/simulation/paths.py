"""Sample paths of the discount factors under each model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from .engine import SOBOL_DIMENSIONS, Randomness


class Paths(ABC):
    """A sampler of discount factors. It is sent to other processes, so it holds plain data."""

    # Whether the first normals matter most, so that Sobol points in their place help.
    is_ordered = False
    # How far an approximation in the draws may move a quantile, in standard deviations.
    bias = 0.0
    # The steps that a path takes besides one normal draw for each time.
    steps = 0

    @abstractmethod
    def draw(self, randomness: Randomness, count: int) -> Array:
        """That many paths of the discount factors from time 0, by [time, path]."""


def square_root(covariance: Array) -> Array:
    """A matrix whose product with its transpose is the covariance, with no idle columns."""
    if not np.isfinite(covariance).all():
        raise NotComputable("the model explodes beyond floating point")
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(scale > 0, scale, 1)
    sizes, directions = np.linalg.eigh(covariance / divisor / divisor[:, None])
    kept = sizes > 1e-15 * len(sizes)
    return np.asarray(scale[:, None] * _anchored(directions[:, kept] * np.sqrt(sizes[kept])))


def _anchored(root: Array) -> Array:
    """A canonical square root: the same matrix for every rotation of the columns.

    Eigenvectors differ between processors, in sign and within a repeated eigenvalue, and a seed
    must not give other paths for that.
    """
    if not root.size:
        return root
    anchor = np.random.default_rng(0).standard_normal(root.shape[::-1])
    rotation, triangle = np.linalg.qr((anchor @ root).T)
    return np.asarray(root @ (rotation * np.copysign(1, np.diag(triangle))))


def _by_importance(mean: Array, loadings: Array, amounts: Array) -> Array:
    """A rotation of the normals that orders them by their effect on the present value.

    The first is the direction in which the value is steepest; the next move its terms most.
    """
    if not loadings.size:
        return np.eye(loadings.shape[1])
    terms = (amounts / (np.abs(amounts).max() or 1) * np.exp(mean.min() - mean))[:, None] * loadings
    _, sizes, directions = np.linalg.svd(terms, full_matrices=False)
    # Past the rank, rounding would choose the directions.
    rank = max(int(np.sum(sizes > 1e-6 * sizes[0])), 1)
    leading = directions[: min(rank, SOBOL_DIMENSIONS) - 1]
    return np.asarray(np.linalg.qr(np.vstack([terms.sum(axis=0), leading]).T, "complete")[0])


def _discounted(mean: Array, loadings: Array, shocks: Array) -> Array:
    """The discount factors when the accumulated force is mean + loadings @ shocks."""
    found = -loadings @ shocks
    found -= mean[:, None]
    return np.asarray(np.exp(found, out=found))


@dataclass(frozen=True)
class GaussianPaths(Paths):
    """Paths whose accumulated force is ``mean`` plus ``loadings`` times standard normals."""

    mean: Array
    loadings: Array
    is_ordered = True

    @staticmethod
    def of(mean: Array, covariance: Array, amounts: Array) -> GaussianPaths:
        loadings = square_root(covariance)
        return GaussianPaths(mean, loadings @ _by_importance(mean, loadings, amounts))

    def draw(self, randomness: Randomness, count: int) -> Array:
        normals = randomness.normals(self.loadings.shape[1], count)
        return _discounted(self.mean, self.loadings, normals)


@dataclass(frozen=True)
class ArchPaths(Paths):
    """Paths whose accumulated force is ``mean`` plus ``loadings`` times ARCH shocks."""

    mean: Array
    loadings: Array
    rotation: Array
    delta0: float
    delta1: float
    first_deviation: float
    is_ordered = True

    @staticmethod
    def of(mean: Array, loadings: Array, amounts: Array, *setting: float) -> ArchPaths:
        return ArchPaths(mean, loadings, _by_importance(mean, loadings, amounts), *setting)

    def draw(self, randomness: Randomness, count: int) -> Array:
        return _discounted(self.mean, self.loadings, self.shocks(randomness, count))

    def shocks(self, randomness: Randomness, count: int) -> Array:
        """The ARCH shocks, by [period, path]."""
        shocks = randomness.normals(len(self.rotation), count)
        shocks = self.rotation @ shocks if randomness.sobol else shocks
        scale = np.full(count, self.first_deviation)
        for row in shocks:
            row *= scale
            np.abs(row, out=scale)
            scale *= self.delta1
            scale += self.delta0
            np.sqrt(scale, out=scale)
        return shocks


@dataclass(frozen=True)
class CirPaths(Paths):
    """Paths of the CIR discount factor, drawn exactly from its noncentral chi-squared steps."""

    start: float
    shape: float
    rates: Array
    slopes: Array

    def draw(self, randomness: Randomness, count: int) -> Array:
        found, factor = np.ones((len(self.rates) + 1, count)), np.full(count, self.start)
        for time, (rate, slope) in enumerate(zip(self.rates, self.slopes, strict=True), 1):
            drawn = randomness.rng.noncentral_chisquare(
                2 * self.shape, 2 * rate * slope**2 * factor
            )
            found[time] = factor = drawn / (2 * rate)
        return found


@dataclass(frozen=True)
class ScenarioPaths(Paths):
    """Paths drawn from weighted scenarios."""

    weights: Array
    factors: Array

    def draw(self, randomness: Randomness, count: int) -> Array:
        return self.factors[:, randomness.rng.choice(len(self.weights), count, p=self.weights)]


@dataclass(frozen=True)
class RegimePaths(Paths):
    """Paths of a normal force, whose ``mean`` and ``sigma`` are by regime.

    ``start`` has the chance of each regime at time 0.
    """

    start: Array
    transition: Array
    mean: Array
    sigma: Array
    periods: int

    def draw(self, randomness: Randomness, count: int) -> Array:
        rng, bounds = randomness.rng, self.transition.cumsum(axis=1)[:, :-1]
        regimes = rng.choice(len(self.start), count, p=self.start)
        found = np.zeros((self.periods + 1, count))
        for time, normals in enumerate(randomness.normals(self.periods, count), 1):
            regimes = (rng.random(count)[:, None] >= bounds[regimes]).sum(axis=1)
            found[time] = found[time - 1] - self.mean[regimes] - self.sigma[regimes] * normals
        return np.asarray(np.exp(found, out=found))
