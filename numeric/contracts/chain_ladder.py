"""From a run-off triangle to payments by future calendar period."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...inputs.readers.triangle import Triangle
from ..core.arrays import Array

NOTE = (
    "The payments are taken as known; only the discounting is random. Each falls at the end "
    "of its period."
)


def future_payments(triangle: Triangle, tail: float) -> tuple[Array, str]:
    """The payments in each future period, and the name of the method that projected them.

    That is the volume-weighted chain ladder, unless the square is complete. A tail is paid in the
    period after an origin's last, or in the next one if that is past.
    """
    values, known = triangle.values.copy(), np.isfinite(triangle.values)
    rows, columns = values.shape
    period = np.add.outer(range(rows), range(columns + 1))
    latest = rows - 1 if known.all() else int(period[:, :-1][known].max())
    for column in range(1, columns):
        seen = known[:, column]
        base = values[seen, column - 1].sum()
        if not seen.all():
            if abs(base) <= 1e-14 * np.abs(values[seen, column - 1]).sum():
                cell = triangle.cell(max(int(seen.sum()) - 1, 0), column - 1)
                raise InputError(
                    f"{triangle.name}: the development factor to {triangle.developments[column]} "
                    f"divides by zero, as the column down to {cell} sums to 0"
                )
            values[~seen, column] = values[~seen, column - 1] * values[seen, column].sum() / base
    paid = np.diff(np.column_stack([values, values[:, -1] * tail]), prepend=0)
    period[:, -1] = np.maximum(period[:, -1], latest + 1)
    later = period > latest
    payments = np.bincount(period[later] - latest - 1, paid[later])
    method = "the completed square" if known.all() else "the volume-weighted chain ladder"
    kept = payments if tail != 1 or len(payments) == 1 else payments[:-1]
    return np.asarray(kept, float), method + f", with a tail factor of {tail:g}" * (tail != 1)
