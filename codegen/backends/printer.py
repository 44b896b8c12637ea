"""What the back ends for other languages share."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, ClassVar

from ... import progress
from ...errors import CheckFailed, shorten
from ...symbolic.core.domain import Parameter
from ...symbolic.evaluation.evaluate import Point
from .. import runtime
from ..certify.certificate import Sample
from ..ir.kernel import Kernel
from ..ir.program import COMPARISONS, Loop, Names, Node, Program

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
class Page:
    """Paragraphs that go with the code, and the points of its self-test."""

    paragraphs: Sequence[str] = ()
    samples: Sequence[Sample] = ()


class BackEnd(ABC):
    """A printer for one kernel. ``tools`` are the programs that can run its output."""

    tools: ClassVar[tuple[str, ...]]
    how_to_install: ClassVar[str]
    refusal: ClassVar[str]
    spelled: ClassVar[Mapping[str, str]] = {}
    program: Program
    arguments: list[Parameter]

    def __init__(self, kernel: Kernel, wide: bool, names: Names) -> None:
        self.kernel, self.wide, self.names = kernel, wide, names
        self.name = names.new(kernel.name)
        self._own: dict[Any, str] = {p: names.new(p.name) for p in kernel.domain.parameters}

    @classmethod
    def tool(cls) -> str | None:
        return next(filter(None, map(shutil.which, cls.tools)), None)

    def name_of(self, thing: Any) -> str:
        """Of a parameter, a named node, or a loop's index."""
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
        written, binding = (
            (self.reference(node), ATOM) if node in self.program.named else self.spell(node)
        )
        return f"({written})" if binding < within else written

    def reference(self, node: Node) -> str:
        return self.name_of(node)

    def spell(self, node: Node) -> tuple[str, int]:
        """As most languages write it. A sum is never regrouped, as that changes its rounding."""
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

    @abstractmethod
    def files(self, page: Page) -> dict[str, bytes]:
        """By suffix; the main file has none."""

    @abstractmethod
    def run(self, points: Sequence[Point], folder: Path) -> list[Results]:
        """What the real tool gives at each point, and None where the code refuses it."""

    def launch(self, *command: Any, folder: Path) -> str:
        progress.report(f"Running {Path(command[0]).name}")
        try:
            done = subprocess.run(
                list(map(str, command)),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_PATIENCE,
                env=os.environ | {"LC_ALL": "C"},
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
            return None if refused else dict(zip(self.kernel.results, values, strict=True))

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


def commented(paragraphs: Sequence[str], mark: str, safe: Callable[[str], str]) -> list[str]:
    """Plain ASCII, so that no compiler or locale can take it for anything else."""
    rows = []
    for paragraph in paragraphs:
        for line in paragraph.split("\n"):
            plain = safe(shorten(line, 20_000).encode("ascii", "replace").decode())
            rows += textwrap.wrap(plain, 96, subsequent_indent="    " * line.startswith(" "))
        rows.append("")
    return [f"{mark} {row}".rstrip() for row in rows[:-1]]


def folded(line: str) -> list[str]:
    """Broken only after a comma or an operator, which neither C nor R takes for the end."""
    margin, rows = line[: len(line) - len(line.lstrip())], [""]
    for piece in re.findall(r'(?:"[^"]*"|.)+?(?:, | [-+*/&|?:]+ |$)', line):
        if rows[-1].strip() and len(rows[-1] + piece) > 100:
            rows.append(margin + "    ")
        rows[-1] += piece
    return [row.rstrip() for row in rows]
