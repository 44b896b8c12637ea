"""Conditional means, probabilities and options under an affine diffusion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from ...errors import InputError
from ..core.algebra import cases, largest, relation, substitute
from ..core.functions import FUNCTIONS
from ..core.implicit import PoissonMean
from ..core.quantities import t
from ..language.events import quantile
from ..language.quantities import INFINITY
from ..models.equations import length_of
from ..models.laws import Law, NoClosedForm
from ..models.model_text import calls
from .affine_moments import CovarianceOf, MeanOf
from .arrangements import Constraints
from .conditioning import Conditioning, regressed
from .diffusion_means import DiffusionMeans, Form, in_order
from .known_laws import KINKS, Interval, KnownLaw
from .monomials import Exponential, Monomial, expression
from .partial_means import IndependentDraws, NormalDraws

ZERO, ONE = sp.S.Zero, sp.S.One
_LOWER, _UPPER = (FUNCTIONS[name].build for name in ("lowergamma", "uppergamma"))
_NO_LAW = "the law of the quantity is not derived; a study can simulate it"


def _covariance(
    means: DiffusionMeans, known: Constraints, first: sp.Expr, second: sp.Expr
) -> sp.Expr:
    """Of two forms that are linear in the factors, term by term so that the means cancel."""

    def of_terms(a: sp.Expr, b: sp.Expr) -> sp.Expr:
        times = list(dict.fromkeys((a.args[0], b.args[0])))
        return in_order(times, known, lambda order: means.cumulant([a, b], order))

    (_, mine), (_, others) = map(means.expander.linear, (first, second))
    return sp.Add(*(k * m * of_terms(a, b) for a, k in mine.items() for b, m in others.items()))


class DiffusionConditioning(Conditioning):
    """By the Markov property, and by regression for what that leaves of normal factors."""

    means: DiffusionMeans

    def _sources(self, expr: sp.Expr) -> set[str]:
        return {"the Brownian motions"} if self._names(expr) else set()

    def _is_fixed_by(self, body: sp.Expr, whole: set[str]) -> bool:
        """A path of the short rate fixes its integral."""
        model = self.means.equations
        fixed = (
            whole | {model.force}
            if "r" in whole and not model.loadings.get(model.force, ONE)
            else whole
        )
        return bool(whole) and self._names(body) <= fixed

    def _of_terms(self, body: sp.Expr, given: Sequence[sp.Expr], known: Constraints) -> sp.Expr:
        means, values = self.means, dict[sp.Expr, sp.Expr]()
        for item in given:
            written = means.checked(self.totals.written_as_sums(item), known)
            values |= (
                {written.args[0]: sp.log(item)} if isinstance(written, sp.exp) else {written: item}
            )
        times = [x.args[0] for x in calls(sp.Tuple(*values), means.equations.drifts)]
        now = next((x for x in times if all(known.imply(x - other) for other in times)), None)
        if now is None:
            raise InputError("say with a condition which of the given times is the latest")
        written = self.totals.written_as_sums(body)
        for time in (x.args[0] for x in calls(written, means.equations.drifts)):
            is_open = known.is_linear(time) and not (
                known.imply(time - now) or known.imply(now - time)
            )
            self.totals.conditions += [relation(now, "<=", time)] * is_open
        known = known.given(self.totals.conditions)

        def mean(monomial: Monomial, known: Constraints) -> sp.Expr:
            terms = calls(means.checked(expression(monomial), known), means.equations.drifts)

            def logarithm(order: list[sp.Expr], form: Form) -> sp.Expr:
                constant, rest = means.carried(form, order, now)
                return constant + self._given_values(rest, values, known)

            times = list(dict.fromkeys([now, *(x.args[0] for x in terms)]))
            return in_order(
                times, known, lambda order: means.by_cumulants(monomial, partial(logarithm, order))
            )

        return means.term_by_term(written, known, mean)

    def _given_values(
        self, form: Form, given: dict[sp.Expr, sp.Expr], known: Constraints
    ) -> sp.Expr:
        """The logarithm of the mean of exp(form), where some linear forms have given values."""
        means, model = self.means, self.means.equations
        centre = partial(means.mean, known=known)
        whole = sp.Add(*(k * x for x, k in form.items()))
        terms = calls(sp.Tuple(whole, *given), model.drifts)
        solved = {x: centre(x) for x in terms if model.is_certain(x.name) or x in model.starts}
        holders = {own: sp.Dummy() for own in given}
        for own, holder in holders.items():
            constant, multiples = means.expander.linear(substitute(own, solved))
            for term, k in list(multiples.items())[:1]:
                value = (
                    term + (holder - constant - sp.Add(*(m * x for x, m in multiples.items()))) / k
                )
                solved = {x: substitute(old, {term: value}) for x, old in solved.items()} | {
                    term: value
                }
        constant, multiples = means.expander.linear(substitute(whole, solved))
        if multiples and not model.is_normal([x.name for x in terms]):
            raise NoClosedForm(
                "under a square-root diffusion, give every factor, and discount only from the "
                "given time, as in E[v(5)/v(1) | r(1)]"
            )
        left = sp.Add(*(k * x for x, k in multiples.items()))
        mean_of: MeanOf = centre
        covariance: CovarianceOf = partial(_covariance, means, known)
        for own, holder in holders.items() if multiples else ():
            mean_of, covariance = regressed(own, holder, mean_of, covariance)
        spread = mean_of(left) + covariance(left, left) / 2 if multiples else ZERO
        return (constant + spread).xreplace({holders[own]: value for own, value in given.items()})


def _atom(power: sp.Expr, within: Interval) -> sp.Expr:
    """The share of a gamma draw of shape 0, which is 0. An interval does not say whether it has
    its ends, so there is no value for an end at 0."""
    ends = [(x, side) for x, side in zip(within, (1, -1), strict=True) if x is not None]
    outside = [(ZERO, relation(side * x, ">", 0)) for x, side in ends]
    inside = sp.And(*(relation(side * x, "<", 0) for x, side in ends))
    return ZERO if power else cases([*outside, (sp.S.One, inside), (sp.nan, True)])


class SquareRootDraws:
    """Weighted by any exponential of the factors, a term of a square-root factor is a gamma draw
    whose shape is raised by a Poisson count: its B is a ratio of linear functions of u, and its A
    the logarithm of one."""

    def __init__(self, means: DiffusionMeans, known: Constraints) -> None:
        self.means, self.known, self.model = means, known, means.equations
        self.is_term = means.expander.is_term

    def _is_square_root(self, term: sp.Expr) -> bool:
        if not self.is_term(term) or term.func(0) not in self.model.starts:
            return False
        own = (self.model.drifts[term.name], self.model.covariance(term.name, term.name))
        drift, variance = map(self.model.affine, own)
        is_alone = self.model.sources([term.name]) == {term.name}
        return bool(is_alone and drift and variance and variance[0] == 0 and not drift[0].has(t))

    def support(self, form: sp.Expr) -> Interval:
        return (ZERO if self._is_square_root(form) else None), None

    def centre_and_spread(self, form: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return self.means.mean(form, self.known), _covariance(self.means, self.known, form, form)

    def mean(self, monomial: Monomial) -> sp.Expr:
        return self.means.monomial_mean(monomial, self.known)

    def partial_mean(self, monomial: Monomial, form: sp.Expr, within: Interval) -> sp.Expr:
        means, names, power = self.means, self.means.names, dict(monomial).get(form, ZERO)
        weight = monomial - {(form, power)}
        if not self._is_square_root(form) or not all(isinstance(x, Exponential) for x, _ in weight):
            raise NoClosedForm(_NO_LAW)
        exponent, u = {x.args[0]: k for x, k in weight}, means.holder(0)
        exponent[form] = exponent.get(form, 0) + u

        def given_order(order: list[sp.Expr]) -> sp.Expr:
            a, rest = means.carried(exponent, [*(x for x in order if x != 0), ZERO], ZERO)
            slope, b = means.derivatives(u), rest.get(form.func(0), ZERO)
            first, second, drift = (
                means.at_zero(x, [u]) for x in (slope(b), slope(slope(b)), slope(a))
            )
            scale = names.constant("scale", second / first / 2)
            shape = names.constant("shape", drift / scale)
            count = names.constant("count", first * self.model.starts[form.func(0)] / scale)
            names.times.add(k := sp.Symbol(names.new("k")))
            low, high = (x if x is None else largest([x, ZERO]) / scale for x in within)
            raised = shape + k + power
            area = _UPPER(raised, low) if high is None else _LOWER(raised, high)
            area -= ZERO if None in (low, high) else _LOWER(raised, low)
            share = scale**power * area / _UPPER(shape + k, 0)
            body = cases([(_atom(power, within), relation(shape + k, "==", 0)), (share, True)])
            # A series that is exactly 0 would be summed to thousands of digits.
            is_empty = within[1] is not None and relation(within[1], "<", 0)
            return cases([(ZERO, is_empty), (PoissonMean(sp.Lambda(k, body), count), True)])

        times = list(dict.fromkeys(x.args[0] for x in exponent))
        return self.mean(weight) * in_order(times, self.known, given_order)

    def quantile(self, form: sp.Expr, level: sp.Expr, sign: sp.Expr) -> sp.Expr:
        raise NoClosedForm("no quantile is derived under a square-root diffusion")


class DiffusionTails:
    """Of normal factors, of a square-root factor, and of a perpetuity under Wiener interest."""

    def __init__(
        self,
        means: DiffusionMeans,
        known: Constraints,
        mean: Callable[[sp.Expr], sp.Expr],
        is_limit: bool,
    ) -> None:
        self.means, self.known, self.names, self.is_limit = means, known, means.names, is_limit
        self.model = means.equations

    def value(self, query: sp.FunctionClass, quantity: sp.Expr, *level: sp.Expr) -> sp.Expr:
        if query == quantile:
            if calls(quantity, self.model.lifetimes):
                raise NoClosedForm(
                    "no quantile is derived over a lifetime here; a study can simulate it"
                )
            law, written = self._law(quantity, self.known)
            return law.quantile(written, *level)
        return self._mean(cases([(1, quantity), (0, True)]), self.known)

    def option(self, body: sp.Expr) -> sp.Expr | None:
        """The mean of a quantity with a random max, min, abs or if. None for any other."""
        written = self.means.totals.written_as_sums(body)
        tests = (
            sp.Tuple(*([x.cond for x in node.args] if node.is_Piecewise else node.args))
            for node in written.atoms(*KINKS)
        )
        return (
            self._mean(body, self.known)
            if any(calls(x, self.model.drifts) for x in tests)
            else None
        )

    def _mean(self, body: sp.Expr, known: Constraints) -> sp.Expr:
        for term in calls(body, self.model.lifetimes)[:1]:
            index, last = sp.Symbol(term.name), length_of(self.model, term.name) - 1
            self.names.times.add(index)
            inner = self._mean(substitute(body, {term: index}), known.with_symbol(index))
            return self.means.summed(self.means.death(term.name)(index) * inner, index, ZERO, last)
        law, written = self._law(body, known)
        return law.mean(written)

    def _perpetuity(self, node: sp.Integral) -> tuple[Law, sp.Expr]:
        """Dufresne's law: by time reversal it is the stationary law of dY = (1 + g Y) dt + s Y dW,
        whose density solves a first-order equation, and is that of 1 over a gamma draw."""
        x, first, _ = node.limits[0]
        amount, rest = sp.powsimp(node.function).as_independent(x, as_Add=False)
        rate, spread = None, ZERO
        if isinstance(rest, sp.exp) and first == 0:
            trend, multiples = self.means.expander.linear(rest.args[0])
            drift = trend.diff(x) + sp.Add(
                *(k * self.model.drifts[a.name] for a, k in multiples.items())
            )
            spread = sp.Add(
                *(
                    k * m * self.model.covariance(a.name, b.name)
                    for a, k in multiples.items()
                    for b, m in multiples.items()
                )
            )
            amount *= sp.exp(substitute(rest.args[0].xreplace({x: ZERO}), self.model.starts))
            rate = (
                None
                if sp.Tuple(drift, spread).has(t, x) or any(a.args != (x,) for a in multiples)
                else drift + spread / 2
            )
        if rate is None:
            raise NoClosedForm(
                "a perpetuity's law is known only if X is a Brownian motion with drift; a study "
                "can simulate it"
            )
        y = sp.Dummy()
        slope = sp.expand((2 * (1 + rate * y) - (spread * y**2).diff(y)) / (spread * y**2))
        shape, scale = sp.factor(-slope.coeff(y, -1) - 1), 1 / slope.coeff(y, -2)
        self.names.require(relation(spread, ">", 0), "the perpetuity is certain")
        self.names.require(relation(shape, ">", 0), "the perpetuity is infinite")
        return Law("Gamma", (self.names.constant("shape", shape), scale)), amount

    def _law(self, body: sp.Basic, known: Constraints) -> tuple[KnownLaw, sp.Expr]:
        means, written = self.means, self.means.totals.written_as_sums(body)
        if self.is_limit:
            raise InputError("a limit is derived only of moments")
        for node in (x for x in written.atoms(sp.Integral) if x.limits[0][2] == INFINITY):
            (law, amount), draw = self._perpetuity(node), sp.Symbol("gamma draw")
            same = (x for x in written.atoms(sp.Integral) if x.dummy_eq(node))
            if not calls(
                written := substitute(written, dict.fromkeys(same, amount / draw)),
                self.model.drifts,
            ):
                return KnownLaw(IndependentDraws({draw: law}, self.names), self.names), written
        terms = calls(
            means.checked(written, known) if not written.has(sp.Sum, sp.Integral) else written,
            self.model.drifts,
        )
        if written.has(sp.Sum, sp.Integral):
            raise NoClosedForm(_NO_LAW)
        known = known.given(means.totals.conditions)
        if not self.model.is_normal([x.name for x in terms]):
            return KnownLaw(SquareRootDraws(means, known), self.names), written
        is_term = means.expander.is_term
        draws = NormalDraws(
            is_term,
            partial(means.mean, known=known),
            partial(_covariance, means, known),
            self.names,
        )
        return KnownLaw(draws, self.names), written
