"""Where a formula holds, and where generated code for it is certified."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...models import declaration
from .formula import Definition, Formula

CERTIFIED_HORIZON = 1_200


@dataclass(frozen=True)
class Parameter:
    """An input. Code is certified from ``low`` to ``high``; derivations are tested in ``usual``.

    An array is read as ``name(0)``, ``name(1)``, ...; ``length`` names the symbol for its size.
    """

    name: str
    kind: Literal["integer", "real", "array"]
    low: float
    high: float
    usual: tuple[float, float]
    landmarks: tuple[float, ...] = ()
    length: str = ""

    @staticmethod
    def of(declared: declaration.Parameter, name: str = "") -> Parameter:
        """A model's parameter; ``name`` is that of one entry of a list."""
        low, high = declared.certified
        return Parameter(
            name or declared.symbol, "real", low, high, declared.tested, declared.landmarks
        )

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(self.name)


def time_parameter(name: str) -> Parameter:
    return Parameter(name, "integer", 0, CERTIFIED_HORIZON, (0, 7), (1, 2, 10))


@dataclass(frozen=True)
class Condition:
    """A test on the inputs, and what to tell a user whose values fail it."""

    test: Boolean
    words: str
    definitions: tuple[Definition, ...] = ()
    summary: str = ""
    # A quantity that is infinite exactly where the test fails.
    diverges: sp.Expr | None = None

    @property
    def names(self) -> set[str]:
        return {symbol.name for symbol in Formula(self.test, self.definitions).symbols}


@dataclass(frozen=True)
class Domain:
    """Parameters and the conditions on them.

    ``margins`` are further conditions for floating-point code alone. ``autoregressive`` names
    the coefficients that are drawn through their polynomial's roots, inside the unit circle if
    ``stationary``.
    """

    parameters: tuple[Parameter, ...]
    conditions: tuple[Condition, ...] = ()
    margins: tuple[Condition, ...] = ()
    autoregressive: tuple[str, ...] = ()
    stationary: bool = False
    # Small, so that a route from the definition forgets its start quickly.
    usual_root: float = 0.45
    # Expressions near whose zeros a formula cancels, so that code is tried there.
    delicate: tuple[sp.Expr, ...] = ()
    # Further margins, for a target that has only plain doubles for its recurrences.
    plain_margins: tuple[Condition, ...] = ()
    # A user chose it, so code may not refuse a part of it to meet its tolerance.
    is_fixed: bool = False

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def extended(
        self, parameters: Iterable[Parameter] = (), conditions: Iterable[Condition] = ()
    ) -> Domain:
        new = tuple(p for p in parameters if p.name not in self.names)
        return replace(
            self, parameters=self.parameters + new, conditions=(*self.conditions, *conditions)
        )

    def restricted(self, names: Iterable[str]) -> Domain:
        """The domain of the named parameters alone, with the conditions that involve no other."""
        kept = set(names)
        kept |= {p.length for p in self.parameters if p.name in kept}
        return replace(
            self,
            parameters=tuple(p for p in self.parameters if p.name in kept),
            conditions=tuple(c for c in self.conditions if c.names <= kept),
            margins=tuple(c for c in self.margins if c.names <= kept),
            plain_margins=tuple(c for c in self.plain_margins if c.names <= kept),
            autoregressive=tuple(name for name in self.autoregressive if name in kept),
        )
