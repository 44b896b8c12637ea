"""A discount factor of Cox-Ingersoll-Ross type, after Goovaerts and De Schepper.

The factor is the squared length of a Gaussian autoregression. A present value is then a
quadratic form, and the eigenvalues of that form, taken with the covariance, are the reciprocals
of the paper's roots. Unlike the roots, they stay finite for payments of 0 or of either sign.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from ...errors import InputError
from ...models.cir_discount import CirDiscount
from ..core.arrays import Array
from ..core.estimate import TOLERANCE, Estimate
from ..distributions.distribution import Distribution, Shifted
from ..distributions.gamma_sum import GammaSum
from ..distributions.inversion import Terms
from ..generated.cir import kernel_constants
from ..simulation.paths import CirPaths
from .interface import FINITE_HORIZON, InterestModel, LongRun
from .law import DiscountLaw


@dataclass(frozen=True, eq=False)
class CirModel(InterestModel):
    """The discount factor itself as a Cox-Ingersoll-Ross process."""

    table: CirDiscount
    grid: Array | None = None
    exact_methods = ("inversion",)

    @cached_property
    def constants(self) -> dict[str, float]:
        """The constants s, c and eta of the transition kernel over one period."""
        return {
            k: float(v) for k, v in kernel_constants(self.table.gamma, self.table.sigma2).items()
        }

    @property
    def shape(self) -> float:
        """The gamma shape a + 1.

        Where delta is given, it makes the long-run mean the discount factor at the horizon.
        """
        table = self.table
        if table.a is not None:
            return table.a + 1
        return self.constants["eta"] * math.exp(-(table.horizon or 0) * (table.delta or 0))

    def on_grid(self, times: Array) -> CirModel:
        if self.table.kernel == "paper" or np.any(np.diff(times) < 0):
            raise InputError(
                'under cir-discount, cash flows between whole periods need kernel = "exact", and '
                "a study with no policies or assets"
            )
        return replace(self, grid=times)

    def steps(self, count: int) -> tuple[Array, Array]:
        """For each period, the rate of the next factor's gamma law and the state's slope."""
        if self.grid is not None:
            # A span of time is one period of the process whose gamma and sigma2 it multiplies.
            spans = np.diff(self.grid[: count + 1])
            if self.table.sigma2 * spans.min() < 1e-12 or self.table.sigma2 * spans.max() > 100:
                raise InputError("sigma2 times the time between payments must be 1e-12 to 100")
            own = kernel_constants(self.table.gamma * spans, self.table.sigma2 * spans)
            both = np.asarray(own["c"]) + own["eta"]
            return both / 2, 1 / (both * own["s"])
        width, rate, eta = (self.constants[name] for name in ("s", "c", "eta"))
        link, rates = 1 / (2 * width), [(rate + eta) / 2] * count
        if self.table.kernel == "paper":
            horizon = self.table.horizon or 0
            if count > horizon:
                raise InputError(
                    f"interest.horizon is {horizon}, but payments run for {count} periods"
                )
            rates = [rate / 2]
            for _ in range(horizon - 1):
                rates.append(rate - link * (link / rates[-1]))
            rates = rates[::-1][:count]
        return np.array(rates), link / np.array(rates)

    @property
    def infinite_growth_order(self) -> float:
        """Near 0, the density of v(t) is that of a gamma law."""
        return self.shape

    def discount(self, horizon: int) -> CirLaw:
        return CirLaw(self, horizon)

    def next_year(self, amounts: Array) -> NoReturn:
        raise InputError("next year's reserve is not defined for cir-discount, which has no rate")

    def after(self, shocks: Sequence[float]) -> NoReturn:
        raise InputError("later reserves are not defined for cir-discount, which has no shocks")

    def paths(self, amounts: Array) -> CirPaths:
        return CirPaths(self.table.u2, self.shape, *self.steps(len(amounts) - 1))

    def long_run(self) -> LongRun:
        """No decay: the factor settles to a gamma law, or with no pull grows linearly."""
        return FINITE_HORIZON if self.table.kernel == "paper" else LongRun(0.0, lambda _: 0.0)


class CirLaw(DiscountLaw):
    """The law of the CIR discount factors. An amount due now is not discounted, whatever u2 is."""

    method = "exact, from the Laplace transform"

    def __init__(self, model: CirModel, horizon: int) -> None:
        self.shape, self.horizon = model.shape, horizon
        rates, slopes = model.steps(horizon)
        self.centre = math.sqrt(model.table.u2) * np.cumprod(slopes)
        self.first_noncentrality = float(self.centre[0] ** 2 * rates[0])
        self.loadings = np.diag(rates**-0.5)
        for row in range(1, horizon):
            self.loadings[row, :row] = slopes[row] * self.loadings[row - 1, :row]
        # Subnormal numbers would slow every product, and add nothing.
        self.loadings[self.loadings < 1e-100 * self.loadings.max()] = 0
        self.relative = TOLERANCE * (1 + horizon / 100)
        self._terms: dict[bytes, Terms] = {}

    @cached_property
    def spread(self) -> Array:
        """Twice the covariance of one coordinate of the underlying Gaussian autoregression."""
        return np.asarray(self.loadings @ self.loadings.T)

    @cached_property
    def mean(self) -> Array:
        return np.concatenate(
            [[1.0], self.shape * np.sum(self.loadings**2, axis=1) + self.centre**2]
        )

    @property
    def mean_error(self) -> Array:
        return np.full(self.horizon + 1, self.relative)

    @cached_property
    def dependence(self) -> Array:
        covariance = self.spread * (
            self.shape * self.spread + 2 * self.centre[:, None] * self.centre
        )
        return np.pad(covariance / self.mean[1:] / self.mean[1:, None], (1, 0))

    @property
    def dependence_error(self) -> Array:
        return self.relative * self.dependence

    def triple_dependence(self, size: int) -> tuple[Array, float]:
        spread, centre = np.pad(self.spread, (1, 0)), np.pad(self.centre, (1, 0))
        r, s, t = np.ix_(range(self.horizon + 1), range(size), range(size))
        third = 2 * self.shape * spread[r, s] * spread[s, t] * spread[t, r]
        pairs = np.zeros(())
        for a, b, c in ((r, s, t), (s, t, r), (t, r, s)):
            third = third + 2 * centre[a] * centre[b] * spread[a, c] * spread[c, b]
            pairs = pairs + self.dependence[a, b]
        found = third / (self.mean[r] * self.mean[s] * self.mean[t]) + pairs
        return found, 3 * self.relative * min(float(found.max()), 1)

    def terms(self, amounts: Array) -> Terms:
        """The present value of the amounts after time 0, as a sum of noncentral gammas."""
        key = amounts.tobytes()
        if key not in self._terms:
            form = (self.loadings.T * amounts[1:]) @ self.loadings
            scale, vectors = np.linalg.eigh(form)
            # As many eigenvalues have each sign as payments do; the rest are rounding around 0.
            negative, positive = int(np.sum(amounts[1:] < 0)), int(np.sum(amounts[1:] > 0))
            rank = np.arange(len(scale))
            kept = ((rank < negative) & (scale < 0)) | (
                (rank >= len(scale) - positive) & (scale > 0)
            )
            self._terms[key] = Terms(
                scale[kept], self.first_noncentrality * vectors[0, kept] ** 2, self.shape
            )
        return self._terms[key]

    def cumulant(self, amounts: Array, order: int) -> Estimate:
        terms = self.terms(amounts)
        gross = Terms(np.abs(terms.scale), terms.noncentrality, terms.shape).cumulant(order)
        return Estimate(terms.cumulant(order), order * self.relative * gross)

    def distribution(self, method: str, amounts: Array) -> Distribution | None:
        if method == "inversion":
            found = GammaSum(self.terms(amounts), self.relative)
        elif method == "panjer":
            from ..distributions.panjer import PanjerSum

            found = PanjerSum(self.terms(amounts), self.relative)
        else:
            return None
        return Shifted(found, float(amounts[0])) if amounts[0] else found
