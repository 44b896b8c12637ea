"""One line on a terminal that shows what a command is doing, once it has run for a second."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress

from .. import progress
from ..errors import shorten
from ..progress import Stage

_DELAY, _REDRAW, _BETWEEN_LOG_LINES = 1.0, 0.2, 10.0
_BAR = 16


def _described(stage: Stage) -> str:
    if stage.done is None:
        return stage.words
    if not stage.total:
        return f"{stage.words}: {stage.done:,}"
    return f"{stage.words}: {stage.done:,} of {stage.total:,}"


def line_text(stages: list[Stage], seconds: float, width: int) -> str:
    """The time, a bar for the outermost stage that has a total, and the stages in words."""
    counted = next((s for s in stages if s.done is not None and s.total), None)
    if counted:
        bar = "#" * min(_BAR * (counted.done or 0) // (counted.total or 1), _BAR)
    else:
        # With no total, a mark moves to and fro.
        bar = " " * abs(int(seconds / _REDRAW) % (2 * _BAR - 6) - _BAR + 3) + "<=>"
    clock = f"{int(seconds) // 60}:{int(seconds) % 60:02}"
    return shorten(f"{clock} [{bar:{_BAR}}] {'; '.join(map(_described, stages))}", width)


class ProgressLine:
    """The line of progress. A thread draws it, so it moves even while the work reports nothing.

    Where standard error is no terminal, ``count`` logs a line now and then.
    """

    def __init__(self) -> None:
        self._started = self._logged = time.monotonic()
        self._stage = Stage("")
        self._is_terminal = bool(sys.stderr and sys.stderr.isatty())
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None

    def begin(self, words: str) -> None:
        self._stage = Stage(words)
        progress.clear()
        if self._is_terminal and not self._thread:
            self._thread = threading.Thread(target=self._draw, daemon=True)
            self._thread.start()

    def count(self, done: int, total: int) -> None:
        self._stage = Stage(self._stage.words, *((done, total) if done < total else ()))
        if not self._is_terminal and time.monotonic() > self._logged + _BETWEEN_LOG_LINES:
            self._logged = time.monotonic()
            # A log that cannot be written is no reason to lose the work.
            with suppress(OSError, AttributeError):
                sys.stderr.write(f"{self._stage.words}: {done:,} of {total:,}\n")

    def close(self) -> None:
        """Erase the line, before anything else is printed."""
        self._closed.set()
        if self._thread:
            self._thread.join()

    def _stages(self) -> list[Stage]:
        own, inner = self._stage, progress.current()
        if inner is None or (inner.total and (inner.done or 0) >= inner.total):
            return [own]
        is_same_count = inner.total is not None and inner.total == own.total
        return [inner] if is_same_count or inner.words == own.words else [own, inner]

    def _draw(self) -> None:
        drawn, stream = 0, sys.stderr
        with suppress(OSError, ValueError):
            while not self._closed.wait(_REDRAW):
                seconds = time.monotonic() - self._started
                if seconds >= _DELAY and _in_foreground(stream.fileno()):
                    width = max((os.get_terminal_size(stream.fileno()).columns or 80) - 1, 4)
                    text = line_text(self._stages(), seconds, width)
                    stream.write(f"\r{text:{min(drawn, width)}}")
                    stream.flush()
                    drawn = len(text)
            if drawn:
                stream.write(f"\r{'':{drawn}}\r")
                stream.flush()


def _in_foreground(terminal: int) -> bool:
    """Whether this job has the terminal. One in the background must not draw over the prompt."""
    try:
        return os.tcgetpgrp(terminal) == os.getpgrp()
    except (AttributeError, OSError):
        return True
