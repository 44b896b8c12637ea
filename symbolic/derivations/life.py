"""One life beside an interest model: the notation that the life derivations share."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from ...errors import InputError
from ..core.algebra import cases, relation, total
from ..core.derivation import Step, to_test
from ..core.domain import Condition, Domain, Parameter
from ..core.formula import Definition
from ..core.interest_model import Assumption
from ..core.quantities import constant, j, n, quantity
from ..models.arima import Arima

MAX_YEARS = 130
duration, premium = sp.Symbol("k"), sp.Symbol("P")
years = constant("N", "N")
death_rate = quantity("q", "q_{x+#1}")
benefit = quantity("benefit", "b_{#1+}")
payment = quantity("payment", "a_{#1}")
survival = quantity("survival", "{}_{#1}p_{x+k}")
death = quantity("death", "{}_{#1|}q_{x+k}")
insurance_moment = quantity("insurance_moment", r"\operatorname{E}[Z^{#1}]")
annuity_moment = quantity("annuity_moment", r"\operatorname{E}[Y^{#1}]")
loss_moment = quantity("loss_moment", r"\operatorname{E}[{}_kL^{#1}]")

LAST_YEAR = years - duration - 1
PREMIUM = Parameter("P", "real", 0, 1e12, (0.01, 0.3), (1,))
LIFETIME = (
    Definition(
        survival(n),
        cases(
            [
                (1, relation(n, "==", 0)),
                (0, relation(n, ">", LAST_YEAR)),
                (survival(n - 1) * (1 - death_rate(duration + n - 1)), True),
            ]
        ),
        sp.S.Zero,
    ),
    Definition(
        death(n),
        cases(
            [
                (survival(n), relation(n, ">=", LAST_YEAR)),
                (survival(n) * death_rate(duration + n), True),
            ]
        ),
        sp.S.Zero,
    ),
)
LIFETIME_STEPS: tuple[Step, ...] = (
    to_test(survival(n), LIFETIME[0].body, "The chance of living that many more years."),
    to_test(death(n), LIFETIME[1].body, "The chance of dying in the year after that."),
)


def amounts(name: str, low: float = 0) -> Parameter:
    return Parameter(name, "array", low, 1e12, (0.2, 3), (0, 1), length="N")


def length(most: int = MAX_YEARS) -> Parameter:
    return Parameter("N", "integer", 1, most, (2, 5), (2,))


def over_lifetimes(given_lifetime: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    return total(lambda lived: death(lived) * given_lifetime(lived), j, 0, LAST_YEAR)


def require_short_memory(model: Arima, name: str) -> None:
    if not model.has_finite_memory or model.q > 1:
        raise InputError(f"{name} needs iid or MA(1) interest, not {model.name}")


def policy_domain(model: Arima, *parameters: Parameter) -> Domain:
    own = (
        length(),
        Parameter("q", "array", 0, 1, (0.05, 0.6), (1e-4,), length="N"),
        *parameters,
        Parameter("k", "integer", 0, MAX_YEARS - 1, (0, 2), (1,)),
    )
    in_table = Condition(relation(duration, "<", years), "k must be below the length of q")
    return model.domain.extended(own, [in_table])


def policy_assumptions(model: Arima) -> tuple[Assumption, ...]:
    words = (
        "A life was aged x at issue, k years ago, and is independent of interest. It lives J "
        "more whole years. The table has N years, and whoever reaches the last dies in it."
    )
    return (*model.assumptions, Assumption(words))
