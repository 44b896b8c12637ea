"""The moments of a loss: fixed cash flows, a block of policies, or both."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import progress
from ...errors import NotComputable
from ..core import moments
from ..core.arrays import Array, padded
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..models.law import DiscountLaw
from .block import Block

_NONE = Estimate(0.0, 0.0)


@dataclass
class Loss:
    """The present value of fixed amounts and of a block of policies, under one law.

    ``fixed`` runs over the whole horizon of the law.
    """

    law: DiscountLaw
    fixed: Array
    block: Block | None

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
        """The variance, over interest, of the mean given the interest path."""
        return self.law.covariance_of(self.expected_flows, self.expected_flows)

    @cached_property
    def mortality_variance(self) -> Estimate:
        """The mean, over interest, of the variance given the interest path."""
        return self.block.mortality_variance(self.law) if self.block else _NONE

    @property
    def has_mortality(self) -> bool:
        return self.block is not None and bool(self.block.covariance[1].any())

    @cached_property
    def _expected_cumulants(self) -> dict[int, Estimate]:
        return {}

    def expected_cumulant(self, order: int) -> Estimate:
        """A cumulant of the present value of the expected flows."""
        if order not in self._expected_cumulants:
            self._expected_cumulants[order] = self.law.cumulant(self.expected_flows, order)
        return self._expected_cumulants[order]

    def cumulant(self, order: int) -> Estimate:
        """The third or fourth cumulant, over both interest and mortality."""
        if self.block is None or not self.has_mortality:
            return self.expected_cumulant(order)
        return self._third(self.block) if order == 3 else self._fourth(self.block)

    def _third(self, block: Block) -> Estimate:
        """The third cumulant, by the law of total cumulance given the interest path."""
        law, size = self.law, block.horizon + 1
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
        at_mean, cubes = block.central_moments(3, law, mean * norms)
        squares = block.central_moments(2, law, mean * norms)[1]
        relative = block.rounding + 3 * float(law.mean_error.max())
        relative = 2 * triple_error + relative * min(float(abs(triple).max()), 1)
        tilt = np.max((1 + triple) / norms / norms[:, None], axis=(1, 2), initial=1)
        error = relative * (cubes + 6 * squares * float(abs(weights) @ tilt))
        return self.expected_cumulant(3) + at_mean + Estimate(added, error)

    def _fourth(self, block: Block) -> Estimate:
        """The fourth cumulant for one life, as a mixture over its lifetimes of fixed flows."""
        outcomes = block.outcomes()
        if outcomes is None:
            raise NotComputable("it is computed for one life, and for expected cash flows")
        law, total = self.law, _NONE
        for chance, paid in progress.track(list(outcomes), "Summing over the lifetimes"):
            amounts = self.fixed + padded(paid, len(self.fixed))
            shift = law.expected(amounts) + self.mean * -1
            variance, square = law.covariance_of(amounts, amounts), shift * shift
            central = law.cumulant(amounts, 4) + variance * variance * 3 + square * square
            total += (
                central + law.cumulant(amounts, 3) * shift * 4 + variance * square * 6
            ) * chance
        variance = self.interest_variance + self.mortality_variance
        return total + variance * variance * -3

    def figures(self, order: int) -> dict[str, Figure]:
        """The moments up to this order, and the variance's two parts, by their report keys."""
        law = self.law
        if order == 1:
            return {"mean": moments.figure(self.mean, law)}
        variance = self.interest_variance + self.mortality_variance
        found = moments.summary(self.mean, variance, self.cumulant, law, order)
        found["variance.interest"] = moments.variance_figure(self.interest_variance, law)
        found["variance.mortality"] = moments.variance_figure(self.mortality_variance, law)
        if self.block is None:
            return found | {"variance.mortality": Figure(0.0, "the cash flows are fixed", 0.0)}
        expected = moments.summary(
            self.mean, self.interest_variance, self.expected_cumulant, law, order
        )
        return found | {f"expected.{name}": figure for name, figure in expected.items()}

    def surplus(self, income: Array) -> dict[str, Figure]:
        """The moments of assets less the loss. The assets add no mortality risk."""
        law = self.law
        gap = income - self.expected_flows
        index = law.covariance_of(gap, gap)
        variance = index + self.mortality_variance
        return {
            "surplus.mean": moments.figure(law.expected(income) + self.mean * -1, law),
            "surplus.sd": moments.deviation(variance, law),
            "surplus.variance": moments.variance_figure(variance, law),
            "surplus.matching_index": moments.variance_figure(index, law),
            "surplus.matched_variance": moments.variance_figure(self.mortality_variance, law),
        }
