"""A user's own function, against a derivation across its domain."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath as mp

from ...codegen.certify.certificate import DIGITS, SMALLEST, Reference, as_float, is_inside
from ...errors import InputError, NotComputable, shorten
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.values import inputs


@dataclass(frozen=True)
class Comparison:
    """``found`` is what the function gave at ``worst_point``, or the error that it raised.

    Errors are relative; where the result changes sign, to |f| + sum |x df/dx|.
    """

    passed: bool
    points: int
    failures: int
    worst_error: float
    worst_point: dict[str, Any]
    found: Any
    expected: float


def _caller(
    function: Callable[..., Any], names: list[str], optional: list[str]
) -> Callable[[dict[str, Any]], Any]:
    """By name where the function has the result's names, and otherwise in their order."""
    try:
        own = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return lambda point: function(*(point[name] for name in names))
    if set(names) <= set(own) or any(p.kind is p.VAR_KEYWORD for p in own.values()):
        return lambda point: function(
            **{k: point[k] for k in (*names, *optional) if k in names or k in own}
        )
    needed = [p for p in own.values() if p.default is p.empty and p.kind is not p.VAR_POSITIONAL]
    misplaced = any(name in names and names.index(name) != k for k, name in enumerate(own))
    if misplaced or (len(needed) != len(names) and needed):
        raise InputError(f"the function must take the arguments {', '.join(names)}")
    return lambda point: function(*(point[name] for name in names))


def compared(
    function: Callable[..., Any], output: Output, domain: Domain, tolerance: float, count: int
) -> Comparison:
    if not (callable(function) and tolerance > 0 and count >= 1):
        raise InputError("give a function, a positive tolerance, and at least one point")
    needed = inputs([output], domain)
    domain = domain.restricted(
        needed | {n for c in domain.conditions if c.names & needed for n in c.names}
    )
    names = [
        n for n in domain.names if n in needed and all(p.length != n for p in domain.parameters)
    ]
    call = _caller(function, names, domain.names)
    reference = Reference({"value": output.formula}, domain, count)
    exact: list[tuple[Point, Any]] = []
    with mp.workdps(DIGITS):
        for point in (point for point in reference.points() if is_inside(domain, point)):
            try:
                value = reference.value("value", point)
            except NotComputable:
                continue
            exact += [(point, value)] if not value or SMALLEST < abs(value) < 1 / SMALLEST else []
            if len(exact) == count:
                break
        if not exact:
            raise NotComputable("the result has a value at no point that was tried")
        changes_sign = min(v for _, v in exact) < 0 < max(v for _, v in exact)
        rows = []
        for point, right in exact:
            given = {name: as_float(value) for name, value in point.items()}
            try:
                found = call(given)
                found = found[output.name] if isinstance(found, dict) else found
                gap, size = abs(mp.mpf(float(found)) - right), max(abs(right), SMALLEST)
            except Exception as error:
                found, gap, size = f"{type(error).__name__}: {shorten(error, 200)}", mp.inf, 1
            if changes_sign and tolerance * size < gap < mp.inf:
                size += reference.conditioning("value", point)
            rows.append((float(gap / size) if gap == gap else math.inf, given, found, float(right)))
    worst = max(rows, key=lambda row: row[0])
    failures = sum(row[0] > tolerance for row in rows)
    return Comparison(not failures, len(rows), failures, *worst)
