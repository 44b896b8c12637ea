"""What a spreadsheet's number format says about the unit of a cell."""

from __future__ import annotations

import operator
import re
from functools import lru_cache

from .spelling import SIGNS, Marked

# Quoted text, a bracket, an escaped, padded or repeated character, or any other character.
_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|.', re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) ?(-?[0-9]*\.?[0-9]+)\]")
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_SCALED = "scaled"


def _printed(token: str) -> str:
    """The text that a token adds to the number. A currency is written as [$text-locale]."""
    if token.startswith("[$"):
        return token[2:].rstrip("]").partition("-")[0]
    return "" if token[0] in "[_*" else token.strip('"').removeprefix("\\")


def _sign(tokens: list[str]) -> str:
    """The percent or per mille sign that a section of a format shows.

    A bare % shows the value times 100. Any other sign is only text beside the value.
    """
    if "%" in tokens:
        return _SCALED
    digits = [k for k, token in enumerate(tokens) if token in "0#?"]
    after = "".join(map(_printed, tokens[digits[-1] + 1 if digits else 0 :]))
    sign = after.removeprefix("General").lstrip(" )\u00a0\u202f")[:1]
    return sign if sign in SIGNS else ""


@lru_cache(maxsize=1_024)
def _sections(style: str) -> list[tuple[re.Match[str] | None, str]]:
    """The condition and the sign of each section."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(style):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return [
        (next(filter(None, map(_CONDITION.fullmatch, tokens)), None), _sign(tokens))
        for tokens in sections[:3]
    ]


def as_shown(value: float, style: str) -> float:
    """The value that a cell shows in its number format.

    0.0313 in the format 0.00%, and 3.13 in the format 0.00" %", are both 3.13%.
    """
    sections = _sections(style)
    if sections[0][0]:
        fitting = (s for c, s in sections if not c or _COMPARE[c[1]](value, float(c[2])))
        sign = next(fitting, "")
    else:
        sign = sections[value < 0 and len(sections) > 1][1]
    if sign == _SCALED:
        return Marked(value)
    return Marked(value / SIGNS[sign], SIGNS[sign], value) if sign else value
