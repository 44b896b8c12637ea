"""The one simulation engine: seeded chunks of bounded size, on any executor.

Each chunk has its own stream, and sums are added in a fixed order. So the result depends on the
seed and the number of paths, and not on who computed what, or how often.
"""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from ...errors import NotComputable
from ...inputs.study.sections import Simulation
from ..core.arrays import Array
from ..core.figures import Figure

# Independent replicates, whose spread gives every standard error.
GROUPS = 32
# The 97.5% point of Student's t on GROUPS - 1 degrees of freedom.
STUDENT = 2.0395134464
SOBOL_DIMENSIONS = 8
_LARGEST_CHUNK = 4_096
_CELLS_IN_MEMORY = 450_000
# A unit of cost is about one array element's share of a normal draw.
_COST_OF_A_TASK, _COST_OF_A_RUN = 8e6, 5e8
_FEWEST_PATHS, _USUAL_PATHS = 4_096, 131_072
_TASKS_AHEAD = 64

Sums = dict[str, Array]
Job = Callable[["Randomness", int], Mapping[str, Array]]


@dataclass(frozen=True)
class Randomness:
    rng: np.random.Generator
    sobol: bool

    def normals(self, size: int, count: int) -> Array:
        """[size, count]. With ``sobol``, the first rows come from one scrambled point set."""
        found, lead = np.empty((size, count)), min(size, SOBOL_DIMENSIONS) * self.sobol
        if lead:
            from scipy import special
            from scipy.stats import qmc

            points = qmc.Sobol(lead, rng=self.rng).random(count).T
            # The points are multiples of 2^-30, and 0 is among them.
            found[:lead] = special.ndtri(points + 2.0**-31)
        self.rng.standard_normal(out=found[lead:])
        return found


@dataclass(frozen=True)
class Plan:
    """Each group has ``rounds`` chunks of ``size`` paths, and a task runs ``batch`` of them."""

    seed: int
    sobol: bool
    size: int
    rounds: int
    batch: int

    @property
    def paths(self) -> int:
        return GROUPS * self.rounds * self.size

    @property
    def method(self) -> str:
        points = " with scrambled Sobol points" * self.sobol
        return f"simulation of {self.paths:,} paths{points}, seed {self.seed}"

    def chunk(self, job: Job, group: int, number: int) -> Mapping[str, Array]:
        stream = np.random.SeedSequence(self.seed, spawn_key=(group, number))
        randomness = Randomness(np.random.Generator(np.random.SFC64(stream)), self.sobol)
        with np.errstate(all="ignore"):
            found = job(randomness, self.size)
        if not all(np.isfinite(values).all() for values in found.values()):
            raise NotComputable("a simulated path overflows floating point")
        return found

    def pilot(self, draw: Job) -> Sums:
        """Paths of their own, from which a job may choose its grid."""
        rounds = range(max(min(_LARGEST_CHUNK, self.paths // 8) // self.size, 1))
        chunks = [self.chunk(draw, GROUPS, number) for number in rounds]
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _task(plan: Plan, job: Job, group: int, first: int) -> Sums:
    total: Sums = {}
    for number in range(first, min(first + plan.batch, plan.rounds)):
        for name, sums in plan.chunk(job, group, number).items():
            total[name] = total.get(name, 0.0) + sums
    return total


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Simulator:
    """With no executor it runs a thread on each core. ``progress`` gets paths done, and in all."""

    settings: Simulation
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None

    def close(self) -> None:
        """What is simulated later, on demand, runs on this machine: the executor may be gone."""
        self.executor = self.progress = None

    def plan(self, cells: int, cost: float, sobol: bool = False) -> Plan:
        """``cells`` is the length of a path's largest array."""
        affordable = 2 ** int(math.log2(max(_COST_OF_A_RUN / cost, _FEWEST_PATHS)))
        paths = self.settings.paths or min(affordable, _USUAL_PATHS)
        most = min(_LARGEST_CHUNK, max(_CELLS_IN_MEMORY / cells, 8), paths / GROUPS)
        size = 2 ** int(math.log2(most))
        rounds = math.ceil(paths / (GROUPS * size))
        batch = max(int(_COST_OF_A_TASK / (cost * size)), 1)
        sobol = sobol and self.settings.variance_reduction
        return Plan(self.settings.seed, sobol, size, rounds, batch)

    def _results(self, plan: Plan, job: Job, executor: Executor) -> Generator[Sums, None, None]:
        waiting: deque[tuple[Future[Sums], int, int]] = deque()

        def oldest() -> Sums:
            future, group, first = waiting.popleft()
            try:
                return future.result()
            except ValueError:
                # Dask's executor fails so when a worker is lost just after it answered. A chunk
                # gives the same again, so an error of our own is still raised.
                return executor.submit(_task, plan, job, group, first).result()

        try:
            for first in range(0, plan.rounds, plan.batch):
                for group in range(GROUPS):
                    waiting.append((executor.submit(_task, plan, job, group, first), group, first))
                    if len(waiting) >= _TASKS_AHEAD:
                        yield oldest()
            while waiting:
                yield oldest()
        finally:
            for future, *_ in waiting:
                future.cancel()

    def means(self, plan: Plan, job: Job) -> Sums:
        """[group, ...]: the job's sums over paths, divided by the paths in a group."""
        from threadpoolctl import threadpool_limits

        totals: Sums = {}
        tasks = GROUPS * math.ceil(plan.rounds / plan.batch)
        with ExitStack() as stack:
            # The chunks already fill the cores.
            stack.enter_context(threadpool_limits(1))
            executor = self.executor or stack.enter_context(ThreadPoolExecutor(cores()))
            results = stack.enter_context(closing(self._results(plan, job, executor)))
            for number, found in enumerate(results):
                for name, sums in found.items():
                    if name not in totals:
                        totals[name] = np.zeros((GROUPS, *np.shape(sums)))
                    totals[name][number % GROUPS] += sums
                if self.progress:
                    self.progress(plan.paths * (number + 1) // tasks, plan.paths)
        return {name: sums / (plan.rounds * plan.size) for name, sums in totals.items()}


def jackknife(function: Callable[..., float], method: str, *groups: Array) -> Figure:
    """The function of the groups' means. One group alone stands for an exact mean."""
    whole, count = [np.mean(values, axis=0) for values in groups], len(groups[0])
    value = float(function(*whole))
    if count == 1:
        return Figure.of(value, method, 1e-11 * abs(value))
    without = [w + (w - values) / (count - 1) for w, values in zip(whole, groups, strict=True)]
    found = np.array([function(*(means[k] for means in without)) for k in range(count)])
    # A group that raises the figure lowers it when it is left out.
    pulls, spread = found.mean() - found, float(found.std())
    skewness = float(np.mean((pulls / spread) ** 3)) if spread else 0.0
    error = spread * math.sqrt(count - 1) + 1e-13 * abs(value)
    figure = Figure.of(value, method, error, "the sample has too little spread")
    # A ratio such as the kurtosis is biased in a small sample; this is Quenouille's estimate.
    bias = (count - 1) * float(found.mean() - value)
    return reaching(
        figure, _arm(-skewness) * error + max(bias, 0), _arm(skewness) * error + max(-bias, 0)
    )


def _arm(skewness: float) -> float:
    """In standard errors, the interval's reach on the side to which the groups have this skewness.

    A sample that misses the long tail has both too low a mean and too small a spread, so Student's
    interval falls short on that side. Edgeworth's first correction is 0.27 times the skewness; the
    larger constants allow for a sample's skewness being too low as well. ``benchmarks/coverage.py``
    measures the result.
    """
    lean = max(skewness, 0)
    return STUDENT + 0.6 * lean + 0.1 * lean**2


def reaching(figure: Figure, below: float, above: float) -> Figure:
    """With an interval of at least these arms, and a standard error that spans the longer."""
    if figure.value is None:
        return figure
    low, high = figure.interval or (figure.value, figure.value)
    low, high = min(low, figure.value - below), max(high, figure.value + above)
    error = max(figure.error or 0, below / STUDENT, above / STUDENT)
    return replace(figure, error=float(error), interval=(float(low), float(high)))


def as_probability(figure: Figure, paths: int) -> Figure:
    """Events may have been missed: none in n paths leaves a chance of up to 3.7/n."""
    if figure.value is None or figure.interval is None:
        return figure
    value, rare = min(max(figure.value, 0.0), 1.0), 3.7 / paths
    if min(value, 1 - value) * paths > 100:
        rare = 0
    ends = (max(figure.interval[0] - rare, 0.0), min(figure.interval[1] + rare, 1.0))
    return replace(figure, value=value, error=max(figure.error or 0, rare / STUDENT), interval=ends)


def unreached(spread: float, paths: int, order: int) -> Figure | None:
    """A moment that is carried by paths too rare to be drawn comes out low, with a small error.

    ``spread`` is the value's variance over its squared mean. The bound is where, for a lognormal,
    the mean of that power over so many paths is still far from normal.
    """
    if 3 * order**2 * math.log1p(max(spread, 0)) <= math.log(paths):
        return None
    return Figure.missing(f"the tail is too heavy for {paths:,} paths to give it")
