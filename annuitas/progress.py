"""What the program is working on. Any layer may report it; the command line displays it.

A report is one assignment, so it may stand in a loop or be made from any thread.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sized
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")


class Stage(NamedTuple):
    words: str
    done: int | None = None
    total: int | None = None


_stage: Stage | None = None


def report(words: str, done: int | None = None, total: int | None = None) -> None:
    """Say what is being done, such as ``report("Valuing scenarios", 300, 1000)``."""
    global _stage
    _stage = Stage(words, done, total)


def track(items: Iterable[Item], words: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, reporting how many are done. The earlier stage is restored at the end."""
    global _stage
    earlier = _stage
    if total is None and isinstance(items, Sized):
        total = len(items)
    try:
        for done, item in enumerate(items):
            report(words, done, total)
            yield item
    finally:
        _stage = earlier


def current() -> Stage | None:
    return _stage


def clear() -> None:
    global _stage
    _stage = None
