"""What checking a claim found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, get_args

Verdict = Literal[
    "refuted", "undecided", "copy-differs", "consistent", "noise", "rounding", "confirmed"
]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)


@dataclass(frozen=True)
class Explanation:
    """``share`` is the part of the gap that the altered inputs or formulas close."""

    name: str
    value: str
    share: float
    reproduces: bool


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    computed: str | None
    detail: str
    causes: tuple[Explanation, ...] = ()

    @property
    def holds(self) -> bool:
        return self.verdict not in ("refuted", "undecided")


@dataclass(frozen=True)
class Finding:
    paper: str
    id: str
    printed: str
    computed: str | None
    verdict: Verdict
    detail: str
    note: str | None = None
    remark: str | None = None
    causes: tuple[Explanation, ...] = ()

    @property
    def fails(self) -> bool:
        """A discrepancy that no note acknowledges, or a note on a claim that holds."""
        return (self.verdict in ("refuted", "undecided")) != (self.note is not None)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "causes": [vars(cause) for cause in self.causes], "fails": self.fails}


def explained(name: str, value: str, gap: Any, left: Any, reproduces: bool) -> Explanation:
    """``gap`` is the discrepancy, and ``left`` what remains of it under the cause."""
    return Explanation(name, value, float(1 - abs(left) / abs(gap)) if gap else 0.0, reproduces)
