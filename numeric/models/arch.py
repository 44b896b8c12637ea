"""The absolute-value ARCH model over an ARIMA mean, valued exactly."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ...errors import InputError
from ...models.arch import Arch
from ..core import moments
from ..core.arrays import Array
from ..core.figures import Figure
from ..simulation.engine import Simulator
from .arch_law import ArchBetweenYears, ArchLaw, SharedPasses
from .arch_next_year import ArchValue, NextYearBonds
from .arch_process import ArchProcess
from .arch_quadrature import least_log_excess, refined
from .arch_series import series_figures
from .arch_simulation import simulated_mean
from .arima_equation import ArimaEquation
from .interface import InterestModel, LongRun, RandomValue
from .law import DiscountLaw

_FAR = 400


@dataclass(frozen=True)
class ArchModel(ArchProcess, InterestModel):
    """ARCH interest, valued by quadrature.

    With ``method`` "series" (to that ``order``) or "simulation", the reserves are approximated.
    """

    method: str = "quadrature"
    order: int = 2

    @staticmethod
    def of(table: Arch) -> ArchModel:
        equation = ArimaEquation.of(table)
        return ArchModel(equation, table.delta0, table.delta1, table.method, table.order)

    def discount(self, horizon: int) -> DiscountLaw:
        return ArchLaw(self, horizon) if self.delta1 else self.linear.discount(horizon)

    def on_grid(self, times: Array) -> InterestModel | None:
        if self.method != "quadrature":
            raise InputError(f'method = "{self.method}" needs cash flows at whole periods')
        return None if self.delta1 else self.linear.on_grid(times)

    def law_between(self, times: Array) -> DiscountLaw:
        return ArchBetweenYears(self, times)

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        if not self.delta1:
            return self.linear.next_year(amounts)
        shared = NextYearBonds(self, amounts)
        return ArchValue(shared, discounted=False), ArchValue(shared, discounted=True)

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        if not self.delta1:
            return self.linear.spreads_given(amounts, scores)
        shared, horizon = SharedPasses(self.first_deviation * scores), len(amounts) - 1
        laws = (ArchLaw(self.after([shock]), horizon, shared) for shock in shared.shocks.tolist())
        return [moments.deviation(law.covariance_of(amounts, amounts), law) for law in laws]

    def approximated_reserves(
        self,
        exact: Mapping[str, Figure],
        now: Array,
        later: Array | None,
        levels: tuple[float, ...],
        simulator: Simulator,
    ) -> tuple[dict[str, Figure], list[str]]:
        """The mean and next year's reserve at given shocks, by the series or by simulation."""
        if self.method == "quadrature":
            return {}, []
        groups = [(["mean"], [self], now)]
        if later is not None and levels:
            shocks = (self.first_deviation * NormalDist().inv_cdf(level) for level in levels)
            paths = [f"next_year.given_shock.{level}" for level in levels]
            groups.append((paths, [self.after([shock]) for shock in shocks], later))
        found: dict[str, Figure] = {}
        notes = [
            f"The {self.method} gives the mean and the reserves at given shocks; all else is exact."
        ]
        for paths, models, amounts in groups:
            known = [exact[path] for path in paths]
            if self.method == "simulation":
                # A sample never meets the paths that make a value explode.
                figures = [
                    figure if figure.value is None else simulated_mean(model, amounts, simulator)
                    for model, figure in zip(models, known, strict=True)
                ]
            else:
                figures, advice = series_figures(models, amounts, self.order, known)
                if advice and paths == ["mean"]:
                    notes.append(advice)
            found |= zip(paths, figures, strict=True)
        return found | {"exact_mean": exact["mean"]}, notes

    def warning(self) -> str:
        return self.linear.warning()

    def long_run(self) -> LongRun:
        """The linear model's long run, with the moments growing faster.

        A shock's deviation grows only as the root of the last, so the shocks are ergodic.
        """
        linear = self.linear.long_run()
        if linear.drift is None or not self.delta1:
            return linear
        return replace(linear, growth=lambda k: linear.growth(k) + self._excess_growth(k))

    def _excess_growth(self, order: int) -> float:
        """What ARCH adds to the yearly growth of log E[v(t)^order]; NaN if that is unsettled."""
        chain, setting = order * self.equation.loadings(_FAR)[None], (self.delta0, self.delta1)
        if not least_log_excess(*setting, chain, 1.0)[0, -1] < 1e50:
            return math.inf
        *_, value, error = refined(*setting, 0.0, chain, lambda grid: grid.excess(chain, 0.0))
        rates = np.diff(np.log1p(value[0]))
        has_settled = np.isfinite(error[0, -1]) and abs(rates[-1] - rates[_FAR // 2]) < 1e-7
        return float(rates[-1]) if has_settled else math.nan
