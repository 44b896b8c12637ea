"""Duration, convexity, and the derivatives of the mean and the sd in each parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ... import progress
from ...errors import InputError, NotComputable
from ...inputs.study.reading import Study
from ...inputs.study.sections import Report
from ...models.declaration import Interest
from ..contracts.cohorts import Flows
from ..core import differences
from ..core.arrays import Array
from ..core.figures import Figure
from ..simulation.engine import Sums
from ..simulation.intervals import jackknife
from .outcomes import Outcomes, present_value

NOTE = (
    "Duration and convexity are for a parallel shift of the force of interest. Each sensitivity "
    "is per unit of its parameter, with the premiums held as they are."
)
# The moments of a study that differs from the one being valued.
Revalue = Callable[[Study], Mapping[str, Figure]]
# The first two derivatives of the mean in a parallel shift of the force.
Shifted = tuple[Figure, Figure]
_OFFICE = "for an office, only the derivatives of the mean are given"
_SAMPLES, _PATHS = 16, 2_048


def shifted_exactly(times: Array, flows: Array, discount: Array, mean: Figure) -> Shifted:
    """A shift s multiplies the discount factor at time t by exp(-s t), on every path."""
    reach, values = abs(times[flows != 0]).max(initial=0), np.where(flows, flows * discount, 0)
    # Where the flows are those of a quadrature, they miss the mean by about its error.
    error = (mean.error or 0) + 4 * abs(values.sum() - (mean.value or 0))
    first, second = (
        Figure.of(float(values @ (-times) ** k), mean.method, 2 * error * reach**k) for k in (1, 2)
    )
    return first, second


@dataclass(frozen=True)
class _Shifts:
    """The mean loss on each path after each shift, which may change the cash flows too."""

    flows: Flows
    tilts: Array

    def __call__(self, factors: Array, *_: Array) -> Sums:
        moved = (factors * tilt[:, None] for tilt in self.tilts)
        return {"loss": np.array([present_value(v, self.flows.given(v)[0]) for v in moved])}


def duration_on_paths(times: Array, outcomes: Outcomes) -> dict[str, Figure]:
    """For cash flows that follow interest, or a model that has only paths."""
    step = 0.001 / abs(times).max()
    tilts = np.exp(-step * np.outer([0, 1, -1, 2, -2], times))
    means, method, _ = outcomes.means(_Shifts(outcomes.flows, tilts))
    formulas: dict[str, Callable[..., float]] = {
        "dollar_duration": lambda m, k: (m[2 * k] - m[2 * k - 1]) / (2 * k * step),
        "duration": lambda m, k: formulas["dollar_duration"](m, k) / m[0],
        "convexity": lambda m, k: ((m[2 * k - 1] + m[2 * k]) / m[0] - 2) / (k * step) ** 2,
    }
    method, found = f"finite differences of the mean ({method})", {}
    for name, formula in formulas.items():
        fine, coarse = (jackknife(partial(formula, k=k), method, means["loss"]) for k in (1, 2))
        found[name] = fine.widened(2 * abs((fine.value or 0) - (coarse.value or 0)))
        found[name] = found[name].widened(1e-6 * abs(fine.value or 0))
    return found


def duration(shifted: Shifted, mean: Figure) -> dict[str, Figure]:
    fall = replace(shifted[0], value=shifted[0].value and -shifted[0].value)
    found = {"dollar_duration": fall}
    for name, part in (("duration", fall), ("convexity", shifted[1])):
        found[name] = part
        if part.value is not None and mean.value:
            ratio, slack = part.value / mean.value, mean.error or 0
            error = ((part.error or 0) + abs(ratio) * slack) / max(abs(mean.value) - slack, 1e-300)
            found[name] = Figure.of(ratio + 0, part.method, error)
    return found


def with_premiums(study: Study, premiums: Any) -> Study:
    """The study with these amounts in place of its net and gross premiums."""
    assert study.policies
    kinds = replace(study.policies.kinds, net=0 * study.policies.kinds.net)
    return replace(study, policies=replace(study.policies, kinds=kinds, premium=premiums))


def _with_interest(study: Study, moved: Callable[[float], Interest], step: float) -> Study:
    return replace(study, basis=replace(study.basis, interest=moved(step)))


def _with_mortality(study: Study, step: float) -> Study:
    assert study.policies
    kinds = study.policies.kinds
    if kinds.mortality_factor.min() + step < 0:
        raise ValueError("a mortality_factor is negative")
    moved = replace(kinds, mortality_factor=kinds.mortality_factor + step)
    return replace(study, policies=replace(study.policies, kinds=moved))


def _with_growth(study: Study, step: float) -> Study:
    """For a perpetuity, more interest is less growth."""
    assert study.perpetuity
    growth = {"growth": study.perpetuity.growth - step}
    return replace(study, perpetuity=study.perpetuity.model_copy(update=growth))


class _Direction:
    """The figures of a study as one thing in it moves. Each is computed once."""

    def __init__(self, moved: Callable[[float], Study], revalue: Revalue) -> None:
        self.moved, self.revalue, self.figures = moved, revalue, cache(self._figures)

    def _figures(self, sample: int | None, step: float) -> Mapping[str, Figure]:
        try:
            study = self.moved(float(step))
            if sample is not None:
                asked = study.simulation
                paths = max((asked.paths or 0) // _SAMPLES, _PATHS)
                own = {"seed": asked.seed + 1 + sample, "paths": paths}
                study = replace(study, simulation=asked.model_copy(update=own))
            return self.revalue(study)
        except (ValueError, InputError, NotComputable):
            return {}

    def figure(self, name: str, sample: int | None, step: float) -> Figure:
        return self.figures(sample, step).get(name) or Figure.missing("")

    def derivative(self, name: str, figure: Figure, size: float) -> Figure:
        if figure.value is None:
            return Figure.missing(f"there is no {name}")
        step = 0.02 * max(abs(size), 0.01)
        if not figure.interval:
            return differences.derivative(partial(self.figure, name, None), step)
        samples = [partial(self.figure, name, sample) for sample in range(_SAMPLES)]
        method = f"finite differences on common random numbers, in {_SAMPLES} simulations"
        try:
            return differences.simulated_derivative(samples, step, method)
        except NotComputable as error:
            return Figure.missing(str(error))


def _parameters(study: Study) -> Iterator[tuple[str, float, Callable[[float], Study]]]:
    for name, (size, moved) in study.basis.interest.directions().items():
        yield name, size, partial(_with_interest, study, moved)
    if study.policies and study.basis.mortality:
        yield "mortality_factor", 1, partial(_with_mortality, study)


def sensitivity_figures(
    study: Study,
    figures: Mapping[str, Figure],
    revalue: Revalue,
    durations: Callable[[], dict[str, Figure]] | None,
) -> dict[str, Figure]:
    """``figures`` are the study's own, and ``durations`` gives those of one with a last payment."""
    names, mean = [name for name in ("mean", "sd") if name in figures], figures["mean"]
    # An office's sales are drawn afresh when anything moves, which would drown a difference.
    names = names[:1] if study.office else names
    bare = replace(study, report=Report(moments=len(names)), solvency=None)
    if mean.value is None:
        found = dict.fromkeys(("duration", "convexity"), Figure.missing("there is no mean"))
    elif durations:
        found = durations()
    elif study.perpetuity:
        moved = partial(_Direction(partial(_with_growth, bare), revalue).figure, "mean", None)
        first, second = (differences.derivative(moved, 1e-3, order) for order in (1, 2))
        found = duration((first, second), mean)
    else:
        found = dict.fromkeys(("duration", "convexity"), Figure.missing(_OFFICE))
    if mean.value is not None and abs(mean.value) <= 4 * (mean.error or 0):
        reason = "it is relative to the mean, which is 0 within its error; see dollar_duration"
        found |= dict.fromkeys(("duration", "convexity"), Figure.missing(reason))
    slopes: dict[str, Figure] = {}
    for key, size, moved_study in progress.track([*_parameters(bare)], "Finding sensitivities"):
        direction = _Direction(moved_study, revalue)
        slopes |= {f"{x}.{key}": direction.derivative(x, figures[x], size) for x in names}
    order = ("duration", "convexity", "dollar_duration", "mean", "sd")
    listed = sorted((found | slopes).items(), key=lambda x: order.index(x[0].partition(".")[0]))
    return {f"sensitivities.{path}": figure for path, figure in listed}
