"""The symbolic side of a model that is written as stochastic differential equations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...errors import shorten
from ...models import equations as declared
from ..core.algebra import has_deep_integral
from ..core.domain import Condition, Domain, Parameter
from ..core.interest_model import Assumption
from ..core.quantities import t
from ..language.quantities import ANNUITIES
from .diffusion_text import Diffusions, is_diffusion, read_diffusions
from .equations import EquationModel, lifetime_parameters
from .model_text import calls, numbered_statements

# By the part that a parameter plays: its certified range, and the range of its test points.
_SPEED = Parameter("", "real", 0, 5, (0.2, 0.6), (1e-6, 0.1))
_COUPLING = Parameter("", "real", -5, 5, (0.2, 0.6), (0,))
_VOLATILITY = Parameter("", "real", 0, 1, (0.08, 0.2), (1e-9, 0.01))
_RATE = Parameter("", "real", -0.2, 0.5, (0.04, 0.12), (0,))
_CORRELATION = Parameter("", "real", -1, 1, (-0.4, 0.4), (0,))
_YEARS = Parameter("", "real", 0.1, 100, (1, 3), (1,))
_TIME = Parameter("", "real", 0, 150, (0.2, 2), (1e-6, 1, 10))


@dataclass(frozen=True)
class DiffusionModel(EquationModel):
    family = declared.Diffusions
    longest_test = 3

    @cached_property
    def equations(self) -> Diffusions:
        return read_diffusions(list(numbered_statements(self.text)))

    def time(self, name: str, quantity: sp.Basic) -> Parameter:
        """It is real, unless it counts payments."""
        counts = [x.limits[0] for x in quantity.atoms(sp.Sum, sp.Product)]
        if sp.Tuple(*counts, *quantity.atoms(*ANNUITIES.values())).has(sp.Symbol(name)):
            return super().time(name, quantity)
        # Over a short time, the reference's multiple integrals need few nodes.
        return replace(
            _TIME, name=name, usual=(0.2, 0.5) if has_deep_integral(quantity) else _TIME.usual
        )

    def _roles(self) -> Iterator[tuple[sp.Basic, Parameter]]:
        found = self.equations
        yield sp.Tuple(*found.correlations.values()), _CORRELATION
        yield (
            sp.Tuple(
                *(x for own in found.loadings.values() for x in own.values() if not x.has(sp.exp))
            ),
            _VOLATILITY,
        )
        for name, drift in found.drifts.items():
            for term in calls(drift, found.drifts):
                slope = drift.diff(term)
                is_speed = term.name == name and slope.could_extract_minus_sign()
                yield slope, _SPEED if is_speed else _COUPLING
        spreads = (x for own in found.loadings.values() for x in own.values())
        written = sp.Tuple(*found.drifts.values(), *found.updates.values(), *spreads)
        for node in sp.ordered(written.atoms(sp.exp, sp.Rel)):
            yield sp.Tuple(*(x.base for x in node.atoms(sp.Pow) if x.exp == -1)), _YEARS
            yield node, _YEARS if node.is_Relational else _SPEED
        yield sp.Tuple(written, *found.starts.values()), _RATE

    @cached_property
    def domain(self) -> Domain:
        found, parameters = self.equations, dict[str, Parameter]()
        for value, role in self._roles():
            for symbol in sorted(value.free_symbols - {t}, key=str):
                parameters.setdefault(symbol.name, replace(role, name=symbol.name))
        tests = {test: words for _, test, words in found.conditions if test.free_symbols}
        return Domain(
            (*parameters.values(), *lifetime_parameters(found)),
            tuple(Condition(test, words) for test, words in tests.items()),
        )

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        found = self.equations
        words = [f"The model: {'; '.join(found.statements)}."]
        if len(set().union(*found.loadings.values())) > 1:
            words.append("Brownian motions are independent, unless a correlation is given.")
        if force := found.force:
            integral = ", the integral of r," * (
                force not in {*found.updates, *(k for k, x in found.loadings.items() if x)}
            )
            words.append(f"The accumulated force is {force}{integral} and v(t) = exp(-{force}(t)).")
        return tuple(Assumption(shorten(own, 2_000)) for own in words)


def written_model(text: str, start: str | None, noise: str, title: str) -> EquationModel:
    """In continuous or in discrete time, as its statements are."""
    statements = (own for _, own in numbered_statements(text, start, noise))
    kind = DiffusionModel if any(map(is_diffusion, statements)) else EquationModel
    return kind(text, start, noise, title)
