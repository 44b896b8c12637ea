"""The mean of a random quantity under an affine diffusion.

Each monomial is an exponential of the factors at a few times, or a derivative of one. The tower
rule carries it back from time to time by the transform. An integral is taken outside the mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.iterables import multiset_partitions

from ...errors import InputError
from ..core.algebra import SERIES, cases, relation, rewrite, series, substitute
from ..core.derivation import Step
from ..core.formula import Definition
from ..core.quantities import t, v
from ..language.quantities import ANNUITIES, annuity_as_sum
from ..models.diffusion_text import Diffusions
from ..models.laws import NoClosedForm
from ..models.model_text import calls
from . import exponential_sums as sums
from .arrangements import Constraints, RealConstraints
from .derivatives import Derivatives
from .equation_means import Growing, Means, MonomialMean
from .linear_systems import Names
from .monomials import Expander, Exponential, Monomial, collected, expression
from .riccati import CONSTANT, Riccati
from .running_totals import RunningTotals
from .tidying import multiplied_out, without_needless_cases

ZERO, ONE = sp.S.Zero, sp.S.One
_DEEPEST_INTEGRAL = 3
_KINKS = (sp.Max, sp.Min, sp.Abs, sp.Piecewise)
# The multiple of each factor at each time.
Form = dict[sp.Expr, sp.Expr]


class Integrals(RunningTotals):
    """Writes a quantity in the factors. An integral that is linear in them becomes one more."""

    equations: Diffusions

    def __init__(self, equations: Diffusions) -> None:
        super().__init__(
            replace(equations, drifts=dict(equations.drifts), loadings=dict(equations.loadings))
        )
        self._factors: dict[sp.Expr, sp.FunctionClass] = {}

    def _discount(self, time: sp.Expr) -> sp.Expr:
        if not self.equations.force:
            raise InputError("the model defines no interest; give it a short rate r, or dX")
        force = sp.Function(self.equations.force)
        start = substitute(self.written_as_sums(force(0)), self.equations.starts)
        return sp.exp(start - self.written_as_sums(force(time)))

    def _integral(self, body: sp.Expr, x: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        model, terms = self.equations, calls(body, self.equations.drifts)
        is_local = (
            terms
            and all(term.args == (x,) for term in terms)
            and not (body.free_symbols - {x}) & {t, *body.atoms(sp.Dummy)}
        )
        if not (
            is_local
            and not body.has(sp.Integral, sp.Sum)
            and model.affine(drift := substitute(body, {x: t}))
        ):
            return series(sp.Integral, body, x, first, last)
        if drift not in self._factors:
            known = (
                k
                for k, own in model.drifts.items()
                if own == drift and not model.loadings[k] and sp.Function(k)(0) in model.starts
            )
            self._factors[drift] = own = sp.Function(
                name := next(known, f"total {len(self._factors)}")
            )
            if name not in model.drifts:
                model.drifts[name], model.loadings[name], model.numbers[name] = drift, {}, 0
                model.starts[own(0)] = ZERO
                u = self._index("u", drift)
                self.meanings[own] = series(sp.Integral, substitute(drift, {t: u}), u, ZERO, t)
        return self._factors[drift](last) - substitute(self._factors[drift](first), model.starts)

    def written_as_sums(self, expr: sp.Expr) -> sp.Expr:
        def rule(node: sp.Basic) -> sp.Expr | None:
            if isinstance(node, v):
                return self._discount(node.args[0])
            if isinstance(node, AppliedUndef) and node.name in self.equations.updates:
                return substitute(self.equations.updates[node.name], {t: node.args[0]})
            if node.func in ANNUITIES.values():
                present = annuity_as_sum(
                    node.name.replace("accumulation", "annuity"), node.args[0], v
                )
                return self.written_as_sums(
                    present / (v(node.args[0]) if "accum" in node.name else 1)
                )
            if not isinstance(node, sp.Sum | sp.Product | sp.Integral):
                return None
            (old, first, last), new = node.limits[0], sp.Dummy(node.limits[0][0].name)
            term = self.written_as_sums(substitute(node.function, {old: new}))
            return (
                self._integral if isinstance(node, sp.Integral) else partial(series, type(node))
            )(term, new, first, last)

        return rewrite(expr, rule)


def in_order(
    times: Sequence[sp.Expr], known: Constraints, then: Callable[[list[sp.Expr]], sp.Expr]
) -> sp.Expr:
    """``then`` of the times from the latest down, with a case for each order that is possible."""
    for a, b in combinations(times, 2):
        if not (known.imply(a - b) or known.imply(b - a)):
            first, second = (in_order(times, known.at_least_zero(x), then) for x in (b - a, a - b))
            return cases([(first, relation(a, "<=", b)), (second, True)])
    return then(sorted(times, key=lambda a: sum(known.imply(b - a) for b in times)))


class DiffusionMeans(Means):
    equations: Diffusions

    def __init__(self, equations: Diffusions, names: Names) -> None:
        super().__init__(equations, names, Integrals(equations))
        self.expander = self.markov.expander
        # How many integrals the term in hand multiplies together.
        self._depth = 0
        self._riccati: dict[int, Riccati] = {}
        self.derivatives = Derivatives(names, self.holder(0)).by
        self._specialised = cache(self._specialise)

    @staticmethod
    def holder(number: int) -> sp.Symbol:
        """A multiple of a term in an exponent, by which to differentiate at 0."""
        return sp.Symbol(f"theta {number}")

    @property
    def riccati(self) -> Riccati:
        """For the model with the integrals that have been met so far."""
        size = len(self.equations.drifts)
        if size not in self._riccati:
            self._riccati[size] = Riccati(self.equations, self.names)
        return self._riccati[size]

    @property
    def reason(self) -> str:
        return (
            "Solve for B, then integrate; the solutions stand above. Apply them at time 0. "
            "Several times are joined by the tower rule, from the latest back."
        )

    def steps(self, used: set[str]) -> Iterator[Step]:
        return (step for own in self._riccati.values() for step in own.steps(used))

    def carried(self, form: Form, times: Sequence[sp.Expr], until: sp.Expr) -> tuple[sp.Expr, Form]:
        """The mean of exp(form) given all until a time: the constant of its logarithm, and the
        rest. The ``times`` of the form are in falling order, and include that one."""
        constant, u, later = ZERO, dict[str, sp.Expr](), times[: times.index(until) + 1]
        for time, before in zip(later, [*later[1:], until], strict=True):
            u = collected(
                [*u.items(), *((x.name, k) for x, k in form.items() if x.args == (time,))]
            )
            if u:
                u = self.riccati.transform(u, before, time)
                constant += u.pop(CONSTANT)
        rest = {x: k for x, k in form.items() if x.args[0] not in later}
        return constant, rest | {sp.Function(name)(until): k for name, k in u.items() if k != 0}

    def _logarithm(self, form: Form, times: list[sp.Expr]) -> sp.Expr:
        """Of the mean of exp(form). A factor with no start is stationary."""
        constant, rest = self.carried(form, [*(x for x in times if x != 0), ZERO], ZERO)
        starts = self.equations.starts
        if past := {x.name: k for x, k in rest.items() if x not in starts}:
            constant += self.riccati.stationary(past)
        return constant + sp.Add(*(k * starts[x] for x, k in rest.items() if x in starts))

    def _specialise(self, name: str, values: tuple[sp.Expr | None, ...]) -> Definition:
        """A function, with numbers in place of some of its variables."""
        own = next(d for d in self.names.definitions if d.name == name)
        fixed = {
            x: value for x, value in zip(own.variables, values, strict=True) if value is not None
        }
        body = self.at_zero(substitute(own.body, fixed), [])
        body = without_needless_cases(body)
        head = sp.Function(self.names.new(name.rstrip("0123456789")))(
            *(x for x in own.variables if x not in fixed)
        )
        found = Definition(
            head,
            body,
            requires=substitute(own.requires, fixed)
            if any(values[1:]) or None in values[1:]
            else sp.true,
        )
        self.names.definitions.append(found)
        return found

    def at_zero(self, expr: sp.Expr, holders: Sequence[sp.Symbol]) -> sp.Expr:
        """With the holders as 0, and each function written anew where that simplifies it."""
        variables = {x for own in self._riccati.values() for x in own.variables.values()}
        defined = {d.name: d for d in self.names.definitions if variables.intersection(d.variables)}

        def rule(node: sp.Basic) -> sp.Expr | None:
            if not isinstance(node, AppliedUndef) or node.name not in defined:
                return ZERO if node in holders else None
            given = [rewrite(x, rule) for x in node.args]
            pairs = zip(defined[node.name].variables, given, strict=True)
            values = tuple(x if name in variables and x.is_Rational else None for name, x in pairs)
            if set(values) == {None}:
                return node.func(*given)
            own = self._specialised(node.name, values)
            left = [x for x, value in zip(given, values, strict=True) if value is None]
            is_short = not own.body.has(sp.Piecewise, sp.Integral) and sp.count_ops(own.body) < 8
            return own.at(*left) if is_short and own.requires is sp.true else own.head.func(*left)

        return rewrite(expr, rule)

    def by_cumulants(self, monomial: Monomial, logarithm: Callable[[Form], sp.Expr]) -> sp.Expr:
        """A monomial's mean from the logarithm of the transform, whose derivatives are the
        cumulants of its other factors under the law that its exponential tilts."""
        form, factors = Form(), list[sp.Symbol]()
        for number, (base, power) in enumerate(sorted(monomial, key=sp.default_sort_key)):
            if not isinstance(base, Exponential):
                if not (isinstance(base, AppliedUndef) and power.is_Integer and power > 0):
                    raise NoClosedForm(
                        "the quantity is not a polynomial in the factors and their exponentials"
                    )
                factors += [self.holder(number)] * power
            term, multiple = (
                (base.args[0], power) if isinstance(base, Exponential) else (base, factors[-1])
            )
            form[term] = form.get(term, 0) + multiple

        @cache
        def derivative(*by: sp.Symbol) -> sp.Expr:
            if not by:
                return logarithm(form)
            return self.derivatives(by[-1])(derivative(*by[:-1]))

        def cumulant(block: list[int]) -> sp.Expr:
            return multiplied_out(self.at_zero(derivative(*(factors[k] for k in block)), factors))

        plain = logarithm(
            collected((x, k.xreplace(dict.fromkeys(factors, ZERO))) for x, k in form.items())
        )
        partitions = multiset_partitions(len(factors)) if factors else [[]]
        return sp.exp(plain) * sp.Add(*(sp.Mul(*map(cumulant, own)) for own in partitions))

    def cumulant(self, terms: Sequence[sp.Expr], times: list[sp.Expr]) -> sp.Expr:
        """The joint cumulant of some terms, whose ``times`` are in falling order."""
        holders = [self.holder(terms.index(term)) for term in terms]
        found = self._logarithm(dict(zip(terms, holders, strict=True)), times)
        for holder in holders:
            found = self.derivatives(holder)(found)
        return self.at_zero(found, holders)

    def monomial_mean(self, monomial: Monomial, known: Constraints) -> sp.Expr:
        terms = calls(self.checked(expression(monomial), known), self.equations.drifts)
        times = list(dict.fromkeys(term.args[0] for term in terms))
        return in_order(
            times,
            known.given(self.totals.conditions),
            lambda order: self.by_cumulants(monomial, partial(self._logarithm, times=order)),
        )

    def covariance(
        self, first: sp.Expr, second: sp.Expr, known: Constraints, growing: Growing | None
    ) -> sp.Expr | None:
        """That of two linear forms in the factors is a sum of second cumulants."""
        forms = [self.totals.written_as_sums(x) for x in (first, second)]
        whole = sp.Tuple(*forms)
        if growing or whole.has(*SERIES, *_KINKS) or calls(whole, self.equations.timeless):
            return None
        terms = calls(self.checked(whole, known), self.equations.drifts)
        slopes = [{x: k for x in terms if (k := form.diff(x)) != 0} for form in forms]
        if any(k.has(*terms) for own in slopes for k in own.values()):
            return None
        return in_order(
            list(dict.fromkeys(term.args[0] for term in terms)),
            known.given(self.totals.conditions),
            lambda order: multiplied_out(
                sp.Add(
                    *(
                        a * b * self.cumulant([x, y], order)
                        for x, a in slopes[0].items()
                        for y, b in slopes[1].items()
                    )
                )
            ),
        )

    def _integrated(self, body: sp.Expr, x: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        """In closed form if the body is a sum of exponentials."""
        terms = sums.terms_of(body, x) if self.in_closed_form or self._depth > 2 else None
        if terms is None:
            if self._depth > _DEEPEST_INTEGRAL:
                raise NoClosedForm(
                    f"the moment is an integral in over {_DEEPEST_INTEGRAL} dimensions; a study "
                    "can simulate it"
                )
            return series(sp.Integral, body, x, first, last)

        def divisor(rate: sp.Expr) -> sp.Expr:
            sign = -1 if sp.Add.make_args(rate)[0].could_extract_minus_sign() else 1
            named = self.names.constant("r", sign * rate, 0)
            self.apart.update([frozenset((named, ZERO))] * (not rate.is_number))
            return sign * named

        area = sums.solution(ZERO, terms, ZERO, divisor)
        return sp.Add(
            *(
                c
                * (
                    last**k * sp.exp(divisor(r) * last if r else 0)
                    - first**k * sp.exp(divisor(r) * first if r else 0)
                )
                for (r, k), c in area.items()
            )
        )

    def _breaks(self, node: sp.Integral, others: sp.Expr) -> Iterator[sp.Expr]:
        """The values of its variable at which one of its times passes another."""
        x, free = node.limits[0][0], others.free_symbols | node.free_symbols

        def times(expr: sp.Expr) -> list[sp.Expr]:
            ends = [end for own in expr.atoms(sp.Integral) for end in own.limits[0][1:]]
            return [*(term.args[0] for term in calls(expr, self.equations.drifts)), *ends]

        fixed = [time for time in times(others * node.function) if time.free_symbols <= free]
        for moving in (time for time in times(node.function) if time.free_symbols <= {x, *free}):
            if slope := moving.coeff(x):
                yield from (x + (time - moving) / slope for time in fixed)

    def term_by_term(self, body: sp.Expr, known: Constraints, mean: MonomialMean) -> sp.Expr:
        """A power of an integral is the integral of its derivative, which puts the times in order.
        Each range is cut where one time passes another, so that every integrand is smooth."""
        is_random = self.expander.is_random
        outer = Expander(lambda x: isinstance(x, sp.Integral | sp.Sum) and is_random(x))
        total = []
        for monomial, rest in outer(body).items():
            whole = rest * expression(monomial)
            if not monomial or any(isinstance(x, sp.Sum) for x, _ in monomial):
                total.append(super().term_by_term(whole, known, mean))
                continue
            if not all(isinstance(x, sp.Integral) and k.is_Integer and k > 0 for x, k in monomial):
                raise NoClosedForm("the quantity is not a polynomial in its integrals")
            node, power = min(monomial, key=sp.default_sort_key)
            outer_depth, self._depth = self._depth, self._depth or sum(k for _, k in monomial)
            total.append(self._over_integral(node, power, whole / node**power, known, mean))
            self._depth = outer_depth
        return sp.Add(*total)

    def _over_integral(
        self, node: sp.Integral, power: int, rest: sp.Expr, known: Constraints, mean: MonomialMean
    ) -> sp.Expr:
        old, first, last = node.limits[0]
        for test in (relation(first, ">=", 0), relation(first, "<=", last)):
            if test is sp.false:
                raise NoClosedForm("an integral must run forwards, from time 0 or later")
            if test is not sp.true and not (
                known.is_linear(test.gts - test.lts) and known.imply(test.gts - test.lts)
            ):
                self.totals.conditions.append(test)
        known = known.given(self.totals.conditions)

        def over(low: sp.Expr, high: sp.Expr) -> sp.Expr:
            return series(sp.Integral, node.function, old, low, high)

        for cut in self._breaks(node, rest):
            if known.imply(first - cut) or known.imply(cut - last):
                continue
            for gap in (gap for gap in (cut - first, last - cut) if not known.imply(gap)):
                sides = (
                    self._over_integral(node, power, rest, known.at_least_zero(x), mean)
                    for x in (gap, -gap)
                )
                return cases(zip(sides, (relation(gap, ">=", 0), True), strict=True))
            return self.term_by_term(
                (over(first, cut) + over(cut, last)) ** power * rest, known, mean
            )
        x = self.names.integration_variable(len(known.symbols))
        inside = known.with_symbol(x).at_least_zero(x - first, last - x)
        term = power * substitute(node.function, {old: x}) * over(first, x) ** (power - 1) * rest
        return self._integrated(self.term_by_term(term, inside, mean), x, first, last)

    def _long_run_rate(self, monomial: Monomial, growing: Growing) -> sp.Expr:
        time, rate_of = growing
        exponent = (
            (Exponential(x.args[0].func(time)), k)
            for x, k in monomial
            if isinstance(x, Exponential)
        )
        together = frozenset(collected(exponent).items())
        return rate_of(self.monomial_mean(together, RealConstraints([time])))

    def _mean(self, body: sp.Expr, known: Constraints, growing: Growing | None) -> sp.Expr:
        written = self.totals.written_as_sums(body)
        value = self.term_by_term(written, known, self.monomial_mean)
        return (
            self._to_infinity(value, written, growing)
            if growing and value.has(sp.Sum, sp.Integral)
            else value
        )
