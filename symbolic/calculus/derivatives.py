"""The derivative of a formula that stands on definitions, each of which gets one of its own."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ..core.algebra import cases, relation, series, substitute
from ..core.formula import Definition, Formula
from ..core.functions import BY_HEAD
from .linear_systems import Names


def _partial(node: sp.Expr, place: int) -> sp.Expr:
    """The derivative of a function by one of its arguments."""
    name, x = type(node).__name__, node.args[place]
    if name in ("normal_cdf", "Phi", "normal_quantile"):
        inverse = name == "normal_quantile"
        return (
            (sp.exp(-((node if inverse else x) ** 2) / 2) / sp.sqrt(2 * sp.pi)) ** (-1) ** inverse
        )
    if name in ("lowergamma", "uppergamma") and place:
        return (-1) ** (name == "uppergamma") * x ** (node.args[0] - 1) * sp.exp(-x)
    if isinstance(node, sp.Abs):
        return node / x
    if name in BY_HEAD and len(node.args) == 1 and not isinstance(node, AppliedUndef):
        return node.fdiff()
    raise InputError(f"no derivative of {name} is derived")


def slope(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative of an expression that stands on no definitions."""
    return Derivatives(Names(set(), set()), variable)(expr)


class Derivatives:
    """By one parameter. A recurrence is differentiated term by term."""

    def __init__(self, names: Names, parameter: sp.Symbol) -> None:
        self.names, self.parameter = names, parameter
        self._heads: dict[str, str] = {}
        self._family = {parameter: self}

    def by(self, symbol: sp.Symbol) -> Derivatives:
        """By another symbol, with the definitions that have been made for it."""
        if symbol not in self._family:
            self._family[symbol] = type(self)(self.names, symbol)
            self._family[symbol]._family = self._family
        return self._family[symbol]

    def new_name(self, own: Definition) -> str:
        """A name for the derivative of a definition."""
        return self.names.new("g")

    def _named(self, own: Definition, arguments: tuple[sp.Expr, ...]) -> sp.Expr:
        """The derivative of its body, as a definition with the same variables."""

        def named(args: tuple[sp.Expr, ...]) -> sp.Expr:
            name = self._heads[own.name]
            return sp.Function(name)(*args) if args else sp.Symbol(name)

        if own.name not in self._heads:
            self._heads[own.name] = self.new_name(own)
            derived = replace(own, head=named(own.head.args), body=self(own.body))
            self.names.definitions.append(derived)
        return named(arguments)

    def _defined(self, node: sp.Expr) -> sp.Expr:
        """Through its body, and by the chain rule through each argument."""
        own = next(d for d in self.names.definitions if d.name == node.name)
        in_body = Formula.of(own.body, self.names.definitions).symbols - set(own.variables)
        inner = zip(own.variables, map(self, node.args), strict=True)
        through = (self.by(x)._named(own, node.args) * slope for x, slope in inner if slope != 0)
        return sp.Add(*through, self._named(own, node.args) if self.parameter in in_body else 0)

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
        if isinstance(node, sp.Max | sp.Min):
            return cases((self(x), relation(x, "==", node)) for x in parts)
        if isinstance(node, sp.Piecewise):
            return cases((self(value), test) for value, test in parts)
        if isinstance(node, sp.Sum):
            return series(sp.Sum, self(node.function), *node.limits[0])
        if isinstance(node, sp.Symbol | AppliedUndef) and any(
            d.name == node.name for d in self.names.definitions
        ):
            return self._defined(node)
        if isinstance(node, sp.Integral):
            x, *ends = node.limits[0]
            low, high = (
                self(end) and self(end) * substitute(node.function, {x: end}) for end in ends
            )
            inner = self(node.function)
            return high - low + (inner and series(sp.Integral, inner, x, *ends))
        if isinstance(node, sp.Product):
            return node * series(sp.Sum, self(node.function) / node.function, *node.limits[0])
        slopes = [self(x) for x in parts]
        return sp.Add(*(_partial(node, k) * x for k, x in enumerate(slopes) if x != 0))
