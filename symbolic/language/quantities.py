"""The quantities that may be asked for under a model that is written as equations."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Set
from functools import reduce
from itertools import count

import sympy as sp

from ...errors import InputError, shorten
from ..core.algebra import SERIES, rewrite, series, substitute
from ..core.quantities import Covariance, Expectation, constant, quantity, v
from .conditionals import CONDITIONALS, conditional
from .events import LAW_QUERIES, probability, quantile
from .parser import Function, Scope, parse_expression
from .ranges import any_symbol

# What a request has if it asks for more than the moments of discount factors.
BEYOND = (
    r"\b((annuity|accumulation)(_due)?|limit|diff|series)\s*\("
    r"|\b(SD|Skew|Kurt|Corr|Quantile|P)\s*\[|\|(?!\s*eps1\s*(,\s*eps\d+\s*)*[\])])"
)
_END_OF_EVENT = ", 1, 0))"
_ANGLE = r"_{\overline{#1}|}"
ANNUITIES = {
    "annuity": quantity("annuity", f"a{_ANGLE}"),
    "annuity_due": quantity("annuity_due", rf"\ddot{{a}}{_ANGLE}"),
    "accumulation": quantity("accumulation", f"s{_ANGLE}"),
    "accumulation_due": quantity("accumulation_due", rf"\ddot{{s}}{_ANGLE}"),
}
limit = quantity("limit", r"\lim_{#2 \to #3} #1")
derivative = quantity("diff", r"\frac{\partial}{\partial #2} \left(#1\right)")
taylor = quantity("series", r"\left[#1\right]_{\text{to } {#2}^{#3}}")
INFINITY = constant("oo", r"\infty")
# What stands for a value that is derived, and so is not random unless it is conditional.
QUERIES = (Expectation, Covariance, *CONDITIONALS, *LAW_QUERIES)
OPERATORS = (limit, derivative, taylor)
MAX_ORDER = 8


def _standardised(order: int) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: (
        Expectation((x - Expectation(x, 0)) ** order, 0)
        / Covariance(x, x, 0) ** sp.Rational(order, 2)
    )


def _limit(value: sp.Expr, variable: sp.Expr, end: sp.Expr) -> sp.Expr:
    if not variable.is_Symbol or end.has(variable, *QUERIES) or (end.has(INFINITY) and end.args):
        raise InputError("write a limit as limit(Var[F(t)], t, oo), or as limit(E[v(t)], s, 0)")
    return limit(value, variable, end)


def _order(order: sp.Expr, example: str) -> int:
    if not (order.is_Integer and 0 <= order <= MAX_ORDER):
        raise InputError(f"an order is a whole number up to {MAX_ORDER}, as in {example}")
    return int(order)


def _derivative(value: sp.Expr, *by: sp.Expr) -> sp.Expr:
    """``diff(Q, x, 2)`` is ``diff(Q, x, x)``."""
    if by[1:] and by[-1].is_number:
        by = (*by[:-2], *[by[-2]] * _order(by[-1], "diff(E[v(t)], mu, 2)"))
    return reduce(derivative, by, value)


def _taylor(value: sp.Expr, variable: sp.Expr, order: sp.Expr) -> sp.Expr:
    return taylor(value, variable, _order(order, "series(E[v(t)], sigma, 4)"))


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
    "diff": (2, _derivative),
    "series": (3, _taylor),
    "|": (3, conditional),
}


def in_round_brackets(text: str) -> str:
    """``SD[X]`` as the call ``SD(X)``, and ``P[test]`` as a function of its indicator."""
    written, closers = "", list[str]()
    for token in re.findall(r"\b(?:SD|Skew|Kurt|Corr|Quantile|P)\s*\[|.", text, re.DOTALL):
        if token == "]" and closers:
            token = closers.pop()
        elif token == "|" and closers and closers[-1] == _END_OF_EVENT:
            token, closers[-1] = f"{_END_OF_EVENT[:-1]} |", ")"
        elif token.endswith("["):
            name = token[:-1].strip()
            token, closer = {"": ("[", "]"), "P": ("probability(if(", _END_OF_EVENT)}.get(
                name, (f"{name}(", ")")
            )
            closers.append(closer)
        written += token
    return written


def with_indices_apart(expr: sp.Expr, taken: Set[str]) -> sp.Expr:
    """With no index of a sum or product named as one of ``taken``, which it would capture."""
    used = {*taken, *(symbol.name for symbol in expr.atoms(sp.Symbol))}

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, SERIES) or node.limits[0][0].name not in taken:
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
    scope = Scope({name: sp.Symbol(name) for name in names}, functions, any_symbol, lists=True)
    asked = parse_expression(in_round_brackets(text), scope)
    if not asked.has(*QUERIES):
        raise InputError(f"'{shorten(text)}' is neither a derivation nor a moment such as E[v(t)]")
    return asked


def annuity_as_sum(name: str, term: sp.Expr, growth: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """The value of ``term`` payments of 1, as a sum over the payments."""
    k, m = sp.Dummy("k"), sp.Dummy("m")
    paid = k - 1 if name.endswith("due") else k
    if name.startswith("annuity"):
        return series(sp.Sum, v(paid), k, sp.S.One, term)
    return series(sp.Sum, series(sp.Product, growth(m), m, paid + 1, term), k, sp.S.One, term)
