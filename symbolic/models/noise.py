"""The shocks' moment generating function, integrated from their density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten, suggestion
from ...models import arima as declared
from ..core.algebra import cases, relation, substitute
from ..core.derivation import Step, defining, to_test
from ..core.domain import Condition, Parameter
from ..core.formula import Definition
from ..core.quantities import cgf, mgf, series_radius, shape, sigma, x
from .user_noise import UserNoise, user_noise

_u, _z = sp.symbols("u z")
_SERIES_ORDER = 18

SIGMA = Parameter.of(declared.SIGMA)
SIGMA_IS_A_DEVIATION = Condition(relation(sigma, ">=", 0), "sigma must not be negative")


# Each family gives the integral of exp(u z) times its density, up to a constant factor.
def _normal() -> sp.Expr:
    exponent = _u * _z - _z**2 / 2
    peak = -exponent.diff(_z).subs(_z, 0) / exponent.diff(_z, 2)
    return sp.exp(exponent.subs(_z, peak))


def _half_line(exponent: sp.Expr, power: sp.Expr | int) -> sp.Expr:
    """The integral of z^(power - 1) exp(exponent) over z > 0, by a change of scale."""
    return (-exponent.diff(_z)) ** -power


def _gamma() -> sp.Expr:
    return _half_line(_u * _z - _z, shape)


def _laplace() -> sp.Expr:
    halves = sum(_half_line(sign * _u * _z - _z, 1) for sign in (1, -1))
    return sp.cancel(halves)


def _uniform() -> sp.Expr:
    # The odd part of exp(u z) integrates to 0, and sinh(u z)/u is a primitive of the even part.
    primitive = sp.sinh(_u * _z) / _u
    return primitive.subs(_z, 1) - primitive.subs(_z, -1)


_FAMILIES: dict[str, tuple[Callable[[], sp.Expr], Boolean]] = {
    "normal": (_normal, sp.true),
    "gamma": (_gamma, relation(_u, "<", 1)),
    "laplace": (_laplace, relation(_u**2, "<", 1)),
    "uniform": (_uniform, sp.true),
}
NOISES = (*_FAMILIES, "generic")


def _taylor(function: sp.Expr, order: int) -> list[sp.Expr]:
    """Coefficients about u = 0, where a factor 1/u may be a removable singularity."""
    pole = int(function.as_numer_denom()[1].subs(_u, 0) == 0)
    current, found = function * _u**pole, []
    for k in range(order + pole + 1):
        found.append(current.subs(_u, 0) / sp.factorial(k))
        current = current.diff(_u) if k < order + pole else current
    return found[pole:]


@dataclass(frozen=True)
class _Standardised:
    """A family of laws, scaled to mean 0 and standard deviation sigma."""

    transform: sp.Expr
    centre: sp.Expr
    argument: sp.Expr
    exists: Boolean


@cache
def _standardised(name: str) -> _Standardised:
    """The family's transform in u, its mean, and the u that gives standard deviation sigma."""
    integral, exists = _FAMILIES[name]
    raw = integral()
    mass, first, second = _taylor(raw, 2)
    spread = sp.sqrt(sp.expand(2 * second / mass - (first / mass) ** 2))
    argument = sigma * x / spread
    return _Standardised(raw / mass, first / mass, argument, substitute(exists, {_u: argument}))


@dataclass(frozen=True)
class Noise:
    """Shocks with mean 0 and standard deviation sigma; ``generic`` leaves M unspecified.

    A name such as ``M(x) = ...`` defines a user-defined law.
    """

    name: str = "normal"

    def __post_init__(self) -> None:
        if self.name not in NOISES and not self.user_defined:
            raise InputError(f"unknown noise '{shorten(self.name)}'{suggestion(self.name, NOISES)}")

    @property
    def user_defined(self) -> UserNoise | None:
        return user_noise(self.name) if "=" in self.name else None

    @property
    def is_normal(self) -> bool:
        return self.name == "normal"

    @property
    def is_generic(self) -> bool:
        return self.name == "generic"

    @property
    def words(self) -> str:
        if self.is_generic or self.user_defined:
            return "with mean 0 and moment generating function M"
        family = {"gamma": "centred gamma", "laplace": "Laplace"}.get(self.name, self.name)
        return f"{family} with mean 0 and standard deviation sigma"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.user_defined:
            return self.user_defined.domain.parameters
        skew = Parameter("shape", "real", 0.01, 10_000, (6, 12), (1,))
        return {"generic": (), "gamma": (SIGMA, skew)}.get(self.name, (SIGMA,))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        if self.user_defined:
            return self.user_defined.domain.conditions
        positive = Condition(relation(shape, ">", 0), "shape must be positive")
        usual = (SIGMA_IS_A_DEVIATION,)
        return {"generic": (), "gamma": (*usual, positive)}.get(self.name, usual)

    @property
    def definitions(self) -> tuple[Definition, ...]:
        if self.is_generic:
            return ()
        if self.user_defined:
            return (self.user_defined.definition,)
        law = _standardised(self.name)
        body = (law.transform * sp.exp(-law.centre * _u)).subs(_u, law.argument)
        if law.transform.as_numer_denom()[1].subs(_u, 0) == 0:
            body = cases([(1, relation(sigma * x, "==", 0)), (body, True)])
        return (Definition(mgf(x), body, requires=law.exists),)

    @property
    def steps(self) -> tuple[Step, ...]:
        if self.user_defined:
            return (defining(self.user_defined.definition, "The shocks' law, as given."),)
        reason = "Let M be the moment generating function of a shock, found from its density."
        return tuple(
            to_test(d.head, d.body, reason, *([] if d.requires is sp.true else [d.requires]))
            for d in self.definitions
        )

    @property
    def remarks(self) -> tuple[str, ...]:
        if self.is_generic or self.definitions[0].requires is not sp.true:
            return ("The result exists where M is finite at each of its arguments.",)
        return ()

    def log_mgf(self, argument: sp.Expr) -> sp.Expr:
        if self.is_normal:
            return self.definitions[0].at(argument).exp if argument != 0 else sp.S.Zero
        if argument == 0:
            return sp.S.Zero
        return sp.log(mgf(argument)) if self.is_generic else cgf(argument)

    def log_dependence(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        """log M(a + b) - log M(a) - log M(b), with what cancels removed."""
        if self.is_normal:
            return substitute(_normal_dependence(), {_u: first, _z: second})
        return self.log_mgf(first + second) - self.log_mgf(first) - self.log_mgf(second)

    def stable_definitions(self) -> tuple[Definition, ...]:
        """log M, through its series near 0, where the closed form cancels."""
        if self.is_normal or self.is_generic:
            return self.definitions
        if self.user_defined:
            return (self.user_defined.cumulant,)
        law = _standardised(self.name)
        base, power = law.transform.as_base_exp()
        moments = _taylor(base, _SERIES_ORDER)
        logs: list[sp.Expr] = [sp.S.Zero]
        for k in range(1, _SERIES_ORDER + 1):
            logs.append(
                moments[k] - sp.Add(*(m * logs[m] * moments[k - m] for m in range(1, k))) / k
            )
        series = sp.S.Zero
        for coefficient in reversed(logs[2:]):
            series = coefficient + sp.Mul(_u, series, evaluate=series.is_Rational)
        near = relation(sp.Abs(_u, evaluate=False), "<=", series_radius)
        body = cases(
            [(power * _u**2 * series, near), (power * sp.log(base) - law.centre * _u, True)]
        )
        in_own_scale = Definition(sp.Function("standard_cumulant")(_u), body)
        scaled = Definition(cgf(x), in_own_scale.head.func(law.argument), requires=law.exists)
        return (in_own_scale, scaled)


@cache
def _normal_dependence() -> sp.Expr:
    log_mgf = Noise().log_mgf
    return sp.expand(log_mgf(_u + _z) - log_mgf(_u) - log_mgf(_z))
