"""Any text as LaTeX that prints it, in ASCII and under any font encoding."""

from __future__ import annotations

import re
import unicodedata

_NAMED = """
ß ss  æ ae  Æ AE  œ oe  Œ OE  ø o  Ø O  ł l  Ł L  \u0131 i  £ pounds  € texteuro  ¥ textyen  § S
© copyright  ° textdegree  † dag  … dots  \u2013 textendash  — textemdash  ‰ textperthousand
\u2018 textquoteleft  \u2019 textquoteright  “ textquotedblleft  ” textquotedblright  | textbar
\\ textbackslash  ~ textasciitilde  ^ textasciicircum  < textless  > textgreater  ` textasciigrave
"""
_RELATIONS = "≤ le  ≥ ge  ≠ ne  \u00d7 times  ± pm  ≈ approx  ∞ infty  · cdot  → to"


def _pairs(listed: str) -> dict[str, str]:
    words = listed.split()
    return dict(zip(words[::2], words[1::2], strict=True))


_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    **{c: f"\\{name}{{}}" for c, name in _pairs(_NAMED).items()},
    **{c: f"$\\{name}$" for c, name in _pairs(_RELATIONS).items()},
    "\u2212": "$-$",
    "\u00b2": "$^2$",
    "\u00b3": "$^3$",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
}
_ACCENTS = _pairs(
    "\u0300 ` \u0301 ' \u0302 ^ \u0303 ~ \u0304 = \u0306 u \u0307 . \u0308 \" "
    "\u030a r \u030b H \u030c v \u0327 c"
)
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?!OMICRON|FINAL)|"
    r"(CAPITAL) LETTER (?=GAM|DEL|TH|LAM|XI|P[HS]?I|SIG|OME))(\w+)"
)
_LONGEST_WORD = 14
_ORDINARY = re.compile(r"[A-Z]?[a-z]{1,18}[.,;:]?")


def _character(character: str) -> str:
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        dotless = r"\i" if base == "i" else base
        return f"\\{_ACCENTS[marks[0]]}{{{dotless}}}"
    if not marks and (greek := _GREEK.fullmatch(unicodedata.name(base, ""))):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if greek[1] else name.lower()}$"
    # pdflatex has no glyph for it, and stopping would lose the document.
    return f"{{[}}U+{ord(character):04X}{{]}}\\allowbreak{{}}"


def escape(text: str) -> str:
    """Text as LaTeX. A long word may break after its punctuation, or failing that anywhere."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        parts = re.findall(r".{1,13}?(?:[^\w.]|_|\.(?![0-9]))(?![),])|.{1,14}", word)
        parts = parts if len(word) > _LONGEST_WORD and not _ORDINARY.fullmatch(word) else [word]
        words.append(r"\allowbreak{}".join("".join(map(_character, part)) for part in parts))
    return re.sub(r"-(?=-)", "-{}", " ".join(words))
