"""TOML files, and their tables checked against a schema, with one-line errors."""

from __future__ import annotations

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ..errors import InputError, shorten, suggestion
from ..files import read_bytes as read_bytes

MAX_BYTES = 10_000_000


def decode(content: bytes) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, or else the Windows code page."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", errors="replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_BYTES)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text.rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        escapes = "Unescaped" in str(error) or "hex value" in str(error)
        hint = "; put LaTeX and Windows paths in 'single quotes'" * escapes
        raise InputError(f"{path.name} is not valid TOML: {shorten(error, 120)}{hint}") from None


def _no_truth_values(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Real = Annotated[float, BeforeValidator(_no_truth_values)]
Whole = Annotated[int, BeforeValidator(_no_truth_values)]


ONE_OR_MORE = BeforeValidator(
    lambda value: (
        value
        if isinstance(value, list | tuple) or (hasattr(value, "tolist") and value.ndim)
        else (value,)
    )
)


class Schema(BaseModel):
    """A TOML table. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise ValueError("must be a table")
        for key in table:
            if key not in cls.model_fields:
                hint = suggestion(str(key), cls.model_fields)
                raise ValueError(f"unknown key '{shorten(key)}'{hint}")
        return table


Checked = TypeVar("Checked", bound=Schema)


def validated(schema: type[Checked], table: Any, where: str) -> Checked:
    try:
        return schema.model_validate(table)
    except ValidationError as failure:
        error = failure.errors()[0]
    path = "".join(f"[{k + 1}]" if isinstance(k, int) else f".{shorten(k)}" for k in error["loc"])
    place = f"{where}{path}".lstrip(".")
    if error["type"] == "missing":
        raise InputError(f"{place} is missing")
    if error["type"] == "value_error":
        raise InputError(f"{place}{': ' * bool(place)}{error['ctx']['error']}")
    problem = error["msg"].replace("Input should be", "must be").split(", unable")[0]
    problem = problem.replace("valid tuple", "list").replace("valid ", "")
    raise InputError(
        f"{place}: {problem[0].lower()}{problem[1:]}, not {shorten(repr(error['input']), 40)}"
    )
