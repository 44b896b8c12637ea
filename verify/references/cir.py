"""The CIR discount factor from its kernel: by quadrature, and by dense determinants.

The kernel is that of the length of a Gaussian vector, so a transform over many periods is a
determinant and a linear solve. Neither uses the recursions that are derived.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import Meanings, Point, to_mp, whole
from ...symbolic.models.cir import Cir
from .routes import Route


def _samples(integrand: Callable[[Any], Any]) -> list[tuple[Any, Any]]:
    """Nodes and weighted values on the half line, for an integrand with a Gaussian tail."""
    step, found, total = 3.6 / (mp.mp.prec * mp.ln2), [], mp.mpf(0)
    for direction in (1, -1):
        for k in range(int(direction < 0), 10_000):
            time = direction * k * step
            node = mp.exp(time - mp.exp(-time))
            found.append((node, step * node * (1 + mp.exp(-time)) * integrand(node)))
            total += abs(found[-1][1])
            if abs(found[-1][1]) < mp.eps * total and k * step > 1:
                break
    return found


def _integral(integrand: Callable[[Any], Any]) -> Any:
    return mp.fsum(value for _, value in _samples(integrand))


def _root(roots: Any, index: Any) -> Any:
    if not 1 <= whole(index) <= len(roots):
        raise NotComputable(f"there is no root number {index}")
    return roots[whole(index) - 1]


class CirRoute(Route):
    """The CIR discount factor at one point, from its transition kernel."""

    def __init__(self, model: Cir, point: Point) -> None:
        self.point = point
        self.a, self.u2, self.kappa = (self.read(name) for name in ("a", "u2", "kappa"))
        listed = point.get("w") or [point[f"w{k}"] for k in range(1, 99) if f"w{k}" in point]
        self.payments = [mp.mpf(to_mp(value)) for value in listed]
        self.minors: dict[tuple[Any, ...], Any] = {}
        self.laws: dict[tuple[Any, ...], list[tuple[Any, Any]]] = {}
        self.theta = mp.sqrt(2 * self.read("gamma") * self.read("sigma2"))
        if "s" in point:
            self.s, self.c, self.eta = (self.read(name) for name in ("s", "c", "eta"))
        elif "sigma2" in point:
            self.s, self.c = self.kernel_constants(1, self.theta)
            self.eta = self.theta / self.read("sigma2")

    def read(self, name: str) -> Any:
        return mp.mpf(to_mp(self.point.get(name, 0)))

    def kernel_constants(self, time: Any, theta: Any) -> tuple[Any, Any]:
        width = self.read("sigma2") * (mp.sinh(theta * time) / theta if theta else time)
        return width, mp.cosh(theta * time) / width

    def kernel(self, time: Any, start: Any, end: Any, theta: Any = None) -> Any:
        width, rate = self.kernel_constants(time, self.theta if theta is None else theta)
        shape = (end / start) ** self.a * mp.besseli(self.a, start * end / width)
        return shape * end * mp.exp(-rate * (start**2 + end**2) / 2) / width

    def law(self, time: Any, theta: Any, pull: Any) -> Callable[[Callable[[Any], Any]], Any]:
        """The function that averages over the discount factor at a time, when the later periods
        weight it by a Gaussian of rate ``pull``."""
        u = mp.sqrt(self.u2)
        if (time, theta, pull) not in self.laws:
            self.laws[time, theta, pull] = _samples(
                lambda x: self.kernel(time, u, x, theta) * mp.exp(-pull * x**2 / 2)
            )
        samples = self.laws[time, theta, pull]
        mass = mp.fsum(weight for _, weight in samples)
        return lambda function: mp.fsum(weight * function(x**2) for x, weight in samples) / mass

    @cached_property
    def to_horizon(self) -> Callable[[Callable[[Any], Any]], Any]:
        """``law`` at tau for the horizon t; the kernel's mass from two starts gives the pull."""
        left = self.read("t") - self.read("tau")
        one, two = (_integral(partial(self.kernel, left, y)) if left else 1 for y in (1, 2))
        return self.law(self.read("tau"), self.theta, 2 * mp.log(one / two) / 3)

    def matrix(self, size: int, kappa: Any, last: Any = None, skip: int = 0) -> Any:
        """The matrix of the quadratic form in the states; ``last`` is the final state's own
        rate."""
        found = mp.zeros(size - skip)
        for k in range(size - skip):
            own = last if last is not None and k + skip == size - 1 else self.c
            found[k, k] = own + kappa * self.payments[k + skip]
            if k:
                found[k, k - 1] = found[k - 1, k] = -1 / (2 * self.s)
        return found

    def minor(self, index: Any, skip: int, kappa: Any) -> Any:
        size = whole(index) - 1
        if size <= skip:
            return 1 if size == skip else size - skip + 1
        if (size, skip, kappa) not in self.minors:
            self.minors[size, skip, kappa] = mp.det(
                2 * self.s * self.matrix(size, kappa, skip=skip)
            )
        return self.minors[size, skip, kappa]

    def determinant(self, kappa: Any) -> Any:
        return mp.det(2 * self.s * self.matrix(len(self.payments), kappa, self.c / 2))

    def coefficient(self, polynomial: Callable[[Any], Any], power: Any) -> Any:
        """The coefficient of a power of kappa, by interpolation at roots of unity."""
        count = len(self.payments) + 1
        if not 0 <= power < count:
            return 0
        terms = (polynomial(root) / root ** whole(power) for root in mp.unitroots(count))
        return mp.fsum(terms).real / count

    def stage(self, name: str, index: Any) -> Any:
        """With the states before it integrated out, a state has the weight
        f exp(-q u^2 - p x^2) I(alpha u x). These are Schur complements of the quadratic form."""
        size, link = whole(index) - 1, 1 / (2 * self.s)
        own = self.c + self.kappa * self.payments[size]
        if not size:
            return {"f": 1, "q": 0, "p": own, "alpha": 2 * link}[name]
        matrix = self.matrix(size, self.kappa)
        inverse = link**2 * matrix**-1
        return {
            "f": 1 / mp.det(2 * matrix),
            "q": -inverse[0, 0],
            "p": own - inverse[size - 1, size - 1],
            "alpha": 2 * inverse[0, size - 1],
        }[name]

    def transform(self, last: Any, kappa: Any) -> Any:
        at, at_zero = (self.matrix(len(self.payments), value, last) for value in (kappa, 0))
        corner = (at**-1)[0, 0] - (at_zero**-1)[0, 0]
        return (mp.det(at_zero) / mp.det(at)) ** (self.a + 1) * mp.exp(
            self.u2 * corner / (2 * self.s) ** 2
        )

    def spectrum(self, size: int, last: Any) -> tuple[Any, Any]:
        scale = mp.diag([1 / mp.sqrt(value) for value in self.payments[:size]])
        values, vectors = mp.eigsy(scale * self.matrix(size, 0, last) * scale)
        return values, vectors

    @cached_property
    def closing(self) -> tuple[Any, Any]:
        return self.spectrum(len(self.payments), self.c / 2)

    def noncentrality(self, index: Any) -> Any:
        values, vectors = self.closing
        share = vectors[0, whole(index) - 1] ** 2 / self.payments[0]
        return self.u2 * share / (2 * self.s) ** 2 / values[whole(index) - 1]

    @cached_property
    def meanings(self) -> Meanings:
        a, u = self.a, mp.sqrt(self.u2)
        z1, z2, z3 = (self.read(f"z{k}") for k in (1, 2, 3))

        def variance(mean: Callable[[Callable[[Any], Any]], Any]) -> Any:
            return mean(lambda x: x * x) - mean(lambda x: x) ** 2

        def weighted(x: Any) -> Any:
            return mp.exp(self.theta * (a + 1) + self.eta * (self.u2 - x * x) / 2) * self.kernel(
                1, u, x
            )

        found: Meanings = {
            "two_bessels": lambda: _integral(
                lambda x: x * mp.exp(-z1 * x * x) * mp.besseli(a, z2 * x) * mp.besseli(a, z3 * x)
            ),
            "one_bessel": lambda: _integral(
                lambda x: x ** (a + 1) * mp.exp(-z1 * x * x) * mp.besseli(a, z2 * x)
            ),
            "two_periods": lambda: _integral(
                lambda x: self.kernel(1, u, x) * self.kernel(2, x, z1)
            ),
            "kernel_mass": lambda: _integral(lambda x: self.kernel(1, u, x)),
            "exact_mass": lambda: _integral(weighted),
            "discount_transform": lambda: self.to_horizon(lambda x: mp.exp(-self.kappa * x)),
            "discount_mean": lambda: self.to_horizon(lambda x: x),
            "discount_variance": lambda: variance(self.to_horizon),
            "discount_long_run_mean": lambda: self.law(self.read("tau"), self.theta, self.eta)(
                lambda x: x
            ),
            "discount_driftless_mean": lambda: self.law(self.read("tau"), 0, 0)(lambda x: x),
            "discount_driftless_variance": lambda: variance(self.law(self.read("tau"), 0, 0)),
            "exact_mean": lambda: -mp.diff(lambda k: self.transform((self.c + self.eta) / 2, k), 0),
            "v_poly": lambda index: self.minor(index, 0, self.kappa),
            "r_poly": lambda index: self.minor(index, 1, self.kappa),
            "transform": lambda: self.transform(self.c / 2, self.kappa),
            "exact_transform": lambda: self.transform((self.c + self.eta) / 2, self.kappa),
            "beta_root": lambda index: _root(self.closing[0], index),
            "alpha_root": lambda index: _root(
                self.spectrum(len(self.payments) - 1, None)[0], index
            ),
            "noncentrality": self.noncentrality,
        }
        return {name: cache(value) for name, value in found.items()}
