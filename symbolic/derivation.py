"""A derivation is data: steps with their evidence, and the results that they lead to."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..errors import CheckFailed
from .domain import Domain
from .formula import Definition, Formula

Evidence = Literal["proved", "tested", "rule", "pending", "refuted", "undecided"]
Obligation = Literal["none", "identity", "result", "remainder"]


@dataclass(frozen=True)
class Step:
    """``left = right`` where the conditions hold.

    The obligation tells ``verify`` what to test. In an ``identity`` every named quantity takes
    its meaning from the model's definition. In a ``result`` only the left side does; the right
    side stands on the derivation's own definitions. A ``remainder`` must shrink at the order that
    its right side states.
    """

    left: sp.Expr
    right: sp.Expr
    reason: str
    evidence: Evidence
    obligation: Obligation
    conditions: tuple[Boolean, ...] = ()
    # For a user's step that does not hold: the counterexample, or the obstacle.
    detail: str = ""


def by_rule(left: sp.Expr, right: sp.Expr, reason: str, *conditions: Boolean) -> Step:
    return Step(left, right, reason, "rule", "none", conditions)


def to_test(left: sp.Expr, right: sp.Expr, reason: str, *conditions: Boolean) -> Step:
    return Step(left, right, reason, "pending", "identity", conditions)


def result_step(left: sp.Expr, right: sp.Expr, reason: str, *conditions: Boolean) -> Step:
    return Step(left, right, reason, "pending", "result", conditions)


def require_zero(residuals: Iterable[object], reason: str) -> None:
    """Stop the derivation unless every difference reduces to zero."""
    for residual in residuals:
        if isinstance(residual, sp.Basic):
            residual = sp.expand(residual, force=True)
            residual = residual if residual == 0 else sp.cancel(sp.together(residual))
        if residual != 0:
            raise CheckFailed(f"a proof failed in the step '{reason}'")


def proved(
    left: sp.Expr, right: sp.Expr, reason: str, residuals: Iterable[object], *conditions: Boolean
) -> Step:
    """A step proved by its residuals. It is tested too, as the proof does not cover its display."""
    require_zero(residuals, reason)
    return Step(left, right, reason, "proved", "identity", conditions)


def defining(definition: Definition, reason: str) -> Step:
    return by_rule(definition.head, definition.body, reason)


@dataclass(frozen=True)
class Assumption:
    words: str
    left: sp.Expr | None = None
    right: sp.Expr | None = None


@dataclass(frozen=True)
class Output:
    """One result. ``stable`` gives equal forms that suit floating point, the cheapest first."""

    name: str
    left: sp.Expr
    formula: Formula
    stable: Callable[[], tuple[Formula, ...]] | None = field(default=None, compare=False)

    def stable_forms(self) -> tuple[Formula, ...]:
        return self.stable() if self.stable else (self.formula,)


@dataclass(frozen=True)
class Derivation:
    """``setting`` is the model; ``verify`` chooses its independent route by that."""

    title: str
    setting: object
    assumptions: tuple[Assumption, ...]
    steps: tuple[Step, ...]
    definitions: tuple[Definition, ...]
    outputs: tuple[Output, ...]
    domain: Domain
    conditions: tuple[Boolean, ...] = ()
    remarks: tuple[str, ...] = ()
    # Parameters that a user may leave out; the results that need them then get no value.
    optional: tuple[str, ...] = ()
