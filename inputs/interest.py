"""The ``[interest]`` table of a study."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ..errors import InputError, shorten, suggestion
from .scenario_rows import ScenarioRows
from .tables.spelling import words
from .toml_file import Real, Schema, Whole, validated

MAX_ORDER = 24
Force = Annotated[Real, Field(ge=-10, le=10)]
Rate = Annotated[Real, Field(gt=-1, le=100)]
Deviation = Annotated[Real, Field(ge=0, le=10)]
Coefficients = Annotated[
    tuple[Annotated[Real, Field(ge=-100, le=100)], ...], Field(max_length=MAX_ORDER)
]


def is_stationary(ar: tuple[float, ...]) -> bool:
    """The Schur-Cohn test, exactly, on the decimals as written: 0.7 and 0.3 make a unit root."""
    row = [Fraction(repr(value)) for value in ar]
    while row:
        last = row.pop()
        if abs(last) >= 1:
            return False
        row = [(a + last * b) / (1 - last**2) for a, b in zip(row, row[::-1], strict=True)]
    return True


class Interest(Schema):
    model: str


class Linear(Interest):
    """An ARIMA equation. Histories are oldest first; with none, the start is stationary."""

    mean: Force
    ar: Coefficients = ()
    theta: Coefficients | None = None
    ma: Coefficients | None = None
    d: Annotated[Whole, Field(ge=0, le=4)] = 0
    past_rates: tuple[Force, ...] = ()
    past_shocks: tuple[Force, ...] = ()

    @property
    def minus_sign_ma(self) -> tuple[float, ...]:
        return self.theta or tuple(-value for value in self.ma or ())

    @property
    def has_past(self) -> bool:
        return bool(self.past_rates or self.past_shocks)

    def lag_polynomials(self) -> Iterator[str]:
        """Lists that start with 1, as statsmodels and SciPy write a whole lag polynomial."""
        for key, sign in (("ar", -1), ("theta", -1), ("ma", 1)):
            given: tuple[float, ...] = getattr(self, key) or ()
            if len(given) > 1 and given[:1] == (1,):
                written = ", ".join(f"{value:g}" for value in given)
                meant = ", ".join(f"{sign * value + 0:g}" for value in given[1:])
                yield (
                    f"{key} = [{written}] gives lag 1 the coefficient 1; if it is a lag "
                    f"polynomial, with its leading 1, write {key} = [{meant}]"
                )

    @model_validator(mode="before")
    @classmethod
    def _without_idle_lags(cls, table: Any) -> Any:
        """A last coefficient of 0 needs no past of its own."""
        if not isinstance(table, Mapping):
            return table
        table = dict(table)
        has_past = any(np.size(table.get(key, ())) for key in ("past_rates", "past_shocks"))
        for key, past in (("ar", "past_rates"), ("theta", "past_shocks"), ("ma", "past_shocks")):
            lags, known = table.get(key), table.get(past, ())
            if has_past and isinstance(lags, list | tuple) and isinstance(known, list | tuple):
                spare = len(known) - (key == "ar" and isinstance(d := table.get("d"), int) and d)
                while len(lags) > max(spare, 0) and lags[-1] == 0:
                    table[key] = lags = lags[:-1]
        return table

    @model_validator(mode="after")
    def _start_is_defined(self) -> Self:
        if self.theta and self.ma:
            raise ValueError("give theta (minus sign) or ma (plus sign), not both")
        rates, shocks = len(self.ar) + self.d, len(self.minus_sign_ma)
        hint = "".join(f" ({doubt})" for doubt in self.lag_polynomials())
        if not self.has_past and (self.d or not is_stationary(self.ar)):
            raise ValueError(
                f"a unit or explosive root has no stationary start; give {rates} past_rates{hint}"
            )
        for name, needed in (("past_rates", rates), ("past_shocks", shocks)):
            if self.has_past and len(getattr(self, name)) < needed:
                found = len(getattr(self, name))
                raise ValueError(
                    f"the past is too short: {name} needs {needed}, and has {found}{hint}"
                )
        return self


class Arima(Linear):
    sigma: Deviation


class Arch(Linear):
    """A shock's variance is delta0 + delta1 |the shock before|."""

    delta0: Annotated[Real, Field(gt=0, le=100)]
    delta1: Annotated[Real, Field(ge=0, le=100)]
    method: Literal["quadrature", "series", "simulation"] = "quadrature"
    order: Annotated[Whole, Field(ge=0, le=6)] = 2

    @model_validator(mode="after")
    def _order_fits_the_method(self) -> Self:
        if "order" in self.model_fields_set and self.method != "series":
            raise ValueError('order applies only to method = "series"')
        return self

    @model_validator(mode="before")
    @classmethod
    def _has_last_shock(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and not np.size(table.get("past_shocks", ())):
            raise ValueError("eps0 is missing: give it as the last of past_shocks")
        return table


class CirDiscount(Interest):
    """The discount factor itself is the random process, and starts at u2."""

    u2: Annotated[Real, Field(ge=0, le=100)] = 1
    gamma: Annotated[Real, Field(ge=0, le=1e12)]
    sigma2: Annotated[Real, Field(ge=1e-12, le=100)]
    a: Annotated[Real, Field(gt=-1, le=1e12)] | None = None
    delta: Annotated[Real, Field(ge=-1, le=1)] | None = None
    kernel: Literal["exact", "paper"] = "exact"
    horizon: Annotated[Whole, Field(ge=1, le=10_000)] | None = None

    @model_validator(mode="after")
    def _is_determined(self) -> Self:
        if (self.a is None) == (self.delta is None):
            raise ValueError("give either delta or a")
        if self.horizon is None and (self.a is None or self.kernel == "paper"):
            raise ValueError('horizon is needed with delta, and with kernel = "paper"')
        if self.a is None and not (
            self.gamma > 0 and abs((self.delta or 0) * (self.horizon or 0)) < 200
        ):
            raise ValueError("this gamma and delta make a = -1, or no number; give a instead")
        if 2 * self.gamma * self.sigma2 > 200**2:
            raise ValueError("sqrt(2 gamma sigma2) may be at most 200")
        return self


class Constant(Interest):
    force: Force | None = None
    rate: Rate | None = None

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if (self.force is None) == (self.rate is None):
            raise ValueError("give either force or rate")
        return self

    @property
    def level(self) -> float:
        return math.log1p(self.rate or 0) if self.force is None else self.force


class Wiener(Interest):
    mean: Force
    sigma: Deviation


class OrnsteinUhlenbeck(Interest):
    mean: Force
    sigma: Deviation
    speed: Annotated[Real, Field(ge=0, le=1_000)]
    initial_rate: Force


class Scenarios(Interest):
    """A row of yearly ``forces``, or of effective ``rates``, for each scenario."""

    forces: Any = None
    rates: Any = None
    weights: tuple[Annotated[Real, Field(ge=0)], ...] | None = None

    @field_validator("forces", "rates")
    @classmethod
    def _as_rows(cls, given: Any, about: ValidationInfo) -> ScenarioRows | None:
        return None if given is None else ScenarioRows.of(given, about.field_name == "rates")

    @property
    def rows(self) -> ScenarioRows:
        found: ScenarioRows = self.forces or self.rates
        return found

    @property
    def chances(self) -> NDArray[np.float64]:
        weights = np.array(self.weights) if self.weights else np.ones(len(self.rows))
        return np.asarray(weights / weights.sum())

    @property
    def paths(self) -> NDArray[np.float64]:
        """The forces by [scenario, year], with NaN after a scenario's end."""
        return self.rows.values if self.forces else np.log1p(self.rows.values)

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if (self.forces is None) == (self.rates is None):
            raise ValueError("give either forces or rates")
        count = len(self.rows)
        if self.weights is not None and len(self.weights) != count:
            raise ValueError(f"there are {len(self.weights)} weights for {count} scenarios")
        if self.weights and abs(math.fsum(self.weights) - 1) > 1e-9:
            raise ValueError(f"the weights sum to {math.fsum(self.weights):.10g}, not to 1")
        return self


MODELS: dict[str, type[Interest]] = {
    "arima": Arima,
    "arch": Arch,
    "cir-discount": CirDiscount,
    "constant": Constant,
    "scenarios": Scenarios,
    "wiener": Wiener,
    "ornstein-uhlenbeck": OrnsteinUhlenbeck,
}


def read_interest(table: Any, where: str = "interest") -> Interest:
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: must be a table")
    if "model" not in table:
        raise InputError(f"{where}.model is missing; choose from {', '.join(MODELS)}")
    name = words(str(table["model"]).lower()).replace(" ", "-")
    if name not in MODELS:
        raise InputError(
            f"{where}: unknown model '{shorten(table['model'])}'{suggestion(name, MODELS)}"
        )
    return validated(MODELS[name], {**table, "model": name}, where)
