"""The chance that a surplus is enough, and the surplus that a chance needs (Frees, section 6)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...errors import NotComputable
from ...inputs.study.sections import Solvency
from ..contracts.cohorts import Flows
from ..core.arrays import Array
from ..core.figures import Figure
from ..core.roots import least_float
from ..distributions.distribution import Distribution
from ..simulation.engine import Sums
from ..simulation.intervals import as_probability, jackknife
from .outcomes import Outcomes, present_value

_SCORES = np.linspace(-4.5, 4.5, 91)
_NORMAL = {
    "matched": "normal given interest, with matching assets (Frees's Proposition 7)",
    "normal": "normal given interest (Frees's (6.4))",
}


@dataclass(frozen=True)
class _Position:
    """The assets and the solvency thresholds that are set against the losses.

    ``matched`` are the flows whose means the assets also bring in.
    """

    income: Array
    thresholds: Array
    matched: Flows | None
    surplus: tuple[float, ...]
    # The places of the whole times and of the last, at which the thresholds apply.
    checked: Any

    def _net(self, factors: Array, losses: Array) -> Array:
        """The losses less the assets' income, by [time, path]."""
        matching = self.matched.given(factors)[0] if self.matched else 0
        return np.asarray(losses - matching - self.income[:, None])

    def needs(self, factors: Array, losses: Array) -> Sums:
        """The least surplus now that is enough in the end, and that is enough in every year."""
        spent = np.cumsum(self._net(factors, losses) * factors, axis=0)
        yearly = spent + self.thresholds[:, None] * factors
        found = {"simulated": spent[-1], "shortfall": yearly[self.checked].max(axis=0)}
        # A surplus that is just enough, as for a par bond, must not fail by rounding.
        rounding = 1e-12 * present_value(factors, np.abs(losses) + np.abs(self.income[:, None]))
        for need, surplus in itertools.product(found.values(), self.surplus):
            need[np.abs(need - surplus) <= rounding] = surplus
        return found

    def normals(self, factors: Array, expected: Array, variance: Array) -> Sums:
        """On each path: the mean surplus needed by each normal measure, and its deviation."""
        gap = present_value(factors, self._net(factors, expected))
        return {"matched": 0 * gap, "normal": gap, "spread": np.sqrt(variance)}


def _enough(surplus: Array, need: Array, spread: Array) -> Array:
    """By [surplus, path]: the chance that the surplus covers a normal need."""
    margin = surplus[:, None] - need
    return np.where(spread > 0, special.ndtr(margin / np.where(spread > 0, spread, 1)), margin >= 0)


@dataclass(frozen=True)
class _Chances:
    """On each path: the chance that each surplus of a grid is enough, and some squares."""

    position: _Position
    grids: Mapping[str, Array]

    def __call__(self, factors: Array, expected: Array, variance: Array) -> Sums:
        normal = self.position.normals(factors, expected, variance)
        found = {
            name: _enough(grid, normal[name], normal["spread"]) for name, grid in self.grids.items()
        }
        given = len(self.position.surplus)
        return found | {f"{name} squared": chances[:given] ** 2 for name, chances in found.items()}


def _surplus_for(chances: Array, weights: Array, need: Array, spread: Array) -> Array:
    """The least surplus that is enough with each chance, over these weighted paths."""

    def reached(surplus: Array) -> Any:
        return np.asarray(_enough(surplus, need, spread) @ weights >= chances * (1 - 1e-14))

    return least_float(reached, len(chances))


def _grid(weights: Array, need: Array, spread: Array) -> Array:
    """Amounts of surplus, evenly spaced in the pilot's normal score and wider beyond."""
    inner = _surplus_for(special.ndtr(_SCORES), weights, need, spread)
    reach = (inner[-1] - inner[0]) * np.geomspace(0.01, 100, 30)
    return np.unique(np.concatenate([inner[0] - reach, inner, inner[-1] + reach]))


def _inverse(grid: Array, probability: float) -> Callable[[Array], float]:
    """A function from the chances on the grid to the surplus that has this probability."""
    from scipy.interpolate import PchipInterpolator

    def surplus(chances: Array) -> float:
        scores, first = np.unique(special.ndtri(chances.clip(1e-15, 1 - 1e-15)), return_index=True)
        if len(scores) < 2:
            return float(grid[0])
        curve = PchipInterpolator(scores, grid[first], extrapolate=False)
        return float(curve(special.ndtri(probability)))

    return surplus


def _interpolated(grid: Array, probability: float, method: str, chances: Array) -> Figure:
    """The surplus for a probability. Its error includes the change on a grid half as fine."""
    found = jackknife(_inverse(grid, probability), method, chances)
    coarse = _inverse(grid[::2], probability)(chances.mean(axis=0)[::2])
    return found.widened(abs(coarse - (found.value or 0)))


def _spread(method: str, chances: Array, squares: Array) -> Figure:
    """The standard deviation of the chance over the paths of interest."""
    found = jackknife(lambda m, s: np.sqrt(max(s - m * m, 0)), method, chances, squares)
    # The variance is a difference of numbers up to 1.
    lost = 1e-14 / max(found.value or 0, 1e-7)
    return found.widened(lost)


def _by_normal(
    outcomes: Outcomes, position: _Position, asked: Solvency, names: list[str]
) -> dict[str, Figure]:
    """The figures of the measures that take the loss as normal given the interest path."""
    weights, pilot = outcomes.pilot(position.normals)
    inverts = asked.probabilities and not outcomes.scenarios
    grids = {
        name: np.append(
            asked.surplus, _grid(weights, pilot[name], pilot["spread"]) if inverts else ()
        )
        for name in names
    }
    means, how, paths = outcomes.means(_Chances(position, grids))
    found, given = {}, len(asked.surplus)
    for name in names:
        method = f"{_NORMAL[name]}; {how}"
        for k, surplus in enumerate(asked.surplus):
            chance = jackknife(float, method, means[name][:, k])
            found[f"{name}.probability.{_key(surplus)}"] = as_probability(chance, paths)
            moments = (means[name][:, k], means[f"{name} squared"][:, k])
            found[f"{name}.spread.{_key(surplus)}"] = _spread(method, *moments)
        for p in asked.probabilities:
            if not inverts:
                (level,) = _surplus_for(np.array([p]), weights, pilot[name], pilot["spread"])
                figure = Figure.of(level, method, 1e-10 * (abs(level) + pilot["spread"].max()))
            elif min(p, 1 - p) * paths < 20:
                figure = Figure.missing("fewer than 20 of the paths lie beyond it")
            else:
                figure = _interpolated(grids[name][given:], p, method, means[name][:, given:])
            found[f"{name}.surplus.{p}"] = figure
    return found


def _key(surplus: float) -> str:
    """An amount of surplus as it is written in a report key."""
    return repr(surplus + 0.0).removesuffix(".0")


def _by_distribution(name: str, need: Distribution, asked: Solvency) -> dict[str, Figure]:
    """The figures of one measure, from the distribution of the surplus that is needed."""
    found = {
        f"{name}.probability.{_key(surplus)}": need._chance(surplus, above=name == "shortfall")
        for surplus in asked.surplus
    }
    for p in asked.probabilities:
        try:
            found[f"{name}.surplus.{p}"] = need._figures(p)[0]
        except NotComputable as error:
            found[f"{name}.surplus.{p}"] = Figure.missing(str(error))
    return found


def solvency_figures(
    outcomes: Outcomes, asked: Solvency, times: Array, income: Array, matched: bool
) -> dict[str, Figure]:
    """The ``solvency`` figures. The normal measures are left out if no decrement is random."""
    if not (asked.surplus or asked.probabilities):
        return {}
    thresholds = np.array(asked.thresholds)[times.astype(int).clip(0, len(asked.thresholds) - 1)]
    checked = np.flatnonzero((times % 1 == 0) | (times == times[-1]))
    held = outcomes.flows if matched else None
    position = _Position(income, thresholds, held, asked.surplus, checked)
    normal: list[str] = [
        name for name in _NORMAL if name in asked.measures and outcomes.flows.is_random
    ]
    drawn: list[str] = [name for name in ("simulated", "shortfall") if name in asked.measures]
    found: dict[str, Figure] = {}
    for names in [group for group in (normal, drawn) if group]:
        try:
            if names is normal:
                found |= _by_normal(outcomes, position, asked, names)
                continue
            needs = outcomes.distributions(position.needs, asked.surplus)
            for name in names:
                found |= _by_distribution(name, needs[name], asked)
        except NotComputable as error:
            paths = [f"probability.{_key(surplus)}" for surplus in asked.surplus]
            paths += [f"surplus.{p}" for p in asked.probabilities]
            found |= {f"{n}.{path}": Figure.missing(str(error)) for n in names for path in paths}
    return {f"solvency.{path}": figure for path, figure in found.items()}


def limit_figures(figures: Mapping[str, Figure], lives: float) -> dict[str, Figure]:
    """The ``limit`` figures: the loss per policy, which tends to its mean given interest.

    By Frees's Theorem A.1 the mean square of the gap, times the number of policies, is the mean
    variance of one policy given interest.
    """
    sources = {"rate": figures.get("variance.mortality")} | {
        path.removeprefix("expected."): figure
        for path, figure in figures.items()
        if path.startswith(("expected.mean", "expected.sd", "expected.quantiles"))
    }
    return {f"limit.{name}": f.scaled(1 / lives) for name, f in sources.items() if f and lives}
