"""A reference for each figure of a study of cash flows and policies."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.study.reading import Study
from ..references.bounded import MOMENTS, Array, Bounded, Real, moment_figure
from ..references.discounting import NO_REFERENCE, Reserve, beyond_reach, discounting, reversed_to
from ..references.loss_laws import Law, Listed
from .lifetimes import ROUNDING, Policy, policies_after, priced_terms
from .moment_curves import approximate_quantile
from .study_paths import Paths, large_block_law

_MOST_WORK, _MOST_ENTRIES = 3e10, 6e6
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

    def __init__(self, study: Study, amounts: list[float], stress: float = 0) -> None:
        self.study, self.amounts, self.terms = study, amounts, priced_terms(study, stress)
        self.policies = policies_after(study, self.terms, 0)
        income = [study.assets.market_value, *study.assets.amounts] if study.assets else []
        self.whole = max(2, len(amounts), len(income), *(len(p.q) for p in self.policies))
        self.has_grid = bool(study.between or study.valued_at % 1)
        times, self.fixed = self._fixed(0)
        self.size, self.income = len(times), padded(np.trim_zeros(income, "b"), len(times))
        self.yearly = discounting(study.basis.interest, math.ceil(times.max()))
        self.interest = self.yearly.on_grid(times) if self.has_grid else self.yearly
        self.times = times - study.valued_at
        if study.valued_at:
            place = times.tolist().index(study.valued_at)
            self.fixed = self.fixed[reversed_to(place, self.size - 1)]
            self.times = self.times[reversed_to(place, self.size - 1)]
            self.interest = self.interest.valued_at(place)
        self.paths = Paths(study, self.interest, self.policies, self.fixed, self.income)
        # Whether the moments can only be means over paths.
        self.by_paths = self.paths.follows_interest or self.interest.is_sampled
        # Several figures share each of these.
        self.moment = cache(self._moment)
        self.exact_law = cache(self._exact_law)
        self.path_law = cache(self.paths.law)
        self.next_year = cache(self._next_year)

    def _fixed(self, years: int) -> tuple[Array, Array]:
        """The times from that anniversary, with the whole ones first if any list is by year; and
        the fixed amounts still to be paid."""
        study, listed = self.study, (*enumerate(self.amounts), *self.study.between)
        due = {time - years: x for time, x in listed if x and (time > years or not years)}
        whole = self.whole if study.policies or study.assets or not self.has_grid else 1
        if study.valued_at and not self.has_grid:
            whole = int(max(study.valued_at, *due, 1)) + 1
        times = [*range(whole), *sorted({*due, study.valued_at} - {*range(whole)})]
        times += [1] * (len(times) < 2)
        return np.array(times, float), np.array([due.get(time, 0.0) for time in times])

    def _total(self, policies: list[Policy], of: Callable[[Policy], Array], size: int = 0) -> Array:
        total = np.zeros(size or self.size, Real)
        for policy in policies:
            total[: len(policy.q)] += policy.count * of(policy)
        return total

    def _expected(self, policy: Policy) -> Array:
        fates = policy.fates(self.study)
        return fates.flows(fates.chances)[:, 0]

    @cached_property
    def expected(self) -> Array:
        return self.fixed + self._total(self.policies, self._expected)

    @cached_property
    def blur(self) -> Array:
        """A bound on the error in the expected flows."""
        own = ROUNDING * abs(self.expected) * bool(self.policies)
        return np.asarray(own + self._total(self.policies, lambda policy: policy.blur))

    def _lives(self) -> Iterator[tuple[float, Array, Array]]:
        """For each row with a random loss: its count, the chance of each fate, and by
        [fate, time] the flows less their mean."""
        for policy in self.paths.policies:
            fates = policy.fates(self.study)
            chances = fates.chances[:, 0]
            flows = fates.flows(np.eye(len(chances))[:, chances > 0]).T
            if np.ptp(flows, axis=0).any():
                chances = chances[chances > 0]
                # Differences from the likeliest fate keep their digits when the others are rare.
                flows = flows - flows[np.argmax(chances)]
                yield policy.count, chances, flows - chances @ flows

    @cached_property
    def fates(self) -> tuple[Array, Array] | None:
        """If at most one life is at risk: all the flows by [fate, time], and the chances."""
        lives = self._lives()
        first = next(lives, None)
        if first is None:
            return self.expected[None], np.ones(1)
        if first[0] != 1 or next(lives, None):
            return None
        flows = self.expected + np.pad(first[2], ((0, 0), (0, self.size - first[2].shape[1])))
        # Where nothing is paid, the sum leaves only rounding.
        return np.where(abs(flows) <= 1e-14 * abs(flows).max(axis=0), 0, flows), first[1]

    def _flow_moments(self, order: int) -> Bounded:
        """The joint central moments of the flows at two or three times; ``error`` has the same
        sums with no netting, times the rounding."""
        work = sum(len(p.q) ** (order + 1) for p in self.policies) * (
            1 + len(self.study.decrements)
        )
        if work > _MOST_WORK or self.size**order > _MOST_ENTRIES:
            raise beyond_reach(f"policies and periods for a moment of order {order}")
        net, gross = np.zeros((2, *(self.size,) * order))
        for count, chances, gaps in self._lives():
            size = gaps.shape[1]
            for total, own in ((net, gaps), (gross, abs(gaps))):
                rest = own if order == 2 else (own[:, :, None] * own[:, None]).reshape(len(own), -1)
                part = count * (own.T * chances) @ rest
                total[(slice(size),) * order] += part.reshape((size,) * order)
        premiums = [
            abs(p.premium.error / p.premium.value) for p in self.policies if p.premium.value
        ]
        return Bounded(net, gross * order * (10 * ROUNDING + max(premiums, default=0)))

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
        if self.by_paths and self.policies:
            return self.paths.mortality_variance()
        return self._mean_of(self.flow_covariance) if self.policies else Bounded(0.0)

    def _moment(self, order: int, expected: bool) -> Bounded:
        if order == 1 or expected or not self.policies:
            return self.interest.central_within(self.expected, self.blur, order)
        if order == 2:
            return self.moment(2, True) + self.mortality_variance
        if self.fates:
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

    def _moment_figure(self, name: str, expected: bool) -> Bounded:
        is_general = self.study.decrements and name in MOMENTS[2:] and not expected
        if not self.by_paths:
            try:
                return moment_figure(name, lambda order: self.moment(order, expected))
            except NotComputable:
                if not (is_general or self.interest.scenarios):
                    raise
        return self.paths.moment(name, "loss", not expected)

    def _exact_law(self, expected: bool) -> Law:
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
        with suppress(NotComputable):
            return tail_figure(self.exact_law(expected), name, probability, blur)
        if self.paths.cost > _LARGE_BLOCK and not (expected or self.paths.follows_interest):
            return tail_figure(self.block_law, name, probability, blur)
        return tail_figure(self.path_law("loss", expected), name, probability)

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

    def _later(self, years: int) -> tuple[Array, Array]:
        """The expected flows from that anniversary, with its fixed amount paid, and their error."""
        policies = policies_after(self.study, self.terms, years)
        fixed = self._fixed(years)[1]
        flows = self._total(policies, lambda p: p.sides[0] - p.sides[1], len(fixed)) + fixed
        return flows, self._total(policies, lambda policy: policy.blur, len(fixed))

    def _after(self, shocks: Sequence[float], order: int) -> Bounded:
        """A moment of the value as many years on as there are shocks."""
        interest = self.yearly.after(shocks)
        interest = interest.on_grid(self._fixed(len(shocks))[0]) if self.has_grid else interest
        return interest.central_within(*self._later(len(shocks)), order)

    def _next_year(self, discounted: bool) -> Reserve:
        interest = self.interest
        if self.has_grid:
            times = np.append(0, 1 + self._fixed(1)[0])
            interest = discounting(self.study.basis.interest, math.ceil(times.max()))
            interest = interest.on_grid(times)
        return interest.next_year(*self._later(1), discounted)

    def _given_shock(self, probability: float, order: int) -> Bounded:
        """The mean or the deviation of the value at time 1, given a quantile of the first shock."""
        found = self._after(
            [self.yearly.shock_deviation() * NormalDist().inv_cdf(probability)], order
        )
        return found.root() if order == 2 else found

    def _series(self, name: str) -> Bounded:
        if name == "premiums":
            found = [policy.premium for policy in self.policies]
        elif name == "reserves":
            value = self.interest.value
            found = [
                value(p.sides[0] - p.sides[1]).widened(value(p.blur).value) for p in self.policies
            ]
        else:
            follows, start = self.paths.follows_interest, int(name != "cashflows")
            flows = self.paths.expected_flows() if follows else Bounded(self.expected, self.blur)
            parts = np.broadcast_arrays(flows.value, flows.error + self.blur, flows.deviation)
            return Bounded(*(part[start : self.whole] for part in parts))
        return Bounded(np.array([x.value for x in found]), np.array([x.error for x in found]))

    def __call__(self, path: str, method: str = "") -> Bounded:
        words, number = split(path)
        expected = words[0] == "expected"
        match words[expected:]:
            case ["exact_mean"]:
                return self("mean")
            case [name] if name in MOMENTS:
                return self._moment_figure(name, expected)
            case ["variance", "interest"] if self.by_paths:
                return self.paths.moment("variance", "loss", False)
            case ["variance", "interest"]:
                return self.moment(2, True)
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
                return self(own, method) * (1 / sum(policy.count for policy in self.policies))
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
