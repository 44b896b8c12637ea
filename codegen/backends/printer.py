"""What the back ends share: naming, spelling, and running a language's own tool."""

from __future__ import annotations

import os
import re
import subprocess
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, ClassVar

from ... import progress
from ...errors import CheckFailed, InputError, shorten
from ...symbolic.core.domain import Parameter
from ...symbolic.core.functions import FUNCTIONS
from ...symbolic.evaluation.evaluate import Point
from .. import runtime
from ..ir.arithmetic import DOUBLE, DOUBLE_DOUBLE, Arithmetic
from ..ir.names import Names
from ..ir.program import COMPARISONS, Loop, Node, Program
from ..ir.routine import Routine
from .tools import find_tool

_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(COMPARISONS, 3),
    "+": 4,
    "-": 4,
    "neg": 4,
    "*": 5,
    "/": 5,
}
ATOM = 9
_PATIENCE = 900
Results = dict[str, float] | None


@dataclass(frozen=True)
class SelfTestPoint:
    """A point of a self-test: for each result, its value and the error allowed."""

    point: Point
    values: Mapping[str, tuple[Any, Any]]


@dataclass(frozen=True)
class Page:
    """Paragraphs that go with the code, and the points of its self-test."""

    paragraphs: Sequence[str] = ()
    test_points: Sequence[SelfTestPoint] = ()


class Printer:
    """Writes the program of one routine in one language."""

    # Its key in the registry and in the table of functions.
    target: ClassVar[str]
    # Those in which it can compute, the cheapest first.
    arithmetics: ClassVar[tuple[Arithmetic, ...]] = (DOUBLE, DOUBLE_DOUBLE)
    # The programs that can run its code. Python needs none, as its code runs in this process.
    tools: ClassVar[tuple[str, ...]] = ()
    # How it writes a function for which the table has no special name, and other operators.
    function_name: ClassVar[str] = "{}"
    spelled: ClassVar[Mapping[str, str]] = {}
    program: Program

    def __init__(self, routine: Routine, arithmetic: Arithmetic, names: Names) -> None:
        self.routine, self.names = routine, names
        self.is_double_double = arithmetic is DOUBLE_DOUBLE
        self.name = names.new(routine.name)
        self._own: dict[Any, str] = {p: names.new(p.name) for p in routine.domain.parameters}

    def name_of(self, thing: Any) -> str:
        """The name in the code of a parameter, a named node, or a loop's index."""
        if thing not in self._own:
            wanted = thing.index if isinstance(thing, Loop) else self.program.named[thing]
            # Loops that follow one another may share an index.
            key = (wanted, thing.depth) if isinstance(thing, Loop) else thing
            numbered = (
                wanted
                if self.names.fold(wanted) not in self.names.taken
                else f"{wanted}_{len(self._own)}"
            )
            self._own[thing] = self._own[key] = self._own.get(key) or self.names.new(numbered)
        return self._own[thing]

    def text(self, node: Node, within: int = 0) -> str:
        """The node as an operand, in brackets if it binds less tightly than ``within``."""
        written, binding = (
            (self.reference(node), ATOM) if node in self.program.named else self.spell(node)
        )
        return f"({written})" if binding < within else written

    def reference(self, node: Node) -> str:
        return self.name_of(node)

    def call(self, node: Node, arguments: Sequence[str]) -> str:
        """A call of a function of the table."""
        function = FUNCTIONS[node.op]
        if why := function.lacking.get(self.target):
            raise InputError(f"{function.name} cannot be generated for {self.target}: {why}")
        written = function.code.get(self.target) or self.function_name.format(function.name)
        if "{0}" in written:
            return written.format(*(self.text(argument, ATOM) for argument in node.args))
        return f"{written}({', '.join(arguments)})"

    def spell(self, node: Node) -> tuple[str, int]:
        """The node as most languages write it, and how tightly that binds.

        A sum is never regrouped, as that changes its rounding.
        """
        if node.op in FUNCTIONS:
            return self.call(node, list(map(self.text, node.args))), ATOM
        op, binding = self.spelled.get(node.op, node.op), _BINDING.get(node.op)
        if node.op == "number":
            return repr(node.value), ATOM if node.value >= 0 else _BINDING["neg"]
        if node.op in ("argument", "index"):
            return self.name_of(node.value), ATOM
        if node.op == "neg":
            return f"-{self.text(node.args[0], ATOM)}", _BINDING["neg"]
        if binding:
            left = 3 if node.op == "or" else binding
            return (
                f"{self.text(node.args[0], left)} {op} {self.text(node.args[1], left + 1)}",
                binding,
            )
        return f"{op}({', '.join(map(self.text, node.args))})" if node.args else op, ATOM


class BackEnd(Printer, ABC):
    """A printer for a language whose code is certified by running it with an outside tool."""

    # Where installers put the tools, as patterns for ``find_tool``.
    folders: ClassVar[tuple[str, ...]] = ()
    how_to_install: ClassVar[str]
    # What the code does outside its domain.
    refusal: ClassVar[str]
    # A spreadsheet has a row for each turn of a loop, so it is certified on a narrower domain.
    is_spreadsheet: ClassVar[bool] = False
    arguments: list[Parameter]
    # What to report while a tool runs, where that is one of several runs.
    stage: tuple[str, int, int] | None = None

    @classmethod
    def tool(cls) -> str | None:
        return find_tool(cls.tools, cls.folders)

    @abstractmethod
    def files(self, page: Page) -> dict[str, bytes]:
        """The contents of each file, by suffix; the main file has none."""

    @abstractmethod
    def run(self, points: Sequence[Point], folder: Path) -> list[Results]:
        """What the real tool gives at each point, and None where the code refuses it."""

    def launch(self, *command: Any, folder: Path) -> str:
        """Run a command, and give what it prints."""
        # The gcc of MSYS2 and Rtools finds its libraries only if its folder is on the PATH.
        path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(command[0]).parent)])
        progress.report(*self.stage or (f"Running {Path(command[0]).name}", None, None))
        try:
            done = subprocess.run(
                list(map(str, command)),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_PATIENCE,
                env=os.environ | {"LC_ALL": "C", "PATH": path},
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CheckFailed(
                f"{Path(command[0]).name} could not be run: {shorten(error, 200)}"
            ) from None
        if done.returncode:
            raise CheckFailed(
                f"{Path(command[0]).name} failed: {shorten(done.stderr or done.stdout, 600)}"
            )
        return done.stdout

    def parsed(self, rows: Sequence[Sequence[Any]], read: Callable[[Any], float]) -> list[Results]:
        def one(row: Sequence[Any]) -> Results:
            try:
                values = list(map(read, row))
            except ValueError:
                return None
            refused = not values or any(value != value for value in values)
            return None if refused else dict(zip(self.routine.results, values, strict=True))

        return list(map(one, rows))


def support(file: str, code: str, defined: str) -> str:
    """The paragraphs of a support file that the code needs. ``defined`` finds each one's name."""
    source = (resources.files(runtime) / file).read_text("utf-8")
    parts = {
        found[1]: part
        for part in source.strip().split("\n\n")
        if (found := re.search(defined, part, re.M))
    }
    needed: set[str] = set()
    while (
        more := {name for name in parts if re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", code)}
        - needed
    ):
        needed |= more
        code = "\n".join(parts[name] for name in more)
    return "\n\n".join(part for name, part in parts.items() if name in needed)


def indented(lines: Iterable[str]) -> list[str]:
    return ["    " + line if line else line for line in lines]


def commented(paragraphs: Sequence[str], mark: str, safe: Callable[[str], str]) -> list[str]:
    """The paragraphs as a comment in plain ASCII, which no compiler or locale can misread."""
    rows = []
    for paragraph in paragraphs:
        for line in paragraph.split("\n"):
            plain = safe(shorten(line, 20_000).encode("ascii", "replace").decode())
            rows += textwrap.wrap(plain, 96, subsequent_indent="    " * line.startswith(" "))
        rows.append("")
    return [f"{mark} {row}".rstrip() for row in rows[:-1]]


def folded(line: str) -> list[str]:
    """A long line, broken after commas and operators, where neither C nor R ends a statement."""
    margin, rows = line[: len(line) - len(line.lstrip())], [""]
    for piece in re.findall(r'(?:"[^"]*"|.)+?(?:, | [-+*/&|?:]+ |$)', line):
        if rows[-1].strip() and len(rows[-1] + piece) > 100:
            rows.append(margin + "    ")
        rows[-1] += piece
    return [row.rstrip() for row in rows]
