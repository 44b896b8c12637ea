"""A derivation of any quantity under a model that is written as equations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from random import Random

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten
from ..calculus.arrangements import Constraints
from ..calculus.derivatives import Derivatives
from ..calculus.equation_means import Means, with_users_t
from ..calculus.linear_systems import Names
from ..calculus.markov_moments import coinciding
from ..calculus.monomials import Indicator, expression
from ..calculus.running_totals import USERS_T
from ..calculus.tails import Tails, needs_numbered_times, tail_reason
from ..core.algebra import cases, conjuncts, rebuild, relation, rewrite, series, substitute
from ..core.derivation import Derivation, Output, Step, defining, result_step, to_test
from ..core.domain import Condition, Domain, Parameter, time_parameter
from ..core.formula import Definition, Formula, names_in
from ..core.limits import MAX_HORIZON, MAX_TIME_SYMBOLS
from ..core.quantities import Covariance, Expectation, t, v
from ..evaluation.sampling import find
from ..language.events import LAW_QUERIES, quantile
from ..language.plain import plain
from ..language.quantities import (
    ANNUITIES,
    INFINITY,
    derivative,
    limit,
)
from ..models.equations import AMOUNT, EquationModel
from ..models.model_text import calls

_MOST_EQUATIONS = 6
_LEVEL = Parameter("", "real", 0, 1, (0.01, 0.99))
_GROWTH = Parameter("", "real", -0.5, 1, (0.005, 0.02), (0,))


def _holds_times(node: sp.Basic, model: EquationModel) -> bool:
    """Whether its arguments are times: those of a sequence, or what a lifetime is compared with."""
    if node.is_Function and node.func.__name__ in {*model.equations.sequences, *ANNUITIES, "v"}:
        return True
    compares = node.is_Relational or isinstance(node, sp.Min | sp.Max)
    lifetimes = model.equations.lifetimes
    return bool(compares and not node.has(v) and names_in(node) & set(lifetimes))


def _times(expr: sp.Basic, model: EquationModel) -> Iterator[sp.Expr]:
    """Those arguments, and the limits of the sums and products."""
    for node in sp.preorder_traversal(expr):
        if isinstance(node, sp.Sum | sp.Product):
            yield from node.limits[0][1:]
        elif _holds_times(node, model):
            yield from node.args


def _with_times(expr: sp.Expr, model: EquationModel, new: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    def time(old: sp.Expr) -> sp.Expr:
        return new.get(old) or rewrite(old, rule)

    def rule(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, sp.Sum | sp.Product):
            return series(type(node), rewrite(node.function, rule), *map(time, node.limits[0]))
        return rebuild(node, map(time, node.args)) if _holds_times(node, model) else None

    return rewrite(expr, rule)


class _Problem:
    """A quantity at a distant or infinite time is derived and tested for every time first."""

    def __init__(self, model: EquationModel, asked: sp.Expr, given: Sequence[Boolean]) -> None:
        self.model, self.asked, self.growing = model, asked, None
        if asked.func == limit:
            asked, self.growing, _ = asked.args
        if asked.has(limit):
            raise InputError("a limit must be the whole quantity, as in limit(SD[F(t)], t, oo)")
        free = asked.free_symbols - set(map(sp.Symbol, model.equations.timeless))
        taken = {x.name for x in asked.atoms(sp.Symbol)} | {
            *model.domain.names,
            *model.equations.numbers,
        }
        times = set(_times(asked, model))
        far = sorted(x for x in times if x.is_Integer and x > model.longest_test)
        if far and far[-1] > MAX_HORIZON:
            raise InputError(f"the time {far[-1]} is beyond the longest horizon, {MAX_HORIZON:,}")
        # A discrete law is listed at the times that were asked for.
        if needs_numbered_times(model.equations, asked):
            far = []
        letters = (
            k for k in ("n", "T", "m", "u", *(f"n{k}" for k in range(1, 99))) if k not in taken
        )
        stand_ins = {x: sp.Symbol(next(letters)) for x in (*far, *times & {INFINITY})}
        if INFINITY in stand_ins and self.growing:
            raise InputError("a limit may not be taken of an infinite sum")
        self.growing = stand_ins.get(INFINITY, self.growing)
        self.general = _with_times(asked, model, stand_ins)
        self.fixed = [Definition(stand_ins[x], x) for x in far]
        order = [relation(stand_ins[a], "<=", stand_ins[b]) for a, b in pairwise(far)]
        self.times = sorted(
            sp.Tuple(*_times(self.general, model)).free_symbols & (free | set(stand_ins.values())),
            key=str,
        )
        for name in {x.name for x in self.times} & set(model.domain.names):
            raise InputError(f"{name} is a parameter of the model, so it cannot be a time as well")
        if len(self.times) > MAX_TIME_SYMBOLS or self.general.has(INFINITY):
            raise InputError(
                f"there may be {MAX_TIME_SYMBOLS} times, and oo only as the end of a sum"
            )
        self.others = sorted(
            free - {*self.times, INFINITY} - set(map(sp.Symbol, model.domain.names)), key=str
        )
        self.given = (*given, *order)
        self.names = Names(taken | {x.name for x in self.times} | {"t"}, {*self.times, USERS_T})
        self.means = Means(model.equations, self.names)

    def value(self, in_closed_form: bool = True, growing: sp.Symbol | None = None) -> sp.Expr:
        self.means.in_closed_form = in_closed_form
        known = Constraints(self.times).given(self.given)

        equations = self.model.equations
        as_terms = {sp.Symbol(name): sp.Function(name)(0) for name in equations.timeless}

        def mean(body: sp.Expr) -> sp.Expr:
            option = tails.option(body)
            return self.means.mean(body, known, growing) if option is None else option

        tails = Tails(self.means, known, mean, is_limit=bool(growing))

        def rule(node: sp.Basic) -> sp.Expr | None:
            if node.func == derivative:
                inner, by = node.args
                reals = (p.symbol for p in self.model.domain.parameters if p.kind == "real")
                if by not in {*reals, *self.others}:
                    raise InputError(f"diff takes a real parameter, and {plain(by)} is not one")
                return Derivatives(self.names, by)(rewrite(inner, rule))
            if node.func in LAW_QUERIES:
                return tails.value(
                    node.func, substitute(rewrite(node.args[0], rule), as_terms), *node.args[1:]
                )
            if not isinstance(node, Expectation | Covariance):
                return None
            if node.args[-1]:
                raise InputError("a conditional moment is derived only under an ARIMA model")
            bodies = [substitute(rewrite(body, rule), as_terms) for body in node.args[:-1]]
            joint = mean(sp.Mul(*bodies))
            return joint - sp.Mul(*map(mean, bodies)) if bodies[1:] else joint

        found = substitute(rewrite(self.general, rule), {USERS_T: t})
        if (
            found.free_symbols & set(as_terms)
            or found.has(v, *ANNUITIES.values())
            or calls(found, equations.numbers)
        ):
            raise InputError(
                f"'{shorten(plain(self.asked))}' is random; ask for a moment such as E[...]"
            )
        if growing and found.has(growing):
            raise InputError(f"a limit is derived only of moments, with no other use of {growing}")
        return found

    def moment_equations(self) -> Iterator[Step]:
        """The first few equations of the system, in the user's own terms."""
        shown = self.means.totals.in_users_terms
        rows = [(m, row) for m, row in self.means.markov.rows.items() if m]
        reason = "Put in the updates of period t, and average over that period's draws."
        if len(rows) > _MOST_EQUATIONS or self.means.is_term_by_term:
            return
        for monomial, row in reversed(rows):
            means = {m: Expectation(shown(expression(m).xreplace({t: t - 1})), 0) for m in row if m}
            left = Expectation(shown(expression(monomial)), 0)
            right = sp.Add(*(a * means.get(m, 1) for m, a in row.items()))
            lags = [t - x for x in _times(sp.Tuple(left, right), self.model) if (t - x).is_Integer]
            if not sp.Tuple(left, right).has(Indicator, USERS_T):
                yield to_test(left, right, reason, relation(t, ">=", max([1, *lags])))
                reason = "In the same way,"

    def domain(self, definitions: Sequence[Definition], conditions: Sequence[Boolean]) -> Domain:
        usual = (0, self.model.longest_test)
        hidden = {self.growing, *(d.head for d in self.fixed)}
        times = [
            replace(time_parameter(x.name), usual=usual) for x in self.times if x not in hidden
        ]
        powers = self.general.atoms(sp.Pow, sp.exp)
        growths = sp.Tuple(*(p for p in powers if p.is_Function or not p.exp.is_number))
        levels = sp.Tuple(*(node.args[1] for node in self.general.atoms(quantile)))
        others = [
            replace(_LEVEL if levels.has(x) else _GROWTH if growths.has(x) else AMOUNT, name=x.name)
            for x in self.others
        ]
        found = self.model.domain.extended([*others, *times])
        own = (test for test in conditions if not test.free_symbols & hidden)
        found = found.extended(
            [], (Condition(c, f"the result holds only for {plain(c)}") for c in own)
        )
        for test, words in self.names.conditions:
            needed = Formula.of(test, definitions).definitions
            summary = plain(self.names.written_out(test)) if len(needed) <= 2 else ""
            found = found.extended([], [Condition(test, words, needed, summary)])
            usable = (
                own for own in _with_signs(found) if find(own, Random(0), attempts=300) is not None
            )
            if (testable := next(usable, None)) is None:
                raise InputError(f"{words}, for ordinary values of the parameters")
            found = testable
        return found


def _with_signs(domain: Domain) -> Iterator[Domain]:
    """The domain, and then with one parameter at a time tested at negative values."""
    yield domain
    for own in (p for p in domain.parameters if p.kind == "real" and p.low <= -p.usual[1]):
        mirrored = replace(own, usual=(-own.usual[1], -own.usual[0]))
        yield replace(
            domain, parameters=tuple(mirrored if p is own else p for p in domain.parameters)
        )


def derive_quantity(
    model: EquationModel, asked: sp.Expr, given: Sequence[Boolean] = ()
) -> Derivation:
    """With a case of its own for rates that coincide, where the closed form would divide by 0."""
    problem = _Problem(model, asked, given)
    value = closed = problem.value()
    looped = problem.value(in_closed_form=False)
    reason = "Solve the equations of the moments, from the lowest up."
    if problem.means.is_term_by_term:
        reason = "The exponent of each term is normal, so its first two moments give the mean."
    reason = tail_reason(model.equations, asked, closed, reason)
    reason += " Then differentiate." * asked.has(derivative)
    if apart := set(filter(problem.names.may_coincide, problem.means.apart)):
        value = cases([(looped, coinciding(apart)), (closed, True)])
        reason += " Where two rates coincide, keep the recurrences."
    tests = (part for test in problem.means.totals.conditions for part in conjuncts(test))
    conditions = tuple(dict.fromkeys((*problem.given, *tests)))
    at_fixed = {d.head: d.body for d in problem.fixed}
    if any(substitute(test, at_fixed) is sp.false for test in conditions):
        raise InputError("a time is negative, or a sum ends before it begins")
    steps = [result_step(problem.general, value, reason, *conditions)]
    if apart:
        words = "The equations of the moments give it by recurrences, for all values of the rates."
        steps.insert(0, result_step(problem.general, looped, words, *conditions))
    if problem.growing:
        value = looped = problem.value(growing=problem.growing)
        left = limit(problem.general, problem.growing, INFINITY)
        reason = "Each moment's system is stable, so the moment tends to its fixed point."
        steps.append(Step(left, value, reason, "pending", "limit", conditions))
    definitions = with_users_t(problem.names.definitions)
    used = Formula.of(sp.Tuple(*(step.right for step in steps)), definitions).definitions
    named = [defining(d, "Write" if not k else "and") for k, d in enumerate(used)]
    domain = problem.domain(definitions, conditions)
    formula, stable = (Formula.of(x, [*problem.fixed, *definitions]) for x in (value, looped))
    return Derivation(
        "A quantity of the model",
        model,
        model.assumptions,
        (*problem.moment_equations(), *named, *steps),
        tuple(definitions),
        (Output("value", asked, formula, partial(tuple, [stable]), conditions),),
        domain,
        tuple(c for c in conditions if {x.name for x in c.free_symbols} <= set(domain.names)),
        tuple(
            f"It holds where {c.summary or plain(c.test)}."
            for c in domain.conditions
            if c.summary or c.definitions
        ),
    )
