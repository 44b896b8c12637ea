"""What ``check`` returns."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import notebook
from ..verify.claims.verdicts import KIND_LABELS
from ..verify.papers.discrepancies import Audit, in_full, placed

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = (
    "paper",
    "id",
    "kind",
    "verdict",
    "fails",
    "printed",
    "computed",
    "gap",
    "detail",
    "note",
)
_MOST_ROWS = 30


class Report(Audit):
    """The findings of `check`. ``print`` shows the summary that the command line does.

    Attributes
    ----------
    claims : tuple of Finding
        One for each claim or cell of a table, in the order of the files.
    papers : tuple
        The files as they were read, each with a ``name``, ``title``, ``source`` and ``path``.

    Examples
    --------
    >>> from annuitas import check
    >>> check("frees-1990", only="eq-3.13")
    <Report: 1 refuted. The check passes. Notes acknowledge 1 discrepancy.>
    """

    def write(self, path: str | Path, *, fragment: bool = False) -> None:
        r"""Write the findings as a document.

        Parameters
        ----------
        path : str or Path
            A .tex, .pdf, .html or .md file.
        fragment : bool, default False
            Write a .tex file to ``\input``.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").write("referee.md")
        """
        from ..documents.audits import document
        from ..documents.writing import write_document

        write_document(document(self), Path(path), fragment)

    def to_dict(self) -> dict[str, Any]:
        """Describe the findings as ``annuitas check --json`` does.

        Returns
        -------
        dict
            The ``claims``, what was ``omitted``, the displays of a manuscript that have no comment
            (``drafts``), the ``counts``, and whether the check ``passed``.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").to_dict()["counts"]
        {'refuted': 1}
        """
        omitted = []
        for paper in self.papers:
            for entry in paper.omitted:
                place = paper.places.get(entry.id)
                where = {"file": place.file, "line": place.line} if place and place.file else {}
                omitted.append({"paper": paper.name, **entry.model_dump(), **where})
        return {
            "claims": [finding.to_dict() for finding in self.claims],
            "omitted": omitted,
            "drafts": [{"paper": p.name, **vars(d)} for p in self.papers for d in p.drafts],
            "counts": dict(Counter(finding.verdict for finding in self.claims)),
            "counts_by_kind": {
                kind: dict(sum(papers.values(), Counter[str]()))
                for kind, papers in self.counts_by_kind.items()
            },
            "outside_files": self.outside_files,
            "passed": self.passed,
        }

    def to_frame(self) -> DataFrame:
        """Tabulate the findings.

        Returns
        -------
        pandas.DataFrame
            A row for each `Finding`, with its paper, id, kind, verdict, fails, printed, computed,
            gap, detail and note; for a manuscript, its file and line too.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").to_frame()[["id", "verdict", "fails"]]
                id  verdict  fails
        0  eq-3.13  refuted  False
        """
        import pandas as pd

        columns = [*_COLUMNS, *("file", "line") * any(found.file for found in self.claims)]
        rows = [[getattr(finding, name) for name in columns] for finding in self.claims]
        return pd.DataFrame(rows, columns=columns).astype({"gap": float, "fails": bool})

    def _tally(self) -> str:
        counts = Counter(finding.verdict for finding in self.claims).most_common()
        listed = ", ".join(f"{count:,} {verdict}" for verdict, count in counts)
        return f"{listed or 'no claims'}. {self.conclusion}"

    def __str__(self) -> str:
        from ..documents.audit_text import summary

        return summary(self)

    def __repr__(self) -> str:
        return f"<Report: {self._tally()}>"

    def _repr_html_(self) -> str:
        """The discrepancies, and then the other claims, as far as there is room."""
        listed = [*self.discrepancies, *self.unprinted_discrepancies]
        shown = {id(cell) for found in listed for cell in found.cells}
        entries = [(d.worst, in_full(d), *d.numbers, d.size, d.cause) for d in listed]
        entries += [
            (f, placed(f.id, f.file, f.line), f.printed, f.computed or "", "", "")
            for f in self.claims
            if id(f) not in shown
        ]
        rows = []
        for found, label, *rest in entries[:_MOST_ROWS]:
            kind = f" ({KIND_LABELS[found.kind]})" * (found.kind != "recomputed")
            rows.append([found.paper, label, "FAILS: " * found.fails + found.verdict + kind, *rest])
        more = [f"And {len(entries) - len(rows):,} more; to_frame() has every claim."]
        headings = ("Paper", "Claim", "Verdict", "Printed", "Computed", "Gap", "Cause")
        return notebook.table(
            self._tally(), headings, rows, (3, 4, 5), more * (len(entries) > len(rows))
        )
