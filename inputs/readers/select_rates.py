"""Select rates, whose rows may run by age at issue or by attained age."""

from __future__ import annotations

import numpy as np

from .life_table import Array, LifeTable


def from_attained_age(select: Array) -> Array:
    shifted = np.full(select.shape, np.nan)
    for year in range(min(select.shape)):
        shifted[: len(select) - year, year] = select[year:, year]
    return shifted


def _disorder(select: Array, ultimate: Array) -> int:
    """How often, at one attained age, a life selected longer ago has the lower rate."""
    ages, years = select.shape
    padded = np.concatenate([ultimate, np.full(ages + years, np.nan)])
    later = np.column_stack([select[:-1, 1:], padded[years : ages + years - 1]])
    return int(np.sum(later < select[1:]))


def _runs_by_attained_age(select: Array, ultimate: Array) -> bool:
    """Whether the select rates are listed by attained age; some tables do not say."""
    shifted = from_attained_age(select)
    if select.shape[1] > 1 and np.isnan(select[-1, 0]) and not np.isnan(select[-1, -1]):
        return True
    return 1 < select.shape[1] <= 5 and _disorder(shifted, ultimate) == 0 < _disorder(
        select, ultimate
    )


def _ultimate_runs_by_issue_age(select: Array, ultimate: Array) -> bool:
    """Whether each ultimate rate continues the select row of the same number."""
    if len(select) != len(ultimate) or select.shape[1] < 5:
        return False
    known = (select[:, -1] > 0) & (ultimate > 0)
    return bool(known.any() and np.median(ultimate[known] / select[known, -1]) >= 1)


def select_table(select: Array, ultimate: Array, name: str, layout: str | None) -> LifeTable:
    """A life table from select rates by row and policy year, and ultimate rates listed apart."""
    inferred = layout is None and _runs_by_attained_age(select, ultimate)
    note = (
        f"The select rates of {name} are read by attained age, as they fit only that way; "
        'select_rows = "issue age" overrides this.'
    )
    if inferred or layout == "attained age":
        select = from_attained_age(select)
    notes = [note] * inferred
    if _ultimate_runs_by_issue_age(select, ultimate):
        ultimate = np.concatenate([np.full(select.shape[1], np.nan), ultimate])
        notes.append(
            f"The ultimate rates of {name} are read as listed by issue age, as they fit "
            "only that way."
        )
    return LifeTable(name, ultimate, select, tuple(notes))
