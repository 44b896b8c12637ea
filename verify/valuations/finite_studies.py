"""A reference for each figure of a study of cash flows and policies."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.study.reading import Study
from ..references.bounded import MOMENTS, Array, Bounded, moment_figure
from ..references.discounting import NO_REFERENCE, Reserve, beyond_reach, discounting, reversed_to
from ..references.loss_laws import Law, Listed
from .lifetimes import (
    MOST_TIMES,
    ROUNDING,
    Placed,
    Policy,
    Timeline,
    policies_after,
    priced_terms,
    total,
)
from .moment_curves import approximate_quantile
from .study_paths import Paths, large_block_law

_MOST_WORK, _MOST_ENTRIES = 1e11, 7e6
# Of one policy: the fates to list for a variance, and the most to list at all.
_FEW_FATES, _MOST_FATES = 400, 3_000
_MOST_OUTCOMES = 300_000
# Rows times years.
_LARGE_BLOCK = 1_000


def split(path: str) -> tuple[list[str], float]:
    """The words of a path, and the number that ends it, if any."""
    words, number = re.findall(r"^(.*?)(?:\.(-?[0-9].*))?$", path)[0]
    return words.split("."), float(number or "nan")


def padded(amounts: Any, size: int) -> Array:
    return np.pad(np.asarray(amounts, float), (0, size - len(amounts)))


def tail_figure(law: Law, name: str, number: float, blur: Any = 0) -> Bounded:
    """A quantile or tail expectation at a probability, or the chance "above" or "below" a level.

    ``blur`` bounds the error in the loss.
    """
    if name not in ("above", "below"):
        found = law.quantile(number) if name == "quantiles" else law.tail_expectation(number)
        return found.widened(blur)
    near = [law.chance(name, number + shift).value for shift in (-blur, blur) if blur]
    return law.chance(name, number).widened(np.ptp(near or [0]))


class FiniteStudy:
    """The references for a study that has a last payment; ``amounts`` are its flows from time 0.

    Called with a figure's path and method, it gives the reference, or raises ``NotComputable``.
    """

    def __init__(
        self,
        study: Study,
        amounts: list[float],
        stress: float = 0,
        shift: float = 0,
        most_times: int = MOST_TIMES,
        parts: int = 1,
    ) -> None:
        """``stress`` is added to each mortality factor, and ``shift`` to the force on every path.
        More ``parts`` make any grid finer."""
        self.study, self.amounts, self.parts = study, amounts, parts
        self.most_times = most_times
        self.terms, is_priced_on_grid = priced_terms(study, stress, parts)
        line, self.fixed = self._timeline(0)
        self.policies, self.whole, times = line.policies, line.whole, line.times
        self.has_grid, self.is_interpolated = (
            not line.is_yearly,
            line.is_interpolated or is_priced_on_grid,
        )
        self.is_continuous = any(own.policy.is_continuous for own in self.policies)
        income = [study.assets.market_value, *study.assets.amounts] if study.assets else []
        self.size, self.income = len(times), padded(np.trim_zeros(income, "b"), len(times))
        self.yearly = discounting(study.basis.interest, math.ceil(times.max()))
        self.interest, self.times = line.seen(self.yearly), times - study.valued_at
        if study.valued_at:
            place = times.tolist().index(study.valued_at)
            self.fixed = self.fixed[reversed_to(place, self.size - 1)]
            self.times = self.times[reversed_to(place, self.size - 1)]
            self.interest = self.interest.valued_at(place)
        self.paths = Paths(study, self.interest, line, self.fixed, self.income)
        self.paths.tilt = np.exp(-shift * self.times)
        # Whether the moments can only be means over paths.
        self.by_paths = self.paths.follows_interest or self.interest.is_sampled
        # Several figures share each of these.
        self.moment = cache(self._moment)
        self.exact_law = cache(self._exact_law)
        self.path_law = cache(self.paths.law)
        self.next_year = cache(self._next_year)
        self.later = cache(self._later)

    def _timeline(self, years: int) -> tuple[Timeline, Array]:
        """The times from that anniversary, with the whole ones first if any list is by year; and
        the fixed amounts still to be paid."""
        study, listed = self.study, (*enumerate(self.amounts), *self.study.between)
        due = {time - years: x for time, x in listed if x and (time > years or not years)}
        whole = max(2, len(self.amounts), 1 + len(study.assets.amounts) if study.assets else 0)
        whole = max(whole, self.whole) if years else whole
        if study.between or study.valued_at % 1:
            whole = whole if study.policies or study.assets else 1
        elif study.valued_at:
            whole = int(max(study.valued_at, *due, 1)) + 1
        policies = policies_after(study, self.terms, years, self.parts)
        line = Timeline(policies, [*due, study.valued_at], whole, self.parts, self.most_times)
        return line, np.array([due.get(time, 0.0) for time in line.times.tolist()])

    @cached_property
    def expected(self) -> Array:
        return self.fixed + total(self.policies, lambda policy: policy.expected, self.size)

    @cached_property
    def blur(self) -> Array:
        """A bound on the error in the expected flows."""
        own = ROUNDING * abs(self.expected) * bool(self.policies)
        return np.asarray(own + total(self.policies, lambda policy: policy.blur, self.size))

    @cached_property
    def at_risk(self) -> list[Placed]:
        return [own for own in self.policies if own.policy.is_random]

    def _lives(self) -> Iterator[tuple[Placed, Array, Array]]:
        """For each row with a random loss: the chance of each fate, and by [fate, its place] the
        flows less their mean."""
        for own in self.at_risk:
            fates = own.policy.fates()
            if fates.move is not None or own.policy.steps > _MOST_FATES:
                raise beyond_reach("the ways in which a policy can end")
            chances = fates.chances[:, 0]
            flows = own.shared(fates.flows(np.eye(len(chances))[:, chances > 0])).T
            chances = chances[chances > 0]
            # Differences from the likeliest fate keep their digits when the others are rare.
            flows = flows - flows[np.argmax(chances)]
            yield own, chances, flows - chances @ flows

    @property
    def is_one_life(self) -> bool:
        return [own.policy.count for own in self.at_risk] == [1]

    @cached_property
    def fates(self) -> tuple[Array, Array] | None:
        """If at most one life is at risk: all the flows by [fate, time], and the chances."""
        if not self.is_one_life:
            return None if self.at_risk else (self.expected[None], np.ones(1))
        own, chances, gaps = next(self._lives())
        flows = np.tile(self.expected, (len(chances), 1))
        flows[:, own.places] += gaps
        # Where nothing is paid, the sum leaves only rounding.
        return np.where(abs(flows) <= 1e-14 * abs(flows).max(axis=0), 0, flows), chances

    def _own_moments(self, order: int) -> Iterator[tuple[Placed, Array, Array]]:
        """For each row: the joint central moments of its flows, and the same with no netting."""
        policies = [own.policy for own in self.at_risk]
        if order == 2 and any(p.steps > _FEW_FATES or p.fates().move is not None for p in policies):
            for own in self.at_risk:
                pairs, sizes = own.policy.fates().covariance()
                yield own, own.shared(own.shared(pairs).T), np.outer(*[own.shared(sizes)] * 2)
            return

        def moments(chances: Array, gaps: Array) -> Array:
            rest = gaps if order == 2 else (gaps[:, :, None] * gaps[:, None]).reshape(len(gaps), -1)
            return np.asarray((gaps.T * chances) @ rest).reshape((gaps.shape[1],) * order)

        for own, chances, gaps in self._lives():
            yield own, moments(chances, gaps), moments(chances, abs(gaps))

    def _flow_moments(self, order: int) -> Bounded:
        """The joint central moments of the flows at two or three times; ``error`` has the same
        sums with no netting, times the rounding."""
        work = sum(min(x.policy.steps, _FEW_FATES) * len(x.places) ** order for x in self.at_risk)
        if work > _MOST_WORK or self.size**order > _MOST_ENTRIES:
            raise beyond_reach(f"policies and periods for a moment of order {order}")
        net, error = np.zeros((2, *(self.size,) * order))
        for own, moments, gross in self._own_moments(order):
            policy, cells = own.policy, np.ix_(*[own.places] * order)
            priced = abs(policy.premium.error / (policy.premium.value or 1))
            net[cells] += policy.count * moments
            error[cells] += policy.count * order * (10 * policy.rounding + priced) * gross
        return Bounded(net, error)

    def _mean_of(self, weights: Bounded) -> Bounded:
        """The mean of the sum of the weights times the products of discount factors."""
        due = np.nonzero(weights.error + abs(weights.value))
        if not due[0].size:
            return Bounded(0.0)
        joint = self.interest.joint(len(due))
        error = weights.error[due] @ joint.value[due] + abs(weights.value[due]) @ joint.error[due]
        return Bounded(np.sum(weights.value[due] * joint.value[due]), error)

    @cached_property
    def flow_covariance(self) -> Bounded:
        return self._flow_moments(2)

    @cached_property
    def mortality_variance(self) -> Bounded:
        if not self.at_risk:
            return Bounded(0.0)
        if not self.by_paths:
            with suppress(NotComputable):
                return self._mean_of(self.flow_covariance)
        return self.paths.mortality_variance()

    def _moment(self, order: int, expected: bool) -> Bounded:
        if order == 1 or expected or not self.policies:
            return self.interest.central_within(self.expected, self.blur, order)
        if order == 2:
            return self.moment(2, True) + self.mortality_variance
        if self.fates and (order == 4 or self.size < _FEW_FATES):
            return self.interest.central_within(self.fates[0], self.blur, order, self.fates[1])
        if order == 4:
            raise NotComputable("the reference's exact kurtosis is for one life")
        # The flows less the mean loss are their own mean plus a deviation, independent of v.
        mean, pairs, own = self.moment(1, True), self.flow_covariance, self._flow_moments(3)
        centred, blur = self.expected.copy(), self.blur.copy()
        centred[0], blur[0] = centred[0] - mean.value, blur[0] + mean.error
        outer = np.multiply.outer
        error = outer(abs(centred), pairs.error) + outer(blur, abs(pairs.value))
        mixed = Bounded(outer(centred, pairs.value), error)
        return self.moment(3, True) + self._mean_of(mixed * 3 + own)

    def _interest_variance(self) -> Bounded:
        if not self.by_paths:
            with suppress(NotComputable):
                return self.moment(2, True)
        return self.paths.moment("variance", "loss", False)

    def _moment_figure(self, name: str, expected: bool) -> Bounded:
        is_general = bool(self.study.decrements) and name in MOMENTS[2:] and not expected
        is_general |= self.has_grid and bool(self.policies)
        if not self.by_paths:
            try:
                return moment_figure(name, lambda order: self.moment(order, expected))
            except NotComputable:
                if not (is_general or self.interest.scenarios):
                    raise
        return self.paths.moment(name, "loss", not expected)

    def _one_life_law(self, weights: Array, factors: Array) -> Listed:
        """Over its fates and the scenarios. With no matrix to form, a grid can be far finer."""
        own, order = self.at_risk[0], np.argsort(self.times)
        policy, logs = own.policy, np.log(factors[order])
        others = (self.expected - total([own], lambda x: x.expected, self.size)).astype(float)
        finer = max(_MOST_OUTCOMES // len(weights) // policy.steps, 1) * self.parts
        if policy.is_continuous:
            policy = policy.refined(finer)
        if policy.steps * len(weights) > 30 * _MOST_OUTCOMES or policy.fates().move is not None:
            raise beyond_reach("the ways in which a policy can end")
        seen = np.exp([np.interp(policy.times, self.times[order], path) for path in logs.T]).T
        values = policy.fates().values(seen) + others @ factors
        blur = 1e-13 * abs(values).max() + 3 * self.interest.norm(self.blur, 1)
        chances = np.outer(policy.fates().chances, weights).ravel()
        kept = chances > 0
        return Listed(values.ravel()[kept], chances[kept], float(blur + self._lumping([policy])))

    def _lumping(self, policies: list[Policy]) -> float:
        """How far the loss may be moved by putting continuous deaths at the ends of their parts."""
        if not (policies := [p for p in policies if p.is_continuous and len(p.times) > 1]):
            return 0.0
        means = self.yearly.means.value.astype(float)
        force = abs(np.diff(np.log(means))).max() + 0.01
        moves = [p.count * (p.slope(force) * np.diff(p.times).max() / 2) ** 2 for p in policies]
        return float(np.sqrt(sum(moves)) * means.max())

    def _exact_law(self, expected: bool) -> Law:
        listed = self.interest.scenarios
        if listed and self.is_one_life and not (expected or self.paths.follows_interest):
            return self._one_life_law(*listed)
        fates = (self.expected[None], np.ones(1)) if expected else self.fates
        if fates and not self.paths.follows_interest:
            (flows, chances), interest = fates, self.interest
            if listed := interest.scenarios:
                values, gross = (side.astype(float) @ listed[1] for side in (flows, abs(flows)))
                blur = float(1e-13 * gross.mean() + 3 * interest.norm(self.blur, 1))
                return Listed(values.ravel(), np.outer(chances, listed[0]).ravel(), blur)
            return interest.law(flows, chances)
        raise NotComputable(NO_REFERENCE)

    def _tail(self, name: str, probability: float, expected: bool, bound: str) -> Bounded:
        blur = 10 * self.interest.norm(self.blur, 1)
        conditioning = self.study.report.conditioning
        if bound and (law := self.interest.comonotonic_bound(self.expected, bound, conditioning)):
            return tail_figure(law, name, probability, blur)
        lumping = 0 if expected else self._lumping([own.policy for own in self.at_risk])
        with suppress(NotComputable):
            law = self.exact_law(expected)
            return tail_figure(
                law, name, probability, blur + lumping * (not self.interest.scenarios)
            )
        if self.paths.cost > _LARGE_BLOCK and not (expected or self.paths.follows_interest):
            with suppress(NotComputable):
                return tail_figure(self.block_law, name, probability, blur + lumping)
        return tail_figure(self.path_law("loss", expected), name, probability, lumping)

    @cached_property
    def block_law(self) -> Law:
        return large_block_law(self.paths, self.expected, self._lives())

    def _surplus(self, name: str) -> Bounded:
        if name == "matched_variance":
            return self.mortality_variance
        if self.by_paths:
            is_index = name == "matching_index"
            return self.paths.moment("variance" if is_index else name, "surplus", not is_index)
        gap = self.income - self.expected * (not self.paths.matched)
        blur = self.blur + ROUNDING * abs(self.income)
        found = self.interest.central_within(gap, blur, 1 if name == "mean" else 2)
        if name in ("sd", "variance"):
            found += self.mortality_variance
        return found.root() if name == "sd" else found

    def _solvency(self, measure: str, name: str, number: float) -> Bounded:
        if measure in ("matched", "normal"):
            return self.paths.normal_solvency(measure, name, number)
        law = self.path_law(measure, False)
        if name == "surplus":
            return law.quantile(number)
        found = law.chance_up_to(number)
        return replace(found, value=1 - found.value) if measure == "shortfall" else found

    def _later(self, years: int) -> tuple[Timeline, Array, Array]:
        """From that anniversary, with its fixed amount paid: the expected flows and their error."""
        line, fixed = self._timeline(years)
        flows = total(line.policies, lambda policy: policy.expected, len(fixed)) + fixed
        return line, flows, total(line.policies, lambda policy: policy.blur, len(fixed))

    def _after(self, shocks: Sequence[float], order: int) -> Bounded:
        """A moment of the value as many years on as there are shocks."""
        line, flows, blur = self.later(len(shocks))
        return line.seen(self.yearly.after(shocks)).central_within(flows, blur, order)

    def _next_year(self, discounted: bool) -> Reserve:
        interest, (line, flows, blur) = self.interest, self.later(1)
        if self.has_grid:
            times = np.append(0, 1 + line.times)
            interest = discounting(self.study.basis.interest, math.ceil(times.max()))
            interest = interest.on_grid(times)
        return interest.next_year(flows, blur, discounted)

    def _given_shock(self, probability: float, order: int) -> Bounded:
        """The mean or the deviation of the value at time 1, given a quantile of the first shock."""
        found = self._after(
            [self.yearly.shock_deviation() * NormalDist().inv_cdf(probability)], order
        )
        return found.root() if order == 2 else found

    def _by_year(self) -> Bounded:
        if self.paths.follows_interest:
            return self.paths.expected_flows()
        flows = self.paths.line.by_year(self.fixed)
        for policy in (own.policy for own in self.policies):
            flows += policy.count * padded(policy.by_year(), len(flows))
        return Bounded(flows)

    def _series(self, name: str) -> Bounded:
        if name == "premiums":
            found = [own.policy.premium for own in self.policies]
        elif name == "reserves" and self.paths.follows_interest:
            return self.paths.reserves()
        elif name == "reserves":
            value = self.interest.value
            found = [
                value(x.spread(x.policy.expected)).widened(value(x.spread(x.policy.blur)).value)
                for x in self.policies
            ]
        else:
            flows = self._by_year().widened(self.paths.line.by_year(self.blur))
            parts = np.broadcast_arrays(flows.value, flows.error, flows.deviation)
            return Bounded(*(part[int(name != "cashflows") :] for part in parts))
        return Bounded(np.array([x.value for x in found]), np.array([x.error for x in found]))

    def __call__(self, path: str, method: str = "") -> Bounded:
        words, number = split(path)
        expected = words[0] == "expected"
        match words[expected:]:
            case ["exact_mean"]:
                return self("mean")
            case [name] if name in MOMENTS:
                return self._moment_figure(name, expected)
            case ["variance", "interest"]:
                return self._interest_variance()
            case ["shifted"]:
                weights = (-self.times) ** int(number)
                return self.interest.central_within(
                    self.expected * weights, self.blur * abs(weights), 1
                )
            case ["variance", "mortality"]:
                return self.mortality_variance
            case [("quantiles" | "tail_expectations") as name] | ["probability", name]:
                return self._tail(name, number, expected, "lower" * ("comonotonic" in method))
            case ["bounds", side, name]:
                return self._tail(name, number, expected, side)
            case [*_, "cashflows" | "matching_cashflows" | "reserves" | "premiums" as name]:
                return self._series(name)
            case ["surplus", name]:
                return self._surplus(name)
            case ["solvency", measure, name]:
                return self._solvency(measure, name, number)
            case ["limit", name]:
                own = "variance.mortality" if name == "rate" else path.replace("limit", "expected")
                return self(own, method) * (1 / sum(own.policy.count for own in self.policies))
            case ["later_reserves"]:
                return self._after(self.study.report.shocks[: int(number)], 1)
            case ["next_year", "given_shock" | "sd_given_shock" as name]:
                return self._given_shock(number, 1 if name == "given_shock" else 2)
            case ["next_year", "addition"]:
                needed = self.next_year(True).law().quantile(self.study.report.confidence)
                return needed - self.moment(1, True)
            case ["next_year", value, name]:
                moment, law = self.next_year(value == "discounted")
                if name in MOMENTS:
                    return moment_figure(name, moment)
                if name == "quantiles":
                    return law().quantile(number).widened(10 * moment(1).error)
                return approximate_quantile(name, number, moment)
        raise NotComputable(NO_REFERENCE)
