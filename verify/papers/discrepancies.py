"""The findings of a check, counted and grouped into discrepancies."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ... import notebook
from ...errors import shorten
from ..claims.printed import Printed
from ..claims.verdicts import KINDS, UNREAD, Explanation, Finding

if TYPE_CHECKING:
    from ..claims.file_format import Paper

# A number with fewer digits is a rough figure, and a smaller gap is slight.
_PRECISE_DIGITS, _SLIGHT_GAP = 3, 0.01


@dataclass(frozen=True)
class Discrepancy:
    """A claim that does not hold, or all such cells of one table.

    Attributes
    ----------
    cells : tuple of Finding
        The findings.

    Examples
    --------
    >>> from annuitas import check
    >>> check("frees-1990", only="eq-3.13").discrepancies[0].cells[0].verdict
    'refuted'
    """

    cells: tuple[Finding, ...]

    @cached_property
    def worst(self) -> Finding:
        """The cell that stands for them all: one that fails the check, and has the largest gap.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").discrepancies[0].worst.id
        'eq-3.13'
        """
        return max(self.cells, key=lambda found: (found.fails, found.gap or 0))

    @property
    def label(self) -> str:
        """The id of the claim, or that of the table with its number of cells.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").discrepancies[0].label
        'eq-3.13'
        """
        many = len(self.cells) > 1
        return f"{self.worst.table} ({len(self.cells)} cells)" if many else self.worst.id

    @property
    def numbers(self) -> tuple[str, str]:
        """The printed and the computed value, where the claim is a number or a numerical bound.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").discrepancies[0].numbers
        ('formula', '')
        """
        printed, computed = self.worst.printed, self.worst.computed or ""
        if Printed.read(printed.lstrip("<=> ")) and (not computed or Printed.read(computed)):
            return printed, computed
        return "formula", ""

    @property
    def size(self) -> str:
        """The worst relative gap as a percentage; empty if there is none.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").discrepancies[0].size[-1]
        '%'
        """
        gap = self.worst.gap
        if gap is None or gap >= 100:
            return "" if gap is None else ">9999%"
        return f"{100 * gap:.2g}%" if gap < 0.1 else f"{gap:.0%}"

    @property
    def cause(self) -> str:
        """How well it is explained, such as "known", "possible, 80.0%" or "none found".

        A percentage is the share of the gap that the best cause closes.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").discrepancies[0].cause
        'known'
        """
        if self.worst.verdict != "refuted":
            return "undecided" if self.worst.verdict == "undecided" else "holds, yet noted"
        if (best := _best_cause(self)) is None:
            return "none found"
        if best.by_chance:
            return "unclear"
        kind = "known" if best.stated else "possible"
        return kind if best.reproduces else f"{kind}, {min(best.share, 0.999):z.1%}"

    def __repr__(self) -> str:
        return f"<Discrepancy {shorten(self.label)}: {self.worst.verdict}; cause: {self.cause}>"

    def _repr_html_(self) -> str:
        rows = [(cell.id, cell.verdict, cell.printed, cell.computed) for cell in self.cells]
        return notebook.table(repr(self)[1:-1], ("Claim", "Verdict", "Printed", "Computed"), rows)


def _best_cause(found: Discrepancy) -> Explanation | None:
    causes = found.worst.causes or [cause for cell in found.cells for cause in cell.causes]
    return max(causes, key=lambda cause: (not cause.by_chance, cause.share), default=None)


def _importance(found: Discrepancy) -> tuple[bool, int, float]:
    """What fails the check; then wrong results, wrong formulas, and the rest, each by its gap.

    A ratio alone misleads: a standard error of one digit is easily out by a factor of 30, and a
    formula's gap is only that at its counterexample.
    """
    worst, printed = found.worst, Printed.read(found.worst.printed)
    if worst.verdict != "refuted" or worst.kind != "recomputed":
        rank = 3 + (worst.verdict != "refuted")
    elif printed is None:
        rank = 1
    else:
        is_slight = worst.gap is not None and worst.gap < _SLIGHT_GAP
        rank = 2 if printed.digits < _PRECISE_DIGITS or is_slight else 0
    return not worst.fails, rank, -(worst.gap or 0)


def _cause_in_words(found: Discrepancy) -> str:
    worst, best = found.worst, _best_cause(found)
    if worst.verdict == "undecided":
        return "Not read" if worst.summary.startswith(UNREAD) else "Undecided"
    if worst.verdict != "refuted":
        return "Noted as a discrepancy, yet holds"
    if best is None or best.by_chance:
        return "No cause found"
    # The slip is what is shared, and not the text in which it was found.
    name = best.name if best.stated else re.sub(r" in '[^']*'", "", best.name)
    return f"{'Cause' if best.stated else 'Possible cause'}: {name}"


def by_cause(discrepancies: Iterable[Discrepancy]) -> dict[tuple[str, str], list[Discrepancy]]:
    """The discrepancies by their paper and their cause in words, in the order of each's first."""
    groups: dict[tuple[str, str], list[Discrepancy]] = {}
    for found in discrepancies:
        groups.setdefault((found.worst.paper, _cause_in_words(found)), []).append(found)
    return groups


def in_full(found: Discrepancy) -> str:
    """Its place in a manuscript, its id, what it is, and its number of cells."""
    worst, many = found.worst, len(found.cells) > 1
    name = worst.table if many else worst.id
    words = f"{placed(name, worst.file, worst.line)}{f', {worst.title}' * bool(worst.title)}"
    return words + f" ({len(found.cells)} cells)" * many


def placed(name: str, file: str | None, line: int | None) -> str:
    """An id, after its file and line if it has them."""
    return f"{file}:{line}: {name}" if file else name


def _grouped(findings: Iterable[Finding]) -> list[Discrepancy]:
    """The discrepancies among the findings, one for each table, what matters most first."""
    tables: dict[tuple[str, str], list[Finding]] = {}
    for found in findings:
        if found.fails or found.verdict in ("refuted", "undecided"):
            tables.setdefault((found.paper, found.table), []).append(found)
    grouped = (Discrepancy(tuple(cells)) for cells in tables.values())
    return sorted(grouped, key=_importance)


@dataclass(frozen=True, repr=False)
class Audit:
    """The findings on some papers. Documents are made from it; ``Report`` is its public form."""

    claims: tuple[Finding, ...]
    papers: tuple[Paper, ...]

    @property
    def passed(self) -> bool:
        """Whether every claim holds, or has a note that acknowledges its discrepancy.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").passed
        True
        """
        return not any(finding.fails for finding in self.claims)

    @cached_property
    def discrepancies(self) -> list[Discrepancy]:
        """The printed claims that do not hold: those that fail the check, then wrong results.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").discrepancies
        [<Discrepancy eq-3.13: refuted; cause: known>]
        """
        return _grouped(found for found in self.claims if found.kind != "unprinted")

    @cached_property
    def unprinted_discrepancies(self) -> list[Discrepancy]:
        """The tests that do not hold, and that the papers do not print.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").unprinted_discrepancies
        []
        """
        return _grouped(found for found in self.claims if found.kind == "unprinted")

    @property
    def counts(self) -> dict[str, Counter[str]]:
        """How many claims have each verdict, by paper.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").counts
        {'frees-1990': Counter({'refuted': 1})}
        """
        found: dict[str, Counter[str]] = {}
        for finding in self.claims:
            found.setdefault(finding.paper, Counter())[finding.verdict] += 1
        return found

    @property
    def counts_by_kind(self) -> dict[str, dict[str, Counter[str]]]:
        """The `counts` for each `Finding.kind`.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").counts_by_kind["recomputed"]
        {'frees-1990': Counter({'refuted': 1})}
        """
        found: dict[str, dict[str, Counter[str]]] = {kind: {} for kind in KINDS}
        for finding in self.claims:
            found[finding.kind].setdefault(finding.paper, Counter())[finding.verdict] += 1
        return found

    @property
    def outside_files(self) -> list[str]:
        """The files that a claims file read from outside its own folder.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").outside_files
        []
        """
        return list(dict.fromkeys(path for p in self.papers for path in p.access.outside))

    @property
    def conclusion(self) -> str:
        """The outcome in words.

        Examples
        --------
        >>> from annuitas import check
        >>> check("frees-1990", only="eq-3.13").conclusion
        'The check passes. Notes acknowledge 1 discrepancy.'
        """
        failing = sum(finding.fails for finding in self.claims)
        noted = sum(bool(f.note) and not f.fails and f.kind != "unprinted" for f in self.claims)
        known = f" Notes acknowledge {noted} discrepanc{'y' if noted == 1 else 'ies'}." * bool(
            noted
        )
        if failing:
            if len(self.claims) == 1:
                return "The claim fails the check."
            verb = "fails" if failing == 1 else "fail"
            return f"{failing} of {len(self.claims)} claims {verb} the check.{known}"
        return f"The check passes.{known}"
