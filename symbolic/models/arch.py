"""The absolute-value ARCH model of Lai and Frees, over an ARIMA mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...errors import InputError
from ...models import arch as declared
from ...models.arima import PAST_SHOCKS
from ..core.algebra import relation
from ..core.domain import Condition, Domain, Parameter
from ..core.interest_model import Assumption
from ..core.quantities import indexed_symbol, quantity, shock, t
from .arima import Arima

delta0, delta1, eps0 = sp.symbols("delta0 delta1 eps0")
DELTA0, DELTA1 = map(Parameter.of, (declared.DELTA0, declared.DELTA1))
conditional_variance = quantity("h", "h_{#1}")


def magnitude(value: sp.Expr) -> sp.Expr:
    return sp.Abs(value, evaluate=False)


def next_variance(size: sp.Expr) -> sp.Expr:
    """The variance of a shock, given the size of the one before. This is the model."""
    return delta0 + delta1 * size


def log_density(value: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return -sp.log(2 * sp.pi * variance) / 2 - value**2 / (2 * variance)


@dataclass(frozen=True)
class Arch(Arima):
    """An ARIMA mean from a known start, with absolute-value ARCH shocks."""

    family = declared.Arch

    @staticmethod
    def of(orders: Mapping[str, int], start: str | None, noise: str) -> Arch:
        if start not in (None, "known") or noise != "normal":
            raise InputError("an ARCH model has a known start and normal noise")
        return Arch(orders["p"], orders["d"], orders["q"], stationary=False)

    @property
    def mean_model(self) -> Arima:
        return Arima(self.p, self.d, self.q, stationary=False)

    @property
    def description(self) -> str:
        return f"{self.name} interest with a known start"

    @property
    def past_shocks(self) -> dict[int, sp.Symbol]:
        return {-k: indexed_symbol("eps", -k) for k in range(max(self.q, 1))}

    @cached_property
    def domain(self) -> Domain:
        linear = self.mean_model.domain
        mu, _, *rest = linear.parameters
        last = Parameter.of(PAST_SHOCKS, "eps0")
        conditions = (
            Condition(relation(delta0, ">", 0), "delta0 must be positive"),
            Condition(relation(delta1, ">=", 0), "delta1 must not be negative"),
        )
        own = replace(linear, parameters=(mu, DELTA0, DELTA1, *rest), conditions=conditions)
        return own.extended([last])

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        return (
            self.mean_model.assumptions[0]
            if self.p + self.d + self.q
            else replace(
                self.mean_model.assumptions[0], words="The force of interest in period t is"
            ),
            Assumption(
                "Given the past, a shock is normal with mean 0 and variance",
                conditional_variance(t),
                next_variance(magnitude(shock(t - 1))),
            ),
            Assumption("Forces and shocks up to time 0 are known."),
        )
