"""Code in plain doubles: alone, or ahead of the code that serves the whole domain."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from random import Random

import mpmath as mp
import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1
from sympy.core.function import AppliedUndef

from ... import progress
from ...errors import CheckFailed, InputError, NotComputable
from ...symbolic.core.algebra import cases, relation
from ...symbolic.core.derivation import Output
from ...symbolic.core.formula import Formula
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.evaluation.sampling import find, show_point
from ...symbolic.language.events import LAW_QUERIES
from ..backends.python import module as python
from ..ir.arithmetic import DOUBLE
from ..ir.bounds import TINY, UNIT
from ..ir.routine import Routine
from ..rewrites.joined import joined
from ..rewrites.plain_forms import plain_form, with_expm1
from ..rewrites.quick_exponentials import quick_exponentials
from ..rewrites.self_checking import in_doubles
from .certificate import (
    DIGITS,
    Certificate,
    Reference,
    Subject,
    Trial,
    as_float,
    compare,
    is_inside,
)
from .error_bounds import Bounds
from .screen import results, sample, screen
from .selection import (
    BANNER,
    Chosen,
    certified,
    chosen,
    described,
    forms,
    load,
    reference_for,
    set_count,
    with_form,
)

_POINTS, _FEWEST_POINTS, _HARDEST = 160, 10, 12
# So many points show how far a form reaches: those with such exponents.
_SURVEYED, _MODERATE = 20_000, 50
_MOST_CALLS, _SHORT_TERM, _USUAL = 8, 120, 30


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
    if not all(own):
        return None
    routine = replace(routine, checks=(), loops_if=sp.true, error_limit=tolerance)
    return joined([with_form(routine, o, x) for o, x in zip(outputs, own, strict=True) if x])


def _tiers(routine: Routine, outputs: Sequence[Output], tolerance: float) -> list[Routine]:
    """The forms in doubles, the cheapest first."""

    def of(formula: Formula) -> Routine:
        # These forms guard themselves, but not against a divisor that underflows.
        used = sp.Tuple(*(d.body for d in outputs[0].formula.definitions)).free_symbols
        used -= {x for d in outputs[0].formula.definitions for x in d.variables}
        scales = (p.symbol for p in routine.arguments if p.symbol in used and p.low == 0)
        least = sp.Rational(TINY)
        is_safe = sp.And(*(relation(x, "==", 0) | relation(x, ">=", least) for x in scales))
        value = cases([(formula.value, is_safe), (sp.nan, True)])
        own = replace(routine, results={outputs[0].name: value}, checks=(), error_limit=0)
        return replace(own, definitions=formula.definitions)

    is_price = routine.in_continuous_time and len(outputs) == 1 and tolerance >= DOUBLE.tolerance
    if is_price and (quick := [*quick_exponentials(outputs[0].formula, routine.domain)]):
        return list(map(of, quick))
    first, last = (_bounded_form(routine, outputs, tolerance, own) for own in (True, False))
    return [] if not last else [first, last] if first and first != last else [last]


def _subject(form: Routine) -> Subject:
    inner = replace(form, name="routine_under_test")
    return load(inner, python.module(python.functions(inner, DOUBLE), DOUBLE, BANNER), DOUBLE)


def _tried(form: Routine, points: Sequence[Point]) -> list[Trial]:
    """The form's results at each point that it accepts: singly, and from one call on arrays."""
    subject = _subject(form)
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
    form: Routine, reference: Reference, tolerance: float, points: Sequence[Point]
) -> tuple[list[Trial], float, bool]:
    with mp.workdps(DIGITS):
        trials = _tried(form, points)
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
            passed = {}
            for place, form in enumerate(tiers):
                hardest = screen(form, DOUBLE, own.tolerance, keep=_HARDEST).hardest
                with suppress(CheckFailed):
                    passed[place] = _measured(
                        form, found.reference, own.tolerance, [*known, *hardest]
                    )
            if not passed:
                return found
            tiers, measured = [tiers[place] for place in passed], list(passed.values())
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
    return [paragraphs[0], "\n".join(own).replace("Formula:\n  ", "Formula: ")]


def _reach(form: Routine) -> str:
    """How often the form refuses a point with moderate exponents, in words."""
    powers = sp.Tuple(*form.results.values()).atoms(sp.exp, expm1)
    terms = sp.ordered({term for own in powers for term in sp.Add.make_args(own.args[0])})
    sizes = {f"exponent{k}": term for k, term in enumerate(terms)} or {"exponent": sp.S.Zero}
    bounds = Bounds(form, DOUBLE)
    with np.errstate(all="ignore"):
        points = sample(bounds, _SURVEYED, np.random.default_rng(2))
        exponents = results(Bounds(replace(form, results=sizes, error_limit=0), DOUBLE), points)[0]
        # In a user's formula, an exponent with no value is a removable point such as 0/0.
        is_removable = np.isnan(exponents) & form.domain.is_fixed
        is_fair = np.all((np.abs(exponents) < _MODERATE) | is_removable, axis=0)
        for column in points.values():
            is_fair &= (column == 0) | (np.abs(column) > TINY)
        refused = np.count_nonzero(np.isnan(results(bounds, points)[0]).any(axis=0) & is_fair)
    share = f"{100 * refused / max(int(is_fair.sum()), 1):.2g}%" if refused else "none"
    return f"{share} of the points tried with exponents below {_MODERATE} failed"


def _in_expm1(output: Output) -> Output:
    """The estimate of an error does not follow it into a function, so this one is written out."""
    form = output.stable_forms()[-1]
    return replace(output, stable=lambda: (Formula.of(with_expm1(form.value), form.definitions),))


def _with_loops(base: Routine, outputs: Sequence[Output], reference: Reference) -> Chosen:
    """Recurrences and sums in doubles, beside an estimate of their error."""
    loss = int((base.tolerance or DOUBLE.tolerance) / UNIT / 2)
    domain = replace(base.domain, margins=base.domain.margins + base.domain.plain_margins)
    short = (
        replace(p, high=min(p.high, max(p.low, _SHORT_TERM))) if p.kind == "integer" else p
        for p in domain.parameters
    )
    reference.is_general = True
    # The estimate for a recurrence of several lags is rough, so the second attempt allows for that.
    for own, room in ((domain, loss), (replace(domain, parameters=tuple(short)), loss // 16)):
        each = (in_doubles(replace(base, domain=own), _in_expm1(x), room) for x in outputs)
        set_count(routine := joined(list(each)), DOUBLE, reference)
        try:
            return certified(routine, DOUBLE, reference)
        except CheckFailed as error:
            failure = error
    raise CheckFailed(
        f"no code in plain doubles meets the tolerance, so none is written: {failure}"
    ) from failure


def in_plain_doubles(base: Routine, outputs: Sequence[Output]) -> Chosen:
    """One form in doubles: for the whole domain if one passes, else one that bounds its error."""
    with suppress(CheckFailed):
        return with_plain_first(chosen(base, outputs, [DOUBLE]), outputs)
    tolerance, reference = base.tolerance or DOUBLE.tolerance, reference_for(base, outputs)
    if not (form := _bounded_form(list(forms(base, outputs))[-1], outputs, tolerance)):
        return _with_loops(base, outputs, reference)
    usual = filter(None, (find(base.domain, Random(seed)) for seed in range(_USUAL)))
    subject = _subject(form)
    if sum(isinstance(subject.at(point), str) for point in usual) > _USUAL / 10:
        # The closed form cancels at ordinary values, where the recurrences may not.
        with suppress(CheckFailed, NotComputable):
            if not (looped := _with_loops(base, outputs, reference)).routine.formula.is_closed:
                return looped
        reference = reference_for(base, outputs)
    reference.count, screened = _POINTS, screen(form, DOUBLE, tolerance)
    points = [*itertools.islice(reference.points(), _POINTS), *screened.hardest]
    trials, worst, scaled = _measured(form, reference, tolerance, points)
    stated = described(form, DOUBLE, False)
    reach = f" ({_reach(form)})" if screened.count else ""
    stated["conditions"] = [x for x in stated["conditions"] if not x.startswith("it may refuse an")]
    stated["conditions"].append(f"it may refuse an argument between 0 and {TINY:g}")
    stated["conditions"].append(f"its error bound is within tolerance{reach}")
    certificate = Certificate(
        len(trials), worst, tolerance, stated, scaled, DOUBLE.name, screened=screened.count
    )
    return Chosen(form, DOUBLE, False, reference, trials, certificate)
