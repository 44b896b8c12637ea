"""Maturities as people and publishers write them: 10, 1.5, 10Y, 6 Mo, 1Y6M, O/N, SVENY10."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, NamedTuple

from ...models.curve import LONGEST_MATURITY
from ..tables.spelling import Marked, label, number, tidy, words

IN_A_YEAR = {"years": 1, "quarters": 4, "months": 12, "weeks": 365 / 7, "days": 365}
_UNITS = {
    "years": "y|yrs?|years?|j|jahren?|jahr|jaar|a|ans?|annees?|anos?|anni|\u5e74",
    "quarters": "quarters?|qtrs?",
    "months": "m|mos?|mths?|months?|monate?|mois|mes|meses|mesi",
    "weeks": "w|wks?|weeks?|wochen?",
    "days": "d|days?|tage?|jours?",
}
_PART = rf"([0-9]{{1,5}}(?:[.,][0-9]+)?)[ _-]?({'|'.join(_UNITS.values())})"
_WITH_UNIT = re.compile(rf"(?<![0-9])(?<![0-9][.,]){_PART}(?:[ _-]?{_PART})?(?![a-z0-9])")
_UNIT_FIRST = re.compile(r"(y|yr|year|m|month)[ _]?([0-9]{1,3}(?:\.[0-9]+)?)")
_DAYS = {"o/n": 1, "on": 1, "overnight": 1, "t/n": 2, "tn": 2, "s/n": 3, "sn": 3}
# The series codes of the Bank of Canada, the Federal Reserve, FRED and the Bundesbank: the name of
# the series, its number, and how many of that make a year.
_CODES = {
    r"(zc)([0-9]{3,4})yr": 100,
    r"(sven(?:y|py|f)|d?gs)([0-9]{1,2})": 1,
    r"(d?gs)([0-9])mo?": 12,
    r"(riflgfc)y([0-9]{2})_n\.\w+": 1,
    r"(riflgfc)m([0-9]{2})_n\.\w+": 12,
    r"(bbsis\.\S+)\.r([0-9]{2})xx\.r\.a\.a\._z\._z\.a": 1,
    r"(bbsis\.\S+)\.r([0-9]{3})x\.r\.a\.a\._z\._z\.a": 10,
}
_OF_THE_PAST = r"\b(ago|prior|earlier|change|chg|flags?|display)\b"


class Maturity(NamedTuple):
    """A length in years, or a bare number; and the rest of its label, which names its series."""

    size: float
    has_unit: bool = True
    series: str = ""


def unit_in(text: str) -> str | None:
    """The one unit of time that a heading names."""
    said = [word for word in words(text).split() if len(word) > 1 or f"({word})" in text.lower()]
    found = {unit for unit, names in _UNITS.items() for word in said if re.fullmatch(names, word)}
    return found.pop() if len(found) == 1 else None


def _years(count: str, unit: str) -> float:
    name = next(name for name, names in _UNITS.items() if re.fullmatch(names, unit))
    return float(count.replace(",", ".")) / IN_A_YEAR[name]


@lru_cache(maxsize=4_096)
def _in_text(text: str) -> Maturity | None:
    if text in _DAYS:
        return Maturity(_DAYS[text] / 365)
    if found := _UNIT_FIRST.fullmatch(text):
        return Maturity(_years(found[2], found[1]))
    for pattern, in_a_year in _CODES.items():
        if found := re.fullmatch(pattern, text):
            return Maturity(int(found[2]) / in_a_year, True, found[1])
    parts, series = _WITH_UNIT.findall(text), words(_WITH_UNIT.sub(" ", text))
    if not parts or re.search(_OF_THE_PAST, series):
        return None
    count, unit, more, smaller = parts[-1]
    # In 5Y5Y the second length is not a remainder, but the term of a forward rate.
    if more and _years("1", smaller) >= _years("1", unit):
        return None
    years = _years(count, unit) + (_years(more, smaller) if more else 0)
    return Maturity(years, True, series) if years <= LONGEST_MATURITY else None


def maturity(cell: Any) -> Maturity | None:
    """The maturity in a cell, if it has one."""
    size = number(cell, ".")
    size = number(cell, ",") if size is None else size
    if size is not None:
        return None if size < 0 or isinstance(size, Marked) else Maturity(size, False)
    return _in_text(tidy(label(cell))[:400].lower()) if isinstance(cell, str) else None
