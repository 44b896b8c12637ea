"""From a study's ``[interest]`` table to a model."""

from __future__ import annotations

from ...models.declaration import Interest, located
from .interface import InterestModel


def model_for(table: Interest) -> InterestModel:
    """The numeric side of the model whose values the table holds."""
    found: InterestModel = located(table.numeric)(table)
    return found
