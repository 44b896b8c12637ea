"""A mixture of shifted lognormals: one insurance under a Gaussian model, as in Frees's (2.5)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.figures import OVERFLOWS
from .distribution import Cumulants, Distribution

_MOST_ATOMS = 5_000_000


def normal_density(scores: Array) -> Array:
    return np.asarray(np.exp(-np.square(scores) / 2) / math.sqrt(2 * math.pi))


def _running_sums(terms: Array) -> Array:
    """The partial sums from 0, compensated for rounding.

    Otherwise 50,000 of 100,000 equal weights miss one half, and the median is the wrong atom.
    """
    sums = np.zeros(len(terms) + 1)
    np.cumsum(terms, out=sums[1:])
    # In place, as there may be millions of terms.
    lost = np.diff(sums)
    np.subtract(terms, lost, out=lost)
    sums[1:] += np.cumsum(lost, out=lost)
    return sums


class LognormalMixture(Distribution):
    """A mixture of atoms and of parts shift + median exp(spread Z), for a standard normal Z."""

    kind = "mixture"

    def __init__(
        self, masses: Array, atoms: Array, parts: Array, error: float, cumulants: Cumulants
    ) -> None:
        """``atoms`` ascend; ``parts`` has rows of chance, shift, median and spread."""
        super().__init__(cumulants)
        self._atoms, self._masses = atoms, masses
        self._chances, self._shift, self._medians, self._spread = parts.T
        self._error = error  # relative
        # The size of the terms that were netted to give the values.
        self._gross = 0.0
        self.method = "exact, " + (
            "as a mixture of lognormals" if len(parts) else "over every outcome"
        )

    @staticmethod
    def of(parts: Array, error: float, cumulants: Cumulants) -> LognormalMixture:
        """The mixture of these parts, among which one with no median or no spread is an atom."""
        fixed = (parts[:, 2] == 0) | (parts[:, 3] == 0)
        atoms = parts[fixed, 1] + parts[fixed, 2]
        order = np.argsort(atoms)
        return LognormalMixture(
            parts[fixed, 0][order], atoms[order], parts[~fixed], error, cumulants
        )

    @cached_property
    def _mass_below(self) -> Array:
        return _running_sums(self._masses)

    @cached_property
    def _mass_above(self) -> Array:
        return _running_sums(self._masses[::-1])[::-1]

    @cached_property
    def _value_above(self) -> Array:
        return _running_sums((self._masses * self._atoms)[::-1])[::-1]

    @property
    def _finite_ends(self) -> Array:
        return np.concatenate([self._atoms[:1], self._atoms[-1:], self._shift])

    def support(self) -> tuple[float, float]:
        ends = np.concatenate([self._finite_ends, self._medians * np.inf])
        return float(ends.min()), float(ends.max())

    def _quantiles(self, below: Array, above: Array) -> Array:
        # 1 - 0.9999 falls short of 0.0001 by the rounding of 0.9999, and must still reach an atom.
        rounding = 0 if len(self._chances) else np.minimum(2.0**-53, 1e-6 * above)
        return super()._quantiles(below, above + rounding)

    def _scores(self, levels: Array) -> Array:
        """[level, part]: the normal score of the level, rising with it."""
        with np.errstate(all="ignore"):
            ratio = np.maximum((levels[:, None] - self._shift) / self._medians, 0)
            return np.asarray(np.sign(self._medians) * np.log(ratio) / self._spread)

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        scores, passed = self._scores(levels), np.searchsorted(self._atoms, levels, "right")
        below = special.ndtr(scores) @ self._chances + self._mass_below[passed]
        above = special.ndtr(-scores) @ self._chances + self._mass_above[passed]
        error = self._error * (normal_density(scores) @ (self._chances / self._spread)) + 1e-15
        unknown = np.where(np.isnan(levels), np.nan, 0)
        return np.minimum(below, 1) + unknown, np.minimum(above, 1) + unknown, error

    def _density(self, levels: Array) -> Array:
        """The density of the continuous part."""
        heights = normal_density(self._scores(levels))
        distance = np.where(heights > 0, np.abs(levels[:, None] - self._shift), 1)
        return np.asarray((heights / distance) @ (self._chances / self._spread))

    def _excess(self, levels: Array) -> Array:
        scores, mean = self._scores(levels), self._medians * np.exp(self._spread**2 / 2)
        parts = mean * special.ndtr(np.sign(self._medians) * self._spread - scores)
        parts += (self._shift - levels[:, None]) * special.ndtr(-scores)
        passed = np.searchsorted(self._atoms, levels, "right")
        atoms = self._value_above[passed] - levels * self._mass_above[passed]
        return np.asarray(parts @ self._chances + atoms)

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        size = abs(level) + max(float(np.abs(self._finite_ends).max()), self._gross)
        return 10 * self._error * size, 10 * self._error * (size + abs(tail))


def over_outcomes(chances: Array, values: Array, gross: float = 0) -> LognormalMixture:
    """The discrete law of these values. ``gross`` is the size of the terms netted to give them."""
    if not np.isfinite(values).all():
        raise NotComputable(OVERFLOWS)
    order = np.argsort(values)
    chances, values = chances[order], values[order]

    def cumulant(order: int) -> float:
        gaps = (values - chances @ values) * (np.ptp(values) > 0)
        central = chances @ math.prod([gaps] * order) - 3 * (order == 4) * (chances @ gaps**2) ** 2
        return float(chances @ values if order == 1 else central)

    found = LognormalMixture(chances, values, np.zeros((0, 4)), 1e-12, cumulant)
    found._gross = gross
    return found


def over_periods(
    outcomes: Sequence[tuple[Array, Array]], amounts: Array
) -> LognormalMixture | None:
    """The law of a present value, from each independent period's chances and discount factors.

    It works back from the last payment, and joins the values that only rounding parts, so that
    one payment has few outcomes however far off it is. None if there are too many.
    """
    chances, values, gross = np.ones(1), np.zeros(1), 0.0
    for amount, (odds, factors) in zip(amounts[:0:-1], outcomes[::-1], strict=True):
        if len(values) * len(odds) > _MOST_ATOMS:
            return None
        gross = (gross + abs(amount)) * float(odds @ factors)
        values = np.outer(factors, values + amount).ravel()
        order = np.argsort(values, kind="stable")
        values, chances = values[order], np.outer(odds, chances).ravel()[order]
        firsts = np.flatnonzero(np.append(True, np.diff(values) > 1e-14 * abs(values[1:])))
        values, chances = values[firsts], np.add.reduceat(chances, firsts)
    return over_outcomes(chances, values + amounts[0], gross)
