"""The references of a study that needs a grid of time, in the limit of a fine one."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...inputs.study.reading import Study
from ..references.bounded import Bounded
from .finite_studies import FiniteStudy
from .lifetimes import MOST_TIMES

_FEW_TIMES = 240


class Refined:
    """Called as ``FiniteStudy`` is.

    In a moment, the trapezoid rule's error falls with the square of the step, and is extrapolated
    away. Any other error of the grid is only bounded, by its fall.
    """

    def __init__(
        self,
        study: Study,
        amounts: list[float],
        stress: float = 0,
        shift: float = 0,
        most_times: int = MOST_TIMES,
    ):
        self.level = cache(partial(FiniteStudy, study, amounts, stress, shift, most_times))
        self.rough = cache(partial(Refined, study, amounts, stress, shift, _FEW_TIMES))
        self.coarsest = first = self.level(1)
        self.parts = [1]
        if first.is_interpolated:
            self.parts = [2, 4]
        elif first.is_continuous:
            self.parts = [1, 2, 4] if 4 * first.size < MOST_TIMES else [1, 2]

    def __call__(self, path: str, method: str = "") -> Bounded:
        found, first = self._limit(path, method), self.coarsest
        is_spread = path.startswith("variance.") or path in ("sd", "expected.sd")
        # With too many pairs of times for the model, a few still tell more than a simulation.
        if is_spread and found.deviation and not first.by_paths and first.size > _FEW_TIMES:
            return min(found, self.rough()._limit(path, method), key=lambda own: own.error)
        return found

    def _limit(self, path: str, method: str) -> Bounded:
        found: list[Bounded] = []
        is_tail = re.search("quantiles|tail_exp|probability|solvency|addition", path)
        for parts in self.parts[-2:] if is_tail else self.parts:
            if len(found) == 2 and np.any(found[1].deviation):
                break
            own = self.level(parts)(path, method)
            # A finer grid may be beyond the exact reference, and a simulation tells less.
            if len(found) < 2 or not np.any(own.deviation):
                found.append(own)
        if len(found) == 1:
            return found[0]
        is_smooth = not any(self.level(k).is_interpolated for k in self.parts[: len(found)])
        if is_tail or not is_smooth or np.any(found[-1].deviation):
            return found[-1].widened(2 * abs(found[-1].value - found[-2].value))
        for ratio in (4, 16)[: len(found) - 1]:
            last = found[-1]
            pairs = itertools.pairwise(found)
            found = [(fine * ratio - coarse) * (1 / (ratio - 1)) for coarse, fine in pairs]
        # Ten times the last correction, as the next term need not be much smaller.
        return replace(found[0], deviation=0.0).widened(10 * abs(found[0].value - last.value))
