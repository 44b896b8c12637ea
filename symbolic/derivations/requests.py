"""From a request in words to a derivation that is still to be checked."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import sympy as sp

from ...errors import InputError, shorten, suggestion
from ...models.declaration import located
from ...models.model import Model, declaration
from ..calculus.expectation import derive_moments
from ..core.algebra import conjuncts
from ..core.derivation import Derivation
from ..core.domain import Condition
from ..core.interest_model import SymbolicModel
from ..core.quantities import Expectation, v
from ..evaluation.points import exact, read_point
from ..language.parser import Scope, parse_condition
from ..language.quantities import BEYOND, parse_quantity
from ..language.query import Query
from ..models.arima import Arima
from ..models.diffusions import written_model
from ..models.equations import EquationModel
from .catalogue import DERIVATIONS, Entry
from .from_equations import derive_quantity

_LONGEST_EXPANDED = 30


def setting(name: str | Model, start: str | None = None, noise: str = "normal") -> SymbolicModel:
    """The symbolic side of the model of that name."""
    model = Model(name)
    family = declaration(model)
    if model.equations is not None:
        is_named = model.equations != model.name
        return written_model(model.equations, start, noise, model.name if is_named else "")
    if not family.symbolic:
        raise InputError(f"nothing is derived under {model}; {family.instead}")
    if family.orders_in(model.name) is None:
        raise InputError(f"give the orders of {model}: {', '.join(family.forms)}, in numbers")
    found: SymbolicModel = located(family.symbolic)(model.orders, start, noise)
    return found


def check_model_values(
    what: str, model: str | Model | None, start: str | None, noise: str, at: Mapping[str, Any]
) -> None:
    entry = DERIVATIONS.get(what.strip().partition(".")[0], Entry("", derive_moments, "iid"))
    if at:
        domain = setting(model or entry.model, start or entry.start, noise).domain
        read_point(domain, {name: value for name, value in at.items() if name in domain.names}, ())


def _given(text: str | None, names: list[str]) -> tuple[sp.Basic, ...]:
    if text is None:
        return ()
    condition = parse_condition(text, Scope({name: sp.Symbol(name) for name in names}))
    if condition is sp.false:
        raise InputError(f"the condition '{shorten(text)}' never holds")
    return conjuncts(condition)


def is_user_defined(what: str) -> bool:
    """Whether the text is a user-defined formula: neither a name, a file, nor a moment."""
    is_name = re.fullmatch(r"[A-Za-z][\w.]+(-[\w.]{2,})*", what.strip()) or what.lower().endswith(
        ".toml"
    )
    return not (is_name or re.search(r"\b(E|Var|Cov|v)\s*[(\[]", what) or re.search(BEYOND, what))


def only(derivation: Derivation, output: str) -> Derivation:
    by_name = {found.name: found for found in derivation.outputs}
    if output not in by_name:
        raise InputError(f"no result '{shorten(output)}'{suggestion(output, by_name)}")
    return replace(derivation, outputs=(by_name[output],))


def _in_equations(model: EquationModel, what: str, given: str | None) -> Derivation:
    asked = model.parse(what)
    symbols = [*model.domain.names, *(symbol.name for symbol in asked.free_symbols)]
    return derive_quantity(model, asked, _given(given, symbols))


def _by_shock_loadings(model: Arima, what: str, given: str | None) -> Derivation:
    return _from_query(model, Query.parse(what, model.domain.names), given)


def _from_query(model: Arima, query: Query, given: str | None) -> Derivation:
    tests = _given(given, [*model.domain.names, *map(str, query.symbols)])
    return derive_moments("A moment of the discount factors", model, {"value": query}, tests)


def _under_arima(model: Arima, what: str, given: str | None) -> Derivation:
    """Discount factors at a few times have rules of their own, which allow any law of the shocks.

    The model's equations serve for the rest, and for long sums, which they need not expand.
    """
    equations = EquationModel.of_arima(model)
    if re.search(rf"{BEYOND}|\b(y|eps)\s*\(", what):
        if model.noise.is_generic:
            with suppress(InputError):
                query = Query.of(parse_quantity(what))
                return _from_query(model, query, given)
        return _in_equations(equations, what, given)
    try:
        asked = parse_quantity(what)
    except InputError:
        return _by_shock_loadings(model, what, given)
    numbers = (x for factor in asked.atoms(v) for x in factor.atoms(sp.Rational))
    if asked.has(sp.Integral) or not all(x.is_Integer for x in numbers):
        return _in_equations(equations, what, given)
    limits = [node.limits[0] for node in asked.atoms(sp.Sum, sp.Product)]
    lengths = [last - first for _, first, last in limits]
    if any(length.free_symbols - {limit[0] for limit in limits} for length in lengths) or any(
        node.has(v) for moment in asked.atoms(Expectation) for node in moment.atoms(sp.Max, sp.Min)
    ):
        return _in_equations(equations, what, given)
    if any(length.is_Integer and length > _LONGEST_EXPANDED for length in lengths):
        with suppress(InputError):
            return _in_equations(equations, what, given)
    return _by_shock_loadings(model, what, given)


def derive(
    what: str,
    model: str | Model | None = None,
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
        family = declaration(Model(entry.model))
        if chosen.family is not family and entry.needs not in chosen.family.abilities:
            kinds = " or ".join(family.forms)
            raise InputError(f"{name} needs the model {kinds}, not {chosen.name}")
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
    if "equations" in chosen.family.abilities:
        return _in_equations(cast(EquationModel, chosen), what, given)
    if "moments" not in chosen.family.abilities:
        raise InputError(
            f"a moment under {chosen.name} has no closed form: {chosen.family.instead}"
        )
    return _under_arima(cast(Arima, chosen), what, given)


def within_periods(
    what: str, derivation: Derivation, at: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The request and its values, with the time t = 2.5 of a discount factor as t + 1/2 at 2."""
    values = dict(at)
    for own in (p for p in derivation.domain.parameters if p.kind == "integer" and p.name in at):
        uses, times = (re.findall(x, what) for x in (rf"\b{own.name}\b", rf"\bv\({own.name}\)"))
        time = exact(at[own.name], own.name)
        if uses and len(uses) == len(times) and time > 0 and time % 1:
            what = what.replace(f"v({own.name})", f"v({own.name} + {time % 1})")
            values[own.name] = time // 1
    return what, values
