"""Numbers and names as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from numbers import Real
from typing import Any, Self

_MISSING = {"", ".", "..", "...", "-", "--", ":", "na", "n/a", "#n/a", "n.a.", "nd", "nan", "null"}
_MONEY = "[$\u20ac\u00a3\u00a5]|USD|EUR|GBP|CHF"
_NUMBER = re.compile(
    rf"(?:{_MONEY})? ?(?P<open>\()?(?P<sign>[-+])? ?(?:{_MONEY})? ?(?P<inner>-)?"
    r"(?P<digits>[0-9][0-9.,' ]{0,60}?|[.,][0-9]{1,60})(?P<power>[eE][-+]?[0-9]{1,3})?"
    rf" ?(?P<unit>[%\u2030])?(?:{_MONEY})?(?P<after>-)?(?(open)\))"
    rf"(?: ?(?P<late>[%\u2030])| ?(?:{_MONEY}))?\*{{0,3}}"
)
_WITH_DECIMAL = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}' "
        rf"])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", "\u00df": "ss"})
_UNSEEN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u00ad\ufeff"))
_SHAPE = str.maketrans("23456789", "11111111")
SEXES = {
    "male": (
        "m male males man men masculin homme hommes h manner mann mannlich maschi hombres mannen "
        "homens"
    ),
    "female": (
        "f female females woman women feminin femme femmes w frauen frau weiblich femmine mujeres "
        "vrouwen mulheres"
    ),
    "total": "total both persons all unisex insgesamt totale ensemble t",
}


SIGNS = {"%": 100, "\u2030": 1_000}


class Marked(float):
    """A fraction whose cell had a percent or per mille sign. ``size`` is 100 or 1,000.

    ``stored`` differs from the fraction where a number format only printed the sign.
    """

    __slots__ = ("size", "stored")
    size: int
    stored: float

    def __new__(cls, value: float, size: int = 100, stored: float | None = None) -> Self:
        marked = super().__new__(cls, value)
        marked.size, marked.stored = size, value if stored is None else stored
        return marked


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN).translate(_UNSEEN)
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def label(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return "" if is_blank(cell) else str(int(cell) if whole else cell).strip()


@lru_cache(maxsize=4_096)
def words(text: str) -> str:
    """Lower case without accents, one space between words: "SumAssured_1" is "sum assured 1"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", tidy(text[:2_000]))
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[%\u2030]", bare.lower()))


def is_blank(item: Any) -> bool:
    if isinstance(item, str):
        return not item.strip()
    return (
        item is None
        or type(item).__name__ in ("NAType", "NaTType")
        or (isinstance(item, float) and item != item)
    )


def is_missing(cell: Any) -> bool:
    return is_blank(cell) or (
        isinstance(cell, str) and cell.strip("$\u20ac\u00a3 \t").lower() in _MISSING
    )


def number(cell: Any, decimal: str) -> float | None:
    """The value of a cell with that decimal mark, or None if it is no finite number."""
    if not isinstance(cell, str):
        real = isinstance(cell, Real) or type(cell).__name__ == "Decimal"
        if not real or isinstance(cell, bool) or not abs(cell) < 1e308:
            return None
        return cell if isinstance(cell, float) else float(cell)
    if cell.isascii() and cell.isdecimal() and len(cell) < 99:
        return float(cell)
    found = _NUMBER.fullmatch(tidy(cell))
    if not found or not _WITH_DECIMAL[decimal].fullmatch(found["digits"]):
        return None
    signs = [found[part] for part in ("open", "sign", "inner", "after") if found[part]]
    digits = re.sub(f"[^0-9{decimal}]", "", found["digits"]).replace(",", ".")
    places = {"%": 2, "\u2030": 3}.get(found["unit"] or found["late"], 0)
    value = float(f"{digits}e{int((found['power'] or 'e0')[1:]) - places}")
    if len(signs) > 1 or not math.isfinite(value):
        return None
    value = -value if signs and signs != ["+"] else value
    return Marked(value, 10**places) if places else value


def is_number(cell: Any) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_marks(cells: Iterable[Any]) -> tuple[dict[str, str], list[str]]:
    """For each mark, a cell that reads only with it; and some cells that read either way."""
    only: dict[str, str] = {}
    either: dict[str, str] = {}
    # Cells of one shape are read the same way, so the first of each stands for the rest.
    shapes: dict[str, str] = {}
    for cell in (c for c in cells if isinstance(c, str) and ("." in c or "," in c)):
        shapes.setdefault(cell.translate(_SHAPE), cell)
    for cell in shapes.values():
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            only.setdefault("." if comma is None else ",", cell)
        elif point != comma:
            either.setdefault("," if "," in cell else ".", cell)
    return only, list(either.values())


def sex_in(text: str, letters: bool = True) -> str:
    """The key of SEXES that a text names, if any. Without ``letters``, M and F do not count."""
    said = {word for word in words(text).split() if letters or len(word) > 1}
    found = [sex for sex, names in SEXES.items() if said & set(names.split())]
    # "All males" are male, but "unisex, 50% male" is not.
    found = found[:1] if found[1:] == ["total"] and "unisex" not in said else found
    return found[0] if len(found) == 1 else "total" if found else ""


def year_in(text: str) -> str:
    found = re.search(r"(?<![0-9])[12][0-9]{3}(?: ?[-/] ?[0-9]{2,4})?(?![0-9])", tidy(text))
    return found.group().replace(" ", "") if found else ""
