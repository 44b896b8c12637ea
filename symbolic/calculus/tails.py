"""Probabilities, quantiles and stop-loss means, from the law of a quantity where that is known.

Condition on each lifetime, regime and discrete draw. What is left must then depend on the
continuous draws through one linear form, whose law is known.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ..core.algebra import cases, largest, relation, rewrite, series, substitute
from ..core.implicit import InverseDistribution, ListedQuantile, PoissonMean
from ..core.quantities import Covariance, Expectation, v
from ..language.events import LAW_QUERIES, Probability, quantile
from ..language.quantities import ANNUITIES
from ..models.equations import ancestors, length_of
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Equations, calls
from .arrangements import Constraints
from .equation_means import Means
from .finite_laws import Counts, Laws, over_paths
from .in_draws import InDraws, with_normal_logarithms
from .known_laws import KINKS, KnownLaw
from .linear_systems import Names
from .monomials import Expander
from .partial_means import IndependentDraws, NormalDraws

# The reference reaches a quantity with no more paths and periods than these in about a second.
_QUICK_PATHS, _QUICK_PERIODS = 250, 30
_LONGEST_RUN = 60


def _kinks(body: sp.Basic, in_draws: InDraws) -> list[sp.Expr]:
    """Each max, min, abs and if whose choice is random, but for those that the moments' equations
    take: one period's regimes decide them, or in a product its discrete draws."""
    equations = in_draws.equations
    listed = {*equations.chains, *(k for k, d in equations.draws.items() if d.law.outcomes)}
    listed -= equations.timeless

    def is_open(node: sp.Expr) -> bool:
        tests = sp.Tuple(*([x.cond for x in node.args] if node.is_Piecewise else node.args))
        terms = calls(written := in_draws(tests), in_draws.random)
        is_simple = len({x.args for x in terms}) == 1 and not written.has(sp.Sum, sp.Product)
        is_a_factor = any(x.has(node) for x in body.atoms(sp.Product))
        deciding = listed if is_a_factor else set(equations.chains)
        return bool(terms) and not (is_simple and {x.name for x in terms} <= deciding)

    return [x for x in sp.postorder_traversal(body) if isinstance(x, KINKS) and is_open(x)]


def _indicator(event: Boolean) -> sp.Expr:
    return cases([(1, event), (0, True)])


def _tail_bodies(equations: Equations, asked: sp.Expr) -> tuple[list[sp.Expr], InDraws]:
    """What has its law taken, without the moments in it, which are constants."""
    names = Names({*equations.numbers, *map(str, asked.atoms(sp.Symbol))}, set())
    in_draws = InDraws(with_normal_logarithms(equations, names), names)
    asked = substitute(asked, {sp.Symbol(k): sp.Function(k)(0) for k in equations.timeless})
    averages, found = (Expectation, Covariance, *LAW_QUERIES), []
    for node in (x for x in sp.preorder_traversal(asked) if x.func in averages):
        parts = [_indicator(*node.args)] if node.func == Probability else node.args[:-1]
        body = rewrite(sp.Mul(*parts), lambda x: sp.Dummy() if x.func in averages else None)
        if node.func in LAW_QUERIES or _kinks(body, in_draws):
            found.append(body)
    return found, in_draws


def _sources(body: sp.Basic, equations: Equations) -> set[str]:
    """The draws and regimes on which it depends."""
    named = {x.name for x in calls(body, equations.sequences)}
    return (named | ancestors(equations, named)) - set(equations.updates)


def _is_all_normal(body: sp.Basic, equations: Equations) -> bool:
    draws = (equations.draws.get(name) for name in _sources(body, equations))
    return all(draw and draw.law.family == "Normal" for draw in draws)


def needs_numbered_times(equations: Equations, asked: sp.Expr) -> bool:
    """Whether the answer is derived, and so tested, at the very times that were asked for.

    It is if the reference reaches those quickly, or if there is no formula for every time.
    """
    bodies, in_draws = _tail_bodies(equations, asked)
    if not bodies or any(calls(body, equations.lifetimes) for body in bodies):
        return False
    written = [in_draws(body) for body in bodies]
    for body in written:
        is_general = Counts.of(body, in_draws.equations) or _is_all_normal(body, in_draws.equations)
        if not is_general and not any(isinstance(x, sp.Sum) and x.has(*KINKS) for x in body.args):
            return True
    last = max([0, *(x.args[0] for x in asked.atoms(v) if x.args[0].is_Integer)])
    laws = [draw.law for draw in equations.draws.values() if draw.is_yearly]
    ways = math.prod(len(law.outcomes) or 1 for law in laws)
    ways *= math.prod(2 * len(chain.transitions) for chain in equations.chains.values())
    is_plain = not asked.has(sp.Sum, sp.Product, Covariance, *ANNUITIES.values())
    is_plain &= not calls(asked, equations.sequences)
    return bool(is_plain and last <= _QUICK_PERIODS and ways**last <= _QUICK_PATHS)


def tail_reason(equations: Equations, asked: sp.Expr, value: sp.Expr, for_moments: str) -> str:
    """The words of the step that gives the value."""
    if not _tail_bodies(equations, asked)[0]:
        return for_moments
    draws = [draw.law for draw in equations.draws.values()]
    given = ["the lifetime"] * bool(equations.lifetimes) + ["the regimes"] * bool(equations.chains)
    given += ["the discrete draws"] * any(x.outcomes or x.family == "Poisson" for x in draws)
    words = f"Condition on {' and '.join(given)}. " * bool(given)
    if all(law.outcomes or law.family == "Poisson" for law in draws):
        return f"{words}Then add up over the outcomes."
    return (
        f"{words}The quantity rises or falls with one sum of independent draws, or of their "
        "logarithms. Add their means and variances for the law of that sum, solve for the value "
        "at which the quantity meets its level, and standardise."
    )


@contextmanager
def _or_simulated() -> Iterator[None]:
    try:
        yield
    except NoClosedForm as error:
        if "simulate" in str(error) or "Moments does not fix" in str(error):
            raise
        words = f"the quantity's law is not derived: {error}; a study can simulate it"
        raise NoClosedForm(words) from None


class Tails:
    """``mean`` takes the mean of a quantity, and ``known`` holds of the times."""

    def __init__(
        self, means: Means, known: Constraints, mean: Callable[[sp.Expr], sp.Expr], is_limit: bool
    ) -> None:
        self.means, self.known, self.mean, self.is_limit = means, known, mean, is_limit
        self.names = means.names

    @cached_property
    def equations(self) -> Equations:
        return with_normal_logarithms(self.means.equations, self.names)

    @cached_property
    def in_draws(self) -> InDraws:
        return InDraws(self.equations, self.names)

    def value(self, query: sp.FunctionClass, quantity: sp.Expr, *level: sp.Expr) -> sp.Expr:
        """A probability or a quantile."""
        with _or_simulated():
            self._check(quantity)
            if query == quantile:
                return self._quantile(quantity, *level)
            return self._mean(_indicator(quantity), self.known)

    def option(self, body: sp.Expr) -> sp.Expr | None:
        """The mean of a quantity with a random max, min, abs or if. None for any other."""
        if not body.has(*KINKS) or not _tail_bodies(self.means.equations, Expectation(body, 0))[0]:
            return None
        with _or_simulated():
            self._check(body)
            return self._mean(body, self.known)

    def written_out(self, body: sp.Expr) -> sp.Expr:
        """The mean of any quantity at a few numbered times, from the equations of each period."""
        return self._given_law(self.in_draws(body), self.known, KnownLaw.mean, by_paths=True)

    def _check(self, quantity: sp.Basic) -> None:
        if self.is_limit:
            raise InputError("a limit is derived only of moments")
        terms = (*quantity.atoms(v), *calls(quantity, self.equations.sequences))
        for time in (term.args[0] for term in terms):
            if time.is_number and not time.is_Integer:
                raise NoClosedForm(f"the time {time} is not a whole number")
            if self.known.is_linear(time) and not self.known.imply(time):
                self.means.totals.conditions.append(relation(time, ">=", 0))

    def _quantile(self, quantity: sp.Expr, level: sp.Expr) -> sp.Expr:
        """Of a mixture, by inverting its distribution function."""
        if level.is_number and not 0 < level < 1:
            raise InputError("the level of a quantile lies between 0 and 1")
        body = self.in_draws(quantity)
        draws = [self.equations.draws.get(name) for name in _sources(body, self.equations)]
        is_simple = all(d and d.law.family in ("Normal", "Gamma", "Uniform") for d in draws)
        if is_simple and not calls(body, self.equations.lifetimes):
            with suppress(NoClosedForm):
                return self._given_law(body, self.known, lambda law, x: law.quantile(x, level))
        self.names.times.add(x := sp.Symbol(self.names.new("x")))
        below = self._mean(_indicator(relation(quantity, "<=", x)), self.known)
        listed = []
        for term in sp.Add.make_args(below):
            chance, step = term.as_independent(x, as_Add=False)
            test = step.args[0].cond if step.is_Piecewise else None
            if not isinstance(test, sp.Le) or test.rhs != x or step != _indicator(test):
                return InverseDistribution(sp.Lambda(x, below), level)
            listed += [test.lhs, chance]
        return ListedQuantile(level, *listed)

    def _mean(self, body: sp.Expr, known: Constraints) -> sp.Expr:
        for term in calls(body, self.equations.lifetimes)[:1]:
            index, last = sp.Symbol(term.name), length_of(self.equations, term.name) - 1
            self.names.times.add(index)
            inner = self._mean(substitute(body, {term: index}), known.with_symbol(index))
            return series(
                sp.Sum, self.means.death(term.name)(index) * inner, index, sp.S.Zero, last
            )
        for test in self._tests_of_times(body, known)[:1]:
            sides = ((sp.true, known.given([test])), (sp.false, known.given([test.negated])))
            found = [self._mean(substitute(body, {test: x}), k) for x, k in sides if k.possible]
            return cases([(found[0], test), (found[1], True)]) if found[1:] else found[0]
        if (by_terms := self._by_terms(body, known)) is not None:
            return by_terms
        written = self.in_draws(body)
        for name in sorted(_sources(written, self.equations) & self.equations.timeless):
            if outcomes := self.equations.draws[name].law.outcomes:
                inner_means = ((self.means.with_draw_held(name, x), p) for x, p in outcomes)
                parts = ((Tails(own, known, self.mean, False), p) for own, p in inner_means)
                return sp.Add(*(p * own._mean(body, known) for own, p in parts))
        return self._given_law(written, known, KnownLaw.mean)

    def _tests_of_times(self, body: sp.Expr, known: Constraints) -> list[Boolean]:
        """The comparisons of times that choose between random quantities."""
        choices = sp.Tuple(*filter(self.in_draws.is_random, body.atoms(sp.Piecewise)))
        return list(sp.ordered(x for x in choices.atoms(sp.Rel) if known.is_linear(x.lhs - x.rhs)))

    def _by_terms(self, body: sp.Expr, known: Constraints) -> sp.Expr | None:
        """Term by term of a sum, or factor by factor of a product of independent periods."""
        if not (kinks := _kinks(body, self.in_draws)):
            return self.means.mean(body, known) if self.in_draws.is_random(body) else None
        if body.is_Add:
            return sp.Add(*(self._mean(term, known) for term in body.args))
        random = [x for x in sp.Mul.make_args(body) if self.in_draws.is_random(x)]
        factor = sp.Mul(*(x for x in sp.Mul.make_args(body) if x not in random))
        for node, power in (x.as_base_exp() for x in random):
            if not (isinstance(node, sp.Sum | sp.Product) and node.has(*kinks)):
                continue
            old, first, last = node.limits[0]
            index = self.names.sum_index(len(known.symbols))
            term = substitute(node.function, {old: index})
            inner = known.with_symbol(index).at_least_zero(index - first, last - index)
            if isinstance(node, sp.Sum) and power == 1:
                return series(sp.Sum, self._mean(term * (body / node), inner), index, first, last)
            drawn = calls(written := self.in_draws(term), self.equations.numbers)
            is_iid = all(x.name in self.equations.draws and x.args == (index,) for x in drawn)
            is_iid &= not _sources(written, self.equations) & set(self.equations.chains)
            if isinstance(node, sp.Product) and is_iid and not random[1:]:
                each = self._mean(term**power, inner)
                if each.has(index):
                    return factor * series(sp.Product, each, index, first, last)
                return factor * each ** self._count(first, last, known)
        return None

    def _count(self, first: sp.Expr, last: sp.Expr, known: Constraints) -> sp.Expr:
        count = last - first + 1
        return (
            count if known.is_linear(count) and known.imply(count) else largest([count, sp.S.Zero])
        )

    def _given_law(
        self,
        body: sp.Expr,
        known: Constraints,
        take: Callable[[KnownLaw, sp.Expr], sp.Expr],
        by_paths: bool = False,
    ) -> sp.Expr:
        """The mean, over the regimes and discrete draws, of what ``take`` gives for the rest."""
        equations = self.equations
        once = {k: d.law for k, d in equations.draws.items() if not d.is_yearly}
        held = {sp.Function(k)(0): sp.Symbol(f"{k} drawn") for k in once}

        def certain(node: sp.Basic) -> sp.Expr | None:
            terms = calls(node, equations.updates)
            is_whole = node in terms or isinstance(node, sp.Sum | sp.Product)
            if not (terms and is_whole) or self.in_draws.is_random(node):
                return None
            return self.means.mean(node, known) if node.free_symbols <= body.free_symbols else None

        def leaf(own: sp.Expr, laws: Laws) -> sp.Expr:
            laws = laws | {symbol: once[term.name] for term, symbol in held.items()}
            return self._in_independent_draws(substitute(own, held), laws, take)

        def chance(term: sp.Expr, regime: int) -> sp.Expr:
            term = term if term.name in self.in_draws.started else term.func(0)
            value = self.means.mean(_indicator(relation(term, "==", regime)), known)
            return self.names.constant("w", value)

        body = rewrite(body, certain)
        if not by_paths and (counts := Counts.of(body, equations)):
            return counts.mean(
                leaf, self._count(counts.first, counts.last, known), self.names, chance
            )
        if not by_paths and _is_all_normal(body, equations):
            return take(KnownLaw(self._jointly_normal(known), self.names), body)
        ends = [end for x in body.atoms(sp.Sum, sp.Product) for end in x.limits[0][1:]]
        times = sp.Tuple(*ends, *(x.args[0] for x in calls(body, equations.sequences)))
        is_long = any(time > _LONGEST_RUN for time in times.atoms(sp.Integer))
        if is_long or times.free_symbols & body.free_symbols:
            raise NoClosedForm(
                f"it needs numbered times up to {_LONGEST_RUN}, as the order of the draws matters"
            )
        return over_paths(body, self.in_draws, leaf, chance)

    def _in_independent_draws(
        self, body: sp.Expr, laws: Laws, take: Callable[[KnownLaw, sp.Expr], sp.Expr]
    ) -> sp.Expr:
        """A Poisson draw is summed over, and a Laplace one is an exponential one of either sign."""
        laws = {x: laws[x] for x in sp.ordered(body.free_symbols & set(laws))}
        for (x, first), (y, second) in itertools.combinations(laws.items(), 2):
            if total := first.plus(second):
                moved = _gathered(substitute(body, {x: x - y}), y)
                if not moved.has(y):
                    return self._in_independent_draws(
                        substitute(body, {y: 0}), laws | {x: total}, take
                    )
        for x, law in laws.items():
            if law.family == "Poisson":
                self.names.times.add(k := sp.Symbol(self.names.new("k")))
                inner = self._in_independent_draws(substitute(body, {x: k}), laws, take)
                return PoissonMean(sp.Lambda(k, inner), law.mean)
            if law.family == "Laplace":
                size = laws | {x: Law("Gamma", (sp.S.One, law.parameters[1] / sp.sqrt(2)))}
                sides = (substitute(body, {x: law.mean + sign * x}) for sign in (1, -1))
                return sp.Add(*(self._in_independent_draws(own, size, take) for own in sides)) / 2
        return take(KnownLaw(IndependentDraws(laws, self.names), self.names), body)

    def _jointly_normal(self, known: Constraints) -> NormalDraws:
        """The terms of linear recursions in normal draws, and sums of them."""
        means, equations, in_draws = self.means, self.equations, self.in_draws
        if equations is not means.equations:
            means = Means(equations, self.names)
            means.in_closed_form = self.means.in_closed_form
            means.apart = means.markov.apart = self.means.apart
            means.totals.conditions = self.means.totals.conditions

        def is_linear(expr: sp.Expr) -> bool:
            with suppress(NoClosedForm):
                return bool(Expander(is_term).linear(expr))
            return False

        def is_term(node: sp.Basic) -> bool:
            if isinstance(node, sp.Sum):
                return in_draws.is_random(node) and is_linear(node.function)
            return bool(node.is_Function and getattr(node, "name", "") in in_draws.random)

        def centre(form: sp.Expr) -> sp.Expr:
            named = {x.name for x in calls(form, in_draws.random)}
            for name in (named | ancestors(equations, named)) & in_draws.random:
                if not is_linear(equations.updates.get(name, sp.S.Zero)):
                    raise NoClosedForm(f"{name} is neither normal nor lognormal")
            return means.mean(form, known)

        def covariance(a: sp.Expr, b: sp.Expr) -> sp.Expr:
            found = -centre(a) * centre(b) + means.mean(a * b, known)
            is_small = sp.count_ops(found) < 60 and not found.has(sp.Piecewise)
            found = min(found, sp.expand(found), key=sp.count_ops) if is_small else found
            # Where there is no spread, rounding may leave a variance just below 0.
            return largest([found, sp.S.Zero]) if a == b else found

        return NormalDraws(is_term, centre, covariance, self.names)


def _gathered(expr: sp.Basic, draw: sp.Expr) -> sp.Basic:
    """With each smooth part that holds the draw multiplied out, so that the draw may cancel."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        is_smooth = isinstance(node, sp.Expr) and not node.has(*KINKS)
        return sp.expand(node) if is_smooth and node.has(draw) else None

    return rewrite(expr, rule)
