"""The keys of ``[mortality]`` that project a life table to later years."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...errors import InputError
from ..readers.improvement import Scale, read_scale
from ..readers.life_table import MAX_AGE, Improvement, LifeTable
from ..readers.xtbml import source_for
from ..tables.arithmetic import evaluated
from ..tables.reader import Choices
from ..tables.spelling import sex_in
from ..tables.toml_file import Real, Schema, Whole, validated

Year = Annotated[Whole, Field(ge=1800, le=2300)]


class Projection(Schema):
    improvement: Any = None
    base_year: Year | None = None
    valuation_year: Year | None = None


class _Rate(Schema):
    improvement: Annotated[Real, Field(ge=-0.3, le=0.3)]


class _File(Choices):
    file: Any


def _is_rate(given: Any) -> bool:
    try:
        return bool(np.isscalar(given)) and not isinstance(evaluated(given), str)
    except ValueError:
        return False


def _scale(given: Any, folder: Path, where: str, sex: str | None) -> Scale:
    if _is_rate(given):
        rate = validated(_Rate, {"improvement": given}, where).improvement
        doubt = (
            f"{where}: warning: improvement = {rate:g} is {100 * rate:g}% a year, which is rare."
        )
        name = f"{100 * rate:g}% a year"
        return Scale(name, np.full((MAX_AGE + 1, 1), rate), None, (doubt,) * (abs(rate) > 0.05))
    where += ".improvement"
    if isinstance(given, Mapping) and {"male", "female"} & set(given):
        if sex not in given:
            raise InputError(f"{where}: a scale for each sex needs a life table for each")
        return _scale(given[sex], folder, where.removesuffix(".improvement"), sex)
    keys = given if isinstance(given, Mapping) else {"file": given}
    named = validated(_File, {"file" if k == "table" else k: x for k, x in keys.items()}, where)
    return read_scale(source_for(named.file, folder, named, where), sex)


def projected(
    table: LifeTable, given: Projection, folder: Path, where: str, sex: str | None, now: int | None
) -> LifeTable:
    """The table with its improvement. ``now`` is the year of any valuation date."""
    if given.improvement is None:
        for key in sorted(given.model_fields_set - {"improvement"}):
            raise InputError(f"{where}.{key} applies only with improvement")
        return table
    base, year = given.base_year, given.valuation_year or now
    if base is None:
        raise InputError(
            f"{where}.base_year is missing: improvement runs from the table's own year"
        )
    if year is None:
        raise InputError(f"{where}.valuation_year is missing: it is the calendar year of time 0")
    scale = _scale(given.improvement, folder, where, sex)
    if (scale.first_year or 0) > base + 1:
        raise InputError(
            f"{where}.base_year = {base} needs rates of improvement from {base + 1}, and "
            f"{scale.name} starts in {scale.first_year}"
        )
    notes = [
        *scale.notes,
        f"{table.name} is of {base}, and improves by {scale.name}; the year of age that runs at "
        f"time 0 has the rate of {year}.",
    ]
    if {sex_in(table.name, False), sex_in(scale.name, False)} == {"male", "female"}:
        notes.append(f"{where}: warning: the table and its scale are for different sexes.")
    if year < base or abs(year - (now or year)) > 1:
        doubt = f"before base_year = {base}" if year < base else "far from the valuation_date"
        notes.append(f"{where}: warning: valuation_year = {year} is {doubt}.")
    rule = Improvement(scale.rates, scale.first_year or base, base, year)
    return replace(table, improvement=rule, assumptions=(*table.assumptions, *notes))
