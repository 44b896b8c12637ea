"""A model that a user writes as equations, and the model texts that the package ships."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ..errors import InputError, shorten
from ..files import read_bytes
from .declaration import Directions, Interest, Parameter, directions_in, located

MAX_MODEL_BYTES = 10_000


class Equations(Interest):
    """Its parameters are the names in its text."""

    summary = "a model written as equations"
    abilities = frozenset({"equations"})
    symbolic_reference = "verify.references.equations:EquationReference"


class Diffusions(Equations):
    summary = "a model written as stochastic differential equations"
    symbolic_reference = "verify.references.diffusions:DiffusionReference"


@dataclass(frozen=True, kw_only=True)
class ValuedEquations(Equations):
    """A study's equations, by the ``name`` that it gave them, with their parameters' values."""

    numeric = "verify.valuations.equation_models:tested_model"
    numeric_reference = "verify.references.equation_discounting:reference_for"

    name: str
    text: str
    values: tuple[tuple[str, float | tuple[float, ...]], ...]

    @classmethod
    def typed_parameters(cls) -> dict[str, tuple[Any, Parameter]]:
        return {}

    @property
    def by_symbol(self) -> dict[str, float]:
        return {name: x for name, x in self.values if not isinstance(x, tuple)}

    @property
    def stated(self) -> dict[str, Any]:
        lines = (line.partition("#")[0].strip() for line in self.text.splitlines())
        return {"equations": "; ".join(filter(None, lines)), **dict(self.values)}

    def check(self) -> None:
        located("bridge.choice:checked")(self)

    def with_value(self, key: str, value: Any) -> Interest:
        found = replace(self, values=tuple((dict(self.values) | {key: value}).items()))
        found.check()
        return found

    def directions(self) -> Directions:
        found: Directions = {}
        for name, value in self.values:
            found |= directions_in(name, value, partial(self.with_value, name))
        return found

    def doubts(self) -> Iterator[str]:
        yield from located("bridge.choice:checked")(self).doubts()


@cache
def named_texts() -> dict[str, str]:
    """Each file in ``texts`` is a named model, and its first line a comment that describes it."""
    paths = sorted((Path(__file__).parent / "texts").glob("*.model"))
    return {path.stem: path.read_text("utf-8") for path in paths}


def is_file(name: str) -> bool:
    return name.lower().endswith(".model") and not re.search("[~=;\n]", name)


def is_equations(name: str) -> bool:
    """Whether a model's name stands for equations. No file is read."""
    return is_file(name) or text_of(name) is not None


def text_of(name: str, is_path: bool = False) -> str | None:
    """The equations that a model's name stands for: itself, a file's, or a named model's."""
    if re.search("[~=;\n]", name) and not is_path:
        return name
    if not (is_path or is_file(name)):
        return named_texts().get(name.strip().lower())
    try:
        return read_bytes(Path(name), MAX_MODEL_BYTES).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{shorten(name)} is not text in UTF-8") from None
