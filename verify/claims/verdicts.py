"""What checking a claim found."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import mpmath as mp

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
    """``share`` is the part of the gap that the altered inputs or formulas close.

    A cause is ``stated`` in the claims file, or else was found among the usual slips. Among
    many slips one may fit ``by_chance``, if the printed digits are few.
    """

    name: str
    value: str
    share: float
    reproduces: bool
    stated: bool = True
    by_chance: bool = False

    @property
    def effect(self) -> str:
        agrees = " and agrees" * self.reproduces + ", perhaps by chance" * self.by_chance
        share = self.share if self.reproduces else min(self.share, 0.999)
        return f"which closes {share:z.1%} of the gap{agrees}"

    def __str__(self) -> str:
        start = "with" if self.stated else "possible cause:"
        return f"{start} {self.name}: {self.value}, {self.effect}"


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
    """``hint`` identifies a slip that surely fits, to be tried first on the next cell."""

    causes: tuple[Explanation, ...]
    tried: int
    complete: bool
    hint: Hint = frozenset()


@dataclass(frozen=True)
class Judgement:
    """``search`` looks for slips, for at most the seconds that it is given, a hinted one first."""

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
    """``gap`` is the size of a discrepancy relative to the smaller value, for a formula at its
    counterexample. ``table`` is the id of the claim's table, or its own. ``letters`` says how
    each symbol was taken, ``cautions`` what may not have been meant, and ``kind`` what was
    compared."""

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

    @property
    def letters_in_words(self) -> str:
        return in_words(self.letters)

    @property
    def detail(self) -> str:
        """The summary, with the causes, the cautions and how any LaTeX was read. It has the
        letters too, if any is more than a whole number or a parameter of the model."""
        readings = (f"LaTeX read as {text}" for text in self.read_as)
        usual = all(re.match("=|whole|.*as the model allows", w) for w in self.letters.values())
        letters = [] if usual else [f"letters: {self.letters_in_words}"]
        return "; ".join(
            [self.summary, *map(str, self.causes), *self.cautions, *readings, *letters]
        )

    @property
    def fails(self) -> bool:
        """A discrepancy that no note acknowledges, or a note on a claim that holds."""
        return (self.verdict in ("refuted", "undecided")) != (self.note is not None)

    def to_dict(self) -> dict[str, Any]:
        own = {
            key: value for key, value in vars(self).items() if key not in ("summary", "_displays")
        }
        causes = [vars(cause) for cause in self.causes]
        return {**own, "detail": self.detail, "causes": causes, "fails": self.fails}


def in_words(letters: Mapping[str, str]) -> str:
    """Letters that were taken alike are named together. Those with values need no mention."""
    groups: dict[str, list[str]] = {}
    for name, words in letters.items():
        if not words.startswith("="):
            groups.setdefault(words, []).append(name)
    return "; ".join(f"{', '.join(names)} ({words})" for words, names in groups.items())


def relative_gap(true: Any, printed: Any) -> float | None:
    gap = float(abs(true - printed) / (min(abs(true), abs(printed)) or abs(true - printed) or 1))
    return gap if math.isfinite(gap) else None


def explained(name: str, value: str, gap: Any, left: Any, reproduces: bool) -> Explanation:
    """``gap`` is the discrepancy, and ``left`` what remains of it under the cause."""
    return Explanation(name, value, float(1 - abs(left) / abs(gap)) if gap else 0.0, reproduces)


def told_apart(left: Any, right: Any) -> tuple[str, str]:
    """With as many digits as it takes to show that they differ."""
    if not mp.isfinite(left - right):
        first, second = (mp.nstr(k, 10) if mp.isfinite(k) else "no value" for k in (left, right))
        return first, second
    shown = [(mp.nstr(left, digits), mp.nstr(right, digits)) for digits in range(10, 56, 3)]
    return next((pair for pair in shown if pair[0] != pair[1]), shown[0])
