"""Moments as means over paths: where lapses or benefits follow interest, or no formula has them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import NotComputable
from ..contracts.cohorts import Cohorts
from ..core.arrays import Array
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from ..simulation.engine import Sums
from ..simulation.intervals import jackknife, unreached
from .outcomes import Outcomes, present_value

# Rows times steps times paths, for reserves that follow interest: a few seconds.
_RESERVE_CELLS = 1e8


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


def reserves_over_paths(outcomes: Outcomes) -> tuple[Array, str]:
    """That of one policy of each row of cohorts, and a note if it rests on a sample."""
    lives = outcomes.flows
    assert isinstance(lives, Cohorts)
    weights, factors = outcomes.scenarios or outcomes.sample(_RESERVE_CELLS / lives.cost(0))
    step = max(400_000 // lives.rows, 1)
    mean, square = np.zeros((2, lives.rows))
    for start in range(0, len(weights), step):
        values, own = lives.values(factors[:, start : start + step]), weights[start : start + step]
        mean, square = mean + values @ own, square + values**2 @ own
    error = np.sqrt(np.maximum(square - mean**2, 0) / len(weights)).max()
    note = (
        f"The reserves by policy are means over {len(weights):,} paths of their own, with standard "
        f"errors of up to {error:.2g}."
    )
    return mean[lives.row_of], "" if outcomes.scenarios else note


def allowing_for(figures: Mapping[str, Figure], bias: float, sd: float) -> dict[str, Figure]:
    """The figures of a loss with this deviation, if it may be off by ``bias``."""

    def widened(path: str, figure: Figure) -> Figure:
        size, share = abs(figure.value or 0), bias / sd if sd else 1
        if "skewness" in path or "kurtosis" in path:
            return figure.widened(4 * share * (1 + size))
        if "probability" in path or "spread" in path:
            return figure.widened(min(share, 1))
        is_square = "variance" in path or "index" in path
        return figure.widened(bias * (2 * math.sqrt(size) + bias if is_square else 1))

    return {path: widened(path, figure) if bias else figure for path, figure in figures.items()}


def shape_figures(distribution: Callable[[], Distribution], order: int) -> dict[str, Figure]:
    """The skewness and kurtosis up to this order, from the distribution of the loss."""
    names = dict(list(enumerate(("skewness", "kurtosis"), 3))[: max(order - 2, 0)])
    try:
        return {name: distribution()._shape(k) for k, name in names.items()}
    except NotComputable as error:
        return dict.fromkeys(names.values(), Figure.missing(str(error)))
