"""Recognise yield curves and discount factors, which are laid out like rates by year."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ...errors import shorten
from ..tables.finding import key_column, tables_by_key
from ..tables.reader import Reader
from ..tables.source import Sheet
from ..tables.spelling import label, words
from ..tables.table import Table
from .life_table import Array

DISCOUNT_FACTORS = "a table of discount factors"
_KINDS = {
    DISCOUNT_FACTORS: r"\bdisc\w* (factors?|function)|^(df|v|v t|p 0 t|zcb)$|deflator"
    r"|\b(zcb|zero( coupon)?( bond)?) prices?|(diskont|abzins)\w*faktor|facteurs? d actualisation",
    "a yield curve": r"\bspot|\bzero (coupon|rates?|yields?|curve)|\b(par|swap) (rates?|yields?)"
    r"|\bcurves?\b|term structure|\b(rfr|zc|ytm)\b|to maturity|zinsstruktur|zinskurve|\bcourbe",
}
_OTHER_CURVES = r"(lapse|mortality|survival|payment|development|claims?|loss|run ?off|age) curves?"
_ONE_YEAR = r"\b(forwards?|fwd|short|(1|one) (year|yr|y)|1y|1yr)\b"
_OF_SCENARIOS = r"scen|\b(paths?|sims?|simul\w*|trials?|esg)[0-9]*\b"
_SCENARIO_NAMES = r"\b(base|central|best|low|mid|high|up|down|stress\w*|[sp] ?[0-9]+)\b"
# A scenario such as "curve up" is named after a movement of the curve.
_MOVEMENT = r"\bcurve (up|down|shift\w*|twist\w*|steep\w*|flat\w*|inver\w*)"
MATURITY = r"^(term|maturit(y|ies|e)|tenor|(rest)?laufzeit|(years?|time|term) to maturity)\b"
_TIME = r"^(t|time|years?|period|month|quarter|index)\b"
_TENOR = re.compile(
    r"(?:[^\W\d]{1,8}[ _]?)?([0-9]{1,3}(?:\.[0-9]+)?)[ _-]?"
    r"(?:(m|mo|mos|mth|months?)|(w|wk|weeks?)|(y|yr|yrs|years?|jahre?|ans?))?"
)


def _years(cell: Any, needs_unit: bool = False) -> float | None:
    """The years in a maturity such as 5, "3 Mo" or "10Y"."""
    found = _TENOR.fullmatch(label(cell).lower())
    if not found or (needs_unit and not any(found.groups()[1:])):
        return None
    return float(found[1]) / (12 if found[2] else 52 if found[3] else 1)


def tenors(headings: Sequence[str]) -> list[float]:
    """Their years, if they are several different maturities such as "3 Mo" and "10Y"."""
    found = [x for x in (_years(name, needs_unit=True) for name in headings) if x is not None]
    return found if len(set(found)) > 1 and len(found) > len(headings) / 2 else []


def _sample(table: Table, columns: Sequence[int]) -> Array:
    return table.sample(columns[:50], 200)


def is_one_year(text: str) -> bool:
    return bool(re.search(_ONE_YEAR, words(text)))


def named_kind(text: str) -> str:
    """The kind of term structure that the words speak of, if any."""
    said = re.sub(f"{_OTHER_CURVES}|{_MOVEMENT}", "", words(text))
    kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, said)), "")
    return "" if kind == "a yield curve" and is_one_year(text) else kind


def _could_be(kind: str, values: Array) -> bool:
    """Whether the values suit that kind. Factors may be prices per 100, and rates percentages."""
    known = values[np.isfinite(values)]
    if not (kind and known.size):
        return False
    if kind != DISCOUNT_FACTORS:
        return bool(np.abs(known).max() <= 60)
    return bool(known.min() > 0 and any(0.5 < known.max() / size <= 1.2 for size in (1, 100)))


def kind_of_column(table: Table, column: int) -> str:
    """The kind of term structure that its headings name, if its values agree."""
    own = table.own[column]
    kind = named_kind(own) or ("" if is_one_year(own) else named_kind(table.upper[column]))
    return kind if kind and _could_be(kind, _sample(table, [column])) else ""


def are_discount_factors(values: Array) -> bool:
    """Whether they start near 1 and fall, or stay there with more decimals than percentages."""
    if len(values) < 2 or not np.all((values > 0) & (values < 1.2)) or values[0].min() < 0.85:
        return False
    falls = np.all(np.diff(values, axis=0) < 0) and np.any(values != values.round(2))
    return bool(falls or (values.min() > 0.8 and np.any(values != values.round(3))))


def _are_smooth_rates(values: Array) -> bool:
    """Whether each column has numbers of the size of rates, that change little from row to row."""
    known = values[:, np.isfinite(values).all(axis=0)]
    if len(known) < 3 or not known.size or np.abs(known).max() > 60 or np.all(known % 1 == 0):
        return False
    return bool(np.median(np.abs(np.diff(known, axis=0))) < 0.15 * np.median(np.abs(known)))


def what_it_is(table: Table, columns: Sequence[int]) -> str:
    """A statement that these columns by time are a term structure, and why; or nothing."""
    reader = table.reader
    for k in columns:
        if kind := kind_of_column(table, k):
            return f"it is {kind}, by the heading '{shorten(table.headings[k])}'"
    headings = words(" ".join(table.headings[k] for k in columns))
    # Beside other columns, these may be names of scenarios.
    if headings in ("zero", "par", "swap"):
        return f"it is a yield curve, by the heading '{headings}'"
    is_said = reader.choices.unit or re.search("%|per ?cent", headings)
    if columns and not is_said and are_discount_factors(_sample(table, columns)):
        return "it looks like a table of discount factors, as its values start just below 1"
    if is_one_year(headings):
        return ""
    values = _sample(table, columns)
    if table.key in table.named(MATURITY) and _could_be("a yield curve", values):
        return f"it is a yield curve, by the heading '{shorten(table.own[table.key])}'"
    if re.search(_OF_SCENARIOS, words(f"{table.caption} {headings}")):
        return ""
    # A file of several named scenarios is often called after the curve that they start from.
    is_set = len(columns) > 1 and re.search(_SCENARIO_NAMES, headings)
    names = () if is_set else (table.sheet, reader.name)
    named = (named_kind(text) for text in (*table.title, *names))
    kind = next((kind for kind in named if _could_be(kind, values)), "")
    return kind and f"it seems to be {kind}, by its name or title"


def refuse(reader: Reader, statement: str, may_be_scenarios: bool = False) -> NoReturn:
    override = '. If each value is already the rate for one year, say tenor = "one year"'
    reader.fail(
        f'{statement}; read it with model = "curve", or --as curve'
        + override * (may_be_scenarios and DISCOUNT_FACTORS not in statement)
    )


def _find(reader: Reader, sheet: Sheet) -> list[Table]:
    def score(cells: list[Any]) -> float:
        years = [x for x in map(_years, cells) if x is not None and (x % 0.25 == 0 or x < 1)]
        return float(np.sum(np.diff(years) >= 0.05))

    key = key_column(sheet, score)
    tables = [] if key is None else tables_by_key(reader, sheet, key, _is_maturity)
    return [table for table in tables if table.numeric()]


def _is_maturity(cell: Any) -> bool:
    return _years(cell) is not None


def curve_in(reader: Reader, sheet: Sheet, by_shape: bool = False) -> str:
    """A statement that the sheet has rates or discount factors by maturity, or nothing."""
    is_wide = len(sheet.rows) < min(30, max(map(len, sheet.rows), default=0))
    across = _find(reader, sheet.transposed()) if is_wide else []
    named = (table for table in across if table.key in table.named(f"{MATURITY}|{_TIME}"))
    for table in [*_find(reader, sheet), *named]:
        years = np.array([_years(cell) for cell in table.cells(table.key)[:200]])
        columns = table.numeric()
        if years[0] > 5 or np.any(np.diff(years) <= 0) or table.key in table.named(r"\bage\b"):
            continue
        first, last = (shorten(label(table.cells(table.key)[k])) for k in (0, -1))
        count = f"{len(columns)} column{'s' * (len(columns) > 1)}"
        span = f"{count}, for maturities {first} to {last}"
        if said := what_it_is(table, columns):
            return f"{said} ({span})"
        has_units = _years(table.cells(table.key)[-1], needs_unit=True)
        is_time = table.key in table.named(_TIME)
        is_curve = has_units or (by_shape and not is_time and len(columns) > 1)
        if is_curve and _are_smooth_rates(_sample(table, columns)):
            return f"it looks like a yield curve in each column ({span})"
    return ""


def are_curves_by_date(table: Table, columns: Sequence[int]) -> bool:
    """Whether each date has several rates, headed by maturities or by nothing."""
    if len(columns) < 3:
        return False
    names = [table.own[k] for k in columns]
    if sum(_years(name, needs_unit=True) is not None for name in names) > len(names) / 2:
        return True
    values = _sample(table, columns)
    is_bare = all(not name or name.isdecimal() for name in names)
    # A row of whole numbers among them is a parameter of the curves.
    return is_bare and _are_smooth_rates(values.T[np.any(values % 1 > 0, axis=0)])


def refuse_by_date(table: Table, columns: Sequence[int]) -> NoReturn:
    """Say how many curves there are and which dates name them, and how to read one maturity."""
    dates = [shorten(label(cell)) for cell in table.cells(table.key)]
    problem = (
        f"it has a yield curve for each date: {len(dates):,} curves, headed '{dates[0]}' "
        f"{'and' if len(dates) == 2 else 'to'} '{dates[-1]}'. "
        'model = "curve", or --as curve, takes one by its date. '
        "One maturity can be read as a history"
    )
    if maturities := [table.own[k] for k in columns if table.own[k]]:
        table.reader.ask(problem, "column", maturities)
    table.reader.fail(f"{problem}, once the maturities have labels: --as rates --column 10Y")
