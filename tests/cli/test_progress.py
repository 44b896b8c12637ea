import os
import sys
import time
from contextlib import closing

import pytest

from annuitas import progress
from annuitas.cli import progress_line
from annuitas.cli.progress_line import ProgressLine, line_text
from annuitas.progress import Stage


def test_track_counts_and_then_restores_the_stage():
    progress.report("Outer")
    seen = [progress.current() for _ in progress.track("ab", "Inner")]
    assert seen == [("Inner", 0, 2), ("Inner", 1, 2)]
    assert progress.current() == Stage("Outer")


def test_the_line_fits_the_terminal():
    stages = [Stage("Valuing"), Stage("Scenarios", 2500, 10000)]
    assert (
        line_text(stages, 61, 79) == "1:01 [####            ] Valuing; Scenarios: 2,500 of 10,000"
    )
    assert {len(line_text(stages[:1], k / 5, 79)) for k in range(60)} == {31}
    assert len(line_text(stages, 1, 20)) == 20


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
@pytest.mark.parametrize("delay", [0, 60])
def test_a_terminal_shows_slow_work_and_is_left_clean(monkeypatch, delay):
    screen, terminal = os.openpty()
    monkeypatch.setattr(progress_line, "_DELAY", delay)
    monkeypatch.setattr(progress_line, "_REDRAW", 0.01)
    with os.fdopen(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with closing(ProgressLine()) as line:
            line.begin("Deriving")
            progress.report("Testing steps", 1, 4)
            time.sleep(0.3)
        print("end", end="", file=stream, flush=True)
        shown = b""
        while not shown.endswith(b"end"):
            shown += os.read(screen, 100_000)
    os.close(screen)
    if delay:
        assert shown == b"end"
    else:
        *_, last, blank, _ = shown.split(b"\r")
        assert last.endswith(b"Deriving; Testing steps: 1 of 4")
        assert blank == b" " * len(last)
