"""What derivations, and their checks, may ask of the symbolic side of an interest model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import sympy as sp

from ...models.declaration import Interest
from .domain import Domain, Parameter, time_parameter
from .formula import Definition


@dataclass(frozen=True)
class Assumption:
    words: str
    left: sp.Expr | None = None
    right: sp.Expr | None = None


class SymbolicModel(ABC):
    """A model with its orders and the law of its shocks fixed, and its parameters as symbols."""

    family: ClassVar[type[Interest]]
    # The latest time at which a step is tested against the reference.
    longest_test: ClassVar[int] = 7

    @property
    def orders(self) -> dict[str, int]:
        return {}

    @property
    def name(self) -> str:
        return self.family.written(self.orders)

    @property
    @abstractmethod
    def description(self) -> str:
        """The model as the heading of a derivation names it."""

    @property
    @abstractmethod
    def domain(self) -> Domain: ...

    @property
    @abstractmethod
    def assumptions(self) -> tuple[Assumption, ...]: ...

    @property
    def shock_definitions(self) -> tuple[Definition, ...]:
        """That of M, the shocks' moment generating function, if the model has one."""
        return ()

    @property
    def has_open_shock_law(self) -> bool:
        """Whether results hold for any M, so that a test must supply one."""
        return False

    @property
    def laws_to_try(self) -> int:
        """Under how many laws to test, where the model fixes only some moments of a draw."""
        return 1

    def time(self, name: str, quantity: sp.Basic) -> Parameter:
        """A time or an index in a quantity, with the range in which it is tested."""
        return replace(time_parameter(name), usual=(0, self.longest_test))

    def for_any_shock_law(self) -> Self:
        """The same model with M left open, where that makes its reference cheaper."""
        return self
