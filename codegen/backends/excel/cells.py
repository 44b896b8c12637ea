"""A program as the cells of one worksheet. A loop runs down the rows, and one within it across."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

from ....symbolic.core.algebra import COMPARE
from ....symbolic.core.functions import FUNCTIONS
from ...ir.arithmetic import DOUBLE, Arithmetic
from ...ir.lowering import Options, lowered
from ...ir.names import Names
from ...ir.program import COMPARISONS, LOOPS, Loop, Node, span
from ...ir.routine import Routine
from ..printer import ATOM, BackEnd

SERIES_TERMS = 400
Place = tuple[int, int]
_FIRST_ROW, _FIRST_COLUMN = 4, 5
_RESERVED = re.compile(
    r"[a-z]{1,3}[0-9]+|(r[0-9]*)?(c[0-9]*)?|true|false|in_domain|self_test", re.I
)
# Excel rejects a name that only begins like an R1C1 reference, such as C1_, but takes B1_ and C_1.
_LIKE_R1C1 = re.compile(r"[rc][0-9]|rc(?![a-z])", re.I)
# These write their argument several times, so it is given a cell of its own.
_REPEATS = tuple(name for name, f in FUNCTIONS.items() if f.code.get("excel", "").count("{0}") > 1)


class Formula(str):
    """Only this is written as a formula. Any other text stays text, whatever it begins with."""


@cache
def letters(column: int) -> str:
    return letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def address(place: Place, mark: str = "") -> str:
    return f"{mark}{letters(place[1])}{mark}{place[0]}"


def defined_name(label: str) -> str:
    """The name of the cell that has this label. No label begins with an underscore."""
    return f"_{label}" if _LIKE_R1C1.match(label) else label


def _total(node: Node, area: str) -> str:
    """The sum or product of the terms in an area, which is "0" for a loop that never turns."""
    if node.op == "sum":
        return f"SUM({area})"
    return "1" if area == "0" else f"PRODUCT(1,{area})"


class Cells(BackEnd):
    """``named`` has the first and last cell of each label; ``inputs``, the cell of each input."""

    target, arithmetics, is_spreadsheet = "excel", (DOUBLE,), True
    spelled: ClassVar[dict[str, str]] = {
        "if": "IF",
        "==": "=",
        "!=": "<>",
        "nan": "NA()",
        "pi": "PI()",
    }

    def __init__(self, routine: Routine, arithmetic: Arithmetic, guard: bool) -> None:
        super().__init__(routine, arithmetic, Names(_RESERVED.fullmatch, str.lower))
        self.program = lowered(routine, guard, Options(series_terms=SERIES_TERMS, repeats=_REPEATS))
        self.arguments, self.name = routine.arguments, routine.name
        single = len(routine.results) == 1
        self.outputs = [self.names.new("result" if single else key) for key in routine.results]
        self.cells: dict[Place, Any] = {}
        self.named: dict[str, tuple[Place, Place]] = {}
        self.headings: set[Place] = set()
        self.truths: set[Place] = set()
        self.inputs: dict[str, Place] = {}
        self._row, self._column, self._spare_row = _FIRST_ROW - 1, _FIRST_COLUMN, 0
        self._turns: dict[Loop, int] = {}
        self._places: dict[Any, Place] = {}
        self._lanes: dict[Any, tuple[Place, int, int]] = {}
        self._lay_out()

    def reference(self, node: Node) -> str:
        return address(self._places[node]) if node.loop else defined_name(self.name_of(node))

    def call(self, node: Node, arguments: Sequence[str]) -> str:
        name, bracket, rest = super().call(node, arguments).partition("(")
        return name.upper() + bracket + rest

    def _settled(self, test: Node) -> bool | None:
        """A test of indices alone is decided as the row is written."""
        if test.op in COMPARISONS and test.args[0].kind == "whole":
            (a, b), (c, d) = (span(side, self._turns) for side in test.args)
            if a == b and c == d:
                return bool(COMPARE[test.op](a, c))
        return None

    def _looked_up(self, lane: Any, index: Node) -> str:
        (row, column), first, count = self._lanes[lane]
        low, high = span(index, self._turns)
        if high < first or low >= first + count:
            return "0"
        if low == high:
            return address((row + low - first, column))
        area = f"{address((row, column), '$')}:{address((row + count - 1, column), '$')}"
        place = self.text(index) + f"{1 - first:+}" * (first != 1)
        inside = f"AND({place}>=1,{place}<={count})"
        return (
            f"INDEX({area},{place})"
            if first <= low and high < first + count
            else f"IF({inside},INDEX({area},{place}),0)"
        )

    def spell(self, node: Node) -> tuple[str, int]:
        args = node.args
        if node.op == "number":
            return repr(node.value).removesuffix(".0").upper(), ATOM if node.value >= 0 else 4
        if node.op == "argument":
            return defined_name(self.name_of(node.value)), ATOM
        if node.op == "index":
            is_shown = node.value in self._places
            turn = self._turns[node.value]
            return address(self._places[node.value]) if is_shown else str(
                turn
            ), ATOM if is_shown or turn >= 0 else 4
        if node.op in ("entry", "term"):
            return self._looked_up(node.value, args[0]), ATOM
        if node.op == "lift" or (node.op == "if" and (taken := self._settled(args[0])) is not None):
            chosen = args[0] if node.op == "lift" else args[1 if taken else 2]
            return (
                (self.reference(chosen), ATOM)
                if chosen in self.program.named
                else self.spell(chosen)
            )
        if node.op == "power":
            # Here -x^2 is the square of -x, and 0^0 is an error.
            base, exponent = self.text(args[0], ATOM), self.text(args[1], ATOM)
            low, high = span(args[1], self._turns)
            return (
                (f"IF({exponent}=0,1,{base}^{exponent})", ATOM)
                if low <= 0 <= high
                else (f"{base}^{exponent}", 6)
            )
        if node.op in ("and", "or"):
            return f"{node.op.upper()}({self.text(args[0])},{self.text(args[1])})", ATOM
        return super().spell(node)

    def _put(self, place: Place, text: str, live: str = "") -> None:
        self.cells[place] = Formula(
            (f'=IF({live},{text},"")' if live else f"={text}").replace(" ", "")
        )

    def _heading(self, place: Place, words: str) -> None:
        self.cells[place] = words
        self.headings.add(place)

    def _line(self, name: str, text: str = "", words: str = "", is_named: bool = True) -> Place:
        self._row += 1
        place = (self._row, 2)
        if defined_name(name) != name:
            words = "; ".join(filter(None, [words, f"named {defined_name(name)}"]))
        self.cells[self._row, 1], self.cells[self._row, 3] = name, words or None
        if is_named:
            self.named[name] = (place, place)
        if text:
            self._put(place, text)
        return place

    def _section(self, words: str) -> None:
        self._row += 1 + (self._row >= _FIRST_ROW)
        self._heading((self._row, 1), words)

    def _new_column(self, words: str) -> int:
        self._column += 1
        self._heading((_FIRST_ROW, self._column - 1), words)
        return self._column - 1

    def _run(self, node: Node, at: Callable[[int, int], Place], live: str) -> str:
        """Write a loop's cells, at each lane and turn, and give the area of its terms."""
        loop, (first, last, body) = node.value, node.args
        turns = range(span(first, self._turns)[0], span(last, self._turns)[1] + 1)
        for number, turn in enumerate(turns):
            self._turns[loop] = turn
            if loop in self._places:
                self._places[loop] = at(-1, number)
                self.cells[self._places[loop]] = turn
            if loop.name:
                self._lanes[loop] = (at(len(loop.steps), 0), turns.start, number)
            index = address(self._places[loop]) if loop in self._places else str(turn)
            tests = [live] * bool(live) + [f"{index}>={self.text(first)}"] * (
                turn < span(first, self._turns)[1]
            )
            tests += [f"{index}<={self.text(last)}"] * (turn > span(last, self._turns)[0])
            own = f"AND({','.join(tests)})" if tests[1:] else "".join(tests)
            for lane, step in enumerate(loop.steps):
                self._places[step] = at(lane, number)
                self._put(
                    at(lane, number),
                    self._across(step, own) if step.op in LOOPS else self.spell(step)[0],
                    own,
                )
            self._put(at(len(loop.steps), number), self.text(body), own)
        self._turns.pop(loop, None)
        if loop.name:
            self._lanes[loop] = (at(len(loop.steps), 0), turns.start, len(turns))
        ends = (address(at(len(loop.steps), k)) for k in (0, len(turns) - 1))
        return ":".join(ends) if turns else "0"

    def _across(self, node: Node, live: str) -> str:
        top, lanes = self._spare_row, len(node.value.steps) + 1
        self._spare_row += lanes
        where = ", ".join(f"{loop.index} = {turn}" for loop, turn in self._turns.items())
        self.cells[top + lanes - 1, _FIRST_COLUMN] = f"{self.name_of(node)}, {where}"
        area = self._run(node, lambda lane, turn: (top + lane, _FIRST_COLUMN + 1 + turn), live)
        return _total(node, area)

    def _down(self, node: Node) -> str:
        name, loop = self.name_of(node), node.value
        start = self._new_column(loop.index) + 1
        for words in (*map(self.name_of, loop.steps), name if loop.name else f"terms of {name}"):
            self._new_column(words)
        self._column += 1
        self._places[loop] = (0, 0)
        return self._run(node, lambda lane, turn: (_FIRST_ROW + 1 + turn, start + lane), "")

    def _lay_out_inputs(self) -> list[tuple[str, str]]:
        every, checks = self.routine.domain.parameters, []
        sizes = {p.name: p for p in every}
        self._section("Inputs")
        for p in sorted(every, key=lambda p: p.kind != "array"):
            label, limits = self.name_of(p), f"from {p.low:g} to {p.high:g}"
            name = defined_name(label)
            within = f"MIN({name})>={p.low!r},MAX({name})<={p.high!r}".replace("e+", "E+").replace(
                "e-", "E-"
            )
            if p.kind == "array":
                size, length = int(sizes[p.length].high), self.name_of(sizes[p.length])
                top = self.inputs[p.name] = (_FIRST_ROW + 1, self._new_column(f"{label} (input)"))
                self.named[label], self._lanes[p] = (
                    (top, (top[0] + size - 1, top[1])),
                    (top, 0, size),
                )
                unbroken = f"COUNT({address(top)}:INDEX({name},MAX({length},1)))={length}"
                checks.append(
                    (
                        f"AND({within},{unbroken},COUNTA({name})={length})",
                        f"{label} is N numbers {limits}, with no gap",
                    )
                )
                continue
            lists = [defined_name(self.name_of(a)) for a in every if a.length == p.name]
            kind = (
                "the length of the lists, " if lists else "a whole number " * (p.kind == "integer")
            )
            place = self._line(label, f"COUNT({lists[0]})" if lists else "", kind + limits)
            if not lists:
                self.inputs[p.name] = place
            whole = f",{name}=INT({name})" * (p.kind == "integer")
            checks.append(
                (f"IF(ISNUMBER({name}),AND({within}{whole}),FALSE)", f"{label} is {kind}{limits}")
            )
        self._column += self._column > _FIRST_COLUMN
        return checks

    def _lay_out(self) -> None:
        checks = self._lay_out_inputs()
        self._section("Results")
        results = [self._line(name) for name in self.outputs]
        verdict = self._line("in_domain", words="outside the domain, a result is #N/A")
        loops = [n for n in self.program.named if n.op in LOOPS and not n.loop]
        longest = max((span(n.args[1], {})[1] - span(n.args[0], {})[0] for n in loops), default=0)
        self._spare_row = (
            _FIRST_ROW + 4 + max([longest, *(lane[2] for lane in self._lanes.values())])
        )
        self._section("Steps")
        for step in self.program.steps:
            if isinstance(step, tuple):
                checks.append((self.text(step[0]), f"if it fails, {step[1]}"))
            elif step.op == "sequence":
                self._down(step)
            else:
                self._line(
                    self.name_of(step),
                    _total(step, self._down(step)) if step.op in LOOPS else self.spell(step)[0],
                )
        self._section("Checks")
        tested = [
            self._line("check", f"IFERROR({test},FALSE)", words, False) for test, words in checks
        ]
        self.truths = {verdict, *tested}
        self._put(verdict, f"AND({address(tested[0])}:{address(tested[-1])})" if tested else "TRUE")
        for place, node in zip(results, self.program.results.values(), strict=True):
            self._put(place, f"IF(in_domain,{self.text(node)},NA())")
