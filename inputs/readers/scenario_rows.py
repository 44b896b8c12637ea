"""Interest scenarios held in one array, and checked all at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import shorten
from ..tables.arithmetic import evaluated
from .life_table import Array

MAX_SCENARIOS, MAX_VALUES = 100_000, 50_000_000
TOO_MANY = f"there may be at most {MAX_SCENARIOS:,} scenarios"


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0


def _numbers(row: Any, number: int) -> Array:
    if not _is_list(row):
        raise ValueError(f"must be a list of lists, one for each scenario, not {shorten(row, 30)}")
    if isinstance(row, list | tuple) and str in set(map(type, row)):
        row = list(map(evaluated, row))
    try:
        found = np.asarray(row, np.float64)
    except (TypeError, ValueError, OverflowError):
        found = np.empty(())
    if found.ndim != 1 or {bool, np.bool_} & set(map(type, row)):
        raise ValueError(f"scenario {number} must be a list of numbers, not {shorten(row, 40)}")
    return found


def _padded(given: Any) -> tuple[Array, Any]:
    """The rows in one array, and the length of each."""
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind in "fiu":
        values = np.ma.filled(given.astype(np.float64), np.nan)
        return np.asarray(values), np.full(len(given), given.shape[1])
    lengths = np.array([len(row) if _is_list(row) else 0 for row in given])
    if len(given) * int(lengths.max()) > MAX_VALUES:
        raise ValueError(f"scenarios times years may be at most {MAX_VALUES:,}")
    values = np.full((len(given), lengths.max()), np.nan)
    for k, row in enumerate(given):
        values[k, : lengths[k]] = _numbers(row, k + 1)
    return values, lengths


@dataclass(frozen=True, eq=False)
class ScenarioRows:
    """Scenarios as a sequence of rows, held in ``values`` with NaN after each one's end."""

    values: Array

    @staticmethod
    def of(given: Any, are_rates: bool) -> ScenarioRows:
        """From lists or an array of effective rates, or of forces. Raises ``ValueError``."""
        if isinstance(given, ScenarioRows):
            values, lengths = given.values, np.count_nonzero(~np.isnan(given.values), axis=1)
        elif not _is_list(given) or not len(given):
            raise ValueError("must be a list of lists, one for each scenario")
        elif len(given) > MAX_SCENARIOS:
            raise ValueError(f"{TOO_MANY}, not {len(given):,}")
        else:
            values, lengths = _padded(given.to_numpy() if hasattr(given, "to_numpy") else given)
        valid = (values > -1) & (values <= 100) if are_rates else (values >= -10) & (values <= 10)
        bad = ~valid & (np.arange(values.shape[1]) < lengths[:, None])
        if bad.any():
            row, year = np.unravel_index(np.argmax(bad), bad.shape)
            span = "greater than -1 and at most 100" if are_rates else "from -10 to 10"
            raise ValueError(
                f"year {year + 1} of scenario {row + 1} must be a number {span}, "
                f"not {values[row, year]:g}"
            )
        return ScenarioRows(values)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, number: int) -> tuple[float, ...]:
        row = self.values[number]
        return tuple(row[~np.isnan(row)].tolist())

    def __iter__(self) -> Iterator[tuple[float, ...]]:
        return map(self.__getitem__, range(len(self)))


def forces(given: Any) -> ScenarioRows:
    return ScenarioRows.of(given, are_rates=False)


def rates(given: Any) -> ScenarioRows:
    return ScenarioRows.of(given, are_rates=True)
