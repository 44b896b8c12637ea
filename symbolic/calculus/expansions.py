"""Limits and Taylor polynomials of a formula, by expanding it as a variable T grows.

A term is c b^T T^p. A time is T itself, and a parameter that tends to a is a + 1/T. Which of two
terms is the larger is seen at ordinary values of the parameters, and becomes a condition.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError, NotComputable
from ..core.algebra import SERIES, cases, product, rebuild, relation, series
from ..core.formula import Formula
from ..evaluation.evaluate import Evaluator, Point
from ..models.laws import NoClosedForm
from .derivatives import slope
from .linear_systems import Names
from .monomials import collected
from .tidying import factored, is_plain

ZERO, ONE = sp.S.Zero, sp.S.One
# The base b and the power p of a term.
Scale = tuple[sp.Expr, sp.Rational]
_CONSTANT: Scale = (ONE, ZERO)
SPECIAL_CASES = "the result is derived only away from special cases"
_OTHER_RATES = "the limit is derived only where the same terms are the largest"


class Infinite(NoClosedForm):
    """The quantity grows without bound."""


class _TooShort(Exception):
    """More terms are needed."""


@dataclass(frozen=True)
class Expansion:
    """The coefficient of each scale, and the scales of what is left out."""

    terms: dict[Scale, sp.Expr]
    errors: frozenset[Scale] = frozenset()


def _constant(value: sp.Expr) -> Expansion:
    return Expansion(collected([(_CONSTANT, sp.S(value))]))


class Expansions:
    """As ``variable`` tends to ``end`` from one ``side``, or to infinity if that is None."""

    def __init__(
        self,
        names: Names,
        points: Sequence[Point],
        variable: sp.Symbol,
        end: sp.Expr | None = None,
        side: int = 1,
    ) -> None:
        self.names, self.points, self.variable, self.end = names, points, variable, end
        self.side = side
        # What it means if a term that was dropped does not fade.
        self.unless = _OTHER_RATES
        own = {(ONE, ONE): ONE} if end is None else {_CONSTANT: end, (ONE, -ONE): sp.S(side)}
        self.own = Expansion(collected(own.items()))
        self.depth, self.spare = 2, 0
        self._bases: dict[str, sp.Expr] = {}
        self._small: list[sp.Expr] = []
        self._done: dict[sp.Expr, Expansion] = {}
        # For each recurrence, the sequences of its coefficients, and the body of each.
        self._sequences: dict[str, dict[Scale, sp.FunctionClass]] = {}
        self._bodies: dict[str, Expansion | None] = {}

    def _values(self, expr: sp.Basic, digits: int = 40) -> list[Any]:
        formula = Formula.of(expr, self._definitions())
        indices = {x.name: 2 + k % 2 for k, x in enumerate(sorted(formula.symbols, key=str))}
        with mp.workdps(digits):
            return [Evaluator(indices | {**p}, formula.definitions)(expr) for p in self.points]

    def _vanishes(self, coefficient: sp.Expr) -> bool:
        try:
            coarse, fine = (self._values(coefficient, digits) for digits in (40, 80))
        except NotComputable:
            return False
        return all(
            abs(b) <= abs(a) / 10**20 or abs(b) < 1e-70 for a, b in zip(coarse, fine, strict=True)
        )

    def _base(self, base: sp.Expr) -> sp.Expr:
        """One way of writing each rate."""
        if base.is_Rational:
            return base
        base = product(base)
        base = sp.Mul(
            *(sp.exp(sp.expand(x.exp)) if x.func == sp.exp else x for x in sp.Mul.make_args(base))
        )
        values = [mp.nstr(mp.mpmathify(x), 30) for x in self._values(base)]
        return ONE if set(values) == {"1.0"} else self._bases.setdefault(str(values), base)

    def _times(self, first: Scale, second: Scale) -> Scale:
        return self._base(first[0] * second[0]), first[1] + second[1]

    def _size(self, scale: Scale) -> tuple[Any, sp.Expr]:
        return (1 if scale[0] == 1 else abs(self._values(scale[0])[0])), scale[1]

    def _is_product_of_small(self, base: sp.Expr) -> bool:
        rests = (self._base(base / own) for own in self._small)
        return base == 1 or any(
            self._size((x, ZERO))[0] <= 1 and self._is_product_of_small(x) for x in rests
        )

    def _fade(self, scales: Iterable[Scale]) -> bool:
        """Whether they all tend to 0. If so, that is required of the parameters."""
        ordered = sorted(scales, key=self._size, reverse=True)
        if ordered and self._size(ordered[0]) >= (1, 0):
            return False
        for base in (base for base, _ in ordered if base != 0):
            if not self._is_product_of_small(base):
                self._small.append(base)
                self.names.require(relation(sp.Abs(base, evaluate=False), "<", 1), self.unless)
        return True

    def _made(self, terms: Iterable[tuple[Scale, sp.Expr]], errors: Iterable[Scale]) -> Expansion:
        found, left_out = collected(terms), dict[sp.Expr, sp.Expr]()
        floor = -sp.Integer(self.depth + self.spare)
        for base, power in (*errors, *((b, floor) for b, p in found if p <= floor)):
            left_out[base] = max(power, left_out.get(base, power))
        kept = (
            (scale, sp.cancel(c) if is_plain(c) and c.args else c)
            for scale, c in found.items()
            if scale[0] not in left_out or scale[1] > left_out[scale[0]]
        )
        return Expansion(collected(kept), frozenset(left_out.items()))

    def _add(self, *parts: Expansion) -> Expansion:
        terms = (pair for part in parts for pair in part.terms.items())
        return self._made(terms, (scale for part in parts for scale in part.errors))

    def _multiply(self, a: Expansion, b: Expansion) -> Expansion:
        terms = ((self._times(x, y), c * d) for x, c in a.terms.items() for y, d in b.terms.items())
        pairs = ((a, b), (b, a))
        errors = (
            self._times(x, y) for p, q in pairs for x in p.errors for y in (*q.terms, *q.errors)
        )
        return self._made(terms, errors)

    def _leading(self, own: Expansion) -> tuple[Scale, sp.Expr, Expansion]:
        """The scale and coefficient of its largest term, and the rest as a share of that term."""
        scales = sorted(own.terms, key=self._size, reverse=True)
        while scales and self._vanishes(own.terms[scales[0]]):
            scales.pop(0)
        if not scales:
            raise _TooShort
        (base, power), first = scales[0], own.terms[scales[0]]
        rest = Expansion({scale: own.terms[scale] for scale in scales[1:]}, own.errors)
        rest = self._multiply(rest, Expansion({(1 / base, -power): 1 / first}))
        if not self._fade([*rest.terms, *rest.errors]):
            raise _TooShort
        return scales[0], first, rest

    def _taylor(
        self, function: Callable[[sp.Expr], sp.Expr], at: sp.Expr, small: Expansion
    ) -> Expansion:
        x = sp.Dummy()
        found, power, derivative = _constant(function(at)), small, function(x)
        for k in range(1, self.depth + self.spare):
            derivative = slope(derivative, x) / k
            found = self._add(found, self._multiply(power, _constant(derivative.xreplace({x: at}))))
            power = self._multiply(power, small)
        return self._add(found, Expansion({}, frozenset([*power.terms, *power.errors])))

    def _is_positive(self, value: sp.Expr) -> bool:
        """At ordinary values; the same sign is then required."""
        found = bool(self._values(value)[0] > 0)
        written = self.names.written_out(value)
        if not written.xreplace(
            {x: sp.Dummy(real=True) for x in written.free_symbols}
        ).is_nonnegative:
            self.names.require(relation(value, ">" if found else "<", 0), _OTHER_RATES)
        return found

    def _power(self, own: Expansion, exponent: sp.Expr) -> Expansion:
        if exponent.is_Integer and exponent > 0:
            return reduce(self._multiply, [own] * exponent)
        if not own.terms and exponent.is_positive:
            return Expansion({}, frozenset((b**exponent, p * exponent) for b, p in own.errors))
        (base, power), first, rest = self._leading(own)
        shares = self._taylor(lambda x: x**exponent, ONE, rest)
        if power and not exponent.is_Rational:
            if base != 1 or power > 0 or not exponent.free_symbols <= self.names.times:
                raise NoClosedForm("no expansion is derived of a power that is not a number")
            # A whole power of a small quantity counts only while it is small itself.
            tests = [(k, relation(exponent, "==", k)) for k in range(self.depth + self.spare + 1)]
            terms = (((ONE, power * k), cases([(first**k, test), (0, True)])) for k, test in tests)
            return self._multiply(self._made(terms, []), shares)
        if not (exponent.is_Integer or self._is_positive(base)):
            raise NoClosedForm("the quantity changes sign from one period to the next")
        is_whole = exponent.free_symbols and exponent.free_symbols <= self.names.times
        raised = sp.powdenest(sp.factor(first) ** exponent, force=bool(is_whole))
        return self._multiply(
            Expansion({(self._base(base**exponent), power * exponent): raised}), shares
        )

    def _split(self, own: Expansion) -> tuple[dict[Scale, sp.Expr], sp.Expr, Expansion]:
        """The terms that grow, the constant, and the rest."""
        large = {x: c for x, c in own.terms.items() if self._size(x) >= (1, 0)}
        rest = Expansion({x: c for x, c in own.terms.items() if x not in large}, own.errors)
        if not self._fade([*rest.terms, *rest.errors]):
            raise _TooShort
        constant = large.pop(_CONSTANT, ZERO)
        return {x: c for x, c in large.items() if not self._vanishes(c)}, constant, rest

    def _exp(self, own: Expansion) -> Expansion:
        large, constant, rest = self._split(own)
        if large.keys() - {(ONE, ONE)}:
            (base, power), first, _ = self._leading(own)
            if self._is_positive(first) or not self._is_positive(base):
                raise Infinite
            return Expansion(
                {}, frozenset([(ZERO, ZERO) if base != 1 or power > 1 else (ONE, -sp.Integer(99))])
            )
        growth = Expansion({(self._base(sp.exp(large.get((ONE, ONE), ZERO))), ZERO): ONE})
        return self._multiply(growth, self._taylor(sp.exp, constant, rest))

    def _log(self, own: Expansion) -> Expansion:
        (base, power), first, rest = self._leading(own)
        terms = [((ONE, ONE), base), (_CONSTANT, first)]
        logarithms = (
            (
                scale,
                sp.log(x).replace(
                    lambda n: n.func == sp.log and n.args[0].func == sp.exp, lambda n: n.args[0].exp
                ),
            )
            for scale, x in terms
        )
        # log T is only bounded, by a small power.
        slow = [(ONE, sp.Rational(1, 100))] * bool(power)
        return self._add(self._made(logarithms, slow), self._taylor(sp.log, ONE, rest))

    def test(self, test: Boolean) -> Boolean:
        """A condition, as it stands near the end."""
        if not test.is_Relational:
            return rebuild(test, map(self.test, test.args))
        if not self.depends(test):
            return test
        if not (gap := self(test.lhs - test.rhs)).terms and not gap.errors:
            return relation(0, test.rel_op, 0)
        if test.rel_op in ("==", "!="):
            return relation(1, test.rel_op, 0)
        return relation(self._leading(gap)[1], test.rel_op.rstrip("="), 0)

    def _cases(self, node: sp.Piecewise) -> Expansion:
        """A case in the parameters alone is taken as at ordinary values."""
        branches = []
        for value, written in node.args:
            test = self.test(written)
            if test.args and not Formula.of(test, self.names.definitions).symbols & self._times_:
                holds = bool(self._values(test)[0])
                for part in (
                    [test]
                    if holds
                    else [x.negated for x in sp.Or.make_args(test) if x.is_Relational]
                ):
                    self.names.require(part, SPECIAL_CASES)
                test = sp.S(holds)
            branches += [] if test is sp.false else [(self(value), test)]
            if test is sp.true:
                break
        scales = dict.fromkeys(scale for own, _ in branches for scale in own.terms)
        terms = ((x, cases((own.terms.get(x, 0), test) for own, test in branches)) for x in scales)
        return self._made(terms, (scale for own, _ in branches for scale in own.errors))

    @property
    def _times_(self) -> set[sp.Symbol]:
        return {*self.names.times, self.names.index}

    def _recurrence(self, node: sp.Expr) -> Expansion:
        """Each coefficient of a recurrence obeys a recurrence."""
        if self.end is None or self.depends(node.args[0]):
            raise NoClosedForm("no limit is derived, as the moments have no closed form")
        known = self._sequences.setdefault(node.name, {})
        self._bodies.setdefault(node.name, None)
        floor = (ONE, -sp.Integer(self.depth + self.spare // 2))
        return Expansion({x: own(*node.args) for x, own in known.items()}, frozenset([floor]))

    def _definitions(self) -> list[Any]:
        """With those of the coefficients of recurrences."""
        found = []
        for own in self.names.definitions:
            found.append(own)
            if body := self._bodies.get(own.name):
                found += [
                    replace(own, head=head(*own.variables), body=body.terms.get(x, ZERO))
                    for x, head in self._sequences[own.name].items()
                ]
        return found

    def _settle_recurrences(self) -> bool:
        """Expand their bodies. Whether that showed a coefficient that was not yet known."""
        is_new, floor = False, -(self.depth + self.spare // 2)
        for name in list(self._bodies):
            own = next(d for d in self.names.definitions if d.name == name)
            self._bodies[name] = body = self(own.body)
            if any(p > floor for _, p in body.errors):
                raise _TooShort
            for scale in body.terms.keys() - self._sequences[name].keys():
                if scale[0] != 1 or scale[1] > 0:
                    raise Infinite
                if scale[1] > floor:
                    self._sequences[name][scale], is_new = sp.Function(self.names.new("z")), True
        return is_new or None in self._bodies.values()

    def depends(self, node: sp.Basic) -> bool:
        return self.variable in Formula.of(node, self.names.definitions).symbols

    def _function(self, node: sp.Expr) -> Expansion:
        (place, *others) = (k for k, x in enumerate(node.args) if self.depends(x))
        large, constant, rest = self._split(inner := self(node.args[place]))
        if large and type(node).__name__ in ("normal_cdf", "Phi"):
            value = int(self._is_positive(self._leading(inner)[1]))
            return self._add(_constant(value), Expansion({}, frozenset([(ONE, -sp.Integer(99))])))
        if large or others:
            raise NoClosedForm(f"no expansion is derived of {type(node).__name__} there")
        return self._taylor(
            lambda x: node.func(*node.args[:place], x, *node.args[place + 1 :]), constant, rest
        )

    def _expanded(self, node: sp.Expr) -> Expansion:
        if node == self.variable or not self.depends(node):
            return self.own if node == self.variable else _constant(node)
        if node.is_Add:
            return self._add(*map(self, node.args))
        if node.is_Mul:
            return reduce(self._multiply, map(self, node.args))
        if node.is_Pow and not self.depends(node.exp):
            return self._power(self(node.base), node.exp)
        # A rate may be negative, and then has no logarithm.
        if node.is_Pow and not self.depends(node.base) and self.end is None:
            power = self(node.exp)
            if not power.errors and power.terms.keys() <= {_CONSTANT, (ONE, ONE)}:
                rate, scale = (
                    node.base ** power.terms.get(x, ZERO) for x in ((ONE, ONE), _CONSTANT)
                )
                return Expansion({(self._base(rate), ZERO): scale})
        if node.is_Pow:
            return self._exp(self._multiply(self(node.exp), self._log(self(node.base))))
        if isinstance(node, sp.exp | sp.log):
            return (self._exp if isinstance(node, sp.exp) else self._log)(self(node.args[0]))
        if isinstance(node, sp.sinh | sp.cosh | sp.tanh):
            return self(node.rewrite(sp.exp, deep=False))
        if isinstance(node, sp.Abs | sp.Max | sp.Min):
            a, *b = node.args
            other = node.func(*b) if b else -a
            return self._cases(
                cases(
                    [(a, relation(a, "<=" if node.func == sp.Min else ">=", other)), (other, True)]
                )
            )
        if isinstance(node, sp.Piecewise):
            return self._cases(node)
        if isinstance(node, SERIES):
            if isinstance(node, sp.Product) or self.end is None or self.depends(node.limits[0]):
                raise NoClosedForm("no limit is derived, as the moments have no closed form")
            inner = self(node.function)
            return replace(
                inner,
                terms={
                    x: series(type(node), factored(c), *node.limits[0])
                    for x, c in inner.terms.items()
                },
            )
        own = next((d for d in self.names.definitions if d.name == getattr(node, "name", "")), None)
        if own and isinstance(node, sp.Symbol | AppliedUndef):
            return self(own.at(*node.args)) if own.first is None else self._recurrence(node)
        return self._function(node)

    def __call__(self, node: sp.Expr) -> Expansion:
        if node not in self._done:
            self._done[node] = self._expanded(node)
        return self._done[node]

    def _attempts(self, expr: sp.Expr, finish: Callable[[Expansion], sp.Expr]) -> sp.Expr:
        """With more spare terms each time, as a quotient whose sides both vanish uses some up."""
        for self.spare in (0, 2, 4, 8):
            try:
                while True:
                    self._done.clear()
                    try:
                        found = self(expr)
                    except _TooShort:
                        if not self._settle_recurrences():
                            raise
                    else:
                        if not self._settle_recurrences():
                            break
                value = finish(found)
            except _TooShort:
                continue
            self.names.definitions[:] = self._definitions()
            self._bodies, self._sequences = {}, {}
            return value
        raise NoClosedForm(f"no expansion in {self.variable} is derived: too many terms cancel")

    def limit(self, expr: sp.Expr) -> sp.Expr:
        def finish(found: Expansion) -> sp.Expr:
            large, constant, _ = self._split(found)
            if large:
                raise Infinite
            return ZERO if self._vanishes(constant) and is_plain(constant) else factored(constant)

        return self._attempts(expr, finish)

    def polynomial(self, expr: sp.Expr, order: int) -> sp.Expr:
        """The Taylor polynomial at 0, with the power ``order``."""
        self.depth = order + 1

        def finish(found: Expansion) -> sp.Expr:
            if any(base != 1 and base != 0 for base, _ in (*found.terms, *found.errors)):
                raise InputError(f"the quantity has no power series in {self.variable} at 0")
            if any(power >= -order and base for base, power in found.errors):
                raise _TooShort
            kept = ((-p, c) for (_, p), c in found.terms.items() if p >= -order)
            nonzero = ((p, c) for p, c in kept if c.has(sp.Piecewise) or not self._vanishes(c))
            return sp.Add(*(factored(c) * self.variable**p for p, c in nonzero))

        return self._attempts(expr, finish)

    def rate(self, expr: sp.Expr) -> sp.Expr:
        """The base b of its largest term."""
        return self._attempts(expr, lambda found: self._leading(found)[0][0])
