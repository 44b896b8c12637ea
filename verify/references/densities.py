"""The mean of a function of one draw, by quadrature against its density or over its atoms."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from random import Random
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from .path_values import OfExponential, factor_at
from .shocks import normal_exponential_mean

Factors = frozenset[tuple[Any, Any]]


def _outwards(term: Callable[[int], Any], *directions: int) -> Any:
    """The sum of a term over the whole numbers, from 0 until it has long been negligible."""
    total = term(0)
    size = abs(total)
    for direction in directions:
        quiet = 0
        for k in itertools.count(direction, direction):
            value = term(k)
            total, size = total + value, size + abs(value)
            quiet = quiet + 1 if abs(value) <= mp.eps * size and size else 0
            if quiet > 3:
                break
            if abs(k) > 5_000:
                raise NotComputable("the moment does not exist")
    return total


def half_line(function: Callable[[Any], Any]) -> Any:
    """The integral over x > 0, by the double-exponential rule for an exponential tail."""
    step = 3 / (mp.mp.prec * mp.ln2)

    def term(k: int) -> Any:
        if k * step > 15:
            raise NotComputable("the moment does not exist")
        x = mp.exp(k * step - mp.exp(-k * step))
        return function(x) * x * (1 + mp.exp(-k * step))

    return _outwards(term, 1, -1) * step


def _with_moments(moments: Sequence[Any], seed: int, size: int = 3) -> tuple[list[Any], list[Any]]:
    """A law of up to six atoms, from its Jacobi matrix. The entries that the moments leave free
    are drawn, and a skewness that is not given is far from 0."""
    rng = Random(seed)
    diagonal = [0, *(mp.mpf(rng.choice((-1, 1)) * rng.randint(4, 16)) / 8 for _ in range(5))]
    couplings = [1, *(mp.mpf(rng.randint(1, 24)) / 8 for _ in range(4))]
    diagonal[1] = moments[2] if moments[2:] else diagonal[1]
    couplings[1] = moments[3] - moments[2] ** 2 - 1 if moments[3:] else couplings[1]
    matrix = mp.diag(diagonal[:size])
    for k in range(size - 1):
        matrix[k, k + 1] = matrix[k + 1, k] = mp.sqrt(couplings[k])
    atoms, vectors = mp.eigsy(matrix)
    return [moments[0] + moments[1] * x for x in atoms], [x**2 for x in vectors[0, :]]


@lru_cache(maxsize=256)
def _some_law(moments: tuple[Any, ...], seed: int, precision: int) -> tuple[list[Any], list[Any]]:
    """Two atoms fix the kurtosis, so they serve only where that is not given."""
    return _with_moments(moments, seed, Random(seed).randint(3 if moments[3:] else 2, 6))


def _product(factors: Factors, x: Any) -> Any:
    return mp.fprod(factor_at(x, shift, k) for shift, k in factors)


def poisson_chances(mean: Any) -> list[Any]:
    """Of 0, 1, 2, ..., until they are negligible even beside a tail."""
    found = [mp.exp(-mean)]
    while len(found) < mean or found[-1] > mp.eps**1.2:
        found.append(found[-1] * mean / len(found))
    return found


def landmarks(family: str, parameters: tuple[Any, ...]) -> list[Any]:
    """Rising values of a continuous draw, from as low to as high as it can be."""
    first, second = map(mp.mpf, parameters[:2])
    if family == "Uniform":
        return list(mp.linspace(first, second, 17))
    scores = [mp.mpf(x) for x in (0.5, 1, 2, 3, 5, 9, 30, 1e3, 1e6)]
    scores = [*(-x for x in reversed(scores)), mp.mpf(0), *scores]
    if family == "Gamma":
        return [first * second * (1 + x if x > 0 else (1 - x) ** -2) for x in scores]
    if family in ("Normal", "Laplace"):
        return [first + second * x for x in scores]
    raise NotComputable(f"{family} does not fix the chance of an interval")


@lru_cache(maxsize=20_000)
def between(
    family: str, parameters: tuple[Any, ...], factors: Factors, low: Any, high: Any, precision: int
) -> Any:
    """As ``integral``, over an interval; None is no end. A tail is integrated outwards from its
    end, so that it keeps its digits however small it is."""
    first, second = map(mp.mpf, parameters)
    if family == "Uniform":
        ends = [first if low is None else low, second if high is None else high]
        return mp.quad(partial(_product, factors), ends, method="gauss-legendre") / (second - first)
    # In a score z that is 0 near the mode: the draw, and the logarithm of the density of z.
    if family == "Gamma":
        width, constant = 1 / mp.sqrt(first), first * mp.log(first) - mp.loggamma(first)

        def score(x: Any) -> Any:
            return mp.log(x / (first * second)) / width

        def at(z: Any) -> tuple[Any, Any]:
            ratio = mp.exp(z * width)
            return first * second * ratio, constant + mp.log(width) + first * (z * width - ratio)
    else:
        is_normal = family == "Normal"
        constant = -mp.log(2 * mp.pi if is_normal else 2) / 2

        def score(x: Any) -> Any:
            return (x - first) / second

        def at(z: Any) -> tuple[Any, Any]:
            return first + second * z, constant - (z * z / 2 if is_normal else mp.sqrt(2) * abs(z))

    def outwards(start: Any, sign: int) -> Any:
        if mp.isinf(start):
            return 0
        rate = 1 + abs(at(start + sign * mp.mpf(0.01))[1] - at(start)[1]) * 100

        def weighted(u: Any) -> Any:
            # A gamma density falls exponentially in the draw itself, and not in its logarithm.
            stretch = 1 + u / rate * width if family == "Gamma" and sign > 0 else 1
            x, logarithm = at(
                start + (sign * u / rate if stretch == 1 else mp.log(stretch) / width)
            )
            return _product(factors, x) * mp.exp(logarithm) / stretch

        return half_line(weighted) / rate

    a, b = -mp.inf if low is None else score(low), mp.inf if high is None else score(high)
    above = outwards(max(a, 0), 1) - outwards(b, 1) if b > 0 else 0
    return above + (outwards(min(b, 0), -1) - outwards(a, -1) if a < 0 else 0)


@lru_cache(maxsize=20_000)
def integral(
    family: str, parameters: tuple[Any, ...], factors: Factors, seed: int, precision: int
) -> Any:
    """The mean of a product of (x + shift)^power and, where the shift is None, exp(power x).

    ``seed`` chooses one of the many laws that have the given ``Moments``.
    """
    function = partial(_product, factors)
    first, second = (*parameters, 0)[:2]
    if family == "Moments":
        atoms, chances = _some_law(parameters, seed, precision)
        return mp.fdot(chances, map(function, atoms))
    if family == "Uniform":
        return mp.quad(function, [first, second], method="gauss-legendre") / (second - first)
    if family == "Gamma" and first > 40:
        return between(family, parameters, factors, None, None, precision)
    if family == "Gamma":
        weighted = half_line(lambda z: function(second * z) * z ** (first - 1) * mp.exp(-z))
        return weighted / mp.gamma(first)
    poles = [shift for shift, power in factors if shift is not None and power < 0]
    if second and not all(isinstance(x, OfExponential) and x.constant > 0 for x in poles):
        raise NotComputable("the moment does not exist")
    if family == "Poisson":
        return _outwards(lambda k: function(k) * first**k / mp.factorial(k), 1) * mp.exp(-first)
    if family == "Laplace":
        scale = second / mp.sqrt(2)
        return (
            half_line(
                lambda z: (function(first + scale * z) + function(first - scale * z)) * mp.exp(-z)
            )
            / 2
        )
    if len(factors) == 1 and (only := next(iter(factors)))[0] is None:
        return mp.exp(only[1] * first) * normal_exponential_mean(only[1] * second)
    digits = mp.mp.prec * mp.ln2 + 40
    # The rule's error falls with the width of the strip in which the function has no pole.
    rates = [abs(x.rate * second) for x, _ in factors if isinstance(x, OfExponential) and second]
    strip = min([mp.sqrt(2 * digits), *(2 / rate for rate in rates)])
    step = 2 * mp.pi * strip / (digits + strip**2 / 2)
    return (
        _outwards(lambda k: function(first + second * k * step) * mp.npdf(k * step), 1, -1) * step
    )
