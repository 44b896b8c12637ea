"""The chain-ladder payments of a run-off triangle, in exact arithmetic."""

from __future__ import annotations

from fractions import Fraction
from itertools import pairwise

import numpy as np

from ...inputs.readers.triangle import Triangle


def chain_ladder(triangle: Triangle, tail: float) -> list[Fraction]:
    """The payments by future period, with ``tail`` as the factor beyond the last development."""
    rows = [[Fraction(x) for x in row if np.isfinite(x)] for row in triangle.values.tolist()]
    width, known = triangle.values.shape[1], [list(row) for row in rows]
    is_square = all(len(row) == width for row in rows)
    now = len(rows) - 1 if is_square else max(k + len(row) - 1 for k, row in enumerate(rows))
    for column in range(1, width):
        seen = [row for row in known if len(row) > column]
        for row in (row for row in rows if len(row) == column):
            row.append(row[-1] * sum(r[column] for r in seen) / sum(r[column - 1] for r in seen))
    payments = [Fraction()] * (len(rows) + width - now)
    for origin, row in enumerate(rows):
        for period, (before, after) in enumerate(pairwise([Fraction(), *row]), origin - now):
            if period > 0:
                payments[period - 1] += after - before
        payments[max(origin + width - now, 1) - 1] += row[-1] * (Fraction(tail) - 1)
    while payments[1:] and not payments[-1]:
        payments.pop()
    return payments
