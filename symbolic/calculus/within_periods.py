"""Times within a period, in a model whose force is constant through each one."""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy as sp

from ...errors import InputError, shorten
from ..core.algebra import rewrite, series, substitute
from ..core.quantities import v
from ..language.plain import plain
from ..models.laws import NoClosedForm
from .arrangements import Constraints
from .equation_means import Means
from .monomials import Expander, expression

ZERO, ONE = sp.S.Zero, sp.S.One
MAX_PAYMENTS_A_PERIOD = 52


def payments_a_period(node: sp.Expr) -> int:
    """For a sum such as that of v(k/12), how many of its terms fall in each period."""
    slopes = (x.args[0].expand().coeff(node.limits[0][0]) for x in node.function.atoms(v))
    return math.lcm(1, *(slope.q for slope in slopes if slope.is_Rational))


def _by_period(node: sp.Expr) -> sp.Expr:
    """A sum over the periods, of the terms in each; and the terms that are left over."""
    (index, first, last), count = node.limits[0], payments_a_period(node)
    extra, multiples = sp.expand(last - first + 1).as_coeff_Add()
    is_whole = all(k % count == 0 for k in multiples.as_coefficients_dict().values() if multiples)
    if count > MAX_PAYMENTS_A_PERIOD or not is_whole:
        raise NoClosedForm(
            f"'{shorten(plain(node))}' must run over whole periods, of at most "
            f"{MAX_PAYMENTS_A_PERIOD} payments each"
        )
    periods, period = multiples / count + extra // count, sp.Dummy("k")

    def terms(which: sp.Expr, number: int) -> sp.Expr:
        places = (first + count * which + k for k in range(number))
        return sp.Add(*(substitute(node.function, {index: sp.expand(x)}) for x in places))

    whole = series(sp.Sum, terms(period - 1, count), period, ONE, periods)
    return whole + terms(periods, extra % count)


class WithinPeriods:
    """An integral is one over the share of a period, of a sum over the periods."""

    def __init__(self, means: Means) -> None:
        self.means, self.shares = means, set[sp.Symbol]()

    def whole(self, expr: sp.Expr) -> sp.Expr:
        """With each discount factor as one for whole periods, times a power of the next growth."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if isinstance(node, sp.Sum) and payments_a_period(node) > 1:
                return self.whole(_by_period(node))
            if not isinstance(node, v):
                return None
            number, rest = (time := sp.expand(node.args[0])).as_coeff_Add()
            share = number % 1 + sp.Add(*(x for x in sp.Add.make_args(rest) if x in self.shares))
            if share == 0:
                return v(time)
            return v(time - share) * self.means.totals.growth(time - share + 1) ** -share

        return rewrite(expr, rule)

    def mean(
        self, body: sp.Expr, known: Constraints, mean: Callable[[sp.Expr], sp.Expr], depth: int = 0
    ) -> sp.Expr:
        if not body.has(sp.Integral):
            return mean(self.whole(body))
        names, total = self.means.names, []
        for monomial, rest in Expander(lambda x: isinstance(x, sp.Integral))(body).items():
            if not monomial:
                total.append(mean(self.whole(rest)))
                continue
            node, power = min(monomial, key=sp.default_sort_key)
            if not (isinstance(node, sp.Integral) and power.is_Integer and power > 0):
                raise NoClosedForm("the quantity is not a polynomial in its integrals")
            x, first, last = node.limits[0]
            if not all(end.as_coeff_Add()[0].is_Integer for end in (first, last)):
                raise InputError("in discrete time, an integral runs over whole periods")
            self.shares.add(share := names.integration_variable(depth))
            period = sp.Dummy("k")
            each = series(
                sp.Sum, substitute(node.function, {x: period - 1 + share}), period, first + 1, last
            )
            closed, self.means.in_closed_form = self.means.in_closed_form, True
            inner = self.mean(each * rest * expression(monomial) / node, known, mean, depth + 1)
            self.means.in_closed_form = closed
            self.means.summed(inner, share, ZERO, ONE)
            total.append(series(sp.Integral, inner, share, ZERO, ONE))
        return sp.Add(*total)
