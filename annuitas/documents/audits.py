"""The findings of a check as a document."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from ..errors import shorten
from ..files import outside_note
from ..symbolic.printing.typesetting import width
from ..verify.claims.file_format import Paper
from ..verify.claims.verdicts import KIND_LABELS, KINDS, MEANINGS, VERDICTS, Finding
from ..verify.papers.discrepancies import Audit, Discrepancy, by_cause, in_full, placed
from .elements import (
    Document,
    Element,
    Equation,
    Heading,
    Inline,
    Math,
    Numeral,
    Paragraph,
    Row,
    Strong,
    Table,
    Verbatim,
    record,
)
from .provenance import digest, files_named

_INLINE = 40
_LEADS = {"printed": "The claim is that", "defined": "where", "derived": "The model gives"}


def _entry(text: str | None, limit: int = 160) -> str:
    """A short number as a numeral, and anything else verbatim."""
    number = Numeral(text or "")
    return (
        number
        if number.parts and len(number) < 16
        else Verbatim(shorten(" ".join(number.split()), limit))
    )


def _counts(audit: Audit) -> Iterator[Element]:
    used = [v for v in reversed(VERDICTS) if any(found.verdict == v for found in audit.claims)]
    shares = [-0.1, *[-min(0.7 / len(used), 0.13)] * len(used)]
    for kind, papers in audit.counts_by_kind.items():
        rows = [
            [paper, str(counts.total()), *(str(counts[verdict]) for verdict in used)]
            for paper, counts in papers.items()
        ]
        if total := sum(counts.total() for counts in papers.values()):
            label = Strong(f"{KIND_LABELS[kind].capitalize()} ({total:,})")
            yield Paragraph([label, f": {KINDS[kind]}."])
            yield Table(["Paper", "claims", *used], [1 + sum(shares), *shares], rows)


def _how_read(found: Finding) -> str:
    letters = [f"Letters: {shorten(found.letters_in_words, 600)}."] * bool(found.letters_in_words)
    return " ".join([*letters, *(f"Caution: {shorten(words, 400)}." for words in found.cautions)])


def _by_cause(audit: Audit) -> Table:
    rows: list[list[Inline]] = []
    for (paper, cause), group in by_cause(audit.discrepancies).items():
        words = f"{cause}{f' ({paper})' * (len(audit.papers) > 1)}"
        for k, found in enumerate(group):
            printed, computed = found.numbers
            figures = [_entry(printed), _entry(computed), Numeral(found.size)]
            if printed == "formula":
                figures = ["formula" * (found.worst.verdict == "refuted"), "", ""]
            rows.append([Strong(words * (not k)), in_full(found), *figures])
    headings = ("Explanation", "Claim", "Printed", "Computed", "Gap")
    return Table(headings, (0.31, 0.35, -0.11, -0.14, -0.09), rows)


def _displayed(found: Finding) -> Iterator[Element]:
    """The printed formula, its definitions and the derived formula, as equations."""
    for role, group in itertools.groupby(found._displays, lambda display: display.role):
        own = list(group)
        if role == "defined" and all(width(d.right) <= _INLINE for d in own):
            spans = [span for d in own for span in ("; ", Math(f"{d.left} = {d.right}"))]
            yield Paragraph([f"{_LEADS[role]} ", *spans[1:], "."])
        else:
            yield Paragraph(_LEADS[role])
            yield from (Equation(d.left, [Row(d.right, d.condition, d.relation)]) for d in own)


def _in_detail(discrepancy: Discrepancy) -> Iterator[Element]:
    worst, cells = discrepancy.worst, discrepancy.cells
    kind = f" ({KIND_LABELS['internal']})" * (worst.kind == "internal")
    yield Heading(f"{worst.paper}: {in_full(discrepancy)}{kind}", 3)
    yield from map(Paragraph, dict.fromkeys(cell.note for cell in cells if cell.note))
    is_number = all(isinstance(_entry(cell.printed), Numeral) for cell in cells)
    for found in [worst] if is_number else cells:
        lead = [Strong(found.id), ". "] * (len(cells) > 1)
        printed = [] if is_number else ["Printed: ", _entry(found.printed, 2_000), ". "]
        yield Paragraph([*lead, *printed, f"{found.verdict.title()}: {found.summary}."])
        yield from (Paragraph(["LaTeX read as ", Verbatim(text), "."]) for text in found.read_as)
        yield from _displayed(found)
        yield from [Paragraph(_how_read(found))] * bool(_how_read(found))
        for cause in found.causes:
            start = "Allowing for " if cause.stated else "Possible cause: "
            yield Paragraph(
                [start, cause.name, ": ", _entry(cause.value, 2_000), f", {cause.effect}."]
            )
    if is_number and len(cells) > 1:
        rows = []
        for cell in cells:
            best = max(cell.causes, key=lambda cause: cause.share, default=None)
            explained = [_entry(best.value), Numeral(f"{best.share:z.1%}")] if best else ["", ""]
            name = placed(cell.id.removeprefix(f"{cell.table}/"), cell.file, cell.line)
            rows.append([name, _entry(cell.printed), _entry(cell.computed), *explained])
        headings = ("Cell", "Printed", "Computed", "With the cause", "Gap closed")
        yield Table(headings, (0.4, -0.14, -0.16, -0.17, -0.13), rows)


def _listed(findings: Sequence[Finding]) -> Table:
    rows: list[list[Inline]] = []
    for found in findings:
        words = ["Printed ", _entry(found.printed)]
        words += [", computed ", _entry(found.computed)] * bool(found.computed)
        words += [f": {shorten(found.summary, 400)}."] if found.verdict != "refuted" else ["."]
        for text in found.read_as:
            words += [" LaTeX read as ", _entry(text, 600), "."]
        words += [f" {_how_read(found)}"] * bool(_how_read(found))
        words += [f" {shorten(found.remark, 1_000)}"] * bool(found.remark)
        kind = f" ({KIND_LABELS[found.kind]})" * (found.kind != "recomputed")
        name = placed(found.id, found.file, found.line)
        rows.append([shorten(name, 1_000), found.verdict + kind, words])
    return Table(("Claim", "Verdict", "Evidence"), (0.27, 0.13, 0.6), rows)


def summary(audit: Audit) -> Iterator[Element]:
    yield Paragraph(Strong(audit.conclusion))
    if audit.discrepancies:
        yield Heading("Discrepancies, by cause")
        yield _by_cause(audit)
        yield Paragraph(
            "What fails the check comes first, then wrong results, then wrong formulas. A gap is "
            "relative to the smaller of the two values, and a table is shown by its worst cell. "
            "A possible cause is a common slip that fits."
        )
    yield Heading("Verdicts and evidence")
    yield from _counts(audit)
    used = (verdict for verdict in VERDICTS if any(f.verdict == verdict for f in audit.claims))
    yield Paragraph(" ".join(f"{verdict.capitalize()}: {MEANINGS[verdict]}." for verdict in used))
    if audit.discrepancies:
        for group in by_cause(audit.discrepancies).values():
            yield from (element for found in group for element in _in_detail(found))
    if audit.unprinted_discrepancies:
        yield Heading("Tests that fail, and are not printed in the paper")
        for discrepancy in audit.unprinted_discrepancies:
            yield from _in_detail(discrepancy)


def _not_checked(paper: Paper) -> Iterator[Table]:
    rows: list[list[Inline]] = []
    for entry in paper.omitted:
        place = paper.places.get(entry.id)
        name = placed(entry.id, place.file, place.line) if place else entry.id
        rows.append([shorten(name, 1_000), shorten(entry.reason, 2_000)])
    yield from [Table(("Not checked", "Reason"), (0.3, 0.7), rows)] * bool(rows)
    rows = [
        [placed(d.id, d.file, d.line), Verbatim(shorten("; ".join(d.read_as), 2_000))]
        for d in paper.drafts
    ]
    yield from [Table(("No comment yet", "Would be read as"), (0.3, 0.7), rows)] * bool(rows)


def _digests(audit: Audit) -> list[tuple[str, str]]:
    """The name and the digest of each claims file, and of each file that one names."""
    files = [(paper.path.name, paper.path) for paper in audit.papers]
    for paper in audit.papers:
        files += files_named(paper.studies, paper.folder).items()
        files += [(name, paper.folder / name) for name in paper.files]
    return [(name, digest(file)) for name, file in files if file.is_file()]


def document(audit: Audit) -> Document:
    elements = list(summary(audit)) if audit.claims else []
    elements += [Paragraph(outside_note(audit.outside_files))] * bool(audit.outside_files)
    for paper in audit.papers:
        elements.append(Heading(paper.title or paper.name))
        elements += [Paragraph(paper.source)] * bool(paper.source)
        if own := [found for found in audit.claims if found.paper == paper.name]:
            elements.append(_listed(own))
        elements += _not_checked(paper)
    elements += record(
        _digests(audit), "0 for test points, and for each simulation unless its study sets one"
    )
    single = audit.papers[0].title or audit.papers[0].name if len(audit.papers) == 1 else ""
    return Document(f"Check of {single or 'published results'}", elements)
