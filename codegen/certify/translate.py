"""Code in another language, certified by running it with that language's own tool."""

from __future__ import annotations

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from ...errors import CheckFailed, NotComputable
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain, Parameter
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.sampling import draw, find, show_point
from ...symbolic.language.plain import plain
from ..backends import back_end
from ..backends.printer import BackEnd, Page
from ..ir.arithmetic import DOUBLE
from ..ir.routine import Routine
from ..rewrites.joined import joined
from ..rewrites.self_checking import in_doubles
from .certificate import (
    DIGITS,
    MOST_WORK,
    Certificate,
    Reference,
    Trial,
    compare,
    is_inside,
    self_test_points,
)
from .plain import briefly, in_plain_doubles, with_plain_first
from .screen import Screened, screen
from .selection import Generated, chosen, described, forms, is_rewritable, notes

UNVERIFIED = "UNVERIFIED: this code was never run. Run its self-test before you rely on it."
# A workbook has a row for each turn of a loop, and computes in plain doubles.
_ROWS, _CELLS_TO_RUN = 130, 250_000
_ABSOLUTE_AMOUNTS = (
    "where amounts differ in sign, the error is relative to the result for their absolute values"
)
_WORKBOOK_TOLERANCES = (1e-12, 1e-11, 1e-10, 1e-9, 1e-8)


def _outside(domain: Domain, inside: Point, most: int) -> list[Point]:
    """Just past each end of each range, no number at all, and points that fail a condition."""
    lengths = {p.length for p in domain.parameters}
    found: list[Point] = []
    for p in (p for p in domain.parameters if p.name not in lengths):
        step = 1 if p.kind == "integer" else Fraction(max(abs(p.low), abs(p.high), 1)) / 8
        values: list[Any] = [type(step)(p.low) - step, type(step)(p.high) + step]
        for value in [*values, *[math.nan] * (p.kind == "real")]:
            found.append(
                {**inside, p.name: (value, *inside[p.name][1:]) if p.kind == "array" else value}
            )
    rng = Random(2)
    drawn = (draw(domain, rng, True) for _ in range(40 * bool(domain.conditions)))
    failing = [
        *itertools.islice(
            (_typed(point) for point in drawn if not is_inside(domain, _typed(point))), 4
        )
    ]
    return [*failing[: most // 2], *rng.sample(found, len(found))][:most]


def _typed(point: Point) -> Point:
    """The point, rounded to the 15 digits that a workbook keeps."""

    def one(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(one, value))
        return value if isinstance(value, int) else Fraction(float(f"{float(value):.15g}"))

    return {name: one(value) for name, value in point.items()}


def _ran(printer: BackEnd, points: Sequence[Point], most_outside: int) -> list[Trial | None]:
    outside = _outside(printer.routine.domain, points[0], most_outside)
    with tempfile.TemporaryDirectory(prefix="annuitas-") as folder:
        found = printer.run([*points, *outside], Path(folder))
    if len(found) != len(points) + len(outside):
        raise CheckFailed("the code did not answer at every point")
    for point, values in zip(outside, found[len(points) :], strict=True):
        if values:
            raise CheckFailed(f"the code accepts {show_point(point)}, outside its domain")
    return [
        (values and (point, values)) or None for point, values in zip(points, found, strict=False)
    ]


def _for_workbook(routine: Routine, level: int) -> Routine:
    """The routine on a domain that suits a workbook.

    At level 0 that is the whole domain; at 1, short terms and values near the usual; at 2, also no
    scale that is far below the usual.
    """

    def fitted(p: Parameter) -> Parameter:
        (low, high), reach = p.usual, 3 * (p.usual[1] - p.usual[0])
        if p.kind == "integer" and p.high < 10**6 and level:
            return replace(p, high=min(p.high, max(_ROWS, p.low)))
        if not level or p.kind == "integer" or p.name in routine.domain.autoregressive:
            return p
        floor = (
            float(f"{low * 0.75:.3g}") if level > 1 and p.low >= 0 and p.kind == "real" else p.low
        )
        if p.high >= 1e12 and (level < 2 or p.kind == "array" or not p.low):
            return p
        return replace(
            p,
            low=max(p.low, floor, float(f"{low - reach:.3g}")),
            high=min(p.high, float(f"{high + reach:.3g}")),
        )

    domain = replace(routine.domain, parameters=tuple(map(fitted, routine.domain.parameters)))
    return replace(routine, domain=replace(domain, margins=domain.margins + domain.plain_margins))


def _rewritten(base: Routine, outputs: Sequence[Output]) -> Routine:
    """A user's formula in doubles, with the least tolerance at which it passes its screen."""
    *tighter, loosest = [base.tolerance] if base.tolerance else _WORKBOOK_TOLERANCES[::2]
    for tolerance in tighter:
        with suppress(CheckFailed):
            return chosen(replace(base, tolerance=tolerance), outputs, [DOUBLE]).routine
    return chosen(replace(base, tolerance=loosest), outputs, [DOUBLE]).routine


def _workbook_routines(base: Routine, outputs: Sequence[Output]) -> Iterator[Routine]:
    """The form that passes in plain floats, if one does, or else the most stable."""
    candidates = list(forms(base, outputs))
    if outputs[0].may_cancel:
        for narrowed in (_for_workbook(base, level) for level in (1, 2)):
            yield joined([in_doubles(narrowed, output) for output in outputs])
        return
    if is_rewritable(base, outputs):
        yield _rewritten(base, outputs)
        return
    if any(routine.formula.is_closed for routine in candidates[:-1]):
        with suppress(CheckFailed):
            candidates = [chosen(base, outputs, [DOUBLE]).routine]
    if base.domain.is_fixed:
        yield from candidates[::-1][:2]
        return
    for level in range(not candidates[-1].formula.is_closed, 3):
        yield _for_workbook(candidates[-1], level)


def _usable(reference: Reference, count: int, hardest: Sequence[Point]) -> list[Point]:
    """Trial points without extreme results, as a spreadsheet stops at an overflow or underflow."""

    def is_usable(point: Point) -> bool:
        try:
            values = [abs(reference.value(name, point)) for name in reference.formulas]
        except NotComputable:
            return False
        return all(not value or 1e-100 < value < 1e100 for value in values)

    usual = find(reference.domain, Random(0))
    usable = (
        (p for p in map(_typed, own) if is_inside(reference.domain, p) and is_usable(p))
        for own in (itertools.chain([usual] if usual else [], reference.points()), hardest)
    )
    counts = (count, count // 3)
    return [
        p for own, most in zip(usable, counts, strict=True) for p in itertools.islice(own, most)
    ]


def _workbook(
    language: Any, base: Routine, outputs: Sequence[Output], can_run: bool
) -> tuple[BackEnd, Reference, list[Trial], Certificate]:
    failure = CheckFailed("the code could be tried at too few points of its domain")
    routines = list(_workbook_routines(base, outputs))
    for routine in routines:
        # A narrower domain comes before a loose tolerance.
        allowed = [t for t in _WORKBOOK_TOLERANCES if t >= (routine.tolerance or 0)]
        allowed = (
            [base.tolerance]
            if base.tolerance
            else allowed[: None if routine is routines[-1] else 3]
        )
        loosest = allowed[-1]
        printer = language(routine, DOUBLE, False)
        count = min(max(_CELLS_TO_RUN // len(printer.cells), 8), 48)
        reference = Reference({o.name: o.formula for o in outputs}, routine.domain, 4 * count)
        reference.is_general, reference.digits = outputs[0].may_cancel, base.reference_digits
        reference.most_work = MOST_WORK * (base.reference_digits < DIGITS)
        count = min(count, 12) if reference.most_work else count
        screened = (
            screen(routine, DOUBLE, allowed[0], values_within=1e100) if can_run else Screened()
        )
        points = _usable(reference, count, screened.hardest)
        stated = described(routine, DOUBLE, False)
        stated["conditions"][-2:] = [
            "no step overflows or underflows, as may happen for a result beyond 1e100 or 1e-100"
        ]
        # In doubles, a square of amounts that cancel keeps no digit of its own.
        cancels = any(p.kind == "array" and p.low < 0 for p in routine.arguments)
        stated["conditions"] += [_ABSOLUTE_AMOUNTS] * cancels
        blank = Certificate(0, None, _WORKBOOK_TOLERANCES[-1], stated, False, DOUBLE.name, False)
        if points and not can_run:
            return printer, reference, [(point, {}) for point in points], blank
        try:
            ran = _ran(printer, points, count // 4) if points else []
            trials = [trial for trial in ran if trial]
            for point in (
                p
                for p, trial in zip(points, ran, strict=True)
                if not trial and len(trials) < 0.8 * len(ran)
            ):
                raise CheckFailed(f"the workbook refuses {show_point(point)}, inside its domain")
            if len(trials) < 6:
                continue
            is_scaled = cancels or screened.changes_sign
            worst, scaled = compare(trials, reference, loosest / 4, is_scaled, True, cancels)
        except CheckFailed as error:
            failure = error
            continue
        # Sampling can miss the very worst point, so the tolerance leaves room.
        tolerance = next(t for t in allowed if 4 * worst <= t)
        found = replace(
            blank,
            points=len(trials),
            worst_error=worst,
            tolerance=tolerance,
            scaled=scaled,
            verified=True,
            screened=screened.count,
            screened_up_to=screened.longest,
        )
        return printer, reference, trials, found
    raise CheckFailed(
        f"no workbook meets the tolerance, so none is written; narrow it with --domain: {failure}"
    ) from failure


def _program(
    language: Any, base: Routine, outputs: Sequence[Output], can_run: bool, is_plain: bool
) -> tuple[BackEnd, Reference, list[Trial], Certificate]:
    """Certify C or R, in the form, the arithmetic and at the points that passed in NumPy."""
    found = (
        in_plain_doubles(base, outputs)
        if is_plain
        else with_plain_first(chosen(base, outputs, language.arithmetics), outputs)
    )
    printer = language(found.routine, found.arithmetic, found.guard)
    certificate = replace(found.certificate, points=0, worst_error=None, verified=False, screened=0)
    if can_run:
        points = [point for point, _ in found.trials]
        ran = _ran(printer, points, 40)
        refused = [point for point, trial in zip(points, ran, strict=True) if not trial]
        # Code that judges its own error may decide otherwise than NumPy at the very limit.
        judges = bool(found.routine.checks or found.routine.error_limit)
        if len(refused) > judges * len(points) // 10:
            raise CheckFailed(f"the code refuses {show_point(refused[0])}, inside its domain")
        worst, scaled = compare(
            [trial for trial in ran if trial],
            found.reference,
            certificate.tolerance,
            certificate.scaled,
        )
        certificate = replace(
            certificate,
            points=len(ran) - len(refused),
            worst_error=worst,
            scaled=scaled,
            verified=True,
            screened=found.certificate.screened,
        )
    return printer, found.reference, found.trials, certificate


def translate(
    base: Routine, outputs: Sequence[Output], target: str, unverified: bool, is_plain: bool = False
) -> Generated:
    language, summary = back_end(target), base.summary
    can_run = language.tool() is not None
    if not (can_run or unverified):
        raise NotComputable(
            f"the code could not be run, so it is not written: install {language.how_to_install}; "
            "or use --unverified to write it, marked as such"
        )
    certified = _workbook if language.is_spreadsheet else partial(_program, is_plain=is_plain)
    printer, reference, trials, certificate = certified(language, base, outputs, can_run)
    routine = printer.routine
    paragraphs = [summary if can_run else f"UNVERIFIED. {summary}", *base.about]
    if language.is_spreadsheet:
        shown = [*routine.results.items(), *((plain(d.head), d.body) for d in routine.definitions)]
        paragraphs.append(
            "\n".join(["As it is computed:", *(f"  {k} = {plain(value)}" for k, value in shown)])
        )
    paragraphs += notes(routine, certificate, True, printer.refusal, printer.name_of)
    paragraphs = paragraphs if can_run else [*paragraphs[:-1], UNVERIFIED]
    points = self_test_points(trials, reference, certificate)
    is_brief = is_plain and not language.is_spreadsheet
    files = printer.files(
        Page(briefly(paragraphs), points[:3]) if is_brief else Page(paragraphs, points)
    )
    arguments = tuple(replace(p, name=printer.name_of(p)) for p in printer.arguments)
    return Generated(printer.name, arguments, files, None, certificate)
