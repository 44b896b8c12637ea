"""The discount factor as a squared Bessel-type process, after Goovaerts and De Schepper.

Everything starts from the transition kernel and from two integrals of Bessel functions.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ...models import cir_discount as declared
from ..core.algebra import cases, exp, relation
from ..core.derivation import Step, by_definition
from ..core.domain import Condition, Domain, Parameter
from ..core.formula import Definition
from ..core.interest_model import Assumption, SymbolicModel
from ..core.quantities import constant, j, quantity, s, x

gamma, kappa, eta, c, y = sp.symbols("gamma kappa eta c y")
a, u2, sigma2 = constant("a", "a"), constant("u2", "{u^2}"), constant("sigma2", r"{\sigma^2}")
theta = constant("speed", r"\theta")
periods = constant("N", "N")
payment = quantity("w", "w_{#1+}")
kernel = quantity("kernel", "p_{#1}(#2, #3)")
bessel = quantity("besseli", "I_{#1}(#2)")

SPEED = Definition(theta, sp.sqrt(2 * gamma * sigma2))
ETA = Definition(eta, theta / sigma2)


def spread(time: sp.Expr | int) -> sp.Expr:
    return sp.sinh(theta * time) / eta


def decay(time: sp.Expr | int) -> sp.Expr:
    return eta * sp.cosh(theta * time) / sp.sinh(theta * time)


def _with_limit(value: sp.Expr) -> sp.Expr:
    at_zero = sp.limit(value.xreplace({eta: ETA.body}), theta, 0)
    return cases([(at_zero, relation(gamma, "==", 0)), (value, True)])


def constants() -> tuple[Definition, ...]:
    """s and c of the kernel over one period, with their limits at gamma = 0."""
    return SPEED, ETA, Definition(s, _with_limit(spread(1))), Definition(c, _with_limit(decay(1)))


def constant_step(definition: Definition) -> Step:
    return by_definition(definition.head, definition.body, "A constant of the kernel.")


def kernel_form(start: sp.Expr, end: sp.Expr, width: sp.Expr = s, rate: sp.Expr = c) -> sp.Expr:
    """The transition kernel of Goovaerts and De Schepper, which defines the model."""
    gaussian = exp(-rate * (start**2 + end**2) / 2)
    return (end / start) ** a * end * gaussian * bessel(a, start * end / width) / width


def two_bessels(rate: sp.Expr, first: sp.Expr, second: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The integral of x exp(-rate x^2) I(first x) I(second x), as factor exp(exponent)
    I(argument)."""
    return 1 / (2 * rate), (first**2 + second**2) / (4 * rate), first * second / (2 * rate)


def one_bessel(rate: sp.Expr, argument: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The integral of x^(a + 1) exp(-rate x^2) I(argument x), as factor exp(exponent)."""
    return (argument / 2) ** a / (2 * rate ** (a + 1)), argument**2 / (4 * rate)


POSITIVE_SHAPE = Condition(relation(a, ">", -1), "a must be above -1")
SHAPE, START = map(Parameter.of, (declared.SHAPE, declared.START))
TRANSFORM = Parameter("kappa", "real", 0, 1e6, (0.1, 2))


@dataclass(frozen=True)
class Cir(SymbolicModel):
    """The discount factor as the square of a state with that kernel."""

    family = declared.CirDiscount

    @staticmethod
    def of(orders: Mapping[str, int], start: str | None, noise: str) -> Cir:
        return Cir()

    @property
    def description(self) -> str:
        return "a discount factor of Cox-Ingersoll-Ross type"

    @cached_property
    def domain(self) -> Domain:
        parameters = (
            START,
            Parameter.of(declared.GAMMA),
            Parameter.of(declared.SIGMA2),
            SHAPE,
            TRANSFORM,
            Parameter("N", "integer", 1, 1_200, (2, 5)),
            Parameter("w", "array", 0, 1e12, (0.3, 3), (1,), "N"),
        )
        conditions = (
            POSITIVE_SHAPE,
            Condition(relation(u2, ">=", 0), "u2 must not be negative"),
            Condition(relation(gamma, ">=", 0), "gamma must not be negative"),
            Condition(relation(sigma2, ">", 0), "the variance sigma2 must be positive"),
        )
        return Domain(parameters, conditions)

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        value = sp.Sum(payment(j - 1) * quantity("state", "x_{#1}")(j) ** 2, (j, 1, periods))
        return (
            Assumption(
                "The discount factor is the square of a state x, which starts at u. Over "
                "one period its kernel is",
                kernel(1, y, x),
                kernel_form(y, x),
            ),
            Assumption("The present value of known payments is", sp.Symbol("Y"), value),
        )
