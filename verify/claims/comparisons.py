"""A statement about numbers, each known to within its error."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import mpmath as mp

from ...symbolic.core.algebra import COMPARE
from ..steps.obligations import agree
from .formulas import links, right_side
from .numbers import Number
from .printed import Printed
from .reading import Reading
from .sides import link_holds
from .studies import Studies
from .verdicts import Judgement, explained, relative_gap, told_apart

# A shorter decimal, or the base of a power as in 1.0525^10, is an exact input.
_ROUNDED, _ROUNDED_DIGITS = re.compile(r"(?<![\w.])[0-9]*\.[0-9]+(?![\w.]|\)? *\^)"), 4


def _compared(reading: Reading, studies: Studies, text: str) -> tuple[Judgement, Any]:
    """The judgement on a chain of comparisons, and the difference of the sides that break it."""
    shown = []
    for left, operator, right in links(reading, text):
        (a, a_error), (b, b_error) = (
            Number(reading, studies, s, 55).value(with_error=True) for s in (left, right)
        )
        shown.append(mp.nstr(a, 10))
        detail = f"the sides are {mp.nstr(a, 10)} and {mp.nstr(b, 10)}"
        if a_error + b_error and abs(a - b) <= a_error + b_error:
            if not COMPARE[operator](0, 0):
                return Judgement("undecided", shown[-1], f"{detail}, too close to tell apart"), 0
        elif not link_holds(a, operator, b, agree(a, b)):
            detail = "the sides are {} and {}".format(*told_apart(a, b))
            return Judgement("refuted", shown[-1], detail, gap=relative_gap(a, b)), a - b
    return Judgement("confirmed", shown[0], f"holds: {detail}"), 0


def _within_rounding(reading: Reading, studies: Studies, text: str, gap: Any) -> bool:
    """Whether a worked step, such as 1000*1.6289, is off only as its decimals were rounded."""
    quantity, text = reading.claim.quantity, reading.plain(text)
    if not quantity or [link[1] for link in links(reading, text)] != ["=="]:
        return False
    both, reach = f"{reading.plain(quantity)} - ({right_side(reading, text)})", 0
    for literal in _ROUNDED.finditer(both):
        if (read := Printed.read(literal[0])) and read.digits >= _ROUNDED_DIGITS:
            moved = (
                f"{both[: literal.start()]}({read.value + read.unit / 2}){both[literal.end() :]}"
            )
            value, _ = Number(reading, studies, reading.expression(moved), 55).value(
                with_error=True
            )
            reach += abs(value - gap)
    return bool(abs(gap) <= reach)


def judge_comparison(reading: Reading, studies: Studies, text: str) -> Judgement:
    claim, causes = reading.claim, []
    found, gap = _compared(reading, studies, text)
    if found.verdict == "refuted" and _within_rounding(reading, studies, text, gap):
        detail = f"{found.detail}, and its rounded constants explain the gap"
        return Judgement("rounding", found.computed, detail)
    for cause in claim.cause if found.verdict == "refuted" else ():
        altered = reading.altered(**claim.under(cause), quantity=cause.quantity or claim.quantity)
        again, left = _compared(altered, studies, cause.printed or text)
        causes.append(explained(cause.name, again.computed or "", gap, left, again.holds))
    return replace(found, causes=tuple(causes))
