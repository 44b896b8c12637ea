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
from .selection import BANNER, base_routine, chosen, load, with_quick_form
from .selection import Generated as Generated
from .translate import translate


def generate(
    outputs: Sequence[Output],
    domain: Domain,
    summary: str,
    target: str,
    name: str,
    unverified: bool = False,
) -> Generated:
    """Code for the results. ``unverified`` allows code whose tool is not installed."""
    if back_end(target).tools:
        return translate(outputs, domain, summary, target, name, unverified)
    base = replace(base_routine(outputs, domain, summary, name), name=python.function_name(name))
    found = chosen(base, outputs, back_end(target).arithmetics)
    if found.arithmetic is DOUBLE_DOUBLE and not (found.guard or found.routine.checks):
        found = with_quick_form(found, outputs)
    routine, arithmetic = found.routine, found.arithmetic
    test = python.self_test(
        routine, arithmetic, self_test_points(found.trials, found.reference, found.certificate)
    )
    source = python.module(f"{found.python_code()}\n\n\n{test}", arithmetic, BANNER)
    function = load(routine, source, arithmetic).function
    return Generated(
        routine.name, tuple(routine.arguments), {"": source.encode()}, function, found.certificate
    )
