"""A study path by path: over its scenarios, or over a simulation of the reference's own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...errors import NotComputable
from ...inputs.study.reading import Study
from ..references.bounded import MOMENTS, Array, Bounded
from ..references.discounting import Discounting, beyond_reach
from ..references.loss_laws import BATCHES, Listed, Simulated, crossing, over_batches
from .lifetimes import Placed, Timeline, total

# Paths times the fates of all policies.
_MOST_CELLS = 4e7
_FEWEST_PATHS, _MOST_PATHS = 2_048, 262_144
_ROUNDING = 1e-12


def paths_for(cost: float, asked: int | None = None) -> int:
    """How many paths to simulate: a power of 2, at most eight times those the study asks for."""
    if _MOST_CELLS / cost < _FEWEST_PATHS:
        raise beyond_reach("the size of a simulation")
    most = min(max(8 * (asked or _MOST_PATHS), 32_768), _MOST_PATHS)
    return int(2 ** int(np.log2(min(_MOST_CELLS / cost, most))))


def shape_of(name: str, mean: Callable[[Array], Any], value: Array, *given: Any) -> Any:
    """A moment figure of a loss with this mean on each path; ``given`` are its second to fourth
    cumulants on that path."""
    centre = mean(value)
    gap, (k2, k3, k4) = value - centre, given or (0, 0, 0)
    if name == "mean":
        return centre
    variance = mean(gap**2 + k2)
    if name == "skewness":
        return mean(gap * (gap**2 + 3 * k2) + k3) / variance**1.5
    if name == "kurtosis":
        return mean(gap**2 * (gap**2 + 6 * k2) + 4 * gap * k3 + 3 * k2**2 + k4) / variance**2
    return np.sqrt(variance) if name == "sd" else variance


def require_light_tail(name: str, values: Array) -> None:
    """Refuse a moment that a few paths carry, as it has no reliable standard error."""
    order = MOMENTS.index(name) + 1 if name in MOMENTS else 2
    sizes = abs(values - values.mean()) ** order
    if np.ptp(values) > 1e-9 * abs(values).max() and sizes.sum() ** 2 < 100 * np.sum(sizes**2):
        raise NotComputable("the tail is too heavy for the reference's simulation")


def large_block_law(
    block: Paths, expected: Array, lives: Iterator[tuple[Placed, Array, Array]]
) -> Simulated:
    """The simulated distribution of a large block.

    Of the loss, for flows that do not follow interest. ``lives`` has each row's chances, and its
    flows by [fate, place] less their mean. A single life costs work only on the paths where it does
    not meet its likeliest fate.
    """
    policies = [own.policy for own in block.policies]
    if any(policy.count % 1 for policy in policies):
        raise NotComputable("deaths cannot be drawn for a fractional count")
    interest, seed = block.interest, block.study.simulation.seed
    cost = sum(
        len(p.times) * min(p.fates().rate.sum(), 1) if p.count == 1 else 10 * p.steps
        for p in policies
    )
    rng, paths = np.random.default_rng([seed, 2]), paths_for(len(expected) + cost / 20)
    factors = np.hstack([interest.draw(rng, paths // BATCHES) for _ in range(BATCHES)]).T.copy()
    usual, loss = expected.astype(float), np.zeros(paths)
    for placed, chances, gaps in lives:
        count, places, likeliest = placed.policy.count, placed.places, np.argmax(chances)
        if count > 1:
            numbers = rng.multinomial(int(count), chances / (chances.sum() + 1e-14), paths)
            loss += np.einsum("pt,pt->p", numbers @ gaps, factors[:, places])
            continue
        usual[places] += gaps[likeliest]
        others = np.where(np.arange(len(chances)) == likeliest, 0, chances)
        chosen = rng.choice(paths, rng.binomial(paths, others.sum()), replace=False)
        fates = (
            rng.choice(len(others), len(chosen), p=others / others.sum()) if len(chosen) else chosen
        )
        loss[chosen] += np.einsum(
            "pt,pt->p", (gaps - gaps[likeliest])[fates], factors[np.ix_(chosen, places)]
        )
    return Simulated(loss + factors @ usual, _ROUNDING * float(abs(usual) @ factors.mean(axis=0)))


class Paths:
    """A study valued on each of the reference's paths of interest.

    ``fixed`` and ``income`` are by time, over the horizon of the interest model.
    """

    def __init__(
        self,
        study: Study,
        interest: Discounting,
        line: Timeline,
        fixed: Array,
        income: Array,
    ) -> None:
        self.study, self.interest, self.fixed, self.income = study, interest, fixed, income
        self.line, self.policies = line, line.policies
        self.matched = bool(study.assets and study.assets.matched)
        self.cost = len(fixed) + sum(own.policy.steps for own in line.policies)
        self.follows_interest = bool(study.indexation) or any(
            cause.slope or cause.function for cause in study.decrements
        )
        # By time, a factor on the discount factors: a parallel shift of the force.
        self.tilt = np.ones(len(fixed))
        self._runs: dict[str, dict[str, Array]] = {}

    def _factors(self, rng: np.random.Generator, listed: bool) -> Iterator[Array]:
        if listed and self.interest.scenarios:
            factors = self.interest.scenarios[1]
            if factors.shape[1] * self.cost > 3 * _MOST_CELLS:
                raise beyond_reach("scenarios times policies")
            yield from np.array_split(factors, 1 + factors.shape[1] // 4_096, axis=1)
        else:
            count = paths_for(self.cost, self.study.simulation.paths) // BATCHES
            yield from (self.interest.draw(rng, count) for _ in range(BATCHES))

    def _on(self, factors: Array, rng: np.random.Generator, job: str) -> dict[str, Array]:
        """The losses on these paths.

        The job is ``expected``, ``moments`` given the path, ``reserves``, or ``drawn`` exits.
        """
        years = factors[: self.line.whole]
        forces = np.log(years[:-1] / years[1:]) if self.follows_interest else None
        count, reserves = factors.shape[1], []
        expected = np.repeat(self.fixed[:, None], count, axis=1)
        flows, cumulants = expected.copy(), np.zeros((3, count))
        for own in self.policies:
            policy, fates = own.policy, own.policy.fates(forces)
            mean = own.shared(
                fates.expected() if self.follows_interest else policy.expected[:, None]
            )
            expected[own.places] += policy.count * mean
            if job == "moments":
                cumulants += policy.count * fates.cumulants(own.own(factors))
            if job == "reserves":
                reserves.append(np.sum(mean * factors[own.places], axis=0))
            if job == "drawn":
                if policy.count % 1:
                    raise NotComputable("deaths cannot be drawn for a fractional count")
                flows[own.places] += own.shared(fates.drawn(rng, int(policy.count), count))
        if job == "reserves":
            return {job: np.array(reserves)}
        flows = flows if job == "drawn" else expected
        gains = (self.income[:, None] + self.matched * expected - flows) * factors
        fund = np.cumsum(self.line.by_year(gains) if self.study.solvency else gains, axis=0)
        floors = self.study.solvency.thresholds if self.study.solvency else (0.0,)
        floor = np.pad(floors, (0, len(fund)), "edge")[: len(fund), None]
        found = {
            "loss": np.sum(flows * factors, axis=0),
            "simulated": -fund[-1],
            "shortfall": np.max(floor * factors[: len(fund)] - fund, axis=0),
            "gross": np.sum((abs(flows) + abs(self.income[:, None])) * factors, axis=0),
        }
        kept = {"cumulants": cumulants, "flows": expected[:, : count * self.follows_interest]}
        return found | (kept if job == "moments" else {})

    def run(self, job: str) -> dict[str, Array]:
        if job not in self._runs:
            rng, parts = np.random.default_rng([self.study.simulation.seed, 1]), defaultdict(list)
            for factors in self._factors(rng, job != "drawn"):
                for name, values in self._on(factors * self.tilt[:, None], rng, job).items():
                    parts[name].append(values)
            self._runs[job] = {name: np.concatenate(own, axis=-1) for name, own in parts.items()}
        return self._runs[job]

    def _blur(self, job: str) -> float:
        """A bound on the rounding in a present value."""
        net = self.interest.value(total(self.policies, lambda p: p.blur, len(self.fixed))).value
        return float(_ROUNDING * self.run(job)["gross"].mean() + 3 * net)

    def average(self, statistic: Callable[..., Any], *samples: Array) -> Bounded:
        """A statistic over the paths, with its error.

        The statistic is given a function that takes means over the paths, then the samples.
        """
        if not self.interest.scenarios:
            return over_batches(lambda *own: statistic(lambda x: x.mean(axis=-1), *own), *samples)
        weights = self.interest.scenarios[0]
        value = statistic(lambda x: x @ weights, *samples)
        return Bounded(value, 100 * _ROUNDING * abs(value))

    def moment(self, name: str, of: str = "loss", mortality: bool = True) -> Bounded:
        """A moment figure, or the ``variance``, of the ``loss`` or of the ``surplus``."""
        run, blur = self.run("moments"), self._blur("moments")
        values = run["loss"] if of == "loss" else -run["simulated"]
        given = list(run["cumulants"]) if mortality else []
        if given and name in MOMENTS[2:] and np.isnan(given[1]).all():
            # Two lives in several states have only a variance given the path.
            require_light_tail(name, drawn := self.run("drawn")["loss"])
            return over_batches(partial(shape_of, name, np.mean), drawn)
        if not self.interest.scenarios:
            require_light_tail(name, values)
        found = self.average(lambda mean, *own: shape_of(name, mean, *own), values, *given)
        if name in ("mean", "sd"):
            return found.widened(blur)
        sd = self.moment("sd", of, mortality).value if name != "variance" else found.value**0.5
        return found.widened(blur * (2 * sd + blur) if name == "variance" else 100 * blur / sd)

    def mortality_variance(self) -> Bounded:
        found = self.average(lambda mean, k2: mean(k2), self.run("moments")["cumulants"][0])
        return found.widened(self._blur("moments") * (found.value**0.5 + self._blur("moments")))

    def reserves(self) -> Bounded:
        values = self.run("reserves")["reserves"]
        found = self.average(lambda mean, own: mean(own), values)
        blur = [self.interest.value(own.spread(own.policy.blur)).value for own in self.policies]
        spread = 0 if self.interest.scenarios else values.std(axis=1)
        return Bounded(found.value, found.error + 100 * np.array(blur), spread)

    def expected_flows(self) -> Bounded:
        flows = self.line.by_year(self.run("moments")["flows"])
        found = self.average(lambda mean, own: mean(own), flows)
        if self.interest.scenarios:
            return found
        # The valuation's own sample may have no Sobol points.
        return Bounded(found.value, found.error, flows.std(axis=1))

    @cached_property
    def is_random(self) -> bool:
        """Whether anything is left to chance once the path is known."""
        if not (self.policies and self.interest.scenarios):
            return bool(self.policies)
        return bool(self.run("moments")["cumulants"][0].max() > self._blur("moments") ** 2)

    def law(self, name: str, expected: bool = False) -> Listed:
        """The law of the ``loss``, or of the surplus needed by ``simulated`` or ``shortfall``."""
        job = "drawn" if self.is_random and not expected else "expected"
        values = self.run(job)[name]
        if job == "expected" and self.interest.scenarios:
            return Listed(values, self.interest.scenarios[0], self._blur(job))
        return Simulated(values, self._blur(job))

    def normal_solvency(self, measure: str, figure: str, number: float) -> Bounded:
        """A solvency figure, with the loss taken as normal given the path."""
        run = self.run("moments")
        need, spread = run["simulated"] * (measure == "normal"), np.sqrt(run["cumulants"][0])
        unseen = 1e-9 if self.interest.scenarios else 10 / len(need)

        def chances(surplus: float) -> Array:
            return np.where(spread > 0, ndtr((surplus - need) / spread), surplus >= need)

        def chance(surplus: float) -> Bounded:
            return self.average(lambda mean, own: mean(own), chances(surplus)).widened(unseen)

        if figure == "probability":
            return chance(number)
        if figure == "spread":
            found = self.average(lambda mean, own: shape_of("sd", mean, own), chances(number))
            return found.widened(min(unseen**0.5, unseen / (found.value + 1e-300)))
        weights = self.interest.scenarios[0] if self.interest.scenarios else None

        def surplus(target: float) -> float:
            def excess(level: float) -> float:
                return float(np.average(chances(level), weights=weights) - target)

            return crossing(excess, float(need.mean()), float(need.std() + spread.mean()))

        level = surplus(number)
        margin = chance(level).error
        error = max(abs(surplus(number + side * margin) - level) for side in (-1, 1))
        return Bounded(level, error + self._blur("moments"))
