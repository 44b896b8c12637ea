"""The symbolic side of a model that is written as equations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import sympy as sp

from ...errors import shorten
from ...models import equations as declared
from ..core.algebra import substitute
from ..core.domain import Condition, Domain, Parameter, time_parameter
from ..core.interest_model import Assumption, SymbolicModel
from ..core.quantities import t
from ..language.lists import Readings, from_zero, readings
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
_GROWTH = Parameter("", "real", 0.5, 2, (1.02, 1.09), (1,))
_LOADING = Parameter("", "real", -2, 2, (0.15, 0.45), (0, 1))
_TERM = Parameter("", "real", 1, 100, (3, 8), (1,))
_SHAPE = Parameter("", "real", 0.01, 10_000, (6, 12), (1,))
_SKEWNESS = Parameter("", "real", -10, 10, (-0.8, 0.8), (0,))
_KURTOSIS = Parameter("", "real", 1, 100, (2.5, 5), (3,))
_KINKS = (sp.Piecewise, sp.Max, sp.Min, sp.Abs)
_ROLES = {
    "Gamma": (_SHAPE, replace(_SPREAD, usual=(0.005, 0.02))),
    "Poisson": (replace(_SHAPE, usual=(0.5, 2)),),
    "Uniform": (_RATE, _RATE),
    "Moments": (_RATE, _SPREAD, _SKEWNESS, _KURTOSIS),
}


def length_of(equations: Equations, lifetime: str) -> sp.Symbol:
    """The symbol for the number of years in a lifetime's list."""
    listed = equations.lifetimes[lifetime]
    laws = (x for draw in equations.draws.values() for x in draw.law.parameters)
    rows = (sp.Tuple(*row) for chain in equations.chains.values() for row in chain.transitions)
    written = sp.Tuple(*equations.updates.values(), *equations.starts.values(), *laws, *rows)
    is_taken = "N" in equations.numbers or written.has(sp.Symbol("N"))
    is_alone = len(set(equations.lifetimes.values())) == 1 and not is_taken
    return sp.Symbol("N" if is_alone else f"N_{listed}")


def lifetime_parameters(equations: Equations) -> Iterator[Parameter]:
    for listed, lifetime in {listed: name for name, listed in equations.lifetimes.items()}.items():
        length = length_of(equations, lifetime).name
        yield Parameter(length, "integer", 1, MAX_YEARS, (2, 4), (2,))
        yield Parameter(listed, "array", 0, 1, (0.05, 0.6), (1e-4,), length)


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


def _branches(expr: sp.Expr) -> list[sp.Expr]:
    """The values that an expression takes in its first few cases."""
    found = [expr]
    for _ in range(4):
        kinks = [min(x.atoms(*_KINKS), key=sp.default_sort_key, default=None) for x in found]
        found = [
            substitute(x, {kink: part.args[0] if kink.is_Piecewise else part})
            if kink is not None
            else x
            for x, kink in zip(found, kinks, strict=True)
            for part in (kink.args[:4] if kink is not None else [x])
        ]
    return [x for x in found if not x.has(*_KINKS)]


@dataclass(frozen=True)
class EquationModel(SymbolicModel):
    """``start`` and ``noise`` apply to an ARIMA model that the text names."""

    family: ClassVar[type[declared.Equations]] = declared.Equations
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
        entries = {x: x.func(x.args[0] - 1) for x in calls(asked, found.lists)}
        asked = substitute(substitute(asked, entries), found.constants)
        return from_zero(asked, self.lists_in(asked))

    def lists_in(self, quantity: sp.Expr) -> Readings:
        """Those that the model itself does not have."""
        found = self.equations
        lives = [(sp.Symbol(k), sp.S.Zero, length_of(found, k) - 1) for k in found.lifetimes]
        return readings(quantity, {*found.numbers, *self.domain.names}, lives)

    @cached_property
    def equations(self) -> Equations:
        return read_equations(self.text, self.start, self.noise)

    @property
    def name(self) -> str:
        return shorten(self.title or "; ".join(self.equations.statements), 200)

    @property
    def description(self) -> str:
        return self.arima.description if self.arima else self.name

    @property
    def laws_to_try(self) -> int:
        return 3 if any(d.law.family == "Moments" for d in self.equations.draws.values()) else 1

    def _roles(self) -> Iterator[tuple[sp.Basic, Parameter]]:
        """Expressions with the part that their symbols play. The first that has a symbol counts."""
        found = self.equations
        of_interest = {"y", "i"} | ancestors(found, ("y", "i"))
        laws = (x for draw in found.draws.values() for x in draw.law.moments or draw.law.parameters)
        written = sp.Tuple(*found.updates.values(), *laws)
        for test in sp.ordered(written.atoms(sp.Rel)):
            if t in test.args and not calls(test, found.numbers):
                yield test, replace(time_parameter(""), usual=(0, self.longest_test))
        for power in sp.ordered(sp.Tuple(*found.updates.values()).atoms(sp.Pow)):
            # A number of years, as in 1/m and (1 + j)^-m.
            for part in (power.base if power.exp == -1 else power.exp, -power.exp):
                if part.is_Symbol and not calls(power, found.numbers):
                    yield from [(part, _TERM)] * (not self._is_in_a_law(part))
        for name, draw in found.draws.items():
            law = draw.law
            roles = (_RATE, _SPREAD) if law.moments else _ROLES.get(law.family, (_RATE, _SPREAD))
            roles = (_RATE, _CHANCE) * len(law.outcomes) or roles
            is_growth = found.updates.get("i") == sp.Function(name)(t) - 1
            is_growth &= bool(law.moments) or law.family != "LogNormal"
            for value, role in zip(law.moments or law.parameters, roles, strict=False):
                if is_growth and role == _RATE:
                    own = [x.expr for x in value.args] if value.is_Piecewise else [value]
                    yield sp.Tuple(*(x for x in own if not x.is_Add)), _GROWTH
                is_amount = name not in of_interest and role.high == 1 and role != _CHANCE
                yield value, replace(role, low=role.low * 2e9, high=1e9) if is_amount else role
        for chain in found.chains.values():
            yield sp.Tuple(*sum(chain.transitions, ())), _CHANCE
        multiples = [
            (name, term, branch.diff(term))
            for name, body in found.updates.items()
            for branch in _branches(body)
            for term in calls(branch, found.sequences)
        ]
        # A recursion of the first order is stable within 1; one of a higher order may need more.
        is_higher = {name for name, term, _ in multiples if term == sp.Function(name)(t - 2)}
        for name, term, multiple in multiples:
            if term.name == name:
                yield multiple, _LOADING if name in is_higher else _COEFFICIENT
        for name, term, multiple in multiples:
            is_carried = term.args != (t,) or term.name in found.updates
            if is_carried and (name in of_interest or (multiple.is_Symbol and term.args != (t,))):
                yield multiple, _LOADING
        for name, body in found.updates.items():
            starts = (value for term, value in found.starts.items() if term.name == name)
            yield sp.Tuple(body, *starts), _RATE if name in of_interest else AMOUNT
        yield sp.Tuple(*found.starts.values()), _RATE

    def _is_in_a_law(self, symbol: sp.Symbol) -> bool:
        return any(x.has(symbol) for d in self.equations.draws.values() for x in d.law.parameters)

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
            for name in (x.name for x in calls(value, found.lists) if x.name not in parameters):
                length = f"N_{name}"
                parameters[length] = Parameter(length, "integer", 1, MAX_YEARS, (7, 9))
                parameters[name] = replace(role, name=name, kind="array", length=length)
        parameters |= {own.name: own for own in lifetime_parameters(found)}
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
        factor = "1 + i(t)" if growth is not None and growth.is_Add else plain(growth or t)
        discount = () if growth is None else (f"In period t, 1 grows to {factor}.",)
        varying = (
            f"The law of {name} exists only at times for which {plain(test)}."
            for name, draw in found.draws.items()
            for test in draw.law.conditions
            if test.has(t) and not calls(test, found.chains)
        )
        lists = (
            f"The list {name} begins with period 1. In the formulas, that entry is {name}(0)."
            for name in sorted(found.lists)
        )
        started = {term.name for term in found.starts}
        steady = (
            f"The recursion for {name} has no start, and is stationary."
            for name in found.updates
            if name not in started and name in ancestors(found, [name])
        )
        every = (*written, *steady, *varying, *lists, *discount)
        return tuple(Assumption(shorten(words, 2_000)) for words in every)
