"""Times within a period, in a model whose force is constant through each one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import cast

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError, shorten
from ..core.algebra import rewrite, series, substitute
from ..core.quantities import v
from ..language.plain import plain
from ..models.equations import ancestors
from ..models.laws import NoClosedForm
from .arrangements import Constraints
from .equation_means import Means
from .monomials import Expander, expression

ZERO, ONE = sp.S.Zero, sp.S.One
MAX_PAYMENTS_A_PERIOD = 52
# A diffusion numbers its own variables of integration from 0.
_APART = 100
_Mean = Callable[[sp.Expr, Constraints], sp.Expr]


def payments_a_period(node: sp.Expr) -> int:
    """For a sum such as that of v(k/12), how many of its terms fall in each period."""
    slopes = (x.args[0].expand().coeff(node.limits[0][0]) for x in node.function.atoms(v))
    return math.lcm(1, *(slope.q for slope in slopes if slope.is_Rational))


def frequency(node: sp.Basic, most: float = MAX_PAYMENTS_A_PERIOD) -> sp.Expr | None:
    """The m of a sum such as that of v(k/m), if it is a letter, or a number above ``most``."""
    if not isinstance(node, sp.Sum):
        return None
    index = node.limits[0][0]
    times = (x.args[0] for x in node.function.atoms(v, AppliedUndef) if x.args)
    counts = {sp.denom(time.expand().coeff(index)) for time in times} - {ONE}
    if len(counts) != 1 or not ((count := counts.pop()).is_Symbol or count.is_Integer):
        return None
    return count if count.is_Symbol or count > most else None


def _whole_periods(node: sp.Sum, count: sp.Expr) -> tuple[int, sp.Expr, sp.Expr] | None:
    """For a sum over whole periods: the place of the first payment in its period, 0 or 1, and the
    times at which the first period begins and the last one ends."""
    _, first, last = node.limits[0]
    for place in (0, 1):
        ends = sp.expand((first - place) / count), sp.expand((last + 1 - place) / count)
        if not sp.Tuple(*ends).has(count if count.is_Symbol else sp.nan) and all(
            x.is_Integer for end in ends for x in end.as_coefficients_dict().values()
        ):
            return place, *ends
    return None


def _is_split(node: sp.Basic, most: float) -> bool:
    """Whether it is a sum over whole periods, with m payments in each."""
    if (count := frequency(node, most)) is None:
        return False
    if _whole_periods(node, count) is None and count.is_Symbol:
        raise NoClosedForm(
            f"'{shorten(plain(node))}' must run over whole periods, as from 1 to {count}*n or "
            f"from 0 to {count}*n - 1"
        )
    return _whole_periods(node, count) is not None


def _by_period(node: sp.Expr) -> sp.Expr:
    """A sum over the periods, of the terms in each; and the terms that are left over."""
    (index, first, last), count = node.limits[0], payments_a_period(node)
    extra, multiples = sp.expand(last - first + 1).as_coeff_Add()
    is_whole = all(k % count == 0 for k in multiples.as_coefficients_dict().values() if multiples)
    if count > MAX_PAYMENTS_A_PERIOD or not is_whole:
        raise NoClosedForm(
            f"'{shorten(plain(node))}' must run over whole periods, of {count} payments each"
        )
    periods, period = multiples / count + extra // count, sp.Dummy("k")

    def terms(which: sp.Expr, number: int) -> sp.Expr:
        places = (first + count * which + k for k in range(number))
        return sp.Add(*(substitute(node.function, {index: sp.expand(x)}) for x in places))

    whole = series(sp.Sum, terms(period - 1, count), period, ONE, periods)
    return whole + terms(periods, extra % count)


class WithinPeriods:
    """An integral is one over the share of a period, of a sum over the periods. So is a sum of m
    payments a period; in continuous time, only that needs it."""

    def __init__(self, means: Means, fractions: Sequence[sp.Symbol] = ()) -> None:
        self.means, self.fractions, self.shares = means, fractions, set[sp.Symbol]()

    def is_open(self, node: sp.Basic) -> bool:
        """Whether it is to be taken outside the mean."""
        model = self.means.equations
        if model.is_continuous:
            return _is_split(node, math.inf)
        # With memory, each pair of terms that is written out needs a derivation of its own.
        has_memory = any(name in ancestors(model, [name]) for name in model.updates)
        most = 4 if has_memory else MAX_PAYMENTS_A_PERIOD
        return isinstance(node, sp.Integral) or _is_split(node, most)

    def whole(self, expr: sp.Expr) -> sp.Expr:
        """With each discount factor as one for whole periods, times a power of the next growth."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if self.means.equations.is_continuous:
                return node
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

    def mean(self, body: sp.Expr, known: Constraints, mean: _Mean, depth: int = 0) -> sp.Expr:
        for fraction in (x for x in self.fractions if body.has(x)):
            share, known = self._new_share(known, depth)
            inner = self._closed(substitute(body, {fraction: share}), known, mean, depth, share)
            return series(sp.Integral, inner, share, ZERO, ONE)
        if not body.find(self.is_open):
            return mean(self.whole(body), known)
        total = []
        for monomial, rest in Expander(self.is_open)(body).items():
            if not monomial:
                total.append(mean(self.whole(rest), known))
                continue
            node, power = min(monomial, key=sp.default_sort_key)
            if not (self.is_open(node) and power.is_Integer and power > 0):
                raise NoClosedForm("the quantity is not a polynomial in its sums and integrals")
            others = rest * expression(monomial) / node
            total.append(self._over_shares(node, others, known, mean, depth))
        return sp.Add(*total)

    def _new_share(self, known: Constraints, depth: int) -> tuple[sp.Symbol, Constraints]:
        self.shares.add(share := self.means.names.integration_variable(depth + _APART))
        is_real = self.means.equations.is_continuous
        return share, known.with_symbol(share).at_least_zero(1 - share) if is_real else known

    def _closed(
        self, body: sp.Expr, known: Constraints, mean: _Mean, depth: int, share: sp.Symbol
    ) -> sp.Expr:
        """The mean at a given share. A recurrence could not depend on it."""
        closed, self.means.in_closed_form = self.means.in_closed_form, True
        inner = self.mean(body, known, mean, depth + 1)
        self.means.in_closed_form = closed
        self.means.summed(inner, share, ZERO, ONE)
        # A moment generating function is finite between two points at which it is.
        names = self.means.names
        varying = [pair for pair in names.conditions if pair[0].has(share)]
        names.conditions[:] = [pair for pair in names.conditions if pair not in varying]
        for (test, words), end in product(varying, (ZERO, ONE)):
            names.require(substitute(test, {share: end}), words)
        return inner

    def _over_shares(
        self, node: sp.Expr, others: sp.Expr, known: Constraints, mean: _Mean, depth: int
    ) -> sp.Expr:
        (x, first, last), count, place, top = node.limits[0], frequency(node, 1) or ONE, 0, ONE
        if isinstance(node, sp.Sum):
            place, first, last = cast(tuple[int, sp.Expr, sp.Expr], _whole_periods(node, count))
        elif not all(end.as_coeff_Add()[0].is_Integer for end in (first, last)):
            raise InputError("in discrete time, an integral runs over whole periods")
        elif ends := self.shares & sp.Tuple(first, last).free_symbols:
            whole = last - (top := ends.pop())
            if sp.Tuple(first, whole).has(*self.shares):
                raise InputError(f"an integral may end at a time such as K + {self.fractions[0]}")
            if whole != first:
                spans = ((first, whole), (whole, last))
                parts = (series(sp.Integral, node.function, x, *span) for span in spans)
                return sp.Add(*(self.mean(part * others, known, mean, depth) for part in parts))
            last = whole + 1
        (share, known), period = self._new_share(known, depth), sp.Dummy("k")
        term = substitute(node.function, {x: count * (period - 1 + share)})
        if last - first == 1:
            each = substitute(term, {period: last})
        else:
            each = series(sp.Sum, term, period, first + 1, last)
        inner = self._closed(each * others, known, mean, depth, share)
        if isinstance(node, sp.Integral):
            return series(sp.Integral, inner, share, ZERO, top)
        inner = substitute(inner, {share: share / count})
        return series(sp.Sum, inner, share, sp.Integer(place), count - 1 + place)
