"""Find the points at which a routine is least accurate, for mpmath to settle.

Error bounds are computed at 100,000 points, and then at ever worse neighbours of the worst.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng

from ... import progress
from ...symbolic.core.domain import Domain
from ...symbolic.evaluation.evaluate import Point
from ..ir.arithmetic import DOUBLE, Arithmetic
from ..ir.routine import Routine
from .certificate import NEAR, SMALLEST, Reference, as_float
from .error_bounds import PAIR_UNIT, UNIT, Bounds, Points
from .samples import at_edges, count_of, drawn, joined, moved, point_at, taken

POINTS = 100_000
# A routine with loops gets so many operations in all, with times and lists no longer than this.
_BUDGET, SHORT, _FEWEST = 30_000_000, 5, 1_000
_CHUNK = 8_192
# Doubles that still have a few digits show what double-double would lose.
ROUGH = 1e-2
_CLIMBERS, _NEIGHBOURS, _CLIMBS = 24, 40, 6
_MOST_IN_PAIRS = 4_096


@dataclass(frozen=True)
class Screened:
    """``count`` points were screened, with whole arguments up to ``longest`` if that is set.

    ``hardest`` are those for mpmath, and ``worst`` is the largest bound. ``failing`` has many
    points whose bound is above the tolerance, and ``declined`` a few with no finite result. At the
    ``cancelling`` ones of the hardest, the bound in double-double is above it without underflow.
    """

    count: int = 0
    longest: int | None = None
    hardest: tuple[Point, ...] = ()
    declined: tuple[Point, ...] = ()
    cancelling: tuple[Point, ...] = ()
    worst: float = 0.0
    changes_sign: bool = False
    failing: Points = field(default_factory=dict)


def _chunks(points: Points) -> Iterator[Points]:
    return (taken(points, slice(k, k + _CHUNK)) for k in range(0, count_of(points) or 1, _CHUNK))


def inside(bounds: Bounds, points: Points) -> Points:
    """Those of the points that meet the domain's conditions."""
    run, kept = bounds.run(points, has_bounds=False), np.ones(count_of(points), bool)
    for test in bounds.conditions:
        kept &= run(test)[0]
    return taken(points, kept) if bounds.conditions else points


def results(
    bounds: Bounds, points: Points, in_pairs: bool = False, underflows: bool = True
) -> tuple[Any, Any]:
    """The values and their error bounds, a row for each result; NaN where the code refuses."""
    values, errors = [], []
    for chunk in _chunks(points):
        run, size = bounds.run(chunk, in_pairs), count_of(chunk)
        run.tiny *= underflows
        rows = np.array(
            [[np.broadcast_to(x, size) for x in run.rounded(node)] for node in bounds.results]
        )
        is_given = np.all(np.abs(rows[:, 0]) <= 1 / SMALLEST, axis=0)
        for test in bounds.checks:
            is_given &= run(test)[0]
        values.append(np.where(is_given, rows[:, 0], np.nan))
        errors.append(np.where(np.isnan(rows[:, 1]), np.inf, rows[:, 1]))
    return np.concatenate(values, 1), np.concatenate(errors, 1)


def relative(bounds: Bounds, values: Any, errors: Any, scale: Any = 0) -> Any:
    return np.max(errors / (np.maximum(np.abs(values), bounds.routine.smallest) + scale), axis=0)


def _scale_near_zeros(bounds: Bounds, points: Points, values: Any) -> Any:
    """About the sum of |x df/dx| where a small change of an argument changes the sign; else 0."""
    scale, is_near = np.zeros(values.shape), np.zeros(values.shape, bool)
    for p in (p for p in bounds.routine.domain.parameters if p.kind != "integer"):
        for row in np.ndindex(points[p.name].shape[:-1]):
            both = joined([points, points])
            both[p.name][row] *= np.repeat([1 - NEAR / 2, 1 + NEAR / 2], count_of(points))
            found, errors = results(bounds, both)
            below, above = np.split(np.where(errors < np.abs(found) / 8, found, np.nan), 2, axis=1)
            is_near |= np.sign(below) * np.sign(above) < 0
            scale += np.fmax(np.minimum(np.abs(below - values), np.abs(above - values)), 0)
    return scale * is_near * 2 / NEAR


def _is_slow(bounds: Bounds) -> bool:
    """The gamma law takes thousands of steps in pairs, so mpmath settles its rough points."""
    return any(node.op.startswith("gamma_") for node in bounds.nodes)


def assessed(bounds: Bounds, points: Points, tolerance: float) -> tuple[Any, Any]:
    """The values, and at each point a bound on the error as a certificate measures it."""
    values, errors = results(bounds, points)
    if not bounds.in_doubles:
        is_rough = relative(bounds, values, errors) > ROUGH
        errors = np.where(is_rough, errors, errors * (PAIR_UNIT / UNIT))
        most = 0 if _is_slow(bounds) else None if bounds.routine.domain.is_fixed else _MOST_IN_PAIRS
        if len(rough := np.flatnonzero(is_rough)[:most]):
            values[:, rough], errors[:, rough] = results(bounds, taken(points, rough), True)
    scores = relative(bounds, values, errors)
    if len(high := np.flatnonzero(scores > tolerance / 4)[:_CHUNK]):
        scale = _scale_near_zeros(bounds, taken(points, high), values[:, high])
        scores[high] = relative(bounds, values[:, high], errors[:, high], scale)
    return values, scores


def sample(bounds: Bounds, size: int, rng: Generator) -> Points:
    """At least so many points of the domain, unless its conditions leave very little of its box."""
    batches, count, tried = [], 0, 0
    while count < size and tried < 20 * size:
        more = min(int((size - count) * (tried + 1) / (count + 1) * 1.02) + 50, 4 * size)
        box = drawn(bounds.routine.domain, more, rng)
        batches.append(inside(bounds, box))
        count, tried = count + count_of(batches[-1]), tried + more
    if bounds.cost < 1_000 or not bounds.has_loops:
        batches.append(inside(bounds, at_edges(bounds, box, rng, 2 + size // 10_000)))
    return joined(batches)


def varied(points: Points, domain: Domain, ranked: Any, count: int) -> Any:
    """The first of the ranked points, each unlike the earlier ones in some argument's size."""
    ranked, kinds = ranked[:20_000], 0
    for p in (p for p in domain.parameters if p.kind != "array"):
        own = points[p.name][ranked]
        size = np.digitize(np.abs(own), (1e-305, 1e-150, 1e-25, 1e-4, 30, 1e4, 1e25))
        kinds = kinds * 37 + size * 4 + (own < 0) * 2 + (np.abs(np.abs(own) - 1) < 1e-4)
    return ranked[np.sort(np.unique(kinds, return_index=True)[1])[:count]]


def _ranked(scores: Any) -> Any:
    return np.argsort(-np.nan_to_num(scores, nan=-1.0, posinf=1e308), kind="stable")


def _climbed(
    bounds: Bounds, points: Points, tolerance: float, rng: Generator
) -> tuple[Points, Any]:
    """From each point, repeatedly take the worst of some neighbours. It gives all that it tried."""
    tried, found, count = [], [], count_of(points)
    for _ in range(_CLIMBS):
        copies = taken(points, np.tile(np.arange(count), _NEIGHBOURS))
        near = joined([points, moved(copies, bounds.routine.domain, rng)])
        kept = inside(bounds, {**near, "": np.arange(count_of(near))})[""]
        scores = np.full(count_of(near), -1.0)
        scores[kept] = assessed(bounds, taken(near, kept), tolerance)[1]
        tried.append(taken(near, kept))
        found.append(scores[kept])
        best = np.argmax(np.nan_to_num(scores, nan=-1.0).reshape(-1, count), axis=0)
        points = taken(near, best * count + np.arange(count))
    return joined(tried), np.concatenate(found)


def _shortened(routine: Routine) -> Routine:
    own = (
        replace(p, high=min(p.high, max(p.low, SHORT))) if p.kind == "integer" else p
        for p in routine.domain.parameters
    )
    return replace(routine, domain=replace(routine.domain, parameters=tuple(own)))


def screen(
    routine: Routine,
    arithmetic: Arithmetic,
    tolerance: float,
    guard: bool = False,
    keep: int = 24,
    values_within: float = np.inf,
) -> Screened:
    """Screen the routine as far as its cost allows, and ``keep`` about so many hard points.

    A result that is not 0 counts only from 1/``values_within`` to ``values_within`` in size.
    """
    if not routine.arguments or routine.integrals:
        return Screened()
    bounds, size, longest = Bounds(routine, arithmetic, guard), POINTS, None
    if bounds.has_loops or any(p.kind == "array" for p in routine.arguments):
        if bounds.cost * POINTS > _BUDGET:
            bounds, longest = Bounds(_shortened(routine), arithmetic, guard), SHORT
        size = min(int(_BUDGET / bounds.cost), POINTS)
    if size < _FEWEST or bounds.cost == np.inf:
        return Screened()
    progress.report("Screening the code")
    rng, domain = default_rng(1), bounds.routine.domain
    with np.errstate(all="ignore"):
        if not count_of(points := sample(bounds, size, rng)):
            return Screened()
        values, scores = assessed(bounds, points, tolerance)
        starts = taken(points, varied(points, domain, _ranked(scores), _CLIMBERS))
        climbed, higher = _climbed(bounds, starts, tolerance, rng)
        points, scores = joined([points, climbed]), np.concatenate([scores, higher])
        if values_within < np.inf:
            sizes = np.abs(results(bounds, points)[0])
            is_beyond = (sizes > values_within) | (sizes * values_within < 1) & (sizes > 0)
            scores[np.any(is_beyond, axis=0)] = 0
        ranked = _ranked(scores)
        failing = ranked[: np.count_nonzero(scores > tolerance)]
        hardest = [*varied(points, domain, ranked, keep)]
        # A bound may be far too high at the worst points, and sharp at the others.
        hardest += [*failing[:: len(failing) // keep + 1]]
        if arithmetic is DOUBLE and len(high := ranked[: np.count_nonzero(scores > tolerance / 2)]):
            own = taken(points, high := high[:_MOST_IN_PAIRS])
            right = results(bounds, own, True)[0]
            actual = relative(bounds, right, np.abs(results(bounds, own)[0] - right))
            hardest += [*high[_ranked(np.minimum(actual, scores[high]))[: keep // 2]]]
        refused = rng.permutation(np.flatnonzero(np.isnan(scores)))
        declined = np.union1d(varied(points, domain, refused, 2 * keep), refused[: keep // 3])
        cancelling = [k for k in dict.fromkeys(hardest) if scores[k] > tolerance / 2]
        if cancelling and not (arithmetic is DOUBLE or routine.is_kernel or _is_slow(bounds)):
            in_range = results(bounds, taken(points, cancelling), True, underflows=False)
            cancelling = [*np.array(cancelling)[relative(bounds, *in_range) > tolerance]]
    is_sure = scores[: values.shape[1]] < 1
    signs = [np.any(side * values[:, is_sure] > SMALLEST, axis=1) for side in (-1, 1)]
    return Screened(
        len(scores),
        longest,
        tuple(point_at(points, domain, k) for k in dict.fromkeys(hardest)),
        tuple(point_at(points, domain, k) for k in declined),
        tuple(point_at(points, domain, k) for k in cancelling),
        float(np.nan_to_num(scores[ranked[0]], posinf=np.inf)),
        bool(np.any(signs[0] & signs[1])),
        taken(points, np.concatenate([failing[:: len(failing) // 1_000 + 1], declined])),
    )


def as_typed(typed: Routine, better: Routine, reference: Reference) -> dict[str, Any] | None:
    """Where the typed formula misses the tolerance in doubles: how often, and one plain example."""
    bounds, tolerance = Bounds(typed, DOUBLE), typed.tolerance or DOUBLE.tolerance
    with np.errstate(all="ignore"):
        points = sample(bounds, 2_000, default_rng(3))
        for name in (p.name for p in typed.arguments if p.kind == "real"):
            points[name][::2] = [float(f"{x:.1g}") for x in points[name][::2]]
        own = ((p.low <= points[p.name]) & (points[p.name] <= p.high) for p in typed.arguments)
        points = inside(bounds, taken(points, np.all([*own], axis=0)))
        if not count_of(points):
            return None
        (found,), (right,) = (
            results(bounds, points)[0],
            results(Bounds(better, DOUBLE), points, True)[0],
        )
        errors = np.nan_to_num(np.abs(found - right) / np.maximum(np.abs(right), SMALLEST), nan=1)
        misses = np.flatnonzero((errors > tolerance) & np.isfinite(right)).tolist()
        oddness: Any = sum(np.abs(np.log10(np.abs(x) + (x == 0) * 1e-20)) for x in points.values())
        oddness += sum(np.char.str_len(x.astype(str)) for x in points.values())
    # The plainest point among those that lose most.
    for place in sorted(misses, key=lambda k: oddness[k] - 8 * np.log10(min(errors[k], 1e-2)))[:3]:
        if reference.is_in_range(point := point_at(points, typed.domain, place)):
            return {
                "share": round(max(len(misses) / count_of(points), 0.001), 3),
                "at": {name: as_float(value) for name, value in point.items()},
                "gives": float(found[place]) if np.isfinite(found[place]) else None,
                "right": float(reference.value(next(iter(typed.results)), point)),
            }
    return None
