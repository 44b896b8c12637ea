"""Warnings that a table may not be one of deaths from all causes."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...errors import shorten
from ..tables.spelling import words
from .life_table import LifeTable

_OTHER_RATES = {
    r"\b(?<!non )(accident\w*|adb|ad d|double indemnity)\b": "accidental deaths alone",
    r"\b(lapses?|withdrawals?|surrenders?|turnover|persistency|terminations?)\b": "withdrawals",
    r"\b(incidence|inceptions?|morbidity|sickness|critical illness|disablement)\b": "morbidity",
    r"\b(plus|and|or) (waiver|disability)\b|\bdisability (rates|claims)\b": "disability claims",
    r"\b(cancer|cause specific)\b": "one cause",
}
# By age, about three quarters of the lowest rate in any of the SOA's all-cause tables.
_AGES = (30, 40, 50, 60, 70, 80, 90, 100)
_LOWEST = (5e-5, 1e-4, 3e-4, 7e-4, 1.2e-3, 4.5e-3, 0.02, 0.05)


def _by_title(title: str) -> str:
    for pattern, kind in _OTHER_RATES.items():
        if re.search(pattern, words(title)):
            return f"by its title or content type it gives rates of {kind}"
    return ""


def _by_level(table: LifeTable) -> str:
    rates = table.ultimate[: table.ages[1] + 1]
    ages = np.flatnonzero((rates > 0) & (rates < 1))
    ages = ages[(ages >= _AGES[0]) & (ages <= _AGES[-1])]
    if not len(ages):
        return ""
    young, old = ages[:10], ages[-10:]
    first, last = (f"q = {rates[age]:.3g} at age {age}" for age in (young[0], old[-1]))
    if np.median(np.log(rates[old]) - np.interp(old, _AGES, np.log(_LOWEST))) < 0:
        return f"{last} is too low for all causes, as in a table of accidental deaths"
    # A short list is a worked example, and may have any shape.
    if len(ages) >= 20 and np.median(rates[old]) < 0.9 * np.median(rates[young]):
        return f"its rates fall with age, from {first} to {last}, as lapse rates do"
    if len(ages) >= 20 and young[-1] < 50 and np.median(rates[young]) > 0.05:
        return f"{first} is very high, as if it were a lapse rate or a percentage"
    return ""


def with_doubts(table: LifeTable, content: str = "") -> LifeTable:
    """The table, with a warning if its title or its level is not that of deaths from all causes.

    ``content`` is what the table's file says that it holds.
    """
    doubt = _by_title(f"{content} {table.name}") or _by_level(table)
    if not doubt:
        return table
    warning = (
        f"{shorten(table.name, 120)}: warning: {doubt}. As [mortality] it stands for all deaths, "
        "so no one dies of anything else."
    )
    return replace(table, assumptions=(warning, *table.assumptions))
