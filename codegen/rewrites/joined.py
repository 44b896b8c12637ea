"""Routines of one result each, as one routine with all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ...symbolic.core.algebra import rewrite
from ...symbolic.core.formula import Definition, names_in
from ..ir.routine import Routine


def _renamed(value: sp.Basic, new: dict[str, str]) -> sp.Basic:
    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Symbol | AppliedUndef) or node.name not in new:
            return None
        arguments = [rewrite(argument, rule) for argument in node.args]
        return sp.Function(new[node.name])(*arguments) if arguments else sp.Symbol(new[node.name])

    return rewrite(value, rule) if new else value


def joined(routines: Sequence[Routine]) -> Routine:
    """A definition that two of them give alike is shared, and otherwise the later is renamed."""
    definitions: dict[str, Definition] = {}
    results: dict[str, sp.Expr] = {}
    checks, tests = [], []
    for number, routine in enumerate(routines, 1):
        new: dict[str, str] = {}
        for own in routine.definitions:
            differs = definitions.get(own.name, own) != own or names_in(own.body) & new.keys()
            if own.name in definitions and differs:
                new[own.name] = f"{own.name}_of{number}"
            head, body, requires = (_renamed(x, new) for x in (own.head, own.body, own.requires))
            definitions[head.name] = replace(own, head=head, body=body, requires=requires)
        results |= {name: _renamed(value, new) for name, value in routine.results.items()}
        checks += [(_renamed(test, new), words) for test, words in routine.checks]
        tests.append(_renamed(routine.loops_if, new))
    return replace(
        routines[0],
        results=results,
        definitions=tuple(definitions.values()),
        checks=tuple(checks),
        loops_if=sp.Or(*tests),
        integrals=max(routine.integrals for routine in routines),
    )
