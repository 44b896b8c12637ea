"""The choices that a user may make about a file, and the assumptions made in reading it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NoReturn, TypeVar

from pydantic import BeforeValidator, Field

from ...errors import InputError, shorten
from . import dates
from .spelling import decimal_marks, label, sex_in, words
from .toml_file import Schema, Whole

Text = Annotated[str, BeforeValidator(lambda x: label(x) if isinstance(x, int | float) else x)]
UNITS = {
    "fraction": 1,
    "percent": 100,
    "per mille": 1_000,
    "basis points": 10_000,
    "per 100000": 100_000,
    "per million": 1_000_000,
}
_Item = TypeVar("_Item")


class Choices(Schema):
    """Keys of a study beside a file's name, and options of ``show`` and ``fit``."""

    sheet: Text | None = None
    part: Text | None = None
    column: Text | None = None
    sex: str | None = None
    year: Text | None = None
    where: dict[str, Text] = Field(default_factory=dict)
    unit: (
        Literal["fraction", "percent", "per mille", "basis points", "per 100000", "per million"]
        | None
    ) = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day first", "month first", "year first"] | None = None
    encoding: str | None = None
    hidden: Literal["read", "skip"] | None = None
    zeros: Literal["missing", "values"] | None = None
    tenor: Literal["one year", "one step"] | None = None
    first_age: Annotated[Whole, Field(ge=0, le=150)] | None = None


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """The names that are the wanted one, or failing that have all its words."""
    own = words(wanted)
    for test in (
        lambda name: name == wanted,
        lambda name: words(name) == own,
        lambda name: own and f" {own} " in f" {words(name)} ",
        lambda name: own and set(own.split()) <= set(words(name).split()),
    ):
        if found := [name for name in names if test(name)]:
            return found
    return []


def listed(names: Sequence[str]) -> str:
    shown = [f"'{shorten(name, 60)}'" for name in names]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:5], "...", *shown[-3:]])


@dataclass
class Reader:
    """The reading of one file: the user's choices, which of them were used, and the notes."""

    name: str
    choices: Choices
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    # Commas between cells show that the decimal mark is a point, unless a cell says otherwise.
    separator: str = ""
    # The length of a period, where the table's dates or headings give one.
    months: int = 12
    # Whether the study counts periods, so that each dated step of a scenario may be one.
    counts_periods: bool = False
    # By sheet, what to note if that sheet is the one that is read.
    sheet_notes: dict[str, list[str]] = field(default_factory=dict)

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.name}: {problem}")

    def note(self, words: str) -> None:
        if (line := f"{self.name}: {words}.") not in self.notes:
            self.notes.append(line)

    def wanted(self, option: str) -> Any:
        self.used.add(option)
        return getattr(self.choices, option)

    def ask(self, problem: str, option: str, names: Sequence[str]) -> NoReturn:
        flag = option.replace("_", "-").partition(".")[0]
        key = option.partition(".")[2]
        how = f"--{flag} '{key}=...'" if key else f"--{flag}"
        self.fail(f"{problem}; choose with {option} in a study, or {how}: {listed(names)}")

    def choose(self, option: str, items: Mapping[str, _Item], wanted: str | None = None) -> _Item:
        """One of the items by name: the only one, or the one that the option names."""
        key, names = option.partition(".")[2], list(items)
        wanted = wanted if key else self.wanted(option)
        if wanted is None and len(names) > 1:
            self.ask(f"there are {len(names)} choices of {key or option}", option, names)
        if wanted is not None:
            by_sex = [
                name for name in names if option == "sex" and sex_in(name) == sex_in(wanted) != ""
            ]
            found = by_sex or matching(wanted, names)
            if len(found) != 1:
                problem = f"'{shorten(wanted)}' fits {len(found) or 'none'} of the choices"
                self.ask(problem, option, found or names)
            self.note(f"{key or option} '{shorten(found[0])}' is read")
            return items[found[0]]
        return items[names[0]]

    def among(
        self, option: str, items: Sequence[_Item], name: Callable[[_Item], str]
    ) -> list[_Item]:
        """Those with the chosen name, if their names differ."""
        groups: dict[str, list[_Item]] = {}
        for item in items:
            groups.setdefault(name(item), []).append(item)
        if len(groups) < 2 or ("" in groups and getattr(self.choices, option) is None):
            return list(items)
        return self.choose(option, {key: group for key, group in groups.items() if key})

    def decimal(self, cells: Iterable[Any], patient: bool = False) -> str:
        """The decimal mark. If ``patient``, it is left empty while no cell settles it."""
        if chosen := self.wanted("decimal"):
            return str(chosen)
        only, either = decimal_marks(cells)
        if len(only) == 2:
            self.ask(f"it has both {listed(list(only.values()))}", "decimal", ".,")
        if "," in only:
            self.note("the decimal mark is a comma")
        elif only and any("," in cell for cell in either):
            self.note("commas in numbers separate thousands")
        unclear = [cell for cell in either if self.separator != "," or "," in cell]
        if not only and patient:
            return "." if self.separator == "," else ""
        if unclear and not only:
            self.ask(f"'{shorten(unclear[0])}' may be thousands or a decimal", "decimal", ".,")
        return next(iter(only), ".")

    def days(self, cells: Sequence[Any], serial: bool = False) -> list[dates.Date]:
        found = dates.readings(cells, serial, self.wanted("dates"))
        if not found:
            self.fail("its dates are not all in one order of day and month")
        if len(found) > 1:
            rows = zip(cells, *found.values(), strict=True)
            unclear = next((cell for cell, *days in rows if len(set(days)) > 1), cells[0])
            self.ask(f"'{shorten(unclear)}' can be several dates", "dates", list(found))
        ((order, result),) = found.items()
        if order:
            self.note(f"dates are read {order}")
        if str(result[0].year) not in str(cells[0]):
            self.note(f"the dates are read as running from {min(result)} to {max(result)}")
        return result

    def finish(self, title: str = "") -> tuple[str, ...]:
        """The notes. A choice that chose nothing is refused, unless the title bears it out."""
        said = {"sex": sex_in(title, False) == sex_in(self.choices.sex or "") != ""}
        said["year"] = bool(matching(self.choices.year or "", [title]))
        for option in Choices.model_fields:
            given = getattr(self.choices, option)
            if (given or given == 0) and not (
                option in self.used or said.get(option) or option == "decimal"
            ):
                self.fail(f"{option} is given, but the table has no such choice")
        return tuple(self.notes)
