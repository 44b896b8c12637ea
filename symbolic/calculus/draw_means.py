"""The mean of a monomial in one draw."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..core.quantities import t
from ..models.laws import Law, NoClosedForm, at_all_times
from .linear_systems import Names
from .monomials import Expander, Exponential


def law_mean(law: Law, factors: Sequence[tuple[sp.Expr, sp.Expr]], names: Names) -> sp.Expr:
    """The mean of a monomial in one draw. Unless it is lognormal, the draw is less its mean."""

    def finite(found: tuple[sp.Expr, Boolean]) -> sp.Expr:
        for test in at_all_times(found[1]):
            if test.has(t):
                raise NoClosedForm("whether a moment that the quantity needs exists depends on t")
            names.require(test, f"a moment that the quantity needs is infinite under {law.family}")
        return found[0]

    power = sum(k for base, k in factors if isinstance(base, AppliedUndef))
    rate = sp.Add(*(k for base, k in factors if isinstance(base, Exponential)))
    poles = [(base - base.atoms(AppliedUndef).pop(), k) for base, k in factors if base.is_Add]
    if law.family == "LogNormal" and not (rate or poles):
        return law.lognormal_power(power)
    powers = [sp.S(power), *(k for _, k in poles)]
    if (
        law.family == "LogNormal"
        or poles[1:]
        or (poles and rate)
        or not all(k.is_Integer for k in powers)
    ):
        raise NoClosedForm(f"a mean that the quantity needs has no closed form under {law.family}")
    if not poles and power >= 0:
        return finite(law.tilted(int(power), rate))
    ((shift, order),) = poles or [(sp.S.Zero, power)]
    power = int(power) * bool(poles)

    def shifted(k: int) -> sp.Expr:
        """The mean of (e + shift)^k."""
        if k < 0:
            return finite(law.reciprocal(shift - law.mean, -k))
        terms = (math.comb(k, m) * shift ** (k - m) * law.tilted(m, rate)[0] for m in range(k + 1))
        return sp.Add(*terms)

    terms = (
        math.comb(power, k) * (-shift) ** (power - k) * shifted(k + int(order))
        for k in range(power + 1)
    )
    return sp.Add(*terms)


def mean_under(law: Law, expr: sp.Expr, draw: sp.Expr, names: Names) -> sp.Expr:
    """The mean of a polynomial in one draw, its exponential and a reciprocal."""
    term = sp.Function("the draw")(0)
    centred = expr.xreplace({draw: term if law.family == "LogNormal" else term + law.mean})
    parts = Expander(lambda node: node == term)(centred).items()
    return sp.Add(*(a * law_mean(law, list(own), names) for own, a in parts))
