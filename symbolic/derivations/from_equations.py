"""A derivation of any quantity under a model that is written as equations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from random import Random
from typing import Any, NamedTuple

import mpmath as mp
import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import Diverges, InputError, NotComputable, shorten
from ..calculus.arrangements import Constraints, RealConstraints
from ..calculus.conditioning import Conditioning
from ..calculus.derivatives import Derivatives
from ..calculus.diffusion_laws import DiffusionConditioning, DiffusionTails
from ..calculus.diffusion_means import DiffusionMeans
from ..calculus.equation_means import Growing, Means, with_users_t
from ..calculus.expansions import SPECIAL_CASES, Expansions, Infinite
from ..calculus.linear_systems import Names
from ..calculus.markov_moments import coinciding
from ..calculus.monomials import Indicator, expression
from ..calculus.running_totals import USERS_T
from ..calculus.tails import Tails, tail_reason
from ..calculus.tidying import factored, from_one, less, shortened
from ..calculus.within_periods import WithinPeriods
from ..core.algebra import SERIES, cases, conjuncts, relation, rewrite, series, substitute
from ..core.derivation import Derivation, Obligation, Output, Step, defining, result_step, to_test
from ..core.domain import Condition, Domain, time_parameter
from ..core.formula import Definition, Formula, names_in
from ..core.proofs import is_zero
from ..core.quantities import Covariance, Expectation, t, v
from ..evaluation.evaluate import Evaluator, Point, evaluate
from ..evaluation.points import meets
from ..evaluation.sampling import draw, find
from ..language.conditionals import CONDITIONALS, by_definition
from ..language.events import LAW_QUERIES
from ..language.plain import moment_parts, plain
from ..language.quantities import ANNUITIES, INFINITY, OPERATORS, QUERIES, derivative, limit, taylor
from ..models.equations import EquationModel, length_of
from ..models.laws import NoClosedForm
from ..models.model_text import calls
from .annuity_symbols import in_annuity_symbols
from .question import Question, times_in

_JUMPS = (sp.Piecewise, sp.Max, sp.Min, sp.Abs, *LAW_QUERIES)
_SETTLES = {
    False: "The powers of the ratios fade, so each moment tends to the fixed point of its "
    "equation. Put those in, and simplify.",
    True: "In the long run the terms fall geometrically, so the sums converge.",
}
_MOST_EQUATIONS, _MOST_UPDATES, _MOST_PERIODS = 6, 3, 12


class _Rules(NamedTuple):
    """The classes that differ between discrete and continuous time."""

    constraints: Any
    means: Any
    conditioning: Any
    tails: Any


_HARD = (*CONDITIONALS, *LAW_QUERIES, *OPERATORS)
_DISCRETE = _Rules(Constraints, Means, Conditioning, Tails)
_CONTINUOUS = _Rules(RealConstraints, DiffusionMeans, DiffusionConditioning, DiffusionTails)


class Solver:
    """Derives a quantity from the inside out. Each limit and series in it has a step of its own."""

    def __init__(self, question: Question) -> None:
        self.question, self.model = question, question.model
        # A draw that is a part of a period is integrated outside the mean, as a parameter.
        own = self.model.equations
        self.fractions = [sp.Symbol(name) for name in own.fractions_in(question.general)]
        if self.fractions and question.general.has(*LAW_QUERIES, *CONDITIONALS):
            raise NoClosedForm(
                f"with {self.fractions[0]} in a time, only unconditional moments are derived; a "
                "study gives the distribution"
            )
        apart = own.fractions if self.fractions else set()
        draws = {name: draw for name, draw in own.draws.items() if name not in apart}
        self.equations = replace(own, draws=draws) if apart else own
        self.names = Names(question.taken | {"t"}, {*question.times, USERS_T})
        self.rules = _CONTINUOUS if self.equations.is_continuous else _DISCRETE
        self.means: Means = self.rules.means(self.equations, self.names)
        self.steps: list[Step] = []
        self.as_terms = {sp.Symbol(k): sp.Function(k)(0) for k in self.equations.timeless}
        # The parameters whose limits have been taken.
        self.gone: set[str] = set()
        self._operated: dict[sp.Expr, sp.Expr] = {}
        # Each mean that is given variables: in closed form, and by recurrences.
        self._conditional: dict[sp.Expr, dict[bool, sp.Expr]] = {}

    @property
    def conditions(self) -> tuple[Boolean, ...]:
        tests = (part for test in self.means.totals.conditions for part in conjuncts(test))
        return tuple(dict.fromkeys((*self.question.given, *tests)))

    @cached_property
    def known(self) -> Constraints:
        lengths = {length_of(self.equations, name) for name in self.equations.lifetimes}
        known: Constraints = self.rules.constraints(
            sorted({*self.question.times, *lengths}, key=str)
        )
        return known.at_least_zero(*(n - 1 for n in lengths)).given(self.question.given)

    def _moments(
        self, expr: sp.Expr, known: Constraints, growing: Growing | None = None
    ) -> sp.Expr:
        """With each moment replaced by its formula."""

        def inner(body: sp.Basic) -> sp.Basic:
            found = substitute(rewrite(body, rule), self.as_terms)
            periods = WithinPeriods(self.means)
            found = substitute(found, {sp.Function(x.name)(0): x for x in self.fractions})
            is_open = found.find(periods.is_open) or found.has(*self.fractions)
            return found if is_open else periods.whole(found)

        def of_whole_periods(body: sp.Expr, known: Constraints) -> sp.Expr:
            if self.question.by_paths and not growing:
                return tails.written_out(body)
            option = tails.option(body)
            return self.means.mean(body, known, growing) if option is None else option

        def mean(body: sp.Expr) -> sp.Expr:
            return WithinPeriods(self.means, self.fractions).mean(body, known, of_whole_periods)

        def mean_given(node: sp.Expr) -> sp.Expr:
            body, *given = map(inner, node.args)
            found = self.rules.conditioning(self.means).mean(body, given, known)
            found = substitute(found, {term: symbol for symbol, term in self.as_terms.items()})
            found = self.means.totals.in_users_terms(found)
            self._conditional.setdefault(node, {})[self.means.in_closed_form] = found
            return found

        def rule(node: sp.Basic) -> sp.Expr | None:
            if node.func == derivative:
                self._check_real(node.args[1], "diff")
                return Derivatives(self.names, node.args[1])(rewrite(node.args[0], rule))
            if node.func in OPERATORS:
                return self._operated[node]
            if node.func in CONDITIONALS:
                return rewrite(by_definition(node, mean_given), rule)
            if node.func in LAW_QUERIES:
                return tails.value(node.func, *map(inner, node.args))
            if isinstance(node, SERIES) and node.has(*QUERIES):
                return self._series_of_moments(node, known, growing)
            if not isinstance(node, Expectation | Covariance):
                return None
            bodies = [inner(body) for body in node.args[:-1]]
            direct = bodies[1:] and self.means.covariance(bodies[0], bodies[1], known, growing)
            if isinstance(direct, sp.Expr):
                return direct
            joint = mean(sp.Mul(*bodies))
            return less(joint, sp.Mul(*map(mean, bodies))) if bodies[1:] else joint

        tails = self.rules.tails(self.means, known, mean, is_limit=bool(growing))
        return rewrite(expr, rule)

    def _series_of_moments(
        self, node: sp.Expr, known: Constraints, growing: Growing | None
    ) -> sp.Expr:
        """A sum of means is the mean of a sum, which may have a closed form."""
        index, first, last = node.limits[0]
        amount, mean = node.function.as_independent(*QUERIES, as_Add=False)
        if (
            not isinstance(node, sp.Product)
            and isinstance(mean, Expectation)
            and not mean.args[0].has(*QUERIES)
        ):
            whole = Expectation(series(type(node), amount * mean.args[0], index, first, last), 0)
            return self._moments(whole, known, growing)
        if growing:
            raise NoClosedForm("no limit is derived of a sum or product of these moments")
        self.names.times.add(index)
        inner = known.with_symbol(index)
        bounds = [x for x in (index - first, last - index) if inner.is_linear(x)]
        term = self._moments(node.function, inner.at_least_zero(*bounds))
        self.means.summed(term, index, first, last)
        for test in (test for test in self.conditions if test.has(index)):
            raise InputError(f"the quantity needs {plain(test)}, which may not hold")
        return series(type(node), term, index, first, last)

    def _formula(
        self, expr: sp.Expr, in_closed_form: bool, growing: Growing | None = None
    ) -> sp.Expr:
        self.means.in_closed_form = in_closed_form
        found = substitute(self._moments(expr, self.known, growing), {USERS_T: t})
        if (
            found.free_symbols & set(self.as_terms)
            or found.has(v, *ANNUITIES.values())
            or calls(found, self.equations.numbers)
        ):
            raise InputError(f"'{shorten(plain(expr))}' is random; ask for a moment such as E[...]")
        for test in (x for x in self.conditions if x.free_symbols & set(self.as_terms)):
            raise InputError(f"the quantity needs {plain(test)}, which may not hold")
        return found

    def _check_real(self, symbol: sp.Expr, operator: str) -> None:
        if symbol not in {p.symbol for p in self.question.domain.parameters if p.kind == "real"}:
            raise InputError(f"{operator} takes a real parameter, and {plain(symbol)} is not one")

    @cached_property
    def _ordinary(self) -> list[Point]:
        """Two points at which no time is special, with the question's own numbers left out."""
        times = [replace(time_parameter(x.name), usual=(3, 9)) for x in self.question.times]
        base = self.question.domain
        others = [p for p in base.parameters if p.symbol not in self.question.times]
        domain = replace(base, parameters=(*others, *times))
        tests = sp.And(*self.question.given)
        return [find(domain, Random(seed), tests) or draw(domain, Random(seed)) for seed in (0, 1)]

    def _holds_ordinarily(self, since: int) -> bool:
        tests = [test for test, _ in self.names.conditions[since:]]
        return all(
            meets(Condition(test, "", tuple(self.names.definitions)), self._ordinary[0])
            for test in tests
        )

    def _at_infinity(
        self, quantity: sp.Expr, formula: sp.Expr, time: sp.Symbol
    ) -> tuple[sp.Expr, str]:
        """Moment by moment where each settles, and otherwise by the formula's largest terms."""
        conditions, since = self.names.conditions, len(self.names.conditions)
        settled, problem = None, None
        try:
            if time in self.question.times:
                rate_of = Expansions(self.names, self._ordinary, time).rate
                settled = self._formula(quantity, True, (time, rate_of))
            if settled is None or settled.has(time, sp.nan, sp.zoo):
                settled = None
            elif self._holds_ordinarily(since):
                return settled, _SETTLES[settled.has(sp.oo)]
        except InputError as error:
            problem = error
        kept, conditions[since:] = conditions[since:], []
        expansions = Expansions(self.names, self._ordinary, time)
        if time == self.question.endless and isinstance(quantity, Expectation | Covariance):
            expansions.unless = "the moment is infinite"
        try:
            return expansions.limit(formula), "Keep the largest terms."
        except Infinite:
            if settled is None:
                where = ", at ordinary values" * bool(self.model.domain.names)
                raise Diverges(f"the limit is infinite{where}") from None
        except NoClosedForm as error:
            if settled is None:
                raise problem or error from None
        conditions[since:] = kept
        return settled, _SETTLES[settled.has(sp.oo)]

    def _near(self, variable: sp.Symbol, end: sp.Expr) -> Expansions:
        """From above, unless the model allows only values below."""
        point, domain = self._ordinary[0], self.question.domain

        def allows(side: int) -> bool:
            with mp.workdps(30):
                near = Fraction(str(Evaluator(point)(end))) + Fraction(side, 10**9)
            moved = {**point, variable.name: near}
            return all(meets(c, moved) for c in conditions if variable.name in c.names)

        own = (
            Condition(test, "", tuple(self.names.definitions)) for test, _ in self.names.conditions
        )
        conditions = [*domain.conditions, *own]
        for side in filter(allows, (1, -1)):
            return Expansions(self.names, self._ordinary, variable, end, side)
        raise InputError(f"the quantity does not exist for {variable} near {plain(end)}")

    def _by_continuity(
        self, quantity: sp.Expr, formula: sp.Expr, end: dict[sp.Basic, Any]
    ) -> sp.Expr | None:
        """The formula's own value at the end, if it has one there."""
        whole = Formula.of(formula, self.names.definitions)
        if quantity.has(*_JUMPS) or not whole.is_closed:
            return None
        found = substitute(whole.written_out(), end)
        try:
            has_value = not found.has(sp.nan, sp.zoo) and evaluate(
                Formula(found), self._ordinary[0], 5, 50
            )
        except NotComputable:
            return None
        return factored(found) if has_value and sp.count_ops(found) < 60 else None

    def _operate(self, node: sp.Expr) -> sp.Expr:
        """A limit or a series, after the steps that give the quantity itself."""
        quantity, variable, last = node.args
        formula, side = self.solve(quantity)[0], tuple[Boolean, ...]()
        if last == INFINITY:
            value, reason = self._at_infinity(quantity, formula, variable)
        else:
            self._check_real(variable, node.name)
            near = self._near(variable, last if node.func == limit else sp.S.Zero)
            reason = f"Expand the formula in powers of {plain(variable - near.end)}."
            if node.func == taylor:
                value = near.polynomial(formula, int(last))
            else:
                self.gone.add(variable.name)
                side = (relation(variable, ">" if near.side > 0 else "<", last),)
                try:
                    value = self._by_continuity(quantity, formula, {variable: last}) or near.limit(
                        formula
                    )
                except Infinite:
                    raise InputError("the limit is infinite") from None
                for test, words in [own for own in self.names.conditions if near.depends(own[0])]:
                    self.names.require(near.test(test), words)
        if not quantity.has(*_JUMPS):
            # A moment is continuous, so its formula holds wherever that has a value.
            self.names.conditions[:] = [x for x in self.names.conditions if x[1] != SPECIAL_CASES]
        value = shortened(value, self.names)
        obligation: Obligation = "limit" if node.func == limit else "series"
        self.steps.append(
            Step(node, value, reason, "pending", obligation, (*self.conditions, *side))
        )
        return value

    def solve(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Its formula, and an equal one that holds for all values of the rates with no cases."""

        def operate(node: sp.Basic) -> sp.Expr | None:
            if node.func in (limit, taylor) and node not in self._operated:
                self._operated[node] = self._operate(node)
            return self._operated.get(node)

        is_plain = not rewrite(expr, operate).has(*QUERIES)
        if expr in self._operated:
            return self._operated[expr], self._operated[expr]
        self.means.apart.clear()
        closed, looped = (self._formula(expr, in_closed_form) for in_closed_form in (True, False))
        apart = set(filter(self.names.may_coincide, self.means.apart))
        if (not apart or closed == looped) and (short := shortened(closed, self.names)) != closed:
            closed = looped = short

        def either(closed: sp.Expr, looped: sp.Expr) -> sp.Expr:
            return cases([(looped, coinciding(apart) & (looped != closed)), (closed, True)])

        while self._conditional:
            node, forms = next(iter(self._conditional.items()))
            words = "Average over all that is not given."
            self.steps.append(
                Step(
                    node,
                    either(forms[True], forms[False]),
                    words,
                    "pending",
                    "conditional",
                    self.conditions,
                )
            )
            del self._conditional[node]
        reason = (
            "Write out each period, and average." if self.question.by_paths else self.means.reason
        )
        if is_plain or expr.has(*CONDITIONALS):
            reason = "Put that in."
        elif not self.equations.is_continuous:
            reason = tail_reason(self.equations, expr, closed, reason)
        elif expr.has(*LAW_QUERIES, sp.Max, sp.Min) and expr.has(INFINITY):
            reason = "By time reversal, the perpetuity is 1 over a gamma draw (Dufresne, 1990)."
        if reason == self.means.reason and names_in(expr) & set(self.equations.lifetimes):
            reason = f"Condition on the lifetime, which is independent of interest. {reason}"
        reason += " Then differentiate." * expr.has(derivative)
        if (value := either(closed, looped)) != closed:
            kept = "integrals" if self.equations.is_continuous else "recurrences"
            if moments := list(self._each_moment(expr, apart)):
                self.steps += moments
                reason = "Where those differ, the closed forms give it too."
            words = f"Kept as {kept}, the moments give the result at all values of the ratios r."
            self.steps.append(result_step(expr, looped, words, *self.conditions))
        self.steps.append(result_step(expr, value, reason, *self.conditions))
        return value, looped

    def _each_moment(self, expr: sp.Expr, apart: set[frozenset[sp.Expr]]) -> Iterator[Step]:
        """The closed forms of the means that make up a covariance."""
        if not isinstance(expr, Covariance) or self.equations.is_continuous or expr.has(*_HARD):
            return
        *bodies, known = expr.args
        for mean in (Expectation(x, known) for x in dict.fromkeys((*bodies, sp.Mul(*bodies)))):
            value = self._formula(mean, True)
            rates = {1, *(d.head for d in Formula.of(value, self.names.definitions).definitions)}
            tests = (
                coinciding([x]) for x in apart if all(k in rates or k in value.atoms() for k in x)
            )
            differ = sorted((self.names.written_out(test.negated) for test in tests), key=str)
            yield result_step(mean, value, self.means.reason, *self.conditions, *differ)

    def _stepped(self, expr: sp.Expr) -> sp.Expr:
        """With each recursion at time t replaced by its equation."""
        own = self.means.totals.equations
        updates = {sp.Function(name)(t): body for name, body in own.updates.items()}
        products = {x: body for x, body in updates.items() if x.name in self.means.totals.growths}
        return sp.factor_terms(substitute(substitute(expr, updates), products))

    def _by_name(self, coefficient: sp.Expr) -> sp.Expr:
        """The name that the solution has given it, if any."""
        if not 1 < sp.count_ops(coefficient) < 60 or coefficient.has(t):
            return coefficient
        multiple, rest = sp.factor_terms(coefficient).as_coeff_Mul()
        for own in self.names.definitions:
            is_like = not own.variables and own.name[0] in "ra"
            body = self.names.written_out(own.body) if is_like else sp.S.Zero
            for k, part in ((1, coefficient), (multiple, rest)):
                if body.free_symbols == part.free_symbols and is_zero(body - part):
                    return k * own.head
        return coefficient

    def moment_equations(self) -> Iterator[Step]:
        """The first few equations of the system, in the user's own terms."""
        shown = self.means.totals.in_users_terms
        rows = [(m, row) for m, row in self.means.markov.rows.items() if m]
        reason = (
            "Put in the equations of period t. Its draws are independent of the past, so "
            "average over them."
        )
        if len(rows) > _MOST_EQUATIONS or self.means.is_term_by_term or self.question.lists:
            return
        for monomial, row in reversed(rows):
            means = {m: Expectation(shown(expression(m).xreplace({t: t - 1})), 0) for m in row if m}
            left = Expectation(shown(expression(monomial)), 0)
            right = sp.Add(*(self._by_name(a) * means.get(m, 1) for m, a in row.items()))
            lags = [
                t - x for x in times_in(sp.Tuple(left, right), self.model) if (t - x).is_Integer
            ]
            if not sp.Tuple(left, right).has(Indicator, USERS_T):
                later = relation(t, ">=", max([1, *lags]))
                stepped = self._stepped(expression(monomial))
                if len(rows) <= _MOST_UPDATES and stepped != expression(monomial):
                    yield to_test(left, Expectation(shown(stepped), 0), reason, later)
                yield to_test(left, right, reason, later)

    def domain(self, definitions: Sequence[Definition], formula: Formula) -> Domain:
        """Without the times that only a limit or a number fills."""
        times, found = set(self.question.times), self.question.domain
        hidden = {
            x
            for x in times
            if x not in formula.symbols and any(own.args[1] == x for own in self._operated)
        }
        hidden |= {d.head for d in self.question.fixed}
        found = replace(
            found,
            parameters=tuple(p for p in found.parameters if p.symbol not in hidden),
            conditions=tuple(c for c in found.conditions if not c.test.free_symbols & hidden),
        )
        own = (test for test in self.conditions if not test.free_symbols & hidden)
        found = found.extended(
            [], (Condition(c, f"the result holds only for {plain(c)}") for c in own)
        )
        for test, words in self.names.conditions:
            needed = Formula.of(test, definitions).definitions
            simple = _simply(self.names.written_out(test))
            summary = plain(simple) if len(needed) <= 2 or sp.count_ops(simple) <= 8 else ""
            found = found.extended([], [Condition(test, words, needed, summary)])
            usable = (
                own for own in _with_signs(found) if find(own, Random(0), attempts=300) is not None
            )
            if (testable := next(usable, None)) is None:
                raise InputError(f"{words}, for ordinary values of the parameters")
            found = testable
        return found


def _simply(test: Boolean) -> Boolean:
    """|exp(x)| < 1 as x < 0, and 2*(a - b) < 0 as a < b."""
    is_size = isinstance(test, sp.Lt) and isinstance(test.lhs, sp.Abs) and test.rhs == 1
    size = sp.powsimp(test.lhs.args[0]) if is_size else None
    test = relation(size.args[0], "<", 0) if isinstance(size, sp.exp) else test
    if not (isinstance(test, sp.Lt) and test.rhs == 0):
        return test
    number, rest = sp.factor_terms(test.lhs).as_coeff_Mul()
    terms = sp.Add.make_args(sp.sign(number) * rest)
    above = -sp.Add(*(term for term in terms if term.as_coeff_Mul()[0] < 0))
    below = sp.Add(*terms) + above
    return relation(below, "<", above) if below != 0 else relation(above, ">", 0)


def _with_signs(domain: Domain) -> Iterator[Domain]:
    """The domain, and then with one parameter at a time tested at negative values."""
    yield domain
    for own in (p for p in domain.parameters if p.kind == "real" and p.low <= -p.usual[1]):
        mirrored = replace(own, usual=(-own.usual[1], -own.usual[0]))
        yield replace(
            domain, parameters=tuple(mirrored if p is own else p for p in domain.parameters)
        )


def _solved(
    model: EquationModel, asked: sp.Expr, given: Sequence[Boolean]
) -> tuple[Solver, tuple[sp.Expr, sp.Expr]]:
    """Where there is no formula for every time, there may be one at a few numbered times."""
    solver = Solver(Question(model, asked, given))
    try:
        return solver, solver.solve(solver.question.general)
    except NoClosedForm as error:
        is_short = all(
            x.is_Integer and x <= _MOST_PERIODS
            for x in times_in(rewrite(asked, _at_last_index), model)
        )
        if not is_short or model.equations.is_continuous or model.equations.lifetimes:
            raise
        solver = Solver(Question(model, asked, given, by_paths=True))
        try:
            return solver, solver.solve(solver.question.general)
        except InputError:
            raise error from None


def _at_last_index(node: sp.Basic) -> sp.Expr | None:
    if not isinstance(node, SERIES):
        return None
    index, _, last = node.limits[0]
    return v(last) * rewrite(substitute(node.function, {index: last}), _at_last_index)


def derive_quantity(
    model: EquationModel, asked: sp.Expr, given: Sequence[Boolean] = ()
) -> Derivation:
    """With a case of its own for rates that coincide, where the closed form would divide by 0."""
    solver, forms = _solved(model, asked, given)
    solver.steps += in_annuity_symbols(solver.steps[-1], solver.names)
    return assembled(_title(asked), solver, {"value": (solver.question.asked, *forms)})


def _title(asked: sp.Expr) -> str:
    """Such as "The variance of an annuity"."""
    if asked.func == limit:
        return f"The limit of {(inner := _title(asked.args[0]))[0].lower()}{inner[1:]}"
    if asked.func in LAW_QUERIES:
        return f"A {asked.func.__name__.lower()}"
    if not isinstance(asked, Expectation | Covariance):
        return "A quantity of the model"
    name, (body, *_), _ = moment_parts(asked)
    if name == "Cov":
        return "A covariance"
    kind = "a present value" if body.has(v) else "a quantity of the model"
    kind = "an accumulation" if (1 / body).func == v else kind
    kind = "an option" if body.has(sp.Max) else kind
    kind = "a discount factor" if body.func == v else kind
    kind = f"an {body.name.removesuffix('_due')}" if body.func in ANNUITIES.values() else kind
    return f"The {'mean' if name == 'E' else 'variance'} of {kind}"


def assembled(
    title: str, solver: Solver, results: Mapping[str, tuple[sp.Expr, sp.Expr, sp.Expr]]
) -> Derivation:
    """Each result is what was asked, its formula, and an equal one that suits floating point."""
    question, model, steps = solver.question, solver.model, solver.steps
    conditions, at_fixed = solver.conditions, {d.head: d.body for d in question.fixed}
    if any(substitute(test, at_fixed) is sp.false for test in conditions):
        raise InputError("a time is negative, or a sum ends before it begins")
    definitions = list(map(from_one, with_users_t(solver.names.definitions)))
    needed = Formula.of(sp.Tuple(*(step.right for step in steps)), definitions).definitions
    equations = list(solver.means.steps({d.name for d in needed}))
    equations = [*solver.moment_equations(), *equations]
    steps = [*equations, *steps]
    used = Formula.of(sp.Tuple(*(step.right for step in steps)), definitions).definitions
    named = [
        defining(d, ("and" if k else "Write") + f", from {d.name}(0) = 0," * (d.first == 1))
        for k, d in enumerate(used)
    ]

    def in_full(value: sp.Basic) -> Formula:
        return Formula.of(value, [*question.fixed, *definitions])

    outputs = tuple(
        Output(name, left, in_full(value), partial(tuple, [in_full(looped)]), conditions)
        for name, (left, value, looped) in results.items()
    )
    formula = in_full(sp.Tuple(*(output.formula.value for output in outputs)))
    domain = solver.domain(definitions, formula)
    stated = (c for c in domain.conditions if c.summary or c.definitions)
    used_names = {symbol.name for symbol in formula.symbols}
    shown = [c.summary or plain(c.test) for c in stated if not c.names & solver.gone - used_names]
    lists = (f"The first entry of the list {name} is {name}(0)." for name in question.lists)
    empty = " = ".join(f"{d.name}(0)" for d in formula.definitions if d.first == 1)
    return Derivation(
        title,
        model,
        model.assumptions,
        (*equations, *named, *steps[len(equations) :]),
        tuple(definitions),
        outputs,
        domain,
        tuple(c for c in conditions if {x.name for x in c.free_symbols} <= set(domain.names)),
        (
            *[f"{empty} = 0."] * bool(empty),
            *[f"It holds where {' and '.join(shown)}."] * bool(shown),
            *lists,
        ),
    )
