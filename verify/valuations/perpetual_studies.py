"""A reference for each figure of a perpetuity or of an office."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...inputs.study.reading import Study
from ..references.bounded import EPSILON, MOMENTS, Array, Bounded, Real, as_written, moment_figure
from ..references.discounting import NO_REFERENCE, beyond_reach, discounting
from ..references.loss_laws import BATCHES, Simulated, crossing, over_batches
from .finite_studies import FiniteStudy, padded, split, tail_figure
from .lifetimes import policies_after, priced_terms
from .study_paths import paths_for, require_light_tail, shape_of


class _Growing:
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


class Perpetuity:
    """The references for a perpetuity, called as ``FiniteStudy`` is."""

    def __init__(self, study: Study) -> None:
        assert study.perpetuity
        self.study, self.table = study, study.perpetuity
        growth = as_written(self.table.growth)
        self.long = _Growing(study, {k: k * growth for k in range(1, 5)})
        self.moment = cache(self._moment)

    def _flows(self, years: int) -> Array:
        flows = self.table.amount * np.exp(self.long.growth[1] * np.arange(years + 1))
        return np.append(0, flows[1:])

    def _iid_moment(self, order: int) -> Bounded:
        """A central moment, from S = v (1 + S'), or in continuous time from Ito's lemma for S^k."""
        raw, relative = [Real(1)], 0.0
        for k in range(1, order + 1):
            rate = np.log(self.long.interest.powers(k).value[1]) + self.long.growth[k]
            if not rate < 0:
                raise NotComputable("the terms do not fall")
            lower = sum(math.comb(k, j) * raw[j] for j in range(k))
            raw.append(k * raw[-1] / -rate if self.table.continuous else lower / np.expm1(-rate))
            relative += 20 * EPSILON * (1 + 1 / -rate)
        centre = raw[1] * (order > 1)
        terms = [math.comb(order, k) * raw[k] * (-centre) ** (order - k) for k in range(order + 1)]
        error = order * relative * sum(map(abs, terms))
        return Bounded(sum(terms), error) * Real(self.table.amount) ** order

    def _moment(self, order: int) -> Bounded:
        if self.long.interest.is_iid:
            return self._iid_moment(order)
        if order == 1:
            return self.long.sum_after(0) * self.table.amount
        rate = max(self.long.rate(k).value for k in range(1, order + 1))
        if not rate < 0:
            raise NotComputable("the terms do not fall")
        years = min(max(math.ceil(-30 / rate), 40), self.long.interest.most_years[order])
        model, fewer = discounting(self.study.basis.interest, years), years * 2 // 3
        near = model.central(padded(self._flows(fewer), years + 1), order)
        far = model.central(self._flows(years), order)
        if rate * years > -8:
            raise beyond_reach(f"years for a moment of order {order}")
        return far.widened(5 * abs(far.value - near.value) / np.expm1(-rate * (years - fewer)))

    @cached_property
    def _first_years(self) -> tuple[FiniteStudy, Any]:
        """A finite study of enough years for the distribution, and the mean that it leaves out."""
        years = min(self.long.years_for(1e-8), MAX_PERIODS)
        left = self.long.sum_after(years).value
        if left > 1e-5 * self.long.sum_after(0).value:
            raise beyond_reach("years for a distribution")
        flows = self._flows(years).astype(float).tolist()
        return FiniteStudy(replace(self.study, perpetuity=None), flows), left * abs(
            self.table.amount
        )

    def _tail(self, path: str, method: str) -> Bounded:
        (words, probability), interest = split(path), self.long.interest
        if interest.scenarios and interest.is_iid:
            return self.moment(1)
        if self.table.continuous:
            law = interest.continuous_perpetuity(self.table.amount, self.table.growth)
            return tail_figure(law, words[-1], probability)
        study, left = self._first_years
        return study(path, method).widened(5 * left / min(probability, 1 - probability))

    def __call__(self, path: str, method: str = "") -> Bounded:
        words, number = split(path)
        if words[0] == "convergence":
            return self.long.convergence(words[1:], number)
        return moment_figure(path, self.moment) if path in MOMENTS else self._tail(path, method)


class Office:
    """The references for an office that sells new policies each year."""

    def __init__(self, study: Study) -> None:
        assert study.office
        self.study, self.table, table = study, study.office, study.office
        self.policies = policies_after(study, priced_terms(study), 0)
        self.size = max(len(policy.q) for policy in self.policies)

        def index(drift: float, volatility: float, order: int) -> Any:
            return order * as_written(drift) + (order * as_written(volatility)) ** 2 / 2

        # The k-th moment of a Poisson number has terms in each power of its mean up to the k-th.
        self.growth = {
            k: max(index(table.growth, table.volatility, j) for j in range(1, k + 1))
            + index(table.inflation, table.inflation_volatility, k)
            for k in range(1, 5)
        }
        variance = table.volatility**2 + table.inflation_volatility**2
        horizon = table.years + self.size - 1 if table.years else MAX_PERIODS
        self.long = _Growing(study, self.growth, variance, horizon)

    def _unit(self, side: str) -> Bounded:
        """The expected flows of one year's business, by duration."""
        signs = {"benefits": (1, 0), "premiums": (0, 1), "mean": (1, -1)}[side]
        flows = sum(p.count * padded(np.dot(signs, p.sides), self.size) for p in self.policies)
        return Bounded(flows, sum(p.count * padded(p.blur, self.size) for p in self.policies))

    def _flows(self, side: str, years: int) -> Bounded:
        unit, (flows, errors) = self._unit(side), np.zeros((2, years + self.size), Real)
        for year in range(1, years + 1):
            flows[year : year + self.size] += np.exp(self.growth[1] * year) * unit.value
            errors[year : year + self.size] += np.exp(self.growth[1] * year) * unit.error
        return Bounded(flows, errors)

    def _mean(self, side: str) -> Bounded:
        if self.table.years:
            flows, value = self._flows(side, self.table.years), self.long.interest.value
            return value(flows.value).widened(value(flows.error).value)
        unit, total = self._unit(side), Bounded(0.0)
        for duration in range(self.size):
            worth = self.long.sum_after(duration) * np.exp(-self.growth[1] * duration)
            total += (worth * unit.value[duration]).widened(worth.value * unit.error[duration])
        return total

    @cached_property
    def losses(self) -> Array:
        """Simulated losses. With Poisson sales, the numbers that meet each fate are independent."""
        table, fates = self.table, [policy.fates() for policy in self.policies]
        years = table.years or self.long.years_for(1e-4)
        numbers = np.concatenate(
            [p.count * f.chances for p, f in zip(self.policies, fates, strict=True)]
        )
        count = paths_for(3 * years * len(numbers), self.study.simulation.paths) // BATCHES
        by_fate = [f.flows(np.eye(len(f.chances))) for f in fates]
        flows = np.hstack([np.pad(own, ((0, self.size - len(own)), (0, 0))) for own in by_fate])
        model = discounting(self.study.basis.interest, years + self.size - 1)
        rng, found = np.random.default_rng([self.study.simulation.seed, 1]), []
        for _ in range(BATCHES):
            factors, loss = model.draw(rng, count), np.zeros(count)
            volumes = rng.normal(table.growth, table.volatility, (years, count)).cumsum(axis=0)
            sizes = rng.normal(table.inflation, table.inflation_volatility, (years, count))
            for year, (volume, size) in enumerate(
                zip(volumes, sizes.cumsum(axis=0), strict=True), 1
            ):
                if np.exp(volume.max()) * numbers.max() > 1e15:
                    raise beyond_reach("the number of policies sold")
                sold: Array = rng.poisson(numbers * np.exp(volume))
                if table.size_variation > 1e-9:
                    sold = rng.gamma(sold / table.size_variation**2) * table.size_variation**2
                loss += np.exp(size) * np.sum(
                    flows @ sold * factors[year : year + self.size], axis=0
                )
            found.append(loss)
        return np.concatenate(found)

    def _simulated(self, name: str, probability: float) -> Bounded:
        order = MOMENTS.index(name) + 1 if name in MOMENTS else 1
        losses, share = self.losses, 0.0
        if not self.table.years:
            rate = max(self.long.rate(k).value for k in range(1, order + 1))
            share = 10 * max(np.exp(rate * self.long.years_for(1e-4)), 1e-4)
        if name in MOMENTS:
            require_light_tail(name, losses)
            found = over_batches(partial(shape_of, name, np.mean), losses)
        else:
            found = tail_figure(Simulated(losses, 1e-12 * abs(losses).mean()), name, probability)
        return found.widened(share * (abs(found.value) + (1 if order > 2 else losses.std())))

    def __call__(self, path: str, method: str = "") -> Bounded:
        words, number = split(path)
        match words:
            case ["convergence", *rest]:
                return self.long.convergence(rest, number)
            case ["office", "rho"]:
                return Bounded(self.growth[1], 1e-16)
            case ["expected", side]:
                flows = self._flows(side, self.table.years or 200)
                return flows if self.table.years else Bounded(flows.value[:201], flows.error[:201])
            case ["mean" as side] | ["office" | "simulated", side]:
                return self._mean(side)
            case [name] if name in (*MOMENTS, "quantiles", "tail_expectations"):
                return self._simulated(name, number)
        raise NotComputable(NO_REFERENCE)
