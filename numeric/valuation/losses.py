"""A study's loss from some anniversary on, under one model and on the grids that it needs."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from ..contracts.grid import Resolution, distinct_times, places_in
from ..contracts.loss import Combined, Loss, Moments
from ..contracts.portfolio import Portfolio
from ..contracts.resolution import EXACT, Scheme
from ..core.arrays import Array, turned
from ..core.estimate import Estimate
from ..models.accumulated import Accumulated
from ..models.between_years import MeanFactors, seen_at
from ..models.interface import InterestModel


class Losses:
    """``due`` has the fixed amounts by time, and whole years are covered up to ``last``.

    The policies are as they will stand if they survive so many ``years``. Without policies, the
    loss may be ``valued_at`` a later time.
    """

    def __init__(
        self,
        model: InterestModel,
        portfolio: Portfolio | None,
        due: dict[float, float],
        last: int,
        years: int = 0,
        valued_at: float = 0,
    ) -> None:
        self.yearly, self.due, self.valued_at = model, due, valued_at
        self.others = distinct_times(np.arange(last + 1.0), np.array([*due, valued_at]))
        self.others = self.others if len(self.others) > 1 else np.arange(2.0)
        self.blocks = portfolio.blocks(self.others, years) if portfolio else None
        self.means = MeanFactors(model)
        self._known: dict[Resolution, tuple[InterestModel, Loss]] = {}

    @cached_property
    def horizon(self) -> float:
        """The time of a policy's last payment."""
        own = self.blocks and self.blocks.contracts
        return float(np.max(own.horizons - own.phase)) if own else 0.0

    @cached_property
    def scheme(self) -> Scheme:
        return self.blocks.scheme(self._is_certain, self._affordable) if self.blocks else EXACT

    def _is_certain(self) -> bool:
        times = np.array([0, max(self.horizon, self.others[-1])])
        listed = seen_at(self.yearly, times).scenarios(1)
        return bool(listed and len(listed[0]) == 1)

    def _affordable(self) -> float:
        times = distinct_times(np.array([0, min(self.horizon, 1) / 2, self.horizon, 1]))
        return seen_at(self.yearly, times).discount(len(times) - 1).most_times

    def _at(self, asked: Resolution) -> tuple[InterestModel, Loss]:
        if asked not in self._known:
            block = self.blocks.at(asked, self.means) if self.blocks else None
            times = block.grid.times if block else self.others
            places, model = places_in(times, [*self.due]), seen_at(self.yearly, times)
            fixed = np.bincount(places, [*self.due.values()], len(times)).astype(float)
            if self.valued_at:
                place = int(places_in(times, self.valued_at))
                model, fixed = Accumulated(model, place), turned(fixed, place)
                times = turned(times, place)
            self._known[asked] = model, Loss(model.discount(len(times) - 1), fixed, block, times)
        return self._known[asked]

    def at(self, asked: Resolution) -> Loss:
        return self._at(asked)[1]

    @property
    def plain(self) -> Loss:
        """The loss on the one grid on which paths are drawn."""
        return self.at(self.scheme.plain)

    @property
    def model(self) -> InterestModel:
        """The model as it is seen on that grid."""
        return self.model_at(self.scheme.plain)

    def model_at(self, asked: Resolution) -> InterestModel:
        return self._at(asked)[0]

    @property
    def is_between_years(self) -> bool:
        return bool(np.any(self._flows[0] % 1))

    @cached_property
    def moments(self) -> Moments:
        if self.scheme.is_plain or not self.blocks:
            return self.plain
        return Combined(self.scheme, self.at, partial(self.blocks.interpolation_error, self.means))

    @property
    def is_sampled(self) -> bool:
        """Whether the model has no formula for the moments at these times."""
        return any(self.at(asked).law.is_sampled for asked in self.scheme.spread.terms)

    def bias(self, expected: bool) -> float:
        """How far the plain grid may move a quantile of the loss, or of its expected flows.

        It is measured by the moments, which are known better. Where one policy's time of death is
        rounded, that counts too, unless interest is random enough to smooth it.
        """
        if not self.scheme.remark:
            return 0.0

        def spread(loss: Moments) -> Estimate:
            own = loss.interest_variance
            return own if expected else own + loss.mortality_variance

        best, plain = self.moments, self.plain
        gap, variance = abs(spread(best).value - spread(plain).value), spread(best)
        gap += variance.error
        moved = abs(best.mean.value - plain.mean.value) + best.mean.error
        moved += 3 * min(math.sqrt(gap), gap / math.sqrt(max(variance.value, 1e-300)))
        step = 0 if expected or not plain.block else plain.block.rounded_death(plain.law.mean)
        smooth = math.sqrt(max(best.interest_variance.value, 0))
        if step and not self.model.scenarios(len(plain.fixed) - 1):
            step *= min(step / max(smooth, 1e-300), 1)
        return 2 * moved + step

    def reserves(self) -> tuple[Array, float]:
        """That of one policy of each row, and a bound on what the grids leave in any of them."""
        blocks = self.blocks
        assert blocks

        def by_policy(asked: Resolution) -> Array:
            loss = self.at(asked)
            assert loss.block
            return blocks.by_policy(asked, loss.block.reserves(loss.law.mean))

        found, error = self.scheme.mean.apply(by_policy)
        return found, float(np.max(error))

    @cached_property
    def _flows(self) -> tuple[Array, Array, Array]:
        """The time, the month and the expected amount of every flow, in no order."""
        times = np.array([*self.due], float)
        parts = [(times, np.ceil(12 * times - 1e-12), np.array([*self.due.values()], float))]
        for asked, weight in self.scheme.spread.terms.items() if self.blocks else ():
            block = self.at(asked).block
            assert block
            times, months, amounts = block.cashflows
            parts.append((times, months, weight * amounts))
        times, months, amounts = map(np.concatenate, zip(*parts, strict=True))
        return times, months, amounts

    def by_year(self) -> Array:
        """The expected flows that are due now, and in the year to each later time."""
        _, months, amounts = self._flows
        return np.bincount(np.ceil(months / 12).astype(np.intp), amounts, 1).astype(float)

    def by_month(self) -> tuple[Array, Array] | None:
        """If the flows are on no dates of their own: their sum in each month, and its value."""
        is_continuous = self.blocks and self.blocks.contracts.is_continuous.any()
        if self.scheme.plain.dates == "exact" and not is_continuous:
            return None
        (own, months, amounts), (times, _, discount) = self._flows, self.by_time()
        values = np.where(amounts == 0, 0, amounts * discount[places_in(times, own)])
        flows, worth = (np.bincount(months.astype(np.intp), x) for x in (amounts, values))
        return flows.astype(float), worth.astype(float)

    def by_time(self) -> tuple[Array, Array, Array]:
        """The times in order, the expected flows, and the mean discount factors."""
        if self.scheme.is_plain:
            loss = self.plain
            return loss.times, loss.expected_flows, loss.law.mean
        own, _, amounts = self._flows
        times = distinct_times(self.others, np.arange(int(own.max()) + 1.0), own)
        flows = np.bincount(places_in(times, own), amounts, len(times)).astype(float)
        return times, flows, self.means(times)[0]
