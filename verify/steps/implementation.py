"""Compare a user-defined function with a derived result, across its domain."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath as mp

from ... import notebook
from ...codegen.certify.certificate import DIGITS, SMALLEST, Reference, as_float, is_inside
from ...errors import InputError, NotComputable, shorten
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.values import inputs


@dataclass(frozen=True)
class Comparison:
    """How a user-defined function compares with a derived result, as `Derived.check` returns it.

    Attributes
    ----------
    passed : bool
        Whether the error was within the tolerance at every point.
    points, failures : int
        How many points were tried, and at how many it was not.
    worst_error : float
        The largest relative error. Near where the result f changes sign, errors are relative to
        ``|f| + sum |x df/dx|``.
    worst_point : dict
        The arguments at which it arose.
    found : float or str
        What the function gave there, or the exception that it raised.
    expected : float
        The result there.

    Examples
    --------
    >>> from math import exp
    >>> from annuitas import derive
    >>> found = derive("E[v(1)]").check(lambda mu, sigma: exp(sigma**2 / 2 - mu), points=20)
    >>> found.passed, found.points
    (True, 20)
    """

    passed: bool
    points: int
    failures: int
    worst_error: float
    worst_point: dict[str, float | list[float]]
    found: float | str
    expected: float

    def __repr__(self) -> str:
        outcome = "passed at" if self.passed else f"FAILED at {self.failures} of"
        return f"<Comparison: {outcome} {self.points} points, worst error {self.worst_error:.1e}>"

    def _repr_html_(self) -> str:
        # In full, as the two may differ only in their last digits.
        rows = [*self.worst_point.items(), ("found", self.found), ("expected", self.expected)]
        shown = [(name, str(value)) for name, value in rows]
        return notebook.table(repr(self)[1:-1], ("At the worst point", ""), shown)


def _caller(
    function: Callable[..., Any], names: list[str], optional: list[str]
) -> Callable[[dict[str, Any]], Any]:
    """Call the function at a point: by keyword if it has the result's names, or else in order."""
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
    """Try the function at ``count`` of the points at which generated code is certified."""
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
                size += reference.scale_near_zero("value", point)
            rows.append((float(gap / size) if gap == gap else math.inf, given, found, float(right)))
    worst = max(rows, key=lambda row: row[0])
    failures = sum(row[0] > tolerance for row in rows)
    return Comparison(not failures, len(rows), failures, *worst)
