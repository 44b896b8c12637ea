"""ARIMA quantities by running the model, in mpmath.

Nothing here is derived: a loading is what a unit shock does to a run, and a stationary start is a
run begun so long ago that its beginning is below the working precision.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from random import Random
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import Meanings, Point, to_mp, whole
from ...symbolic.models.arima import Arima
from .discounts import Discounts, Powers, moment_meanings
from .routes import Route
from .shocks import Shocks

_LONGEST_PAST = 30_000


class Run:
    """The forces from time ``start + 1``, made one at a time as they are asked for."""

    def __init__(
        self,
        route: ArimaRoute,
        level: Any,
        shocks: Callable[[int], Any],
        past: Sequence[Any],
        start: int = 0,
    ) -> None:
        self.route, self.level, self.shocks = route, level, shocks
        self.offset = start + 1 - len(past)
        self.differences = [list(past)]
        for _ in range(route.differences):
            last = self.differences[-1]
            self.differences.append([b - a for a, b in zip(last, last[1:], strict=False)])  # noqa: RUF007
        self.totals = [mp.mpf(0)]

    def force(self, time: Any) -> Any:
        forces, *_, top = *self.differences, self.differences[-1]
        while len(forces) <= whole(time) - self.offset:
            now = self.offset + len(forces)
            value = self.level + self.shocks(now)
            for lag, phi in enumerate(self.route.phi, 1):
                value += phi * (top[-lag] - self.level if self.level else top[-lag])
            for lag, theta in enumerate(self.route.theta, 1):
                if earlier := self.shocks(now - lag):
                    value -= theta * earlier
            top.append(value)
            for series in reversed(self.differences[:-1]):
                value += series[-1]
                series.append(value)
        return forces[whole(time) - self.offset] if time >= self.offset else 0

    def accumulated(self, time: Any) -> Any:
        """The sum of the forces from time 1; before time 0, minus the sum since then."""
        if time < 0:
            return -mp.fsum(self.force(k) for k in range(whole(time) + 1, 1))
        while len(self.totals) <= whole(time):
            self.totals.append(self.totals[-1] + self.force(len(self.totals)))
        return self.totals[whole(time)]


class ArimaRoute(Route):
    """An ARIMA model at one point, by running its equation."""

    has_independent_shocks = True

    def __init__(self, model: Arima, point: Point) -> None:
        self.model, self.point, self.differences = model, point, model.d
        self.phi = [self.read(symbol.name) for symbol in model.phi]
        self.theta = [self.read(symbol.name) for symbol in model.theta]
        self.shocks = Shocks(model.noise.name, point)
        self.memory = model.p + model.d
        self.impulse = Run(self, 0, lambda time: int(time == 1), [mp.mpf(0)] * self.memory)
        self.columns: dict[int, list[Any]] = {}
        self.moments: dict[tuple[Powers, int, int], Any] = {}
        self.drawn: dict[int, Any] = {}
        self.predictors: dict[int, Any] = {}
        self.autocovariances: dict[int, Any] = {}

    def read(self, name: str) -> Any:
        return mp.mpf(to_mp(self.point.get(name, 0)))

    def run(self, shocks: Callable[[int], Any], start: int = 0) -> Run:
        level = self.read("mu")
        past = [self.read(symbol.name) for symbol in self.model.past_rates.values()]
        return Run(self, level, shocks, past[::-1] or [level] * self.memory, start)

    @cached_property
    def known_shocks(self) -> dict[int, Any]:
        return {time: self.read(symbol.name) for time, symbol in self.model.past_shocks.items()}

    @cached_property
    def calm(self) -> Run:
        return self.run(lambda time: self.known_shocks.get(time, 0))

    def forgotten_after(self, size: Any) -> int:
        """How many shocks before time 1 are random and have an effect above this size."""
        if not self.model.stationary:
            return 0
        if not self.model.p:
            return self.model.q
        quiet = 0
        for age in range(self.model.q + 1, _LONGEST_PAST):
            quiet = quiet + 1 if abs(self.impulse.force(age)) < size else 0
            if quiet > self.model.p:
                return age
        raise NotComputable("the model forgets its start too slowly to be run from the far past")

    @cached_property
    def oldest(self) -> int:
        # Shocks have mean 0, so a loading enters a moment through its square.
        return 1 - self.forgotten_after(mp.sqrt(mp.eps) / 1_000)

    def loadings(self, time: int) -> list[Any]:
        """What a unit shock at each time from the oldest adds to the accumulated force."""
        if time not in self.columns:
            total = self.impulse.accumulated
            self.columns[time] = [
                total(time - when + 1) - total(max(1 - when, 0))
                for when in range(self.oldest, time + 1)
            ]
        return self.columns[time]

    def monomial_mean(self, powers: Powers, known: int = 0, fixed: int | None = None) -> Any:
        """The mean of a product of powers of discount factors, given the first ``known`` shocks.

        If only the first ``fixed`` of those have values, it is a multiple of the exponential of
        the others.
        """
        fixed = known if fixed is None else fixed
        if (powers, known, fixed) not in self.moments:
            first, exponents = 1 - self.oldest, []
            joint = [0] * (first + max(abs(time) for time, _ in powers))
            for time, power in powers:
                if time < 0:
                    joint[first - time - 1] += power
                    continue
                exponents.append(-power * self.calm.accumulated(time))
                for k, loading in enumerate(self.loadings(time)):
                    joint[k] -= loading if power == 1 else power * loading
            seen = list(enumerate(joint[first : first + known], 1))
            exponents += [c * self.read(f"eps{k}") for k, c in seen[:fixed]]
            del joint[first : first + known]
            mean = mp.exp(mp.fsum(exponents)) * self.random_part(joint, known)
            left = tuple((-k, c) for k, c in reversed(seen[fixed:]) if c)
            if left and not self.has_independent_shocks:
                raise NotComputable("a moment of a conditional moment needs independent shocks")
            self.moments[powers, known, fixed] = Discounts({left: mean}) if left else mean
        return self.moments[powers, known, fixed]

    def random_part(self, loadings: list[Any], known: int) -> Any:
        """The mean of exp(sum of loading times shock), over the shocks after the known ones."""
        return self.shocks.exponential_mean(loadings)

    def covariance(self, first: Any, second: Any) -> Any:
        pairs = zip(self.loadings(whole(first)), self.loadings(whole(second)), strict=False)
        return self.shocks.sigma**2 * mp.fdot(pairs)

    def autocovariance(self, lag: Any) -> Any:
        weight, lag = self.impulse.force, abs(whole(lag))
        if lag not in self.autocovariances:
            pairs = ((weight(k), weight(k + lag)) for k in range(1, 3 - self.oldest))
            self.autocovariances[lag] = self.shocks.sigma**2 * mp.fdot(pairs)
        return self.autocovariances[lag]

    def shock(self, time: Any) -> Any:
        """The shock at that time on one seeded sample path."""
        time = whole(time)
        if time <= 0 and not self.model.stationary:
            return self.known_shocks.get(time, 0)
        if time not in self.drawn:
            given = f"eps{time}" in self.point
            drawn = mp.mpf(Random(time).randint(-999, 999)) / 2**14
            self.drawn[time] = self.read(f"eps{time}") if given else drawn
        return self.drawn[time]

    @cached_property
    def sample(self) -> Run:
        return self.run(self.shock, -self.forgotten_after(mp.eps))

    @cached_property
    def roots(self) -> list[Any]:
        own = mp.polyroots([1, *(-phi for phi in self.phi)], maxsteps=500, extraprec=mp.mp.prec)
        return [*own, *[1] * self.differences]

    @cached_property
    def autoregression(self) -> ArimaRoute:
        model = Arima(self.model.p, self.model.d, 0, self.model.stationary, self.model.noise)
        return ArimaRoute(model, self.point)

    def predictor(self, order: int, lag: int) -> Any:
        """A coefficient of the autoregression's best predictor from that many past values."""
        if order not in self.predictors:
            between = [self.autoregression.autocovariance(k) for k in range(order + 1)]
            rows = [[between[abs(a - b)] for a in range(order)] for b in range(order)]
            self.predictors[order] = mp.lu_solve(mp.matrix(rows), between[1:])
        return self.predictors[order][lag - 1]

    @property
    def constants(self) -> Meanings:
        pairs = ((m, k) for m in range(1, self.model.p) for k in range(1, m + 1))
        return {f"phi_{m}_{k}": partial(self.predictor, m, k) for m, k in pairs}

    @property
    def on_one_path(self) -> Meanings:
        def discount(time: Any) -> Any:
            return mp.fprod(mp.exp(-self.sample.force(k)) for k in range(1, whole(time) + 1))

        return {"v": discount}

    @property
    def meanings(self) -> Meanings:
        def listed(values: list[Any]) -> Callable[[Any], Any]:
            return lambda k: values[whole(k) - 1] if 1 <= k <= len(values) else 0

        def level(time: Any) -> Any:
            return self.sample.accumulated(time) - self.sample.accumulated(-self.memory)

        return {
            **moment_meanings(self.monomial_mean),
            "M": self.shocks.mgf,
            "phi": listed(self.phi),
            "theta": listed(self.theta),
            "psi": lambda lag: self.impulse.force(lag + 1),
            "zeta": lambda lag: self.impulse.accumulated(lag + 1),
            "forecast": lambda time: self.calm.force(time),
            "mean": lambda time: self.calm.accumulated(time),
            "variance": lambda time: self.covariance(time, time),
            "covariance": self.covariance,
            "autocovariance": self.autocovariance,
            "ar_autocovariance": lambda lag: self.autoregression.autocovariance(lag),
            "root": lambda k: self.roots[whole(k) - 1],
            "eps": self.shock,
            "y": lambda time: self.sample.force(time),
            "X": lambda time: self.sample.accumulated(time),
            "Y": level,
        }
