"""From a derivation's results to certified code for any target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from ...errors import NotComputable
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import names_in
from ...symbolic.language.events import Probability
from ..backends import back_end
from ..backends.python import module as python
from ..ir.arithmetic import DOUBLE_DOUBLE
from .certificate import self_test_points
from .selection import BANNER, base_routine, chosen, load, with_quick_form
from .selection import Generated as Generated
from .translate import translate


def _is_a_step_function(output: Output) -> bool:
    """Whether it is a probability that jumps, where the rounding of a float would pick the side."""
    formula = output.formula
    bodies = sp.Tuple(formula.value, *(definition.body for definition in formula.definitions))
    is_discrete = bodies.has(sp.Piecewise) and "normal_cdf" not in names_in(bodies)
    return bool(is_discrete and output.left.has(Probability))


def generate(
    outputs: Sequence[Output],
    domain: Domain,
    summary: str,
    target: str,
    name: str,
    unverified: bool = False,
) -> Generated:
    """Code for the results. ``unverified`` allows code whose tool is not installed."""
    if any(map(_is_a_step_function, outputs)):
        raise NotComputable(
            "no code is written for a discrete probability, as floats cannot tell a tie; "
            "derive evaluates it exactly"
        )
    if back_end(target).tools:
        return translate(outputs, domain, summary, target, name, unverified)
    base = replace(base_routine(outputs, domain, summary, name), name=python.function_name(name))
    found = chosen(base, outputs, back_end(target).arithmetics)
    if found.arithmetic is DOUBLE_DOUBLE and not found.guard:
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
