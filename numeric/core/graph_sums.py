"""Sums over connected graphs, which give the cumulants of a sum of lognormals."""

from __future__ import annotations

import itertools
from collections import Counter
from functools import cache

import numpy as np

from ... import progress
from .arrays import Array

_Graph = tuple[tuple[int, int], ...]


@cache
def _connected_graphs(order: int) -> dict[_Graph, int]:
    """Each shape of connected graph on that many points, with the number of its labellings."""
    pairs = list(itertools.combinations(range(order), 2))
    shapes: Counter[_Graph] = Counter()
    for count in range(order - 1, len(pairs) + 1):
        for edges in itertools.combinations(pairs, count):
            reached = {0}
            for _ in range(order):
                reached |= {point for edge in edges if reached & set(edge) for point in edge}
            if len(reached) == order:
                relabelled = (
                    tuple(sorted((min(to[a], to[b]), max(to[a], to[b])) for a, b in edges))
                    for to in itertools.permutations(range(order))
                )
                shapes[min(relabelled)] += 1
    return dict(shapes)


def _graph_sum(edges: _Graph, weights: Array, links: Array) -> float:
    """The sum, over a time for each point, of the weights times the links along the edges.

    A point of at most two neighbours is summed out by a matrix product.
    """
    at_point = dict.fromkeys(sorted({point for edge in edges for point in edge}), weights)
    between = dict.fromkeys(edges, links)
    while between:
        neighbours = {p: [a + b - p for a, b in between if p in (a, b)] for p in at_point}
        point = min(at_point, key=lambda p: len(neighbours[p]))
        if len(neighbours[point]) > 2:
            return _complete_graph_sum(weights, links)
        others = sorted(neighbours[point])
        rows = [between.pop((point, p)) if point < p else between.pop((p, point)).T for p in others]
        weight = at_point.pop(point)
        if len(others) == 1:
            at_point[others[0]] = at_point[others[0]] * (weight @ rows[0])
        else:
            pair = (others[0], others[1])
            between[pair] = ((rows[0].T * weight) @ rows[1]) * between.get(pair, 1.0)
    return float(at_point.popitem()[1].sum())


def _complete_graph_sum(weights: Array, links: Array) -> float:
    """The graph sum for the complete graph on four points, which no matrix product reduces."""
    total = 0.0
    for weight, row in zip(progress.track(weights, "Finding the kurtosis"), links, strict=True):
        tilted = links * (weights * row)
        total += weight * float(np.sum((tilted @ tilted) * tilted.T))
    return total


def connected_sum(order: int, weights: Array, links: Array) -> float:
    """The sum of ``_graph_sum`` over every connected graph on that many labelled points."""
    graphs = _connected_graphs(order).items()
    return sum(count * _graph_sum(edges, weights, links) for edges, count in graphs)
