"""The mean of a present value under ARCH interest by simulation, as in Lai and Frees, 4.3.1."""

from __future__ import annotations

import math

import numpy as np

from .arch import ArchModel
from .arima import running_sum
from .discount import Array, Estimate

_BATCH = 2_048


def simulated_mean(
    model: ArchModel, amounts: Array, paths: int, seed: int, antithetic: bool = True
) -> Estimate:
    """The error is the standard error.

    Reversing the sign of every shock leaves their sizes, and so their variances, as they were.
    A path's mirror image is therefore free, and it cancels the part of the value that is linear.
    """
    horizon = len(amounts) - 1
    weights = amounts * np.exp(-running_sum(model.equation.forecasts(horizon)))
    lags = np.arange(1, horizon + 1)[:, None] - np.arange(horizon)
    due = np.flatnonzero(amounts[1:])
    exposure = -np.concatenate([[0.0], model.equation.loadings(horizon)])[np.maximum(lags[due], 0)]
    rng = np.random.Generator(np.random.SFC64(seed))
    draws = (paths + 1) // 2 if antithetic else paths
    centre = total = squares = 0.0
    for start in range(0, draws, _BATCH):
        shocks = rng.standard_normal((horizon, min(_BATCH, draws - start)))
        scale = np.full(shocks.shape[1], model.first_deviation)
        for row in shocks:
            row *= scale
            np.abs(row, out=scale)
            scale *= model.delta1
            scale += model.delta0
            np.sqrt(scale, out=scale)
        factors = exposure @ shocks
        np.exp(factors, out=factors)
        values = weights[1:][due] @ factors
        if antithetic:
            values = (values + weights[1:][due] @ np.reciprocal(factors, out=factors)) / 2
        centre = float(values.mean()) if start == 0 else centre
        total += float(np.sum(values - centre))
        squares += float(np.sum((values - centre) ** 2))
    variance = (squares - total * total / draws) / (draws - 1)
    return Estimate(weights[0] + centre + total / draws, math.sqrt(abs(variance) / draws))
