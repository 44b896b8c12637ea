"""A block of policies, from ``[[policy]]`` tables, a file, or columns in memory."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...errors import InputError, shorten, suggestion
from ..readers.columns import Columns, Indices, group, whole_if_all
from ..readers.life_table import MAX_AGE
from ..readers.policy_file import Layout, read_policy_columns
from ..readers.policy_headings import TEXT_FIELDS
from ..tables import dates
from ..tables.arithmetic import evaluated
from ..tables.reader import Choices, Reader
from ..tables.source import MAX_POLICY_BYTES, Source
from ..tables.spelling import is_blank, label, sex_in, words
from ..tables.toml_file import ONE_OR_MORE, Real, Schema, validated
from . import policy_fields
from .policy_fields import BLANK, CONTINUOUS, SINGLE_PREMIUM, Status


class Product(IntEnum):
    """The kinds of contract. A study writes the name in lower case, with spaces."""

    WHOLE_LIFE = 0
    TERM = 1
    ENDOWMENT = 2
    PURE_ENDOWMENT = 3
    DEFERRED_INSURANCE = 4
    ANNUITY_DUE = 5
    ANNUITY_IMMEDIATE = 6
    TEMPORARY_ANNUITY = 7
    DEFERRED_ANNUITY = 8
    BOND = 9
    SCHEDULE = 10


PRODUCTS = {
    **{product.name.lower().replace("_", " "): product for product in Product},
    "annuity": Product.ANNUITY_DUE,
    "life annuity": Product.ANNUITY_DUE,
    "immediate annuity": Product.ANNUITY_IMMEDIATE,
    **dict.fromkeys(("term insurance", "term assurance", "term life"), Product.TERM),
    **dict.fromkeys(("whole of life", "whole life insurance", "wholelife"), Product.WHOLE_LIFE),
    "endowment assurance": Product.ENDOWMENT,
}
ANNUITIES = (
    Product.ANNUITY_DUE,
    Product.ANNUITY_IMMEDIATE,
    Product.TEMPORARY_ANNUITY,
    Product.DEFERRED_ANNUITY,
)
_NEEDS_TERM = (
    Product.TERM,
    Product.ENDOWMENT,
    Product.PURE_ENDOWMENT,
    Product.TEMPORARY_ANNUITY,
    Product.BOND,
)
_DEFERRED = (Product.DEFERRED_INSURANCE, Product.DEFERRED_ANNUITY)
_ENDOWMENTS = (Product.ENDOWMENT, Product.PURE_ENDOWMENT)
_APPLIES_TO: dict[str, Collection[Product]] = {
    "term": set(Product) - {Product.WHOLE_LIFE, Product.SCHEDULE},
    "deferral": (*_DEFERRED, Product.TERM, *ANNUITIES),
    "premium_term": set(Product) - {Product.SCHEDULE},
    "survival_benefit": (Product.TERM, *_ENDOWMENTS),
    "coupon": (Product.BOND,),
    "second_age": set(Product) - {Product.BOND},
    "reversion": ANNUITIES,
}
_DOES_NOT_APPLY = "does not apply to this product"
_SEXES = {"male": 0, "female": 1}
MAX_AMOUNT = 1e15
# How a premium is found, if it is not given. Its column has these numbers with a minus sign.
NET, GROSS = 1, 2
_PERIODS = ("term", "deferral", "premium_term")
_AMOUNTS = ("survival_benefit", "coupon", "loading", "reversion")
_WORDS = tuple(field for field in TEXT_FIELDS if field not in ("id", "issue_date"))
# What a field is when it is left out. Only where that is NaN may a cell be blank.
DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(TEXT_FIELDS),
    "duration": 0,
    "benefit": 1.0,
    "premium": 0.0,
    "count": 1.0,
    "mortality_factor": 1.0,
    **dict.fromkeys(("age", "second_age", *_PERIODS, *_AMOUNTS), np.nan),
}
_Amounts = Annotated[
    tuple[Annotated[Real, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)], ...], Field(max_length=MAX_AGE)
]


class Schedule(Schema):
    """User-defined benefits by policy year: on death at its end, and if alive at its start."""

    benefits: _Amounts = ()
    payments: _Amounts = ()
    premiums: _Amounts = ()

    @property
    def years(self) -> int:
        return max(len(self.benefits), len(self.payments) - 1, len(self.premiums))

    @property
    def end(self) -> int:
        """The length of the longest list. A last payment as death cover expires is a maturity."""
        matures = any(self.benefits[-1:]) and len(self.payments) == len(self.benefits) + 1
        return max(len(self.benefits), len(self.payments) - matures, len(self.premiums))


@dataclass(frozen=True)
class Kinds:
    """Policies that differ only in their amounts.

    A blank is -1, or NaN for ``reversion``. A column of years is of integers if all are whole.
    """

    first_row: Indices
    product: Indices
    sex: Indices
    age: NDArray[Any]
    duration: NDArray[Any]
    term: NDArray[Any]
    deferral: NDArray[Any]
    premium_term: NDArray[Any]
    frequency: Indices
    premium_frequency: Indices
    status: Indices
    second_sex: Indices
    second_age: NDArray[Any]
    reversion: NDArray[np.float64]
    schedule: Indices
    net: Indices
    has_extra: Indices
    mortality_factor: NDArray[np.float64]


@dataclass(frozen=True)
class Policies:
    """A block of policies, by column.

    Each amount is a column, or one number for all. ``extra`` is a survival benefit or coupon.
    """

    columns: Columns
    kinds: Kinds
    kind_of: Indices
    benefit: NDArray[Any]
    extra: NDArray[Any]
    premium: NDArray[Any]
    loading: NDArray[Any]
    count: NDArray[Any]
    schedules: tuple[Schedule, ...]
    notes: tuple[str, ...]
    valuation_date: date | None = None

    @property
    def ids(self) -> list[str] | None:
        """Each row's ``id`` as text, if there are any."""
        if (given := self.columns.values.get("id")) is None:
            return None
        cells = np.broadcast_to(np.asarray(given, dtype=object), self.columns.size).tolist()
        return [x if isinstance(x, str) else "" if is_blank(x) else label(x) for x in cells]

    def refuse(self, bad_kinds: Any, field: str, problem: str, *values: NDArray[Any]) -> None:
        """Name the first row of any bad kind; ``values`` by kind fill the braces of the problem."""
        if np.any(bad_kinds):
            kind = min(np.flatnonzero(bad_kinds), key=self.kinds.first_row.__getitem__)
            said = problem.format(*(column[kind] for column in values))
            self.columns.fail(self.kinds.first_row[kind], field, said)


def product_named(word: str) -> int | str:
    name = words(word)
    if name in PRODUCTS:
        return int(PRODUCTS[name])
    return f"'{shorten(word)}' is unknown{suggestion(name, PRODUCTS)}" if word else "is missing"


def _sex(word: str) -> int | str:
    return _SEXES.get(sex_in(word), f"must be M or F, not '{shorten(word)}'") if word else -1


def _check_terms(policies: Policies) -> None:
    """Refuse a row that lacks a field that its product needs, or whose periods conflict."""
    kinds, refuse = policies.kinds, policies.refuse

    def among(*products: Product) -> Any:
        return np.isin(kinds.product, products)

    refuse(
        ~among(Product.BOND) & (kinds.age < 0),
        "age",
        "is blank or NaN" if "age" in policies.columns.values else "is not given",
    )
    given = policies.columns.values
    hint = "; duration is the years since issue" * ("duration" in given and "term" not in given)
    refuse(among(*_NEEDS_TERM) & (kinds.term < 0), "term", f"is needed for this product{hint}")
    refuse(among(*_DEFERRED) & (kinds.deferral < 0), "deferral", "is needed for this product")
    refuse(
        among(Product.SCHEDULE) != (kinds.schedule >= 0),
        "product",
        '"schedule" goes with the lists benefits, payments or premiums of a [[policy]]',
    )
    lengths = np.array([*(own.years or -1 for own in policies.schedules), -1])[kinds.schedule]
    end = np.where(kinds.term >= 0, kinds.term + np.maximum(kinds.deferral, 0), lengths)
    problem = "{:g} is past the term, which ends after {:g} years"
    dated = "issue_date" in given and policies.valuation_date
    for field, years, said in (
        ("issue_date", kinds.duration, f"is too early: duration {problem}")
        if dated
        else ("duration", kinds.duration, problem),
        ("premium_term", kinds.premium_term, problem),
    ):
        refuse((end >= 0) & (years > end + 1e-9), field, said, years, end)
    for field in (f for f in _PERIODS if getattr(kinds, f).dtype.kind == "f"):
        often = kinds.premium_frequency if field == "premium_term" else kinds.frequency
        years, periods = getattr(kinds, field), np.where(often == CONTINUOUS, 12, often)
        broken = abs(years * periods - np.round(years * periods)) > 1e-9
        key = "premium_frequency" if field == "premium_term" else "frequency"
        whole = f"must be a whole number, not {{:g}}, as its {key} is 1"
        refuse(broken & (periods == 1), field, whole, years)
        refuse(broken, field, "must be a multiple of 1/{}, not {:.10g}", periods, years)
    for_each = "is needed, as there is a table for each"
    refuse((kinds.sex < 0) & ~among(Product.BOND), "sex", for_each)
    two = kinds.status > Status.SINGLE
    refuse(two & among(Product.BOND), "status", _DOES_NOT_APPLY)
    refuse(two & (kinds.second_age < 0), "second_age", "is needed for a policy on two lives")
    refuse(two & (kinds.second_sex < 0), "second_sex", for_each)
    only = '"reversionary" is only for an annuity'
    refuse((kinds.status == Status.REVERSIONARY) & ~among(*ANNUITIES), "status", only)


def _lives(columns: Columns, read: dict[str, Any]) -> Iterator[str]:
    """Settle each row's status. Extracts write 0 for the age of a second life that there is not."""
    status, age, reverts = read["status"], read["second_age"], read["reversion"] > 0
    status = np.where((status == BLANK) & reverts, Status.LAST_SURVIVOR, status)
    status = np.where((status == BLANK) & (read["reversion"] == 0), Status.SINGLE, status)
    columns.refuse(
        (status == BLANK) & (age > 0),
        "status",
        lambda _: 'is needed with a second_age: "joint", "last survivor" or "reversionary"',
    )
    single = status <= Status.SINGLE
    columns.refuse(single & reverts, "reversion", lambda _: "needs a status on two lives")
    stated = (read["status"] == Status.SINGLE) & (age > 0)
    yield from columns.remark(stated, 'second_age is not used, as the status is "single"')
    if "second_sex" in columns.values and "second_age" not in columns.values and np.all(single):
        yield "warning: second_sex is not used, as no policy has a second_age."
    read["status"] = np.maximum(status, Status.SINGLE)
    read["second_age"] = np.where(single, BLANK, age)
    read["second_sex"] = np.where(single, 0, read["second_sex"])
    read["reversion"] = np.where(single, np.nan, read["reversion"])


def _frequencies(columns: Columns, read: dict[str, Any]) -> Iterator[str]:
    """Settle both frequencies. Premiums follow the benefits, unless there is only one."""
    often = columns.choice("frequency", policy_fields.frequency)
    own = columns.choice("premium_frequency", policy_fields.frequency)
    own = np.where((own == BLANK) & (often == SINGLE_PREMIUM), SINGLE_PREMIUM, own)
    read["frequency"] = read["premium_frequency"] = often = np.where(often < 0, 1, often)
    if not {"frequency", "premium_frequency"} & set(columns.values):
        return
    product, years = read["product"], read["premium_term"]
    at_once = _is_among(product, [*ANNUITIES, Product.BOND]) & (read["deferral"] <= 0)
    single = (own == SINGLE_PREMIUM) | (at_once & (years < 0))
    columns.refuse(single & (years > 1), "premium_term", lambda _: "is 1 for a single premium")
    if np.any(own == SINGLE_PREMIUM):
        read["premium_term"] = np.where(own == SINGLE_PREMIUM, 1, years)
    read["premium_frequency"] = np.where(single, 1, np.where(own == BLANK, often, own))
    if np.any((own > 1) | (own == CONTINUOUS)) and not np.any(read["premium"]):
        yield 'warning: no policy has a premium to pay at its frequency; give an amount, or "net".'
    if np.any((own == BLANK) & (read["premium_frequency"] != 1) & (read["premium"] != 0)):
        yield "Where no premium_frequency is given, premiums have the frequency of the benefits."


def _duration(
    columns: Columns, today: date | None, reader: Reader | None, notes: list[str]
) -> NDArray[Any]:
    """The years since issue, from ``issue_date`` where a row has one."""
    has_duration = "duration" in columns.values
    if "issue_date" not in columns.values:
        notes += ["No policy has an issue_date, so the valuation_date sets no duration."] * bool(
            today
        )
        return columns.years("duration", 0, MAX_AGE)
    if not today and has_duration:
        notes.append("issue_date is not used, as there is no valuation_date.")
        return columns.years("duration", 0, MAX_AGE)
    if not today:
        advice = "; or, to take every policy as new, list the column in ignore" * bool(reader)
        problem = f"needs a valuation_date in [policies], such as 2025-12-31{advice}"
        columns.fail(0, "issue_date", problem)
    stated = columns.numbers("duration", np.nan, MAX_AGE)
    years = policy_fields.durations(columns, today, reader)
    columns.refuse(np.isnan(years) & np.isnan(stated), "issue_date", lambda _: "is blank")
    columns.refuse(years > MAX_AGE, "issue_date", lambda _: f"is over {MAX_AGE} years ago")
    columns.refuse(
        abs(years - stated) >= 1,
        "duration",
        lambda row: (
            f"disagrees with the issue_date, {np.broadcast_to(years, columns.size)[row]:.2f}"
            " years ago"
        ),
    )
    notes.append(
        f"Durations run from each issue_date to {today}, in months and the days of a part month."
    )
    return whole_if_all(np.where(np.isnan(years), stated, years))


def _is_among(product: Indices, products: Collection[Product]) -> Any:
    return np.isin(np.arange(len(Product)), list(products))[product]


def _applicable(
    columns: Columns, read: Mapping[str, Any], shared: bool, notes: list[str]
) -> dict[str, Any]:
    """The fields, left blank in the rows to which they do not apply.

    Where columns are ``shared`` by several products a value there is passed over, with a warning.
    Otherwise it is refused. A zero there is only a filler.
    """
    product, kept = read["product"], dict(read)
    for field in (f for f in (*_APPLIES_TO, "loading") if f in columns.values):
        if field == "loading":
            applies, problem = read["premium"] < 0, 'applies only to premium = "net" or "gross"'
        else:
            applies = _is_among(product, _APPLIES_TO[field])
            problem = "is only for a bond" if field == "coupon" else _DOES_NOT_APPLY
        stray = ~applies & (read[field] > 0)
        if not shared and np.any(stray):
            columns.fail(int(np.argmax(stray)), field, problem)
        if np.any(stray):
            first = Product(np.broadcast_to(product, columns.size)[np.argmax(stray)])
            problem = problem.replace("this product", f"'{first.name.lower().replace('_', ' ')}'")
            notes += columns.remark(stray, f"{field} {problem}, and is passed over")
        blank = np.nan if field in _AMOUNTS else -1
        kept[field] = read[field] if np.all(applies) else np.where(applies, read[field], blank)
    return kept


def _zeros(columns: Columns, read: Mapping[str, Any]) -> Iterator[str]:
    """Warnings that say what each 0 did, since extracts also write 0 for a blank."""
    product = read["product"]
    meanings: dict[str, Callable[[], Any]] = {
        "survival_benefit is 0, so nothing is paid at the term; a blank would pay the benefit": (
            lambda: _is_among(product, _ENDOWMENTS)
        ),
        "premium_term is 0, so the premium is never paid; a blank would give the usual term": (
            lambda: read["premium"] > 0
        ),
        "term is 0, so the contract ends as it starts": lambda: _is_among(product, _NEEDS_TERM),
        "term is 0, which for this product is taken as for life": (
            lambda: ~_is_among(product, _NEEDS_TERM)
        ),
    }
    for meaning, matters in meanings.items():
        field = meaning.split()[0]
        if field in columns.values and np.any(zero := read[field] == 0):
            yield from columns.remark(zero & matters(), meaning)


def _policies(
    columns: Columns,
    schedules: Mapping[int, Schedule],
    by_sex: bool,
    said: Sequence[str] = (),
    shared: bool = False,
    today: date | None = None,
    reader: Reader | None = None,
) -> Policies:
    """The block from its raw columns, checked, and grouped into kinds."""
    if not columns.size:
        raise InputError("there are no policies")
    notes, years = list(said), ("age", "second_age", *_PERIODS)
    read: dict[str, Any] = {f: columns.years(f, DEFAULTS[f], MAX_AGE) for f in years}
    read["duration"] = _duration(columns, today, reader, notes)
    for field in ("duration", *_PERIODS):
        if (exact := policy_fields.whole_months(read[field])) is not None:
            read[field] = exact
            notes.append(f"A {field} that is whole months but for rounding is taken as such.")
    read["product"] = columns.choice("product", product_named)
    read["status"] = columns.choice("status", policy_fields.status)
    for field in ("sex", "second_sex"):
        read[field] = columns.choice(field, _sex) if by_sex else np.zeros((), np.intp)
    for field in ("benefit", "count", "survival_benefit", "coupon"):
        read[field] = columns.numbers(field, DEFAULTS[field], MAX_AMOUNT)
    read["premium"] = columns.numbers("premium", 0.0, MAX_AMOUNT, {"net": -NET, "gross": -GROSS})
    read["loading"] = columns.numbers("loading", np.nan, 100)
    read["reversion"] = columns.numbers("reversion", np.nan, 1)
    read["mortality_factor"] = columns.numbers("mortality_factor", 1.0, 1_000).astype(float)
    read = _applicable(columns, read, shared, notes)
    notes += [*_zeros(columns, read), *_frequencies(columns, read), *_lives(columns, read)]
    notes += (
        f"The policies' {field} is not used, as [mortality] has no table for each sex."
        for field in ("sex", "second_sex")
        if field in columns.values and not by_sex
    )
    product, premium = read["product"], read["premium"]
    if np.any(read["term"] == 0):
        for_life = (read["term"] == 0) & ~_is_among(product, _NEEDS_TERM)
        read["term"] = np.where(for_life, -1, read["term"])
    extra = np.fmax(read["survival_benefit"], read["coupon"])
    whole = {f: read[f] for f in (*years, *_WORDS, "duration", "mortality_factor", "reversion")}
    order = {row: number for number, row in enumerate(schedules)}
    whole["schedule"] = np.array(
        [order.get(row, -1) for row in range(columns.size)] if order else -1
    )
    whole["net"] = np.asarray(np.maximum(-1.0 * premium, 0)).astype(np.intp)
    whole["has_extra"] = np.asarray(~np.isnan(extra)).astype(np.intp)
    kind_of, firsts = group(map(np.asarray, whole.values()), columns.size)
    own = {
        k: c[firsts] if np.ndim(c) else np.broadcast_to(c, len(firsts)) for k, c in whole.items()
    }
    kinds = Kinds(firsts, **own)
    policies = Policies(
        columns,
        kinds,
        kind_of,
        read["benefit"],
        np.nan_to_num(extra),
        np.maximum(premium, 0),
        read["loading"],
        read["count"],
        tuple(schedules.values()),
        tuple(notes),
        today,
    )
    _check_terms(policies)
    return policies


def _worked_out(field: str, given: Any, where: str) -> Any:
    """A numeric field of the study itself, with any expression replaced by its value."""
    if field not in DEFAULTS or field in TEXT_FIELDS:
        return given
    try:
        is_text = isinstance(given, list) and str in set(map(type, given))
        return list(map(evaluated, given)) if is_text else evaluated(given)
    except ValueError as error:
        raise InputError(f"{where}: {field}: {error}") from None


def valuation_date(*tables: Any) -> date | None:
    """The one date that these tables of a study, or lists of them, agree on."""
    found = set()
    for table in (x for own in tables for x in (own if isinstance(own, list | tuple) else [own])):
        keys = dict(table) if isinstance(table, Mapping | Schema) else {}
        if (cell := keys.get("valuation_date")) is None:
            continue
        if not (day := dates.date(cell) if str(cell)[4:8:3] == "--" else None):
            raise InputError(
                f"policies.valuation_date must be a date, such as 2025-12-31, not '{shorten(cell)}'"
            )
        found.add(day)
    if len(found) > 1:
        raise InputError(f"a study has one valuation_date, not both {min(found)} and {max(found)}")
    return min(found, default=None)


def policies_from_tables(
    tables: Any, common: Any, by_sex: bool, today: date | None = None
) -> Policies:
    """Policies from ``[[policy]]`` tables. Beside them ``[policies]`` can only give the date."""
    if common is not None and not (isinstance(common, Mapping) and {*common} == {"valuation_date"}):
        raise InputError("give [[policy]] tables or [policies], not both")
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("write each policy as a [[policy]] table, with two brackets")
    schedules, rows = {}, []
    for row, table in enumerate(tables):
        where = f"policy {row + 1}"
        for key, value in table.items():
            if key not in (*DEFAULTS, *Schedule.model_fields, "valuation_date"):
                raise InputError(
                    f"{where}: unknown key "
                    f"'{shorten(key)}'{suggestion(key, [*DEFAULTS, *Schedule.model_fields])}"
                )
            if key in DEFAULTS and (isinstance(value, list | dict) or value != value):
                raise InputError(f"{where}: {key} must be one value, not {shorten(value)}")
        lists = {key: value for key, value in table.items() if key in Schedule.model_fields}
        implied = {"product": "schedule", "premium": float("premiums" in lists)} if lists else {}
        if lists:
            schedules[row] = validated(Schedule, lists, where)
        rows.append(DEFAULTS | implied | {k: _worked_out(k, x, where) for k, x in table.items()})
    given = {key for table in tables for key in table} | {"product", "premium"}
    values = {field: [row[field] for row in rows] for field in DEFAULTS if field in given}
    if "issue_date" in given:
        for number, table in enumerate(tables, 1):
            if "issue_date" in table and not today:
                raise InputError(f"policy {number}: issue_date needs a valuation_date beside it")
        values["duration"] = [t.get("duration", None if "issue_date" in t else 0) for t in tables]
    columns = Columns(values, len(rows), lambda row: f"policy {row + 1}")
    return _policies(columns, schedules, by_sex, today=today)


def _plain_column(field: str, column: Any) -> Any:
    if isinstance(column, np.ma.MaskedArray):
        column = np.where(np.ma.getmaskarray(column), np.array(None), column.data)
    nested = isinstance(column, list | tuple) and any(
        isinstance(item, list | tuple) for item in column[:9]
    )
    if nested or isinstance(column, Mapping) or getattr(column, "ndim", 0) > 1:
        raise InputError(f"policies: {field} must be one value, or a list with one for each policy")
    return column.item() if getattr(column, "ndim", 1) == 0 else column


class _File(Choices):
    """``columns`` has the file's heading for a field, and ``codes`` the meaning of its words."""

    file: Any = None
    valuation_date: Any = None
    columns: dict[str, str] = Field(default_factory=dict)
    codes: dict[str, str] = Field(default_factory=dict)
    ignore: Annotated[tuple[str, ...], ONE_OR_MORE] = ()


def _from_file(
    table: _File, folder: Path, given: Mapping[str, Any]
) -> tuple[dict[str, Any], Source, str]:
    """A policy file's columns by field, with its source and its decimal mark."""
    for field in set(table.columns) - set(DEFAULTS):
        raise InputError(
            f"policies.columns: unknown field '{shorten(field)}'{suggestion(field, DEFAULTS)}"
        )
    source = Source(table.file, folder, table, "policies", MAX_POLICY_BYTES)
    read, decimal = read_policy_columns(source, Layout(table.columns, table.ignore, given))
    name = source.reader.name
    for field in set(read) & set(given):
        raise InputError(
            f"{field} is both a column of {name} and a key of [policies]; drop the key, or list "
            "the column in ignore"
        )
    for field in ("benefit", "product"):
        if field not in read and field not in given:
            raise InputError(
                f"{name} has no {field} column; name one in columns.{field}, or give {field} in "
                "[policies]"
            )
    for field in set(_WORDS) & set(read) if table.codes else ():
        codes, labels = Columns(read, 0, str).coded(field)
        read[field] = np.array([table.codes.get(label(x), label(x)) for x in labels])[codes]
    return read, source, decimal


def policies_from_columns(
    table: Any, folder: Path, by_sex: bool, today: date | None = None
) -> Policies:
    """Policies from a data frame, or from a ``file``, columns, and values for all rows."""
    table = {"file": table} if isinstance(table, str | Path) or hasattr(table, "columns") else table
    if not isinstance(table, Mapping):
        raise InputError('policies must be a table, such as file = "block.csv"')
    for key in set(table) - {*DEFAULTS, *_File.model_fields}:
        hint = suggestion(key, [*DEFAULTS, *_File.model_fields])
        raise InputError(f"policies: unknown key '{shorten(key)}'{hint}")
    values = {key: _plain_column(key, value) for key, value in table.items() if key in DEFAULTS}
    values = {key: _worked_out(key, value, "policies") for key, value in values.items()}
    about = validated(_File, {k: v for k, v in table.items() if k not in DEFAULTS}, "policies")
    name, decimal, reader = "policies", ".", None
    if about.file is not None:
        read, source, decimal = _from_file(about, folder, values)
        values, name, reader = values | read, source.reader.name, source.reader
    elif keys := about.model_fields_set - {"valuation_date"}:
        raise InputError(f"policies.{min(keys)} applies only to a file")
    sizes = {len(v) for v in values.values() if hasattr(v, "__len__") and not isinstance(v, str)}
    if len(sizes) > 1:
        raise InputError("the columns of policies differ in length")
    notes, dated = [f"{max(sizes, default=1):,} rows of {name} were read."], "issue_date" in values
    usual = ("duration", "premium", "count")[dated:]
    absent = [f"{f} = {DEFAULTS[f]:g}" for f in usual if f not in values]
    notes += [f"Not given in {name}, and so taken as: {', '.join(absent)}."] * bool(absent)
    columns = Columns(values, max(sizes, default=1), lambda row: f"{name}, row {row + 1}", decimal)
    found = _policies(columns, {}, by_sex, notes, True, today, reader)
    return replace(found, notes=(*(reader.finish() if reader else ()), *found.notes))
