"""Find a compiler or an interpreter, which installers for Windows and macOS leave off the PATH."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

HOMEBREW = ("/opt/homebrew/bin", "/usr/local/bin")


def _folders(pattern: str, root: Path) -> list[Path]:
    """The folders that match, the highest version first."""
    start, _, rest = pattern.partition("/")
    if start and not os.environ.get(start[1:]):
        return []
    # SYSTEMDRIVE is C:, which without a slash is the working folder on that drive.
    base = Path(os.environ[start[1:]] + "/") if start else root
    return sorted(
        base.glob(rest),
        key=lambda folder: [int(number) for number in re.findall(r"[0-9]+", str(folder))],
        reverse=True,
    )


def find_tool(names: Sequence[str], patterns: Sequence[str], root: Path = Path("/")) -> str | None:
    """The first of the programs on the PATH, or else in a folder that matches a pattern.

    A pattern begins with ``/``, for the root, or with an environment variable such as ``$HOME``.
    """

    def places() -> Iterator[Path | None]:
        yield None
        for pattern in patterns:
            yield from _folders(pattern, root)

    found = (shutil.which(name, path=place) for place in places() for name in names)
    return next(filter(None, found), None)
