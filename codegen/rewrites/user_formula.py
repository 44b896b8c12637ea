"""A user-defined formula, with equal forms of it that keep their digits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import sympy as sp

from ...errors import InputError
from ...symbolic.core.algebra import Case, cases, rebuild, relation, rewrite, series
from ...symbolic.core.derivation import Derivation, Output
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Formula
from ...symbolic.core.quantities import series_radius
from ...symbolic.core.taylor import quotient_series
from ...symbolic.language.parser import Scope, parse_expression
from ...symbolic.language.ranges import EXAMPLE, Texts, any_symbol, read_ranges
from ..ir.names import public_name
from .stable import stabilised, stabilised_to_the_edge

_TERMS = 5
# Powers of the back end's own radius, 2^-7, within which a series is used.
_RADII = (4, 3, 2)


def _gaps(value: sp.Expr, domain: Domain) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """Where a denominator is 0 within the ranges: a symbol, and its value there."""
    divisors = sorted({p.base for p in value.atoms(sp.Pow) if p.exp.is_negative}, key=str)
    seen = set()
    for divisor, p in ((d, p) for d in divisors for p in domain.parameters if d.has(p.symbol)):
        slope = divisor.diff(p.symbol)
        roots = (
            [sp.expand(p.symbol - divisor / slope)]
            if slope.is_Rational and slope
            else map(sp.Integer, (0, 1))
        )
        for root in roots:
            inside = not root.is_number or p.low <= root <= p.high
            if (
                inside
                and divisor.subs(p.symbol, root) == 0
                and root - p.symbol not in seen
                and p.symbol - root not in seen
            ):
                seen.add(p.symbol - root)
                yield p.symbol, root


def _to_infinity(node: sp.Basic) -> sp.Expr | None:
    if isinstance(node, sp.Integral) and str(node.limits[0][2]) == "oo":
        x, first, _ = node.limits[0]
        return series(sp.Integral, rewrite(node.function, _to_infinity), x, first, sp.oo)
    return None


def user_defined_formula(text: str, ranges: Texts) -> Derivation:
    """The formula on its ranges, as a derivation with no steps, ready for code generation."""
    domain = read_ranges(ranges)
    value = parse_expression(
        text, Scope({p.name: p.symbol for p in domain.parameters}, other=any_symbol)
    )
    value = rewrite(value, _to_infinity)
    for name in sorted({symbol.name for symbol in value.free_symbols} - set(domain.names)):
        raise InputError(f"{name} needs a lower and an upper limit, {EXAMPLE}")
    wholes = {p.symbol for p in domain.parameters if p.kind == "integer"}
    limits = [end for node in value.atoms(sp.Sum, sp.Product) for end in node.limits[0][1:]]
    for symbol in sorted(
        {s for end in limits for s in end.free_symbols if s.name in domain.names} - wholes, key=str
    ):
        raise InputError(f"{symbol} counts terms, so add '{symbol} integer' to the domain")
    safe = {
        s: sp.Symbol(public_name(s.name))
        for s in value.atoms(sp.Symbol) | {p.symbol for p in domain.parameters}
    }
    if len(set(safe.values())) < len(safe):
        raise InputError("two names differ only by an underscore at the end")

    def renamed(node: sp.Basic) -> sp.Basic:
        return safe.get(node, node) if node.is_Atom else rebuild(node, map(renamed, node.args))

    value, parameters = (
        renamed(value),
        tuple(replace(p, name=public_name(p.name)) for p in domain.parameters),
    )
    domain = Domain(parameters, tuple(replace(c, test=renamed(c.test)) for c in domain.conditions))
    removable = [
        (s, root, limit[0])
        for s, root in _gaps(value, domain)
        if not value.has(sp.Integral) and (limit := quotient_series(value, s, root, 1))
    ]
    at_gaps: list[Case] = [(limit, relation(s, "==", root)) for s, root, limit in removable]
    stable = stabilised_to_the_edge(value, domain)

    @cache
    def forms() -> tuple[Formula, ...]:
        found = [cases([*((stabilised(v, domain), t) for v, t in at_gaps), (stable, True)])]
        expansions = [
            (s - root, quotient_series(value, s, root, _TERMS)) for s, root, _ in removable
        ]
        for power in _RADII if expansions and all(terms for _, terms in expansions) else ():
            near = [
                (
                    sp.Add(*(c * gap**k for k, c in enumerate(terms or ()))),
                    relation(sp.Abs(gap, evaluate=False), "<=", series_radius**power),
                )
                for gap, terms in expansions
            ]
            found.append(cases([*near, (stable, True)]))
        return tuple(Formula(form) for form in found)

    zeros = [p.symbol for p in parameters if p.kind == "real" and p.low <= 0 <= p.high]
    delicate = tuple(
        dict.fromkeys([*(s - root for s, root, _ in removable if s not in wholes), *zeros])
    )
    output = Output("value", sp.Symbol("value"), Formula(cases([*at_gaps, (value, True)])), forms)
    # The code for an integral estimates its own error.
    output = replace(output, may_cancel=value.has(sp.Integral))
    return Derivation(
        text, None, (), (), (), (output,), replace(domain, delicate=delicate, is_fixed=True)
    )
