"""One package for each language, and the registry through which they are found."""

from __future__ import annotations

from importlib import import_module
from typing import Any

# The module and the class of each target. Named, so that listing the targets imports no SymPy.
TARGETS = {
    "python": ("python.source", "NumPy"),
    "mpmath": ("python.source", "Mpmath"),
    "c": ("c.source", "C"),
    "r": ("r.source", "R"),
    "excel": ("excel.workbook", "Excel"),
}
# The target that a file's name implies.
ENDINGS = {".c": "c", ".r": "r", ".xlsx": "excel"}


def back_end(target: str) -> Any:
    """The class that prints code for one of the ``TARGETS``."""
    module, name = TARGETS[target]
    return getattr(import_module(f"{__name__}.{module}"), name)
