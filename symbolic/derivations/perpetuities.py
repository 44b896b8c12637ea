"""The law of a continuous perpetuity, and the central moments of a discrete one."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from ...errors import InputError
from ..core.algebra import relation
from ..core.derivation import Derivation, Output, result_step, stating, to_prove, to_test
from ..core.domain import Condition
from ..core.formula import Definition, Formula
from ..core.interest_model import Assumption
from ..core.quantities import constant, mu, quantity, sigma, x
from ..models.arima import Arima
from ..models.noise import Noise

continuous_moment = quantity("continuous_moment", r"\operatorname{E}[Y^{#1}]")
_summary = {
    "variance": quantity("continuous_variance", r"\operatorname{Var}[Y]")(),
    "skewness": quantity("continuous_skewness", r"\operatorname{Skew}[Y]")(),
    "kurtosis": quantity("continuous_kurtosis", r"\operatorname{Kurt}[Y]")(),
}
_density = quantity("stationary_density", "f(#1)")
gamma_shape, gamma_scale = constant("gamma_shape", "a"), constant("gamma_scale", "b")


def _generator(function: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The drift and the variance rate of the reversed process, by Ito's rule."""
    growth = -mu + Noise().log_mgf(sp.S.One)
    return 1 + growth * function, (sigma * function) ** 2


def reciprocal_gamma() -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The stationary density up to a constant, and the shape and scale that are read from it."""
    drift, spread = _generator(x)
    slope = sp.expand((2 * drift - spread.diff(x)) / spread)
    power, pole = slope.coeff(x, -1), slope.coeff(x, -2)
    density = x**power * sp.exp(-pole / x)
    return density, sp.expand(-power - 1), 1 / pole


def _has_no_flux(left: sp.Expr, right: sp.Expr) -> list[sp.Expr]:
    """A proof that a ratio of densities is the stationary one: it is 1 at 1, and has no flux."""
    drift, spread = _generator(x)
    return [(left - right).subs(x, 1), drift * right - (spread * right).diff(x) / 2]


def derive_continuous_perpetuity(interest: Arima, order: int = 3) -> Derivation:
    """Dufresne's inverse gamma law of a continuous perpetuity, and its moments."""
    if interest.name != "iid" or not interest.noise.is_normal:
        raise InputError("a continuous perpetuity needs iid normal interest")
    if not 1 <= order <= 4:
        raise InputError("the order of the moments must be from 1 to 4")
    density, shape, scale = reciprocal_gamma()
    law = [Definition(gamma_shape, shape), Definition(gamma_scale, scale)]
    drift, spread = _generator(x)
    steps = [
        replace(
            to_test(
                quantity("reversed_drift", "m(#1)")(x),
                drift,
                "Reversed in time, the value so far is a diffusion (Dufresne) with this drift.",
            ),
            basis="cited",
        ),
        to_test(quantity("reversed_variance", "s^2(#1)")(x), spread, "This is its variance rate."),
        to_prove(
            _density(x) / _density(1),
            density / density.subs(x, 1),
            "Under the stationary density no probability flows at any level.",
            _has_no_flux,
            relation(x, ">", 0),
        ),
        *(stating(d, "So 1/Y has a gamma law, with shape a and scale b.") for d in law),
    ]
    raw = [
        sp.gammasimp(sp.gamma(gamma_shape - k) / sp.gamma(gamma_shape)) / gamma_scale**k
        for k in range(order + 1)
    ]
    found = {"mean": (continuous_moment(1), raw[1])}
    steps += [
        result_step(continuous_moment(k), raw[k], "A negative moment of the gamma law.")
        for k in range(1, order + 1)
    ]
    excess = sp.Dummy(positive=True)
    central = {
        k: sp.factor(
            sum(sp.binomial(k, m) * raw[m] * (-raw[1]) ** (k - m) for m in range(k + 1))
        ).subs(gamma_shape, excess + order)
        for k in range(2, order + 1)
    }
    for k, (name, left) in zip(central, _summary.items(), strict=False):
        standard = (central[k] / central[2] ** sp.Rational(k, 2)).subs(gamma_scale, 1)
        value = (central[2] if k == 2 else standard).subs(excess, gamma_shape - order)
        found[name] = (left, value)
        steps.append(result_step(left, value, "Centre the moments, and gather the terms."))
    found |= {"shape": (gamma_shape, shape), "scale": (gamma_scale, scale)}
    conditions = [
        Condition(relation(sigma, ">", 0), "sigma must be positive"),
        Condition(
            relation(sp.expand((shape - order) * sigma**2), ">", 0),
            f"the moment of order {order} is infinite; a lower order may be asked for",
            diverges=continuous_moment(order),
        ),
    ]
    words = (
        "The accumulated force is a Brownian motion with drift mu and variance sigma^2 a year. "
        "Y is the present value of payments at the rate 1, for ever."
    )
    return Derivation(
        "The continuous perpetuity",
        interest,
        (Assumption(words),),
        tuple(steps),
        tuple(law),
        tuple(Output(name, left, Formula.of(value, law)) for name, (left, value) in found.items()),
        interest.domain.extended([], conditions),
    )


def central_moments(ratio: sp.Symbol, spread: sp.Symbol, gaps: list[sp.Symbol]) -> list[sp.Expr]:
    """The mean and the central moments under iid normal interest, as sums of positive terms.

    A year's discount is ratio (1 + e), where e has mean 0 and variance ``spread``, and a gap is 1
    less the mean of a power of it. The departure from the mean obeys D = mean e + ratio (1 + e) D'.
    """

    def mean_of(powers: sp.Expr) -> sp.Expr:
        def lognormal(k: int) -> sp.Expr:
            exponent = Noise().log_mgf(sp.S(k)) - k * Noise().log_mgf(sp.S.One)
            return (1 + spread) ** (exponent / sigma**2)

        return sp.expand(sum(c * lognormal(k) for (k,), c in sp.Poly(powers, x).terms()))

    mean, central = ratio / gaps[0], [sp.S.One, sp.S.Zero]
    for k, gap in enumerate(gaps[1:], 2):
        terms = (
            sp.binomial(k, m)
            * mean ** (k - m)
            * ratio**m
            * central[m]
            * mean_of((x - 1) ** (k - m) * x**m)
            for m in range(k)
        )
        central.append(sp.Add(*terms) / gap)
    return [mean, *central[2:]]
