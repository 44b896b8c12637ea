"""A yield curve from a file, as the keys of ``model = "curve"``."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, shorten
from ...models.curve import QUOTES, TIMES_A_YEAR, Curve, compounding_named
from ..tables.finding import found_in, one_of
from ..tables.reader import UNITS, Reader
from ..tables.source import Source
from ..tables.spelling import Marked, decimal_marks, is_number, label, number, words
from ..tables.table import Table, cell_at, row_text
from ..tables.toml_file import validated
from .curve_choice import CurveChoices, check_date, choose_dated_sheet, one_curve, series_of
from .curve_conventions import INSTANTANEOUS, Convention, compounding_in, convention_of, quote_in
from .curve_finder import Curves, find_curves
from .curves import are_discount_factors
from .life_table import Array
from .maturities import IN_A_YEAR, maturity, unit_in
from .rate_units import as_fractions

SMITH_WILSON = ("ufr", "alpha", "last_liquid_point")
_MISSING_CODES = (-99.99, -999, -999.99, -9999)


def _times(table: Curves) -> Array:
    """The maturities in years, in the order of the rows."""
    reader, cells = table.reader, table.cells(table.key)
    found = [x for x in map(maturity, cells) if x]
    sizes, is_bare = np.array([x.size for x in found]), np.array([not x.has_unit for x in found])
    if not is_bare.any():
        return sizes
    others = [cell for row in table.rows[:200] for cell in row] if decimal_marks(cells)[1] else []
    mark = reader.decimal([*cells, *others])
    for k in np.flatnonzero(is_bare):
        sizes[k] = number(cells[k], mark) or sizes[k]
    unit = reader.wanted("maturity_unit") or unit_in(table.own[table.key])
    if not unit:
        bare = sizes[is_bare]
        long = bare[bare > 12]
        if bare.max() > 200 or (len(long) > 1 and not (long % 6).any() and (long % 5).any()):
            problem = f"its maturities, up to {bare.max():g}, may not be years"
            reader.ask(problem, "maturity_unit", list(IN_A_YEAR))
        how = (
            "are read as years"
            if table.is_labelled
            else "are not given, and are taken as 1, 2, ... years"
        )
        reader.note(f"{'warning: ' * (not table.is_labelled)}the maturities {how}")
    years = np.where(is_bare, sizes / IN_A_YEAR[unit or "years"], sizes)
    # A month that is written as 0.08333 is a twelfth.
    months = np.round(12 * years)
    return np.where(np.abs(12 * years - months) < 1e-3, months / 12, years)


def _order(table: Curves, times: Array) -> NDArray[np.intp]:
    """The rows by rising maturity. Any order but a sorted one may hide a slip, and is warned of."""
    reader, names = table.reader, [label(cell) for cell in table.cells(table.key)]
    order = np.argsort(times, kind="stable")
    for a, b in itertools.pairwise(order):
        if times[a] == times[b]:
            reader.fail(f"line {table.lines[b]}: the maturity {shorten(names[b])} appears twice")
    falls = np.flatnonzero(np.diff(times) < 0)
    is_sorted = len(falls) == len(times) - 1 or names == sorted(names) or all(map(series_of, names))
    if len(falls) and not is_sorted:
        before, after = (shorten(names[falls[0] + k]) for k in (0, 1))
        line = table.lines[falls[0] + 1]
        reader.note(
            f"warning: on line {line} the maturity {after} follows {before}; they are sorted"
        )
    return order


def _known(table: Curves, times: Array, values: Array, quote: str) -> NDArray[np.intp]:
    """The rows that have a value, by rising maturity.

    A publisher's row for a date often lacks a maturity. A hole in a column is more likely a slip.
    """
    order, names = _order(table, times), table.cells(table.key)
    is_known = np.isfinite(values[order])
    if not is_known.any():
        table.reader.fail(f"the curve has no values, from line {table.lines[0]}")
    ends = np.flatnonzero(is_known)[[0, -1]]
    first = int(times.min() == 0) if quote == "forward" else ends[0]
    holes = order[first : ends[1]][~is_known[first : ends[1]]]
    if len(holes) and (quote == "forward" or not table.across):
        line, name = table.lines[holes[0]], shorten(names[holes[0]])
        table.reader.fail(f"line {line}: the maturity {name} has no value")
    if blank := [shorten(names[k]) for k in order[~is_known]]:
        listed = ", ".join(blank if len(blank) < 6 else [*blank[:2], "...", blank[-1]])
        table.reader.note(f"maturities with no value are left out: {listed}")
    return np.asarray(order[is_known])


class _Described:
    """What a table says of one of its columns, the nearest words first."""

    def __init__(self, table: Curves, column: int) -> None:
        self.reader, cells = table.reader, table.cells(table.key)
        self.parameters = {name: cell_at(row, column) for name, row in table.parameters}
        labels = [
            label(table.rows[0][k])
            for k in range(min(len(table.own), len(table.rows[0])))
            if len(set(map(label, table.cells(k)))) == 1 and not is_number(table.rows[0][k])
        ]
        series = list(dict.fromkeys(map(series_of, cells)))
        self.near = [table.own[column], table.upper[column], " ".join(series), " ".join(labels)]
        self.far = [" ".join(table.title), table.sheet, Path(self.reader.name).stem]
        self.footnotes = " ".join(row_text(row) for _, row in table.after[:20])
        codes = (
            row_text(sorted(cells, key=lambda cell: maturity(cell) or ())[:40])
            if table.across or any(series)
            else ""
        )
        self.convention = convention_of(codes, *self.near, *self.far)

    def _by_convention(self, key: str, convention: Convention) -> str:
        found: str = getattr(convention, key)
        self.reader.note(
            f'{key} = "{found}" is taken, as the table seems to be from {convention.name}; that '
            "key overrides this"
        )
        return found

    def quote(self, values: Array) -> str:
        reader, said = self.reader, quote_in(*self.near)
        if chosen := reader.wanted("quote"):
            if said and said != chosen:
                reader.note(f"warning: it is read as {chosen}, though its heading says {said}")
            return str(chosen)
        known = values[np.isfinite(values)]
        # A column of discount rates may be headed "discount" too.
        if said == "discount" and len(known) > 1 and 0 < known[0] <= known[-1] < 0.25:
            problem = "it is headed as discount factors, but its values are like rates"
            reader.ask(problem, "quote", QUOTES)
        if not said:
            said = quote_in(*self.far)
            looks_so = are_discount_factors(known[:, None]) and not reader.choices.unit
            if looks_so and not (said or self.convention):
                reader.note("it is read as discount factors, as its values start just below 1")
                return "discount"
            # A file is often named after what it is for, or was made from.
            is_odd = looks_so if said != "discount" else not 0.5 < known.max(initial=0) < 1.2
            said = None if is_odd and not self.convention else said
        if said:
            reader.note(
                f"its values are read as {said} {'factors' if said == 'discount' else 'rates'}"
            )
            return said
        if self.convention and self.convention.quote:
            return self._by_convention("quote", self.convention)
        problem = "it is a yield curve, but does not say what its values are"
        reader.ask(problem, "quote", [*QUOTES, INSTANTANEOUS])

    def compounding(self, quote: str) -> str:
        reader = self.reader
        if chosen := reader.wanted("compounding"):
            return str(chosen)
        stated = compounding_named(label(self.parameters.get("compounding")))
        said = stated if stated in TIMES_A_YEAR else compounding_in(*self.near)
        said = said or compounding_in(self.far[0], self.footnotes, *self.far[1:])
        usual = self.convention
        if usual and (usual.compounding, quote) == ("continuous", "par"):
            usual = None
        if not said and usual and usual.quote in (None, quote):
            return self._by_convention("compounding", usual)
        if said and (said, quote) != ("continuous", "par"):
            reader.note(f"its compounding is {said}, by its own words")
            return str(said)
        if quote == INSTANTANEOUS:
            return "continuous"
        how = "often the coupons are paid" if quote == "par" else "they are compounded"
        names = [name for name in TIMES_A_YEAR if (name, quote) != ("continuous", "par")]
        problem = f"it is a yield curve of {quote} rates, but does not say how {how}"
        reader.ask(problem, "compounding", names)

    def rates(self, values: Array, marked: bool) -> Array:
        """The values as fractions."""
        units = re.findall(r"per ?cent\b|\(%\)|(?:\bin|:) ?%|basis points", self.far[0].lower())
        said, largest = words(" ".join([*self.near[:2], *units])), np.abs(values).max()
        usual = self.convention and self.convention.unit
        fits = largest > 0.3 if usual == "percent" else largest < 0.25 or bool(self.parameters)
        is_said = marked or self.reader.choices.unit or re.search(r"%|cent\b|\bbps?\b|basis", said)
        if self.convention and usual and fits and not is_said:
            self._by_convention("unit", self.convention)
            return np.asarray(values / UNITS[usual])
        # As fractions these would be far below zero or very high, so they may be low percentages.
        is_doubtful = usual == "percent" or values.min() < -0.02 or np.median(values) > 0.15
        return as_fractions(self.reader, values, said, marked, largest < 0.25, bool(is_doubtful))

    def smith_wilson(self) -> dict[str, float]:
        """Those of its parameters that the table gives."""
        found = {}
        for key in (key for key in SMITH_WILSON if is_number(self.parameters.get(key))):
            cell = self.parameters[key]
            value = number(cell, ".") or number(cell, ",") or 0.0
            is_percent = key == "ufr" and value > 0.25 and not isinstance(value, Marked)
            found[key] = float(f"{value / 100 if is_percent else value:.12g}")
        return found


def _factors(reader: Reader, values: Array, marked: bool) -> Array:
    unit = reader.wanted("unit") or ("percent" if 50 < values[0] < 120 else "fraction")
    if unit != "fraction" and not marked:
        reader.note(f"the discount factors are read as prices per {UNITS[unit]:,}")
        values = values / UNITS[unit]
    if values[0] > 1.5:
        reader.fail(f"its first value, {values[0]:g}, is too large for a discount factor")
    return values


def _forward_periods(reader: Reader, times: Array, values: Array, heading: str) -> Array:
    """The time at which each forward rate's period ends."""
    if times[0] == 0 and values[0] != 0 and len(times) > 1:
        reader.note("as the first is at 0, each forward rate runs from its time to the next")
        times = np.append(times[1:], 2 * times[-1] - times[-2])
    else:
        reader.note("each forward rate runs to its maturity, from the one before")
    is_yearly = re.search(r"\b((1|one) (year|yr|y)|1y|1yr|12m)\b", words(heading))
    if is_yearly and np.any(np.diff(times[times > 0], prepend=0) != 1):
        reader.fail("its forward rates are for one year, but its maturities are not 1, 2, 3, ...")
    return times


def _names_a_curve(table: Table) -> bool:
    return bool(quote_in(*table.headings, *table.title, table.sheet))


def read_curve(source: Source, given: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The keys of the curve that the source and its choices pick out, and the notes.

    ``given`` are the keys on extrapolation, which the file's parameters complete.
    """
    reader = source.reader
    choose_dated_sheet(source)
    tables = found_in(source, find_curves, "table of values by maturity", _names_a_curve)
    found = tables[0] if isinstance(tables[0], Curves) and tables[0].across else None
    chosen = found or one_of(tables, "a maturity")
    assert isinstance(chosen, Curves)
    table, column = one_curve(chosen)
    check_date(table, column)
    times, (values, marked) = _times(table), table.values(column)
    values[np.isin(values, _MISSING_CODES)] = np.nan
    described = _Described(table, column)
    quote = described.quote(values[np.argsort(times)])
    rows = _known(table, times, values, quote)
    times, values = times[rows], values[rows]
    keys: dict[str, Any] = {}
    if quote == "discount":
        values = _factors(reader, values, marked)
    else:
        keys["compounding"] = described.compounding(quote)
        values = described.rates(values, marked)
    if quote == "forward":
        if times[0] and re.search(r"\b(start|begin)", words(table.own[table.key])):
            reader.fail(f"its first forward rate starts at {times[0]:g}, and must start at 0")
        times = _forward_periods(reader, times, values, " ".join(described.near))
    if quote == INSTANTANEOUS:
        reader.note(
            "warning: the instantaneous rate is taken as linear between maturities, and level "
            "before the first; spot rates would be more exact"
        )
        quote, values = "forward", (values + np.append(values[0], values[:-1])) / 2
    keys |= {quote: values.tolist(), "maturities": times.tolist()}
    own = {key: x for key, x in described.smith_wilson().items() if key not in given}
    listed = ", ".join(f"{key} = {value:g}" for key, value in own.items())
    if own and given.get("extrapolation") == "smith-wilson":
        reader.note(f"Smith-Wilson takes {listed} from the file")
        keys |= own
    elif "alpha" in own and "last_liquid_point" not in given:
        reader.note(f'all its rates are used; extrapolation = "smith-wilson" would take {listed}')
    return {**given, **keys}, reader.finish()


def in_years(given: Any, where: str) -> Any:
    """A list of maturities, with those such as "6M" as numbers."""
    if not isinstance(given, list | tuple):
        return given
    found = [maturity(x) if isinstance(x, str) else None for x in given]
    for text, read in zip(given, found, strict=True):
        if isinstance(text, str) and (not read or read.series):
            raise InputError(f"{where}: '{shorten(text)}' is not a maturity such as 10, 6M or 2Y")
    return [read.size if read else x for x, read in zip(given, found, strict=True)]


def curve_table(
    table: Mapping[str, Any], folder: Path, where: str
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """A study's table for a curve with its values written out, and the notes on reading them."""
    keys = Curve.prepared(dict(table))
    if "file" not in keys:
        if "maturities" in keys:
            keys["maturities"] = in_years(keys["maturities"], f"{where}.maturities")
        return keys, ()
    for key in (key for key in (*QUOTES, "maturities") if key in keys):
        raise InputError(f"{where}: give either a file or {key}")
    choices = {key: keys.pop(key) for key in CurveChoices.model_fields if key in keys}
    source = Source(keys.pop("file"), folder, validated(CurveChoices, choices, where), "the curve")
    return read_curve(source, keys)
