"""Check whole papers, a table or a claim at a time, in several processes if that pays."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from ..errors import InputError, NotComputable, shorten, suggestion
from .claims import Paper
from .verdicts import Finding

# Each process starts by importing SymPy and deriving again what the claims share.
_CLAIMS_FOR_A_PROCESS, _MOST_PROCESSES = 150, 4
_Task = tuple[int, list[str]]


class _Worker:
    def __init__(self, papers: Sequence[Paper]) -> None:
        from .audit import Audit

        self.audits = [Audit(paper) for paper in papers]

    def __call__(self, task: _Task) -> list[Finding]:
        return self.audits[task[0]].findings(task[1])


_in_this_process: list[_Worker] = []


def _start(papers: Sequence[Paper]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    _in_this_process.append(_Worker(papers))


def _run(task: _Task) -> list[Finding]:
    return _in_this_process[0](task)


def _usual_processes(claims: int) -> int:
    # Not at the top: a new process must limit its BLAS threads before NumPy loads.
    from ..numeric.simulation import cores

    return max(min(cores(), claims // _CLAIMS_FOR_A_PROCESS, _MOST_PROCESSES), 1)


def _checked(
    papers: Sequence[Paper], tasks: Sequence[_Task], processes: int
) -> Iterator[tuple[int, list[Finding]]]:
    """Each task's number and findings, as it ends. A task is a paper's number and some ids."""
    if processes == 1:
        yield from enumerate(map(_Worker(papers), tasks))
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(processes, context, _start, (papers,))
    try:
        # The largest tables go first, so that no process is left with one at the end.
        order = sorted(range(len(tasks)), key=lambda k: -(len(tasks[k][1]) // 20))
        futures = {pool.submit(_run, tasks[number]): number for number in order}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenProcessPool:
        raise NotComputable("a process that was checking claims stopped; try one process") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _tasks(papers: Sequence[Paper], wanted: Sequence[str]) -> list[_Task]:
    def picks(choice: str, name: str) -> bool:
        return f"{name}/".startswith(f"{choice.rstrip('/')}/")

    known = {name for paper in papers for pair in paper.table.items() for name in pair}
    for choice in wanted:
        if not any(picks(choice, name) for name in known):
            raise InputError(f"no claim '{shorten(choice)}'{suggestion(choice, known)}")
    tables: dict[tuple[int, str], list[str]] = {}
    for number, paper in enumerate(papers):
        for name, table in paper.table.items():
            if not wanted or any(picks(choice, name) for choice in wanted):
                tables.setdefault((number, table), []).append(name)
    return [(number, names) for (number, _), names in tables.items()]


def findings_of(
    papers: Sequence[Paper],
    wanted: Sequence[str],
    processes: int | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[Finding, ...]:
    """In the order of the files, however many processes share the work."""
    if processes is not None and not 1 <= processes <= 61:
        raise InputError("processes must be from 1 to 61")
    tasks = _tasks(papers, wanted)
    total, done = sum(len(names) for _, names in tasks), {}
    for number, findings in _checked(papers, tasks, processes or _usual_processes(total)):
        done[number] = findings
        if progress:
            progress(sum(map(len, done.values())), total)
    return tuple(finding for number in sorted(done) for finding in done[number])
