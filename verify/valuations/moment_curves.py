"""The normal-power and Pearson quantiles, with no table of Pearson's types."""

from __future__ import annotations

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from scipy.integrate import solve_ivp

from ...errors import NotComputable
from ..references.bounded import Bounded, moment_figure
from ..references.loss_laws import crossing


def _pearson(probability: float, skewness: float, kurtosis: float, accuracy: float) -> float:
    """A quantile of the Pearson distribution with this shape.

    In standard units, by integrating p'/p = -(x + a) / (b0 + b1 x + b2 x^2) out from the mean.
    Multiplying that equation by x^n and integrating by parts gives one linear equation each.
    """
    m = [1, 0, 1, skewness, kurtosis, 0]
    rows = [[-m[n], n * m[n - 1], (n + 1) * m[n], (n + 2) * m[n + 1]] for n in range(4)]
    a, *b = np.linalg.solve(rows, m[1:5])
    quadratic = np.polynomial.Polynomial(b)

    def slopes(_: float, state: list[float], side: int) -> list[float]:
        """In a time in which x moves at the speed of the quadratic, no end is singular."""
        x, log_weight, _ = state
        speed = side / (1 + abs(x)) * np.sign(b[0])
        growth = b[1] + 2 * b[2] * x - x - a
        return [speed * quadratic(x), speed * growth, abs(speed) * np.exp(log_weight)]

    def faded(_: float, state: list[float], side: int) -> float:
        return state[1] + 45

    faded.terminal = True  # type: ignore[attr-defined]
    options = {"rtol": accuracy, "atol": accuracy / 100, "events": faded, "dense_output": True}
    left, right = (
        solve_ivp(slopes, (0, 1e5), [0, 0, 0], "DOP853", args=(side,), **options)
        for side in (-1, 1)
    )
    if (left.status, right.status) != (1, 1):
        raise NotComputable("the reference could not integrate Pearson's equation")
    wanted = probability * (left.y[2, -1] + right.y[2, -1]) - left.y[2, -1]
    run = right if wanted > 0 else left
    time = crossing(lambda t: run.sol(np.clip(t, 0, run.t[-1]))[2] - abs(wanted) - 1e-300, 0, 1)
    return float(run.sol(time)[0])


def approximate_quantile(
    name: str, probability: float, moment: Callable[[int], Bounded]
) -> Bounded:
    mean, sd, skewness = (moment_figure(k, moment) for k in ("mean", "sd", "skewness"))
    score = NormalDist().inv_cdf(probability)
    if name == "normal_power":
        standard = Bounded(score) + skewness * ((score**2 - 1) / 6)
    else:
        kurtosis = moment_figure("kurtosis", moment)
        shape = float(skewness.value), float(kurtosis.value)
        value, coarse = (_pearson(probability, *shape, accuracy) for accuracy in (1e-10, 1e-8))
        error = (skewness.error + kurtosis.error + 1e-7) * (1 + score**2) * (1 + abs(value))
        standard = Bounded(value, error + 3 * abs(value - coarse))
    spread: Bounded = standard * sd.value
    return mean + spread.widened(sd.error * abs(standard.value))
