"""Base R, vectorised, with roxygen comments."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

from ....errors import CheckFailed
from ....symbolic.core.functions import FUNCTIONS
from ....symbolic.evaluation.evaluate import Point
from ...ir.arithmetic import DOUBLE, Arithmetic
from ...ir.lowering import Options, lowered
from ...ir.names import Names
from ...ir.program import COMPARISONS, LOOPS, Node
from ...ir.routine import Routine
from ..printer import ATOM, BackEnd, Page, Results, commented, folded, support
from ..tools import HOMEBREW

# Any other name may be an argument, since R looks past a number when it needs a function.
_RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_[a-z]+_)?"
)
_LIMITS = (1e280, 1e-290, 1e-140)


def _inside(lines: Iterable[str]) -> list[str]:
    return ["  " + line if line else line for line in lines]


def _literal(value: Any) -> str:
    """A number or a list in R; in hexadecimal where R might misread a decimal's last bit."""
    if isinstance(value, tuple):
        return f"base::c({', '.join(map(_literal, value))})" if value else "numeric()"
    short = f"{float(value):.6g}"
    short = f"{float(value):.0f}" if abs(value) < 1e15 and value == int(value) else short
    is_plain = float(short) == value and "e" not in short
    return "NaN" if value != value else short if is_plain else float(value).hex()


def _listed(items: Iterable[str]) -> str:
    first, *others = items
    return f"base::c({', '.join([first, *others])})" if others else first


class R(BackEnd):
    """An R function, with its runtime in an environment of its own."""

    target, tools = "r", ("Rscript",)
    folders = (
        "$R_HOME/bin",
        "/Library/Frameworks/R.framework/Resources/bin",
        *HOMEBREW,
        "$PROGRAMFILES/R/R-*/bin",
        "$LOCALAPPDATA/Programs/R/R-*/bin",
    )
    how_to_install = "R (apt install r-base-core, or from r-project.org)"
    refusal = "the function stops with an error"
    spelled: ClassVar[dict[str, str]] = {
        "and": "&",
        "or": "|",
        "if": ".pick",
        "nan": "NaN",
        "pi": "base::pi",
    }

    def __init__(self, routine: Routine, arithmetic: Arithmetic, guard: bool) -> None:
        super().__init__(routine, arithmetic, Names(_RESERVED.fullmatch))
        self.program = lowered(routine, guard, Options(branches_from=math.inf))
        self.arguments = routine.arguments

    def spell(self, node: Node) -> tuple[str, int]:
        args, is_paired = node.args, self.is_double_double and node.kind == "real"
        if node.op == "number":
            # The last bit of a limit on overflow or underflow does not matter.
            is_limit = node.value in _LIMITS and self.routine.error_limit is not None
            return repr(node.value) if is_limit else _literal(
                node.value
            ), ATOM if node.value >= 0 else 4
        if node.op in ("lift", "entry", "term"):
            text = self.text(args[0])
            if node.op == "term":
                text += f" - {self.text(node.value.first, ATOM)}" * (node.value.first.value != 0)
            if node.op != "lift":
                text = f".term({self.name_of(getattr(node.value, 'node', node.value))}, {text})"
            return (
                (f".dd({text})", ATOM)
                if is_paired
                else (text, 4 if node.op == "lift" and args[0].args else ATOM)
            )
        if node.op == "power" and not is_paired:
            return f"{self.text(args[0], ATOM)}^{self.text(args[1], ATOM)}", 6
        if self.is_double_double and node.op in COMPARISONS and args[0].kind == "real":
            return f"Re({self.text(args[0], 4)} - {self.text(args[1], 5)}) {node.op} 0", 3
        if is_paired and node.op in (*FUNCTIONS, "power"):
            return f".dd_{node.op}({', '.join(map(self.text, args))})", ATOM
        if is_paired and node.op == "pi":
            return ".dd_pi", ATOM
        if is_paired and node.op == "if":
            return f".dd({super().spell(node)[0]})", ATOM
        if is_paired and node.op in "+-*" and all(arg.op == "number" for arg in args):
            return f".dd({self.text(args[0])}) {node.op} {self.text(args[1], ATOM)}", 4
        return super().spell(node)

    def _step(self, node: Node) -> Iterator[str]:
        name = self.name_of(node)
        if node.op not in LOOPS:
            yield f"{name} <- {self.spell(node)[0]}"
            return
        body = [line for step in node.value.steps for line in self._step(step)]
        if node.op != "sequence":
            op, unit = ("+", 0) if node.op == "sum" else ("*", 1)
            yield f"{name} <- {f'.dd({unit})' if self.is_double_double else unit}"
            body.append(f"{name} <- {name} {op} {self.text(node.args[2], 6 if unit else 5)}")
        else:
            yield f"{name} <- list()"
            body.append(f"{name}[[length({name}) + 1]] <- {self.text(node.args[2])}")
        first, last = map(self.text, node.args[:2])
        yield f"for ({self.name_of(node.value)} in .from({first}, {last})) {{"
        yield from (*_inside(body), "}")

    def _routine(self, name: str = ".routine") -> list[str]:
        every = self.routine.domain.parameters
        reals = [
            self.name_of(p)
            for p in every
            if p.kind == "real" or (p.kind == "integer" and p.high > 2**20)
        ]
        lines = [f"{real} <- .dd({real})" for real in reals if self.is_double_double]
        for step in self.program.steps:
            lines += (
                [f".require({self.text(step[0])}, {json.dumps(step[1])})"]
                if isinstance(step, tuple)
                else self._step(step)
            )
        values = (
            f"Re({self.text(n)})" if self.is_double_double else self.text(n)
            for n in self.program.results.values()
        )
        lines.append(f"list({', '.join(values)})")
        return [
            f"{name} <- function({', '.join(map(self.name_of, every))}) {{",
            *_inside(lines),
            "}",
        ]

    def _public(self) -> list[str]:
        every, lines = self.routine.domain.parameters, []
        opening = [".routine <- .with_dd_operators(.routine)", ""] * self.is_double_double
        for p in sorted(every, key=lambda p: p not in self.arguments):
            name, lists = self.name_of(p), [self.name_of(a) for a in every if a.length == p.name]
            if lists:
                sizes = f"unique(lengths(list({', '.join(lists)})))"
                lines.append(
                    f'.require(length({name} <- {sizes}) == 1, "the lists must have one length")'
                )
            whole = ", whole = TRUE" * (p.kind == "integer")
            ends = f"{_literal(p.low)}, {_literal(p.high)}"
            shown = f"the length of {lists[0]}" if lists else name
            lines.append(f'{name} <- .within("{shown}", {name}, {ends}{whole})')
        lines.append(
            f".count <- .size({', '.join(self.name_of(p) for p in every if p.kind != 'array')})"
        )
        if self.routine.plain:
            singly = str(self.program.has_loops).upper()
            given = [".plain", ".routine", singly, ".count", *map(self.name_of, every)]
            lines.append(f".found <- .first_that_holds({', '.join(given)})")
        elif self.program.has_loops or any(p.kind == "array" for p in every):
            each = (
                n if p.kind == "array" else f"{n}[min(.k, length({n}))]"
                for p in every
                if (n := self.name_of(p))
            )
            lines.append(
                ".rows <- suppressWarnings(lapply(seq_len(.count), function(.k) "
                f".routine({', '.join(each)})))"
            )
            lines.append(
                f".found <- lapply(seq_len({len(self.routine.results)}), function(.k) "
                "vapply(.rows, `[[`, 0, .k))"
            )
        else:
            lines.append(
                f".found <- suppressWarnings(.routine({', '.join(map(self.name_of, every))}))"
            )
        keys = ", ".join(map(json.dumps, self.routine.results))
        several = f"stats::setNames(lapply(.found, .finished, .count), c({keys}))"
        lines.append(several if len(self.routine.results) > 1 else ".finished(.found[[1]], .count)")
        return [
            *opening,
            f"function({', '.join(map(self.name_of, self.arguments))}) {{",
            *_inside(lines),
            "}",
        ]

    def _call(self, point: Point) -> str:
        return f".subject({', '.join(_literal(point[p.name]) for p in self.arguments)})"

    def files(self, page: Page) -> dict[str, bytes]:
        def safe(line: str) -> str:
            return re.sub(r"([%{}\\])", r"\\\1", line).replace("@", "@@").replace("`", "'")

        kinds = {"integer": "Whole numbers", "array": "One list of numbers", "real": "Numbers"}
        tags = [
            f"@param {self.name_of(p)} {kinds[p.kind]} from {p.low:g} to {p.high:g}."
            for p in self.arguments
        ]
        several = f"A list of numeric vectors: {', '.join(self.routine.results)}."
        tags += [
            f"@return {several if len(self.routine.results) > 1 else 'A numeric vector.'}",
            "@export",
        ]
        about = [
            *commented(page.paragraphs or [self.name], "#'", safe),
            "#'",
            *commented(["\n".join(tags)], "#'", str),
        ]
        code = "\n".join(
            [
                *(
                    x
                    for form in self.routine.plain[-1:]
                    for x in (*R(form, DOUBLE, False)._routine(".plain"), "")
                ),
                *self._routine(),
                "",
                "# What follows is general support, and the checks on the arguments.",
                "{}",
                "",
                *self._public(),
            ]
        )
        helpers = support("double_double.R", code, r"^(\.\w+) <-")
        if self.routine.error_limit is not None:
            helpers = re.sub(r"(?m)^(#.*)?\n", "", helpers)
            code = re.sub(r"(?m)^# What follows.*\n", "", code)
        code = code.replace("\n{}\n", f"\n{helpers}\n")
        # In its own environment, so that none of the user's names can stand in for one of base R.
        lines = [
            f"{self.name} <- base::local(envir = base::new.env(parent = base::baseenv()), {{",
            *_inside(code.split("\n")),
            "})",
        ]
        checks = []
        for own in page.test_points:
            right = _listed(repr(float(value)) for value, _ in own.values.values())
            most = _listed(f"{float(allowed):.3g}" for _, allowed in own.values.values())
            checks.append(f".near({self._call(own.point)}, {right}, {most})")
        test = [
            "",
            f"{self.name}_self_test <- function(.subject = {self.name}) {{",
            "  .near <- function(x, y, by) base::stopifnot(base::abs(base::unlist(x) - y) <= by)",
            *_inside(checks),
            '  "self-test passed"',
            "}",
        ]
        rows = (
            row
            for line in [*lines, *test * bool(checks)]
            for row in ([line] if "# " in line else folded(line))
        )
        return {"": "\n".join([*about, *rows, ""]).encode()}

    def run(self, points: Sequence[Point], folder: Path) -> list[Results]:
        (folder / "routine.R").write_bytes(self.files(Page())[""])
        lines = [
            '.home <- new.env(); source("routine.R", .home)',
            f".subject <- .home${self.name}",
            '.show <- function(x) cat(sprintf("%a", '
            'tryCatch(unlist(x), error = function(e) NaN)), "\\n")',
            *(f".show({self._call(point)})" for point in points),
        ]
        (folder / "driver.R").write_text(
            "\n".join(row for line in lines for row in folded(line)) + "\n"
        )
        found = self._read(folder)
        taken = [point for point, values in zip(points, found, strict=True) if values]
        if (
            self.arguments
            and not self.program.has_loops
            and all(p.kind != "array" for p in self.arguments)
        ):
            together = self._call(
                {p.name: tuple(point[p.name] for point in taken) for p in self.arguments}
            )
            each = f"invisible(apply(matrix(unlist({together}), {len(taken)}), 1, .show))"
            (folder / "driver.R").write_text("\n".join([*lines[:3], *folded(each)]) + "\n")
            if self._read(folder) != [values for values in found if values]:
                raise CheckFailed(
                    "the R code gives other values for vectors than for single numbers"
                )
        return found

    def _read(self, folder: Path) -> list[Results]:
        rows = self.launch(
            self.tool(), "--vanilla", "--default-packages=NULL", "driver.R", folder=folder
        )
        return self.parsed([row.split() for row in rows.splitlines()], float.fromhex)
