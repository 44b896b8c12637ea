"""A study: an interest model, and what is to be valued under it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ...errors import InputError
from ...models.declaration import Interest
from ...models.model import declaration
from ..readers.decrement_file import read_decrement
from ..readers.flow_files import MAX_TIMES, PER_STEP, read_timed_cashflows
from ..readers.life_table import LifeTable
from ..readers.scenario_bulk import MAX_SCENARIO_BYTES, read_scenarios
from ..readers.triangle import Triangle, triangle_from
from ..readers.xtbml import source_for
from ..tables.reader import Choices
from ..tables.source import Source
from ..tables.toml_file import Real, Schema, read_toml, validated
from .interest import is_written_as_equations, model_of, read_equations, read_interest
from .mortality import Fractional, read_mortality, without_fractional
from .plausibility import doubts, interest_doubts, period_note, policy_doubts
from .policies import GROSS, Policies, policies_from_columns, policies_from_tables, valuation_date
from .policy_fields import CONTINUOUS
from .sections import (
    Assets,
    Cashflows,
    Decrement,
    Expenses,
    Indexation,
    Office,
    Perpetuity,
    Report,
    Simulation,
    Solvency,
)


class _PremiumBasis(Schema):
    """The keys of ``[premium_basis]``, on which net premiums are found."""

    mortality_factor: Annotated[Real, Field(ge=0, le=1_000)] | None = None
    interest: Any = None
    mortality: Any = None
    loading: Annotated[Real, Field(ge=0, le=100)] = 0


class _Tables(Schema):
    """The tables that a study may have."""

    interest: Any
    cashflows: Cashflows | None = None
    mortality: Any = None
    policy: Any = None
    policies: Any = None
    premium_basis: _PremiumBasis | None = None
    expenses: Expenses | None = None
    assets: Assets | None = None
    decrement: Annotated[tuple[Decrement, ...], Field(max_length=8)] = ()
    indexation: Indexation | None = None
    perpetuity: Perpetuity | None = None
    office: Office | None = None
    solvency: Solvency | None = None
    simulation: Simulation | None = None
    report: Report | None = None


@dataclass(frozen=True)
class Basis:
    """Interest and mortality. There is no life table, one for all, or the male and the female."""

    interest: Interest
    mortality: tuple[LifeTable, ...]


@dataclass(frozen=True)
class Study:
    """Everything that a valuation needs, read and checked, with the notes made on the way."""

    basis: Basis
    premium_basis: Basis
    loading: float
    # For net premiums, in place of each policy's mortality_factor.
    premium_factor: float | None
    policies: Policies | None
    cashflows: Cashflows | None
    triangle: Triangle | None
    assets: Assets | None
    report: Report
    decrements: tuple[Decrement, ...]
    indexation: Indexation | None
    perpetuity: Perpetuity | None
    office: Office | None
    solvency: Solvency | None
    simulation: Simulation
    # The fixed cash flows at times 0, 1, ..., and what was assumed in reading the files.
    amounts: tuple[float, ...]
    notes: tuple[str, ...]
    # The time and the amount of each fixed cash flow between whole times, in order.
    between: tuple[tuple[float, float], ...] = ()
    valued_at: float = 0
    expenses: Expenses | None = None
    fractional: Fractional = "uniform"


_NEXT = ("report.next_year", "report.given_shock", "report.shocks")
_LATER = (*_NEXT, "report.reserves")
_FINITE = ("cashflows", "assets", "solvency", "decrement", "indexation", *_LATER)
_EXCLUDES = {
    "perpetuity": ("policy", "policies", "office", *_FINITE),
    "office": (*_FINITE, "report.above", "report.below"),
    "cashflows.accumulate_to": ("policy", "policies", "assets", "solvency", *_LATER),
    "decrement": (),
    "decrement that follows interest": _NEXT,
    "indexation": _NEXT,
    "expenses": (),
}


def _check_company(given: _Tables) -> None:
    present = {name for name, table in given if table is not None} - {"decrement"}
    present |= {"decrement"} if given.decrement else set()
    if any(rule.follows_interest for rule in given.decrement):
        present.add("decrement that follows interest")
    present |= {f"report.{key}" for key, value in given.report or () if value}
    if given.cashflows and given.cashflows.accumulate_to:
        present.add("cashflows.accumulate_to")
    for name in sorted(present & set(_EXCLUDES)):
        for other in sorted(present & set(_EXCLUDES[name])):
            raise InputError(f"a study with {name} cannot have {other} as well")
        if "policies" not in _EXCLUDES[name] and not present & {"policy", "policies"}:
            raise InputError(f"{name} needs policies; add [[policy]] or [policies]")


def _interest(
    table: Any, folder: Path, notes: list[str], where: str = "interest", in_periods: bool = False
) -> Interest:
    """The interest model of a study.

    A file's name stands for its own ``[interest]`` table, such as ``fit`` writes.
    """
    if isinstance(table, str | Path) and Path(table).suffix.lower() == ".toml":
        table, folder = read_toml(folder / table).get("interest"), (folder / table).parent
    if is_written_as_equations(table):
        return read_equations(table, folder, where)
    if declaration(model_of(table, where)).takes_file and "file" in table:
        keys = {*Choices.model_fields, "file"}
        choices = validated(Choices, {k: table[k] for k in keys & set(table) - {"file"}}, where)
        source = Source(table["file"], folder, choices, "scenarios", MAX_SCENARIO_BYTES)
        source.reader.counts_periods = in_periods
        read, said = read_scenarios(source)
        for key in set(read) & set(table):
            raise InputError(f"{where}.{key} is also in the file")
        table = {key: value for key, value in table.items() if key not in keys} | read
        notes += said
    return read_interest(table, where, folder, notes)


def _with_rates(table: Any, folder: Path, notes: list[str], where: str) -> Any:
    """A decrement's table, with the rates that its ``file`` holds."""
    if not (isinstance(table, Mapping) and "file" in table):
        return table
    keys = {*Choices.model_fields, "file"}
    if "rate" in table:
        raise InputError(f"{where}: give either rate or file")
    choices = validated(Choices, {k: table[k] for k in keys & set(table) - {"file"}}, where)
    source = source_for(table["file"], folder, choices, where)
    read, said = read_decrement(source, str(table.get("name", "lapse")))
    notes += said
    return {key: value for key, value in table.items() if key not in keys} | read


def _doubts(
    given: _Tables, basis: Basis, pricing: Basis, policies: Policies | None
) -> Iterator[str]:
    yield from interest_doubts(basis.interest, "interest")
    if pricing.interest is not basis.interest:
        yield from interest_doubts(pricing.interest, "premium_basis.interest")
    for name, table in given:
        if isinstance(table, Schema):
            yield from doubts(table, name)
    for number, table in enumerate(given.decrement, 1):
        yield from doubts(table, f"decrement {number}")
    if policies:
        yield from policy_doubts(policies)
    if given.premium_basis and not (policies and policies.kinds.net.any()):
        yield 'premium_basis: warning: it is not used, as no premium is "net" or "gross".'
    if policies and not given.expenses and (policies.kinds.net == GROSS).any():
        yield "warning: there is no [expenses] table, so a gross premium has no expenses to meet."
    costs = given.expenses
    if costs and costs.inflation and not (costs.renewal or costs.claim):
        yield "expenses: warning: inflation is not used, as there is no renewal or claim amount."
    if basis.mortality and not policies:
        yield "mortality: warning: it is not used, as it applies only to policies."


def _by_time(
    timed: list[tuple[float, float]],
) -> tuple[tuple[float, ...], tuple[tuple[float, float], ...]]:
    """The amounts at whole times, and the others. A time within rounding of a year is whole."""
    due: dict[float, float] = {}
    for time, amount in timed:
        time = round(time) if abs(time - round(time)) < 1e-14 * time else time
        due[time] = due.get(time, 0.0) + amount
    between = tuple(sorted((time, x) for time, x in due.items() if time % 1 and x))
    if len(between) > MAX_TIMES:
        raise InputError(f"cashflows: there are more than {MAX_TIMES:,} different times")
    last = int(max((time for time in due if not time % 1), default=0))
    return tuple(due.get(time, 0.0) for time in range(last + 1)), between


def study_from(tables: Mapping[str, Any], folder: Path) -> Study:
    """A study from its tables. Paths in them are relative to the folder."""
    if "triangle" in tables and "cashflows" not in tables:
        tables = {**tables, "cashflows": {"triangle": tables["triangle"]}}
        del tables["triangle"]
    notes: list[str] = []
    if isinstance(causes := tables.get("decrement"), list | tuple):
        causes = [_with_rates(x, folder, notes, f"decrement {k}") for k, x in enumerate(causes, 1)]
        tables = {**tables, "decrement": causes}
    given = validated(_Tables, tables, "")
    _check_company(given)
    today = valuation_date(given.policy, given.policies, given.cashflows)
    year = today.year if today else None
    mortality, fractional = without_fractional(given.mortality)
    lives = () if mortality is None else read_mortality(mortality, folder, now=year)
    in_years = given.cashflows and (given.cashflows.times or given.cashflows.valuation_date)
    in_periods = not (in_years or given.policy is not None or given.policies is not None)
    basis = Basis(_interest(given.interest, folder, notes, in_periods=in_periods), lives)
    pricing = given.premium_basis or _PremiumBasis()
    premium_basis = Basis(
        basis.interest
        if pricing.interest is None
        else _interest(pricing.interest, folder, notes, "premium_basis.interest"),
        lives
        if pricing.mortality is None
        else read_mortality(pricing.mortality, folder, "premium_basis.mortality", year),
    )
    by_sex = 2 in (len(lives), len(premium_basis.mortality))
    for table in (*lives, *premium_basis.mortality) if fractional == "exact" else ():
        if not table.law_force:
            raise InputError(f'mortality.fractional = "exact" needs a law, not {table.name}')
    policies = None
    if given.policy is not None:
        policies = policies_from_tables(given.policy, given.policies, by_sex, today)
    elif given.policies is not None:
        policies = policies_from_columns(given.policies, folder, by_sex, today)
    elif given.cashflows is None and given.perpetuity is None:
        raise InputError("there is nothing to value; add [[policy]], [policies] or [cashflows]")
    report, flows, triangle = given.report or Report(), given.cashflows, None
    if flows and flows.triangle is not None:
        triangle = triangle_from(flows.triangle, folder, flows, flows.cumulative)
    listed = (flows and flows.amounts) or ()
    times = [*map(flows.in_years, flows.times)] if flows and flows.times else None
    timed = list(zip(times or range(1, len(listed) + 1), listed, strict=True))
    months = triangle.months if triangle else 12
    if flows and flows.file is not None:
        source = Source(flows.file, folder, flows, "cashflows")
        when, read, said = read_timed_cashflows(source, flows.calendar)
        timed = list(zip(when.tolist(), read.tolist(), strict=True))
        notes, months = [*notes, *said], source.reader.months
    if months != 12 and basis.interest.is_in_years:
        if triangle:
            raise InputError("a curve's maturities are in years, so a triangle must be by year")
        timed = [(time * months / 12, amount) for time, amount in timed]
        notes.append(
            f"As a curve is in years, each period of the cash flows is taken as {months}/12 of a "
            "year, and accumulate_to as years. With a valuation_date, dates count to the day."
        )
        months = 12
    notes += [flows.calendar.note] if flows and flows.calendar else []
    if any(time % 1 for time, _ in timed) and any(PER_STEP in note for note in notes):
        raise InputError(
            "the scenarios have steps within a year; say what each value is earned in, with "
            'interest.tenor = "one year" or "one step"'
        )
    amounts, between = _by_time(timed)
    if policies and (given.indexation or any(rule.follows_interest for rule in given.decrement)):
        for key in ("frequency", "premium_frequency"):
            problem = 'cannot be "continuous" with indexation, or decrements that follow interest'
            policies.refuse(getattr(policies.kinds, key) == CONTINUOUS, key, problem)
    if policies is not None and months != 12:
        raise InputError(
            f"the cash flows have periods of {months} month{'s' * (months > 1)}, and policies "
            "have years; value them in separate studies"
        )
    warnings = [*_doubts(given, basis, premium_basis, policies)]
    if months != 12 and (by_period := basis.interest.in_periods_of(months)):
        basis = premium_basis = Basis(by_period, lives)
    elif months != 12:
        warnings.insert(0, period_note(basis.interest, months))
    return Study(
        basis,
        premium_basis,
        pricing.loading,
        pricing.mortality_factor,
        policies,
        flows,
        triangle,
        given.assets,
        report,
        given.decrement,
        given.indexation,
        given.perpetuity,
        given.office,
        given.solvency,
        given.simulation or Simulation(),
        amounts,
        (*warnings, *notes),
        between,
        flows.in_years(flows.accumulate_to) if flows else 0,
        expenses=given.expenses,
        fractional=fractional or "uniform",
    )
