"""Solve x(n) = A x(n - 1) block by block, naming each rate and coefficient as it arises."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from math import comb
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.utilities.iterables import strongly_connected_components

from ...errors import InputError, NotComputable
from ..core.algebra import cases, product, relation, substitute
from ..core.formula import Definition, Formula, unroller
from ..core.proofs import is_zero
from ..evaluation.evaluate import Evaluator
from .monomials import collected

Matrix = Mapping[Any, Mapping[Any, sp.Expr]]
# The coefficient of n^k b^n, by (b, k).
Terms = dict[tuple[sp.Expr, int], sp.Expr]
ZERO, ONE = sp.S.Zero, sp.S.One
_MOST_TO_FACTOR = 30


class Names:
    """The definitions that a derivation introduces, under names that its user has not taken.

    A value that depends on one of the ``times`` becomes a function of those.
    """

    def __init__(self, taken: set[str], times: set[sp.Symbol]) -> None:
        self.taken, self.times = set(taken), times
        self.definitions: list[Definition] = []
        self.conditions: list[tuple[Boolean, str]] = []
        self._indices: dict[Hashable, sp.Symbol] = {}
        self._by_body: dict[sp.Expr, sp.Expr] = {}
        self.index = sp.Symbol(next(k for k in ("n", "m", "h", "u", "w", "n_") if k not in taken))
        self.taken.add(self.index.name)

    def new(self, stem: str) -> str:
        name = next(f"{stem}{k}" for k in itertools.count(1) if f"{stem}{k}" not in self.taken)
        self.taken.add(name)
        return name

    def bare(self, stem: str) -> str:
        """A new name, with no number if none is needed."""
        name = self.new(stem) if stem in self.taken else stem
        self.taken.add(name)
        return name

    def _new_time(self, stem: str) -> sp.Symbol:
        self.times.add(found := sp.Symbol(self.new(stem)))
        return found

    @cached_property
    def two_times(self) -> list[sp.Symbol]:
        """The variables of a function of one or two times."""
        return [self._new_time("t"), self._new_time("t")]

    @property
    def indices(self) -> list[sp.Symbol]:
        return list(self._indices.values())

    def sum_index(self, depth: int) -> sp.Symbol:
        """The index of the sums that are nested so deeply."""
        if depth not in self._indices:
            self._indices[depth] = self._new_time("k")
        return self._indices[depth]

    def integration_variable(self, depth: int) -> sp.Symbol:
        """The variable of the integrals that are nested so deeply."""
        if ("w", depth) not in self._indices:
            self._indices["w", depth] = self._new_time("w")
        return self._indices["w", depth]

    def constant(self, stem: str, body: sp.Expr, simple: int = 1) -> sp.Expr:
        """A name for the value, unless it has no more than ``simple`` operations."""
        if body.has(self.index):
            terms = (
                term.as_independent(self.index, as_Add=False) for term in sp.Add.make_args(body)
            )
            parts = collected((varying, fixed) for fixed, varying in terms).items()
            return sp.Add(*(self.constant(stem, fixed, 2) * varying for varying, fixed in parts))
        if body.is_Rational or sp.count_ops(body) <= simple:
            return self._by_body.get(body, body)
        if body not in self._by_body:
            shortest = self._shortest(body)
            if sp.count_ops(shortest) <= min(simple, 1):
                return shortest
            name, times = self.new(stem), sorted(body.free_symbols & self.times, key=str)
            self._by_body[body] = sp.Function(name)(*times) if times else sp.Symbol(name)
            self.definitions.append(Definition(self._by_body[body], shortest))
        return self._by_body[body]

    def _shortest(self, body: sp.Expr) -> sp.Expr:
        """Among a few equal forms, each in terms of the names that are already there."""
        forms = [body]
        if sp.count_ops(body) <= _MOST_TO_FACTOR and not body.has(sp.Piecewise, sp.Sum):
            forms += [sp.factor_terms(body), sp.powsimp(body, combine="exp")]
            forms += [sp.cancel(body)] if body.is_rational_function() else []
        named = [form.xreplace(self._by_body) for form in forms]
        multiple, rest = body.as_coeff_Mul()
        named += [multiple * self._by_body[rest]] if rest in self._by_body else []
        return min(named, key=sp.count_ops)

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        return unroller([d for d in self.definitions if d.first is None])(expr)

    def are_equal(self, first: sp.Expr, second: sp.Expr) -> bool:
        if first == second:
            return True
        gap = Formula.of(first - second, self.definitions)
        if len(gap.definitions) > 8:
            return False
        # Most gaps are plainly not 0, and a proof is slow to fail.
        symbols = enumerate(sorted(gap.symbols, key=str))
        point = {x.name: 3 + k if x in self.times else Fraction(1, 7 + k) for k, x in symbols}
        with mp.workdps(60), suppress(NotComputable):
            if abs(Evaluator(point, gap.definitions)(gap.value)) > 1e-20:
                return False
        return is_zero(self.written_out(gap.value))

    def require(self, test: Boolean, words: str) -> None:
        """Record a condition of the result; one that cannot hold ends the derivation."""
        plain = self.written_out(test)
        if plain is sp.false or (not plain.free_symbols and not plain.func(*plain.args)):
            raise InputError(words)
        is_known = any(_root(plain) == _root(self.written_out(c)) for c, _ in self.conditions)
        if plain.free_symbols and not is_known:
            self.conditions.append((test, words))

    def may_coincide(self, pair: frozenset[sp.Expr]) -> bool:
        """A rate that must be below 1 in size is not 1."""
        tests = (_root(self.written_out(is_stable(sp.Matrix([rate])))) for rate in pair - {ONE})
        known = [_root(self.written_out(test)) for test, _ in self.conditions]
        return ONE not in pair or not all(test in known for test in tests)


def _root(test: Boolean) -> Boolean | sp.Expr:
    """For the test |b^k| < 1, the base b, on which alone it depends."""
    if not (isinstance(test, sp.Lt) and isinstance(test.lhs, sp.Abs) and test.rhs == 1):
        return test
    base, power = test.lhs.args[0].as_base_exp()
    return base if power.is_Integer and power > 0 else test.lhs.args[0]


def _geometric(expr: sp.Expr, index: sp.Symbol) -> Terms | None:
    """The expression as a sum of terms c n^k b^n, if it is one."""
    if not expr.has(index):
        return {(ONE, 0): expr}
    if expr == index:
        return {(ONE, 1): ONE}
    base, power = expr.as_base_exp()
    is_smooth = not (base.has(index) or power.has(sp.Piecewise, sp.Min, sp.Max, sp.Abs))
    if is_smooth and not (slope := power.diff(index)).has(index):
        return {(base**slope, 0): base ** power.subs(index, 0)}
    is_power = expr.is_Pow and power.is_Integer and power > 0
    if not (expr.is_Add or expr.is_Mul or is_power):
        return None
    parts = [_geometric(part, index) for part in ([base] * power if is_power else expr.args)]
    if None in parts:
        return None
    if expr.is_Add:
        return collected(term for part in parts for term in (part or {}).items())
    found: Terms = {(ONE, 0): ONE}
    for part in parts:
        found = _times(found, part or {})
    return found


def _times(first: Terms, second: Terms) -> Terms:
    pairs = itertools.product(first.items(), second.items())
    return collected(((a * b, k + m), c * d) for ((a, k), c), ((b, m), d) in pairs)


def _earlier(terms: Terms) -> Terms:
    """The same sequence at n - 1."""
    return collected(
        ((base, m), c * comb(k, m) * (-1) ** (k - m) / base)
        for (base, k), c in terms.items()
        for m in range(k + 1)
    )


def _at(terms: Terms, index: sp.Expr) -> sp.Expr:
    return sp.Add(*(product(c, index**k, base**index) for (base, k), c in terms.items()))


@dataclass
class Closed:
    """A sequence in closed form from ``first`` on, where no two of its rates in ``apart`` meet."""

    terms: Terms
    first: int = 0
    apart: set[frozenset[sp.Expr]] = field(default_factory=set)

    def keep_apart(self, first: sp.Expr, second: sp.Expr) -> None:
        if not (first - second).is_number:
            self.apart.add(frozenset((first, second)))

    def keep_divisors(self, expr: sp.Basic, *rates: sp.Expr) -> None:
        """A rate by which the expression divides may not be 0."""
        for power in expr.atoms(sp.Pow):
            if power.base in rates and power.exp.is_negative:
                self.keep_apart(power.base, ZERO)


def is_stable(block: sp.Matrix) -> Boolean:
    """That every eigenvalue is below 1 in size, by the Schur-Cohn test."""
    row, tests = [-c for c in block.charpoly(sp.Dummy()).all_coeffs()[1:]], []
    row = [block[0]] if block.rows == 1 else row
    while row:
        last = row.pop()
        tests.append(relation(sp.Abs(last, evaluate=bool(last.is_number)), "<", 1))
        if tests[-1] is sp.false:
            break
        row = [(a + last * b) / (1 - last**2) for a, b in zip(row, row[::-1], strict=True)]
    return sp.And(*tests)


class System:
    """x(n) = A x(n - 1) from x(0) = ``start``. The entries of A may depend on ``names.index``.

    ``stems`` are for the names of its sequences and of its entries. An entry gets a name if it has
    more than ``simple`` operations.
    """

    def __init__(self, names: Names, stems: tuple[str, str] = ("x", "a"), simple: int = 2) -> None:
        self.names, self.n, self.stems, self.simple = names, names.index, stems, simple
        # The constants that were named in solving for each unknown.
        self.coefficients: dict[Hashable, list[Definition]] = {}
        self.matrix: dict[Hashable, dict[Hashable, sp.Expr]] = {}
        self.start: dict[Hashable, sp.Expr] = {}
        # The unknowns that use each other, with those that they need first.
        self.blocks: list[list[Hashable]] = []
        self._closed: dict[Hashable, Closed | None] = {}
        self._sequences: dict[Hashable, sp.FunctionClass] = {}
        self._early: dict[tuple[Hashable, int], sp.Expr] = {}

    def extend(self, rows: Matrix, start: Mapping[Any, sp.Expr]) -> System:
        """Add unknowns, which may use those that are already there."""
        keys = list(rows)
        number = {key: k for k, key in enumerate(keys)}
        edges = [(number[key], number[k]) for key in keys for k in rows[key] if k in number]
        for found in strongly_connected_components((range(len(keys)), edges)):
            self.blocks.append([keys[k] for k in sorted(found)])
            for key in self.blocks[-1]:
                own = {k: self.names.constant("r", a, 0) for k, a in rows[key].items() if k == key}
                self.matrix[key] = {
                    k: self.names.constant(self.stems[1], a, self.simple)
                    for k, a in (dict(rows[key]) | own).items()
                }
                self.start[key] = self.names.constant("c", start.get(key, ZERO), self.simple)
        return self

    def needed(self, key: Hashable) -> list[list[Hashable]]:
        """The blocks on which an unknown depends, its own last."""
        wanted, found = {key}, []
        for block in reversed(self.blocks):
            if wanted.intersection(block):
                wanted.update(other for own in block for other in self.matrix[own])
                found.append(block)
        return found[::-1]

    def _block_of(self, key: Hashable) -> list[Hashable]:
        return next(block for block in self.blocks if key in block)

    def square(self, block: list[Hashable]) -> sp.Matrix:
        return sp.Matrix([[self.matrix[a].get(b, ZERO) for b in block] for a in block])

    def early(self, key: Hashable, steps: int) -> sp.Expr:
        """The value after a few steps, written out."""
        if (key, steps) not in self._early:
            row = self.matrix[key].items() if steps else ()
            terms = (substitute(a, {self.n: steps}) * self.early(k, steps - 1) for k, a in row)
            self._early[key, steps] = sp.Add(*terms) if steps else self.start.get(key, ZERO)
        return self._early[key, steps]

    def closed(self, key: Hashable) -> Closed | None:
        """None unless the system that it needs is triangular, with constant rates."""
        if key not in self._closed:
            self._closed[key] = self._solved(key) if len(self._block_of(key)) == 1 else None
        return self._closed[key]

    def _solved(self, key: Hashable) -> Closed | None:
        rate, found = self.matrix[key].get(key, ZERO), Closed({})
        forcing: list[tuple[tuple[sp.Expr, int], sp.Expr]] = []
        if rate.has(self.n):
            return None
        for other, entry in ((k, a) for k, a in self.matrix[key].items() if k != key):
            lower, factor = self.closed(other), _geometric(entry, self.n)
            if lower is None or factor is None:
                return None
            forcing += _times(factor, _earlier(lower.terms)).items()
            found.first, found.apart = max(found.first, lower.first), found.apart | lower.apart
        remainder, named = collected(forcing), len(self.names.definitions)
        if rate == 0:
            found.terms, found.first = remainder, found.first + 1
            found.keep_divisors(sp.Tuple(*remainder.values()), *(base for base, _ in remainder))
            return found
        while remainder:
            (base, degree), c = max(remainder.items(), key=lambda term: term[0][1])
            del remainder[base, degree]
            resonant = self.names.are_equal(base, rate)
            if resonant:
                base, degree, c = rate, degree + 1, c / (degree + 1)
            else:
                c = sp.Add(*(term * base for term in sp.Add.make_args(c))) / (base - rate)
                found.keep_apart(base, rate)
            found.keep_divisors(c, base, rate)
            c = self.names.constant("c", c, 1)
            found.terms = collected([*found.terms.items(), ((base, degree), c)])
            # What this term leaves unexplained is of lower degree.
            lower_terms = _earlier({(base, degree): c * rate}).items()
            left = [(k, x) for k, x in lower_terms if k[1] < degree - resonant]
            remainder = collected([*remainder.items(), *left])
        gap = self.early(key, found.first) - _at(found.terms, sp.Integer(found.first))
        if not self.names.are_equal(gap, ZERO):
            found.keep_divisors(gap := gap / rate**found.first, rate)
            own = ((rate, 0), self.names.constant("c", gap, 2))
            found.terms = collected([*found.terms.items(), own])
        self.coefficients[key] = self.names.definitions[named:]
        return found

    def recurrence(self, key: Hashable, index: sp.Expr) -> sp.Expr:
        """The value as a term of a sequence, which is defined by a recurrence of its own.

        Unknowns that use each other are uncoupled by the Cayley-Hamilton theorem, unless their
        coefficients vary.
        """
        if (found := self.closed(key)) and not (found.apart or found.first or len(found.terms) > 1):
            return _at(found.terms, index)
        if key not in self._sequences:
            name, block, n = self.names.new(self.stems[0]), self._block_of(key), self.n
            self._sequences[key] = own = sp.Function(name)

            def forcing(row: Hashable, when: sp.Expr, inner: list[Hashable]) -> sp.Expr:
                outer = ((k, a) for k, a in self.matrix[row].items() if k not in inner)
                return sp.Add(*(a.subs(n, when) * self.recurrence(k, when - 1) for k, a in outer))

            square, order = self.square(block), len(block)
            if order == 1 or square.has(n):
                order, later = 1, forcing(key, n, [])
            else:
                # Faddeev and LeVerrier: the characteristic polynomial with the adjugate's terms.
                adjugate, later = sp.eye(order), ZERO
                for lag in range(1, order + 1):
                    weights = zip(adjugate.row(block.index(key)), block, strict=True)
                    later += sp.Add(*(w * forcing(k, n + 1 - lag, block) for w, k in weights if w))
                    stepped = square * adjugate
                    weight = self.names.constant(self.stems[1], sp.expand(stepped.trace() / lag))
                    later += weight * own(n - lag)
                    adjugate = (stepped - weight * sp.eye(order)).applyfunc(
                        lambda entry: self.names.constant(self.stems[1], sp.expand(entry), 2)
                    )
            first = [(self.early(key, k), relation(n, "==", k)) for k in range(order)]
            self.names.definitions.append(Definition(own(n), cases([*first, (later, True)]), ZERO))
        return self._sequences[key](index)

    def value(self, key: Hashable, index: sp.Expr) -> tuple[sp.Expr, set[frozenset[sp.Expr]]]:
        """In closed form where there is one, with the pairs of rates that it needs apart."""
        if (found := self.closed(key)) is None:
            return self.recurrence(key, index), set()
        early = (
            (self.early(key, k), _at(found.terms, sp.Integer(k)), k) for k in range(found.first)
        )
        special = [
            (a, relation(index, "==", k)) for a, b, k in early if not self.names.are_equal(a, b)
        ]
        return cases([*special, (_at(found.terms, index), True)]), found.apart

    def limit(self, key: Hashable, words: str) -> sp.Expr:
        """As n grows. ``words`` say what it means if there is none."""
        blocks = self.needed(key)
        rows = (self.matrix[own] for block in blocks for own in block)
        if not any(a.has(self.n) for row in rows for a in row.values()):
            return self._limits(blocks, words)[key]
        if (found := self.closed(key)) is None:
            raise InputError(
                "no limit is derived where the coefficients vary with time in this way"
            )
        for base, _ in found.terms.keys() - {(ONE, 0)}:
            self.names.require(is_stable(sp.Matrix([base])), words)
        return found.terms.get((ONE, 0), ZERO)

    def _limits(self, blocks: list[list[Hashable]], words: str) -> dict[Hashable, sp.Expr]:
        """A stable block tends to its fixed point. A sum, whose own rate is 1, tends to its start
        plus the totals of its terms. Those must tend to 0, and have totals found in the same way.
        """
        limits: dict[Hashable, sp.Expr] = {}
        totals: dict[Hashable, sp.Expr] = {}
        for block in blocks:
            square = self.square(block)
            rows = [{k: a for k, a in self.matrix[key].items() if k not in block} for key in block]
            fades = all(other in totals for row in rows for other in row)

            combined = partial(_applied, rows)
            start = sp.Matrix([self.start.get(key, ZERO) for key in block])
            if len(block) == 1 and self.names.are_equal(square[0], ONE):
                self.names.require(sp.true if fades else sp.false, words)
                limits[block[0]] = self.names.constant("c", (start + combined(totals))[0], 2)
                continue
            self.names.require(is_stable(square), words)
            right = start + combined(totals) if fades else combined(limits)
            solved = _solve(sp.eye(len(block)) - square, right, self.names)
            (totals if fades else limits).update(zip(block, solved, strict=True))
            limits |= dict.fromkeys(block if fades else (), ZERO)
        return limits


def _applied(rows: list[dict[Hashable, sp.Expr]], values: Mapping[Hashable, sp.Expr]) -> sp.Matrix:
    return sp.Matrix([sp.Add(*(a * values[k] for k, a in row.items())) for row in rows])


def _solve(matrix: sp.Matrix, right: sp.Matrix, names: Names) -> list[sp.Expr]:
    """By Cramer's rule, which divides only by the determinant."""
    if matrix.rows == 1:
        return [names.constant("c", right[0] / matrix[0], 2)]
    if matrix.rows > 8:
        raise InputError("more than 8 moments use each other, so their limit is not derived")
    determinant = names.constant("d", matrix.det(method="berkowitz"))
    columns = (
        matrix[:, :k].row_join(right).row_join(matrix[:, k + 1 :]) for k in range(matrix.rows)
    )
    return [names.constant("c", m.det(method="berkowitz") / determinant) for m in columns]
