"""Whether rates are written as fractions, in percent or in basis points."""

from __future__ import annotations

import re

import numpy as np

from ..tables.reader import UNITS, Reader
from .life_table import Array

_SAID_UNITS = {
    "basis points": r"(?<![a-z])(bps?|basis points?)\b",
    "per mille": r"\u2030|per ?mille|promille",
    "percent": r"%|(?<![a-z])(per ?cent(?!ile)|pct\b)|prozent",
}


def _said_unit(said: str) -> str | None:
    """The unit that a heading names.

    After a number, as in "+50 bp" or "up 1%", a unit is that of a shift, not of the values.
    """
    said = re.sub(rf"(?<![0-9a-z])[0-9]{{1,3}} ?({'|'.join(_SAID_UNITS.values())})", " ", said)
    return next((unit for unit, pattern in _SAID_UNITS.items() if re.search(pattern, said)), None)


def _unit(reader: Reader, values: Array, said: str, yearly: bool, is_code: bool) -> str:
    """The unit that the values are in.

    Small numbers may be low rates in percent, so unless they are like no such rates, ask.
    """
    sizes = np.abs(values)
    if not sizes.any():
        return "fraction"
    stated, middle, largest = _said_unit(said), np.median(sizes[sizes > 0]), sizes.max()
    decimals = next((k for k in range(5) if np.allclose(sizes, sizes.round(k), 0, 1e-12)), 5)
    most = 1.5 if re.search("return|force", said) or (yearly and decimals > 4) else 0.25
    like_fractions = middle < 0.25 and largest < most and decimals >= 4 - yearly
    # Rates near zero, as of the yen or the franc, would as fractions be high or far below zero.
    like_low_rates = "return" not in said and (middle > 0.07 or np.quantile(values, 0.25) < -0.02)
    is_small = largest < 0.25 or (yearly and "return" in said)
    disagrees = {
        "basis points": largest < 25 and decimals > 1,
        "per mille": largest < 0.25,
        "percent": like_fractions and is_small and not like_low_rates,
    }
    if stated and disagrees[stated]:
        problem = (
            f"its heading says {stated}, but its values, up to {largest:g}, are small for that"
        )
        reader.ask(problem, "unit", list(dict.fromkeys(["fraction", "percent", stated])))
    if stated and stated != "percent":
        return stated
    if middle > 100 or ("gross" in said and 0.8 < middle < 1.3):
        reader.ask("its values look like prices or growth factors, not rates", "unit", list(UNITS))
    if stated and largest < 0.25:
        reader.note(
            f"warning: no rate is above {largest:g}%, if its heading is right; if they are "
            "fractions, say so with unit"
        )
    if stated or middle > 1 or largest > 3:
        return "percent"
    if like_fractions and not is_code:
        return "fraction"
    reader.ask(f"{largest:g} may be a fraction or a percentage", "unit", ["fraction", "percent"])


def as_fractions(
    reader: Reader, values: Array, said: str, marked: bool, yearly: bool, is_code: bool = False
) -> Array:
    """Rates as fractions, whatever unit they were written in.

    ``is_code`` is for a heading such as DGS10, whose percentages can look like fractions.
    """
    chosen = reader.wanted("unit")
    if marked:
        return values
    unit = chosen or _unit(reader, values[np.isfinite(values)], said, yearly, is_code)
    override = "; the key unit overrides this" * (not chosen)
    reader.note(f"the values are read as {unit}{'s' * (unit == 'fraction')}{override}")
    return np.asarray(values / UNITS[unit])
