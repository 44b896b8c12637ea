"""What the benchmarks share: a best-of-several clock and a line of the table."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("annuitas"))


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    found = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        found.append(time.perf_counter() - start)
    return min(found)


def command(*arguments: str, repeats: int = 3) -> float:
    """A whole command, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        line = [COMMAND, *arguments]
        return seconds(
            lambda: subprocess.run(line, cwd=folder, check=True, capture_output=True), repeats
        )


def report(name: str, measured: float, most: float, unit: str = "s") -> None:
    verdict = "met" if measured <= most else "MISSED"
    print(f"{name:<74} {measured:8.3g} {unit:<3} at most {most:<5g} {verdict}", flush=True)
