"""Value a study."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.study.reading import Study
from ..contracts import chain_ladder
from ..contracts.block import Block
from ..contracts.cohorts import MAX_CELLS, USUAL_CELLS, Cohorts, NormalFlows, cohorts
from ..contracts.loss import Loss
from ..contracts.portfolio import Portfolio, sample_note
from ..core import moments
from ..core.arrays import Array, padded, turned
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from ..models.accumulated import Accumulated
from ..models.between_years import BetweenYears
from ..models.choice import model_for
from ..models.interface import InterestModel
from ..simulation.engine import Simulator
from . import decrements, ledger, next_year, sensitivities
from .outcomes import Outcomes, loss_of
from .perpetuity import value_perpetuity
from .quantiles import (
    Chooser,
    check_method,
    mark,
    probability_figure,
    probability_figures,
    quantile_figures,
)
from .result import Valuation


class _Valuer:
    """Values a study with a finite term: fixed cash flows, a triangle, or policies."""

    def __init__(self, study: Study, model: InterestModel, simulator: Simulator) -> None:
        self.study, self.model, self.simulator = study, model, simulator
        same_basis = study.premium_basis.interest is study.basis.interest
        pricing = model if same_basis else model_for(study.premium_basis.interest)
        self.portfolio = study.policies and Portfolio(study, study.policies, pricing)
        self.amounts, self.projection = np.array(study.amounts), ""
        if study.triangle and study.cashflows:
            payments, self.projection = chain_ladder.future_payments(
                study.triangle, study.cashflows.tail
            )
            self.amounts = np.concatenate([[0.0], payments])
        assets = study.assets
        self.income = np.array([assets.market_value, *assets.amounts] if assets else [0.0])
        self.matched = bool(assets and assets.matched)
        self.has_decrements_or_index = bool(study.decrements or study.indexation)
        self.has_grid = bool(study.between or study.valued_at % 1)
        self.times, self.fixed, self.block = self._flows(0)
        self.yearly, self.model = model, self._seen_at(model, self.times)
        if study.valued_at:
            place = self.times.tolist().index(study.valued_at)
            self.model, self.fixed = Accumulated(self.model, place), turned(self.fixed, place)

    def _flows(self, years: int) -> tuple[Array, Array, Block | None]:
        """From that anniversary, with its fixed amount paid: the times, amounts and policies.

        Policies and assets are by year, so with them every whole time comes before the others.
        """
        study, block = self.study, self.portfolio.block(years) if self.portfolio else None
        listed = (*enumerate(self.amounts.tolist()), *study.between)
        due = {time - years: x for time, x in listed if x and (time > years or not years)}
        last = max(
            len(self.amounts) - 1 - years, block.horizon if block else 0, len(self.income) - 1, 1
        )
        if self.has_grid and not (block or study.assets):
            last = 0
        elif study.valued_at:
            last = int(max(study.valued_at, *due, 1))
        times = [*range(last + 1), *sorted({*due, study.valued_at}.difference(range(last + 1)))]
        times += [1] * (len(times) < 2)
        return np.array(times, float), np.array([due.get(time, 0.0) for time in times]), block

    def _seen_at(self, model: InterestModel, times: Array) -> InterestModel:
        return (model.on_grid(times) or BetweenYears(model, times)) if self.has_grid else model

    def later_loss(self, model: InterestModel, years: int) -> tuple[Array, Loss]:
        """The loss as it will stand at that anniversary, and its times from then."""
        times, fixed, block = self._flows(years)
        return times, Loss(self._seen_at(model, times).discount(len(times) - 1), fixed, block)

    def later_reserves(self) -> Iterator[tuple[str, Figure]]:
        """The reserve at each later anniversary, after the shocks that the report lists."""
        shocks = self.study.report.shocks
        for years in range(1, len(shocks) + 1):
            _, loss = self.later_loss(self.yearly.after(shocks[:years]), years)
            yield f"later_reserves.{years}", moments.figure(loss.mean, loss.law)

    @cached_property
    def deaths_only(self) -> Loss:
        """The loss with no decrement but death, and no indexation."""
        return Loss(self.model.discount(len(self.fixed) - 1), self.fixed, self.block)

    def _cohorts(self, most: int) -> Cohorts:
        assert self.portfolio
        return cohorts(self.portfolio, self.deaths_only.fixed, most)

    @cached_property
    def _all_cohorts(self) -> Cohorts:
        return self._cohorts(MAX_CELLS)

    @cached_property
    def outcomes(self) -> Outcomes:
        loss, lives = self.deaths_only, None
        if self.has_decrements_or_index:
            return Outcomes(self.model, self._all_cohorts, loss.expected_flows, self.simulator)
        if loss.has_mortality:
            with suppress(NotComputable):
                lives = self._cohorts(MAX_CELLS if self.study.simulation.paths else USUAL_CELLS)
        return Outcomes(
            self.model, NormalFlows.of(loss, lives), loss.expected_flows, self.simulator
        )

    @cached_property
    def exact_loss(self) -> Loss | None:
        """The loss with exact moments; None if the cash flows follow interest, or it has none."""
        if self.deaths_only.law.is_sampled:
            return None
        if not self.has_decrements_or_index:
            return self.deaths_only
        law, lives = self.deaths_only.law, self._all_cohorts
        return None if lives.follows_interest else decrements.LapsingLoss(law, lives)

    def _chooser(self, expected: bool, marks: tuple[float, ...] = ()) -> Chooser | None:
        """The chooser for the loss or its expected flows; None if only paths can give them."""
        loss = self.exact_loss
        if loss is None or (self.has_decrements_or_index and not expected):
            return None
        loss = Loss(loss.law, loss.expected_flows, None) if expected else loss
        conditioning = self.study.report.conditioning
        return Chooser(self.model, loss, self.simulator, lambda: self.outcomes, conditioning, marks)

    def _distribution(self, expected: bool, marks: tuple[float, ...]) -> Distribution:
        if chooser := self._chooser(expected, marks):
            return chooser.best(self.study.report.method)
        return self.outcomes.distributions(loss_of, marks, expected)["loss"]

    def probability(self, side: str, level: float) -> Figure:
        """That of a loss strictly above or below the level. A sample needs an edge there."""
        try:
            law = self.distribution(False)
            if law.kind == "simulation" and (side, level) not in self.study.report.levels:
                law = self._distribution(False, (mark(side, level),))
            chooser = self._chooser(False)
            return (chooser.probability if chooser else probability_figure)(law, side, level)
        except NotComputable as error:
            return Figure.missing(str(error))

    @cached_property
    def distribution(self) -> Callable[[bool], Distribution]:
        """A cached function: the distribution of the expected flows if true, else of the loss."""
        marks = tuple(mark(*asked) for asked in self.study.report.levels)
        return cache(lambda expected: self._distribution(expected, marks))

    def quantiles(self, mean: Figure) -> dict[str, Figure]:
        report, used = self.study.report, []
        found: dict[str, Figure] = {}
        random = self.has_decrements_or_index or self.deaths_only.has_mortality
        sides = {"": False, "expected.": random} if self.portfolio else {"": False}
        for prefix, expected in sides.items() if report.quantiles else ():
            figures = quantile_figures(partial(self.distribution, expected), report.quantiles, mean)
            if any(figure.value is not None for figure in figures.values()):
                used.append(self.distribution(expected))
                if used[-1].kind == "comonotonic" and (chooser := self._chooser(expected)):
                    figures = chooser.with_bounds(figures, report.quantiles)
            found |= {prefix + path: figure for path, figure in figures.items()}
        if used and len(used) == len(sides):
            check_method(report.method, used)
        return found

    def moments(self) -> tuple[dict[str, Figure], Array]:
        """The moments of the loss and of any surplus, and the expected flows."""
        loss, order = self.exact_loss, self.study.report.moments
        income = padded(self.income, len(self.deaths_only.fixed))
        if loss:
            found, flows = loss.figures(order), loss.expected_flows
            found |= loss.surplus(income + self.matched * flows) if self.study.assets else {}
        else:
            found, flows = decrements.over_paths(self.outcomes, income, self.matched)
            found = {k: f for k, f in found.items() if self.study.assets or "surplus" not in k}
        if self.has_decrements_or_index or not loss:
            shapes = decrements.shape_figures(partial(self.distribution, False), order)
            found = {k: found[k] for k in ("mean", "sd") if k in found} | shapes | found
        if not (loss or self.has_decrements_or_index):
            return self._simulated_moments(found), self.deaths_only.expected_flows
        return found, flows

    def _simulated_moments(self, found: dict[str, Figure]) -> dict[str, Figure]:
        """Those of flows that do not follow interest, under a model that has only paths."""
        if not self.portfolio:
            found = {k: figure for k, figure in found.items() if not k.startswith("expected.")}
            found["variance.mortality"] = Figure(0.0, "the cash flows are fixed", 0.0)
        orders = {"mean": 1, "sd": 2, "variance.interest": 2, "skewness": 3, "kurtosis": 4}
        for name in (k for k in found if orders.get(k, 0) > self.deaths_only.law.highest_order):
            found[name] = Figure.missing("it is infinite, or its tail is too heavy to simulate")
        return found if self.study.report.moments > 1 else {"mean": found["mean"]}

    def solvency(self, figures: dict[str, Figure]) -> dict[str, Figure]:
        from .solvency import limit_figures, solvency_figures

        assert self.study.solvency
        income, policies = padded(self.income, len(self.deaths_only.fixed)), self.study.policies
        lives = np.broadcast_to(policies.count, len(policies.kind_of)).sum() if policies else 0
        found = solvency_figures(self.outcomes, self.study.solvency, income, self.matched)
        return limit_figures(figures, float(lives)) | found

    @cached_property
    def _timed_flows(self) -> tuple[Array, Array, Array | None]:
        """The expected flows with their times; and the mean discount, unless they follow it."""
        times, loss = self.times, self.deaths_only
        if self.study.valued_at:
            times = turned(times, times.tolist().index(self.study.valued_at))
        if self.has_decrements_or_index and self._all_cohorts.follows_interest:
            return times, self.moments()[1], None
        flows = self.moments()[1] if self.has_decrements_or_index else loss.expected_flows
        return times, flows, loss.law.mean

    def flow_table(self) -> dict[str, Any]:
        times, flows, discount = self._timed_flows
        return ledger.flow_columns(times, flows, {}, discount)

    def policy_table(self) -> dict[str, Any]:
        assert self.portfolio
        reserves: Any = np.nan
        if not self.has_decrements_or_index:
            reserves = self.portfolio.reserves(self.deaths_only.law.mean)
        return ledger.policy_columns(self.portfolio.policies, self.portfolio.premiums, reserves)

    def durations(self) -> dict[str, Figure]:
        times, flows, _ = self._timed_flows
        times, loss = times - self.study.valued_at, self.exact_loss
        if loss is None:
            return sensitivities.duration_on_paths(times, self.outcomes)
        mean = moments.figure(loss.mean, loss.law)
        shifted = sensitivities.shifted_exactly(times, flows, loss.law, mean)
        return sensitivities.duration(shifted, mean)

    def valuation(self) -> Valuation:
        report, loss = self.study.report, self.deaths_only
        figures, flows = self.moments()
        notes = self.portfolio.notes if self.portfolio else []
        if (
            self.has_decrements_or_index
            and self.study.policies
            and self.study.policies.kinds.net.any()
        ):
            notes.append(decrements.NOTE)
        if warning := self.model.warning():
            notes.append(warning)
        if time := self.study.valued_at:
            notes.append(f"Every figure is of the cash flows' value at time {time:.10g}.")
        reach = self.times[(flows != 0) | bool(self.block or self.study.valued_at)].max(initial=0)
        reach = max(reach, np.flatnonzero(self.income).max(initial=0))
        notes += filter(None, [self.study.basis.interest.extrapolation_note(float(reach))])
        if self.has_grid and (self.portfolio or self.study.assets):
            flows = flows[self.times % 1 == 0]
            notes.append("The lists of cash flows by year leave out those between whole years.")
        if self.portfolio and report.reserves and loss.law.is_sampled:
            notes.append(sample_note("The reserves by policy", loss.law))
        series: dict[str, Array] = {}
        if self.portfolio:
            series["expected.cashflows"] = np.trim_zeros(flows, "b")
        if self.portfolio and report.reserves:
            series["reserves"] = self.portfolio.reserves(loss.law.mean)
            series["premiums"] = np.broadcast_to(self.portfolio.premiums, len(series["reserves"]))
        if self.study.triangle:
            series["payments"] = self.amounts[1:]
            figures["undiscounted"] = Figure.of(
                self.amounts.sum(),
                self.projection,
                1e-13 * np.nansum(np.abs(self.study.triangle.values)),
            )
            notes += [*self.study.triangle.notes, chain_ladder.NOTE]
        if self.study.assets:
            series["surplus.matching_cashflows"] = np.trim_zeros(flows[1:], "b")
        later = None
        if report.next_year or report.given_shock:
            times, then = self.later_loss(self.yearly, 1)
            later, model = then.expected_flows, self._seen_at(self.yearly, np.append(0, 1 + times))
            figures |= next_year.next_year_figures(model, later, loss.mean, report, self.simulator)
            notes.append(next_year.NOTE)
        if not self.has_decrements_or_index:
            other, said = self.model.approximated_reserves(
                figures, loss.expected_flows, later, report.given_shock, self.simulator
            )
            figures, notes = figures | other, notes + said
        figures |= self.quantiles(figures["mean"])
        figures |= probability_figures(self.probability, report)
        figures |= self.solvency(figures) if self.study.solvency else {}
        figures |= dict(self.later_reserves())
        found = Valuation.of(figures, notes, series, None, partial(self.distribution, False))
        tables = {"policies": self.policy_table} if self.portfolio else {}
        tables["cashflows"] = self.flow_table
        return replace(found, _probability=self.probability, _tables=tables)


def _moments(simulator: Simulator, study: Study) -> Mapping[str, Figure]:
    """Those of a study that a sensitivity has moved."""
    model = model_for(study.basis.interest)
    with closing(Simulator(study.simulation, simulator.executor, None)) as own:
        if study.perpetuity:
            return value_perpetuity(study, model, own).figures
        if (valuer := _Valuer(study, model, own)).portfolio and study.office:
            from .office import office_means

            return office_means(valuer.portfolio, model, own)
        return valuer.moments()[0]


def _valuation(study: Study, model: InterestModel, simulator: Simulator) -> Valuation:
    durations = None
    if study.perpetuity:
        found = value_perpetuity(study, model, simulator)
    elif (valuer := _Valuer(study, model, simulator)).portfolio and study.office:
        from .office import value_office

        found = value_office(valuer.portfolio, model, simulator)
        found = replace(found, _tables={"cashflows": partial(ledger.office_columns, found.series)})
    else:
        found, durations = valuer.valuation(), valuer.durations
    if not study.report.sensitivities:
        return found
    revalue = partial(_moments, simulator)
    slopes = sensitivities.sensitivity_figures(study, found.figures, revalue, durations)
    return replace(
        found, figures={**found.figures, **slopes}, notes=(*found.notes, sensitivities.NOTE)
    )


def value_study(
    study: Study,
    model: InterestModel | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Valuation:
    """Value a study. ``model``, if given, takes the place of the study's interest."""
    if model and study.report.sensitivities:
        raise NotComputable("sensitivities need the study's own model, whose parameters can move")
    model = model or model_for(study.basis.interest)
    simulator = Simulator(study.simulation, executor, progress)
    with np.errstate(all="ignore"), closing(simulator):
        found = _valuation(study, model, simulator)
    has_no_end = bool(study.perpetuity or study.office)
    far = filter(None, [study.basis.interest.extrapolation_note(math.inf) * has_no_end])
    notes = dict.fromkeys((*study.notes, *found.notes, *far))
    # Warnings come last, where a reader at a terminal sees them.
    return replace(found, notes=tuple(sorted(notes, key=lambda note: "warning: " in note)))
