"""The reference for a model's symbolic side: its quantities from its definition alone."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ...errors import NotComputable
from ...models.declaration import located
from ...symbolic.core.interest_model import SymbolicModel
from ...symbolic.evaluation.evaluate import Meanings, Point


class TooPrecise(NotComputable):
    """The reference cannot reach the working precision at this point."""


class Route(ABC):
    """A model at one point, at the precision in force when it is made."""

    @property
    @abstractmethod
    def meanings(self) -> Meanings:
        """The value of each named quantity, as a function of its arguments."""

    @property
    def constants(self) -> Meanings:
        """Named constants that any derivation under the model may use."""
        return {}

    @property
    def on_one_path(self) -> Meanings:
        """What the random quantities mean outside a moment: their values on a seeded path."""
        return {}


def route(model: SymbolicModel, point: Point) -> Route:
    found: Route = located(model.family.symbolic_reference)(model, point)
    return found


def meanings(model: SymbolicModel, point: Point) -> Meanings:
    return route(model, point).meanings
