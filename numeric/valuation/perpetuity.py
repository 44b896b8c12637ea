"""The present value of a perpetuity: its moments and its distribution."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...inputs.study.reading import Study
from ...inputs.study.sections import Perpetuity
from ..contracts.loss import Loss
from ..core import moments
from ..core.estimate import Estimate
from ..core.figures import OVERFLOWS, Figure
from ..distributions.distribution import Distribution
from ..distributions.inverse_gamma import InverseGamma
from ..generated import long_run
from ..generated.runtime import DomainError
from ..models.interface import InterestModel
from ..simulation.engine import Simulator
from .convergence import Growth, LongHorizon, cut_short, unlucky_for
from .quantiles import (
    Chooser,
    check_method,
    mark,
    probability_figure,
    probability_figures,
    quantile_figures,
)
from .result import Valuation

MOMENTS = ("mean", "sd", "skewness", "kurtosis")
_MOST_YEARS = {2: MAX_PERIODS, 3: MAX_PERIODS, 4: 400}


class _PerpetuityValuer:
    """Values a perpetuity: in closed form under iid interest, and otherwise over enough years."""

    method, failure = "exact, in closed form", OVERFLOWS

    def __init__(self, study: Study, model: InterestModel, simulator: Simulator) -> None:
        assert study.perpetuity
        self.table: Perpetuity = study.perpetuity
        self.report, self.model, self.simulator = study.report, model, simulator
        growth = Growth(lambda order: order * self.table.growth, self.table.growth)
        self.long = LongHorizon(model, growth, study.report.tolerance)
        self.sigma = model.iid_deviation
        has_law = model.is_brownian or "continuous payments" in study.basis.interest.abilities
        if self.table.continuous and not has_law:
            raise InputError('a continuous perpetuity needs model = "wiener" or "constant"')

    def _loss(self, years: int) -> Loss:
        """The payments of the first years."""
        flows = self.table.amount * np.exp(self.table.growth * np.arange(years + 1))
        return Loss(self.model.discount(years), np.append(0, flows[1:]), None)

    def _closed_form(self, order: int) -> Estimate:
        """A cumulant under iid interest.

        Its error allows for a rate near 0, which is a small difference of inputs and magnifies
        their rounding.
        """
        assert self.sigma is not None
        rates, size = self.long.rates, self.table.amount**order
        rounding = 1e-15 * (abs(self.long.interest.drift or 0) + self.sigma**2) / -rates[order]
        if self.table.continuous:
            value = self.distribution._cumulant(order)
        else:
            gaps = [-math.expm1(rates[k]) if k <= order else 1.0 for k in rates]
            try:
                found: Any = long_run.perpetuity_moments(
                    math.exp(rates[1]), math.expm1(self.sigma**2), *gaps
                )
            except DomainError:
                raise NotComputable("it is outside the domain of the closed form") from None
            fourth = 3 * found["moment2"] ** 2 * (order == 4)
            value = size * float(found[f"moment{order}"] - fourth)
            return Estimate(value, (1e-11 + 50 * rounding) * abs(size * found[f"moment{order}"]))
        return Estimate(value, (1e-11 + 50 * rounding) * abs(value))

    def _cumulant(self, order: int) -> Estimate:
        """A cumulant, with an error that covers any years that are left out."""
        if self.sigma is not None:
            return self._closed_form(order)
        if order == 1:
            return self.long.mean_from(1) * self.table.amount
        # Each cumulant nears its limit at the slowest of the rates up to its order.
        rate = max(self.long.rates[k] for k in range(1, order + 1))
        years = min(max(math.ceil(-28 / rate), 40), _MOST_YEARS[order])
        near, far = (
            loss.interest_variance if order == 2 else loss.cumulant(order)
            for loss in (self._loss(years * 3 // 4), self._loss(years))
        )
        left = 3 * abs(far.value - near.value) / math.expm1(-rate * (years - years * 3 // 4))
        if left > self.report.tolerance * abs(far.value):
            raise NotComputable(f"it needs more than {years:,} years, at this report.tolerance")
        return far + Estimate(0.0, left)

    def moment_figures(self) -> dict[str, Figure]:
        if self.sigma is None:
            self.method = "the exact moments of the first years; the error covers the rest"
        names, cumulant = MOMENTS[: self.report.moments], cache(self._cumulant)
        found = {}
        for order, name in enumerate(names, 1):
            try:
                found[name] = (
                    self.long.obstacle(order)
                    or moments.summary(
                        cumulant(1),
                        cumulant(2) if order > 1 else cumulant(1),
                        cumulant,
                        self,
                        order,
                    )[name]
                )
            except NotComputable as error:
                found[name] = Figure.missing(str(error))
        return found

    @cached_property
    def _years(self) -> int:
        """The years that the distribution follows."""
        unlucky = unlucky_for(*self.report.quantiles)
        return self.long.years_to_follow(MAX_PERIODS, self.report.tolerance / 1_000, unlucky)

    @cached_property
    def _chooser(self) -> Chooser:
        marks = [mark(*asked) for asked in self.report.levels]
        loss, conditioning = self._loss(self._years), self.report.conditioning
        return Chooser(self.model, loss, self.simulator, None, conditioning, marks)

    def probability(self, side: str, level: float) -> Figure:
        """That of a value strictly above or below the level, allowing for the years left out."""
        try:
            law = self.distribution
            if self.table.continuous or self.sigma == 0:
                return probability_figure(law, side, level)
            if law.kind == "simulation" and (side, level) not in self.report.levels:
                law = replace(self._chooser, marks=[mark(side, level)]).best("simulation")
            found = self._chooser.probability(law, side, level)
            unlucky = unlucky_for(*self.report.quantiles)
            share = self.long.left_on_paths(self._years, unlucky)
            # The rest moves the value by at most that share, except on paths as rare as this.
            near = float(np.ptp(law.cdf(level * (1 + share * np.array([-1, 1])))))
            return cut_short(found, self._years, near + NormalDist().cdf(-unlucky))
        except NotComputable as error:
            return Figure.missing(str(error))

    @cached_property
    def distribution(self) -> Distribution:
        from ..distributions.mixture import over_outcomes

        if obstacle := self.long.obstacle():
            raise NotComputable(obstacle.method.partition(": ")[2])
        if self.sigma == 0:
            unit = 1 / (
                -self.long.rates[1] if self.table.continuous else math.expm1(-self.long.rates[1])
            )
            return over_outcomes(np.ones(1), np.array([self.table.amount * unit]))
        if self.table.continuous:
            net = (self.long.interest.drift or 0) - self.table.growth
            try:
                law: Any = long_run.reciprocal_gamma(net, self.sigma or 0)
            except DomainError as error:
                raise NotComputable(f"it is outside the domain of the law: {error}") from None
            return InverseGamma(float(law["shape"]), self.table.amount / float(law["scale"]))
        found = self._chooser.best(self.report.method)
        check_method(self.report.method, [found])
        found._cumulant = lambda order: self._cumulant(order).value
        found._has_moment = lambda order: not self.long.obstacle(order)
        return found

    def quantiles(self, mean: Figure) -> dict[str, Figure]:
        """The quantiles and tail expectations, with errors that cover the years left out."""
        found = quantile_figures(lambda: self.distribution, self.report.quantiles, mean)
        if self.table.continuous or self.sigma == 0 or all(f.value is None for f in found.values()):
            return found
        years = self._years
        if self.distribution.kind == "comonotonic":
            found = self._chooser.with_bounds(found, self.report.quantiles)
        for path, figure in found.items():
            p = float(path.partition("expectations." if "tail" in path else "quantiles.")[2])
            if figure.value is not None and "tail" in path:
                left = abs(self.table.amount) * self.long.mean_from(years + 1).value / (1 - p)
            else:
                left = abs(figure.value or 0) * self.long.left_on_paths(years, unlucky_for(p))
            found[path] = cut_short(figure, years, left)
        return found


def value_perpetuity(study: Study, model: InterestModel, simulator: Simulator) -> Valuation:
    """Value a study that has a ``[perpetuity]`` table."""
    valuer = _PerpetuityValuer(study, model, simulator)
    figures = valuer.moment_figures()
    figures |= valuer.quantiles(figures["mean"])
    figures |= probability_figures(valuer.probability, study.report)
    return Valuation(
        figures,
        convergence=valuer.long.report(),
        _distribution=lambda: valuer.distribution,
        _probability=valuer.probability,
    )
