"""The questions that a valuation puts to an interest model, and the types of the answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.estimate import Estimate
from ..core.figures import OVERFLOWS, Figure
from ..distributions.distribution import Cumulants, Distribution
from ..simulation.engine import Simulator
from ..simulation.paths import Paths
from .law import DiscountLaw


class RandomValue(ABC):
    """A value that is random today and will be known in a year, such as next year's reserve."""

    method: str
    failure = OVERFLOWS

    @property
    @abstractmethod
    def mean(self) -> Estimate: ...

    @property
    @abstractmethod
    def variance(self) -> Estimate: ...

    @abstractmethod
    def cumulant(self, order: int) -> Estimate:
        """The third or fourth cumulant."""

    @abstractmethod
    def quantile(self, probability: float) -> Figure: ...

    @abstractmethod
    def given(self, probability: float) -> Figure:
        """The value when the first year's shock is at this quantile of the shock's law."""

    def sampler(self) -> tuple[Paths, Array] | None:
        """For a quantile that has no formula: draws of some prices, and the amounts of each."""
        return None


@dataclass(frozen=True)
class LongRun:
    """How v(t) behaves as t grows.

    An ergodic force has its mean as ``drift``; any other has a ``reason``. ``growth(k)`` is the
    limit of log E[v(t)^k] / t, which may be infinite, and is NaN where it is not known.
    """

    drift: float | None
    growth: Callable[[int], float] = lambda order: math.nan
    reason: str = ""
    diverges: bool = False


FINITE_HORIZON = LongRun(None, reason="the model stops at its horizon")


class InterestModel(ABC):
    """The numeric side of an interest model.

    A model must give the four abstract methods. The others have the answers of a model with no
    special structure, and a model overrides those for which it knows better.
    """

    # The values of ``report.method`` that give its distributions exactly, best first.
    exact_methods: tuple[str, ...] = ()

    @property
    def infinite_growth_order(self) -> float:
        """The order from which the moments of 1 / v(t) are known to be infinite."""
        return math.inf

    @abstractmethod
    def discount(self, horizon: int) -> DiscountLaw:
        """The law of the discount factors up to the horizon."""

    @abstractmethod
    def paths(self, amounts: Array) -> Paths:
        """A sampler of the discount factors at the amounts' times, tuned to their present value."""

    @abstractmethod
    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        """The value at time 1 of amounts due from then on, and that value discounted to now."""

    @abstractmethod
    def after(self, shocks: Sequence[float]) -> InterestModel:
        """The model as it stands once these shocks have come."""

    def on_grid(self, times: Array) -> InterestModel | None:
        """The model seen at these times, so that its ``discount(n)`` is of the first n + 1.

        The first is 0, and the others differ and may be in any order. For ``next_year`` the second
        is 1, and the others are later. None leaves it to ``BetweenYears``.
        """
        return None

    def law_between(self, times: Array) -> DiscountLaw | None:
        """For ``BetweenYears``: the law of v(t) / v(the first of the times), if it is known."""
        return None

    @property
    def iid_deviation(self) -> float | None:
        """The standard deviation of the yearly forces if they are iid normal, or else None."""
        return None

    @property
    def is_brownian(self) -> bool:
        """Whether the accumulated force is a Brownian motion with drift, within periods too."""
        return False

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        """If there are few paths: their weights, and their discount factors by [time, path]."""
        return None

    def yearly_outcomes(self, horizon: int) -> list[tuple[Array, Array]] | None:
        """If the periods are independent and discrete: each one's chances and discount factors."""
        return None

    def accumulation(self, horizon: int, time: int) -> DiscountLaw | None:
        """The law of v(t) / v(time), with its times ``turned`` about that one, if it is known."""
        return None

    def long_run(self) -> LongRun:
        """How the discount factors behave far out, which decides whether a perpetuity converges."""
        return LongRun(None, reason="nothing is known of the model's long run")

    def spreads_given(self, amounts: Array, scores: Array) -> list[Figure]:
        """The standard deviation of the value at time 1, given each standardised first shock."""
        raise NotComputable("under this model or start it is not a function of one shock")

    def distribution(
        self, method: str, amounts: Array, cumulants: Cumulants
    ) -> Distribution | None:
        """The law of the amounts' present value, by a method that needs the model's dynamics.

        Methods that need only the discount factors' law belong to ``DiscountLaw.distribution``.
        """
        return None

    def approximated_reserves(
        self,
        exact: Mapping[str, Figure],
        now: Array,
        later: Array | None,
        levels: tuple[float, ...],
        simulator: Simulator,
    ) -> tuple[dict[str, Figure], list[str]]:
        """Figures that replace ``exact`` ones where the study chose an approximation, and notes.

        ``now`` and ``later`` are the expected losses from times 0 and 1, and ``levels`` the
        quantiles of the first shock at which next year's reserve is wanted.
        """
        return {}, []

    def warning(self) -> str:
        """What anyone who values under this model should know."""
        return ""
