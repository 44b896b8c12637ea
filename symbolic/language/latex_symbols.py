"""The ways in which actuarial symbols are typed, brought to one.

An angle becomes ``\\angl{n}``, scripts on the left follow ``\\pre``, and a 1 over a status is
``\\first`` before it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection

from ...errors import InputError

_IN_BRACES = r"(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*"
_ARGUMENT = rf"\s*(\{{{_IN_BRACES}\}}|\\[A-Za-z]+|[^\s{{}}\\])"
_OPTION = r"(?:\[([^\[\]]*)\])?"
_SCRIPT = rf"[_^]\s*(?:\{{{_IN_BRACES}\}}|\\[A-Za-z]+|[^\s{{}}\\])\s*"
_SPACE = r"(?:\s|\\[,;:! ]|~)*"
_CORNER = rf"{_SPACE}(?:\\(?:[bB]ig|right)r?)?(?:\||\\(?:r?vert|mid|rceil|urcorner)(?![A-Za-z]))"
_END = "(?![A-Za-z])"


def _accented(letter: str, stars: str) -> str:
    return {"": letter, "*": rf"\bar {letter}", "**": rf"\ddot {letter}"}[stars]


def _symbol(letter: str, left: str | None, above: str | None, right: str, top: str | None) -> str:
    before = f"_{{{left}}}" * bool(left) + f"^{{{above}}}" * bool(above)
    return rf" \pre{before}" * bool(before) + f" {letter}_{{{right}}}" + f"^{{{top}}} " * bool(top)


def _bare(argument: str) -> str:
    return argument[1:-1] if argument.startswith("{") else argument


def _moved_one(found: re.Match[str]) -> str:
    raise InputError(
        r"a 1 that is moved by spaces may stand over the age or the term; write \overset{1}{x} "
        r"or \overset{1}{\overline{n}|}"
    )


_REWRITES: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    # The packages actuarialsymbol and actuarialangle.
    (rf"\\(term|pureendow|endow)xn{_END}", r"\\\1{x}{n}"),
    (rf"\\angl([nkr]){_END}", r"\\angl{\1}"),
    (
        rf"\\([aAslpqdE])x{_END}(\*{{0,2}}){_OPTION}{_OPTION}{_ARGUMENT}{_OPTION}",
        lambda m: _symbol(_accented(m[1], m[2]), m[3], m[4], _bare(m[5]), m[6]),
    ),
    (
        rf"\\actsymb{_OPTION}{_OPTION}{_ARGUMENT}{_ARGUMENT}{_OPTION}",
        lambda m: _symbol(_bare(m[3]), m[1], m[2], _bare(m[4]), m[5]),
    ),
    (
        rf"\\([ID])(b?)([aAs]){_END}(\*{{0,2}})",
        lambda m: f"({_accented(m[1], '*' * len(m[2]))} {_accented(m[3], m[4])})",
    ),
    (rf"\\term{_END}{_ARGUMENT}{_ARGUMENT}", r"{\\first \1:\\angl{\2}}"),
    (rf"\\pureendow{_END}{_ARGUMENT}{_ARGUMENT}", r"{\1:\\first \\angl{\2}}"),
    (rf"\\endow{_END}{_ARGUMENT}{_ARGUMENT}", r"{\1:\\angl{\2}}"),
    (rf"\\(?:(?:nthtop\*?|overset|stackrel)\s*(?:\{{1\}}|1)|itop{_END}){_ARGUMENT}", r"\\first \1"),
    # Angles that are drawn by hand.
    (rf"\\(?:lcroof|actuarialangle|enclose\{{actuarial\}}){_END}", r"\\angl "),
    (rf"\\(?:overline|bar)\s*\{{(?:\\left\.)?({_IN_BRACES}?){_CORNER}{_SPACE}\}}", r" \\angl{\1} "),
    (rf"\\overline{_END}{_ARGUMENT}{_CORNER}", lambda m: rf" \angl{{{_bare(m[1])}}} "),
    (rf"(?<=[{{:])\s*\\bar{_END}{_ARGUMENT}{_CORNER}", lambda m: rf" \angl{{{_bare(m[1])}}} "),
    (rf"(?<=[{{:])([\w +-]+)\\(?:rceil|urcorner){_END}", r" \\angl{\1} "),
    (
        r"\^\s*\{(?:\s*(?:\\[,;: ]|~|\\q?quad|\\h?(?:space|phantom)\{[^{}]*\})){2,}\s*1\}",
        _moved_one,
    ),
    (r"\^\s*\{\s*(?:\\[; ]|~|\\q?quad|\\h?(?:space|phantom)\{[^{}]*\})\s*1\}", _moved_one),
    # Scripts on the left.
    (rf"\\prescript{_ARGUMENT}{_ARGUMENT}", r" \\pre^\1_\2 "),
    (r"(?<=\\pre)\^\{\}|(?<=\\pre\^\{2\})_\{\}", ""),
    (
        rf"(?:\{{\s*\}}|(?<!\\)\\[,;:! ]|~)\s*(?=_|(?:{_SCRIPT}){{1,2}}{_SPACE}"
        r"\{?(?:[AE]|\\(?:bar|overline)\s*\{?A))",
        r" \\pre ",
    ),
    (rf"\{{((?:{_SCRIPT}){{1,2}})\}}", r" \\pre \1 "),
    ("ä", r"\\ddot a"),
    ("ā", r"\\bar a"),
)
_LETTER = rf"([pqAaEelds])[\s}})]*(?:(?=\^){_SCRIPT})?_[\s{{]*(?:\\first[\s{{]*)?"
_AGE = re.compile(rf"{_LETTER}[xy]")
_AGE_IN_FIGURES = re.compile(rf"{_LETTER}[0-9]{{2}}")
_MARKED = re.compile(r"\\(?:pre|ddot|bar|overline)|:|A")
_OTHER_COMMAND = re.compile(r"\\(?!(?:pre|ddot|bar|overline|angl|first)\b)(?:[A-Za-z]+|[,;:! ])")
_NO_RATE = re.compile(rf"\\angl{_ARGUMENT}[\s}}]*\}}|_\s*\\angl")
_RATE_I = re.compile(rf"(?<![A-Za-z\\_])[id]\s*\^\s*\{{\s*\(|\\angl{_ARGUMENT}\s*i\s*\}}")


def with_one_spelling(text: str) -> str:
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text


def symbols_in(text: str, own: Collection[str]) -> set[str]:
    """Which kinds a LaTeX text has of "life", "life with interest", "no rate" and "rate i".

    Letters that are the user's ``own`` make no symbol.
    """
    try:
        text = re.sub(r"\\ell(?![a-z])", "l", with_one_spelling(text))
    except InputError:
        return set()
    bare = _OTHER_COMMAND.sub(lambda command: " #"[command[0][1].isalpha()], text)
    letters = set(_AGE.findall(bare))
    # With nothing else to show it, p_{12} is no survival probability.
    if _MARKED.search(bare) or {"q", "l", "mu"} & set(own):
        letters |= set(_AGE_IN_FIGURES.findall(bare))
    letters -= {name for name in own if name not in ("q", "l")}
    found = {
        "life": letters,
        "life with interest": letters & set("AaE"),
        "no rate": _NO_RATE.search(text),
        "rate i": _RATE_I.search(text),
    }
    return {kind for kind, is_there in found.items() if is_there}
