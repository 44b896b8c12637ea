"""A simulated distribution, kept as a fine histogram so that its size does not grow with paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.figures import Figure
from ..simulation.engine import GROUPS, Job, Plan, Randomness, Simulator, Sums
from ..simulation.intervals import STUDENT, as_probability, jackknife, reaching, unreached
from .distribution import Cumulants, Distribution

_BINS = 2_048
_FEWEST_BEYOND = 20
_RANKS = np.array([NormalDist().cdf(z) for z in np.linspace(-3.7, 3.7, _BINS)])


@dataclass(frozen=True)
class Bins:
    """The edges of a histogram, and the range ``seen`` in the pilot run that chose them.

    Values are tallied less ``centre`` and over ``scale``, so that their powers stay in range.
    """

    edges: Array
    centre: float
    scale: float
    seen: tuple[float, float]

    @staticmethod
    def around(pilot: Array, marks: Sequence[float]) -> Bins:
        """Bins that suit a pilot run. Each mark, and each atom that it repeats, gets its own."""
        values, counts = np.unique(pilot, return_counts=True)
        atoms = np.concatenate([values[counts > 1], marks])
        inner = np.quantile(pilot, _RANKS)
        least = 1e-13 * float(np.abs(values).max()) or 1.0
        outer = [
            end + side * max(abs(end - near), least) * np.geomspace(1e-3, 1e6, 500)
            for side, end, near in (
                (-1, values[0], values[:9][-1]),
                (1, values[-1], values[-9:][0]),
            )
        ]
        below = np.nextafter(atoms, -np.inf)
        edges = np.unique(np.concatenate([inner, atoms, below, *outer, [-1e300, 1e300]]))
        seen = (float(values[0]), float(values[-1]))
        return Bins(edges, float(np.median(pilot)), float(np.ptp(values)) or least, seen)

    def tally(self, values: Array) -> tuple[Array, Array]:
        """The count and the sum of the values above each edge, and the sums of four powers."""
        ordered = np.sort(values)
        above = len(values) - np.searchsorted(ordered, self.edges, "right")
        scaled = (ordered[::-1] - self.centre) / self.scale
        sums, squares = np.concatenate([[0.0], np.cumsum(scaled)]), scaled * scaled
        powers = [sums[-1], squares.sum(), (squares * scaled).sum(), (squares * squares).sum()]
        return np.array([above, sums[above]]), np.array(powers)

    def cumulant(self, powers: Array, order: int) -> float:
        """The cumulant of this order, from the means of the four tallied powers."""
        mean, raw = powers[0], [1.0, *powers]
        if order == 1:
            return float(self.centre + self.scale * mean)

        def central(n: int) -> float:
            return float(sum(math.comb(n, k) * raw[k] * (-mean) ** (n - k) for k in range(n + 1)))

        found = central(order) - 3 * (order == 4) * central(2) ** 2
        return float(np.float64(self.scale) ** order * (max(found, 0) if order == 2 else found))


@dataclass(frozen=True)
class _Tally:
    """A simulation job that bins the values of another."""

    draw: Job
    bins: Mapping[str, Bins]

    def __call__(self, randomness: Randomness, count: int) -> Sums:
        found = {}
        for name, values in self.draw(randomness, count).items():
            found[name], found[f"{name} powers"] = self.bins[name].tally(values)
        return found


class Sample(Distribution):
    """The distribution of a simulated sample.

    ``powers`` has each group's mean powers, for a ``jackknife`` through ``bins.cumulant``.
    """

    kind = "simulation"

    def __init__(self, plan: Plan, bins: Bins, tallies: Array, powers: Array) -> None:
        super().__init__(lambda order: bins.cumulant(powers.mean(axis=0), order))
        self.method, self.plan, self.bins, self.powers = plan.method, plan, bins, powers
        self._groups = tallies
        # Known from the model, not from the sample: the relative spread, and the variance.
        self.spread: Callable[[], float] = float
        self._variance: Callable[[], float] = float
        # Claims that the sample may lack: how far each exceeds the mean, and its chance.
        self.rare: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
        # How far an approximation in the draws may move a quantile.
        self.bias = 0.0
        # The same for the paths' scheme, in standard deviations.
        self._scheme_bias = 0.0
        self._above = tallies[:, 0].mean(axis=0)

    def with_cumulants(self, exact: Cumulants) -> Sample:
        """The same sample, reporting the model's exact cumulants in place of its own."""
        self._cumulant, self._variance = exact, partial(exact, 2)
        return self

    def _blurred(self, bias: float, remark: str) -> Sample:
        self.bias, self.method = self.bias + bias, self.method + remark
        return self

    def allow_for(self, bias: float) -> None:
        """Add the bias of the paths' scheme, in standard deviations, to the error."""
        if bias:
            self._scheme_bias = bias
            self.method += "; the error includes the bias of the integrated rate"

    def _bias_at(self, levels: Array | None = None) -> Any:
        """How far the draws' approximations may move quantiles at these levels, or a mean.

        Under a heavy tail the deviation says nothing of the body, so it is capped by the larger
        of the interdecile range and twice the slope of the quantile against the normal score.
        """
        if not self._scheme_bias:
            return self.bias
        spread = math.sqrt(self.bins.cumulant(self.powers.mean(axis=0), 2))
        if levels is not None:
            from scipy.special import ndtr, ndtri

            scores = ndtri(1 - np.interp(levels, self.bins.edges, self._above)).clip(-3.5, 3.5)
            rise = self.ppf(ndtr(scores + 0.25)) - self.ppf(ndtr(scores - 0.25))
            spread = np.fmin(spread, np.maximum(4 * rise, self.ppf(0.9) - self.ppf(0.1)))
        return self.bias + self._scheme_bias * spread

    def support(self) -> tuple[float, float]:
        """The range of the sample, to within a bin."""
        edges = self.bins.edges
        return float(edges[self._above == 1][-1]), float(edges[self._above == 0][0])

    def _by_group(self, levels: Array, row: int) -> Array:
        """By [group, level]: the share (row 0) or the scaled sum (row 1) above the level."""
        return np.array([np.interp(levels, self.bins.edges, g[row]) for g in self._groups])

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        above = self._by_group(levels, 0)
        error = above.std(axis=0, ddof=1) / math.sqrt(GROUPS)
        return 1 - above.mean(axis=0), above.mean(axis=0), error

    def _bias_in_chance(self, levels: Array) -> Array:
        """How far an approximation in the draws may move the probability at each level."""
        bias = self._bias_at(levels)
        shifts = (-bias, 0, bias)
        low, at, high = (np.interp(levels + x, self.bins.edges, self._above) for x in shifts)
        return np.asarray(np.maximum(low - at, at - high))

    def cdf_error(self, x: ArrayLike) -> Any:
        return super().cdf_error(x) + self._bias_in_chance(np.asarray(x, float))

    def _density(self, levels: Array) -> Array:
        """The density, averaged over a window of probability that narrows as the paths grow."""
        cdf = self._tails(levels)[0]
        reach = np.minimum(cdf, 1 - cdf) * min(2 * self.plan.paths**-0.25, 0.5)
        width = self.ppf(cdf + reach) - self.ppf(cdf - reach)
        with np.errstate(all="ignore"):
            return np.where(reach == 0, 0.0, 2 * reach / width)

    def _excesses(self, levels: Array) -> Array:
        """Each group's stop-loss transform, by [group, level]. It is exact at the edges."""
        edges, bins = self.bins.edges, self.bins
        at_edges = self._groups[:, 1] * bins.scale + self._groups[:, 0] * (bins.centre - edges)
        upper = np.clip(np.searchsorted(edges, levels), 1, len(edges) - 1)
        between = (self._by_group(levels, 0) + self._groups[:, 0, upper]) / 2
        return np.asarray(at_edges[:, upper] + between * (edges[upper] - levels))

    def _excess(self, levels: Array) -> Array:
        return np.asarray(self._excesses(levels).mean(axis=0))

    def _quantiles(self, below: Array, above: Array) -> Array:
        edges = self.bins.edges
        upper = np.clip(np.searchsorted(-self._above, -above), 1, len(edges) - 1)
        mass = self._above[upper - 1] - self._above[upper]
        share = (above - self._above[upper]) / np.where(mass > 0, mass, 1)
        narrow = edges[upper - 1] == np.nextafter(edges[upper], -np.inf)
        found = edges[upper] - np.where(narrow, 0, share) * (edges[upper] - edges[upper - 1])
        found = np.where(below == 0, self.support()[0], found)
        return np.where((below >= 0) & (above >= 0), found, np.nan)

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        first, second = self._figures(probability)
        return first.error or 0, second.error or 0

    def _bin(self, probability: float, level: float) -> tuple[float, float, float]:
        """The width and the mass of the quantile's bin, and how far the quantile moves if the
        normal score, and not the probability, is taken as linear across it."""
        edges = self.bins.edges
        upper = int(np.clip(np.searchsorted(edges, level), 1, len(edges) - 1))
        width, ends = edges[upper] - edges[upper - 1], self._above[[upper - 1, upper]]
        if not 0 < ends[1] < ends[0] < 1:
            return width, ends[0] - ends[1], width
        start, at, end = map(NormalDist().inv_cdf, (ends[0], 1 - probability, ends[1]))
        moved = edges[upper - 1] + width * (at - start) / (end - start) - level
        return width, ends[0] - ends[1], abs(moved)

    def _figures(self, probability: float) -> tuple[Figure, Figure]:
        """The quantile and tail expectation, with their confidence intervals.

        A quantile's interval is that of the distribution function, inverted (Woodruff).
        """
        if min(probability, 1 - probability) * self.plan.paths < _FEWEST_BEYOND:
            raise NotComputable(f"fewer than {_FEWEST_BEYOND} of the paths lie beyond it")
        level, edges = float(self.ppf(probability)), self.bins.edges
        # The error at one level is itself noisy, so its neighbours' have a say.
        near = edges[(np.searchsorted(edges, level) + np.arange(-8, 8)).clip(0, len(edges) - 1)]
        around = np.sqrt(np.mean(self._tails(near)[2] ** 2)) * self.plan.sobol
        at_level = self._tails(np.array([np.nextafter(level, -np.inf), level]))[2]
        # Half a path, since a count is whole.
        reach = STUDENT * float(max(around, *at_level)) + 0.5 / self.plan.paths
        low, high = self.ppf(np.clip(probability + reach * np.array([-1, 1]), 0, 1))
        width, mass, bend = self._bin(probability, level)
        # Only a smooth law, within the fine bins, may be interpolated.
        if self.plan.sobol and self.bins.seen[0] < low and high < self.bins.seen[1]:
            low, high, within = low - 2 * bend, high + 2 * bend, 2 * bend
        else:
            low = edges[np.searchsorted(edges, low, "right") - 1]
            high, within = edges[np.searchsorted(edges, high)], width / 4
        quantile = Figure.of(level, self.method, 1e-13 * abs(level))
        quantile = reaching(quantile, level - low, high - level)
        tail = self._tail(probability, level).widened(within * mass / (1 - probability))
        return quantile.widened(float(self._bias_at(np.array(level)))), tail.widened(
            self._bias_at()
        )

    def _tail(self, probability: float, level: float) -> Figure:
        """The tail expectation, with an error that allows for events that the sample lacks.

        The sample's own spread says nothing of those, but the model's variance does.
        """
        if heavy := unreached(self.spread(), self.plan.paths, 1):
            return heavy
        excesses = self._excesses(np.array([level]))[:, 0]
        tail = jackknife(lambda e: level + e / (1 - probability), self.method, excesses)
        lacking = self._variance() - 1.5 * self.bins.cumulant(self.powers.mean(axis=0), 2)
        if not math.isfinite(lacking):
            return Figure.missing("the variance is infinite")
        claims, chances = self.rare
        margin = max(level - self.bins.cumulant(self.powers.mean(axis=0), 1), 0)
        unseen = max(lacking, chances @ np.maximum(claims - margin, 0) ** 2)
        error = math.sqrt(unseen / self.plan.paths + excesses.var(ddof=1) / GROUPS)
        return reaching(tail, 0, STUDENT * error / (1 - probability))

    def _chance(self, level: float, above: bool = False) -> Figure:
        """The simulated probability. At a level given as a mark, binning adds no error."""
        groups = self._by_group(np.array([level]), 0)[:, 0]
        found = jackknife(float, self.method, groups if above else 1 - groups)
        bias = float(self._bias_in_chance(np.array(level)))
        return as_probability(found.widened(bias), self.plan.paths)

    def _shape(self, order: int) -> Figure:
        """The mean, deviation, skewness or kurtosis of the sample."""

        def of(powers: Array, order: int = order) -> float:
            found, variance = (np.float64(self.bins.cumulant(powers, k)) for k in (order, 2))
            standard = found / variance ** (order / 2) + 3 * (order == 4)
            return float((found, np.sqrt(variance), standard, standard)[order - 1])

        heavy = unreached(self.spread(), self.plan.paths, order)
        found = heavy or jackknife(of, self.method, self.powers)
        if order < 3 or found.value is None or found.interval is None:
            return found
        # A small sample lacks the extremes that make both these figures and their spread. The
        # constant gives 95% for gamma and lognormal laws, down to a few hundred paths.
        share = of(self.powers.mean(axis=0), 4) / self.plan.paths
        longer = 1 + 6 * (order - 2) * math.sqrt(abs(share))
        below, above = (abs(end - found.value) * longer for end in found.interval)
        return reaching(found, 0, above) if found.value > 0 else reaching(found, below, 0)


def samples(
    simulator: Simulator, plan: Plan, draw: Job, marks: Sequence[float] = ()
) -> dict[str, Sample]:
    """Simulate the distribution of each value that ``draw`` gives by name."""
    bins = {name: Bins.around(pilot, marks) for name, pilot in plan.pilot(draw).items()}
    means = simulator.means(plan, _Tally(draw, bins))
    return {name: Sample(plan, bins[name], means[name], means[f"{name} powers"]) for name in bins}
