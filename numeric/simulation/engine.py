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
from dataclasses import dataclass

import numpy as np

from ...errors import NotComputable
from ...inputs.study.sections import Simulation
from ..core.arrays import Array

# Independent replicates, whose spread gives every standard error.
GROUPS = 32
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
    """The random stream of one chunk of paths."""

    rng: np.random.Generator
    sobol: bool

    def normals(self, size: int, count: int) -> Array:
        """Standard normals by [size, count]. With ``sobol``, the first rows are quasi-random."""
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
    """How a simulation is divided.

    Each of the groups has ``rounds`` chunks of ``size`` paths, and a task runs ``batch`` chunks.
    """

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
        """Run the job on one chunk, whose stream depends only on the seed and the chunk's place."""
        stream = np.random.SeedSequence(self.seed, spawn_key=(group, number))
        randomness = Randomness(np.random.Generator(np.random.SFC64(stream)), self.sobol)
        with np.errstate(all="ignore"):
            found = job(randomness, self.size)
        if not all(np.isfinite(values).all() for values in found.values()):
            raise NotComputable("a simulated path overflows floating point")
        return found

    def pilot(self, draw: Job) -> Sums:
        """The values on a few extra paths, from which a job may choose its grid."""
        rounds = range(max(min(_LARGEST_CHUNK, self.paths // 8) // self.size, 1))
        chunks = [self.chunk(draw, GROUPS, number) for number in rounds]
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _task(plan: Plan, job: Job, group: int, first: int) -> Sums:
    """The sums of the job over one batch of chunks in a group."""
    total: Sums = {}
    for number in range(first, min(first + plan.batch, plan.rounds)):
        for name, sums in plan.chunk(job, group, number).items():
            total[name] = total.get(name, 0.0) + sums
    return total


def cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Simulator:
    """Runs simulations on an executor, or else on a thread for each core.

    ``progress`` is called with the number of paths done, and the number in all.
    """

    settings: Simulation
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None

    def close(self) -> None:
        """Drop the executor, which may soon be gone: later simulations run on this machine."""
        self.executor = self.progress = None

    def plan(self, cells: int, cost: float, sobol: bool = False) -> Plan:
        """Divide a simulation into chunks that fit in memory.

        ``cells`` is the length of a path's largest array, and ``cost`` the work of one path.
        """
        affordable = 2 ** int(math.log2(max(_COST_OF_A_RUN / cost, _FEWEST_PATHS)))
        paths = self.settings.paths or min(affordable, _USUAL_PATHS)
        most = min(_LARGEST_CHUNK, max(_CELLS_IN_MEMORY / cells, 8), paths / GROUPS)
        size = 2 ** int(math.log2(most))
        rounds = math.ceil(paths / (GROUPS * size))
        batch = max(int(_COST_OF_A_TASK / (cost * size)), 1)
        sobol = sobol and self.settings.variance_reduction
        return Plan(self.settings.seed, sobol, size, rounds, batch)

    def _results(self, plan: Plan, job: Job, executor: Executor) -> Generator[Sums, None, None]:
        """Each task's sums in a fixed order, with a bounded number of tasks in flight."""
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
        """The mean of each of the job's values over the paths of each group, by [group, ...]."""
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
