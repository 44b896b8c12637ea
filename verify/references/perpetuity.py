"""Perpetuities and the office, as sums over every set of payment times. No recursion is used."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import Meanings, whole
from .life import LifeRoute
from .shocks import normal_exponential_mean


class PerpetuityRoute(LifeRoute):
    """A model that remembers one period at most, with payments that never end."""

    def _at_gaps(self, counts: tuple[int, ...], gaps: list[int]) -> Any:
        return self.monomial_mean(tuple(zip(itertools.accumulate(gaps), counts, strict=True)))

    def _ratios(self, counts: tuple[int, ...]) -> list[Any]:
        """What widening each gap between the times by a year does to their joint moment."""
        ones = [1] * len(counts)
        wider = ([1 + (k == which) for k in range(len(ones))] for which in range(len(ones)))
        found = [self._at_gaps(counts, gaps) / self._at_gaps(counts, ones) for gaps in wider]
        if max(found) >= 1:
            raise NotComputable("the moment is infinite")
        return found

    def discrete(self, order: int) -> Any:
        total = mp.mpf(0)
        for size in range(1, order + 1):
            for counts in itertools.product(range(1, order + 1), repeat=size):
                if sum(counts) == order:
                    ways = math.factorial(order) // math.prod(map(math.factorial, counts))
                    series = mp.fprod(1 / (1 - ratio) for ratio in self._ratios(counts))
                    total += ways * self._at_gaps(counts, [1] * size) * series
        return total

    def continuous(self, order: int) -> Any:
        integrals = (-1 / mp.log(ratio) for ratio in self._ratios((1,) * order))
        return math.factorial(order) * mp.fprod(integrals)

    def _central(self, order: int) -> Any:
        raw = [1, *(self.continuous(k) for k in range(1, order + 1))]
        return mp.fsum(
            math.comb(order, k) * m * (-raw[1]) ** (order - k) for k, m in enumerate(raw)
        )

    def volume(self, time: Any) -> Any:
        return mp.fprod(
            self.read(f"lambda{k}")
            * mp.exp(self.read(f"rho{k}") * time)
            * normal_exponential_mean(self.read(f"vol{k}") * mp.sqrt(time))
            for k in (1, 2)
        )

    def _office(self, paid: Callable[[int, int], Any], time: Any) -> Any:
        """An office's expected flow at a time, over every year of sale and every lifetime.

        ``paid`` takes the whole years that a life lives, and the policy's duration.
        """
        rates = [*self.listed("mortality"), 1]
        return mp.fsum(
            self.volume(sold) * rate * mp.fprod(1 - q for q in rates[:lived]) * amount
            for sold in range(max(whole(time) - len(rates), 1), whole(time) + 1)
            for lived, rate in enumerate(rates)
            if (amount := paid(lived, whole(time) - sold))
        )

    def _benefit(self, lived: int, duration: int) -> Any:
        if not 1 <= duration <= min(self.years, lived + 1):
            return 0
        return self.listed("on_death" if duration > lived else "on_survival")[duration - 1]

    def _premium(self, lived: int, duration: int) -> Any:
        return self.listed("premium")[duration] if duration <= min(lived, self.years - 1) else 0

    @property
    def meanings(self) -> Meanings:
        return {
            **super().meanings,
            "perpetuity_moment": self.discrete,
            "continuous_moment": self.continuous,
            "continuous_variance": lambda: self._central(2),
            "continuous_skewness": lambda: self._central(3) / self._central(2) ** 1.5,
            "continuous_kurtosis": lambda: self._central(4) / self._central(2) ** 2,
            "office_volume": self.volume,
            "office_benefits": partial(self._office, self._benefit),
            "office_premiums": partial(self._office, self._premium),
        }
