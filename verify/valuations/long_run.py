"""Sums of growing flows over all years, and references for the figures on their convergence."""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...inputs.study.reading import Study
from ..references.bounded import Bounded, Real
from ..references.discounting import NO_REFERENCE, discounting
from ..references.loss_laws import crossing


class GrowingFlows:
    """Flows whose k-th power has a mean that grows at the force ``growth[k]``. Their logarithm has
    that ``variance`` a year."""

    def __init__(
        self, study: Study, growth: dict[int, Any], variance: float = 0, horizon: int = MAX_PERIODS
    ) -> None:
        self.study, self.growth, self.variance = study, growth, variance
        self.interest = discounting(study.basis.interest, horizon)
        self.rate = cache(self._rate)

    def _terms(self, order: int) -> Bounded:
        """E[v(t)^k] times the flows' growth, from time 0, as far as floating point holds them."""
        powers = self.interest.powers(order)
        terms = powers * np.exp(self.growth[order] * np.arange(len(powers.value)))
        least = np.finfo(Real).tiny ** 0.9
        usable = np.isfinite(terms.value + terms.error) & (powers.value > least)
        size = np.argmin(np.append(usable & (terms.value > least), False))
        if size < min(20, len(usable)):
            raise NotComputable("the reference overflows floating point")
        return Bounded(terms.value[:size], terms.error[:size])

    @cached_property
    def terms(self) -> Bounded:
        return self._terms(1)

    def _rate(self, order: int) -> Bounded:
        """The force at which those terms grow far out; the error is its change on the way."""
        terms = self._terms(order)
        span = len(terms.value) // 8
        early, middle, before, last = terms.value[-1 - 3 * span :: span]
        rate, earlier = np.log(last / before) / span, np.log(middle / early) / span
        return Bounded(rate, 10 * abs(rate - earlier) + 2 * terms.error[-1] / last / span)

    def sum_after(self, time: int) -> Bounded:
        """The part of the mean that falls after that time; its far end is a geometric series."""
        terms, rate = self.terms, self.rate(1)
        if not rate.value + rate.error < 0:
            raise NotComputable("the terms do not fall steadily")
        skipped = max(time + 1 - len(terms.value), 0)
        rest, most = (
            terms.value[-1] * np.exp(r * skipped) / np.expm1(-r)
            for r in (rate.value, rate.value + rate.error)
        )
        error = (
            terms.error[time + 1 :].sum() + most - rest * (1 - terms.error[-1] / terms.value[-1])
        )
        return Bounded(terms.value[time + 1 :].sum() + rest, error)

    def years_for(self, share: float) -> int:
        """The fewest years that leave out no more than that share of the mean."""
        allowed, rate = share * self.sum_after(0).value, self.rate(1).value
        for time in range(len(self.terms.value)):
            if (left := self.sum_after(time).value) <= allowed:
                return time
        return time + math.ceil(float(np.log(allowed / left) / rate))

    def _years_on_paths(self, drift: Bounded) -> Bounded:
        """The first year at which a path four standard deviations below its trend has the
        tolerance left. A start below the long-run rate raises the far years' share; 5% is added."""
        first, second = (self.rate(k) - Bounded(self.growth[k]) for k in (1, 2))
        variance = second - first * 2 + Bounded(self.variance)
        decay = drift - Bounded(self.growth[1] - self.variance / 2)
        times = np.arange(len(self.terms.value))
        levels = self.terms.value * np.exp(-self.rate(1).value * times)
        weights = np.exp(-decay.value * times)
        far = levels[min(int(1 / decay.value), times[-1]) :].max()
        start = max(np.log(1.05 * far * weights.sum() / (weights @ levels)), 0)

        def years(side: int) -> int:
            fall = decay.value - side * decay.error
            spread = 4 * np.sqrt(max(variance.value + side * (variance.error + 1e-15), 0))
            lead = start + side * (1e-9 + self.rate(1).error * len(times))
            target = np.log(self.study.report.tolerance) - lead
            return math.ceil(
                crossing(lambda n: fall * n - spread * max(n, 0) ** 0.5 + target, 1, 1)
            )

        return Bounded(years(1), years(1) - years(-1))

    def convergence(self, words: list[str], number: float) -> Bounded:
        forces, tolerance = self.interest.mean_forces(), self.study.report.tolerance
        drift = Bounded(forces[-1], 1e-13 + 10 * np.ptp(forces[len(forces) // 2 :]))
        if drift.error > 1e-6:
            raise NotComputable("the force does not settle within the reference's horizon")
        match words:
            case ["interest"]:
                return drift
            case ["growth"]:
                return Bounded(self.growth[1], 1e-15)
            case ["finite_moments"]:
                rate = self.rate(int(number))
                if abs(rate.value) > rate.error + 1e-12:
                    return Bounded(float(rate.value < 0))
                raise NotComputable("the reference cannot tell whether its terms grow or fall")
            case ["horizon", "guide"]:
                years = np.log(tolerance) / (self.growth[1] - drift.value)
                doubt = years * (1e-9 + drift.error / abs(drift.value - self.growth[1]))
                return Bounded(np.ceil(years), np.ceil(years + doubt) - np.ceil(years - doubt))
            case ["horizon", "mean"]:
                whole = self.sum_after(0)
                doubt = min(1e-9 + whole.error / whole.value / tolerance, 0.5)
                most, least = (self.years_for(tolerance * (1 + s * doubt)) for s in (-1, 1))
                return Bounded(most, most - least)
            case ["horizon", "paths"]:
                return self._years_on_paths(drift)
        raise NotComputable(NO_REFERENCE)
