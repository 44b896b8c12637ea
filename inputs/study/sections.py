"""The smaller tables of a study."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, WrapValidator, model_validator

from ...errors import shorten
from ..readers.day_counts import Calendar, DayCount, day_count_named
from ..readers.flow_files import MAX_PERIODS, MAX_TIMES
from ..readers.life_table import MAX_AGE
from ..tables import dates
from ..tables.reader import Choices
from ..tables.toml_file import ONE_OR_MORE, Real, Schema, Whole
from .policies import Product, product_named

Force = Annotated[Real, Field(ge=-10, le=10)]
Deviation = Annotated[Real, Field(ge=0, le=10)]
Amount = Annotated[Real, Field(ge=-1e30, le=1e30)]
Cost = Annotated[Real, Field(ge=0, le=1e15)]
Probability = Annotated[Real, Field(gt=0, lt=1)]
Growth = Annotated[Real, Field(ge=-0.5, le=0.5)]
Amounts = Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_PERIODS), ONE_OR_MORE]
Probabilities = Annotated[tuple[Probability, ...], Field(max_length=1_000), ONE_OR_MORE]
Years = Annotated[Real, Field(ge=0, le=MAX_PERIODS)]
Levels = Annotated[tuple[Amount, ...], Field(max_length=1_000), ONE_OR_MORE]
Measure = Literal["matched", "normal", "simulated", "shortfall"]


def _as_date(given: Any) -> date | None:
    """A date as such, or written year first. Any other text may be arithmetic."""
    if isinstance(given, date) or re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ].*)?", str(given)):
        if found := dates.date(given):
            return found
        raise ValueError(f"{shorten(given)} is not a date")
    return None


def _date(given: Any) -> date:
    if not (found := _as_date(given)):
        raise ValueError("must be a date, such as 2025-12-31")
    return found


# In years from now, or a date.
Time = Annotated[Years, WrapValidator(lambda given, years: _as_date(given) or years(given))]


class Cashflows(Choices):
    """Fixed amounts to be valued.

    The first amount is due at time 1, unless there are ``times``, in years or as dates. A triangle
    gives its future payments instead. They are valued at the time ``accumulate_to``.
    """

    amounts: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_TIMES)] | None = None
    times: Annotated[tuple[Time, ...], Field(max_length=MAX_TIMES)] | None = None
    accumulate_to: Time = 0
    valuation_date: Annotated[date, BeforeValidator(_date)] | None = None
    day_count: Annotated[DayCount, BeforeValidator(day_count_named)] = "actual/365"
    file: Any = None
    triangle: Any = None
    cumulative: StrictBool | None = None
    tail: Annotated[Real, Field(gt=0, le=100)] = 1

    @model_validator(mode="before")
    @classmethod
    def _dates_are_times(cls, table: Any) -> Any:
        """Beside a file, ``dates`` is the order of day and month. A list of them is ``times``."""
        if isinstance(table, Mapping) and "times" not in table and np.ndim(table.get("dates", 0)):
            return {"times" if key == "dates" else key: x for key, x in table.items()}
        return table

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(given is not None for given in (self.amounts, self.file, self.triangle)) != 1:
            raise ValueError("give either amounts, a file or a triangle")
        if self.amounts and (keys := self.model_fields_set & set(Choices.model_fields)):
            raise ValueError(f"{min(keys)} applies only to a file")
        if self.triangle is None and (self.cumulative or self.tail != 1):
            raise ValueError("cumulative and tail apply only to a triangle")
        if self.times is not None and len(self.times) != len(self.amounts or ()):
            raise ValueError("times needs amounts, and one time for each")
        if self.times is None and len(self.amounts or ()) > MAX_PERIODS:
            raise ValueError(f"amounts has at most {MAX_PERIODS:,} entries, unless it has times")
        has_dates = any(isinstance(x, date) for x in (*(self.times or ()), self.accumulate_to))
        if not self.valuation_date and (has_dates or "day_count" in self.model_fields_set):
            raise ValueError("dates and a day_count need a valuation_date, which is time 0")
        if self.valuation_date and not (has_dates or self.file is not None):
            raise ValueError("valuation_date applies only to cash flows that fall on dates")
        return self

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(self.valuation_date, self.day_count) if self.valuation_date else None

    def in_years(self, time: Any) -> float:
        return self.calendar.years(time) if self.calendar and isinstance(time, date) else time


class Assets(Schema):
    """What is held against the liabilities.

    ``market_value`` is held now; the first amount comes in at time 1. ``matched`` assets also bring
    in each expected loss as it falls due.
    """

    matched: StrictBool = False
    market_value: Amount = 0
    amounts: Annotated[tuple[Amount, ...], Field(max_length=MAX_PERIODS)] = ()


class Report(Schema):
    """Which figures a valuation is to give, and by what method."""

    moments: Annotated[Whole, Field(ge=1, le=4)] = 4
    quantiles: Probabilities = ()
    method: Literal[
        "auto", "mixture", "recursion", "inversion", "panjer", "comonotonic", "simulation"
    ] = "auto"
    conditioning: Literal["maximal-variance", "first-order"] = "maximal-variance"
    above: Levels = ()
    below: Levels = ()
    tolerance: Annotated[Real, Field(ge=1e-12, lt=1)] = 0.001
    next_year: StrictBool = False
    given_shock: Probabilities = ()
    confidence: Probability = 0.95
    reserves: StrictBool = False
    sensitivities: StrictBool = False
    shocks: Annotated[tuple[Force, ...], Field(max_length=MAX_AGE)] = ()

    @model_validator(mode="after")
    def _conditions_a_bound(self) -> Self:
        if "conditioning" in self.model_fields_set and self.method != "comonotonic":
            raise ValueError('conditioning applies only to method = "comonotonic"')
        return self

    @property
    def levels(self) -> list[tuple[str, float]]:
        """Each probability that is asked for: of a loss "above" or "below" a level."""
        return [(side, level) for side in ("above", "below") for level in getattr(self, side)]


class Simulation(Schema):
    """The settings of a simulation. With no ``paths``, their number suits the cost of one."""

    paths: Annotated[Whole, Field(ge=64, le=10**10)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    variance_reduction: StrictBool = True


class Solvency(Schema):
    """The keys of ``[solvency]``.

    ``thresholds`` run from time 0, and the last one stands for all later times.
    """

    surplus: Amounts = ()
    probabilities: Probabilities = ()
    thresholds: Amounts = (0.0,)
    measures: Annotated[tuple[Measure, ...], ONE_OR_MORE] = (
        "matched",
        "normal",
        "simulated",
        "shortfall",
    )


class Expenses(Schema):
    """Amounts for each policy, which grow with ``inflation`` from issue, and shares of premiums."""

    initial: Cost = 0
    renewal: Cost = 0
    claim: Cost = 0
    initial_share: Annotated[Real, Field(ge=0, le=100)] = 0
    renewal_share: Annotated[Real, Field(ge=0, le=100)] = 0
    inflation: Growth = 0


def _product(word: Any) -> int:
    if isinstance(found := product_named(str(word)), str):
        raise ValueError(found)
    return found


class Decrement(Schema):
    """A way to leave, by yearly rates. Lists run by policy year, and their last entry stays.

    With ``first_age``, the rates run by attained age instead. In Python, ``function`` takes the
    forces by [year, path] and gives what to add to the rates.
    """

    name: str = "lapse"
    products: Annotated[
        tuple[Annotated[Product, BeforeValidator(_product)], ...], Field(min_length=1), ONE_OR_MORE
    ] = ()
    rate: Annotated[
        tuple[Annotated[Real, Field(ge=0, le=1)], ...], Field(min_length=1), ONE_OR_MORE
    ]
    first_age: Annotated[Whole, Field(ge=0, le=MAX_AGE)] | None = None
    benefit: Amounts = (0.0,)
    slope: Annotated[Real, Field(ge=-1e3, le=1e3)] = 0
    pivot: Force = 0
    function: Callable[[Any], Any] | None = None

    @model_validator(mode="after")
    def _slope_has_its_pivot(self) -> Self:
        if len({"slope", "pivot"} & self.model_fields_set) == 1 and (self.slope or self.pivot):
            raise ValueError("slope and pivot go together")
        return self

    @property
    def follows_interest(self) -> bool:
        return bool(self.slope or self.function)

    def rates(self, year: Any, age: Any) -> Any:
        """The rates in these policy years, from 0, of lives who begin them at these whole ages."""
        place = year if self.first_age is None else age - self.first_age
        return np.array([0, *self.rate])[np.clip(place + 1, 0, len(self.rate))]


class Indexation(Schema):
    """Each year benefits grow by the force share * (y - hurdle), or by ``floor`` if that is more.

    In Python, ``function`` takes the forces by [year, path] and gives those of the growth.
    """

    hurdle: Force | None = None
    share: Annotated[Real, Field(ge=-10, le=10)] = 1
    floor: Force | None = None
    premiums: StrictBool = False
    function: Callable[[Any], Any] | None = None

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.hurdle is None) == (self.function is None):
            raise ValueError("give either hurdle or function")
        return self


class Perpetuity(Schema):
    """amount * exp(growth t) at each time t from 1, or at that rate from time 0."""

    amount: Amount = 1
    growth: Growth = 0
    continuous: StrictBool = False

    @model_validator(mode="after")
    def _pays(self) -> Self:
        if not self.amount:
            raise ValueError("amount must not be 0")
        return self


class Office(Schema):
    """New business from time 1. The logarithms of its volume and of its sizes are random walks."""

    growth: Growth = 0
    volatility: Deviation = 0
    inflation: Growth = 0
    inflation_volatility: Deviation = 0
    size_variation: Deviation = 0
    years: Annotated[Whole, Field(ge=1, le=1_000)] | None = None
