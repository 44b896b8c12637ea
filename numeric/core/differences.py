"""Derivatives of figures by finite differences, with errors that allow for the figures' own."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...errors import NotComputable
from .arrays import Array
from .figures import Figure

METHOD = "finite differences, extrapolated"
# The figure after a step in the parameter. It has no value where that step is not allowed.
Moved = Callable[[float], Figure]
# Points in units of a step, of which the last two refine the estimate from the others.
_CENTRAL, _FORWARD = (0, 0.25, -0.25, 0.5, -0.5, 1, -1), (0, 0.125, 0.25, 0.5, 0.75, 1)
_ROUNDS, _ENOUGH = 6, 1e-7


def _weights(points: Sequence[float], order: int) -> Array:
    """Those that give this derivative at 0 of the polynomial through the points."""
    return np.asarray(
        np.linalg.inv(np.vander(points, increasing=True))[order] * math.factorial(order)
    )


def _stencil(moved: Moved, step: float) -> tuple[Array, list[Figure]] | None:
    """Points on both sides of 0, or else on the side that is allowed, and the figures there."""
    for points in (np.array(_CENTRAL), np.array(_FORWARD), -np.array(_FORWARD)):
        if all(moved(step * x).value is not None for x in points[::-1]):
            return points, [moved(step * x) for x in points]
    return None


def _difference(points: Array, figures: list[Figure], order: int) -> tuple[float, float, float]:
    """The derivative for a step of 1, its error of truncation, and that from the figures."""
    values = np.array([figure.value for figure in figures], float)
    errors = np.array([figure.error or 0 for figure in figures]) + 4e-16 * abs(values)
    values, weights = values - values[0], _weights(points.tolist(), order)
    found = weights @ values
    truncation = abs(found - _weights(points[:-2].tolist(), order) @ values[:-2])
    if len(points) == len(_CENTRAL) and order == 1:
        # At a kink the central difference is the mean of two slopes; the even part shows their gap.
        steps, even = points[1::2], (values[1::2] + values[2::2]) / 2
        truncation += abs(np.linalg.solve(steps[:, None] ** np.array([1, 2, 4]), even)[0])
    return float(found), float(truncation), float(abs(weights) @ errors)


def derivative(moved: Moved, step: float, order: int = 1) -> Figure:
    """The derivative of an exact figure. The step shrinks while that makes it better."""
    best = Figure.missing("the figure has no value when the parameter moves")
    for size in step / 4.0 ** np.arange(_ROUNDS):
        if not (stencil := _stencil(moved, size)):
            continue
        value, truncation, noise = (x / size**order for x in _difference(*stencil, order))
        sided = ", from one side" * (len(stencil[0]) == len(_FORWARD))
        if best.error is None or 2 * truncation + noise < best.error:
            best = Figure.of(value, METHOD + sided, 2 * truncation + noise)
        if truncation <= max(noise, _ENOUGH * abs(value)):
            return best
    if best.value is None or (best.error or 0) < 1e-3 * abs(best.value):
        return best
    return Figure.missing("the differences do not settle, so it may have no derivative here")


def simulated_derivative(samples: Sequence[Moved], step: float, method: str) -> Figure:
    """The derivative of a simulated figure, from independent samples, each of which uses the
    same random numbers at every step."""
    from scipy.special import stdtrit

    slopes = []
    for moved in samples:
        for points in ([1, -1, 0.5, -0.5], [0, 0.5, 1], [0, -0.5, -1]):
            if all(moved(step * x).value is not None for x in points):
                values = np.array([moved(step * x).value for x in points], float) / step
                slopes.append([_weights(x, 1) @ values[: len(x)] for x in (points, points[:2])])
                break
        else:
            raise NotComputable("a sample has no such figure when the parameter moves")
    fine, coarse = np.transpose(slopes)
    mean, error = float(fine.mean()), float(fine.std(ddof=1)) / math.sqrt(len(fine))
    half = float(stdtrit(len(fine) - 1, 0.975)) * error
    found = replace(Figure.of(mean, method, error), interval=(mean - half, mean + half))
    return found.widened(abs(mean - coarse.mean()) + 1e-12 * abs(values).max())
