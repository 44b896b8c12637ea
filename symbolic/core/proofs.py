"""Proofs of an equation from its two sides: by algebra, and by induction on recurrences.

A proof is a function of the two sides that gives the expressions which must vanish. It is run on
the equation that a step shows, so it cannot outlive a change to that equation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from .algebra import rewrite, substitute
from .formula import Definition
from .quantities import n

Proof = Callable[[sp.Expr, sp.Expr], Iterable[sp.Expr]]
_PARITY = sp.Dummy("parity")


@cache
def _stand_in(number: int) -> sp.Dummy:
    return sp.Dummy()


@lru_cache(maxsize=1_024)
def _factors(fraction: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """The primes and irreducible polynomials of a rational function, with their powers."""
    found = []
    for polynomial, sign in zip(fraction.as_numer_denom(), (1, -1), strict=True):
        number, factors = sp.factor_list(polynomial)
        found += [(part, sign * k) for part, k in (*sp.factorrat(number).items(), *factors)]
    return found


class _RationalForm:
    """Rewrites an expression as a rational function of new symbols, one for each transcendental
    part. Relations between those parts are lost, so a zero may be missed but is never invented."""

    def __init__(self) -> None:
        self.symbols: dict[Any, sp.Dummy] = {}
        self.done: dict[sp.Expr, sp.Expr] = {}

    def symbol(self, key: Any) -> sp.Expr:
        # The same symbols serve every expression, so that SymPy's cache can help.
        return self.symbols.setdefault(key, _stand_in(len(self.symbols)))

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        factors = []
        for term, multiple in sp.expand(exponent).as_coefficients_dict().items():
            if term == 1 and multiple.is_Integer and base is not sp.E:
                factors.append(self(base) ** multiple)
            elif term == n and multiple.is_Integer and base is not sp.E:
                factors.append(self.nth_power(base) ** multiple)
            else:
                factors.append(self.symbol((base, term / multiple.q)) ** multiple.p)
        return sp.Mul(*factors)

    def nth_power(self, base: sp.Expr) -> sp.Expr:
        """The index n is whole, so the power of a product is the product of the powers."""
        if not base.is_rational_function():
            return self.symbol((base, n))
        return sp.Mul(
            *((_PARITY if x == -1 else self.symbol((x, n))) ** k for x, k in _factors(base))
        )

    def __call__(self, node: sp.Expr) -> sp.Expr:
        if node not in self.done:
            self.done[node] = self._rewritten(node)
        return self.done[node]

    def _rewritten(self, node: sp.Expr) -> sp.Expr:
        if node.is_Rational or node.is_Symbol:
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self, node.args))
        if node.is_Pow or isinstance(node, sp.exp):
            return self.power(*(node.args if node.is_Pow else (sp.E, node.args[0])))
        return self.symbol(node)


def _is_zero_fraction(expr: sp.Expr) -> bool:
    """Over a common denominator, found by matching its factors; that avoids polynomial gcds."""
    ring = sp.ring(sorted(expr.free_symbols, key=str) or [n], sp.QQ)[0]

    def times(factors: Mapping[Any, int], start: Any) -> Any:
        return reduce(lambda total, pair: total * pair[0] ** pair[1], factors.items(), start)

    @cache
    def fraction(node: sp.Expr) -> tuple[Any, dict[Any, int]]:
        if node.is_Atom:
            return ring(node), {}
        if node.is_Pow:
            (top, below), k = fraction(node.base), int(node.exp)
            if k >= 0:
                return top**k, {factor: m * k for factor, m in below.items()}
            if not top:
                raise ZeroDivisionError
            return times(below, ring.one).quo_ground(top.LC) ** -k, {top.monic(): -k}
        parts = [fraction(argument) for argument in node.args]
        join: Callable[[Iterable[int]], int] = sum if node.is_Mul else max
        common = {f: join(own.get(f, 0) for _, own in parts) for _, some in parts for f in some}
        if node.is_Mul:
            return reduce(lambda a, b: a * b, (top for top, _ in parts)), common
        terms = (times({f: k - own.get(f, 0) for f, k in common.items()}, t) for t, own in parts)
        return sum(terms, ring.zero), common

    try:
        return not fraction(expr)[0]
    except ZeroDivisionError:
        return False


@lru_cache(maxsize=4_096)
def is_zero(expr: sp.Expr) -> bool:
    """Whether the expression vanishes identically. False may only mean that it was not shown."""
    expr = sp.S(expr)
    if expr == 0 or expr.has(sp.nan, sp.zoo):
        return bool(expr == 0)
    if any(power.exp.is_Rational and power.exp.q > 1 for power in expr.atoms(sp.Pow)):
        expr = sp.expand(expr)
    rational = _RationalForm()(expr)
    signs = (1, -1) if rational.has(_PARITY) else (1,)
    forms = (rational.xreplace({_PARITY: sp.Integer(sign)}) for sign in signs)
    return all(not form.has(sp.nan, sp.zoo) and _is_zero_fraction(form) for form in forms)


def proves(proof: Proof, left: sp.Expr, right: sp.Expr) -> bool:
    """The proof must also fail for a false equation, or it does not depend on the one shown."""

    def goes_through(claimed: sp.Expr) -> bool:
        return all(map(is_zero, proof(left, claimed)))

    wrong = (
        sp.Piecewise(*((value + 1, test) for value, test in right.args), evaluate=False)
        if isinstance(right, sp.Piecewise)
        else right + 1
    )
    return goes_through(right) and not goes_through(wrong)


def by_substitution(*rounds: Mapping[sp.Expr, sp.Expr]) -> Proof:
    """Put in definitions and earlier results, one round after another, and subtract."""
    return lambda left, right: [reduce(substitute, rounds, left - right)]


def _beyond_first_terms(expr: sp.Expr) -> sp.Expr:
    special = {test: sp.false for test in expr.atoms(sp.Eq) if test.lhs == n}
    return substitute(expr, special)


def induction(
    claims: Mapping[sp.FunctionClass, sp.Expr], recurrences: Sequence[Definition]
) -> Iterator[sp.Expr]:
    """What must vanish for the claimed sequences, as expressions in n, to solve the recurrences.

    The base cases run until no term of a recurrence is a special first one; then comes the step.
    """
    firsts = {recurrence.head.func: sp.S(recurrence.first) for recurrence in recurrences}
    everything = sp.Tuple(*claims.values(), *(recurrence.body for recurrence in recurrences))
    special = [test.rhs for test in everything.atoms(sp.Eq) if test.lhs == n]
    # The step reaches back by a recurrence's own lag, and then by those within the claims.
    bodies = [sp.Tuple(*(recurrence.body for recurrence in recurrences)), *claims.values()]
    lags = ([n - c.args[0] for c in b.atoms(AppliedUndef) if c.func in claims] for b in bodies)
    reach = sum(max([0, *(lag for lag in own if lag.is_Integer)]) for own in lags)
    last = max([*firsts.values(), *special]) + reach

    def claimed(node: sp.Basic) -> sp.Expr | None:
        return term(node) if node.func in claims else None

    @cache
    def term(node: sp.Basic) -> sp.Expr:
        (index,), claim = node.args, claims[node.func]
        if index.is_Integer and index < firsts.get(node.func, index):
            return sp.S.Zero
        form = claim if index.is_Integer else _beyond_first_terms(claim)
        return rewrite(substitute(form, {n: index}), claimed)

    for recurrence in recurrences:
        for index in range(firsts[recurrence.head.func], last + 1):
            yield rewrite(recurrence.head.func(index) - recurrence.at(sp.Integer(index)), claimed)
        yield rewrite(recurrence.head - _beyond_first_terms(recurrence.body), claimed)
