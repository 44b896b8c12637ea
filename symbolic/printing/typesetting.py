"""LaTeX as it is set, with marks where a long formula may break."""

from __future__ import annotations

import itertools
import re

_KEPT_WHOLE, _COEFFICIENT = 30, 4
# A break is best outside all brackets. One between factors shows a times sign.
_SIGN, _DEEPER, _FACTOR = r"\allowbreak ", r"\penalty300 ", r"\* "
_OPENING = ("{", "(", r"\left(", r"\left[", r"\left|")
_CLOSING = ("}", ")", r"\right)", r"\right]", r"\right|")
_TOKEN = re.compile(
    r"\\left[(\[|]|\\right[)\]|]|(?:\\, )?\\allowbreak |\\[A-Za-z]+|\\.| [-+] |[^\\{}() ]+|."
)


def width(latex: str) -> int:
    """Roughly how many characters wide the LaTeX is set."""
    visible = re.sub(r"\\(?:left|right|big[lr]|allowbreak|operatorname|mathrm|,)", "", latex)
    visible = re.sub(r"\\[A-Za-z]+", "x", visible)
    return len(re.sub(r"[{}^_ ]", "", visible)) + len(re.findall(r"[-+=]", visible))


def unbroken(marked: str) -> str:
    return marked.replace(r"\allowbreak ", "")


def _bracket(opening: str, inside: list[str], closing: str) -> list[str]:
    text = "".join(part for part in inside if not is_break(part))
    if opening == "{":
        return [f"{{{text}}}"]
    if width(text) <= _KEPT_WHOLE:
        return [f"{opening}{text}{closing}"]
    size = r"\bigg" if re.search(r"\\(frac|sum|prod)", text) else r"\big"
    deeper = [_DEEPER if part in (_SIGN, _DEEPER) else part for part in inside]
    return [f"{size}l{opening[-1]}", *deeper, f"{size}r{closing[-1]}"]


def is_break(part: str) -> bool:
    return part in (_SIGN, _DEEPER, _FACTOR)


def _between_factors(before: list[str]) -> list[str]:
    """The space between two factors, with a break unless the first is a short coefficient."""
    since = itertools.takewhile(lambda part: not is_break(part), reversed(before))
    is_short = width("".join(reversed(list(since)))) <= _COEFFICIENT
    return [r"\, "] if is_short else [r"\,", _FACTOR]


def parts(marked: str) -> list[str]:
    """Text, and the breaks that are allowed in it: before a sign, and between factors.

    TeX cannot break between \\left and \\right, so a long bracket gets a fixed size.
    """
    stack: list[list[str]] = [[""]]
    for token in _TOKEN.findall(marked):
        if token in _OPENING:
            stack.append([token])
        elif token in _CLOSING and len(stack) > 1:
            opening, *inside = stack.pop()
            stack[-1] += _bracket(opening, inside, token)
        elif token.endswith(r"\allowbreak "):
            stack[-1] += _between_factors(stack[-1]) if token.startswith(r"\,") else [_SIGN]
        else:
            stack[-1] += [_SIGN, token] if token in (" + ", " - ") else [token]
    return [part for level in stack for part in level]


def breakable(marked: str) -> str:
    return unbroken(marked) if r"\begin" in marked else "".join(parts(marked))
