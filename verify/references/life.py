"""Life quantities by listing every lifetime, and every combination of lifetimes in a block."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp

from ...symbolic.core.interest_model import SymbolicModel
from ...symbolic.core.quantities import Expectation, v
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Point, to_mp, whole
from . import routes
from .discounts import Discounts, Powers


class LifeRoute(routes.Route):
    """An interest model with an independent life, whose every lifetime is listed."""

    def __init__(self, model: SymbolicModel, point: Point) -> None:
        self.model, self.point, self.interest = model, point, routes.route(model, point)
        self.duration, self.years = point.get("k", 0), point.get("N", 0)
        self.monomial_mean = getattr(self.interest, "monomial_mean", self._by_evaluation)

    def _by_evaluation(self, powers: Powers, known: int = 0) -> Any:
        monomial = sp.Mul(*(v(time) ** power for time, power in powers))
        return Evaluator(self.point, (), self.interest.meanings)(Expectation(monomial, known))

    def read(self, name: str) -> Any:
        return mp.mpf(to_mp(self.point.get(name, 0)))

    def listed(self, name: str) -> list[Any]:
        return [mp.mpf(to_mp(item)) for item in self.point.get(name, ())]

    def lifetimes(self, duration: int) -> list[Any]:
        """The chance of each number of whole years."""
        rates = [*self.listed("q")[duration:-1], 1]
        return [rate * mp.fprod(1 - q for q in rates[:k]) for k, rate in enumerate(rates)]

    def insurance(self, lived: int, start: int = 0) -> Discounts:
        amount = self.listed("benefit")[self.duration + start + lived]
        return Discounts.factor(start + lived + 1) * Discounts.of(amount)

    def annuity(self, lived: int, start: int = 0) -> Discounts:
        amounts = self.listed("payment")[self.duration + start :][: lived + 1]
        return present_value(amounts, start)

    def loss(self, lived: int, start: int = 0) -> Discounts:
        return self.insurance(lived, start) + self.annuity(lived, start) * Discounts.of(
            -self.read("P")
        )

    def over_lifetimes(self, value: Callable[[int], Discounts], start: int = 0) -> Discounts:
        chances = enumerate(self.lifetimes(self.duration + start))
        return sum((value(lived) * chance for lived, chance in chances), Discounts.of(0))

    def mean(self, value: Discounts, known: int = 0) -> Any:
        return value.mean(lambda powers: self.monomial_mean(powers, known))

    def variance(self, value: Discounts) -> Any:
        return self.mean(value * value) - self.mean(value) ** 2

    @property
    def assets(self) -> Discounts:
        return present_value(self.listed("income")[: self.years - self.duration], 1)

    def moment(self, value: Callable[[int], Discounts]) -> Callable[[int], Any]:
        return lambda power: self.mean(self.over_lifetimes(lambda lived: value(lived) ** power))

    def block_variance(self, assets: Discounts) -> Any:
        chances = self.lifetimes(self.duration)
        first, second = mp.mpf(0), mp.mpf(0)
        for lives in itertools.product(range(len(chances)), repeat=self.point["count"]):
            net = sum(map(self.loss, lives), assets * -1)
            chance = mp.fprod(chances[lived] for lived in lives)
            first, second = first + chance * self.mean(net), second + chance * self.mean(net * net)
        return second - first**2

    def mortality_variance(self) -> Any:
        given_path = self.over_lifetimes(self.loss)
        return self.moment(self.loss)(2) - self.mean(given_path * given_path)

    def whole_life(self, lived: int) -> Discounts:
        premiums = present_value([-self.read("P")] * (lived + 1))
        return premiums + Discounts.factor(lived + 1) * Discounts.of(self.read("b"))

    @cached_property
    def scenarios(self) -> list[list[Any]]:
        """Equally likely, seeded runs of dependent random payments."""
        rng = Random(self.years)
        return [[mp.mpf(rng.randint(-9, 30)) / 8 for _ in range(self.years + 10)] for _ in range(3)]

    def payments_mean(self, *times: Any) -> Any:
        return mp.fsum(mp.fprod(run[whole(t)] for t in times) for run in self.scenarios) / 3

    def random_payments_moment(self, power: int) -> Any:
        values = (present_value(run[: self.years]) for run in self.scenarios)
        return mp.fsum(self.mean(value**power) for value in values) / 3

    def shock_sum_moment(self, power: int) -> Any:
        terms = list(zip(self.listed("weight"), self.listed("loading"), strict=True))
        mgf = self.interest.meanings["M"]
        return mp.fsum(
            mp.fprod(w for w, _ in chosen) * mgf(mp.fsum(c for _, c in chosen))
            for chosen in itertools.product(terms, repeat=power)
        )

    @property
    def constants(self) -> Meanings:
        return self.interest.constants

    @property
    def on_one_path(self) -> Meanings:
        """What holds on every path holds on this one, whatever the model."""
        return {"v": lambda time: mp.exp(-mp.sqrt(time) / 7), **self.interest.on_one_path}

    @property
    def meanings(self) -> Meanings:
        def chances() -> list[Any]:
            return self.lifetimes(self.duration)

        def from_next_year() -> Discounts:
            return self.over_lifetimes(lambda lived: self.loss(lived, 1), 1)

        return {
            **self.interest.meanings,
            "survival": lambda lived: mp.fsum(chances()[whole(lived) :]) if lived >= 0 else 0,
            "death": lambda lived: chances()[whole(lived)] if 0 <= lived < len(chances()) else 0,
            "insurance_moment": self.moment(self.insurance),
            "annuity_moment": self.moment(self.annuity),
            "loss_moment": self.moment(self.loss),
            "whole_life_moment": self.moment(self.whole_life),
            "product_moment": self.moment(lambda k: self.insurance(k) * self.annuity(k)),
            "block_variance": lambda: self.block_variance(Discounts.of(0)),
            "surplus_variance": lambda: self.block_variance(self.assets),
            "mortality_variance": self.mortality_variance,
            "next_reserve": lambda: self.mean(from_next_year() * Discounts.factor(1) ** -1, 1),
            "discounted_next_reserve": lambda: self.mean(from_next_year()),
            "payments_mean": self.payments_mean,
            "random_payments_moment": self.random_payments_moment,
            "shock_sum_moment": self.shock_sum_moment,
        }


def present_value(amounts: list[Any], first: int = 0) -> Discounts:
    terms = (Discounts.factor(time) * amount for time, amount in enumerate(amounts, first))
    return sum(terms, Discounts.of(0))
