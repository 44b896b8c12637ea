"""Many points of a domain at once, crowded where floating-point code tends to fail."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from random import Random
from typing import Any

import numpy as np
from numpy.random import Generator

from ...symbolic.core.algebra import COMPARE
from ...symbolic.core.domain import Domain, Parameter
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.sampling import autoregressive_coefficients
from ..ir.program import Node
from .error_bounds import Bounds, Points, Run

_LEAST_POWER = -300
_ROOT_DRAWS = 500
_MOST_EDGES, _PAIRS, _ROOTS_EACH = 60, 1_500, 12


def count_of(points: Points) -> int:
    return next((int(column.shape[-1]) for column in points.values()), 0)


def taken(points: Points, which: Any) -> dict[str, Any]:
    return {name: column[..., which] for name, column in points.items()}


def joined(batches: Sequence[Points]) -> dict[str, Any]:
    return {name: np.concatenate([own[name] for own in batches], -1) for name in batches[0]}


def point_at(points: Points, domain: Domain, place: int) -> Point:
    """One of the points, in exact numbers."""

    def exact(p: Parameter) -> Any:
        value = points[p.name][..., place]
        if p.kind == "array":
            return tuple(map(Fraction, value[: points[p.length][place]].tolist()))
        return int(value) if p.kind == "integer" else Fraction(float(value))

    return {p.name: exact(p) for p in domain.parameters}


def _clipped(values: Any, p: Parameter) -> Any:
    if p.kind == "integer":
        return np.clip(np.rint(values), p.low, p.high).astype(np.int64)
    is_too_small = np.abs(values) < 10.0**_LEAST_POWER
    return np.clip(np.where(is_too_small, 0, values), p.low, p.high)


def _column(p: Parameter, rng: Generator, is_wild: Any, shared: Any) -> Any:
    """Ordinary values; where ``is_wild``, an end, a landmark, a neighbour, or any magnitude."""
    size = len(shared)
    share, sign = rng.random(size), rng.choice((-1.0, 1.0), size)
    marks = [p.low, p.high, *p.landmarks, *[0] * (p.low < 0 < p.high)]
    mark, most = rng.choice(np.array(marks, float), size), max(-p.low, p.high, 1e-299)
    side = sign if p.low < 0 < p.high else np.full(size, 1.0 if p.high > 0 else -1.0)
    least, top = np.log10(max(p.low, -p.high, 10.0**_LEAST_POWER)), np.log10(most)
    if p.kind == "integer":
        least = max(least, -0.5)

    def spread(low: float, high: float) -> Any:
        low, high = min(max(low, least), top), max(min(high, top), least)
        return lambda k: side[k] * 10 ** (low + (high - low) * share[k])

    styles = [
        lambda k: p.low + (p.high - p.low) * share[k],
        lambda k: p.usual[0] + (p.usual[1] - p.usual[0]) * share[k],
        spread(min(top, 1) - 3, 2),
        *[lambda k: mark[k]] * 3,
        lambda k: mark[k] + sign[k] * np.maximum(np.abs(mark[k]), 1) * 10 ** (-17 * share[k]),
        spread(least, top),
        spread(min(top, 0) - 40, 40),
        spread(min(top, 0) - 8, 8),
        # Several arguments vanish together.
        lambda k: side[k] * shared[k] * 10 ** -share[k],
    ]
    style = np.where(is_wild, rng.integers(3, len(styles), size), rng.integers(0, 3, size))
    values = np.empty(size)
    for number, draw in enumerate(styles):
        which = np.flatnonzero(style == number)
        values[which] = draw(which)
    return _clipped(values, p)


def drawn(domain: Domain, size: int, rng: Generator) -> dict[str, Any]:
    """Points of the domain's box. In some one argument is extreme, and in some all are."""
    wildness, shared = (
        rng.choice((0.2, 0.5, 1.0), size),
        10 ** (_LEAST_POWER * rng.random(size) ** 3),
    )
    lengths = {p.name: int(p.high) for p in domain.parameters}

    def column(p: Parameter) -> Any:
        return _column(p, rng, rng.random(size) < wildness, shared)

    points = {
        p.name: np.array([column(p) for _ in range(lengths[p.length])]).reshape(-1, size)
        if p.kind == "array"
        else column(p)
        for p in domain.parameters
    }
    scalars = [p for p in domain.parameters if p.kind != "array"]
    roots = [p for p in scalars if p.name in domain.autoregressive]
    if len(roots) > 1:
        own = Random(int(rng.integers(2**32)))
        pool = [
            autoregressive_coefficients(len(roots), own, True, domain) for _ in range(_ROOT_DRAWS)
        ]
        rows = np.array(pool, float)[rng.integers(0, _ROOT_DRAWS, size * 3 // 4)]
        for p, values in zip(roots, rows.T, strict=True):
            points[p.name][: len(values)] = _clipped(values, p)
    # In a tenth of the points, two arguments are equal or opposite, or nearly.
    pairs = [(p, q) for p in scalars for q in scalars if p is not q and p.kind == q.kind]
    for (p, q), which in zip(
        pairs, np.array_split(rng.permutation(size)[: size // 10], len(pairs) or 1), strict=False
    ):
        near = points[q.name][which] * (1 + _offsets(rng, len(which)))
        near *= rng.choice((1, 1, -1 if min(p.low, q.low) < 0 else 1), len(which))
        fits = (p.low <= near) & (near <= p.high)
        points[p.name][which] = _clipped(np.where(fits, near, points[p.name][which]), p)
    return points


def _offsets(rng: Generator, size: int) -> Any:
    return rng.choice((-1, 1), size) * 10 ** rng.uniform(-18, -1, size)


def moved(points: Points, domain: Domain, rng: Generator) -> dict[str, Any]:
    """A random neighbour of each point, at any distance from its last digit to several decades."""
    found, lengths = dict(points), {p.length for p in domain.parameters}
    for p in (p for p in domain.parameters if p.name not in lengths):
        old = points[p.name]
        step = rng.standard_normal(old.shape) * 10 ** (1 - 16 * rng.random(old.shape) ** 3)
        # A step is a share of the distance from 0, or from the nearer end.
        end = np.where(old - p.low < p.high - old, p.low, p.high) * (rng.random(old.shape) < 0.3)
        new = end + (old - end) * np.exp(step) + (p.kind == "integer") * step
        found[p.name] = _clipped(np.where(rng.random(old.shape) < 0.5, new, old), p)
    return found


def _ordinal(values: Any) -> Any:
    """Floats as whole numbers in the same order, so that halving ends in 64 steps."""
    return np.sign(values).astype(np.int64) * np.abs(values).view(np.int64)


def _float(ordinals: Any) -> Any:
    return np.sign(ordinals) * np.abs(ordinals).view(np.float64)


def _side(run: Run, node: Node) -> Any:
    if node.op in COMPARE:
        return run(node.args[0])[0] > run(node.args[1])[0]
    return run(node.args[0])[0] > 1 if node.op == "log" else run(node)[0] > 0


def at_edges(bounds: Bounds, points: Points, rng: Generator, copies: int) -> dict[str, Any]:
    """Points on both sides of each branch, and of each zero of a sum, a logarithm or a sine."""
    domain = bounds.routine.domain
    reals = [p for p in domain.parameters if p.kind == "real"]
    outer = [node for node in bounds.nodes if not node.needs and node.kind != "whole"]
    edges = [node for node in outer if node.op in COMPARE]
    edges += [node for node in outer if node.op in ("+", "-", "log", "sin", "cos")][:_MOST_EDGES]
    if not (reals and edges and count_of(points)):
        return taken(points, slice(0))
    start, end = (taken(points, rng.integers(0, count_of(points), _PAIRS)) for _ in range(2))
    axis = rng.integers(0, len(reals), _PAIRS)
    low, high = (
        np.choose(axis, [own[p.name] for p in reals[:32]], mode="clip") for own in (start, end)
    )

    def placed(base: Points, axes: Any, values: Any) -> dict[str, Any]:
        own = (_clipped(np.where(axes == k, values, base[p.name]), p) for k, p in enumerate(reals))
        return {**base, **{p.name: column for p, column in zip(reals, own, strict=True)}}

    def sides(at: Points) -> Any:
        run = bounds.run(at, has_bounds=False)
        return np.array([np.broadcast_to(_side(run, node), count_of(at)) for node in edges])

    before = sides(start)
    differs = before != sides(placed(start, axis, high))
    edge, pair = np.nonzero(differs & (np.cumsum(differs, axis=1) <= _ROOTS_EACH))
    if not len(pair):
        return taken(points, slice(0))
    start, axis, side = taken(start, pair), axis[pair], before[edge, pair]
    low, high = _ordinal(low[pair]), _ordinal(high[pair])
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        is_same = sides(placed(start, axis, _float(middle)))[edge, np.arange(len(edge))] == side
        low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
    near = [_float(low) * (1 + _offsets(rng, len(edge))) for _ in range(copies)]
    return joined([placed(start, axis, values) for values in (_float(low), _float(high), *near)])
