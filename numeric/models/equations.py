"""A model that is written as equations, once formulas have been derived for what has them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

from ...errors import InputError
from ..core.arrays import Array, last_period
from ..simulation.program import Program, ProgramPaths, discount_factors
from .chain import NoFormula, Systems, values_by_regime
from .interface import InterestModel, LongRun, RandomValue
from .law import DiscountLaw
from .sampled import SampledLaw
from .scenarios import ScenarioLaw

CHAIN_METHOD = "exact, from the equations of the moments"


@dataclass(frozen=True)
class EquationInterest(InterestModel):
    """``program`` gives each period's growth. Where ``exact``, called with a horizon and an origin,
    raises ``NoFormula``, the paths are listed if they are few, and otherwise simulated.

    ``systems`` are there if the moments close. With no state, periods ``are_independent``.
    """

    program: Program
    exact: Callable[[int, int], DiscountLaw]
    far_out: Callable[[], LongRun]
    systems: Systems | None = None
    are_independent: bool = False
    between: Callable[[Array], DiscountLaw | None] = lambda times: None
    _unsolved: list[str] = field(default_factory=list)
    _listed: dict[int, tuple[Array, Array] | None] = field(default_factory=dict)

    def accumulation(self, horizon: int, time: int) -> DiscountLaw | None:
        self.program.drawn(horizon)
        try:
            return self.exact(horizon, time)
        except NoFormula as obstacle:
            if any(draw.family == "Moments" for draw in self.program.draws.values()):
                raise InputError(
                    f"{obstacle}; name a law, such as LogNormal(mean = , sd = )"
                    + ", or set cashflows.accumulate_to to the last time or later" * self._can_add
                ) from None
            if not self.scenarios(horizon):
                self._unsolved.append(str(obstacle))
        return None

    def law_between(self, times: Array) -> DiscountLaw | None:
        if any(draw.family == "Moments" for draw in self.program.draws.values()):
            raise InputError(
                "Moments fixes no law, so it gives no value between whole periods; name a law, "
                "such as LogNormal(mean = , sd = )"
            )
        self.program.drawn(last_period(times))
        return self.between(times)

    @property
    def _can_add(self) -> bool:
        """Whether there are formulas for accumulations."""
        try:
            return bool(self.exact(1, 1))
        except NoFormula:
            return False

    def discount(self, horizon: int) -> DiscountLaw:
        if found := self.accumulation(horizon, 0):
            return found
        listed = self.scenarios(horizon)
        paths = ProgramPaths(self.program, horizon)
        return ScenarioLaw(*listed) if listed else SampledLaw(paths, horizon)

    def paths(self, amounts: Array) -> ProgramPaths:
        return ProgramPaths(self.program, len(amounts) - 1)

    def scenarios(self, horizon: int) -> tuple[Array, Array] | None:
        if horizon not in self._listed:
            found = self.program.listed(horizon)
            self._listed[horizon] = found and (found[0], discount_factors(found[1]))
        return self._listed[horizon]

    def yearly_outcomes(self, horizon: int) -> list[tuple[Array, Array]] | None:
        if not self.are_independent:
            return None
        found = []
        for period in range(horizon):
            if not (listed := replace(self.program, elapsed=period).listed(1)):
                return None
            found.append((listed[0], 1 / listed[1][0]))
        return found

    def long_run(self) -> LongRun:
        return self.far_out()

    def next_year(self, amounts: Array) -> tuple[RandomValue, RandomValue]:
        try:
            if self.systems and self.systems(range(2)).are_regimes:
                return values_by_regime(self.systems, CHAIN_METHOD, amounts)
        except ArithmeticError as obstacle:
            raise InputError(f"next year's reserve is not computed: {obstacle}") from None
        raise InputError(
            "next year's reserve needs a force that is linear in normal draws, or periods that "
            "are independent given the regimes"
        )

    def after(self, shocks: Sequence[float]) -> NoReturn:
        raise InputError("report.shocks needs a force that is linear in one normal draw a period")

    def warning(self) -> str:
        return "".join(
            f"The moments are simulated, as no formula gives them ({why}). A simulation takes it "
            "for granted that they are finite."
            for why in self._unsolved[:1]
        )
