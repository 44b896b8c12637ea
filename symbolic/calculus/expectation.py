"""The engine: any moment of discount factors under any ARIMA model, as a derivation."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.codegen.cfunctions import expm1
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ..core.algebra import cases, exp, largest, product, relation, rewrite, smallest, substitute
from ..core.derivation import Derivation, Output, Step, defining, result_step, to_test
from ..core.domain import Condition, Domain, Parameter, time_parameter
from ..core.formula import Definition, Formula, names_in, unroller
from ..core.quantities import Expectation, covariance, indexed_symbol, mean, s, t, variance
from ..language.query import Monomial, Query, monomials_of
from ..models.arima import Arima
from . import closed_forms, recurrences
from .arrangements import Arrangement, Constraints, arrangements
from .shock_loadings import ShockLoadings, general_loadings, moving_average_loadings

# Beyond this many cases only the wide ones are written out; the product covers the others.
_MAX_CASES = 40
_LINEARITY = "Expand, and use the linearity of the expectation."
_NORMAL = (
    "The accumulated forces are jointly normal, and for a normal Z the mean of exp(Z) is "
    "exp(E[Z] + Var[Z]/2)."
)
_TOGETHER = "Collect the terms."
_base, _step = sp.symbols("base step")
EXP_DIFFERENCE = Definition(
    sp.Function("exp_difference")(_base, _step),
    # exp(base + step) - exp(base), in a form that neither cancels nor overflows early.
    cases(
        [
            (-exp(_base + _step) * expm1(-_step), relation(_step, ">", 0)),
            (sp.S.Zero, relation(_step, "==", 0)),
            (exp(_base) * expm1(_step), True),
        ]
    ),
)


@dataclass(frozen=True)
class Lognormal:
    """Moments of monomials in discount factors from the means and covariances of jointly normal
    accumulated forces."""

    monomials: Sequence[Monomial]
    between: Callable[[sp.Expr, sp.Expr], sp.Expr]

    def _spread(self, pairs: Iterable[tuple[tuple[sp.Expr, sp.Expr], ...]]) -> sp.Expr:
        return sp.Add(
            *(k * m * (variance(a) if a == b else self.between(a, b)) for (a, k), (b, m) in pairs)
        )

    def log_moment(self, which: int) -> sp.Expr:
        monomial = self.monomials[which]
        drift = sp.Add(*(power * mean(time) for time, power in monomial))
        own = self._spread(zip(monomial, monomial, strict=True))
        return -drift + own / 2 + self._spread(itertools.combinations(monomial, 2))

    def log_dependence(self) -> sp.Expr:
        return self._spread(itertools.product(*self.monomials))


def _written(atom: sp.Expr, law: ShockLoadings | Lognormal, stable: bool) -> sp.Expr:
    """The formula for one mean or covariance: as a reader wants it, or if ``stable`` in a form
    that keeps its digits."""
    single = isinstance(atom, Expectation)
    if isinstance(law, ShockLoadings) and not (stable or law.noise.is_normal):
        return law.moment(0) if single else law.covariance()
    if single:
        return exp(law.log_moment(0))
    base, step = law.log_moment(0) + law.log_moment(1), law.log_dependence()
    if step == 0:
        return sp.S.Zero
    return EXP_DIFFERENCE.head.func(base, step) if stable else exp(base) * (exp(step) - 1)


def _merged(value: sp.Expr) -> sp.Expr:
    """The same value with ratios and logarithms of exponentials taken in the exponent, where
    nothing overflows."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not (node.is_Mul or isinstance(node, sp.log)) or not node.has(sp.exp):
            return None
        parts = [_merged(argument) for argument in node.args]
        if node.is_Mul:
            return product(*parts)
        return parts[0].exp if isinstance(parts[0], sp.exp) else sp.log(parts[0])

    return rewrite(value, rule)


@dataclass(frozen=True)
class Problem:
    """A query under an ARIMA model and given conditions, with each way of writing its answer."""

    model: Arima
    query: Query
    given: tuple[Boolean, ...] = ()

    @cached_property
    def conditions(self) -> tuple[Boolean, ...]:
        """The given conditions, and those which keep every time from being negative."""
        free = Constraints(self.query.time_symbols).given(self.given)
        doubtful = [time for time in self.query.times if not free.imply(time)]
        return (*self.given, *(relation(time, ">=", 0) for time in doubtful))

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.query.time_symbols).given(self.conditions)

    @cached_property
    def domain(self) -> Domain:
        times = [time_parameter(symbol.name) for symbol in self.query.time_symbols]
        raised = [Parameter(k.name, "integer", -10, 10, (-3, 3)) for k in self.query.symbols]
        seen = (indexed_symbol("eps", k + 1).name for k in range(self.query.known_shocks))
        shocks = [Parameter(name, "real", -1, 1, (-0.05, 0.05), (0,)) for name in seen]
        own = {p.name: p for p in reversed([*times, *raised, *shocks])}
        return self.model.domain.extended(
            [own[name] for name in dict.fromkeys(p.name for p in (*shocks, *times, *raised))],
            (Condition(test, f"the result holds only for {test}") for test in self.conditions),
        )

    @property
    def is_lognormal(self) -> bool:
        return self.model.noise.is_normal and not self.query.is_conditional

    @cached_property
    def arrangements(self) -> tuple[list[Arrangement], bool]:
        """The cases that are written out, and whether they are all that there are."""
        if not self.model.has_finite_memory or self.query.is_conditional:
            return [], False
        limit = max(min(_MAX_CASES, 4_000 // (len(self.query.atoms) + 1)), 1)
        for complete in (True, False):
            every = arrangements(self.query.times, self.model.q, self.constraints, complete)
            found = list(itertools.islice(every, limit + 1))
            if len(found) <= limit:
                return found, complete
        return [], False

    def by_product(self, stable: bool = False) -> sp.Expr:
        def one(atom: sp.Expr) -> sp.Expr:
            law = general_loadings(self.model, monomials_of(atom), int(atom.args[-1]))
            return _written(atom, law, stable)

        return self.query.with_moments(one)

    def by_two_moments(self, stable: bool = False) -> sp.Expr:
        return self.query.with_moments(
            lambda atom: _written(atom, Lognormal(monomials_of(atom), self.between), stable)
        )

    def between(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        if self.constraints.imply(second - first):
            return covariance(first, second)
        if self.constraints.imply(first - second):
            return covariance(second, first)
        return covariance(smallest([first, second]), largest([first, second]))

    def in_general(self, stable: bool = False) -> sp.Expr:
        return self.by_two_moments(stable) if self.is_lognormal else self.by_product(stable)

    def for_arrangement(self, order: Arrangement, stable: bool = False) -> sp.Expr:
        return self.query.with_moments(
            lambda atom: _written(
                atom, moving_average_loadings(self.model, monomials_of(atom), order), stable
            )
        )

    def by_cases(self, stable: bool = False) -> sp.Expr:
        found, complete = self.arrangements
        branches = [(self.for_arrangement(order, stable), order.condition) for order in found]
        if complete and len(branches) == 1:
            return branches[0][0]
        return cases(branches if complete else [*branches, (self.in_general(stable), True)])

    def stable_forms(self) -> tuple[Formula, ...]:
        available = (
            EXP_DIFFERENCE,
            *self.model.noise.stable_definitions(),
            *recurrences.definitions(self.model),
        )
        values = [self.by_cases(stable=True)] if self.arrangements[1] else []
        return tuple(
            Formula.of(v, available) for v in map(_merged, [*values, self.in_general(stable=True)])
        )

    @cached_property
    def written_out(self) -> sp.Expr:
        return unroller(recurrences.definitions(self.model), sp.expand)(self.in_general())

    @cached_property
    def is_short(self) -> bool:
        """Whether the recurrences, written out, still make a formula that one can read."""
        model, times = self.model, self.query.times
        if (model.stationary and model.p) or not all(time.is_Integer for time in times):
            return False
        near = max(times, default=0) <= (12 if model.p == 0 else 5 if model.p == 1 else 3)
        return near and len(self.query.atoms) <= 4 and sp.count_ops(self.written_out) <= 200


def _fixed_parameters(problem: Problem) -> dict[sp.Symbol, sp.Expr]:
    """The autoregressive coefficients that the conditions fix, as phi1 = 1 does."""
    equalities = [test for test in problem.given if isinstance(test, sp.Eq)]
    return {e.lhs: e.rhs for e in equalities if e.lhs in problem.model.phi and e.rhs.is_Rational}


def _narrowed(definition: Definition, problem: Problem) -> Definition:
    """The definition without the cases that the problem's conditions rule out."""
    excluded = {relation(c.lhs, "==", c.rhs): sp.false for c in problem.given if c.func is sp.Ne}
    values = {**excluded, **_fixed_parameters(problem)}
    if not values or not isinstance(definition.body, sp.Piecewise):
        return definition
    kept = cases((value, substitute(test, values)) for value, test in definition.body.args)
    return replace(definition, body=kept)


def closed_moments(problem: Problem, names: set[str]) -> tuple[list[Definition], list[Step]]:
    """Closed forms for the named moments of the accumulated force, and their steps."""
    model = problem.model
    wanted = names | ({"variance"} if "covariance" in names and model.stationary else set())
    found = [
        _narrowed(closed_forms.moment_definition(model, name), problem)
        for name in ("mean", "variance", "covariance")
        if name in wanted
    ]
    bodies = sp.Tuple(*(definition.body for definition in found))
    roots = Formula.of(bodies, closed_forms.root_definitions(model)).definitions
    steps = [defining(d, "A root of the autoregression; it may be complex.") for d in roots]
    about_model = [c for c in problem.given if not c.free_symbols & set(problem.query.symbols)]
    for definition in found:
        ordered = [relation(s, "<=", t)] if definition.name == "covariance" else []
        if model.stationary and definition.name == "covariance":
            reason = "The accumulated force has stationary increments."
            steps.append(to_test(definition.head, definition.body, reason, *ordered))
        elif not (model.stationary and definition.name == "mean"):
            reason = (
                f"Put those terms into the {definition.name} of the accumulated force, and sum the "
                "series."
                + " Each special case is summed afresh."
                * isinstance(definition.body, sp.Piecewise)
            )
            step = to_test(definition.head, definition.body, reason, *ordered, *about_model)
            is_one_recurrence = not (ordered or (model.stationary and model.q))
            proof = closed_forms.solves_recurrence(model) if is_one_recurrence else None
            steps.append(replace(step, proof=proof))
    return [*roots, *found], steps


def _solve(problem: Problem) -> tuple[sp.Expr, list[Definition], list[Step]]:
    """The value, the definitions that it may use, and the steps from the product to it."""
    model, asked, conditions = problem.model, problem.query.asked, problem.conditions
    available = [*model.noise.definitions, *recurrences.definitions(model)]
    if problem.arrangements[0]:
        value = problem.by_cases()
        reason = (
            "A shock moves only q later forces, so loadings settle. Count the shocks of each."
            if model.q
            else "Count the shocks that have each loading."
        )
        steps = _further_recurrences(value, available)
        if problem.is_lognormal:
            general = to_test(asked, problem.in_general(), _TOGETHER, *conditions)
            steps += [*_lognormal_steps(problem), general]
            reason = "Put in the means and the covariances."
        return value, available, [*steps, result_step(asked, value, reason, *conditions)]
    value = problem.in_general()
    steps = []
    if problem.is_lognormal:
        if closed_forms.has_closed_moments(model) and not problem.is_short:
            closed, steps = closed_moments(problem, names_in(value))
            available = [*model.noise.definitions, *closed]
        else:
            steps = _further_recurrences(value, available)
        steps += [*_lognormal_steps(problem), result_step(asked, value, _TOGETHER, *conditions)]
    if problem.is_short:
        value = problem.written_out
        steps.append(result_step(asked, value, "Write the recurrences out.", *conditions))
    return value, available, steps


def _lognormal_steps(problem: Problem) -> list[Step]:
    """The first moment that the query needs, by the mean of a lognormal variable."""
    query, conditions, steps = problem.query, problem.conditions, []
    if query.expanded != query.asked:
        steps.append(
            replace(to_test(query.asked, query.expanded, _LINEARITY, *conditions), basis="law")
        )
    for atom in query.atoms[:1]:
        *bodies, _ = atom.args
        whole, *parts = (Expectation(x, 0) for x in (sp.Mul(*bodies), *bodies))
        normal = {
            x: exp(Lognormal(monomials_of(x), problem.between).log_moment(0))
            for x in (whole, *parts)
        }
        if bodies[1:]:
            apart = whole - sp.Mul(*parts)
            steps.append(replace(to_test(atom, apart, _NORMAL, *conditions), basis="law"))
            steps.append(to_test(atom, substitute(apart, normal), _NORMAL, *conditions))
        else:
            steps.append(to_test(atom, normal[whole], _NORMAL, *conditions))
    return steps


def _further_recurrences(value: sp.Expr, available: Iterable[Definition]) -> list[Step]:
    stated = ("M", "psi", "zeta", "forecast", "mean")
    needed = Formula.of(value, available).definitions
    return [recurrences.step_for(d) for d in needed if d.name not in stated]


def _covariance_steps(problem: Problem) -> list[Step]:
    """Under a moving average, whose result needs no definition of the covariance."""
    if not problem.arrangements[0] or not problem.in_general().has(covariance):
        return []
    own = (d for d in recurrences.definitions(problem.model) if d.name == "covariance")
    return list(map(recurrences.step_for, own))


def _opening(problem: Problem) -> list[Step]:
    """The moments of a normal accumulated force, or else a product over independent shocks."""
    query, conditions, model = problem.query, problem.conditions, problem.model
    if problem.is_lognormal:
        means, variances = recurrences.moment_steps(model)
        return [*means, *variances, *_covariance_steps(problem)]
    steps = [*recurrences.representation_steps(model), *model.noise.steps]
    if query.expanded != query.asked:
        steps.append(
            replace(to_test(query.asked, query.expanded, _LINEARITY, *conditions), basis="law")
        )

    def factored(atom: sp.Expr) -> sp.Expr:
        law = general_loadings(problem.model, monomials_of(atom), int(atom.args[-1]))
        return law.moment(0) if isinstance(atom, Expectation) else law.covariance()

    reason = "The shocks are independent, so the mean of a product is a product of values of M."
    is_last = not (problem.arrangements[0] or problem.is_short)
    if is_last and not problem.model.noise.is_normal:
        return [*steps, result_step(query.asked, query.with_moments(factored), reason, *conditions)]
    # One moment shows the rule; a long expansion would only repeat it.
    shown = query.atoms[:1] if len(query.atoms) > 3 else query.atoms
    steps += [to_test(atom, factored(atom), reason, *conditions) for atom in shown]
    if is_last:
        reason = "Put in M for normal shocks."
        steps.append(result_step(query.asked, problem.by_product(), reason, *conditions))
    return steps


def derive_moments(
    title: str, model: Arima, queries: dict[str, Query], given: Sequence[Boolean] = ()
) -> Derivation:
    """One derivation with an output for each query."""
    steps: list[Step] = []
    definitions: dict[str, Definition] = {}
    conditions: dict[Boolean, None] = {}
    outputs, domain = [], model.domain
    for name, query in queries.items():
        problem = Problem(model, query, tuple(given))
        if not problem.constraints.possible or sp.false in given:
            raise InputError("the conditions contradict each other, or make a time negative")
        value, available, solving = _solve(problem)
        for step in (*_opening(problem), *solving):
            steps += [step] * (step not in steps)
        definitions |= {definition.name: definition for definition in available}
        formula = Formula.of(value, available)
        outputs.append(Output(name, query.asked, formula, problem.stable_forms, problem.conditions))
        own = [c for c in problem.domain.conditions if c not in domain.conditions]
        domain = domain.extended(problem.domain.parameters, own)
        conditions |= dict.fromkeys(problem.conditions)
    return Derivation(
        title,
        model,
        model.assumptions,
        tuple(steps),
        tuple(definitions.values()),
        tuple(outputs),
        domain,
        tuple(conditions),
        model.noise.remarks,
    )
