"""The studies of a claims file: changed for a claim, rounded inputs moved, valued once each."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from ...errors import InputError, NotComputable, shorten
from ...inputs.study.reading import Study, study_from
from ...inputs.tables.toml_file import validated
from ...numeric.models.choice import model_for
from ...numeric.models.interface import InterestModel
from ...numeric.valuation.result import Valuation
from ...numeric.valuation.study import value_study
from .file_format import Moments, Paper, StandIn
from .printed import Printed
from .printed_moments import PrintedMoments
from .printed_paths import PrintedPaths

Place = tuple[str | int, ...]


def _leaves(node: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(child, (*place, key))
    else:
        yield place, node


def put(tables: Any, place: Place, value: Any) -> None:
    for key in place[:-1]:
        tables = tables.setdefault(key, {}) if isinstance(tables, dict) else tables[key]
    tables[place[-1]] = value


def _flat(change: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in change.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def expected_cashflow(study: Study, valuation: Valuation, time: int) -> float:
    """Outgo less income at that time, which is what the study's mean discounts."""
    series = valuation.series
    if time < 0:
        return 0.0
    if perpetuity := study.perpetuity:
        if perpetuity.continuous:
            raise NotComputable("a continuous perpetuity has no cash flow at a single time")
        if perpetuity.growth * time > 600:
            raise NotComputable("the cash flow overflows floating point")
        return perpetuity.amount * math.exp(perpetuity.growth * time) if time else 0.0
    if study.office and "expected.benefits" in series:
        benefits, premiums = series["expected.benefits"], series["expected.premiums"]
        if time >= len(benefits) and not study.office.years:
            raise NotComputable(f"an office's flows are projected up to time {len(benefits) - 1}")
        parts = [*benefits[time : time + 1], *(p and -p for p in premiums[time : time + 1])]
    elif "expected.cashflows" in series:
        mean = valuation.figure("mean")
        if (study.decrements or study.indexation) and (mean.interval or mean.value is None):
            raise NotComputable("the cash flows follow interest, and are known only by simulation")
        parts = series["expected.cashflows"][time : time + 1]
    else:
        amounts = (0.0, *series["payments"]) if "payments" in series else study.amounts
        parts = [*amounts[time : time + 1]]
    if None in parts:
        raise NotComputable("the cash flow overflows floating point")
    return math.fsum(part or 0 for part in parts)


class Studies:
    """Values a paper's studies, as given or altered, and remembers the results."""

    def __init__(self, paper: Paper) -> None:
        self.paper = paper
        self.valued: dict[str, tuple[Study, Valuation]] = {}
        self.printed_models: dict[tuple[object, object], InterestModel] = {}

    def stand_in(self, name: str) -> StandIn | None:
        table = self.paper.studies[name].get("stand_in")
        return None if table is None else validated(StandIn, table, f"study.{name}.stand_in")

    def tables(self, name: str, change: Mapping[str, Any]) -> dict[str, Any]:
        """A study's tables, changed at paths such as ``interest.sigma``; lists count from 1."""
        tables = copy.deepcopy(dict(self.paper.studies[name]))
        tables.pop("stand_in", None)
        for path, value in _flat(change):
            place = tuple(int(key) - 1 if key.isdecimal() else key for key in path.split("."))
            try:
                if -1 in place:
                    raise IndexError
                put(tables, place, copy.deepcopy(value))
            except (IndexError, TypeError):
                raise InputError(f"the study has no place '{shorten(path)}' to change") from None
        return tables

    @staticmethod
    def rounded_inputs(tables: Mapping[str, Any]) -> dict[Place, Printed]:
        read = ((place, Printed.read(leaf)) for place, leaf in _leaves(tables))
        return {place: printed for place, printed in read if printed}

    def value(
        self,
        name: str,
        tables: dict[str, Any],
        moved: Mapping[Place, Fraction],
        moments: Moments | str | None,
    ) -> tuple[Study, Valuation]:
        """The study and its valuation, with rounded inputs ``moved`` and any printed moments."""
        tables = copy.deepcopy(tables)
        for place, printed in self.rounded_inputs(tables).items():
            put(tables, place, float(moved.get(place, printed.value)))
        key = repr((tables, moments))
        if key not in self.valued:
            try:
                with self.paper.access.applied():
                    study = study_from(tables, self.paper.folder)
                basis = (moments, study.basis.interest)
                if moments and basis not in self.printed_models:
                    self.printed_models[basis] = (
                        PrintedPaths(moments, model_for(basis[1]), basis[1])
                        if isinstance(moments, str)
                        else PrintedMoments(self.paper, moments, basis[1])
                    )
                self.valued[key] = study, value_study(study, self.printed_models.get(basis))
            except InputError as error:
                raise InputError(f"study '{shorten(name)}': {error}") from None
        return self.valued[key]
