"""Means of max, min, abs and if, and quantiles, of a quantity in continuous draws.

Each comparison is solved for one linear form in the draws, whose law gives the partial moments.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import NotComputable, shorten
from ..core.algebra import cases, largest, relation, rewrite, series, smallest, substitute
from ..core.formula import Formula
from ..core.implicit import Crossing
from ..evaluation.evaluate import Evaluator
from ..language.events import Choice
from ..language.plain import plain
from ..models.laws import NoClosedForm
from .linear_systems import Names
from .monomials import Expander, Monomial

ZERO, ONE = sp.S.Zero, sp.S.One
KINKS = (sp.Max, sp.Min, sp.Abs, sp.Piecewise, Choice)
_NOT_MONOTONE = "it is no monotone function of one draw, or of one sum of draws"
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
# Its ends; None is infinite.
Interval = tuple[sp.Expr | None, sp.Expr | None]


class Draws(Protocol):
    """The joint law of some terms. A form is linear in them."""

    def is_term(self, node: sp.Basic) -> bool: ...

    def support(self, form: sp.Expr) -> Interval: ...

    def centre_and_spread(self, form: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Its mean, and something that is 0 only if it is certain."""

    def mean(self, monomial: Monomial) -> sp.Expr: ...

    def partial_mean(self, monomial: Monomial, form: sp.Expr, within: Interval) -> sp.Expr: ...

    def quantile(self, form: sp.Expr, level: sp.Expr, sign: sp.Expr) -> sp.Expr:
        """With a ``sign`` of -1, the level is counted from the top."""


class Positive(sp.Function):
    """Its argument, in an event where that is positive."""


def logarithm(expr: sp.Expr) -> sp.Expr:
    """Of a product of positive factors, as a sum."""
    if expr.is_Mul:
        return sp.Add(*map(logarithm, expr.args))
    if isinstance(expr, sp.Product):
        sign = -1 if (term := logarithm(expr.function)).could_extract_minus_sign() else 1
        return sign * series(sp.Sum, sign * term, *expr.limits[0])
    if isinstance(expr, sp.exp):
        return expr.args[0]
    return expr.exp * logarithm(expr.base) if expr.is_Pow else sp.log(expr)


def _by_sign(value: sp.Expr, branch: Callable[[int], sp.Expr]) -> sp.Expr:
    """The branch for the value's sign. Its test divides by nothing."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(value))
    rest = sp.Mul(*(x ** (-k if k.is_negative else k) for x, k in powers if not x.is_positive))
    if rest.is_number and (sign := sp.sign(rest)).is_Integer:
        return branch(int(sign))
    above, below, at_zero = map(branch, (1, -1, 0))
    if above == below == at_zero:
        return above
    negative = [(below, relation(rest, "<", 0))] * (below != at_zero)
    return cases([(above, relation(rest, ">", 0)), *negative, (at_zero, True)])


def _if(test: Boolean, value: sp.Expr) -> sp.Expr:
    return cases([(value, test), (0, True)]) if value != 0 else ZERO


@dataclass(frozen=True)
class _Bound:
    """The event ``form operator level``."""

    form: sp.Expr
    operator: str
    level: sp.Expr


_Then = Callable[[list[_Bound]], sp.Expr]


class KnownLaw:
    """What can be derived of a quantity in the terms of ``draws``."""

    def __init__(self, draws: Draws, names: Names) -> None:
        self.draws, self.names = draws, names
        self.expander = Expander(draws.is_term)
        self.is_random = self.expander.is_random

    def _form(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """The constant and the linear form, if the expression is linear."""
        try:
            constant, multiples = self.expander.linear(expr)
        except NoClosedForm:
            return None
        return constant, sp.Add(*(a * term for term, a in multiples.items()))

    def _split(self, expr: sp.Expr, join: type[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
        """Its constant and its random terms, or factors."""
        parts = join.make_args(expr)
        fixed = join(*(x for x in parts if not self.is_random(x)))
        return fixed, join(*(x for x in parts if self.is_random(x)))

    def _is_positive(self, expr: sp.Expr) -> bool:
        """By its shape, or by a condition on the parameters that it puts on the result."""
        if isinstance(expr, sp.exp | Positive) or expr.is_positive:
            return True
        if not self.is_random(expr):
            return self._require_positive(expr, ">")
        if expr.is_Pow:
            return self._is_positive(expr.base)
        if linear := self._form(expr):
            low = self.draws.support(linear[1])[0]
            return low is not None and self._require_positive(linear[0] + low, ">=")
        if isinstance(expr, sp.Sum | sp.Product):
            return self._is_positive(expr.function)
        if expr.is_Add:
            shift, rest = self._split(expr, sp.Add)
            is_positive = all(map(self._is_positive, sp.Add.make_args(rest)))
            return is_positive and self._require_positive(shift, ">=")
        return bool(expr.is_Mul) and all(map(self._is_positive, expr.args))

    def _require_positive(self, value: sp.Expr, operator: str) -> bool:
        test = relation(value, operator, 0)
        if value.free_symbols & self.names.times or (value.is_number and value.is_negative):
            return False
        self.names.require(test, f"the law of the quantity is derived only for {plain(test)}")
        return True

    def direction(self, expr: sp.Expr, weights: tuple[sp.Expr, ...] = ()) -> int | None:
        """1 if it never falls as its one draw grows, -1 if it never rises, and 0 if it is fixed.

        An amount that multiplies a term must not be negative.
        """
        if not self.is_random(expr) or self.draws.is_term(expr):
            return int(self.is_random(expr))
        parts: Sequence[int | None] = [None]
        if isinstance(expr, sp.Sum):
            index, first, _ = expr.limits[0]
            return self.direction(_from_first(expr.function, index, first))
        if expr.is_Add or isinstance(expr, Positive | sp.exp | sp.log | sp.Max | sp.Min):
            parts = [self.direction(part) for part in expr.args]
        elif expr.is_Pow and not self.is_random(expr.exp) and self._is_positive(expr.base):
            parts = [self._times_sign(expr.exp, self.direction(expr.base))]
        elif expr.is_Mul:
            factor, rest = self._split(expr, sp.Mul)
            factors = sp.Mul.make_args(rest)
            if not factors[1:] or all(map(self._is_positive, factors)):
                parts = [self._times_sign(factor, self.direction(x)) for x in factors]
        signs = set(parts) - {0}
        return None if len(signs) > 1 else next(iter(signs), 0)

    def _looks_negative(self, factor: sp.Expr) -> bool:
        """A guess, which becomes a condition. A bond's loading on the rate shows no minus sign."""
        formula = Formula.of(factor, self.names.definitions)
        if any(d.variables for d in formula.definitions):
            with suppress(NotComputable):
                point = {x.name: Fraction(1, 10) for x in formula.symbols}
                return bool(Evaluator(point, formula.definitions)(factor) < 0)
        return bool(factor.could_extract_minus_sign())

    def _times_sign(self, factor: sp.Expr, direction: int | None) -> int | None:
        sign = -1 if self._looks_negative(factor) else 1
        counts = {x: sp.Dummy(nonnegative=True) for x in factor.free_symbols & self.names.times}
        signed = (sign * factor).xreplace(counts)
        for part in [signed] if signed.could_extract_minus_sign() else sp.Mul.make_args(signed):
            base = part.base if part.is_Pow and part.exp.has(sp.Dummy) else part
            if not base.is_nonnegative and (
                base.has(sp.Dummy) or not self._require_positive(base, ">=")
            ):
                return None
        return direction and sign * direction

    def _terms(self, expr: sp.Basic) -> set[sp.Expr]:
        if self.draws.is_term(expr):
            return {expr}
        return {term for part in expr.args for term in self._terms(part)}

    def _solved(self, expr: sp.Expr, operator: str, level: sp.Expr, then: _Then) -> sp.Expr:
        """``then`` of the bounds on a linear form that the comparison amounts to."""
        shift, expr = self._split(expr, sp.Add)
        if expr == 0:
            test = relation(shift, operator, self._named(level))
            return ZERO if test is sp.false else _if(test, then([]))
        level, is_above = level - shift, ">" in operator
        factor, rest = self._split(expr, sp.Mul)

        def divided(sign: int) -> sp.Expr:
            if not sign:
                return self._solved(ZERO, operator, level, then)
            own = operator if sign > 0 else _REVERSED[operator]
            return self._solved(rest, own, level / factor, then)

        if factor != 1:
            return _by_sign(factor, divided)
        if (apart := self._in_partial_fractions(expr)) is not None:
            return self._solved(apart, operator, level, then)
        if linear := self._form(expr):
            if not linear[1].is_Add and linear[1] != expr:
                return self._solved(linear[1], operator, level - linear[0], then)
            return then([_Bound(linear[1], operator, level - linear[0])])
        if isinstance(expr, Positive):
            return self._solved(expr.args[0], operator, level, then)
        if isinstance(expr, sp.log):
            inner = expr.args[0]
            if inner.is_Mul or inner.is_Pow or isinstance(inner, sp.exp):
                return self._solved(logarithm(inner), operator, level, then)
            return self._solved(inner, operator, sp.exp(level), then)
        if not expr.is_Add and not isinstance(expr, sp.Sum):
            if self._is_positive(expr):
                never = then([]) if is_above else ZERO
                return _by_sign(
                    level,
                    lambda sign: (
                        self._solved(logarithm(expr), operator, sp.log(level), then)
                        if sign > 0
                        else never
                    ),
                )
            if expr.is_Pow and self._form(expr.base):
                return self._either_sign(expr, operator, level, then)
        return self._rearranged(expr, operator, level, then)

    def _in_partial_fractions(self, expr: sp.Expr) -> sp.Expr | None:
        """A ratio of two linear functions of one draw, such as i/(1 + i), with the draw once."""
        term, *others = self._terms(expr) or [ZERO, ZERO]
        if others or not expr.is_Mul or expr.has(sp.Sum) or not expr.is_rational_function(term):
            return None
        above, below = sp.fraction(expr)
        if not sp.degree(above, term) == sp.degree(below, term) == 1:
            return None
        whole, remainder = sp.div(above, below, term)
        return whole + remainder / below

    def _either_sign(self, power: sp.Pow, operator: str, level: sp.Expr, then: _Then) -> sp.Expr:
        """A whole power of a base that may be negative."""
        if not (power.exp.is_Integer or power.exp.free_symbols <= self.names.times):
            raise NoClosedForm(_NOT_MONOTONE)

        def side(sign: int) -> sp.Expr:
            size = sp.S(sign) ** power.exp * Positive(sign * power.base) ** power.exp
            return self._solved(
                sign * power.base,
                ">=" if sign > 0 else ">",
                ZERO,
                lambda own: self._solved(size, operator, level, lambda more: then([*own, *more])),
            )

        return side(1) + side(-1)

    def _rearranged(self, expr: sp.Expr, operator: str, level: sp.Expr, then: _Then) -> sp.Expr:
        """By a ratio of two terms, or by the root of a monotone function."""
        terms = self._terms(expr)
        if expr.is_Add and (common := sp.factor_terms(expr)).is_Mul:
            factor, rest = self._split(common, sp.Mul)
            if factor != 1 and not rest.is_Mul and rest != expr and not (factor * rest).is_Add:
                return self._solved(factor * rest, operator, level, then)
        if expr.is_Add and len(expr.args) == 2 and level == 0:
            (a, first), (b, second) = (self._split(x, sp.Mul) for x in expr.args)
            if self._is_positive(second):
                return self._solved(a * (first / second), operator, -b, then)
        if len(terms) != 1:
            raise NoClosedForm(_NOT_MONOTONE)
        (term,) = terms
        if not (sign := self.direction(expr)):
            raise NoClosedForm(_NOT_MONOTONE)
        x, (low, high) = sp.Symbol(self.names.new("x")), self.draws.support(term)
        inside = x if low is None else largest([low, x if high is None else smallest([high, x])])
        gap = sign * (self._plain(substitute(expr, {term: inside})) - level)
        # Where the function is flat, a strict comparison needs the other end of the level stretch.
        operator = operator if sign > 0 else _REVERSED[operator]
        root = Crossing(sp.Lambda(x, gap))
        if operator in (">", "<="):
            root = -Crossing(sp.Lambda(x, -substitute(gap, {x: -x})))
        return then([_Bound(term, operator, self.names.constant("root", root))])

    def _named(self, level: sp.Expr) -> sp.Expr:
        """A threshold may have no value outside its own case, so no test holds it written out."""
        return self.names.constant("b", level, 0) if level.has(sp.Pow, sp.log) else level

    def _plain(self, expr: sp.Expr) -> sp.Expr:
        return rewrite(expr, lambda x: self._plain(x.args[0]) if isinstance(x, Positive) else None)

    def _within(self, bounds: list[_Bound], body: sp.Expr) -> sp.Expr:
        """The mean of the body over the event that the bounds hold."""
        products = (x for x in body.atoms(sp.Product) if self.is_random(x) and self._is_positive(x))
        body = substitute(body, {x: sp.exp(logarithm(x)) for x in products})
        polynomial = self.expander(body).items()
        if not bounds:
            return sp.Add(*(a * self.draws.mean(own) for own, a in polynomial))
        form = bounds[0].form
        for place, bound in enumerate(bounds):
            if bound.form != form:
                ratio = sp.cancel(bound.form / form)
                if self.is_random(ratio):
                    raise NoClosedForm("the quantity compares two different sums of draws")
                others = [*bounds[:place], *bounds[place + 1 :]]
                return self._solved(
                    ratio * Positive(form),
                    bound.operator,
                    bound.level,
                    lambda own, others=others: self._within([*others, *own], body),  # type: ignore[misc]
                )
        bounds = [replace(b, level=self._named(b.level)) for b in bounds]
        lows, highs = ([b.level for b in bounds if sign in b.operator] for sign in "><")
        ends = largest(lows) if lows else None, smallest(highs) if highs else None
        value = sp.Add(*(a * self.draws.partial_mean(own, form, ends) for own, a in polynomial))
        if lows and highs:
            value = _if(relation(ends[0], "<", ends[1]), value)
        centre, spread = self.draws.centre_and_spread(form)
        if (is_certain := relation(spread, "==", 0)) is sp.false or spread.is_positive:
            return value
        holds = sp.And(*(relation(centre, b.operator, b.level) for b in bounds))
        return cases([(_if(holds, self._within([], body)), is_certain), (value, True)])

    def _event(self, tests: Sequence[Boolean], body: sp.Expr, bounds: list[_Bound]) -> sp.Expr:
        if not tests:
            return self._within(bounds, body)
        left, operator, right = tests[0].lhs, tests[0].rel_op, tests[0].rhs
        if self.is_random(left) and self.is_random(right):
            left, right = left - right, ZERO
        elif self.is_random(right):
            left, operator, right = right, _REVERSED[operator], left
        return self._solved(
            left, operator, right, lambda own: self._event(tests[1:], body, [*bounds, *own])
        )

    def _as_cases(self, node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, Choice) or self.is_random(node):
            return None
        test, if_so, if_not = (rewrite(part, self._as_cases) for part in node.args)
        return cases([(if_so, test), (if_not, True)])

    def mean(self, body: sp.Expr, tests: tuple[Boolean, ...] = ()) -> sp.Expr:
        """Over the event that the tests hold. Each kink parts that event in two."""
        body = rewrite(body, self._as_cases)
        if not tests and not self.is_random(body):
            return body
        kinks = (x for x in sp.postorder_traversal(body) if isinstance(x, KINKS))
        if (kink := next(filter(self.is_random, kinks), None)) is None:
            return self._event(tests, body, []) if body != 0 else ZERO
        if kink.free_symbols - body.free_symbols:
            raise NoClosedForm(f"'{shorten(plain(kink))}' inside a sum has no closed form here")
        test, if_so, if_not = _choice(kink)
        sides = [substitute(body, {kink: value}) for value in (if_so, if_not)]
        if not self.is_random(test):
            return cases([(self.mean(sides[0], tests), test), (self.mean(sides[1], tests), True)])
        if test.rel_op not in _REVERSED:
            raise NoClosedForm("a continuous quantity is compared by <, <=, > or >=")
        opposite = relation(test.lhs, test.negated.rel_op, test.rhs)
        return self.mean(sides[0], (*tests, test)) + self.mean(sides[1], (*tests, opposite))

    def quantile(self, expr: sp.Expr, level: sp.Expr, sign: sp.Expr = ONE) -> sp.Expr:
        """A monotone function of a linear form has the function of its quantile."""
        if not self.is_random(expr):
            return expr
        shift, rest = self._split(expr, sp.Add)
        factor, core = self._split(rest, sp.Mul)
        if shift != 0 or factor != 1:
            turn = _by_sign(factor, lambda own: sp.S(own or 1))
            return shift + factor * self.quantile(core, level, sign * turn)
        if linear := self._form(expr):
            if not linear[1].is_Add and linear[1] != expr:
                return linear[0] + self.quantile(linear[1], level, sign)
            return linear[0] + self.draws.quantile(linear[1], level, sign)
        if isinstance(expr, sp.log):
            return sp.log(self.quantile(expr.args[0], level, sign))
        if isinstance(expr, sp.Max | sp.Min) and sum(map(self.is_random, expr.args)) == 1:
            join = largest if isinstance(expr, sp.Max) else smallest
            return join(self.quantile(part, level, sign) for part in expr.args)
        if not (expr.is_Add or isinstance(expr, sp.Sum)) and self._is_positive(expr):
            return sp.exp(self.quantile(logarithm(expr), level, sign))
        if len(terms := self._terms(expr)) == 1 and (direction := self.direction(expr)):
            term = terms.pop()
            own = self.names.constant("z", self.draws.quantile(term, level, sign * direction))
            return substitute(expr, {term: own})
        raise NoClosedForm(_NOT_MONOTONE)


def _from_first(term: sp.Expr, index: sp.Symbol, first: sp.Expr) -> sp.Expr:
    """The term, with the index as its first value plus something that is not negative."""
    return substitute(term, {index: first + sp.Dummy(nonnegative=True)})


def _choice(kink: sp.Expr) -> tuple[Boolean, sp.Expr, sp.Expr]:
    """One comparison, and the values if it holds and if it does not."""
    if isinstance(kink, sp.Abs):
        return relation(kink.args[0], ">", 0), kink.args[0], -kink.args[0]
    if isinstance(kink, sp.Max | sp.Min):
        join, operator = (largest, ">") if isinstance(kink, sp.Max) else (smallest, "<")
        first, rest = kink.args[0], join(kink.args[1:])
        if len(kink.args) > 2:
            second, others = kink.args[1], kink.args[2:]
            return relation(first, operator, second), join([first, *others]), rest
        return relation(first, operator, rest), first, rest
    event = kink.args[0] if isinstance(kink, Choice) else kink.args[0].cond
    test = min(event.atoms(sp.Rel), key=sp.default_sort_key)
    if_so, if_not = (substitute(kink, {test: truth}) for truth in (sp.true, sp.false))
    return test, if_so, if_not
