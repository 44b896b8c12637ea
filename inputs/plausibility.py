"""Warnings about inputs that are valid but were probably meant otherwise, such as ``rate = 5``.

Each parameter has a usual range. A value outside it is still used as written, and the warning
suggests the first common slip (a percentage, 1 + i, ...) whose correction lands in the range.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import interest
from .policies import ANNUITIES, Policies, Product
from .toml_file import Schema


@dataclass(frozen=True)
class Slip:
    """``meant`` says what the value as written was intended to be."""

    corrected: Callable[[float], float]
    meant: Callable[[float], str]
    applies: Callable[[float], bool] = lambda value: True


def _percent(value: float) -> str:
    return f"{100 * value:,.4g}%" if abs(value) < 10 else f"{100 * value:,.0f}%"


_PERCENT = Slip(lambda x: x / 100, lambda x: f"{x:g}%")
_BASIS_POINTS = Slip(lambda x: x / 10_000, lambda x: f"{x:g} basis points", lambda x: x > 30)
_PER_MILLE = Slip(lambda x: x / 1_000, lambda x: f"{x:g} per mille")
_ONE_PLUS = Slip(lambda x: x - 1, lambda x: f"a factor of {x:g}", lambda x: 1 < x < 1.5)
_EXCESS = Slip(lambda x: x + 1, lambda x: f"an extra {_percent(x)}")
_EXCESS_PERCENT = Slip(lambda x: 1 + x / 100, lambda x: f"an extra {x:g}%", lambda x: x < 50)
_COMPLEMENT = Slip(lambda x: 1 - x, lambda x: f"a {_percent(x)} chance of failure")
_SQUARED_PERCENT = Slip(lambda x: x / 10_000, lambda x: "a variance of rates in percent")


@dataclass(frozen=True)
class Usual:
    low: float
    high: float
    slips: tuple[Slip, ...] = (_PERCENT,)
    is_share: bool = True

    def excludes(self, values: Any) -> Any:
        return (values < self.low) | (values > self.high)

    def doubt(self, key: str, value: float) -> str:
        size = "large" if value > self.high else "low"
        means = f" means {_percent(value)}, which" * self.is_share
        readings = [(s, s.corrected(value)) for s in self.slips if s.applies(value)]
        advice = [
            f"for {slip.meant(value)} write {right:.6g}"
            for slip, right in readings
            if not self.excludes(right)
        ]
        return "; ".join([f"{key} = {value:g}{means} is unusually {size}", *advice[:2]])


_RATE = Usual(-0.1, 0.3, (_PERCENT, _ONE_PLUS, _BASIS_POINTS))
# One year's return on shares may be far from any long-run rate.
_ONE_YEAR = Usual(-0.7, 0.9, _RATE.slips)
_DEVIATION = Usual(0, 0.4)
_COEFFICIENT = Usual(-4, 4, is_share=False)
_CONFIDENCE = Usual(0.5, 1, (_COMPLEMENT,))
_LOADING = Usual(0, 1, (_ONE_PLUS, _PERCENT))
_MORTALITY_FACTOR = Usual(0, 10)
_INSURANCES = set(Product) - {Product.SCHEDULE, Product.BOND, *ANNUITIES}
# By the name of a table's class, and its key. A subclass has those of its bases.
USUAL: dict[str, dict[str, Usual]] = {
    "Linear": {
        "mean": _RATE,
        "past_rates": _ONE_YEAR,
        "past_shocks": _ONE_YEAR,
        **dict.fromkeys(("ar", "theta", "ma"), _COEFFICIENT),
    },
    "Arima": {"sigma": _DEVIATION},
    "Arch": {
        "delta0": Usual(0, 0.16, (_SQUARED_PERCENT,), False),
        "delta1": Usual(0, 1, is_share=False),
    },
    "CirDiscount": {"u2": Usual(0, 2), "delta": _RATE, "sigma2": Usual(0, 1, is_share=False)},
    "Constant": {"force": _RATE, "rate": _RATE},
    "Wiener": {"mean": _RATE, "sigma": _DEVIATION},
    "OrnsteinUhlenbeck": {
        "mean": _RATE,
        "initial_rate": _RATE,
        "sigma": _DEVIATION,
        "speed": Usual(0, 8, is_share=False),
    },
    "Cashflows": {"tail": Usual(0.8, 3, (_EXCESS, _PERCENT, _EXCESS_PERCENT), False)},
    "Report": {"confidence": _CONFIDENCE, "shocks": Usual(-0.4, 0.4)},
    "Solvency": {"probabilities": _CONFIDENCE},
    "Decrement": {
        "rate": Usual(0, 0.99),
        "benefit": Usual(-1, 2),
        "pivot": _RATE,
        "slope": Usual(-25, 25, is_share=False),
    },
    "Indexation": {"hurdle": _RATE, "floor": Usual(-1, 0.3, _RATE.slips), "share": Usual(-2, 2)},
    "Perpetuity": {"growth": Usual(-0.3, 0.2)},
    "Office": {
        **dict.fromkeys(("growth", "inflation"), Usual(-0.3, 0.3)),
        **dict.fromkeys(("volatility", "inflation_volatility"), Usual(0, 0.5)),
        "size_variation": Usual(0, 3),
    },
    "PremiumBasis": {"loading": _LOADING, "mortality_factor": _MORTALITY_FACTOR},
    "Gompertz": {
        "B": Usual(0, 0.02, (_PER_MILLE,), False),
        "c": Usual(1, 1.3, (), False),
    },
    "Makeham": {"A": Usual(-0.02, 0.1, (_PER_MILLE,), False)},
}


def _warning(where: str, doubt: str) -> str:
    return f"{where}: warning: {doubt}."


def _scenario_doubts(table: interest.Scenarios) -> Iterator[str]:
    key = "forces" if table.forces else "rates"
    values = table.rows.values[~np.isnan(table.rows.values)]
    typical = float(np.median(values[:: len(values) // 10_000 + 1])) if len(values) else 0
    if _RATE.excludes(typical):
        yield _RATE.doubt(f"the median of the {key}", typical)
    elif len(values) and (largest := float(values.max())) > 2:
        yield _RATE.doubt(f"one of the {key}", largest)


def doubts(table: Schema | None, where: str) -> Iterator[str]:
    """The warnings about one table of a study."""
    usual: dict[str, Usual] = {}
    for kind in reversed(type(table).__mro__):
        usual |= USUAL.get(kind.__name__.lstrip("_"), {})
    for key, bounds in usual.items():
        given = getattr(table, key)
        values = given if isinstance(given, tuple) else [given] * (given is not None)
        for number, value in [(k, x) for k, x in enumerate(values, 1) if bounds.excludes(x)][:1]:
            entry = f"{key}[{number}]" if len(values) > 1 else key
            yield _warning(where, bounds.doubt(entry, value))
    if isinstance(table, interest.Linear):
        yield from (_warning(where, doubt) for doubt in table.lag_polynomials())
    if isinstance(table, interest.Linear) and table.d and 0.02 < table.mean <= _RATE.high:
        yield _warning(
            where,
            f"with d = {table.d}, mean = {table.mean:g} is the mean of the force's differences, "
            "not its level, which past_rates sets; for no drift write mean = 0",
        )
    if isinstance(table, interest.Scenarios):
        yield from (_warning(where, doubt) for doubt in _scenario_doubts(table))


def _is_rate(amount: Any, benefit: Any, most: float = 0.5) -> Any:
    return (amount > 0) & (amount < most) & (benefit >= 200 * most)


def policy_doubts(policies: Policies) -> Iterator[str]:
    columns, kinds, kind_of = policies.columns, policies.kinds, policies.kind_of

    def first(rows: Any, values: Any) -> float:
        return float(np.broadcast_to(values, columns.size)[np.argmax(rows)])

    if (odd := _MORTALITY_FACTOR.excludes(kinds.mortality_factor)).any():
        value = first(odd[kind_of], kinds.mortality_factor[kind_of])
        yield from columns.remark(odd[kind_of], _MORTALITY_FACTOR.doubt("mortality_factor", value))
    if np.any(odd := _LOADING.excludes(policies.loading)):
        yield from columns.remark(odd, _LOADING.doubt("loading", first(odd, policies.loading)))
    benefit, extra, premium = policies.benefit, policies.extra, policies.premium
    # Amounts so far from the benefit that they are probably rates on it, and the products for
    # which that holds. An annuity's single premium is many times its benefit.
    out_of_scale: dict[str, tuple[Any, Callable[[], Any], Collection[Product]]] = {
        "coupon": (extra, lambda: _is_rate(extra, benefit) | (extra > 2 * benefit), [Product.BOND]),
        "survival_benefit": (extra, lambda: _is_rate(extra, benefit, 2), _INSURANCES),
        "premium": (
            premium,
            lambda: _is_rate(premium, benefit) | (premium > 2 * (benefit + extra)),
            _INSURANCES,
        ),
    }
    for field, (amount, is_odd, products) in out_of_scale.items():
        if field in columns.values and np.any(odd := is_odd()):
            rows = odd & (benefit > 0) & np.isin(kinds.product, list(products))[kind_of]
            yield from columns.remark(
                rows,
                f"{field} = {first(rows, amount):g} beside benefit = {first(rows, benefit):g} is "
                "taken as an amount, not as a rate or a percentage",
            )


def period_note(table: interest.Interest, months: int) -> str:
    """Cash flows that are not yearly set the period of the model, whatever it was written for."""
    name = {1: "month", 3: "quarter", 6: "half-year"}.get(months, f"{months} months")
    each = f"a {name}" if months in (1, 3, 6) else f"per {name}"
    said = f"the cash flows are {months} month{'s' * (months > 1)} apart, so every parameter of "
    said += f"the model is taken per {name}, not per year"
    key = next((k for k in ("rate", "force", "mean", "delta") if getattr(table, k, None)), None)
    level, periods = getattr(table, key) if key else 0.0, 12 / months
    if key:
        force = math.log1p(level) if key == "rate" else level
        right = math.expm1(force / periods) if key == "rate" else level / periods
        said += (
            f": {key} = {level:g} is {_percent(level)} {each}, or "
            f"{_percent(math.expm1(force * periods))} a year. If it is a yearly figure, write "
            f"{key} = {right:.6g}"
        )
    if isinstance(table, interest.Constant):
        # So low a rate is likely to have been converted already.
        return f"interest: {said}." if abs(level) < 0.0075 else _warning("interest", said)
    return _warning("interest", f"{said}. A model made for years, as by fit, does not suit them")
