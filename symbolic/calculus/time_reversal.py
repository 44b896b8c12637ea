"""Moments of a present value, worked backwards from its last payment (Dufresne's time reversal).

The value of the later payments obeys W(t - 1) = (c(t) + W(t)) v(t)/v(t - 1). Given the past, the
mean of a power of W is a combination of monomials in the model's state. By the tower rule their
coefficients obey a linear system in the number of payments to come, if they are finitely many.
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb

import sympy as sp

from ..core.algebra import substitute
from ..core.quantities import t
from ..models.laws import NoClosedForm
from .discount_moments import DiscountMoments
from .linear_systems import System
from .markov_moments import MarkovMoments, NotClosed
from .monomials import ONE, Monomial, collected, product

# A power of W, and a monomial of the state.
Unknown = tuple[int, Monomial]
_CONSTANT: Unknown = (0, ONE)
_MOST_UNKNOWNS = 80


class Reversal:
    """``rows`` is the system for payments of 1. ``NotClosed`` says that there is none.

    Parameters may vary with time if the time of the ``last`` payment is given.
    """

    def __init__(self, interest: DiscountMoments, order: int, last: sp.Expr | None = None) -> None:
        self.names, equations = interest.names, interest.equations
        if equations.growth is None:
            raise NoClosedForm("the model defines no interest; give it a force y(t) or a rate i(t)")
        if equations.timeless:
            raise NotClosed("a draw for all time is no part of the state")
        self.markov = MarkovMoments(equations, self.names)
        now = {} if last is None else {t: last + 1 - self.names.index}
        means: dict[Unknown, dict[Unknown, sp.Expr]] = {_CONSTANT: {_CONSTANT: sp.S.One}}
        for power in range(1, order + 1):
            discount = self.markov.polynomial(equations.growth**-power)
            for later in (waiting := list(means)):
                terms = product(discount, {later[1]: sp.S.One}).items()
                rows = ((a, self.markov.step(monomial)) for monomial, a in terms)
                for own, a in collected((m, a * b) for a, x in rows for m, b in x.items()).items():
                    if (a.has(t) and not now) or len(means) > _MOST_UNKNOWNS:
                        raise NotClosed("the model's periods differ, or its memory is too long")
                    waiting += [(power, own)] * ((power, own) not in means)
                    means.setdefault((power, own), {})[later] = substitute(a, now)
        self.rates = {
            key: self.names.constant("rho", row.get(key, sp.S.Zero)) for key, row in means.items()
        }
        self.rows = {
            key: {k: comb(key[0], k[0]) * self.names.constant("beta", a) for k, a in row.items()}
            for key, row in means.items()
        }

    def system(self, paid: sp.Expr, final: sp.Expr = sp.S.Zero) -> System:
        """With ``paid`` due in the n-th period from the end, and ``final`` a period after it."""
        rows = {
            key: {k: a * paid ** (key[0] - k[0]) for k, a in row.items()}
            for key, row in self.rows.items()
        }
        start = {key: final ** key[0] * row.get(_CONSTANT, 0) for key, row in self.rows.items()}
        return System(self.names, ("w", "beta"), simple=6).extend(rows, start)

    def at_time_zero(self, power: int, paid: sp.Expr) -> dict[Unknown, sp.Expr]:
        """The weight of each unknown in a moment of the whole value, if ``paid`` is due at once."""
        weights = (
            ((k, own), comb(power, k) * paid ** (power - k) * self.markov.at_start(own))
            for k, own in self.rows
            if k <= power
        )
        return collected(weights)


def combined(weights: dict[Unknown, sp.Expr], value: Callable[[Unknown], sp.Expr]) -> sp.Expr:
    return sp.Add(*(weight * value(key) for key, weight in weights.items()))
