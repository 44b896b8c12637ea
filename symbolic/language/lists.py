"""Arbitrary payments: a function that a quantity does not define is a list of numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ..core.algebra import rewrite, substitute
from ..core.functions import BY_HEAD
from .quantities import ANNUITIES, OPERATORS, QUERIES

# The lowest and the highest index of each reading of each list.
Readings = dict[str, list[tuple[sp.Expr, sp.Expr]]]
_Range = tuple[sp.Expr, ...]
_OF_MODELS = ("y", "i", "eps", "r", "X")


def readings(expr: sp.Expr, defined: Iterable[str], lifetimes: Sequence[_Range]) -> Readings:
    """``lifetimes`` has each one's symbol, with its least and greatest value."""
    known = {*defined, *ANNUITIES, *BY_HEAD, *(head.__name__ for head in (*QUERIES, *OPERATORS))}
    found, run_through = Readings(), set[str]()

    def visit(node: sp.Basic, ranges: list[_Range]) -> None:
        if isinstance(node, AppliedUndef) and node.name not in known:
            low = high = node.args[0]
            for index, first, last in reversed(ranges):
                run_through.update([node.name] * low.has(index))
                low = substitute(low, {index: last if low.coeff(index).is_negative else first})
                high = substitute(high, {index: first if high.coeff(index).is_negative else last})
            found.setdefault(node.name, []).append((low, high))
        inner = [tuple(node.limits[0])] if isinstance(node, sp.Sum | sp.Product) else []
        for part in node.args:
            visit(part, ranges + inner)

    visit(expr, list(lifetimes))
    for name in found:
        if name not in run_through or name in _OF_MODELS:
            raise InputError(f"{name} is not a sequence of the model, nor a list in a sum")
        if sp.Symbol(name) in expr.free_symbols:
            raise InputError(f"{name} is a list, so it needs an index, as in {name}(k)")
    return found


def from_zero(expr: sp.Expr, lists: Readings) -> sp.Expr:
    """A list begins with the first entry that is read, and formulas count entries from 0."""
    firsts = {
        name: min(low for low, _ in own)
        for name, own in lists.items()
        if all(low.is_Integer for low, _ in own)
    }

    def rule(node: sp.Basic) -> sp.Expr | None:
        is_list = isinstance(node, AppliedUndef) and node.name in firsts
        return node.func(node.args[0] - firsts[node.name]) if is_list else None

    return rewrite(expr, rule)
