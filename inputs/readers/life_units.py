"""The unit of a life table's rates: the user's, or a heading's if the values agree with it."""

from __future__ import annotations

import re

import numpy as np

from ...errors import shorten
from ..tables.reader import UNITS
from ..tables.spelling import words
from ..tables.table import Table
from .life_table import Array

_SAID_UNITS = {
    "per million": r"million|\b1 ?000 ?000\b",
    "per 100000": r"\b100 ?000\b",
    "per mille": r"mille\b|\u2030|\b1 ?000|thousand|per mil\b",
    "percent": r"%|per ?cent(?!ile)|prozent",
}
# "20%" is a loading or a share, and no unit. "2019 %" is a year and a unit.
_A_SHARE = re.compile(r"(?<![0-9])[0-9]{1,3} ?(%|\u2030|per ?cent|prozent|per mille)")


def rises(rates: Array) -> bool:
    """Whether rates by age from 0 rise as steeply with adult age as mortality does."""
    adult = adult_rates(rates)
    growth = np.exp(0.03 * (len(adult) - 3))
    return len(adult) > 9 and bool(adult[-3:].sum() > adult[:3].sum() * growth > 0)


def adult_rates(rates: Array) -> Array:
    adult = rates[30:96]
    return np.asarray(adult[np.isfinite(adult)])


def _level(values: Array) -> float:
    """The median ratio to a typical curve of human mortality; 0 if no age can tell.

    Real tables are within a factor of about 3 of that curve.
    """
    ages = np.arange(len(values))
    adult = (ages >= 25) & (ages <= 95) & (values > 0)
    adult = adult if adult.any() else (ages > 95) & (values > 0)
    usual = np.minimum(5e-5 * np.exp(0.09 * ages[adult]), 0.5)
    return float(np.median(values[adult] / usual)) if adult.any() else 0.0


def said_unit(text: str, prefix: str = "") -> str | None:
    said = _A_SHARE.sub(" ", words(text))
    return next((u for u, p in _SAID_UNITS.items() if re.search(f"{prefix}({p})", said)), None)


def _by_level(level: float) -> str | None:
    sizes = {name: size for name, size in UNITS.items() if name != "basis points"}
    return next((name for name, size in sizes.items() if 1 / 3.5 < level / size < 2.8), None)


def _against_heading(said: str, values: Array) -> str | None:
    """The heading's unit, unless the values rule it out; then theirs, if they have one."""
    level, most, size = _level(values), np.nanmax(values), UNITS[said]
    # The curve says nothing of a flat table, such as one of accidents.
    is_flat = len(adult_rates(values)) > 9 and not rises(values)
    if most <= 1 and (0 < level < 10 if level and not is_flat else most / size < 1e-5):
        return "fraction" if level or most > 1e-4 else said
    agrees = most <= size and (is_flat or 0.05 < level / size < 8)
    other = None if agrees else _by_level(level)
    return other or (said if most <= size or level / size < 30 else None)


def _without_heading(table: Table, values: Array) -> str | None:
    level, most = _level(values), np.nanmax(values)
    titled = said_unit(" ".join(table.title), r"\b(per|in) ?")
    # A title may speak of another column, as of survivors per 100,000; then q is too small.
    titled = titled if titled and most / UNITS[titled] > 3e-5 else None
    small = most <= 1 and (level < 30 or np.isfinite(values).sum() < 8)
    if (small and not titled) or 0 < level < 10:
        return "fraction"
    return _against_heading(titled, values) if titled else _by_level(level)


def divisor(table: Table, heading: str, values: Array, marked: bool) -> int:
    """What turns the values, by age from 0, into fractions."""
    reader = table.reader
    chosen, said = reader.wanted("unit"), said_unit(heading)
    if marked or chosen == "fraction":
        return 1
    unit = chosen or (_against_heading(said, values) if said else _without_heading(table, values))
    if not unit:
        reader.ask("the unit of its rates is unclear", "unit", list(UNITS))
    if said and not chosen and unit != said:
        reader.note(
            f"warning: '{shorten(heading)}' suggests {said}, but the values fit only the unit "
            f"{unit}, and are read so; the key unit overrides this"
        )
    elif unit != "fraction":
        reader.note(
            f"the rates are read as {unit}" + "; the key unit overrides this" * (not chosen)
        )
    return UNITS[unit]
