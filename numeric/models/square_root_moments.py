"""A moment of a present value under one square-root factor x, in time linear in its payments.

E[(the value so far)^j v(t)^k exp(u x(t))] is smooth in u, and a step of time takes it from u to
B(u). So its values at a few Chebyshev points obey a small linear system.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.arrays import Array
from .chain import Wide
from .square_root import SquareRoot, Transform


def _interpolating(nodes: Any, points: Any) -> Any:
    """By [..., point, node], the barycentric weights for Chebyshev's extreme points."""
    signs = (-1.0) ** np.arange(len(nodes))
    signs[[0, -1]] /= 2
    gaps = points[..., None] - nodes
    found = signs / np.where(gaps == 0, 1e-100 * nodes[-1], gaps)
    return found / found.sum(axis=-1, keepdims=True)


def power_mean(
    factor: SquareRoot, steps: Transform, spans: Any, amounts: Array, order: int, size: int
) -> float:
    """The mean of that power of the value of the amounts, with so many points.

    ``steps`` are by [power of v, kind of span], and ``spans`` has the kind before each amount but
    the first. The factor's weight is positive.
    """
    # B never leaves the interval from 0 to the root at which it settles under the highest power.
    k = order * factor.weight
    lowest = -2 * k / (factor.speed + math.sqrt(factor.speed**2 + 2 * k * factor.sigma**2))
    nodes = lowest * (1 - np.cos(np.arange(size, dtype=Wide) * np.pi / (size - 1))) / 2
    # Row j is for j factors that have ended.
    ended, last = np.zeros((order + 1, size), Wide), None
    ended[0] = np.exp(nodes * factor.start)
    before, after = np.meshgrid(*[range(order + 1)] * 2)
    powers = np.maximum(after - before, 0)
    ways = np.vectorize(math.comb)(order - before, powers) * (after >= before)
    for span, amount in zip([None, *spans], amounts.astype(Wide), strict=True):
        if span is not None:
            if span != last:
                own = steps.taken((slice(order, None, -1), span, None))
                a, b = own.at(nodes, factor.half)
                matrices = np.exp(factor.inflow * a)[..., None] * _interpolating(nodes, b)
                last = span
            ended = np.einsum("jpn,jn->jp", matrices, ended)
        ended = ways * amount**powers @ ended
    return float(ended[order, 0])
