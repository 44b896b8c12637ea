"""A running bound on the rounding error of a program in doubles, to first order.

The bound is itself part of the program. What the ranges of the arguments settle is folded into
constants, so that only a sum that may cancel, or an exponential, costs anything when the code runs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import sympy as sp

from ...errors import NotComputable
from .program import Kind, Node

UNIT = 2.0**-53
LARGEST = 1e280
# A product of arguments that are not 0 and are smaller than this may underflow.
TINY = 1e-30
# accurate(value, k) is never negative, and is right to k units of rounding.
# accurate(value, k, size) is right to k units of rounding of the size.
accurate = sp.Function("accurate to")
# exact_sum(1, x, y) is the sum to two roundings, however its exact terms cancel.
exact_sum = sp.Function("exact sum")
# nested(a, b, ...) is 1 + a (1 + b (1 + ...)), computed in that order.
nested = sp.Function("nested product")
# Functions of C, R and NumPy that only forms for plain doubles use.
floor, atan2 = sp.Function("plain floor"), sp.Function("plain atan2")

# In units of rounding: a function of the math library, and an exponential that has underflowed.
_LIBRARY, _UNDERFLOW = 2, 1e-290
_LEAST = 1e-290
_Span = tuple[float, float]
# A sum of nodes that are never negative, with their weights.
_Sum = Counter[Node]
_RISING: dict[str, Callable[[float], float]] = {
    "exp": lambda x: math.exp(x) if x < 700 else math.inf,
    "expm1": lambda x: math.expm1(x) if x < 700 else math.inf,
    "log": lambda x: math.log(x) if x > 0 else -math.inf,
    "log1p": lambda x: math.log1p(x) if x > -1 else -math.inf,
    "sqrt": lambda x: math.sqrt(max(x, 0)),
    "erf": math.erf,
    "tanh": math.tanh,
    "lift": float,
}
_FIXED = {"erfc": (0, 2), "sin": (-1, 1), "cos": (-1, 1), "cosh": (1, math.inf), "pi": (3, 4)}


class Maker(Protocol):
    def make(self, op: str, kind: Kind, *args: Node) -> Node: ...
    def apply(self, op: str, *args: Node) -> Node: ...
    def number(self, value: float) -> Node: ...
    def real(self, node: Node) -> Node: ...


@dataclass(frozen=True)
class _Error:
    """At most (fixed + relative) |value| + absolute, in units of rounding."""

    fixed: float = 0
    relative: _Sum = field(default_factory=Counter)
    absolute: _Sum = field(default_factory=Counter)

    @property
    def is_fixed(self) -> bool:
        return not (self.relative or self.absolute)


def _scaled(terms: _Sum, weight: float) -> _Sum:
    return Counter({node: own * weight for node, own in terms.items() if weight})


def _is_power_of_2(node: Node) -> bool:
    return node.op == "number" and abs(math.frexp(node.value)[0]) == 0.5


class Bounds:
    """``known`` has the nodes whose error a rewrite has stated: its units, and perhaps a size."""

    def __init__(self, maker: Maker, known: Mapping[Node, tuple[float, Node | None]]) -> None:
        self.maker, self.known, self.one = maker, known, maker.number(1.0)
        self._spans: dict[Node, _Span] = {}
        self._errors: dict[Node, _Error] = {}
        self._degrees: dict[Node, Counter[Node]] = {}
        self._fading: set[Node] = set()
        self._delicate: Counter[Node] = Counter()
        # The bound of each choice of cases.
        self.of_choice: dict[Node, Node] = {}

    def span(self, node: Node) -> _Span:
        """The least and the most that a node can be, over the ranges of the arguments."""
        if node not in self._spans:
            low, high = self._span(node)
            is_positive = node in self.known and self.known[node][1] is None
            self._spans[node] = (
                (-math.inf, math.inf)
                if math.isnan(low) or math.isnan(high)
                else (max(low, 0) if is_positive else low, high)
            )
        return self._spans[node]

    def _span(self, node: Node) -> _Span:
        op, args = node.op, node.args
        if op in ("number", "argument"):
            return (node.value,) * 2 if op == "number" else (node.value.low, node.value.high)
        if op in _FIXED or not args:
            return _FIXED.get(op, (math.inf, -math.inf) if op == "nan" else (-math.inf, math.inf))
        (a, b), (c, d) = self.span(args[op == "if"]), self.span(args[-1])
        if op in _RISING:
            return _RISING[op](a), _RISING[op](b)
        if op == "/":
            c, d = (
                (-math.inf, math.inf)
                if c < 0 < d
                else (1 / d if d else -math.inf, 1 / c if c else math.inf)
            )
        if op in ("*", "/"):
            ends = [x * y if x and y else 0 for x in (a, b) for y in (c, d)]
            return min(ends), max(ends)
        least, most = max(a, -b, 0), max(-a, b)
        if op == "power" and c == d == 2:
            return least * least, most * most
        return {
            "+": (a + c, b + d),
            "-": (a - d, b - c),
            "neg": (-b, -a),
            "abs": (least, most),
            "if": (min(a, c), max(b, d)),
            "min": (min(a, c), min(b, d)),
            "max": (max(a, c), max(b, d)),
            "power": (0 if a >= 0 else -math.inf, math.inf),
        }.get(op, (-math.inf, math.inf))

    def always_holds(self, test: Node) -> bool:
        if test.op not in ("<", "<=", ">", ">="):
            return False
        small, large = test.args if test.op[0] == "<" else test.args[::-1]
        gap = self.span(large)[0] - self.span(small)[1]
        return gap > 0 or (gap == 0 and "=" in test.op)

    def _size(self, node: Node) -> _Sum:
        weight = 1.0
        while node.op in ("neg", "abs") or (node.op == "*" and node.args[0].op == "number"):
            weight *= abs(node.args[0].value) if node.op == "*" else 1
            node = node.args[-1]
        if node.op == "number":
            return _scaled(Counter([self.one]), weight * abs(node.value))
        node = self.maker.real(node)
        own = node if self.span(node)[0] >= 0 else self.maker.apply("abs", node)
        return _scaled(Counter([own]), weight)

    def _node(self, terms: _Sum) -> Node:
        found = None
        for node, weight in terms.items():
            number = self.maker.number(
                float(f"{weight * 1.005:.3g}") if weight % 1 else float(weight)
            )
            term = (
                number
                if node is self.one
                else node
                if weight == 1
                else self.maker.apply("*", number, node)
            )
            found = self.maker.apply("+", found, term) if found else term
        return found or self.maker.number(0.0)

    def _times(self, first: _Sum, second: _Sum, op: str = "*") -> _Sum:
        if not (first and second):
            return (
                Counter() if op == "*" or not first else Counter([self.maker.make("nan", "real")])
            )
        (a, x), (b, y) = (
            next(iter(own.items())) if len(own) == 1 else (self._node(own), 1)
            for own in (first, second)
        )
        both = (
            a if b is self.one else b if a is self.one and op == "*" else self.maker.apply(op, a, b)
        )
        return _scaled(Counter([both]), x * y if op == "*" else x / y)

    def _share(self, error: _Error) -> _Sum:
        return _scaled(Counter([self.one]), error.fixed) + error.relative

    def _total(self, node: Node) -> _Sum:
        error = self.error(node)
        return self._times(self._share(error), self._size(node)) + error.absolute

    def _relative(self, node: Node) -> _Sum:
        """All of its relative error but the fixed part."""
        error = self.error(node)
        return error.relative + self._times(error.absolute, self._size(node), "/")

    def error(self, node: Node) -> _Error:
        if node not in self._errors:
            if node in self.known:
                units, size = self.known[node]
                self._errors[node] = (
                    _Error(units)
                    if size is None or size is node
                    else _Error(absolute=_scaled(self._size(size), units))
                )
            elif node.kind == "whole" or node.op in ("number", "argument", "lift", "nan", "floor"):
                self._errors[node] = _Error()
            else:
                self._errors[node] = self._error(node)
        return self._errors[node]

    def _error(self, node: Node) -> _Error:
        op, args = node.op, node.args
        if op == "pi":
            return _Error(1)
        if op in ("+", "-"):
            return self._of_sum(node)
        if op in ("*", "/"):
            return self._of_product(node, *args)
        if op == "power" and args[1].op == "number" and args[1].value == 2:
            return self._of_product(node, args[0], args[0])
        errors = [self.error(arg) for arg in args if arg.kind != "truth"]
        if op in ("neg", "abs", "if") and not self._fading.isdisjoint(args):
            self._fading.add(node)
        if op in ("neg", "abs"):
            return errors[0]
        if op != "if":
            return self._of_function(node, args[0], errors[0])
        if all(error.is_fixed for error in errors):
            return _Error(max(error.fixed for error in errors))
        each = (self._node(self._total(arg)) for arg in args[1:])
        self.of_choice[node] = self.maker.make("if", "real", args[0], *each)
        return _Error(absolute=Counter([self.of_choice[node]]))

    def _of_sum(self, node: Node) -> _Error:
        (a, b), (c, d) = map(self.span, node.args)
        c, d = (c, d) if node.op == "+" else (-d, -c)
        x, y = map(self.error, node.args)
        low, high = self.span(node)
        carried = sum(e * most for e, most in ((x.fixed, max(-a, b)), (y.fixed, max(-c, d))) if e)
        if min(a, c) >= 0 or max(b, d) <= 0:
            fixed = max(x.fixed, y.fixed)
        elif carried <= 2 * max(x.fixed, y.fixed) * (least := max(low, -high, 0)):
            fixed = carried and carried / least
        else:
            return _Error(1, absolute=self._total(node.args[0]) + self._total(node.args[1]))
        varying = (self._times(self.error(arg).relative, self._size(arg)) for arg in node.args)
        return _Error(fixed + 1, absolute=sum(varying, x.absolute + y.absolute))

    def _of_product(self, node: Node, a: Node, b: Node) -> _Error:
        x, y = self.error(a), self.error(b)
        fixed = (
            x.fixed + y.fixed + (not (_is_power_of_2(b) or (_is_power_of_2(a) and node.op == "*")))
        )
        lost = [x.absolute, y.absolute]
        for k, (own, other) in enumerate([(a, b), (b, a)]):
            low, high = self.span(other)
            gain = 1 / (max(low, -high, 0) or 1e-300) if node.op == "/" else max(-low, high)
            if own in self._fading and gain > 1e20:
                lost[k] = lost[k] + _scaled(Counter([self.one]), _UNDERFLOW)
            elif own in self._fading:
                self._fading.add(node)
        if node.op == "/":
            self._delicate |= self._degree(b)
            relative = x.relative + y.relative + self._times(lost[1], self._size(b), "/")
            return _Error(fixed, relative, self._times(lost[0], self._size(b), "/"))
        absolute = self._times(lost[0], self._size(b)) + self._times(lost[1], self._size(a))
        # Both factors may have cancelled to 0.
        absolute += _scaled(self._times(x.absolute, y.absolute), UNIT)
        return _Error(fixed, x.relative + y.relative, absolute)

    def _of_function(self, node: Node, a: Node, x: _Error) -> _Error:
        op, (low, high), one = node.op, self.span(a), Counter([self.one])
        if op == "exp":
            self._fading |= {node} if low < -700 else set()
            return _Error(_LIBRARY, self._total(a))
        if op == "expm1":
            growth = self._times(self._share(x), self._size(a)) if high > 0 else Counter()
            slope = self._size(self.maker.apply("+", node, self.one)) if high > 0 else one
            return _Error(_LIBRARY + x.fixed, x.relative + growth, self._times(x.absolute, slope))
        if op == "sqrt":
            self._delicate |= self._degree(a)
            return _Error(1 + x.fixed / 2, _scaled(self._relative(a), 0.5))
        if op == "log":
            self._delicate |= self._degree(a)
            return _Error(_LIBRARY, absolute=_scaled(one, x.fixed) + self._relative(a))
        if op == "power":
            self._fading.add(node)
            each = _scaled(one, x.fixed) + self._relative(a)
            return _Error(_LIBRARY, self._times(each, self._size(node.args[1])))
        if op in ("erf", "tanh") or (op == "log1p" and low >= 0):
            return _Error(4 * _LIBRARY + x.fixed, x.relative, _scaled(x.absolute, 1.2))
        if op == "log1p":
            whole = self._size(self.maker.apply("+", self.one, a))
            return _Error(_LIBRARY, absolute=self._times(self._total(a), whole, "/"))
        if op in ("sin", "cos"):
            return _Error(_LIBRARY, absolute=self._total(a))
        if op == "cosh":
            return _Error(2 * _LIBRARY, self._total(a))
        if op == "sinh":
            slope = self._size(node) + one
            return _Error(2 * _LIBRARY, absolute=self._times(self._total(a), slope))
        if op == "erfc":
            self._fading.add(node)
            slope = _scaled(self._size(a) + one, 2)
            return _Error(8 * _LIBRARY, self._times(self._total(a) + self._size(a), slope))
        raise NotComputable(f"no bound is known on the rounding error of {op} in doubles")

    def _degree(self, node: Node) -> Counter[Node]:
        """The powers of the arguments with which it may vanish, and so underflow."""
        if node not in self._degrees:
            op, (low, high) = node.op, self.span(node)
            each = [self._degree(arg) for arg in node.args if arg.kind == "real"]
            found: Counter[Node] = Counter()
            if op == "argument" and node.value.kind == "real" and max(low, -high) < 1e-20:
                found[node] = 1
            elif op == "*":
                found = each[0] + each[1]
            elif op == "power":
                found = _scaled(each[0], max(self.span(node.args[1])[1], 0))
            elif op == "if" or (op in ("+", "-") and all(each)):
                found = each[0] | each[1]
            elif op in ("/", "neg", "abs", "sqrt", "expm1", "log1p", "sin", "sinh", "tanh", "erf"):
                found = each[0]
            self._degrees[node] = found
        return self._degrees[node]

    def trusted(self, node: Node, tolerance: float) -> Node:
        """The node, or NaN where it is too large or may have a larger relative error than that.

        With a tolerance of 0, only its size is tested.
        """
        apply, number, size = self.maker.apply, self.maker.number, self.maker.apply("abs", node)
        size = node if self.span(node)[0] >= 0 else size
        tests = [apply("<=", size, number(LARGEST))]
        if tolerance:
            error = self.error(node)
            room = number(float(math.floor(tolerance / UNIT - error.fixed)))
            if error.absolute:
                room = apply("-", room, self._node(error.relative)) if error.relative else room
                # A value of 0 must not hide that there is no room left.
                size = apply("+", size, number(_LEAST)) if error.relative else size
                tests.append(apply("<=", self._node(error.absolute), apply("*", room, size)))
            elif error.relative or room.value < 0:
                tests.append(apply("<=", self._node(error.relative), room))
            degrees = self._delicate | self._degree(node)
            for argument in degrees if (degree := degrees.total()) > 1 else ():
                least = number(min(float(f"1e-{280 // degree:.0f}"), TINY))
                own = apply("==", argument, number(0.0)), apply(">=", apply("abs", argument), least)
                tests.append(self.maker.make("or", "truth", *own))
        test = tests[0]
        for other in tests[1:]:
            test = self.maker.make("and", "truth", test, other)
        return self.maker.make("if", "real", test, node, self.maker.make("nan", "real"))
