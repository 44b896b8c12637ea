"""A reference for each sensitivity: differences of the references for the mean and the sd."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.study.reading import Study
from ..references.bounded import Array, Bounded
from .perpetuities import Perpetuity
from .refinement import Refined
from .study_paths import shape_of

# By the order of the derivative, textbook formulas: the weight at each multiple of the step.
_CENTRAL = {
    1: {2: -1 / 12, 1: 2 / 3, -1: -2 / 3, -2: 1 / 12},
    2: {2: -1 / 12, 1: 4 / 3, 0: -5 / 2, -1: 4 / 3, -2: -1 / 12},
}
_FORWARD = {0: -25 / 12, 1: 4, 2: -3, 3: 4 / 3, 4: -1 / 4}


class Sensitivities:
    """Called with a path below ``sensitivities``.

    ``references`` makes those of any study, with any step in its mortality factors and its force.
    """

    def __init__(self, study: Study, references: Callable[..., Any]) -> None:
        self.study, self.references = study, references
        self.directions = study.basis.interest.directions()
        self.moved = cache(self._moved)

    def _moved(self, key: str, step: float) -> Any:
        study = self.study
        if key == "mortality_factor":
            assert study.policies
            if study.policies.kinds.mortality_factor.min() + step < 0:
                raise ValueError("a mortality_factor is negative")
            found = self.references(study, step)
        elif key:
            interest = self.directions[key][1](step)
            found = self.references(replace(study, basis=replace(study.basis, interest=interest)))
        elif study.perpetuity:
            slower = study.perpetuity.model_copy(update={"growth": study.perpetuity.growth - step})
            found = Perpetuity(replace(study, perpetuity=slower))
        else:
            found = self.references(study, 0, step)
        return found

    def _formula(self, key: str, step: float, order: int) -> dict[int, float]:
        """The central formula, or a one-sided one at the edge of the parameter's range."""
        backward = {-k: -weight for k, weight in _FORWARD.items()}
        for formula in (_CENTRAL[order], _FORWARD, backward)[: 3 if order == 1 else 1]:
            try:
                for k in formula:
                    self.moved(key, 2 * k * step)
            except (ValueError, InputError):
                continue
            return formula
        raise NotComputable("the parameter cannot move")

    def _difference(self, name: str, key: str, step: float, formula: dict[int, float]) -> Bounded:
        near = [(self.moved(key, k * step), weight) for k, weight in formula.items()]
        first = near[0][0].coarsest if isinstance(near[0][0], Refined) else None
        if not (first and first.by_paths and not first.interest.scenarios):
            return sum((own(name) * weight for own, weight in near), Bounded(0.0))
        if len(near[0][0].parts) > 1:
            raise NotComputable("the reference takes no differences of a simulation on a grid")
        # The paths share their random numbers, so the difference has an error of its own.
        runs = [own.coarsest.paths.run("moments") for own, _ in near]

        def statistic(mean: Any, losses: Array, variances: Array) -> Any:
            pairs = zip(losses, variances, formula.values(), strict=True)
            return sum(shape_of(name, mean, loss, k2, 0, 0) * weight for loss, k2, weight in pairs)

        samples = [run["loss"] for run in runs], [run["cumulants"][0] for run in runs]
        found = first.paths.average(statistic, *map(np.array, samples))
        return Bounded(found.value, found.error + 1e-12 * abs(runs[0]["gross"]).mean())

    def _derivative(self, name: str, key: str, step: float, order: int = 1) -> Bounded:
        found = []
        for size in (step, step / 8, step / 64):
            formula = self._formula(key, size, order)
            fine, coarse = (
                self._difference(name, key, h, formula) * h**-order for h in (size, 2 * size)
            )
            found.append(fine.widened(gap := abs(fine.value - coarse.value)))
            if gap <= fine.error + 1e-6 * abs(fine.value):
                break
        return min(found, key=lambda own: own.error)

    def _shifted(self, order: int) -> Bounded:
        """A derivative of the mean in a parallel shift of the force."""
        own = self.moved("", 0.0)
        if isinstance(own, Perpetuity):
            return self._derivative("mean", "", 1e-4, order)
        if own.coarsest.by_paths:
            return self._derivative("mean", "", 0.01 / abs(own.coarsest.times).max(), order)
        found: Bounded = own(f"shifted.{order}")
        return found

    def __call__(self, path: str) -> Bounded:
        name, _, key = path.partition(".")
        if key:
            size = self.directions[key][0] if key in self.directions else 1
            return self._derivative(name, key, 0.003 * max(abs(size), 0.02))
        slope = self._shifted(2) if name == "convexity" else self._shifted(1) * -1
        if name == "dollar_duration":
            return slope
        mean = self.moved("", 0.0)("mean")
        ratio = slope.value / mean.value
        return Bounded(ratio, (slope.error + abs(ratio) * mean.error) / abs(mean.value))
