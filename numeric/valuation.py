"""Value a study."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..inputs.interest import Arch
from ..inputs.study import Study
from . import chain_ladder, moments, next_year
from .arch import ArchModel
from .arch_methods import by_other_method
from .cir import CirLaw, CirModel
from .cir_quantiles import distribution_figures
from .discount import Array, InterestModel
from .figures import Figure, Valuation
from .loss import Loss, padded
from .models import model_for
from .portfolio import Portfolio


class _Valuer:
    def __init__(self, study: Study, model: InterestModel) -> None:
        self.study, self.model = study, model
        own_basis = study.premium_basis.interest is study.basis.interest
        pricing = model if own_basis else model_for(study.premium_basis.interest)
        self.portfolio = study.policies and Portfolio(study, study.policies, pricing)
        self.fixed = np.array([0.0, *((study.cashflows and study.cashflows.amounts) or ())])
        self.projection = ""
        if study.triangle and study.cashflows:
            payments, self.projection = chain_ladder.future_payments(
                study.triangle, study.cashflows.tail
            )
            self.fixed = np.concatenate([[0.0], payments])
        assets = study.assets
        self.income = np.array([assets.market_value, *assets.amounts] if assets else [0.0])

    def loss(self, model: InterestModel, years: int = 0) -> Loss:
        """As it will stand at that anniversary, with that year's fixed amount paid."""
        block = self.portfolio.block(years) if self.portfolio else None
        fixed = np.concatenate([[0.0], self.fixed[years + 1 :]])
        horizon = max(len(fixed) - 1, block.horizon if block else 0, len(self.income) - 1, 1)
        return Loss(model.discount(horizon), padded(fixed, horizon + 1), block)

    def later_reserves(self) -> Iterator[tuple[str, Figure]]:
        shocks = self.study.report.shocks
        for years in range(1, len(shocks) + 1):
            loss = self.loss(self.model.after(shocks[:years]), years)
            yield f"later_reserves.{years}", moments.figure(loss.mean, loss.law)

    def valuation(self) -> Valuation:
        report, loss = self.study.report, self.loss(self.model)
        figures = loss.figures(report.moments)
        notes = self.portfolio.notes if self.portfolio else []
        series: dict[str, Array] = {}
        if self.portfolio:
            series["expected.cashflows"] = np.trim_zeros(loss.expected_flows, "b")
        if self.portfolio and report.reserves:
            series["reserves"] = self.portfolio.reserves(loss.law.mean)
            series["premiums"] = np.broadcast_to(self.portfolio.premiums, len(series["reserves"]))
        if self.study.triangle:
            series["payments"] = self.fixed[1:]
            figures["undiscounted"] = Figure.of(
                self.fixed.sum(),
                self.projection,
                1e-13 * np.nansum(np.abs(self.study.triangle.values)),
            )
            notes += [*self.study.triangle.notes, chain_ladder.NOTE]
        if self.study.assets:
            figures |= loss.surplus(padded(self.income, len(loss.fixed)))
            series["surplus.matching_cashflows"] = np.trim_zeros(loss.expected_flows[1:], "b")
        later = None
        if report.next_year or report.given_shock:
            later = self.loss(self.model, 1).expected_flows
            figures |= next_year.next_year_figures(self.model, later, loss.mean, report)
            notes.append(next_year.NOTE)
        table = self.study.basis.interest
        if (
            isinstance(self.model, ArchModel)
            and isinstance(table, Arch)
            and table.method != "quadrature"
        ):
            other, said = by_other_method(
                table, self.model, figures, loss.expected_flows, later, report.given_shock
            )
            figures, notes = figures | other, notes + said
        unknown = Figure.missing("it is computed only for fixed payments under cir-discount")
        figures |= {f"quantiles.{p}": unknown for p in report.quantiles}
        distribution = None
        if isinstance(self.model, CirModel) and isinstance(loss.law, CirLaw) and not self.portfolio:
            distribution, found = distribution_figures(
                self.model, loss.law, loss.fixed, report.quantiles
            )
            figures |= found
        figures |= dict(self.later_reserves())
        listed = {
            k: [x if math.isfinite(x) else None for x in v.tolist()] for k, v in series.items()
        }
        return Valuation(figures, tuple(notes), listed, distribution)


def value_study(study: Study, model: InterestModel | None = None) -> Valuation:
    """``model`` takes the place of the study's own interest."""
    with np.errstate(all="ignore"):
        return _Valuer(study, model or model_for(study.basis.interest)).valuation()
