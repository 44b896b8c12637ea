"""The findings of a check as text for a terminal."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence

from ..errors import shorten
from ..files import outside_note
from ..verify.claims.verdicts import KIND_LABELS, VERDICTS, Finding
from ..verify.papers.discrepancies import Audit
from .terminal import paragraph

_SCREEN = 24
_FEW, _MOST_REMARKS = 3, 12


def _columns(rows: Sequence[Sequence[str]], flush_right: Sequence[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(
            c.rjust(w) if k in flush_right else c.ljust(w) for k, (c, w) in cells
        ).rstrip()


def _finding(found: Finding) -> Iterator[str]:
    kind = f" ({KIND_LABELS[found.kind]})" * (found.kind != "recomputed")
    yield f"{'FAILS ' * found.fails}{found.verdict}: {shorten(found.id, 200)}{kind}"
    if found.verdict != "refuted":
        computed = f", computed {shorten(found.computed, 90)}" if found.computed else ""
        yield paragraph(f"printed {shorten(found.printed, 90)}{computed}", 4)
    yield from (paragraph(f"LaTeX read as {text}", 4) for text in found.read_as)
    yield paragraph(found.summary, 4)
    yield from (paragraph(str(cause), 4) for cause in found.causes)
    cautions = (("Caution", words) for words in found.cautions)
    notes = (("Note", found.note), ("Remark", found.remark))
    for label, words in (("Letters", found.letters_in_words), *cautions, *notes):
        if words:
            yield paragraph(f"{label}: {words}", 4)


def _counts(audit: Audit) -> list[str]:
    used = [v for v in reversed(VERDICTS) if any(found.verdict == v for found in audit.claims)]
    recomputed, *others = audit.counts_by_kind.items()
    corner = KIND_LABELS["recomputed"].capitalize() * bool(recomputed[1])
    rows = [[corner, *(verdict.replace("copy-differs", "copy") for verdict in used)]]
    counts = [(f" {shorten(name, 22)}", own) for name, own in recomputed[1].items()]
    counts += [
        (KIND_LABELS[kind].capitalize(), sum(papers.values(), Counter[str]()))
        for kind, papers in others
        if papers
    ]
    rows += [[name, *(str(own[verdict]) for verdict in used)] for name, own in counts]
    return list(_columns(rows, range(1, len(used) + 1)))


def _largest(audit: Audit, room: int) -> list[str]:
    """A table of the largest discrepancies, in at most ``room`` rows."""
    listed = audit.discrepancies
    shown = listed if len(listed) <= room else listed[: room - 1]
    rows = [["Discrepancies, largest first", "printed", "computed", "gap", "cause"]]
    for found in shown:
        paper = found.worst.paper.partition("-")[0] + " " if len(audit.papers) > 1 else ""
        printed, computed = found.numbers
        computed = f"{float(computed):.{max(len(printed) - 2, 4)}g}" if computed else ""
        rows.append([paper + found.label, shorten(printed, 14), computed, found.size, found.cause])
    others = sum(max(map(len, column)) + 2 for column in list(zip(*rows, strict=True))[1:])
    width = max(shutil.get_terminal_size().columns - others, 30)
    rows = [[shorten(row[0], width), *row[1:]] for row in rows]
    more = [f"and {len(listed) - len(shown)} smaller"] * (len(shown) < len(listed))
    return [*_columns(rows, (1, 2, 3)), *more, ""] if listed else []


def _readings(audit: Audit, shown: Sequence[Finding]) -> list[str]:
    """How the claims that are not shown in full were read. Letters are left to --all if many."""
    rest = [found for found in audit.claims if found not in shown]
    read = {text: found.table for found in rest for text in found.read_as}
    lines = [f"{name}: LaTeX read as {text}" for text, name in read.items()]
    cautions = {(f.table, words): None for f in rest for words in f.cautions}
    lines += [f"{name}: caution: {words}" for name, words in list(cautions)[:_MOST_REMARKS]]
    lines += [f"and {len(cautions) - _MOST_REMARKS} more cautions"] * (
        len(cautions) > _MOST_REMARKS
    )
    letters = {(f.table, words): None for f in rest if (words := f.letters_in_words)}
    if len(letters) <= _MOST_REMARKS:
        lines += [f"{name}: letters: {words}" for name, words in letters]
    return [paragraph(line, 0) for line in lines] + [""] * bool(lines)


def _closing(audit: Audit) -> list[str]:
    outside = outside_note(audit.outside_files)
    return [*_counts(audit), audit.conclusion, *[outside] * bool(outside)]


def summary(audit: Audit) -> str:
    """The largest discrepancies and the counts on one screen, and a few failing claims in full."""
    closing = _closing(audit)
    lines = _largest(audit, max(_SCREEN - len(closing) - 3, 5))
    listed = [*audit.discrepancies, *audit.unprinted_discrepancies]
    failing = [found.worst for found in listed if found.worst.fails][:_FEW]
    for found in failing:
        lines += [f"In {shorten(found.paper)}:"] * (len(audit.papers) > 1)
        lines += [*_finding(found), ""]
    hint = "--detail shows the discrepancies in full, --all every claim, --only ID one."
    return "\n".join([*lines, *_readings(audit, failing), *closing, hint])


def in_detail(audit: Audit, everything: bool) -> str:
    lines, listed = [], [*audit.discrepancies, *audit.unprinted_discrepancies]
    for discrepancy in listed:
        lines += ["", f"== {shorten(discrepancy.worst.paper)}: {shorten(discrepancy.label, 200)}"]
        lines += [line for found in discrepancy.cells for line in _finding(found)]
    shown = {id(found) for discrepancy in listed for found in discrepancy.cells}
    for paper in audit.papers:
        own = [f for f in audit.claims if f.paper == paper.name and id(f) not in shown]
        rest = [
            f for f in own if everything or f.verdict == "copy-differs" or f.read_as or f.cautions
        ]
        lines += ["", f"== {shorten(paper.name)}: claims that hold"] * bool(rest)
        lines += [line for found in rest for line in _finding(found)]
        for entry in paper.omitted if everything else ():
            lines += [f"not checked: {shorten(entry.id, 200)}", paragraph(entry.reason, 4)]
    return "\n".join([*lines[1:], "", *_closing(audit)])
