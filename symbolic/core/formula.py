"""A formula: an expression, with the definitions of the names in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from .algebra import SERIES, rebuild, rewrite, substitute

_MAX_INLINED = 40


@dataclass(frozen=True)
class Definition:
    """``head = body``, for a constant ``r`` or a function ``f(x, ...)``.

    With ``first``, it is a sequence: tabulated upwards from that index, free to use its own
    earlier terms, and 0 below. Where ``requires`` fails the quantity does not exist.
    """

    head: sp.Expr
    body: sp.Expr
    first: sp.Expr | None = None
    requires: Boolean = sp.true

    @property
    def name(self) -> str:
        return str(self.head.name)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return tuple(self.head.args)

    def at(self, *arguments: sp.Expr) -> sp.Expr:
        return substitute(self.body, dict(zip(self.variables, arguments, strict=True)))


@lru_cache(maxsize=1_024)
def hoisted(function: Definition) -> Formula:
    """Its body, with a name for each part that does not depend on its variables."""
    found: dict[sp.Expr, sp.Symbol] = {}

    def named(part: sp.Expr) -> sp.Expr:
        new = sp.Symbol(f"{function.name} {len(found)}")
        return part if part.is_Atom else found.setdefault(part, new)

    def rule(node: sp.Basic) -> sp.Basic | None:
        if not isinstance(node, sp.Expr) or isinstance(node, (*SERIES, sp.Lambda)):
            return node
        if not node.has(*function.variables):
            return named(node)
        if not node.is_Mul:
            return None
        fixed = sp.Mul(*(x for x in node.args if not x.has(*function.variables)))
        varying = (rewrite(x, rule) for x in node.args if x.has(*function.variables))
        return sp.Mul(*[named(fixed)] * (fixed != 1), *varying, evaluate=False)

    body = rewrite(function.body, rule)
    return Formula(body, tuple(Definition(name, part) for part, name in found.items()))


def names_in(expr: sp.Basic) -> set[str]:
    return {str(node.name) for node in expr.atoms(sp.Symbol, AppliedUndef)}


@dataclass(frozen=True)
class Formula:
    """An expression with the definitions of its names. Each uses only itself and earlier ones."""

    value: sp.Expr
    definitions: tuple[Definition, ...] = ()

    @staticmethod
    def of(value: sp.Expr, available: Iterable[Definition]) -> Formula:
        """The formula for a value, with only those of the available definitions that it needs."""
        by_name = {definition.name: definition for definition in available}
        needed: set[str] = set()
        waiting = names_in(value)
        while waiting:
            name = waiting.pop()
            if name in by_name and name not in needed:
                needed.add(name)
                used = by_name[name]
                waiting |= names_in(used.body) - {str(bound) for bound in used.variables}
        return Formula(value, tuple(d for name, d in by_name.items() if name in needed))

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """The free symbols, which must be given values."""
        free = set(self.value.free_symbols)
        for definition in self.definitions:
            used = definition.body.free_symbols | definition.requires.free_symbols
            free |= used - set(definition.variables)
        return frozenset(free - {definition.head for definition in self.definitions})

    @property
    def is_closed(self) -> bool:
        """Whether it has no recurrence, sum or product, and is small enough to write as one."""
        bodies = [self.value, *(definition.body for definition in self.definitions)]
        direct = (d.first is None and d.name not in names_in(d.body) for d in self.definitions)
        return (
            len(self.definitions) <= _MAX_INLINED
            and all(direct)
            and not any(body.has(sp.Sum, sp.Product) for body in bodies)
        )

    def written_out(self) -> sp.Expr:
        """One expression: definitions substituted, and sequences and sums unrolled where
        their indices are numbers."""
        return unroller(self.definitions)(self.value)


def unroller(
    definitions: Iterable[Definition], tidy: Callable[[sp.Expr], sp.Expr] = lambda term: term
) -> Callable[[sp.Expr], sp.Expr]:
    """A function that writes definitions out; ``tidy`` is applied to each term of a sequence."""
    by_name = {definition.name: definition for definition in definitions}
    done: dict[sp.Basic, sp.Expr] = {}

    def rule(node: sp.Basic) -> sp.Basic | None:
        if isinstance(node, sp.Sum | sp.Product):
            return series(node)
        if not isinstance(node, sp.Symbol | AppliedUndef) or node.name not in by_name:
            return None
        call = rebuild(node, map(unroll, node.args))
        if call not in done:
            done[call] = expand(by_name[node.name], call)
        return done[call]

    def expand(definition: Definition, call: sp.Expr) -> sp.Expr:
        if definition.first is None:
            return unroll(definition.at(*call.args))
        if not call.args[0].is_Integer:
            return call
        if call.args[0] < definition.first:
            return sp.S.Zero
        return tidy(unroll(definition.at(*call.args)))

    def series(node: sp.Sum | sp.Product) -> sp.Expr | None:
        index, low, high = node.limits[0]
        low, high = unroll(low), unroll(high)
        if not (low.is_Integer and high.is_Integer):
            return None
        terms = (unroll(substitute(node.function, {index: k})) for k in range(low, high + 1))
        return sp.Add(*terms) if isinstance(node, sp.Sum) else sp.Mul(*terms)

    def unroll(expr: sp.Expr) -> sp.Expr:
        return rewrite(expr, rule)

    return unroll


def sums_depth(formula: Formula) -> int:
    """How deeply its sums nest, counting those inside the functions that they call."""
    functions = {d.name: d.body for d in formula.definitions if d.variables and d.first is None}

    def depth(node: sp.Basic, entered: frozenset[str]) -> int:
        inner = [depth(argument, entered) for argument in node.args]
        if isinstance(node, AppliedUndef) and node.name in functions.keys() - entered:
            inner.append(depth(functions[node.name], entered | {node.name}))
        return max(inner, default=0) + isinstance(node, sp.Sum)

    return depth(formula.value, frozenset())
