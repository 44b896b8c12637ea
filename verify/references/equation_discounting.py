"""The reference for a study under equations. It only runs them: on impulses, on the nodes of a
quadrature, on every path, or on a sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from scipy import special, stats

from ...bridge.diffusions import CompiledDiffusion, compiled_diffusion, is_continuous
from ...bridge.programs import compiled, varies
from ...errors import NotComputable
from ...models.equations import ValuedEquations
from ...symbolic.core.quantities import t
from .bounded import Array, Bounded, Real
from .diffusion_discounting import of_dynamics
from .discounting import NO_REFERENCE, Discounting, Enumerated, Reserve, Sampled
from .equation_runs import Runner, in_scipy, three_values
from .lognormals import Lognormals
from .regimes import ByRegime
from .riccati_equations import Dynamics

_MOST_LISTED_CELLS, _MOST_NODES = 12_000_000, 200_000
_ROUNDING = 1e-15


class Impulses(Lognormals):
    """The accumulated force is ``mean`` plus ``shocks`` times normals drawn at ``times``."""

    def __init__(self, mean: Array, shocks: Array, times: Array) -> None:
        self.shocks, self.times = shocks, times
        variance, periods = np.sum(shocks**2, axis=1), np.arange(len(mean))
        blur = 10 * _ROUNDING * (periods + abs(mean) + periods * np.sqrt(variance) + variance)
        wide = (x.astype(np.longdouble) for x in (mean, variance))
        super().__init__(next(wide), next(wide), self._covariances, blur)

    def _covariances(self) -> Array:
        return np.asarray(self.shocks @ self.shocks.T, np.longdouble)

    @staticmethod
    def of(runner: Runner, horizon: int) -> Impulses | None:
        """None unless the draws are normal or lognormal, and wild ones show the force linear."""
        families = {draw.law.family for draw in runner.equations.draws.values()}
        if runner.transitions or families - {"Normal", "LogNormal"}:
            return None
        asked = runner.asked(horizon)
        times, deviations = np.array([(x[1], x[3][1]) for x in asked], float).reshape(-1, 2).T
        wild = np.random.default_rng(0).normal(size=(len(asked), 16)) * np.geomspace(1, 20, 16)
        wild *= np.minimum(deviations, 0.25)[:, None]
        place = itertools.count()

        def supply(name: str, time: int, family: str, own: list[Any]) -> Any:
            k = next(place)
            value = own[0] + np.concatenate([[0.0], np.arange(len(asked)) == k, wild[k]])
            return np.exp(value) if family == "LogNormal" else value

        forces = np.log(runner.growths(horizon, supply, 1 + len(asked) + 16))
        moves, seen = np.split(forces[:, 1:] - forces[:, :1], [len(asked)], axis=1)
        usable = abs(moves @ wild) < 10
        if not np.all(abs(moves @ wild - seen)[usable] < 1e-9) or not np.isfinite(moves).all():
            return None
        mean = np.append(0, np.cumsum(forces[:, 0]))
        shocks = np.pad(np.cumsum(moves, axis=0), ((1, 0), (0, 0))) * deviations
        kept = shocks.any(axis=0)
        return Impulses(mean, shocks[:, kept], times[kept])

    def mean_forces(self) -> Array:
        return np.diff(self.mean)

    def shock_deviation(self) -> float:
        first = abs(self.shocks[1, self.times <= 1])
        return float(first[0]) if len(first) == 1 else super().shock_deviation()


class LinearDiscounting(Impulses):
    """It can look beyond its horizon, as values at later times need."""

    def __init__(self, runner: Runner, found: Impulses) -> None:
        super().__init__(found.mean, found.shocks, found.times)
        self.runner = runner

    def _longer(self, years: int) -> Impulses:
        if not (found := Impulses.of(self.runner, self.horizon + years)):
            raise NotComputable(NO_REFERENCE)
        return found

    def after(self, shocks: Sequence[float]) -> Impulses:
        years = len(shocks)
        whole = self._longer(years)
        known = whole.times <= years
        if known.sum() != years:
            raise NotComputable(NO_REFERENCE)
        scores = np.array(shocks) / np.diag(whole.shocks[1:, known])
        mean = whole.mean + whole.shocks[:, known] @ scores
        later = whole.shocks[years:, ~known]
        return Impulses(mean[years:] - mean[years], later, whole.times[~known] - years)

    def next_year(self, flows: Array, blur: Array, discounted: bool) -> Reserve:
        """A bond's price at time 1 is lognormal in the draws up to then."""
        whole = self._longer(1)
        known, since = whole.times <= 1, int(not discounted)
        mean = whole.mean - whole.mean[since] - np.sum(whole.shocks[:, ~known] ** 2, axis=1) / 2
        shocks = (whole.shocks - whole.shocks[since])[:, known]
        mean[0], shocks[0] = 0, 0
        prices = Impulses(mean, shocks, whole.times[known])
        flows, blur = np.append(0, flows), np.append(0, blur)
        law = cache(partial(prices.law, flows[None], np.ones(1)))
        return Reserve(cache(partial(prices.central_within, flows, blur)), law)


def _rule(family: str, own: list[Any], fine: bool) -> tuple[Array, Array]:
    """Nodes and weights for one draw: its atoms, or the tanh-sinh rule over its probability.

    For ``Moments`` the two rules are two different laws that have them.
    """
    if family == "Moments":
        family, own = "Discrete", three_values(own, int(fine))
    if family == "Discrete":
        return np.array(own[::2], float), np.array(own[1::2], float)
    if family == "Poisson":
        counts = np.arange(int((own[0] + 20 * own[0] ** 0.5 + 40) * (1 + fine)))
        return counts.astype(float), stats.poisson.pmf(counts, own[0])
    law, shapes, location, scale = in_scipy(family, own)
    # Each half has a rule of its own, as a density may have a corner at its median.
    steps = np.arange(-5, 3.51, 1 / (16 if fine else 12))
    logits = math.pi * np.sinh(steps)
    tails = special.expit(logits) / 2
    weights = np.tile(tails * special.expit(-logits) * np.cosh(steps), 2)
    nodes = np.concatenate([law.ppf(tails, *shapes), law.isf(tails, *shapes)])
    return location + scale * nodes, weights / weights.sum()


def _kronecker(first: Array, others: Iterable[Array]) -> Array:
    for other in others:
        first = np.kron(first, other)
    return first


class Quadrature(ByRegime):
    """For a model whose only state is its regimes."""

    def __init__(self, runner: Runner, horizon: int) -> None:
        unit = np.ones(1, np.longdouble)
        start = _kronecker(unit, runner.first.values())
        super().__init__(start, _kronecker(unit[None], runner.transitions.values()), horizon)
        self.runner, self.varies = runner, varies(runner.equations)
        self._growths, self._yearly = cache(self._on_nodes), cache(self._mean)

    def _on_nodes(self, period: int, fine: bool) -> list[tuple[Array, Array]]:
        """By regime: what 1 grows to at each combination of nodes, and its weight."""
        runner, found = self.runner, []
        sizes = (range(1, len(matrix) + 1) for matrix in runner.transitions.values())
        for regimes in itertools.product(*sizes):
            known = zip(runner.transitions, regimes, strict=True)
            values: dict[Any, Any] = {(name, period): np.float64(k) for name, k in known}
            rules = {
                name: _rule(draw.law.family, runner.laws[name](values, period), fine)
                for name, draw in runner.equations.draws.items()
            }
            if math.prod(len(nodes) for nodes, _ in rules.values()) > _MOST_NODES:
                raise NotComputable("a period has too many draws for the reference's quadrature")
            grids = np.meshgrid(*(nodes for nodes, _ in rules.values()), indexing="ij")
            values |= {(name, period): x.ravel() for name, x in zip(rules, grids, strict=True)}
            weights = _kronecker(np.ones(1), (weights for _, weights in rules.values()))
            growth = runner.period(values, period, lambda *_: math.nan) + 0 * weights
            found.append((growth.astype(np.longdouble), weights))
        return found

    def _mean(self, power: float, period: int) -> Bounded:
        fine, rough = (
            np.array([w @ growth**-power / w.sum() for growth, w in self._growths(period, is_fine)])
            for is_fine in (True, False)
        )
        return Bounded(fine, 30 * abs(fine - rough) + _ROUNDING * abs(fine) * abs(power))

    def yearly(self, power: float, period: int) -> Bounded:
        return self._yearly(power, period if self.varies else 1)

    def mean_forces(self) -> Array:
        if self.varies:
            return super().mean_forces()
        return np.asarray(self._chances() @ [w @ np.log(x) for x, w in self._growths(1, True)])

    @cached_property
    def scenarios(self) -> tuple[Array, Array] | None:
        return self.runner.listed(self.horizon, _MOST_LISTED_CELLS)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.runner.draw(self.horizon, rng, count)


class OneRate(Quadrature):
    """For draws that are made once, and give the same rate in every period."""

    def on_grid(self, times: Array) -> Discounting:
        """The valuation has only a sample there, whose error this allows for."""
        return Discounting.on_grid(self, times)

    def products(self, times: Array) -> Bounded:
        since = (self.times - self.times[0])[times].sum(axis=1)
        powers, places = np.unique(since, return_inverse=True)
        means = [self.yearly(power, 1) for power in powers]
        value, error = np.array([(mean.value[0], mean.error[0]) for mean in means]).T
        return Bounded(value[places], error[places])


def _dynamics(model: CompiledDiffusion) -> Dynamics:
    """The drift and the covariance as they are written, evaluated in mpmath."""
    state = sp.symbols(f"x:{len(model.start)}", cls=sp.Dummy)
    named = dict(zip(model.terms, state[1:], strict=True))

    def evaluated(matrix: sp.Matrix, shape: tuple[int, ...]) -> Callable[[Array, float], Array]:
        function = sp.lambdify([state, t], list(matrix.xreplace(named)), "mpmath")

        def values(own: Array, time: float) -> Array:
            with mp.workdps(25):
                found = function(list(map(mp.mpf, own)), mp.mpf(float(time)))
                return np.array([Real(str(x)) for x in found]).reshape(shape)

        return values

    size, shift = len(state), evaluated(sp.Matrix([model.shift]), ())
    return Dynamics(
        model.start,
        evaluated(sp.Matrix(model.drift), (size,)),
        evaluated(model.covariance, (size, size)),
        lambda times: np.array([shift(model.start, time) for time in times]),
        model.varies,
        model.kinks,
    )


def reference_for(table: ValuedEquations, horizon: int) -> Discounting:
    """The first way that applies."""
    if is_continuous(table):
        return of_dynamics(_dynamics(compiled_diffusion(table)), np.arange(horizon + 1.0))
    model = compiled(table)
    program, draws = model.program, model.equations.draws.values()
    with np.errstate(all="ignore"):
        longer = Runner(model.equations, program.reach + 2 * program.burn_in)
        if found := Impulses.of(longer, horizon):
            return LinearDiscounting(longer, found)
        runner = Runner(model.equations, program.reach + program.burn_in)
        smooth = sum(draw.law.family not in ("Discrete", "Moments") for draw in draws)
        if not program.reach and smooth < 3 and all(draw.is_yearly for draw in draws):
            return Quadrature(runner, horizon)
        if model.has_one_rate and 0 < smooth < 3:
            return OneRate(runner, horizon)
        if not program.burn_in and (listed := runner.listed(horizon, _MOST_LISTED_CELLS)):
            return Enumerated(*listed)
    return Sampled(horizon, partial(runner.draw, horizon))
