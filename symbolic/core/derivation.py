"""A derivation is data: steps with their evidence, and the results that they lead to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import sympy as sp
from sympy.logic.boolalg import Boolean

from ... import notebook
from ...errors import CheckFailed, shorten
from .algebra import relation, rewrite, substitute
from .domain import Domain
from .formula import Definition, Formula
from .interest_model import Assumption, SymbolicModel
from .proofs import Proof, is_zero
from .quantities import n

Evidence = Literal["proved", "tested", "rule", "pending", "refuted", "undecided"]
Basis = Literal["derived", "definition", "law", "argued", "cited"]
Obligation = Literal[
    "none", "identity", "result", "integral", "remainder", "limit", "series", "conditional"
]


@dataclass(frozen=True)
class Step:
    """One line of a derivation: ``left = right`` where the conditions hold.

    Attributes
    ----------
    left, right : sympy.Expr
        The two sides.
    reason : str
        Why it holds, in words.
    evidence : {"proved", "tested", "rule"}
        What checking it found. A user's own step may also be "refuted" or "undecided".
    obligation : str
        How it is tested. In an "identity" every named quantity takes its value from the reference.
        In a "result" only the left side does, and the right side stands on the derivation's own
        definitions. An "integral" is an identity whose reference is a multiple integral, tested to
        fewer digits. A "remainder" must shrink at the order that its right side states. A "limit"
        or a "series" must be approached by the formula of an earlier step. The error of a
        "conditional" mean must be uncorrelated with functions of what is given. Only the
        definition of a new name has "none".
    conditions : tuple of sympy relations
        Where it holds.
    detail : str
        For a user's step that does not hold: the counterexample, or the obstacle.
    basis : {"derived", "definition", "law", "argued", "cited"}
        What it rests on.
    proof : callable or None
        From the two sides, the expressions that must vanish.

    Examples
    --------
    >>> from annuitas import derive
    >>> derive("E[v(t)]").steps[0].evidence
    'rule'
    """

    left: sp.Expr
    right: sp.Expr
    reason: str
    evidence: Evidence
    obligation: Obligation
    conditions: tuple[Boolean, ...] = ()
    detail: str = ""
    basis: Basis = "derived"
    proof: Proof | None = field(default=None, compare=False, repr=False)

    @property
    def label(self) -> str:
        """The evidence as it is printed, with the basis if that is "argued" or "cited".

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("perpetuity").steps[0].label
        'argued, tested'
        """
        return f"{self.basis}, " * (self.basis in ("argued", "cited")) + self.evidence

    def __repr__(self) -> str:
        return f"<Step [{self.label}]: {shorten(self.left, 40)} = {shorten(self.right, 80)}>"

    def _repr_html_(self) -> str:
        return notebook.attributes(self, "reason left right label")


def to_test(left: sp.Expr, right: sp.Expr, reason: str, *conditions: Boolean) -> Step:
    return Step(left, right, reason, "pending", "identity", conditions)


def result_step(left: sp.Expr, right: sp.Expr, reason: str, *conditions: Boolean) -> Step:
    return Step(left, right, reason, "pending", "result", conditions)


def to_prove(
    left: sp.Expr, right: sp.Expr, reason: str, proof: Proof, *conditions: Boolean
) -> Step:
    """A step with a proof. It is tested like any other, and is ``proved`` if that holds too."""
    return Step(left, right, reason, "pending", "identity", conditions, proof=proof)


def by_definition(left: sp.Expr, right: sp.Expr, reason: str) -> Step:
    """The definition of a quantity that the reference has too, so that the two can be compared."""
    return Step(left, right, reason, "pending", "identity", basis="definition")


def defining(definition: Definition, reason: str) -> Step:
    """A new name for an expression. It asserts nothing; the steps that use the name do."""
    return Step(definition.head, definition.body, reason, "pending", "none", basis="definition")


def stating(definition: Definition, reason: str, *conditions: Boolean) -> Step:
    """A formula for a quantity that has a meaning of its own in the model."""
    return to_test(definition.head, definition.body, reason, *conditions)


def with_induction(
    claim: Step, recurrence: Definition, known: Mapping[sp.FunctionClass, sp.Expr]
) -> list[Step]:
    """The base case and the inductive step, and then the claim: a formula in n for a recurrence
    of the first order. ``known`` has the formulas of the other sequences that it uses."""
    formulas = {**known, claim.left.func: claim.right}

    def earlier(node: sp.Basic) -> sp.Expr | None:
        return substitute(formulas[node.func], {n: node.args[0]}) if node.func in formulas else None

    first, is_later = sp.S(recurrence.first), isinstance(recurrence.body, sp.Piecewise)
    first = recurrence.body.args[0].cond.rhs if is_later else first
    later = rewrite(recurrence.body.args[-1].expr if is_later else recurrence.body, earlier)
    start = substitute(claim.left, {n: first}), substitute(claim.right, {n: first})
    reason = "Put the formula for n - 1 into the recursion, and collect the terms."
    conditions = (*claim.conditions, relation(n, ">", first))
    return [
        to_test(
            *start,
            "By induction on n: the formula that follows has the right first term,",
        ),
        to_test(claim.left, later, reason, *conditions),
        replace(claim, reason=reason),
    ]


def require_zero(residuals: Iterable[object], reason: str) -> None:
    """Stop the derivation unless every difference reduces to zero."""
    for residual in residuals:
        if not (is_zero(residual) if isinstance(residual, sp.Basic) else residual == 0):
            raise CheckFailed(f"a proof failed in the step '{reason}'")


@dataclass(frozen=True)
class Output:
    """One result. ``stable`` gives equal forms that suit floating point, the cheapest first.

    With ``may_cancel``, no form is known to be stable, so code must estimate its own rounding.
    """

    name: str
    left: sp.Expr
    formula: Formula
    stable: Callable[[], tuple[Formula, ...]] | None = field(default=None, compare=False)
    conditions: tuple[Boolean, ...] = ()
    may_cancel: bool = False

    def stable_forms(self) -> tuple[Formula, ...]:
        return self.stable() if self.stable else (self.formula,)


@dataclass(frozen=True)
class Derivation:
    """Assumptions, steps and results, with the domain on which the results hold.

    ``verify`` takes its reference from the interest model in ``setting``, and from the ``name``
    and ``order`` by which a named derivation was asked for. With no model, ``valid_for`` says
    where the result holds.
    """

    title: str
    setting: SymbolicModel | None
    assumptions: tuple[Assumption, ...]
    steps: tuple[Step, ...]
    definitions: tuple[Definition, ...]
    outputs: tuple[Output, ...]
    domain: Domain
    conditions: tuple[Boolean, ...] = ()
    remarks: tuple[str, ...] = ()
    # Parameters that a user may leave out; the results that need them then get no value.
    optional: tuple[str, ...] = ()
    name: str = ""
    order: int | None = None
    valid_for: str = ""
