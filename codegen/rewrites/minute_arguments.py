"""Arguments so small that their squares underflow, though the result may be well in range."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from ...symbolic.core.algebra import cases, relation, substitute
from ...symbolic.core.domain import Condition
from ...symbolic.core.formula import Definition
from ..ir.routine import Routine


def with_floor(routine: Routine, x: sp.Symbol, orders: Mapping[str, int]) -> Routine:
    """The routine, computed with x no smaller than a floor, and then scaled.

    Below the floor each result is a constant times x to the power in ``orders``.
    """
    floor = sp.Integer(2) ** -(960 // max(2, *orders.values()))
    raised, share = sp.symbols(f"{x}_floored {x}_over_floored")
    is_minute = relation(sp.Abs(x, evaluate=False), "<", floor)

    def scaled(value: sp.Expr, order: int) -> sp.Expr:
        own = substitute(value, {x: raised})
        return cases([(0, relation(x, "==", 0)), (share**order * own, True)]) if order else own

    definitions = (
        d if x in d.variables else replace(d, body=substitute(d.body, {x: raised}))
        for d in routine.definitions
    )
    floored = Definition(raised, cases([(floor, is_minute), (x, True)]))
    return replace(
        routine,
        results={name: scaled(value, orders[name]) for name, value in routine.results.items()},
        definitions=(floored, Definition(share, x / raised), *definitions),
        checks=tuple((substitute(test, {x: raised}), words) for test, words in routine.checks),
    )


def without_minute(routine: Routine, x: sp.Symbol, least: float) -> Routine:
    """The routine, refusing an x that is not 0 and is below ``least`` in size."""
    size = sp.Abs(x, evaluate=False)
    test = sp.Or(relation(x, "==", 0), relation(size, ">=", sp.Rational(least)))
    margins = (*routine.domain.margins, Condition(test, f"{x} is 0, or at least {least:g} in size"))
    return replace(routine, domain=replace(routine.domain, margins=margins))
