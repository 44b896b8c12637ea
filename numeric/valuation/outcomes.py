"""Interest paths and cash flows together: over every scenario where they are few, or simulated."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import progress
from ..contracts.cohorts import Flows
from ..core.arrays import Array
from ..distributions.distribution import Distribution
from ..models.interface import InterestModel
from ..simulation.engine import Plan, Randomness, Simulator, Sums
from ..simulation.paths import Paths

EXACT = "exact, over the scenarios"
ON_GRID = "; on a grid of times, which the error allows for"
# From the discount factors, and the flows drawn or their mean and variance: arrays by [..., path].
OfDraw = Callable[[Array, Array], Mapping[str, Array]]
OfPath = Callable[[Array, Array, Array], Mapping[str, Array]]


def present_value(factors: Array, flows: Array) -> Array:
    """The present value on each path. The flows have a column for each path, or one for all."""
    return np.asarray(flows[:, 0] @ factors if flows.shape[1] == 1 else (flows * factors).sum(0))


def loss_of(factors: Array, flows: Array) -> Sums:
    return {"loss": present_value(factors, flows)}


@dataclass(frozen=True)
class _Draw:
    """A simulation job that applies a function to paths and the flows drawn on them."""

    paths: Paths
    flows: Flows
    function: OfDraw
    expected: bool

    def __call__(self, randomness: Randomness, count: int) -> Mapping[str, Array]:
        factors = self.paths.draw(randomness, count)
        if self.expected:
            return self.function(factors, self.flows.given(factors)[0])
        return self.function(factors, self.flows.drawn(randomness.rng, factors))


@dataclass(frozen=True)
class _Given:
    """A simulation job that applies a function to paths, and the flows' moments given each."""

    paths: Paths
    flows: Flows
    function: OfPath
    summed: bool

    def __call__(self, randomness: Randomness, count: int) -> Mapping[str, Array]:
        factors = self.paths.draw(randomness, count)
        found = self.function(factors, *self.flows.given(factors))
        return (
            {name: values.sum(axis=-1) for name, values in found.items()} if self.summed else found
        )


@dataclass(frozen=True)
class Outcomes:
    """Means and distributions of functions of the interest path and the cash flows.

    ``guide`` is near the expected flows, and tells the model which shocks matter most.
    """

    model: InterestModel
    flows: Flows
    guide: Array
    simulator: Simulator
    # How far the grid of times may move a quantile.
    bias: float = 0

    @cached_property
    def scenarios(self) -> tuple[Array, Array] | None:
        return self.model.scenarios(len(self.guide) - 1)

    @cached_property
    def _paths(self) -> Paths:
        return self.model.paths(self.guide)

    @cached_property
    def spread(self) -> float:
        """The variance over the squared mean, of the guide's value with no netting."""
        law, gross = self.model.discount(len(self.guide) - 1), np.abs(self.guide)
        mean = law.expected(gross).value
        found = (
            law.covariance_of(gross / mean, gross / mean).value
            if mean and not self.scenarios
            else 0
        )
        return found if np.isfinite(found) else np.inf

    def _plan(self, draws_deaths: bool) -> Plan:
        times, follows = len(self.guide), draws_deaths or self.flows.walks
        smooth = self._paths.is_ordered and not (draws_deaths and self.flows.is_random)
        cost = times * (1 + times / 200) + follows * self.flows.cost(times) + 10 * self._paths.steps
        return self.simulator.plan(max(times, follows * self.flows.rows), cost, smooth)

    def _over_scenarios(self, function: OfPath) -> Sums:
        assert self.scenarios
        factors, step = self.scenarios[1], max(400_000 // max(self.flows.rows, 1), 1)
        parts = [factors[:, start : start + step] for start in range(0, factors.shape[1], step)]
        found = [
            function(part, *self.flows.given(part))
            for part in progress.track(parts, "Valuing the scenarios")
        ]
        return {name: np.concatenate([f[name] for f in found], axis=-1) for name in found[0]}

    def sample(self, most: float) -> tuple[Array, Array]:
        """Equal weights, and a fixed sample of about so many paths, within reason."""
        count = int(np.clip(min(most, 8e6 / len(self.guide)), 256, 65_536))
        rng = np.random.default_rng(self.simulator.settings.seed)
        return np.full(count, 1 / count), self._paths.draw(Randomness(rng, sobol=False), count)

    def pilot(self, function: OfPath) -> tuple[Array, Sums]:
        """Weights, and the function's values on the scenarios or on a few paths of their own."""
        if self.scenarios:
            return self.scenarios[0], self._over_scenarios(function)
        found = self._plan(False).pilot(_Given(self._paths, self.flows, function, False))
        count = len(next(iter(found.values())))
        return np.full(count, 1 / count), found

    def means(self, function: OfPath) -> tuple[Sums, str, int]:
        """The function's means by [group, ...], the method, and the number of paths drawn."""
        if self.scenarios:
            weights, found = self.pilot(function)
            return {name: (values @ weights)[None] for name, values in found.items()}, EXACT, 0
        plan = self._plan(False)
        job = _Given(self._paths, self.flows, function, True)
        return self.simulator.means(plan, job), plan.method, plan.paths

    def distributions(
        self, function: OfDraw, marks: Sequence[float] = (), expected: bool = False
    ) -> Mapping[str, Distribution]:
        """The distribution of each of the function's values.

        With ``expected``, the flows are their means given the path. ``marks`` are levels whose
        probabilities will be asked for.
        """
        from ..distributions.mixture import over_outcomes
        from ..distributions.sample import samples

        if self.scenarios and (expected or not self.flows.is_random):
            weights, found = self.pilot(lambda factors, flows, _: function(factors, flows))
            gross = float(np.abs(self.guide) @ self.scenarios[1] @ weights)
            return self._blurred({k: over_outcomes(weights, x, gross) for k, x in found.items()})
        draw = _Draw(self._paths, self.flows, function, expected)
        drawn = samples(self.simulator, self._plan(not expected), draw, marks)
        for sample in drawn.values():
            if not expected:
                sample.method, sample.bias = sample.method + self.flows.remark, self.flows.bias
            sample.allow_for(self._paths.bias)
            sample.spread = lambda: self.spread
        return self._blurred(drawn)

    def _blurred(self, laws: Mapping[str, Distribution]) -> Mapping[str, Distribution]:
        return {k: x._blurred(self.bias, ON_GRID) for k, x in laws.items()} if self.bias else laws
