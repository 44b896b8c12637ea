"""A study: an interest model, and what is to be valued under it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from ..errors import InputError
from .interest import Force, Interest, read_interest
from .life_table import MAX_AGE, LifeTable
from .mortality import read_mortality
from .policies import Policies, policies_from_columns, policies_from_tables
from .toml_file import Real, Schema, read_toml, validated
from .triangle import Triangle, read_triangle

MAX_PERIODS = 1_200
Amount = Annotated[Real, Field(ge=-1e30, le=1e30)]
Probability = Annotated[Real, Field(gt=0, lt=1)]


class Cashflows(Schema):
    """The first amount is due at time 1. A triangle gives its future payments instead."""

    amounts: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_PERIODS)] | None = (
        None
    )
    triangle: Any = None
    cumulative: StrictBool | None = None
    tail: Annotated[Real, Field(gt=0, le=100)] = 1

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.amounts is None) == (self.triangle is None):
            raise ValueError("give either amounts or a triangle")
        if self.triangle is None and {"cumulative", "tail"} & self.model_fields_set:
            raise ValueError("cumulative and tail apply only to a triangle")
        return self


class Assets(Schema):
    """``market_value`` is held now; the first amount comes in at time 1."""

    market_value: Amount = 0
    amounts: Annotated[tuple[Amount, ...], Field(max_length=MAX_PERIODS)] = ()


class Report(Schema):
    moments: Literal[1, 2, 3, 4] = 4
    quantiles: Annotated[tuple[Probability, ...], Field(max_length=1_000)] = ()
    next_year: StrictBool = False
    given_shock: Annotated[tuple[Probability, ...], Field(max_length=1_000)] = ()
    confidence: Probability = 0.95
    reserves: StrictBool = False
    shocks: Annotated[tuple[Force, ...], Field(max_length=MAX_AGE)] = ()


class _PremiumBasis(Schema):
    interest: Any = None
    mortality: Any = None
    loading: Annotated[Real, Field(ge=0, le=100)] = 0


class _Tables(Schema):
    interest: Any
    cashflows: Cashflows | None = None
    mortality: Any = None
    policy: Any = None
    policies: Any = None
    premium_basis: _PremiumBasis | None = None
    assets: Assets | None = None
    report: Report | None = None


@dataclass(frozen=True)
class Basis:
    """``mortality`` has no table, one for everyone, or the male and the female."""

    interest: Interest
    mortality: tuple[LifeTable, ...]


@dataclass(frozen=True)
class Study:
    basis: Basis
    premium_basis: Basis
    loading: float
    policies: Policies | None
    cashflows: Cashflows | None
    triangle: Triangle | None
    assets: Assets | None
    report: Report


def study_from(tables: Mapping[str, Any], folder: Path) -> Study:
    """Paths in the tables are relative to the folder."""
    if "triangle" in tables and "cashflows" not in tables:
        tables = {**tables, "cashflows": {"triangle": tables["triangle"]}}
        del tables["triangle"]
    given = validated(_Tables, tables, "")
    lives = () if given.mortality is None else read_mortality(given.mortality, folder)
    basis = Basis(read_interest(given.interest), lives)
    pricing = given.premium_basis or _PremiumBasis()
    premium_basis = Basis(
        basis.interest
        if pricing.interest is None
        else read_interest(pricing.interest, "premium_basis.interest"),
        lives
        if pricing.mortality is None
        else read_mortality(pricing.mortality, folder, "premium_basis.mortality"),
    )
    by_sex = 2 in (len(lives), len(premium_basis.mortality))
    policies = None
    if given.policy is not None and given.policies is not None:
        raise InputError("give [[policy]] tables or [policies], not both")
    if given.policy is not None:
        policies = policies_from_tables(given.policy, by_sex)
    elif given.policies is not None:
        policies = policies_from_columns(given.policies, folder, by_sex)
    elif given.cashflows is None:
        raise InputError("there is nothing to value; add [[policy]], [policies] or [cashflows]")
    report, flows, triangle = given.report or Report(), given.cashflows, None
    if flows and flows.triangle is not None:
        triangle = read_triangle(flows.triangle, folder, flows.cumulative)
    return Study(
        basis, premium_basis, pricing.loading, policies, flows, triangle, given.assets, report
    )


def read_study(path: Path) -> Study:
    return study_from(read_toml(path), path.parent)
