"""The distribution of a present value, with the methods of a frozen scipy.stats distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NotComputable
from .discount import Array
from .inversion import Inversion, Terms
from .roots import bracketed_roots

_LOOSEST = 1e-7


def _shaped(values: Array, like: ArrayLike) -> Any:
    return values.reshape(np.shape(like))[()]


def _flat(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=np.float64).ravel()


class GammaSum:
    """A sum of independent scaled noncentral gamma variables, of either sign.

    Beyond SciPy's methods it has ``cdf_error`` and ``tail_expectation``.
    """

    method = "inversion of the Laplace transform along its saddle-point path"

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._inversion = Inversion(terms)

    def support(self) -> tuple[float, float]:
        scale = self.terms.scale
        return -math.inf if np.any(scale < 0) else 0.0, math.inf if np.any(scale > 0) else 0.0

    def _integrals(self, levels: Array, power: int) -> tuple[Array, Array]:
        low, high = self.support()
        inside = (levels > low) & (levels < high)
        values, errors = np.where(np.isnan(levels), np.nan, np.zeros((2, len(levels))))
        values[inside], errors[inside] = self._inversion.integrals(levels[inside], power)
        if np.any(errors > _LOOSEST * np.abs(values) + 1e-290):
            level = levels[np.argmax(errors > _LOOSEST * np.abs(values) + 1e-290)]
            raise NotComputable(f"the inversion does not settle at {level:g}")
        return values, errors

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        """The distribution function, its complement, and their error."""
        values, errors = self._integrals(levels, 1)
        above, tail = levels >= self.mean(), np.minimum(np.abs(values), 1)
        return np.where(above, 1 - tail, tail), np.where(above, tail, 1 - tail), errors

    def cdf(self, x: ArrayLike) -> Any:
        return _shaped(self._tails(_flat(x))[0], x)

    def sf(self, x: ArrayLike) -> Any:
        return _shaped(self._tails(_flat(x))[1], x)

    def cdf_error(self, x: ArrayLike) -> Any:
        """An estimate of the absolute error in ``cdf`` or ``sf``, whichever is the smaller."""
        return _shaped(self._tails(_flat(x))[2], x)

    def pdf(self, x: ArrayLike) -> Any:
        return _shaped(np.abs(self._integrals(_flat(x), 0)[0]), x)

    def _log(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(value)

    def logpdf(self, x: ArrayLike) -> Any:
        return self._log(self.pdf(x))

    def logcdf(self, x: ArrayLike) -> Any:
        return self._log(self.cdf(x))

    def logsf(self, x: ArrayLike) -> Any:
        return self._log(self.sf(x))

    def _quantiles(self, below: Array, above: Array) -> Array:
        low, high = self.support()
        found = np.where(below == 0, low, np.where(above == 0, high, np.nan))
        wanted = np.flatnonzero((below > 0) & (above > 0))
        if low == high:
            found[wanted] = low
            return found
        upper = above[wanted] < below[wanted]
        target = np.log(np.where(upper, above[wanted], below[wanted]))
        mean, sd = self.mean(), self.std()

        def level(x: Array) -> Array:
            # Where the support ends at 0, the search runs in the logarithm of the level.
            if 0 in (low, high):
                return mean * np.exp(np.clip(x * sd / mean, -690, 300))
            return mean + sd * x

        def excess(x: Array) -> Array:
            cdf, sf, _ = self._tails(level(x))
            logs = np.log(np.maximum(np.where(upper, sf, cdf), 1e-320)) - target
            return np.where(upper, -logs, logs)

        ends = []
        for side in (-1.0, 1.0):
            end = np.full(len(wanted), side / 2)
            for _ in range(40):
                short = side * excess(end) < 0
                if not short.any():
                    break
                end[short] *= 2
            else:
                raise NotComputable("the quantile lies beyond the range of floating point")
            ends.append(end)
        found[wanted] = level(bracketed_roots(excess, ends[0], ends[1], 1e-12))
        return found

    def ppf(self, q: ArrayLike) -> Any:
        return _shaped(self._quantiles(_flat(q), 1 - _flat(q)), q)

    def isf(self, q: ArrayLike) -> Any:
        return _shaped(self._quantiles(1 - _flat(q), _flat(q)), q)

    def tail_expectation(self, q: ArrayLike) -> Any:
        """The mean of the values above the quantile q."""
        levels = _flat(self.ppf(q))
        excess = self._integrals(levels, 2)[0] + np.maximum(self.mean() - levels, 0)
        with np.errstate(all="ignore"):
            found = np.where(_flat(q) == 0, self.mean(), levels + excess / (1 - _flat(q)))
        return _shaped(np.where(_flat(q) == 1, levels, found), q)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def mean(self) -> float:
        return self._inversion.mean

    def var(self) -> float:
        return self.terms.cumulant(2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """As in SciPy, the kurtosis here is the excess."""
        sd = self.std() or math.nan
        known = {
            "m": self.mean(),
            "v": self.var(),
            "s": self.terms.cumulant(3) / sd**3,
            "k": self.terms.cumulant(4) / sd**4,
        }
        found = tuple(value for letter, value in known.items() if letter in moments)
        return found[0] if len(found) == 1 else found

    def moment(self, order: int) -> float:
        raw = [1.0]
        for n in range(1, order + 1):
            raw.append(
                sum(
                    math.comb(n - 1, k) * self.terms.cumulant(k + 1) * raw[n - 1 - k]
                    for k in range(n)
                )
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
        rng, total = np.random.default_rng(random_state), np.zeros(size or ())
        for scale, noncentrality in zip(self.terms.scale, self.terms.noncentrality, strict=True):
            total += scale * rng.gamma(self.terms.shape + rng.poisson(noncentrality, size))
        return total[()]
