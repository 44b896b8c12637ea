"""A study: an interest model, and what is to be valued under it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from .interest import Interest, read_interest
from .toml_file import Real, Schema, read_toml, validated

MAX_PERIODS = 1_200
Amount = Annotated[Real, Field(ge=-1e30, le=1e30)]


class Cashflows(Schema):
    """The first amount is due at time 1."""

    amounts: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_PERIODS)]


class _Tables(Schema):
    interest: Any
    cashflows: Cashflows


@dataclass(frozen=True)
class Study:
    interest: Interest
    cashflows: Cashflows


def study_from(tables: Mapping[str, Any], folder: Path) -> Study:
    """Paths in the tables are relative to the folder."""
    checked = validated(_Tables, tables, "")
    return Study(read_interest(checked.interest), checked.cashflows)


def read_study(path: Path) -> Study:
    return study_from(read_toml(path), path.parent)
