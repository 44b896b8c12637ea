"""A result worked at given values: the formula, the numbers put into it, and its value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import NotComputable
from ..core.algebra import substitute
from ..core.derivation import Derivation
from ..core.formula import Definition, Formula
from ..core.quantities import Written
from .evaluate import Point, evaluate, holds
from .points import read_point
from .values import answerable, inputs

_INTERMEDIATE_DIGITS = 10
_MOST_LINES = 16
_MOST_OPERATIONS = 400


@dataclass(frozen=True)
class Worked:
    """One line of a worked example: a quantity, its exact stages, and then its rounded ones."""

    left: sp.Expr
    stages: tuple[sp.Expr, ...]
    rounded: tuple[sp.Expr, ...]


def figure(value: Any, digits: int = _INTERMEDIATE_DIGITS, name: str = "") -> Written:
    """A number as it is to be printed; an exact input is shown exactly."""
    if not isinstance(value, int | Fraction):
        return Written(f"{name}:{mp.nstr(value, digits, min_fixed=-5).removesuffix('.0')}")
    decimal = Decimal(value.numerator) / value.denominator
    return Written(f"{name}:{f'{decimal:g}' if decimal == value else value}")


def _bracketed(number: Written) -> Written:
    is_plain = number.digits.replace(".", "").isdecimal()
    return number if is_plain else Written(f"{number.name.rpartition(':')[0]}:({number.digits})")


class _Worker:
    """Works formulas at one point, and collects a line for each named quantity that they use."""

    def __init__(self, point: Point, definitions: Mapping[str, Definition], digits: int) -> None:
        self.point, self.definitions, self.digits = point, definitions, digits
        self.lines: dict[sp.Expr, Worked] = {}
        self.begun: set[sp.Expr] = set()
        self.known: dict[tuple[sp.Expr, int], Any] = {}

    def value(self, expr: sp.Expr, digits: int = _INTERMEDIATE_DIGITS) -> Any:
        digits = max(digits, self.digits)
        if (expr, digits) not in self.known:
            formula = Formula.of(expr, self.definitions.values())
            self.known[expr, digits] = evaluate(formula, self.point, digits)
        return self.known[expr, digits]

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
        return substitute(expr, {old: _bracketed(new) for old, new in {**numbers, **named}.items()})

    def enough_digits(self, body: sp.Expr, calls: list[sp.Expr], digits: int) -> int:
        """The digits to show of the quantities in a line, so that it still gives its own value."""
        true, shown = self.value(body), _INTERMEDIATE_DIGITS
        while calls and shown < 200:
            rounded = {call: sp.Rational(mp.nstr(self.value(call, shown), shown)) for call in calls}
            with suppress(NotComputable):
                if abs(self.value(substitute(body, rounded)) - true) <= abs(true) / 10 ** min(
                    digits, 8
                ):
                    break
            shown *= 2
        return shown

    def work(self, left: sp.Expr, body: sp.Expr, digits: int, is_open: bool = True) -> Worked:
        """The line for one formula: as it stands, with the numbers put in, and its value."""
        own = self.definitions.get(getattr(body, "name", "")) if body == left else None
        body = self.case(own.at(*body.args) if own and own.first is None else body)
        calls = list(dict.fromkeys(self.named(body)))
        real = [call for call in calls if self.has_value(call)]
        is_shown = is_open and not body.is_number and sp.count_ops(body) <= _MOST_OPERATIONS
        has_value = self.has_value(body)
        shown = (
            self.enough_digits(body, real, digits)
            if has_value and is_shown
            else _INTERMEDIATE_DIGITS
        )
        for call in calls if is_open else ():
            definition = self.definitions.get(call.name)
            if definition and call not in self.begun and len(self.begun) < _MOST_LINES:
                self.begun.add(call)
                # A term of a sequence would bring in all those before it.
                is_direct = definition.first is None
                line = self.work(
                    call, definition.at(*call.args) if is_direct else call, shown, is_direct
                )
                self.lines |= {call: line} if line.stages or line.rounded else {}
        named = {
            call: figure(self.value(call, shown), shown, str(call)) for call in real if is_shown
        }
        filled = self.filled(body, named)
        stages = [stage for stage in (body, filled) if is_shown and stage != left]
        stages = [stage for stage in dict.fromkeys(stages) if not isinstance(stage, Written)]
        exact = [stage for stage in stages if stage is body or not named]
        value = [figure(self.value(body, digits), digits)] if has_value else []
        return Worked(left, tuple(exact), (*stages[len(exact) :], *value))

    def has_value(self, expr: sp.Expr) -> bool:
        try:
            self.value(expr)
        except NotComputable:
            return False
        return True


def worked(
    derivation: Derivation, at: Mapping[str, Any], digits: int
) -> tuple[Point, list[Worked]]:
    """The exact inputs, and a line for each result, after those for the quantities in it."""
    outputs = answerable(derivation, derivation.outputs, at)
    point = read_point(derivation.domain, at, inputs(outputs, derivation.domain))
    worker = _Worker(point, {d.name: d for o in outputs for d in o.formula.definitions}, digits)
    results = [worker.work(o.left, o.formula.value, digits) for o in outputs]
    own = {output.left for output in outputs}
    parts = [line for line in worker.lines.values() if line.left not in own]
    return point, [*parts, *results]
