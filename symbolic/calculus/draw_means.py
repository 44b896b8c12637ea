"""The mean of a monomial in one draw."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..core.algebra import cases, relation, series, smallest, substitute
from ..core.functions import FUNCTIONS
from ..core.implicit import LineIntegral, PoissonMean
from ..core.proofs import is_zero
from ..core.quantities import t
from ..models.laws import Law, NoClosedForm, at_all_times
from .linear_systems import Names
from .monomials import Expander, Exponential

ZERO = sp.S.Zero


class _OneDraw:
    """Each mean puts on the result the conditions under which it is finite."""

    def __init__(self, law: Law, names: Names) -> None:
        self.law, self.names = law, names

    def require(self, condition: Boolean) -> None:
        for test in at_all_times(condition):
            entries = [x for x in sp.ordered(test.atoms(AppliedUndef)) if x.args == (t - 1,)]
            if entries and not test.xreplace(dict.fromkeys(entries, sp.Dummy())).has(t):
                test = self._at_every_entry(test, [x.name for x in entries])
            if test.has(t):
                raise NoClosedForm("whether a moment that the quantity needs exists depends on t")
            words = f"a moment that the quantity needs is infinite under {self.law.family}"
            self.names.require(test, words)

    def _at_every_entry(self, test: Boolean, lists: Sequence[str]) -> Boolean:
        k, last = self.names.sum_index(0), smallest(sp.Symbol(f"N_{name}") for name in lists) - 1
        failures = cases([(0, substitute(test, {t: k + 1})), (1, True)])
        return relation(series(sp.Sum, failures, k, ZERO, last), "<", 1)

    def tilted(self, power: int, rate: sp.Expr) -> sp.Expr:
        value, condition = self.law.tilted(power, rate)
        self.require(condition)
        return value

    def _is_whole(self, power: sp.Expr) -> bool:
        """Whether it is a whole number from 0, whatever the times."""
        counts = {x: sp.Dummy(integer=True, nonnegative=True) for x in self.names.times}
        return bool((own := power.xreplace(counts)).is_integer and own.is_nonnegative)

    def shifted_power(self, shift: sp.Expr, power: sp.Expr) -> sp.Expr:
        """E[(x + shift)^power]."""
        law = self.law
        if law.family == "LogNormal" and is_zero(shift):
            return law.lognormal_power(power)
        if law.family != "LogNormal" and power.is_Integer and power >= 0:
            terms = (
                math.comb(power, k) * (shift + law.mean) ** (power - k) * self.tilted(k, ZERO)
                for k in range(power + 1)
            )
            return sp.Add(*terms)
        if law.family == "Uniform":
            low, high = (end + shift for end in law.parameters)
            self.require(sp.true if self._is_whole(power) else relation(low, ">", 0))
            area = (high ** (power + 1) - low ** (power + 1)) / (power + 1) if power != -1 else ZERO
            at_pole = sp.log(high / low), relation(power, "==", -1)
            return cases([*[at_pole] * (not self._is_whole(power)), (area, True)]) / (high - low)
        if law.family == "Gamma" and is_zero(shift):
            shape, scale = law.parameters
            if not power.free_symbols & self.names.times:
                self.require(relation(shape, ">", -power))
            if power.is_Integer:
                return scale**power / sp.Mul(*(shape - k for k in range(1, 1 - power)))
            gamma = FUNCTIONS["uppergamma"].build
            return scale**power * gamma(shape + power, 0) / gamma(shape, 0)
        return self.integral([(shift, power)], ZERO)

    def integral(self, powers: Sequence[tuple[sp.Expr, sp.Expr]], rate: sp.Expr) -> sp.Expr:
        """The mean of exp(rate x) times each (x + shift)^power, as an integral or a series."""
        law, family = self.law, self.law.family
        shifts = [shift for shift, power in powers if not self._is_whole(power)]
        if family == "Moments":
            what = "a reciprocal, as in a discount factor" if shifts else "any power"
            raise NoClosedForm(f"the quantity needs the mean of {what}, which Moments does not fix")
        if shifts and law.support[0] is None:
            raise NoClosedForm(
                "the quantity needs the mean of a reciprocal or a root, as in a discount factor, "
                f"which is not finite under {family}"
            )
        if family in ("Uniform", "Laplace") or (family == "LogNormal" and rate != 0):
            raise NoClosedForm(f"a mean that the quantity needs has no closed form under {family}")
        for shift in shifts:
            self.require(relation(shift, ">=" if family == "LogNormal" else ">", 0))
        if rate != 0:
            self.tilted(0, rate)
        z = sp.Symbol(self.names.new("z"))
        x, density = (z, sp.S.One) if family == "Poisson" else law.on_the_line(z)
        own = sp.Mul(*((x + shift) ** power for shift, power in powers), sp.exp(rate * x), density)
        if family == "Poisson":
            return self.names.constant("m", PoissonMean(sp.Lambda(z, own), law.mean))
        return self.names.constant("m", LineIntegral(sp.Lambda(z, own)))


def law_mean(law: Law, factors: Sequence[tuple[sp.Expr, sp.Expr]], names: Names) -> sp.Expr:
    """The mean of a monomial in one draw. Unless it is lognormal, the draw is less its mean."""
    draw, centre = _OneDraw(law, names), ZERO if law.family == "LogNormal" else law.mean
    power = sp.Add(*(k for base, k in factors if isinstance(base, AppliedUndef)))
    rate = sp.Add(*(k for base, k in factors if isinstance(base, Exponential)))
    poles = [
        (x.as_independent(*_terms(x), as_Add=True)[0] - centre, k) for x, k in factors if x.is_Add
    ]
    is_whole = power.is_Integer and power >= 0
    if is_whole and not poles and law.family != "LogNormal":
        return draw.tilted(int(power), rate)
    if not is_whole or not poles:
        poles, power = [*poles, (-centre, power)], ZERO
    if poles[1:] or rate != 0 or (power and law.family == "LogNormal"):
        return sp.exp(-rate * centre) * draw.integral([*poles, (-centre, power)], rate)
    ((shift, order),) = poles
    terms = (
        math.comb(power, k)
        * (-shift - centre) ** (power - k)
        * draw.shifted_power(shift, k + order)
        for k in range(power + 1)
    )
    return sp.Add(*terms)


def _terms(base: sp.Expr) -> list[sp.Expr]:
    """The draw in a draw plus a constant, which may itself hold an entry of a list."""
    own = [x for x in base.args if isinstance(x, AppliedUndef)]
    return [max(own, key=lambda x: (x.args == (t,), x.args == (0,)))]


def mean_under(law: Law, expr: sp.Expr, draw: sp.Expr, names: Names) -> sp.Expr:
    """The mean of a polynomial in one draw, its exponential and a reciprocal."""
    term = sp.Function("the draw")(0)
    centred = expr.xreplace({draw: term if law.family == "LogNormal" else term + law.mean})
    parts = Expander(lambda node: node == term)(centred).items()
    return sp.Add(*(a * law_mean(law, list(own), names) for own, a in parts))
