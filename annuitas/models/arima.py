"""ARIMA(p, d, q) interest, of which iid, autoregressive and moving-average interest are cases."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Any

from ..errors import InputError
from .declaration import Interest, Parameter, deviation, force

MAX_ORDER, MAX_DIFFERENCES = 24, 4
_LETTERS = {"IID": "", "AR": "p", "MA": "q", "ARMA": "pq", "ARIMA": "pdq"}
# One year's return on shares may be far from any long-run rate.
_ONE_YEAR = (-0.7, 0.9)

MEAN = force(
    "the mean of the force of interest, or of its d-th difference",
    symbol="mu",
    tested=(0.01, 0.09),
    landmarks=(0, 0.05),
)
SIGMA = deviation(
    "the standard deviation of a shock",
    symbol="sigma",
    certified=(0, 1),
    tested=(0.02, 0.15),
    landmarks=(1e-9, 0.01),
)
_LAGS = Parameter("", (-100, 100), usual=(-4, 4), longest=MAX_ORDER)
AR = replace(_LAGS, meaning="the autoregression's coefficients", symbol="phi", tested=(-0.5, 0.5))
THETA = replace(
    _LAGS,
    meaning="the moving average's coefficients, with a minus sign (Box and Jenkins)",
    symbol="theta",
    certified=(-4, 4),
    tested=(-0.9, 0.9),
    landmarks=(-1, 0, 1),
)
_MA = replace(_LAGS, meaning="the same with a plus sign, as in statsmodels and R")
_PAST = force("", usual=_ONE_YEAR, landmarks=(0,))
PAST_RATES = replace(_PAST, meaning="known forces, oldest first", symbol="y", tested=(0.01, 0.09))
PAST_SHOCKS = replace(
    _PAST, meaning="known shocks, oldest first", symbol="eps", tested=(-0.05, 0.05)
)


def is_stationary(ar: tuple[float, ...]) -> bool:
    """The Schur-Cohn test, exactly, on the decimals as written: 0.7 and 0.3 make a unit root."""
    row = [Fraction(repr(value)) for value in ar]
    while row:
        last = row.pop()
        if abs(last) >= 1:
            return False
        row = [(a + last * b) / (1 - last**2) for a, b in zip(row, row[::-1], strict=True)]
    return True


def has_entries(table: Mapping[str, Any], key: str) -> bool:
    return key in table and (not isinstance(table[key], Sized) or len(table[key]) > 0)


@dataclass(frozen=True, kw_only=True)
class Linear(Interest):
    """An ARIMA equation for the force of interest. With no known past, its start is stationary."""

    mean: Annotated[float, MEAN]
    ar: Annotated[tuple[float, ...], AR] = ()
    theta: Annotated[tuple[float, ...] | None, THETA] = None
    ma: Annotated[tuple[float, ...] | None, _MA] = None
    d: Annotated[int, Parameter("the number of differences", (0, MAX_DIFFERENCES))] = 0
    past_rates: Annotated[tuple[float, ...], PAST_RATES] = ()
    past_shocks: Annotated[tuple[float, ...], PAST_SHOCKS] = ()

    @classmethod
    def orders_in(cls, text: str) -> dict[str, int] | None:
        written = re.fullmatch(r"([A-Za-z]+)(?:\(([0-9]{1,9}(?:,[0-9]{1,9})*)\))?", text)
        letters = _LETTERS.get(written[1].upper()) if written else None
        numbers = [int(k) for k in written[2].split(",")] if written and written[2] else []
        if letters is None or len(numbers) != len(letters):
            return None
        orders = dict.fromkeys("pdq", 0) | dict(zip(letters, numbers, strict=True))
        if max(orders["p"], orders["q"]) > MAX_ORDER or orders["d"] > MAX_DIFFERENCES:
            raise InputError(f"p and q may be at most {MAX_ORDER}, and d at most {MAX_DIFFERENCES}")
        return orders

    @classmethod
    def written(cls, orders: Mapping[str, int]) -> str:
        p, d, q = (orders[letter] for letter in "pdq")
        if d:
            return f"ARIMA({p},{d},{q})"
        return f"ARMA({p},{q})" if p and q else f"AR({p})" if p else f"MA({q})" if q else "iid"

    @property
    def orders(self) -> dict[str, int]:
        return {"p": len(self.ar), "d": self.d, "q": len(self.minus_sign_ma)}

    @property
    def minus_sign_ma(self) -> tuple[float, ...]:
        return self.theta or tuple(-value for value in self.ma or ())

    @property
    def has_past(self) -> bool:
        return bool(self.past_rates or self.past_shocks)

    @property
    def by_symbol(self) -> dict[str, float]:
        """The moving average has the minus sign, and the past is numbered backwards from 0."""
        found = {k: x for k, x in super().by_symbol.items() if not re.match("theta|y|eps", k)}
        found |= {f"theta{k}": value for k, value in enumerate(self.minus_sign_ma, 1)}
        for stem, past in (("y", self.past_rates), ("eps", self.past_shocks)):
            found |= {f"{stem}{'m' * bool(k)}{k}": x for k, x in enumerate(reversed(past))}
        return found

    @classmethod
    def prepared(cls, table: dict[str, Any]) -> dict[str, Any]:
        """A last coefficient of 0 needs no past of its own, and is dropped if it has none."""
        has_past = has_entries(table, "past_rates") or has_entries(table, "past_shocks")
        for key, past in (("ar", "past_rates"), ("theta", "past_shocks"), ("ma", "past_shocks")):
            lags, known = table.get(key), table.get(past, ())
            if has_past and isinstance(lags, list | tuple) and isinstance(known, list | tuple):
                spare = len(known) - (key == "ar" and isinstance(d := table.get("d"), int) and d)
                while len(lags) > max(spare, 0) and lags[-1] == 0:
                    table[key] = lags = lags[:-1]
        return table

    def _lag_polynomials(self) -> Iterator[str]:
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

    def check(self) -> None:
        if self.theta and self.ma:
            raise ValueError("give theta (minus sign) or ma (plus sign), not both")
        rates, shocks = len(self.ar) + self.d, len(self.minus_sign_ma)
        hint = "".join(f" ({doubt})" for doubt in self._lag_polynomials())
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

    def doubts(self) -> Iterator[str]:
        yield from self._lag_polynomials()
        if self.d and 0.02 < self.mean <= 0.3:
            yield (
                f"with d = {self.d}, mean = {self.mean:g} is the mean of the force's differences, "
                "not its level, which past_rates sets; for no drift write mean = 0"
            )


@dataclass(frozen=True, kw_only=True)
class Arima(Linear):
    model = "arima"
    forms = ("iid", "AR(p)", "MA(q)", "ARMA(p,q)", "ARIMA(p,d,q)")
    summary = "a linear recursion for the force, driven by iid shocks"
    abilities = frozenset({"moments", "psi-weights", "fit"})
    symbolic = "symbolic.models.arima:Arima.of"
    symbolic_reference = "verify.references.arima:ArimaRoute"
    numeric = "numeric.models.arima:ArimaModel.of"
    numeric_reference = "verify.references.state_space:arima"
    estimator = "numeric.fitting.estimation:arma"
    shock_parameters = ("sigma",)

    sigma: Annotated[float, SIGMA]
