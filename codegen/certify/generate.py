"""From a derivation's results to certified code for any target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from ...errors import CheckFailed, InputError
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ..backends import back_end
from ..backends.python import module as python
from ..ir.arithmetic import LOOSEST, TIGHTEST
from ..ir.routine import Routine
from ..rewrites.atoms import at_nearest_floats
from ..rewrites.gradient import for_gradient, with_gradient
from .certificate import self_test_points
from .plain import briefly, in_plain_doubles, with_plain_first
from .proposals import proposal
from .selection import Generated as Generated
from .selection import base_routine, chosen, load, notes
from .translate import translate


def generate(
    outputs: Sequence[Output],
    domain: Domain,
    summary: str,
    target: str,
    name: str,
    unverified: bool = False,
    in_continuous_time: bool = False,
    about: Sequence[str] = (),
    plain: bool = False,
    tolerance: float | None = None,
    gradient: bool = False,
) -> Generated:
    """Code for the results. ``unverified`` allows code whose tool is not installed.

    The file opens with the paragraphs ``about`` it. ``plain`` code has only doubles.
    """
    if plain and target == "mpmath":
        raise InputError("--plain is for code in doubles, and mpmath has a precision of its own")
    if tolerance is not None:
        if not (isinstance(tolerance, Real) and TIGHTEST <= tolerance <= LOOSEST):
            raise InputError(f"the tolerance must be from {TIGHTEST:g} to {LOOSEST:g}")
        if target == "mpmath":
            raise InputError("mpmath works to its caller's precision; leave out --tolerance")
    if target != "mpmath":
        reals = {p.symbol for p in domain.parameters if p.kind == "real"}
        outputs = [at_nearest_floats(output, reals) for output in outputs]
    if gradient:
        outputs, domain = with_gradient(outputs, domain), for_gradient(domain)
    base = base_routine(outputs, domain, summary, name, target)
    base = replace(
        base, in_continuous_time=in_continuous_time, about=tuple(about), has_gradient=gradient
    )

    def attempt(narrower: Domain, looser: float | None) -> Generated:
        own = replace(base, domain=narrower, tolerance=looser or tolerance)
        return _generated(own, outputs, target, unverified, plain)

    try:
        return attempt(base.domain, None)
    except CheckFailed as refusal:
        raise CheckFailed(f"{refusal}{proposal(refusal, base.domain, attempt)}") from None


def _generated(
    base: Routine, outputs: Sequence[Output], target: str, unverified: bool, plain: bool
) -> Generated:
    if back_end(target).tools:
        return translate(base, outputs, target, unverified, plain)
    base = replace(base, name=python.function_name(base.name))
    if plain:
        found = in_plain_doubles(base, outputs)
    else:
        found = chosen(base, outputs, back_end(target).arithmetics)
        found = found if target == "mpmath" else with_plain_first(found, outputs)
    routine, arithmetic = found.routine, found.arithmetic
    points = self_test_points(found.trials, found.reference, found.certificate)
    test = python.self_test(routine, arithmetic, points[:3] if plain else points)
    code = python.functions(routine, arithmetic, guard=found.guard)
    header = [base.summary, *base.about, *notes(routine, found.certificate, True)]
    source = python.module(
        f"{code}\n\n\n{test}", arithmetic, briefly(header) if plain else header, plain
    )
    function = load(routine, source, arithmetic).function
    named = zip(routine.arguments, python.argument_names(routine), strict=True)
    arguments = tuple(replace(p, name=own) for p, own in named)
    return Generated(routine.name, arguments, {"": source.encode()}, function, found.certificate)
