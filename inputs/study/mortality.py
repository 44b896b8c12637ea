"""The ``[mortality]`` table of a study."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...errors import InputError, shorten, suggestion
from ..readers.life_doubts import with_doubts
from ..readers.life_file import read_life_table
from ..readers.life_table import MAX_AGE, LifeTable, from_rates
from ..readers.xtbml import read_xtbml, source_for
from ..tables.arithmetic import evaluated
from ..tables.reader import Choices
from ..tables.source import Source
from ..tables.spelling import sex_in
from ..tables.toml_file import Real, Schema, Whole, decode, validated
from .improvement import Projection, projected
from .plausibility import doubts

SEXES = ("male", "female")
Fractional = Literal["uniform", "constant force", "exact"]
_LAWS = ("makeham", "gompertz")
Age = Annotated[Whole, Field(ge=0, le=MAX_AGE)]


class _Published(Choices):
    """The keys for a life table in a file, or from the Society of Actuaries."""

    table: Any
    select_rows: Literal["issue age", "attained age"] | None = None


class _Rates(Schema):
    """The keys for death rates that the study lists itself."""

    q: Any
    first_age: Age = 0


class _Gompertz(Schema):
    """The force of mortality is A + B c^x."""

    law: str
    B: Annotated[Real, Field(ge=0, le=1)]
    c: Annotated[Real, Field(ge=1, le=3)]
    last_age: Age = 130


class _Makeham(_Gompertz):
    """Gompertz's law with a constant term."""

    A: Annotated[Real, Field(ge=-1, le=1)]


def _from_law(table: Mapping[str, Any], where: str) -> LifeTable:
    name = str(table["law"]).lower()
    if name not in _LAWS:
        raise InputError(f"{where}: unknown law '{shorten(name)}'{suggestion(name, _LAWS)}")
    spelled = {{"a": "A", "b": "B", "C": "c"}.get(key, key): value for key, value in table.items()}
    if name == "gompertz" and spelled.get("A") == 0:
        del spelled["A"]
    law = validated(_Makeham if name == "makeham" else _Gompertz, spelled, where)
    ages = np.arange(law.last_age + 1)
    over_year = (law.c - 1) / np.log(law.c) if law.c > 1 else 1
    hazard = getattr(law, "A", 0) + law.B * law.c**ages * over_year
    title = f"{name.capitalize()}'s law"
    closing = f"{title} is closed at age {law.last_age}, with q = 1."
    rates = np.append(-np.expm1(-hazard[:-1]), 1.0)
    found = from_rates(title, 0, rates, *doubts(law, where), closing)
    return replace(found, law_force=(getattr(law, "A", 0), law.B, law.c))


def _from_list(table: Mapping[str, Any], where: str) -> LifeTable:
    given = validated(_Rates, table, where)
    try:
        listed = list(map(evaluated, given.q)) if isinstance(given.q, list) else given.q
    except ValueError as error:
        raise InputError(f"{where}.q: {error}") from None
    try:
        rates = np.asarray(listed, dtype=np.float64)
    except (TypeError, ValueError):
        rates = np.empty(0)
    if rates.ndim != 1 or not rates.size:
        raise InputError(f"{where}.q must be a list of numbers")
    return from_rates(f"{where}.q", given.first_age, rates)


def read_table(table: Any, folder: Path, where: str, sex: str | None = None) -> LifeTable:
    """A life table from a law, a list or a file. ``sex`` picks from a file that has both."""
    table = {"table": table} if isinstance(table, str | Path) or hasattr(table, "ndim") else table
    if isinstance(table, Mapping) and "file" in table and "table" not in table:
        table = {("table" if key == "file" else key): value for key, value in table.items()}
    if not isinstance(table, Mapping):
        raise InputError(f'{where} must be a table, or text such as "soa:517"')
    if isinstance(table.get("table"), Mapping) and len(table) == 1:
        return read_table(table["table"], folder, where, sex)
    if str(table.get("table")).lower() in _LAWS:
        table = {("law" if key == "table" else key): value for key, value in table.items()}
    if "law" in table:
        return with_doubts(_from_law(table, where))
    if "q" in table:
        return with_doubts(_from_list(table, where))
    given = validated(_Published, table, where)
    return life_table_in(source_for(given.table, folder, given, where), given.select_rows, sex)


def life_table_in(source: Source, layout: str | None, sex: str | None = None) -> LifeTable:
    if source.form != "xml":
        return with_doubts(read_life_table(source, layout, sex))
    part = source.reader.wanted("part")
    if part is not None and not (part.isascii() and part.isdecimal() and len(part) < 9):
        source.reader.fail("part must be a number")
    found = read_xtbml(source.content, source.reader.name, part and int(part), layout)
    source.reader.finish(found.name)
    content = re.search("<ContentType[^>]*>([^<]*)", decode(source.content[:32_000]))
    return with_doubts(found, html.unescape(content[1]) if content else "")


def _projected(table: Any, folder: Path, where: str, sex: str | None, now: int | None) -> LifeTable:
    """A life table with its improvement, if it has any."""
    keys = table if isinstance(table, Mapping) else {"table": table}
    own = {key: x for key, x in keys.items() if key in Projection.model_fields}
    rest = {key: x for key, x in keys.items() if key not in own} if own else table
    found = read_table(rest, folder, where, sex)
    sex = sex or keys.get("sex") or sex_in(found.name, False) or None
    return projected(found, validated(Projection, own, where), folder, where, sex, now)


class _WithinYear(Schema):
    """How a year's deaths are spread over it."""

    fractional: Fractional = "uniform"


def without_fractional(table: Any, where: str = "mortality") -> tuple[Any, Fractional | None]:
    """The table without its key ``fractional``, and that key if it is given."""
    if not (isinstance(table, Mapping) and "fractional" in table):
        return table, None
    rest = {key: value for key, value in table.items() if key != "fractional"}
    return rest, validated(_WithinYear, {"fractional": table["fractional"]}, where).fractional


def read_mortality(
    table: Any, folder: Path, where: str = "mortality", now: int | None = None
) -> tuple[LifeTable, ...]:
    """One table for everyone, or the male and the female. ``now`` is the year of time 0."""
    if isinstance(table, Mapping) and table.get("sex") == "each":
        return tuple(_projected({**table, "sex": sex}, folder, where, None, now) for sex in SEXES)
    if not isinstance(table, Mapping) or not set(SEXES) & set(table):
        return (_projected(table, folder, where, None, now),)
    shared = {key: x for key, x in table.items() if key in Projection.model_fields}
    if set(table) - set(shared) != set(SEXES):
        raise InputError(f"{where}: give both male and female, and no other table beside them")
    found = []
    for sex in SEXES:
        own = table[sex]
        own = shared | dict(own if isinstance(own, Mapping) else {"table": own}) if shared else own
        found.append(_projected(own, folder, f"{where}.{sex}", sex, now))
    return tuple(found)
