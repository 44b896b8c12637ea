"""The named diffusions, each as normal and square-root factors."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.cir import Cir
from ...models.hull_white import HullWhite
from ...models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ..core.arrays import Array
from ..generated.ornstein_uhlenbeck import reversion
from .affine import AffineModel
from .curve import YieldCurve
from .gaussian import RANDOM_WALK, settled
from .gaussian_diffusion import GaussianDiffusion, Transitions
from .interface import InterestModel, LongRun
from .square_root import SquareRoot

# A smaller sigma adds less than rounding to any figure, and its square would underflow.
LEAST_SIGMA = 1e-60


def _reverting(mean: float, speed: float, sigma: float, times: Array) -> Transitions:
    """Of the accumulated force and an Ornstein-Uhlenbeck rate."""
    spans, places = np.unique(np.diff(times, prepend=times[0]), return_inverse=True)
    part = {name: np.asarray(x)[places[1:]] for name, x in reversion(speed, spans).items()}
    response, one = part["response"], np.ones(len(times) - 1)
    carried = np.array([[one, response], [0 * one, part["remaining"]]])
    added = mean * speed * np.array([part["response_integral"], response])
    shared = part["product_integral"]
    spread = np.array([[part["square_integral"], shared], [shared, part["remaining_integral"]]])
    return Transitions(carried.transpose(2, 0, 1), added.T, sigma**2 * spread.transpose(2, 0, 1))


def _vasicek(mean: float, speed: float, sigma: float, rate: float) -> GaussianDiffusion:
    unreverting = RANDOM_WALK if sigma else settled(rate, 0)
    far_out = settled(mean, sigma / speed) if speed else unreverting
    transitions = partial(_reverting, mean, speed, sigma)
    return GaussianDiffusion(transitions, np.array([0.0, rate]), far_out, shocked=1)


def vasicek(table: OrnsteinUhlenbeck) -> GaussianDiffusion:
    return _vasicek(table.mean, table.speed, table.sigma, table.initial_rate)


def cir(table: Cir) -> InterestModel:
    inflow = table.mean * table.speed
    if table.sigma < LEAST_SIGMA or not (inflow or table.initial_rate):
        return _vasicek(table.mean, table.speed, 0, table.initial_rate)
    root = SquareRoot(inflow, table.speed, table.sigma, table.initial_rate)
    return AffineModel(_vasicek(0, 0, 0, 0), (root,))


def hull_white(table: HullWhite) -> GaussianDiffusion:
    """A rate that reverts to 0, and the shift that makes each E[v(t)] the curve's."""
    curve, speed, sigma = YieldCurve.of(table.curve), table.speed, table.sigma

    def shift(times: Array) -> Array:
        variance = sigma**2 * np.asarray(reversion(speed, times)["square_integral"])
        return np.asarray(variance / 2 - curve.log_discount(times))

    if sigma and not speed:
        far_out = LongRun(
            None,
            lambda order: -curve.ultimate_force if order == 1 else math.inf,
            "with speed 0 the short rate is not ergodic",
        )
    else:
        lasting = sigma and sigma / speed
        far_out = settled(curve.ultimate_force + lasting**2 / 2, lasting)
    return replace(_vasicek(0, speed, sigma, 0), far_out=far_out, shift=shift)
