"""An affine diffusion's differential equations, integrated by a Runge-Kutta method.

The coefficients are read off the drift and the covariance at unit states, and no solution in
closed form is used. The first entry of the state is the accumulated force.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from ...errors import NotComputable
from .bounded import Array, Real

# The relative error allowed in a step, and that stated for a whole integration.
_STEP, ACCURACY = 3e-14, 2e-12
_MOST_STEPS = 20_000
_Slope = Callable[[float, Array], Array]


@dataclass(frozen=True)
class Dynamics:
    """``drift`` and ``covariance`` are functions of the state and the time, which may change their
    form at the ``kinks``. ``shift`` adds a certain amount to the accumulated force."""

    start: Array
    drift: Callable[[Array, float], Array]
    covariance: Callable[[Array, float], Array]
    shift: Callable[[Array], Array] = field(default=np.zeros_like)
    varies: bool = False
    kinks: tuple[float, ...] = ()
    elapsed: float = 0

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """By [entry, ...], what a unit of that entry adds to the drift and to the covariance."""
        units = np.eye(len(self.start))
        drift, covariance = (
            np.array([of(unit, 0.0) - of(0 * unit, 0.0) for unit in units], float)
            for of in (self.drift, self.covariance)
        )
        return drift, covariance

    @cached_property
    def roots(self) -> list[int]:
        """The entries on which the covariance depends."""
        return np.flatnonzero(self.slopes[1].any(axis=(1, 2))).tolist()

    @cached_property
    def _first_levels(self) -> tuple[Array, Array]:
        return self._at_zero(0.0)

    def _at_zero(self, time: float) -> tuple[Array, Array]:
        zero = np.zeros(len(self.start))
        return self.drift(zero, time).astype(float), self.covariance(zero, time).astype(float)

    def levels(self, time: float) -> tuple[Array, Array]:
        """The drift and the covariance where the state is 0."""
        return self._at_zero(self.elapsed + time) if self.varies else self._first_levels

    def certain(self, times: Array) -> Array:
        return np.asarray(self.shift(self.elapsed + times) - self.shift(np.array([self.elapsed])))

    def _smoothly(self, slope: _Slope, values: Array, start: float, end: float) -> Array:
        from scipy.integrate import DOP853

        # At a kink itself, the coefficients may be those of the other side.
        margin = 1e-15 * (1 + self.elapsed + max(start, end))
        low, high = min(start, end) + margin, max(start, end) - margin

        def flat(time: float, own: Array) -> Array:
            return slope(min(max(start + time, low), high), own.reshape(values.shape)).ravel()

        first = min(abs(end - start), 0.5 / (1 + abs(self.slopes[0]).max()))
        solver = DOP853(
            flat, 0, values.ravel(), end - start, rtol=_STEP, atol=1e-18, first_step=first
        )
        for _ in range(_MOST_STEPS):
            solver.step()
            if solver.status != "running":
                break
        if solver.status != "finished" or not np.isfinite(solver.y).all():
            raise NotComputable("the reference's differential equations explode, or are stiff")
        return np.asarray(solver.y.reshape(values.shape))

    def integrated(self, slope: _Slope, values: Array, start: float, end: float) -> Array:
        """The values at the end, in either direction of time."""
        low, high = sorted((start, end))
        inner = (x - self.elapsed for x in self.kinks if low < x - self.elapsed < high)
        for ends in itertools.pairwise(sorted({start, end, *inner}, reverse=bool(end < start))):
            values = self._smoothly(slope, values, *ends)
        return values

    def backward(self, exponents: Array, later: float, earlier: float) -> Array:
        """From the mean of exp(B.state + A) at one time to the same given the state earlier.

        ``exponents`` has B, and then A, by [entry, case].
        """
        drifts, spreads = self.slopes

        def slope(time: float, own: Array) -> Array:
            (drift, spread), b = self.levels(time), own[:-1]
            found = np.vstack([-drifts, -drift]) @ b
            for row, matrix in (*((k, spreads[k]) for k in self.roots), (-1, spread)):
                for i, j in zip(*np.nonzero(matrix), strict=True):
                    found[row] -= matrix[i, j] / 2 * b[i] * b[j]
            return np.asarray(found)

        return self.integrated(slope, exponents, later, earlier)

    def forward(self, times: Array) -> tuple[Array, Array, Array]:
        """For normal factors from a known state, at ascending times: the state's mean by
        [time, entry]; the covariance of the accumulated forces; and the state's last covariance."""
        size, drifts = len(self.start), self.slopes[0].T

        def slope(time: float, own: Array) -> Array:
            """The columns: the mean, the covariance, and the effect of the state at the start."""
            (drift, spread), found = self.levels(time), drifts @ own
            found[:, 0] += drift
            found[:, 1 : size + 1] += found[:, 1 : size + 1].T + spread
            return np.asarray(found)

        @cache
        def step(start: float, end: float) -> list[Array]:
            own = self.integrated(slope, np.eye(size, 2 * size + 1, size + 1), start, end)
            return np.split(own.astype(Real), [1, size + 1], axis=1)

        means, spread = [self.start.astype(Real)], np.zeros((size, size), Real)
        # The state's covariance with each accumulated force so far.
        links, found = np.zeros((size, len(times)), Real), np.zeros((len(times),) * 2)
        for k, (start, end) in enumerate(itertools.pairwise(times), 1):
            mean, added, effect = step(start, end) if self.varies else step(0, end - start)
            means.append(effect @ means[-1] + mean[:, 0])
            spread, links = effect @ spread @ effect.T + added, effect @ links
            links[:, k] = spread[0]
            found[k, : k + 1] = found[: k + 1, k] = links[0, : k + 1]
        return np.array(means, float), found, spread.astype(float)
