"""What checking a claim found."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import mpmath as mp

from ... import notebook
from ...errors import shorten

Verdict = Literal[
    "refuted", "undecided", "copy-differs", "consistent", "noise", "rounding", "confirmed"
]
Kind = Literal["recomputed", "internal", "unprinted"]
KINDS: dict[str, str] = {
    "recomputed": "what is printed, against a value computed from the model",
    "internal": "both sides are the paper's own formulas or numbers",
    "unprinted": "a test that is not printed there, and so cannot refute the paper",
}
KIND_LABELS = {
    "recomputed": "recomputed",
    "internal": "paper against itself",
    "unprinted": "not in the paper",
}
UNREAD = "it could not be read"
Hint = frozenset[Hashable]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
MEANINGS: dict[Verdict, str] = {
    "refuted": "it disagrees with the computed value, or has a counterexample",
    "undecided": "it could not be computed well enough",
    "copy-differs": "the available copy is damaged, and the restored reading holds",
    "consistent": "within the tolerance of an input that stands in for the authors' own",
    "noise": "within the error of the authors' simulation",
    "rounding": "explained by rounding or truncation",
    "confirmed": "right to its printed digits, or equal as a formula",
}


@dataclass(frozen=True)
class Explanation:
    """A cause that may account for a discrepancy: a change of inputs or of a formula.

    Attributes
    ----------
    name : str
        The change, in words.
    value : str
        What is computed with it.
    share : float
        The part of the gap that it closes.
    reproduces : bool
        Whether what is printed then holds.
    stated : bool
        Whether the claims file gives it. If not, it was found among the usual slips.
    by_chance : bool
        Whether so few digits are printed that a slip could fit by chance.

    Examples
    --------
    >>> from annuitas import check
    >>> (finding,) = check("frees-1990", only="eq-3.13").claims
    >>> finding.causes[0].name, finding.causes[0].reproduces
    ('constants applied at time 0', True)
    """

    name: str
    value: str
    share: float
    reproduces: bool
    stated: bool = True
    by_chance: bool = False

    @property
    def effect(self) -> str:
        """How much of the gap it closes, in words.

        Examples
        --------
        >>> from annuitas import check
        >>> (finding,) = check("frees-1990", only="eq-3.13").claims
        >>> finding.causes[0].effect
        'which closes 100.0% of the gap and agrees'
        """
        agrees = " and agrees" * self.reproduces + ", perhaps by chance" * self.by_chance
        share = self.share if self.reproduces else min(self.share, 0.999)
        return f"which closes {share:z.1%} of the gap{agrees}"

    def __str__(self) -> str:
        start = "allowing for" if self.stated else "possible cause:"
        return f"{start} {self.name}: {self.value}, {self.effect}"

    def __repr__(self) -> str:
        return f"<Explanation: {shorten(self.name, 80)}, {self.effect}>"

    def _repr_html_(self) -> str:
        return notebook.attributes(self, "name value effect stated")


@dataclass(frozen=True)
class Display:
    """A relation as LaTeX, for a report."""

    role: Literal["printed", "derived", "defined"]
    left: str
    relation: str
    right: str
    condition: str = ""


@dataclass(frozen=True)
class Search:
    """The outcome of a search among the usual slips: the causes found, and how many were tried.

    ``hint`` identifies a slip that surely fits, to be tried first on a table's next cell.
    """

    causes: tuple[Explanation, ...]
    tried: int
    complete: bool
    hint: Hint = frozenset()


@dataclass(frozen=True)
class Judgement:
    """The verdict on a claim, before its notes and the search for slips make it a `Finding`.

    ``search`` runs that search for at most the given seconds, trying a hinted slip first.
    """

    verdict: Verdict
    computed: str | None
    detail: str
    causes: tuple[Explanation, ...] = ()
    gap: float | None = None
    search: Callable[[float, Hint], Search] | None = None
    read_as: tuple[str, ...] = ()
    displays: tuple[Display, ...] = ()
    letters: Mapping[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    kind: Kind = "recomputed"

    @property
    def holds(self) -> bool:
        return self.verdict not in ("refuted", "undecided")


@dataclass(frozen=True)
class Finding:
    """What `check` found for one claim, or for one cell of a table.

    Attributes
    ----------
    paper, id : str
        The name of the claims file, and the claim's id in it.
    printed : str
        What the paper prints.
    computed : str or None
        What was computed; for a refuted formula, its value at the counterexample.
    verdict : str
        "confirmed", "rounding", "noise", "consistent", "copy-differs", "undecided" or "refuted".
    summary : str
        The evidence for the verdict.
    note, remark : str or None
        From the claims file. A note acknowledges a discrepancy.
    causes : tuple of Explanation
        What may account for a discrepancy.
    gap : float or None
        Its size, relative to the smaller value; for a formula, at the counterexample.
    table : str
        The id of the claim's table, or its own.
    read_as : tuple of str
        How each piece of LaTeX was read.
    letters : dict of str to str
        How each symbol was taken.
    cautions : tuple of str
        What may not have been meant.
    kind : str
        What was compared: the paper and the model ("recomputed"), the paper and itself
        ("internal"), or a test that it does not print ("unprinted").
    file : str or None
        For a manuscript, the file that prints it, from the manuscript's folder.
    line : int or None
        Its line in that file.
    title : str or None
        What it is in words, if the claim says.

    Examples
    --------
    >>> from annuitas import check
    >>> (finding,) = check("frees-1990", only="eq-3.13").claims
    >>> finding
    <Finding eq-3.13: refuted>
    """

    paper: str
    id: str
    printed: str
    computed: str | None
    verdict: Verdict
    summary: str
    note: str | None = None
    remark: str | None = None
    causes: tuple[Explanation, ...] = ()
    gap: float | None = None
    table: str = ""
    read_as: tuple[str, ...] = ()
    _displays: tuple[Display, ...] = field(default=(), repr=False)
    letters: dict[str, str] = field(default_factory=dict, hash=False)
    cautions: tuple[str, ...] = ()
    kind: Kind = "recomputed"
    file: str | None = None
    line: int | None = None
    title: str | None = None

    @property
    def letters_in_words(self) -> str:
        """How the symbols were taken, in one line.

        Examples
        --------
        >>> from annuitas import check
        >>> (finding,) = check("frees-1990", only="eq-3.13").claims
        >>> "whole" in finding.letters_in_words
        True
        """
        return in_words(self.letters)

    @property
    def detail(self) -> str:
        """The summary, with the causes, the cautions and how any LaTeX was read.

        It has the letters too, unless each is a whole number or a parameter of the model.

        Examples
        --------
        >>> from annuitas import check
        >>> (finding,) = check("frees-1990", only="eq-3.13").claims
        >>> "applied at time 0" in finding.detail
        True
        """
        readings = (f"LaTeX read as {text}" for text in self.read_as)
        usual = all(re.match("=|whole|.*as the model allows", w) for w in self.letters.values())
        letters = [] if usual else [f"letters: {self.letters_in_words}"]
        return "; ".join(
            [self.summary, *map(str, self.causes), *self.cautions, *readings, *letters]
        )

    @property
    def fails(self) -> bool:
        """Whether it is a discrepancy with no note, or has a note and yet holds.

        Examples
        --------
        >>> from annuitas import check
        >>> (finding,) = check("frees-1990", only="eq-3.13").claims
        >>> finding.verdict, finding.fails
        ('refuted', False)
        """
        return (self.verdict in ("refuted", "undecided")) != (self.note is not None)

    def to_dict(self) -> dict[str, Any]:
        """Describe the finding as ``annuitas check --json`` does.

        Returns
        -------
        dict
            Its attributes, with `detail` in place of the summary.

        Examples
        --------
        >>> from annuitas import check
        >>> (finding,) = check("frees-1990", only="eq-3.13").claims
        >>> finding.to_dict()["verdict"]
        'refuted'
        """
        own = {
            key: value for key, value in vars(self).items() if key not in ("summary", "_displays")
        }
        causes = [vars(cause) for cause in self.causes]
        return {**own, "detail": self.detail, "causes": causes, "fails": self.fails}

    def __repr__(self) -> str:
        return f"<Finding {shorten(self.id, 80)}: {self.verdict}{', FAILS' * self.fails}>"

    def _repr_html_(self) -> str:
        names = "paper id file line verdict fails kind printed computed gap detail note remark"
        return notebook.attributes(self, names)


def in_words(letters: Mapping[str, str]) -> str:
    """How the letters were taken, grouped by their meaning. Those with values are left out."""
    groups: dict[str, list[str]] = {}
    for name, words in letters.items():
        if not words.startswith("="):
            groups.setdefault(words, []).append(name)
    return "; ".join(f"{', '.join(names)} ({words})" for words, names in groups.items())


def relative_gap(true: Any, printed: Any) -> float | None:
    """The difference relative to the smaller value: 1 if that is 0, and None if not finite."""
    gap = float(abs(true - printed) / (min(abs(true), abs(printed)) or abs(true - printed) or 1))
    return gap if math.isfinite(gap) else None


def explained(name: str, value: str, gap: Any, left: Any, reproduces: bool) -> Explanation:
    """The explanation by a cause that reduces a discrepancy from ``gap`` to ``left``."""
    return Explanation(name, value, float(1 - abs(left) / abs(gap)) if gap else 0.0, reproduces)


def told_apart(left: Any, right: Any) -> tuple[str, str]:
    """Two numbers as text, with as many digits as it takes to show that they differ."""
    if not mp.isfinite(left - right):
        first, second = (mp.nstr(k, 10) if mp.isfinite(k) else "no value" for k in (left, right))
        return first, second
    shown = [(mp.nstr(left, digits), mp.nstr(right, digits)) for digits in range(10, 56, 3)]
    return next((pair for pair in shown if pair[0] != pair[1]), shown[0])
