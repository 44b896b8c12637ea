"""A block of policies: its expected flows, and the cumulants of its flows over mortality.

A cumulant of order k is a polynomial of degree k in a policy's amounts. So the policies of one
kind can be replaced, exactly, by a few weighted ones that have the same k-th moments of amounts.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.columns import Indices
from ...inputs.study.policy_fields import CONTINUOUS
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from ..models.law import DiscountLaw
from .chain import Chain, Paid
from .grid import Chunk, Grid
from .products import AMOUNTS

_POLICIES_IN_A_SUM = 16_384
# Rows times the cube of their steps: about ten seconds of matrix products.
_MAX_SKEWNESS_WORK = 3e11
# The third moments of more discount factors than this do not fit in memory.
MAX_SKEWNESS_STEPS = 250
# The lifetimes of one policy, times the values that each has.
_MOST_OUTCOMES = 2e7
# Rows times steps: about a second.
_LARGE_WORK = 5e6
_MANY_KINDS = 5_000
_TOO_MANY_KINDS = "the block has too many different kinds of policy for it"


@dataclass(frozen=True)
class ModelPoints:
    """Weighted policies that stand for a block. ``amounts`` is by [amount, policy]."""

    kind: Indices
    weight: Array
    amounts: Array


def _powers(count: int, order: int) -> list[tuple[int, ...]]:
    """The monomials of this degree in that many amounts, as tuples of their indices."""
    return list(itertools.combinations_with_replacement(range(count), order))


def _square(places: Indices) -> Any:
    """An index of the pairs of these places; of slices, which are far quicker, if it can be."""
    stride = int(places[1] - places[0]) if len(places) > 1 else 1
    if np.all(np.diff(places) == stride):
        return (slice(places[0], places[-1] + 1, stride),) * 2
    return np.ix_(places, places)


class Block:
    """Independent policies, grouped into the kinds of a grid.

    ``amounts`` and ``count`` have an entry for each policy, or one for all. Arrays by time run over
    the first ``grid.size`` times.
    """

    def __init__(
        self, grid: Grid, kind_of: Indices, amounts: tuple[Any, ...], count: Any, slack: float = 0
    ) -> None:
        self.grid, self.contracts, self.kind_of = grid, grid.contracts, kind_of
        self.amounts, self.count, self.slack = amounts, count, slack
        self.used = [k for k, amount in enumerate(amounts) if np.any(amount)] or [0]
        self._sums: dict[tuple[int, ...], Array] = {}
        self._step = max(_POLICIES_IN_A_SUM, 4 * len(self.contracts))

    def total(self, power: tuple[int, ...]) -> Array:
        """By kind, the sum over policies of a product of their amounts."""
        if power not in self._sums:
            factors = [self.count, *(self.amounts[self.used[k]] for k in power)]
            scale = np.prod([float(f) for f in factors if not np.ndim(f)])
            columns = [f for f in factors if np.ndim(f)]
            total = np.zeros(len(self.contracts))
            # In pieces, since one running sum of ten million equal amounts loses six digits.
            for start in range(0, len(self.kind_of), self._step):
                rows = slice(start, start + self._step)
                terms = math.prod(np.asarray(c[rows], float) for c in columns) if columns else None
                total += np.bincount(self.kind_of[rows], terms, len(total))
            self._sums[power] = scale * total
        return self._sums[power]

    @cached_property
    def sizes(self) -> Indices:
        """The number of rows of each kind."""
        return np.bincount(self.kind_of, minlength=len(self.contracts))

    @cached_property
    def rounding(self) -> float:
        """A bound on the relative error of the amounts, the chances and the sums over policies."""
        additions = min(int(self.sizes.max()), self._step) + len(self.kind_of) // self._step
        return TOLERANCE + 2.0**-53 * additions + self.slack + self.grid.error

    @cached_property
    def _usual_amounts(self) -> Array:
        """By [amount, kind], the mean over policies. An interpolation has negative counts."""
        block = self
        if np.min(self.count) < 0:
            block = Block(self.grid, self.kind_of, self.amounts, abs(self.count))
        lives = np.maximum(block.total(()), 1e-300)
        return np.array([block.total((k,)) / lives for k in range(len(self.used))])

    def model_points(self, order: int) -> ModelPoints:
        """A few weighted policies of each kind, with the same moments of amounts of this order."""
        powers = _powers(len(self.used), order)
        few = self.sizes <= len(powers)
        rows = np.flatnonzero(few[self.kind_of]) if few.any() else np.zeros(0, np.intp)
        actual = self.each_row(rows)
        many = np.flatnonzero(~few)
        if not len(many):
            return actual
        if order == 2 and len(many) > _MANY_KINDS:
            return self._principal_points(actual, many)
        # Stand-ins on a lattice, scaled to each kind's mean amounts, with weights that match
        # moments.
        lattice = (
            np.array([np.bincount(power, minlength=len(self.used)) for power in powers]) / order
        )
        scale = self._usual_amounts[:, many]
        divisor = np.where(scale == 0, 1, scale)
        moments = [self.total(power)[many] / divisor[list(power)].prod(axis=0) for power in powers]
        design = np.array([lattice[:, list(power)].prod(axis=1) for power in powers])
        weights = np.linalg.solve(design, np.array(moments))
        amounts = np.zeros((AMOUNTS, len(powers), len(many)))
        amounts[self.used] = lattice.T[:, :, None] * scale[:, None, :]
        return ModelPoints(
            np.concatenate([actual.kind, np.tile(many, len(powers))]),
            np.concatenate([actual.weight, weights.ravel()]),
            np.concatenate([actual.amounts, amounts.reshape(AMOUNTS, -1)], axis=1),
        )

    def _principal_points(self, actual: ModelPoints, many: Indices) -> ModelPoints:
        """For second moments, as few stand-ins as there are amounts: the eigenvectors of the sums
        of their products."""
        scale, size = self._usual_amounts[:, many].T, len(self.used)
        sums = [
            [self.total((min(j, k), max(j, k)))[many] for j in range(size)] for k in range(size)
        ]
        divisor = np.where(scale == 0, 1, scale)
        weights, axes = np.linalg.eigh(np.transpose(sums) / divisor[:, None] / divisor[..., None])
        amounts = np.zeros((AMOUNTS, weights.size))
        amounts[self.used] = (axes * scale[..., None]).transpose(1, 0, 2).reshape(size, -1)
        return ModelPoints(
            np.append(actual.kind, np.repeat(many, size)),
            np.append(actual.weight, weights),
            np.hstack([actual.amounts, amounts]),
        )

    def each_row(self, rows: Any = slice(None)) -> ModelPoints:
        """The policies of these rows, as they are."""
        size = len(self.kind_of)
        count, *amounts = (np.broadcast_to(c, size)[rows] for c in (self.count, *self.amounts))
        return ModelPoints(self.kind_of[rows], np.array(count, float), np.array(amounts, float))

    def chains(self, points: ModelPoints, *cells: float) -> Iterator[tuple[Chunk, Chain, Paid]]:
        for chunk in self.grid.chunks(points.kind, *cells):
            yield (
                chunk,
                chunk.projection.chain,
                chunk.projection.paid(points.amounts[:, chunk.rows]),
            )

    def unit_values(self, discount: Array) -> Array:
        """By [amount, kind], the mean loss from one unit of each amount that is used."""
        values = np.zeros((AMOUNTS, len(self.contracts)))
        for rows, projection, places in self.grid.chunks(np.arange(len(self.contracts))):
            for k in self.used:
                mean = projection.chain.expected(projection.paid(np.eye(AMOUNTS)[k]))
                values[k, rows] = np.where(mean == 0, 0, mean * discount[places, None]).sum(axis=0)
        return values

    def reserves(self, discount: Array) -> Array:
        """That of one policy of each row, at these mean discount factors."""
        values = self.unit_values(discount)
        return np.asarray(sum(values[k, self.kind_of] * self.amounts[k] for k in self.used))

    @cached_property
    def _expected_by_step(self) -> Array:
        """For every step of every chunk: its place, time, month and scale; its expected loss, and
        the same with premiums and benefits not netted."""
        totals = np.zeros((AMOUNTS, len(self.contracts)))
        totals[self.used] = [self.total((k,)) for k in range(len(self.used))]
        kinds, found = np.arange(len(self.contracts)), []
        for chunk, chain, paid in self.chains(ModelPoints(kinds, np.ones(len(kinds)), totals)):
            sums = chain.expected_totals(paid)
            steps, scale = chunk.projection.steps, np.ravel(chunk.projection.scale)
            found.append(
                np.broadcast_arrays(chunk.places, steps.from_now, steps.months, scale, *sums)
            )
        return np.hstack(found)

    @cached_property
    def expected(self) -> tuple[Array, Array]:
        """The expected loss at each time, and the same with premiums and benefits not netted."""
        places, *_, net, gross = self._expected_by_step
        net, gross = (np.bincount(places.astype(np.intp), x, self.grid.size) for x in (net, gross))
        return net.astype(float), gross.astype(float)

    @property
    def cashflows(self) -> tuple[Array, Array, Array]:
        """The time, the month and the expected loss of each step, before any is moved."""
        _, times, months, scale, net, _ = self._expected_by_step
        return times, months, np.where(net == 0, 0, net / scale)

    def rounded_death(self, discount: Array) -> float:
        """The most by which a continuous policy's value is moved, when a death counts at the
        nearer end of its cell."""
        largest = np.zeros((AMOUNTS, len(self.contracts)))
        for k in self.used:
            np.maximum.at(largest[k], self.kind_of, np.abs(self.amounts[k]) * (self.count != 0))
        kinds, found = np.flatnonzero(self.contracts.is_continuous), 0.0
        for rows, own, places in self.grid.chunks(kinds):
            paid, is_early = own.paid(largest[:, kinds[rows]]), own.steps.reached > own.steps.time
            change = abs(discount[np.minimum(places + 1, places[-1])] - discount[places]) / 2
            waits = own.part.frequency[0] != CONTINUOUS
            on_death = sum(abs(x) for x in paid.on_move) * change[:, None] * (not waits)
            living = sum(abs(x) for x in paid.in_state) * discount[places, None]
            found = max(found, float(np.max((on_death + living) * is_early)))
        return found

    def _second_moments(self, discount: Array | None) -> tuple[float, float]:
        """In one pass: the covariance, unless it is known; and the sum over policies of the
        variance at any discount factors that are given, with signs and without."""
        points, sums, size = self.model_points(2), np.zeros(2), self.grid.size
        wanted = "covariance" not in vars(self)
        matrix, variances = np.zeros((size * wanted,) * 2), np.zeros(size)
        for chunk, chain, paid in self.chains(points):
            weight = points.weight[chunk.rows]
            if discount is not None:
                (own,) = chain.central_moments(chain.surprises(paid, discount[chunk.places]), 2)
                sums += weight @ own, abs(weight) @ own
            if wanted:
                places, found = (
                    np.unique(chunk.places),
                    chain.covariance(paid, weight, chunk.places),
                )
                matrix[_square(places)] += found[0]
                variances[places] += found[1]
        vars(self).setdefault("covariance", (matrix, variances))
        return sums[0], sums[1]

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """The flows' covariance matrix, and each variance with the policies' weights unsigned."""
        self._second_moments(None)
        return self.covariance

    @cached_property
    def is_random(self) -> bool:
        """Whether any flow depends on a death or another decrement."""
        if "covariance" in vars(self):
            return bool(self.covariance[1].any())
        points = self.model_points(2)
        return any(
            chain.covariance(paid, points.weight[chunk.rows], chunk.places)[1].any()
            for chunk, chain, paid in self.chains(points)
        )

    def central_moment(self, order: int, discount: Array) -> float:
        """The sum over policies of one of their values, at these discount factors."""
        points = self.model_points(order)
        return sum(
            float(points.weight[chunk.rows] @ chain.central_moments(surprises, order)[-1])
            for chunk, chain, paid in self.chains(points)
            for surprises in [chain.surprises(paid, discount[chunk.places])]
        )

    def shape_moment(
        self, order: int, law: DiscountLaw, norms: Array
    ) -> tuple[Estimate, float, float]:
        """The sum over policies of a third or fourth central moment, at the mean discount factors.

        With it come sums of squares and of cubes with nothing netted, at the factors ``norms``.
        """
        if self.work(order) > (6 if self.grid.most_steps < 200 else 1) * _LARGE_WORK:
            raise NotComputable(_TOO_MANY_KINDS)
        points, sums = self.model_points(order), np.zeros(4)
        for chunk, chain, paid in self.chains(points):
            weight, places = points.weight[chunk.rows], chunk.places
            _, third, fourth = chain.central_moments(chain.surprises(paid, law.mean[places]), 4)
            square, cube = chain.gross_moments(paid, norms[places])
            # By Hoelder's inequality; a fourth power is at most a cube times all that can be paid.
            moved = np.sqrt(abs(fourth) * square)
            if order == 4:
                moved = abs(fourth) ** 0.75 * (2 * cube * self.gross(norms)) ** 0.25
            sums += (
                weight @ (third, fourth)[order - 3],
                *(np.array([moved, square, cube]) @ abs(weight)),
            )
        relative = self.rounding + float(law.mean_error[: self.grid.size].max())
        return Estimate(sums[0], order * relative * sums[1]), sums[2], sums[3]

    def mortality_variance(self, law: DiscountLaw) -> Estimate:
        """The mean, over interest, of the variance given the interest path."""
        # In a large block the netting averages out, and is not worth a pass over the sums at risk.
        is_large = self.work(2) > _LARGE_WORK
        value, size = (0, 0) if is_large else self._second_moments(law.mean)
        covariance, variances = self.covariance
        times = np.flatnonzero(variances)
        if not len(times):
            return Estimate(0.0, 0.0)
        cells, mean, deviations = _square(times), law.mean[times], np.sqrt(variances[times])
        # An entry may be what is left of terms as large as the product of the deviations.
        sizes = abs(covariance[cells]) + np.outer(deviations, deviations) / 100
        relative = self.rounding + 2 * law.mean_error[times].max()
        error = (
            mean
            @ (sizes * (relative * abs(law.dependence[cells]) + law.dependence_error[cells]))
            @ mean
        )
        if is_large:
            value = size = abs(mean @ covariance[cells] @ mean)
            error += self.rounding * (mean @ sizes @ mean)
        # Errors in the terms move a standard deviation by at most their own.
        moved = relative * math.sqrt(mean @ sizes @ mean)
        error += moved * (2 * math.sqrt(size) + moved)
        return Estimate(
            float(value + np.sum(covariance[cells] * law.covariance[cells])), float(error)
        )

    def check_skewness(self) -> None:
        """Refuse a block whose third cumulants under random interest would take too long."""
        if max(self.grid.most_steps, self.grid.size) > MAX_SKEWNESS_STEPS:
            raise NotComputable(
                f"under random interest it is computed for at most {MAX_SKEWNESS_STEPS} dates"
            )
        if self.work(3, 3) > _MAX_SKEWNESS_WORK:
            raise NotComputable(_TOO_MANY_KINDS)

    def work(self, order: int, power: int = 1) -> float:
        """The sum over the model points of this order of a power of their numbers of steps."""
        rows = np.minimum(self.sizes, len(_powers(len(self.used), order)))
        return float(rows @ self.grid.lengths**power)

    def mortality_third(self, joint: Array) -> float:
        """The third cumulants of the flows at times r, s and t, summed with these weights."""
        points, total = self.model_points(3), 0.0
        for chunk, chain, paid in self.chains(points, 20_000):
            places, size = chunk.places, len(chunk.places)
            is_first = np.array_equal(places, np.arange(size))
            own = joint[:size, :size, :size] if is_first else joint[np.ix_(*[places] * 3)]
            total += chain.third_cumulants(paid, points.weight[chunk.rows], own)
        return total

    @cached_property
    def only_policy(self) -> tuple[Chunk, Chain, Paid] | None:
        """The chain of a block that is one policy."""
        counts = np.broadcast_to(self.count, len(self.kind_of))
        rows = np.flatnonzero(counts)
        if len(rows) != 1 or counts[rows[0]] != 1:
            return None
        return next(self.chains(self.each_row(rows)))

    def gross(self, discount: Array) -> float:
        """The value of all that could be paid, unnetted: for one policy, or on average."""
        if not self.only_policy:
            return float(self.expected[1] @ discount[: self.grid.size])
        chunk, chain, paid = self.only_policy
        sizes = np.broadcast_to(sum(abs(x) for side in paid for x in side), chain.shape)
        return float(sizes[:, 0] @ discount[chunk.places])

    def outcomes(self, factors: Array | None = None) -> tuple[Array, Array] | None:
        """If the block is one policy: the chance of each way that it can go, and the losses by
        [way, time], or their values at ``factors[time, path]``. None if there are too many."""
        if not self.only_policy:
            return None
        chunk, chain, paid = self.only_policy
        width = self.grid.size if factors is None else factors.shape[1]
        if len(chunk.places) * width > _MOST_OUTCOMES:
            return None
        own = np.eye(width) if factors is None else factors
        found = chain.fates(paid, own[chunk.places], _MOST_OUTCOMES / max(width, 4))
        return found and (found.chances, found.values)
