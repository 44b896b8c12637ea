"""One life beside an interest model: the notation that the life derivations share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from ..errors import InputError
from .algebra import cases, relation, total
from .arima import Arima
from .derivation import Assumption, Step, to_test
from .domain import Condition, Domain, Parameter
from .formula import Definition
from .quantities import constant, j, n, quantity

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


@dataclass(frozen=True)
class Life(Arima):
    """The interest model, with a lifetime that is independent of it."""

    @staticmethod
    def under(model: Arima) -> Life:
        return Life(model.p, model.d, model.q, model.stationary, model.noise)

    def require_short_memory(self, name: str) -> None:
        if not self.has_finite_memory or self.q > 1:
            raise InputError(f"{name} needs iid or MA(1) interest, not {self.name}")

    def policy_domain(self, *parameters: Parameter) -> Domain:
        own = (
            length(),
            Parameter("q", "array", 0, 1, (0.05, 0.6), (1e-4,), length="N"),
            *parameters,
            Parameter("k", "integer", 0, MAX_YEARS - 1, (0, 2), (1,)),
        )
        in_table = Condition(relation(duration, "<", years), "k must be below the length of q")
        return self.domain.extended(own, [in_table])

    @property
    def policy_assumptions(self) -> tuple[Assumption, ...]:
        words = (
            "A life was aged x at issue, k years ago, and is independent of interest. It lives J "
            "more whole years. The table has N years, and whoever reaches the last dies in it."
        )
        return (*self.assumptions, Assumption(words))
