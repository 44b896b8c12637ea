"""The format of a claims file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError, shorten, suggestion
from ..inputs.toml_file import Real, Schema, Whole, read_toml, validated

_BLANKS = ("-", ".")


class StandIn(Schema):
    """An input that only stands in for the authors' own. The tolerance is relative."""

    tolerance: Annotated[Real, Field(gt=0, lt=1)]
    reason: Annotated[str, Field(min_length=1)]


class Moments(Schema):
    """A paper's own E[v(t)], and E[v(s) v(t)] for s <= t, to value its studies with."""

    mean: str
    joint: str


class Cause(Schema):
    """Altered inputs or formulas that may explain a discrepancy."""

    name: str = "the stated cause"
    at: dict[str, Any] = Field(default_factory=dict)
    change: dict[str, Any] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)
    quantity: str | None = None
    printed: str | None = None
    moments: Moments | None = None
    discount: str | None = None


class Claim(Schema):
    id: Annotated[str, Field(min_length=1)]
    printed: str
    quantity: str | None = None
    study: str | None = None
    change: dict[str, Any] = Field(default_factory=dict)
    model: tuple[str, ...] = ()
    start: str | None = None
    noise: str = "normal"
    order: Whole | None = None
    given: str | None = None
    domain: tuple[str, ...] = ()
    at: dict[str, Any] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)
    indexed: tuple[str, ...] = ()
    via: str | None = None
    intermediates: dict[str, str] = Field(default_factory=dict)
    standard_error: Annotated[Real, Field(ge=0)] | None = None
    samples: Annotated[Whole, Field(ge=2)] | None = None
    stand_in: StandIn | None = None
    restored: str | None = None
    note: str | None = None
    cause: tuple[Cause, ...] = ()
    remark: str | None = None

    @field_validator("model", "cause", "domain", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("printed", "restored", mode="before")
    @classmethod
    def _as_printed(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError("write it in quotes, since its digits are its precision")
        return value

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if bool(self.via) != bool(self.intermediates):
            raise ValueError("via and intermediates go together")
        if self.change and not self.study:
            raise ValueError("change alters a study, and none is named")
        if self.standard_error is not None and self.samples is not None:
            raise ValueError("give standard_error or samples, not both")
        return self


class Omitted(Schema):
    """A printed number or a numbered result that cannot be a claim."""

    id: Annotated[str, Field(min_length=1)]
    reason: Annotated[str, Field(min_length=1)]


class _File(Schema):
    title: str = ""
    source: str = ""
    study: dict[str, dict[str, Any]] = Field(default_factory=dict)
    define: dict[str, str] = Field(default_factory=dict)
    claim: tuple[dict[str, Any], ...] = ()
    table: tuple[dict[str, Any], ...] = ()
    omitted: tuple[Omitted, ...] = ()


@dataclass(frozen=True)
class Paper:
    """``family`` gives, for each claim, the number of cells in its table."""

    name: str
    title: str
    folder: Path
    studies: Mapping[str, Mapping[str, Any]]
    definitions: Mapping[str, str]
    claims: tuple[Claim, ...]
    family: Mapping[str, int]
    omitted: tuple[Omitted, ...] = ()


def _merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            both = isinstance(value, dict) and isinstance(merged.get(key), dict)
            merged[key] = {**merged[key], **value} if both else value
    return merged


def _resolved(studies: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """``like`` names an earlier study, whose tables stand where this one has none."""
    found: dict[str, dict[str, Any]] = {}
    for name, tables in studies.items():
        like = str(tables.get("like", ""))
        if like and like not in found:
            raise InputError(f"study '{shorten(name)}': no earlier study '{shorten(like)}'")
        found[name] = {**found.get(like, {}), **{k: v for k, v in tables.items() if k != "like"}}
    return found


def _axis(table: Mapping[str, Any], name: str, where: str) -> list[dict[str, Any]]:
    """Parts of a claim. ``{t = [1, 2]}`` is short for a part that sets t to each value."""
    axis = table.get(name, [{"id": ""}])
    if (
        isinstance(axis, dict)
        and len(axis) == 1
        and isinstance(values := next(iter(axis.values())), list)
    ):
        key = next(iter(axis))
        setting = "change" if "." in key else "at"
        return [{"id": f"{key.split('.')[-1]}={v}", setting: {key: v}} for v in values]
    if not isinstance(axis, list) or not all(
        isinstance(part, dict) and "id" in part for part in axis
    ):
        raise InputError(
            f"{where}: {name} must be like {{t = [1, 2]}}, or a list of tables with ids"
        )
    return axis


def _grid(text: Any, shape: tuple[int, int], where: str) -> list[list[str]]:
    if not isinstance(text, str):
        raise InputError(f"{where} must be text, with a line for each row")
    rows = [line.split() for line in text.splitlines() if line.strip()]
    if len(rows) != shape[0]:
        raise InputError(f"{where} has {len(rows)} lines for {shape[0]} rows")
    for number, row in enumerate(rows, 1):
        if len(row) != shape[1]:
            raise InputError(f"{where}: line {number} has {len(row)} cells for {shape[1]} columns")
    return rows


def _input_grids(
    inputs: Any, tables: Sequence[Mapping[str, Any]], shape: tuple[int, int], where: str
) -> dict[str, list[list[str]]]:
    """Symbols whose values are the cells of other tables, as ``a = "ID.printed"``."""
    grids = {
        f"{t.get('id')}.{key}": t[key]
        for t in tables
        for key in ("printed", "standard_errors")
        if key in t
    }
    if not isinstance(inputs, dict) or not all(str(source) in grids for source in inputs.values()):
        raise InputError(f'{where}: each of inputs must be like a = "ID.printed", for a table here')
    return {
        symbol: _grid(grids[source], shape, f"{where}: {source}")
        for symbol, source in inputs.items()
    }


def _cells(
    table: Mapping[str, Any], where: str, tables: Sequence[Mapping[str, Any]]
) -> Iterator[dict[str, Any]]:
    own = ("rows", "columns", "printed", "standard_errors", "cell", "inputs")
    shared = {key: value for key, value in table.items() if key not in own}
    if "id" not in table:
        raise InputError(f"{where}: id is missing")
    rows, columns = _axis(table, "rows", where), _axis(table, "columns", where)
    shape = (len(rows), len(columns))
    printed = _grid(table.get("printed"), shape, f"{where}: printed")
    errors = table.get("standard_errors")
    errors = errors and _grid(errors, shape, f"{where}: standard_errors")
    inputs = _input_grids(table.get("inputs", {}), tables, shape, where)
    special = table.get("cell", {})
    if not isinstance(special, dict) or not all(
        isinstance(part, dict) for part in special.values()
    ):
        raise InputError(f"{where}: cell must hold a table for each cell that it names")
    unused = set(special)
    for r, row in enumerate(rows):
        for c, column in enumerate(columns):
            name = "/".join(str(part["id"]) for part in (row, column) if part["id"] != "")
            cell: dict[str, Any] = {
                "id": f"{table['id']}/{name}".rstrip("/"),
                "printed": printed[r][c],
            }
            if errors and errors[r][c] not in _BLANKS:
                cell["standard_error"] = errors[r][c].strip("()")
            cell["at"] = {symbol: grid[r][c].strip("()") for symbol, grid in inputs.items()}
            if printed[r][c] not in _BLANKS:
                unused.discard(name)
                yield _merged(shared, row, column, cell, special.get(name, {}))
    if unused:
        raise InputError(f"{where}: there is no cell '{shorten(min(unused))}'")


def bundled() -> dict[str, Path]:
    folder = Path(str(resources.files(__package__))) / "papers"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str | Path) -> Path:
    papers = bundled()
    if isinstance(name, str) and name in papers:
        return papers[name]
    if isinstance(name, str) and re.fullmatch(r"[\w-]{1,99}", name) and not Path(name).exists():
        raise InputError(f"no paper or file '{shorten(name)}'{suggestion(name, papers)}")
    return Path(name)


def read_paper(path: Path) -> Paper:
    content = read_toml(path)
    try:
        file = validated(_File, content, "")
        studies = _resolved(file.study)
        groups = [[table] for table in file.claim]
        groups += [
            list(_cells(table, f"table '{shorten(table.get('id', k))}'", file.table))
            for k, table in enumerate(file.table, 1)
        ]
        claims: dict[str, Claim] = {}
        family: dict[str, int] = {}
        for group in groups:
            for table in group:
                label = f"claim '{shorten(table.get('id', len(claims) + 1))}'"
                claim = validated(Claim, table, label)
                if claim.id in claims:
                    raise InputError(f"{label} appears twice")
                if claim.study is not None and claim.study not in file.study:
                    hint = suggestion(claim.study, file.study)
                    raise InputError(f"{label}: no study '{shorten(claim.study)}'{hint}")
                claims[claim.id], family[claim.id] = claim, len(group)
        if not claims:
            raise InputError("there is no [[claim]] to check")
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return Paper(
        path.stem,
        file.title,
        path.parent,
        studies,
        file.define,
        tuple(claims.values()),
        family,
        file.omitted,
    )
