"""From a request in words to a derivation that is still to be checked."""

from __future__ import annotations

import re
from collections.abc import Mapping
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
from ..evaluation.points import read_point
from ..language.parser import Scope, parse_condition
from ..language.query import Query
from ..models.arima import Arima
from .catalogue import DERIVATIONS, Entry


def setting(name: str | Model, start: str | None = None, noise: str = "normal") -> SymbolicModel:
    """The symbolic side of the model of that name."""
    model = Model(name)
    family = declaration(model)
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
    return not (is_name or re.search(r"\b(E|Var|Cov|v)\s*[(\[]", what))


def only(derivation: Derivation, output: str) -> Derivation:
    by_name = {found.name: found for found in derivation.outputs}
    if output not in by_name:
        raise InputError(f"no result '{shorten(output)}'{suggestion(output, by_name)}")
    return replace(derivation, outputs=(by_name[output],))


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
    if "moments" not in chosen.family.abilities:
        raise InputError(
            f"a moment under {chosen.name} has no closed form: {chosen.family.instead}"
        )
    query = Query.parse(what, chosen.domain.names)
    tests = _given(given, [*chosen.domain.names, *map(str, query.symbols)])
    return derive_moments(
        "A moment of the discount factors", cast(Arima, chosen), {"value": query}, tests
    )
