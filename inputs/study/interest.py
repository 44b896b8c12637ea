"""The ``[interest]`` table of a study, checked against its model's declaration."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, get_args, get_origin

from pydantic import AfterValidator, Field, create_model

from ...errors import InputError, shorten, suggestion
from ...models.declaration import Interest, Parameter, located
from ...models.equations import ValuedEquations, is_equations, is_file, text_of
from ...models.model import Model, declaration, families
from ..tables.toml_file import Real, Schema, Whole, validated
from .plausibility import interest_doubts


def _is_table(kind: Any) -> bool:
    """Whether a parameter is itself a model, such as the curve that Hull-White is fitted to."""
    return isinstance(kind, type) and issubclass(kind, Interest)


def _within_range(kind: Any, parameter: Parameter) -> Any:
    """The declared type, with the parameter's range as Pydantic's constraints."""
    if parameter.reader:
        read = located(parameter.reader)
        return Annotated[Any, AfterValidator(lambda given: given if given is None else read(given))]
    if _is_table(kind):
        return Any
    if isinstance(kind, UnionType):
        (inner,) = set(get_args(kind)) - {NoneType}
        return _within_range(inner, parameter) | None
    if get_origin(kind) is tuple:
        entry = _within_range(get_args(kind)[0], parameter)
        return Annotated[tuple[entry, ...], Field(max_length=parameter.longest)]  # type: ignore[valid-type]
    if kind not in (float, int):
        return kind
    low, high = (end if math.isfinite(end) else None for end in parameter.allowed)
    bounds = Field(ge=low, le=high) if parameter.is_low_allowed else Field(gt=low, le=high)
    return Annotated[Real if kind is float else Whole, bounds]


@cache
def _schema(name: str) -> type[Schema]:
    family = families()[name]
    defaults = {f.name: ... if f.default is MISSING else f.default for f in fields(family)}
    keys: dict[str, Any] = {
        name: (_within_range(*typed), defaults[name])
        for name, typed in family.typed_parameters().items()
    }
    return create_model(family.__name__, __base__=Schema, model=(Any, ...), **keys)


class _Equations(Schema):
    """The keys of a model that is written as equations. ``model`` may stand for ``equations``."""

    equations: Any = None
    model: Any = None
    parameters: dict[str, Any] = Field(default_factory=dict)


class _Value(Schema):
    one: Real = 0
    many: Annotated[tuple[Real, ...], Field(min_length=1)] = (0,)


def _value(given: Any, where: str, name: str) -> float | tuple[float, ...]:
    """A parameter of the equations: a number, or a list of them."""
    is_list = isinstance(given, list | tuple) or (hasattr(given, "ndim") and given.ndim)
    key = "many" if is_list else "one"
    try:
        found: float | tuple[float, ...] = getattr(validated(_Value, {key: given}, ""), key)
    except InputError as error:
        raise InputError(f"{where}.{shorten(name)}{str(error).removeprefix(key)}") from None
    return found


def is_written_as_equations(table: Any) -> bool:
    if not isinstance(table, Mapping):
        return False
    name = str(table.get("model", ""))
    is_text = is_equations(name) and name.strip().lower() not in families()
    return is_text or "equations" in table or "parameters" in table


def read_equations(table: Mapping[str, Any], folder: Path, where: str) -> Interest:
    """The text, a named text or a file in the folder, with the values of its parameters."""
    for key in table.keys() - _Equations.model_fields.keys():
        hint = suggestion(str(key), _Equations.model_fields)
        hint = hint if "?" in hint else "; the values for equations go in parameters = { ... }"
        raise InputError(f"{where}: unknown key '{shorten(key)}'{hint}")
    given = validated(_Equations, table, where)
    if (given.equations is None) == (given.model is None):
        raise InputError(f"{where}: give either equations or model")
    source = given.model if given.equations is None else given.equations
    if not isinstance(source, str | Path | Model):
        raise InputError(f"{where}.equations: must be a text, or the name of a .model file")
    name = str(source)
    values = tuple((k, _value(x, f"{where}.parameters", k)) for k, x in given.parameters.items())
    try:
        text = source.equations if isinstance(source, Model) else None
        if text is None:
            text = text_of(str(folder / name), is_path=True) if is_file(name) else text_of(name)
        # Any other name, such as AR(1), is a statement of its own.
        text = name if text is None else text
        found = ValuedEquations(name=name, text=text, values=values)
        found.check()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return found


def model_of(table: Any, where: str = "interest") -> Model:
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: must be a table")
    if "model" not in table:
        known = ", ".join(families())
        raise InputError(f"{where}.model is missing; choose from {known}, or give equations")
    try:
        return Model(table["model"])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _inner(
    family: type[Interest], given: Any, where: str, folder: Path, notes: list[str]
) -> Interest:
    """A model within a model's table."""
    if not isinstance(given, Mapping) or given.get("model", family.model) != family.model:
        raise InputError(f'{where}: must be a table with the keys of model = "{family.model}"')
    found = read_interest({**given, "model": family.model}, where, folder, notes)
    notes += interest_doubts(found, where)
    return found


def read_interest(
    table: Any, where: str = "interest", folder: Path = Path(), notes: list[str] | None = None
) -> Interest:
    """The model in a table. Its files are in the folder, and ``notes`` gains what was assumed."""
    model = model_of(table, where)
    family, notes = declaration(model), [] if notes is None else notes
    if reader := getattr(family, "table_reader", ""):
        table, said = located(reader)(table, folder, where)
        notes += said
    for key, (kind, _) in family.typed_parameters().items():
        if _is_table(kind) and key in table:
            table = {**table, key: _inner(kind, table[key], f"{where}.{key}", folder, notes)}
    try:
        values = dict(validated(_schema(model.family), family.prepared(dict(table)), where))
        del values["model"]
        found = family(**values)
        found.check()
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    # A family's own name, such as "arch", leaves the orders to the lists.
    if model.name.lower() != model.family and found.orders != model.orders:
        raise InputError(
            f"{where}: the model is {model}, but ar, d and theta make it "
            f"{family.written(found.orders)}"
        )
    return found
