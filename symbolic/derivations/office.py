"""Cairns's office: how fast its expected cash flows grow, and what they are."""

from __future__ import annotations

import sympy as sp

from ..calculus.linear_systems import Names
from ..calculus.markov_moments import MarkovMoments
from ..calculus.present_values import Life, PresentValue
from ..core.algebra import cases, exp, relation, series, smallest, substitute
from ..core.derivation import Derivation, Output, result_step, stating, to_test
from ..core.domain import Domain, Parameter
from ..core.formula import Definition, Formula
from ..core.interest_model import Assumption
from ..core.quantities import constant, n, quantity, s, t
from ..models.arima import Arima
from ..models.laws import Law
from ..models.model_text import Draw, Equations
from .life import amounts, length, lived, years

_rate = quantity("mortality", "q_{x+#1}")
_alive = quantity("alive", "{}_{#1}p_x")
_volume = quantity("office_volume", r"\operatorname{E}[\lambda_1(#1)\,\lambda_2(#1)]")
_rho = constant("rho", r"\rho")
# Not sigma2, which is the CIR model's name for a square.
_VOLATILITIES = [constant(f"vol{k}", rf"\sigma_{{{k}}}") for k in (1, 2)]
_LIFE = Life(lived, years, _alive, lambda age: _alive(age) * _rate(age))
_BENEFITS = PresentValue(
    _LIFE, quantity("on_survival", "K^S_{#1+}")(t - 1), quantity("on_death", "K^D_{#1+}")(t - 1)
)
_PREMIUMS = PresentValue(_LIFE, quantity("premium", "K^P_{#1}")(t))
# Each flow of the office, with that of one policy and the durations over which it runs.
_FLOWS = {
    "benefits": (quantity("office_benefits", r"\operatorname{E}[B(#1)]"), _BENEFITS, 1, years),
    "premiums": (quantity("office_premiums", r"\operatorname{E}[P(#1)]"), _PREMIUMS, 0, years - 1),
}


def _growth(*indices: tuple[sp.Expr, sp.Expr, sp.Expr]) -> sp.Expr:
    """The growth rate of the mean of a product of powers of geometric Brownian motions, from the
    drift, the volatility and the power of each."""
    draws = {f"step{k}": Draw(Law("Normal", own[:2]), True) for k, own in enumerate(indices)}
    model = MarkovMoments(Equations(draws, numbers=dict.fromkeys(draws, 0)), Names(set(), set()))
    steps = (own[2] * sp.Function(name)(t) for name, own in zip(draws, indices, strict=True))
    (monomial,) = model.polynomial(sp.exp(sp.Add(*steps)))
    (ratio,) = model.step(monomial).values()
    return sp.powsimp(ratio).exp


def index_growth(drift: sp.Expr, volatility: sp.Expr, order: sp.Expr) -> sp.Expr:
    """The log of the mean of a power of exp(drift + volatility Z)."""
    return _growth((drift, volatility, order))


def derive_office_model(interest: Arima) -> Derivation:
    """The growth rate of an office's volume, and its expected benefits and premiums at time t."""
    names = [(f"lambda{k}", f"rho{k}", vol.name) for k, vol in enumerate(_VOLATILITIES, 1)]
    levels, drifts, volatilities = zip(*map(sp.symbols, names), strict=True)
    rho = Definition(_rho, _growth(*zip(drifts, volatilities, (1, 1), strict=True)))
    volume = sp.Mul(*levels) * exp(_rho * t)
    living = cases([(1, relation(n, "==", 0)), (_alive(n - 1) * (1 - _rate(n - 1)), True)])
    alive, results = Definition(_alive(n), living, sp.S.Zero), {}
    reason = "A compound Poisson sum has as its mean the mean number times the mean amount."
    for name, (flow, policy, first, last) in _FLOWS.items():
        cohort = substitute(volume, {t: t - s}) * policy.mean_flow(s)
        sold = series(sp.Sum, cohort, s, sp.S(first), smallest([t - 1, last]))
        results[name] = result_step(flow(t), sold, reason)
    steps = (
        stating(rho, "The two indices are independent, and each step of one is lognormal."),
        to_test(_volume(t), volume, "So the expected volume grows at this rate."),
        stating(alive, "The chance of living that many years.", relation(n, "<=", years)),
        *results.values(),
    )
    parameters = [
        found
        for level, drift, volatility in names
        for found in (
            Parameter(level, "real", 0, 1e12, (0.5, 3), (1,)),
            Parameter(drift, "real", -0.1, 0.1, (-0.02, 0.05), (0,)),
            Parameter(volatility, "real", 0, 0.3, (0.02, 0.15)),
        )
    ]
    parameters += [
        length(),
        Parameter("mortality", "array", 0, 1, (0.05, 0.6), (1e-4,), length="N"),
        *map(amounts, ("on_survival", "on_death", "premium")),
        Parameter("t", "integer", 0, 400, (0, 7), (1, 2)),
    ]
    words = (
        "At each time from 1 an office sells a Poisson number of policies, with mean lambda1(t), "
        "to lives aged x. Their sizes have mean lambda2(t). The logarithms of these indices are "
        "independent Brownian motions, with drifts rho1 and rho2 and volatilities vol1 and "
        "vol2. A policy runs for N years. B(t) and P(t) are the benefits and premiums at time t."
    )
    outputs = (
        Output("rho", _rho, Formula(rho.body)),
        *(Output(k, x.left, Formula.of(x.right, (rho, alive))) for k, x in results.items()),
    )
    return Derivation(
        "The expected cash flows of an office",
        interest,
        (Assumption(words),),
        steps,
        (rho, alive),
        outputs,
        Domain(tuple(parameters)),
    )
