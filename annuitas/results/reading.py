"""What ``show`` returns: the kind of a file, and its content as a study would read it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..errors import InputError, shorten, suggestion
from ..inputs.readers import (
    curves,
    flow_files,
    life_finder,
    policy_file,
    rates,
    scenario_bulk,
    triangle_cells,
)
from ..inputs.readers.columns import Columns
from ..inputs.readers.curve_choice import CurveChoices, has_curves_by_date
from ..inputs.readers.policy_headings import TEXT_FIELDS
from ..inputs.readers.triangle import is_bare, read_triangle, with_headings
from ..inputs.readers.xtbml import source_for
from ..inputs.study.mortality import life_table_in
from ..inputs.study.policies import DEFAULTS, MAX_AMOUNT
from ..inputs.tables.reader import Reader, Text
from ..inputs.tables.source import MAX_POLICY_BYTES, Sheet, Source
from ..inputs.tables.spelling import label
from ..inputs.tables.table import Finder, Table
from ..inputs.tables.toml_file import ONE_OR_MORE, validated
from ..numeric.contracts import chain_ladder
from .curves import shown_curve

_KINDS = ("policies", "scenarios", "triangle", "mortality", "cashflows", "rates", "curve")
_OF_EXTRAPOLATION = ("extrapolation", "ufr", "alpha", "last_liquid_point")
_OF_CURVES = ("date", "quote", "compounding", "maturity_unit", "horizon", *_OF_EXTRAPOLATION)
_OF_POLICIES = ("columns", "codes", "ignore")


class _Request(CurveChoices):
    """The choices about a file, with a study's further keys for a curve and for policies."""

    extrapolation: str | None = None
    ufr: float | None = None
    alpha: float | None = None
    last_liquid_point: float | None = None
    horizon: Annotated[int, Field(ge=1, le=1_000)] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    codes: dict[Text, Text] = Field(default_factory=dict)
    ignore: Annotated[tuple[str, ...], ONE_OR_MORE] = ()

    @property
    def layout(self) -> policy_file.Layout:
        given = ("duration", "premium", "count")
        return policy_file.Layout(self.columns, self.ignore, given=given, strict=False)


def _kind_of(source: Source, request: _Request) -> str:
    """The first kind of table that the headings and values of some sheet fit."""
    if source.form == "xml" or request.first_age is not None:
        return "mortality"
    if any(getattr(request, key) for key in _OF_POLICIES):
        return "policies"
    if any(getattr(request, key) is not None for key in _OF_CURVES):
        return "curve"
    if request.tenor:
        return "scenarios"
    sheets = source.first_rows()

    def has(find: Finder, fits: Callable[[Table], Any] = bool) -> Callable[[Reader, Sheet], Any]:
        return lambda reader, sheet: any(map(fits, find(reader, sheet)))

    def is_triangle(table: Table) -> bool:
        return triangle_cells.is_triangle(table) and not life_finder.is_life_table(table)

    # In the order in which a file is tried as each. The reader of life tables names a scale.
    tests: list[tuple[str, Callable[[Reader, Sheet], Any]]] = [
        ("policies", has(request.layout.find, policy_file.is_policies)),
        ("scenarios", has(flow_files.find_scenarios, flow_files.is_scenarios)),
        ("triangle", has(triangle_cells.find_triangles, is_triangle)),
        ("mortality", has(life_finder.find_life_tables, life_finder.is_life_table)),
        ("cashflows", has(flow_files.find_cashflows, flow_files.is_cashflows)),
        ("mortality", has(life_finder.find_life_tables, life_finder.other_kind)),
        ("mortality", has(life_finder.find_without_ages)),
        ("curve", curves.curve_in),
        ("curve", has_curves_by_date),
        ("rates", has(rates.find_histories, rates.is_history)),
        ("curve", lambda reader, sheet: curves.curve_in(reader, sheet, by_shape=True)),
    ]
    for kind, test in tests:
        for sheet in sheets:
            found = None
            with suppress(InputError):
                found = test(replace(source.reader, notes=[]), sheet)
            if found:
                return kind
    if max((len(sheet.rows) for sheet in sheets), default=0) < 2:
        source.reader.fail("it is empty, or has only one line")
    source.reader.fail(
        f"its kind is not clear from its headings and values; choose with --as: {', '.join(_KINDS)}"
    )


def _listed(values: Any) -> list[float | None]:
    return [float(f"{x:.15g}") if np.isfinite(x) else None for x in values]


def _mortality(source: Source, layout: str | None) -> dict[str, Any]:
    if layout not in (None, "issue age", "attained age"):
        raise InputError("select_rows must be 'issue age' or 'attained age'")
    table = life_table_in(source, layout)
    rates = enumerate(_listed(table.ultimate[: table.ages[1] + 1]))
    select = {str(x): _listed(row) for x, row in enumerate(table.select) if np.isfinite(row).any()}
    found = {"name": table.name, "q": {str(age): q for age, q in rates if q is not None}}
    return found | ({"select": select} if select else {}) | {"notes": table.notes}


def _policies(source: Source, request: _Request) -> dict[str, Any]:
    for field in set(request.columns) - set(DEFAULTS):
        raise InputError(f"columns: unknown field '{shorten(field)}'{suggestion(field, DEFAULTS)}")
    read, decimal = policy_file.read_policy_columns(source, request.layout)
    size, name = max(map(len, read.values()), default=0), source.reader.name
    if not size:
        source.reader.fail("there are no policies")
    columns = Columns(read, size, lambda row: f"{name}, row {row + 1}", decimal)
    first: dict[str, list[Any]] = {}
    totals = {}
    for field, cells in read.items():
        if field in TEXT_FIELDS:
            first[field] = [request.codes.get(label(x), label(x)) for x in list(cells[:5])]
            if field == "product":
                columns.choice(field, lambda word: 0 if word else "is missing")
            continue
        values = columns.numbers(
            field, np.nan, MAX_AMOUNT, {"net": -1.0, "gross": -2.0} if field == "premium" else {}
        )
        if field == "age" and "product" not in read:
            columns.refuse(np.isnan(values), field, lambda _: "is blank")
        words: dict[Any, Any] = {-1: "net", -2: "gross"}
        first[field] = [words.get(x, x) for x in _listed(values[:5])]
        totals[field] = float(np.nansum(np.maximum(values, 0)))
    if absent := [f for f in ("product", "age", "benefit", "duration", "premium") if f not in read]:
        source.reader.note(f"no column gives {', '.join(absent)}; a study can give or map each")
    return {
        "count": size,
        "first": [dict(zip(first, row, strict=True)) for row in zip(*first.values(), strict=True)],
        "totals": {f: totals[f] for f in ("count", "benefit", "premium") if f in totals},
        "notes": source.reader.finish(),
    }


def _triangle(source: Source, cumulative: bool | None) -> dict[str, Any]:
    triangle = read_triangle(source, cumulative)
    payments, method = chain_ladder.future_payments(triangle, 1)
    return {
        "cumulative": dict(zip(triangle.origins, map(_listed, triangle.values), strict=True)),
        "reserve": float(payments.sum()),
        "payments": _listed(payments),
        "notes": [*triangle.notes, f"The reserve is undiscounted, by {method}."],
    }


def _rates(source: Source) -> dict[str, Any]:
    history = rates.read_history(source)
    known = int(np.isfinite(history.values).sum())
    return {
        "column": history.heading,
        "count": known,
        "missing": len(history.values) - known,
        "rates": dict(zip(history.labels, _listed(history.values), strict=True)),
        "notes": history.notes,
    }


def shown(
    given: Any,
    kind: str | None,
    cumulative: bool | None,
    layout: str | None,
    choices: Mapping[str, Any],
) -> dict[str, Any]:
    """The kind and content of a file, as JSON. ``layout`` is that of a select table's rows."""
    if kind is not None and kind not in _KINDS:
        raise InputError(f"unknown kind '{shorten(kind)}'{suggestion(kind, _KINDS)}")
    if kind == "triangle" and is_bare(given):
        given, stated = with_headings(given)
        cumulative = stated if cumulative is None else cumulative
    request = validated(_Request, choices, "")
    source = source_for(given, Path(), request, "the table", MAX_POLICY_BYTES)
    kind = kind or _kind_of(source, request)
    for key in (key for key in _OF_POLICIES if kind != "policies" and getattr(request, key)):
        raise InputError(f"{key} applies only to policies")
    for key in (key for key in _OF_CURVES if kind != "curve" and getattr(request, key)):
        raise InputError(f"{key} applies only to a curve")
    found: dict[str, Any]
    if kind == "cashflows":
        amounts, notes = flow_files.read_cashflows(source)
        found = {"amounts": {str(t): x for t, x in enumerate(_listed(amounts))}, "notes": notes}
    elif kind == "scenarios":
        keys, notes = scenario_bulk.read_scenarios(source)
        found = {
            key: own
            if key == "frequency"
            else [list(x) if isinstance(x, tuple) else x for x in own]
            for key, own in keys.items()
        }
        found["notes"] = notes
    else:
        readers: dict[str, Callable[[], dict[str, Any]]] = {
            "mortality": lambda: _mortality(source, layout),
            "policies": lambda: _policies(source, request),
            "triangle": lambda: _triangle(source, cumulative),
            "rates": lambda: _rates(source),
            "curve": lambda: shown_curve(
                source,
                request.model_dump(include=set(_OF_EXTRAPOLATION), exclude_none=True),
                request.horizon,
            ),
        }
        found = readers[kind]()
    return {"kind": kind, **found, "notes": list(found["notes"])}
