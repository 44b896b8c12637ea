"""Cairns's office: how fast its expected cash flows grow, and what they are."""

from __future__ import annotations

import sympy as sp

from ..core.algebra import cases, exp, relation, smallest, substitute, total
from ..core.derivation import Derivation, Output, result_step, stating, to_test
from ..core.domain import Domain, Parameter
from ..core.formula import Definition, Formula
from ..core.interest_model import Assumption
from ..core.quantities import constant, n, quantity, s, sigma, t
from ..models.arima import Arima
from ..models.noise import Noise
from .life import amounts, length, years

_rate = quantity("mortality", "q_{x+#1}")
_alive = quantity("alive", "{}_{#1}p_x")
_on_survival = quantity("on_survival", "K^S_{#1+}")
_on_death = quantity("on_death", "K^D_{#1+}")
_premium = quantity("premium", "K^P_{#1}")
_volume = quantity("office_volume", r"\operatorname{E}[\lambda_1(#1)\,\lambda_2(#1)]")
_rho = constant("rho", r"\rho")
# Not sigma2, which is the CIR model's name for a square.
_VOLATILITIES = [constant(f"vol{k}", rf"\sigma_{{{k}}}") for k in (1, 2)]
_FLOWS = {
    "benefits": quantity("office_benefits", r"\operatorname{E}[B(#1)]"),
    "premiums": quantity("office_premiums", r"\operatorname{E}[P(#1)]"),
}


def index_growth(drift: sp.Expr, volatility: sp.Expr, order: sp.Expr) -> sp.Expr:
    """The log of the mean of a power of exp(drift + volatility Z)."""
    return order * drift + substitute(Noise().log_mgf(order), {sigma: volatility})


def derive_office_model(interest: Arima) -> Derivation:
    """The growth rate of an office's volume, and its expected benefits and premiums at time t."""
    names = [(f"lambda{k}", f"rho{k}", vol.name) for k, vol in enumerate(_VOLATILITIES, 1)]
    indices = [sp.symbols(row) for row in names]
    rho = Definition(_rho, sp.Add(*(index_growth(row[1], row[2], sp.S.One) for row in indices)))
    alive = Definition(
        _alive(n),
        cases([(1, relation(n, "==", 0)), (_alive(n - 1) * (1 - _rate(n - 1)), True)]),
        sp.S.Zero,
    )

    def volume(time: sp.Expr) -> sp.Expr:
        return indices[0][0] * indices[1][0] * exp(_rho * time)

    def benefit(age: sp.Expr) -> sp.Expr:
        return _alive(age) * _on_survival(age - 1) + _alive(age - 1) * _rate(age - 1) * _on_death(
            age - 1
        )

    flows = {
        "benefits": total(lambda u: volume(t - u) * benefit(u), s, 1, smallest([t - 1, years])),
        "premiums": total(
            lambda u: volume(t - u) * _alive(u) * _premium(u), s, 0, smallest([t - 1, years - 1])
        ),
    }
    reason = "A compound Poisson sum has as its mean the mean number times the mean amount."
    steps = (
        stating(rho, "The two indices are independent, and each step of one is lognormal."),
        to_test(_volume(t), volume(t), "So the expected volume grows at this rate."),
        stating(alive, "The chance of living that many years.", relation(n, "<=", years)),
        *(result_step(_FLOWS[name](t), value, reason) for name, value in flows.items()),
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
        *(Output(k, _FLOWS[k](t), Formula.of(v, (rho, alive))) for k, v in flows.items()),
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
