"""The findings of a check as text for a terminal."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from .errors import shorten
from .terminal import paragraph
from .verify.verdicts import VERDICTS, Finding

if TYPE_CHECKING:
    from .report import Report

_SCREEN = 24
_FEW = 3


def _columns(rows: Sequence[Sequence[str]], flush_right: Sequence[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(
            c.rjust(w) if k in flush_right else c.ljust(w) for k, (c, w) in cells
        ).rstrip()


def _finding(found: Finding) -> Iterator[str]:
    yield f"{'FAILS ' * found.fails}{found.verdict}: {shorten(found.id, 200)}"
    if found.verdict != "refuted":
        computed = f", computed {shorten(found.computed, 90)}" if found.computed else ""
        yield paragraph(f"printed {shorten(found.printed, 90)}{computed}", 4)
    yield from (paragraph(f"LaTeX read as {text}", 4) for text in found.read_as)
    yield paragraph(found.summary, 4)
    yield from (paragraph(str(cause), 4) for cause in found.causes)
    for label, words in (("Note", found.note), ("Remark", found.remark)):
        if words:
            yield paragraph(f"{label}: {words}", 4)


def _counts(report: Report) -> list[str]:
    used = [v for v in reversed(VERDICTS) if any(found.verdict == v for found in report.claims)]
    rows = [["", *(verdict.replace("copy-differs", "copy") for verdict in used)]]
    rows += [
        [shorten(name, 24), *(str(own[v]) for v in used)] for name, own in report.counts.items()
    ]
    return list(_columns(rows, range(1, len(used) + 1)))


def _largest(report: Report, room: int) -> list[str]:
    listed = report.discrepancies
    shown = listed if len(listed) <= room else listed[: room - 1]
    rows = [["Discrepancies, largest first", "printed", "computed", "gap", "cause"]]
    for found in shown:
        paper = found.worst.paper.partition("-")[0] + " " if len(report.papers) > 1 else ""
        printed, computed = found.numbers
        computed = f"{float(computed):.{max(len(printed) - 2, 4)}g}" if computed else ""
        rows.append([paper + found.label, shorten(printed, 14), computed, found.size, found.cause])
    others = sum(max(map(len, column)) + 2 for column in list(zip(*rows, strict=True))[1:])
    width = max(shutil.get_terminal_size().columns - others, 30)
    rows = [[shorten(row[0], width), *row[1:]] for row in rows]
    more = [f"and {len(listed) - len(shown)} smaller"] * (len(shown) < len(listed))
    return [*_columns(rows, (1, 2, 3)), *more, ""] if listed else []


def summary(report: Report) -> str:
    """One screen; and the detail of a few failing claims, and how any LaTeX was read."""
    counts = _counts(report)
    lines = _largest(report, max(_SCREEN - len(counts) - 5, 5))
    failing = [found.worst for found in report.discrepancies if found.worst.fails][:_FEW]
    for found in failing:
        lines += [f"In {shorten(found.paper)}:"] * (len(report.papers) > 1)
        lines += [*_finding(found), ""]
    read = {text: f.table for f in report.claims if f not in failing for text in f.read_as}
    lines += [paragraph(f"{name}: LaTeX read as {text}", 0) for text, name in read.items()]
    closing = "--detail shows the discrepancies in full, --all every claim, --only ID one."
    return "\n".join([*lines, *[""] * bool(read), *counts, report.conclusion, closing])


def in_detail(report: Report, everything: bool) -> str:
    lines = []
    for discrepancy in report.discrepancies:
        lines += ["", f"== {shorten(discrepancy.worst.paper)}: {shorten(discrepancy.label, 200)}"]
        lines += [line for found in discrepancy.cells for line in _finding(found)]
    shown = {id(found) for discrepancy in report.discrepancies for found in discrepancy.cells}
    for paper in report.papers:
        own = [f for f in report.claims if f.paper == paper.name and id(f) not in shown]
        rest = [f for f in own if everything or f.verdict == "copy-differs" or f.read_as]
        lines += ["", f"== {shorten(paper.name)}: claims that hold"] * bool(rest)
        lines += [line for found in rest for line in _finding(found)]
        for entry in paper.omitted if everything else ():
            lines += [f"not checked: {shorten(entry.id, 200)}", paragraph(entry.reason, 4)]
    return "\n".join([*lines[1:], "", *_counts(report), report.conclusion])
