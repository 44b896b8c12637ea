"""Long multiple sums, a row of the innermost index at a time.

A part of the term that depends on one index, or on one combination such as t - s, is computed once
for each value and then looked up. A row is cut where a min, a max or a case changes sides. A sum
that is symmetric in its indices runs over falling indices only.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from math import comb, factorial, prod
from typing import Any, NamedTuple

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ..core.algebra import COMPARE, symmetric_nest
from ..core.formula import Definition
from .rows import ONE, Row, Table, Unsuited, added, times, total

# Below these the plain walk is as quick, and serves as a check on this route.
_FEWEST_IN_A_ROW, _FEWEST_IN_A_NEST = 32, 100
# So many terms of a row cost about as much as one term of the plain walk.
_TERMS_PER_UNIT = 10

# A whole number along a row: its first value, and its step.
_Line = tuple[int, int]
# A sum of parts, each a row of weights times the exponential of a sum of rows.
_Parts = list[tuple[Row, list[Row]]]


class _Along(NamedTuple):
    """A row: each variable along it, and its length."""

    lines: Mapping[str, _Line]
    length: int

    def at(self, place: int) -> dict[str, int]:
        return {name: first + step * place for name, (first, step) in self.lines.items()}


_Plan = Callable[[_Along], _Parts]
_Variables = frozenset[sp.Symbol]


class _Cut(Exception):
    """The term changes its form at this place in the row."""


def _is_index(node: sp.Basic, variables: _Variables) -> bool:
    """Whether it is a whole number that is linear in the variables, piece by piece."""
    if node.is_Atom:
        return bool(node.is_Integer or node in variables)
    if node.is_Mul:
        return (
            len(node.args) == 2 and node.args[0].is_Integer and _is_index(node.args[1], variables)
        )
    is_linear = isinstance(node, sp.Add | sp.Min | sp.Max | sp.Abs)
    return is_linear and all(_is_index(part, variables) for part in node.args)


@lru_cache(maxsize=4_096)
def _indices(node: sp.Basic, variables: _Variables) -> frozenset[sp.Expr]:
    """Whole numbers through which alone the node depends on the variables."""
    own = frozenset(node.free_symbols & variables)
    if len(own) < 2 or isinstance(node, sp.Sum | sp.Product | sp.Lambda):
        return own
    if _is_index(node, variables):
        return frozenset([node])
    return frozenset[sp.Expr]().union(*(_indices(part, variables) for part in node.args))


def _holds(compare: Callable[[int, int], bool], line: _Line, length: int) -> bool:
    """Whether the line compares so with 0, which must be the same all along the row."""
    first, step = line
    found = compare(first, 0)
    for place in (-first // step, -first // step + 1) if step else ():
        if 0 < place < length and compare(first + step * place, 0) != found:
            raise _Cut(place)
    return found


def _larger(one: _Line, other: _Line, length: int, sign: int) -> _Line:
    """The larger of two lines, or with a negative sign the smaller."""
    gap, step = sign * (one[0] - other[0]), sign * (one[1] - other[1])
    if gap <= 0 and gap + step * (length - 1) <= 0:
        return other
    return one if _holds(COMPARE[">="], (gap, step), length) else other


@lru_cache(maxsize=4_096)
def _line(node: sp.Expr) -> Callable[[_Along], _Line]:
    if node.is_Symbol:
        name = node.name
        return lambda along: along.lines[name]
    if node.is_Integer:
        constant = int(node), 0
        return lambda along: constant
    parts = [_line(part) for part in node.args]
    if isinstance(node, sp.Abs):
        return _line(sp.Max(node.args[0], -node.args[0], evaluate=False))
    sign = 1 if isinstance(node, sp.Max) else -1
    is_sum, is_product = node.is_Add, node.is_Mul

    def run(along: _Along) -> _Line:
        found = parts[0](along)
        for part in parts[1:]:
            other = part(along)
            if is_sum:
                found = found[0] + other[0], found[1] + other[1]
            elif is_product:
                found = found[0] * other[0], found[0] * other[1]
            else:
                found = _larger(found, other, along.length, sign)
        return found

    return run


def _product(first: _Parts, second: _Parts) -> _Parts:
    return [(times(a, b), own + other) for a, own in first for b, other in second]


def _gathered(parts: _Parts) -> _Parts:
    """With the parts that have no exponential added together."""
    plain = [weights for weights, addends in parts if not addends]
    return parts if len(plain) < 2 else [(added(plain), []), *(part for part in parts if part[1])]


class MultipleSums:
    """``walk`` gives the value of an expression at given indices, and ``spend`` counts work.

    The exponentials of the rows are right to ``precision`` bits.
    """

    def __init__(
        self,
        walk: Callable[[sp.Basic, dict[str, int]], Any],
        definitions: Mapping[str, Definition],
        spend: Callable[[int], None],
        precision: int,
    ) -> None:
        self.precision = precision
        self.cost = max(precision / 400, 1) ** 2 / _TERMS_PER_UNIT
        self.walk, self.definitions, self.spend = walk, definitions, spend
        self.plans: dict[tuple[sp.Basic, _Variables], _Plan | None] = {}
        self.shells: dict[tuple[Any, ...], Any] = {}

    def _plan(self, node: sp.Basic, variables: _Variables) -> _Plan:
        if (key := (node, variables)) not in self.plans:
            # A function that calls itself is walked there.
            self.plans[key] = None
            self.plans[key] = self._new_plan(node, variables)
        return self.plans[key] or self._walked(node)

    def _walked(self, node: sp.Basic) -> _Plan:
        def run(along: _Along) -> _Parts:
            self.spend(along.length)
            return [(Table().row(0, 1, along.length, lambda k: self.walk(node, along.at(k))), [])]

        return run

    def _looked_up(self, node: sp.Basic, index: sp.Expr) -> _Plan:
        table, line = Table(), _line(index)
        return lambda along: [
            (table.row(*line(along), along.length, lambda k: self.walk(node, along.at(k))), [])
        ]

    def _grouped(self, node: sp.Expr, variables: _Variables) -> list[_Plan]:
        """The terms or factors, with those that depend on the same one index joined."""
        groups: dict[Any, list[sp.Expr]] = {}
        for part in node.args:
            indices = _indices(part, variables)
            groups.setdefault(indices if len(indices) < 2 else part, []).append(part)
        return [self._plan(node.func(*own, evaluate=False), variables) for own in groups.values()]

    def _new_plan(self, node: sp.Basic, variables: _Variables) -> _Plan:
        if len(indices := _indices(node, variables)) < 2:
            return self._looked_up(node, next(iter(indices), sp.S.Zero))
        if node.is_Add:
            terms = self._grouped(node, variables)
            return lambda along: [part for term in terms for part in term(along)]
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer and 1 < node.exp < 7):
            factors = (
                self._grouped(node, variables)
                if node.is_Mul
                else [self._plan(node.base, variables)] * int(node.exp)
            )
            return lambda along: reduce(_product, [_gathered(own(along)) for own in factors])
        if isinstance(node, sp.exp):
            return self._exponential(node, variables)
        if isinstance(node, sp.Piecewise):
            return self._cases(node, variables)
        called = self.definitions.get(node.name) if isinstance(node, AppliedUndef) else None
        is_direct = called and called.first is None and called.requires is sp.true
        if called and is_direct and all(_is_index(a, variables) for a in node.args):
            body = self._plan(called.body, frozenset(called.variables))
            lines = [(x.name, _line(a)) for x, a in zip(called.variables, node.args, strict=True)]
            return lambda along: body(_Along({x: own(along) for x, own in lines}, along.length))
        return self._walked(node)

    def _exponential(self, node: sp.Expr, variables: _Variables) -> _Plan:
        exponent, walked = self._plan(node.args[0], variables), self._walked(node)

        def run(along: _Along) -> _Parts:
            parts = exponent(along)
            is_nested = any(addends for _, addends in parts)
            return walked(along) if is_nested else [(ONE, [row for row, _ in parts])]

        return run

    def _test(self, test: sp.Basic, variables: _Variables) -> Callable[[_Along], bool] | None:
        if not test.free_symbols & variables:
            settled = lru_cache(maxsize=1)(lambda: bool(self.walk(test, {})))
            return lambda along: settled()
        if isinstance(test, Relational) and _is_index(gap := test.lhs - test.rhs, variables):
            line, compare = _line(gap), COMPARE[test.rel_op]
            return lambda along: _holds(compare, line(along), along.length)
        return None

    def _cases(self, node: sp.Piecewise, variables: _Variables) -> _Plan:
        branches = [(self._test(b, variables), self._plan(a, variables)) for a, b in node.args]
        walked = self._walked(node)

        def run(along: _Along) -> _Parts:
            for test, value in branches:
                if test is None:
                    break
                if test(along):
                    return value(along)
            return walked(along)

        return run

    def _row(
        self, plan: _Plan, bound: Mapping[str, int], index: str, first: int, last: int
    ) -> tuple[Any, Any]:
        """The sum over one index, and its last term."""
        lines = {name: (value, 0) for name, value in bound.items()} | {index: (first, 1)}
        try:
            parts = _gathered(plan(_Along(lines, last - first + 1)))
        except _Cut as cut:
            middle = first + cut.args[0]
            before, _ = self._row(plan, bound, index, first, middle - 1)
            after, end = self._row(plan, bound, index, middle, last)
            return before + after, end
        totals = (total(*part, last - first + 1, self.precision) for part in parts)
        sums, ends = zip(*totals, strict=True)
        return mp.fsum(sums), mp.fsum(ends)

    def _shell(
        self, plan: _Plan, bound: Mapping[str, int], names: list[str], first: int, top: int
    ) -> Iterator[Any]:
        """The rows of a symmetric sum in which the largest index is ``top``."""

        def orderings(*indices: int) -> int:
            return factorial(len(names)) // prod(map(factorial, Counter(indices).values()))

        for others in combinations_with_replacement(range(top, first - 1, -1), len(names) - 2):
            outer = (top, *others)
            own = {**bound, **dict(zip(names, outer, strict=False))}
            found, end = self._row(plan, own, names[-1], first, outer[-1])
            yield orderings(*outer, first - 1) * (found - end) + orderings(*outer, outer[-1]) * end

    def _symmetric(self, node: sp.Sum, bound: dict[str, int], first: int, last: int) -> Any:
        term, indices = symmetric_nest(node)
        depth, names = len(indices), [index.name for index in indices]
        free = {x.name for x in term.free_symbols}.difference(names)
        bound = {name: value for name, value in bound.items() if name in free}
        plan = self._plan(term, frozenset([*indices, *map(sp.Symbol, bound)]))
        # Sums that differ only in their end, as those to a lifetime do, share their shells.
        key = (node, first, *sorted(bound.items()))
        new = [top for top in range(last, first - 1, -1) if (*key, top) not in self.shells]
        rows = sum(comb(top - first + depth - 2, depth - 2) for top in new)
        terms = sum(comb(top - first + depth - 1, depth - 1) for top in new)
        self.spend(2 * rows + int(terms * self.cost))
        for top in new:
            self.shells[*key, top] = mp.fsum(self._shell(plan, bound, names, first, top))
        return mp.fsum(self.shells[*key, top] for top in range(first, last + 1))

    def value(self, node: sp.Sum, bound: dict[str, Any], first: int, last: int) -> Any:
        """The sum between these ends, or None if it is better walked term by term."""
        count, index = last - first + 1, node.limits[0][0]
        if count < 2 or not all(type(value) is int for value in bound.values()):
            return None
        try:
            depth = len(symmetric_nest(node)[1])
            if depth > 1 and count**depth >= _FEWEST_IN_A_NEST:
                return self._symmetric(node, bound, first, last)
            if bound and count >= _FEWEST_IN_A_ROW and not node.function.has(sp.Sum, sp.Product):
                self.spend(2 + int(count * self.cost))
                plan = self._plan(node.function, frozenset([index, *map(sp.Symbol, bound)]))
                return self._row(plan, bound, index.name, first, last)[0]
        except Unsuited:
            pass
        return None
