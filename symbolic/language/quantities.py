"""The quantities that may be asked for under a model that is written as equations."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Set
from itertools import count

import sympy as sp

from ...errors import InputError, shorten
from ..core.algebra import rewrite, series, substitute
from ..core.quantities import Covariance, Expectation, constant, quantity, v
from .events import LAW_QUERIES, probability, quantile
from .parser import Function, Scope, parse_expression
from .ranges import any_symbol

# What a request has if it asks for more than the moments of discount factors.
BEYOND = r"\b((annuity|accumulation)(_due)?|limit|diff)\s*\(|\b(SD|Skew|Kurt|Corr|Quantile|P)\s*\["
_ANGLE = r"_{\overline{#1}|}"
ANNUITIES = {
    "annuity": quantity("annuity", f"a{_ANGLE}"),
    "annuity_due": quantity("annuity_due", rf"\ddot{{a}}{_ANGLE}"),
    "accumulation": quantity("accumulation", f"s{_ANGLE}"),
    "accumulation_due": quantity("accumulation_due", rf"\ddot{{s}}{_ANGLE}"),
}
limit = quantity("limit", r"\lim_{#2 \to #3} #1")
derivative = quantity("diff", r"\frac{\partial}{\partial #2} \left(#1\right)")
INFINITY = constant("oo", r"\infty")


def _standardised(order: int) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: (
        Expectation((x - Expectation(x, 0)) ** order, 0)
        / Covariance(x, x, 0) ** sp.Rational(order, 2)
    )


def _limit(value: sp.Expr, time: sp.Expr, end: sp.Expr) -> sp.Expr:
    if not time.is_Symbol or end != INFINITY:
        raise InputError("a limit is taken as a time grows, as in limit(Var[F(t)], t, oo)")
    return limit(value, time, end)


FUNCTIONS: dict[str, Function] = {
    "v": (1, v),
    "probability": (1, probability),
    "Quantile": (2, quantile),
    **{name: (1, function) for name, function in ANNUITIES.items()},
    "SD": (1, lambda x: sp.sqrt(Covariance(x, x, 0))),
    "Skew": (1, _standardised(3)),
    "Kurt": (1, _standardised(4)),
    "Corr": (
        2,
        lambda x, y: Covariance(x, y, 0) / sp.sqrt(Covariance(x, x, 0) * Covariance(y, y, 0)),
    ),
    "limit": (3, _limit),
    "diff": (2, derivative),
}


def in_round_brackets(text: str) -> str:
    """``SD[X]`` as the call ``SD(X)``, and ``P[test]`` as a function of its indicator."""
    written, closers = "", list[str]()
    for token in re.findall(r"\b(?:SD|Skew|Kurt|Corr|Quantile|P)\s*\[|.", text, re.DOTALL):
        if token == "]" and closers:
            token = closers.pop()
        elif token.endswith("["):
            name = token[:-1].strip()
            token, closer = {"": ("[", "]"), "P": ("probability(if(", ", 1, 0))")}.get(
                name, (f"{name}(", ")")
            )
            closers.append(closer)
        written += token
    return written


def with_indices_apart(expr: sp.Expr, taken: Set[str]) -> sp.Expr:
    """With no index of a sum or product named as one of ``taken``, which it would capture."""
    used = {*taken, *(symbol.name for symbol in expr.atoms(sp.Symbol))}

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Sum | sp.Product) or node.limits[0][0].name not in taken:
            return None
        old, first, last = node.limits[0]
        new = sp.Symbol(next(f"{old}{k}" for k in count(1) if f"{old}{k}" not in used))
        used.add(new.name)
        term = substitute(rewrite(node.function, rule), {old: new})
        return series(type(node), term, new, first, last)

    return rewrite(expr, rule)


def parse_quantity(text: str, sequences: Iterable[str] = (), names: Iterable[str] = ()) -> sp.Expr:
    """``names`` are the model's symbols."""
    functions = FUNCTIONS | {name: (1, sp.Function(name)) for name in sequences}
    scope = Scope({name: sp.Symbol(name) for name in names}, functions, any_symbol)
    asked = parse_expression(in_round_brackets(text), scope)
    if not asked.has(Expectation, Covariance, *LAW_QUERIES):
        raise InputError(f"'{shorten(text)}' is neither a derivation nor a moment such as E[v(t)]")
    return asked


def annuity_as_sum(name: str, term: sp.Expr, growth: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """The value of ``term`` payments of 1, as a sum over the payments."""
    k, m = sp.Dummy("k"), sp.Dummy("m")
    paid = k - 1 if name.endswith("due") else k
    if name.startswith("annuity"):
        return series(sp.Sum, v(paid), k, sp.S.One, term)
    return series(sp.Sum, series(sp.Product, growth(m), m, paid + 1, term), k, sp.S.One, term)
