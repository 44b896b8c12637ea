"""Draw the cash flows of a block that is too large to follow each policy through each year.

Only the deaths are drawn, which is exact. Where even those are too many, the largest policies keep
theirs, and the sum of the others is drawn from a law with its mean, covariance and skewness.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...inputs.readers.columns import Indices
from ..core.arrays import Array
from ..models.law import DiscountLaw
from ..simulation.paths import square_root
from .block import Block, ModelPoints

# Expected deaths on a path: the most that are all drawn, and how many are drawn beyond that.
_ALL_DEATHS, _LARGEST_DEATHS = 4_000, 1_000
# A gamma law of less skewness is normal to within rounding.
_LEAST_SKEWNESS = 1e-6


def _successes(rng: np.random.Generator, trials: float, chance: float) -> Array:
    """Which of so many Bernoulli trials succeed, from the geometric gaps between successes."""
    if chance >= 1:
        return np.arange(trials, dtype=np.float64)
    parts, last = [], -1.0
    while last < trials:
        expected = (trials - last) * chance
        waits = rng.standard_exponential(int(expected + 4 * math.sqrt(expected)) + 1)
        parts.append(last + np.cumsum(np.floor(waits / -math.log1p(-chance)) + 1))
        last = parts[-1][-1]
    found = np.concatenate(parts)
    return found[: np.searchsorted(found, trials)]


@dataclass(frozen=True)
class _Band:
    """Rows whose chances of dying within the term lie a little below ``ceiling``."""

    ceiling: float
    rows: Indices
    cumulative_count: Array


@dataclass(frozen=True)
class _Deaths:
    """Draws every death among some policies, and the cash flows that follow.

    ``amounts`` is by [amount, row], and the unit flows are by [amount, kind, time]. ``ladder`` has,
    for each kind in turn, twice its number plus the chance of death by each time.
    """

    kind: Indices
    amounts: Array
    unit_if_alive: Array
    unit_if_dying: Array
    if_none_die: Array
    ladder: Array
    bands: tuple[_Band, ...]

    @staticmethod
    def of(block: Block, rows: Indices, count: Array) -> _Deaths:
        order = np.argsort(block.kind_of[rows], kind="stable")
        rows, count = rows[order], count[order]
        kinds, kind = np.unique(block.kind_of[rows], return_inverse=True)
        part, horizon = block.contracts.take(kinds), block.horizon
        units = np.array([part.amounts(horizon, *np.eye(3)[k]) for k in block.used])
        amounts = np.array(
            [np.broadcast_to(block.amounts[k], len(block.kind_of))[rows] for k in block.used], float
        )
        totals = np.array([np.bincount(kind, count * amount) for amount in amounts])
        dead_by = np.minimum(part.chances(horizon).dying.cumsum(axis=1), 1)
        ceilings = np.exp2(np.ceil(2 * np.log2(dead_by[:, -1].clip(1e-300))) / 2)[kind]
        members = {float(c): np.flatnonzero(ceilings == c) for c in np.unique(ceilings)}
        return _Deaths(
            kind,
            amounts,
            units[:, 0],
            units[:, 1],
            np.tensordot(totals, units[:, 0]),
            (dead_by + 2 * np.arange(len(kinds))[:, None]).ravel(),
            tuple(_Band(c, held, np.cumsum(count[held])) for c, held in members.items()),
        )

    def _in_band(self, rng: np.random.Generator, band: _Band, paths: int) -> Indices:
        """The row, path and time of each death in a band, by thinning.

        Candidates come at the band's ceiling rate, and one uniform number then tells whether each
        dies, and when.
        """
        trial = _successes(rng, band.cumulative_count[-1] * paths, band.ceiling)
        life = np.floor(trial / paths)
        row = band.rows[np.searchsorted(band.cumulative_count[:-1], life, "right")]
        kind, times = self.kind[row], len(self.if_none_die)
        rung = np.searchsorted(self.ladder, 2 * kind + band.ceiling * rng.random(len(row)), "right")
        found = np.array([row, trial - life * paths, rung - kind * times], np.intp)
        return found[:, found[2] < times]

    def drawn(self, rng: np.random.Generator, paths: int) -> Array:
        from scipy.sparse import coo_array

        row, path, time = np.hstack([self._in_band(rng, band, paths) for band in self.bands])
        kind, cell, times = self.kind[row], time * paths + path, len(self.if_none_die)
        flows = np.repeat(self.if_none_die[:, None], paths, axis=1)
        for amount, if_alive, if_dying in zip(
            self.amounts, self.unit_if_alive, self.unit_if_dying, strict=True
        ):
            if if_dying.any():
                claims = amount[row] * if_dying[kind, time]
                flows += np.bincount(cell, claims, flows.size).reshape(flows.shape)
            if if_alive.any():
                deaths = coo_array((amount[row], (cell, kind)), (flows.size, len(if_alive)))
                stopped = (deaths @ if_alive).reshape(times, paths, times)
                flows -= np.einsum("dpt,td->tp", stopped, np.tri(times))
        return flows


@dataclass(frozen=True)
class _Remainder:
    """Normal flows, but for a gamma variable along the ``direction`` of their present value.

    ``claim`` is the root of the sum of the policies' fourth central moments over that of their
    second: the size of one typical claim. A sum moves in steps of about that size, so no smooth law
    has quantiles much nearer to its own; the terms of Edgeworth's series after the skewness are
    smaller than it by the root of the number of claims.
    """

    mean: Array
    root: Array
    direction: Array
    skewness: float
    claim: float

    @staticmethod
    def of(block: Block, usual: Array, high: Array) -> _Remainder:
        def moment(order: int, discount: Array) -> float:
            chunks = block.lifetimes(block.model_points(order))
            return sum(
                float(weight @ lives.mean(lives.deviations(discount) ** order))
                for _, weight, lives in chunks
            )

        def claim(discount: Array) -> float:
            return math.sqrt(abs(moment(4, discount) / (moment(2, discount) or math.inf)))

        root, variance = square_root(block.covariance[0]), moment(2, usual)
        along = usual[: len(root)] @ root
        length = float(np.linalg.norm(along))
        skewness = moment(3, usual) / variance**1.5 if variance > 0 and length else 0
        largest = max(claim(usual), claim(high))
        return _Remainder(block.expected[0], root, along / (length or 1), skewness, largest)

    def drawn(self, rng: np.random.Generator, paths: int) -> Array:
        shocks = rng.standard_normal((self.root.shape[1], paths))
        if abs(self.skewness) > _LEAST_SKEWNESS:
            shape = 4 / self.skewness**2
            skewed = (rng.standard_gamma(shape, paths) - shape) * self.skewness / 2
            shocks += np.outer(self.direction, skewed - self.direction @ shocks)
        return np.asarray(self.mean[:, None] + self.root @ shocks)


def _claim_sizes(block: Block, discount: Array) -> tuple[Array, Array]:
    """For each row, about how far one death moves the loss, and the chance of a death."""
    kinds = np.arange(len(block.contracts))
    sizes, chance = np.zeros(len(block.kind_of)), np.zeros(len(kinds))
    for k in block.used:
        unit = np.zeros(len(kinds))
        points = ModelPoints(
            kinds, np.ones(len(kinds)), np.outer(np.eye(3)[k], np.ones(len(kinds)))
        )
        for rows, _, lives in block.lifetimes(points):
            squares = lives.deviations(discount) ** 2
            unit[rows] = np.sqrt(lives.mean(squares**2) / np.maximum(lives.mean(squares), 1e-300))
            chance[rows] = lives.chances[:, :-1].sum(axis=1)
        sizes += unit[block.kind_of] * np.abs(block.amounts[k])
    return sizes, chance[block.kind_of]


def rare_claims(block: Block, discount: Array, chance: float) -> tuple[Array, Array]:
    """The greatest amounts by which one policy can exceed its mean, with their expected numbers.

    They are as many as have this ``chance`` in all, so a sample may well hold none of them.
    """
    count = np.broadcast_to(block.count, len(block.kind_of))
    sizes = np.where(count > 0, _claim_sizes(block, discount)[0], -1)
    rows = np.argpartition(-sizes, min(_LARGEST_DEATHS, len(sizes) - 1))[:_LARGEST_DEATHS]
    amounts = np.array([np.broadcast_to(amount, len(sizes))[rows] for amount in block.amounts])
    chunks = block.lifetimes(ModelPoints(block.kind_of[rows], count[rows], amounts))
    claims, numbers = np.hstack(
        [
            [lives.deviations(discount).ravel(), (weight[:, None] * lives.chances).ravel()]
            for _, weight, lives in chunks
        ]
    )
    order = np.argsort(-claims)
    numbers = np.diff(np.minimum(np.cumsum(numbers[order]), chance), prepend=0)
    return claims[order][numbers > 0], numbers[numbers > 0]


def _largest(sizes: Array, deaths: Array) -> Indices:
    """The rows whose deaths are drawn, given their expected numbers."""
    rows = np.flatnonzero(deaths)
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    # A row with very many deaths has a smooth law of its own, and must not crowd out the others.
    rows = rows[deaths[rows] <= _LARGEST_DEATHS]
    return rows[: np.searchsorted(np.cumsum(deaths[rows]), _LARGEST_DEATHS) + 1]


@dataclass(frozen=True)
class LargeBlock:
    """Draws the flows of a block: some deaths exactly, and the remainder from a smooth law.

    ``bias`` is how far the smooth part may move a quantile of the loss.
    """

    fixed: Array
    deaths: _Deaths | None
    remainder: _Remainder
    expected_deaths: float
    bias: float
    remark: str

    @staticmethod
    def of(block: Block, fixed: Array, law: DiscountLaw, exact: bool = False) -> LargeBlock:
        """Choose whose deaths are drawn; with ``exact``, all, however many there are."""
        # Claims are sized on two paths: at zero interest, the time of death may not matter.
        spread = np.sqrt(np.abs(np.diag(law.dependence)))
        usual, high = np.nan_to_num([law.mean, law.mean * (1 + spread)]).clip(0, 1e30)
        count = np.array(np.broadcast_to(block.count, len(block.kind_of)), float)
        sizes, chance = _claim_sizes(block, usual)
        sizes = np.maximum(sizes, _claim_sizes(block, high)[0])
        deaths = np.floor(count) * chance
        every = exact or deaths.sum() <= _ALL_DEATHS
        rows = np.flatnonzero(deaths) if every else _largest(sizes, deaths)
        lives = np.floor(count[rows])
        count[rows] -= lives
        others = Block(block.contracts, block.kind_of, block.amounts, count)
        rest = _Remainder.of(others, usual, high)
        largest = f"deaths are drawn for the {lives.sum():,.0f} largest policies; the rest of "
        remark = (
            f"; {largest * bool(len(rows))}the block is drawn from its mean, covariance and "
            "skewness, which the error allows for"
        )
        drawn = _Deaths.of(block, rows, lives) if len(rows) else None
        expected = float(deaths[rows].sum())
        return LargeBlock(fixed, drawn, rest, expected, rest.claim, remark * bool(rest.root.size))

    @property
    def rows(self) -> int:
        """The length of a path's largest array, or near it."""
        return int(max(self.expected_deaths, len(self.remainder.mean) ** 2 / 4))

    def cost(self, times: int) -> float:
        return self.expected_deaths * (15 + times / 5) + times * (3 + times / 4)

    def drawn(self, rng: np.random.Generator, factors: Array) -> Array:
        paths = factors.shape[1]
        flows = self.remainder.drawn(rng, paths)
        if self.deaths:
            flows += self.deaths.drawn(rng, paths)
        return np.pad(flows, ((0, len(self.fixed) - len(flows)), (0, 0))) + self.fixed[:, None]
