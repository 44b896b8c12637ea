"""The symbolic side of a model that is written as equations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...errors import shorten
from ...models import equations as declared
from ..core.algebra import substitute
from ..core.domain import Condition, Domain, Parameter
from ..core.interest_model import Assumption, SymbolicModel
from ..core.quantities import t
from ..language.plain import plain
from ..language.quantities import parse_quantity, with_indices_apart
from .arima import Arima
from .model_text import Equations, calls, read_equations

MAX_YEARS = 130
# By the part that a parameter plays: its certified range, and the range of its test points.
_RATE = Parameter("", "real", -0.5, 1, (0.02, 0.09), (0,))
_SPREAD = Parameter("", "real", 0, 1, (0.02, 0.12), (1e-9, 0.01))
_CHANCE = Parameter("", "real", 0, 1, (0.05, 0.3))
_COEFFICIENT = Parameter("", "real", -1, 1, (0.15, 0.45), (0,))
AMOUNT = Parameter("", "real", -1e9, 1e9, (0.5, 3), (0, 1))
_SHAPE = Parameter("", "real", 0.01, 10_000, (6, 12), (1,))
_SKEWNESS = Parameter("", "real", -10, 10, (-0.8, 0.8), (0,))
_KURTOSIS = Parameter("", "real", 1, 100, (2.5, 5), (3,))
_ROLES = {
    "Gamma": (_SHAPE, replace(_SPREAD, usual=(0.005, 0.02))),
    "Poisson": (replace(_SHAPE, usual=(0.5, 2)),),
    "Uniform": (_RATE, _RATE),
    "Moments": (_RATE, _SPREAD, _SKEWNESS, _KURTOSIS),
}


def length_of(equations: Equations, lifetime: str) -> sp.Symbol:
    """The symbol for the number of years in a lifetime's list."""
    listed = equations.lifetimes[lifetime]
    return sp.Symbol("N" if len(set(equations.lifetimes.values())) == 1 else f"N_{listed}")


def ancestors(equations: Equations, names: Iterable[str]) -> set[str]:
    """The sequences on which these depend, at any lag; one is among them only by a recursion."""
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        law = equations.draws[name].law.parameters if name in equations.draws else ()
        body = sp.Tuple(equations.updates.get(name, 0), *law)
        new = {call.name for call in calls(body, equations.sequences)} - found
        found, waiting = found | new, [*waiting, *new]
    return found


@dataclass(frozen=True)
class EquationModel(SymbolicModel):
    """``start`` and ``noise`` apply to an ARIMA model that the text names."""

    family = declared.Equations
    longest_test = 4

    text: str
    start: str | None = None
    noise: str = "normal"
    title: str = ""
    # The model whose name the text is. Its symbols keep their ranges.
    arima: Arima | None = None

    @staticmethod
    def of_arima(model: Arima) -> EquationModel:
        start = "stationary" if model.stationary else "known"
        return EquationModel(model.name, start, model.noise.name, model.name, model)

    def parse(self, text: str) -> sp.Expr:
        """A quantity in the model's sequences."""
        found = self.equations
        names = {*self.domain.names, *found.numbers} - set(found.sequences) | found.timeless
        asked = with_indices_apart(parse_quantity(text, found.sequences, names), names)
        return substitute(asked, found.constants)

    @cached_property
    def equations(self) -> Equations:
        return read_equations(self.text, self.start, self.noise)

    @property
    def name(self) -> str:
        return shorten(self.title or "; ".join(self.equations.statements), 200)

    @property
    def description(self) -> str:
        return self.arima.description if self.arima else self.name

    def _roles(self) -> Iterator[tuple[sp.Basic, Parameter]]:
        """Expressions with the part that their symbols play. The first that has a symbol counts."""
        found = self.equations
        of_interest = {"y", "i"} | ancestors(found, ("y", "i"))
        for name, draw in found.draws.items():
            law = draw.law
            roles = (_RATE, _SPREAD) if law.moments else _ROLES.get(law.family, (_RATE, _SPREAD))
            roles = (_RATE, _CHANCE) * len(law.outcomes) or roles
            for value, role in zip(law.moments or law.parameters, roles, strict=False):
                is_amount = name not in of_interest and role in (_RATE, _SPREAD)
                yield value, replace(role, low=role.low * 2e9, high=1e9) if is_amount else role
        for chain in found.chains.values():
            yield sp.Tuple(*sum(chain.transitions, ())), _CHANCE
        for body in found.updates.values():
            for term in calls(body, found.updates):
                yield (body.diff(term) if not body.has(sp.Piecewise) else sp.S.One), _COEFFICIENT
        for name, body in found.updates.items():
            starts = (value for term, value in found.starts.items() if term.name == name)
            yield sp.Tuple(body, *starts), _RATE if name in of_interest else AMOUNT
        yield sp.Tuple(*found.starts.values()), _RATE

    @cached_property
    def domain(self) -> Domain:
        if self.arima:
            return replace(
                self.arima.domain,
                conditions=tuple(c for c in self.arima.domain.conditions if c.diverges is None),
            )
        found, parameters = self.equations, dict[str, Parameter]()
        for value, role in self._roles():
            for symbol in sorted(value.free_symbols - {t}, key=str):
                parameters.setdefault(symbol.name, replace(role, name=symbol.name))
        for lifetime, listed in found.lifetimes.items():
            length = length_of(found, lifetime).name
            parameters[length] = Parameter(length, "integer", 1, MAX_YEARS, (2, 4), (2,))
            parameters[listed] = Parameter(listed, "array", 0, 1, (0.05, 0.6), (1e-4,), length)
        tests = []
        for draw in found.draws.values():
            laws = [draw.law]
            for term in calls(sp.Tuple(*draw.law.parameters), found.chains):
                regimes = range(1, len(found.chains[term.name].transitions) + 1)
                laws = [law.at({term: regime}) for law in laws for regime in regimes]
            tests += [test for law in laws for test in law.conditions if not test.has(t)]
        for chain in found.chains.values():
            tests += [sp.Ge(chance, 0) for row in chain.transitions for chance in row]
        conditions = (
            Condition(test, f"the model needs {plain(test)}")
            for test in dict.fromkeys(tests)
            if test.free_symbols
        )
        return Domain(tuple(parameters.values()), tuple(conditions))

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        found = self.equations
        written = (f"The model: {'; '.join(found.statements)}.", "Separate draws are independent.")
        growth = found.growth
        discount = () if growth is None else (f"In period t, 1 grows to {plain(growth)}.",)
        varying = (
            f"The law of {name} exists only at times for which {plain(test)}."
            for name, draw in found.draws.items()
            for test in draw.law.conditions
            if test.has(t) and not calls(test, found.chains)
        )
        return tuple(Assumption(shorten(words, 2_000)) for words in (*written, *varying, *discount))
