"""The mean of a monomial in continuous draws, over an interval of one linear form in them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import sympy as sp

from ..core.algebra import cases, largest, relation, smallest
from ..core.functions import FUNCTIONS
from ..core.implicit import InverseDistribution
from ..models.laws import Law, NoClosedForm
from .draw_means import mean_under
from .known_laws import ONE, ZERO, Interval
from .linear_systems import Names
from .monomials import Expander, Exponential, Monomial, expression

_cdf, _inverse = FUNCTIONS["Phi"].build, FUNCTIONS["normal_quantile"].build
_lower, _upper = FUNCTIONS["lowergamma"].build, FUNCTIONS["uppergamma"].build


def _density_derivative(score: sp.Expr, order: int) -> sp.Expr:
    return (
        (-1) ** order * sp.hermite_prob(order, score) * sp.exp(-(score**2) / 2) / sp.sqrt(2 * sp.pi)
    )


class NormalDraws:
    """Jointly normal terms, known by the means and covariances of their linear forms."""

    def __init__(
        self,
        is_term: Callable[[sp.Basic], bool],
        centre: Callable[[sp.Expr], sp.Expr],
        covariance: Callable[[sp.Expr, sp.Expr], sp.Expr],
        names: Names,
    ) -> None:
        self.is_term, self.names = is_term, names
        self.centre = cache(
            lambda form: names.constant("m", centre(form), 2) if form != 0 else ZERO
        )
        self.covariance = cache(
            lambda a, b: names.constant("c", covariance(a, b), 2) if 0 not in (a, b) else ZERO
        )

    def support(self, form: sp.Expr) -> Interval:
        return None, None

    def centre_and_spread(self, form: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return self.centre(form), self.covariance(form, form)

    def _deviation(self, form: sp.Expr) -> sp.Expr:
        return sp.sqrt(self.covariance(form, form))

    def mean(self, monomial: Monomial) -> sp.Expr:
        return self.partial_mean(monomial, ZERO, (None, None))

    def partial_mean(self, monomial: Monomial, form: sp.Expr, within: Interval) -> sp.Expr:
        """An exponential moves each mean by a covariance. Stein's lemma removes each factor."""
        tilt = sp.Add(*(k * x.args[0] for x, k in monomial if isinstance(x, Exponential)))
        powers = [pair for pair in monomial if not isinstance(pair[0], Exponential)]
        if not all(self.is_term(x) and k.is_Integer and k > 0 for x, k in powers):
            raise NoClosedForm("a reciprocal or a root of a normal quantity has no mean")

        def tilted(own: sp.Expr) -> sp.Expr:
            return self.centre(own) + self.covariance(own, tilt)

        def chance(order: int) -> sp.Expr:
            """Of the interval, differentiated so often by the form's mean."""
            if form == 0:
                return sp.S(int(not order))
            spread = self._deviation(form)
            low, high = (end if end is None else (end - tilted(form)) / spread for end in within)
            if order:
                ends = ((low, -1), (high, 1))
                terms = (s * _density_derivative(z, order - 1) for z, s in ends if z is not None)
                return sp.Add(*terms) / (-spread) ** order
            if low is None or high is None:
                return _cdf(high if low is None else (tilted(form) - within[0]) / spread)
            # From the nearer tail, so that the two terms do not cancel.
            upper, lower = _cdf(-low) - _cdf(-high), _cdf(high) - _cdf(low)
            return cases([(upper, relation(within[0], ">", tilted(form))), (lower, True)])

        @cache
        def moment(factors: tuple[sp.Expr, ...], order: int) -> sp.Expr:
            if not factors:
                return chance(order)
            own, rest = factors[0], factors[1:]
            pairs = (
                self.covariance(own, other) * moment(rest[:k] + rest[k + 1 :], order)
                for k, other in enumerate(rest)
            )
            edge = self.covariance(own, form) * moment(rest, order + 1)
            return sp.Add(tilted(own) * moment(rest, order), edge, *pairs)

        factors = tuple(sp.ordered(x for x, k in powers for _ in range(k)))
        return sp.exp(self.centre(tilt) + self.covariance(tilt, tilt) / 2) * moment(factors, 0)

    def quantile(self, form: sp.Expr, level: sp.Expr, sign: sp.Expr) -> sp.Expr:
        return self.centre(form) + sign * self._deviation(form) * _inverse(level)


class IndependentDraws:
    """Symbols that stand for independent normal, uniform and gamma draws."""

    def __init__(self, laws: dict[sp.Expr, Law], names: Names) -> None:
        self.laws, self.names = laws, names
        self.normals = {x for x, law in laws.items() if law.family == "Normal"}
        self.linear = Expander(self.is_term).linear
        self.normal = NormalDraws(self.normals.__contains__, self._centre, self._covariance, names)

    def is_term(self, node: sp.Basic) -> bool:
        return node in self.laws

    def _centre(self, form: sp.Expr) -> sp.Expr:
        return sp.Add(*(a * self.laws[x].mean for x, a in self.linear(form)[1].items()))

    def _covariance(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        a, b = self.linear(first)[1], self.linear(second)[1]
        return sp.Add(*(a[x] * b[x] * self.laws[x].parameters[1] ** 2 for x in a if x in b))

    def _law(self, form: sp.Expr) -> Law | None:
        """None if the form is normal."""
        drawn = form.free_symbols & set(self.laws)
        families = sorted({self.laws[x].family for x in drawn})
        if "Moments" in families:
            raise NoClosedForm("the quantity needs a whole law, which Moments does not fix")
        if drawn <= self.normals:
            return None
        if form not in self.laws:
            raise NoClosedForm(f"this sum of {' and '.join(families)} draws has no listed law")
        return self.laws[form]

    def support(self, form: sp.Expr) -> Interval:
        multiple, term = form.as_coeff_Mul()
        if term not in self.laws or multiple < 0:
            return None, None
        low, high = (end if end is None else multiple * end for end in self.laws[term].support)
        return low, high

    def centre_and_spread(self, form: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if (law := self._law(form)) is None:
            return self.normal.centre_and_spread(form)
        is_empty = law.family == "Gamma" and law.parameters[0].free_symbols & self.names.times
        return law.mean, law.parameters[0] if is_empty else ONE

    def _parted(self, monomial: Monomial, drawn: set[sp.Expr]) -> tuple[Monomial, Monomial]:
        own = frozenset(pair for pair in monomial if pair[0].free_symbols & drawn)
        return own, monomial - own

    def mean(self, monomial: Monomial) -> sp.Expr:
        normal, rest = self._parted(monomial, self.normals)
        factors = [self.normal.mean(normal)]
        for x in expression(rest).free_symbols & set(self.laws):
            own = expression(self._parted(rest, {x})[0])
            factors.append(mean_under(self.laws[x], own, x, self.names))
        return sp.Mul(*factors)

    def partial_mean(self, monomial: Monomial, form: sp.Expr, within: Interval) -> sp.Expr:
        law = self._law(form)
        own, rest = self._parted(monomial, self.normals if law is None else {form})
        if law is None:
            return self.mean(rest) * self.normal.partial_mean(own, form, within)
        partial = self._under_uniform if law.family == "Uniform" else self._under_gamma
        return self.mean(rest) * partial(law, own, form, within)

    def _under_uniform(self, law: Law, own: Monomial, x: sp.Expr, within: Interval) -> sp.Expr:
        """Within an interval, the draw is uniform again."""
        (a, b), (low, high) = law.parameters, within
        low = a if low is None else largest([a, low])
        high = b if high is None else smallest([b, high])
        mean_under(law, expression(own), x, self.names)  # for the conditions that it sets
        ends = sp.symbols("low high", cls=sp.Dummy)
        inside = mean_under(Law("Uniform", ends), expression(own), x, Names(set(), set()))
        low, high = (self.names.constant("b", end) for end in (low, high))
        value = (high - low) / (b - a) * inside.xreplace(dict(zip(ends, (low, high), strict=True)))
        return cases([(value, relation(low, "<", high)), (0, True)])

    def _under_gamma(self, law: Law, own: Monomial, x: sp.Expr, within: Interval) -> sp.Expr:
        """A power adds to the shape, and an exponential changes the scale."""
        (shape, scale), powers = law.parameters, dict(own)
        power, tilt = powers.pop(x, ZERO), powers.pop(Exponential(x), ZERO)
        if powers:
            raise NoClosedForm("a mean that the quantity needs has no closed form under Gamma")
        for test in (relation(scale * tilt, "<", 1), relation(shape + power, ">", 0))[
            : 1 if power.is_nonnegative else 2
        ]:
            self.names.require(test, "a moment that the quantity needs is infinite under Gamma")
        rate, raised = 1 / scale - tilt, shape + power
        low, high = (end if end is None else rate * largest([end, ZERO]) for end in within)
        area = _upper(raised, low) if high is None else _lower(raised, high)
        area -= ZERO if None in (low, high) else _lower(raised, low)
        return area / _upper(shape, ZERO) / (scale * rate) ** shape / rate**power

    def quantile(self, form: sp.Expr, level: sp.Expr, sign: sp.Expr) -> sp.Expr:
        if (law := self._law(form)) is None:
            return self.normal.quantile(form, level, sign)
        level, (first, second) = (1 - sign) / 2 + sign * level, law.parameters
        if law.family == "Uniform":
            return first + (second - first) * level
        x = sp.Symbol(self.names.new("x"))
        below = _lower(first, largest([x, ZERO])) / _upper(first, ZERO)
        standard = InverseDistribution(sp.Lambda(x, below), level)
        return cases(
            [(0, relation(self.centre_and_spread(form)[1], "==", 0)), (second * standard, True)]
        )
