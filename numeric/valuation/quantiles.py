"""Choose the best method for the distribution of a loss, and report its quantiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import progress
from ...errors import InputError, NotComputable
from ...inputs.study.sections import Report
from ..contracts.cohorts import NormalFlows
from ..contracts.large_block import rare_claims
from ..contracts.loss import Loss
from ..core.arrays import Array
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from ..distributions.sample import Sample
from ..models.interface import InterestModel
from ..simulation.engine import Simulator
from .outcomes import Outcomes, loss_of

_NEEDS = {
    "mixture": "scenarios, a small discrete model, or one payment under a Gaussian model, "
    "on one life at most",
    "recursion": "fixed or expected cash flows under iid or MA(1) interest",
    "inversion": "fixed or expected cash flows under cir-discount",
    "panjer": "fixed or expected cash flows under cir-discount",
    "comonotonic": "fixed or expected cash flows under a Gaussian model",
}
# An event that is expected on more paths than this shows in the spread of a sample.
_FEW_PATHS = 6
_TIE = 1e-13


def quantile_figures(
    distribution: Callable[[], Distribution], probabilities: Sequence[float], mean: Figure
) -> dict[str, Figure]:
    """The quantiles and tail expectations, by their report keys.

    Where the mean is missing the tail expectations are too, although a sample would give some.
    """
    pairs: dict[float, tuple[Figure, Figure]] = {}
    found: Distribution | None = None
    for p in progress.track(probabilities, "Finding quantiles"):
        try:
            found = found or distribution()
            quantile, tail = found._figures(p)
            pairs[p] = quantile, mean if mean.value is None else tail
        except NotComputable as error:
            missing = (Figure.missing(str(error)),) * 2
            pairs |= dict.fromkeys([p] if found else probabilities, missing)
            if not found:
                break
    names = enumerate(("quantiles", "tail_expectations"))
    return {f"{name}.{p}": pair[k] for k, name in names for p, pair in pairs.items()}


@dataclass
class Chooser:
    """Finds the distribution of one loss. ``outcomes`` is called only if deaths must be drawn."""

    model: InterestModel
    loss: Loss
    simulator: Simulator
    outcomes: Callable[[], Outcomes] | None = None
    # The variable of the comonotonic lower bound, and the levels whose probabilities are wanted.
    conditioning: str = "maximal-variance"
    marks: Sequence[float] = ()

    def _lifetimes(self, factors: Array | None = None) -> tuple[Array, Array] | None:
        """The chance of each lifetime, and its cash flows or their values at these factors.

        None for more than one policy.
        """
        loss = self.loss
        if loss.block is None or not loss.has_mortality:
            flows = loss.expected_flows[None]
            return np.ones(1), flows if factors is None else flows @ factors
        if not (found := loss.block.outcomes(factors)):
            return None
        chances, own = found
        if factors is None:
            return chances, np.pad(own, ((0, 0), (0, len(loss.fixed) - own.shape[1]))) + loss.fixed
        return chances, own + loss.fixed @ factors

    def _mixture(self) -> Distribution | None:
        """The exact mixture over the lifetimes, and over the scenarios if there are any."""
        loss, law = self.loss, self.loss.law
        if loss.has_mortality and not (loss.block and loss.block.only_policy):
            return None
        scenarios = self.model.scenarios(len(loss.fixed) - 1)
        if not (lifetimes := self._lifetimes(scenarios and scenarios[1])):
            return None
        chances, flows = lifetimes
        if scenarios:
            from ..distributions.mixture import over_outcomes

            gross = float(np.abs(loss.fixed) @ law.mean) + (
                loss.block.gross(law.mean) if loss.block else 0
            )
            return over_outcomes(np.outer(chances, scenarios[0]).ravel(), flows.ravel(), gross)
        if len(flows) == 1 and (periods := self.model.yearly_outcomes(flows.shape[1] - 1)):
            from ..distributions.mixture import over_periods

            return over_periods(periods, flows[0])
        return law.mixture(chances, flows, self.loss.known_cumulant)

    def _simulated(self) -> Distribution:
        loss = self.loss
        if loss.has_mortality and self.outcomes:
            outcomes = self.outcomes()
        else:
            flows = NormalFlows.of(loss)
            outcomes = Outcomes(self.model, flows, loss.expected_flows, self.simulator)
        found = outcomes.distributions(loss_of, self.marks)["loss"]
        if not isinstance(found, Sample):
            return found
        if loss.block and loss.has_mortality:
            found.rare = rare_claims(loss.block, loss.law.mean, _FEW_PATHS / found.plan.paths)
        return found.with_cumulants(self.loss.known_cumulant)

    @cached_property
    def bounds(self) -> Mapping[str, Distribution]:
        return self.loss.law.comonotonic_bounds(self.loss.expected_flows, self.conditioning)

    def by(self, method: str) -> Distribution | None:
        """The distribution by this method, or None if the method does not apply."""
        law, flows = self.loss.law, self.loss.expected_flows
        if method == "mixture":
            return self._mixture()
        if method == "simulation":
            return self._simulated()
        if self.loss.has_mortality:
            return None
        if method == "comonotonic":
            return self.bounds.get("lower")
        found = law.distribution(method, flows)
        return found or self.model.distribution(method, flows, self.loss.known_cumulant)

    def best(self, method: str = "auto") -> Distribution:
        """The distribution by this method if it applies, or else an exact one, or a sample."""
        found = None if method == "auto" else self.by(method)
        for exact in ("mixture", *self.model.exact_methods):
            # A method that does not settle gives way to the next.
            with suppress(NotComputable):
                found = found or self.by(exact)
        found = found or self.by("simulation")
        assert found
        return found

    def with_bounds(self, figures: dict[str, Figure], levels: Sequence[float]) -> dict[str, Figure]:
        """The figures with both comonotonic bounds, and the distance between those as errors.

        The bounds' quantiles cross, so theirs is the greatest distance within a normal score of 1.
        """
        from scipy import special

        found: dict[str, Figure] = {}
        both = self.bounds
        for side, bound in both.items():
            of_bound = quantile_figures(lambda b=bound: b, levels, Figure(0, ""))  # type: ignore[misc]
            found |= {f"bounds.{side}.{path}": figure for path, figure in of_bound.items()}
        for path, lower in figures.items():
            upper = found[f"bounds.upper.{path}"].value
            if lower.value is None or upper is None:
                continue
            name, _, level = path.partition(".")
            distance = abs(upper - lower.value)
            if name == "quantiles":
                near = special.ndtr(special.ndtri(float(level)) + np.array([-1, 1]))
                distance = max(distance, *abs(both["upper"].ppf(near) - both["lower"].ppf(near)))
            method = f"{lower.method}; the error is its distance from the upper"
            figures[path] = replace(lower, method=method, precision=lower.error).widened(distance)
        return figures | found

    def probability(self, law: Distribution, side: str, level: float) -> Figure:
        """``probability_figure``; that of the lower bound has the distance from the upper."""
        found = probability_figure(law, side, level)
        if law.kind != "comonotonic" or found.value is None:
            return found
        # The two distribution functions cross, so their distance is taken over a range of levels.
        near = level + law.std() * np.linspace(-1, 1, 9)
        distance = float(abs(self.bounds["upper"].cdf(near) - law.cdf(near)).max())
        method = f"{found.method}; the error is its distance from the upper"
        return replace(found, method=method, precision=found.error).widened(distance)


def mark(side: str, level: float) -> float:
    """Where to read the distribution function for a value strictly "above" or "below" a level.

    An outcome that only rounding parts from the level is taken to equal it.
    """
    return level + (_TIE * abs(level) + 1e-300) * (1 if side == "above" else -1)


def probability_figure(law: Distribution, side: str, level: float) -> Figure:
    """The probability of a value strictly "above" or "below" the level."""
    found = law._chance(mark(side, level), side == "above")
    if found.value is None or found.interval:
        return found
    moved = _TIE * abs(level) * float(law.pdf(level)) if found.value else 0
    return found.widened(_TIE * found.value + (moved if np.isfinite(moved) else 0))


def probability_figures(
    probability: Callable[[str, float], Figure], report: Report
) -> dict[str, Figure]:
    """Those that the report asks for, by their keys."""
    return {
        f"probability.{side}.{level!r}".removesuffix(".0"): probability(side, level)
        for side, level in report.levels
    }


def check_method(method: str, used: Sequence[Distribution]) -> None:
    """Refuse a ``report.method`` that applied to none of the distributions."""
    if method in _NEEDS and not any(found.kind == method for found in used):
        raise InputError(f'report.method = "{method}" needs {_NEEDS[method]}')
