"""A model that a user writes as equations, and the model texts that the package ships."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from ..errors import InputError, shorten
from ..files import read_bytes
from .declaration import Interest

MAX_MODEL_BYTES = 10_000


class Equations(Interest):
    """Its parameters are the names in its text. It has no table in a study."""

    summary = "a model written as equations"
    abilities = frozenset({"equations"})
    symbolic_reference = "verify.references.equations:EquationReference"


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


def text_of(name: str) -> str | None:
    """The equations that a model's name stands for: itself, a file's, or a named model's."""
    if re.search("[~=;\n]", name):
        return name
    if not is_file(name):
        return named_texts().get(name.strip().lower())
    try:
        return read_bytes(Path(name), MAX_MODEL_BYTES).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{shorten(name)} is not text in UTF-8") from None
