"""The moments of a loss: fixed cash flows, a block of policies, or both."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from ... import progress
from ...errors import NotComputable
from ..core import moments
from ..core.arrays import Array, padded
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..models.law import DiscountLaw
from .block import Block
from .grid import Resolution, places_in
from .resolution import Scheme

_NONE = Estimate(0.0, 0.0)
# Lifetimes times the cube of the number of times, for a fourth cumulant: a few seconds.
_MAX_KURTOSIS_WORK = 6e8


class Moments(ABC):
    """The moments of a present value over interest and decrements, and their figures."""

    @property
    @abstractmethod
    def source(self) -> moments.Source: ...

    @property
    @abstractmethod
    def has_policies(self) -> bool: ...

    @property
    @abstractmethod
    def mean(self) -> Estimate: ...

    @property
    @abstractmethod
    def interest_variance(self) -> Estimate:
        """The variance, over interest, of the mean given the interest path."""

    @property
    @abstractmethod
    def mortality_variance(self) -> Estimate:
        """The mean, over interest, of the variance given the interest path."""

    @abstractmethod
    def cumulant(self, order: int) -> Estimate:
        """The third or fourth cumulant, over both interest and mortality."""

    @abstractmethod
    def expected_cumulant(self, order: int) -> Estimate:
        """A cumulant of the present value of the expected flows."""

    @abstractmethod
    def held(self, income: Array) -> Estimate:
        """The mean value of amounts by year."""

    @abstractmethod
    def mismatch(self, income: Array, matched: bool) -> Estimate:
        """The variance of their value, less that of the expected flows unless those are matched."""

    def known_cumulant(self, order: int) -> float:
        """The value of any of the first four."""
        if order == 2:
            return (self.interest_variance + self.mortality_variance).value
        return (self.mean if order == 1 else self.cumulant(order)).value

    def figures(self, order: int) -> dict[str, Figure]:
        """The moments up to this order, and the variance's two parts, by their report keys."""
        law = self.source
        if order == 1:
            return {"mean": moments.figure(self.mean, law)}
        variance = self.interest_variance + self.mortality_variance
        found = moments.summary(self.mean, variance, self.cumulant, law, order)
        found["variance.interest"] = moments.variance_figure(self.interest_variance, law)
        found["variance.mortality"] = moments.variance_figure(self.mortality_variance, law)
        if not self.has_policies:
            return found | {"variance.mortality": Figure(0.0, "the cash flows are fixed", 0.0)}
        expected = moments.summary(
            self.mean, self.interest_variance, self.expected_cumulant, law, order
        )
        return found | {f"expected.{name}": figure for name, figure in expected.items()}

    def surplus(self, income: Array, matched: bool) -> dict[str, Figure]:
        """The moments of assets less the loss. The assets add no mortality risk."""
        law, index = self.source, self.mismatch(income, matched)
        variance = index + self.mortality_variance
        return {
            "surplus.mean": moments.figure(self.held(income) + self.mean * (matched - 1), law),
            "surplus.sd": moments.deviation(variance, law),
            "surplus.variance": moments.variance_figure(variance, law),
            "surplus.matching_index": moments.variance_figure(index, law),
            "surplus.matched_variance": moments.variance_figure(self.mortality_variance, law),
        }


@dataclass
class Loss(Moments):
    """The present value of fixed amounts and of a block of policies, under one law.

    ``fixed`` runs over all the ``times`` of the law, which by default are whole years.
    """

    law: DiscountLaw
    fixed: Array
    block: Block | None
    times: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def source(self) -> moments.Source:
        return self.law

    @property
    def has_policies(self) -> bool:
        return self.block is not None

    def on_grid(self, by_year: Array) -> Array:
        if not len(self.times):
            return padded(by_year, len(self.fixed))
        places = places_in(self.times, np.arange(len(by_year)))
        return np.bincount(places, by_year, len(self.fixed)).astype(float)

    def held(self, income: Array) -> Estimate:
        return self.law.expected(self.on_grid(income))

    def mismatch(self, income: Array, matched: bool) -> Estimate:
        gap = self.on_grid(income) - (0 if matched else self.expected_flows)
        return self.law.covariance_of(gap, gap)

    @cached_property
    def expected_flows(self) -> Array:
        return self.fixed + (padded(self.block.expected[0], len(self.fixed)) if self.block else 0)

    @cached_property
    def mean(self) -> Estimate:
        block = self.block
        netting = block.rounding * self.law.expected(block.expected[1]).value if block else 0
        return self.law.expected(self.expected_flows) + Estimate(0.0, netting)

    @cached_property
    def interest_variance(self) -> Estimate:
        return self.law.covariance_of(self.expected_flows, self.expected_flows)

    @cached_property
    def mortality_variance(self) -> Estimate:
        return self.block.mortality_variance(self.law) if self.block else _NONE

    @property
    def has_mortality(self) -> bool:
        return self.block is not None and self.block.is_random

    @cached_property
    def _expected_cumulants(self) -> dict[int, Estimate]:
        return {}

    def expected_cumulant(self, order: int) -> Estimate:
        if order not in self._expected_cumulants:
            self._expected_cumulants[order] = self.law.cumulant(self.expected_flows, order)
        return self._expected_cumulants[order]

    def cumulant(self, order: int) -> Estimate:
        if self.block is None or not self.has_mortality:
            return self.expected_cumulant(order)
        return self._third(self.block) if order == 3 else self._fourth(self.block)

    def _third(self, block: Block) -> Estimate:
        """The third cumulant, by the law of total cumulance given the interest path."""
        law, size = self.law, block.grid.size
        if not law.dependence.any():
            return block.shape_moment(3, law, law.mean)[0]
        block.check_skewness()
        triple, triple_error = law.triple_dependence(size)
        mean, pair = law.mean[:size], law.dependence[:size, :size]
        products = mean[:, None] * mean
        weights = self.expected_flows * law.mean
        # Cov[v(r), v(s) v(t)], summed over the expected flows at r.
        linked = products * np.tensordot(weights, triple - pair, 1)
        added = 3 * float(np.sum(block.covariance[0] * linked))
        added += block.mortality_third(triple[:size] * products * mean[:, None, None])
        # By Hoelder's inequality, E[v(r) v(s) v(t)] is at most the product of the means and norms.
        norms = np.cbrt(1 + abs(np.einsum("ttt->t", triple[:size])))
        at_mean, squares, cubes = block.shape_moment(3, law, mean * norms)
        relative = block.rounding + 3 * float(law.mean_error.max())
        relative = 2 * triple_error + relative * min(float(abs(triple).max()), 1)
        tilt = np.max((1 + triple) / norms / norms[:, None], axis=(1, 2), initial=1)
        error = relative * (cubes + 6 * squares * float(abs(weights) @ tilt))
        return self.expected_cumulant(3) + at_mean + Estimate(added, error)

    def _fourth(self, block: Block) -> Estimate:
        """The fourth cumulant for one policy, as a mixture over its lifetimes of fixed flows."""
        if not block.only_policy:
            raise NotComputable("it is computed for one life, and for expected cash flows")
        law, total = self.law, _NONE
        variance = self.interest_variance + self.mortality_variance
        if not law.dependence.any():
            return block.shape_moment(4, law, law.mean)[0] + variance * variance * -3
        outcomes = block.grid.size**3 < _MAX_KURTOSIS_WORK and block.outcomes()
        if not outcomes or len(outcomes[0]) * block.grid.size**3 > _MAX_KURTOSIS_WORK:
            raise NotComputable("under random interest, the policy has too many lifetimes for it")
        ways = list(zip(*outcomes, strict=True))
        for chance, paid in progress.track(ways, "Summing over the lifetimes"):
            amounts = self.fixed + padded(paid, len(self.fixed))
            shift = law.expected(amounts) + self.mean * -1
            spread, square = law.covariance_of(amounts, amounts), shift * shift
            central = law.cumulant(amounts, 4) + spread * spread * 3 + square * square
            central += law.cumulant(amounts, 3) * shift * 4 + spread * square * 6
            total += central * float(chance)
        return total + variance * variance * -3


@dataclass
class Combined(Moments):
    """The moments of a loss that no one grid gives exactly, from those ``at`` each resolution."""

    scheme: Scheme
    at: Callable[[Resolution], Loss]
    interpolation_error: Callable[[], float]

    @cached_property
    def source(self) -> moments.Source:
        law, remark = self.at(next(iter(self.scheme.spread.terms))).law, self.scheme.remark
        method = f"{law.method.removeprefix('exact, ')}, with {remark}" if remark else law.method
        return SimpleNamespace(method=method, failure=law.failure)

    @property
    def has_policies(self) -> bool:
        return True

    def _spread(self, of_loss: Callable[[Loss], Estimate]) -> Estimate:
        return self.scheme.spread.estimate(lambda asked: of_loss(self.at(asked)))

    @cached_property
    def mean(self) -> Estimate:
        return self.scheme.mean.estimate(lambda asked: self.at(asked).mean)

    @cached_property
    def interest_variance(self) -> Estimate:
        return self._spread(lambda loss: loss.interest_variance)

    @cached_property
    def mortality_variance(self) -> Estimate:
        if not (rule := self.scheme.mortality):
            return self._spread(lambda loss: loss.mortality_variance)
        found = rule.estimate(lambda asked: self.at(asked).mortality_variance)
        return found + Estimate(0.0, abs(found.value) * self.interpolation_error())

    def _finest_first(self, of_loss: Callable[[Loss], Estimate]) -> Estimate:
        """So that no time goes on the others if that one has too many times for the moment."""
        finest = max(self.scheme.spread.terms)
        known = of_loss(self.at(finest))
        return self._spread(lambda loss: known if loss is self.at(finest) else of_loss(loss))

    def cumulant(self, order: int) -> Estimate:
        return self._finest_first(lambda loss: loss.cumulant(order))

    def expected_cumulant(self, order: int) -> Estimate:
        terms = self.scheme.spread.terms
        if not self.scheme.mortality or len(terms) > 1:
            return self._finest_first(lambda loss: loss.expected_cumulant(order))
        # A large block takes the line alone, with half the times. The variance shows its error.
        found = self.at(max(terms)._replace(dates="linear")).expected_cumulant(order)
        variance = self.interest_variance
        return found + Estimate(0.0, order * abs(found.value) * variance.error / variance.value)

    def held(self, income: Array) -> Estimate:
        return self._spread(lambda loss: loss.held(income))

    def mismatch(self, income: Array, matched: bool) -> Estimate:
        return self._spread(lambda loss: loss.mismatch(income, matched))
