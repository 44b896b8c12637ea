"""Values for a formula's parameters, and whether they meet its conditions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any

from ...errors import Diverges, InputError, shorten, suggestion
from ..core.domain import Condition, Domain, Parameter
from ..core.limits import MAX_HORIZON
from ..language.parser import parse_number
from .evaluate import Point, holds


def meets(condition: Condition, point: Point) -> bool:
    try:
        return holds(condition.test, point, condition.definitions)
    except ArithmeticError:
        return False


def read_point(domain: Domain, given: Mapping[str, Any], needed: Iterable[str]) -> dict[str, Any]:
    """Users' values as exact numbers, checked against the conditions."""
    parameters = {parameter.name: parameter for parameter in domain.parameters}
    point: dict[str, Any] = {}
    for name, written in given.items():
        if name not in parameters:
            hint = suggestion(name, parameters)
            raise InputError(f"'{shorten(name)}' is not a symbol of this result{hint}")
        point[name] = _read(parameters[name], written)
    for array in (p for p in domain.parameters if p.kind == "array" and p.name in point):
        if point.setdefault(array.length, len(point[array.name])) != len(point[array.name]):
            raise InputError(f"{array.name} must have {point[array.length]} entries")
    for condition in domain.conditions:
        if condition.names <= set(point) and not meets(condition, point):
            shown = ", ".join(
                f"{n} = {shorten(given.get(n, point[n]))}" for n in sorted(condition.names)
            )
            kind = Diverges if " is infinite" in condition.words else InputError
            raise kind(f"{condition.words} ({shown})")
    missing = [name for name in domain.names if name in set(needed) - set(point)]
    if missing:
        raise InputError(f"no value for {', '.join(missing)}")
    return point


def _read(parameter: Parameter, written: Any) -> Any:
    """One parameter's value, exactly, from a number, a list or their text."""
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
    """A number as a fraction. A float is read as the decimal that it prints as."""
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        raise InputError(f"{name}: '{shorten(value)}' is not a number")
    if isinstance(value, Integral):
        return Fraction(int(value))
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if (text := str(value).strip()).endswith("%"):
        return parse_number(text[:-1], name) / 100
    return parse_number(text, name)
