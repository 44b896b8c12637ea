"""The distribution of a present value, with the methods of a frozen scipy.stats distribution."""

# A float is also ArrayLike; the first overload that fits is the one that is meant.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import notebook
from ...errors import shorten
from ..core.arrays import Array
from ..core.figures import Figure, rounded
from ..core.roots import least_float

Cumulants = Callable[[int], float]
Seed: TypeAlias = "int | np.random.Generator | None"


def _shaped(values: Array, like: ArrayLike) -> Any:
    return values.reshape(np.shape(like))[()]


def _flat(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=np.float64).ravel()


class Distribution(ABC):
    """The distribution of a present value, with the methods of a frozen `scipy.stats` one.

    It also has `cdf_error` and `tail_expectation`.

    Attributes
    ----------
    method : str
        How it is computed, in words.
    kind : str
        The name by which ``method`` in a study's ``[report]`` asks for that.

    Examples
    --------
    >>> from annuitas import value
    >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
    >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
    >>> print(f"{law.ppf(0.995):.4f}")
    123.0700
    """

    method: str
    kind = ""

    def __init__(self, cumulants: Cumulants) -> None:
        self._cumulant = cumulants
        # A sample, or the first years of a perpetuity, has moments that the whole may lack.
        self._has_moment: Callable[[int], bool] = lambda order: True

    def _existing(self, order: int) -> float:
        """The cumulant of this order, or an infinity if the moment does not exist."""
        if self._has_moment(order):
            return self._cumulant(order)
        return math.copysign(math.inf, self.median()) if order % 2 else math.inf

    def __repr__(self) -> str:
        return f"<Distribution: {shorten(self.method, 120)}>"

    def _repr_html_(self) -> str:
        with np.errstate(all="ignore"):
            rows = [(p, *map(rounded, self._figures(p))) for p in (0.5, 0.95, 0.995)]
        headings = ("Probability", "Quantile", "Tail expectation")
        return notebook.table(f"Distribution: {self.method}", headings, rows, (0, 1, 2))

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The range of the value.

        Returns
        -------
        tuple of float
            Its lower and its upper end, which may be infinite.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(law.support()[1])
        inf
        """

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

    def _blurred(self, bias: float, remark: str) -> Distribution:
        return Blurred(self, bias, remark)

    def _chance(self, level: float, above: bool = False) -> Figure:
        below, beyond, error = self._tails(np.array([level]))
        return Figure.of((beyond if above else below)[0], self.method, error[0])

    def _shape(self, order: int) -> Figure:
        """The skewness or the kurtosis."""
        found = self.stats("s" if order == 3 else "k") + 3 * (order == 4)
        return Figure.of(found, self.method, 1e-9 * abs(found), "the variance is 0")

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> Any:
        """The distribution function: the probability of a value of at most x.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.cdf(100):.4f}")
        0.6915
        """
        return _shaped(self._tails(_flat(x))[0], x)

    @overload
    def sf(self, x: float) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> Any:
        """The survival function: the probability of a value above x.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.sf(100):.4f}")
        0.3085
        """
        return _shaped(self._tails(_flat(x))[1], x)

    @overload
    def cdf_error(self, x: float) -> float: ...
    @overload
    def cdf_error(self, x: ArrayLike) -> Array: ...
    def cdf_error(self, x: ArrayLike) -> Any:
        """An estimate of the absolute error in `cdf` or `sf`, whichever is the smaller.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.cdf_error(100):.4f}")
        0.0000
        """
        return _shaped(self._tails(_flat(x))[2], x)

    @overload
    def pdf(self, x: float) -> float: ...
    @overload
    def pdf(self, x: ArrayLike) -> Array: ...
    def pdf(self, x: ArrayLike) -> Any:
        """The density.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.pdf(100):.4f}")
        0.0352
        """
        return _shaped(self._density(_flat(x)), x)

    def _log(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(value)

    @overload
    def logpdf(self, x: float) -> float: ...
    @overload
    def logpdf(self, x: ArrayLike) -> Array: ...
    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.logpdf(100):.4f}")
        -3.3465
        """
        return self._log(self.pdf(x))

    @overload
    def logcdf(self, x: float) -> float: ...
    @overload
    def logcdf(self, x: ArrayLike) -> Array: ...
    def logcdf(self, x: ArrayLike) -> Any:
        """The logarithm of the distribution function.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.logcdf(100):.4f}")
        -0.3689
        """
        return self._log(self.cdf(x))

    @overload
    def logsf(self, x: float) -> float: ...
    @overload
    def logsf(self, x: ArrayLike) -> Array: ...
    def logsf(self, x: ArrayLike) -> Any:
        """The logarithm of the survival function.

        Parameters
        ----------
        x : float or array_like
            Levels of the value.

        Returns
        -------
        float or ndarray
            In the shape of ``x``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.logsf(100):.4f}")
        -1.1759
        """
        return self._log(self.sf(x))

    @overload
    def ppf(self, q: float) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> Any:
        """The quantile, or value at risk: the least level at which `cdf` reaches q.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            In the shape of ``q``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.ppf(0.95):.4f}")
        112.1296
        """
        return _shaped(self._quantiles(_flat(q), 1 - _flat(q)), q)

    @overload
    def isf(self, q: float) -> float: ...
    @overload
    def isf(self, q: ArrayLike) -> Array: ...
    def isf(self, q: ArrayLike) -> Any:
        """The level that is exceeded with probability q.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            In the shape of ``q``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.isf(0.05):.4f}")
        112.1296
        """
        return _shaped(self._quantiles(1 - _flat(q), _flat(q)), q)

    @overload
    def tail_expectation(self, q: float) -> float: ...
    @overload
    def tail_expectation(self, q: ArrayLike) -> Array: ...
    def tail_expectation(self, q: ArrayLike) -> Any:
        """The mean of the values above the quantile q, or tail value at risk.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            In the shape of ``q``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.tail_expectation(0.95):.4f}")
        116.9966
        """
        levels = _flat(self.ppf(q))
        with np.errstate(all="ignore"):
            found = levels + self._excess(levels) / (1 - _flat(q))
        if not self._has_moment(1) and self.mean() > 0:
            found += np.inf
        found[_flat(q) == 0] = self.mean() if np.any(_flat(q) == 0) else np.nan
        return _shaped(np.where(_flat(q) == 1, levels, found), q)

    def median(self) -> float:
        """The median.

        Returns
        -------
        float
            The quantile at one half.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.median():.4f}")
        95.1229
        """
        return float(self.ppf(0.5))

    @overload
    def interval(self, confidence: float) -> tuple[float, float]: ...
    @overload
    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]: ...
    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The interval that leaves out equal probabilities on each side.

        Parameters
        ----------
        confidence : float or array_like
            The probability inside it.

        Returns
        -------
        tuple
            The lower and the upper end.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.interval(0.9)[1]:.4f}")
        112.1296
        """
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            Infinite if it does not exist.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.mean():.4f}")
        95.5997
        """
        return self._existing(1)

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            Infinite if it does not exist.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.var():.4f}")
        91.8516
        """
        return self._existing(2)

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float
            Infinite if it does not exist.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.std():.4f}")
        9.5839
        """
        return math.sqrt(self.var())

    @overload
    def stats(self, moments: Literal["m", "v", "s", "k"]) -> float: ...
    @overload
    def stats(self, moments: str = "mv") -> tuple[float, ...]: ...
    def stats(self, moments: str = "mv") -> Any:
        """The mean, variance, skewness and excess kurtosis, or some of them.

        Parameters
        ----------
        moments : str, default "mv"
            Any of the letters m, v, s and k.

        Returns
        -------
        float or tuple of float
            A float for one letter, and otherwise a tuple in the order above.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.stats('s'):.4f}")
        0.3018
        """
        orders = [order for order, letter in enumerate("mvsk", 1) if letter in moments]
        found = tuple(
            self._existing(k) / ((self.std() or math.nan) ** k if k > 2 else 1) for k in orders
        )
        return found[0] if len(found) == 1 else found

    def moment(self, order: int) -> float:
        """A moment about zero.

        Parameters
        ----------
        order : int
            The power.

        Returns
        -------
        float
            Infinite if it does not exist.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.moment(2):.4f}")
        9231.1635
        """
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
        """The expectation of a function of the value.

        Parameters
        ----------
        func : callable, optional
            The function; by default the identity.
        lb, ub : float, optional
            The bounds of the values to include.
        conditional : bool, default False
            Divide by the probability between the bounds.

        Returns
        -------
        float
            By quadrature over the probability, where a singular density does no harm.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.expect(lambda x: 1 / x):.4f}")
        0.0106
        """
        from scipy.integrate import tanhsinh

        low, high = 0 if lb is None else self.cdf(lb), 1 if ub is None else self.cdf(ub)
        function = np.vectorize(func or float, otypes=[float])
        found = tanhsinh(
            lambda p: function(self.ppf(np.clip(p, 1e-30, 1 - 1e-16))), low, high, rtol=1e-9
        )
        return float(found.integral / (high - low if conditional else 1))

    def entropy(self) -> float:
        """The differential entropy.

        Returns
        -------
        float
            In nats.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> print(f"{law.entropy():.4f}")
        3.6715
        """
        return self.expect(lambda x: -float(self.logpdf(x)))

    @overload
    def rvs(self, size: None = None, random_state: Seed = None) -> float: ...
    @overload
    def rvs(self, size: int | Sequence[int], random_state: Seed = None) -> Array: ...
    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw at random.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the sample; by default one draw.
        random_state : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        float or ndarray
            Independent draws.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> law = value({"interest": interest, "cashflows": {"amounts": [100]}}).distribution
        >>> law.rvs((2, 3), random_state=1).shape
        (2, 3)
        """
        return self.ppf(np.random.default_rng(random_state).random(size))


class Shifted(Distribution):
    """A distribution moved by a constant: an amount that is due now."""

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


class Blurred(Shifted):
    """The distribution of an approximation, whose quantiles may be off by up to ``bias``."""

    def __init__(self, inner: Distribution, bias: float, remark: str) -> None:
        super().__init__(inner, 0)
        self._bias, self.method = bias, inner.method.removeprefix("exact, ") + remark

    def _tails(self, levels: Array) -> tuple[Array, Array, Array]:
        below, above, error = self._inner._tails(levels)
        return below, above, error + self._moved(levels, below)

    def _moved(self, levels: Array, below: Array) -> Array:
        low, high = (self._inner._tails(levels + k * self._bias)[0] for k in (-1, 1))
        return np.asarray(np.maximum(high - below, below - low))

    def _errors(self, probability: float, level: float, tail: float) -> tuple[float, float]:
        first, second = self._inner._errors(probability, level, tail)
        return first + self._bias, second + self._bias
