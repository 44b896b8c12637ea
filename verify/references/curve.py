"""A yield curve's discount factors in mpmath, from the definitions of its quotes.

Factors are multiplied and raised to powers, par bonds are priced coupon by coupon, and
Smith-Wilson is the sum of Wilson functions that EIOPA's technical documentation states.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from mpmath import MPContext

from ...models.curve import TIMES_A_YEAR, Curve
from .bounded import EPSILON, Array, Real
from .discounting import Reserve
from .lognormals import Lognormals

mp = MPContext()
mp.dps = 50
# Each point passes on less than half of the pull of those before it, so earlier ones are unfelt.
_MOST_WILSON_POINTS = 60


def _written(value: Any) -> Any:
    return mp.mpf(repr(float(value)))


class ReferenceCurve:
    """The value now of 1 at any time."""

    def __init__(self, table: Curve) -> None:
        self.times, self.factors = [mp.zero], [mp.one]
        self.often, self.weights = TIMES_A_YEAR[table.compounding], []
        for point in table.points:
            time, value = map(_written, point)
            if table.spot:
                value = self._growth(value) ** -time
            elif table.forward:
                value = self.factors[-1] / self._growth(value) ** (time - self.times[-1])
            self.times.append(time)
            self.factors.append(value)
            if table.par:
                self._price_at_par(value)
        if table.extrapolation == "smith-wilson":
            self.ultimate, self.alpha = 1 + _written(table.ufr), _written(table.alpha)
            dates = self.times[1:][-_MOST_WILSON_POINTS:]
            matrix = mp.matrix([[self._wilson(s, t) for s in dates] for t in dates])
            gaps = [self.discount(t) - self.ultimate**-t for t in dates]
            self.weights = list(zip(dates, mp.lu_solve(matrix, gaps), strict=True))

    def _growth(self, rate: Any) -> Any:
        return mp.exp(rate) if mp.isinf(self.often) else (1 + rate / self.often) ** self.often

    def _price_at_par(self, coupon: Any) -> None:
        """Set the last factor so that the bond that matures then is worth 1."""
        period, flows, date = mp.one / self.often, [(self.times[-1], mp.one)], self.times[-1]
        while date > 1e-9:
            flows.append((date, coupon * min(period, date)))
            date -= period
        known = mp.fsum(x * self.discount(t) for t, x in flows if t <= self.times[-2])

        def excess(log_factor: Any) -> Any:
            self.factors[-1] = mp.exp(log_factor)
            later = mp.fsum(x * self.discount(t) for t, x in flows if t > self.times[-2])
            return mp.log(later / (1 - known))

        guess = mp.log(self.factors[-2])
        self.factors[-1] = mp.exp(mp.findroot(excess, (guess, guess + 0.01)))

    def _wilson(self, s: Any, t: Any) -> Any:
        low, high = self.alpha * min(s, t), self.alpha * max(s, t)
        return self.ultimate ** -(s + t) * (low - mp.exp(-high) * mp.sinh(low))

    def discount(self, time: Any) -> Any:
        if self.weights and time > self.times[-1]:
            pull = mp.fsum(weight * self._wilson(time, date) for date, weight in self.weights)
            return self.ultimate**-time + pull
        k = min(max(bisect.bisect_left(self.times, time), 1), len(self.times) - 1)
        share = (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.factors[k - 1] ** (1 - share) * self.factors[k] ** share

    def accumulated_force(self, times: Any) -> Array:
        """Minus the log discount factor at each time, in long doubles."""
        found = (-mp.log(self.discount(mp.mpf(float(time)))) for time in times)
        return np.array([Real(mp.nstr(x, 25)) for x in found], Real)


@lru_cache(maxsize=4)
def reference_curve(table: Curve) -> ReferenceCurve:
    return ReferenceCurve(table)


def _certain(forces: Array) -> tuple[Any, ...]:
    size = len(forces)
    return (
        forces,
        0 * forces,
        lambda: np.zeros((size, size), Real),
        20 * EPSILON * (1 + abs(forces)),
    )


class CurveDiscounting(Lognormals):
    """The curve's discount factors at the times, seen from ``start`` years on."""

    def __init__(self, curve: ReferenceCurve, times: Array, start: int = 0) -> None:
        self.curve, self.times, self.start = curve, times, start
        forces = curve.accumulated_force(start + np.append(times, times[-1] + 1))
        self.forces = forces - forces[0]
        super().__init__(*_certain(self.forces[:-1]))

    def on_grid(self, times: Array) -> CurveDiscounting:
        return CurveDiscounting(self.curve, times, self.start)

    def mean_forces(self) -> Array:
        return np.diff(self.mean)

    def shock_deviation(self) -> float:
        return 0.0

    def after(self, shocks: Sequence[float]) -> CurveDiscounting:
        return CurveDiscounting(self.curve, self.times, self.start + len(shocks))

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        later = self.forces[1:] - (not discounted) * self.forces[1]
        prices = Lognormals(*_certain(np.pad(later, (1, 0))))
        flows, blur = np.append(0, flows), np.append(0, blur)
        law = cache(partial(prices.law, flows[None], np.ones(1)))
        return Reserve(cache(partial(prices.central_within, flows, blur)), law)


def discounting(table: Curve, horizon: int) -> CurveDiscounting:
    return CurveDiscounting(reference_curve(table), np.arange(horizon + 1.0))
