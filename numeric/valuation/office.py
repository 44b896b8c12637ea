"""Cairns's office: the present value of the losses on all future new business."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...inputs.study.sections import Office
from ..contracts.block import Block, ModelPoints
from ..contracts.chain import Chain, Paid
from ..contracts.cohorts import MAX_CELLS, distinct_policies
from ..contracts.grid import Chunk, Resolution
from ..contracts.portfolio import Portfolio
from ..contracts.products import PREMIUM
from ..core import moments
from ..core.arrays import Array, padded
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..distributions.sample import Sample, samples
from ..generated.long_run import index_growth
from ..models.interface import InterestModel
from ..simulation.engine import Randomness, Simulator, Sums
from ..simulation.paths import Paths
from .convergence import Growth, LongHorizon, cut_short
from .perpetuity import MOMENTS
from .quantiles import check_method, quantile_figures
from .result import Valuation

NOTE = "Each policy's count is the mean number sold in a year, at the level of time 0."
_MOST_YEARS, _MOST_DRAWS, _YEARS_SHOWN = 1_000, 300_000, 200
# Above this mean a Poisson number is drawn as a normal one, whose skewness differs by 1e-6.
_LARGEST_POISSON = 1e12


@dataclass(frozen=True)
class _NewBusiness:
    """A simulation job that draws the present values of all the new business.

    An outcome is a policy and its lifetime, and ``amounts`` is by [side, duration, outcome]. A
    Poisson number of policies splits into independent Poisson numbers with each outcome, and the
    sum of their gamma sizes is a gamma. So the cost does not grow with the volume.
    """

    paths: Paths
    table: Office
    years: int
    expected: Array
    amounts: Array

    def __call__(self, randomness: Randomness, count: int) -> Sums:
        rng, table = randomness.rng, self.table
        factors, (volume, size) = self.paths.draw(randomness, count), np.ones((2, count))
        values = np.zeros((2, count))
        for year in range(1, self.years + 1):
            volume = volume * rng.lognormal(table.growth, table.volatility, count)
            size = size * rng.lognormal(table.inflation, table.inflation_volatility, count)
            mean = self.expected[:, None] * volume
            units = rng.poisson(np.minimum(mean, _LARGEST_POISSON)).astype(float)
            beyond = np.sqrt(np.maximum(mean / _LARGEST_POISSON, 1))
            units = np.where(beyond > 1, mean + (units - _LARGEST_POISSON) * beyond, units)
            if table.size_variation > 1e-9:
                units = rng.gamma(units / table.size_variation**2, table.size_variation**2)
            flows = self.amounts @ units
            values += size * np.sum(flows * factors[year : year + flows.shape[1]], axis=1)
        return {"loss": values[0] - values[1], "benefits": values[0], "premiums": values[1]}


def _sides(block: Block, points: ModelPoints) -> Iterator[tuple[Chunk, Chain, Paid, Paid]]:
    """Each chunk's benefits and expenses per policy, and its premiums less their expenses."""
    is_premium = (np.arange(len(points.amounts)) == PREMIUM)[:, None]
    for chunk in block.grid.chunks(points.kind):
        own, amounts = chunk.projection, points.amounts[:, chunk.rows]
        yield chunk, own.chain, own.paid(amounts * ~is_premium), own.paid(-amounts * is_premium)


def _outcomes(block: Block, points: ModelPoints) -> tuple[Array, Array]:
    """The mean number sold with each outcome, and its benefits and premiums."""
    size, too_many = block.grid.size, "the new business has too many different policies to simulate"
    if len(points.kind) * size**2 > 50 * _MOST_DRAWS:
        raise NotComputable(too_many)
    expected: list[Array] = []
    amounts = []
    for chunk, chain, *sides in _sides(block, points):
        for row, count in enumerate(points.weight[chunk.rows]):
            times, own = np.eye(size)[chunk.places], chain.row(row)
            benefits, premiums = (own.fates(x.row(row), times, _MOST_DRAWS) for x in sides)
            if not (benefits and premiums) or sum(map(len, expected)) > _MOST_DRAWS:
                raise NotComputable(too_many)
            expected.append(count * benefits.chances)
            amounts.append([benefits.values.T, premiums.values.T])
    sold = np.concatenate(expected)
    return sold[sold > 0], np.concatenate(amounts, axis=2)[..., sold > 0]


class _OfficeValuer:
    """Values new business: exact means, and simulated higher moments and quantiles.

    A side is "benefits" or "premiums", and ``unit`` has its expected flows from one year's sales.
    """

    def __init__(self, portfolio: Portfolio, model: InterestModel, simulator: Simulator) -> None:
        assert portfolio.study.office
        self.table, self.report = portfolio.study.office, portfolio.study.report
        self.model, self.simulator, table = model, simulator, self.table
        contracts = portfolio.contracts
        if contracts.years.any() or contracts.phase.any():
            raise InputError("the policies of an office are new business, so duration must be 0")
        if np.any((contracts.frequency != 1) | (contracts.premium_frequency != 1)):
            raise InputError("the policies of an office must have yearly benefits and premiums")
        self.block = portfolio.blocks(np.zeros(0)).at(Resolution())
        self.points = distinct_policies(self.block, MAX_CELLS)[0]
        variance = table.volatility**2 + table.inflation_volatility**2
        growth = Growth(self._growth, table.growth + table.inflation, variance, table.growth < 0)
        self.long = LongHorizon(model, growth, self.report.tolerance)
        self.rho = self._growth(1)
        self.unit = {side: np.zeros(self.block.grid.size) for side in ("benefits", "premiums")}
        for chunk, chain, *sides in _sides(self.block, self.points):
            for flows, paid in zip(self.unit.values(), sides, strict=True):
                flows[chunk.places] += chain.expected(paid) @ self.points.weight[chunk.rows]
        self.term = len(self.unit["benefits"]) - 1

    def _growth(self, order: int) -> float:
        """The growth rate of the moment of this order of the cash flows.

        A moment of a Poisson sum has terms in each power of the volume, from the first.
        """
        table = self.table
        volume = np.max(index_growth(table.growth, table.volatility, np.array([1, order])))
        return float(volume + index_growth(table.inflation, table.inflation_volatility, order))

    def flows(self, side: str, years: int) -> Array:
        """The expected flows from time 0, on the business sold at times 1 to ``years``."""
        return np.convolve(
            np.append(0, np.exp(self.rho * np.arange(1, years + 1))), self.unit[side]
        )

    def mean(self, side: str, years: int | None) -> Estimate:
        """The mean present value of one side, on so many years' sales or on all."""
        if years:
            return self.model.discount(years + self.term).expected(self.flows(side, years))
        parts = (
            self.long.mean_from(duration + 1) * (amount * np.exp(-self.rho * duration))
            for duration, amount in enumerate(self.unit[side])
        )
        return sum(parts, Estimate(0.0, 0.0))

    def obstacle(self, order: int) -> Figure | None:
        return None if self.table.years else self.long.obstacle(order)

    @cached_property
    def years(self) -> int:
        """The years of new business that are simulated."""
        most = min(_MOST_YEARS, MAX_PERIODS - self.term)
        return self.table.years or self.long.years_to_follow(most, self.report.tolerance)

    @cached_property
    def samples(self) -> dict[str, Sample]:
        if obstacle := self.obstacle(0):
            raise NotComputable(obstacle.method.partition(": ")[2])
        expected, amounts = _outcomes(self.block, self.points)
        if len(expected) * self.years > _MOST_DRAWS:
            raise NotComputable("the new business has too many different policies to simulate")
        times = self.years + self.term + 1
        job = _NewBusiness(
            self.model.paths(np.ones(times)), self.table, self.years, expected, amounts
        )
        cost = 6 * len(expected) * self.years + times
        found = samples(self.simulator, self.simulator.plan(max(times, len(expected)), cost), job)
        for sample in found.values():
            sample.spread = lambda: self._spread
            sample._has_moment = lambda order: not self.obstacle(order)
        return found

    @cached_property
    def _spread(self) -> float:
        """The variance over the squared mean, of the value of the volume of business."""
        law, times = self.model.discount(self.years), np.arange(self.years + 1)
        weights = np.exp(np.log(law.mean) + self.rho * times) * (times > 0)
        joint = (1 + law.dependence) * np.exp(
            self.long.growth.variance * np.minimum.outer(times, times)
        )
        found = weights @ joint @ weights / weights.sum() ** 2 - 1
        return float(found) if np.isfinite(found) else np.inf

    def means(self) -> dict[str, Figure]:
        law, years = self.model.discount(1), self.table.years
        obstacle = self.obstacle(1)
        means = {side: self.mean(side, years) for side in self.unit if not obstacle}
        means |= {"loss": means["benefits"] + means["premiums"] * -1} if means else {}
        return {
            path: obstacle or moments.figure(means[side], law)
            for path, side in (("mean", "loss"), *((f"office.{s}", s) for s in self.unit))
        }

    def figures(self) -> dict[str, Figure]:
        found, years = self.means(), self.table.years
        wanted = {name: ("loss", k) for k, name in enumerate(MOMENTS[1 : self.report.moments], 2)}
        wanted |= {f"simulated.{s}".replace("loss", "mean"): (s, 1) for s in ("loss", *self.unit)}
        drawn = {}
        for path, (side, order) in wanted.items():
            try:
                drawn[path] = self.obstacle(order) or self.samples[side]._shape(order)
            except NotComputable as error:
                drawn[path] = Figure.missing(str(error))
        drawn |= quantile_figures(
            lambda: self.samples["loss"], self.report.quantiles, found["mean"]
        )
        if not years and any(figure.value is not None for figure in drawn.values()):
            drawn = {path: self._cut(path, figure) for path, figure in drawn.items()}
        return found | drawn | {"office.rho": Figure(self.rho, "exact", 1e-15)}

    def _cut(self, path: str, figure: Figure) -> Figure:
        """A simulated figure, with its error widened for the years that were left out.

        A moment is carried by rare paths, and nears its limit at a rate of its own.
        """
        order = MOMENTS.index(path) + 1 if path in MOMENTS else int("quantiles" not in path)
        rates = [self.long.rates[k] for k in range(1, order + 1)]
        share = max([self.long.left_on_paths(self.years), *np.exp(np.multiply(rates, self.years))])
        # A figure may be near 0 by netting, and what is left out need not be.
        usual = 1.0 if order > 2 else float(np.abs(self.samples["loss"].ppf([0.1, 0.9])).max())
        return cut_short(figure, self.years, max(abs(figure.value or 0), usual) * share)


def office_means(
    portfolio: Portfolio, model: InterestModel, simulator: Simulator
) -> dict[str, Figure]:
    """The exact figures, which need no simulation."""
    return _OfficeValuer(portfolio, model, simulator).means()


def value_office(portfolio: Portfolio, model: InterestModel, simulator: Simulator) -> Valuation:
    """Value a study that has an ``[office]`` table."""
    office = _OfficeValuer(portfolio, model, simulator)
    check_method(office.report.method, [])
    years = office.table.years
    shown = years + office.term + 1 if years else _YEARS_SHOWN + 1
    series = {
        f"expected.{side}": padded(office.flows(side, years or _YEARS_SHOWN)[:shown], shown)
        for side in office.unit
    }
    return Valuation.of(
        office.figures(),
        [*portfolio.notes, NOTE],
        series,
        None if years else office.long.report(),
        lambda: office.samples["loss"],
    )
