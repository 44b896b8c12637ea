"""A large table of scenarios: its head is read as any other table's, and its body as arrays."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import shorten
from ..tables import text, workbooks
from ..tables.source import Sheet, Source, collected
from ..tables.spelling import is_missing, is_number, label, number, words
from ..tables.table import Table
from . import flow_files
from .columns import Indices
from .flow_files import _NO_SCENARIO, _STATISTIC, _TIME, _WEIGHT
from .life_table import Array
from .scenario_rows import MAX_SCENARIOS, MAX_VALUES, TOO_MANY, ScenarioRows

MAX_SCENARIO_BYTES = 500_000_000
_LARGE_TEXT, _LARGE_FRAME = 200_000, 20_000
_HEAD_ROWS, _HEAD_COLUMNS, _FOOT_BYTES = 60, 1_300, 10_000
_SUMMARY_ROW = re.compile("(grand )?total|sum|average|mean")


class _Irregular(Exception):
    """The body is not plain, so the general reader must look at each cell."""


@dataclass(frozen=True)
class _Text:
    """The body of a delimited file, which lies in ``span``."""

    head: Table
    names: list[str]
    content: bytes
    span: tuple[int, int]

    def columns(self, labels: list[int], numbers: list[int]) -> tuple[list[Any], Array, bool]:
        """Each column of labels as codes and names, the numbers by [row, column], and whether
        the rates bear a percent sign."""
        content, span = self.content, self.span
        signs = content.count(b"%", *span)
        if signs:
            content, span = content[slice(*span)].replace(b"%", b""), (0, len(content))
        read = self._by_line if len(self.names) > _HEAD_COLUMNS else self._by_arrow
        coded, values = read(content, span, labels, numbers)
        if signs and signs != np.count_nonzero(~np.isnan(values)):
            raise _Irregular
        return coded, values / 100 if signs else values, bool(signs)

    def _by_line(
        self, content: bytes, span: tuple[int, int], labels: list[int], numbers: list[int]
    ) -> tuple[list[Any], Array]:
        """Parse the body line by line, as Arrow is slow with very many columns."""
        lines, mark = content[slice(*span)].splitlines(), self.head.reader.separator.encode()
        keys, values = [], np.empty((len(lines), len(numbers)))
        for row, line in enumerate(lines):
            cells = (line.replace(b",", b".") if self.head.decimal == "," else line).split(mark)
            if len(cells) != len(self.names) or len(labels) > 1 or b"_" in line:
                raise _Irregular
            keys.append(cells[labels[0]].decode(errors="replace").strip('" '))
            try:
                values[row] = [float(cells[k] or "nan") for k in numbers]
            except ValueError:
                raise _Irregular from None
            if np.isnan(values[row]).sum() > cells.count(b""):
                raise _Irregular
        return [(np.arange(len(keys)), keys)], values

    def _by_arrow(
        self, content: bytes, span: tuple[int, int], labels: list[int], numbers: list[int]
    ) -> tuple[list[Any], Array]:
        """Parse the body with Arrow, into coded labels and an array of numbers."""
        import pyarrow as pa
        from pyarrow import csv

        reader = self.head.reader
        types = {str(k): pa.dictionary(pa.int32(), pa.string()) for k in labels}
        types |= {str(k): pa.float64() for k in numbers}
        # Arrow's own allocator would keep the memory for the rest of the run.
        pool = pa.system_memory_pool()
        try:
            found = csv.read_csv(
                pa.BufferReader(pa.py_buffer(content)[slice(*span)]),
                csv.ReadOptions(
                    column_names=list(map(str, range(len(self.names)))), use_threads=False
                ),
                csv.ParseOptions(delimiter=reader.separator),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    decimal_point=self.head.decimal,
                    null_values=["", "NA", "NaN", "nan", "N/A", "#N/A"],
                ),
                pool,
            )
        except pa.ArrowInvalid as error:
            bad = re.search(r"column #([0-9]+).*invalid value '(.*)'", str(error))
            if bad and not (is_number(bad[2]) or is_missing(bad[2])):
                heading = shorten(self.names[int(bad[1])])
                reader.fail(f"column '{heading}': '{shorten(bad[2], 30)}' is not a number")
            raise _Irregular from None

        def array(column: Any, kind: Any) -> Any:
            # From its buffer, as to_numpy would load pandas.
            return np.frombuffer(column.buffers()[1], kind)[column.offset :][: len(column)]

        values = np.empty((found.num_rows, len(numbers)))
        for place, k in enumerate(numbers):
            column = found[str(k)].combine_chunks(pool)
            filled = column.fill_null(np.nan) if column.null_count else column
            values[:, place] = cells = array(filled, np.float64)
            # Arrow has spellings of NaN that a small file may not use.
            if np.count_nonzero(np.isnan(cells)) > column.null_count:
                raise _Irregular
        coded = [found[str(k)].combine_chunks(pool) for k in labels]
        return [(array(c.indices, np.int32), c.dictionary.to_pylist()) for c in coded], values


@dataclass(frozen=True)
class _Frame:
    """The body of a data frame, with the same interface as ``_Text``."""

    head: Table
    names: list[str]
    frame: Any

    def columns(self, labels: list[int], numbers: list[int]) -> tuple[list[Any], Array, bool]:
        rates = self.frame.iloc[:, numbers]
        if any(kind.kind not in "fiu" for kind in set(rates.dtypes)):
            raise _Irregular
        coded = (self.frame.iloc[:, k].factorize(use_na_sentinel=False) for k in labels)
        values = rates.to_numpy(np.float64, na_value=np.nan)
        return [(codes, list(names)) for codes, names in coded], values, False


def _head_table(source: Source, sheet: Sheet) -> Table:
    narrow = replace(sheet, rows=[row[:_HEAD_COLUMNS] for row in sheet.rows])
    found = flow_files.find_scenarios(source.reader, narrow)
    if not found:
        raise _Irregular
    return found[0]


def _text_body(source: Source) -> _Text:
    reader, content = source.reader, source.content
    if not content.isascii() or b"\0" in content[:4] or reader.choices.encoding:
        content = text.decoded(content, reader).encode()
    ends = [0]
    while len(ends) <= _HEAD_ROWS and (len(ends) < 6 or ends[-1] < _LARGE_TEXT):
        ends.append(content.find(b"\n", ends[-1]) + 1 or len(content))
    head = content[: ends[-1]].decode()
    if "\r" in head.replace("\r\n", ""):
        raise _Irregular
    reader.separator = mark = text.separator_of("\n".join(x[:2_000] for x in head.split("\n")))
    if not mark:
        raise _Irregular
    sheet = collected("", text.delimited(head, mark, reader), reader)
    table, end = _head_table(source, sheet), len(content)
    for line in reversed(content[-_FOOT_BYTES:].splitlines(keepends=True)[1:]):
        if any(map(is_number, line.decode().replace('"', "").split(mark)[1:])):
            break
        end -= len(line)
    names = [label(cell) for cell in sheet.rows[sheet.lines.index(table.lines[0]) - 1]]
    return _Text(table, names, content, (ends[table.lines[0] - 1], end))


def _body(source: Source) -> _Text | _Frame:
    reader, frame = source.reader, source.given
    if reader.choices.where:
        raise _Irregular
    if source.form == "text" and len(source.content) > _LARGE_TEXT:
        return _text_body(source)
    if source.form == "parquet":
        frame = workbooks.parquet_frame(source.content, reader)
    if not hasattr(frame, "iloc") or frame.ndim != 2 or frame.size < _LARGE_FRAME:
        raise _Irregular
    names = [label(name) for name in frame.columns]
    rows = [names, *frame.iloc[:_HEAD_ROWS, :_HEAD_COLUMNS].to_numpy(object).tolist()]
    table = _head_table(source, collected("", iter(enumerate(rows, 1)), reader))
    if table.lines[0] != 2:
        raise _Irregular
    return _Frame(table, names, frame)


@dataclass(frozen=True)
class _Grid:
    """Scenarios by [scenario, time], in the order of ``names`` and ``times``."""

    names: list[str]
    times: list[Any]
    values: Array
    weights: Array | None
    marked: bool


def _column_for_each(body: _Text | _Frame) -> _Grid:
    key = body.head.key
    shapes = [re.sub("[0-9]+", "1", name) for name in body.names]
    usual = Counter(shapes).most_common(1)[0][0]
    others = [name for k, name in enumerate(body.names) if shapes[k] != usual and k != key]
    if body.head.reader.choices.column:
        raise _Irregular
    if "1" not in usual or not all(
        re.search(f"{_NO_SCENARIO}|{_STATISTIC}", words(name)) for name in others
    ):
        raise _Irregular
    if any(others):
        body.head.reader.note(f"columns left out: {shorten(', '.join(filter(None, others)), 200)}")
    kept = [k for k, shape in enumerate(shapes) if shape == usual and k != key]
    ((codes, names),), values, marked = body.columns([key], kept)
    times = [names[code] for code in codes]
    is_weight = np.array([bool(re.search(_WEIGHT, words(label(time)))) for time in times])
    weights = values[is_weight][0] if is_weight.any() else None
    times = [time for time, skipped in zip(times, is_weight, strict=True) if not skipped]
    values = values[~is_weight] if is_weight.any() else values
    return _Grid([body.names[k] for k in kept], times, values.T, weights, marked)


def _weights(table: Table, scenario: Indices, column: tuple[Indices, list[Any]]) -> Array:
    parsed = [np.nan if is_missing(x) else number(x, table.decimal) for x in column[1]]
    by_row = np.array(parsed, np.float64)[column[0]]
    weights = np.zeros(int(scenario.max()) + 1)
    weights[scenario] = by_row
    if (weights[scenario] != by_row).any():
        raise _Irregular
    return weights


def _row_for_each(body: _Text | _Frame) -> _Grid:
    """The grid from a table with a row for each scenario, or for each year of each."""
    table = body.head
    weight, time = table.named(_WEIGHT)[:1], table.named(_TIME)[:1]
    rates = flow_files._of_rates(table, weight + time)
    rates = [table.column(rates)] if time else rates
    blank = (k for k in range(len(table.own)) if all(map(is_missing, table.cells(k))))
    if len(body.names) > _HEAD_COLUMNS or (not time and any(table.own[k] for k in blank)):
        raise _Irregular
    ((scenario, names), *coded), values, marked = body.columns([table.key, *time, *weight], rates)
    times, place = [table.own[k] for k in rates], scenario
    if time:
        years, times = coded[0]
        place = np.multiply(scenario, len(times), dtype=np.intp)
        place += years
    size = len(names) * (len(times) if time else 1)
    if size > MAX_VALUES:
        raise _Irregular
    for twice in np.flatnonzero(np.bincount(place) > 1)[:1]:
        name, year = (twice // len(times), twice % len(times)) if time else (twice, 0)
        step = "month" if table.named("month") else "year"
        table.reader.fail(
            f"scenario {shorten(names[name])} has {step} {shorten(times[year])} twice"
        )
    if time:
        cells, values = values[:, 0], np.full((len(names), len(times)), np.nan)
        values.ravel()[place] = cells
    weights = _weights(table, scenario, coded[-1]) if weight else None
    return _Grid(list(map(label, names)), times, values, weights, marked)


def _without_summaries(grid: _Grid, table: Table) -> _Grid:
    sums = [k for k, name in enumerate(grid.names) if _SUMMARY_ROW.fullmatch(name.lower().strip())]
    if not sums:
        return grid
    table.reader.note(f"the row '{words(grid.names[sums[0]])}' is left out")
    return replace(
        grid,
        names=[name for k, name in enumerate(grid.names) if k not in sums],
        values=np.delete(grid.values, sums, axis=0),
        weights=None if grid.weights is None else np.delete(grid.weights, sums),
    )


def _grid(source: Source) -> tuple[Table, _Grid]:
    body = _body(source)
    table = body.head
    flow_files.check_for_curves(table)
    table.check_edges("a scenario")
    grid = (_column_for_each if table.key in table.named(_TIME) else _row_for_each)(body)
    return table, _without_summaries(grid, table)


def _in_bulk(source: Source) -> dict[str, Any]:
    """Keys for the ``[interest]`` table, from a large table that is read as whole columns."""
    (table, grid), reader = _grid(source), source.reader
    if len(grid.names) > MAX_SCENARIOS:
        reader.fail(f"{TOO_MANY}, not {len(grid.names):,}")
    if np.isinf(grid.values).any() or any(map(is_missing, grid.times)) or "" in grid.names:
        raise _Irregular
    steps = np.array(flow_files.scenario_steps(table, grid.times))
    step = flow_files.step_name(reader)
    order = np.argsort(steps)
    if (np.diff(steps[order]) != 1).any() or steps.min() > 1:
        reader.fail(f"its {step}s must run from 0 or 1, each once")
    values = grid.values if (np.diff(steps) == 1).all() else grid.values[:, order]
    blank = np.isnan(values)
    for row in np.flatnonzero(blank[:, 0] | (blank[:, :-1] & ~blank[:, 1:]).any(axis=1))[:1]:
        reader.fail(f"scenario {shorten(grid.names[row])} lacks a {step}")
    headings = [name for name in table.headings if not re.search(_WEIGHT, words(name))]
    said = words(" ".join([*table.title, *headings]))
    kind, values = flow_files.yearly_values(reader, values, said, grid.marked)
    found = flow_files.scenario_keys(reader, kind, ScenarioRows(values), int(steps.min()))
    if grid.weights is not None:
        in_percent = abs(grid.weights.sum() - 100) < 1e-7
        if in_percent:
            reader.note("the weights are read as percentages")
        found["weights"] = (grid.weights / (100 if in_percent else 1)).tolist()
    return found


def read_scenarios(source: Source) -> tuple[dict[str, Any], tuple[str, ...]]:
    """As ``flow_files.read_scenarios``, but a large table's rows come as ``ScenarioRows``."""
    try:
        return _in_bulk(source), source.reader.finish()
    except _Irregular:
        source.reader.notes.clear()
        return flow_files.read_scenarios(source)
