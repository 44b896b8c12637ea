"""Dates as people write them."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Any

from .spelling import label, tidy, words

Date = datetime.date
_MONTHS = {
    name: month
    for month, names in enumerate(
        (
            "jan ene gen", "feb fev", "mar mrz maa", "apr avr abr", "may mai mei mag",
            "jun giu juin", "jul lug juil", "aug aou ago", "sep set",
            "oct okt ott out", "nov", "dec dez dic",
        ),
        1,
    )
    for name in names.split()
}  # fmt: skip
_TIME = re.compile(r"[T ]+[0-9]{1,2}:[0-9]{2}.*$")
_SERIAL_ZERO = Date(1899, 12, 30)


def _year(digits: str) -> int:
    """A year of two digits is the latest that is not in the future."""
    if len(digits) != 2:
        return int(digits)
    now = Date.today().year
    return now - (now - int(digits)) % 100


def _fiscal_year(text: str) -> str | None:
    """The first year of 2001/02 or 2001-2002."""
    found = re.fullmatch(r"([0-9]{4}) ?[-/] ?([0-9]{2}|[0-9]{4})", text)
    return found[1] if found and str(int(found[1]) + 1).endswith(found[2]) else None


def _respelled(texts: list[str]) -> list[str] | None:
    """A column of fiscal years, or of quarters such as 1990:4, in the usual spelling."""
    if all(map(_fiscal_year, texts)):
        return [text[:4] for text in texts]
    quarters = all(re.fullmatch(r"[12][0-9]{3}[:.]?[1-4]", text) for text in texts)
    return (
        [f"{t[:4]}Q{t[-1]}" for t in texts]
        if quarters and len({t[:4] for t in texts}) > 1
        else None
    )


def _parts(text: str, day_first: bool) -> tuple[str, int | str, int | str] | None:
    """The year, month and day in a text, or None if it is no date."""
    if (year := _fiscal_year(text)) and not 1 <= int(text[5:].strip(" -/")) <= 12:
        return year, 1, 1
    if found := re.fullmatch(r"([0-9]{4})(?:([01][0-9])([0-3][0-9])?)?", text):
        return found[1], found[2] or 1, found[3] or 1
    if found := re.fullmatch(r"([0-9]{4})\.(1|[01][0-9])", text):
        # A spreadsheet drops the last 0 of 1871.10.
        return found[1], 10 if found[2] == "1" else found[2], 1
    tokens = re.findall(r"[0-9]+|[a-z]+", words(text))
    tokens = [token for token in tokens if token not in ("st", "nd", "rd", "th", "m", "ay", "fy")]
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    long = [k for k, token in enumerate(digits) if len(token) == 4]
    if not digits or len(names) > 1 or len(long) > 1 or max(map(len, digits)) > 4:
        return None
    year = digits.pop(long[0] if long else -1)
    if names in (["q"], ["h"]):
        months = 3 if names == ["q"] else 6
        return (year, months * (int(digits[0]) - 1) + 1, 1) if len(digits) == 1 else None
    if names:
        month = _MONTHS.get(names[0][:4]) or _MONTHS.get(names[0][:3])
        return (year, month, [*digits, "1"][0]) if month and len(digits) < 2 else None
    if len(digits) == 2:
        return year, *(digits[::-1] if day_first and long != [0] else digits)
    is_month = len(digits) == 1 and not re.search("[.,]", text[4:] if long == [0] else "")
    return (year, [*digits, "1"][0], 1) if long and (is_month or text[0].isalpha()) else None


def date(cell: Any, day_first: bool = False, serial: bool = False) -> Date | None:
    if isinstance(cell, datetime.date):
        return Date(cell.year, cell.month, cell.day) if cell == cell else None
    text = _TIME.sub("", tidy(label(cell)))
    if serial and re.fullmatch(r"[0-9]{3,5}(\.[0-9]+)?", text):
        return _SERIAL_ZERO + datetime.timedelta(int(float(text)))
    text = text.removesuffix(".0")
    parts = _parts(text, day_first) if 4 <= len(text) <= 40 and text[0].isalnum() else None
    try:
        found = parts and Date(_year(parts[0]), int(parts[1]), int(parts[2]))
    except ValueError:
        return None
    return found if found and 1600 <= found.year <= 2300 else None


def is_date(cell: Any) -> bool:
    return bool(date(cell) or date(cell, True))


def month_number(day: Date) -> int:
    return 12 * day.year + day.month - 1


def _is_regular(days: Sequence[Date]) -> bool:
    months = sorted(map(month_number, set(days)))
    return len(months) > 12 and len({b - a for a, b in itertools.pairwise(months)}) == 1


def readings(cells: Sequence[Any], serial: bool, chosen: str | None) -> dict[str, list[Date]]:
    """The orders of day and month in which all the cells are dates. A month's first day is not
    taken for January's twelve first days."""
    texts = [label(cell) for cell in cells]
    cells, serial = (other, False) if (other := _respelled(texts)) else (cells, serial)
    found: dict[str, list[Any]] = {
        order: [date(cell, order == "day first", serial) for cell in cells]
        for order in ("day first", "month first")
    }
    if all(re.fullmatch(r"[0-9]{2}-[0-9]{2}-[0-9]{2}", text) for text in texts):
        found["year first"] = [date(f"{_year(text[:2])}{text[2:]}") for text in texts]
    found = {order: days for order, days in found.items() if all(days)}
    if chosen:
        return {"": found[chosen]} if chosen in found else {}
    if len(found) == 2 and found.get("day first") == found.get("month first"):
        return {"": found["day first"]}
    return {order: days for order, days in found.items() if _is_regular(days)} or found
