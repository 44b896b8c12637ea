"""A study's equations run forward on arrays, with each draw supplied from outside."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from scipy import special, stats

from ...errors import NotComputable
from ...symbolic.core.quantities import t
from ...symbolic.models.model_text import Equations, calls
from .bounded import Array, Real
from .densities import _with_moments
from .regimes import by_clocks, settled

# Called with a draw's name, its time, its family and its parameters; it gives the draw's values.
# A regime is a ``Discrete`` draw, whose parameters are each value and then its chance.
Supply = Callable[[str, int, str, list[Any]], Any]
_FUNCTIONS = {"normal_cdf": special.ndtr, "besseli": special.iv}
_LAWS: dict[str, Callable[..., Any]] = {
    "Normal": lambda mean, sd: (stats.norm, (), mean, sd),
    "LogNormal": lambda mu, sigma: (stats.lognorm, (np.maximum(sigma, 1e-300),), 0, np.exp(mu)),
    "Uniform": lambda a, b: (stats.uniform, (), a, b - a),
    "Gamma": lambda shape, scale: (stats.gamma, (shape,), 0, scale),
    "Laplace": lambda mean, sd: (stats.laplace, (), mean, sd / math.sqrt(2)),
    "Poisson": lambda mean: (stats.poisson, (mean,), 0, 1),
}


def in_scipy(family: str, parameters: list[Any]) -> tuple[Any, tuple[Any, ...], Any, Any]:
    """A draw as a standard law with its shapes, and then a location and a scale."""
    if family not in _LAWS:
        raise NotComputable(f"the reference cannot draw from {family}")
    found: tuple[Any, tuple[Any, ...], Any, Any] = _LAWS[family](*parameters)
    return found


def three_values(moments: list[Any], seed: int = 0) -> list[Any]:
    """The parameters of a ``Discrete`` law with these moments. Each seed gives another."""
    mean, sd, *shape = moments
    if any(np.ptp(x) for x in shape):
        raise NotComputable("the reference takes one skewness and kurtosis for all regimes")
    atoms, chances = _with_moments([mp.mpf(float(np.max(x))) for x in (0, 1, *shape)], seed)
    return [
        x for z, p in zip(atoms, chances, strict=True) for x in (mean + sd * float(z), float(p))
    ]


def chosen(values: list[Any], places: Array) -> Array:
    return np.asarray(sum(np.where(places == k, value, 0.0) for k, value in enumerate(values)))


def at_random(rng: np.random.Generator, count: int) -> Supply:
    def supply(name: str, time: int, family: str, own: list[Any]) -> Any:
        if family == "Moments":
            family, own = "Discrete", three_values(own)
        if family == "Discrete":
            chances = np.column_stack([np.broadcast_to(p, count) for p in own[1::2]])
            return chosen(own[::2], by_clocks(rng, chances))
        law, shapes, location, scale = in_scipy(family, own)
        return location + scale * law.rvs(*shapes, size=count, random_state=rng)

    return supply


class Runner:
    """Every sequence is computed at every time from ``past`` periods before time 1."""

    def __init__(self, equations: Equations, past: int) -> None:
        self.equations, self.past = equations, past
        self.growth = self._function(equations.growth)
        self.updates = {name: self._function(body) for name, body in equations.updates.items()}
        self.laws = {k: self._function(*d.law.parameters) for k, d in equations.draws.items()}
        self.starts = {(x.name, int(x.args[0])): float(y) for x, y in equations.starts.items()}
        self.transitions = {
            name: np.array([[Real(str(x.evalf(25))) for x in row] for row in chain.transitions])
            for name, chain in equations.chains.items()
        }
        self.first = {
            name: np.eye(len(matrix), dtype=Real)[int(self.starts[name, 0]) - 1]
            if (name, 0) in self.starts
            else settled(matrix)
            for name, matrix in self.transitions.items()
        }
        bodies = sp.Tuple(*equations.updates.values())
        self.lag = max([1, *(int(t - x.args[0]) for x in calls(bodies, equations.numbers))])

    def _function(self, *bodies: sp.Expr) -> Callable[[dict[Any, Any], int], list[Any]]:
        terms = calls(sp.Tuple(*bodies), self.equations.numbers)
        plain = {term: sp.Dummy() for term in terms}
        written = [body.xreplace(plain) for body in bodies]
        function = sp.lambdify([t, *plain.values()], written, [_FUNCTIONS, "scipy", "numpy"])
        places = [(term.name, int(t - term.args[0])) for term in terms]

        def at(values: dict[Any, Any], time: int) -> list[Any]:
            # Before the run, a sequence is given a value that a stable recursion forgets.
            known = (values.get((name, time - lag), np.float64(0.05)) for name, lag in places)
            return list(function(np.float64(time), *known))

        return at

    def period(self, values: dict[Any, Any], time: int, supply: Supply) -> Any:
        """Add that time's values, but for those that are there; and give what 1 grows to."""
        for name, matrix in self.transitions.items():
            if (name, time) not in values:
                before = values.get((name, time - 1))
                row = self.first[name] if before is None else matrix[np.int64(before) - 1].T
                listed = [x for k, p in enumerate(row.astype(float), 1) for x in (k, p)]
                values[name, time] = supply(name, time, "Discrete", listed)
        for name, draw in self.equations.draws.items():
            if (name, time) not in values:
                if draw.is_yearly or name not in values:
                    own = self.laws[name](values, time)
                    values[name] = supply(name, time if draw.is_yearly else 1, draw.law.family, own)
                values[name, time] = values[name]
        for name, update in self.updates.items():
            if (name, time) not in values:
                values[name, time] = update(values, time)[0]
        return self.growth(values, time)[0]

    def growths(self, periods: int, supply: Supply, count: int) -> Array:
        """By [period, path]."""
        values: dict[Any, Any] = {key: np.float64(x) for key, x in self.starts.items()}
        found = np.empty((periods, count))
        for time in range(1 - self.past, periods + 1):
            growth = self.period(values, time, supply)
            if time > 0:
                found[time - 1] = growth
            for name in self.equations.sequences:
                values.pop((name, time - self.lag), None)
        return found

    def asked(self, periods: int) -> list[tuple[str, int, str, list[Any]]]:
        """The draws of a run, in order."""
        found = []

        def supply(*draw: Any) -> Any:
            found.append(draw)
            return np.ones(1)

        self.growths(periods, supply, 1)
        return found

    def draw(self, periods: int, rng: np.random.Generator, count: int) -> Array:
        """Discount factors by [time, path]."""
        growths = self.growths(periods, at_random(rng, count), count)
        return np.divide.accumulate(np.vstack([np.ones(count), growths]))

    def listed(self, periods: int, most_cells: int) -> tuple[Array, Array] | None:
        """If every draw is discrete and the paths are few: their chances and discount factors."""
        if any(draw.law.family != "Discrete" for draw in self.equations.draws.values()):
            return None
        sizes = [len(own) // 2 for *_, own in self.asked(periods)]
        if (count := math.prod(sizes)) * periods > most_cells:
            return None
        spans, chances = iter(np.cumprod(sizes)), [np.ones(count)]

        def supply(name: str, time: int, family: str, own: list[Any]) -> Any:
            places = np.arange(count) * next(spans) // count % (len(own) // 2)
            chances[0] = chances[0] * chosen(own[1::2], places)
            return chosen(own[::2], places)

        factors = np.vstack([np.ones(count), self.growths(periods, supply, count)])
        return chances[0][chances[0] > 0], np.divide.accumulate(factors[:, chances[0] > 0])
