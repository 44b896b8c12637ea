"""The law of the loss on one policy with continuous payments, where interest has few paths."""

from __future__ import annotations

import numpy as np

from ...inputs.study.policy_fields import Status
from ..contracts.states import Projection
from ..contracts.steps import steps_of
from ..core.arrays import Array
from ..distributions.distribution import Cumulants, Distribution
from ..distributions.piecewise import UniformMixture
from ..models.between_years import seen_at
from .losses import Losses

# Steps times paths; and the splits of a month, at most and at least.
_MOST_PIECES, _MOST_SPLITS, _FEWEST_SPLITS = 500_000, 64, 2
_AT_ONCE = 500


def _log_factors(losses: Losses, times: Array) -> Array:
    """By [time, path]."""
    parts = []
    for part in np.array_split(times[1:], 1 + len(times) // _AT_ONCE):
        listed = seen_at(losses.yearly, np.append(0, part)).scenarios(len(part))
        assert listed
        parts.append(np.log(listed[1][1:]))
    return np.vstack([0 * parts[0][:1], *parts])


def _pieces(losses: Losses, weights: Array, splits: int) -> tuple[Array, Array] | None:
    """The chances and the two ends of the pieces.

    The deaths in each half of a cell are valued at that end of it. Each is spread from there to
    the mean of the two.
    """
    block = losses.plain.block
    assert block
    policy = block.each_row(np.broadcast_to(block.count, len(block.kind_of)) > 0)
    part = block.contracts.take(policy.kind)
    own = Projection(part, steps_of(part, splits))
    times, known = own.steps.from_now, steps_of(part, max(splits // 8, 1)).from_now
    known = np.unique(known.round(11))
    factors = np.exp([np.interp(times, known, x) for x in _log_factors(losses, known).T]).T
    if not (fates := own.chain.fates(own.paid(policy.amounts), factors, 2 * _MOST_PIECES)):
        return None
    ends = np.array([fates.values, fates.values])
    deaths = np.flatnonzero((fates.move == 0) & (fates.step < len(times)))
    deaths = deaths[np.argsort(fates.step[deaths])]
    begun, time = (x[fates.step[deaths], 0] for x in (own.steps.reached, own.steps.time))
    is_early = (time < begun)[:-1] & (abs(2 * begun[:-1] - time[:-1] - time[1:]) < 1e-11)
    early, late = deaths[:-1][is_early], deaths[1:][is_early]
    ends[1, early] = ends[1, late] = (fates.values[early] + fates.values[late]) / 2
    return np.outer(fates.chances, weights).ravel(), ends


def by_time_of_death(losses: Losses, cumulants: Cumulants) -> Distribution | None:
    """None unless the loss is such, and one death ends the policy."""
    loss = losses.plain
    if not (loss.block and loss.block.only_policy and loss.has_mortality):
        return None
    part, listed = (
        loss.block.only_policy[0].projection.part,
        losses.model.scenarios(len(loss.fixed) - 1),
    )
    ends_at_once = part.status[0] <= Status.JOINT and np.isnan(part.reversion[0])
    if (
        not (listed and ends_at_once and part.is_continuous[0])
        or losses.scheme.plain.dates != "exact"
    ):
        return None
    splits = 2 ** int(np.log2(max(_MOST_PIECES / loss.block.grid.most_steps / len(listed[0]), 1)))
    found: Distribution | None = None
    for share in (2, 1) if splits >= _FEWEST_SPLITS else ():
        if not (pieces := _pieces(losses, listed[0], min(splits, _MOST_SPLITS) // share)):
            return None
        ends = (pieces[1] + loss.fixed @ listed[1]).reshape(2, -1)
        found = UniformMixture(pieces[0], ends, cumulants, found)
    return found
