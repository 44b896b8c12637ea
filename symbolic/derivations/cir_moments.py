"""The kernel's own properties, and the moments of one discount factor."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from ..core.algebra import exp, relation, total
from ..core.derivation import (
    Derivation,
    Output,
    Step,
    defining,
    require_zero,
    result_step,
    to_prove,
)
from ..core.domain import Condition, Domain, Parameter
from ..core.formula import Definition, Formula
from ..core.quantities import constant, j, quantity, s, t
from ..models.cir import (
    ETA,
    SPEED,
    Cir,
    a,
    bessel,
    c,
    constant_step,
    constants,
    decay,
    eta,
    gamma,
    kappa,
    kernel_form,
    one_bessel,
    payment,
    periods,
    spread,
    theta,
    two_bessels,
    u2,
)

tau = sp.Symbol("tau")
_rate, _first, _second = (constant(f"z{k}", f"z_{k}") for k in (1, 2, 3))
_RANDOM = Condition(relation(gamma, ">", 0), "gamma must be positive here")


def _named(name: str, notation: str) -> sp.Expr:
    return quantity(name, notation)()


def _derivation(
    title: str,
    model: Cir,
    steps: list[Step],
    results: dict[str, Step],
    own: list[Definition],
    domain: Domain,
    *remarks: str,
) -> Derivation:
    definitions = (*constants(), *own)
    outputs = tuple(
        Output(k, step.left, Formula.of(step.right, definitions)) for k, step in results.items()
    )
    opening = [constant_step(d) for d in (SPEED, ETA)]
    return Derivation(
        title,
        model,
        model.assumptions[:1],
        (*opening, *steps),
        definitions,
        outputs,
        domain,
        remarks=remarks,
    )


def derive_cir_kernel(model: Cir) -> Derivation:
    """Weber's two integrals, and from them the kernel's semigroup property and its mass."""
    factor, exponent, argument = two_bessels(_rate, _first, _second)
    gaussian = r"e^{-z_1 x^2} I_a(z_2 x)"
    results = {
        "two_bessels": result_step(
            _named("two_bessels", rf"\int_0^\infty x {gaussian} I_a(z_3 x)\,dx"),
            factor * exp(exponent) * bessel(a, argument),
            "Weber's second exponential integral.",
        )
    }
    factor, exponent = one_bessel(_rate, _first)
    results["one_bessel"] = result_step(
        _named("one_bessel", rf"\int_0^\infty x^{{a+1}} {gaussian}\,dx"),
        factor * exp(exponent),
        "Weber's first.",
    )
    results = {name: replace(step, basis="cited") for name, step in results.items()}
    results["two_periods"] = result_step(
        _named("two_periods", r"\int_0^\infty p_1(u, x)\, p_2(x, z_1)\,dx"),
        kernel_form(sp.sqrt(u2), _rate, spread(3), decay(3)),
        "Kernels over one period and over two make the kernel over three: Kolmogorov's property.",
    )
    # The powers of u cancel, and are left out so that u = 0 has a value.
    factor, exponent = one_bessel(c / 2, 1 / s)
    results["mass"] = result_step(
        _named("kernel_mass", r"\int_0^\infty p_1(u, x)\,dx"),
        factor / s * exp(exponent * u2 - c * u2 / 2),
        "By Weber's first integral. It is below 1, so the kernel is not a density.",
    )
    results["exact_mass"] = result_step(
        _named("exact_mass", r"e^{\theta(a+1)} \int_0^\infty e^{\eta(u^2 - x^2)/2} p_1(u, x)\,dx"),
        sp.S.One,
        "With this weight it is a density: that of the process itself.",
    )
    steps = [
        *(constant_step(d) for d in constants()[2:]),
        *results.values(),
    ]
    numbers = [Parameter(z.name, "real", 0.01, 10, (0.7, 1.8)) for z in (_rate, _first, _second)]
    positive = (
        Condition(relation(z, ">", 0), f"{z} must be positive") for z in (_rate, _first, _second)
    )
    return _derivation(
        "The transition kernel",
        model,
        steps,
        results,
        [],
        model.domain.extended(numbers, [_RANDOM, *positive]),
    )


def derive_cir_moments(model: Cir) -> Derivation:
    """The moments of one discount factor with their limits (Theorems 4.1 and 4.2 of Goovaerts
    and De Schepper), and the credibility form of the mean."""
    ahead = decay(t - tau) - 2 * one_bessel(decay(t - tau) / 2, 1 / spread(t - tau))[1]
    pull = eta * sp.tanh(theta * (t - tau))
    rate = Definition(constant("B", "B"), (decay(tau) + pull) / 2)
    link = Definition(constant("G", "G"), 1 / (2 * spread(tau)))

    def log_integral(total_rate: sp.Expr) -> sp.Expr:
        factor, exponent = one_bessel(total_rate, 2 * link.head)
        return sp.expand_log(sp.log(factor), force=True) + exponent * u2

    log_transform = sp.expand_mul(log_integral(rate.head + kappa) - log_integral(rate.head))
    mean, variance = (
        sp.expand((-1) ** k * log_transform.diff(kappa, k).subs(kappa, 0)) for k in (1, 2)
    )
    bodies = {rate.head: rate.body, link.head: link.body}
    long_run = {
        rate.head: rate.body.xreplace({pull: eta}).xreplace({sp.tanh(theta * (t - tau)): 1}),
        link.head: link.body,
    }
    driftless = {
        head: sp.limit(body.xreplace({eta: ETA.body}), theta, 0) for head, body in bodies.items()
    }
    level = (a + 1) / eta
    fading = exp(-2 * theta * tau)
    settled = level + (u2 - level) * fading
    own = [rate, link]
    require_zero([(ahead - pull).rewrite(sp.exp)], "integrate out the state at the horizon")
    notation = {"mean": r"\operatorname{E}", "variance": r"\operatorname{Var}"}

    def left(name: str, limit: str = "") -> sp.Expr:
        return _named(f"discount_{name}", rf"{limit}{notation[name.rpartition('_')[2]]}[x_\tau^2]")

    no_drift = r"\lim_{\gamma\to0}"
    results = {
        "mean": result_step(
            left("mean"), mean, "Differentiate the logarithm of the transform at 0."
        ),
        "variance": result_step(left("variance"), variance, "Differentiate it again."),
        "transform": result_step(
            _named("discount_transform", r"\operatorname{E}[e^{-\kappa x_\tau^2}]"),
            sp.exp(log_transform, evaluate=False),
            "Weber's first integral over the state at that time, divided by its value at 0.",
        ),
        "long_run_mean": to_prove(
            left("long_run_mean", r"\lim_{t\to\infty}"),
            settled,
            "For a distant horizon: the mean of the process itself.",
            lambda _, right: [(mean.xreplace(long_run) - right).rewrite(sp.exp)],
        ),
        "driftless_mean": result_step(
            left("driftless_mean", no_drift),
            sp.expand(mean.xreplace(driftless)),
            "With no pull; a = 1/2 gives the paper's last limit.",
        ),
        "driftless_variance": result_step(
            left("driftless_variance", no_drift),
            sp.expand(variance.xreplace(driftless)),
            "And the variance.",
        ),
    }
    weight = Definition(constant("credibility", "z"), level)
    nominal = total(lambda k: payment(k - 1), j, 1, periods)
    discounted = total(lambda k: payment(k - 1) * fading.xreplace({tau: k}), j, 1, periods)
    results["credibility"] = result_step(
        _named("exact_mean", r"\operatorname{E}[Y]"),
        weight.head * nominal + (u2 - weight.head) * discounted,
        "So under the process itself, from u = 1, the mean is a credibility average of "
        "the nominal and the discounted payments.",
    )
    steps = [
        defining(
            rate,
            "Integrate out the state at the horizon t by Weber's first integral. What is "
            "left weights the state at the earlier time by a Gaussian of this rate.",
        ),
        defining(link, "Half the coefficient in its Bessel function."),
        results["transform"],
        *(step for name, step in results.items() if name not in ("transform", "credibility")),
        defining(weight, "Name the level to which that mean tends."),
        results["credibility"],
    ]
    times = [
        Parameter("tau", "real", 0.01, 100, (0.5, 2)),
        Parameter("t", "real", 0.01, 100, (2.5, 4)),
    ]
    within = Condition(
        sp.And(relation(tau, ">", 0), relation(tau, "<=", t)), "tau must be above 0, and at most t"
    )
    domain = model.domain.extended(times, [_RANDOM, within])
    return _derivation(
        "Moments of the discount factor", model, steps, results, [*own, weight], domain
    )
