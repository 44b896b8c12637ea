"""Cairns's test: does the present value of a perpetuity converge, and how soon?"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ... import notebook
from ...errors import NotComputable
from ...inputs.readers.flow_files import MAX_PERIODS
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import Figure
from ..models.interface import InterestModel, LongRun

CONVERGES, DIVERGES, UNDECIDED = "converges", "diverges", "not decided by the test"
_ORDERS = (1, 2, 3, 4)
# Rates that differ by less are taken as equal: 0.05 - 0.005 - 0.045 is not 0 in floats.
_TIE = 1e-14
# The accumulated force may lie this many standard deviations below its trend.
_UNLUCKY = 4


def unlucky_for(*probabilities: float) -> float:
    """How many standard deviations below trend a path must be followed, for these quantiles.

    The paths that are left out must be rare even among those beyond each quantile.
    """
    return max([_UNLUCKY, *(abs(NormalDist().inv_cdf(p)) + 1.4 for p in probabilities)])


@dataclass(frozen=True)
class Convergence:
    """Whether the present value of a perpetuity converges, by the test of Cairns (1995).

    Attributes
    ----------
    verdict : str
        "converges", "diverges" or "not decided by the test".
    reason : str
        The grounds of the verdict.
    interest : float or None
        The long-run mean force of interest (Cairns's delta), if there is one.
    growth : float
        The rate at which the expected cash flows grow (Cairns's rho).
    finite_moments : dict of str to bool or None
        Whether the moment of each order is finite; None where that is not known.
    tolerance : float
        The share of the value that a horizon may leave out.
    horizon : dict of str to int or None
        The years needed for that: by Cairns's ``guide``, for the ``mean``, and on nearly all
        ``paths``.

    Examples
    --------
    >>> from annuitas import value
    >>> interest = {"model": "constant", "force": 0.05}
    >>> value({"interest": interest, "perpetuity": {"amount": 1}}).convergence
    <Convergence: converges>
    """

    verdict: str
    reason: str
    interest: float | None
    growth: float
    finite_moments: dict[str, bool | None]
    tolerance: float
    horizon: dict[str, int | None]

    def __repr__(self) -> str:
        return f"<Convergence: {self.verdict}>"

    def _repr_html_(self) -> str:
        return notebook.attributes(self, " ".join(vars(self)))


@dataclass(frozen=True)
class Growth:
    """How the cash flows grow.

    ``moment(k)`` is the growth rate of the mean of their k-th power. ``trend`` and ``variance`` are
    the yearly drift and variance of their logarithm. With ``may_end``, they may be finitely many,
    however large their mean.
    """

    moment: Callable[[int], float]
    trend: float
    variance: float = 0
    may_end: bool = False


class LongHorizon:
    """Whether growing cash flows have a present value, and how many years of them matter.

    ``rates[k]`` is the long-run growth rate of the k-th moment of a discounted cash flow.
    """

    def __init__(self, model: InterestModel, growth: Growth, tolerance: float) -> None:
        self.model, self.growth, self.tolerance = model, growth, tolerance
        self.interest: LongRun = model.long_run()
        self.rates = {k: self._rate(k) for k in _ORDERS}

    def _rate(self, order: int) -> float:
        return self.interest.growth(order) + self.growth.moment(order)

    @cached_property
    def _verdict(self) -> tuple[str, str]:
        delta, rho = self.interest.drift, self.growth.moment(1)
        if delta is None:
            return (
                DIVERGES if self.interest.diverges and not self.growth.may_end else UNDECIDED,
                self.interest.reason,
            )
        rates = f"the expected cash flows grow at {rho:.6g}, and interest averages {delta:.6g}"
        if rho < delta - _TIE:
            return CONVERGES, f"the force of interest is ergodic, {rates}"
        is_certain = not (self.growth.variance or self._variance)
        if (self.growth.trend > delta + _TIE or is_certain) and not self.growth.may_end:
            return DIVERGES, f"{rates}, so the discounted cash flows do not tend to 0"
        return UNDECIDED, f"{rates}; the test needs the first to be less"

    @property
    def _variance(self) -> float:
        """The yearly variance of the accumulated force far out; under ARCH, a little more."""
        rate = self.growth.moment
        found = self.rates[2] - rate(2) - 2 * (self.rates[1] - rate(1))
        return 0.0 if abs(found) < 1e-16 else found

    def is_finite(self, order: int) -> bool | None:
        """Whether the moment of this order is finite; None if that is not known."""
        rate = self.rates[order] if order in self.rates else self._rate(order)
        if self._verdict[0] == DIVERGES:
            return False
        return None if math.isnan(rate) else bool(rate < -_TIE)

    def obstacle(self, order: int = 0) -> Figure | None:
        """Why there is no moment of this order; at order 0, why there is no distribution."""
        if self._verdict[0] == DIVERGES:
            return Figure.missing("the present value diverges")
        if self._verdict[0] == UNDECIDED and not (order and self.is_finite(order) is False):
            return Figure.missing("the present value is not known to converge")
        if order and not self.is_finite(order):
            known = "infinite" if self.is_finite(order) is False else "not known to be finite"
            return Figure.missing(f"the moment of order {order} is {known}")
        return None

    @cached_property
    def _head_start(self) -> float:
        """The log of what a start below the long-run rate adds to the share of the far years."""
        terms, decay = self.mean_terms[0], (self.interest.drift or 0) - self.growth.trend
        times = np.arange(len(terms))
        levels = np.exp(np.log(terms) - self.rates[1] * times)
        far = levels[min(int(1 / decay), len(terms) - 1) :].max()
        found = float(np.log(1.05 * far / np.average(levels, weights=np.exp(-decay * times))))
        return max(found, 0) if math.isfinite(found) else 0

    def left_on_paths(self, years: int, unlucky: float = _UNLUCKY) -> float:
        """The share of the value that lies beyond that year, on an unlucky path."""
        spread = unlucky * math.sqrt((self._variance + self.growth.variance) * years)
        decay = (self.interest.drift or 0) - self.growth.trend
        return math.exp(min(self._head_start + spread - decay * years, 0))

    def years_on_paths(self, share: float, unlucky: float = _UNLUCKY) -> int | None:
        """The years beyond which less than this share of the value lies, on an unlucky path."""
        decay, log = (
            (self.interest.drift or 0) - self.growth.trend,
            self._head_start - math.log(share),
        )
        spread = unlucky * math.sqrt(self._variance + self.growth.variance)
        root = (spread + math.sqrt(spread**2 + 4 * decay * log)) / (2 * decay)
        return math.ceil(root**2) if math.isfinite(root) else None

    def years_to_follow(self, most: int, share: float, unlucky: float = _UNLUCKY) -> int:
        """``years_on_paths``, capped at ``most``; it raises if those miss the tolerance."""
        years = self.years_on_paths(share, unlucky)
        if years is None or self.left_on_paths(most) > self.tolerance:
            raise NotComputable(f"it needs more than {most:,} years, at this report.tolerance")
        return min(years, most)

    @cached_property
    def mean_terms(self) -> tuple[Array, Array]:
        """exp(rho t) E[v(t)] from time 0, and their relative errors, as far as they matter."""
        law = self.model.discount(MAX_PERIODS)
        terms = np.exp(np.log(law.mean) + self.growth.moment(1) * np.arange(MAX_PERIODS + 1))
        usable = np.append((law.mean > 0) & np.isfinite(terms), False)
        return terms[: np.argmin(usable)], law.mean_error[: np.argmin(usable)]

    def mean_from(self, time: int) -> Estimate:
        """The sum of ``mean_terms`` from that time on, with a geometric tail."""
        (terms, errors), rate = self.mean_terms, self.rates[1]
        last = len(terms) - 1
        seen = math.log(terms[-1] / terms[-2]) if last and terms[-1] else rate
        tail, other = (
            terms[-1] * math.exp(r * max(time - last, 1)) / -math.expm1(r) if r < 0 else math.inf
            for r in (rate, seen)
        )
        error = terms[time:] @ errors[time:] + tail * errors[-1] + abs(tail - other)
        return Estimate(float(terms[time:].sum() + tail), float(error))

    def _years_of_mean(self) -> int | None:
        """The years beyond which less than the tolerance of the mean lies."""
        terms, allowed = self.mean_terms[0], self.tolerance * self.mean_from(1).value
        beyond = self.mean_from(len(terms)).value
        if beyond > allowed:
            return len(terms) - 1 + math.ceil(math.log(allowed / beyond) / self.rates[1])
        return int(np.sum(np.cumsum(terms[:0:-1]) + beyond > allowed))

    def report(self) -> Convergence:
        delta, rho = self.interest.drift, self.growth.moment(1)
        horizon: dict[str, int | None] = dict.fromkeys(("guide", "mean", "paths"))
        if delta is not None and not self.obstacle():
            horizon["guide"] = math.ceil(math.log(self.tolerance) / (rho - delta))
            horizon["mean"] = self._years_of_mean() if self.is_finite(1) else None
            horizon["paths"] = self.years_on_paths(self.tolerance)
        finite = {str(order): self.is_finite(order) for order in _ORDERS}
        return Convergence(*self._verdict, delta, rho, finite, self.tolerance, horizon)


def cut_short(figure: Figure, years: int, error: float) -> Figure:
    """A figure from the first years only, with its error widened to cover the rest."""
    if figure.value is None or figure.error is None:
        return figure
    return replace(figure, method=f"{figure.method}; over {years:,} years").widened(error)
