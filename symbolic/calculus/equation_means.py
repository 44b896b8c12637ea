"""The mean of a random quantity under a model that is written as equations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, combinations, islice

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ..core.algebra import cases, conjuncts, relation, rewrite, series, substitute
from ..core.derivation import Step, result_step
from ..core.formula import Definition, Formula
from ..core.quantities import Covariance, Expectation, t
from ..language.plain import plain
from ..models.equations import length_of
from ..models.laws import NoClosedForm
from ..models.model_text import Draw, Equations, calls
from .affine_moments import AffineMoments
from .arrangements import Constraints
from .draw_means import law_mean
from .linear_systems import Names, is_stable
from .markov_moments import MarkovMoments, NotClosed
from .monomials import Expander, Monomial, expression
from .running_totals import USERS_T, RunningTotals

MonomialMean = Callable[[Monomial, Constraints], sp.Expr]
# A part of a quantity, a test, and the part's values if that holds and if it does not.
_Choice = tuple[sp.Expr, Boolean, sp.Expr, sp.Expr]
# A time that grows, and a function for the factor by which an amount then grows each period.
Growing = tuple[sp.Symbol, Callable[[sp.Expr], sp.Expr]]
INFINITE = "the moment is infinite or has no limit, as its equations are not stable"


def _given(equations: Equations, name: str, value: sp.Expr) -> Equations:
    """The model with a draw for all time replaced by a value."""
    draws = {other: draw for other, draw in equations.draws.items() if other != name}
    return replace(equations, draws=draws, updates={name: value, **equations.updates})


class Means:
    """Conditions on each lifetime and each draw for all time, and then averages period by period.

    Where the monomials do not close, sums are left outside, and each term is taken on its own.
    """

    def __init__(
        self, equations: Equations, names: Names, totals: RunningTotals | None = None
    ) -> None:
        self.names, self.totals = names, totals or RunningTotals(equations)
        self.equations = self.totals.equations
        self.markov = MarkovMoments(self.equations, names)
        self.in_closed_form = True
        self.apart, self.markov.conditions = self.markov.apart, self.totals.conditions
        self._conditioned: dict[tuple[str, sp.Expr], Means] = {}
        self._affine: dict[int, AffineMoments] = {}
        self._deaths: dict[str, sp.FunctionClass] = {}

    def with_draw_held(self, name: str, value: sp.Expr) -> Means:
        """The means when a draw for all time has a value."""
        if (name, value) not in self._conditioned:
            self._conditioned[name, value] = Means(_given(self.equations, name, value), self.names)
        inner = self._conditioned[name, value]
        inner.in_closed_form = self.in_closed_form
        inner.apart = inner.markov.apart = self.apart
        inner.totals.conditions = inner.markov.conditions = self.totals.conditions
        return inner

    @property
    def is_term_by_term(self) -> bool:
        """Whether some mean was taken as that of a lognormal quantity, and not by its equations."""
        return bool(self._affine)

    @property
    def reason(self) -> str:
        """How the means were had, in words."""
        if self.is_term_by_term:
            return (
                "Multiply out, and take the mean term by term. Each exponent is linear in the "
                "draws, so its cumulants give the mean; if it is normal, that is the exponential "
                "of its mean plus half its variance."
            )
        return (
            "Solve the equations of the moments, from the lowest up. Where they have constant "
            "ratios, try a sum of their powers, and match each coefficient and the value at time 0."
            if self.markov.apart
            else "Solve the equations of the moments, from the lowest up."
        )

    def steps(self, used: set[str]) -> Iterator[Step]:
        """What must be shown of those definitions that a result uses."""
        reason = (
            "The exponents are normal. Their means and covariances obey linear recursions by the "
            "model's equations, and the sums of powers that stand above solve them."
        )
        for own in (own for own in self._affine.values() if not own.others):
            for head, terms in (pair for pair in own.made if pair[0].name in used):
                written = [self.totals.in_users_terms(own.as_sums(term)) for term in terms]
                moment = (Covariance if terms[1:] else Expectation)(*written, 0)
                order = [relation(head.args[0], "<=", head.args[-1])] * bool(terms[1:])
                yield result_step(moment, head, reason, *order)

    @cached_property
    def _for_all_time(self) -> list[tuple[str, Draw]]:
        return [(name, draw) for name, draw in self.equations.draws.items() if not draw.is_yearly]

    def death(self, lifetime: str) -> sp.FunctionClass:
        """The chance that the lifetime is a given number of whole years."""
        if lifetime not in self._deaths:
            n, rate = self.names.index, sp.Function(self.equations.lifetimes[lifetime])
            alive, dying = (sp.Function(self.names.new(stem)) for stem in ("survival", "death"))
            last = relation(n, "==", length_of(self.equations, lifetime) - 1)
            living = cases([(1, relation(n, "==", 0)), (alive(n - 1) * (1 - rate(n - 1)), True)])
            self.names.definitions += [
                Definition(alive(n), living, sp.S.Zero),
                Definition(
                    dying(n), cases([(alive(n), last), (alive(n) * rate(n), True)]), sp.S.Zero
                ),
            ]
            self._deaths[lifetime] = dying
        return self._deaths[lifetime]

    def summed(self, term: sp.Expr, index: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        inner = Formula.of(term, self.names.definitions).definitions
        if any(d.first is not None and d.body.has(index) for d in inner):
            raise NoClosedForm(
                "the terms of this sum need a recurrence of their own, which is not derived"
            )
        return series(sp.Sum, term, index, first, last)

    def term_by_term(self, body: sp.Expr, known: Constraints, mean: MonomialMean) -> sp.Expr:
        """A product of sums is a multiple sum of products."""
        is_random = self.markov.expander.is_random
        sums = Expander(lambda node: isinstance(node, sp.Sum) and is_random(node))
        total = []
        for monomial, rest in sums(body).items():
            if not monomial:
                polynomial = self.markov.polynomial(rest).items()
                total += [a * (mean(own, known) if own else 1) for own, a in polynomial]
                continue
            if not all(isinstance(x, sp.Sum) and k.is_Integer and k > 0 for x, k in monomial):
                raise NoClosedForm("the quantity is not a polynomial in its sums")
            node = min((base for base, _ in monomial), key=sp.default_sort_key)
            old, first, last = node.limits[0]
            index = self.names.sum_index(len(known.symbols))
            term = substitute(node.function, {old: index}) * rest * expression(monomial) / node
            inner = known.with_symbol(index).at_least_zero(index - first, last - index)
            total.append(self.summed(self.term_by_term(term, inner, mean), index, first, last))
        return sp.Add(*total)

    def _over_one_draw(self, body: sp.Expr, known: Constraints, name: str, draw: Draw) -> sp.Expr:
        law = draw.law
        held, term = sp.Symbol(f"{name} held"), sp.Function(name)(t)

        def mean(monomial: Monomial, known: Constraints) -> sp.Expr:
            inner = self.with_draw_held(name, held)
            inner.in_closed_form = True
            value = inner.mean(self.totals.in_users_terms(expression(monomial)), known)
            if inner.apart or not Formula.of(value, self.names.definitions).is_closed:
                raise NoClosedForm(f"the mean over {name} has no closed form")
            return averaged(self.names.written_out(value))

        def averaged(value: sp.Expr) -> sp.Expr:
            if isinstance(value, sp.Piecewise):
                return cases((averaged(branch), test) for branch, test in value.args)
            centred = value.xreplace({held: term if law.family == "LogNormal" else term + law.mean})
            parts = Expander(lambda node: node == term)(centred).items()
            return sp.Add(*(a * law_mean(law, list(own), self.names) for own, a in parts))

        products = self.totals.without_sums(self.totals.written_as_sums(body), (sp.Product,))
        return self.term_by_term(products, known, mean)

    @property
    def affine(self) -> AffineMoments:
        """For the model with the products that have been met so far."""
        size = len(self.totals.growths)
        if size not in self._affine:
            self._affine[size] = AffineMoments(self.equations, self.names)
        return self._affine[size]

    def unwrapped(self, expr: sp.Expr) -> sp.Expr:
        """In linear recursions, their exponentials, and sums of those. Any other sequence is put
        in, and a fund becomes the sum of its accumulated payments."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            name = node.name if isinstance(node, AppliedUndef) else ""
            body = self.equations.updates.get(name)
            if body is None or name in self.affine.linear or self.affine.logarithm(node):
                return None
            if not self.markov.is_recursive(name):
                return rewrite(substitute(body, {t: node.args[0]}), rule)
            return self._accumulated(node, partial(rewrite, rule=rule))

        return self.totals.without_sums(rewrite(expr, rule), (sp.Product,))

    def _accumulated(self, term: sp.Expr, put_in: Callable[[sp.Expr], sp.Expr]) -> sp.Expr | None:
        """The solution of x(t) = a x(t - 1) + b, where a is a constant times an exponential."""
        own, (time,), (k, m) = term.func, term.args, (sp.Dummy("k"), sp.Dummy("m"))
        loop, body = self.markov.loop_of(term.name), self.equations.updates[term.name]
        earlier = calls(body, loop - {term.name})
        body = substitute(
            body, {x: self.equations.updates[x.name].xreplace({t: x.args[0]}) for x in earlier}
        )
        if calls(body, loop) != [own(t - 1)] or own(0) not in self.equations.starts:
            return None
        factor = sp.factor_terms(put_in(body.diff(own(t - 1))))
        rate, growth = factor.as_independent(t, as_Add=False)
        if growth != 1 and not isinstance(growth := sp.powsimp(growth), sp.exp):
            return None

        def since(start: sp.Expr) -> sp.Expr:
            grown = series(sp.Product, growth.xreplace({t: m}), m, start + 1, time)
            return rate ** (time - start) * (1 if growth == 1 else grown)

        paid = put_in(substitute(body, {own(t - 1): 0})).xreplace({t: k})
        total = series(sp.Sum, paid * since(k), k, sp.S.One, time)
        return self.equations.starts[own(0)] * since(sp.S.Zero) + (total if paid != 0 else 0)

    def _exponential(self, body: sp.Expr, known: Constraints, growing: Growing | None) -> sp.Expr:
        products = self.unwrapped(body)
        value = self.term_by_term(products, known, self.affine.mean)
        return self._to_infinity(value, products, growing) if growing else value

    def _long_run_rate(self, monomial: Monomial, growing: Growing) -> sp.Expr:
        return self.affine.growth(monomial, INFINITE)

    def _to_infinity(self, value: sp.Expr, body: sp.Expr, growing: Growing) -> sp.Expr:
        """The limit of the body's mean, whose sums run to the growing time."""
        time = growing[0]

        def rule(node: sp.Basic) -> sp.Expr | None:
            if not isinstance(node, sp.Sum | sp.Integral) or not node.limits[0][2].has(time):
                return None
            index, first, last = node.limits[0]
            inner = rewrite(node.function, rule)
            return series(
                type(node), inner, index, first, sp.oo if (last - time).is_Rational else last
            )

        if (endless := rewrite(value, rule)).has(time):
            raise NoClosedForm("no limit is derived for this exponential of an autoregression")
        self._require_convergence(body, growing)
        return endless

    def _require_convergence(self, body: sp.Expr, growing: Growing) -> None:
        """A multiple sum converges if its terms fade whichever of its indices grow together."""
        (time, rate_of), indices = growing, list[sp.Symbol]()

        def one_term(node: sp.Expr) -> sp.Expr:
            """With each sum as its general term, and a new index for each time that it occurs."""
            if isinstance(node, sp.Sum | sp.Integral) and self.markov.expander.is_random(node):
                old, _, last = node.limits[0]
                new = sp.Dummy()
                indices.extend([new] * last.has(time, *indices))
                return one_term(substitute(node.function, {old: new}))
            if (
                node.is_Pow
                and node.base.has(sp.Sum, sp.Integral)
                and node.exp.is_Integer
                and node.exp > 0
            ):
                return sp.Mul(*(one_term(node.base) for _ in range(node.exp)))
            return node.func(*map(one_term, node.args)) if node.is_Add or node.is_Mul else node

        for monomial, coefficient in self.markov.polynomial(one_term(body)).items():
            used = [k for k in indices if sp.Tuple(expression(monomial), coefficient).has(k)]
            for moving in chain(*(combinations(used, k + 1) for k in range(len(used)))):
                own = frozenset(pair for pair in monomial if pair[0].has(*moving))
                if any(
                    (x.args[0] - k).has(*moving)
                    for x in calls(expression(own), self.equations.numbers)
                    for k in moving
                    if x.has(k)
                ):
                    raise NoClosedForm("in an infinite sum, a time must be its index plus a number")
                at_rest = dict.fromkeys(coefficient.atoms(sp.Dummy), sp.S.One)
                paid = rate_of(substitute(coefficient, at_rest | dict.fromkeys(moving, time)))
                rate = self.names.constant("r", self._long_run_rate(own, growing) * paid, 0)
                self.names.require(is_stable(sp.Matrix([rate])), "the moment is infinite")

    def checked(self, expr: sp.Basic, known: Constraints) -> sp.Basic:
        """The same expression. That its times are from 0 on becomes a condition."""
        self._checked_times(expr, known)
        return expr

    def _checked_times(self, expr: sp.Expr, known: Constraints) -> None:
        for term in calls(expr, self.equations.numbers):
            if not known.is_linear(term.args[0]):
                if drawn := {x.name for x in term.args[0].atoms(AppliedUndef)}:
                    raise InputError(
                        f"the random time {min(drawn)} is not a Lifetime; at a fixed force, "
                        f"discount it as exp(-delta*{min(drawn)})"
                    )
                raise InputError(
                    f"the time {term.args[0]} is not a whole number, or a sum such as t + 1"
                )
            if not known.imply(term.args[0]):
                self.totals.conditions.append(relation(term.args[0], ">=", 0))
        for test in list(self.totals.conditions):
            if test.free_symbols & set(map(sp.Symbol, self.equations.lifetimes)):
                if not (known.is_linear(gap := test.gts - test.lts) and known.imply(gap)):
                    raise InputError(f"the quantity needs {plain(test)}, which may not hold")
                self.totals.conditions.remove(test)

    def _choices(self, body: sp.Expr, known: Constraints) -> Iterator[_Choice]:
        """Each part whose form depends on a comparison of times, such as min(K + 1, n)."""
        has_lifetime = body.free_symbols.intersection(map(sp.Symbol, self.equations.lifetimes))
        written = self.totals.written_as_sums(body)
        times = [x.args[0] for x in calls(written, self.equations.numbers)]
        times += [node.limits[0] for node in written.atoms(sp.Sum, sp.Product)]
        for node in sp.postorder_traversal(body):
            if isinstance(node, sp.Min | sp.Max):
                first, rest = node.args[0], node.func(*node.args[1:])
                choice = relation(first, "<=" if node.func == sp.Min else ">=", rest), first, rest
            elif isinstance(node, sp.Piecewise):
                choice = node.args[0].cond, node.args[0].expr, cases(p.args for p in node.args[1:])
            elif isinstance(node, sp.Sum | sp.Product) and node.free_symbols & has_lifetime:
                _, first, last = node.limits[0]
                if (last - first).has(sp.Min, sp.Max) or known.imply(last - first + 1):
                    continue
                choice = relation(last, ">=", first), node, sp.Integer(node.func == sp.Product)
            else:
                continue
            test, *others = conjuncts(choice[0]) if choice[0].func != sp.Or else choice[0].args
            if others:
                rest = cases([(choice[1], choice[0].func(*others)), (choice[2], True)])
                choice = (
                    (test, choice[1], rest) if choice[0].func == sp.Or else (test, rest, choice[2])
                )
            is_linear = test.is_Relational and known.is_linear(test.lhs - test.rhs)
            is_random = self.markov.expander.is_random(self.totals.written_as_sums(node))
            if is_linear and (
                test.free_symbols & has_lifetime or is_random or sp.Tuple(*times).has(node)
            ):
                yield node, *choice

    def split(
        self, body: sp.Expr, known: Constraints, mean: Callable[[sp.Expr, Constraints], sp.Expr]
    ) -> sp.Expr:
        """``mean`` of the body, with a case for each outcome of its comparisons of times."""
        for node, test, if_so, if_not in islice(self._choices(body, known), 1):
            branches = [
                (self.split(substitute(body, {node: value}), inner, mean), holds)
                for value, holds, inner in (
                    (if_so, test, known.given([test])),
                    (if_not, sp.true, known.given([test.negated])),
                )
                if inner.possible
            ]
            return cases([*branches[:-1], (branches[-1][0], True)])
        return mean(body, known)

    def covariance(
        self, first: sp.Expr, second: sp.Expr, known: Constraints, growing: Growing | None
    ) -> sp.Expr | None:
        """None, unless it can be had without the means."""
        return None

    def mean(self, body: sp.Expr, known: Constraints, growing: Growing | None = None) -> sp.Expr:
        """``known`` holds of the times. With ``growing``, the limit as that time grows."""
        for term in calls(body, self.equations.lifetimes)[:1]:
            index, last = sp.Symbol(term.name), length_of(self.equations, term.name) - 1
            self.names.times.add(index)
            inner = self.mean(substitute(body, {term: index}), known.with_symbol(index), growing)
            return self.summed(self.death(term.name)(index) * inner, index, sp.S.Zero, last)
        return self.split(body, known, partial(self._mean, growing=growing))

    def _mean(self, body: sp.Expr, known: Constraints, growing: Growing | None) -> sp.Expr:
        for name, draw in self._for_all_time[:1]:
            if draw.law.outcomes:
                held = ((p, self.with_draw_held(name, x)) for x, p in draw.law.outcomes)
                return sp.Add(*(p * inner.mean(body, known, growing) for p, inner in held))
            if growing:
                raise NoClosedForm("no limit is derived under a continuous draw for all time")
            return self._over_one_draw(body, known, name, draw)
        written = self.totals.written_as_sums(body)
        self.markov.in_closed_form = self.in_closed_form
        self.markov.check_linear(x.name for x in calls(written, self.equations.numbers))
        try:
            try:
                in_states = self.checked(self.totals.without_sums(written), known)
            except NoClosedForm:
                if growing:
                    raise
                # A sum such as that of v(2*k) is no recursion, so its terms are taken one by one.
                products = self.totals.without_sums(written, (sp.Product,))
                return self.term_by_term(products, known, self.markov.mean)
            known = known.given(self.totals.conditions)
            polynomial = self.markov.polynomial(in_states).items()
            if growing:
                return sp.Add(
                    *(a * self._limit(own, a, known, growing[0]) for own, a in polynomial)
                )
            return sp.Add(*(a * self.markov.mean(own, known) for own, a in polynomial))
        except NotClosed as error:
            try:
                return self._exponential(written, known, growing)
            except NoClosedForm as other:
                if growing or str(other).startswith("statement"):
                    raise
                raise NoClosedForm(f"{error}; a study can simulate it") from None

    def _limit(
        self, monomial: Monomial, factor: sp.Expr, known: Constraints, time: sp.Symbol
    ) -> sp.Expr:
        factors = self.markov.by_time(monomial)
        if not any(when.has(time) for when in factors) and not factor.has(time):
            return self.markov.mean(monomial, known)
        lags = [when - time for when in factors]
        if factor.has(time) or not all(lag.is_Integer for lag in lags):
            raise NoClosedForm(f"a limit is derived only of terms at times {time} plus a number")
        moved = {
            x: x.func(t + x.args[0] - time - max(lags))
            for x in expression(monomial).atoms(AppliedUndef)
        }
        own = frozenset((base.xreplace(moved), power) for base, power in monomial)
        if any(
            a.has(USERS_T, time)
            for row in self.markov.closure([own]).values()
            for a in row.values()
            if time != t or a.has(USERS_T)
        ):
            raise NoClosedForm(
                f"a limit is derived only of sums whose terms do not depend on {time}"
            )
        return self.markov.from_start(own).limit(own, INFINITE)


def with_users_t(definitions: Sequence[Definition]) -> list[Definition]:
    """A term of a sum may depend on the user's own t, which has had another name meanwhile."""
    back = {USERS_T: t}
    return [
        replace(d, head=d.head.xreplace(back), body=substitute(d.body, back)) for d in definitions
    ]
