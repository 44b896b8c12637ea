"""What a curve's values are and how they compound: by its own words, or by its publisher."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..tables.spelling import words

INSTANTANEOUS = "instantaneous forward"
# Each pattern takes its words from those after it, so that a zero-coupon price is no spot rate.
_QUOTES = {
    "discount": r"\bdisc\w* (factors?|function|curve)|^(discount|v|v t|p 0 t|zcb)$|\bdfs?\b"
    r"|deflator|\b(zcb|zero( coupon)?( bond)?) prices?|(diskont|abzins)\w*faktor"
    r"|facteurs? d actualisation",
    INSTANTANEOUS: r"\binst\w*( \w+){0,3} (forwards?|fwds?)|^svenf$|\bsv c ym if\b|^if$",
    "forward": r"\b(forwards?|fwds?)\b|terminzins",
    "spot": r"(\bswap )?(\bspot|\bzeros?\b|\bzc\b|kassazins|nullkupon)(.* swaps?\b)?|^sveny$"
    r"|\bsv c ym sr\b|^sr$|^bbsis \w i zst\b",
    "par": r"\bpar\b|\bswaps?\b|constant maturit|\bcmt\b|^svenpy$|\bsv c ym py\b|^py$",
}
_COMPOUNDINGS = {
    "continuous": r"\bcontinuous|\bcont comp|\b(zero|spot|rate|yield) (cc|cts)\b"
    r"|\bstetig|\bforces?\b|\bnacc\b",
    "half-yearly": r"\b(semi ?annual\w*|half yearly|twice a year|(bond|coupon) equivalent)"
    r"( comp\w*)?",
    "quarterly": r"quarterly comp|comp\w* quarterly",
    "monthly": r"monthly comp|comp\w* monthly",
    "yearly": r"\beffective\b(?! (date|from|as))|\b(annual(ly)?|yearly) (comp|coupon|zero coupon)"
    r"|\bcomp\w* (annual|yearly)",
}


class Convention(NamedTuple):
    """How a publisher quotes its curves. ``pattern`` is looked for in all of a table's words."""

    name: str
    pattern: str
    quote: str | None
    compounding: str
    unit: str


_TREASURY = "3 mo (4 mo )?6 mo 1 yr 2 yr 3 yr 5 yr 7 yr 10 yr"
_CONVENTIONS = (
    Convention("EIOPA", r"\bllp \d+ ext\b", "spot", "yearly", "fraction"),
    Convention("EIOPA", r"\beiopa\b|\brfr spot (no|with) va\b", None, "yearly", "fraction"),
    Convention("the Federal Reserve", r"\bsvenpy", "par", "half-yearly", "percent"),
    Convention("the Federal Reserve", r"\bsven[yf]", None, "continuous", "percent"),
    Convention("the ECB", r"\bsv c ym\b", None, "continuous", "percent"),
    Convention("the Bank of Canada", r"\bzc\d{3,4}yr\b", "spot", "continuous", "fraction"),
    Convention("the Bundesbank", r"\bbbsis \w i zst\b", "spot", "yearly", "percent"),
    Convention(
        "the Bank of England",
        r"\bglc\b|\buk (instantaneous )?(implied )?(nominal|real|ois|inflation) "
        r"(spot|forward) curve",
        None,
        "continuous",
        "percent",
    ),
    Convention(
        "the US Treasury",
        rf"\b{_TREASURY}\b|\bdgs\d|\bgs10\b|\briflgfc|\bbc 10year|daily treasury (par yield|rates)",
        "par",
        "half-yearly",
        "percent",
    ),
)


def _named(patterns: Mapping[str, str], texts: Iterable[str]) -> str | None:
    """What the first text to name any of them names, unless it names several."""
    for text in map(words, texts):
        found = []
        for name, pattern in patterns.items():
            text, count = re.subn(pattern, " ", text)
            found += [name] * bool(count)
        if found:
            return found[0] if len(found) == 1 else None
    return None


def quote_in(*texts: str) -> str | None:
    """The kind of value that the texts name. The earlier a text, the more it counts."""
    ultimate = re.compile("ultimate forward", re.IGNORECASE)
    return _named(_QUOTES, (ultimate.sub("", text) for text in texts))


def compounding_in(*texts: str) -> str | None:
    return _named(_COMPOUNDINGS, texts)


def convention_of(*texts: str) -> Convention | None:
    """That of the publisher whose codes or titles the texts have."""
    found = (c for text in map(words, texts) for c in _CONVENTIONS if re.search(c.pattern, text))
    return next(found, None)
