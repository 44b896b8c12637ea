"""Reference distributions: listed outcomes, a sample, and functions of a normal shock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import bisect, brentq, elementwise
from scipy.special import ndtr

from ...errors import NotComputable
from .bounded import Array, Bounded

# A simulation runs in independent batches, and its error is this many of their standard errors.
BATCHES, STANDARD_ERRORS = 32, 5.5
_REACH = 9.0
_ROUNDING = 1e-12


def over_batches(statistic: Callable[..., Any], *samples: Array) -> Bounded:
    """A statistic of samples by [..., path], with an error from its spread over the batches."""
    parts = zip(*(np.split(sample, BATCHES, axis=-1) for sample in samples), strict=True)
    spread = np.std([statistic(*part) for part in parts], axis=0, ddof=1) / BATCHES**0.5
    value = statistic(*samples)
    error = STANDARD_ERRORS * spread + _ROUNDING * abs(value)
    return Bounded(value, error, spread * samples[0].shape[-1] ** 0.5)


def crossing(function: Callable[[float], float], start: float, scale: float) -> float:
    """Where an increasing function passes 0."""
    scale = scale or 1.0
    for width in scale * 8.0 ** np.arange(-2, 40):
        if function(start - width) < 0 <= function(start + width):
            problem = function, start - width, start + width
            root, report = brentq(*problem, xtol=1e-15 * scale, full_output=True, disp=False)
            # Brent's method can crawl at a jump.
            return float(
                root if report.converged else bisect(*problem, (), 1e-15 * scale, maxiter=999)
            )
    raise NotComputable("the reference found no such level")


class Law(ABC):
    """The distribution of a loss."""

    @abstractmethod
    def quantile(self, probability: float) -> Bounded: ...

    @abstractmethod
    def tail_expectation(self, probability: float) -> Bounded: ...

    def chance(self, side: str, level: float) -> Bounded:
        """That of a loss strictly "above" or "below" the level."""
        raise NotComputable("the reference has no probabilities for this law")


class Listed(Law):
    """Every outcome with its chance. ``blur`` bounds the error in an outcome."""

    def __init__(self, values: Array, chances: Array, blur: float) -> None:
        order = np.argsort(values[chances > 0])
        self.values, self.chances = values[chances > 0][order], chances[chances > 0][order]
        self.below, self.blur = np.cumsum(self.chances, dtype=np.longdouble), blur

    def _level(self, probability: float) -> float:
        place = min(int(np.searchsorted(self.below, probability)), len(self.values) - 1)
        return float(self.values[place])

    def _margin(self, probability: float) -> float:
        return _ROUNDING

    def quantile(self, probability: float) -> Bounded:
        """Where a chance is exactly the probability, as with equal weights, the lower level."""
        level = self._level(probability - _ROUNDING / 100)
        return Bounded(level, level - self._level(probability - _ROUNDING) + self.blur)

    def tail_expectation(self, probability: float) -> Bounded:
        level = self._level(probability)
        excess = self.chances @ np.maximum(self.values - level, 0) / (1 - probability)
        return Bounded(level + excess, self.blur + _ROUNDING * excess / (1 - probability))

    def chance_up_to(self, level: float) -> Bounded:
        value = float(self.chances @ (self.values <= level + self.blur))
        return Bounded(value, self._margin(value))

    def chance(self, side: str, level: float) -> Bounded:
        """Outcomes within rounding of the level equal it; those within the blur may."""
        beyond = (self.values - level) * (1 if side == "above" else -1)
        tie = _ROUNDING / 10 * abs(level)
        value = float(self.chances @ (beyond > tie))
        doubt = float(self.chances @ ((abs(beyond) > tie) & (abs(beyond) <= self.blur)))
        return Bounded(value, self._margin(value) + doubt)


class Simulated(Listed):
    """The empirical distribution of a sample, with its sampling error."""

    def __init__(self, values: Array, blur: float) -> None:
        if not np.isfinite(values).all():
            raise NotComputable("a path of the reference overflows floating point")
        super().__init__(values, np.full(len(values), 1 / len(values)), blur)
        self.sample = values

    def _margin(self, probability: float) -> float:
        """A binomial bound that holds for rare events too."""
        count, variance = len(self.sample), max(probability * (1 - probability), 0)
        return float(5 * (variance / count) ** 0.5 + 15 / count)

    def _require_paths_beyond(self, probability: float, paths: int) -> None:
        if min(probability, 1 - probability) * len(self.sample) < paths:
            raise NotComputable("too few of the reference's paths lie beyond it")

    def quantile(self, probability: float) -> Bounded:
        self._require_paths_beyond(probability, 60)
        level, margin = self._level(probability), self._margin(probability)
        error = max(abs(self._level(probability + side * margin) - level) for side in (-1, 1))
        return Bounded(level, error + self.blur, error / 5 * len(self.sample) ** 0.5)

    def tail_expectation(self, probability: float) -> Bounded:
        self._require_paths_beyond(probability, 60)
        level = self._level(probability)
        excess = np.maximum(self.sample - level, 0) / (1 - probability)
        found = over_batches(lambda part: level + part.mean(), excess)
        # The estimate is flat in the level, but a rare largest value may not have been drawn.
        unseen = 10 * (self.values[-1] - level) / (len(excess) * (1 - probability))
        return found.widened(self.blur + unseen + self.quantile(probability).error / 20)

    def chance_up_to(self, level: float) -> Bounded:
        found = super().chance_up_to(level)
        return Bounded(found.value, found.error, found.error / 5 * len(self.sample) ** 0.5)


class ShockLaw(Law):
    """A mixture of functions of one standard normal shock. With no ``chances``, the rows are a
    sample. ``accuracy`` is the relative error of the functions."""

    def __init__(self, rows: int, chances: Array | None, accuracy: float) -> None:
        self.is_sample, self.accuracy = chances is None, accuracy
        self.chances = np.full(rows, 1 / rows) if chances is None else chances
        self.grid = np.linspace(-_REACH, _REACH, 8_193 if rows == 1 else 145)
        self.table = self.on_grid()
        if not np.isfinite(self.table).all():
            raise NotComputable("the reference overflows floating point")
        central = self.table[:, abs(self.grid) <= 1]
        self.centre, self.scale = float(np.median(central)), float(np.median(abs(central)))
        self.scale = self.scale or float(abs(central).max()) or 1.0
        self._found: dict[float, Bounded] = {}

    @abstractmethod
    def on_grid(self) -> Array:
        """The value of each function at each standard normal score of the grid, by [row, score]."""

    @abstractmethod
    def at(self, scores: Array, rows: Array) -> Array: ...

    def spans_above(self, level: float) -> Iterator[tuple[Array, Array, Array]]:
        """Where each function is above the level.

        Rows, scores and signs. A row is above the level on the signed sum of the half lines that
        start at its scores.
        """
        above = self.table > level
        starts = np.flatnonzero(above[:, 0])
        yield starts, np.full(len(starts), -np.inf), np.ones(len(starts))
        rows, cells = np.nonzero(above[:, 1:] != above[:, :-1])
        if len(rows):
            ends = self.grid[cells], self.grid[cells + 1]
            roots = elementwise.find_root(
                lambda z, own: self.at(z, own) - level,
                ends,
                args=(rows,),
                tolerances={"xatol": 1e-13},
            ).x
            # A root on a node can lose its bracket to rounding.
            nearer = np.where(abs(self.table[rows, cells] - level) <= 1e-12 * self.scale, *ends)
            roots = np.where(np.isnan(roots), nearer, roots)
            yield rows, roots, np.where(above[rows, cells], -1.0, 1.0)

    def _tails(self, level: float, upper: bool) -> Array:
        """Each function's chance of lying above the level, or below it.

        By row. Whole numbers and small tails are added apart, to keep the tails' digits.
        """
        whole, tails = np.zeros((2, len(self.chances)))
        for rows, scores, signs in self.spans_above(level):
            np.add.at(whole, rows, signs * (scores < 0))
            np.add.at(tails, rows, signs * np.where(scores < 0, -1, 1) * ndtr(-abs(scores)))
        return np.asarray(whole + tails if upper else 1 - whole - tails)

    def quantile(self, probability: float) -> Bounded:
        if probability not in self._found:
            self._found[probability] = self._quantile(probability)
        return self._found[probability]

    def chance(self, side: str, level: float) -> Bounded:
        blur = max(self.accuracy, 1e-13) * (self.scale + abs(level)) * (-1) ** (side == "below")
        tails, near = (self._tails(level + k * blur, side == "above") for k in (1, 3))
        error = 2 * abs(self.chances @ (tails - near)) + 1e-15
        if not self.is_sample:
            return Bounded(self.chances @ tails, error)
        if any(x.sum() ** 2 <= 100 * np.sum(x**2) for x in (tails, 1 - tails)):
            raise NotComputable("too few of the reference's paths lie beyond it")
        return over_batches(np.mean, tails).widened(error)

    def _quantile(self, probability: float) -> Bounded:
        upper, tail = probability > 0.5, min(probability, 1 - probability)
        if tail < (1e-4 if self.is_sample else 1e-9):
            raise NotComputable("the reference does not reach so far into the tail")

        @cache
        def surplus(level: float) -> float:
            return float(self.chances @ self._tails(level, upper) - tail) * (-1 if upper else 1)

        level = crossing(lambda x: surplus(x) + 1e-14 * tail, self.centre, self.scale)
        error = max(self.accuracy, 1e-14) * (self.scale + abs(level))
        # Two crossings in one cell are not seen; they lie this near to a turning value.
        steps = np.diff(self.table)
        bends, turns = abs(np.diff(steps)), steps[:, 1:] * steps[:, :-1] < 0
        hidden = turns & (abs(self.table[:, 1:-1] - level) < bends)
        error += bends[hidden].max(initial=0) * min(self.chances @ hidden.any(axis=1) / tail, 1)
        if self.is_sample:
            tails = self._tails(level, upper)
            if tails.sum() ** 2 < 100 * np.sum(tails**2):
                raise NotComputable("too few of the reference's paths lie beyond it")
            margin = over_batches(np.mean, tails).error
            for width in (self.scale + abs(level)) * 1.3 ** np.arange(-80.0, 20, 8):
                rise = min(surplus(level + width), -surplus(level - width))
                if rise > margin:
                    return Bounded(level, error + 1.3 * width * margin / rise)
            raise NotComputable("too few of the reference's paths lie beyond it")
        return Bounded(level, error)

    def tail_expectation(self, probability: float) -> Bounded:
        raise NotComputable("the reference has no tail expectation for this model")


class OneShock(ShockLaw):
    """The distribution of one function of a standard normal shock."""

    def __init__(self, function: Callable[[Array], Array], accuracy: float) -> None:
        self.function = function
        super().__init__(1, np.ones(1), accuracy)

    def on_grid(self) -> Array:
        return self.function(self.grid)[None]

    def at(self, scores: Array, rows: Array) -> Array:
        return self.function(scores)

    def central(self, order: int) -> Bounded:
        """The mean or a central moment, by Gauss rules on each side of the kink at 0."""
        found = []
        for size in (160, 110):
            nodes, weights = np.polynomial.legendre.leggauss(size)
            roots = (nodes + 1) / 2
            scores = (10 + size / 50) * np.concatenate([roots**2, -(roots**2)])
            weights = np.tile(weights * roots, 2) * np.exp(-(scores**2) / 2)
            values, weights = self.function(scores), weights / weights.sum()
            mean = weights @ values
            found.append(weights @ (values - mean * (order > 1)) ** order)
        blur = self.accuracy * (self.scale + abs(values)) * abs(values - mean) ** (order - 1)
        return Bounded(found[0], 3 * abs(found[0] - found[1]) + order * weights @ blur)


class ExponentialSums(ShockLaw):
    """Each row is the sum of its ``amounts`` times exp(``slopes`` z)."""

    def __init__(self, amounts: Array, slopes: Array, chances: Array | None) -> None:
        self.amounts, self.slopes = amounts.astype(float), slopes.astype(float)
        gross = np.median(abs(self.amounts).sum(axis=1))
        super().__init__(len(amounts), chances, 1e-12)
        self.accuracy *= 1 + gross / (self.scale or 1)

    def on_grid(self) -> Array:
        return np.asarray(self.amounts @ np.exp(np.outer(self.slopes, self.grid)))

    def at(self, scores: Array, rows: Array) -> Array:
        return np.asarray(np.sum(self.amounts[rows] * np.exp(np.outer(scores, self.slopes)), 1))

    def tail_expectation(self, probability: float) -> Bounded:
        level, excess = self.quantile(probability), np.zeros(len(self.chances))
        means = self.amounts * np.exp(self.slopes**2 / 2)
        for rows, scores, signs in self.spans_above(level.value):
            beyond = np.sum(means[rows] * ndtr(self.slopes - scores[:, None]), axis=1)
            np.add.at(excess, rows, signs * (beyond - level.value * ndtr(-scores)))
        values = level.value + excess / (1 - probability)
        rounding = 1e-13 * (self.chances @ abs(means).sum(axis=1)) / (1 - probability)
        if not self.is_sample:
            return Bounded(self.chances @ values, level.error + rounding)
        if np.sum(excess) ** 2 < 100 * np.sum(excess**2):
            raise NotComputable("too few of the reference's paths lie beyond it")
        return over_batches(np.mean, values).widened(rounding + level.error / 10)
