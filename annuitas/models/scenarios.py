"""Interest as the user's own weighted scenarios."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

from .declaration import Interest, Parameter, force

_READERS = "inputs.readers.scenario_rows"
_FORCES = force("a row of yearly forces for each scenario", reader=f"{_READERS}:forces")
_RATES = force("the same as effective rates", reader=f"{_READERS}:rates")
_WEIGHTS = Parameter("the chance of each scenario; by default they are equal", (0, math.inf))
_FREQUENCY = Parameter("the steps in a year; each has a yearly force or rate", (1, 365))


@dataclass(frozen=True, kw_only=True)
class Scenarios(Interest):
    model = "scenarios"
    summary = "listed paths of yearly forces or rates, with weights"
    takes_file = True
    held = ("weights",)
    numeric = "numeric.models.scenarios:ScenarioModel.of"
    numeric_reference = "verify.references.discounting:scenarios"

    forces: Annotated[Any, _FORCES] = None
    rates: Annotated[Any, _RATES] = None
    weights: Annotated[tuple[float, ...] | None, _WEIGHTS] = None
    frequency: Annotated[int, _FREQUENCY] = 1

    @property
    def rows(self) -> Any:
        """The forces or the rates, as ``ScenarioRows``."""
        return self.forces or self.rates

    @property
    def stated(self) -> dict[str, Any]:
        steps = {"steps a year": self.frequency} if self.frequency > 1 else {}
        return {"model": self.model, "count": f"{len(self.rows):,}", **steps}

    def in_periods_of(self, months: int) -> Scenarios | None:
        import numpy as np

        if self.frequency == 1:
            return None
        parts = 12 // math.gcd(12, self.frequency * months)
        forces = self.rows.values if self.forces else np.log1p(self.rows.values)
        rows = replace(self.rows, values=np.repeat(forces * months / 12, parts, axis=1))
        steps = self.frequency * months * parts // 12
        return replace(self, forces=rows, rates=None, frequency=steps)

    def check(self) -> None:
        if (self.forces is None) == (self.rates is None):
            raise ValueError("give either forces or rates")
        count = len(self.rows)
        if self.weights is not None and len(self.weights) != count:
            raise ValueError(f"there are {len(self.weights)} weights for {count} scenarios")
        if self.weights and abs(math.fsum(self.weights) - 1) > 1e-9:
            raise ValueError(f"the weights sum to {math.fsum(self.weights):.10g}, not to 1")
