"""The accumulated force as a process of its own, after Dhaene (1989)."""

from __future__ import annotations

from functools import partial

import sympy as sp

from ...errors import InputError
from ..calculus import closed_forms, recurrences
from ..calculus.expectation import Problem, closed_moments
from ..core.algebra import largest, relation, smallest, total
from ..core.derivation import (
    Derivation,
    Output,
    Step,
    by_definition,
    result_step,
    stating,
    to_prove,
    to_test,
)
from ..core.domain import time_parameter
from ..core.formula import Definition, Formula
from ..core.proofs import by_substitution
from ..core.quantities import (
    constant,
    covariance,
    force,
    j,
    mean,
    n,
    quantity,
    s,
    shock,
    t,
    variance,
    zeta,
)
from ..language.query import Query
from ..models.arima import Arima

level = quantity("Y", "Y_{#1}")
_response = quantity("alpha", r"\alpha_{#1}")
_intercept = constant("a", "a")
ZERO = sp.S.Zero


def _reduction(model: Arima) -> tuple[list[Definition], list[Step]]:
    """Put y(t) = Y(t) - Y(t - 1) in the model, and read off the coefficients."""
    if model.stationary:
        raise InputError("this derivation needs a known start")
    order = model.p + model.d + 1
    equation = level(t - 1) + model.next_force(lambda k: level(k) - level(k - 1), shock, t)
    expanded = sp.expand(equation)
    lagged = [level(t - k) for k in range(1, order + 1)]
    weights = [
        Definition(constant(f"Phi{k}", rf"\Phi_{{{k}}}"), expanded.coeff(term))
        for k, term in enumerate(lagged, 1)
    ]
    average = model.next_force(lambda k: ZERO, shock, t, ZERO)
    fixed = sp.factor(model.next_force(lambda k: ZERO, lambda k: ZERO, t))
    found = [Definition(_intercept, fixed), *weights]
    reduced = (
        _intercept + average + sp.Add(*(w.head * y for w, y in zip(weights, lagged, strict=True)))
    )
    proof = by_substitution({level(t): equation, **{d.head: d.body for d in found}})
    reason = f"Substitute the differences of Y for the forces: Y is ARMA({order},{model.q})."
    steps = [
        by_definition(
            level(t),
            total(force, j, 2 - order, t),
            "Accumulate from the oldest known force; before it, Y is 0.",
        ),
        to_prove(level(t), reduced, reason, proof, relation(t, ">=", 1)),
        *(stating(d, "Read off the coefficient.") for d in found),
    ]
    return found, steps


def derive_cumulative_form(model: Arima) -> Derivation:
    found, steps = _reduction(model)
    outputs = tuple(Output(d.name, d.head, Formula(d.body)) for d in found)
    title = "The accumulated force as an ARMA process"
    return Derivation(
        title, model, model.assumptions, tuple(steps), tuple(found), outputs, model.domain
    )


def derive_cumulative_solution(model: Arima) -> Derivation:
    """Dhaene's Lemma 1: Y(t) in known values and future shocks."""
    found, steps = _reduction(model)
    weights = [definition.head for definition in found[1:]]
    later = sp.Add(*(w * _response(n - k) for k, w in enumerate(weights, 1)))
    response = recurrences.sequence(_response, {0: sp.S.One}, later)
    averaged = _response(n) - sp.Add(*(c * _response(n - k) for k, c in enumerate(model.theta, 1)))
    loading = Definition(zeta(n), averaged, ZERO)
    known = {-k: sp.Add(*list(model.past_rates.values())[k:]) for k in range(len(weights))}

    def forcing(time: int) -> sp.Expr:
        levels = (w * known.get(time - k, 0) for k, w in enumerate(weights, 1))
        shocks = (c * model.past_shocks.get(time - k, 0) for k, c in enumerate(model.theta, 1))
        return sp.Add(*levels) - sp.Add(*shocks)

    periods = range(1, max(len(weights), model.q) + 1)
    certain = sp.Add(*(forcing(k) * _response(t - k) for k in periods))
    certain += _intercept * total(_response, j, 0, t - 1)
    random = total(lambda k: zeta(k) * shock(t - k), j, 0, t - 1)
    from_one = relation(t, ">=", 1)
    steps += [
        stating(response, "The response of Y's autoregression to a unit."),
        to_test(zeta(n), averaged, "Its moving average gives each shock's loading."),
        to_test(
            level(t),
            certain + random,
            "Superpose the responses to the known values, to the constant and to each new shock.",
            from_one,
        ),
        result_step(known[0] + mean(t), certain, "Future shocks have mean 0.", from_one),
    ]
    definitions = (*found, response, loading)
    outputs = (
        Output("expected", known[0] + mean(t), Formula.of(certain, definitions), None, (from_one,)),
        Output("loading", zeta(t), Formula.of(zeta(t), definitions)),
    )
    problem = Problem(model, Query.of(ZERO), (from_one,))
    domain = problem.domain.extended([time_parameter("t")])
    title = "The accumulated force in known values and future shocks"
    return Derivation(
        title, model, model.assumptions, tuple(steps), definitions, outputs, domain, (from_one,)
    )


def derive_cumulative_moments(model: Arima) -> Derivation:
    """The mean, variance and covariance of the accumulated force, closed where they can be."""
    if model.noise.is_generic:
        raise InputError("these moments need only the shocks' variance; leave the noise out")
    general = recurrences.definitions(model)
    steps = [step for part in recurrences.moment_steps(model) for step in part]
    values = {"mean": mean(t), "variance": variance(t), "covariance": covariance(s, t)}
    shown, available = dict(values), list(general)
    if closed_forms.has_closed_moments(model):
        available, further = closed_moments(Problem(model, Query.of(ZERO)), set(values))
        shown["covariance"] = covariance(smallest([s, t]), largest([s, t]))
        steps += further
    else:
        needed = Formula.of(sp.Tuple(*values.values()), general).definitions
        steps += [step for d in needed if (step := recurrences.step_for(d)) not in steps]

    def by_recurrence(value: sp.Expr) -> tuple[Formula, ...]:
        return (Formula.of(value, general),)

    outputs = tuple(
        Output(name, value, Formula.of(shown[name], available), partial(by_recurrence, value))
        for name, value in values.items()
    )
    domain = model.domain.extended(map(time_parameter, "st"))
    title = "Moments of the accumulated force"
    return Derivation(
        title, model, model.assumptions, tuple(steps), tuple(available), outputs, domain
    )
