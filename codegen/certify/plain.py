"""Code in plain doubles: alone, or ahead of the code that serves the whole domain."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef

from ... import progress
from ...errors import CheckFailed, InputError, NotComputable
from ...symbolic.core.derivation import Output
from ...symbolic.core.formula import Formula
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.sampling import show_point
from ...symbolic.language.events import LAW_QUERIES
from ..backends.python import module as python
from ..ir.arithmetic import DOUBLE
from ..ir.routine import Routine
from ..rewrites.plain_forms import plain_form
from ..rewrites.quick_exponentials import quick_exponentials
from .certificate import DIGITS, Certificate, Reference, Trial, as_float, compare, is_inside
from .selection import BANNER, Chosen, chosen, described, forms, load

_POINTS, _FEWEST_POINTS = 240, 10
_MOST_CALLS = 8


def _has_lists(routine: Routine) -> bool:
    return any(p.kind == "array" for p in routine.arguments)


def _is_short(routine: Routine) -> bool:
    """Whether it stays short with its functions written out at each call."""
    calls = routine.formula.value.atoms(AppliedUndef)
    return not _has_lists(routine) and len(calls) <= _MOST_CALLS


def _may_jump(output: Output, routine: Routine) -> bool:
    """Whether rounding could put a point on the wrong side of a step in the result."""
    bodies = sp.Tuple(output.formula.value, *(d.body for d in output.formula.definitions))
    exact = {p.symbol for p in routine.arguments}
    exact |= {x for x in bodies.atoms(sp.Rational) if sp.Rational(float(x)) == x}
    tests = (test for test in bodies.atoms(sp.Rel) if not {*test.args} <= exact)
    wholes = {p.symbol for p in routine.arguments if p.kind == "integer"}
    is_rounded = any(not test.free_symbols <= wholes and test.rel_op != "==" for test in tests)
    return is_rounded and (routine.domain.is_fixed or output.left.has(*LAW_QUERIES))


def _bounded_form(
    routine: Routine, outputs: Sequence[Output], tolerance: float, is_quick: bool = False
) -> Routine | None:
    """The results in stable closed forms, in code that bounds its own error."""
    if _has_lists(routine) or any(_may_jump(output, routine) for output in outputs):
        return None
    if routine.domain.is_fixed and routine.formula.is_closed and not routine.checks:
        return replace(routine, error_limit=tolerance)
    own = [
        plain_form(output, routine.domain, routine.in_continuous_time, is_quick)
        for output in outputs
    ]
    closed = [formula for formula in own if formula]
    merged = {d.name: d for formula in closed for d in formula.definitions}
    if len(closed) < len(own) or any(merged[d.name] != d for f in closed for d in f.definitions):
        return None
    results = {output.name: formula.value for output, formula in zip(outputs, closed, strict=True)}
    routine = replace(routine, checks=(), loops_if=sp.true, error_limit=tolerance)
    return replace(routine, results=results, definitions=tuple(merged.values()))


def _tiers(routine: Routine, outputs: Sequence[Output], tolerance: float) -> list[Routine]:
    """The forms in doubles, the cheapest first."""

    def of(formula: Formula) -> Routine:
        own = replace(routine, results={outputs[0].name: formula.value}, checks=(), error_limit=0)
        return replace(own, definitions=formula.definitions)

    is_price = routine.in_continuous_time and len(outputs) == 1 and tolerance >= DOUBLE.tolerance
    if is_price and (quick := [*quick_exponentials(outputs[0].formula, routine.domain)]):
        return list(map(of, quick))
    first, last = (_bounded_form(routine, outputs, tolerance, own) for own in (True, False))
    return [] if not last else [first, last] if first and first != last else [last]


def _tried(form: Routine, reference: Reference, points: Sequence[Point]) -> list[Trial]:
    """The form's results at each point that it accepts: singly, and from one call on arrays."""
    inner = replace(form, name="routine_under_test")
    subject = load(inner, python.module(python.functions(inner, DOUBLE), DOUBLE, BANNER), DOUBLE)
    trials: list[Trial] = []
    for point in progress.track(points, "Running the code in doubles"):
        if isinstance(found := subject.at(point), str):
            continue
        if not is_inside(form.domain, point):
            raise CheckFailed(f"the code accepts {show_point(point)}, outside its domain")
        trials.append((point, found))
    if len(trials) < min(_FEWEST_POINTS, len(points)):
        raise CheckFailed("in doubles, its terms cancel at most points")
    columns = [[as_float(point[p.name]) for point, _ in trials] for p in form.arguments]
    # A point at the very limit of the bound may fall on its other side with NumPy's functions.
    with suppress(subject.refusal):
        together = subject.call(columns) if columns else {}
        trials += [
            (point, {name: values[k] for name, values in together.items()})
            for k, (point, _) in enumerate(trials if together else ())
        ]
    return trials


def _measured(
    form: Routine, reference: Reference, tolerance: float, known: Sequence[Point] = ()
) -> tuple[list[Trial], float, bool]:
    more = replace(reference, count=_POINTS, domain=form.domain).points()
    count = _POINTS if not reference.most_work else 0
    points = [
        *known,
        *itertools.islice(more, len(known), max(count, len(known) or _FEWEST_POINTS * 4)),
    ]
    with mp.workdps(DIGITS):
        trials = _tried(form, reference, points)
    worst, scaled = compare(trials, reference, tolerance)
    return list({id(point): (point, found) for point, found in trials}.values()), worst, scaled


def with_plain_first(found: Chosen, outputs: Sequence[Output]) -> Chosen:
    """The same code, behind forms in doubles that serve each point at which they can be trusted."""
    routine, own = found.routine, found.certificate
    known = [point for point, _ in found.trials]
    with suppress(CheckFailed, InputError, NotComputable):
        if found.arithmetic is DOUBLE and _is_short(routine):
            form = replace(routine, error_limit=0)
            trials, worst, _ = _measured(form, found.reference, own.tolerance, known)
            if {*map(id, known)} <= {id(point) for point, _ in trials}:
                certificate = replace(own, worst_error=max(worst, own.worst_error or 0))
                return replace(found, routine=form, certificate=certificate)
        elif found.arithmetic is not DOUBLE and (tiers := _tiers(routine, outputs, own.tolerance)):
            measured = [_measured(form, found.reference, own.tolerance, known) for form in tiers]
            every = {str(trial[0]): trial for trials, _, _ in measured for trial in trials}
            every |= {str(trial[0]): trial for trial in found.trials}
            certificate = replace(
                own,
                points=own.points + len(every) - len({str(point) for point in known}),
                worst_error=max(own.worst_error or 0, *(worst for _, worst, _ in measured)),
                arithmetic=f"double precision where its error bound allows, else {own.arithmetic}",
            )
            routine = replace(routine, plain=tuple(tiers))
            return replace(
                found, routine=routine, trials=[*every.values()], certificate=certificate
            )
    return found


def briefly(paragraphs: Sequence[str]) -> list[str]:
    """The head of a file for ``--plain``: the domain as one sentence, and no blank lines."""
    own = (
        x.replace("\n  ", "; ").replace(":; ", ": ") + "." if x.startswith("Domain") else x
        for x in paragraphs[1:]
    )
    return [paragraphs[0], "\n".join(own)]


def in_plain_doubles(base: Routine, outputs: Sequence[Output]) -> Chosen:
    """One form in doubles: for the whole domain if one passes, else one that bounds its error."""
    with suppress(CheckFailed):
        return with_plain_first(chosen(base, outputs, [DOUBLE]), outputs)
    tolerance = base.tolerance or DOUBLE.tolerance
    routine = list(forms(base, outputs))[-1]
    reference = Reference({o.name: o.formula for o in outputs}, base.domain, _POINTS)
    reference.is_general, reference.takes_limits = outputs[0].may_cancel, base.in_continuous_time
    form = _bounded_form(routine, outputs, tolerance)
    if not form:
        raise CheckFailed("no form in plain doubles is known for it; leave out --plain")
    trials, worst, scaled = _measured(form, reference, tolerance)
    stated = described(form, DOUBLE, False)
    stated["conditions"].append(f"its running bound on the relative error is at most {tolerance:g}")
    certificate = Certificate(len(trials), worst, tolerance, stated, scaled, DOUBLE.name)
    return Chosen(form, DOUBLE, False, reference, trials, certificate)
