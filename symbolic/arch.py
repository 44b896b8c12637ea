"""The absolute-value ARCH model of Lai and Frees, over an ARIMA mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from .algebra import relation
from .arima import Arima
from .derivation import Assumption
from .domain import Condition, Domain, Parameter
from .quantities import indexed_symbol, quantity, shock, t

delta0, delta1, eps0 = sp.symbols("delta0 delta1 eps0")
DELTA0 = Parameter("delta0", "real", 1e-10, 1, (0.0004, 0.01), (0.000625,))
DELTA1 = Parameter("delta1", "real", 0, 1, (0.001, 0.03))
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
    @property
    def mean_model(self) -> Arima:
        return Arima(self.p, self.d, self.q, stationary=False)

    @property
    def name(self) -> str:
        return "ARCH" if super().name == "iid" else f"{super().name}-ARCH"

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
        last = Parameter("eps0", "real", -1, 1, (-0.05, 0.05), (0,))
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
