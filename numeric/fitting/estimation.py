"""Maximum likelihood for ARIMA interest, by statsmodels, and for absolute-value ARCH."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, signal
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.arima.model import ARIMA

from ...errors import NotComputable
from ..core.arrays import Array


@dataclass(frozen=True)
class Estimated:
    """The result of a maximum-likelihood fit.

    ``values`` are the mean, the AR and MA weights (minus sign), then the variance's parameters, and
    ``errors`` their standard errors. ``shocks`` are the best estimates of the past shocks, and
    ``residuals`` are standardised.
    """

    values: Array
    errors: Array
    log_likelihood: float
    shocks: Array
    residuals: Array


def _errors(hessian: Array) -> Array:
    """Standard errors from the information matrix; NaN unless it is positive definite."""
    peaked = np.isfinite(hessian).all() and np.all(np.linalg.eigvalsh(hessian) > 0)
    return np.sqrt(np.diag(np.linalg.inv(hessian))) if peaked else np.full(len(hessian), np.nan)


def arma(series: Array, p: int, q: int) -> Estimated:
    """Fit ARMA(p, q) by exact maximum likelihood.

    The series is scaled to variance 1, as the optimiser's tolerances are absolute.
    """
    scale = float(series.std())
    model = ARIMA(series / scale, order=(p, 0, q), trend="c")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found: Any = model.fit(method_kwargs={"maxiter": 500}, cov_type="none")
            # With both parts the likelihood can have several peaks.
            for first in (0.8, -0.5) if p and q else ():
                start = [series.mean() / scale, first, *[0] * (p - 1), 0.3, *[0] * (q - 1), 0.5]
                other = model.fit(start, method_kwargs={"maxiter": 500}, cov_type="none")
                found = other if other.llf > found.llf + 1e-4 else found
            if not found.mle_retvals["converged"]:
                options = {"method": "powell", "maxiter": 2_000}
                found = model.fit(found.params, method_kwargs=options, cov_type="none")
            errors = _errors(-len(series) * model.hessian(found.params))
        except (np.linalg.LinAlgError, ValueError):
            found = None
    if found is None or not found.mle_retvals["converged"]:
        raise NotComputable("the likelihood's maximum was not found; try a lower order")
    # The likelihood is level where a moving average stops being invertible, so estimates pile up
    # there, and its curvature says nothing of their spread.
    if q and np.abs(found.maroots).min() < 1.005:
        errors = errors * np.nan
    sigma = float(np.sqrt(found.params[-1]))
    values = np.array([*found.params[:-1], sigma]) * [scale, *[1] * p, *[-1] * q, scale]
    errors = errors * [scale, *[1] * (p + q), scale / (2 * sigma)]
    # The disturbance of a period moves the next one's state. Smoothed, the shocks give exactly the
    # filter's forecasts, which its residuals do not.
    shocks = scale * found.smoother_results.smoothed_state_disturbance[0, :-1]
    likelihood = float(found.llf - len(series) * np.log(scale))
    return Estimated(values, errors, likelihood, shocks, found.standardized_forecasts_error[0])


def arch(series: Array, p: int, q: int) -> Estimated:
    """Fit ARMA(p, q) with absolute-value ARCH shocks, by conditional maximum likelihood.

    It is given the first p values and the shock after them, with earlier shocks taken as 0.
    """
    scale, linear = float(series.std()), arma(series, p, q)
    sizes = np.array([scale, *[1] * (p + q), scale**2, scale])

    def shocks(x: Array) -> Array:
        driven = signal.lfilter([1, *-x[1 : p + 1]], [1], series / scale - x[0])[p:]
        return np.asarray(signal.lfilter([1], [1, *-x[p + 1 : -2]], driven))

    def variances(x: Array) -> Array:
        return np.asarray(x[-2] + x[-1] * np.abs(shocks(x)[:-1]))

    def cost(x: Array) -> float:
        innovations, variance = shocks(x), variances(x)
        found = float(np.sum(np.log(2 * np.pi * variance) + innovations[1:] ** 2 / variance) / 2)
        return found if np.isfinite(found) else 1e300

    deviation, bounds = linear.values[-1] / scale, [(None, None)] * (p + q + 1)
    tries = [
        optimize.minimize(
            cost,
            [mean, *linear.values[1:-1], (1 - share) * deviation**2, share * deviation],
            method="Nelder-Mead",
            bounds=[*bounds, (1e-6 * deviation**2, None), (0, None)],
            options={"xatol": 1e-8, "fatol": 1e-10, "maxfev": 20_000, "adaptive": True},
        )
        for mean, share in (
            (linear.values[0] / scale, 0.1),
            *((m, 0.6) for m in np.quantile(series / scale, (0.1, 0.5, 0.9))),
        )
    ]
    best = min(tries, key=lambda found: found.fun)
    if not best.success:
        raise NotComputable("the likelihood's maximum was not found; try a lower order")
    innovations = shocks(best.x)
    variance = variances(best.x)
    # The likelihood has a kink wherever a shock is 0, so its curvature is taken in expectation.
    slopes = approx_fprime(best.x, shocks)[1:] / np.sqrt(variance)[:, None]
    spreads = approx_fprime(best.x, variances) / variance[:, None]
    at_edge = best.x[-1] < 1e-6 or best.x[-2] < 1e-5 * deviation**2
    errors = _errors(slopes.T @ slopes + spreads.T @ spreads / 2) * (np.nan if at_edge else 1)
    residuals = innovations[1:] / np.sqrt(variance)
    likelihood = float(-best.fun - len(residuals) * np.log(scale))
    return Estimated(best.x * sizes, errors * sizes, likelihood, innovations * scale, residuals)
