"""The CIR discount factor from its transition law, with no transform and no quadratic form.

Given X, the next value is gamma with shape a + 1 + N, where N is Poisson with a mean proportional
to X (Cox, Ingersoll and Ross, 1985). So each conditional moment is a polynomial in X.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from ...models.cir_discount import CirDiscount
from .bounded import EPSILON, Array, Bounded, Real
from .cir_inversion import CirLaw
from .discounting import Discounting, beyond_reach
from .laplace import PresentValue
from .loss_laws import Law

# Central moments are differences of raw ones, and sigma2 may be as small as 1e-12.
_DIGITS = decimal.Context(prec=100, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
_MOST_PAIRED = 250


def _exact(value: Any) -> Decimal:
    top, bottom = value.as_integer_ratio()
    return Decimal(top) / Decimal(bottom)


def transitions(
    table: CirDiscount, count: int, span: float = 1
) -> tuple[Decimal, list[list[Decimal]]]:
    """The shape a + 1; and for each period the gamma rate, and the Poisson mean per unit of X.

    The paper's kernel is the exact one weighted by exp(theta X / (2 sigma2)) at the horizon. Such
    a weight keeps the form of the law, and passes a weight of the same kind to the period before.
    """
    gamma, sigma2 = Decimal(repr(table.gamma)), Decimal(repr(table.sigma2))
    theta = (2 * gamma * sigma2).sqrt()
    kept = (-2 * theta * Decimal(span)).exp()
    rate = theta / (sigma2 * (1 - kept)) if kept < 1 else 1 / (2 * sigma2 * Decimal(span))
    if table.a is None:
        shape = theta / sigma2 * (-Decimal(repr(table.delta)) * (table.horizon or 0)).exp()
    else:
        shape = Decimal(repr(table.a)) + 1
    is_paper, periods = table.kernel == "paper", []
    weight = theta / (2 * sigma2) * is_paper
    for _ in range(max(count, (table.horizon or 0) * is_paper)):
        periods.append([rate - weight, rate * kept * rate / (rate - weight)])
        weight = periods[-1][1] - rate * kept
    return shape, periods[::-1][:count]


class CirDiscounting(Discounting):
    """Moments up to the fourth, by passing polynomials in X back from period to period."""

    def __init__(self, table: CirDiscount, horizon: int, spans: Sequence[float] = ()) -> None:
        super().__init__(horizon)
        self.table = table
        with decimal.localcontext(_DIGITS):
            self.shape, self.periods = transitions(table, horizon)
            self.periods = [transitions(table, 1, span)[1][0] for span in spans] or self.periods
            self.steps = [self._step(*period) for period in self.periods]
            self.start = np.array([1, *(Decimal(repr(table.u2)) ** k for k in range(1, 5))])

    def on_grid(self, times: Array) -> CirDiscounting:
        return CirDiscounting(self.table, len(times) - 1, np.diff(times).tolist())

    def _step(self, rate: Decimal, intensity: Decimal) -> Array:
        """[k, j]: the coefficient of X^j in the conditional mean of the next value's k-th power."""
        found = np.zeros((5, 5), object)
        for k in range(5):
            for j in range(k + 1):
                rising = math.prod(self.shape + i for i in range(j, k))
                found[k, j] = math.comb(k, j) * rising * intensity**j / rate**k
        return found

    @cached_property
    def _extended(self) -> Array:
        return np.array([[[Real(str(x)) for x in row] for row in step] for step in self.steps])

    def powers(self, order: int) -> Bounded:
        moments, found = np.array([Real(str(x)) for x in self.start]), [Real(1)]
        for step in self._extended:
            moments = step @ moments
            found.append(moments[order])
        return Bounded(np.array(found), np.array(found) * 10 * EPSILON * (self.horizon + 1))

    def products(self, times: Array) -> Bounded:
        if self.horizon > _MOST_PAIRED:
            raise beyond_reach("periods for policies under cir-discount")
        size = self.horizon + 1
        spans = np.tile(np.eye(5, dtype=Real), (size, size, 1, 1))
        for time in range(1, size):
            spans[:time, time] = self._extended[time - 1] @ spans[:time, time - 1]
        polynomial, later = np.tile(spans[0, 0, 0], (len(times), 1)), times[:, -1]
        for degree, time in enumerate(np.vstack([times.T[::-1], 0 * later])):
            used = slice(degree + 1)
            polynomial = np.einsum("nk,nkj->nj", polynomial[:, used], spans[time, later, used])
            # An amount due now is not discounted.
            polynomial[time > 0], later = np.roll(polynomial[time > 0], 1, axis=1), time
        value = polynomial @ np.array([Real(str(x)) for x in self.start])
        return Bounded(value, value * 10 * EPSILON * size)

    def power_means(self, flows: Array, order: int) -> Bounded:
        if flows.size > 30_000:
            raise beyond_reach("periods for policies under cir-discount")
        with decimal.localcontext(_DIGITS):
            values = np.array([Real(str(self._power_mean(row, order))) for row in flows])
        return Bounded(values, 10 * EPSILON * abs(values))

    def _power_mean(self, flows: Array, order: int) -> Decimal:
        """``rest[k]`` is the polynomial for the k-th power of the value of the later flows."""
        size = order + 1
        rest = np.zeros((size, size), object)
        rest[0, 0] = 1
        for time in range(max(np.flatnonzero(flows), default=0), -1, -1):
            amount, added, shift = _exact(flows[time]), rest.copy(), int(time > 0)
            for k in range(size):
                for j in range(1, k + 1):
                    term = math.comb(k, j) * amount**j * rest[k - j, : size - j * shift]
                    added[k, j * shift :] += term
            rest = added @ self.steps[time - 1][:size, :size] if time else added
        return Decimal(rest[order] @ self.start[:size])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        factors = np.full((self.horizon + 1, count), self.table.u2, float)
        for time, (rate, intensity) in enumerate(self.periods):
            mixing = rng.poisson(float(intensity) * factors[time])
            factors[time + 1] = rng.gamma(float(self.shape) + mixing) / float(rate)
        factors[0] = 1
        return factors

    def law(self, flows: Array, chances: Array) -> Law:
        if len(flows) > 1:
            return super().law(flows, chances)
        periods = [(float(rate), float(intensity)) for rate, intensity in self.periods]
        return CirLaw(self, flows[0], periods, float(self.shape), self.table.u2)

    def laplace_transform(self, payments: Sequence[float]) -> PresentValue:
        return PresentValue(self.table, payments)
