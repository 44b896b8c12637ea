"""A form in plain doubles, as one Python function that serves single numbers and arrays alike."""

from __future__ import annotations

import json
import keyword
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ....symbolic.core.domain import Parameter
from ....symbolic.core.functions import FUNCTIONS
from ...ir.arithmetic import DOUBLE
from ...ir.branches import Branch, Step, in_branches
from ...ir.lowering import Options, lowered
from ...ir.names import Names
from ...ir.program import Node
from ...ir.routine import Routine
from ..printer import ATOM, Printer, folded, indented
from .layout import WIDTH, exactly
from .support import is_supplied

# In both math and NumPy, under these names.
_SHARED = ("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "sinh", "cosh", "tanh", "floor")
# A form that stands alone is printed without branches if it has no more nodes than this.
_SHORT = 300


def _wrapped(line: str) -> list[str]:
    # A refusal reads best on one line.
    if len(line) <= WIDTH + 30 * line.endswith('")'):
        return [line]
    return folded(re.sub(r"^( *\w+ = )(.*)", r"\1(\2)", line))


class PlainPython(Printer):
    """``xp`` is math or NumPy, and ``where`` chooses between two values."""

    target = "python"

    def __init__(self, routine: Routine, stands_alone: bool = False) -> None:
        def is_reserved(name: str) -> bool:
            return keyword.iskeyword(name) or name in ("xp", "where", "abs") or is_supplied(name)

        super().__init__(replace(routine, name="_"), DOUBLE, Names(is_reserved))
        is_brief = stands_alone and bool(routine.error_limit)
        options = Options(
            2**53, 2**53, branches_from=_SHORT * is_brief, shortest=5 if is_brief else 1
        )
        self.stands_alone = stands_alone
        self.program = lowered(routine, False, options)

    def spell(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op == "number" and abs(node.value) < 2**53:
            return repr(node.value).removesuffix(".0"), super().spell(node)[1]
        if op == "lift":
            return self.spell(args[0])
        if op in ("nan", "pi"):
            return f"xp.{op}", ATOM
        if op in ("and", "or"):
            sides = (self.text(arg, 1 if arg.op == op else ATOM) for arg in args)
            return (" & " if op == "and" else " | ").join(sides), 1
        if op == "power":
            return f"{self.text(args[0], ATOM)}**{self.text(args[1], ATOM)}", 7
        if op not in (*FUNCTIONS, "if", "floor", "atan2") or op == "abs":
            return super().spell(node)
        texts = list(map(self.text, args))
        if op in ("min", "max"):
            texts.insert(0, f" {'<' if op == 'min' else '>'} ".join(texts))
        if op in ("if", "min", "max"):
            return f"where({', '.join(texts)})", ATOM
        if op == "atan2":
            return f"(np.arctan2 if xp is np else math.atan2)({', '.join(texts)})", ATOM
        return f"xp.{op}({texts[0]})" if op in _SHARED else self.call(node, texts), ATOM

    def _branch(self, branch: Branch) -> Iterator[str]:
        """Each side is a function of the values that it reads, so it can run on a part of them."""
        sides = [
            [*self._lines(steps), self._return([choice.args[k] for choice in branch.choices])]
            for k, steps in enumerate(branch.sides, 1)
        ]
        read = list(map(self.text, branch.inputs))
        stem = self.name_of(branch.choices[0])
        names = [self.names.new(f"{stem}_{side}") for side in ("if", "else")]
        for name, lines in zip(names, sides, strict=True):
            yield from ("", f"def {name}({', '.join(read)}):", *indented(lines))
        targets = ", ".join(map(self.name_of, branch.choices)) + "," * (len(branch.choices) == 1)
        yield ""
        yield f"({targets}) = either_case({', '.join([self.text(branch.test), *names, *read])})"

    def _lines(self, steps: Sequence[Step]) -> Iterator[str]:
        for step in steps:
            if isinstance(step, Branch):
                yield from self._branch(step)
            elif isinstance(step, tuple):
                yield f"insist({self.text(step[0])}, {json.dumps(step[1])})"
            else:
                yield f"{self.name_of(step)} = {self.spell(step)[0]}"

    def _return(self, nodes: Sequence[Node]) -> str:
        return f"return ({', '.join(map(self.text, nodes))}{',' * (len(nodes) == 1)})"

    def _in_range(self, parameter: Parameter, shown: str) -> str:
        name, low, high = self.name_of(parameter), exactly(parameter.low), exactly(parameter.high)
        is_whole = parameter.kind == "integer"
        test = (
            f"({low} <= {name}) & ({name} <= {high})"
            + f" & (xp.floor({name}) == {name})" * is_whole
        )
        words = f"{'a whole number ' * is_whole}from {parameter.low:g} to {parameter.high:g}"
        return f'insist({test}, "{shown} must be {words}")'

    def function(self, name: str, shown: Sequence[str]) -> list[str]:
        """``shown`` are the arguments as the caller knows them."""
        arguments = self.routine.arguments
        units = " Each error is a bound on rounding, in units of 2^-53." * bool(
            self.routine.error_limit
        )
        body = [
            f'"""xp is math or NumPy.{units}"""',
            *map(self._in_range, arguments, shown),
            *self._lines(in_branches(self.program)),
        ]
        results = list(self.program.results.values())
        if self.stands_alone:
            doubt = (
                "cannot be had to the tolerance" if self.routine.error_limit else "does not exist"
            )
            holds = " & ".join(self.text(result.args[0], ATOM) for result in results)
            body.append(f'insist({holds}, "the result overflows, or {doubt}, at these values")')
            results = [result.args[1] for result in results]
        body.append(self._return(results))
        head = f"def {name}({', '.join(['xp', 'where', *map(self.name_of, arguments)])}):"
        return [row for line in (head, *indented(body)) for row in _wrapped(line)]
