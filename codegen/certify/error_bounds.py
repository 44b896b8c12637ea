"""Run a routine's program on arrays of points, with a running bound on each step's rounding error.

The bounds are Wilkinson's, with terms for underflow and for a comparison that rounding may decide.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ...symbolic.core.algebra import COMPARE
from ..ir.arithmetic import DOUBLE, Arithmetic
from ..ir.lowering import Options, lowered
from ..ir.program import LOOPS, Loop, Node, span
from ..ir.routine import Routine
from ..runtime import double_double
from ..runtime.double_double import DD_PI, dd, dd_power, select

# An array for each argument. That of a list has a row for each entry.
Points = Mapping[str, Any]
Bounded = tuple[Any, Any]
UNIT, PAIR_UNIT = 2.0**-53, 2.0**-103
_OPTIONS = Options(largest_index=2**53, largest_whole=2**53, multiplied_powers=8)
# What an underflow may lose.
_TINY = 2.0**-1022
_STEP = 2.0**-30
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

# Each function in doubles, and the size of its slope, from its argument and its value.
_ELEMENTARY: dict[str, tuple[Callable[..., Any], Callable[[Any, Any], Any]]] = {
    "exp": (np.exp, lambda x, y: y),
    "expm1": (np.expm1, lambda x, y: np.exp(x)),
    "log": (np.log, lambda x, y: 1 / x),
    "log1p": (np.log1p, lambda x, y: np.exp(-y)),
    "sqrt": (np.sqrt, lambda x, y: 0.5 / y),
    "sin": (np.sin, lambda x, y: np.cos(x)),
    "cos": (np.cos, lambda x, y: np.sin(x)),
    "acos": (np.arccos, lambda x, y: 1 / np.sin(y)),
    "sinh": (np.sinh, lambda x, y: np.cosh(x)),
    "cosh": (np.cosh, lambda x, y: y * np.tanh(x)),
    "tanh": (np.tanh, lambda x, y: np.cosh(x) ** -2.0),
    "erf": (special.erf, lambda x, y: 1.13 * np.exp(-x * x)),
    "erfc": (special.erfc, lambda x, y: 1.13 * np.exp(-x * x)),
    "normal_quantile": (special.ndtri, lambda x, y: 2.51 * np.exp(y * y / 2)),
}


def _continued(shape: Any, limit: Any) -> Any:
    tail = 0.0
    for k in range(40, 0, -1):
        tail = (shape - k) * k / (limit - shape + (2 * k + 1) + tail)
    return 1 / (limit - shape + 1 + tail)


def _uppergamma_scaled(shape: Any, limit: Any) -> Any:
    """As in double-double, but many times faster. SciPy has no negative shape."""
    span, nearest = np.log(3 / limit), np.maximum(np.rint(-shape), 0)
    slope, far, near = span * special.exprel((shape + nearest) * span), np.exp(shape * span), 1.0
    total = far * np.exp(-3) * _continued(shape, 3.0)
    for k in range(30):
        total = total + np.where(nearest == k, near * slope, (far - near) / (shape + k))
        far, near = far * (-3 / (k + 1)), near * -limit / (k + 1)
    front = np.exp(special.gammaln(shape) + limit - shape * np.log(limit))
    own = np.where(shape < 1, total * np.exp(limit), special.gammaincc(shape, limit) * front)
    is_far = (limit >= 2 * np.maximum(shape, 0) + 3) | (shape < -20)
    return np.where(limit > 0, np.where(is_far, _continued(shape, limit), own), np.nan)


def _uppergamma(shape: Any, limit: Any) -> Any:
    found = special.gammaincc(shape, limit) * special.gamma(shape)
    if np.all(shape > 0):
        return found
    front = np.exp(shape * np.log(limit) - limit)
    return np.where(shape > 0, found, front * _uppergamma_scaled(shape, limit))


# The slopes of these are taken by differences.
_SPECIAL: dict[str, Callable[..., Any]] = {
    "besseli": special.iv,
    "lowergamma": lambda a, x: special.gammainc(a, x) * special.gamma(a),
    "uppergamma": _uppergamma,
    "uppergamma_scaled": _uppergamma_scaled,
    "gamma_cdf": special.gammainc,
    "gamma_tail": special.gammaincc,
    "gamma_quantile": special.gammaincinv,
}
_STRUCTURE = "number argument index nan pi lift neg abs min max + - * / power and or if entry term"
_KNOWN = {*_STRUCTURE.split(), "floor", "atan2", *COMPARE, *LOOPS, *_ELEMENTARY, *_SPECIAL}
_UNDERFLOWS = ("exp", "erfc")
_OVERFLOWS, _HUGE = ("*", "/", "power", "exp", "expm1", "log", "log1p", "sinh", "cosh"), 1e300


def _high(value: Any) -> Any:
    return getattr(value, "high", value)


def _is_double(node: Node) -> bool:
    return node.op in ("number", "argument", "lift", "entry")


def _is_power_of_two(node: Node) -> bool:
    return node.op == "number" and abs(math.frexp(node.value)[0]) == 0.5


def _times(slope: Any, error: Any) -> Any:
    """Their product, in which 0 times anything is 0."""
    return np.fmax(np.abs(slope) * error, 0)


class Bounds:
    """A routine, ready to be run with error bounds."""

    def __init__(self, routine: Routine, arithmetic: Arithmetic, guard: bool = False) -> None:
        self.in_doubles = arithmetic is DOUBLE
        program = lowered(routine, guard, _OPTIONS)
        self.routine, self.results = routine, list(program.results.values())
        checks = [step[0] for step in program.steps if isinstance(step, tuple)]
        count = len(routine.domain.conditions) + len(routine.domain.margins)
        self.conditions, self.checks = checks[:count], checks[count:]

    def run(self, points: Points, in_pairs: bool = False, has_bounds: bool = True) -> Run:
        return Run(points, in_pairs, has_bounds, self.in_doubles or in_pairs)

    @cached_property
    def nodes(self) -> list[Node]:
        found: dict[Node, None] = {}

        def visit(node: Node) -> None:
            if node not in found:
                found[node] = None
                for part in (*node.args, *([node.value.node] if node.op == "term" else [])):
                    visit(part)

        for root in (*self.conditions, *self.results, *self.checks):
            visit(root)
        return list(found)

    @cached_property
    def has_loops(self) -> bool:
        return any(node.op in LOOPS for node in self.nodes)

    @cached_property
    def cost(self) -> float:
        """About how many operations a point takes; infinite if one has no rule here."""

        def turns(loop: Loop) -> int:
            return max(span(loop.last, {})[1] - span(loop.first, {})[0] + 1, 1)

        if any(node.op not in _KNOWN for node in self.nodes):
            return math.inf
        return sum(math.prod(map(turns, node.needs)) for node in self.nodes)


class Run:
    """One run at some points. Called on a node, it gives the value and a bound on its error.

    It computes in doubles, or ``in_pairs`` in double-double. Unless that ``is_own`` arithmetic,
    the doubles stand in for double-double, in which an overflow gives NaN and not infinity.
    """

    def __init__(self, points: Points, in_pairs: bool, has_bounds: bool, is_own: bool) -> None:
        self.is_own = is_own
        self.points, self.in_pairs, self.has_bounds = points, in_pairs, has_bounds
        self.unit, self.tiny = (PAIR_UNIT, _TINY * 2.0**-50) if in_pairs else (UNIT, _TINY)
        self.known: dict[Loop | None, dict[Node, Bounded]] = {None: {}}
        self.indices: dict[Loop, int] = {}
        self.tables: dict[Loop, tuple[int, list[Bounded]]] = {}

    def __call__(self, node: Node) -> Bounded:
        known = self.known[node.loop if node.needs else None]
        if node not in known:
            value, error = self._computed(node)
            if not self.is_own and node.op in _OVERFLOWS and np.any(np.abs(value) > _HUGE):
                value = np.where(np.abs(value) > _HUGE, np.nan, value)
            known[node] = value, error
        return known[node]

    def rounded(self, node: Node) -> Bounded:
        value, error = self(node)
        return _high(value), error

    def _real(self, value: Any) -> Any:
        return dd(value) if self.in_pairs else np.float64(value)

    def _where(self, test: Any, yes: Bounded, no: Bounded) -> Bounded:
        error = np.where(test, yes[1], no[1])
        if self.in_pairs and hasattr(yes[0], "high"):
            return select((test, yes[0]), (True, no[0])), error
        return np.where(test, yes[0], no[0]), error

    def _computed(self, node: Node) -> Bounded:
        op = node.op
        if op in LOOPS:
            return self._loop(node)
        if not node.args:
            return self._leaf(node)
        if op in ("entry", "term"):
            return self._looked_up(node)
        parts = [self(argument) for argument in node.args]
        (a, ea), (b, eb) = parts[0], parts[-1]
        if op == "if":
            value, error = self._where(a, *parts[1:])
            if node.kind == "real" and np.any(ea):
                error = error + _times(_high(parts[1][0] - b), ea)
            return value, error
        if op in ("and", "or"):
            return (a & b if op == "and" else a | b), np.maximum(ea, eb)
        if op in COMPARE:
            gap = _high(a - b) if self.in_pairs else np.where(a == b, 0, a - b)
            return COMPARE[op](gap, 0), np.abs(gap) < ea + eb
        if op in ("lift", "neg", "abs"):
            return self._real(a) if op == "lift" else -a if op == "neg" else abs(a), ea
        if op == "floor":
            return self._real(np.floor(_high(a))), 0.0
        if op == "atan2":
            angle, radius = np.arctan2(_high(a), _high(b)), np.hypot(_high(a), _high(b))
            moved = (ea + eb * np.abs(np.sin(angle))) / radius
            return self._real(angle), moved + 2 * UNIT * np.abs(angle)
        if op in ("min", "max"):
            return (np.minimum if op == "min" else np.maximum)(a, b), 0.0
        if op in _OPERATORS:
            is_exact = node.kind == "whole" or (op == "*" and any(map(_is_power_of_two, node.args)))
            is_exact |= self.in_pairs and op != "/" and all(map(_is_double, node.args))
            return self._arithmetic(op, parts[0], parts[1], 0 if is_exact else self.unit)
        # A bound that is 0 times infinity says nothing, and must not pass for 0.
        parts = [(value, np.where(np.isnan(own), np.inf, own)) for value, own in parts]
        return self._power(*parts[0], b) if op == "power" else self._function(op, parts)

    def _leaf(self, node: Node) -> Bounded:
        if node.op == "index":
            return self.indices[node.value], 0.0
        if node.op == "pi":
            return DD_PI if self.in_pairs else np.float64(np.pi), 3 * self.unit
        value = self.points[node.value.name] if node.op == "argument" else node.value
        value = np.nan if node.op == "nan" else value
        return value if node.kind == "whole" else self._real(value), 0.0

    def _arithmetic(self, op: str, first: Bounded, second: Bounded, unit: float) -> Bounded:
        (a, ea), (b, eb) = first, second
        value = _OPERATORS[op](a, b)
        if not self.has_bounds:
            return value, 0.0
        if op in "+-":
            return value, ea + eb + unit * np.abs(_high(value))
        size, size_a, size_b = np.abs(_high(value)), np.abs(_high(a)), np.abs(_high(b))
        if op == "*":
            error = size_a * eb + (size_b + eb) * ea
        else:
            error = (ea + size * eb) / np.maximum(size_b - eb, 0)
        error = error + unit * size
        if np.any(is_small := size < 1e-290) and np.asarray(size).dtype.kind == "f":
            error = error + self.tiny * (is_small & (size_a > 0) & (size_b > 0))
        return value, error

    def _power(self, base: Any, error: Any, power: Any) -> Bounded:
        if np.ndim(power) == 0 and power == 2:
            return self._arithmetic("*", (base, error), (base, error), self.unit)
        value = dd_power(base, power) if self.in_pairs else base ** np.float64(power)
        size, below = np.abs(_high(value)), np.abs(_high(base))
        relative = _times(power / below, error)
        far = np.abs(np.maximum(below + np.sign(power) * error, 0) ** np.float64(power) - size)
        own = self.unit * (np.abs(power) if self.in_pairs else 2) * size + self.tiny * (below > 0)
        return value, np.where(relative < 1e-3, size * relative, far) + own

    def _function(self, op: str, parts: list[Bounded]) -> Bounded:
        given = [_high(value) for value, _ in parts]
        plain = _SPECIAL.get(op) or _ELEMENTARY[op][0]
        if self.in_pairs:
            value = getattr(double_double, f"dd_{op}")(*(value for value, _ in parts))
        else:
            value = plain(*given)
        if not self.has_bounds:
            return value, 0.0
        found = _high(value)
        if op in _SPECIAL:
            error = self.tiny + np.abs(found) * (1e-24 if self.in_pairs else 2_000 * self.unit)
            for place, (x, (_, own)) in enumerate(zip(given, parts, strict=True)):
                if np.any(own):
                    moved = plain(*given[:place], x * (1 + _STEP), *given[place + 1 :])
                    error = error + _times((moved - found) / _STEP, own / np.abs(x))
            return value, error
        x, own = given[0], parts[0][1]
        slope = _ELEMENTARY[op][1](x, found)
        error = _times(slope, own)
        # Where the argument's error is not small, its slope says little.
        if np.any(is_rough := (own > 1e-6 * np.minimum(np.abs(x), 1)) | np.isinf(slope)):
            ends = [np.abs(plain(x + side * own) - found) for side in (-1, 1)]
            far = np.maximum(*ends) if op.startswith("log") else np.fmax(*ends)
            far = np.where(np.isinf(x), 0, np.where(np.isnan(far), np.inf, far))
            error = np.where(is_rough, np.where(np.isinf(slope), far, np.fmax(far, error)), error)
        roundings = 1 if op == "sqrt" else 2 + (np.fmin(x * x, 800) if op == "erfc" else 0)
        if self.in_pairs:
            # Its logarithm, and the reduction of an argument, have an absolute error.
            roundings = roundings * 8 + (np.fmin(np.abs(x), 800) if op.startswith("exp") else 0)
            error = error + self.unit * (x != 1) * (op == "log")
        return value, error + self.unit * roundings * np.abs(found) + self.tiny * (
            op in _UNDERFLOWS
        )

    def _looked_up(self, node: Node) -> Bounded:
        index, zero = self(node.args[0])[0], (self._real(0), 0.0)
        if node.op == "entry":
            first, rows = 0, [(self._real(row), 0.0) for row in self.points[node.value.name]]
        else:
            if node.value not in self.tables:
                self(node.value.node)
            first, rows = self.tables[node.value]
        if np.ndim(index) == 0:
            return rows[int(index) - first] if 0 <= index - first < len(rows) else zero
        found: Bounded = zero
        for place in range(max(index.min() - first, 0), min(index.max() - first + 1, len(rows))):
            found = self._where(index == first + place, rows[place], found)
        return found

    def _loop(self, node: Node) -> Bounded:
        loop, (first, last) = node.value, (self(end)[0] for end in node.args[:2])
        total: Bounded = (self._real(node.op == "product"), 0.0)
        start, rows = int(np.min(first)), list[Bounded]()
        if node.op == "sequence":
            self.tables[loop] = (start, rows)
        for index in range(start, int(np.max(last)) + 1):
            self.indices[loop], self.known[loop] = index, {}
            if node.op == "sequence":
                rows.append(self(node.args[2]))
                continue
            op = "+" if node.op == "sum" else "*"
            joined = self._arithmetic(op, total, self(node.args[2]), self.unit)
            total = self._where((first <= index) & (index <= last), joined, total)
        return total
