"""Columns that give no field, yet show that the fields do not mean what they seem to."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ...errors import shorten
from ..tables.spelling import is_missing, label, number, words
from ..tables.table import Table

_ATTAINED = r"^((current|attained) age|age (now|attained))$"
_NONE = r"0( 0+)?( %)?|n|no|none|false|nil"
_YEARLY = r"1|a|y|annual(ly)?|yearly|single|s|none"
# A "mode" of payment may be a means, and no frequency.
MEANS = r"direct debit|dd|standing order|(bank )?transfer|che(que|ck)|cash|((credit|debit) )?card"


class _Flag(NamedTuple):
    """The cells under a heading that change nothing, and what is assumed despite any other."""

    what: str
    harmless: str
    assumed: str
    stops: bool = False


_FREQUENCY = _Flag(
    "a frequency of payment",
    f"{_YEARLY}|{MEANS}",
    "it is read only if it is named with columns.premium_frequency or columns.frequency",
)
# The first pattern that fits a heading is taken.
_FLAGS = {
    r"^((prem|premium|payment|pay|billing) )?(freq|frequency|mode)$": _FREQUENCY._replace(
        stops=True
    ),
    r"^(?!.*\b(claims?|review|valuation|report\w*)\b).*freq(uency)?\b"
    r"|\b(payments|instal+ments|premiums) (per|a) year": _FREQUENCY,
    r"^((policy|contract) )?status$": _Flag(
        "the status of the policy",
        r"1|a|if|active|in ?force|in payment|live|current|paying|premium paying",
        "every row is valued as in force (where picks rows)",
        stops=True,
    ),
    r"^(lapse|surrender|termination|exit|death|cancel\w*) date|^date of (death|exit|lapse)"
    r"|^(lapsed|surrendered|cancell?ed|terminated|dead|deceased)$": _Flag(
        "a record of exits", _NONE, "every row is valued as in force (where picks rows)"
    ),
    r"\btiming\b|\barrears?\b|\bin advance\b": _Flag(
        "the timing of payments",
        "",
        "only the product sets that: an annuity due is in advance, an annuity immediate in arrears",
    ),
    r"\b(escalation|indexation|increase rate|cola)\b": _Flag(
        "a yearly increase", _NONE + "|level", "amounts are taken as level, but for [indexation]"
    ),
    r"\b(guarantee\w*|certain) (period|term|years)\b|\b(period|years) certain\b": _Flag(
        "a guaranteed period", _NONE, "annuities are taken to stop at death"
    ),
    r"\b(spouse|joint|second life|reversion\w*)\b|^age ?2$": _Flag(
        "about a second life",
        _NONE + "|single",
        "only second_age, second_sex, status and reversion are read",
    ),
    r"\b(extra mortality|table rating|flat extra|age rating|substandard)\b": _Flag(
        "a rating for extra mortality", _NONE + "|standard|std", "only mortality_factor is applied"
    ),
}


def watched(table: Table, places: Mapping[str, int], ignore: Collection[str]) -> list[int]:
    skipped = {words(heading) for heading in ignore}
    named = table.named("|".join([*_FLAGS, _ATTAINED]))
    return [k for k in named if k not in places.values() and words(table.own[k]) not in skipped]


def _distinct(cells: Any) -> list[Any]:
    return list(cells.unique() if hasattr(cells, "unique") else dict.fromkeys(cells))


def objections(
    table: Table, places: Mapping[str, int], cells: Mapping[int, Any]
) -> Iterator[tuple[str, bool]]:
    """What the file's columns say that a valuation would pass over, such as lapsed rows.

    Each with whether it stops a valuation. ``cells`` has the fields and the watched columns.
    """
    for k in sorted(set(cells) - set(places.values())):
        heading = shorten(table.own[k])
        for flag in [flag for pattern, flag in _FLAGS.items() if k in table.named(pattern)][:1]:
            said = (label(cell) for cell in _distinct(cells[k]) if not is_missing(cell))
            if odd := next((x for x in said if not re.fullmatch(flag.harmless, words(x))), None):
                seems = f"'{heading}' seems to be {flag.what}, and has '{shorten(odd, 30)}'"
                yield f"{seems}, but {flag.assumed}", flag.stops
        if k in table.named(_ATTAINED) and {"age", "duration"} <= set(places):
            elapsed = any(number(cell, ".") for cell in _distinct(cells[places["duration"]]))
            if elapsed and list(cells[k]) == list(cells[places["age"]]):
                yield f"'{heading}' equals the column of ages, which must be those at issue", True
