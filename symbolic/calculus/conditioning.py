"""The mean of a quantity given some of the model's terms, as a function of those terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError, shorten
from ..core.algebra import cases, relation, rewrite, substitute
from ..core.quantities import t
from ..language.plain import plain
from ..models.equations import ancestors, length_of
from ..models.laws import NoClosedForm
from ..models.model_text import MAX_LAG, calls
from .affine_moments import CovarianceOf, MeanOf
from .arrangements import Constraints, arrangements
from .equation_means import Means
from .monomials import ONE, Monomial, Polynomial, collected, expression, product

_TOO_GENERAL = (
    "a conditional mean is derived given a lifetime, regimes, draws, the state on which the future "
    "depends, or normal terms"
)


class Conditioning:
    """The terms are written as ``Means`` takes them: a lifetime K is K(0)."""

    def __init__(self, means: Means) -> None:
        self.means, self.equations, self.names = means, means.equations, means.names
        self.markov, self.totals = means.markov, means.totals

    def mean(self, body: sp.Expr, given: Sequence[sp.Expr], known: Constraints) -> sp.Expr:
        """A symbol among the ``given`` stands for the whole of a sequence."""
        for item in given:
            if not (
                item.name in self.equations.numbers if item.is_Symbol else self._is_random(item)
            ):
                raise InputError(
                    f"'{shorten(plain(item))}' is given, but is not a term of the model"
                )
        for term in calls(sp.Tuple(body, *given), self.equations.lifetimes)[:1]:
            index, rest = sp.Symbol(term.name), [x for x in given if x != term]
            self.names.times.add(index)
            inner = self.mean(substitute(body, {term: index}), rest, known.with_symbol(index))
            if term in given:
                return substitute(inner, {index: term})
            own = self.names.sum_index(len(known.symbols) + 1)
            chance = self.means.death(term.name)(own)
            last = length_of(self.equations, term.name) - 1
            return self.means.summed(chance * substitute(inner, {index: own}), own, sp.S.Zero, last)
        once = {name for name, draw in self.equations.draws.items() if not draw.is_yearly}
        whole = {
            x.name
            for x in given
            if x.is_Symbol or getattr(x, "name", "") in self.equations.timeless
        }
        needed = self._sources(body)
        if not needed & set().union(*map(self._sources, given)):
            return self.means.mean(body, known)
        if self._is_fixed_by(body, whole):
            return body
        for name in sorted(once & {*whole, *(f"{k}_drawn" for k in whole)})[:1]:
            held, rest = sp.Symbol(f"{name} held"), [x for x in given if self._sources(x) != {name}]
            inner = Conditioning(self.means.with_draw_held(name, held)).mean(body, rest, known)
            return self._in_terms_given(self.names.written_out(inner), held, name, given)
        if whole or once & needed:
            raise NoClosedForm(_TOO_GENERAL)
        if all(getattr(x, "name", "") in self.equations.chains for x in given):
            return self._by_bayes(body, given, known)
        return self.means.split(body, known, lambda own, sure: self._of_terms(own, given, sure))

    def _in_states(self, expr: sp.Expr) -> sp.Expr:
        return self.totals.without_sums(self.totals.written_as_sums(expr))

    def _is_random(self, expr: sp.Expr) -> bool:
        return bool(calls(self.totals.written_as_sums(expr), self.equations.numbers))

    def _names(self, expr: sp.Expr) -> set[str]:
        if expr.is_Symbol:
            return {expr.name} & set(self.equations.numbers)
        return {x.name for x in calls(self.totals.written_as_sums(expr), self.equations.numbers)}

    def _sources(self, expr: sp.Expr) -> set[str]:
        """The draws and regimes on which it depends."""
        names = self._names(expr)
        return (names | ancestors(self.equations, names)) - set(self.equations.updates)

    def _is_fixed_by(self, body: sp.Expr, whole: set[str]) -> bool:
        """Whether the sequences fix it: each path from it back to a draw passes through one."""
        seen, waiting = set(whole), list(self._names(body))
        for name in (name for name in waiting if name not in seen):
            is_started = sp.Function(name)(0) in self.equations.starts
            if name not in self.equations.updates or (
                self.markov.is_recursive(name) and not is_started
            ):
                return False
            seen.add(name)
            waiting += self._names(self.equations.updates[name])
        return True

    def _in_terms_given(
        self, value: sp.Expr, held: sp.Symbol, name: str, given: Sequence[sp.Expr]
    ) -> sp.Expr:
        term = next(x for x in given if self._sources(x) == {name})
        written = self.equations.updates.get(term.name, sp.Function(name)(t))
        constant, multiples = self.markov.expander.linear(written)
        return substitute(value, {held: (term - constant) / sum(multiples.values())})

    def _by_bayes(self, body: sp.Expr, given: Sequence[sp.Expr], known: Constraints) -> sp.Expr:
        """Given regimes: a mean over the event that they have their values, over its chance."""

        def on(tests: list[tuple[sp.Expr, int]], left: Sequence[sp.Expr]) -> sp.Expr:
            if left:
                regimes = range(1, len(self.equations.chains[left[0].name].transitions) + 1)
                branches = [
                    (on([*tests, (left[0], k)], left[1:]), relation(left[0], "==", k))
                    for k in regimes
                ]
                return cases([*branches[:-1], (branches[-1][0], True)])
            event = sp.Mul(*(cases([(1, relation(x, "==", k)), (0, True)]) for x, k in tests))
            chance = self.names.constant("p", self.means.mean(event, known))
            share = self.means.mean(body * event, known) / chance if chance != 0 else 0
            return self.names.constant("m", cases([(0, relation(chance, "==", 0)), (share, True)]))

        return on([], given)

    def _of_terms(self, body: sp.Expr, given: Sequence[sp.Expr], known: Constraints) -> sp.Expr:
        """Where the order of two times is open and matters, the given one is taken to be first."""
        conditions = len(self.totals.conditions)
        try:
            return self._by_history(body, given, known, looks_ahead=False)
        except NoClosedForm:
            del self.totals.conditions[conditions:]
            with suppress(InputError):
                return self._by_regression(body, given, known)
        return self._by_history(body, given, known, looks_ahead=True)

    def _by_history(
        self, body: sp.Expr, given: Sequence[sp.Expr], known: Constraints, looks_ahead: bool
    ) -> sp.Expr:
        """First given all that has happened until the latest of the given terms."""
        states = {self.means.checked(self._in_states(item), known): item for item in given}
        in_states = self.means.checked(self._in_states(body), known)
        known = known.given(self.totals.conditions)
        times, later = (
            [x.args[0] for x in calls(own, self.equations.numbers)]
            for own in (sp.Tuple(*states), in_states)
        )
        now = next((x for x in times if all(known.imply(x - other) for other in times)), None)
        if now is None:
            raise InputError("say with a condition which of the given times is the latest")
        if looks_ahead:
            open_ = (x for x in later if not (known.imply(x - now) or known.imply(now - x)))
            self.totals.conditions += [relation(now, "<=", x) for x in open_]
            known = known.given(self.totals.conditions)
        self.markov.in_closed_form = self.means.in_closed_form

        def given_those(past: Polynomial) -> sp.Expr:
            return sp.Add(*(a * self._of_past(m, states, known) for m, a in past.items()))

        polynomial = self.markov.polynomial(in_states).items()
        return sp.Add(*(a * self._back(m, now, known, given_those) for m, a in polynomial))

    def _back(
        self,
        monomial: Monomial,
        now: sp.Expr,
        known: Constraints,
        then: Callable[[Polynomial], sp.Expr],
    ) -> sp.Expr:
        """``then`` of its mean given all that has happened until ``now``."""
        factors = self.markov.by_time(monomial)
        branches = []
        rising = sorted(
            {now, *factors},
            key=lambda x: (
                x.as_coeff_Add()[1] != now.as_coeff_Add()[1],
                *map(sp.default_sort_key, x.as_coeff_Add()[::-1]),
            ),
        )
        for order in arrangements(rising, 0, known):
            times = list(order.times)
            found: Polynomial = {ONE: sp.S.One}
            while times[-1] != now:
                time = times.pop()
                joined = product(found, {factors[time]: sp.S.One}).items()
                rows = ((a, self.markov.transition(m, times[-1], time)) for m, a in joined)
                found = collected((m, a * b) for a, row in rows for m, b in row.items())
            placed = {
                frozenset((x.xreplace({t: now}), k) for x, k in m): a for m, a in found.items()
            }
            for time in (x for x in times if x in factors):
                own = frozenset((x.xreplace({t: time}), k) for x, k in factors[time])
                placed = product(placed, {own: sp.S.One})
            branches.append((then(placed), order.condition))
        return cases([*branches[:-1], (branches[-1][0], True)])

    def _unrolled(self, expr: sp.Expr, first: sp.Expr, keep: Sequence[sp.Expr] = ()) -> sp.Expr:
        """With the updates from time ``first`` on put in, and the starts."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if node in keep or not isinstance(node, AppliedUndef):
                return None
            if node in self.equations.starts:
                return self.equations.starts[node]
            if node.name not in self.equations.updates:
                return None
            gap = node.args[0] - first
            if self.markov.is_recursive(node.name) and not (gap.is_Integer and 0 <= gap <= MAX_LAG):
                return None
            return rewrite(substitute(self.equations.updates[node.name], {t: node.args[0]}), rule)

        return rewrite(expr, rule)

    def _of_past(
        self, monomial: Monomial, given: dict[sp.Expr, sp.Expr], known: Constraints
    ) -> sp.Expr:
        """The mean of terms that are no later than the given ones, which ``given`` maps to the
        user's own. What those do not fix must be independent of them."""
        holders = {state: sp.Dummy() for state in given}
        back = {holders[state]: item for state, item in given.items()}
        value = expression(monomial).xreplace(holders)
        if not (calls(value, self.equations.numbers)):
            return value.xreplace(back)
        times = [x.args[0] for x in calls(sp.Tuple(*given), self.equations.numbers)]
        first = (
            sp.S.One
            if all(x.is_Integer for x in times)
            else min(times, key=lambda x: x.as_coeff_Add()[0])
        )
        if not known.imply(first - 1):
            self.totals.conditions.append(relation(first, ">=", 1))
        solved: dict[sp.Expr, sp.Expr] = {}
        for state in sorted(
            given, key=lambda x: str(x.args[:1] and x.args[0].as_coeff_Add()[0]).zfill(6)
        ):
            written = substitute(self._unrolled(state, first), solved)
            if not (draws := calls(written, self.equations.numbers)):
                continue
            slope = written.diff(draws[0])
            if draws[1:] or draws[0].name not in self.equations.draws or slope.has(draws[0]):
                raise NoClosedForm(_TOO_GENERAL)
            solved[draws[0]] = (holders[state] - written.subs(draws[0], 0)) / slope
        value = substitute(self._unrolled(value, first), solved)
        for term in calls(value, self.equations.numbers):
            for draw in solved:
                # An update is independent only of later draws, and a draw of all others.
                apart = [draw.args[0] - term.args[0] - 1]
                apart += [term.args[0] - draw.args[0] - 1] * (term.name in self.equations.draws)
                is_mixed = calls(
                    sp.Tuple(*self.equations.draws[draw.name].law.parameters), self.equations.chains
                )
                is_related = draw.name in self._sources(term) and not any(map(known.imply, apart))
                if is_related or is_mixed:
                    raise NoClosedForm(_TOO_GENERAL)
        # The holders stand in the result only as factors, and not inside a named constant.
        rest = self.markov.polynomial(value).items()
        return sp.Add(*(a * self.markov.mean(m, known) for m, a in rest)).xreplace(back)

    def _by_regression(
        self, body: sp.Expr, given: Sequence[sp.Expr], known: Constraints
    ) -> sp.Expr:
        """Given normal terms, others are normal, with means that are linear in them."""
        written = self.means.unwrapped(self.totals.written_as_sums(body))
        states = [self.means.checked(self._in_states(item), known) for item in given]
        if not all(isinstance(state, AppliedUndef) for state in states):
            raise NoClosedForm(_TOO_GENERAL)
        normal = self.means.affine
        values = {
            normal.logarithm(x) or x: sp.log(y) if normal.logarithm(x) else y
            for x, y in zip(states, given, strict=True)
        }

        def mean(monomial: Monomial, known: Constraints) -> sp.Expr:
            mean_of: MeanOf = normal.mean_of
            covariance: CovarianceOf = partial(normal.covariance, known=known)
            for term, value in values.items():
                mean_of, covariance = regressed(term, value, mean_of, covariance)
            return normal.mean(monomial, known, (mean_of, covariance))

        return self.means.term_by_term(written, known, mean)


def regressed(
    term: sp.Expr, value: sp.Expr, mean: MeanOf, covariance: CovarianceOf
) -> tuple[MeanOf, CovarianceOf]:
    """The means and covariances of normal terms, when one of them is known."""
    variance = covariance(term, term)

    def weight(x: sp.Expr) -> sp.Expr:
        return cases([(0, relation(variance, "==", 0)), (covariance(x, term) / variance, True)])

    return (
        cache(lambda x: value if x == term else mean(x) + weight(x) * (value - mean(term))),
        cache(
            lambda a, b: 0 if term in (a, b) else covariance(a, b) - weight(a) * covariance(term, b)
        ),
    )
