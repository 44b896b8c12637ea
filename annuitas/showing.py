"""What a file is, and how it reads."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, shorten, suggestion
from .inputs import flow_files, life_file, policy_file, rates, triangle_cells
from .inputs.columns import Columns
from .inputs.mortality import life_table_in, source_for
from .inputs.policies import MAX_AMOUNT
from .inputs.tables.reader import Choices
from .inputs.tables.source import MAX_POLICY_BYTES, Source
from .inputs.tables.spelling import label
from .inputs.tables.table import Finder, Table
from .inputs.toml_file import validated
from .inputs.triangle import is_bare, read_triangle, with_headings
from .numeric import chain_ladder

_ANY_POLICIES = policy_file.Layout({}, given=("duration", "premium", "count"), strict=False)
# In the order in which a file is tried as each.
_KINDS: dict[str, tuple[Finder, Callable[[Table], bool]]] = {
    "policies": (_ANY_POLICIES.find, policy_file.is_policies),
    "scenarios": (flow_files.find_scenarios, flow_files.is_scenarios),
    "triangle": (
        triangle_cells.find_triangles,
        lambda t: triangle_cells.is_triangle(t) and not life_file.is_life_table(t),
    ),
    "mortality": (life_file.find_life_tables, life_file.is_life_table),
    "cashflows": (flow_files.find_cashflows, flow_files.is_cashflows),
    "rates": (rates.find_histories, rates.is_history),
}


def _kind_of(source: Source) -> str:
    if source.form == "xml":
        return "mortality"
    sheets = source.first_rows()
    for kind, (find, fits) in _KINDS.items():
        for sheet in sheets:
            with suppress(InputError):
                if any(map(fits, find(replace(source.reader, notes=[]), sheet))):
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


def _policies(source: Source) -> dict[str, Any]:
    read, decimal = policy_file.read_policy_columns(source, _ANY_POLICIES)
    size, name = max(map(len, read.values()), default=0), source.reader.name
    if not size:
        source.reader.fail("there are no policies")
    columns = Columns(read, size, lambda row: f"{name}, row {row + 1}", decimal)
    first, totals = {}, {}
    for field, cells in read.items():
        if field in ("product", "sex"):
            first[field] = [label(cell) for cell in list(cells[:5])]
            if field == "product":
                columns.choice(field, lambda word: 0 if word else "is missing")
            continue
        values = columns.numbers(
            field, np.nan, MAX_AMOUNT, {"net": -1.0} if field == "premium" else {}
        )
        if field == "age" and "product" not in read:
            columns.refuse(np.isnan(values), field, lambda _: "is blank")
        first[field] = ["net" if x == -1 else x for x in _listed(values[:5])]  # type: ignore[misc]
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
    if kind is not None and kind not in _KINDS:
        raise InputError(f"unknown kind '{shorten(kind)}'{suggestion(kind, _KINDS)}")
    if kind == "triangle" and is_bare(given):
        given, stated = with_headings(given)
        cumulative = stated if cumulative is None else cumulative
    source = source_for(
        given, Path(), validated(Choices, choices, ""), "the table", MAX_POLICY_BYTES
    )
    kind = kind or _kind_of(source)
    if kind == "cashflows":
        amounts, notes = flow_files.read_cashflows(source)
        found = {"amounts": {str(t): x for t, x in enumerate(_listed(amounts))}, "notes": notes}
    elif kind == "scenarios":
        keys, notes = flow_files.read_scenarios(source)
        found = keys | {"notes": notes}
    else:
        readers: dict[str, Callable[[], dict[str, Any]]] = {
            "mortality": lambda: _mortality(source, layout),
            "policies": lambda: _policies(source),
            "triangle": lambda: _triangle(source, cumulative),
            "rates": lambda: _rates(source),
        }
        found = readers[kind]()
    return {"kind": kind, **found, "notes": list(found["notes"])}
