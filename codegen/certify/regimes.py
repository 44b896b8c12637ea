"""Mend a formula where it loses its digits, with rewrites that are chosen by measured error.

Each round expands the formula about a few points at which it fails. The form that gains most over
a sample is put first, under a condition that keeps it from the points where it would do harm.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
import sympy as sp
from numpy.random import default_rng
from sympy.logic.boolalg import Boolean

from ... import progress
from ...errors import InputError
from ...symbolic.core.algebra import cases, relation
from ...symbolic.core.formula import names_in
from ...symbolic.evaluation.evaluate import Point
from ..ir.arithmetic import DOUBLE, MULTIPRECISION, Arithmetic
from ..ir.routine import Routine
from ..rewrites.expansions import Form, Helpers, expanded, length
from .certificate import Reference
from .error_bounds import PAIR_UNIT, UNIT, Bounds, Points
from .samples import count_of, joined, point_at
from .screen import ROUGH, assessed, relative, results, sample, varied

_SAMPLE, _TARGETS, _UNDEFINED_TRIED = 4_000, 3, 24
# Many cases in doubles are harder to read than a few in double-double.
_MOST_ROUNDS, _MOST_IN_DOUBLES = 16, 4
# Among limits that serve equally, the first is taken.
_WRITTEN_LIMITS = "1 0.5 0.1 2 10 1e-3 100 500 1e-6 1e6 0 1e-12 1e-30 1e30 1e-100 1e100"
_LIMITS = [sp.Rational(limit) for limit in _WRITTEN_LIMITS.split()]
_MOST_SIZES = 20
# A condition grows test by test. Where no one test shuts out most harm, the first overlooks some.
_WEIGHTS_OF_HARM = ((1, 1, 1, 1), (0.01, 0.1, 1, 1, 1))
_MOST_TRIES, _MOST_WORK = 3, 40_000
_FAILED, _HARM = 20, 8


@dataclass
class _Case:
    """A form, with its loss at each point of the sample, and where it is taken."""

    value: sp.Expr
    loss: Any
    test: Boolean = sp.true
    is_taken: Any = True


class Search:
    """The search for one result in one arithmetic, from the best of some equal forms."""

    def __init__(
        self,
        base: Routine,
        starts: Sequence[sp.Expr],
        arithmetic: Arithmetic,
        reference: Reference,
        tolerance: float,
    ) -> None:
        ((self.name, formula),) = reference.formulas.items()
        self.base, self.typed = base, formula.value
        self.reference = Reference(reference.formulas, base.domain, 0, digits=10)
        self.arithmetic, self.tolerance = arithmetic, tolerance
        self.unit = UNIT if arithmetic is DOUBLE else PAIR_UNIT
        self.helpers = Helpers({*base.domain.names, *names_in(self.typed), base.name})
        self.rng, self.rounds = default_rng(2), 0
        self.tries: Counter[tuple[Any, ...]] = Counter()
        self.targets: list[Point] = []
        self.forms: dict[Form, Any] = {}
        with np.errstate(all="ignore"):
            self.points = sample(self._bounds(self.typed), _SAMPLE, self.rng)
            self.right = self._known(self.points)
            own = [_Case(start, self._loss(start)) for start in starts]
        self.cases = [min(own, key=lambda case: case.loss.sum())]

    def _known(self, points: Points) -> Any:
        """The formula's values where doubles give most of their digits, and elsewhere NaN."""
        if not count_of(points):
            return np.zeros(0)
        (values,), (errors,) = results(self._bounds(self.typed), points)
        return np.where(errors < 1e-7 * np.abs(values), values, np.nan)

    def _routine(self, values: Sequence[sp.Basic], unit: float) -> Routine:
        definitions = self.helpers.formula(sp.Tuple(*values), unit).definitions
        named = {self.name + "_" * place: value for place, value in enumerate(values)}
        return replace(self.base, results=named, definitions=definitions)

    def routine(self, arithmetic: Arithmetic | None = None) -> Routine:
        value = cases((case.value, case.test) for case in self.cases)
        return self._routine([value], 0 if arithmetic is MULTIPRECISION else self.unit)

    def _bounds(self, *values: sp.Basic) -> Bounds:
        return Bounds(self._routine(values, self.unit), self.arithmetic)

    def _loss(self, value: sp.Expr, is_taken: Any = None) -> Any:
        """At each point, the digits lost beyond those to spare, and more for a failure."""
        if not count_of(self.points):
            return np.zeros(0)
        goal = min(self.tolerance / 2 * UNIT / self.unit, ROUGH)
        spare = 1.5 if self.arithmetic is DOUBLE else 7
        bounds = self._bounds(value)
        values, errors = results(bounds, self.points)
        if is_taken is not None:
            # The algebra is not trusted: a form must have the formula's values, where known.
            gap = np.abs(values - self.right) - 4 * errors - 1e-6 * np.abs(self.right)
            values = np.where(np.any(is_taken & (gap > 1e-250)), np.nan, values)
        errors = np.nan_to_num(relative(bounds, values, errors), nan=np.inf)
        return np.clip(np.log10(errors / goal) + spare, 0, spare + 2) + _FAILED * (errors > goal)

    def _columns(self, values: Sequence[sp.Basic]) -> list[Any]:
        bounds = self._bounds(*values)
        run = bounds.run(self.points, has_bounds=False)
        return [np.broadcast_to(run(node)[0], count_of(self.points)) for node in bounds.results]

    def _holds(self, test: Boolean) -> Any:
        return self._columns([cases([(1, test), (0, True)])])[0] > 0

    def _losses(self, own: Sequence[_Case]) -> Any:
        found = own[-1].loss
        for case in own[-2::-1]:
            found = np.where(case.is_taken, case.loss, found)
        return found

    def include(self, points: Points) -> None:
        """Add points at which a wider screen found that the result fails."""
        if not count_of(points):
            return
        self.points, self.forms = joined([self.points, points]), dict.fromkeys(self.forms)
        with np.errstate(all="ignore"):
            self.right = np.concatenate([self.right, self._known(points)])
            for case in self.cases:
                case.loss, case.is_taken = self._loss(case.value), self._holds(case.test)

    def include_point(self, point: Point) -> None:
        self.include({k: np.array([x if type(x) is int else float(x)]) for k, x in point.items()})

    def has_work(self) -> bool:
        """Whether the sample has a failure that has not been tried yet."""
        with np.errstate(all="ignore"):
            self.wanted = np.zeros(count_of(self.points), bool)
            self.targets = self._targets() if count_of(self.points) else []
        return bool(self.targets)

    def _targets(self) -> list[Point]:
        """A few points at which the code is inaccurate, or refuses a value that is in range."""
        domain, found = self.base.domain, list[Point]()
        scores = assessed(Bounds(self.routine(), self.arithmetic), self.points, self.tolerance)[1]
        for is_bad in [scores > self.tolerance / 2, np.isnan(scores)][:: (-1) ** self.rounds]:
            # A form for a point with few extreme arguments is short, and serves widely.
            shuffled = self.rng.permutation(np.flatnonzero(is_bad))
            sizes = [np.abs(x[shuffled]) for x in self.points.values()]
            odd = sum((np.minimum(x, np.abs(x - 1)) < 1e-4) * 1 for x in sizes)
            shuffled = shuffled[np.argsort(odd, kind="stable")]
            unlike = varied(self.points, domain, shuffled, _UNDEFINED_TRIED)
            for place in dict.fromkeys([*unlike, *shuffled[:_TARGETS]]):
                point = point_at(self.points, domain, place)
                key = tuple(point.values())
                is_new = len(found) < _TARGETS and self.tries[key] < _MOST_TRIES
                if is_new and self.reference.is_in_range(point):
                    found.append(point)
                    self.wanted[place] = True
                    self.right[place] = self.reference.value(self.name, point)
        return found

    def _tests(self, form: Form) -> Iterator[tuple[Any, Any]]:
        """Conditions on the sizes and signs of the form's parts, each with where it holds."""
        sizes = sorted(form.sizes, key=length)[:_MOST_SIZES]
        sides = [side for size in sizes for side in sp.fraction(size)]
        columns = self._columns(sides)
        for place in range(0, len(sides), 2):
            (a, b), (above, below) = sides[place : place + 2], columns[place : place + 2]
            yield (a * b, ">=", None), above * below >= 0
            yield (a * b, "<=", None), above * below <= 0
            for limit in _LIMITS:
                yield (a, "<=", (limit, b)), np.abs(above) <= float(limit) * np.abs(below)
                yield (a, ">", (limit, b)), np.abs(above) > float(limit) * np.abs(below)

    def _case(self, form: Form, gain: Any) -> tuple[float, _Case]:
        """The form under the condition that gains most, which is built up test by test."""
        loss, is_taken = self.forms[form]
        best = gain[is_taken].sum(), _Case(form.value, loss, sp.And(*form.assumptions), is_taken)
        if not (np.any(gain[is_taken] < 0) and form.sizes):
            return best
        # Each test must keep a point that was asked for, or the best condition would be "never".
        kept_point = np.argmax(gain * (self.wanted & is_taken))
        if not (usable := [test for test in self._tests(form) if test[1][kept_point]]):
            return best
        parts, masks = zip(*usable, strict=True)
        table = np.array(masks)[:, matters := is_taken & (gain != 0)].astype(np.float32)

        def where(places: list[int]) -> Any:
            return np.all([is_taken, *(masks[k] for k in places)], axis=0)

        for weights in _WEIGHTS_OF_HARM:
            places: list[int] = []
            for weight in weights:
                own = np.where(gain < 0, weight * gain, gain) * where(places)
                totals = np.round(table @ own[matters].astype(np.float32))
                place = int(np.argmax(totals >= totals.max() - 1e-4 * abs(totals.max())))
                places += [place] * bool(totals[place] > own.sum() + 2)
            for place in places[:-1]:
                others = [k for k in places if k != place]
                places = (
                    others if gain[where(others)].sum() >= gain[where(places)].sum() else places
                )
            if (total := gain[where(places)].sum()) > best[0] + 2:
                test = sp.And(*form.assumptions, *(_written(*parts[k]) for k in places))
                best = total, _Case(form.value, loss, test, where(places))
        return best

    def _place(self, test: Boolean) -> int:
        """Where a new case goes: first, but behind those that are for an exact value."""
        return 0 if test.has(sp.Eq) else len([*takewhile(lambda x: x.test.has(sp.Eq), self.cases)])

    def _best(self, loss: Any) -> _Case | None:
        """The case that gains most, among those that mend a point that was asked for."""
        gains, best, most = {}, None, 0.0
        for form in self.forms:
            if self.forms[form] is None:
                try:
                    is_taken = self._holds(sp.And(*form.assumptions))
                    self.forms[form] = self._loss(form.value, is_taken), is_taken
                except InputError:
                    self.forms[form] = loss, np.zeros(len(loss), bool)
            own, is_taken = self.forms[form]
            if np.any(self.wanted & is_taken & (own < loss - 1)):
                gain = (loss - own) * (1 + 10 * self.wanted)
                for case in self.cases[: self._place(sp.And(*form.assumptions))]:
                    gain *= ~case.is_taken
                gains[form] = np.where(gain < 0, _HARM * gain, gain)
        # A short form is worth a little accuracy.
        worth = {form: 1 / (1 + length(form.value) / 800) for form in gains}
        hopes = {f: np.maximum(g, 0)[self.forms[f][1]].sum() * worth[f] for f, g in gains.items()}
        for form in sorted(gains, key=lambda form: -hopes[form]):
            if hopes[form] > most:
                total, case = self._case(form, gains[form])
                if total * worth[form] > most:
                    best, most = case, total * worth[form]
        return best

    def _pruned(self, own: list[_Case]) -> list[_Case]:
        """Without the cases that later ones have made needless."""
        for place in range(len(own) - 2, 0, -1):
            others = [*own[:place], *own[place + 1 :]]
            if np.all(self._losses(others) <= np.maximum(self._losses(own), _FAILED / 4)):
                own = others
        return own

    def _added(self) -> bool:
        if case := self._best(self._losses(self.cases)):
            place = self._place(case.test)
            later = self.cases[place:] * (case.test is not sp.true)
            self.cases = self._pruned([*self.cases[:place], case, *later])
        return case is not None

    def _salvaged(self) -> bool:
        """Before giving up, use the forms already found for any failing point. It is False."""
        for _ in range(_MOST_TRIES * (self.arithmetic is not DOUBLE)):
            self.wanted = self._losses(self.cases) >= _FAILED
            if not self._added():
                break
        return False

    def improve(self) -> bool:
        """Add cases until the sample passes. False if points are left that no form mends."""
        in_doubles, idle = self.arithmetic is DOUBLE, 0
        with np.errstate(all="ignore"):
            while self.targets or self.has_work():
                targets, self.targets = self.targets, []
                self.rounds += 1
                if self.rounds > (_MOST_IN_DOUBLES if in_doubles else _MOST_ROUNDS):
                    return self._salvaged()
                progress.report("Rewriting the formula")
                for point in targets:
                    key = tuple(point.values())
                    self.tries[key] += 1
                    if self.tries[key] == 1 and self.helpers.work < _MOST_WORK:
                        new = expanded(self.typed, self.base.domain, point, self.helpers)
                        self.forms = dict.fromkeys(new) | self.forms
                if self._added():
                    continue
                self.tries.update({tuple(point.values()): _MOST_TRIES for point in targets})
                if in_doubles or (idle := idle + 1) > 3:
                    return self._salvaged()
        return True


def _written(size: sp.Expr, operator: str, bound: tuple[sp.Expr, sp.Expr] | None) -> Boolean:
    if bound is None:
        return relation(size, operator, 0)
    limit, scale = bound
    if not limit:
        return relation(size, "==" if operator == "<=" else "!=", 0)
    left, right = (x if x.is_number else sp.Abs(x, evaluate=False) for x in (size, scale))
    return relation(left, operator, limit * right)
