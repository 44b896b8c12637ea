"""Constructors that skip SymPy's automatic simplification, which is slow and reorders cases."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

Case = tuple[sp.Expr, Boolean]
# The nodes that bind an index between two limits.
SERIES = (sp.Sum, sp.Product, sp.Integral)
COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def relation(left: sp.Expr | int, operator: str, right: sp.Expr | int) -> Boolean:
    """A comparison, decided at once only when its sides differ by a rational number."""
    left, right = sp.S(left), sp.S(right)
    if (left - right).is_Rational:
        return Relational(left - right, 0, operator)
    return Relational(left, right, operator, evaluate=False)


def conjuncts(condition: Boolean) -> tuple[Boolean, ...]:
    return () if condition is sp.true else tuple(sp.ordered(sp.And.make_args(condition)))


def cases(branches: Iterable[Case]) -> sp.Expr:
    """A piecewise expression: its value is that of the first branch whose condition holds."""
    kept: list[Case] = []
    for value, condition in branches:
        condition = sp.S(condition)
        if condition is not sp.false:
            kept.append((sp.S(value), condition))
        if condition is sp.true:
            break
    if not kept:
        return sp.nan
    return kept[0][0] if kept[0][1] is sp.true else sp.Piecewise(*kept, evaluate=False)


def _extreme(kind: type[sp.Expr], values: Iterable[sp.Expr], sign: int) -> sp.Expr:
    best: dict[sp.Expr, sp.Expr] = {}
    for value in values:
        for part in value.args if isinstance(value, kind) else (sp.S(value),):
            offset, rest = part.as_coeff_Add()
            if rest not in best or sign * (offset - best[rest]) > 0:
                best[rest] = offset
    left = [rest + offset for rest, offset in best.items()]
    return left[0] if len(left) == 1 else kind(*left, evaluate=False)


def largest(values: Iterable[sp.Expr]) -> sp.Expr:
    return _extreme(sp.Max, values, 1)


def smallest(values: Iterable[sp.Expr]) -> sp.Expr:
    return _extreme(sp.Min, values, -1)


def rebuild(node: sp.Basic, arguments: Iterable[sp.Basic]) -> sp.Basic:
    """The same kind of node on new arguments."""
    args = tuple(arguments)
    if args == node.args:
        return node
    if isinstance(node, sp.Piecewise):
        return cases(pair.args for pair in args)
    if isinstance(node, Relational):
        return relation(args[0], node.rel_op, args[1])
    if isinstance(node, sp.Max | sp.Min):
        return largest(args) if isinstance(node, sp.Max) else smallest(args)
    if isinstance(node, SERIES):
        return series(type(node), args[0], *args[1].args)
    if isinstance(node, sp.Abs):
        return sp.Abs(args[0], evaluate=bool(args[0].is_number))
    return node.func(*args)


def rewrite(expr: sp.Basic, rule: Callable[[sp.Basic], sp.Basic | None]) -> sp.Basic:
    """Replace each outermost node for which the rule gives something."""
    seen: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in seen:
            replacement = rule(node)
            seen[node] = descend(node) if replacement is None else replacement
        return seen[node]

    def descend(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, sp.Piecewise):
            return rebuild(node, map(visit, node.args))
        # A branch that cannot be taken is never built: it may divide by zero or recurse for ever.
        tests = ((value, visit(condition)) for value, condition in node.args)
        return cases((visit(value), test) for value, test in tests if test is not sp.false)

    return visit(expr)


def substitute(expr: sp.Basic, values: Mapping[sp.Basic, sp.Basic | int]) -> sp.Basic:
    """Simultaneous substitution."""
    return rewrite(expr, lambda node: sp.S(values[node]) if node in values else None)


def total(
    term: Callable[[sp.Expr], sp.Expr], index: sp.Symbol, first: sp.Expr | int, last: sp.Expr | int
) -> sp.Expr:
    """A sum, written out when its limits are numbers. Reversed limits give 0, here and always."""
    first, last = sp.S(first), sp.S(last)
    if first.is_Integer and last.is_Integer:
        return sp.Add(*(term(sp.Integer(k)) for k in range(first, last + 1)))
    return series(sp.Sum, term(index), index, first, last)


def product(*factors: sp.Expr) -> sp.Expr:
    """A product with the powers of each base gathered, which SymPy does only for numeric powers."""
    powers: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(sp.Mul(*factors)):
        base, power = factor.as_base_exp()
        powers[base] = powers.get(base, 0) + power
    return sp.Mul(*(exp(k) if base is sp.E else base**k for base, k in powers.items()))


def exp(argument: sp.Expr) -> sp.Expr:
    return sp.exp(argument, evaluate=False) if argument != 0 else sp.S.One


class Sum(sp.Sum):
    """A sum with no free symbol. SymPy would take it for a number, and write it out to sort it."""

    is_number = False


class Product(sp.Product):
    """A product with no free symbol, kept from being written out in the same way."""

    is_number = False


class Integral(sp.Integral):
    """An integral with no free symbol, which SymPy would evaluate to sort it."""

    is_number = False


def has_deep_integral(expr: sp.Basic) -> bool:
    """Whether it raises an integral to a power above 2."""
    return any(
        x.exp.is_Integer and x.exp > 2 and x.base.has(sp.Integral) for x in expr.atoms(sp.Pow)
    )


def series(
    kind: type[sp.Expr], term: sp.Expr, index: sp.Symbol, first: sp.Expr, last: sp.Expr
) -> sp.Expr:
    """A Sum, Product or Integral exactly as written; SymPy would move its cases about."""
    term, limits = sp.S(term), sp.Tuple(index, first, last)
    is_closed = not sp.Tuple(*limits[1:]).free_symbols and term.free_symbols <= {index}
    kinds = zip(SERIES, (Sum, Product, Integral) if is_closed else SERIES, strict=True)
    node = sp.Expr.__new__(next(own for base, own in kinds if issubclass(kind, base)), term, limits)
    node.is_commutative = True
    return node


@lru_cache(maxsize=1_024)
def symmetric_nest(node: sp.Sum) -> tuple[sp.Expr, tuple[sp.Symbol, ...]]:
    """The term and the indices of the sums that nest here, over one range and in any order."""
    index, *ends = node.limits[0]
    term, indices = node.function, [index]
    while isinstance(term, sp.Sum) and list(term.limits[0][1:]) == ends:
        term, indices = term.function, [*indices, term.limits[0][0]]
    is_plain = len(set(indices) - sp.Tuple(*ends).free_symbols) == len(indices)
    if is_plain and all(substitute(term, {a: b, b: a}) == term for a, b in pairwise(indices)):
        return term, tuple(indices)
    return node.function, (index,)
