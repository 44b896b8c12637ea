"""The findings of a check as text for a terminal."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence

from ..errors import shorten
from ..files import outside_note
from ..verify.claims.file_format import Paper
from ..verify.claims.verdicts import KIND_LABELS, VERDICTS, Finding
from ..verify.papers.discrepancies import Audit, Discrepancy, by_cause, in_full, placed
from .terminal import paragraph

_SCREEN = 24
_FEW, _MOST_REMARKS, _OF_ONE_CAUSE = 3, 12, 2
# No name that a person wrote is longer.
_LONGEST = 1_000


def _columns(
    rows: Sequence[Sequence[str]], flush_right: Sequence[int], gap: str = "  "
) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield gap.join(
            c.rjust(w) if k in flush_right else c.ljust(w) for k, (c, w) in cells
        ).rstrip()


def _verdict(found: Finding) -> str:
    """A manuscript's findings begin with file and line, to which an editor can jump."""
    place = f"{found.file}:{found.line}: " * bool(found.file)
    name = f"{found.id}{f', {found.title}' * bool(found.title)}"
    return shorten(f"{place}{'FAILS ' * found.fails}{found.verdict}: {name}", _LONGEST)


def _finding(found: Finding) -> Iterator[str]:
    yield _verdict(found) + f" ({KIND_LABELS[found.kind]})" * (found.kind != "recomputed")
    if found.verdict != "refuted" and found.printed:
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
    rows = [[corner, *used]]
    counts = [(f" {shorten(name, _LONGEST)}", own) for name, own in recomputed[1].items()]
    counts += [
        (KIND_LABELS[kind].capitalize(), sum(papers.values(), Counter[str]()))
        for kind, papers in others
        if papers
    ]
    rows += [[name, *(str(own[verdict]) for verdict in used)] for name, own in counts]
    lines = list(_columns(rows, range(1, len(used) + 1)))
    is_wide = max(map(len, lines)) > shutil.get_terminal_size().columns
    return list(_columns(rows, range(1, len(used) + 1), " ")) if is_wide else lines


def _rows(found: Discrepancy) -> list[str]:
    printed, computed = found.numbers
    if printed == "formula":
        return ["formula" * (found.worst.verdict == "refuted"), "", ""]
    computed = f"{float(computed):.{max(len(printed) - 2, 4)}g}" if computed else ""
    return [printed, computed, found.size]


def _by_cause(audit: Audit, room: int) -> list[str]:
    """The discrepancies under their causes, as far as they fit in ``room`` lines.

    Those of a manuscript are all listed. A long name takes more lines, and is never cut.
    """
    listed = audit.discrepancies
    if not listed:
        return []
    rows = [["printed", "computed", "gap"], *map(_rows, listed)]
    head, *figures = _columns(rows, (0, 1, 2))
    aligned = dict(zip(map(id, listed), figures, strict=True))
    longest = max(len(in_full(found)) for found in listed) + 4
    width = max(min(shutil.get_terminal_size().columns - len(head), longest, 70), 30)
    lines, left_out = ["Discrepancies, by cause".ljust(width) + head], 0
    for (paper, cause), group in by_cause(listed).items():
        heading = paragraph(f"{cause}{f' ({paper})' * (len(audit.papers) > 1)}", 0).splitlines()
        for k, found in enumerate(group):
            *above, last = paragraph(in_full(found), 2).splitlines()
            above, last = ([*above, last], "") if len(last) > width - 2 else (above, last)
            own = [*heading, *above, (last.ljust(width) + aligned[id(found)]).rstrip()]
            is_room = (k < _OF_ONE_CAUSE or found.worst.fails) and len(lines) + len(own) < room
            if found.worst.file or len(listed) <= _FEW or is_room:
                lines, heading = lines + list(filter(None, own)), []
            else:
                left_out += 1
                # A later cause that happens to be shorter must not take its place.
                room = room if k else 0
    return [*lines, *[f"and {left_out} more, which --detail shows"] * bool(left_out), ""]


def _readings(audit: Audit, shown: Sequence[Finding]) -> list[str]:
    """How the claims that are not shown in full were read. Many are left to --all."""
    rest = [found for found in audit.claims if found not in shown]
    read = {text: found for found in reversed(rest) for text in found.read_as}
    lines = [
        f"{placed(found.table, found.file, found.line)}: LaTeX read as {text}"
        for text, found in reversed(read.items())
    ]
    if len(lines) > _MOST_REMARKS and any(found.file for found in rest):
        lines = ["--detail shows how the claims that hold were read."]
    cautions = {(f.table, words): None for f in rest for words in f.cautions}
    lines += [f"{name}: caution: {words}" for name, words in list(cautions)[:_MOST_REMARKS]]
    lines += [f"and {len(cautions) - _MOST_REMARKS} more cautions"] * (
        len(cautions) > _MOST_REMARKS
    )
    letters = {(f.table, words): None for f in rest if (words := f.letters_in_words) and not f.file}
    if len(letters) <= _MOST_REMARKS:
        lines += [f"{name}: letters: {words}" for name, words in letters]
    return [paragraph(line, 0) for line in lines] + [""] * bool(lines)


def _not_checked(paper: Paper) -> Iterator[str]:
    for entry in paper.omitted:
        place = paper.places.get(entry.id)
        name = placed(entry.id, place.file, place.line) if place else entry.id
        yield from (f"not checked: {shorten(name, _LONGEST)}", paragraph(entry.reason, 4))


def _closing(audit: Audit) -> list[str]:
    outside = outside_note(audit.outside_files)
    bare = sum(len(paper.drafts) for paper in audit.papers)
    have = "display has no comment, and was" if bare == 1 else "displays have no comment, and were"
    drafts = [f"{bare} {have} not checked; see --draft."] * bool(bare)
    return [*_counts(audit), *drafts, *[outside] * bool(outside)]


def drafts(audit: Audit) -> str:
    """The displays that have no comment yet, and how each would be read."""
    lines = []
    for draft in (draft for paper in audit.papers for draft in paper.drafts):
        lines.append(shorten(placed(draft.id, draft.file, draft.line), _LONGEST))
        lines += [paragraph(text, 4) for text in draft.read_as]
    hint = """To check one, put a comment before it: % annuitas: quantity = "E[v(t)]"
An equation that says it all needs only: % annuitas:"""
    return "\n".join([*lines, "", hint]) if lines else "Every display has a comment."


def summary(audit: Audit) -> str:
    """The outcome, the discrepancies that matter most, those that fail in full, and the counts."""
    if not audit.claims:
        return drafts(audit)
    places = [place for paper in audit.papers for place in paper.places.values()]
    if len(audit.papers) == 1 and places and not places[0].file:
        findings = (line for found in audit.claims for line in _finding(found))
        return "\n".join([*findings, *_not_checked(audit.papers[0])])
    closing = _closing(audit)
    listed = [*audit.discrepancies, *audit.unprinted_discrepancies]
    failing = [found for found in listed if found.worst.fails]
    failing = [found for k, found in enumerate(failing) if k < _FEW or found.worst.file]
    lines = [audit.conclusion, *[""] * bool(listed)]
    if not (len(listed) == len(failing) == 1 and listed[0].worst.file):
        lines += _by_cause(audit, max(_SCREEN - len(closing) - 4, 8))
    for found in failing:
        lines += [f"In {shorten(found.worst.paper, _LONGEST)}:"] * (len(audit.papers) > 1)
        lines += _finding(found.worst)
        others = [cell for cell in found.cells if cell.file and cell is not found.worst]
        lines += [
            paragraph(f"{_verdict(cell)}: {cell.summary}", 0) for cell in others[:_MOST_REMARKS]
        ]
        lines += [f"and {len(others) - _MOST_REMARKS} more cells"] * (len(others) > _MOST_REMARKS)
        lines.append("")
    lines += _readings(audit, [found.worst for found in failing])
    lines += [line for paper in audit.papers if paper.places for line in _not_checked(paper)]
    hint = "--detail shows the discrepancies in full, --all every claim, --only ID one."
    return "\n".join([*lines, *closing, hint])


def in_detail(audit: Audit, everything: bool) -> str:
    lines, listed = [], [*audit.discrepancies, *audit.unprinted_discrepancies]
    for discrepancy in listed:
        lines += ["", shorten(f"== {discrepancy.worst.paper}: {discrepancy.label}", _LONGEST)]
        lines += [line for found in discrepancy.cells for line in _finding(found)]
    shown = {id(found) for discrepancy in listed for found in discrepancy.cells}
    for paper in audit.papers:
        own = [f for f in audit.claims if f.paper == paper.name and id(f) not in shown]
        rest = [
            f for f in own if everything or f.verdict == "copy-differs" or f.read_as or f.cautions
        ]
        lines += ["", f"== {shorten(paper.name, _LONGEST)}: claims that hold"] * bool(rest)
        lines += [line for found in rest for line in _finding(found)]
        lines += _not_checked(paper) if everything or paper.places else ()
    return "\n".join([audit.conclusion, *lines, "", *_closing(audit)])
