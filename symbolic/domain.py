"""Where a formula holds, and where generated code for it is certified."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any, Literal

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..errors import InputError, shorten, suggestion
from .evaluate import Point, holds
from .formula import Definition, Formula
from .limits import MAX_HORIZON
from .notation import plain
from .parser import parse_number

CERTIFIED_HORIZON = 1_200


@dataclass(frozen=True)
class Parameter:
    """An input. Code is certified from ``low`` to ``high``; derivations are tested in ``usual``.

    An array is read as ``name(0)``, ``name(1)``, ...; ``length`` names the symbol for its size.
    """

    name: str
    kind: Literal["integer", "real", "array"]
    low: float
    high: float
    usual: tuple[float, float]
    landmarks: tuple[float, ...] = ()
    length: str = ""

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(self.name)


def time_parameter(name: str) -> Parameter:
    return Parameter(name, "integer", 0, CERTIFIED_HORIZON, (0, 7), (1, 2, 10))


@dataclass(frozen=True)
class Condition:
    """A test on the inputs, and what to tell a user whose values fail it."""

    test: Boolean
    words: str
    definitions: tuple[Definition, ...] = ()
    summary: str = ""
    # A quantity that is infinite exactly where the test fails.
    diverges: sp.Expr | None = None

    @property
    def names(self) -> set[str]:
        return {symbol.name for symbol in Formula(self.test, self.definitions).symbols}

    @property
    def statement(self) -> str:
        return self.summary or plain(self.test)

    def holds(self, point: Point) -> bool:
        try:
            return holds(self.test, point, self.definitions)
        except ArithmeticError:
            return False


@dataclass(frozen=True)
class Domain:
    """Parameters and the conditions on them.

    ``margins`` are further conditions for floating-point code alone. ``autoregressive`` names
    the coefficients that are drawn through their polynomial's roots, inside the unit circle if
    ``stationary``.
    """

    parameters: tuple[Parameter, ...]
    conditions: tuple[Condition, ...] = ()
    margins: tuple[Condition, ...] = ()
    autoregressive: tuple[str, ...] = ()
    stationary: bool = False
    # Small, so that a route from the definition forgets its start quickly.
    usual_root: float = 0.45
    # Expressions near whose zeros a formula cancels, so that code is tried there.
    delicate: tuple[sp.Expr, ...] = ()
    # Further margins, for a target that has only plain doubles for its recurrences.
    plain_margins: tuple[Condition, ...] = ()
    # A user chose it, so code may not refuse a part of it to meet its tolerance.
    is_fixed: bool = False

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def extended(
        self, parameters: Iterable[Parameter] = (), conditions: Iterable[Condition] = ()
    ) -> Domain:
        new = tuple(p for p in parameters if p.name not in self.names)
        return replace(
            self, parameters=self.parameters + new, conditions=(*self.conditions, *conditions)
        )

    def restricted(self, names: Iterable[str]) -> Domain:
        """Only the named parameters, and the conditions that involve no other."""
        kept = set(names)
        kept |= {p.length for p in self.parameters if p.name in kept}
        return replace(
            self,
            parameters=tuple(p for p in self.parameters if p.name in kept),
            conditions=tuple(c for c in self.conditions if c.names <= kept),
            margins=tuple(c for c in self.margins if c.names <= kept),
            plain_margins=tuple(c for c in self.plain_margins if c.names <= kept),
            autoregressive=tuple(name for name in self.autoregressive if name in kept),
        )

    def point(self, given: Mapping[str, Any], needed: Iterable[str]) -> dict[str, Any]:
        """Users' values as exact numbers, checked against the conditions."""
        parameters = {parameter.name: parameter for parameter in self.parameters}
        point: dict[str, Any] = {}
        for name, written in given.items():
            if name not in parameters:
                hint = suggestion(name, parameters)
                raise InputError(f"'{shorten(name)}' is not a symbol of this result{hint}")
            point[name] = _read(parameters[name], written)
        for array in (p for p in self.parameters if p.kind == "array" and p.name in point):
            if point.setdefault(array.length, len(point[array.name])) != len(point[array.name]):
                raise InputError(f"{array.name} must have {point[array.length]} entries")
        for condition in self.conditions:
            if condition.names <= set(point) and not condition.holds(point):
                shown = ", ".join(
                    f"{n} = {shorten(given.get(n, point[n]))}" for n in sorted(condition.names)
                )
                raise InputError(f"{condition.words} ({shown})")
        missing = [name for name in self.names if name in set(needed) - set(point)]
        if missing:
            raise InputError(f"no value for {', '.join(missing)}")
        return point


def _read(parameter: Parameter, written: Any) -> Any:
    name = parameter.name
    if parameter.kind == "array":
        items = written.split(",") if isinstance(written, str) else written
        found = tuple(
            exact(item, name) for item in (items if isinstance(items, Iterable) else [items])
        )
        if not 1 <= len(found) <= MAX_HORIZON:
            raise InputError(f"{name} must have from 1 to {MAX_HORIZON:,} entries")
        if parameter.high == 1 and not all(parameter.low <= item <= 1 for item in found):
            raise InputError(f"each entry of {name} must be from {parameter.low:g} to 1")
        return found
    value = exact(written, name)
    if parameter.kind == "real":
        return value
    low, high = int(parameter.low), int(max(MAX_HORIZON, parameter.high))
    if value.denominator != 1 or not low <= value <= high:
        raise InputError(
            f"{name} must be a whole number from {low} to {high:,}, not {shorten(written)}"
        )
    return int(value)


def exact(value: Any, name: str) -> Fraction:
    """A float is read as the decimal that it prints as."""
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        raise InputError(f"{name}: '{shorten(value)}' is not a number")
    if isinstance(value, Integral):
        return Fraction(int(value))
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return parse_number(str(value), name)
