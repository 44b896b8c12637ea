"""Roots, quantiles, integrals and series in a formula, and their values in mpmath."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from .functions import BY_HEAD, Function

# Beyond 2 to this power, or its reciprocal, a crossing counts as infinite, or as 0.
_REACH = 4_096
_MOST_COUNTS = 100_000


def _bracket(rising: Callable[[Any], Any], sign: int) -> tuple[Any, Any]:
    """The powers of 2 between which the function crosses 0, on one side of 0."""

    def is_beyond(power: int) -> bool:
        return bool((rising(sign * mp.ldexp(1, power)) >= 0) == (sign > 0))

    direction, near, far = -1 if is_beyond(0) else 1, 0, 1
    while is_beyond(direction * far) == (direction < 0):
        if far >= (_REACH if direction < 0 else 256):
            return (mp.mpf(0) if direction < 0 else sign * mp.inf,) * 2
        near, far = far, 2 * far
    while far - near > 1:
        middle = (near + far) // 2
        is_short = is_beyond(direction * middle) == (direction < 0)
        near, far = (middle, far) if is_short else (near, middle)
    low, high = sorted(sign * mp.ldexp(1, direction * power) for power in (near, far))
    return low, high


def crossing(rising: Callable[[Any], Any], bracket: tuple[Any, Any] | None = None) -> Any:
    """The least x at which a function that never falls is at least 0. It may jump.

    By the Illinois method, with bisection where that stalls or the function is flat.
    """
    ends = list(bracket or _bracket(rising, -1 if rising(mp.mpf(0)) >= 0 else 1))
    if ends[0] == ends[1]:
        return ends[0]
    values = [mp.mpf(rising(x)) for x in ends]
    weights, last, widths, is_flat = list(values), -1, [mp.inf] * 3, False
    least = 16 * mp.eps * max(map(abs, ends))
    while (width := ends[1] - ends[0]) > 2 * least:
        is_slow = is_flat or 2 * width > widths[-3] or not mp.isfinite(weights[1] - weights[0])
        step = width / 2 if is_slow else width * weights[0] / (weights[0] - weights[1])
        x = ends[0] + min(max(step, least), width - least)
        side = int((value := mp.mpf(rising(x))) >= 0)
        is_flat = value == values[side] != 0
        weights[1 - side] /= 1 + (side == last)
        ends[side], values[side], weights[side], last = x, value, value, side
        widths.append(width)
    return ends[1]


def _reached(level: Any) -> Any:
    if not 0 < level < 1:
        raise NotComputable("the level of a quantile lies between 0 and 1")
    # A sum of probabilities that is the level but for rounding has reached it.
    return level * (1 - mp.ldexp(mp.eps, 16))


def _quantile(distribution: Callable[[Any], Any], level: Any) -> Any:
    reached = _reached(level)
    return crossing(lambda x: distribution(x) - reached)


def _listed_quantile(level: Any, *listed: Any) -> Any:
    """``listed`` has each value, and then its probability."""
    reached, total = _reached(level), 0
    for value, chance in sorted(zip(listed[::2], listed[1::2], strict=True)):
        if (total := total + chance) >= reached:
            return value
    raise NotComputable("the probabilities do not sum to 1")


def _poisson_mean(function: Callable[[int], Any], mean: Any) -> Any:
    """The sum ends where the probabilities, and the terms, have become negligible."""
    chance, total, size = mp.exp(-mean), mp.mpf(0), mp.mpf(0)
    for count in itertools.count():
        term = chance * function(count)
        total, size = total + term, size + abs(term)
        if count >= mean and chance < mp.eps * min(size or 1, 1) and abs(term) <= mp.eps * size:
            break
        if count > _MOST_COUNTS:
            raise NotComputable("a mean under a Poisson law converges too slowly")
        chance = chance * mean / (count + 1)
    return total


def _line_integral(function: Callable[[Any], Any]) -> Any:
    """Of a smooth function that is concentrated within a few units of 0: by the trapezoidal rule
    in u = asinh(z), whose step is halved until the value settles."""
    total, step, before = mp.mpf(function(mp.mpf(0))), mp.mpf(0.25), None
    size = abs(total)
    for level in range(10):
        for sign in (1, -1):
            for k in itertools.count(1, 2 if level else 1):
                term = function(mp.sinh(sign * k * step)) * mp.cosh(k * step)
                total, size = total + term, size + abs(term)
                if k * step > 2 and abs(term) <= mp.eps * size:
                    break
                if k * step > 20:
                    raise NotComputable("an integral does not converge at these values")
        if level and abs(total * step - before) <= mp.eps**0.8 * size * step:
            return total * step
        before, step = total * step, step / 2
    raise NotComputable("an integral does not settle at these values")


class _OfFunction(sp.Function):
    """Its first argument is a ``Lambda``. ``words`` and ``notation`` take its variable, its body
    and the other arguments."""

    is_number, is_commutative = False, True
    words = notation = ""

    def _parts(self, printer: Any) -> list[str]:
        own, *others = self.args
        return [printer._print(part) for part in (*own.variables, own.expr, *others)]

    def _sympystr(self, printer: Any) -> str:
        return self.words.format(*self._parts(printer))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        written = self.notation.format(*self._parts(printer))
        return written if exp is None else rf"\left({written}\right)^{{{exp}}}"


class Crossing(_OfFunction):
    words, notation = "least({0}: {1} >= 0)", r"\inf\{{{0} : {1} \ge 0\}}"


class InverseDistribution(_OfFunction):
    words, notation = "least({0}: {1} >= {2})", r"\inf\{{{0} : {1} \ge {2}\}}"


class PoissonMean(_OfFunction):
    words = "sum(exp(-({2}))*({2})^{0}/{0}!*({1}), {0}, 0, oo)"
    notation = r"\sum_{{{0}=0}}^{{\infty}} \frac{{({2})^{{{0}}}}}{{{0}!\,e^{{{2}}}}} [{1}]"


class LineIntegral(_OfFunction):
    words, notation = "integral({1}, {0}, -oo, oo)", r"\int_{{-\infty}}^{{\infty}} {1} \, d{0}"


class ListedQuantile(sp.Function):
    """Its arguments are the level, and then each value with its probability."""

    is_number, is_commutative = False, True

    def _outcomes(self, printer: Any) -> str:
        pairs = zip(self.args[1::2], self.args[2::2], strict=True)
        return ", ".join(f"{printer._print(x)}: {printer._print(p)}" for x, p in pairs)

    def _sympystr(self, printer: Any) -> str:
        return f"Quantile[Discrete({self._outcomes(printer)}), {printer._print(self.args[0])}]"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        outcomes = self._outcomes(printer).replace(", ", r",\ \allowbreak ")
        return f"Q_{{{printer._print(self.args[0])}}}[{outcomes}]" + f"^{{{exp}}}" * bool(exp)


def _no_code(*_: sp.Basic) -> sp.Expr:
    raise NotComputable(
        "no code is written for a root in mpmath, nor for a root or a Poisson series that changes "
        "with the index of a sum; derive evaluates it"
    )


for _node, _value in (
    (Crossing, crossing),
    (InverseDistribution, _quantile),
    (ListedQuantile, _listed_quantile),
    (PoissonMean, _poisson_mean),
    (LineIntegral, _line_integral),
):
    BY_HEAD[_node.__name__] = Function(_node.__name__, _node, _value, expansion=_no_code)
