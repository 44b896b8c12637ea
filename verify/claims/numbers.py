"""A printed number, against the value computed for it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, partial
from statistics import NormalDist
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import InputError, NotComputable, shorten
from ...inputs.study.reading import Study
from ...numeric.valuation.result import Valuation
from ...symbolic.core.formula import Formula, names_in
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.evaluation.evaluate import Point, evaluate, settle, to_mp, whole
from ...symbolic.evaluation.points import read_point
from ..steps.obligations import agree
from .file_format import Moments, StandIn
from .namespace import BUILT_IN
from .printed import Printed
from .proof import derived
from .reading import Reading
from .sides import limit_at
from .studies import Place, Studies, expected_cashflow
from .verdicts import Explanation, Judgement, explained, relative_gap

_STANDARD_ERRORS = 3
# The relative error of an expected cash flow, and for how many it is traced to the result.
_FLOW_ERROR, _MOST_FLOWS = 1e-13, 200
_Moves = Mapping[Place, Fraction]


@dataclass
class Number:
    """An expression with a value for each of its inputs.

    A derived value is compared with the model's definition, unless it agrees with the ``witness``,
    a number that someone else has computed.
    """

    reading: Reading
    studies: Studies
    expr: sp.Expr
    digits: int = 20
    moments: Moments | str | None = None
    witness: Printed | None = None
    is_limit: bool = False

    def located(self, figure: str) -> tuple[str, str]:
        """The study and the path that a name stands for."""
        study, _, path = figure.partition(".")
        if path and study in self.reading.paper.studies:
            return study, path
        return self.reading.claim.study or study, figure

    @cached_property
    def figures(self) -> dict[str, tuple[str, str]]:
        if not self.reading.figures:
            return {}
        used = {symbol.name for symbol in self.reading.formula(self.expr).symbols}
        return {name: self.located(name) for name in self.reading.figures if name in used}

    @cached_property
    def tables(self) -> dict[str, dict[str, Any]]:
        claim = self.reading.claim
        called = names_in(self.reading.bodies(self.expr)) if self.reading.paper.studies else ()
        flows = (name for name in self.reading.paper.studies if f"{name}.cashflow" in called)
        names = dict.fromkeys([*(study for study, _ in self.figures.values()), *flows])
        return {n: self.studies.tables(n, claim.change if n == claim.study else {}) for n in names}

    @cached_property
    def rounded_inputs(self) -> dict[Place, Printed]:
        found: dict[Place, Printed] = {}
        for name, written in self.reading.claim.at.items():
            if printed := Printed.read(written):
                found[("", name)] = printed
        for study, tables in self.tables.items():
            found |= {(study, *p): v for p, v in self.studies.rounded_inputs(tables).items()}
        return found

    def valuation(self, study: str, moves: _Moves) -> Valuation:
        return self._valued(study, moves)[1]

    def _valued(self, study: str, moves: _Moves) -> tuple[Study, Valuation]:
        own = {place[1:]: value for place, value in moves.items() if place[0] == study}
        return self.studies.value(study, self.tables[study], own, self.moments)

    def point(self, moves: _Moves) -> Point:
        at = dict(self.reading.claim.at)
        for place, printed in self.rounded_inputs.items():
            if place[0] == "":
                at[str(place[1])] = moves.get(place, printed.value)
        return read_point(self.reading.domain(self.expr), at, self.reading.needed(self.expr))

    def value(self, moves: _Moves | None = None, with_error: bool = False) -> tuple[Any, Any]:
        """The value, and if asked a bound on its numerical error."""
        point = self.point(moves or {})
        values, errors = {}, {}
        for name, (study, path) in self.figures.items():
            figure = self.valuation(study, moves or {}).figure(path)
            if figure.value is None:
                raise NotComputable(f"{name} is {figure.method}")
            values[name], errors[name] = mp.mpf(figure.value), figure.precision or figure.error or 0
            errors[name] *= _STANDARD_ERRORS if figure.interval else 1

        wanted = self.digits if self.reading.integrals(self.expr) else 0
        valued = cache(lambda study: self._valued(study, moves or {}))
        flows: dict[tuple[str, int], Any] = {}

        def at(figures: Mapping[str, Any], nudged: tuple[str, int] | None = None) -> Any:
            def cashflow(study: str, time: Any) -> Any:
                if (key := (study, whole(time))) not in flows:
                    flows[key] = mp.mpf(expected_cashflow(*valued(study), key[1]))
                return flows[key] * (1 + mp.mpf(_FLOW_ERROR) * (key == nudged))

            def compute() -> Any:
                evaluator = self.reading.evaluator(point, figures, wanted)
                evaluator.meanings |= {f"{k}.cashflow": partial(cashflow, k) for k in self.tables}
                return evaluator(self.expr)

            return settle(compute, wanted or self.digits, 200)

        try:
            value = at(values) if self.tables else self._derived_and_checked(point, lambda: at({}))
        except NotComputable as obstacle:
            if "by zero" not in str(obstacle) or self.reading.consults_model(self.expr):
                raise
            if (value := limit_at(self.reading, self.expr, point)) is None:
                raise
            self.is_limit = True
        if not with_error:
            return value, 0
        moved = [at({**values, name: values[name] + error}) for name, error in errors.items()]
        moved += [at(values, key) for key in list(flows)[:_MOST_FLOWS]]
        error = sum(abs(other - value) for other in moved)
        return value, error + _FLOW_ERROR * abs(value) * (len(flows) > _MOST_FLOWS)

    def _derived(self) -> Formula | None:
        """The engine's formula, where it can be evaluated from the inputs alone."""
        reading, expr = self.reading, self.expr
        if not expr.has(Expectation, Covariance) or reading.outputs or reading.defined_in(expr):
            return None
        formula = derived(reading, expr)
        if formula is None:
            return None
        unknown = names_in(formula.value) - {d.name for d in formula.definitions}
        return None if unknown & {*BUILT_IN, *reading.indexed} else formula

    def _derived_and_checked(self, point: Point, by_definition: Any) -> Any:
        if (key := ("derived", self.expr)) not in self.reading.memory:
            self.reading.memory[key] = self._derived()
        if (formula := self.reading.memory[key]) is None:
            return by_definition()
        value = evaluate(formula, point, self.digits)
        if self.witness and self.witness.digits > 2 and _rounds_to(value, self.witness):
            return value
        try:
            with mp.workdps(self.digits + 15):
                check = self.reading.evaluator(point)(self.expr)
            check = check if agree(value, check, self.digits - 2) else by_definition()
        except NotComputable:
            return value
        if not agree(value, check, self.digits - 2):
            raise NotComputable("the derived formula and the model's definition disagree")
        return value

    def span(self, centre: Any) -> tuple[Any, Any]:
        """Values that the rounded inputs can give: those at the two most telling corners."""
        corners: tuple[dict[Place, Fraction], ...] = ({}, {})
        reached = [centre]
        for place, printed in self.rounded_inputs.items():
            ends = {printed.value + sign * printed.unit / 2: None for sign in (-1, 1)}
            tried = [
                (value, end) for end in ends if (value := self._attempt({place: end})) is not None
            ]
            tried.append((centre, printed.value))
            corners[0][place], corners[1][place] = min(tried)[1], max(tried)[1]
            reached += [value for value, _ in tried]
        reached += [value for corner in corners if (value := self._attempt(corner)) is not None]
        return min(reached), max(reached)

    def _attempt(self, moves: _Moves) -> Any:
        try:
            return self.value(moves)[0]
        except (InputError, NotComputable):
            return None

    def standard_error(self, samples: int) -> float:
        """The standard error of the quantity, had it been simulated with so many samples.

        Large-sample formulas; those for shape figures and quantiles assume near normality.
        """
        if isinstance(self.expr, Expectation):
            spread = Covariance(self.expr.args[0], *self.expr.args)
            return math.sqrt(Number(self.reading, self.studies, spread).value()[0] / samples)
        study, path = self.figures.get(str(self.expr), ("", ""))
        found = re.fullmatch(r"(.*?)(mean|sd|skewness|kurtosis|quantiles\.(.+))", path)
        if not found:
            raise InputError(
                "samples gives no standard error for this quantity; give standard_error"
            )
        valuation = self.valuation(study, {})
        sd, kurtosis = valuation[found[1] + "sd"], valuation[found[1] + "kurtosis"]
        if sd is None or (found[2] == "sd" and kurtosis is None):
            raise NotComputable("the moments that give the standard error are not available")
        if found[3]:
            p, normal = float(found[3]), NormalDist()
            return math.sqrt(p * (1 - p) / samples) * sd / normal.pdf(normal.inv_cdf(p))
        spreads = {
            "mean": sd**2,
            "sd": sd**2 * ((kurtosis or 3) - 1) / 4,
            "skewness": 6,
            "kurtosis": 24,
        }
        return math.sqrt(spreads[found[2]] / samples)

    @property
    def stand_in(self) -> StandIn | None:
        marked = [self.reading.claim.stand_in, *map(self.studies.stand_in, self.tables)]
        return next((found for found in marked if found), None)


def show(value: Any, printed: Printed) -> str:
    return str(mp.nstr(mp.mpf(value), max(printed.digits + 3, 7)))


def _rounds_to(value: Any, printed: Printed) -> bool:
    return bool(
        abs(value - to_mp(printed.value))
        <= to_mp(printed.unit) / 2 * (1 + mp.ldexp(1, -mp.mp.prec // 2))
    )


def truncates_to(value: Any, printed: Printed) -> bool:
    excess = abs(value) - abs(to_mp(printed.value))
    return bool(
        printed.digits > 1
        and value * printed.value.numerator > 0
        and 0 <= excess < to_mp(printed.unit)
    )


def _rounding(
    number: Number, value: Any, printed: Printed, earlier: Mapping[str, str]
) -> str | None:
    """How rounding explains the printed number, if it does."""
    reading, claim = number.reading, number.reading.claim
    if truncates_to(value, printed):
        return "truncated in place of rounded"
    if claim.via and set(claim.intermediates.values()) <= set(earlier):
        shown = {name: earlier[source] for name, source in claim.intermediates.items()}
        exact = {name: getattr(Printed.read(text), "value", text) for name, text in shown.items()}
        altered = reading.altered(at=claim.at | exact)
        via = Number(altered, number.studies, altered.expression(claim.via), number.digits).value()[
            0
        ]
        if _rounds_to(via, printed) or truncates_to(via, printed):
            used = ", ".join(f"{name} = {text}" for name, text in shown.items())
            return f"{used}, as printed, gives {show(via, printed)}"
    if number.rounded_inputs:
        low, high = number.span(value)
        if _rounds_to(min(max(to_mp(printed.value), low), high), printed):
            return f"the rounded inputs allow {show(low, printed)} to {show(high, printed)}"
    return None


def _causes(number: Number, value: Any, printed: Printed) -> Iterator[Explanation]:
    claim, target = number.reading.claim, to_mp(printed.value)
    for cause in claim.cause:
        altered = number.reading.altered(**claim.under(cause))
        expr = altered.expression(cause.quantity or claim.quantity or "")
        found = Number(
            altered, number.studies, expr, number.digits, cause.moments or cause.discount
        ).value()[0]
        reproduces = _rounds_to(found, printed)
        yield explained(
            cause.name, show(found, printed), value - target, found - target, reproduces
        )


def judge_number(
    number: Number, printed: Printed, earlier: Mapping[str, str], family: int
) -> Judgement:
    """Compare a printed number with the computed one.

    ``earlier`` has the printed text of each claim that holds; ``family`` is the table's size.
    """
    judged = _judged(number, printed, earlier, family)
    if not number.is_limit:
        return judged
    words = "the formula divides by zero at these values, so its limit was taken"
    return replace(judged, cautions=(*judged.cautions, words))


def _judged(number: Number, printed: Printed, earlier: Mapping[str, str], family: int) -> Judgement:
    claim = number.reading.claim
    value, error = number.value(with_error=True)
    computed = show(value, printed)
    gap, half = abs(value - to_mp(printed.value)), to_mp(printed.unit) / 2
    if _rounds_to(value - error, printed) and _rounds_to(value + error, printed):
        return Judgement("confirmed", computed, "right to the printed digits")
    simulated = claim.standard_error is not None or claim.samples is not None
    if gap <= half + error and not (simulated and error < (claim.standard_error or 0)):
        detail = f"the computed value has an error of up to {mp.nstr(error, 2)}, too much to decide"
        return Judgement("undecided", computed, detail)
    reason = _rounding(number, value, printed, earlier)
    if reason and not simulated:
        return Judgement("rounding", computed, reason)
    relative = f", or {100 * float(gap / abs(value)):.3g}% of the computed value" if value else ""
    detail = f"printed {shorten(claim.printed)}, computed {computed}"
    detail += f": a gap of {mp.nstr(gap, 2)}{relative}"
    if simulated:
        spread = (
            number.standard_error(claim.samples) if claim.samples else claim.standard_error or 0
        )
        # Bonferroni: a whole table is as unlikely to raise a false alarm as one number.
        allowed = -NormalDist().inv_cdf(NormalDist().cdf(-_STANDARD_ERRORS) / family)
        distance = (
            f"{float(gap / spread):.2f} standard errors, with {allowed:.2f} allowed"
            if spread
            else "a standard error of 0"
        )
        if gap <= allowed * spread + half:
            return Judgement("noise", computed, distance)
        if reason:
            return Judgement("rounding", computed, reason)
        detail += f"; {distance}"
    stand_in = number.stand_in
    if stand_in and gap <= stand_in.tolerance * abs(value) + half:
        detail = f"{float(gap / abs(value)):.2%} apart, with {stand_in.tolerance:.2%} allowed"
        return Judgement("consistent", computed, f"{detail}: {stand_in.reason}")
    causes = tuple(_causes(number, value, printed))
    return Judgement("refuted", computed, detail, causes, relative_gap(value, to_mp(printed.value)))
