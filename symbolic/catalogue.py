"""The named derivations, and the way from a request in words to a derivation."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..errors import InputError, shorten, suggestion
from . import (
    arch_derivations,
    blocks,
    cir_moments,
    cumulative,
    laplace,
    level_payments,
    perpetuities,
    reversal,
)
from .algebra import conjuncts, relation
from .arch import Arch
from .arima import Arima
from .cir import Cir
from .derivation import Derivation
from .domain import Condition
from .expectation import derive_moments
from .ma_constants import derive_ma_constants
from .office import derive_office_model
from .parser import Scope, parse_condition
from .policy_moments import derive_life_moments
from .quantities import Expectation, v
from .query import Query
from .shock_moments import derive_shock_moments
from .weights import derive_psi_weights


@dataclass(frozen=True)
class Entry:
    """``model`` and ``start`` are used when the user names none."""

    summary: str
    derive: Callable[..., Derivation]
    model: str
    start: str | None = None
    takes_order: bool = False
    takes_maturity: bool = False


def _bond_reserves(model: Arima) -> Derivation:
    maturity = sp.Symbol("T")
    asked = {
        "V0": Expectation(v(maturity), 0),
        "V1": Expectation(v(maturity) / v(1), 1),
        "discounted_V1": Expectation(v(maturity), 1),
    }
    queries = {name: Query.of(moment) for name, moment in asked.items()}
    title = "Reserves for a pure discount bond, now and next year"
    return derive_moments(title, model, queries, [relation(maturity, ">=", 1)])


DERIVATIONS = {
    "psi-weights": Entry(
        "the weight of each past shock in the force, at lag j",
        derive_psi_weights,
        "ARMA(1,1)",
        "known",
    ),
    "ma-constants": Entry(
        "the constants and rates of moments under a moving average (Frees)",
        derive_ma_constants,
        "MA(1)",
        takes_order=True,
    ),
    "cumulative-form": Entry(
        "the accumulated force as an ARMA(p+d+1, q) process (Dhaene)",
        cumulative.derive_cumulative_form,
        "AR(2)",
        "known",
    ),
    "cumulative-solution": Entry(
        "that process in known values and future shocks (Dhaene's Lemma 1)",
        cumulative.derive_cumulative_solution,
        "AR(2)",
        "known",
    ),
    "cumulative-moments": Entry(
        "mean, variance and covariance of the accumulated force",
        cumulative.derive_cumulative_moments,
        "AR(2)",
    ),
    "bond-reserves": Entry(
        "V0, and V1 given eps1, for a pure discount bond (Lai and Frees's Theorem 1)",
        _bond_reserves,
        "AR(2)",
        "known",
    ),
    "life-moments": Entry(
        "two moments of a general insurance, annuity and loss; net premium and reserve (Frees)",
        derive_life_moments,
        "MA(1)",
    ),
    "time-reversal": Entry(
        "moments of any order for variable payments (Dufresne)",
        reversal.derive_time_reversal,
        "iid",
        takes_order=True,
    ),
    "random-payments": Entry(
        "the same for random payments", reversal.derive_random_payments, "iid", takes_order=True
    ),
    "annuity-certain": Entry(
        "the same in closed form for level payments",
        level_payments.derive_annuity_certain,
        "iid",
        takes_order=True,
    ),
    "whole-life": Entry(
        "moments of a whole life loss in insurance functions (Dufresne's formula (E))",
        level_payments.derive_whole_life,
        "iid",
        takes_order=True,
    ),
    "perpetuity": Entry(
        "moments of a perpetuity, and when they are finite",
        perpetuities.derive_perpetuity,
        "iid",
        takes_order=True,
    ),
    "continuous-perpetuity": Entry(
        "its inverse gamma law in continuous time, and its skewness (Dufresne)",
        perpetuities.derive_continuous_perpetuity,
        "iid",
        takes_order=True,
    ),
    "office-model": Entry(
        "the growth rate and the expected cash flows of an office (Cairns)",
        derive_office_model,
        "iid",
    ),
    "block-variance": Entry(
        "a block's variance, from mortality and from interest (Frees's Proposition 4)",
        blocks.derive_block_variance,
        "MA(1)",
    ),
    "surplus-variance": Entry(
        "the variance of the surplus, and the matching index (Frees's Proposition 6)",
        blocks.derive_surplus_variance,
        "MA(1)",
    ),
    "policy-reserves": Entry(
        "a policy's V0 and V1, and their recursion (Lai and Frees's Propositions 1 and 2)",
        blocks.derive_policy_reserves,
        "AR(2)",
        "known",
    ),
    "shock-moments": Entry(
        "moments of a sum of exponentials of one shock (Lai and Frees's Proposition 3)",
        derive_shock_moments,
        "iid",
        takes_order=True,
    ),
    "arch-expansion": Entry(
        "E[v(T)] as a series in delta1, to any order (Lai and Frees's Theorem 2)",
        arch_derivations.derive_arch_expansion,
        "ARCH",
        takes_order=True,
        takes_maturity=True,
    ),
    "arch-density": Entry(
        "the series of the shocks' density (their Lemma 2)",
        arch_derivations.derive_arch_density,
        "ARCH",
    ),
    "arch-variance-bound": Entry(
        "a bound on a shock's variance (their Appendix 3)",
        arch_derivations.derive_arch_variance_bound,
        "ARCH",
    ),
    "laplace-polynomials": Entry(
        "the polynomials of the transform, for --periods symbolic payments (Goovaerts "
        "and De Schepper)",
        laplace.derive_laplace_polynomials,
        "cir-discount",
        takes_order=True,
    ),
    "laplace-transform": Entry(
        "that transform for any list of payments, under both kernels",
        laplace.derive_laplace_transform,
        "cir-discount",
    ),
    "laplace-coefficients": Entry(
        "the polynomials' coefficients (their Lemma 5.1)",
        laplace.derive_laplace_coefficients,
        "cir-discount",
    ),
    "cir-kernel": Entry(
        "the kernel's integrals and its mass (their Lemmas 2.1 and 2.2)",
        cir_moments.derive_cir_kernel,
        "cir-discount",
    ),
    "cir-moments": Entry(
        "moments of one discount factor, and their limits (their section 4)",
        cir_moments.derive_cir_moments,
        "cir-discount",
    ),
}


def setting(model: str, start: str | None = None, noise: str = "normal") -> Arima | Cir:
    if model.strip().lower() == Cir().name:
        return Cir()
    found = re.fullmatch(r"(?:(.+)-)?\s*ARCH", model.strip()[:99], re.IGNORECASE)
    if not found:
        return Arima.parse(model, start, noise)
    if start not in (None, "known") or noise != "normal":
        raise InputError("an ARCH model has a known start and normal noise")
    mean = Arima.parse(found[1] or "iid", "known")
    return Arch(mean.p, mean.d, mean.q, stationary=False)


def check_model_values(
    what: str, model: str | None, start: str | None, noise: str, at: Mapping[str, Any]
) -> None:
    entry = DERIVATIONS.get(what.strip().partition(".")[0], Entry("", derive_moments, "iid"))
    if at:
        domain = setting(model or entry.model, start or entry.start, noise).domain
        domain.point({name: value for name, value in at.items() if name in domain.names}, ())


def _given(text: str | None, names: list[str]) -> tuple[sp.Basic, ...]:
    if text is None:
        return ()
    condition = parse_condition(text, Scope({name: sp.Symbol(name) for name in names}))
    if condition is sp.false:
        raise InputError(f"the condition '{shorten(text)}' never holds")
    return conjuncts(condition)


def is_own_formula(what: str) -> bool:
    """Neither a name, a file, nor a moment."""
    is_name = re.fullmatch(r"[A-Za-z][\w.]+(-[\w.]{2,})*", what.strip()) or what.lower().endswith(
        ".toml"
    )
    return not (is_name or re.search(r"\b(E|Var|Cov|v)\s*[(\[]", what))


def only(derivation: Derivation, output: str) -> Derivation:
    by_name = {found.name: found for found in derivation.outputs}
    if output not in by_name:
        raise InputError(f"no result '{shorten(output)}'{suggestion(output, by_name)}")
    return replace(derivation, outputs=(by_name[output],))


def derive(
    what: str,
    model: str | None = None,
    start: str | None = None,
    noise: str = "normal",
    given: str | None = None,
    order: int | None = None,
) -> Derivation:
    """The derivation, with its obligations still pending."""
    name, _, output = what.strip().partition(".")
    entry = DERIVATIONS.get(name)
    if order is not None and not (entry and entry.takes_order):
        raise InputError(f"'{shorten(what)}' takes no order")
    if entry:
        chosen = setting(model or entry.model, start or entry.start, noise)
        family = type(setting(entry.model))
        if type(chosen) is not family and not (name == "psi-weights" and isinstance(chosen, Arima)):
            kinds = {
                Arima: "an ARIMA model",
                Arch: "an ARCH model, such as AR(2)-ARCH",
                Cir: Cir().name,
            }
            raise InputError(f"{name} needs {kinds[family]}, not {chosen.name}")
        options: dict[str, Any] = {} if order is None else {"order": order}
        if entry.takes_maturity:
            options["given"] = _given(given, [*chosen.domain.names, "T"])
        found = entry.derive(chosen, **options)
        tests = _given(given, found.domain.names)
        extra = (Condition(test, f"the result was asked for {test}") for test in tests)
        domain = found.domain.extended([], extra)
        found = replace(
            found, name=name, order=order, domain=domain, conditions=found.conditions + tests
        )
        return only(found, output) if output else found
    if re.fullmatch(r"[A-Za-z][\w. -]*", what.strip()):
        raise InputError(f"unknown derivation '{shorten(what)}'{suggestion(name, DERIVATIONS)}")
    chosen = setting(model or "iid", start, noise)
    if isinstance(chosen, Cir):
        raise InputError("for a moment under cir-discount, derive cir-moments, or value a study")
    if isinstance(chosen, Arch):
        raise InputError(
            "a moment under ARCH has no closed form: derive arch-expansion for its series, "
            "or value a study for the exact number"
        )
    query = Query.parse(what, chosen.domain.names)
    tests = _given(given, [*chosen.domain.names, *map(str, query.symbols)])
    return derive_moments("A moment of the discount factors", chosen, {"value": query}, tests)
