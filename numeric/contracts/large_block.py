"""Draw the cash flows of a block that is too large to follow each policy through each year.

Only the deaths are drawn, which is exact. Where even those are too many, the largest policies keep
theirs, and the sum of the others is drawn from a law with its mean, covariance and skewness.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...inputs.readers.columns import Indices
from ..core.arrays import Array, running_sum
from ..models.law import DiscountLaw
from ..simulation.paths import square_root
from .block import Block
from .grid import Chunk
from .products import AMOUNTS

# Expected deaths on a path: the most that are all drawn, and how many are drawn beyond that.
_ALL_DEATHS, _LARGEST_DEATHS = 4_000, 1_000
# A gamma law of less skewness is normal to within rounding.
_LEAST_SKEWNESS = 1e-6
# A hazard that no draw exceeds.
_CERTAIN = 50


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


class _Moves(NamedTuple):
    """Every move that a kind of policy can make, in the order of its chances to make them.

    Those from one state of one kind stand together. ``hazard`` is that of each move, and the next
    move is among those from ``begin`` to ``end``. ``at_once`` is by [amount, move], and is the loss
    that a move adds at its ``place``; ``change`` is its row in a table of those at later times.
    """

    hazard: Array
    place: Indices
    change: Indices
    begin: Indices
    end: Indices
    at_once: Array


def _by_place(places: Indices, by_step: Array, size: int) -> Array:
    """From [amount, step, kind] to [amount, kind, time]."""
    own, firsts = np.unique(places, return_index=True)
    found = np.zeros((len(by_step), by_step.shape[2], size))
    found[..., own] = np.add.reduceat(by_step, firsts, axis=1).transpose(0, 2, 1)
    return found


def _moves_of(
    chunk: Chunk, used: list[int], size: int, passed: int, changed: int
) -> tuple[_Moves, Array, Indices]:
    """A chunk's moves, after so many others; its flows with no move, and then its changes; and
    where the first moves of each kind begin."""
    chain, places = chunk.projection.chain, chunk.places
    units = [chunk.projection.paid(np.eye(AMOUNTS)[k]) for k in used]
    on_move, in_state = (
        [
            np.array([np.broadcast_to(x, chain.shape) for x in own])
            for own in zip(*side, strict=True)
        ]
        for side in zip(*units, strict=True)
    )
    in_state.append(0 * in_state[0])
    changes = [in_state[move.target] - in_state[move.source] for move in chain.moves]
    ends, at_once = np.searchsorted(places, places, "right"), []
    for paid, change in zip(on_move, changes, strict=True):
        to_come = np.pad(np.cumsum(change[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1), (0, 0)))
        at_once.append(paid + to_come[:, :-1] - to_come[:, ends])
    exits, count = [chain.exits(state) for state in range(chain.states)], max(len(changes), 1)
    (steps, kinds), turns = chain.shape, chain.shape[0] * count
    # Each move's key is its state, its kind and its turn.
    rates = np.zeros((chain.states, kinds, turns))
    for state, (own, rate) in enumerate(exits):
        rates[state][:, own] = rate.T
    keys = np.flatnonzero(rates)
    kind, turn = keys // turns % kinds, keys % turns
    step, move = np.divmod(turn, count)
    onward = (np.array([own.target for own in chain.moves], np.intp)[move] * kinds + kind) * turns
    moves = _Moves(
        np.minimum(-np.log1p(-rates.ravel()[keys]), _CERTAIN),
        places[step],
        changed + move * kinds + kind,
        passed + np.searchsorted(keys, onward + turn),
        passed + np.searchsorted(keys, onward + turns),
        np.reshape(at_once, (-1, len(used), steps, kinds))[move, :, step, kind].T,
    )
    later = [_by_place(places, own, size) for own in (in_state[0], *changes)]
    firsts = passed + np.searchsorted(keys, np.arange(kinds + 1) * turns)
    return moves, np.concatenate(later, axis=1), firsts


@dataclass(frozen=True)
class _Deaths:
    """Draws every death or other move among some policies, and the cash flows that follow.

    ``amounts`` is by [amount, row], and ``changes`` by [amount, change, time]. A row's first move
    is among those from ``begin`` to ``end``, and ``ladder`` has the hazard before each move.
    """

    amounts: Array
    begin: Indices
    end: Indices
    moves: _Moves
    ladder: Array
    changes: Array
    if_none_die: Array
    bands: tuple[_Band, ...]

    @staticmethod
    def of(block: Block, rows: Indices, count: Array) -> _Deaths:
        order = np.argsort(block.kind_of[rows], kind="stable")
        rows, count = rows[order], count[order]
        kinds, kind = np.unique(block.kind_of[rows], return_inverse=True)
        amounts, size = block.each_row(rows).amounts[block.used], block.grid.size
        totals = np.array([np.bincount(kind, count * amount) for amount in amounts])
        (begin, end), if_none_die = np.zeros((2, len(kinds)), np.intp), np.zeros(size)
        parts, changes, passed, changed = [], [], 0, 0
        for chunk in block.grid.chunks(kinds):
            own, later, firsts = _moves_of(chunk, block.used, size, passed, changed)
            begin[chunk.rows], end[chunk.rows] = firsts[:-1], firsts[1:]
            if_none_die += np.tensordot(totals[:, chunk.rows], later[:, : len(chunk.rows)])
            parts.append(own)
            changes.append(later[:, len(chunk.rows) :])
            passed, changed = passed + len(own.place), changed + changes[-1].shape[1]
        moves = _Moves(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))
        ladder = running_sum(moves.hazard)
        chance = -np.expm1(ladder[begin] - ladder[end])
        ceilings = np.exp2(np.ceil(2 * np.log2(chance.clip(1e-300))) / 2)[kind]
        members = {float(c): np.flatnonzero(ceilings == c) for c in np.unique(ceilings)}
        return _Deaths(
            amounts,
            begin[kind],
            end[kind],
            moves,
            ladder,
            np.concatenate(changes, axis=1),
            if_none_die,
            tuple(_Band(c, held, np.cumsum(count[held])) for c, held in members.items()),
        )

    def _reached(self, row: Any, path: Any, begin: Indices, end: Indices, hazard: Array) -> Indices:
        """The row, the path and the move of those who meet so much hazard before the end."""
        move = np.searchsorted(self.ladder, self.ladder[begin] + hazard, "right") - 1
        return np.array([row, path, move], np.intp)[:, move < end]

    def _in_band(self, rng: np.random.Generator, band: _Band, paths: int) -> Indices:
        """The row, path and move of each first move in a band, by thinning.

        Candidates come at the band's ceiling rate, and one uniform number then tells whether each
        moves, and when.
        """
        trial = _successes(rng, band.cumulative_count[-1] * paths, band.ceiling)
        life = np.floor(trial / paths)
        row = band.rows[np.searchsorted(band.cumulative_count[:-1], life, "right")]
        hazard = -np.log1p(-band.ceiling * rng.random(len(row)))
        return self._reached(row, trial - life * paths, self.begin[row], self.end[row], hazard)

    def drawn(self, rng: np.random.Generator, paths: int) -> Array:
        from scipy.sparse import coo_array

        moves, times = self.moves, len(self.if_none_die)
        found = [np.hstack([self._in_band(rng, band, paths) for band in self.bands])]
        while found[-1].size:
            row, path, move = found[-1][:, (moves.begin < moves.end)[found[-1][2]]]
            hazard = rng.standard_exponential(len(row))
            found.append(self._reached(row, path, moves.begin[move], moves.end[move], hazard))
        row, path, move = np.hstack(found)
        cell, change = moves.place[move] * paths + path, moves.change[move]
        flows = np.repeat(self.if_none_die[:, None], paths, axis=1)
        for amount, at_once, later in zip(self.amounts, moves.at_once, self.changes, strict=True):
            flows += np.bincount(cell, amount[row] * at_once[move], flows.size).reshape(flows.shape)
            if later.any():
                made = coo_array((amount[row], (cell, change)), (flows.size, len(later)))
                added = (made @ later).reshape(times, paths, times)
                flows += np.einsum("dpt,td->tp", added, np.tri(times, k=-1))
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
        moment = block.central_moment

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
    units = np.zeros((AMOUNTS, len(kinds)))
    for rows, projection, places in block.grid.chunks(kinds):
        chain = projection.chain
        chance[rows] = chain.chance_of_moving
        for k in block.used:
            surprises = chain.surprises(projection.paid(np.eye(AMOUNTS)[k]), discount[places])
            second, _, fourth = chain.central_moments(surprises, 4)
            units[k, rows] = np.sqrt(fourth / np.maximum(second, 1e-300))
    for k in block.used:
        sizes += units[k, block.kind_of] * np.abs(block.amounts[k])
    return sizes, chance[block.kind_of]


def rare_claims(block: Block, discount: Array, chance: float) -> tuple[Array, Array]:
    """The greatest amounts by which one policy can exceed its mean, with their expected numbers.

    They are as many as have this ``chance`` in all, so a sample may well hold none of them.
    """
    count = np.broadcast_to(block.count, len(block.kind_of))
    sizes = np.where(count > 0, _claim_sizes(block, discount)[0], -1)
    rows = np.argpartition(-sizes, min(_LARGEST_DEATHS, len(sizes) - 1))[:_LARGEST_DEATHS]
    points = block.each_row(rows)
    claims, numbers = np.hstack(
        [
            [np.ravel(x) for x in np.broadcast_arrays(size, points.weight[chunk.rows] * chances)]
            for chunk, chain, paid in block.chains(points)
            for size, chances in chain.large_moves(paid, discount[chunk.places])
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
        others = Block(block.grid, block.kind_of, block.amounts, count)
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
