"""Today's yield curve, taken as certain."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from .declaration import Interest, Parameter, force

Quote = Literal["spot", "forward", "par", "discount"]
QUOTES: tuple[Quote, ...] = ("spot", "forward", "par", "discount")
Compounding = Literal["yearly", "half-yearly", "quarterly", "monthly", "continuous"]
TIMES_A_YEAR = {
    "yearly": 1,
    "half-yearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "continuous": math.inf,
}
_SYNONYMS = {
    "yearly": "annual(ly)?|effective|1",
    "half-yearly": "semi-?annual(ly)?|2",
    "quarterly": "4",
    "monthly": "12",
    "continuous": "continuously|force",
}
MOST_MATURITIES, LONGEST_MATURITY = 20_000, 1_000


def _rates(meaning: str) -> Parameter:
    return force(meaning, allowed=(-1, 100), is_low_allowed=False, longest=MOST_MATURITIES)


_SPOT = _rates("the zero-coupon rate to each maturity")
_FORWARD = _rates("the rate from the maturity before to each maturity")
_PAR = _rates("the coupon of a bond that is worth its face value")
_DISCOUNT = Parameter("the value now of 1 at each maturity", longest=MOST_MATURITIES)
_MATURITIES = Parameter(
    "in years; by default 1, 2, ...", (0, LONGEST_MATURITY), longest=MOST_MATURITIES
)
_COMPOUNDING = Parameter("how often the rates are compounded, and par coupons paid")
_EXTRAPOLATION = Parameter("beyond the end: the last forward rate, or smith-wilson")
_UFR = _rates("Smith-Wilson's ultimate forward rate, effective yearly")
_ALPHA = Parameter("Smith-Wilson's speed of convergence", (0.001, 100), usual=(0.01, 2))
_LIQUID = Parameter("later maturities are left out, and extrapolated", (0, LONGEST_MATURITY), False)
# For a model that is fitted to a curve: ``curve: Annotated[Curve, CURVE]``.
CURVE = Parameter('today\'s curve: a table with the keys of model = "curve"')

Values = tuple[float, ...] | None


def compounding_named(given: Any) -> Any:
    """The standard name for a compounding such as "semiannual" or 2; anything else as it is."""
    text = "-".join(str(given).lower().split())
    return next((k for k, also in _SYNONYMS.items() if re.fullmatch(f"{k}|{also}", text)), given)


@dataclass(frozen=True, kw_only=True)
class Curve(Interest):
    model = "curve"
    summary = "today's yield curve: spot, forward or par rates, or discount factors"
    is_in_years = True
    numeric = "numeric.models.curve:CurveModel.of"
    numeric_reference = "verify.references.curve:discounting"
    # Turns a table with a ``file``, or with maturities such as "6M", into the keys below.
    table_reader = "inputs.readers.curve_file:curve_table"
    held = ("maturities", "last_liquid_point")

    spot: Annotated[Values, _SPOT] = None
    forward: Annotated[Values, _FORWARD] = None
    par: Annotated[Values, _PAR] = None
    discount: Annotated[Values, _DISCOUNT] = None
    maturities: Annotated[Values, _MATURITIES] = None
    compounding: Annotated[Compounding, _COMPOUNDING] = "yearly"
    extrapolation: Annotated[Literal["last forward", "smith-wilson"], _EXTRAPOLATION] = (
        "last forward"
    )
    ufr: Annotated[float | None, _UFR] = None
    alpha: Annotated[float | None, _ALPHA] = None
    last_liquid_point: Annotated[float | None, _LIQUID] = None

    @classmethod
    def prepared(cls, table: dict[str, Any]) -> dict[str, Any]:
        if "compounding" in table:
            table["compounding"] = compounding_named(table["compounding"])
        if isinstance(name := table.get("extrapolation"), str):
            name = re.sub("[ _-]+", " ", name.strip().lower())
            table["extrapolation"] = name.replace("smith wilson", "smith-wilson")
        return table

    @property
    def quote(self) -> Quote:
        """Which of the four kinds of value is given."""
        return next(key for key in QUOTES if getattr(self, key) is not None)

    @property
    def _listed(self) -> list[tuple[float, float]]:
        values = getattr(self, self.quote)
        return list(zip(self.maturities or itertools.count(1.0), values, strict=False))

    @property
    def points(self) -> list[tuple[float, float]]:
        """Each maturity above 0, up to the last liquid point, with its value."""
        last = self.last_liquid_point or math.inf
        return [(time, value) for time, value in self._listed if 0 < time <= last]

    @property
    def is_deterministic(self) -> bool:
        return True

    @property
    def stated(self) -> dict[str, Any]:
        found, points = super().stated, self.points
        if len(points) > 8:
            found.pop("maturities", None)
            first, last = (f"{value:.6g} at {time:.4g}" for time, value in (points[0], points[-1]))
            found[self.quote] = f"from {first} to {last} years ({len(points)} maturities)"
        return found

    def check(self) -> None:
        given = [key for key in QUOTES if getattr(self, key) is not None]
        if len(given) != 1:
            both = f", not {' and '.join(given)}" if given else ", or a file"
            raise ValueError(f"give one of spot, forward, par and discount{both}")
        count = len(getattr(self, self.quote))
        if self.maturities is not None and len(self.maturities) != count:
            raise ValueError(
                f"there are {len(self.maturities)} maturities for {count} values of {self.quote}"
            )
        for (before, _), (time, _) in itertools.pairwise(self._listed):
            if time <= before:
                is_repeat = (self.maturities or ()).count(time) > 1
                fault = "appears twice" if is_repeat else f"follows {before:g}; they must rise"
                raise ValueError(f"the maturity {time:g} {fault}")
        for time, value in self._listed if self.discount else ():
            if value <= 0:
                raise ValueError(f"the discount factor at {time:g} is {value:g}, not positive")
            if time == 0 and value != 1:
                raise ValueError(f"the discount factor at 0 is {value:g}, not 1")
        if not self.points:
            limit = " up to the last liquid point" * bool(self.last_liquid_point)
            raise ValueError(f"the curve has no maturity above 0{limit}")
        if self.points[-1][0] > LONGEST_MATURITY:
            raise ValueError(f"the curve runs past {LONGEST_MATURITY:,} years; give maturities")
        if self.par and self.compounding == "continuous":
            raise ValueError("for par yields, compounding is how often the coupons are paid")
        lacking = [key for key in ("ufr", "alpha") if getattr(self, key) is None]
        if self.extrapolation == "smith-wilson" and lacking:
            raise ValueError(f"smith-wilson needs {' and '.join(lacking)}")
        if self.extrapolation != "smith-wilson" and len(lacking) < 2:
            raise ValueError('ufr and alpha need extrapolation = "smith-wilson"')

    def doubts(self) -> Iterator[str]:
        if not self.discount:
            return
        if self.maturities is None and self.discount[0] == 1:
            yield "the first discount factor, 1, is taken at 1 year; if it is at 0, leave it out"
        for (before, earlier), (time, value) in itertools.pairwise([(0, 1), *self.points]):
            # Rounding a factor to four decimals moves it by as much as a day's interest.
            slack, span = 1e-4 / value, time - before
            if not -0.1 * span - slack < math.log(earlier) - math.log(value) < 0.7 * span + slack:
                yield f"the discount factor at {time:g} is {value:g}, which implies an unusual rate"
                return

    def extrapolation_note(self, horizon: float) -> str:
        """What is assumed of flows up to the horizon that fall beyond the curve's end, if any."""
        end = self.points[-1][0]
        how = "the last forward rate is continued"
        if self.extrapolation == "smith-wilson":
            how = f"Smith-Wilson extrapolates it, with ufr {self.ufr:g} and alpha {self.alpha:g}"
        said = f"The curve ends at {end:g} year{'s' * (end != 1)}; for later flows {how}."
        return said if horizon > end else ""
