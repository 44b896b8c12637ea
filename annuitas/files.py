"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from .errors import InputError, shorten


def check_destination(path: Path) -> None:
    """Fail before the work is done, where that can be foreseen."""
    try:
        if path.is_dir() or not path.absolute().parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"cannot write {shorten(path, 200)}: {problem}")
    except OSError as error:
        raise InputError(f"cannot write {shorten(path, 200)}: {error.strerror}") from None


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Every draft is complete before any file is replaced."""
    drafts: dict[Path, Path] = {}
    for path in contents:
        check_destination(path)
    try:
        for path, content in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                target.write_bytes(content)
                continue
            draft = drafts[target] = target.with_name(f".annuitas-{os.getpid()}-{len(drafts)}.tmp")
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {shorten(path, 200)}: {error.strerror}") from None
    finally:
        for draft in (draft for draft in drafts.values() if draft.exists()):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    write_files({path: text.encode()})
