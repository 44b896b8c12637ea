"""Columns of a table of policies, checked a whole column at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, shorten
from ..tables.spelling import Marked, is_blank, is_missing, number

Indices = NDArray[np.intp]
_FEW = 24


def distinct(values: NDArray[Any]) -> tuple[Indices, list[Any]]:
    """A code for each entry, and the value of each code. Text columns seldom have many values."""
    if values.dtype.kind == "O":
        seen: dict[Any, int] = {}
        found = np.fromiter((seen.setdefault(item, len(seen)) for item in values.tolist()), np.intp)
        return found, list(seen)
    codes = np.zeros(len(values), np.intp)
    labels: list[Any] = []
    left = np.ones(len(values), bool)
    while len(labels) < _FEW:
        first = int(left.argmax())
        if not left[first]:
            return codes, labels
        same = values == values[first]
        if labels:
            codes += same * len(labels)
        left &= ~same
        labels.append(values[first].item())
    labels_array, codes = np.unique(values, return_inverse=True)
    return codes, labels_array.tolist()


def group(columns: Iterable[NDArray[Any]], size: int) -> tuple[Indices, Indices]:
    """The group of each row, and the first row of each group, for columns of numbers."""
    key, span = np.zeros(size, np.intp), 1
    for column in (c for c in columns if any(c.strides)):
        if column.dtype.kind == "f":
            if column.min() == column.max():
                continue
            column = np.searchsorted(np.unique(column), column)
        low, high = int(column.min()), int(column.max())
        if span * (high - low + 1) > (8_000_000 if span <= 8_000_000 else 2**62):
            key, firsts = _compact(key, span)
            span = len(firsts)
        if high > low:
            key *= high - low + 1
            key += column
            key -= low
            span *= high - low + 1
    return _compact(key, span)


def _compact(key: Indices, span: int) -> tuple[Indices, Indices]:
    if span > 8_000_000 or span > 64 * len(key):
        _, firsts, codes = np.unique(key, return_index=True, return_inverse=True)
        return codes, firsts
    used = np.zeros(span, bool)
    used[key] = True
    numbering = np.empty(span, np.intp)
    present = np.flatnonzero(used)
    numbering[present] = np.arange(len(present))
    codes = numbering[key]
    firsts = np.full(len(present), len(key))
    np.minimum.at(firsts, codes, np.arange(len(key)))
    return codes, firsts


@dataclass(frozen=True)
class Columns:
    """The fields of many rows, read and checked a column at a time.

    Each value is a column, or one value for all rows. ``where`` names a row for a user.
    """

    values: Mapping[str, Any]
    size: int
    where: Callable[[int], str]
    decimal: str = "."

    def fail(self, row: int, field: str, problem: str) -> NoReturn:
        raise InputError(f"{self.where(int(row))}: {field} {problem}")

    def refuse(self, bad: Any, field: str, problem: Callable[[int], str]) -> None:
        if np.any(bad):
            row = int(np.argmax(bad))
            self.fail(row, field, problem(row))

    def remark(self, rows: Any, words: str) -> list[str]:
        """A warning that names the first of the rows, if there are any."""
        count = int(np.count_nonzero(np.broadcast_to(rows, self.size)))
        others = f" and {count - 1:,} more" * (count > 1)
        return [f"{self.where(int(np.argmax(rows)))}{others}: warning: {words}."] if count else []

    def coded(self, field: str, default: Any = None) -> tuple[Indices, list[Any]]:
        column = self.values.get(field, default)
        if hasattr(column, "factorize"):
            codes, labels = column.factorize(use_na_sentinel=False)
            return np.asarray(codes, np.intp), list(labels.tolist())
        if not np.ndim(column):
            return np.zeros((), np.intp), [column]
        try:
            return distinct(
                np.asarray(column, dtype=None if isinstance(column, np.ndarray) else object)
            )
        except TypeError:
            self.fail(0, field, "must hold one value for each policy")

    def choice(
        self, field: str, meaning: Callable[[str], int | str], default: Any = None
    ) -> Indices:
        """A column of words as numbers. ``meaning`` gives a word's number, or its fault."""
        codes, labels = self.coded(field, default)
        found = [
            meaning("" if is_blank(label) else str(label).removesuffix(".0")) for label in labels
        ]
        self.refuse(
            np.array([isinstance(f, str) for f in found])[codes],
            field,
            lambda row: str(found[np.broadcast_to(codes, self.size)[row]]),
        )
        return np.asarray(np.array(found, np.intp)[codes])

    def _parsed(self, item: Any, words: Mapping[str, float]) -> float | None:
        # A failed lookup is no blank, for which a default may stand.
        if is_missing(item) and not str(item).startswith("#"):
            return np.nan
        if isinstance(item, str) and item.strip().lower() in words:
            return words[item.strip().lower()]
        value = number(item, self.decimal)
        return None if value is None or value < 0 else value

    def numbers(
        self, field: str, default: float, most: float, words: Mapping[str, float] | None = None
    ) -> NDArray[Any]:
        """A column of numbers from 0 to ``most``, or of the ``words`` that stand for some.

        A blank is NaN, and is allowed only where NaN is the default.
        """
        column = self.values.get(field, default)
        kind = getattr(getattr(column, "dtype", None), "kind", "O")

        def shown(row: int) -> str:
            item = np.broadcast_to(np.asarray(column, dtype=object), self.size)[row]
            others = "".join(f', or "{word}"' for word in words or ())
            return f"must be a number from 0 to {most:g}{others}, not '{shorten(item, 30)}'"

        if kind in "iuf":
            values = np.asarray(
                column if isinstance(column.dtype, np.dtype) else column.astype(float)
            )
            if values.min() >= 0 and values.max() <= most:
                return values
            self.refuse((values < 0) | (values > most), field, shown)
        else:
            codes, labels = self.coded(field, default)
            parsed = [self._parsed(label, words or {}) for label in labels]
            if field not in ("loading", "mortality_factor", "reversion"):
                shares = np.array([isinstance(p, Marked) for p in parsed])[codes]
                self.refuse(shares, field, lambda _: "is an amount, and cannot be a percentage")
            self.refuse(np.array([p is None or p > most for p in parsed])[codes], field, shown)
            values = np.asarray(np.array(parsed, dtype=np.float64)[codes])
        if not np.isnan(default):
            self.refuse(np.isnan(values), field, lambda _: "is blank or NaN")
        return values

    def years(self, field: str, default: float, most: int) -> NDArray[Any]:
        """A column of years from 0 to ``most``, with -1 for a blank."""
        return whole_if_all(self.numbers(field, default, most))


def whole_if_all(values: NDArray[Any]) -> NDArray[Any]:
    """With -1 for NaN, and as integers if none has a fraction."""
    if values.dtype.kind in "iu":
        return values.astype(np.intp, copy=False)
    filled = np.where(np.isnan(values), -1, values).astype(float, copy=False)
    found = filled.astype(np.intp)
    return found if np.all(found == filled) else filled
