"""Moments with several decrements, and with lapses or benefits that follow interest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import NotComputable
from ..contracts.cohorts import Cohorts
from ..contracts.loss import Loss
from ..core import moments
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from ..models.law import DiscountLaw
from ..simulation.engine import Sums
from ..simulation.intervals import jackknife, unreached
from ..simulation.paths import square_root
from .outcomes import Outcomes, present_value

NOTE = "Net premiums allow for deaths alone: for no other decrement, and for no indexation."


@dataclass(frozen=True)
class _Powers:
    """On each path: the mean loss and surplus, their squares, and the variance given the path.

    Values are taken about ``centre``, so that the squares do not cancel.
    """

    income: Array
    matched: bool
    centre: tuple[float, float] = (0.0, 0.0)

    def __call__(self, factors: Array, flows: Array, variance: Array) -> Sums:
        loss = present_value(factors, flows)
        gap = self.income @ factors - loss * (not self.matched) - self.centre[1]
        loss = loss - self.centre[0]
        return {
            "loss": np.array([loss, loss**2, variance]),
            "surplus": np.array([gap, gap**2, variance]),
            "flows": flows,
            "gross": np.array(
                [present_value(factors, np.abs(flows)) + np.abs(self.income) @ factors]
            ),
        }


def _spread(means: Array) -> float:
    """The variance, from the means of a value and of its square."""
    return max(float(means[1] - means[0] ** 2), 0)


def over_paths(outcomes: Outcomes, income: Array, matched: bool) -> tuple[dict[str, Figure], Array]:
    """The moments and expected flows, as means over the paths of interest.

    Deaths and lapses are integrated out exactly on each path.
    """
    rough = _Powers(income, matched)
    weights, pilot = outcomes.pilot(lambda *path: {k: v[0] for k, v in rough(*path).items()})
    centre = float(pilot["loss"] @ weights), float(pilot["surplus"] @ weights)
    means, method, paths = outcomes.means(_Powers(income, matched, centre))
    formulas: dict[str, Callable[[Array], float]] = {
        "mean": lambda m: centre[0] + m[0],
        "sd": lambda m: math.sqrt(_spread(m) + m[2]),
        "variance.interest": _spread,
        "variance.mortality": lambda m: m[2],
        "expected.mean": lambda m: centre[0] + m[0],
        "expected.sd": lambda m: math.sqrt(_spread(m)),
        "surplus.mean": lambda m: centre[1] + m[0],
        "surplus.sd": lambda m: math.sqrt(_spread(m) + m[2]),
        "surplus.variance": lambda m: _spread(m) + m[2],
        "surplus.matching_index": _spread,
        "surplus.matched_variance": lambda m: m[2],
    }
    found = {
        path: (paths and unreached(outcomes.spread, paths, 1 if "mean" in path else 2))
        or jackknife(formula, method, means["surplus" if "surplus" in path else "loss"])
        for path, formula in formulas.items()
    }
    # Rounding is relative to the flows before they are netted, and matters where nothing is drawn.
    rounding = 0 if paths else 1e-12 * float(means["gross"].mean())
    for path, figure in found.items() if rounding else ():
        is_square = not path.endswith(("mean", "sd"))
        scale = 2 * math.sqrt(abs(figure.value or 0)) + rounding if is_square else 1
        found[path] = figure.widened(rounding * scale)
    return found, means["flows"].mean(axis=0)


class LapsingLoss(Loss):
    """A loss with decrements that do not follow interest, whose first two moments are exact."""

    def __init__(self, law: DiscountLaw, lives: Cohorts) -> None:
        super().__init__(law, lives.given(np.ones((len(lives.fixed), 1)))[0][:, 0], None)
        self.mortality_variance = Estimate(math.inf, math.inf)
        if np.isfinite(law.covariance).all():
            # The variance given a path is quadratic in it, so a root of E[v v'] gives its mean.
            root = np.column_stack([law.mean, square_root(law.covariance)])
            value = float(lives.given(root)[1].sum())
            relative = 1e-10 + 100 * law.mean_error.max() + 100 * law.dependence_error.max()
            self.mortality_variance = Estimate(value, float(relative * value))

    def figures(self, order: int) -> dict[str, Figure]:
        expected = Loss(self.law, self.fixed, None).figures(order)
        kept = {f"expected.{k}": f for k, f in expected.items() if "." not in k and order > 1}
        mortality = moments.variance_figure(self.mortality_variance, self.law)
        found = super().figures(min(order, 2))
        return found | ({"variance.mortality": mortality} if order > 1 else {}) | kept


def shape_figures(distribution: Callable[[], Distribution], order: int) -> dict[str, Figure]:
    """The skewness and kurtosis up to this order, from the distribution of the loss."""
    names = dict(list(enumerate(("skewness", "kurtosis"), 3))[: max(order - 2, 0)])
    try:
        found = distribution() if names else None
    except NotComputable as error:
        return dict.fromkeys(names.values(), Figure.missing(str(error)))
    return {name: found._shape(k) for k, name in names.items() if found}
