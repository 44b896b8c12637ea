"""Check whole papers, a table or a claim at a time, in several processes if that pays."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError, NotComputable, shorten, suggestion
from ..claims.file_format import Paper, bundled, locate, read_paper
from ..claims.verdicts import Finding

if TYPE_CHECKING:
    from .audit import Audit

# Each process starts by importing SymPy and deriving again what the claims share.
_CLAIMS_FOR_A_PROCESS, _MOST_PROCESSES = 150, 4
# A larger table than this is shared out in parts.
_MOST_CELLS = 125
_Task = tuple[int, list[str]]


_in_this_process: list[Audit] = []


def _is_manuscript(path: Path) -> bool:
    return path.suffix.lower() in (".tex", ".ltx", ".latex")


def read_papers(
    names: Sequence[str | Path],
    equations: Sequence[str],
    keys: Mapping[str, Any],
    is_draft: bool,
    confine: bool,
) -> tuple[Paper, ...]:
    """The papers that are named, and one for any ``equations``, which have the claim's ``keys``."""
    keys = {key: value for key, value in keys.items() if value}
    if keys and not equations:
        raise InputError(f"{min(keys)} goes with a claim; a file states its own")
    paths = [locate(name) for name in dict.fromkeys(names or (() if equations else bundled()))]
    if is_draft and (equations or not all(map(_is_manuscript, paths))):
        raise InputError("a draft lists the displays of a manuscript; name a .tex file")
    if not (equations or any(map(_is_manuscript, paths))):
        return tuple(read_paper(path, confine) for path in paths)
    from ..manuscripts.paper import read_equations, read_manuscript

    papers = [(read_manuscript if _is_manuscript(p) else read_paper)(p, confine) for p in paths]
    for paper in papers:
        if not (paper.claims or is_draft):
            raise InputError(
                f"{paper.path.name} has no claim: no display has a comment '% annuitas: ...' "
                f"that asks for a check. --draft lists the {len(paper.drafts)} with none"
            )
    return (*papers, *([read_equations(equations, keys)] if equations else []))


def _audits(papers: Sequence[Paper]) -> list[Audit]:
    from .audit import Audit

    return [Audit(paper) for paper in papers]


def _start(papers: Sequence[Paper]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    _in_this_process.extend(_audits(papers))


def _run(task: _Task) -> tuple[list[Finding], list[str]]:
    """A task's findings, and the files that this process has read outside the paper's folder."""
    audit = _in_this_process[task[0]]
    return [audit.finding(name) for name in task[1]], audit.paper.access.outside


def _usual_processes(claims: int) -> int:
    # Not at the top: a new process must limit its BLAS threads before NumPy loads.
    from ...numeric.simulation.engine import cores

    return max(min(cores(), claims // _CLAIMS_FOR_A_PROCESS, _MOST_PROCESSES), 1)


def _checked(
    papers: Sequence[Paper], tasks: Sequence[_Task], processes: int
) -> Iterator[tuple[int, list[Finding]]]:
    """Findings as they come, with their task's number. A task is a paper's number and some ids."""
    if processes == 1:
        audits = _audits(papers)
        for number, (paper, names) in enumerate(tasks):
            yield from ((number, [audits[paper].finding(name)]) for name in names)
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(processes, context, _start, (papers,))
    try:
        # The largest tables go first, so that no process is left with one at the end.
        order = sorted(range(len(tasks)), key=lambda k: -(len(tasks[k][1]) // 20))
        futures = {pool.submit(_run, tasks[number]): number for number in order}
        for future in as_completed(futures):
            findings, outside = future.result()
            access = papers[tasks[futures[future]][0]].access
            access.outside += [path for path in outside if path not in access.outside]
            yield futures[future], findings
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
    return [
        (number, names[start : start + _MOST_CELLS])
        for (number, _), names in tables.items()
        for start in range(0, len(names), _MOST_CELLS)
    ]


def findings_of(
    papers: Sequence[Paper],
    wanted: Sequence[str],
    processes: int | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[Finding, ...]:
    """The findings in the order of the files, however many processes share the work."""
    if processes is not None and not 1 <= processes <= 61:
        raise InputError("processes must be from 1 to 61")
    tasks = _tasks(papers, wanted)
    total, count = sum(len(names) for _, names in tasks), 0
    done: dict[int, list[Finding]] = {}
    processes = processes or min(_usual_processes(total), len(tasks))
    for number, findings in _checked(papers, tasks, processes):
        done.setdefault(number, []).extend(findings)
        count += len(findings)
        if progress:
            progress(count, total)
    return tuple(finding for number in sorted(done) for finding in done[number])
