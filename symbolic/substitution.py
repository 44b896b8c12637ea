"""A result worked at given values: the formula, the numbers put into it, and its value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import NotComputable
from .derivation import Derivation
from .evaluate import Point, evaluate, holds
from .formula import Definition, Formula
from .quantities import Written
from .values import answerable, inputs

_INTERMEDIATE_DIGITS = 10
_MOST_LINES = 12
_MOST_OPERATIONS = 150


@dataclass(frozen=True)
class Worked:
    left: sp.Expr
    stages: tuple[sp.Expr, ...]
    value: sp.Expr


def figure(value: Any, digits: int = _INTERMEDIATE_DIGITS, name: str = "") -> Written:
    """An exact input is shown exactly."""
    if not isinstance(value, int | Fraction):
        return Written(f"{name}:{mp.nstr(value, digits, min_fixed=-5).removesuffix('.0')}")
    decimal = Decimal(value.numerator) / value.denominator
    return Written(f"{name}:{f'{decimal:g}' if decimal == value else value}")


def _bracketed(number: Written) -> Written:
    is_plain = number.digits.replace(".", "").isdecimal()
    return number if is_plain else Written(f"{number.name.rpartition(':')[0]}:({number.digits})")


class _Worker:
    def __init__(self, point: Point, definitions: Mapping[str, Definition]) -> None:
        self.point, self.definitions = point, definitions
        self.lines: dict[sp.Expr, Worked | None] = {}

    def value(self, expr: sp.Expr, digits: int = _INTERMEDIATE_DIGITS) -> Any:
        return evaluate(Formula.of(expr, self.definitions.values()), self.point, digits)

    def case(self, expr: sp.Expr) -> sp.Expr:
        while isinstance(expr, sp.Piecewise):
            definitions = self.definitions.values()
            expr = next(value for value, test in expr.args if holds(test, self.point, definitions))
        return expr

    def named(self, expr: sp.Basic) -> Iterator[sp.Expr]:
        """The defined quantities and list entries that have one value here."""
        name = expr.name if isinstance(expr, sp.Symbol | AppliedUndef) else ""
        is_entry = expr.args and isinstance(self.point.get(name), tuple)
        known = {*self.point, *self.definitions}
        if is_entry or name in self.definitions:
            yield from [expr] * ({symbol.name for symbol in expr.free_symbols} <= known)
        elif not isinstance(expr, sp.Piecewise):
            for argument in expr.args:
                yield from self.named(argument)

    def filled(self, expr: sp.Expr, named: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
        numbers = {
            symbol: figure(self.point[symbol.name], name=symbol.name)
            for symbol in expr.free_symbols
            if isinstance(self.point.get(symbol.name), int | Fraction)
        }
        return expr.xreplace({old: _bracketed(new) for old, new in {**numbers, **named}.items()})

    def work(self, left: sp.Expr, body: sp.Expr, value: Any, digits: int) -> Worked:
        body, named = self.case(body), {}
        for call in self.named(body):
            try:
                named[call] = figure(found := self.value(call), name=str(call))
            except NotComputable:
                continue
            definition = self.definitions.get(call.name)
            if definition and call not in self.lines and len(self.lines) < _MOST_LINES:
                self.lines[call] = None
                # A term of a sequence would bring in all those before it.
                own = definition.at(*call.args) if definition.first is None else sp.S.Zero
                line = self.work(call, own, found, _INTERMEDIATE_DIGITS)
                del self.lines[call]
                self.lines[call] = line
        is_shown = not body.is_number and sp.count_ops(body) <= _MOST_OPERATIONS
        filled = self.filled(body, named)
        stages = [body, *[filled] * (filled != body and not filled.is_Symbol)] * is_shown
        return Worked(
            left, tuple(stage for stage in stages if stage != left), figure(value, digits)
        )


def worked(
    derivation: Derivation, at: Mapping[str, Any], digits: int
) -> tuple[Point, list[Worked]]:
    """The exact inputs, and a line for each result, after those for the quantities in it."""
    outputs = answerable(derivation, derivation.outputs, at)
    point = derivation.domain.point(at, inputs(outputs, derivation.domain))
    worker = _Worker(point, {d.name: d for o in outputs for d in o.formula.definitions})
    results = [
        worker.work(o.left, o.formula.value, evaluate(o.formula, point, digits), digits)
        for o in outputs
    ]
    own = {output.left for output in outputs}
    parts = [line for line in worker.lines.values() if line and line.left not in own]
    return point, [*parts, *results]
