"""Python functions, for NumPy or for mpmath. A case that is not taken is not computed."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from ....symbolic.core.functions import FUNCTIONS
from ...ir.arithmetic import DOUBLE, DOUBLE_DOUBLE, MULTIPRECISION, Arithmetic
from ...ir.lowering import Options, lowered
from ...ir.names import Names
from ...ir.program import COMPARISONS, LOOPS, SCOPES, Loop, Node
from ...ir.routine import Routine
from ..printer import ATOM, Printer, indented
from .support import is_supplied

_OPTIONS = Options(
    largest_index=2**53, largest_whole=2**53, longest=30, infinite_sums=True, keeps_functions=True
)
_BUILT_IN = ("abs", "len", "min", "max", "tuple")
_POWER = 7


def _nesting(loop: Loop) -> int:
    """How many sums and products nest here, counting this one."""
    return 1 + max((_nesting(step.value) for step in loop.steps if step.op in LOOPS), default=0)


def _is_fraction(node: Node) -> bool:
    return node.op == "/" and all(arg.op == "number" and arg.value for arg in node.args)


class Python(Printer):
    """The body of a function. A step that only some cases need is computed when first asked for."""

    runtime: ClassVar[tuple[str, ...]]
    argument_type: ClassVar[str]
    result_type: ClassVar[str]
    options: ClassVar[Options]
    # The function that makes a real of a Python number or a whole array.
    lift: str
    table = "Table"

    def __init__(self, routine: Routine, arithmetic: Arithmetic, guard: bool) -> None:
        def is_reserved(name: str) -> bool:
            return keyword.iskeyword(name) or name in _BUILT_IN or is_supplied(name)

        # The body is called by position, so only the arguments of the public function need
        # keep their names, and none of them can clash with the name of the routine.
        super().__init__(replace(routine, name="_"), arithmetic, Names(is_reserved))
        self.program = lowered(routine, guard, self.options)
        self.variables: dict[str, str] = {}
        self.lengths = {p.length: p for p in reversed(routine.arguments) if p.kind == "array"}

    def always_computed(self, node: Node) -> Sequence[Node]:
        """Those of a node's arguments that it needs, whatever their values."""
        return node.args[:1] if node.op == "if" else node.args

    @cached_property
    def eager(self) -> set[Node]:
        """The nodes that each call, or each turn of their own loop, is sure to need."""
        found: set[Node] = set()
        loops = [node for node in self.program.named if node.op in SCOPES]
        tests = [step[0] for step in self.program.steps if isinstance(step, tuple)]
        roots = [*tests, *self.program.results.values(), *(n for n in loops if n.op == "sequence")]
        roots += filter(_is_fraction, self.program.named)
        for within, waiting in [(None, roots), *((n.value, [n.args[-1]]) for n in loops)]:
            while waiting:
                node = waiting.pop()
                if node not in found and within in (None, node.loop):
                    found.add(node)
                    waiting += self.always_computed(node)
        return found

    def _is_inline(self, node: Node) -> bool:
        """Whether it is a short sum or product, best written in the one case that needs it."""
        is_short = node.op in ("sum", "product") and not node.value.steps
        return is_short and self.program.uses[node] == 1 and node not in self.eager

    def _short_total(self, node: Node) -> str:
        return self.total(node, f"lambda {self.name_of(node.value)}: {self.real(node.args[2])}")

    def reference(self, node: Node) -> str:
        if self._is_inline(node):
            return self._short_total(node)
        return self.name_of(node) + "()" * (node not in self.eager)

    def is_bare(self, node: Node) -> bool:
        """Whether it is written as a Python number or a whole array, not yet as a real."""
        is_count = node.op == "argument" and node.value.kind == "integer"
        return (
            node.op in ("number", "nan")
            or is_count
            or (node.op == "lift" and node not in self.program.named)
        )

    def real(self, node: Node, within: int = 0) -> str:
        return f"{self.lift}({self.text(node)})" if self.is_bare(node) else self.text(node, within)

    def choice(self, node: Node) -> tuple[str, int]:
        """An ``if`` node."""
        test, yes, no = node.args
        value = self.real if node.kind == "real" else self.text
        return f"{value(yes, 1)} if {self.text(test, 1)} else {value(no, 0)}", 0

    def spell(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op == "number" and isinstance(node.value, float) and abs(node.value) < 2**53:
            return repr(node.value).removesuffix(".0"), super().spell(node)[1]
        if op == "lift":
            is_named = node in self.program.named
            text = self.text(args[0], 0 if is_named else ATOM)
            return f"{self.lift}({text})" if is_named else text, ATOM
        if op == "variable":
            if node.value not in self.variables:
                self.variables[node.value] = self.names.new(node.value)
            return self.variables[node.value], ATOM
        if op == "call":
            return f"{self.name_of(args[0])}({', '.join(map(self.real, args[1:]))})", ATOM
        if op == "if":
            return self.choice(node)
        if op in ("entry", "term"):
            table = node.value.node if op == "term" else node.value
            return f"{self.name_of(table)}({self.text(args[0])})", ATOM
        if op == "power":
            return f"{self.real(args[0], ATOM)} ** {self.text(args[1], ATOM)}", _POWER
        if op in ("+", "-", "*", "/") and node.kind == "real" and all(map(self.is_bare, args)):
            return f"{self.real(args[0])} {op} {self.text(args[1], ATOM)}", 4 if op in "+-" else 5
        if (op == "neg" or op in FUNCTIONS) and node.kind == "real" and self.is_bare(args[0]):
            first = self.real(args[0])
            rest = map(self.text, args[1:])
            return (f"-{first}", 4) if op == "neg" else (self.call(node, [first, *rest]), ATOM)
        return super().spell(node)

    def total(self, node: Node, term: str) -> str:
        """The call that adds up, or multiplies, the terms of a loop."""
        first, last = map(self.text, node.args[:2])
        if node.value.is_integral:
            return (
                f"integrated({term}, {first}, {'mpmath.inf' if node.value.is_infinite else last})"
            )
        if node.value.is_infinite:
            return f"summed_to_infinity({term}, {first})"
        return f"{'summed' if node.op == 'sum' else 'product_of'}({term}, {first}, {last})"

    def _steps_within(self, node: Node) -> list[str]:
        return [line for step in node.value.steps for line in self._step(step)]

    def _def(self, name: str, variables: Iterable[str], node: Node) -> list[str]:
        """A nested function that gives the body of a loop or of a function."""
        signature = f"def {name}({', '.join(f'{v}: Number' for v in variables)}) -> Number:"
        lines = [*self._steps_within(node), f"return {self.real(node.args[-1])}"]
        return ["", signature, *indented(lines), ""]

    def _step(self, node: Node) -> Iterator[str]:
        name = self.name_of(node)
        if node.op == "function":
            yield from self._def(name, map(self.text, node.args[:-1]), node)
        elif node.op == "sequence":
            index, (first, last) = self.name_of(node.value), map(self.text, node.args[:2])
            turn = [*self._steps_within(node), f"{name}.append({self.real(node.args[2])})"]
            yield from (
                "",
                f"{name} = {self.table}({first})",
                f"for {index} in up_to({first}, {last}):",
            )
            yield from (*indented(turn), "")
        elif not self._is_inline(node):
            if node.op not in LOOPS:
                value = self.spell(node)[0]
            elif node.value.steps:
                term = self.names.new(f"term_of_{name}")
                yield from self._def(term, [self.name_of(node.value)], node)
                value = self.total(node, term)
            else:
                value = self._short_total(node)
            yield f"{name} = {value if node in self.eager else f'on_demand(lambda: {value})'}"

    def body(self) -> list[str]:
        lines = [
            f"{self.name_of(p)} = len({self.name_of(self.lengths[p.name])}.terms)"
            for p in self.routine.domain.parameters
            if p.name in self.lengths
        ]
        for step in self.program.steps:
            if isinstance(step, tuple):
                lines.append(f"require({self.text(step[0])}, {step[1]!r})")
            else:
                lines += self._step(step)
        values = list(map(self.real, self.program.results.values()))
        return [*lines, f"return ({', '.join(values)}{',' * (len(values) == 1)})"]

    @property
    def runner(self) -> str:
        """The function of the runtime that calls the body."""
        return "evaluated"


class Mpmath(Python):
    """Scalars at any precision. Division by zero raises, so no step may run ahead of its need."""

    target, function_name, lift = "mpmath", "mpmath.{}", "mpmath.mpf"
    arithmetics = (MULTIPRECISION,)
    runtime = ("common", "multiprecision")
    argument_type = result_type = "Number"
    options = replace(_OPTIONS, series_radius=0, exact_constants=True)
    spelled: ClassVar[dict[str, str]] = {"nan": "mpmath.nan", "pi": "mpmath.pi"}

    def always_computed(self, node: Node) -> Sequence[Node]:
        return node.args[:1] if node.op in ("if", "and", "or", *LOOPS) else node.args


class NumPy(Python):
    """Arrays that broadcast, in doubles or in double-double."""

    target, function_name = "python", "np.{}"
    arithmetics = (DOUBLE, DOUBLE_DOUBLE)
    runtime = ("common", "plain", "arguments", "double_double", "tables", "pointwise")
    argument_type, result_type = "ArrayLike", "Floats"
    # NumPy's general power takes as long as twenty products.
    options = replace(_OPTIONS, multiplied_powers=8)
    spelled: ClassVar[dict[str, str]] = {"nan": "np.nan", "pi": "np.pi"}

    def __init__(self, routine: Routine, arithmetic: Arithmetic, guard: bool) -> None:
        super().__init__(routine, arithmetic, guard)
        self.lift = "dd" if self.is_double_double else "np.float64"

    @property
    def runner(self) -> str:
        if self.routine.integrals:
            # Every node of an integral is computed at once, for each point of a group.
            return f"in_groups_of({64 if self.routine.integrals == 1 else 1})"
        return "evaluated" if self.is_double_double else "in_chunks"

    def _is_scalar(self, node: Node) -> bool:
        """Whether it depends only on the index of a sequence and on the lengths of lists."""
        if node.op in ("index", "argument"):
            return bool(node.value.name if node.op == "index" else node.value.name in self.lengths)
        return node.kind != "real" and all(map(self._is_scalar, node.args))

    def choice(self, node: Node) -> tuple[str, int]:
        if self._is_scalar(node.args[0]):
            return super().choice(node)
        if node.kind == "whole":
            return f"np.where({', '.join(map(self.text, node.args))})", ATOM
        cases: list[str] = []
        while node.op == "if" and not (cases and node in self.program.named):
            test, value, node = node.args
            cases.append(f"({self.text(test)}, lambda: {self.real(value)})")
        cases += [f"(True, lambda: {self.real(node)})"] * (node.op != "nan")
        return f"{'dd_' * self.is_double_double}first_of({', '.join(cases)})", ATOM

    def total(self, node: Node, term: str) -> str:
        depth, call = _nesting(node.value), super().total(node, term)
        return f"{call[:-1]}, depth={depth})" if depth > 1 else call

    def call(self, node: Node, arguments: Sequence[str]) -> str:
        if self.is_double_double and node.kind == "real" and node.op != "abs":
            return f"dd_{node.op}({', '.join(arguments)})"
        return super().call(node, arguments)

    def spell(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op in ("and", "or"):
            sides = (self.text(arg, 1 if arg.op == op else ATOM) for arg in args)
            return (" & " if op == "and" else " | ").join(sides), 1
        if not self.is_double_double:
            return super().spell(node)
        if op == "pi":
            return "DD_PI", ATOM
        if op == "power" and not (args[1].op == "number" and args[1].value > 0):
            return self.call(node, list(map(self.text, args))), ATOM
        if op in COMPARISONS and args[0].kind == "real" and not all(map(self.is_bare, args)):
            is_zero = args[1].op == "number" and args[1].value == 0
            gap = self.text(args[0], 4) + f" - {self.text(args[1], 5)}" * (not is_zero)
            return f"rounded({gap}) {op} 0", 3
        return super().spell(node)


class Pointwise(Python):
    """Loops in plain doubles, on one point at a time."""

    target, function_name, lift, table = "python", "np.{}", "np.float64", "Terms"
    runtime, options, spelled = NumPy.runtime, NumPy.options, NumPy.spelled
    argument_type, result_type = NumPy.argument_type, NumPy.result_type

    @property
    def runner(self) -> str:
        return "point_by_point"

    def total(self, node: Node, term: str) -> str:
        first, last = map(self.text, node.args[:2])
        if node.value.is_infinite:
            return f"series_in_turn({term}, {first})"
        return f"{node.op}_in_turn({term}, {first}, {last})"
