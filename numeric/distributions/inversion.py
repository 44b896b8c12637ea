"""Invert the transform of a sum of scaled noncentral gamma variables.

Each integral crosses the real axis near its saddle point, so that tails keep their relative
accuracy, and then follows a hyperbola on which the trapezoid rule converges geometrically.
Levels that lie close together share one path.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array

_STEP = 0.06
_NODES_IN_A_SEGMENT = 24
_LONGEST = 680.0
_ACCEPTED = 1e-11
_UNDERFLOW = -740.0


@dataclass(frozen=True)
class Terms:
    """The random variable Y: the sum of scale times Gamma(shape + Poisson(noncentrality))."""

    scale: Array
    noncentrality: Array
    shape: float

    def log_mgf(self, z: Any) -> Any:
        """The cumulant generating function K(z) = log E[exp(z Y)].

        It is summed factor by factor, since the logarithm of the product takes the wrong branch.
        """
        part = np.multiply.outer(z, self.scale)
        if np.iscomplexobj(part):
            # NumPy's complex log1p loses the digits of a small argument.
            small = np.minimum(np.abs(part), 1) < 0.5
            near = np.log1p(np.where(small, part.real * (part.real - 2) + part.imag**2, 0)) / 2
            logs = np.where(small, near, np.log(np.abs(1 - part))) + 1j * np.angle(1 - part)
        else:
            logs = np.log1p(-part)
        return (part / (1 - part)) @ self.noncentrality - self.shape * logs.sum(axis=-1)

    def cumulant(self, order: int, z: float = 0.0) -> float:
        """The cumulant of this order, under the law tilted by exp(z Y)."""
        tilted = self.scale / (1 - z * self.scale)
        weights = self.shape + order * self.noncentrality / (1 - z * self.scale)
        return math.factorial(order - 1) * float(weights @ tilted**order)

    def room(self, z: float) -> float:
        """The distance from z to the nearest singularity."""
        return min(abs(z), float(np.min(np.abs(1 / self.scale - z))))


class Inversion:
    """Contour integrals of the transform of Y, with the contours kept for later levels."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.mean = terms.cumulant(1)
        self.crossings: dict[int, list[tuple[float, float, float]]] = {1: [], -1: []}
        self.paths: dict[tuple[float, float, float, int], tuple[Any, Any]] = {}

    def _width(self, z: float) -> float:
        """The reciprocal of the standard deviation of Y, under the law tilted by exp(z Y)."""
        tilted = np.abs(self.terms.scale / (1 - z * self.terms.scale))
        weights = self.terms.shape + 2 * self.terms.noncentrality / (1 - z * self.terms.scale)
        return 1 / (float(tilted.max()) * math.sqrt(weights @ (tilted / tilted.max()) ** 2))

    def _crossings(self, side: int, level: float) -> Array:
        """Points where a contour may cross the real axis, as rows of z, K(z) and K'(z).

        They run outwards from 0, until K' passes the level or the tail underflows.
        """
        found, terms = self.crossings[side], self.terms
        steepest = float(np.max(side * terms.scale))
        while not found or (
            side * (level - found[-1][2]) > 0
            and found[-1][1] - found[-1][0] * found[-1][2] > _UNDERFLOW
            and abs(found[-1][0]) < 1e280
        ):
            z = found[-1][0] if found else 0.0
            ahead = 1 / steepest - abs(z) if steepest > 0 else math.inf
            z += side * min(1.5 * self._width(z), ahead / 2, 2 * abs(z) or math.inf)
            found.append((z, float(terms.log_mgf(z)), terms.cumulant(1, z)))
        return np.array(found)

    def _path(self, start: float, bend: float, step: float, segment: int) -> tuple[Any, Any]:
        """One segment's nodes, and the logarithm of the transform times the weight at each."""
        key = (start, bend, step, segment)
        if key not in self.paths:
            reach = min(1.6 * self.terms.room(start), 3 * self._width(start))
            count = round(_NODES_IN_A_SEGMENT * _STEP / step)
            turned = step * np.arange(segment * count, (segment + 1) * count) - 1j * bend
            z = start + reach * (1j * np.sinh(turned) - math.sin(bend))
            weight = reach * np.cosh(turned) * step / math.pi
            weight[0] /= 1 if segment else 2
            self.paths[key] = z, self.terms.log_mgf(z) + np.log(weight)
        return self.paths[key]

    def _along(
        self, levels: Array, power: int, start: float, bend: float, step: float
    ) -> tuple[Array, Array]:
        """The integrals along one contour by the trapezoid rule, and their errors."""
        fine, coarse, size = np.zeros((3, len(levels)))
        for segment in range(int(_LONGEST / (_NODES_IN_A_SEGMENT * _STEP))):
            z, logs = self._path(start, bend, step, segment)
            logs = logs - power * np.log(z)
            sizes = np.exp(logs.real - levels[:, None] * z.real)
            terms = sizes * np.cos(logs.imag - levels[:, None] * z.imag)
            fine += terms.sum(axis=1)
            coarse += 2 * terms[:, ::2].sum(axis=1)
            size += sizes.sum(axis=1)
            left = sizes[:, -1] * 40 * _STEP / step
            if not np.any(left > 1e-14 * size):
                break
        # The rule's error is about the square of that of the rule with twice the step.
        rounding = 2e-16 * (30 + np.abs(levels * start)) * size
        error = 10 * (fine - coarse) ** 2 / np.maximum(size, 1e-308) + rounding + left
        return fine, np.where(np.isfinite(error), error, np.inf)

    def _settled(self, levels: Array, power: int, start: float) -> tuple[Array, Array]:
        """The integrals and their errors, along the first contour on which they settle.

        The contour bends to where exp(-z y) decays. Payments of both signs can make the transform
        grow faster on that side; then the other side, or a straighter contour, is tried.
        """
        towards = math.pi / 8 * (1 if levels.sum() >= 0 else -1)
        values, errors = np.zeros(len(levels)), np.full(len(levels), np.inf)
        attempts = [
            (towards, 1),
            (towards, 2),
            (-towards, 2),
            (towards / 4, 8),
            (-towards / 4, 8),
            (towards / 32, 64),
        ]
        for bend, finer in attempts:
            allowed = (_ACCEPTED + 1e-15 * np.abs(levels * start)) * np.abs(values)
            left = np.flatnonzero(~(errors <= np.maximum(allowed, 1e-300)))
            if not len(left):
                break
            value, error = self._along(levels[left], power, start, bend, _STEP / finer)
            better = error < errors[left]
            values[left[better]], errors[left[better]] = value[better], error[better]
        return values, errors

    def integrals(self, levels: Array, power: int) -> tuple[Array, Array]:
        """The contour integrals of exp(K(z) - z y) / z^power, and their errors.

        The levels y lie inside the support. Power 0 gives the density. Above the mean, 1 gives P(Y
        > y) and 2 gives E[(Y - y)+]; below it, they give -P(Y < y) and E[(y - Y)+].
        """
        values, errors = np.zeros((2, len(levels)))
        with np.errstate(all="ignore"):
            for side in (1, -1):
                on_side = np.flatnonzero((levels >= self.mean) == (side > 0))
                if not len(on_side):
                    continue
                z, log_mgf, _ = self._crossings(
                    side, float(side * np.max(side * levels[on_side]))
                ).T
                # K(z) - z y is least at the crossing whose chords to its neighbours bracket y.
                nearest = np.searchsorted(
                    side * np.diff(log_mgf) / np.diff(z), side * levels[on_side]
                )
                seen = log_mgf[nearest] - z[nearest] * levels[on_side] > _UNDERFLOW
                kinds = 2 * nearest + (levels[on_side] >= 0)
                for kind in np.unique(kinds[seen]):
                    rows = on_side[seen & (kinds == kind)]
                    for part in np.array_split(rows, 1 + len(rows) // 4_096):
                        values[part], errors[part] = self._settled(
                            levels[part], power, float(z[kind // 2])
                        )
        return values, errors
