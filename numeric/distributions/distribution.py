"""The distribution of a present value, with the methods of a frozen scipy.stats distribution."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.figures import Figure
from ..core.roots import least_float

Cumulants = Callable[[int], float]


def _shaped(values: Array, like: ArrayLike) -> Any:
    return values.reshape(np.shape(like))[()]


def _flat(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=np.float64).ravel()


class Distribution(ABC):
    """Beyond SciPy's methods it has ``method``, ``cdf_error`` and ``tail_expectation``."""

    method: str
    # The name by which ``report.method`` asks for it.
    kind = ""

    def __init__(self, cumulants: Cumulants) -> None:
        self._cumulant = cumulants
        # A sample, or the first years of a perpetuity, has moments that the whole may lack.
        self._has_moment: Callable[[int], bool] = lambda order: True

    def _existing(self, order: int) -> float:
        if self._has_moment(order):
            return self._cumulant(order)
        return math.copysign(math.inf, self.median()) if order % 2 else math.inf

    def __repr__(self) -> str:
        return f"<distribution: {self.method}>"

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        """The distribution function, its complement, and their error."""

    @abstractmethod
    def _density(self, levels: Array) -> Array: ...

    @abstractmethod
    def _excess(self, levels: Array) -> Array:
        """The mean of the part of the value that lies above each level."""

    @abstractmethod
    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        """Of the quantile and of the tail expectation at this probability."""

    def _quantiles(self, below: Array, above: Array) -> Array:
        """The least level with that much probability, which is right at an atom too."""

        def reached(levels: Array) -> Any:
            cdf, sf, _ = self._tails(levels)
            # A sum of weights such as 0.1 + 0.7 must reach 0.8.
            return np.where(above < below, sf <= above * (1 + 1e-14), cdf >= below * (1 - 1e-14))

        low, high = self.support()
        with np.errstate(all="ignore"):
            found = np.where((below > 0) & (above > 0), least_float(reached, len(below)), np.nan)
        return np.where(below == 0, low, np.where(above == 0, high, found))

    def _figures(self, probability: float) -> tuple[Figure, Figure]:
        level, tail = float(self.ppf(probability)), float(self.tail_expectation(probability))
        first, second = self._errors(probability, level, tail)
        return Figure.of(level, self.method, first), Figure.of(tail, self.method, second)

    def _chance(self, level: float, above: bool = False) -> Figure:
        below, beyond, error = self._tails(np.array([level]))
        return Figure.of((beyond if above else below)[0], self.method, error[0])

    def _shape(self, order: int) -> Figure:
        """The skewness or the kurtosis."""
        found = self.stats("mvsk"[order - 1]) + 3 * (order == 4)
        return Figure.of(found, self.method, 1e-9 * abs(found), "the variance is 0")

    def cdf(self, x: ArrayLike) -> Any:
        return _shaped(self._tails(_flat(x))[0], x)

    def sf(self, x: ArrayLike) -> Any:
        return _shaped(self._tails(_flat(x))[1], x)

    def cdf_error(self, x: ArrayLike) -> Any:
        """An estimate of the absolute error in ``cdf`` or ``sf``, whichever is the smaller."""
        return _shaped(self._tails(_flat(x))[2], x)

    def pdf(self, x: ArrayLike) -> Any:
        return _shaped(self._density(_flat(x)), x)

    def _log(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(value)

    def logpdf(self, x: ArrayLike) -> Any:
        return self._log(self.pdf(x))

    def logcdf(self, x: ArrayLike) -> Any:
        return self._log(self.cdf(x))

    def logsf(self, x: ArrayLike) -> Any:
        return self._log(self.sf(x))

    def ppf(self, q: ArrayLike) -> Any:
        return _shaped(self._quantiles(_flat(q), 1 - _flat(q)), q)

    def isf(self, q: ArrayLike) -> Any:
        return _shaped(self._quantiles(1 - _flat(q), _flat(q)), q)

    def tail_expectation(self, q: ArrayLike) -> Any:
        """The mean of the values above the quantile q."""
        levels = _flat(self.ppf(q))
        with np.errstate(all="ignore"):
            found = levels + self._excess(levels) / (1 - _flat(q))
        if not self._has_moment(1) and self.mean() > 0:
            found += np.inf
        found[_flat(q) == 0] = self.mean() if np.any(_flat(q) == 0) else np.nan
        return _shaped(np.where(_flat(q) == 1, levels, found), q)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def mean(self) -> float:
        return self._existing(1)

    def var(self) -> float:
        return self._existing(2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """As in SciPy, the kurtosis here is the excess."""
        orders = [order for order, letter in enumerate("mvsk", 1) if letter in moments]
        found = tuple(
            self._existing(k) / ((self.std() or math.nan) ** k if k > 2 else 1) for k in orders
        )
        return found[0] if len(found) == 1 else found

    def moment(self, order: int) -> float:
        if not self._has_moment(order):
            return self._existing(order)
        if order > 4:
            return self.expect(lambda x: x**order)
        raw = [1.0]
        for n in range(1, order + 1):
            raw.append(
                sum(math.comb(n - 1, k) * self._cumulant(k + 1) * raw[n - 1 - k] for k in range(n))
            )
        return raw[order]

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """By quadrature over the probability, where a singular density does no harm."""
        from scipy.integrate import tanhsinh

        low, high = 0 if lb is None else self.cdf(lb), 1 if ub is None else self.cdf(ub)
        function = np.vectorize(func or float, otypes=[float])
        found = tanhsinh(
            lambda p: function(self.ppf(np.clip(p, 1e-30, 1 - 1e-16))), low, high, rtol=1e-9
        )
        return float(found.integral / (high - low if conditional else 1))

    def entropy(self) -> float:
        return self.expect(lambda x: -float(self.logpdf(x)))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        return self.ppf(np.random.default_rng(random_state).random(size))


class Shifted(Distribution):
    """With an amount that is due now."""

    def __init__(self, inner: Distribution, shift: float) -> None:
        super().__init__(lambda order: inner._cumulant(order) + shift * (order == 1))
        self._inner, self._shift, self.method, self.kind = inner, shift, inner.method, inner.kind

    def support(self) -> tuple[float, float]:
        low, high = self._inner.support()
        return low + self._shift, high + self._shift

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        return self._inner._tails(levels - self._shift)

    def _density(self, levels: Array) -> Array:
        return self._inner._density(levels - self._shift)

    def _excess(self, levels: Array) -> Array:
        return self._inner._excess(levels - self._shift)

    def _quantiles(self, below: Array, above: Array) -> Array:
        return self._inner._quantiles(below, above) + self._shift

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        return self._inner._errors(probability, level - self._shift, tail - self._shift)
