"""Multiple sums in the fewest terms: ordered indices, running totals, and tables of powers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Set
from dataclasses import replace
from itertools import accumulate, pairwise, product
from math import factorial, prod

import sympy as sp

from ...symbolic.core.algebra import cases, exp, relation, rewrite, series, symmetric_nest
from ...symbolic.core.formula import Definition, Formula, names_in, sums_depth


def _orderings(indices: tuple[sp.Symbol, ...]) -> sp.Expr:
    """In how many orders the values of these falling indices can be taken."""
    branches = []
    for falls in product((0, 1), repeat=len(indices) - 1):
        runs = Counter(accumulate(falls, initial=0)).values()
        pairs = zip(pairwise(indices), falls, strict=True)
        equal = sp.And(*(relation(a, "==", b) for (a, b), fall in pairs if not fall))
        branches.append((factorial(len(indices)) // prod(map(factorial, runs)), equal))
    return cases(branches)


def _ordered(node: sp.Sum) -> sp.Expr:
    """A symmetric sum over falling indices, where each min and max of them is known."""
    term, indices = symmetric_nest(node)
    _, first, last = node.limits[0]

    def rule(part: sp.Basic) -> sp.Expr | None:
        if isinstance(part, sp.Min | sp.Max) and set(part.args) <= set(indices):
            pick = max if isinstance(part, sp.Min) else min
            return pick(part.args, key=indices.index)
        return None

    found = _orderings(indices) * rewrite(term, rule)
    for index, end in reversed([*zip(indices, (last, *indices), strict=False)]):
        found = series(sp.Sum, found, index, first, end)
    return found


class _Rewriter:
    def __init__(self, formula: Formula) -> None:
        self.definitions: list[Definition] = []
        bodies = (sp.Tuple(d.head, d.body) for d in formula.definitions)
        self.taken = names_in(sp.Tuple(formula.value, *bodies))
        self.sequences: dict[sp.Basic, sp.FunctionClass] = {}

    def _new(self, stem: str) -> sp.FunctionClass:
        name = next(f"{stem}{k}" for k in range(1, 10**6) if f"{stem}{k}" not in self.taken)
        self.taken.add(name)
        return sp.Function(name)

    def sums(self, value: sp.Expr, bound: frozenset[sp.Symbol]) -> sp.Expr:
        """``bound`` has the indices of the loops around the value."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if not isinstance(node, sp.Sum):
                return None
            node = _ordered(node)
            index, first, last = node.limits[0]
            term = self.sums(node.function, bound | {index})
            if not last.free_symbols & bound or sp.Tuple(term, first).free_symbols & bound - {
                index
            }:
                return series(sp.Sum, term, index, first, last)
            if (key := sp.Tuple(term, index, first)) not in self.sequences:
                own = self.sequences[key] = self._new("partial_sum")
                self.definitions.append(Definition(own(index), own(index - 1) + term, first))
            return self.sequences[key](last)

        return rewrite(value, rule)

    def powers(self, definition: Definition) -> sp.Expr:
        """In a function of two ordered times, the powers to a time or to the gap are looked up."""
        early, late = definition.variables

        def rule(node: sp.Basic) -> sp.Expr | None:
            if not node.is_Pow or node.exp not in (early, late, late - early):
                return None
            if node.base.has(early, late):
                return None
            if node.base not in self.sequences:
                own = self.sequences[node.base] = self._new("power")
                body = cases([(1, relation(early, "==", 0)), (node.base * own(early - 1), True)])
                self.definitions.append(Definition(own(early), body, sp.S.Zero))
            return self.sequences[node.base](node.exp)

        return rewrite(definition.body, rule)

    def binomials(self, value: sp.Expr, reals: Set[sp.Symbol]) -> sp.Expr:
        """A binomial coefficient of whole numbers, from a table of the logarithms of factorials."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            if not isinstance(node, sp.binomial) or node.free_symbols & reals:
                return None
            if sp.binomial not in self.sequences:
                own, k = self._new("log_factorial"), sp.Symbol("k")
                self.sequences[sp.binomial] = own
                self.definitions.append(Definition(own(k), own(k - 1) + sp.log(k), sp.S.One))
            table, (n, k) = self.sequences[sp.binomial], node.args
            inside = exp(table(n) - table(k) - table(n - k))
            outside = relation(k, "<", 0) | relation(k, ">", n)
            return cases([(1, relation(k, "==", 0)), (0, outside), (inside, True)])

        return rewrite(value, rule)


def with_short_sums(formula: Formula, reals: Set[sp.Symbol]) -> Formula:
    """An equal formula. A sum inside another that only moves its end becomes a running total."""
    if not (depth := sums_depth(formula)):
        return formula
    rewriter, reals = _Rewriter(formula), {*reals, *(d.head for d in formula.definitions)}
    for own in formula.definitions:
        body = rewriter.powers(own) if depth > 1 and len(own.variables) == 2 else own.body
        body = rewriter.binomials(body, reals)
        rewriter.definitions.append(replace(own, body=body))
    value = rewriter.sums(rewriter.binomials(formula.value, reals), frozenset())
    return Formula(value, tuple(rewriter.definitions))
