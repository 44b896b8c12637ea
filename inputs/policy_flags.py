"""Columns that give no field, yet show that the fields do not mean what they seem to."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..errors import shorten
from .tables.spelling import is_missing, label, number, words
from .tables.table import Table

_ATTAINED = r"^((current|attained) age|age (now|attained))$"
# A heading, the cells under it that change nothing, and what any other cell means.
_FLAGS = {
    r"^((prem|premium|payment|pay|billing) )?(freq|frequency|mode)$": (
        r"1|a|y|annual(ly)?|yearly|single|s|none",
        "premiums and benefits are taken as yearly",
    ),
    r"^((policy|contract) )?status$": (
        r"1|a|if|active|in ?force|in payment|live|current|paying|premium paying",
        "every row is valued as in force (where picks rows)",
    ),
}


def watched(table: Table, places: Mapping[str, int], ignore: Collection[str]) -> list[int]:
    skipped = {words(heading) for heading in ignore}
    named = table.named("|".join([*_FLAGS, _ATTAINED]))
    return [k for k in named if k not in places.values() and words(table.own[k]) not in skipped]


def _distinct(cells: Any) -> list[Any]:
    return list(cells.unique() if hasattr(cells, "unique") else dict.fromkeys(cells))


def objections(table: Table, places: Mapping[str, int], cells: Mapping[int, Any]) -> Iterator[str]:
    """``cells`` has the columns of the fields, and those that are watched."""
    for k in sorted(set(cells) - set(places.values())):
        heading = shorten(table.own[k])
        for pattern, (harmless, meaning) in _FLAGS.items():
            if k in table.named(pattern):
                said = (label(cell) for cell in _distinct(cells[k]) if not is_missing(cell))
                if odd := next((x for x in said if not re.fullmatch(harmless, words(x))), None):
                    yield f"'{heading}' has '{shorten(odd, 30)}', and {meaning}"
        if k in table.named(_ATTAINED) and {"age", "duration"} <= set(places):
            elapsed = any(number(cell, ".") for cell in _distinct(cells[places["duration"]]))
            if elapsed and list(cells[k]) == list(cells[places["age"]]):
                yield f"'{heading}' equals the column of ages, which must be those at issue"
