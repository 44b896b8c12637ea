"""What ``check`` returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .verify.claims.file_format import Paper
    from .verify.claims.verdicts import Finding


@dataclass(frozen=True)
class Discrepancy:
    """A claim that does not hold, or those cells of one table. It is shown by the worst."""

    cells: tuple[Finding, ...]

    @cached_property
    def worst(self) -> Finding:
        return max(self.cells, key=lambda found: (found.fails, found.gap or 0))

    @property
    def label(self) -> str:
        many = len(self.cells) > 1
        return f"{self.worst.table} ({len(self.cells)} cells)" if many else self.worst.id

    @property
    def numbers(self) -> tuple[str, str]:
        """The printed and the computed, for a number or a numerical bound."""
        from .verify.claims.printed import Printed

        printed, computed = self.worst.printed, self.worst.computed or ""
        if Printed.read(printed.lstrip("<=> ")) and (not computed or Printed.read(computed)):
            return printed, computed
        return "formula", ""

    @property
    def size(self) -> str:
        gap = self.worst.gap
        if gap is None or gap >= 100:
            return "" if gap is None else ">9999%"
        return f"{100 * gap:.2g}%" if gap < 0.1 else f"{gap:.0%}"

    @property
    def cause(self) -> str:
        if self.worst.verdict != "refuted":
            return "undecided" if self.worst.verdict == "undecided" else "holds, yet noted"
        causes = self.worst.causes or [cause for cell in self.cells for cause in cell.causes]
        best = max(causes, key=lambda cause: (not cause.by_chance, cause.share), default=None)
        if best is None:
            return "none found"
        if best.by_chance:
            return "unclear"
        kind = "known" if best.stated else "possible"
        return kind if best.reproduces else f"{kind}, {min(best.share, 0.999):z.1%}"


def _grouped(findings: Iterable[Finding]) -> list[Discrepancy]:
    tables: dict[tuple[str, str], list[Finding]] = {}
    for found in findings:
        if found.fails or found.verdict in ("refuted", "undecided"):
            tables.setdefault((found.paper, found.table), []).append(found)
    grouped = (Discrepancy(tuple(cells)) for cells in tables.values())
    return sorted(grouped, key=lambda d: (not d.worst.fails, -(d.worst.gap or 0)))


@dataclass(frozen=True)
class Report:
    """The findings of ``check``, in the order of the files."""

    claims: tuple[Finding, ...]
    papers: tuple[Paper, ...] = field(repr=False)

    def __str__(self) -> str:
        from .documents.check_view import summary

        return summary(self)

    @property
    def passed(self) -> bool:
        return not any(finding.fails for finding in self.claims)

    @cached_property
    def discrepancies(self) -> list[Discrepancy]:
        """In what the papers print. Those that fail the check come first, and then the largest."""
        return _grouped(found for found in self.claims if found.kind != "unprinted")

    @cached_property
    def unprinted_discrepancies(self) -> list[Discrepancy]:
        """Tests that do not hold, and that the papers do not print."""
        return _grouped(found for found in self.claims if found.kind == "unprinted")

    @property
    def counts(self) -> dict[str, Counter[str]]:
        """Of each verdict, by paper."""
        found: dict[str, Counter[str]] = {}
        for finding in self.claims:
            found.setdefault(finding.paper, Counter())[finding.verdict] += 1
        return found

    @property
    def counts_by_kind(self) -> dict[str, dict[str, Counter[str]]]:
        """Of each verdict, by kind of claim and then by paper."""
        from .verify.claims.verdicts import KINDS

        found: dict[str, dict[str, Counter[str]]] = {kind: {} for kind in KINDS}
        for finding in self.claims:
            found[finding.kind].setdefault(finding.paper, Counter())[finding.verdict] += 1
        return found

    @property
    def outside_files(self) -> list[str]:
        """Those that a claims file had read from outside its own folder."""
        return list(dict.fromkeys(path for p in self.papers for path in p.access.outside))

    @property
    def conclusion(self) -> str:
        failing = sum(finding.fails for finding in self.claims)
        noted = sum(bool(f.note) and not f.fails and f.kind != "unprinted" for f in self.claims)
        known = f" Notes acknowledge {noted} discrepanc{'y' if noted == 1 else 'ies'}." * bool(
            noted
        )
        if failing:
            return f"{failing} of {len(self.claims)} claims fail the check.{known}"
        return f"The check passes.{known}"

    def write(self, path: str | Path, *, fragment: bool = False) -> None:
        """As .tex, .pdf, .html or .md. A ``fragment`` is LaTeX to \\input."""
        from .documents import audits, provenance
        from .documents.writing import write_document

        files = [(p.path.name, p.path) for p in self.papers]
        for paper in self.papers:
            files += provenance.files_named(paper.studies, paper.folder).items()
            files += [(name, paper.folder / name) for name in paper.files]
        rows = [(name, provenance.digest(file)) for name, file in files if file.is_file()]
        write_document(audits.document(self, rows), Path(path), fragment)

    def to_dict(self) -> dict[str, Any]:
        omitted = ((paper.name, entry) for paper in self.papers for entry in paper.omitted)
        return {
            "claims": [finding.to_dict() for finding in self.claims],
            "omitted": [{"paper": name, "id": o.id, "reason": o.reason} for name, o in omitted],
            "counts": dict(Counter(finding.verdict for finding in self.claims)),
            "counts_by_kind": {
                kind: dict(sum(papers.values(), Counter[str]()))
                for kind, papers in self.counts_by_kind.items()
            },
            "outside_files": self.outside_files,
            "passed": self.passed,
        }
