"""A multiple sum to infinity, as the limit of its partial sums.

Their errors are sums of geometric terms, which Wynn's epsilon algorithm removes one by one.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import mpmath as mp

from ...errors import NotComputable

_FEWEST_SUMS = 7


def extrapolated(partial_sums: Iterable[Any], digits: int) -> Any:
    """It needs about twice as many digits in the sums as it is to give."""
    row, estimates = list[Any](), list[Any]()
    for count, total in enumerate(partial_sums):
        before, row = [0, *row], [total]
        for k in range(len(before) - 1):
            if abs(gap := row[k] - before[k + 1]) <= 4 * mp.eps * abs(row[k]):
                break
            row.append(before[k] + 1 / gap)
        estimates.append(row[(len(row) - 1) // 2 * 2])
        spread = max(abs(x - estimates[-1]) for x in estimates[-4:])
        if count >= _FEWEST_SUMS and spread * 10**digits <= abs(estimates[-1]):
            return estimates[-1]
    raise NotComputable("an infinite sum converges too slowly at these values")
