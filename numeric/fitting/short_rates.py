"""Maximum likelihood for the Vasicek and CIR short rates, seen at points or as averages.

An average over a period is not Markov: under Vasicek it is ARMA(1,1), and taking it for the rate
itself understates sigma by about a fifth. So the rate is a hidden state, which Kalman's filter
follows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ...errors import NotComputable
from ..core.arrays import Array

# The entries of the state that the generator moves: the constant 1, the means of the rate and of
# its integral, and their variances and covariance.
_ONE, _RATE, _SUM, _RATE_RATE, _RATE_SUM, _SUM_SUM = range(6)


class Series(NamedTuple):
    """Forces, the periods of ``step`` years between them, and whether they are averages."""

    forces: Array
    gaps: Array
    step: float
    are_averages: bool


@dataclass(frozen=True)
class ShortRateFit:
    """``values`` are the mean, the speed and sigma, and ``errors`` their standard errors.

    ``last_rate`` is the best estimate of the rate as the history ends. If the history shows no
    reversion to a possible level, the mean ``is_pinned`` to its average.
    """

    values: Array
    errors: Array
    log_likelihood: float
    residuals: Array
    last_rate: float
    is_pinned: bool
    method: str


class _Dynamics(NamedTuple):
    """dr = (inflow - speed r) dt + sigma dW, with sigma sqrt(r) in its place if ``has_root``."""

    inflow: float
    speed: float
    sigma: float
    has_root: bool

    def moments(self, time: float) -> Array:
        """The state after that time, by [entry, (constant, multiple of the starting rate)]."""
        generator = np.zeros((6, 6))
        generator[_RATE, [_ONE, _RATE]] = self.inflow, -self.speed
        generator[_SUM, _RATE] = 1
        generator[_RATE_RATE, [_RATE if self.has_root else _ONE, _RATE_RATE]] = 1, -2 * self.speed
        generator[_RATE_SUM, [_RATE_RATE, _RATE_SUM]] = 1, -self.speed
        generator[_SUM_SUM, _RATE_SUM] = 2
        found = linalg.expm(generator * time)[:, :2]
        found[_RATE_RATE:] *= self.sigma**2
        return np.asarray(found)


class _Filtered(NamedTuple):
    """For each value but the first: its log density given those before, and its residual."""

    densities: Array
    residuals: Array
    last_rate: float


def _normal(surprises: Array, variances: Array, last_rate: float) -> _Filtered:
    residuals = surprises / np.sqrt(variances)
    return _Filtered(-(np.log(2 * np.pi * variances) + residuals**2) / 2, residuals, last_rate)


def _at_points(model: _Dynamics, series: Series) -> _Filtered:
    """By the exact transition: normal, or a multiple of a noncentral chi-square."""
    gaps, places = np.unique(series.gaps, return_inverse=True)
    moments = np.array([model.moments(gap * series.step) for gap in gaps])[places]
    before, after = series.forces[:-1], series.forces[1:]
    mean, variance = (moments[:, k, 0] + moments[:, k, 1] * before for k in (_RATE, _RATE_RATE))
    found = _normal(after - mean, variance, float(after[-1]))
    if not model.has_root:
        return found
    scale = moments[:, _RATE_RATE, 1] / moments[:, _RATE, 1] / 2
    start, end = moments[:, _RATE, 1] * before / scale, after / scale
    order = 2 * model.inflow / model.sigma**2 - 1
    bessel = np.log(special.ive(order, 2 * np.sqrt(start * end)) / scale)
    exact = bessel + order / 2 * np.log(end / start) - (np.sqrt(end) - np.sqrt(start)) ** 2
    # The Bessel function underflows only at orders so high that the law is all but normal.
    return found._replace(densities=np.where(np.isfinite(exact) | (order < 500), exact, found[0]))


def _of_averages(model: _Dynamics, series: Series) -> _Filtered:
    """By Kalman's filter, which is exact for Vasicek, and has CIR's exact first two moments."""
    step = series.step
    per_year = np.array([1, 1, 1 / step, 1, 1 / step, 1 / step**2])[:, None]
    _, (r0, r1), (a0, a1), (rr0, rr1), (ra0, ra1), (aa0, aa1) = (
        model.moments(step) * per_year
    ).tolist()
    # Nothing is assumed of the rate before the first average.
    first, gain = float(series.forces[0]), r1 / a1
    rate = r0 + gain * (first - a0)
    doubt = rr0 + rr1 * first - 2 * gain * (ra0 + ra1 * first) + gain**2 * (aa0 + aa1 * first)
    surprises, variances = [], []
    for average, gap in zip(series.forces[1:].tolist(), series.gaps.tolist(), strict=True):
        for _ in range(int(gap) - 1):
            rate, doubt = r0 + r1 * rate, r1 * r1 * doubt + rr0 + rr1 * max(rate, 0)
        level, surprise = max(rate, 0), average - a0 - a1 * rate
        variance = a1 * a1 * doubt + aa0 + aa1 * level
        link = r1 * a1 * doubt + ra0 + ra1 * level
        gain = link / variance if variance > 0 else np.nan
        rate = r0 + r1 * rate + gain * surprise
        doubt = r1 * r1 * doubt + rr0 + rr1 * level - gain * link
        surprises.append(surprise)
        variances.append(variance)
    return _normal(np.array(surprises), np.array(variances), rate)


def _slopes(function: Callable[[Array], Array], at: Array) -> Array:
    """Central differences by [output, parameter], for parameters in rough standard errors."""
    steps = 1e-2 * np.eye(len(at))
    return np.array([(function(at + h) - function(at - h)) / 2e-2 for h in steps]).T


def _covariance(densities: Callable[[Array], Array], at: Array, is_quasi: bool) -> Array:
    """The inverse of the information; for a quasi-likelihood, the sandwich. NaN off a peak."""
    information = -_slopes(lambda x: _slopes(densities, x).sum(axis=0), at)
    if not (np.isfinite(information).all() and np.all(np.linalg.eigvalsh(information) > 0)):
        return information * np.nan
    inverse, scores = np.linalg.inv(information), _slopes(densities, at)
    return np.asarray(inverse @ scores.T @ scores @ inverse if is_quasi else inverse)


def _fitted(series: Series, has_root: bool) -> ShortRateFit:
    forces, span = series.forces, series.step * series.gaps.sum()
    centre, spread = float(forces.mean()), float(forces.std())
    noise = float(np.sqrt(np.sum(np.diff(forces) ** 2) / span))
    sigma, speed = noise / (np.sqrt(centre) if has_root else 1), (noise / spread) ** 2 / 2
    # The search is over the speed, log sigma and the drift at the history's average, which are
    # nearly uncorrelated and stay finite where the mean does not.
    sizes = np.array([noise / spread / np.sqrt(span), 1 / np.sqrt(len(forces)), noise / span**0.5])
    run = _of_averages if series.are_averages else _at_points

    def dynamics(x: Array) -> _Dynamics:
        own, log_sigma, drift = np.append(x, 0)[:3] * sizes
        return _Dynamics(drift + own * centre, own, sigma * np.exp(log_sigma), has_root)

    def densities(x: Array) -> Array:
        return run(dynamics(x), series).densities

    def cost(x: Array) -> float:
        model = dynamics(x)
        is_possible = abs(model.speed) * series.step < 20 and (model.inflow >= 0 or not has_root)
        found = -float(densities(x).sum()) if is_possible else np.nan
        return found if np.isfinite(found) else 1e300

    def peak(count: int, slowest: float) -> Array:
        start = np.array([speed / sizes[0], 0, 0])[:count]
        options = {"xatol": 1e-5, "fatol": 1e-8, "maxfev": 3_000}
        found = optimize.minimize(
            cost,
            start,
            method="Nelder-Mead",
            bounds=[(slowest, None), (None, None), (None, None)][:count],
            options={**options, "initial_simplex": [start, *(start + np.eye(count))]},
        )
        if not found.success or found.fun == 1e300:
            raise NotComputable("the likelihood's maximum was not found")
        return np.asarray(found.x)

    def values(x: Array) -> Array:
        model = dynamics(x)
        mean = model.inflow / model.speed if len(x) == 3 else centre
        return np.array([mean, model.speed, model.sigma])

    best = peak(3, -np.inf)
    mean = values(best)[0]
    is_pinned = not (
        best[0] > 0 and abs(mean - centre) < 10 * spread and (mean > 1e-6 or not has_root)
    )
    best = peak(2, 0) if is_pinned else best
    if dynamics(best).speed * series.step > 10:
        raise NotComputable(
            "each value is unrelated to the one before, so the speed has no estimate; fit iid"
        )
    is_quasi = has_root and series.are_averages
    slopes = _slopes(values, best)
    errors = np.sqrt(np.diag(slopes @ _covariance(densities, best, is_quasi) @ slopes.T))
    errors[: 2 * is_pinned] = np.nan
    found = run(dynamics(best), series)
    return ShortRateFit(
        values(best),
        errors,
        float(found.densities.sum()),
        found.residuals,
        max(found.last_rate, 0) if has_root else found.last_rate,
        is_pinned,
        "quasi-maximum likelihood" if is_quasi else "exact maximum likelihood",
    )


def vasicek(series: Series) -> ShortRateFit:
    """Fit dr = speed (mean - r) dt + sigma dW, given the first value."""
    return _fitted(series, has_root=False)


def cir(series: Series) -> ShortRateFit:
    """Fit dr = speed (mean - r) dt + sigma sqrt(r) dW to positive rates, given the first value."""
    return _fitted(series, has_root=True)
