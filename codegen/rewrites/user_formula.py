"""A user-defined formula, with equal forms of it that keep their digits."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from ...errors import InputError
from ...symbolic.core.algebra import rebuild, rewrite, series
from ...symbolic.core.derivation import Derivation, Output
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Formula
from ...symbolic.language.latex_input import from_latex
from ...symbolic.language.latex_tokens import is_latex
from ...symbolic.language.parser import Scope, parse_expression
from ...symbolic.language.ranges import EXAMPLE, Texts, any_symbol, read_ranges
from ..ir.names import public_name
from .stable import stabilised_to_the_edge


def _to_infinity(node: sp.Basic) -> sp.Expr | None:
    if isinstance(node, sp.Integral) and str(node.limits[0][2]) == "oo":
        x, first, _ = node.limits[0]
        return series(sp.Integral, rewrite(node.function, _to_infinity), x, first, sp.oo)
    return None


def user_defined_formula(text: str, ranges: Texts) -> Derivation:
    """The formula on its ranges, as a derivation with no steps, ready for code generation."""
    domain = read_ranges(ranges)
    scope = Scope({p.name: p.symbol for p in domain.parameters}, other=any_symbol)
    value = parse_expression(from_latex(text, scope) if is_latex(text) else text, scope)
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
    forms = (Formula(value), Formula(stabilised_to_the_edge(value, domain)))
    delicate = tuple(p.symbol for p in parameters if p.kind == "real" and p.low <= 0 <= p.high)
    output = Output("value", sp.Symbol("value"), forms[0], lambda: tuple(dict.fromkeys(forms)))
    # The code for an integral estimates its own error.
    output = replace(output, may_cancel=value.has(sp.Integral))
    return Derivation(
        text, None, (), (), (), (output,), replace(domain, delicate=delicate, is_fixed=True)
    )
