"""Cash flows and interest scenarios from a file."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import shorten
from ..tables import dates
from ..tables.finding import found_in, headed, is_units, one_of, tables_by_key
from ..tables.reader import Reader, listed, matching
from ..tables.source import Sheet, Source
from ..tables.spelling import is_number, label, number, words
from ..tables.table import Table, filled, row_text
from . import curves
from .day_counts import Calendar
from .life_table import Array
from .rate_units import as_fractions

MAX_PERIODS = 1_200
# Of cash flows that fall between whole periods.
MAX_TIMES = 2_400
_TIME = (
    r"^(t|times?|years?|yr|period|term|date|month|quarter|jahr|\w+ (year|date|period))( in)?( "
    r"\w+s| t| no)?$"
)
_AMOUNT = r"amount|cash ?flow|payment|\bcf\b"
_SCENARIO = r"^(scenario|scen|path|simulation|sim|trial|run)\b"
_NO_SCENARIO = r"^(|index|total|sum|average|sd|std\b.*)$"
# Beside numbered scenarios these describe them; beside Low and High they are scenarios.
_STATISTIC = r"^(mean|median|min|max|p ?[0-9]+|.*percentile)$"
_DERIVED = r"discount|present value|\b(n?pv|cum\w*|balance|factor)\b"
_WEIGHT = r"^(weights?|prob|probability)\b"
PER_STEP = (
    'each value is earned in one such period; with tenor = "one year" it is a yearly rate, and the '
    "study's times are years"
)
_YEARLY = r"annual|yearly|per (year|annum)|\bp a\b"
_FOR_A_STEP = r"return|(month|quarter)ly (effective )?(rate|force|interest)|per (month|quarter)"


def _step(text: str) -> int | None:
    found = re.fullmatch(r"(?:[^\W\d]+[ _]?)?([0-9]{1,4})(?:\.0)?[yY]?", text)
    return int(found[1]) if found else None


def _is_time(cell: Any) -> bool:
    return _step(label(cell)) is not None or dates.is_date(cell)


def _is_real_time(cell: Any) -> bool:
    return _is_time(cell) or is_number(cell)


def _heading_at(sheet: Sheet, pattern: str) -> tuple[int, int] | None:
    """The first cell with such a name, in a row that is no title."""
    for place, row in enumerate(sheet.rows[:100]):
        for k in filled(row) if len(filled(row)) > 1 else ():
            if re.search(pattern, words(label(row[k]))):
                return place, k
    return None


def find_cashflows(reader: Reader, sheet: Sheet) -> list[Table]:
    if found := _heading_at(sheet, _TIME):
        across = sheet.rows[found[0]][found[1] + 1 :]
        if (
            len(across) > 2
            and all(map(_is_real_time, across[:3]))
            and len(sheet.rows) < len(across) + 9
        ):
            sheet = replace(sheet, rows=sheet.rows[found[0] :]).transposed()
            reader.note("times are read across the top")
            found = found[1], 0
        return [t for t in tables_by_key(reader, sheet, found[1], _is_real_time, 1) if t.numeric()]
    key = filled(sheet.rows[-1])[0] if sheet.rows else 0
    tables = [replace(table, key=-1) for table in tables_by_key(reader, sheet, key, is_number, 1)]
    return [table for table in tables if len(table.numeric()) == 1 or table.named(_AMOUNT)]


def is_cashflows(table: Table) -> bool:
    return bool(table.named(_AMOUNT))


def _gap(months: list[int]) -> int:
    return int(np.gcd.reduce([12, *(month - min(months) for month in months)]))


def _times(reader: Reader, cells: list[Any]) -> list[int]:
    """Whole periods from now. Of calendar dates, the earliest is time 1 unless ``year`` is now."""
    if not all(map(dates.is_date, cells)):
        steps = [_step(label(cell)) for cell in cells]
        if None in steps:
            reader.fail("its times must be all whole periods, or all dates")
        return [step or 0 for step in steps]
    days = reader.days(cells)
    # 31 December and 2 January are both the turn of a year.
    turns = [dates.month_number(day) - (day.day < 8) for day in days]
    months = max([dates.month_number(day) for day in days], turns, key=_gap)
    gap = reader.months = _gap(months)
    now = reader.wanted("year") if gap == 12 else None
    if now is not None and not (now.isdecimal() and 12 * int(now) <= min(months)):
        reader.fail("year must be that of time 0, and no later than the first row")
    first = min(months) // 12 - int(now) if now else 1
    earliest = shorten(label(cells[months.index(min(months))]))
    period = "a year; the key year sets time 0" if gap == 12 else f"{gap} month{'s' * (gap > 1)}"
    reader.note(f"{earliest} is time {first}, and a period of the interest model is {period}")
    return [first + (month - min(months)) // gap for month in months]


def _real_times(table: Table, calendar: Calendar | None) -> list[float]:
    """With a calendar, dates count to the day, and those before its start are negative."""
    reader, cells = table.reader, table.cells(table.key)
    if calendar:
        is_serial = table.key in table.named("date") and all(map(is_number, cells))
        is_serial = is_serial and all(len(label(cell).partition(".")[0]) == 5 for cell in cells)
        if not is_serial and not all(map(dates.is_date, cells)):
            reader.fail("with a valuation_date, its times must all be dates")
        if not is_serial and not all(map(_has_day, cells)):
            reader.note("warning: a date that names no day is taken as the first of its period")
        start, days = calendar.valuation_date, reader.days(cells, is_serial)
        return [calendar.years(day) if day >= start else -1 for day in days]
    if all(map(_is_time, cells)) or not all(map(is_number, cells)):
        return list(_times(reader, cells))
    # As an ordinary column, the times have a say in the decimal mark.
    found: list[float] = replace(table, key=-1).values(table.key)[0].tolist()
    if not min(found) >= 0:
        reader.fail("a time is negative")
    return found


def _has_day(cell: Any) -> bool:
    text = label(cell)
    return len(re.findall(r"[0-9]+|[^\W\d]{3,}", text)) > 2 or bool(re.fullmatch("[0-9]{8}", text))


def read_cashflows(source: Source) -> tuple[Array, tuple[str, ...]]:
    """The amounts at whole times from 0, and the notes."""
    times, amounts, notes = read_timed_cashflows(source)
    for time in times[times % 1 > 0][:1]:
        source.reader.fail(f"the time {time:g} is not whole; a study can value it, but not list it")
    return np.bincount(times.astype(int), amounts).astype(np.float64), notes


def read_timed_cashflows(
    source: Source, calendar: Calendar | None = None
) -> tuple[Array, Array, tuple[str, ...]]:
    """The time and the amount of each row, and the notes."""
    reader = source.reader
    table = one_of(found_in(source, find_cashflows, "column of amounts"), "a time or an amount")
    table = table.narrowed([table.key]) if table.key >= 0 else table.filtered()
    columns = table.numeric()
    if any(map(is_number, table.own)):
        reader.fail(f"the line '{shorten(row_text(table.own), 40)}' has no whole time")
    if table.key < 0 and len(columns) > 1:
        reader.fail("it has several columns of numbers, and none is headed time, year or date")
    if table.key in table.named("month|quarter") and not calendar:
        reader.months = 1 if table.key in table.named("month") else 3
        reader.note(f"a period of the interest model is one '{table.own[table.key]}'")
    unlikely = table.named(f"{_DERIVED}|^(index|unnamed 0)$")
    own = [k for k in columns if k not in unlikely and not reader.choices.column]
    column = table.column([k for k in own if k in table.named(_AMOUNT)] or own or columns)
    is_chosen = reader.choices.column or column in table.named(_AMOUNT)
    # Whole numbers are neither rates nor discount factors, whatever their heading.
    kind = "" if is_chosen else curves.kind_of_column(table, column)
    if kind and np.any(table.sample([column]) % 1 > 0):
        reader.fail(
            f"it is {kind}, by the heading '{shorten(table.own[column])}', not cash flows; if they "
            "are amounts, name that column with the key column"
        )
    if column in table.named(_DERIVED):
        reader.note(f"warning: '{shorten(table.own[column])}' is read as undiscounted payments")
    amounts = table.values(column)[0]
    for row in np.flatnonzero(~(np.abs(amounts) <= 1e30))[:1]:
        reader.fail(f"line {table.lines[row]} has no amount, or one above 1e30")
    if table.key < 0:
        if calendar:
            reader.fail("it has no column of dates for the valuation_date")
        if table.named("^times?$"):
            reader.fail("it has times, and no column of amounts")
        times: list[float] = list(range(1, len(amounts) + 1))
        reader.note("it has no column of times, so the amounts fall due at times 1, 2, and so on")
        for line in (
            a for a, b in itertools.pairwise(table.lines) if b > a + 1 and len(table.own) == 1
        ):
            reader.fail(f"line {line + 1} is empty; write 0 there, or remove it")
    else:
        times = _real_times(table, calendar)
    if past := times.count(-1):
        if past == len(times):
            reader.fail("all its dates are before the valuation_date")
        reader.note(
            f"warning: {past:,} of its rows are before the valuation_date, and are left out"
        )
        amounts, times = amounts[np.array(times) >= 0], [time for time in times if time >= 0]
    if max(times) > MAX_PERIODS:
        reader.fail(f"its times run beyond {MAX_PERIODS:,}")
    if len(set(times)) < len(times):
        reader.note("amounts that fall in one period are added")
    if len(columns) > 1:
        reader.note(f"column '{shorten(table.headings[column])}' is read")
    return np.array(times, float), amounts, reader.finish()


def find_scenarios(reader: Reader, sheet: Sheet) -> list[Table]:
    """The sheet's table that is keyed by scenario, or by time with a column for each scenario."""
    found = _heading_at(sheet, _SCENARIO + r"( id| no| name| number)?$") or _heading_at(
        sheet, _TIME
    )
    if not found:
        return []
    rows = range(found[0] + 1, len(sheet.rows))
    rows = rows[1:] if rows and is_units(sheet.rows[rows[0]]) else rows
    body = list(itertools.takewhile(lambda k: any(map(is_number, sheet.rows[k][1:])), rows))
    if not body:
        return []
    for k in range(body[-1] + 1, len(sheet.rows)):
        if any(map(is_number, sheet.rows[k][1:])):
            reader.fail(
                f"line {sheet.lines[body[-1] + 1]}: "
                f"'{shorten(row_text(sheet.rows[body[-1] + 1]))}' has no rates"
            )
    return [headed(reader, sheet, 0, body, found[1])[0]]


def is_scenarios(table: Table) -> bool:
    return bool(table.named(_SCENARIO))


def _of_rates(table: Table, but: list[int]) -> list[int]:
    """The columns of numbers, less those that sum up the others."""
    columns = table.numeric(but)
    kept = [k for k in columns if k not in table.named(_NO_SCENARIO)]
    others = [k for k in kept if k not in table.named(_STATISTIC)]
    if table.key not in table.named(_TIME) or all(re.search("[0-9]", table.own[k]) for k in others):
        kept = others or kept
    if left := [table.own[k] for k in columns if k not in kept and table.own[k]]:
        table.reader.note(f"columns left out: {shorten(', '.join(left), 200)}")
    return kept


def _cells_of(table: Table) -> tuple[list[tuple[str, Any, float]], dict[str, float], bool]:
    """Each scenario, time and value; the weights; and whether the values bear their unit."""
    names, weight = list(map(label, table.cells(table.key))), table.named(_WEIGHT)[:1]
    if table.key in table.named(_TIME):
        at = [k for k, name in enumerate(names) if re.search(_WEIGHT, words(name))]
        body = table.keep([k for k in range(len(names)) if k not in at])
        columns = [body.column(body.numeric())] if table.reader.choices.column else None
        read = {k: body.values(k) for k in columns or _of_rates(body, [])}
        cells = [
            (str(k), t, x)
            for k in read
            for t, x in zip(body.cells(table.key), read[k][0], strict=True)
        ]
        weights = {str(k): float(table.keep(at).values(k)[0][0]) for k in read if at}
    elif time := table.named(_TIME)[:1]:
        column = table.column(_of_rates(table, weight + time))
        read = {column: table.values(column)}
        cells = list(zip(names, table.cells(time[0]), read[column][0], strict=True))
    else:
        read = {k: table.values(k) for k in _of_rates(table, weight)}
        cells = [(n, table.own[k], read[k][0][row]) for row, n in enumerate(names) for k in read]
    if table.key not in table.named(_TIME):
        pairs = (
            set(zip(names, table.values(weight[0])[0].tolist(), strict=True)) if weight else set()
        )
        if len(weights := dict(pairs)) < len(pairs):
            table.reader.fail("a scenario has a blank weight, or two that differ")
    return cells, weights, table.are_marked(read.values())


def check_for_curves(table: Table) -> None:
    """Refuse a term structure that is given as scenarios, or warn that it may be one.

    Spot rates and discount factors are for terms from now, and a scenario's are for one year.
    """
    reader, columns = table.reader, table.numeric(table.named(f"{_WEIGHT}|{_TIME}"))
    if tenor := reader.wanted("tenor"):
        reader.note(f"each value is read as the rate for {tenor}")
        return
    if reader.choices.column:
        wanted = matching(reader.choices.column, [table.own[k] for k in columns])
        columns = [k for k in columns if table.own[k] in wanted] or columns
    is_by_time = table.key in table.named(_TIME)
    said = curves.what_it_is(table, columns)
    is_forward = any(curves.is_one_year(table.own[k]) for k in columns)
    named = [k for k in columns if curves.kind_of_column(table, k)]
    if 0 < len(named) < len(columns) and (is_by_time or table.named(_TIME)):
        problem = f"'{shorten(table.own[named[0]])}' is {curves.kind_of_column(table, named[0])}"
        others = [table.own[k] for k in columns if k not in named]
        reader.ask(f"{problem}, and another column may have one-year rates", "column", others)
    if said and (is_by_time or curves.DISCOUNT_FACTORS in said):
        curves.refuse(reader, said, may_be_scenarios=True)
    if not is_forward and table.named(curves.MATURITY):
        said = "it has a yield curve for each scenario, as its rates are by term"
        curves.refuse(reader, said, may_be_scenarios=True)
    # With a row for each scenario and year, the user is asked for one of the columns.
    is_long = is_scenarios(table) and table.named(_TIME)
    tenors = [] if is_long else curves.tenors([table.own[k] for k in columns])
    if tenors and (not is_scenarios(table) or any(np.diff(tenors) != 1)):
        said = "it has a yield curve in each row, as its headings are maturities"
        curves.refuse(reader, said, may_be_scenarios=True)
    is_named = any(map(curves.named_kind, (reader.name, table.caption, *table.headings)))
    is_doubtful = is_by_time and not is_forward and (len(columns) == 1 or is_named)
    if said or is_doubtful or tenors:
        reader.note(
            "warning: each value is read as the rate for one year, and not as a spot rate; "
            'tenor = "one year" confirms this'
        )


def scenario_steps(table: Table, labels: list[Any]) -> list[int]:
    """The number of each step. The reader's ``months`` becomes the length of one."""
    reader = table.reader
    if all(map(dates.is_date, labels)):
        old = len(reader.notes)
        steps = _times(reader, labels)
        if reader.months != 12 and reader.counts_periods and not reader.choices.tenor:
            reader.note(PER_STEP)
            reader.months = 12
        elif reader.months != 12:
            # Shorter steps of a scenario leave the model's period a year.
            reader.notes[old:] = [x for x in reader.notes[old:] if "a period of" not in x]
        return steps
    years = np.array([number(cell, ".") or number(cell, ",") or 0 for cell in labels])
    for months in (6, 3, 1) if np.any(years % 1) and all(map(is_number, labels)) else ():
        if abs(years * 12 / months - np.round(years * 12 / months)).max() < 0.05 / months:
            reader.months = months
            return [round(time * 12 / months) for time in years]
    timed = [table.headings[k] for k in table.named(_TIME)]
    if len(timed) > 1 and table.named("month|quarter") and table.named("^(years?|yr|jahr)"):
        reader.fail(f"its steps are split over {listed(timed)}; number them in one column")
    said = words(" ".join(timed[:1] or map(label, labels[:1])))
    if re.search(r"\b(months?|mth)(\b|[0-9])|^m ?[01]$", said):
        reader.months = 1
    elif re.search(r"\b(quarters?|qtr)(\b|[0-9])|^q ?[01]$", said):
        reader.months = 3
    elif not re.search(r"\b(y|yr|years?|jahr)(\b|[0-9])", said):
        for name in re.findall(r"\b(month|quarter)(?:s|ly)?\b", words(table.caption))[:1]:
            reader.note(f"warning: its steps are read as years; if they are not, head them {name}")
    return _times(reader, labels)


def step_name(reader: Reader) -> str:
    return {1: "month", 3: "quarter", 6: "half-year", 12: "year"}.get(reader.months, "step")


def yearly_values(reader: Reader, values: Array, said: str, marked: bool) -> tuple[str, Array]:
    """Whether the values are ``forces`` or ``rates``, and the values as yearly fractions."""
    kind = "forces" if re.search(r"\bforces?\b", said) else "rates"
    values, steps = as_fractions(reader, values, said, marked, True), 12 // reader.months
    if zeros := int(np.sum(values == 0)):
        reader.note(f"{zeros:,} of its rates {'is' if zeros == 1 else 'are'} 0, and taken as true")
    if steps > 1 and reader.choices.tenor == "one step":
        return kind, values * steps if kind == "forces" else (1 + values) ** steps - 1
    if steps > 1 and not reader.choices.tenor and not re.search(_YEARLY, said):
        step = step_name(reader)
        if re.search(_FOR_A_STEP, said):
            reader.ask(
                f"each value may be for a year or a {step}", "tenor", ["one year", "one step"]
            )
        if np.nanmedian(abs(values)) < 0.1 / steps:
            reader.note(
                f'warning: its values are small for yearly rates; tenor = "one step" reads each '
                f'as earned in one {step}, and "one year" ends this warning'
            )
    return kind, values


def scenario_keys(reader: Reader, kind: str, rows: Any, first: int) -> dict[str, Any]:
    meaning = "forces of interest" if kind == "forces" else "effective yearly rates"
    step, steps = step_name(reader), 12 // reader.months
    reader.note(
        f"{len(rows):,} scenarios of {meaning} are read, and time {first} is the first {step}"
    )
    return {kind: rows} | ({"frequency": steps} if steps > 1 else {})


def read_scenarios(source: Source) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Keys for the ``[interest]`` table, and the notes."""
    reader = source.reader
    sheets = source.first_rows()
    tables = (t for sheet in sheets for t in find_scenarios(replace(reader, notes=[]), sheet))
    if not any(is_scenarios(t) or _is_time(t.cells(t.key)[0]) for t in tables):
        for said in filter(None, (curves.curve_in(reader, sheet, True) for sheet in sheets)):
            curves.refuse(reader, said)
    table = found_in(source, find_scenarios, "column named scenario, or year,")[0].filtered()
    check_for_curves(table)
    table.check_edges("a scenario")
    names = [words(label(cell)) for cell in table.cells(table.key)]
    sums = [name for name in names if re.fullmatch("(grand )?total|sum|average|mean", name)]
    if sums:
        reader.note(f"the row '{sums[0]}' is left out")
    table = table.keep([k for k, name in enumerate(names) if name not in sums])
    cells, weights, marked = _cells_of(table)
    cells = [cell for cell in cells if np.isfinite(cell[2])]
    labels = list(dict.fromkeys(time for _, time, _ in cells))
    if not labels:
        reader.fail("it has no rates")
    steps = dict(zip(labels, scenario_steps(table, labels), strict=True))
    step = step_name(reader)
    headings = [name for name in table.headings if not re.search(_WEIGHT, words(name))]
    said = words(" ".join([*table.title, *headings]))
    kind, values = yearly_values(reader, np.array([x for *_, x in cells]), said, marked)
    paths: dict[str, dict[int, float]] = {}
    for (name, time, _), value in zip(cells, values.tolist(), strict=True):
        if steps[time] in paths.setdefault(name, {}):
            reader.fail(f"scenario {shorten(name)} has {step} {shorten(time)} twice")
        paths[name][steps[time]] = value
    first = min(steps.values())
    for name, path in paths.items():
        if sorted(path) != list(range(first, first + len(path))) or first > 1:
            reader.fail(f"scenario {shorten(name)} lacks a {step}")
    if abs(sum(weights.values()) - 100) < 1e-7:
        reader.note("the weights are read as percentages")
        weights = {name: weight / 100 for name, weight in weights.items()}
    rows = [[path[t] for t in sorted(path)] for path in paths.values()]
    found = scenario_keys(reader, kind, rows, first)
    return found | (
        {"weights": [weights[name] for name in paths]} if weights else {}
    ), reader.finish()
