"""A valuation's figures in words, as the small tables that the terminal and documents lead with.

A figure that has no place in ``_PLACES`` is named after its path, so that none is left out.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..errors import shorten

if TYPE_CHECKING:
    from ..numeric.core.figures import Figure
    from ..numeric.valuation.result import Valuation

_MAIN, _QUANTILES, _NEXT = "", "Quantiles", "Next year's reserve"
_NEXT_QUANTILES = "Quantiles of next year's reserve"
_SPREAD = "Standard deviation of that chance over the paths of interest"
_EXPECTED = "Value of the expected cash flows (interest risk alone)"
_NUMBER = r"(?P<number>-?[0-9].*)"
_LEVEL = r"(?P<level>[0-9].*)"
_MOMENT = "(mean|sd|skewness|kurtosis)"
# A path's pattern; then its table, row and column, in which {1} is the first group in words.
_PLACES = (
    (_MOMENT, _MAIN, "{1}", ""),
    (r"variance\.(\w+)", _MAIN, "variance from {1}", ""),
    (rf"probability\.(above|below)\.{_NUMBER}", _MAIN, "probability of a value {1} {2}", ""),
    (r"office\.(benefits|premiums)", _MAIN, "mean value of the {1}", ""),
    (r"office\.rho", _MAIN, "yearly growth of the expected cash flows", ""),
    (rf"(quantiles|tail_expectations)\.{_LEVEL}", _QUANTILES, "{2}", "{1}"),
    (rf"expected\.(quantiles|tail_expectations)\.{_LEVEL}", _EXPECTED, "{2} {1}", ""),
    (rf"(?:expected\.)?bounds\.(\w+)\.(\w+)\.{_LEVEL}", "Comonotonic bounds", "{3} {2}", "{1}"),
    (rf"expected\.{_MOMENT}", _EXPECTED, "{1}", ""),
    (rf"next_year\.(\w+)\.{_MOMENT}", _NEXT, "{2}", "{1}"),
    (r"next_year\.addition", _NEXT, "addition to today's reserve", "discounted"),
    (rf"next_year\.(reserve|discounted)\.(\w+)\.{_LEVEL}", _NEXT_QUANTILES, "{3}, {1}", "{2}"),
    (rf"next_year\.(\w*given_shock)\.{_LEVEL}", f"{_NEXT} given the shock", "{2} quantile", "{1}"),
    (rf"solvency\.(\w+)\.probability\.{_NUMBER}", "Solvency", "{1}", "chance with {2}"),
    (rf"solvency\.(\w+)\.surplus\.{_LEVEL}", "Solvency", "{1}", "surplus for {2}"),
    (rf"solvency\.(\w+)\.spread\.{_NUMBER}", _SPREAD, "{1}", "with {2}"),
    (r"sensitivities\.(mean|sd)\.(.+)", "Derivatives", "by {2}", "of the {1}"),
    (rf"later_reserves\.{_NUMBER}", "Later reserves, given the shocks", "at time {1}", ""),
)
_TITLES = {
    "limit": "Loss per policy in a very large block",
    "simulated": "Means by simulation, as a check",
    "surplus": "Surplus (assets less the loss)",
}
_WORDS = {
    "sd": "standard deviation",
    "quantiles": "quantile",
    "tail_expectations": "tail expectation",
    "pearson": "Pearson",
    "cashflows": "cash flows",
    "matching_cashflows": "matching cash flows",
    "undiscounted": "undiscounted total",
}
# Words that mean something of their own under one first word of a path.
_WORDS_UNDER = {
    "next_year": {
        "reserve": "at time 1",
        "given_shock": "reserve at time 1",
        "sd_given_shock": "remaining standard deviation",
    },
    "solvency": {
        "matched": "solvent (normal approximation, matched)",
        "normal": "solvent (normal approximation)",
        "simulated": "solvent (deaths simulated)",
        "shortfall": "short in some year",
    },
    "limit": {"rate": "mean square distance from the limit, times the policies"},
}
_MOST_COLUMNS = 4


@dataclass(frozen=True)
class Cell:
    """``margin`` is what follows a plus-or-minus sign, and ``marks`` name footnotes."""

    value: str = ""
    margin: str = ""
    marks: str = ""


@dataclass
class Section:
    """A table, by row and then by column, with the footnotes that it is the first to use."""

    title: str
    rows: dict[str, dict[str, Cell]] = field(default_factory=dict)
    footnotes: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _word(name: str, under: str = "") -> str:
    return (_WORDS | _WORDS_UNDER.get(under, {})).get(name, name.replace("_", " "))


def _percent(level: str) -> str:
    return f"{100 * float(level):.10g}%"


def in_words(path: str) -> str:
    """The name of any figure or series, from its path alone."""
    names, number = re.findall(r"^(.*?)(?:\.(-?[0-9][-+.0-9e]*))?$", path)[0]
    words = [_word(name) for name in names.split(".")]
    if number and re.search("(quantiles|tail_expectations|pearson|normal_power)$", names):
        words[-1], number = f"{_percent(number)} {words[-1]}", ""
    return capital(f"{', '.join(words).replace('expected,', 'expected')} {number}".strip())


def _place(path: str) -> tuple[str, str, str]:
    first, _, rest = path.partition(".")
    for pattern, *place in _PLACES:
        if found := re.fullmatch(pattern, path):
            words = [_word(group, first) for group in found.groups()]
            if "level" in found.re.groupindex:
                words[-1] = _percent(words[-1])
            if "number" in found.re.groupindex:
                words[-1] = f"{float(words[-1]):,.12g}"
            title, row, column = (capital(text.format("", *words)) for text in place)
            return title, row, column
    if not rest or rest[0] in "-0123456789":
        return _MAIN, in_words(path), ""
    row = _WORDS_UNDER.get(first, {}).get(rest) or in_words(rest)
    return _TITLES.get(first, in_words(first)), capital(row), ""


def decimals_for(value: float, digits: int = 5) -> int:
    """The decimal places that show so many digits; an amount of money gets two, or none."""
    if 100 <= abs(value) < 1e11:
        return 2 * (abs(value) < 1e4)
    return digits - 1 - math.floor(math.log10(abs(value))) if value else 0


def number(value: float, decimals: int | None = None) -> str:
    """A number at sensible digits, or rounded to ``decimals`` places, which may be negative."""
    decimals = decimals_for(value) if decimals is None else decimals
    if not round(value, decimals):
        return "0"
    if 1e-5 <= abs(value) < 1e12:
        return f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return f"{value:.{max(decimals + math.floor(math.log10(abs(value))), 0)}e}"


def _cell(path: str, figure: Figure) -> tuple[str, str, str]:
    """A figure's value, its margin if that shows in the digits, and what a reader must be told."""
    if figure.value is None:
        return "n/a", "", figure.method
    is_chance = bool(re.search(r"(^|\.)(probability|spread)\.", path))
    scale, unit = (100, "%") if is_chance else (1, "")
    value, error = scale * figure.value, scale * (figure.error or 0)
    decimals = decimals_for(value, 4 if is_chance or path.endswith(("skewness", "kurtosis")) else 5)
    if is_chance:
        # A chance near 1 is read by what it lacks.
        decimals = max(decimals_for(min(value, 100 - value), 2), 2)
    if is_chance and 0 < 100 - value < 1e-4 and error < 1e-4 and not figure.interval:
        return "> 99.9999%", "", ""
    if figure.interval:
        error = scale * max(abs(end - figure.value) for end in figure.interval)
    elif abs(value) <= error < 1e-4:
        value, decimals = 0, 4
    # An approximation from the moments stands beside the quantile itself, which shows its error.
    margin, error = "", error * ("approximation from the moments" not in figure.method)
    if 0 < error < 1e-6 * abs(value) and not figure.interval:
        # An error so small is left unsaid, and the digits that it touches are left out.
        decimals = min(decimals, math.floor(-math.log10(2 * error)))
    elif error > 0.5 * 10.0**-decimals or (figure.interval and error):
        decimals = min(decimals, 1 - math.floor(math.log10(error)))
        margin = number(math.ceil(error * 10.0**decimals) / 10.0**decimals, decimals) + unit
    is_approximate = figure.precision is not None or re.search("approxim|series", figure.method)
    caveat = figure.method if margin or is_approximate or figure.error is None else ""
    if margin:
        caveat += "; ± spans a 95% interval" if figure.interval else "; ± gives the error"
    return number(value, decimals) + unit, margin, caveat


def _subject(valuation: Valuation) -> str:
    if any(path.startswith("expected.") for path in [*valuation.figures, *valuation.series]):
        return "Present value of the loss (benefits less premiums)"
    later = re.search(r"cash flows' value (at time \S+)\.", " ".join(valuation.notes))
    return f"Value of the cash flows {later[1]}" if later else "Present value"


def _narrow(section: Section) -> Section:
    """The section, as a list if it has too many columns for a page."""
    if len(section.columns) > _MOST_COLUMNS:
        section.rows = {
            f"{row}: {column.lower()}": {"": cell}
            for row, cells in section.rows.items()
            for column, cell in cells.items()
        }
    return section


def sections(valuation: Valuation) -> list[Section]:
    """Every figure, in tables; the first has the mean and the standard deviation."""
    subject = _subject(valuation)
    found = {_MAIN: Section(subject)}
    found |= {title: Section(title) for title in (_QUANTILES, "Solvency", _SPREAD)}
    refuted = {check.figure for check in valuation.verification if check.verdict == "refuted"}
    places = {path: _place(path) for path in valuation.figures}
    for title, _, _ in places.values():
        found.setdefault(title, Section(title))
    order, marks = list(found), dict[str, int]()
    split = [figure.value for path, figure in valuation.figures.items() if path[:9] == "variance."]
    variance = sum(filter(None, split)) if all(split) else 0
    mortality = valuation.figures.get("variance.mortality")
    if mortality and mortality.value == mortality.error == 0 and "variance.interest" in places:
        del places["variance.mortality"]
        places["variance.interest"] = (_MAIN, "Variance", "")
    for path in sorted(places, key=lambda p: (order.index(places[p][0]), p not in ("mean", "sd"))):
        (title, row, column), figure = places[path], valuation.figures[path]
        value, margin, caveat = _cell(path, figure)
        if path == "mean" and "loss" in subject and "office.rho" not in valuation:
            row += " (the reserve)"
        if path.startswith("variance.") and figure.value and variance > 0:
            row += f" ({figure.value / variance:.1%})"
        if caveat and caveat not in marks:
            marks[caveat] = len(marks) + 1
            found[title].footnotes.append(f"[{len(marks)}] {capital(caveat)}.")
        flags = [f"[{marks[caveat]}]"] if caveat else []
        flags += ["REFUTED"] * (path in refuted)
        if column in found[title].rows.get(row, {}):
            row = path
        found[title].rows.setdefault(row, {})[column] = Cell(value, margin, " ".join(flags))
    return [_narrow(section) for section in found.values() if section.rows]


def verdicts(valuation: Valuation) -> Iterator[str]:
    """What the independent reference found: a count, then all that it did not confirm."""
    checks = valuation.verification
    if not checks and not valuation.not_checked:
        return
    confirmed = sum(check.verdict == "confirmed" for check in checks)
    yield (
        f"An independent reference confirmed {confirmed} of "
        f"{len(checks) + len(valuation.not_checked)} figures and lists."
    )
    for check in sorted(checks, key=lambda check: check.verdict != "refuted"):
        if check.verdict != "confirmed":
            gives = f"The reference gives {shorten(check.value, 40)}; " if check.value else ""
            detail = capital(gives + check.detail)
            yield f"{check.verdict.upper()}: {in_words(check.figure)}. {detail}."
    for reason in dict.fromkeys(valuation.not_checked.values()):
        paths = (path for path, why in valuation.not_checked.items() if why == reason)
        yield f"Not checked ({reason}): {'; '.join(map(in_words, paths))}."


def by_policy(valuation: Valuation, most: int) -> Iterator[Section]:
    """The lists that have an entry for each row of policies, as one table of the first rows."""
    lists = {name: valuation.series[name] for name in valuation.series if is_by_policy(name)}
    if lists:
        count = max(map(len, lists.values()))
        section = Section("For one policy of each row")
        for name, values in lists.items():
            for k, value in enumerate(values[:most], 1):
                cell = Cell("n/a" if value is None else number(value))
                section.rows.setdefault(f"Row {k}", {})[in_words(name).removesuffix("s")] = cell
            if missing := values.count(None):
                section.footnotes.append(f"{in_words(name)}: {missing:,} not available.")
        section.footnotes += [f"The first {most} of {count:,} rows."] * (count > most)
        yield section


def is_by_policy(name: str) -> bool:
    return name.endswith(("reserves", "premiums")) and not name.startswith("expected.")
