"""Probabilities that jump at known numbers, for arguments that are floats."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import sympy as sp
from sympy.core.relational import Relational

from ...symbolic.core.algebra import relation, rewrite
from ...symbolic.core.derivation import Output
from ...symbolic.core.formula import Formula
from ...symbolic.language.events import LAW_QUERIES


def at_nearest_floats(output: Output, reals: set[sp.Symbol]) -> Output:
    """With each jump moved to the nearest float, which is what a caller who types it gives."""

    def rule(node: sp.Basic) -> sp.Basic | None:
        if not isinstance(node, Relational) or len(symbols := node.free_symbols) != 1:
            return None
        gap, (x,) = node.lhs - node.rhs, symbols
        start, rest = gap.as_coeff_Add()
        slope, rest = rest.as_coeff_Mul()
        if x not in reals or rest != x or not (start / slope).is_Rational:
            return None
        atom = sp.Rational(float(-start / slope))
        return relation(x, node.rel_op, atom) if slope > 0 else relation(atom, node.rel_op, x)

    def moved(formula: Formula) -> Formula:
        definitions = (replace(d, body=rewrite(d.body, rule)) for d in formula.definitions)
        return Formula(rewrite(formula.value, rule), tuple(definitions))

    if not output.left.has(*LAW_QUERIES):
        return output
    stable = cache(lambda: tuple(map(moved, output.stable_forms())))
    return replace(output, formula=moved(output.formula), stable=stable)
