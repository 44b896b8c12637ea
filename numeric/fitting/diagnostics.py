"""Tests of a fit's residuals."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.arrays import Array

TESTS = {
    "autocorrelation": "Ljung-Box, on the residuals",
    "arch": "Ljung-Box, on their sizes",
    "normality": "Jarque-Bera",
}


def p_values(residuals: Array, used: int) -> dict[str, float]:
    """Those of the tests that can be made, for a model with ``used`` AR and MA weights."""
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    lags = max(min(10, len(residuals) // 5), used + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chances = {
            "autocorrelation": acorr_ljungbox(residuals, [lags], model_df=used).iloc[0, 1],
            "arch": acorr_ljungbox(np.abs(residuals), [lags]).iloc[0, 1],
            "normality": jarque_bera(residuals)[1],
        }
    return {name: float(p) for name, p in chances.items() if np.isfinite(p)}
