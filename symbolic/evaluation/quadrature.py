"""Integrals in mpmath, by Gauss-Legendre rules on panels that are halved until they settle."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable

_Function = Callable[[Any], Any]
_DEEPEST, _MOST_PANELS = 40, 40


@cache
def nodes(count: int, precision: int) -> list[tuple[Any, Any]]:
    """The nodes on (0, 1) with their weights, by Newton's method on the Legendre polynomial."""
    found = []
    with mp.workprec(precision + 20):
        for k in range((count + 1) // 2):
            x, step = mp.cos(mp.pi * (k + 0.75) / (count + 0.5)), mp.inf
            while abs(step) > mp.eps * 2**10:
                value, before = mp.mpf(1), mp.mpf(0)
                for n in range(count):
                    value, before = ((2 * n + 1) * x * value - n * before) / (n + 1), value
                slope = count * (x * value - before) / (x * x - 1)
                x -= (step := value / slope)
            sides = (1, -1) if 2 * k + 1 < count else (1,)
            found += [((1 + side * x) / 2, 1 / ((1 - x * x) * slope**2)) for side in sides]
    return found


def _panel(
    function: _Function, ends: tuple[Any, Any], digits: int, scale: Any, depth: int = 0
) -> Any:
    """An error falls as a power of the number of nodes, so two rules that agree to 2/3 of the
    digits leave the finer one right to all."""
    (low, high), count, before = ends, max(6, digits // 2), None
    for _ in range(4):
        terms = [w * function(low + (high - low) * x) for x, w in nodes(count, mp.mp.prec)]
        value, size = (high - low) * mp.fsum(terms), (high - low) * mp.fsum(terms, absolute=True)
        if before is not None and abs(value - before) ** 3 * 100**digits <= max(size, scale) ** 3:
            return value
        before, count = value, count * 3 // 2
    if depth > _DEEPEST:
        raise NotComputable("an integral does not settle at these values")
    halves = pairwise((low, (low + high) / 2, high))
    return mp.fsum(_panel(function, own, digits, max(size, scale), depth + 1) for own in halves)


def integral(
    function: _Function,
    low: Any,
    high: Any,
    kinks: Iterable[Any] = (),
    digits: int = 0,
    scales: list[Any] | None = None,
) -> Any:
    """Of a function that is smooth between the kinks. With an infinite end, it must fade.

    By default it has all the digits of the working precision. An iterated integral shares
    ``scales``, in which each tells the next one the size against which its digits count.
    """
    if high < low:
        return -integral(function, high, low, kinks, digits, scales)
    digits, scales = digits or mp.mp.dps - 2, scales or [0]
    ends = [low, *sorted({x for x in kinks if low < x < high}), *[high] * (low < high < mp.inf)]
    total = mp.fsum(
        _panel(function, own, digits, scales[-1]) for own in pairwise(map(mp.mpf, ends))
    )
    if high < mp.inf:
        return total
    start, width = mp.mpf(ends[-1]), mp.mpf(16)
    for _ in range(_MOST_PANELS):
        scales.append(abs(total) / width)
        total += _panel(function, (start, start + width), digits, abs(total))
        start, width = start + width, 2 * width
        has_faded = abs(function(start)) * width * 10**digits <= abs(total)
        scales.pop()
        if has_faded:
            return total
    raise NotComputable("an integral does not converge at these values")


@lru_cache(maxsize=1_024)
def kinks(expr: sp.Basic, variable: sp.Symbol) -> tuple[sp.Expr, ...]:
    """Where a case, min, max or abs that is linear in the variable changes sides."""
    gaps = [x.lhs - x.rhs for x in expr.atoms(sp.Rel)] + [x.args[0] for x in expr.atoms(sp.Abs)]
    gaps += [a - b for x in expr.atoms(sp.Min, sp.Max) for a, b in pairwise(x.args)]
    lines = ((gap, gap.coeff(variable)) for gap in gaps if gap.free_symbols <= expr.free_symbols)
    found = (variable - gap / slope for gap, slope in lines if slope.is_Rational and slope)
    return tuple(sp.ordered({x for x in found if not x.has(variable)}))
