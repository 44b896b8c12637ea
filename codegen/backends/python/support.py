"""Put generated functions together with the part of the runtime that they use."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from functools import cache
from importlib import resources

from ... import runtime
from .layout import WIDTH, docstring

_IMPORTS = {
    "import ": ("math",),
    "from collections.abc import ": ("Callable", "Iterable"),
    "from fractions import ": ("Fraction",),
    "from typing import ": ("Any",),
    "\nimport ": ("mpmath",),
    "\nimport numpy as ": ("np",),
    "from numpy.typing import ": ("ArrayLike", "NDArray"),
    "from scipy import ": ("special",),
}
_RUNTIME = (
    "common",
    "plain",
    "arguments",
    "double_double",
    "tables",
    "pointwise",
    "multiprecision",
)
_ANNOTATION = re.compile(r"(?<=\w): (Any|str|list\[Any\]|Callable\[\.\.\., Any\])| -> \w+(?=:)")


@cache
def _definitions(modules: tuple[str, ...]) -> dict[str, str]:
    """The source of each top-level name in these modules of the runtime, in order."""
    found = {}
    for module in modules:
        source = (resources.files(runtime) / f"{module}.py").read_text("utf-8")
        lines = source.splitlines()
        for node in ast.parse(source).body:
            segment = "\n".join(lines[node.lineno - 1 : node.end_lineno])
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found[node.name] = segment
            elif isinstance(node, ast.Assign):
                found[ast.unparse(node.targets[0])] = segment
    return found


def is_supplied(name: str) -> bool:
    """Whether the runtime defines or imports this name."""
    return name in _definitions(_RUNTIME) or any(name in names for names in _IMPORTS.values())


def _used_names(source: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}


def _support(code: str, modules: tuple[str, ...]) -> list[str]:
    """The definitions of the runtime that the code uses, directly or through one another."""
    available, needed, waiting = _definitions(modules), set(), _used_names(code)
    while waiting:
        name = waiting.pop()
        needed.add(name)
        waiting |= _used_names(available.get(name, "")) - needed
    return [source for name, source in available.items() if name in needed]


def _module(
    parts: Sequence[str], banner: str | Sequence[str], more_imports: Sequence[str] = ()
) -> str:
    used = _used_names("\n".join(parts))
    is_annotated = any(") -> " in part for part in parts)
    wanted = {start: [name for name in names if name in used] for start, names in _IMPORTS.items()}
    imports = "\n".join(start + ", ".join(names) for start, names in wanted.items() if names)
    head = [*docstring([banner] if isinstance(banner, str) else banner), ""]
    head += ["from __future__ import annotations", ""] * is_annotated + [imports.lstrip()]
    return "\n\n\n".join(["\n".join([*head, *more_imports]), *parts]) + "\n"


def standalone(
    code: str, modules: tuple[str, ...], banner: str | Sequence[str], is_brief: bool = False
) -> str:
    """A module of the code, followed by the part of the runtime that it uses."""
    divider = "# What follows is general support, and holds no part of the formula."
    main = ['if __name__ == "__main__":\n    print(self_test())'] * ("def self_test(" in code)
    support = _support(code, modules)
    if is_brief and "in_doubles" in _used_names(code):
        # Plain code is for reading at one sitting, so it has no annotations and few gaps.
        bare = (_ANNOTATION.sub("", source) for source in support)
        source = _module([code, *bare, *main], banner)
        return source.replace("\n\n\n", "\n\n").replace("math\n\nimport", "math\nimport")
    return _module([code, divider, *support, *main], banner)


def importing(code: str, modules: tuple[str, ...], banner: str) -> str:
    """A module of the code that imports its support from a ``runtime`` module beside it."""
    used = _used_names(code) & _definitions(modules).keys()
    names = sorted(used, key=lambda name: (not name.isupper(), name.islower(), name.lower()))
    line = f"from .runtime import {', '.join(names)}"
    split = ["from .runtime import (", *(f"    {name}," for name in names), ")"]
    shared = [line] if len(line) <= WIDTH else split
    return _module([code], banner, ["", *shared])


def shared_runtime(sources: Sequence[str], modules: tuple[str, ...], banner: str) -> str:
    """The ``runtime`` module for several modules made by ``importing``."""
    return _module(_support("\n".join(sources), modules), banner)
