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

from ...errors import InputError, NotComputable
from ...inputs.study.reading import Study
from ..contracts import chain_ladder
from ..contracts.cohorts import MAX_CELLS, USUAL_CELLS, Cohorts, NormalFlows, cohorts
from ..contracts.loss import Loss
from ..contracts.portfolio import Portfolio, sample_note
from ..core import moments
from ..core.arrays import Array
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from ..models.between_years import seen_at
from ..models.choice import model_for
from ..models.interface import InterestModel
from ..simulation.engine import Simulator
from . import decrements, ledger, next_year, sensitivities
from .losses import Losses
from .outcomes import ON_GRID, Outcomes, loss_of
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
        self.portfolio = Portfolio(study, study.policies, pricing) if study.policies else None
        self.amounts, self.projection = np.array(study.amounts), ""
        if study.triangle and study.cashflows:
            payments, self.projection = chain_ladder.future_payments(
                study.triangle, study.cashflows.tail
            )
            self.amounts = np.concatenate([[0.0], payments])
        assets = study.assets
        self.income = np.array([assets.market_value, *assets.amounts] if assets else [0.0])
        self.matched = bool(assets and assets.matched)
        self.follows_interest = bool(
            study.indexation or any(rule.follows_interest for rule in study.decrements)
        )
        self.losses = self._losses(model, 0)

    def _losses(self, model: InterestModel, years: int) -> Losses:
        """From that anniversary, with its fixed amount paid."""
        study = self.study
        listed = (*enumerate(self.amounts.tolist()), *study.between)
        due = {time - years: x for time, x in listed if x and (time > years or not years)}
        last = max(len(self.amounts) - 1 - years, len(self.income) - 1, 1)
        if (study.between or study.valued_at % 1) and not (study.assets or study.solvency):
            last = 0
        elif study.valued_at:
            last = int(max(study.valued_at, *due, 1))
        return Losses(model, self.portfolio, due, last, years, study.valued_at)

    def later_reserves(self) -> Iterator[tuple[str, Figure]]:
        """The reserve at each later anniversary, after the shocks that the report lists."""
        shocks = self.study.report.shocks
        for years in range(1, len(shocks) + 1):
            loss = self._losses(self.model.after(shocks[:years]), years).moments
            yield f"later_reserves.{years}", moments.figure(loss.mean, loss.source)

    def _cohorts(self, most: int) -> Cohorts:
        loss = self.losses.plain
        assert loss.block
        return cohorts(loss.block, loss.fixed, self.study.indexation, most)

    @cached_property
    def outcomes(self) -> Outcomes:
        loss, model, lives = self.losses.plain, self.losses.model, None
        if self.follows_interest:
            return Outcomes(model, self._cohorts(MAX_CELLS), loss.expected_flows, self.simulator)
        if loss.has_mortality:
            with suppress(NotComputable):
                lives = self._cohorts(MAX_CELLS if self.study.simulation.paths else USUAL_CELLS)
        return Outcomes(model, NormalFlows.of(loss, lives), loss.expected_flows, self.simulator)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the moments are; not if the flows follow interest, or it has only paths."""
        return not (self.follows_interest or self.losses.is_sampled)

    def _chooser(self, expected: bool, marks: tuple[float, ...] = ()) -> Chooser | None:
        """The chooser for the loss or its expected flows; None if only paths can give them."""
        if not self.is_exact:
            return None
        loss, model = self.losses.plain, self.losses.model
        loss = Loss(loss.law, loss.expected_flows, None) if expected else loss
        conditioning = self.study.report.conditioning
        return Chooser(model, loss, self.simulator, lambda: self.outcomes, conditioning, marks)

    def _distribution(self, expected: bool, marks: tuple[float, ...]) -> Distribution:
        losses, method = self.losses, self.study.report.method
        if self.is_exact and not (expected or losses.scheme.is_plain) and method != "simulation":
            from .time_of_death import by_time_of_death

            if found := by_time_of_death(losses, losses.moments.known_cumulant):
                return found
        if chooser := self._chooser(expected, marks):
            found = chooser.best(method)
        else:
            found = self.outcomes.distributions(loss_of, marks, expected)["loss"]
        if not (bias := losses.bias(expected)):
            return found
        return found._blurred(bias, ON_GRID)

    def _allowing_for_grid(self, figures: dict[str, Figure]) -> dict[str, Figure]:
        """Figures from the plain grid, with what that leaves in their errors."""
        if not self.losses.scheme.remark:
            return figures
        loss = self.losses.moments
        variance = loss.interest_variance.value + loss.mortality_variance.value
        return decrements.allowing_for(figures, self.losses.bias(False), max(variance, 0) ** 0.5)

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
        random = bool(report.quantiles) and (
            self.follows_interest or self.losses.plain.has_mortality
        )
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

    @cached_property
    def _over_paths(self) -> tuple[dict[str, Figure], Array]:
        income = self.losses.plain.on_grid(self.income)
        return decrements.over_paths(self.outcomes, income, self.matched)

    def moments(self) -> dict[str, Figure]:
        """The moments of the loss and of any surplus."""
        study, order = self.study, self.study.report.moments
        if self.is_exact:
            found = self.losses.moments.figures(order)
            found |= self.losses.moments.surplus(self.income, self.matched) if study.assets else {}
        else:
            found = {
                k: f for k, f in self._over_paths[0].items() if study.assets or "surplus" not in k
            }
            found = self._allowing_for_grid(found)
        lacking = [k for k in ("skewness", "kurtosis") if k not in found or found[k].value is None]
        if lacking and order > 2 and self._draws_shapes():
            shapes = decrements.shape_figures(partial(self.distribution, False), order)
            shapes = {k: found[k] if k not in lacking else x for k, x in shapes.items()}
            first = {k: found[k] for k in ("mean", "sd") if k in found}
            found = first | shapes | found | self._allowing_for_grid(shapes)
        return found if self.is_exact or self.follows_interest else self._simulated_moments(found)

    def _draws_shapes(self) -> bool:
        """Whether a shape that has no formula is taken from the distribution: with decrements, if
        that is wanted anyway, or the policies are yearly and few enough to follow one by one."""
        if not (self.is_exact and self.study.decrements) or self.study.report.quantiles:
            return bool(self.study.decrements) or not self.is_exact
        if self.losses.is_between_years:
            return False
        with suppress(NotComputable):
            return bool(self._cohorts(MAX_CELLS))
        return False

    def _simulated_moments(self, found: dict[str, Figure]) -> dict[str, Figure]:
        """Those of flows that do not follow interest, under a model that has only paths."""
        if not self.portfolio:
            found = {k: figure for k, figure in found.items() if not k.startswith("expected.")}
            found["variance.mortality"] = Figure(0.0, "the cash flows are fixed", 0.0)
        orders = {"mean": 1, "sd": 2, "variance.interest": 2, "skewness": 3, "kurtosis": 4}
        for name in (k for k in found if orders.get(k, 0) > self.losses.plain.law.highest_order):
            found[name] = Figure.missing("it is infinite, or its tail is too heavy to simulate")
        return found if self.study.report.moments > 1 else {"mean": found["mean"]}

    def solvency(self, figures: dict[str, Figure]) -> dict[str, Figure]:
        from .solvency import limit_figures, solvency_figures

        loss, policies, asked = self.losses.plain, self.study.policies, self.study.solvency
        assert asked
        lives = np.broadcast_to(policies.count, len(policies.kind_of)).sum() if policies else 0
        income = loss.on_grid(self.income)
        outcomes = replace(self.outcomes, bias=self.losses.bias(False))
        found = solvency_figures(outcomes, asked, loss.times, income, self.matched)
        normal = {k: x for k, x in found.items() if k.split(".")[1] in ("matched", "normal")}
        return limit_figures(figures, float(lives)) | found | self._allowing_for_grid(normal)

    @cached_property
    def _timed_flows(self) -> tuple[Array, Array, Array | None]:
        """The expected flows with their times; and the mean discount, unless they follow it."""
        if not self.follows_interest:
            return self.losses.by_time()
        return self.losses.plain.times, self._over_paths[1], None

    def _by_year(self) -> Array:
        if not self.follows_interest:
            return self.losses.by_year()
        times, flows, _ = self._timed_flows
        return np.bincount(np.ceil(times).astype(np.intp), flows).astype(float)

    @cached_property
    def reserves(self) -> tuple[Array, str]:
        """That of one policy of each row, and a note on their errors if those are not rounding."""
        losses, law = self.losses, self.losses.at(next(iter(self.losses.scheme.mean.terms))).law
        if self.follows_interest:
            assert losses.blocks
            found, note = decrements.reserves_over_paths(self.outcomes)
            if losses.scheme.remark:
                note += " The reserves by policy take each duration to the nearest half month."
            return losses.blocks.by_policy(losses.scheme.plain, found), note.strip()
        found, error = losses.reserves()
        if law.is_sampled:
            return found, sample_note("The reserves by policy", law)
        return found, f"The reserves by policy have errors of up to {error:.1e}." * bool(error)

    def of_policy(self, what: str, row: int) -> Figure:
        """The entry of "premiums" or "reserves" for a row, counted from 1, with its error."""
        own = self.portfolio
        assert own
        rows = np.arange(1, len(own.policies.kind_of) + 1)
        if not 1 <= row <= len(rows):
            raise InputError(f"no figure '{what}.{row}'; the policies run from 1 to {len(rows):,}")
        if what == "premiums":
            return own.premium_figure(row - 1)
        # A reserve is the mean of a study in which only that policy counts.
        alone = replace(
            self.study,
            policies=replace(own.policies, count=(rows == row).astype(float)),
            amounts=(0.0,),
            between=(),
            triangle=None,
            assets=None,
            report=self.study.report.model_copy(update={"moments": 1}),
        )
        with closing(Simulator(alone.simulation, None, None)) as simulator:
            return _Valuer(alone, self.model, simulator).moments()["mean"]

    def flow_table(self) -> dict[str, Any]:
        if not self.follows_interest and (monthly := self.losses.by_month()):
            return ledger.month_columns(*monthly)
        return ledger.flow_columns(*self._timed_flows)

    def policy_table(self) -> dict[str, Any]:
        own = self.portfolio
        assert own
        return ledger.policy_columns(own.policies, own.premiums, self.reserves[0])

    def durations(self) -> dict[str, Figure]:
        if not self.is_exact:
            times = self.losses.plain.times - self.study.valued_at
            return sensitivities.duration_on_paths(times, self.outcomes)
        loss, (times, flows, discount) = self.losses.moments, self._timed_flows
        assert discount is not None
        mean = moments.figure(loss.mean, loss.source)
        shifted = sensitivities.shifted_exactly(times - self.study.valued_at, flows, discount, mean)
        return sensitivities.duration(shifted, mean)

    def next_year(self) -> tuple[dict[str, Figure], Array]:
        """Its figures, and the expected flows from then on."""
        losses, now = self._losses(self.model, 1), self.losses.moments.mean
        times = losses.plain.times
        later, model = losses.plain.expected_flows, seen_at(self.model, np.append(0, 1 + times))
        found = next_year.next_year_figures(model, later, now, self.study.report, self.simulator)
        bias = losses.bias(expected=True)
        spread = found.get("next_year.reserve.sd", Figure.missing("")).value or 0
        return decrements.allowing_for(found, bias, spread), later

    def _notes(self) -> list[str]:
        study, losses = self.study, self.losses
        notes = self.portfolio.notes if self.portfolio else []
        seen = losses.model_at(max(losses.scheme.spread.terms))
        notes += filter(None, [seen.warning()])
        if time := study.valued_at:
            notes.append(f"Every figure is of the cash flows' value at time {time:.10g}.")
        last_income = float(np.flatnonzero(self.income).max(initial=0))
        reach = max(losses.horizon, last_income, study.valued_at, *losses.due)
        notes += filter(None, [study.basis.interest.extrapolation_note(float(reach))])
        if (self.portfolio or study.assets) and losses.is_between_years:
            notes.append(
                "A list of cash flows by year has the sum of those in the year to each time."
            )
        return notes

    def valuation(self) -> Valuation:
        study, report, figures = self.study, self.study.report, self.moments()
        notes, series = self._notes(), {}
        if self.portfolio:
            series["expected.cashflows"] = np.trim_zeros(self._by_year(), "b")
        if self.portfolio and report.reserves:
            series["reserves"], note = self.reserves
            series["premiums"] = np.broadcast_to(self.portfolio.premiums, len(series["reserves"]))
            notes += filter(None, [note])
        if study.triangle:
            series["payments"] = self.amounts[1:]
            error = 1e-13 * np.nansum(np.abs(study.triangle.values))
            figures["undiscounted"] = Figure.of(self.amounts.sum(), self.projection, error)
            notes += [*study.triangle.notes, chain_ladder.NOTE]
        if study.assets:
            series["surplus.matching_cashflows"] = np.trim_zeros(self._by_year()[1:], "b")
        later = None
        if report.next_year or report.given_shock:
            found, later = self.next_year()
            figures |= found
            notes.append(next_year.NOTE)
        if self.losses.scheme.is_plain and not (self.follows_interest or study.decrements):
            other, said = self.losses.model.approximated_reserves(
                figures, self.losses.plain.expected_flows, later, report.given_shock, self.simulator
            )
            figures, notes = figures | other, notes + said
        figures |= self.quantiles(figures["mean"])
        figures |= probability_figures(self.probability, report)
        figures |= self.solvency(figures) if study.solvency else {}
        figures |= dict(self.later_reserves())
        valued = Valuation.of(figures, notes, series, None, partial(self.distribution, False))
        tables = {"policies": self.policy_table} if self.portfolio else {}
        tables["cashflows"] = self.flow_table
        of_policy = self.of_policy if self.portfolio else None
        return replace(valued, _probability=self.probability, _tables=tables, _of_policy=of_policy)


def _moments(simulator: Simulator, study: Study) -> Mapping[str, Figure]:
    """Those of a study that a sensitivity has moved."""
    model = model_for(study.basis.interest)
    with closing(Simulator(study.simulation, simulator.executor, None)) as own:
        if study.perpetuity:
            return value_perpetuity(study, model, own).figures
        if (valuer := _Valuer(study, model, own)).portfolio and study.office:
            from .office import office_means

            return office_means(valuer.portfolio, model, own)
        return valuer.moments()


def _valuation(study: Study, model: InterestModel, simulator: Simulator) -> Valuation:
    durations, settled = None, study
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
    if not study.perpetuity and valuer.portfolio:
        settled = sensitivities.with_premiums(study, valuer.portfolio.premiums)
    revalue = partial(_moments, simulator)
    slopes = sensitivities.sensitivity_figures(settled, found.figures, revalue, durations)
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
