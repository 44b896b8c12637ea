"""Conditional moments as they are asked for, and what they mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ..core.algebra import cases, rewrite, substitute
from ..core.quantities import Covariance, Expectation, quantity, v
from .events import probability

conditional_mean = quantity("conditional_mean", r"\operatorname{E}\left[#1 \mid #2*\right]")
_variance = quantity("conditional_variance", r"\operatorname{Var}\left[#1 \mid #2*\right]")
_covariance = quantity("conditional_covariance", r"\operatorname{Cov}\left[#1, #2 \mid #3*\right]")
CONDITIONALS = (conditional_mean, _variance, _covariance)


def parts(moment: sp.Expr) -> tuple[tuple[sp.Expr, ...], tuple[sp.Basic, ...]]:
    """Of a conditional moment: the quantities, and what is given."""
    count = 1 + (moment.func == _covariance)
    return moment.args[:count], moment.args[count:]


def _given(node: sp.Expr, bodies: Sequence[sp.Expr], items: Sequence[sp.Basic]) -> sp.Expr:
    """The mean or covariance ``node``, of other bodies and given the items."""
    if isinstance(node, Expectation):
        return conditional_mean(*bodies, *items)
    return _variance(bodies[0], *items) if len(set(bodies)) == 1 else _covariance(*bodies, *items)


def conditional(
    build: Callable[..., sp.Expr], arguments: Sequence[sp.Expr], items: Sequence[sp.Basic]
) -> sp.Expr:
    """A statistic, such as a skewness, with each of its own moments made conditional."""
    if build is probability:
        return conditional_mean(*arguments, *items)
    holders = [sp.Dummy() for _ in arguments]

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, Expectation | Covariance):
            return None
        return _given(node, [rewrite(body, rule) for body in node.args[:-1]], items)

    found = rewrite(build(*holders), rule)
    if not found.has(*CONDITIONALS):
        raise InputError("only a moment or a probability may be conditional")
    return substitute(found, dict(zip(holders, arguments, strict=True)))


def given_shocks(expr: sp.Expr) -> sp.Expr:
    """With ``E[X | eps1, eps2]`` as ``E[X | eps(1), eps(2)]``."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not (isinstance(node, Expectation | Covariance) and node.args[-1]):
            return None
        shocks = [sp.Function("eps")(k + 1) for k in range(node.args[-1])]
        return _given(node, [rewrite(body, rule) for body in node.args[:-1]], shocks)

    return rewrite(expr, rule)


def _as_value(item: sp.Basic) -> tuple[sp.Expr, sp.Expr]:
    """``1 + i(1) = 1.05`` as i(1) and its value."""
    terms = [item.lhs] if item.lhs.is_Symbol else list(item.lhs.atoms(AppliedUndef, v))
    if item.lhs in terms:
        return item.lhs, item.rhs
    unknown = sp.Dummy(real=True)
    equation = (item.lhs - item.rhs).xreplace(dict.fromkeys(terms, unknown))
    values = sp.solve(equation, unknown) if len(terms) == 1 and sp.count_ops(equation) < 9 else []
    if len(values) != 1:
        raise InputError("give the value of one term of the model, as in E[F(t) | F(2) = 100]")
    return terms[0], values[0]


def by_definition(expr: sp.Expr, mean_given: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """With each conditional moment written in means that are given only variables.

    ``mean_given`` has the value of such a mean, as a function of those variables.
    """

    def mean(body: sp.Expr, items: Sequence[sp.Basic]) -> sp.Expr:
        values = dict(_as_value(item) for item in items if isinstance(item, sp.Eq))
        variables = [*(item for item in items if isinstance(item, sp.Expr)), *values]
        event = sp.And(*(item for item in items if not isinstance(item, sp.Expr | sp.Eq)))

        def on_event(own: sp.Expr) -> sp.Expr:
            is_indicator = own.is_Piecewise and [x.expr for x in own.args] == [1, 0]
            own, test = (1, own.args[0].cond & event) if is_indicator else (own, event)
            own = cases([(own, test), (0, True)])
            return (
                mean_given(conditional_mean(own, *variables)) if variables else Expectation(own, 0)
            )

        return substitute(on_event(body) / (1 if event is sp.true else on_event(sp.S.One)), values)

    def rule(node: sp.Basic) -> sp.Expr | None:
        if node.func not in CONDITIONALS:
            return None
        written, items = parts(node)
        first, last = (rewrite(written[k], rule) for k in (0, -1))
        if node.func == conditional_mean:
            return mean(first, items)
        return mean(first * last, items) - mean(first, items) * mean(last, items)

    return rewrite(expr, rule)
