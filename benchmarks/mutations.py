"""How many small changes to the formulas do the product's own run-time checks catch?

    python benchmarks/mutations.py [--seed 0] [--count 200] [--files 'numeric/models/*']

A mutant changes one sign, operator, constant or index in ``symbolic/`` or ``numeric/``. It exists
only in the memory of a forked process, which runs the cheapest workloads that execute the changed
line until a result differs. Then ``derive``, ``generate`` or ``value --verify`` must object.
The exit status is 1 if a changed result passed.
"""

from __future__ import annotations

import argparse
import ast
import hashlib
import importlib
import multiprocessing
import os
import pickle
import resource
import signal
import sys
import threading
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from importlib.machinery import SourceFileLoader
from itertools import zip_longest
from pathlib import Path
from random import Random
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from mutation_workloads import Workload, workloads

ROOT = Path(__file__).resolve().parent.parent
# These read, print or sample; they hold no formula.
TEXT = "language/[!q]* printing/* evaluation/sampling evaluation/values evaluation/points "
TEXT += "core/limits core/domain"
LIBRARIES = "sympy mpmath scipy.stats scipy.integrate scipy.interpolate annuitas.inputs.study"
OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
ARITHMETIC = (*OPERATORS, ast.Pow, ast.FloorDiv)
SECONDS, MEMORY = 20, 3 << 30
OUTCOMES = {
    "caught": "changed a result, and a check objected",
    "missed": "changed a result, and no check objected",
    "unchanged": "changed no result beyond its stated error",
    "stopped": "were stopped by a proof or a refusal before there was a result",
    "crashed": "raised an exception",
    "hung": "ran out of time",
}


@dataclass(frozen=True)
class Mutant:
    """``place`` counts the nodes in the order of ``ast.walk``."""

    file: str
    place: int
    line: int

    def applied(self) -> tuple[ast.Module, str]:
        """The changed module, and the change in words."""
        tree = ast.parse((ROOT / self.file).read_text(encoding="utf-8"))
        parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
        node = shown = list(ast.walk(tree))[self.place]
        while len(ast.unparse(shown)) < 20 and isinstance(parents[shown], ast.expr):
            shown = parents[shown]
        before = ast.unparse(shown)
        if isinstance(node, ast.BinOp | ast.AugAssign):
            node.op = OPERATORS[type(node.op)]()
        elif isinstance(node, ast.UnaryOp):
            node.op = ast.UAdd()
        else:
            node.value = node.value + 1 if node.value % 1 == 0 else node.value * 1.5
        return tree, f"{before[:120]}  ->  {ast.unparse(shown)[:120]}"


def _is_site(node: ast.AST, parent: ast.AST) -> bool:
    """An arithmetic operator, a minus sign, or a number in arithmetic, an index or a ratio."""
    if isinstance(node, ast.BinOp | ast.AugAssign):
        sides = list(ast.iter_child_nodes(node))
        texts = (ast.JoinedStr, ast.List, ast.Tuple)
        joins = any(isinstance(s, texts) or isinstance(getattr(s, "value", 0), str) for s in sides)
        return type(node.op) in OPERATORS and not joins
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.USub)
    if not (isinstance(node, ast.Constant) and type(node.value) in (int, float)):
        return False
    if isinstance(parent, ast.BinOp | ast.AugAssign):
        return isinstance(parent.op, ARITHMETIC)
    if isinstance(parent, ast.Call):
        return ast.unparse(parent.func).endswith(("Rational", "Fraction", "range"))
    return isinstance(parent, ast.Subscript | ast.Slice)


def mutants_of(file: str) -> Iterator[Mutant]:
    tree = ast.parse((ROOT / file).read_text(encoding="utf-8"))
    parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
    messages = (node for node in parents if isinstance(node, ast.Raise | ast.JoinedStr))
    skipped = {inner for node in messages for inner in ast.walk(node)}
    for place, node in enumerate(ast.walk(tree)):
        if node in parents and node not in skipped and _is_site(node, parents[node]):
            yield Mutant(file, place, node.lineno)


def forked(job: Callable[[], Any], seconds: float) -> Any:
    """The job's answer; or, if it gives none in that much processor time, why not."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def run() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        signal.setitimer(signal.ITIMER_PROF, seconds)
        warnings.simplefilter("ignore")
        sender.send(job())

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    sender.close()
    try:
        answer = receiver.recv()
    except EOFError:
        answer = None
    process.join()
    return answer or ("hung" if process.exitcode == -signal.SIGPROF else "crashed", "")


@dataclass(frozen=True)
class Baseline:
    """The result stays pickled: to load it would import the modules that are to be changed."""

    result: bytes
    lines: set[tuple[str, int]]
    seconds: float


def baseline(workload: Workload, files: list[str]) -> Baseline:
    wanted = {str(ROOT / file): file for file in files}
    lines = set()

    def on_line(frame: Any, event: str, _: Any) -> Any:
        lines.add((wanted[frame.f_code.co_filename], frame.f_lineno))
        return on_line

    def on_call(frame: Any, event: str, _: Any) -> Any:
        return on_line if frame.f_code.co_filename in wanted else None

    start = time.process_time()
    threading.settrace(on_call)
    sys.settrace(on_call)
    _, result = workload.result()
    sys.settrace(None)
    return Baseline(pickle.dumps(result), lines, time.process_time() - start)


def trial(mutant: Mutant, chosen: dict[str, tuple[Workload, Baseline]]) -> tuple[str, str]:
    from annuitas.errors import CheckFailed, InputError, NotComputable

    path, usual = str(ROOT / mutant.file), SourceFileLoader.get_code
    code = compile(mutant.applied()[0], path, "exec")
    SourceFileLoader.get_code = lambda self, name: code if self.path == path else usual(self, name)
    for name, (workload, before) in chosen.items():
        changes = []
        try:
            made, result = workload.result()
            if changes := workload.changed(pickle.loads(before.result), result):
                why = workload.check(made, changes)
                if why != "harmless":
                    detail = f"{why}; {name}: {', '.join(changes[:3])}"
                    return "missed" if why else "caught", detail
        except (CheckFailed, InputError, NotComputable) as error:
            is_caught = changes and not isinstance(error, InputError)
            return "caught" if is_caught else "stopped", f"{name}: {error}"
        except Exception as error:
            return "crashed", f"{name}: {error!r}"
    return "unchanged", ""


def baselines(files: list[str], cache: Path | None) -> dict[str, tuple[Workload, Baseline]]:
    found = {}
    for side in {file.partition("/")[0] for file in files}:
        sources = [*sorted((ROOT / side).rglob("*.py")), ROOT / "benchmarks/mutation_workloads.py"]
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        kept = cache and cache / f"{side}-{digest[:16]}.pickle"
        if kept and kept.exists():
            found |= pickle.loads(kept.read_bytes())
            continue
        traced, own = [str(path.relative_to(ROOT)) for path in sources], {}
        listed = forked(partial(workloads, side == "numeric", side == "symbolic"), 60)
        for number, (name, workload) in enumerate(listed.items(), 1):
            print(f"baseline {number} of {len(listed)}: {name}", file=sys.stderr)
            made = forked(partial(baseline, workload, traced), 300)
            if not isinstance(made, Baseline):
                sys.exit(f"{name} {made[0]} with no mutation")
            own[name] = workload, made
        if kept:
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(pickle.dumps(own))
        found |= own
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--files", nargs="+", default=["*"], help="patterns, as 'numeric/models/*'")
    parser.add_argument("--cache", type=Path, help="a folder of your own for the unmutated runs")
    parser.add_argument("--verbose", action="store_true", help="print every mutant")
    asked = parser.parse_args()
    for library in LIBRARIES.split():
        importlib.import_module(library)
    paths = sorted(path for side in ("symbolic", "numeric") for path in (ROOT / side).rglob("*.py"))
    files = [
        file
        for file in (str(path.relative_to(ROOT)) for path in paths)
        if any(fnmatch(file, pattern) for pattern in asked.files)
        and not any(fnmatch(file, f"symbolic/{stem}.py") for stem in TEXT.split())
    ]
    runs = baselines(files, asked.cache)
    by_line = defaultdict(list)
    for name in sorted(runs, key=lambda name: runs[name][1].seconds):
        for line in runs[name][1].lines:
            by_line[line].append(name)
    sites = [list(mutants_of(file)) for file in files]
    reached = [[m for m in own if (m.file, m.line) in by_line] for own in sites]
    print(f"{sum(map(len, reached)):,} of {sum(map(len, sites)):,} sites are on executed lines")
    # The files take turns, so that the long generated ones do not fill the sample.
    rng = Random(asked.seed)
    shuffled = [rng.sample(own, len(own)) for own in rng.sample(reached, len(reached))]
    drawn = [mutant for turn in zip_longest(*shuffled) for mutant in turn if mutant]
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    for mutant in drawn[: asked.count]:
        names = by_line[mutant.file, mutant.line]
        chosen = {name: runs[name] for name in names[: runs[names[0]][0].tries]}
        seconds = SECONDS + 5 * sum(before.seconds for _, before in chosen.values())
        outcome, detail = forked(partial(trial, mutant, chosen), seconds)
        tally[mutant.file.partition("/")[0]][outcome] += 1
        if outcome in ("missed", "hung") or asked.verbose:
            print(f"{outcome}: {mutant.file}:{mutant.line}: {mutant.applied()[1]}")
            print(f"    {detail[:300]}\n" * bool(detail), end="", flush=True)
    for side, counts in sorted(tally.items()):
        changed = counts["caught"] + counts["missed"]
        print(f"\n{side}/: {counts.total()} mutants; {counts['caught']} of {changed} caught")
        for outcome, words in OUTCOMES.items():
            print(f"{counts[outcome]:6} {words}")
    return int(any(counts["missed"] for counts in tally.values()))


if __name__ == "__main__":
    sys.exit(main())
