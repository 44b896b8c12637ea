"""Test a derivation's steps and results against the model's definition, and run its proofs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp

from ... import progress
from ...errors import CheckFailed, InputError, NotComputable
from ...symbolic.core.algebra import has_deep_integral, relation, substitute
from ...symbolic.core.derivation import Derivation, Evidence, Output, Step
from ...symbolic.core.domain import Condition, Domain, Parameter
from ...symbolic.core.formula import Definition, Formula
from ...symbolic.core.proofs import proves
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.derivations.arch_theorem import big_o
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Point, TooCostly, Undefined
from ...symbolic.evaluation.points import meets
from ...symbolic.evaluation.sampling import (
    case_conditions,
    covering_points,
    find,
    shadowed_points,
    show_point,
    uncovered,
)
from ...symbolic.language.plain import statement
from ...symbolic.language.quantities import INFINITY
from ..references import routes
from .operators import approached, as_asked, projections, with_established
from .specifications import Specification, reference_for

DIGITS = 50
_GUARDS = (12, 72)
_POINTS = 2
_LATEST_CHANGE = 30
_INTEGRAL_DIGITS, _DEEP_INTEGRAL_DIGITS = 15, 8
# Where ARCH integrals are tested. Shocks are large, so that no term of a series is negligible.
_LARGE_SHOCKS = {
    "delta0": Fraction(3, 10),
    "eps0": Fraction(-2, 5),
    "eps1": Fraction(1, 3),
    "x": Fraction(-2, 5),
    "T": 4,
    "t": 2,
}
_SMALL = (Fraction(1, 2**14), Fraction(1, 2**15))
# Inputs that a result may leave open; the route supplies an instance of each.
_OPEN_FUNCTIONS = ("payments_mean",)


def agree(left: Any, right: Any, digits: int = DIGITS) -> bool:
    return bool(abs(left - right) <= max(abs(left), abs(right)) / 10**digits)


def compare(
    sides: Callable[[], tuple[Any, Any]], strict: bool = False, digits: int = DIGITS
) -> tuple[Any, Any, bool]:
    """The two sides, and whether they are equal to 50 digits.

    Sides that cancel to nearly nothing are equal when their gap shrinks with the precision. If
    the reference cannot reach more, then with ``strict`` they stay unequal.
    """
    gaps: list[Any] = []
    for guard in _GUARDS:
        with mp.workdps(max(digits, _INTEGRAL_DIGITS) + guard):
            try:
                left, right = sides()
            except routes.TooPrecise:
                if not (strict and gaps):
                    raise
                return left, right, False
            if not mp.isfinite(left):
                raise NotComputable("the quantity has no finite value")
            if mp.isfinite(right) and agree(left, right, digits):
                return left, right, True
            gaps.append(abs(left - right))
    return left, right, bool(mp.isfinite(right) and gaps[1] * 10**40 <= gaps[0])


def _outcome(left: Any, right: Any) -> str:
    """A wrong formula may be complex, and that must not pass for a point with no value."""
    shown = [mp.nstr(x if abs(x.imag) > 1e-30 else x.real, 15) for x in map(mp.mpc, (left, right))]
    return f"{shown[0]} by the definition, {shown[1]} as derived"


class _Checker:
    """The tests of one derivation. They share the reference's work at each point."""

    def __init__(self, derivation: Derivation) -> None:
        self.derivation, self.definitions = derivation, derivation.definitions
        assert derivation.setting
        self.model = derivation.setting
        self.leaves_law_open = self.model.for_any_shock_law().has_open_shock_law
        self.names = {definition.name for definition in self.definitions}
        # The right side of each step that has passed, by its left side.
        self.formulas: dict[sp.Expr, sp.Expr] = {}
        self.references: dict[Any, tuple[routes.Route, Specification, Meanings]] = {}

    def reference(
        self, point: Point, real_noise: bool = False
    ) -> tuple[routes.Route, Specification, Meanings]:
        # M has a step of its own. The others hold for any law, so the cheapest one tests them.
        model = self.model if real_noise else self.model.for_any_shock_law()
        key = (model, tuple(point.items()), mp.mp.prec)
        if key not in self.references:
            route, specified = reference_for(self.derivation, model, point)
            meanings = {**route.meanings, **route.constants, **specified.quantities}
            self.references[key] = route, specified, meanings
        return self.references[key]

    def by_reference(self, expr: sp.Expr, point: Point, real_noise: bool = False) -> Any:
        """With each quantity that the reference knows taken from it."""
        route, specified, meanings = self.reference(point, real_noise)
        expr = with_established(expr, self.formulas)
        if expr.is_Symbol and expr.name in {*route.constants, *specified.quantities}:
            return meanings[expr.name]()
        if not expr.has(Expectation, Covariance):
            meanings = {**meanings, **route.on_one_path}
            if "M" in self.names and not (real_noise or self.leaves_law_open):
                # Its own step has tested it, and a long product would integrate it for each factor.
                meanings.pop("M", None)
        return Evaluator(point, self.definitions, meanings)(expr)

    def as_derived(
        self,
        expr: sp.Expr,
        definitions: Iterable[Definition],
        point: Point,
        real_noise: bool = False,
    ) -> Any:
        """From the derivation's own definitions, but for the inputs that it leaves open."""
        meanings = self.reference(point, real_noise)[2]
        names = [*_OPEN_FUNCTIONS, *["M"] * (self.leaves_law_open and not real_noise)]
        inputs = {name: meanings[name] for name in names if name in meanings}
        try:
            wanted = mp.mp.dps - _GUARDS[0] if expr.has(sp.Integral) and mp.mp.dps < DIGITS else 0
            return Evaluator(point, definitions, inputs, wanted=wanted)(expr)
        except NotComputable as error:
            # The reference comes first, so it has a value here. A user's own ratio may still be
            # 0/0, which the reference sees only as rounding noise.
            is_gap = self.derivation.name and not isinstance(error, TooCostly)
            if not (is_gap or isinstance(error, Undefined)):
                raise
            raise CheckFailed(f"a result is undefined at {show_point(point)}: {error}") from None

    def domain(self, sides: Sequence[sp.Expr], conditions: Iterable[sp.Basic]) -> Domain:
        """The model's own domain, with these conditions and indices in place of the result's."""
        derivation = self.derivation
        shared = [c for c in derivation.domain.conditions if c.test not in derivation.conditions]
        free = Formula.of(sp.Tuple(*sides), self.definitions).symbols - self.named - {INFINITY}
        own = [
            Parameter("x", "real", -3, 3, (-3, 3))
            if name == "x"
            else self.model.time(name, sp.Tuple(*sides))
            for name in sorted(symbol.name for symbol in free)
            if not any(side.is_Symbol and side.name == name for side in sides[:1])
        ]
        tests = (Condition(test, "") for test in conditions)
        return replace(derivation.domain, conditions=tuple(shared)).extended(own, tests)

    def at_points(
        self,
        what: str,
        sides: Sequence[sp.Expr],
        conditions: Iterable[sp.Basic],
        *pairs: Callable[[Point], tuple[Any, Any]],
    ) -> None:
        """Each pair must agree, at points that cover the cases and first indices of the sides."""
        domain = self.domain(sides[:2], conditions)
        branches = case_conditions(sides[1:2], domain.names)
        used = sp.Tuple(*sides).free_symbols
        indices = [p.symbol for p in domain.parameters if p.kind == "integer" and p.symbol in used]
        # A slip in an index may show only in the first terms, or only beyond them.
        starts = [relation(index, "==", k) for index in indices for k in (0, 1)]
        starts += [relation(index, ">=", 2) for index in indices]
        # A law or a payment may change at a later time than the usual points reach.
        written = sp.Tuple(*(d.body for d in Formula.of(sides[1], self.definitions).definitions))
        late = {k for test in written.atoms(sp.Rel) for k in test.args if k.is_Integer}
        for change in sorted(k for k in late if self.model.longest_test <= k <= _LATEST_CHANGE)[:3]:
            starts += [relation(index, "==", change + 2) for index in indices]
        # A missing case may be a rare one, so it is sought several times.
        starts += 4 * uncovered(sides[1], domain.names)
        starts += case_conditions(sides[2:], domain.names)
        tested, obstacle = list[Point](), None
        digits = _INTEGRAL_DIGITS if sp.Tuple(*sides[:2]).has(sp.Integral) else DIGITS
        digits = _DEEP_INTEGRAL_DIGITS if has_deep_integral(sides[0]) else digits
        points = list(covering_points(domain, branches, _POINTS, Random(0), hopeful=starts))
        if digits < DIGITS and not indices:
            points = points[: 1 if sides[1].has(sp.oo) else 2]
        # The reference chooses a law by the point, and the points may all be the same.
        points += [{**points[0], "law": k} for k in range(1, self.model.laws_to_try) if points]
        for point in (*points, *shadowed_points(domain, sides[1], points, Random(1))):
            try:
                for pair in pairs:
                    left, right, equal = compare(partial(pair, point), True, digits)
                    # The root of a variance that cancels to 0 has only half the digits.
                    if not equal and not (left == 0 and abs(right) < 10**-digits):
                        where = show_point(point)
                        raise CheckFailed(f"{what} fails at {where}: {_outcome(left, right)}")
                tested.append(point)
            except NotComputable as error:
                obstacle = error

        def reach(own: Iterable[Point]) -> int:
            """At time 0 most formulas are trivially right."""
            return max((max([0, *(p[k.name] for k in indices)]) for p in own), default=-1)

        if obstacle and reach(tested) < min(reach(points), 2):
            raise NotComputable(f"{what} could not be tested: {obstacle}")
        if not tested:
            raise InputError("no values were found that meet the conditions")

    def series_point(self, small: Fraction, steps: int) -> Point:
        point = find(self.model.domain, Random(1)) or {}
        return {**point, **_LARGE_SHOCKS, "delta1": small, "n": steps}

    @cached_property
    def series_digits(self) -> int:
        """Every order shares the same exact values, so this is what the highest needs."""
        terms = (term for step in self.derivation.steps for term in step.right.atoms(big_o))
        return max([3, *(int(term.args[0].as_base_exp()[1]) for term in terms)]) * 9 // 2 + 14

    def test_integral(self, step: Step) -> None:
        point = self.series_point(_SMALL[0], 1)
        with mp.workdps(self.series_digits):
            left, right = (self.by_reference(side, point) for side in (step.left, step.right))
            if not agree(left, right, _INTEGRAL_DIGITS):
                raise CheckFailed(f"the step '{step.reason}' fails: {_outcome(left, right)}")

    def test_remainder(self, step: Step) -> None:
        """Halving the small parameter must divide the remainder by 2 to the stated order."""
        (term,) = step.right.atoms(big_o)
        order, series = int(term.args[0].as_base_exp()[1]), step.right.xreplace({term: 0})
        remainders = []
        with mp.workdps(self.series_digits):
            for point in (self.series_point(small, 4) for small in _SMALL):
                others = {k: f for k, f in self.reference(point)[2].items() if k not in self.names}
                derived = Evaluator(point, self.definitions, others)(series)
                remainders.append(self.by_reference(step.left, point) - derived)
            measured = mp.log(abs(remainders[0] / remainders[1]), 2) if remainders[1] else mp.inf
        if not abs(measured - order) < 0.1:
            raise CheckFailed(
                f"the step '{step.reason}' has a remainder of order {mp.nstr(measured, 3)}, "
                f"not {order}"
            )

    def test_approach(self, step: Step) -> None:
        """The formula that an earlier step has for the quantity must come near its limit, or its
        Taylor polynomial."""
        quantity, variable, _ = step.left.args

        def value(expr: sp.Expr, point: Point) -> Any:
            return self.as_derived(expr, self.definitions, point)

        formula = Formula.of(self.formulas[quantity], self.definitions)
        sides = partial(approached, step, formula, value)
        conditions = (test for test in step.conditions if not test.has(variable))
        self.at_points(f"the step '{step.reason}'", (sp.S.Zero, step.right), conditions, sides)

    def test_conditional(self, step: Step) -> None:
        """The error of a conditional mean is uncorrelated with every function of what is given."""
        left, right = projections(step)
        pair = lambda point: (self.by_reference(left, point), self.by_reference(right, point))  # noqa: E731
        self.at_points(f"the step '{step.reason}'", (left, right), step.conditions, pair)

    def test_equation(self, step: Step) -> None:
        real_noise = any(step.left == law.head for law in self.model.shock_definitions)

        def sides(point: Point) -> tuple[Any, Any]:
            name = getattr(step.left, "name", "")
            if name not in self.reference(point)[2] and (step.left, step.right) in self.defined:
                raise CheckFailed(f"the reference has no {name}, so its step cannot be tested")
            left = self.by_reference(step.left, point, real_noise)
            if step.obligation == "identity":
                return left, self.by_reference(step.right, point, real_noise)
            return left, self.as_derived(step.right, self.definitions, point, real_noise)

        self.at_points(f"the step '{step.reason}'", (step.left, step.right), step.conditions, sides)

    @cached_property
    def named(self) -> set[sp.Expr]:
        outputs = self.derivation.outputs
        return {d.head for o in outputs for d in o.formula.definitions if not d.body.is_Rational}

    @cached_property
    def defined(self) -> set[tuple[sp.Expr, sp.Expr]]:
        return {(definition.head, definition.body) for definition in self.definitions}

    def evidence(self, step: Step) -> Evidence:
        if step.obligation == "none":
            free = {symbol.name for symbol in Formula.of(step.left, self.definitions).symbols}
            in_steps = sp.Tuple(*(s.left for s in self.derivation.steps if s.obligation != "none"))
            known = (*self.derivation.domain.names, *step.left.args, *in_steps.free_symbols)
            unknown = free - set(map(str, known))
            if step.basis != "definition" or unknown or (step.left, step.right) not in self.defined:
                raise CheckFailed(f"the step '{step.reason}' is neither a definition nor tested")
        elif step.obligation == "remainder":
            self.test_remainder(step)
        elif step.obligation in ("limit", "series"):
            self.test_approach(step)
        elif step.obligation == "conditional":
            self.test_conditional(step)
        elif step.obligation == "integral":
            self.test_integral(step)
        else:
            self.test_equation(step)
        self.formulas[step.left] = step.right
        if step.proof and proves(step.proof, step.left, step.right):
            return "proved"
        return "rule" if step.basis == "definition" else "tested"

    def is_a_step(self, output: Output) -> bool:
        """Whether a step has tested the same formula: at every time, if this is a distant one."""
        times = {d.head: d.body for d in output.formula.definitions if d.body.is_Rational}
        definitions = {d for d in output.formula.definitions if d.head not in times}
        for step in self.derivation.steps:
            is_same = step.right == output.formula.value and set(step.conditions) >= set(
                output.conditions
            )
            if (
                is_same
                and step.obligation != "identity"
                and as_asked(substitute(step.left, times)) == as_asked(output.left)
            ):
                return definitions <= set(self.definitions)
        return False

    def test_output(self, output: Output) -> None:
        """The formula, and what it is said to equal, against what was asked for."""
        formula, is_named = output.formula, bool(self.derivation.name)
        if not is_named and self.is_a_step(output):
            return

        def wanted(point: Point) -> Any:
            if is_named:
                return self.reference(point)[1].results[output.name]()
            return self.by_reference(output.left, point)

        def with_formula(point: Point) -> tuple[Any, Any]:
            return wanted(point), self.as_derived(formula.value, formula.definitions, point)

        def with_left(point: Point) -> tuple[Any, Any]:
            return wanted(point), self.by_reference(output.left, point)

        # A bare label, such as S for a series, states nothing.
        is_label = output.left.is_Symbol or not is_named
        sides = (output.left, formula.value, *(d.body for d in formula.definitions))
        pairs = [with_formula] if is_label else [with_formula, with_left]
        self.at_points(f"the result '{output.name}'", sides, output.conditions, *pairs)

    def test_limit(self, condition: Condition, name: str, far: int) -> None:
        """Move one parameter to the edge of the condition. By the reference, its quantity must
        exist just within that, and not beyond."""
        point = {**(find(self.domain([sp.S.Zero], []), Random(0)) or {}), "x": Fraction(0)}
        if name not in point or meets(condition, {**point, name: Fraction(far)}):
            return
        inside, outside = point[name], Fraction(far)
        while abs(outside - inside) > abs(outside) / 200:
            middle = (inside + outside) / 2
            is_inside = meets(condition, {**point, name: middle})
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        for value, should_exist in ((inside * 99 / 100, True), (outside * 101 / 100, False)):
            try:
                with mp.workdps(15):
                    self.by_reference(condition.diverges, {**point, name: value}, real_noise=True)
                exists = True
            except NotComputable:
                exists = False
            if exists != should_exist:
                where = show_point({**point, name: value})
                raise CheckFailed(f"the condition {statement(condition)} is wrong at {where}")

    def test_limits(self) -> None:
        """Of the conditions under which the results, and the shocks' M, are finite."""

        for condition in (c for c in self.derivation.domain.conditions if c.diverges is not None):
            self.test_limit(condition, "sigma", 100)
        for law in (d for d in self.definitions if d.name == "M" and d.requires is not sp.true):
            for far in (-(10**6), 10**6):
                self.test_limit(Condition(law.requires, "", diverges=law.head), "x", far)


def confirm(derivation: Derivation) -> Derivation:
    """The same derivation with the evidence that each step has earned.

    A step or a result that disagrees with the reference raises ``CheckFailed``.
    """
    checker = _Checker(derivation)
    steps = [
        replace(step, evidence=checker.evidence(step))
        for step in progress.track(derivation.steps, "Checking steps")
    ]
    for output in progress.track(derivation.outputs, "Checking results"):
        checker.test_output(output)
    checker.test_limits()
    return replace(derivation, steps=tuple(steps))
