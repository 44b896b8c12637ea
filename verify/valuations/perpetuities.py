"""A reference for each figure of a perpetuity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ...inputs.study.reading import Study
from ..references.bounded import EPSILON, MOMENTS, Array, Bounded, Real, as_written, moment_figure
from ..references.discounting import beyond_reach, discounting
from ..references.loss_laws import Listed
from .finite_studies import FiniteStudy, padded, split, tail_figure
from .long_run import GrowingFlows


class Perpetuity:
    """The references for a perpetuity, called as ``FiniteStudy`` is."""

    def __init__(self, study: Study) -> None:
        assert study.perpetuity
        self.study, self.table = study, study.perpetuity
        growth = as_written(self.table.growth)
        self.long = GrowingFlows(study, {k: k * growth for k in range(1, 5)})
        self.moment = cache(self._moment)

    def _flows(self, years: int) -> Array:
        flows = self.table.amount * np.exp(self.long.growth[1] * np.arange(years + 1))
        return np.append(0, flows[1:])

    def _iid_moment(self, order: int) -> Bounded:
        """A central moment, from S = v (1 + S'), or in continuous time from Ito's lemma for S^k."""
        raw, relative = [Real(1)], 0.0
        for k in range(1, order + 1):
            rate = np.log(self.long.interest.powers(k).value[1]) + self.long.growth[k]
            if not rate < 0:
                raise NotComputable("the terms do not fall")
            lower = sum(math.comb(k, j) * raw[j] for j in range(k))
            raw.append(k * raw[-1] / -rate if self.table.continuous else lower / np.expm1(-rate))
            relative += 20 * EPSILON * (1 + 1 / -rate)
        centre = raw[1] * (order > 1)
        terms = [math.comb(order, k) * raw[k] * (-centre) ** (order - k) for k in range(order + 1)]
        error = order * relative * sum(map(abs, terms))
        return Bounded(sum(terms), error) * Real(self.table.amount) ** order

    def _moment(self, order: int) -> Bounded:
        if self.long.interest.is_iid:
            return self._iid_moment(order)
        if order == 1:
            return self.long.sum_after(0) * self.table.amount
        rate = max(self.long.rate(k).value for k in range(1, order + 1))
        if not rate < 0:
            raise NotComputable("the terms do not fall")
        years = min(max(math.ceil(-30 / rate), 40), self.long.interest.most_years[order])
        model, fewer = discounting(self.study.basis.interest, years), years * 2 // 3
        near = model.central(padded(self._flows(fewer), years + 1), order)
        far = model.central(self._flows(years), order)
        if rate * years > -8:
            raise beyond_reach(f"years for a moment of order {order}")
        return far.widened(5 * abs(far.value - near.value) / np.expm1(-rate * (years - fewer)))

    @cached_property
    def _first_years(self) -> tuple[FiniteStudy, Any]:
        """A finite study of enough years for the distribution, and the mean that it leaves out."""
        years = min(self.long.years_for(1e-8), MAX_PERIODS)
        left = self.long.sum_after(years).value
        if left > 1e-5 * self.long.sum_after(0).value:
            raise beyond_reach("years for a distribution")
        flows = self._flows(years).astype(float).tolist()
        return FiniteStudy(replace(self.study, perpetuity=None), flows), left * abs(
            self.table.amount
        )

    def _tail(self, path: str, method: str) -> Bounded:
        (words, probability), interest = split(path), self.long.interest
        is_chance = words[0] == "probability"
        if interest.scenarios and interest.is_iid:
            value = self.moment(1)
            certain = Listed(np.array([value.value]), np.ones(1), value.error)
            return certain.chance(words[1], probability) if is_chance else value
        if self.table.continuous:
            law = interest.continuous_perpetuity(self.table.amount, self.table.growth)
            return tail_figure(law, words[-1], probability)
        study, left = self._first_years
        if is_chance:
            # The years left out seldom add 1,000 times their mean.
            sides = (f"probability.{words[1]}.{probability + k * 1_000 * left:f}" for k in (-1, 1))
            near = [study(side, method).value for side in sides]
            return study(path, method).widened(np.ptp(near))
        return study(path, method).widened(5 * left / min(probability, 1 - probability))

    def __call__(self, path: str, method: str = "") -> Bounded:
        words, number = split(path)
        if words[0] == "convergence":
            return self.long.convergence(words[1:], number)
        return moment_figure(path, self.moment) if path in MOMENTS else self._tail(path, method)
