"""Life contracts with payments within the year, payment by payment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import mpmath as mp

from ...symbolic.evaluation.evaluate import to_mp
from ...symbolic.evaluation.quadrature import nodes
from .equations import EquationReference

_NODES = 9
_Discount = Callable[[Any], Any]


def _values(discount: _Discount, rates: Sequence[Any], count: int) -> tuple[Any, Any]:
    """The insurance and the annuity. A ``count`` of 0 is continuous."""
    parts = [(mp.mpf(h) / count, mp.mpf(1) / count) for h in range(count)]
    alive, insurance, annuity = mp.mpf(1), 0, 0
    for year, rate in enumerate([*rates[:-1], 1]):
        for share, weight in parts or nodes(_NODES, mp.mp.prec):
            annuity += weight * alive * (1 - share * rate) * discount(year + share)
            insurance += weight * alive * rate * discount(year + share + weight * bool(count))
        alive *= 1 - rate
    return insurance, annuity


def _factors(discount: _Discount, count: int) -> tuple[Any, Any, Any]:
    """From two lives, which die in the first year and in the second."""
    (insurance, short), (_, long) = (_values(discount, q, count) for q in ([1], [0, 1]))
    alpha = (long - short) / discount(1)
    return insurance / discount(1), alpha, alpha - short


def results(route: EquationReference) -> dict[str, Callable[[], Any]]:
    """By the names that the derivation gives them."""
    discount, point = cache(route.mean_discount), route.point

    def fixed(time: Any) -> Any:
        return discount(1) ** time

    def contract(count: int | None, place: int) -> Any:
        rates = [to_mp(rate) for rate in point["q"]]
        return _values(discount, rates, point["m"] if count is None else count)[place]

    def factor(own: _Discount, count: int | None, place: int) -> Any:
        return _factors(own, point["m"] if count is None else count)[place]

    found = {}
    for kind, count in (("", None), ("continuous_", 0), ("yearly_", 1)):
        for place, name in enumerate(("insurance", "annuity")):
            found[kind + name] = partial(contract, count, place)
        for place, name in enumerate(("insurance_factor", "alpha", "beta")):
            found[kind + name] = partial(factor, discount, count, place)
            found[f"fixed_{kind}{name}"] = partial(factor, fixed, count, place)
    return dict(found)
