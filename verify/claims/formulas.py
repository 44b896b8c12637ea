"""A printed formula or inequality, against the model's definition."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import InputError, NotComputable, shorten
from ...symbolic.core.algebra import conjuncts
from ...symbolic.evaluation.evaluate import Point, TooCostly, real
from ...symbolic.evaluation.points import meets
from ...symbolic.evaluation.sampling import find, show_point
from ...symbolic.language.parser import is_condition
from ..steps.obligations import agree
from .displays import displays
from .letters import TIME
from .points import POINTS, closest_calls, points_for
from .printed import Printed
from .proof import derived_form, proves
from .reading import Reading
from .sides import Link, digits_for, is_harmless, lone_right_side, sides_at
from .verdicts import Explanation, Judgement, explained, relative_gap, told_apart


def right_side(reading: Reading, printed: str) -> str:
    """The printed formula, without a left side that only names the quantity."""
    left, *rest = reading.plain(printed).split(" = ", 1)
    if not (rest and reading.claim.quantity) or left.count("(") != left.count(")"):
        return reading.plain(printed)
    if reading.expression(left) != reading.expression(reading.claim.quantity):
        raise InputError(f"the left side '{shorten(left)}' is not the quantity; leave one out")
    return rest[0]


def _settled_link(reading: Reading, printed: str) -> list[Link]:
    """The sides of a single comparison that the parser has decided already, to show them."""
    parts = re.split(r"(<=|>=|==|!=|[<>=])", printed)
    if len(parts) == 3:
        with suppress(InputError):
            left, right = reading.expression(parts[0]), reading.expression(parts[2])
            if left.is_Rational and right.is_Rational and (left == right or not agree(left, right)):
                return [(left, "==" if parts[1] == "=" else parts[1], right)]
    return []


def links(reading: Reading, printed: str) -> list[Link]:
    """The claim as comparisons, each with the true quantity on the left where there is one."""
    quantity = reading.claim.quantity and reading.plain(reading.claim.quantity)
    printed = reading.plain(printed)
    if printed.lstrip().startswith(("<", ">", "!=", "\u2264", "\u2265")) and quantity:
        # Reading the quantity first brings in the symbols of any derivation that it names.
        reading.expression(quantity)
        printed = f"({quantity}) {printed}"
    elif quantity:
        return [
            (reading.expression(quantity), "==", reading.expression(right_side(reading, printed)))
        ]
    statement = reading.statement(printed)
    if not is_condition(statement):
        raise InputError("quantity is missing")
    if statement in (sp.true, sp.false):
        return _settled_link(reading, printed) or [(sp.Integer(bool(statement)), "==", sp.S.One)]
    return [(test.lhs, test.rel_op, test.rhs) for test in conjuncts(statement)]


@dataclass(frozen=True)
class _Counterexample:
    """A point at which a claim fails, with the number of the failing link and its sides."""

    point: Point
    link: int
    left: Any
    right: Any


def _narrow_failure(
    reading: Reading, link: Link, sides: list[sp.Expr], start: Point
) -> tuple[Point, Any, Any] | None:
    """A point that random ones miss at which an inequality fails, with its two sides."""

    def slack(point: Point) -> Any:
        try:
            with mp.workdps(30):
                evaluator = reading.evaluator(point)
                gap = real(evaluator(link[2])) - real(evaluator(link[0]))
        except NotComputable:
            return mp.inf
        return abs(gap) if link[1] == "!=" else gap if "<" in link[1] else -gap

    for point in closest_calls(reading, sides, start, slack):
        with suppress(NotComputable):
            left, right, holds = sides_at(reading, link, point)
            if not holds and mp.isfinite(right):
                return point, left, right
    return None


def _sides_or_gap(reading: Reading, link: Link, point: Point) -> tuple[Any, Any, bool]:
    try:
        return sides_at(reading, link, point)
    except TooCostly:
        raise
    except NotComputable:
        if (right := lone_right_side(reading, link, point)) is None:
            raise
        return mp.nan, right, False


def counterexample(
    reading: Reading,
    claimed: list[Link],
    excused: Callable[[_Counterexample], bool] = lambda _: False,
    passed_over: list[_Counterexample] | None = None,
) -> tuple[list[Point], _Counterexample | None]:
    """The points tested, and the first at which the claim fails. ``passed_over`` collects those
    at which the right side has no value, and which are no counterexample."""
    tested: list[Point] = []
    skipped: list[Point] = []
    obstacle = "no values meet the conditions"
    sides = [side for left, _, right in claimed for side in (left, right)]
    slacks: list[dict[int, Any]] = [{} for _ in claimed]
    gaps = [] if passed_over is None else passed_over
    for point in points_for(reading, sides, all(link[1] == "==" for link in claimed)):
        try:
            for number, link in enumerate(claimed):
                left, right, holds = _sides_or_gap(reading, link, point)
                if not mp.isfinite(right) and is_harmless(reading, link, point, left):
                    gaps.append(_Counterexample(point, number, left, right))
                    raise NotComputable("the formula has no value at the points that were tried")
                slacks[number][len(tested)] = abs(left - right)
                if not holds and not excused(found := _Counterexample(point, number, left, right)):
                    return tested, found
            tested.append(point)
        except NotComputable as error:
            obstacle = str(error)
            skipped.append(point)
            if isinstance(error, TooCostly):
                break
    # At time 0 nothing is random, so a claim that has a value only there was not tested.
    moved = {name for point in tested for name, value in point.items() if value}
    stuck = {k for point in skipped for k, value in point.items() if type(value) is int and value}
    if len(tested) < POINTS // 2 or stuck - moved:
        raise NotComputable(obstacle)
    for number, link in enumerate(claimed):
        if link[1] != "==":
            start = tested[min(range(len(tested)), key=slacks[number].__getitem__)]
            if failure := _narrow_failure(reading, link, sides, start):
                return tested, _Counterexample(failure[0], number, *failure[1:])
    return tested, None


def _within_rounding(reading: Reading, printed: str) -> bool:
    """Whether moving the rounded inputs, and the formula's decimals of three digits or more, by
    half their last digit closes the gap at every point."""
    printed = reading.plain(printed)
    (link,) = links(reading, printed)
    variants = []
    for literal in re.finditer(r"(?<![\w.])[0-9]*\.[0-9]+(?![\w.])", printed):
        if (read := Printed.read(literal.group())) and read.digits >= 3:
            before, after = printed[: literal.start()], printed[literal.end() :]
            variants.append(links(reading, f"{before}({read.value + read.unit / 2}){after}")[0])
    rounded = {k: read for k, text in reading.claim.at.items() if (read := Printed.read(text))}

    def excused(found: _Counterexample) -> bool:
        trials = [(variant, found.point) for variant in variants]
        trials += [
            (link, {**found.point, k: read.value + read.unit / 2}) for k, read in rounded.items()
        ]
        gap = found.left - found.right
        moved = (sides_at(reading, *trial) for trial in trials)
        return bool(abs(gap) <= sum(abs(left - right - gap) for left, right, _ in moved))

    return bool(variants or rounded) and counterexample(reading, [link], excused)[1] is None


def _coverage(reading: Reading, tested: list[Point]) -> str:
    letters = [
        k for k, value in tested[0].items() if type(value) is int and k not in reading.claim.at
    ]
    reach = max((point[name] for point in tested for name in letters), default=None)
    return f"each of {len(tested)} tested points" + (f" (indices up to {reach})" if letters else "")


def _causes(reading: Reading, printed: str, found: _Counterexample) -> Iterator[Explanation]:
    for cause in reading.claim.cause:
        claim = reading.claim
        altered = reading.altered(
            where=claim.where | cause.where, quantity=cause.quantity or claim.quantity
        )
        claimed = links(altered, cause.printed or printed)
        link = claimed[min(found.link, len(claimed) - 1)]
        left, right, _ = _sides_or_gap(altered, link, found.point)
        holds = counterexample(altered, claimed)[1] is None
        gap = found.left - found.right if mp.isfinite(found.left - found.right) else 1
        sides = [left] * (not agree(left, found.left, 10)) + [right]
        yield explained(
            cause.name, " and ".join(mp.nstr(s, 10) for s in sides), gap, left - right, holds
        )


def _other_kind(
    reading: Reading, printed: str, sides: list[sp.Expr], found: _Counterexample | None
) -> tuple[str, ...]:
    """A caution, where the verdict turns on whether a time or a count is whole."""
    uses = reading.uses(*sides, *reading.given)
    indices = uses.index | uses.real_time
    doubtful = [
        name
        for name, letter in reading.letters(*sides).items()
        if TIME.fullmatch(name) and name not in {*indices, *reading.claim.at}
        if (letter.parameter.kind == "real") == bool(found)
    ]
    if not doubtful:
        return ()
    other, names = reading.altered(), " and ".join(doubtful)
    other.is_whole |= dict.fromkeys(doubtful, bool(found))
    try:
        again = counterexample(other, links(other, printed))[1]
    except NotComputable:
        return ()
    if found and not again:
        ranges = ", ".join(f"{name} = 0..100 integer" for name in doubtful)
        return (f'it holds for whole {names}; to claim only that, write domain = "{ranges}"',)
    if again and not found:
        shown = {k: again.point[k] for k in sorted(reading.needed(*sides))}
        return (f"it fails if {names} may be a fraction, as at {show_point(shown)}",)
    return ()


def is_one_moment(reading: Reading) -> bool:
    """Whether the quantity is a bare moment: 1/E[X] may be finite where E[X] is not."""
    quantity = reading.plain(reading.claim.quantity or "")
    return bool(re.fullmatch(r"\s*(E|Var|SD)\s*\[[^][]*\]\s*", quantity))


def _where_infinite(reading: Reading, sides: list[sp.Expr]) -> tuple[str, set[str]]:
    """A point that the claim allows at which a moment is infinite, and the letters that say so."""
    if not reading.queries or reading.claim.at:
        return "", set()
    domain = reading.domain(*sides)
    finite = [c for c in domain.conditions if "the moment is infinite" in c.words]
    spread = (
        replace(p, usual=(max(p.low, p.usual[0] / 20), min(p.high, p.usual[1] * 4)))
        if p.kind == "real" and p.usual[0] > 0
        else p
        for p in domain.parameters
    )
    others = tuple(c for c in domain.conditions if c not in finite)
    wide, rng = replace(domain, parameters=tuple(spread), conditions=others), Random(0)
    for point in filter(None, (find(wide, rng, attempts=5) for _ in range(60 * bool(finite)))):
        for failed in (c for c in finite if not meets(c, point)):
            place = show_point({name: point[name] for name in sorted(failed.names)})
            return f"{place}: {failed.words}", failed.names
    return "", set()


def judge_formula(reading: Reading, printed: str) -> Judgement:
    claimed = links(reading, printed)
    sides = [side for left, _, right in claimed for side in (left, right)]
    gaps: list[_Counterexample] = []
    infinite, letters = _where_infinite(reading, sides)
    # Conditions on those very letters say where the moment is claimed to be finite.
    is_claimed = infinite and letters <= reading.needed(*reading.given) and is_one_moment(reading)
    if is_claimed and claimed[0][1] == "==" and not reading.consults_model(claimed[0][2]):
        return Judgement("refuted", None, f"counterexample at {infinite}")
    tested, found = counterexample(reading, claimed, passed_over=gaps)
    judged = _judged(reading, printed, tested, found)
    if infinite and not found:
        judged = replace(
            judged, cautions=(f"it was tested only where it is finite; at {infinite}",)
        )
    if gaps and not found:
        needed = reading.needed(claimed[gaps[0].link][2])
        place = show_point({k: value for k, value in gaps[0].point.items() if k in needed})
        words = f"the right side has no value at {place}, which is no counterexample"
        judged = replace(judged, cautions=(*judged.cautions, words))
    is_identity = not found and all(link[1] == "==" for link in claimed)
    if judged.verdict == "rounding" or is_identity:
        return judged
    return replace(judged, cautions=judged.cautions + _other_kind(reading, printed, sides, found))


def _judged(
    reading: Reading, printed: str, tested: list[Point], found: _Counterexample | None
) -> Judgement:
    """The judgement on a formula, from the points tested and any counterexample."""
    claimed = links(reading, printed)
    under = f" under {reading.model.name}" if len(reading.claim.model) > 1 else ""
    if found is None:
        if all(operator == "==" and proves(reading, a, b) for a, operator, b in claimed):
            return Judgement("confirmed", derived_form(reading, claimed[0][0]), "proved equal")
        word = "equal" if all(link[1] == "==" for link in claimed) else "holds"
        digits = digits_for(max(reading.integrals(a, b) for a, _, b in claimed))
        detail = f"{word} at {_coverage(reading, tested)}, to {digits} digits"
        return Judgement("confirmed", derived_form(reading, claimed[0][0]), detail)
    if [link[1] for link in claimed] == ["=="] and _within_rounding(reading, printed):
        detail = "its rounded constants and inputs explain the gap at each tested point"
        return Judgement("rounding", derived_form(reading, claimed[0][0]), detail)
    left, right = told_apart(found.left, found.right)
    names = (
        ("the model gives", "the printed formula")
        if claimed[found.link][1] == "==" and reading.consults_model(claimed[found.link][0])
        else ("the left side is", "the right side")
    )
    used = reading.needed(claimed[found.link][0], claimed[found.link][2], *reading.given)
    shown = {k: v for k, v in found.point.items() if k in used or isinstance(v, tuple)}
    detail = (
        f"counterexample{under} at {show_point(shown or found.point)}: "
        f"{names[0]} {left}, and {names[1]} {right}"
    )
    computed = derived_form(reading, claimed[found.link][0]) or left
    causes = tuple(_causes(reading, printed, found))
    gap, shown_as = relative_gap(found.left, found.right), displays(reading, *claimed[found.link])
    return Judgement("refuted", computed, detail, causes, gap, displays=shown_as)
