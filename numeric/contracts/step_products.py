"""Sums of products of a chain's transition matrices over its steps, for many rows at once.

Vectors are by [step, state, row], and matrices, which are upper triangular, by [step, source,
target, row]. Nothing is divided, so a chance may be 0.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...inputs.readers.columns import Indices
from ..core.arrays import Array

# With fewer rows, a loop over the steps costs more than the extra work of doubling.
_FEW_ROWS = 48


def scan(factors: Array | None, terms: Array) -> Array:
    """In place, x[t + 1] = factors[t] x[t] + terms[t + 1], from x[0] = terms[0]. None is 1."""
    if terms.shape[1] >= _FEW_ROWS:
        for t, (before, row) in enumerate(pairwise(terms)):
            row += before if factors is None else factors[t] * before
        return terms
    if factors is None:
        return np.cumsum(terms, axis=0, out=terms)
    span = 1
    while span < len(terms):
        terms[span:] += factors * terms[:-span]
        factors, span = factors[span:] * factors[:-span], 2 * span
    return terms


def _forward(vectors: Array, matrices: Array) -> Array:
    """In place, each vector times its matrix."""
    for target in reversed(range(vectors.shape[-2])):
        vectors[..., target, :] *= matrices[..., target, target, :]
        for source in range(target):
            vectors[..., target, :] += vectors[..., source, :] * matrices[..., source, target, :]
    return vectors


def _backward(matrices: Array, vectors: Array) -> Array:
    """In place, each matrix times its vector."""
    states = vectors.shape[-2]
    for source in range(states):
        vectors[..., source, :] *= matrices[..., source, source, :]
        for target in range(source + 1, states):
            vectors[..., source, :] += matrices[..., source, target, :] * vectors[..., target, :]
    return vectors


def joined(
    places: Indices, early: Array, late: Array, matrices: Array, variance: Array
) -> tuple[Array, Array, Array, Array]:
    """The factors of ``pair_sums``, and the variances, with the steps of each place made one."""
    firsts = np.flatnonzero(np.diff(places, prepend=-1))
    if len(firsts) == len(places):
        return early, late, matrices, variance
    counts = np.diff(firsts, append=len(places))
    left, right, across, spread = (x[firsts] for x in (early, late, matrices, variance))
    for k in range(1, counts.max()):
        own = np.flatnonzero(counts > k)
        step = firsts[own] + k
        spread[own] += variance[step] + 2 * np.sum(left[own] * late[step], axis=1)
        right[own] += _backward(across[own], late[step])
        left[own] = _forward(left[own], matrices[step]) + early[step]
        across[own] = _forward(across[own], matrices[step, None])
    return left, right, across, spread


def pair_sums(early: Array, late: Array, matrices: Array) -> Array:
    """For s < t, the sum over rows of early[s] matrices[s + 1] ... matrices[t - 1] late[t].

    Blocks of steps are joined two by two. Each holds its early vectors as at its end and its late
    ones as at its start, so all the pairs across two neighbours are one matrix product.
    """
    early, late, matrices = early.copy(), late.copy(), matrices.copy()
    steps, states, rows = early.shape
    found, half = np.zeros((steps, steps)), 1
    while half < steps:
        whole = steps - steps % (2 * half)
        for begin, end, width in ((0, whole, 2 * half), (whole, steps, steps - whole)):
            if width <= half or begin == end:
                continue
            left = early[begin:end].reshape(-1, width, states, rows)[:, :half]
            right = late[begin:end].reshape(-1, width, states, rows)[:, half:]
            flat = len(left), -1, states * rows
            starts = np.arange(begin, end, width)[:, None, None]
            cells = starts + np.arange(half)[:, None], starts + np.arange(half, width)
            found[cells] = left.reshape(flat) @ right.reshape(flat).transpose(0, 2, 1)
            if 2 * half < steps:
                first, second = matrices[begin:end:width], matrices[begin + half : end : width]
                _forward(left, second[:, None])
                _backward(first[:, None], right)
                _forward(first, second[:, None])
        half *= 2
    return found


def triple_sum(early: Array, middle: Array, late: Array, matrices: Array, joint: Array) -> float:
    """The sum over r < s < t of joint[r, s, t] times ``pair_sums`` with middle[s] at step s."""
    steps, states, rows = early.shape
    right, after = late.copy(), {}
    for s in range(steps - 2, 0, -1):
        after[s] = np.einsum("ijr,tjr->tir", middle[s], right[s + 1 :])
        _backward(matrices[s], right[s + 1 :])
    left, total = early.copy(), 0.0
    for s in range(1, steps - 1):
        outer = left[:s].reshape(s, -1) @ after.pop(s).reshape(-1, states * rows).T
        total += float(np.vdot(outer, joint[:s, s, s + 1 :]))
        _forward(left[:s], matrices[s])
    return total
