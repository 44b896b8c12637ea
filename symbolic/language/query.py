"""What is asked for: moments of polynomials in discount factors, reduced to monomials."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy as sp

from ...errors import InputError, shorten
from ..core.algebra import rewrite
from ..core.formula import unroller
from ..core.limits import MAX_EXPONENT, MAX_HORIZON, MAX_TERMS, MAX_TIME_SYMBOLS
from ..core.quantities import Covariance, Expectation, v
from .parser import Scope, parse_expression
from .plain import plain

# Pairs of a time and the power of its discount factor. A conditional mean may stand for a time.
Monomial = tuple[tuple[sp.Expr, sp.Expr], ...]
_Polynomial = dict[frozenset[tuple[sp.Expr, sp.Expr]], sp.Expr]
# i and j are the derivations' own summation indices; x is the argument of M.
_TIME_NAME = re.compile(r"(?![eijxvEM]$|r[12]$|y[0-9]+$)[A-Za-z][0-9]?")
_MAX_PRODUCTS = 60_000


def time_symbol(name: str) -> sp.Symbol | None:
    return sp.Symbol(name) if _TIME_NAME.fullmatch(name) else None


def powers(monomial: sp.Expr) -> Monomial:
    """(time, power) for each discount factor in a product."""
    pairs = (factor.as_base_exp() for factor in sp.Mul.make_args(monomial) if factor != 1)
    return tuple((base.args[0] if isinstance(base, v) else base, power) for base, power in pairs)


def monomials_of(atom: sp.Expr) -> list[Monomial]:
    return [powers(argument) for argument in atom.args[:-1]]


def _too_many_terms() -> InputError:
    return InputError(f"the expression expands to more than {MAX_TERMS:,} terms")


def _collect(terms: Iterable[tuple[frozenset[tuple[sp.Expr, sp.Expr]], sp.Expr]]) -> _Polynomial:
    grouped: dict[frozenset[tuple[sp.Expr, sp.Expr]], list[sp.Expr]] = {}
    for key, coefficient in terms:
        grouped.setdefault(key, []).append(coefficient)
        if len(grouped) > MAX_TERMS:
            raise _too_many_terms()
    return {key: value for key, parts in grouped.items() if (value := sp.Add(*parts)) != 0}


def _multiply(first: _Polynomial, second: _Polynomial) -> _Polynomial:
    def merged(*keys: frozenset[tuple[sp.Expr, sp.Expr]]) -> frozenset[tuple[sp.Expr, sp.Expr]]:
        joint = dict(keys[0])
        for time, power in keys[1]:
            joint[time] = joint.get(time, 0) + power
        return frozenset(pair for pair in joint.items() if pair[1] != 0)

    if len(first) * len(second) > _MAX_PRODUCTS:
        raise _too_many_terms()
    return _collect((merged(a, b), c * d) for a, c in first.items() for b, d in second.items())


def _is_random(expr: sp.Basic, known: float = math.inf) -> bool:
    """Whether it is still random when the first ``known`` shocks are given."""
    if isinstance(expr, Expectation | Covariance):
        return bool(expr.args[-1] > known)
    return isinstance(expr, v) or any(_is_random(argument, known) for argument in expr.args)


def _outermost(expr: sp.Basic) -> set[sp.Expr]:
    """The moments that are inside no other."""
    if isinstance(expr, Expectation | Covariance):
        return {expr}
    return set().union(*map(_outermost, expr.args))


def _whole_linear(expr: sp.Expr) -> bool:
    terms = expr.as_coefficients_dict().items()
    return all(c.is_Integer and (term == 1 or time_symbol(str(term))) for term, c in terms)


def _polynomial(expr: sp.Expr, known: int) -> _Polynomial:
    """An expression as a polynomial in discount factors, and in means that are given more than
    the ``known`` shocks: the coefficient of each monomial."""
    if not _is_random(expr, known):
        return _collect([(frozenset(), expr)])
    if isinstance(expr, v | Expectation):
        factor = _checked_time(expr.args[0]) if isinstance(expr, v) else expr
        return {frozenset({(factor, sp.S.One)}): sp.S.One}
    if isinstance(expr, Covariance):
        first, second, given = expr.args
        apart = Expectation(first, given) * Expectation(second, given)
        return _polynomial(_by_linearity(Expectation(first * second, given)) - apart, known)
    if expr.is_Add:
        return _collect(term for part in expr.args for term in _polynomial(part, known).items())
    if expr.is_Mul:
        return _product(_polynomial(part, known) for part in expr.args)
    if expr.is_Pow and _whole_linear(expr.exp):
        base = _polynomial(expr.base, known)
        if max(map(abs, expr.exp.atoms(sp.Integer)), default=0) > MAX_EXPONENT:
            raise InputError(f"an exponent is above {MAX_EXPONENT:,}")
        if len(base) == 1:
            ((key, coefficient),) = base.items()
            return {frozenset((time, k * expr.exp) for time, k in key): coefficient**expr.exp}
        if expr.exp.is_Integer and expr.exp >= 0:
            if expr.exp > 60 or sp.binomial(len(base) + expr.exp - 1, expr.exp) > 2 * MAX_TERMS:
                raise _too_many_terms()
            return _product([base] * expr.exp)
    raise InputError(f"'{shorten(plain(expr))}' is not a polynomial in discount factors")


def _product(factors: Iterable[_Polynomial]) -> _Polynomial:
    result: _Polynomial = {frozenset(): sp.S.One}
    for factor in factors:
        result = _multiply(result, factor)
    return result


def _checked_time(time: sp.Expr) -> sp.Expr:
    if not _whole_linear(time) or time.is_negative:
        raise InputError(
            f"v({shorten(time)}): a time is a whole number from 0, or a sum such as t + 1"
        )
    if max(map(abs, time.atoms(sp.Integer)), default=0) > MAX_HORIZON:
        raise InputError(f"v({shorten(time)}) is beyond the longest horizon, {MAX_HORIZON:,}")
    return time


def _monomial(key: frozenset[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
    return sp.Mul(*((x if isinstance(x, Expectation) else v(x)) ** power for x, power in key))


def _by_linearity(node: sp.Basic) -> sp.Expr | None:
    """A mean or covariance of polynomials, as a sum of those of monomials."""
    if not isinstance(node, Expectation | Covariance):
        return None
    *bodies, known = node.args
    inner = [rewrite(body, _by_linearity) for body in bodies]
    sides = [[(_monomial(k), c) for k, c in _polynomial(x, known).items()] for x in inner]
    if isinstance(node, Expectation):
        return sp.Add(*(c * (Expectation(m, known) if m != 1 else 1) for m, c in sides[0]))
    if len(sides[0]) * len(sides[1]) > 2 * MAX_TERMS:
        raise _too_many_terms()
    return sp.Add(
        *(
            c * d * Covariance(*sorted((a, b), key=str), known)
            for a, c in sides[0]
            for b, d in sides[1]
            if 1 not in (a, b)
        )
    )


def _term_count(expr: sp.Basic) -> int:
    """How many terms its sums would have if they were written out."""
    inner = max((_term_count(argument) for argument in expr.args), default=1)
    if not isinstance(expr, sp.Sum | sp.Product):
        return inner
    _, first, last = expr.limits[0]
    sizes = [abs(k) for k in sp.Tuple(first, last).atoms(sp.Rational)]
    if first.is_Integer and last.is_Integer:
        return inner * max(int(last - first) + 1, 1)
    outer = 50 if first.free_symbols | last.free_symbols else 1
    return inner * int(max([outer, *sizes]))


@dataclass(frozen=True)
class Query:
    """Arithmetic on moments of discount factors.

    ``expanded`` equals ``asked``, with a single monomial inside each moment.
    """

    asked: sp.Expr
    expanded: sp.Expr

    @staticmethod
    def of(asked: sp.Expr) -> Query:
        if _term_count(asked) > 4 * MAX_TERMS:
            raise _too_many_terms()
        written = unroller([])(asked) if asked.has(sp.Sum, sp.Product) else asked
        if written.has(sp.Sum, sp.Product):
            raise InputError("the limits of a sum or product must be numbers here")
        if _is_random(written):
            raise InputError("v(...) is random; ask for a moment such as E[v(t)] or Var[v(t)]")
        query = Query(asked, rewrite(written, _by_linearity))
        if query.expanded.has(sp.zoo, sp.nan):
            raise InputError("the expression divides by zero")
        if len(query.atoms) > MAX_TERMS:
            raise _too_many_terms()
        return query

    @staticmethod
    def parse(text: str, parameters: Iterable[str]) -> Query:
        known = {name: sp.Symbol(name) for name in parameters}
        asked = parse_expression(text, Scope(known, {"v": (1, v)}, time_symbol))
        if not asked.has(Expectation, Covariance, v):
            raise InputError(
                f"'{shorten(text)}' is neither a derivation nor a moment such as E[v(t)]"
            )
        query = Query.of(asked)
        stray = asked.free_symbols - set(known.values()) - set(query.symbols)
        if stray:
            raise InputError(f"unknown name '{min(map(str, stray))}' in '{shorten(text)}'")
        if len(query.symbols) > MAX_TIME_SYMBOLS:
            raise InputError(f"more than {MAX_TIME_SYMBOLS} symbolic times and powers")
        return query

    @property
    def atoms(self) -> list[sp.Expr]:
        return sorted(_outermost(self.expanded), key=str)

    @property
    def times(self) -> list[sp.Expr]:
        """The times in it: in increasing order as far as that is known, and otherwise by name."""
        found = {factor.args[0] for factor in self.expanded.atoms(v)}
        return sorted(found, key=lambda time: (str(time.as_coeff_Add()[1]), time.as_coeff_Add()[0]))

    @property
    def time_symbols(self) -> list[sp.Symbol]:
        used = set().union(*(factor.free_symbols for factor in self.asked.atoms(v)))
        return sorted(used & self.asked.free_symbols, key=str)

    @property
    def symbols(self) -> list[sp.Symbol]:
        """The symbols of its times, and then those of its powers."""
        raised = [p.exp for p in self.asked.atoms(sp.Pow) if _is_random(p.base, 0)]
        extra = sp.Tuple(*raised).free_symbols & self.asked.free_symbols
        return self.time_symbols + sorted(extra - set(self.time_symbols), key=str)

    @property
    def known_shocks(self) -> int:
        """How many shocks its value depends on."""
        return max((int(moment.args[-1]) for moment in _outermost(self.asked)), default=0)

    @property
    def is_conditional(self) -> bool:
        return any(moment.args[-1] for moment in self.asked.atoms(Expectation, Covariance))

    def with_moments(self, value: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        return rewrite(
            self.expanded,
            lambda node: value(node) if isinstance(node, Expectation | Covariance) else None,
        )
