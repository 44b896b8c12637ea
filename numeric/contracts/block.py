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

from ... import progress
from ...errors import NotComputable
from ...inputs.readers.columns import Indices
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from ..generated import flows
from ..models.law import DiscountLaw
from .lifetimes import Lifetimes
from .products import Contracts

_CHUNK = 256
_POLICIES_IN_A_SUM = 16_384
# Rows times the cube of their horizon: about ten seconds of matrix products.
_MAX_SKEWNESS_WORK = 3e11


@dataclass(frozen=True)
class ModelPoints:
    """Weighted policies that stand for a block. ``amounts`` has benefits, extras and premiums."""

    kind: Indices
    weight: Array
    amounts: Array


def _powers(count: int, order: int) -> list[tuple[int, ...]]:
    """The monomials of this degree in that many amounts, as tuples of their indices."""
    return list(itertools.combinations_with_replacement(range(count), order))


def _power(values: Array, order: int) -> Any:
    """A whole power by repeated products, which are far quicker than NumPy's general power."""
    return math.prod([values] * order)


def _chunks(
    contracts: Contracts, points: ModelPoints
) -> Iterator[tuple[Indices, Array, tuple[Array, ...]]]:
    """Rows of similar horizon, their weights, and the arguments of the generated ``flows``."""
    order = np.lexsort((points.kind, contracts.horizons[points.kind]))
    for start in progress.track(range(0, len(order), _CHUNK), "Summing over the policies"):
        rows = order[start : start + _CHUNK]
        part = contracts.take(points.kind[rows])
        horizon = int(part.horizons.max())
        chances = part.chances(horizon)
        amounts = part.amounts(horizon, *points.amounts[:, rows])
        yield rows, points.weight[rows], (*amounts, chances.alive, chances.dying, chances.gone)


def unit_values(contracts: Contracts, discount: Array) -> Array:
    """For each kind, the mean loss from a unit of benefit, of extra, and of premium."""
    codes, merged = contracts.merged()
    values = np.zeros((3, len(merged)))
    order = np.argsort(merged.horizons, kind="stable")
    for start in range(0, len(order), _CHUNK):
        rows = order[start : start + _CHUNK]
        part = merged.take(rows)
        horizon = int(part.horizons.max())
        chances = part.chances(horizon)
        for which, unit in enumerate(np.eye(3)):
            mean = np.asarray(
                flows.flow_mean(*part.amounts(horizon, *unit), chances.alive, chances.dying)
            )
            values[which, rows] = np.where(mean == 0, 0, mean * discount[: horizon + 1]).sum(axis=1)
    return values[:, codes]


class Block:
    """Policies on independent lives, grouped by kind.

    ``amounts`` (benefits, extras, premiums) and ``count`` have an entry for each policy, or one for
    all.
    """

    def __init__(
        self, contracts: Contracts, kind_of: Indices, amounts: tuple[Any, ...], count: Any
    ) -> None:
        codes, self.contracts = contracts.merged()
        self.kind_of = codes[kind_of]
        self.amounts, self.count = amounts, count
        self.horizon = int(self.contracts.horizons.max())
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
        """A bound on the relative error of the generated functions and the sums over policies."""
        additions = min(int(self.sizes.max()), self._step) + len(self.kind_of) // self._step
        return TOLERANCE + 2.0**-53 * additions

    def model_points(self, order: int) -> ModelPoints:
        """A few weighted policies of each kind, with the same moments of amounts of this order."""
        powers = _powers(len(self.used), order)
        few = self.sizes <= len(powers)
        rows = np.flatnonzero(few[self.kind_of]) if few.any() else np.zeros(0, np.intp)
        actual = np.array(
            [np.broadcast_to(c, len(self.kind_of))[rows] for c in (self.count, *self.amounts)],
            float,
        )
        many = np.flatnonzero(~few)
        if not len(many):
            return ModelPoints(self.kind_of[rows], actual[0], actual[1:])
        # Stand-ins on a lattice, scaled to each kind's mean amounts, with weights that match
        # moments.
        lattice = (
            np.array([np.bincount(power, minlength=len(self.used)) for power in powers]) / order
        )
        lives = np.maximum(self.total(())[many], 1e-300)
        scale = np.array([self.total((k,))[many] / lives for k in range(len(self.used))])
        divisor = np.where(scale == 0, 1, scale)
        moments = [self.total(power)[many] / divisor[list(power)].prod(axis=0) for power in powers]
        design = np.array([lattice[:, list(power)].prod(axis=1) for power in powers])
        weights = np.linalg.solve(design, np.array(moments))
        amounts = np.zeros((3, len(powers), len(many)))
        amounts[self.used] = lattice.T[:, :, None] * scale[:, None, :]
        return ModelPoints(
            np.concatenate([self.kind_of[rows], np.tile(many, len(powers))]),
            np.concatenate([actual[0], weights.ravel()]),
            np.concatenate([actual[1:], amounts.reshape(3, -1)], axis=1),
        )

    @cached_property
    def expected(self) -> tuple[Array, Array]:
        """The expected loss at each time, and the same with premiums and benefits not netted."""
        totals = np.zeros((3, len(self.contracts)))
        totals[self.used] = [self.total((k,)) for k in range(len(self.used))]
        kinds = np.arange(len(self.contracts))
        net, gross = np.zeros((2, self.horizon + 1))
        for _, _, (if_alive, if_dying, alive, dying, _) in _chunks(
            self.contracts, ModelPoints(kinds, np.ones(len(kinds)), totals)
        ):
            mean = np.asarray(flows.flow_mean(if_alive, if_dying, alive, dying))
            net[: mean.shape[1]] += mean.sum(axis=0)
            gross[: mean.shape[1]] += (abs(if_alive) * alive + abs(if_dying) * dying).sum(axis=0)
        return net, gross

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """The flows' covariance matrix, and a bound on each standard deviation before netting."""
        upper = np.zeros((self.horizon + 1,) * 2)
        diagonal, gross = np.zeros((2, self.horizon + 1))
        for _, weight, arguments in _chunks(self.contracts, self.model_points(2)):
            found: dict[str, Any] = flows.flow_spread(*arguments)
            size = found["mean"].shape[1]
            upper[:size, :size] += (found["early"].T * weight) @ found["mean"]
            diagonal[:size] += weight @ found["variance"]
            gross[:size] += abs(weight) @ found["variance"]
        upper = np.triu(upper, 1)
        return upper + upper.T + np.diag(diagonal), np.sqrt(gross)

    def lifetimes(self, points: ModelPoints) -> Iterator[tuple[Indices, Array, Lifetimes]]:
        """In chunks: the model points' rows, their weights, and their flows by lifetime."""
        for rows, weight, arguments in _chunks(self.contracts, points):
            yield rows, weight, Lifetimes.of(*arguments)

    def central_moments(self, order: int, law: DiscountLaw, norms: Array) -> tuple[Estimate, float]:
        """The sum over policies of a central moment, at the mean discount factors.

        With it comes the same sum without signs at the factors ``norms``, which scales the error of
        what interest adds.
        """
        slack = law.mean * (law.mean_error + self.rounding)
        value = error = gross = 0.0
        for _, weight, lives in self.lifetimes(self.model_points(order)):
            deviations, moved = lives.deviations(law.mean), lives.gross(slack)
            value += float(weight @ lives.mean(_power(deviations, order)))
            moved *= order * _power(abs(deviations) + moved, order - 1)
            error += float(abs(weight) @ lives.mean(moved))
            gross += float(abs(weight) @ lives.mean(_power(lives.gross(norms), order)))
        return Estimate(value, error), gross

    def mortality_variance(self, law: DiscountLaw) -> Estimate:
        """The mean, over interest, of the variance given the interest path."""
        covariance, gross = self.covariance
        times = np.flatnonzero(gross)
        if not len(times):
            return Estimate(0.0, 0.0)
        cells = np.ix_(times, times)
        norms = np.sqrt(1 + abs(np.diag(law.dependence)))
        at_mean, size = self.central_moments(2, law, law.mean * norms)
        relative = self.rounding + 2 * law.mean_error[times].max()
        errors = relative * abs(law.dependence[cells]) + law.dependence_error[cells]
        error = size * np.max(errors / norms[times] / norms[times, None])
        added = np.sum(covariance[cells] * law.covariance[cells])
        return at_mean + Estimate(float(added), float(error))

    def mortality_third(self, joint: Array) -> float:
        """The third cumulants of the flows at times r, s and t, summed with these weights."""
        points = self.model_points(3)
        if np.sum((self.contracts.horizons[points.kind] + 1.0) ** 3) > _MAX_SKEWNESS_WORK:
            raise NotComputable("the block has too many different kinds of policy for it")
        times = np.arange(len(joint))
        first_twice = np.triu(joint[times, times], 1)
        last_twice = np.triu(joint[:, times, times], 1)
        total = 0.0
        for _, weight, arguments in _chunks(self.contracts, points):
            f: dict[str, Any] = flows.flow_skew(*arguments)
            size = f["mean"].shape[1]
            by_row = f["third"] @ joint[times, times, times][:size]
            by_row += 3 * np.sum(
                (f["early_square"] @ first_twice[:size, :size]) * f["mean"], axis=1
            )
            by_row += 3 * np.sum((f["early"] @ last_twice[:size, :size]) * f["late_square"], axis=1)
            total += float(weight @ by_row)
            early, middle = np.ascontiguousarray(f["early"].T), f["middle"].T * weight
            for s in range(1, size - 1):
                outer = (early[:s] * middle[s]) @ f["mean"][:, s + 1 :]
                total += 6 * float(np.vdot(outer, joint[:s, s, s + 1 : size]))
        return total

    def outcomes(self) -> Iterator[tuple[float, Array]] | None:
        """If the block is one life: the chance of each lifetime, and the losses that go with it."""
        counts = np.broadcast_to(self.count, len(self.kind_of))
        rows = np.flatnonzero(counts)
        if len(rows) != 1 or counts[rows[0]] != 1:
            return None
        part = self.contracts.take(self.kind_of[rows])
        amounts = (np.broadcast_to(amount, len(counts))[rows] for amount in self.amounts)
        (if_alive,), (if_dying,) = part.amounts(self.horizon, *amounts)
        chances, times = part.chances(self.horizon), np.arange(self.horizon + 1)
        deaths = (
            (chances.dying[0, t], if_alive * (times < t) + if_dying * (times == t)) for t in times
        )
        return (
            (float(p), paid) for p, paid in (*deaths, (chances.alive[0, -1], if_alive)) if p > 0
        )
