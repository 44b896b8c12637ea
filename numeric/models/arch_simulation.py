"""The mean of a present value under ARCH interest by simulation, as in Lai and Frees, 4.3.1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.figures import Figure
from ..simulation.engine import Randomness, Simulator, Sums
from ..simulation.intervals import jackknife
from ..simulation.paths import ArchPaths
from .arch_process import ArchProcess


@dataclass(frozen=True)
class _Values:
    """A simulation job that sums present values, with antithetic paths if ``mirrored``.

    Reversing the sign of every shock leaves their sizes, and so their variances, as they were. A
    path's mirror image is therefore free, and it cancels the part of the value that is linear.
    """

    paths: ArchPaths
    amounts: Array
    mirrored: bool

    def __call__(self, randomness: Randomness, count: int) -> Sums:
        due = np.flatnonzero(self.amounts)
        weights = self.amounts[due] * np.exp(-self.paths.mean[due])
        shocks = self.paths.shocks(randomness, count // 2 if self.mirrored else count)
        factors = -self.paths.loadings[due] @ shocks
        total = weights @ np.exp(factors, out=factors).sum(axis=1)
        if self.mirrored:
            total += weights @ np.reciprocal(factors, out=factors).sum(axis=1)
        return {"value": np.asarray(total)}


def simulated_mean(model: ArchProcess, amounts: Array, simulator: Simulator) -> Figure:
    """The mean of the amounts' present value, with its standard error."""
    mirrored = simulator.settings.variance_reduction
    plan = simulator.plan(len(amounts), len(amounts))
    means = simulator.means(plan, _Values(model.paths(amounts), amounts, mirrored))
    return jackknife(float, plan.method + ", antithetic" * mirrored, means["value"])
