"""What the heading of a column in a list of policies names, or seems to name."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from ...errors import shorten
from ..tables.spelling import words

NAMES = {
    "product": "product, product type, plan, plan type, policy type, product name",
    "sex": "sex, gender, sexe, geschlecht",
    "age": "age, issue age, age at issue, entry age, age at entry, eintrittsalter",
    "duration": "duration, policy duration, years in force, duration years, elapsed years",
    "benefit": "benefit, sum assured, sum insured, face amount, face value, death benefit, "
    "benefit amount, amount insured, versicherungssumme",
    "premium": "premium, annual premium, yearly premium, premium pp",
    "count": "count, policy count, number of policies, policies, lives",
    "term": "term, policy term, term years, annuity term, laufzeit",
    "deferral": "deferral, deferral period, deferment, deferment period, deferred period",
    "premium_term": "premium term, premium paying term, premium payment term, prem term, "
    "premium paying period, premium payment period, ppt",
    "survival_benefit": "survival benefit, maturity benefit",
    "mortality_factor": "mortality factor, mortality multiplier",
    "coupon": "coupon",
    "loading": "loading",
    "id": "id, policy id, policy number, policy no, policy ref, policy reference, contract id, "
    "contract number, contract no, pol id, pol no, point id, model point id",
    "issue_date": "issue date, date of issue, policy issue date",
    "frequency": "frequency, freq, payment frequency, payment freq, pay frequency, pay freq, "
    "benefit frequency, benefit freq, annuity frequency, payments per year, payments a year",
    "premium_frequency": "premium frequency, premium freq, prem frequency, prem freq, "
    "premium payment frequency, billing frequency, premiums per year, premiums a year",
    "second_age": "second age, age 2, second life age, spouse age, spouses age, partner age, "
    "joint age, joint life age, second issue age, issue age 2",
    "second_sex": "second sex, sex 2, gender 2, second gender, second life sex, spouse sex, "
    "spouse gender, partner sex, joint sex",
    "status": "status, life status, joint status, joint life status, lives status",
    "reversion": "reversion, reversion rate, reversion share, reversion percentage, "
    "reversionary percentage, spouse percentage, survivor percentage",
}
# Fields that a near spelling is not worth a question about, and those that are no numbers.
LABELS = ("id", "status")
TEXT_FIELDS = (
    "product",
    "sex",
    "second_sex",
    "frequency",
    "premium_frequency",
    "issue_date",
    *LABELS,
)
_FIELD_OF = {n.replace(" ", ""): field for field, names in NAMES.items() for n in names.split(", ")}
QUALIFIED = re.compile(
    r"\b(current|attained|remaining|month\w*|quarterly|thousands?|millions?|000s?)\b"
)
_CURRENCIES = (
    "AED|AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KES|KRW|MXN|MYR|NGN|NOK|NZD|"
    "PHP|PLN|RMB|SAR|SEK|SGD|THB|TRY|TWD|USD|VND|ZAR"
)
_PERSON = r"(annuitant|pensioner|insured|assured|life|member|policy ?holder|client|ph)s?"
_YEARLY = r"((annual|yearly) )?"
# Less usual names, which are read only for a field that is needed and has no other column.
_OTHER_NAMES = {
    "age": rf"{_PERSON} ((issue|entry) )?age|age (of )?{_PERSON}|(iss|start|starting) age"
    r"|age (at )?(issue|entry|start|inception|purchase|commencement)|alter|edad|eta|leeftijd|idade",
    "issue_date": r"(policy |contract |risk )?(inception|commencement|start|entry|effective) date"
    r"|date of (inception|commencement|entry)",
    "premium_frequency": r"(prem|premium|premium payment|billing) mode",
    "sex": rf"{_PERSON} (sex|gender)|(sex|gender) (of )?{_PERSON}|sexo|sesso|geslacht",
    "benefit": r"(insured |death )?capital( (assure|asegurado|assicurato|deces|insured))?|face"
    r"|(insured|assured|cover|coverage|face|benefit) (sum|amount|amt)|cover|coverage|sa"
    r"|amount of (insurance|cover)|suma asegurada|verzekerd (bedrag|kapitaal)|jahresrente"
    rf"|{_YEARLY}(annuity|pension|benefit|rente)( (amount|payment|income))?( pa| p a)?",
}
# In a list of annuitants this is the benefit; elsewhere it is more likely a salary or a premium.
_INCOME = rf"{_YEARLY}(income|payment|amount)( pa| p a)?"
_ISSUE = r"(issue|start|inception|entry|commencement|effective)"
# Headings such as "Commencement" or "Year of entry". "Start" may also be something else.
_PERHAPS_ISSUE = (
    rf"^((policy|contract|cover|risk) |year (of )?|date |date of (?!issue|entry|commencement))?"
    rf"({_ISSUE}|issued|started|commenced|incepted)( (on|from|dt))?$"
)
# By the field that a column bears on: its heading, what it seems to be, and how to give the field.
# With no remedy, the column may be the field itself. The first pattern that fits is taken.
_HINTS = (
    (
        "duration",
        rf"{_ISSUE} (date|year)|date of (issue|entry|commencement)|{_PERHAPS_ISSUE}",
        "the date of issue",
        "name it with columns.issue_date, and give a valuation_date",
    ),
    (
        "duration",
        r"months in force|(duration|elapsed).*\b(m|mths?|months?|days?|q|quarters?)\b",
        "the time since issue, not in years",
        "add a column duration, in years",
    ),
    (
        "duration",
        r"policy years?",
        "the policy year, which counts from 1",
        "add a column duration, which counts from 0",
    ),
    ("duration", r"duration|elapsed", "the time since issue", ""),
    (
        "premium_term",
        r"prem\w* (cease|end)|\b(prem|pay)\w* .*\bmonths\b",
        "the end of the premiums",
        "add a column premium_term, in whole years from issue",
    ),
    (
        "premium_term",
        r"\b(prem|pay)\w* .*\b(term|period|years)\b|\bppt\b",
        "the years of premiums",
        "",
    ),
    ("deferral", r"\bdefer", "the years of deferral", ""),
    (
        "term",
        r"^(?!prem|pay).*(maturity|expiry) (age|date|year)",
        "the end of the contract",
        "add a column term, in whole years from issue",
    ),
    ("term", r"^(?!prem|pay).*\bterm\b", "the term", ""),
    (
        "premium",
        r"\b(monthly|quarterly|modal) prem(ium)?\b|\bprem(ium)? (rate|per)\b",
        "an instalment or a rate of premium",
        "add a column premium, the amount a year",
    ),
    (
        "premium",
        r"^(?!.*\b(freq\w*|mode|status|type|date|method|currency)\b).*\bprem(ium)?\b",
        "the premium",
        "",
    ),
    ("count", r"\bcount\b", "the number of policies", ""),
)


@lru_cache(maxsize=4_096)
def field_named(heading: str) -> str | None:
    bare = re.sub(rf"[(\[]((?i:years?|yrs)|{_CURRENCIES}|[$\u20ac\u00a3])[)\]]", "", heading)
    return _FIELD_OF.get(words(bare).replace(" ", ""))


def other_names(headings: Sequence[str]) -> dict[str, list[int]]:
    """By field, the columns that have one of its less usual names."""
    names = [words(heading) for heading in headings]
    patterns = dict(_OTHER_NAMES)
    if any(re.search("annuit|pension", name) for name in names):
        patterns["benefit"] += f"|{_INCOME}"
    return {
        field: [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]
        for field, pattern in patterns.items()
    }


def how_to_map(field: str) -> str:
    return f"columns.{field} in a study, or --columns {field}=HEADING"


def misspelling(heading: str, absent: Collection[str]) -> str:
    """The question to ask, if the heading is nearly the name of an absent field."""
    name = words(heading)
    near = [field for field in absent if abs(len(field) - len(name)) < 2 and field not in LABELS]
    for field in difflib.get_close_matches(name.replace(" ", "_"), near, 1, 0.8):
        return (
            f"unknown column '{shorten(heading)}'; did you mean '{field}'? If so, name it with "
            f"{how_to_map(field)}; if not, list it in ignore"
        )
    return ""


def suspicion(heading: str, absent: Collection[str]) -> str:
    """What the column seems to be, if passing it over would leave a field at its default."""
    for field, pattern, what, remedy in _HINTS:
        if field in absent and re.search(pattern, words(heading)):
            remedy = remedy or f"if it is, in the same unit, name it with columns.{field}"
            return (
                f"'{shorten(heading)}' seems to be {what}, and is not read: {remedy}; or, to go "
                f"without {field}, list it in ignore"
            )
    return ""


def is_vague(heading: str) -> bool:
    """Whether the suspicion that it raises is too weak to stop a valuation."""
    return bool(re.search(_PERHAPS_ISSUE, words(heading)))
