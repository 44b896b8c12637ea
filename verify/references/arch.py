"""ARCH quantities by integrating the density over one shock after another, in mpmath.

The rule is double-exponential on the half line, halved until two results agree. Series
coefficients come from the power series of the density itself, under the same rule.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import Meanings, to_mp, whole
from .arima import ArimaRoute
from .routes import TooPrecise

_MAX_NODES = 700
_MAX_STEPS = 200


def _half_line(scale: Any, reach: Any, step: Any) -> tuple[list[Any], list[Any]]:
    first = -int(mp.log(mp.mp.prec * mp.ln2) / step) - 1
    last = int((mp.log(reach / scale) + 0.2) / step) + 1
    times = [k * step for k in range(first, last + 1)]
    nodes = [scale * mp.exp(t - mp.exp(-t)) for t in times]
    return nodes, [step * e * (1 + mp.exp(-t)) for t, e in zip(times, nodes, strict=True)]


class _Chain:
    """The sizes of the shocks as a Markov chain on the nodes of a rule."""

    def __init__(self, delta0: Any, delta1: Any, reach: Any, step: Any) -> None:
        self.delta0, self.delta1 = delta0, delta1
        self.nodes, self.weights = _half_line(mp.sqrt(delta0), reach, step)
        if len(self.nodes) > _MAX_NODES:
            raise TooPrecise("the mpmath route does not settle for so large a delta1")
        self.squares = [node**2 / 2 for node in self.nodes]
        self.rows: dict[Any, list[Any]] = {}

    def row(self, size: Any) -> list[Any]:
        variance = self.delta0 + self.delta1 * abs(size)
        if variance not in self.rows:
            scale = 2 / mp.sqrt(2 * mp.pi * variance)
            pairs = zip(self.weights, self.squares, strict=True)
            self.rows[variance] = [scale * w * mp.exp(-square / variance) for w, square in pairs]
        return self.rows[variance]

    def mean(self, last: Any, factors: Sequence[Callable[[Any], Any]]) -> Any:
        """The mean of a product of even functions, one of each shock after ``last``, in order."""
        later: list[Any] = [1] * len(self.nodes)
        for number, factor in reversed(list(enumerate(factors))):
            weighted = [factor(e) * g for e, g in zip(self.nodes, later, strict=True)]
            later = [mp.fdot(self.row(x), weighted) for x in (self.nodes if number else [last])]
        return later[0]


@lru_cache(maxsize=8)
def _chain(delta0: Any, delta1: Any, reach: Any, step: Any, precision: int) -> _Chain:
    return _Chain(delta0, delta1, reach, step)


def _density_series(value: Any, variance: Any, order: int) -> list[Any]:
    """Taylor coefficients of a normal density in its variance, by exponentiating a series."""
    ratio = value**2 / (2 * variance)
    logs = [(-1) ** k * (mp.mpf(1) / (2 * k) - ratio) / variance**k for k in range(1, order + 1)]
    series = [mp.npdf(value, 0, mp.sqrt(variance))]
    for k in range(1, order + 1):
        series.append(mp.fsum(m * logs[m - 1] * series[k - m] for m in range(1, k + 1)) / k)
    return series


@lru_cache(maxsize=64)
def _series_rule(delta0: Any, order: int, precision: int) -> tuple[list[Any], list[list[Any]]]:
    nats = precision * mp.ln2
    nodes, weights = _half_line(
        mp.sqrt(delta0), mp.sqrt(delta0) * (mp.sqrt(2 * nats) + 12), 3 / nats
    )
    rows = [
        [2 * w * c for c in _density_series(e, delta0, order)]
        for e, w in zip(nodes, weights, strict=True)
    ]
    return nodes, [list(column) for column in zip(*rows, strict=True)]


@lru_cache(maxsize=512)
def _step_integrals(delta0: Any, loading: Any, order: int, precision: int) -> list[list[Any]]:
    """[m][r]: the r-th Taylor coefficient, in the variance, of E[|e|^m exp(-loading e)]."""
    # Each derivative in the variance divides by it, and what is left cancels.
    with mp.workprec(precision + order * max(4 - mp.mag(delta0), 4)):
        nodes, columns = _series_rule(delta0, order, mp.mp.prec)
        values = [mp.cosh(loading * e) for e in nodes]
        found = []
        for power in range(order + 1):
            found.append([mp.fdot(values, column) for column in columns[: order + 1 - power]])
            values = [value * e for value, e in zip(values, nodes, strict=True)]
    return found


class ArchRoute(ArimaRoute):
    """An ARCH model at one point: the mean's equation is run, and the shocks integrated out."""

    has_independent_shocks = False

    def settled(self, last: Any, factors: Sequence[Callable[[Any], Any]], steepest: Any = 0) -> Any:
        """``_Chain.mean`` on finer and finer rules, to within 8 digits of the working precision."""
        delta0, delta1, nats = self.read("delta0"), self.read("delta1"), mp.mp.prec * mp.ln2
        if len(factors) > _MAX_STEPS:
            raise NotComputable(f"the mpmath route takes at most {_MAX_STEPS} periods")
        start = mp.sqrt(2 * nats * (delta0 + delta1 * abs(last))) + 2 * steepest * delta0
        reach, step, before = 2 ** mp.ceil(mp.log(start + 3 * nats * delta1, 2)), 4.4 / nats, None
        while True:
            value = _chain(delta0, delta1, reach, step, mp.mp.prec).mean(last, factors)
            if before and abs(value / before - 1) < 10**8 * mp.eps:
                return value
            reach, step, before = 2 * reach, step / mp.mpf(1.2), value

    def random_part(self, loadings: list[Any], known: int) -> Any:
        factors = [lambda e, c=c: mp.cosh(c * e) for c in loadings]
        return self.settled(self.read(f"eps{known}"), factors, max(map(abs, [0, *loadings])))

    def variance_after(self, last: Any) -> Any:
        return self.read("delta0") + self.read("delta1") * abs(last)

    def _loadings(self, steps: Any) -> list[Any]:
        return [self.impulse.accumulated(lag) for lag in range(whole(steps), 0, -1)]

    def growth(self, steps: Any, last: Any, *first: Callable[[Any], Any]) -> Any:
        """The mean of exp(-sum of loading times shock) over that many shocks. They follow
        ``last``, and one more shock for each factor in ``first``."""
        loadings = self._loadings(steps)
        factors = [*first, *(lambda e, c=c: mp.cosh(c * e) for c in loadings)]
        return self.settled(last, factors, max(map(abs, [0, *self._loadings(steps + len(first))])))

    def shifted_mean(self, steps: Any, last: Any) -> Any:
        """The mean of ``growth`` after a shock whose mean is moved by its loading."""
        sd = mp.sqrt(self.variance_after(last))
        centre = -self.impulse.accumulated(steps + 1) * sd**2

        def likelihood_ratio(e: Any) -> Any:
            return (mp.npdf(e, centre, sd) + mp.npdf(-e, centre, sd)) / (2 * mp.npdf(e, 0, sd))

        return self.growth(steps, last, likelihood_ratio)

    def given_last(self, function: Callable[[Any], Any], last: Any) -> Any:
        """The mean of a function of the shock that follows ``last``."""
        sd, nats = mp.sqrt(self.variance_after(last)), mp.mp.prec * mp.ln2
        rule = zip(*_half_line(sd, sd * (mp.sqrt(2 * nats) + 4), 4.4 / nats), strict=True)
        return mp.fsum(w * mp.npdf(e, 0, sd) * (function(e) + function(-e)) for e, w in rule)

    def shock_moment(self, time: Any, power: int) -> Any:
        if time == 0:
            return abs(self.read("eps0")) ** power
        return self.settled(
            self.read("eps0"), [*[lambda e: 1] * (whole(time) - 1), lambda e: e**power]
        )

    def integrals(self, lag: Any, order: int) -> list[list[Any]]:
        loading = self.impulse.accumulated(lag + 1)
        return _step_integrals(
            self.read("delta0"), loading, 3 if order <= 3 else max(order, 6), mp.mp.prec
        )

    def growth_series(self, time: Any, order: int) -> dict[tuple[int, int], Any]:
        """The coefficients of delta1^k |x|^m in the mean over that many shocks."""
        series: dict[tuple[int, int], Any] = {(0, 0): 1}
        for lag in range(whole(time)):
            integrals, before, series = self.integrals(lag, order), series, {}
            for (k, m), c in before.items():
                for r in range(order + 1 - k):
                    series[k + r, r] = series.get((k + r, r), 0) + c * integrals[m][r]
        return series

    def relative_coefficient(self, order: int, power: int, time: Any) -> Any:
        series = self.growth_series(time, order)
        return series.get((order, power), 0) / series[0, 0]

    def taylor_coefficient(self, order: int, time: Any) -> Any:
        terms = self.growth_series(time, order).items()
        total = mp.fsum(c * abs(self.read("eps0")) ** m for (k, m), c in terms if k == order)
        return total * mp.exp(-self.calm.accumulated(time))

    def log_part(self, order: int, slope: bool) -> Callable[[Any], Any]:
        """A coefficient of the logarithm of that mean: its value at |x| = 0, or its rise to 1."""

        def at(time: Any, size: int) -> Any:
            terms = self.growth_series(time, 2).items()
            g = [mp.fsum(c * size**m for (k, m), c in terms if k == n) for n in range(3)]
            return g[1] / g[0] if order == 1 else g[2] / g[0] - (g[1] / g[0]) ** 2 / 2

        return lambda time: at(time, 1) - at(time, 0) if slope else at(time, 0)

    def weight(self, power: int, derivative: int) -> Callable[[Any], Any]:
        def at(lag: Any) -> Any:
            integrals = self.integrals(lag, power + derivative)
            return integrals[power][derivative] / integrals[0][0]

        return at

    def density(self, delta1: Any) -> Any:
        """The joint density of the listed shocks after the first."""
        pairs = itertools.pairwise(to_mp(value) for value in self.point["shocks"])
        return mp.fprod(
            mp.npdf(e, 0, mp.sqrt(self.read("delta0") + delta1 * abs(x))) for x, e in pairs
        )

    def density_derivative(self, order: int) -> Any:
        return mp.diff(self.density, 0, order) / self.density(0)

    @property
    def meanings(self) -> Meanings:
        inherited = dict(super().meanings)
        # These belong to independent shocks of one variance.
        for name in ("M", "variance", "covariance", "autocovariance"):
            del inherited[name]
        mean, lift = self.weight(1, 0), self.weight(0, 1)
        return {
            **inherited,
            **{f"weight_{m}_{r}": self.weight(m, r) for m in range(11) for r in range(11 - m)},
            **{
                f"log_{name}": self.log_part(1 + k // 2, bool(k % 2))
                for k, name in enumerate("aubw")
            },
            "folded_mean": lambda x: (
                _step_integrals(mp.mpf(1), x, 1, mp.mp.prec)[1][0] * mp.exp(-(x**2) / 2)
            ),
            "tilted_mean": mean,
            "tilted_slope": lambda lag: self.weight(1, 1)(lag) - mean(lag) * lift(lag),
            "tilted_variance": lambda lag: self.weight(2, 0)(lag) - mean(lag) ** 2,
            "taylor_coefficient": self.taylor_coefficient,
            "density_derivative": self.density_derivative,
            "shock_size": lambda time: self.shock_moment(time, 1),
            "shock_variance": lambda time: self.shock_moment(time, 2),
        }
