"""E[v(t)] and E[v(s) v(t)] for a study's interest model, from its definition, in mpmath."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

import mpmath as mp
from mpmath.calculus.quadrature import GaussLegendre

from ..errors import NotComputable
from ..inputs import interest
from ..symbolic.arch import Arch
from ..symbolic.arima import Arima
from .arch import ArchRoute
from .arima import ArimaRoute
from .discounts import Powers
from .laplace import PresentValue
from .shocks import normal_exponential_mean

# By the degree of the moment. Each costs a quadrature over every period before it.
_ARCH_HORIZON = {1: 25, 2: 10}
_ARCH_DIGITS = 24
_Mean = Callable[[Powers], Any]


def _linear(table: interest.Linear) -> _Mean:
    orders = (len(table.ar), table.d, len(table.minus_sign_ma))
    is_arch = isinstance(table, interest.Arch)
    model = (
        Arch(*orders, stationary=False)
        if is_arch
        else Arima(*orders, stationary=not table.has_past)
    )
    values = {
        "mu": table.mean,
        **{k: getattr(table, k, 0.0) for k in ("sigma", "delta0", "delta1")},
    }
    lists = (table.ar, table.minus_sign_ma, table.past_rates[::-1], table.past_shocks[::-1])
    for symbols, given in zip(
        (model.phi, model.theta, model.past_rates.values(), model.past_shocks.values()),
        lists,
        strict=True,
    ):
        values |= {symbol.name: value for symbol, value in zip(symbols, given, strict=False)}
    point = {name: Fraction(repr(value)) for name, value in values.items()}
    if not is_arch:
        return ArimaRoute(model, point).monomial_mean
    route = ArchRoute(model, point)

    def mean(powers: Powers) -> Any:
        longest = _ARCH_HORIZON[sum(power for _, power in powers)]
        if powers[-1][0] > longest:
            raise NotComputable(
                f"under ARCH the mpmath route reaches {longest} periods for this figure"
            )
        with mp.workdps(_ARCH_DIGITS):
            return route.monomial_mean(powers)

    return mean


def _ornstein_uhlenbeck(table: interest.OrnsteinUhlenbeck) -> _Mean:
    """The noise of each instant, on Gauss nodes within each year, is one more normal shock."""
    level, speed, sigma, start = (
        mp.mpf(repr(v)) for v in (table.mean, table.speed, table.sigma, table.initial_rate)
    )
    if speed > 5:
        raise NotComputable("the mpmath route takes a speed of at most 5")
    rule = GaussLegendre(mp.mp).calc_nodes(3 if speed < 0.5 else 4, mp.mp.prec)

    def response(elapsed: Any) -> Any:
        return -mp.expm1(-speed * elapsed) / speed if speed else elapsed

    @cache
    def year(lag: int) -> list[Any]:
        return [
            sigma * mp.sqrt(weight / 2) * response(lag + (1 + node) / 2) for node, weight in rule
        ]

    @cache
    def shared(first: int, second: int) -> Any:
        """The covariance of the accumulated forces; the earliest year's noise is added last."""
        return (
            shared(first - 1, second - 1) + mp.fdot(year(first - 1), year(second - 1))
            if min(first, second)
            else 0
        )

    def mean(powers: Powers) -> Any:
        drift = mp.fsum(k * (level * t + (start - level) * response(t)) for t, k in powers)
        variance = mp.fsum(k * m * shared(s, t) for s, k in powers for t, m in powers)
        return mp.exp(-drift) * normal_exponential_mean(mp.sqrt(variance))

    return mean


def _cir(table: interest.CirDiscount) -> _Mean:
    @cache
    def cumulants(*times: int) -> list[Any]:
        return PresentValue(table, [times.count(t) for t in range(1, max(times) + 1)]).cumulants(25)

    def mean(powers: Powers) -> Any:
        times = [time for time, power in powers for _ in range(power)]
        if len(times) == 1:
            return cumulants(*times)[0]
        if max(times) > 30:
            raise NotComputable(
                "for policies under cir-discount, the variance is checked to 30 periods"
            )
        first, second = (cumulants(time) for time in times)
        return first[0] * second[0] + (cumulants(*times)[1] - first[1] - second[1]) / 2

    return mean


def _scenarios(table: interest.Scenarios) -> _Mean:
    rows = [[mp.mpf(repr(value)) for value in row] for row in table.forces or table.rates or ()]
    weights = [mp.mpf(repr(weight)) for weight in table.weights or [1] * len(rows)]

    @cache
    def grown(row: int, time: int) -> Any:
        return mp.fprod(mp.exp(y) if table.forces else 1 + y for y in rows[row][:time])

    return lambda powers: (
        mp.fsum(
            weight / mp.fprod(grown(row, time) ** power for time, power in powers)
            for row, weight in enumerate(weights)
        )
        / mp.fsum(weights)
    )


def _monomial_mean(table: interest.Interest) -> _Mean:
    match table:
        case interest.Linear():
            return _linear(table)
        case interest.Wiener():
            return _linear(interest.Arima(model="arima", mean=table.mean, sigma=table.sigma))
        case interest.Constant():
            growth = (
                mp.exp(mp.mpf(repr(table.force)))
                if table.rate is None
                else 1 + mp.mpf(repr(table.rate))
            )
            return lambda powers: growth ** -sum(time * power for time, power in powers)
        case interest.OrnsteinUhlenbeck():
            return _ornstein_uhlenbeck(table)
        case interest.CirDiscount():
            return _cir(table)
        case interest.Scenarios():
            return _scenarios(table)
    raise TypeError(table)


def moments_for(table: interest.Interest) -> Callable[..., Any]:
    """The mean of the product of the discount factors at the times given."""
    mean = _monomial_mean(table)

    @cache
    def moment(*times: int) -> Any:
        powers = tuple(sorted(Counter(time for time in times if time).items()))
        return mean(powers) if powers else mp.mpf(1)

    return moment
