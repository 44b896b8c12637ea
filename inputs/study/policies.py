"""A block of policies, from ``[[policy]]`` tables, a file, or columns in memory."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...errors import InputError, shorten, suggestion
from ..readers.columns import Columns, Indices, group
from ..readers.life_table import MAX_AGE
from ..readers.policy_file import Layout, read_policy_columns
from ..tables.arithmetic import evaluated
from ..tables.reader import Choices
from ..tables.source import MAX_POLICY_BYTES, Source
from ..tables.spelling import label, sex_in, words
from ..tables.toml_file import ONE_OR_MORE, Real, Schema, validated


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
}
_DOES_NOT_APPLY = "does not apply to this product"
_SEXES = {"male": 0, "female": 1}
MAX_AMOUNT = 1e15
_NET = -1.0
# What a field is when it is left out. Only where that is NaN may a cell be blank.
DEFAULTS: dict[str, Any] = {
    "product": None,
    "sex": None,
    "duration": 0,
    "benefit": 1.0,
    "premium": 0.0,
    "count": 1.0,
    "mortality_factor": 1.0,
    **dict.fromkeys(
        ("age", "term", "deferral", "premium_term", "survival_benefit", "coupon", "loading"), np.nan
    ),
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
    """Policies that differ only in their amounts. A blank whole number is -1."""

    first_row: Indices
    product: Indices
    sex: Indices
    age: Indices
    duration: Indices
    term: Indices
    deferral: Indices
    premium_term: Indices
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

    def refuse(self, bad_kinds: Any, field: str, problem: str, *values: NDArray[Any]) -> None:
        """Name the first row of any bad kind; ``values`` by kind fill the braces of the problem."""
        if np.any(bad_kinds):
            kind = min(np.flatnonzero(bad_kinds), key=self.kinds.first_row.__getitem__)
            said = problem.format(*(column[kind] for column in values))
            self.columns.fail(self.kinds.first_row[kind], field, said)


def _product(word: str) -> int | str:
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
    for field in ("duration", "premium_term"):
        years = getattr(kinds, field)
        problem = "{} is past the term, which ends after {} years"
        refuse((end >= 0) & (years > end), field, problem, years, end)
    refuse((kinds.sex < 0) & ~among(Product.BOND), "sex", "is needed, as there is a table for each")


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
            applies, problem = read["premium"] == _NET, 'applies only to premium = "net"'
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
        blank = np.nan if field in ("survival_benefit", "coupon", "loading") else -1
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
) -> Policies:
    """The block from its raw columns, checked, and grouped into kinds."""
    if not columns.size:
        raise InputError("there are no policies")
    years = ("age", "duration", "term", "deferral", "premium_term")
    read: dict[str, Any] = {f: columns.wholes(f, DEFAULTS[f], MAX_AGE) for f in years}
    read["product"] = columns.choice("product", _product)
    read["sex"] = columns.choice("sex", _sex) if by_sex else np.zeros((), np.intp)
    for field in ("benefit", "count", "survival_benefit", "coupon"):
        read[field] = columns.numbers(field, DEFAULTS[field], MAX_AMOUNT)
    read["premium"] = columns.numbers("premium", 0.0, MAX_AMOUNT, {"net": _NET})
    read["loading"] = columns.numbers("loading", np.nan, 100)
    factor = columns.numbers("mortality_factor", 1.0, 1_000)
    notes = list(said)
    read = _applicable(columns, read, shared, notes)
    notes += _zeros(columns, read)
    if "sex" in columns.values and not by_sex:
        notes.append("The policies' sex is not used, as [mortality] has no table for each sex.")
    product, premium = read["product"], read["premium"]
    if np.any(read["term"] == 0):
        for_life = (read["term"] == 0) & ~_is_among(product, _NEEDS_TERM)
        read["term"] = np.where(for_life, -1, read["term"])
    extra = np.fmax(read["survival_benefit"], read["coupon"])
    whole = {f: read[f] for f in (*years, "product", "sex")}
    order = {row: number for number, row in enumerate(schedules)}
    whole["schedule"] = np.array(
        [order.get(row, -1) for row in range(columns.size)] if order else -1
    )
    whole["net"] = np.asarray(premium == _NET).astype(np.intp)
    whole["has_extra"] = np.asarray(~np.isnan(extra)).astype(np.intp)
    factor_codes = np.searchsorted(np.unique(factor), factor)
    kind_of, firsts = group([*whole.values(), np.asarray(factor_codes)], columns.size)

    def of_kinds(column: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(column, columns.size)[firsts]

    kinds = Kinds(
        firsts,
        mortality_factor=of_kinds(factor).astype(float),
        **{k: of_kinds(c) for k, c in whole.items()},
    )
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
    )
    _check_terms(policies)
    return policies


def _worked_out(field: str, given: Any, where: str) -> Any:
    """A numeric field of the study itself, with any expression replaced by its value."""
    if field not in DEFAULTS or field in ("product", "sex"):
        return given
    try:
        is_text = isinstance(given, list) and str in set(map(type, given))
        return list(map(evaluated, given)) if is_text else evaluated(given)
    except ValueError as error:
        raise InputError(f"{where}: {field}: {error}") from None


def policies_from_tables(tables: Any, by_sex: bool) -> Policies:
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("write each policy as a [[policy]] table, with two brackets")
    schedules, rows = {}, []
    for row, table in enumerate(tables):
        where = f"policy {row + 1}"
        for key, value in table.items():
            if key not in (*DEFAULTS, *Schedule.model_fields, "id"):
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
    return _policies(Columns(values, len(rows), lambda row: f"policy {row + 1}"), schedules, by_sex)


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
    for field in {"product", "sex"} & set(read) if table.codes else ():
        codes, labels = Columns(read, 0, str).coded(field)
        read[field] = np.array([table.codes.get(label(x), label(x)) for x in labels])[codes]
    return read, source, decimal


def policies_from_columns(table: Any, folder: Path, by_sex: bool) -> Policies:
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
    name, decimal, notes = "policies", ".", []
    if about.file is not None:
        read, source, decimal = _from_file(about, folder, values)
        values, name, notes = values | read, source.reader.name, [*source.reader.finish()]
    elif about.model_fields_set:
        raise InputError(f"policies.{min(about.model_fields_set)} applies only to a file")
    sizes = {len(v) for v in values.values() if hasattr(v, "__len__") and not isinstance(v, str)}
    if len(sizes) > 1:
        raise InputError("the columns of policies differ in length")
    notes.append(f"{max(sizes, default=1):,} rows of {name} were read.")
    absent = [f"{f} = {DEFAULTS[f]:g}" for f in ("duration", "premium", "count") if f not in values]
    notes += [f"Not given in {name}, and so taken as: {', '.join(absent)}."] * bool(absent)
    columns = Columns(values, max(sizes, default=1), lambda row: f"{name}, row {row + 1}", decimal)
    return _policies(columns, {}, by_sex, notes, shared=True)
