"""Test a derivation's steps against the model's definition, at 50 digits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp

from ..errors import CheckFailed, InputError, NotComputable
from ..symbolic.algebra import relation
from ..symbolic.arch_theorem import big_o
from ..symbolic.arima import Arima
from ..symbolic.derivation import Derivation, Step
from ..symbolic.domain import Condition, Domain, Parameter
from ..symbolic.evaluate import Evaluator, Point, real
from ..symbolic.formula import Formula
from ..symbolic.noise import Noise
from ..symbolic.sampling import case_conditions, covering_points, find, show_point
from . import routes

DIGITS = 50
_GUARDS = (12, 72)
_POINTS = 2
# Inputs that a result may leave open; the route supplies an instance of each.
_OPEN_FUNCTIONS = ("payments_mean",)


def agree(left: Any, right: Any, digits: int = DIGITS) -> bool:
    return bool(abs(left - right) <= max(abs(left), abs(right)) / 10**digits)


def compare(sides: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any, bool]:
    """The two sides, and whether they are equal to 50 digits.

    Sides that cancel to nearly nothing are equal when their gap shrinks with the precision.
    """
    gaps = []
    for guard in _GUARDS:
        with mp.workdps(DIGITS + guard):
            left, right = sides()
            if not mp.isfinite(left):
                raise NotComputable("the quantity has no finite value")
            if mp.isfinite(right) and agree(left, right):
                return left, right, True
            gaps.append(abs(left - right))
    return left, right, bool(mp.isfinite(right) and gaps[1] * 10**40 <= gaps[0])


def _domain(derivation: Derivation, step: Step) -> Domain:
    """The model's own domain, with the step's conditions and indices in place of the result's."""
    shared = [c for c in derivation.domain.conditions if c.test not in derivation.conditions]
    free = Formula.of(sp.Tuple(step.left, step.right), derivation.definitions).symbols
    own = [
        Parameter("x", "real", -3, 3, (-3, 3))
        if name == "x"
        else Parameter(name, "integer", 0, 9, (0, 7))
        for name in sorted(symbol.name for symbol in free)
    ]
    tests = (Condition(test, "") for test in step.conditions)
    return replace(derivation.domain, conditions=tuple(shared)).extended(own, tests)


def _sides(derivation: Derivation, step: Step, point: Point) -> tuple[Any, Any]:
    setting, definitions = derivation.setting, derivation.definitions
    if (
        isinstance(setting, Arima)
        and not setting.noise.is_normal
        and step not in setting.noise.steps
    ):
        # M has a step of its own. The others hold for any law, so the cheapest one tests them.
        setting = replace(setting, noise=Noise("generic"))
    meanings = routes.meanings(setting, point)
    by_definition = Evaluator(point, definitions, meanings)
    if step.obligation == "identity":
        return by_definition(step.left), by_definition(step.right)
    law = {"M": meanings["M"]} if isinstance(setting, Arima) and setting.noise.is_generic else {}
    law |= {name: meanings[name] for name in _OPEN_FUNCTIONS if name in meanings}
    return by_definition(step.left), Evaluator(point, definitions, law)(step.right)


def _test_at(derivation: Derivation, step: Step, point: Point) -> None:
    left, right, equal = compare(lambda: _sides(derivation, step, point))
    if equal:
        return
    raise CheckFailed(
        f"the step '{step.reason}' fails at {show_point(point)}: "
        f"{mp.nstr(real(left), 15)} by the definition, {mp.nstr(real(right), 15)} as derived"
    )


def _test_remainder(derivation: Derivation, step: Step) -> None:
    """Halving the small parameter must divide the remainder by 2 to the stated order."""
    (term,) = step.right.atoms(big_o)
    small, order = term.args[0].as_base_exp()
    point = (
        find(derivation.domain.restricted(set(derivation.domain.names) - {"T"}), Random(1)) or {}
    )
    # Every order shares these two exact values, so the precision is that which the highest needs.
    highest = max(
        int(o.args[0].as_base_exp()[1]) for s in derivation.steps for o in s.right.atoms(big_o)
    )
    remainders = []
    with mp.workdps(4 * highest + 14):
        for size in (Fraction(1, 2**13), Fraction(1, 2**14)):
            at = {**point, small.name: size, "T": 3}
            evaluator = Evaluator(
                at, derivation.definitions, routes.meanings(derivation.setting, at)
            )
            remainders.append(evaluator(step.left) - evaluator(step.right - term))
        measured = mp.log(abs(remainders[0] / remainders[1]), 2)
    if not abs(measured - int(order)) < 0.1:
        raise CheckFailed(
            f"the step '{step.reason}' has a remainder of order {mp.nstr(measured, 3)}, not {order}"
        )


def test_step(derivation: Derivation, step: Step) -> None:
    if step.obligation == "remainder":
        return _test_remainder(derivation, step)
    domain = _domain(derivation, step)
    branches = case_conditions([step.right], domain.names)
    used = sp.Tuple(step.left, step.right).free_symbols
    indices = [p.symbol for p in domain.parameters if p.kind == "integer" and p.symbol in used]
    # A slip in an index may show only in the first terms.
    starts = [relation(index, "==", k) for index in indices for k in (0, 1)]
    rng, tested, obstacle = Random(0), 0, None
    for point in covering_points(domain, branches, _POINTS, rng, hopeful=starts):
        try:
            _test_at(derivation, step, point)
            tested += 1
        except NotComputable as error:
            obstacle = error
    if obstacle and not tested:
        raise NotComputable(f"the step '{step.reason}' could not be tested: {obstacle}")
    if not tested:
        raise InputError("no values were found that meet the conditions")


def confirm(derivation: Derivation) -> Derivation:
    """The same derivation with nothing pending. A step that fails raises ``CheckFailed``."""
    for step in derivation.steps:
        if step.obligation != "none":
            test_step(derivation, step)
    steps = (
        replace(step, evidence="tested") if step.evidence == "pending" else step
        for step in derivation.steps
    )
    return replace(derivation, steps=tuple(steps))
