"""From a derivation's results to certified code for any target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ..backends import back_end
from ..backends.python import module as python
from ..ir.arithmetic import DOUBLE_DOUBLE
from .certificate import self_test_points
from .selection import BANNER, base_routine, chosen, load, with_quick_exponential, with_quick_form
from .selection import Generated as Generated
from .translate import translate


def generate(
    outputs: Sequence[Output],
    domain: Domain,
    summary: str,
    target: str,
    name: str,
    unverified: bool = False,
    in_continuous_time: bool = False,
) -> Generated:
    """Code for the results. ``unverified`` allows code whose tool is not installed."""
    base = base_routine(outputs, domain, summary, name, target)
    base = replace(base, in_continuous_time=in_continuous_time)
    if back_end(target).tools:
        return translate(base, outputs, target, unverified)
    base = replace(base, name=python.function_name(name))
    found = chosen(base, outputs, back_end(target).arithmetics)
    if found.arithmetic is DOUBLE_DOUBLE and not (found.guard or found.routine.checks):
        found = with_quick_form(found, outputs)
    elif found.arithmetic is DOUBLE_DOUBLE and base.in_continuous_time and len(outputs) == 1:
        found = with_quick_exponential(found, outputs[0])
    routine, arithmetic = found.routine, found.arithmetic
    test = python.self_test(
        routine, arithmetic, self_test_points(found.trials, found.reference, found.certificate)
    )
    source = python.module(f"{found.python_code()}\n\n\n{test}", arithmetic, BANNER)
    function = load(routine, source, arithmetic).function
    named = zip(routine.arguments, python.argument_names(routine), strict=True)
    arguments = tuple(replace(p, name=own) for p, own in named)
    return Generated(routine.name, arguments, {"": source.encode()}, function, found.certificate)
