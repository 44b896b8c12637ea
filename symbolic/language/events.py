"""Probabilities and quantiles, as they are asked for."""

from __future__ import annotations

import sympy as sp

from ...errors import InputError
from ..core.quantities import quantity

# The chances that a quantity is above 0, and that it is at least 0.
chance_above = quantity("chance_positive", r"\Pr\left[#1 > 0\right]")
chance_from = quantity("chance_not_negative", r"\Pr\left[#1 \ge 0\right]")
quantile = quantity("Quantile", r"Q_{#2}\left[#1\right]")
LAW_QUERIES = (chance_above, chance_from, quantile)


def probability(indicator: sp.Expr) -> sp.Expr:
    test = indicator.args[0].cond if isinstance(indicator, sp.Piecewise) else None
    if test is None or getattr(test, "rel_op", "") not in ("<", "<=", ">", ">="):
        raise InputError("P takes one comparison of a random quantity, as in P[1/v(10) > 2]")
    return (chance_from if "=" in test.rel_op else chance_above)(test.gts - test.lts)
