"""Warnings about inputs that are valid but were probably meant otherwise, such as ``rate = 5``.

Each parameter has a usual range. A value outside it is still used as written, and the warning
suggests the first common slip (a percentage, 1 + i, ...) whose correction lands in the range.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.declaration import Interest, Unit
from ..readers.scenario_rows import ScenarioRows
from ..tables.toml_file import Schema
from .policies import ANNUITIES, Policies, Product


@dataclass(frozen=True)
class Slip:
    """A common mistake in writing a value, such as a percentage for a fraction.

    ``meant`` says what the value as written was intended to be.
    """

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
    """The usual range of a value, and the slips that may explain one outside it."""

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
_CONFIDENCE = Usual(0.5, 1, (_COMPLEMENT,))
_LOADING = Usual(0, 1, (_ONE_PLUS, _PERCENT))
_MORTALITY_FACTOR = Usual(0, 10)
_INSURANCES = set(Product) - {Product.SCHEDULE, Product.BOND, *ANNUITIES}
_SLIPS: dict[Unit, tuple[Slip, ...]] = {"rate": _RATE.slips, "variance": (_SQUARED_PERCENT,)}
# By the name of a table's class, and its key. A subclass has those of its bases.
USUAL: dict[str, dict[str, Usual]] = {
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
    "Expenses": {
        "initial_share": Usual(0, 1.5),
        "renewal_share": Usual(0, 0.5),
        "inflation": Usual(-0.1, 0.3),
    },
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


def _unusual(table: object, ranges: Mapping[str, Usual]) -> Iterator[str]:
    for key, bounds in ranges.items():
        given = getattr(table, key)
        if isinstance(given, ScenarioRows):
            values = given.values[~np.isnan(given.values)]
            typical = float(np.median(values[:: len(values) // 10_000 + 1])) if len(values) else 0
            if bounds.excludes(typical):
                yield bounds.doubt(f"the median of the {key}", typical)
            elif len(values) and (largest := float(values.max())) > 2:
                yield bounds.doubt(f"one of the {key}", largest)
            continue
        listed = given if isinstance(given, tuple) else [given] * (given is not None)
        for number, value in [(k, x) for k, x in enumerate(listed, 1) if bounds.excludes(x)][:1]:
            yield bounds.doubt(f"{key}[{number}]" if len(listed) > 1 else key, value)


def doubts(table: Schema | None, where: str) -> Iterator[str]:
    """The warnings about one table of a study."""
    ranges: dict[str, Usual] = {}
    for kind in reversed(type(table).__mro__):
        ranges |= USUAL.get(kind.__name__.lstrip("_"), {})
    return (_warning(where, doubt) for doubt in _unusual(table, ranges))


def interest_doubts(table: Interest, where: str) -> Iterator[str]:
    """The warnings about an interest model, whose declaration has the usual ranges."""
    ranges = {
        key: Usual(*p.usual, _SLIPS.get(p.unit, (_PERCENT,)), p.unit in ("rate", "share"))
        for key, p in table.parameters().items()
        if p.usual
    }
    return (_warning(where, doubt) for doubt in (*_unusual(table, ranges), *table.doubts()))


def _is_rate(amount: Any, benefit: Any, most: float = 0.5) -> Any:
    return (amount > 0) & (amount < most) & (benefit >= 200 * most)


def policy_doubts(policies: Policies) -> Iterator[str]:
    """The warnings about policies whose factors or amounts are out of scale."""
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


def period_note(table: Interest, months: int) -> str:
    """The note or warning for cash flows that are not a year apart.

    Cash flows that are not yearly set the period of the model, whatever it was written for.
    """
    name = {1: "month", 3: "quarter", 6: "half-year"}.get(months, f"{months} months")
    each = f"a {name}" if months in (1, 3, 6) else f"per {name}"
    said = f"the cash flows are {months} month{'s' * (months > 1)} apart, so every parameter of "
    said += f"the model is taken per {name}, not per year"
    levels = {k: getattr(table, k, None) for k in ("rate", "force", "mean", "delta")}
    key = next((k for k, level in levels.items() if level and not isinstance(level, tuple)), None)
    level, periods = getattr(table, key) if key else 0.0, 12 / months
    if key:
        force = math.log1p(level) if key == "rate" else level
        right = math.expm1(force / periods) if key == "rate" else level / periods
        said += (
            f": {key} = {level:g} is {_percent(level)} {each}, or "
            f"{_percent(math.expm1(force * periods))} a year. If it is a yearly figure, write "
            f"{key} = {right:.6g}"
        )
    if table.is_deterministic:
        # So low a rate is likely to have been converted already.
        return f"interest: {said}." if abs(level) < 0.0075 else _warning("interest", said)
    return _warning("interest", f"{said}. A model made for years, as by fit, does not suit them")
