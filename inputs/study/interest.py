"""The ``[interest]`` table of a study, checked against its model's declaration."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, get_args, get_origin

from pydantic import AfterValidator, Field, create_model

from ...errors import InputError
from ...models.declaration import Interest, Parameter, located
from ...models.equations import is_equations
from ...models.model import Model, declaration, families
from ..tables.toml_file import Real, Schema, Whole, validated


def _within_range(kind: Any, parameter: Parameter) -> Any:
    """The declared type, with the parameter's range as Pydantic's constraints."""
    if parameter.reader:
        read = located(parameter.reader)
        return Annotated[Any, AfterValidator(lambda given: given if given is None else read(given))]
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


def model_of(table: Any, where: str = "interest") -> Model:
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: must be a table")
    if "model" not in table:
        raise InputError(f"{where}.model is missing; choose from {', '.join(families())}")
    if is_equations(name := str(table["model"])) and name.strip().lower() not in families():
        raise InputError(
            f"{where}: a model written as equations serves derive, generate and check; "
            f"for a study, choose from {', '.join(families())}"
        )
    try:
        return Model(table["model"])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_interest(table: Any, where: str = "interest") -> Interest:
    model = model_of(table, where)
    family = declaration(model)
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
