"""The ways in which symbolic times can lie on the line, for a model that remembers q periods."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from ..core.algebra import relation

_Row = tuple[int, ...]


class Constraints:
    """Linear inequalities on symbols that are whole numbers from 0. A row means row >= 0."""

    # The least by which two values can differ.
    tick = sp.S.One

    def __init__(self, symbols: Sequence[sp.Symbol], rows: Iterable[_Row] = ()) -> None:
        self.symbols = list(symbols)
        self.rows = frozenset(rows) or frozenset(map(self.row, self.symbols))

    def row(self, expr: sp.Expr) -> _Row:
        terms = expr.as_coefficients_dict()
        return tuple(int(terms.get(key, 0)) for key in (*self.symbols, sp.S.One))

    def at_least_zero(self, *expressions: sp.Expr) -> Constraints:
        return type(self)(self.symbols, self.rows | set(map(self.row, expressions)))

    def with_symbol(self, symbol: sp.Symbol) -> Constraints:
        rows = [(*row[:-1], 0, row[-1]) for row in self.rows]
        return type(self)([*self.symbols, symbol], [*rows, (*[0] * len(self.symbols), 1, 0)])

    def is_linear(self, expr: sp.Expr) -> bool:
        """Whether it is a whole number plus whole multiples of the symbols."""
        terms = expr.as_coefficients_dict().items()
        return all(c.is_Integer and (key in (0, 1) or key in self.symbols) for key, c in terms)

    def given(self, conditions: Iterable[Boolean]) -> Constraints:
        """Adds those conditions that are linear in the symbols, and ignores the rest."""
        found = self
        for test in conditions:
            if not isinstance(test, Relational):
                continue
            gap = test.lhs - test.rhs
            if self.is_linear(gap):
                bounds = {
                    ">=": [gap],
                    ">": [gap - self.tick],
                    "<=": [-gap],
                    "<": [-gap - self.tick],
                }
                found = found.at_least_zero(*{**bounds, "==": [gap, -gap]}.get(test.rel_op, []))
        return found

    @property
    def possible(self) -> bool:
        """Whether the inequalities may have a solution, by Fourier-Motzkin elimination.

        False is certain; True may only mean that it was not disproved.
        """
        rows = set(self.rows)
        for column in range(len(self.symbols)):
            above = [row for row in rows if row[column] > 0]
            below = [row for row in rows if row[column] < 0]
            if len(above) * len(below) > 2_000:
                return True
            rows -= {*above, *below}
            for a, b in itertools.product(above, below):
                row = [x * -b[column] + y * a[column] for x, y in zip(a, b, strict=True)]
                divisor = math.gcd(*row[:-1]) or 1
                rows.add(tuple(entry // divisor for entry in row))
        return all(row[-1] >= 0 for row in rows)

    def imply(self, at_least_zero: sp.Expr) -> bool:
        if at_least_zero.is_Rational:
            return bool(at_least_zero >= 0)
        return not self.at_least_zero(-at_least_zero - self.tick).possible


class RealConstraints(Constraints):
    """The same on real times, which are counted in ticks too short to matter."""

    tick = sp.Rational(1, 10**12)
    _COMMON_DENOMINATOR = 100 * math.lcm(*range(1, 13))

    def row(self, expr: sp.Expr) -> _Row:
        number, rest = (self._COMMON_DENOMINATOR * expr).as_coeff_Add()
        return super().row(rest + number / self.tick)

    def is_linear(self, expr: sp.Expr) -> bool:
        return super().is_linear((self._COMMON_DENOMINATOR * expr).as_coeff_Add(rational=True)[1])


@dataclass(frozen=True)
class Arrangement:
    """Times in increasing order, each with its gap from the one before (the first from 0).

    A gap that is not a number is at least the model's memory.
    """

    times: tuple[sp.Expr, ...] = ()
    gaps: tuple[sp.Expr, ...] = ()
    tests: tuple[Boolean, ...] = ()

    @property
    def condition(self) -> Boolean:
        return sp.And(*self.tests)

    def then(self, time: sp.Expr, gap: sp.Expr, test: Boolean) -> Arrangement:
        return Arrangement((*self.times, time), (*self.gaps, gap), (*self.tests, test))

    def resolved(self) -> Arrangement:
        """The same arrangement, with its equalities used to remove symbols from the gaps."""
        values: dict[sp.Symbol, sp.Expr] = {}
        for before, time, gap in zip((0, *self.times), self.times, self.gaps, strict=False):
            residual = (time - before - gap).xreplace(values)
            units = [c for c in residual.free_symbols if abs(residual.coeff(c)) == 1]
            if units:
                symbol = max(units, key=lambda c: (c in time.free_symbols, str(c)))
                step = {symbol: symbol - residual / residual.coeff(symbol)}
                values = {key: value.xreplace(step) for key, value in values.items()} | step
        return Arrangement(self.times, tuple(gap.xreplace(values) for gap in self.gaps), self.tests)


def arrangements(
    times: Sequence[sp.Expr], memory: int, known: Constraints, close_ones: bool = True
) -> Iterator[Arrangement]:
    """Every arrangement that the constraints allow, the one with all gaps wide first."""
    rank = {time: position for position, time in enumerate(times)}
    waiting = [(Arrangement(), tuple(times), known)]
    while waiting:
        done, left, sofar = waiting.pop()
        if not left:
            yield done.resolved()
            continue
        before = done.times[-1] if done.times else sp.S.Zero
        heads = list({time.as_coeff_Add()[1]: time for time in reversed(left)}.values())
        branches = []
        for time in sorted(heads, key=rank.__getitem__):
            # A tie belongs to the arrangement that lists the tied times in their given order.
            least = int(rank.get(before, -1) > rank[time])
            first = sofar.at_least_zero(*(other - time for other in heads))
            rest = tuple(other for other in left if other != time)
            for gap, test, narrowed in _gaps(before, time, least, memory, first, close_ones):
                if narrowed.possible:
                    branches.append((done.then(time, gap, test), rest, narrowed))
        waiting += reversed(branches)


def _gaps(
    before: sp.Expr, time: sp.Expr, least: int, memory: int, known: Constraints, close_ones: bool
) -> Iterator[tuple[sp.Expr, Boolean, Constraints]]:
    """Each gap that may lie between two neighbouring times, with its test and the constraints
    that then hold."""
    gap = time - before
    if gap.is_Integer:
        if gap >= least:
            yield gap, sp.true, known
        return
    wide = max(memory, least)
    test = relation(before, "<", time) if wide == 1 else relation(before + wide, "<=", time)
    yield gap, test if wide or before != 0 else sp.true, known.at_least_zero(gap - wide)
    for size in range(least, memory) if close_ones else ():
        exactly = known.at_least_zero(gap - size, size - gap)
        yield sp.Integer(size), relation(time, "==", before + size), exactly
