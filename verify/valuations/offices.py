"""A reference for each figure of an office."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...inputs.study.reading import Study
from ..references.bounded import MOMENTS, Array, Bounded, Real, as_written
from ..references.discounting import NO_REFERENCE, beyond_reach, discounting
from ..references.loss_laws import BATCHES, Simulated, over_batches
from .finite_studies import padded, split, tail_figure
from .lifetimes import policies_after, priced_terms
from .long_run import GrowingFlows
from .study_paths import paths_for, require_light_tail, shape_of


class Office:
    """The references for an office that sells new policies each year."""

    def __init__(self, study: Study, stress: float = 0) -> None:
        assert study.office
        self.study, self.table, table = study, study.office, study.office
        self.policies = policies_after(study, priced_terms(study, stress)[0], 0)
        if any(np.any(policy.times % 1) for policy in self.policies):
            raise NotComputable("the reference for an office takes yearly policies")
        self.size = max(len(policy.times) for policy in self.policies)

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
        self.long = GrowingFlows(study, self.growth, variance, horizon)

    def _unit(self, side: str) -> Bounded:
        """The expected flows of one year's business, by duration."""
        outgo, income = {"benefits": (1, 0), "premiums": (0, 1), "mean": (1, -1)}[side]
        own = (p.count * np.dot((outgo, income * p.premium.value), p.sides) for p in self.policies)
        flows = sum(padded(amounts, self.size) for amounts in own)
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
        if any(own.move is not None for own in fates):
            raise beyond_reach("the ways in which a policy can end")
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
