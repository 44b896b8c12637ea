"""A report's inputs, as rows of its record."""

from __future__ import annotations

import hashlib
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..files import Access
from ..models.equations import is_file

_FILE_KEYS = (
    "file",
    "improvement",
    "table",
    "triangle",
    "interest",
    "mortality",
    "policies",
    "male",
    "female",
)
# A row of a table cannot run over a page.
_ROW, _MOST_ROWS = 600, 400


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return f"SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"


def _leaves(node: Any, name: str, apart: bool = False) -> Iterator[tuple[str, Any]]:
    """Each value in nested tables, with its dotted key. A listed table is one, unless ``apart``."""
    if isinstance(node, Mapping):
        for key, child in node.items():
            yield from _leaves(child, f"{name}.{key}".lstrip("."), apart)
    elif apart and isinstance(node, list | tuple) and node and isinstance(node[0], Mapping):
        yield from _leaves(dict(enumerate(node, 1)), name, apart)
    elif isinstance(node, list | tuple) and node and isinstance(node[0], Mapping):
        for number, table in enumerate(node, 1):
            yield f"{name}.{number}", ", ".join(f"{k} = {_text(v)}" for k, v in _leaves(table, ""))
    else:
        yield name, node


def _text(value: Any) -> str:
    if hasattr(value, "to_csv"):
        content = hashlib.sha256(value.to_csv().encode()).hexdigest()
        return f"a table of {len(value):,} rows, SHA-256 {content}"
    value = value.tolist() if hasattr(value, "tolist") else value
    if callable(value):
        return f"the function {getattr(value, '__name__', '')}"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if len(text) > 20 * _ROW:
        return f"{text[:_ROW]} ..., in all SHA-256 {hashlib.sha256(text.encode()).hexdigest()}"
    return text


def files_named(tables: Any, folder: Path) -> dict[str, Path]:
    """The existing files that a study's tables name, by the names that they give."""
    found = {}
    for name, value in _leaves(tables, "", apart=True):
        is_name = name.rpartition(".")[2] in _FILE_KEYS and isinstance(value, str | Path)
        is_name |= isinstance(value, str | Path) and "interest." in name and is_file(str(value))
        if is_name and (folder / value).is_file():
            found[str(value)] = folder / value
    return found


def admit_named(tables: Any, access: Access) -> None:
    """Admit every file that the tables name, as a report reads each one for its digest."""
    for path in files_named(tables, access.folder).values():
        access.admit(path)


def settings(tables: Mapping[str, Any], folder: Path) -> list[tuple[str, str]]:
    """Rows for a report's record: each key of a study, and the digest of each file."""
    rows = [
        (name if not number else "", part)
        for name, value in _leaves(tables, "")
        for number, part in enumerate(textwrap.wrap(_text(value), _ROW))
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [("...", f"{len(rows) - _MOST_ROWS:,} more rows")]
    return rows + [(name, digest(path)) for name, path in files_named(tables, folder).items()]
