"""E[exp(c eps)] from a shock's density or its atoms, never from a formula for M."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from random import Random
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import Evaluator, Point, to_mp
from ...symbolic.models.noise import Noise


def _trapezoid(integrand: Callable[[Any], Any], step: Any, centre: int = 0) -> Any:
    """An integral over the whole line, summed outwards from the centre until the terms vanish."""
    total = integrand(centre * step)
    for direction in (1, -1):
        for k in range(1, 200_000):
            term = integrand((centre + direction * k) * step)
            total += term
            if term < mp.eps * total:
                break
        else:
            raise NotComputable("a quadrature did not converge")
    return total * step


def normal_exponential_mean(scale: Any) -> Any:
    """E[exp(scale Z)]. The trapezoid rule converges faster than geometrically on this integrand."""
    step = mp.mpf(int(64 * mp.pi * mp.sqrt(2 / (mp.mp.prec * mp.ln2 + 8)))) / 64 or mp.mpf(1) / 256
    with mp.extraprec(2 * max(mp.mag(scale), 0) if scale else 0):
        nearest = mp.nint(scale / step) * step
        # Neighbouring ordinates differ by factors that change geometrically.
        peak, bits = mp.exp(scale * nearest - nearest**2 / 2), mp.mp.prec + 16
        # In fixed point, as whole numbers are many times as fast.
        shrink, total = int(mp.ldexp(mp.exp(-(step**2)), bits)), 1 << bits
        for direction in (1, -1):
            ratio = int(mp.ldexp(mp.exp(direction * step * (scale - nearest) - step**2 / 2), bits))
            term = 1 << bits
            while term:
                term, ratio = term * ratio >> bits, ratio * shrink >> bits
                total += term
        return peak * mp.ldexp(total, -bits) * step / mp.sqrt(2 * mp.pi)


def _half_line(rate: Any, power: Any) -> Any:
    """The integral of z^(power - 1) exp(-rate z), by the trapezoid rule in log z."""
    if rate <= 0:
        raise NotComputable("the moment does not exist")
    step = 7 / (mp.mp.prec * mp.ln2) / mp.sqrt(1 + power / 30)
    centre = int(mp.log(power / rate) / step)
    return _trapezoid(lambda w: mp.exp(power * w - rate * mp.exp(w)), step, centre)


class Shocks:
    """The law of one shock. ``generic`` stands for any law, so a seeded skew one is drawn."""

    def __init__(self, noise: str, point: Point) -> None:
        self.noise, self.point = noise, point
        self.sigma = to_mp(point.get("sigma", Fraction(1, 10)))
        self.shape = to_mp(point.get("shape", 1))
        self.known: dict[Any, Any] = {}

    @cached_property
    def _skew_law(self) -> tuple[list[Any], list[Any]]:
        """The weights and the atoms of a seeded three-point law with mean 0 and deviation sigma."""
        rng = Random(repr(sorted(self.point.items())))
        chances = [rng.randint(1, 9) ** 2 for _ in range(3)]
        weights = [mp.mpf(chance) / sum(chances) for chance in chances]
        raw = rng.sample(range(-9, 10), 3)
        centred = [atom - mp.fdot(weights, raw) for atom in raw]
        spread = mp.sqrt(mp.fdot(weights, [atom**2 for atom in centred]))
        return weights, [self.sigma * atom / spread for atom in centred]

    def mgf(self, argument: Any) -> Any:
        if argument not in self.known:
            self.known[argument] = self._integrate(argument) if argument else mp.mpf(1)
        return self.known[argument]

    def _integrate(self, argument: Any) -> Any:
        if own := Noise(self.noise).user_defined:
            # The user's M is the law's definition, so there is no second route to it.
            return Evaluator(self.point, [own.definition]).call("M", [argument])
        u = argument * self.sigma
        if self.noise == "normal":
            return normal_exponential_mean(u)
        if self.noise == "gamma":
            u /= mp.sqrt(self.shape)
            if "mass" not in self.known:
                self.known["mass"] = _half_line(1, self.shape)
            return mp.exp(-u * self.shape) * _half_line(1 - u, self.shape) / self.known["mass"]
        if self.noise == "laplace":
            return mp.fsum(_decaying(1 + sign * u / mp.sqrt(2)) for sign in (1, -1)) / 2
        if self.noise == "uniform":
            return mp.quad(lambda z: mp.exp(u * mp.sqrt(3) * z), [-1, 1]) / 2
        weights, atoms = self._skew_law
        return mp.fdot(weights, [mp.exp(argument * atom) for atom in atoms])

    def exponential_mean(self, loadings: Iterable[Any]) -> Any:
        """E[exp(sum of loading times shock)] for independent shocks."""
        if self.noise == "normal":
            loadings = list(loadings)
            return self.mgf(mp.sqrt(mp.fdot(loadings, loadings)))
        return mp.fprod(self.mgf(loading) for loading in loadings)


def _decaying(rate: Any) -> Any:
    """The integral of exp(-rate z) over z > 0."""
    if rate <= 0:
        raise NotComputable("the moment does not exist")
    return mp.quad(lambda z: mp.exp(-rate * z), [0, mp.inf])
