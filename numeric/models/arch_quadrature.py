"""E[exp(-sum of loading times shock)] for absolute-value ARCH shocks, by quadrature.

A shock's sign is independent of everything else, and its size is a Markov chain. On the nodes of
a Gauss rule one period is therefore one matrix product, and a pass from the last shock backwards
gives every maturity.

The *excess* is that mean over its value at delta1 = 0, less 1. It is carried as such, so that its
error shrinks with the variance of the shocks; central moments would otherwise lose their digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import progress
from ...inputs.readers.columns import Indices
from ..core.arrays import Array

METHOD = "exact, by quadrature over the ARCH shocks"
EXPLODES = "the value explodes beyond the quadrature's grid, or beyond floating point"
TARGET = 1e-10
_LEVELS = 6
_ROUNDING = 2e-15
_BATCH = 1_024


@dataclass(frozen=True)
class Grid:
    """A composite Gauss rule over a shock's size, from 0 to ``reach``.

    Its panels double in width from 0, but stay within a few local standard deviations.
    """

    delta0: float
    delta1: float
    reach: float
    points: int

    def variance(self, size: Array) -> Array:
        return self.delta0 + self.delta1 * np.abs(size)

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The nodes and the weights."""
        # The value, as a function of the size before, is singular at -delta0/delta1.
        edges = [0.0, min(1.5 * math.sqrt(self.delta0), 2 * self.delta0 / self.delta1)]
        while edges[-1] < self.reach:
            edges.append(
                edges[-1] + min(1.2 * edges[-1], 4 * math.sqrt(self.variance(np.array(edges[-1]))))
            )
        nodes, weights = np.polynomial.legendre.leggauss(self.points)
        low, half = np.array(edges[:-1])[:, None], np.diff(edges)[:, None] / 2
        return (low + half * (nodes + 1)).ravel(), (half * weights).ravel()

    def rows(self, sizes: Array) -> Array:
        """For each size, the weight of each node as the size of the next shock."""
        nodes, weights = self.rule
        variance = self.variance(sizes)[:, None]
        exponent = -(nodes**2) / (2 * variance)
        # Subnormal numbers would slow every product, and add nothing.
        return np.where(
            exponent < -600, 0, weights * np.exp(exponent) * np.sqrt(2 / (np.pi * variance))
        )

    @cached_property
    def transition(self) -> Array:
        return np.ascontiguousarray(self.rows(self.rule[0]).T)

    def _factors(self, loading: Array) -> tuple[Array, Array]:
        """On the nodes: cosh(loading size) over its mean at delta1 = 0, and that ratio less 1."""
        exponent = -self.delta0 / 2 * loading**2
        # cosh(x) = 1 + 2 sinh(x/2)^2
        swing = np.sinh(loading / 2 * self.rule[0])
        swing *= swing
        swing *= 2 * np.exp(exponent)
        factor = swing + np.exp(exponent)
        swing += np.expm1(exponent)
        return factor, swing

    def backwards(self, loadings: Array) -> Iterator[tuple[Array, Indices]]:
        """For each lag: values on the nodes whose mean is the excess, and each row's index.

        A row shares the values of the row above until their loadings first differ. For the joint
        moments of order k, that leaves 1/k of the work.
        """
        differs = np.ones(loadings.shape, bool)
        differs[1:] = np.logical_or.accumulate(loadings[1:] != loadings[:-1], axis=1)
        places = np.cumsum(differs, axis=0).T - 1
        # For one row, the calls of NumPy cost more than their work, so all lags are taken at once.
        alone = self._factors(loadings.T) if len(loadings) == 1 else None
        later = np.zeros((1, len(self.rule[0])))
        for lag in progress.track(range(len(places)), "Integrating over the ARCH shocks"):
            if alone:
                factor, gain = alone[0][lag], alone[1][lag]
            else:
                factor, gain = self._factors(loadings[differs[:, lag], lag, None])
                if lag and len(factor) > len(later):
                    later = later[places[lag - 1, differs[:, lag]]]
            weighted = factor * later
            weighted += gain
            yield weighted, places[lag]
            later = weighted @ self.transition

    def excess(self, loadings: Array, last: float | Array) -> Array:
        """The excess over n shocks, by [row, n]; ``loadings[row]`` runs from the last shock.

        ``last`` is the shock before the first. Several values of it give one table each.
        """
        start = self.rows(np.atleast_1d(last)).reshape(*np.shape(last), -1)
        found = np.zeros((*np.shape(last), len(loadings), loadings.shape[1] + 1))
        for first in range(0, len(loadings), _BATCH):
            rows = slice(first, first + _BATCH)
            for lag, (weighted, place) in enumerate(self.backwards(loadings[rows]), 1):
                found[..., rows, lag] = (start @ weighted.T)[..., place]
        return found


def least_log_excess(delta0: float, delta1: float, loadings: Array, last: float) -> Array:
    """A lower bound on log(1 + excess), from paths whose every shock raises the value.

    The value can come from sizes so large that no grid sees them. A result below this bound has
    missed them.
    """
    slope, level = np.zeros((2, len(loadings)))
    found = np.zeros((len(loadings), loadings.shape[1] + 1))
    for lag, loading in enumerate(np.abs(loadings.T), 1):
        square = np.minimum(loading + slope, 1e100) ** 2
        slope, level = delta1 * square / 2, level + delta0 * (square - loading**2) / 2
        found[:, lag] = level + slope * abs(last)
    return found


def rounding(periods: Any, size: Array) -> Array:
    """The relative error of a moment whose logarithm has terms of this size."""
    return np.asarray(_ROUNDING * (1 + periods) * np.minimum(size, 1))


def refined(
    delta0: float,
    delta1: float,
    last: float,
    loadings: Array,
    compute: Callable[[Grid], Array],
    wanted: NDArray[np.bool_] | bool = True,
) -> tuple[Grid, Grid, Array, Array]:
    """Refine the grid until two in turn agree on the ``wanted`` entries of the excess.

    Returns those two grids, the excess on the finer, and the relative error of 1 plus it, which is
    ``inf`` where it is unsettled.
    """
    first, steepest = delta0 + delta1 * abs(last), float(np.abs(loadings).max())
    reach = 9 * math.sqrt(first) + 2 * min(steepest * first, 9 * math.sqrt(first)) + 45 * delta1
    coarse = fine = Grid(delta0, delta1, reach, 11)
    value = compute(fine)
    for level in range(1, _LEVELS):
        coarse, fine = fine, Grid(delta0, delta1, reach * 1.8**level, 11 + 2 * level)
        before, value = value, compute(fine)
        error = np.abs((value - before) / (1 + before))
        if not np.any((error > TARGET / 20) & wanted):
            break
    linear = np.pad(np.cumsum(delta0 / 2 * loadings**2, axis=1), ((0, 0), (1, 0)))
    error = error + rounding(np.arange(value.shape[-1]), linear + np.abs(value))
    return coarse, fine, value, np.where(error <= TARGET, error, np.inf)
