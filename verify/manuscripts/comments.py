"""The comments in which an author says what a display claims."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...inputs.tables.toml_file import why_not_toml
from ..claims.file_format import Claim
from ..claims.tables import TABLE_KEYS, merged
from .tex import Stream, Token

KEYS = frozenset((*Claim.model_fields, *TABLE_KEYS, "omit")) - {"printed", "file"}
_OPENING = re.compile(r"%+\s*annuitas(\s+defaults?)?\s*(?::(.*)|$)", re.IGNORECASE)
_MISTYPED = re.compile(r"%+\s*an+u+i*t+as+(?:[\s:-]+\w+){1,2}\s*=", re.I)
_KEY = re.compile(r"%+\s*([a-z_]+)(?:\.\S+)?\s*=\s*(.?)")
_PART = re.compile(r"""(?s)"{3}.*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*|.""")
_POSITION = re.compile(r" \(at [^()]*\)|line \d+(, column \d+,)? has ")
_MOST_LINES = 200


@dataclass(frozen=True)
class Comment:
    """The keys of a run of comment lines. Those of a default serve every later claim."""

    start: Token
    keys: dict[str, Any]
    is_default: bool


def _as_toml(text: str) -> str:
    """Keys on one line may be parted by commas or semicolons, and a table may span lines."""
    parts, opened = [], list[str]()
    for part in _PART.findall(text):
        if part in ("[", "{"):
            opened.append(part)
        elif part in ("]", "}") and opened:
            opened.pop()
        elif part in (",", ";") and not opened:
            part = "\n"
        elif part == "\n" and opened[-1:] == ["{"]:
            part = " "
        parts.append(" " if part == "\xa0" else part)
    return "".join(parts)


def _next_line(stream: Stream, last: Token) -> Token | None:
    """The comment on the line after, if that line has nothing else."""
    token = next((own for own in reversed(stream.rest) if own.text != " "), None)
    is_next = token and token.text[0] == "%" and token[1:3] == (last.file, last.line + 1)
    return token if is_next else None


def _keys(start: Token, text: str, stream: Stream) -> tuple[dict[str, Any], Token]:
    """The keys on a line, and on as many more as a value needs; and the last of those lines."""
    last, problem = start, ""
    for _ in range(_MOST_LINES):
        try:
            return tomllib.loads(_as_toml(text)), last
        except (ValueError, RecursionError) as error:
            problem = problem or _POSITION.sub("", why_not_toml(_as_toml(text), error))
        if not (following := _next_line(stream, last)):
            break
        stream.take(following.text)
        opening = _OPENING.match(following.text)
        last, text = following, f"{text}\n{opening[2] if opening else following.text.lstrip('%')}"
    raise InputError(f"{start.place}: the comment is not valid TOML: {problem}")


def read_comment(start: Token, stream: Stream) -> Comment | None:
    """The comment that begins with this token, if it is meant for annuitas."""
    if not (opening := _OPENING.match(start.text)):
        if _MISTYPED.match(start.text):
            raise InputError(
                f"{start.place}: begin the comment with '% annuitas:' or '% annuitas default:'"
            )
        return None
    keys, last = _keys(start, opening[2] or "", stream)
    while following := _next_line(stream, last):
        again, key = _OPENING.match(following.text), _KEY.match(following.text)
        if again and bool(again[1]) == bool(opening[1]):
            text = again[2] or ""
        elif key and (key[1] in KEYS or key[2] in ('"', "'")):
            text = following.text.lstrip("%")
        else:
            break
        stream.take(following.text)
        more, last = _keys(following, text, stream)
        for name in sorted(more.keys() & keys.keys()):
            if not isinstance(more[name], dict):
                raise InputError(f"{following.place}: {name} is given twice")
        keys = merged(keys, more)
    return Comment(start, keys, bool(opening[1]))
