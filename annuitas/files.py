"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import shutil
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


def write_text(path: Path, text: str) -> None:
    check_destination(path)
    target = path.resolve()
    draft = target.with_name(f".annuitas-{os.getpid()}.tmp")
    try:
        if target.exists() and not target.is_file():
            target.write_text(text, encoding="utf-8")
            return
        draft.write_text(text, encoding="utf-8", newline="\n")
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {shorten(path, 200)}: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
