"""Payments and a life beside an interest model: what their derivations share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from ...errors import InputError
from ..calculus.discount_moments import DiscountMoments
from ..calculus.present_values import Life
from ..core.algebra import cases, relation
from ..core.derivation import Derivation, Output, Step, defining, stating
from ..core.domain import Condition, Domain, Parameter
from ..core.formula import Definition, Formula
from ..core.interest_model import Assumption
from ..core.quantities import constant, n, quantity

MAX_YEARS = 130
duration, premium, lived = sp.symbols("k P J")
years = constant("N", "N")
payment = quantity("payment", "a_{#1}")
survival = quantity("survival", "{}_{#1}p_{x+k}")
death = quantity("death", "{}_{#1|}q_{x+k}")
_rate = quantity("q", "q_{x+#1}")

LIFE = Life(lived, years - duration - 1, survival, death)
PREMIUM = Parameter("P", "real", 0, 1e12, (0.01, 0.3), (1,))
# Why a name with that stem is brought in.
_REASONS = {
    "rho": "The mean of a power of one period's discount factor, which is the recursion's ratio.",
    "beta": "A weight in the recursion.",
    "c": "Choose each constant so that the terms in one power, or the first terms, agree.",
    "d": "Put in the closed forms, and name the coefficient of each power.",
}


def amounts(name: str, low: float = 0) -> Parameter:
    return Parameter(name, "array", low, 1e12, (0.2, 3), (0, 1), length="N")


def length(most: int = MAX_YEARS) -> Parameter:
    return Parameter("N", "integer", 1, most, (2, 5), (2,))


def with_life(interest: DiscountMoments, *parameters: Parameter) -> tuple[Assumption, Domain]:
    """Define the chances of ``LIFE``, and give its assumption and its domain."""
    beyond, last = relation(n, ">", LIFE.longest), relation(n, ">=", LIFE.longest)
    living = survival(n - 1) * (1 - _rate(duration + n - 1))
    alive = cases([(1, relation(n, "==", 0)), (0, beyond), (living, True)])
    dying = cases([(survival(n), last), (survival(n) * _rate(duration + n), True)])
    for own, reason in (
        (Definition(survival(n), alive, sp.S.Zero), "The chance of living n more years."),
        (
            Definition(death(n), dying, sp.S.Zero),
            "The chance of dying between the times n and n + 1.",
        ),
    ):
        interest.define(own, stating(own, reason))
    rates = Parameter("q", "array", 0, 1, (0.05, 0.6), (1e-4,), length="N")
    since_issue = Parameter("k", "integer", 0, MAX_YEARS - 1, (0, 2), (1,))
    in_table = Condition(relation(duration, "<", years), "k must be below the length of q")
    words = (
        "A life was aged x at issue, k years ago, and is independent of interest. It lives J "
        "more whole years. The table has N years, and whoever reaches the last dies in it."
    )
    return Assumption(words), Domain((length(), rates, *parameters, since_issue), (in_table,))


def output(interest: DiscountMoments, name: str, step: Step, *stable: sp.Expr) -> Output:
    """The result of a step. ``stable`` are equal values that suit floating point."""
    first, *forms = (Formula.of(x, interest.names.definitions) for x in (step.right, *stable))
    return Output(name, step.left, first, (lambda: tuple(forms)) if forms else None)


def assembled(
    title: str,
    interest: DiscountMoments,
    assumptions: Sequence[Assumption],
    steps: Iterable[Step],
    outputs: Iterable[Output],
    domain: Domain,
    *remarks: str,
) -> Derivation:
    """Each definition is brought in before the first step that needs it."""
    model, names = interest.model, interest.names
    for name in sorted(interest.own_names & {*domain.names, *interest.introductions, n.name}):
        raise InputError(f"{name} has a meaning in this derivation, so the model may not use it")
    shown: dict[Step, None] = {}
    for step in steps:
        sides = (Formula.of(side, names.definitions) for side in (step.left, step.right))
        for own in (own for side in sides for own in side.definitions):
            usual = [defining(own, _REASONS.get(own.name.rstrip("0123456789"), "Write"))]
            shown |= dict.fromkeys(interest.introductions.get(own.name, usual))
        shown[step] = None
    needed = (
        Condition(test, words, Formula.of(test, names.definitions).definitions)
        for test, words in names.conditions
    )
    tested = (2, min(5, model.longest_test))
    parameters = (replace(p, usual=tested) if p.name == "N" else p for p in domain.parameters)
    whole = model.domain.extended(parameters, (*needed, *domain.conditions))
    return Derivation(
        title,
        model,
        (*model.assumptions, *assumptions),
        tuple(shown),
        tuple(names.definitions),
        tuple(outputs),
        replace(whole, plain_margins=whole.plain_margins + domain.plain_margins),
        remarks=(*remarks, *interest.remarks),
    )
