"""TOML files, and their tables checked against a schema, with one-line errors."""

from __future__ import annotations

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ...errors import InputError, character_name, invisible_in, shorten, suggestion
from ...files import read_bytes
from .arithmetic import evaluated

MAX_BYTES = 10_000_000


def decode(content: bytes) -> str:
    """The text of a file in UTF-8 or UTF-16, or failing those in the Windows code page."""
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


def _typographic(line: str, column: int) -> str | None:
    """The character that a word processor or a web page put in, where the parser stopped."""
    # A string that is closed by a curly quote fails only at the end of its line.
    quotes = [c for c in line if unicodedata.category(c) in ("Pi", "Pf") or c in "\u201e\u2033"]
    found = line[column : column + 1] or "".join(quotes[-1:])
    if found in quotes:
        return f"a curly quote (U+{ord(found):04X}); type a straight one"
    if line.startswith("\xef\xbb\xbf", column):
        return "a byte-order mark that was saved as text; delete its three characters"
    if not found or found == "\t" or (found.isascii() and found.isprintable()):
        return None
    if not found.isprintable():
        cure = "type an ordinary space" if found.isspace() else "delete it"
        return f"an invisible {character_name(found)}; {cure}"
    is_dash = unicodedata.category(found) == "Pd" or found == "\u2212"
    cure = "type a hyphen, -" if is_dash else "outside quotes, only ASCII is allowed"
    return f"the character {character_name(found)}; {cure}"


# What a line that fails may look like, and the advice for it.
_HINTS = {
    r"^\s*(```|~~~)": "delete the lines that fence the text as code",
    r"^\s*(//|;|%)": "a comment begins with #",
    r"^\s*[\w.-]+\s*:": "write key = value",
    r"=.*\d\s*%": "write a percentage as a fraction, such as 0.05",
    r"=\s*[-+]?\d+,\d": "write a number with a decimal point and no thousands separator",
    r"[=\[,]\s*[-+]?\.\d|\d\.\s*(,|\]|$)": "a decimal point needs a digit on each side",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false|inf|nan)[A-Za-z][^\"']*$": "put text in quotes",
}


def why_not_toml(text: str, error: Exception) -> str:
    """Why a text is not TOML, with a hint.

    It gives the place, and quotes nothing, as the file may not be the one that was meant.
    """
    message = re.sub(r"\(['\"].*['\"],?\)|(?<=key )['\"].*['\"]", "a name", str(error))
    if "\0" in text:
        return "it is not a text file"
    if "Unescaped" in message or "hex value" in message:
        return f"{message}; put LaTeX and Windows paths in 'single quotes'"
    lines = text.split("\n")
    place = re.search(r"line (\d+), column (\d+)", message)
    row, column = map(int, place.groups()) if place else (len(lines), len(lines[-1]) + 1)
    if message.startswith('Expected "\'"'):
        # The search for the end of a string in single quotes runs to the end of the file.
        row = max((k for k, line in enumerate(lines, 1) if "'" in line), default=row)
        column = len(lines[row - 1]) + 1
    line = lines[row - 1]
    if found := _typographic(line, column - 1):
        return f"line {row}{f', column {column},' * (column <= len(line))} has {found}"
    hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line[:1_000]))
    return "; ".join([shorten(message, 120), *islice(hints, 1)])


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_BYTES)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text := text.rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {why_not_toml(text, error)}") from None


def _as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return evaluated(value)


Real = Annotated[float, BeforeValidator(_as_number)]
Whole = Annotated[int, BeforeValidator(_as_number)]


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
    if error["type"] == "too_short" and not error["ctx"]["actual_length"]:
        raise InputError(f"{place} is empty")
    if error["type"] == "value_error":
        raise InputError(f"{place}{': ' * bool(place)}{error['ctx']['error']}")
    problem = error["msg"].replace("Input should be", "must be").split(", unable")[0]
    problem = problem.replace("valid tuple", "list").replace("valid ", "")
    raise InputError(f"{place}: {problem[0].lower()}{problem[1:]}, not {_in_brief(error['input'])}")


def _in_brief(value: Any) -> str:
    """A value as an error message shows it.

    Text is always within a pair of quotes, by which ``Access`` finds what it must not show.
    """
    if isinstance(value, str):
        hidden = invisible_in(value)
        return f"'{shorten(value, 40)}'" + f", which has {hidden}" * bool(hidden)
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a table"
    return shorten(repr(value), 40)
