"""The recurrences that follow from the model's equation, for any order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import sympy as sp

from ..core.algebra import cases, relation, total
from ..core.derivation import Step, by_definition, to_test
from ..core.formula import Definition, Formula, unroller
from ..core.quantities import (
    accumulated,
    autocovariance,
    covariance,
    force,
    forecast,
    j,
    mean,
    mu,
    n,
    psi,
    quantity,
    s,
    shock,
    sigma,
    t,
    v,
    variance,
    zeta,
)
from ..models.arima import Arima, Sequence

ZERO = sp.S.Zero
_driver = quantity("ar_autocovariance", "u_{#1}")


def sequence(
    name: sp.FunctionClass, start: Mapping[int, sp.Expr], later: sp.Expr, first: int = 0
) -> Definition:
    """A sequence in n with explicit first terms."""
    early = [(value, relation(n, "==", index)) for index, value in sorted(start.items())]
    return Definition(name(n), cases([*early, (later, True)]), sp.Integer(min([first, *start])))


def running_sum(name: sp.FunctionClass, term: sp.Expr) -> Definition:
    return sequence(name, {0: ZERO}, name(n - 1) + term)


def _known(values: Mapping[int, sp.Expr]) -> Sequence:
    return lambda when: values.get(when, ZERO)


def psi_weights(model: Arima) -> Definition:
    """The model's response to one unit shock at time 0."""

    def response(when: sp.Expr) -> sp.Expr:
        return ZERO if when.is_negative else psi(when)

    def at(time: sp.Expr) -> sp.Expr:
        return model.next_force(response, _known({0: sp.S.One}), time, level=ZERO)

    return sequence(psi, {k: at(sp.Integer(k)) for k in range(model.q + 1)}, at(n))


def loadings() -> Definition:
    return Definition(zeta(n), zeta(n - 1) + psi(n), ZERO)


def forecasts(model: Arima) -> Definition:
    """The model run from its known past with no further shocks."""

    def at(time: sp.Expr) -> sp.Expr:
        return model.next_force(forecast, _known(model.past_shocks), time)

    early = {k: at(sp.Integer(k)) for k in range(1, model.q + 1)}
    return sequence(forecast, {**model.past_rates, **early}, at(n), first=1)


def _means(model: Arima) -> list[Definition]:
    if model.stationary or not (model.p + model.d + model.q):
        return [Definition(mean(n), n * mu)]
    return [forecasts(model), running_sum(mean, forecast(n))]


def _autocovariances(model: Arima) -> list[Definition]:
    """The autocovariances of the autoregression alone, and then of the whole ARMA process."""
    rows, predictors = model.predictors
    driver = _driver if model.q else autocovariance

    def predicted(row: list[sp.Expr], time: sp.Expr) -> sp.Expr:
        return sp.Add(*(weight * driver(time - lag) for lag, weight in enumerate(row, 1)))

    early = {lag: predicted(rows[lag], sp.Integer(lag)) for lag in range(1, model.p)}
    start = {0: sigma**2 / model.unexplained_share, **early}
    found = [*predictors, sequence(driver, start, predicted(rows[-1], n))]
    if model.q:
        weights = [sp.S.One, *(-theta for theta in model.theta)]
        terms = []
        for lag in range(model.q + 1):
            overlap = sp.Add(*(a * b for a, b in zip(weights, weights[lag:], strict=False)))
            below = driver(sp.Abs(n - lag, evaluate=False)) if lag else ZERO
            terms.append(overlap * (driver(n + lag) + below))
        found.append(Definition(autocovariance(n), sp.Add(*terms), ZERO))
    return found


def _second_moments(model: Arima) -> list[Definition]:
    """Recurrences for the variance and the covariance of the accumulated force."""
    if not model.stationary:
        shared = total(lambda k: zeta(s - k) * zeta(t - k), j, 1, sp.Min(s, t, evaluate=False))
        return [
            running_sum(variance, sigma**2 * zeta(n - 1) ** 2),
            Definition(covariance(s, t), sigma**2 * shared),
        ]
    later = 2 * variance(n - 1) - variance(n - 2) + 2 * autocovariance(n - 1)
    gap = sp.Abs(t - s, evaluate=False)
    return [
        *_autocovariances(model),
        sequence(variance, {0: ZERO, 1: autocovariance(0)}, later),
        Definition(covariance(s, t), (variance(s) + variance(t) - variance(gap)) / 2),
    ]


@cache
def definitions(model: Arima) -> tuple[Definition, ...]:
    return (psi_weights(model), loadings(), *_means(model), *_second_moments(model))


_REASONS = {
    "psi": "The psi-weights are the model's response to one unit shock; they are 0 before lag 0.",
    "zeta": "A shock's loading on the accumulated force is the running sum of the psi-weights.",
    "forecast": "The expected force follows the model, as future shocks have mean 0.",
    "mean": "The mean of the accumulated force is the sum of the expected forces.",
    "ar_autocovariance": "Autocovariances of the autoregression alone, by Durbin and Levinson.",
    "autocovariance": "Autocovariances of the force, from the model's equation (Yule and Walker).",
    "variance": "The variance of the accumulated force, one period at a time.",
    "covariance": "The covariance of the accumulated forces at two times.",
}


def step_for(definition: Definition) -> Step:
    """The step that states one of the definitions above."""
    if definition.name.startswith("phi_"):
        reason = "Step the predictor down by one order (Durbin and Levinson)."
        return to_test(definition.head, definition.body, reason)
    reason = _REASONS[definition.name]
    step = to_test(definition.head, definition.body, reason)
    if definition.first is not None and definition.first > 0:
        return replace(step, conditions=(relation(n, ">=", definition.first),))
    return step


def past_horizon(model: Arima) -> sp.Expr:
    """The age of the oldest random shock before time 1 that still moves the force; -1 if none."""
    if not model.stationary:
        return sp.Integer(-1)
    return sp.Integer(model.q - 1) if model.has_finite_memory else sp.oo


def discount_steps() -> list[Step]:
    return [
        by_definition(v(t), sp.exp(-accumulated(t)), "Definition of the discount factor."),
        by_definition(accumulated(t), total(force, j, 1, t), "and"),
    ]


def _weighted_series(ratio: sp.Symbol) -> Step:
    power = sp.Dummy()
    geometric = (ratio - power) / (1 - ratio)
    weighted = ratio * geometric.diff(ratio) + n * power * geometric.diff(power)
    closed = sp.collect(sp.expand(n * geometric - weighted), n, sp.factor).subs(power, ratio**n)
    reason = (
        "The variance needs this sum, which follows from the geometric series and its derivative."
    )
    return to_test(total(lambda k: (n - k) * ratio**k, j, 1, n - 1), closed, reason)


def _autocovariance_steps(model: Arima) -> list[Step]:
    """By a formula under an AR(1) or a moving average, and otherwise by their recurrences."""
    own = Formula.of(autocovariance(n), definitions(model)).definitions
    unroll = unroller(definitions(model), sp.factor)
    if model.p == 0:
        lags = [(unroll(autocovariance(k)), relation(n, "==", k)) for k in range(model.q + 1)]
        reason = "The covariance c of two forces n periods apart comes from the shocks they share."
        return [to_test(autocovariance(n), cases([*lags, (ZERO, True)]), reason)]
    if model.p > 2:
        return list(map(step_for, own))
    if (model.p, model.q) != (1, 0):
        written = unroller(model.predictors[1])
        return [step_for(replace(d, body=written(d.body))) for d in own if d.variables]
    start, ratio = unroll(autocovariance(0)), model.phi[0]
    reason = (
        "The autocovariance c is that of two forces n periods apart. Take variances in the model; "
        "then multiply it by an earlier force, and take means."
    )
    return [
        to_test(autocovariance(0), ratio**2 * autocovariance(0) + sigma**2, reason),
        to_test(autocovariance(n), ratio * autocovariance(n - 1), reason, relation(n, ">=", 1)),
        to_test(autocovariance(0), start, solved := "Solve the first, and repeat the second."),
        to_test(autocovariance(n), autocovariance(0) * ratio**n, solved),
        _weighted_series(ratio),
    ]


def _under_ar1(model: Arima) -> list[Step]:
    """From a known start, the recursions are geometric."""
    if (model.p, model.d, model.q) != (1, 0, 0):
        return []
    (ratio,), reason = model.phi, "The recursions are geometric."
    return [
        to_test(forecast(n), mu + ratio**n * (model.past_rates[0] - mu), reason),
        to_test(psi(n), ratio**n, reason),
        to_test(zeta(n), (1 - ratio ** (n + 1)) / (1 - ratio), reason, relation(ratio, "!=", 1)),
    ]


def moment_steps(model: Arima) -> tuple[list[Step], list[Step]]:
    """The steps up to the mean of the accumulated force, and its variance as a sum."""
    (mean_step,) = (step_for(d) for d in definitions(model) if d.name == "mean")
    if not (model.p + model.d + model.q):
        reason = "The shocks are independent, so their variances add."
        return [*discount_steps(), mean_step], [to_test(variance(n), n * sigma**2, reason)]
    if not model.stationary:
        squares = sigma**2 * total(lambda k: zeta(k) ** 2, j, 0, n - 1)
        reason = "The shocks are independent, so their variances add."
        return representation_steps(model), [
            *_under_ar1(model),
            to_test(variance(n), squares, reason),
        ]
    pairs = n * autocovariance(0) + 2 * total(lambda k: (n - k) * autocovariance(k), j, 1, n - 1)
    reason = "Among the first n forces, n - j pairs are j periods apart."
    variances = [*_autocovariance_steps(model), to_test(variance(n), pairs, reason)]
    return [*discount_steps(), mean_step], variances


def representation_steps(model: Arima) -> list[Step]:
    """The steps that write the accumulated force as its mean plus a sum of independent shocks."""
    future = total(lambda k: zeta(t - k) * shock(k), j, 1, t)
    past = total(lambda k: (zeta(t + k) - zeta(k)) * shock(-k), j, 0, past_horizon(model))
    return [
        *discount_steps(),
        *(step_for(d) for d in definitions(model) if d.name in ("psi", "zeta", "forecast", "mean")),
        to_test(
            accumulated(t),
            mean(t) + future + past,
            "Unroll the recursion and collect the loading of each shock.",
        ),
    ]
