"""The derivative of a formula that stands on definitions, each of which gets one of its own."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ..core.algebra import cases, series
from ..core.formula import Formula
from .linear_systems import Names


class Derivatives:
    """By one parameter. A recurrence is differentiated term by term."""

    def __init__(self, names: Names, parameter: sp.Symbol) -> None:
        self.names, self.parameter = names, parameter
        self._heads: dict[str, str] = {}

    def _defined(self, node: sp.Expr) -> sp.Expr:
        def named(args: tuple[sp.Expr, ...]) -> sp.Expr:
            name = self._heads[node.name]
            return sp.Function(name)(*args) if args else sp.Symbol(name)

        if node.name not in self._heads:
            own = next(d for d in self.names.definitions if d.name == node.name)
            self._heads[node.name] = self.names.new("g")
            derived = replace(own, head=named(own.head.args), body=self(own.body))
            self.names.definitions.append(derived)
        return named(node.args)

    def __call__(self, node: sp.Expr) -> sp.Expr:
        if node == self.parameter:
            return sp.S.One
        if self.parameter not in Formula.of(node, self.names.definitions).symbols:
            return sp.S.Zero
        parts = node.args
        if node.is_Add:
            return sp.Add(*map(self, parts))
        if node.is_Mul:
            return sp.Add(
                *(sp.Mul(self(x), *parts[:k], *parts[k + 1 :]) for k, x in enumerate(parts))
            )
        if node.is_Pow:
            base, power = parts
            return power * base ** (power - 1) * self(base) + node * sp.log(base) * self(power)
        if isinstance(node, sp.exp | sp.log | sp.sinh | sp.cosh):
            return node.fdiff() * self(parts[0])
        if isinstance(node, sp.Piecewise):
            return cases((self(value), test) for value, test in parts)
        if isinstance(node, sp.Sum):
            return series(sp.Sum, self(node.function), *node.limits[0])
        if isinstance(node, sp.Symbol | AppliedUndef) and any(
            d.name == node.name for d in self.names.definitions
        ):
            return self._defined(node)
        raise InputError("a derivative is derived only of moments, and of arithmetic on them")
