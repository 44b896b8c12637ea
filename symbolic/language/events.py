"""Probabilities and quantiles, as they are asked for."""

from __future__ import annotations

from typing import Any

import sympy as sp

from ...errors import InputError
from ..core.quantities import NOTATION, quantity


class Probability(sp.Function):
    """Its argument is the event: comparisons, perhaps joined by ``and`` and ``or``."""

    is_number, is_commutative = False, True

    def _sympystr(self, printer: Any) -> str:
        return f"P[{printer._print(self.args[0])}]"


class Choice(sp.Function):
    """``if(test, a, b)``. A ``Piecewise`` would lift any case out of its test, even from a sum."""

    is_number, is_commutative = False, True

    @classmethod
    def eval(cls, test: sp.Basic, if_so: sp.Expr, if_not: sp.Expr) -> sp.Expr | None:
        return if_so if test is sp.true else if_not if test is sp.false else None

    @staticmethod
    def of(cases: sp.Piecewise) -> sp.Expr:
        *branches, (found, _) = (pair.args for pair in cases.args)
        for value, test in reversed(branches):
            found = Choice(test, value, found)
        return found


NOTATION["Probability"] = r"\Pr\left[#1\right]"
quantile = quantity("Quantile", r"Q_{#2}\left[#1\right]")
LAW_QUERIES = (Probability, quantile)


def probability(indicator: sp.Expr) -> sp.Expr:
    """The parser reads ``P[event]`` as this function of ``if(event, 1, 0)``."""
    if not isinstance(indicator, sp.Piecewise):
        raise InputError("P takes a comparison of a random quantity, as in P[1/v(10) > 2]")
    # SymPy moves an ``if`` out of a comparison, and the result is in no notation of ours.
    event = indicator.args[0].cond
    return Probability(event.replace(sp.ITE, lambda test, a, b: (test & a) | (~test & b)))
