"""A model's equations as plain data, and a run of them on many paths at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np

from ...errors import InputError, NotComputable
from ..core.arrays import Array
from .engine import Randomness
from .paths import Paths

# An operation and its operands. The leaves are ("number", x), ("time",) and ("term", name, lag).
Node = tuple[Any, ...]
# Called with a sequence's name, the time, the family of its law and the law's parameters.
# For "Discrete" the parameters are the chances, and the result is the place of the outcome.
Source = Callable[[str, int, str, list[Any]], Any]
MOST_LISTED_PATHS, _MOST_LISTED_CELLS = 2**18, 10_000_000


def _special(name: str, *arguments: Any) -> Any:
    from scipy import special

    return getattr(special, name)(*arguments)


def _cases(*branches: Any) -> Any:
    """Each value is followed by its test."""
    return np.select([np.asarray(test, bool) for test in branches[1::2]], branches[::2], np.nan)


def _folded(operation: Any) -> Callable[..., Any]:
    return lambda *operands: reduce(operation, operands)


_OF_MANY = {"Add": "add", "Mul": "multiply", "Min": "minimum", "Max": "maximum"}
_OF_MANY |= {"And": "logical_and", "Or": "logical_or"}
_IN_NUMPY = {"Pow": "float_power", "Abs": "abs", "acos": "arccos", "Not": "logical_not"}
_IN_NUMPY |= {"==": "equal", "!=": "not_equal", "<": "less", "<=": "less_equal"}
_IN_NUMPY |= {">": "greater", ">=": "greater_equal"}
_IN_NUMPY |= {k: k for k in ("exp", "expm1", "log", "log1p", "sin", "cos", "sinh", "cosh", "tanh")}
_IN_SCIPY = {"erf": "erf", "erfc": "erfc", "besseli": "iv", "normal_cdf": "ndtr"}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _folded(getattr(np, own)) for name, own in _OF_MANY.items()},
    **{name: getattr(np, own) for name, own in _IN_NUMPY.items()},
    **{name: partial(_special, own) for name, own in _IN_SCIPY.items()},
    "Piecewise": _cases,
}


@dataclass(frozen=True)
class Draw:
    """A law, with the ``test`` that its parameters must pass.

    Those of ``Discrete`` are each value and then its chance.
    """

    family: str
    parameters: tuple[Node, ...]
    test: Node
    is_yearly: bool


@dataclass(frozen=True)
class Program:
    """The sequences from which each period's ``output`` follows.

    ``chains`` has each one's transitions and its stationary law. A recursion is ``started``, or
    else ``stationary``: then it is run from ``burn_in`` periods before time 0. No value is needed
    again after ``reach`` periods.
    """

    output: Node
    draws: Mapping[str, Draw]
    chains: Mapping[str, tuple[Array, Array]]
    updates: Mapping[str, Node]
    starts: Mapping[tuple[str, int], float]
    started: frozenset[str]
    stationary: tuple[str, ...]
    reach: int
    # By a sequence's name, the number of the statement that defines it.
    numbers: Mapping[str, int]
    burn_in: int = 0
    # What is added to the time, for a model with no state that is run from a later period.
    elapsed: int = 0

    def blame(self, name: str, problem: str) -> InputError:
        return InputError(f"statement {self.numbers[name]} of the model: {problem}")

    def run(self, source: Source, periods: int, unit: Any = 1.0, guess: Any = 0.0) -> list[Any]:
        """The output of each period. Starts are multiples of ``unit``, which is also a leaf."""
        with np.errstate(all="ignore"):
            return list(_Run(self, source, unit, guess).outputs(periods))

    def drawn(self, periods: int) -> list[tuple[str, int, str, list[Any]]]:
        """What a run asks of its source, in order. It also tests the laws' parameters."""
        asked = []

        def source(name: str, time: int, family: str, parameters: list[Any]) -> Any:
            asked.append((name, time, family, parameters))
            return np.zeros(1, int if family == "Discrete" else float)

        self.run(source, periods)
        return asked

    def listed(self, periods: int) -> tuple[Array, Array] | None:
        """If the paths are few: the chance of each, and its outputs by [period, path]."""
        if self.stationary or any(draw.family != "Discrete" for draw in self.draws.values()):
            return None
        count = math.prod(len(chances) for *_, chances in self.drawn(periods))
        if count > MOST_LISTED_PATHS or count * periods > _MOST_LISTED_CELLS:
            return None
        rest, weights = np.arange(count), np.ones(count)

        def source(name: str, time: int, family: str, chances: list[Any]) -> Any:
            """The next digit of each path's number."""
            nonlocal rest, weights
            rest, place = np.divmod(rest, len(chances))
            weights = weights * _picked(chances, place)
            return place

        outputs = _stacked(self.run(source, periods), count)
        return weights[weights > 0], outputs[:, weights > 0]


def _picked(options: list[Any], place: Any) -> Any:
    """On each path, the option at its place."""
    table = np.array(np.broadcast_arrays(place, *options)[1:], float)
    return np.take_along_axis(table, np.broadcast_to(place, table.shape[1:])[None], 0)[0]


def _stacked(outputs: list[Any], count: int) -> Array:
    return np.array([np.broadcast_to(row, count) for row in outputs]).reshape(-1, count)


@dataclass
class _Run:
    """Each value is computed when it is first needed, and dropped when it is out of reach."""

    program: Program
    source: Source
    unit: Any
    guess: Any
    values: dict[int | None, dict[str, Any]] = field(default_factory=dict)

    def outputs(self, periods: int) -> Iterator[Any]:
        program = self.program
        for time in range(1 - program.burn_in, periods + 1):
            for name in (*program.chains, *(program.updates if time > 0 else program.stationary)):
                if time > 0 or (name, 0) not in program.starts:
                    self.value(name, time)
            if time > 0:
                yield self.at(program.output, time)
            self.values.pop(time - program.reach - 1, None)

    def at(self, node: Node, time: int) -> Any:
        match node:
            case ("number", value):
                return value
            case ("term", name, lag):
                return self.value(name, time - lag)
            case ("time",):
                return float(time + self.program.elapsed)
            case ("unit",):
                return self.unit
        return OPERATIONS[node[0]](*(self.at(operand, time) for operand in node[1:]))

    def value(self, name: str, time: int) -> Any:
        is_timeless = name in self.program.draws and not self.program.draws[name].is_yearly
        known = self.values.setdefault(None if is_timeless else time, {})
        if name not in known:
            known[name] = self._new(name, 1 if is_timeless else time)
        return known[name]

    def _new(self, name: str, time: int) -> Any:
        program = self.program
        if (name, time) in program.starts:
            return program.starts[name, time] * self.unit
        if name in program.draws:
            return self._drawn(name, time)
        if name in program.chains:
            return self._regime(name, time)
        if name in program.started and time <= 0:
            raise program.blame(name, f"{name} needs another starting value; give {name}({time})")
        if name in program.stationary and time <= -program.burn_in:
            return self.guess
        return self.at(program.updates[name], time)

    def _drawn(self, name: str, time: int) -> Any:
        draw = self.program.draws[name]
        if not np.all(self.at(draw.test, time)):
            problem = f"at time {time}, these are not the parameters of any {draw.family} law"
            raise self.program.blame(name, problem)
        own = [self.at(parameter, time) for parameter in draw.parameters]
        if draw.family != "Discrete":
            return self.source(name, time, draw.family, own)
        return _picked(own[::2], self.source(name, time, draw.family, own[1::2]))

    def _regime(self, name: str, time: int) -> Any:
        program = self.program
        transitions, chances = program.chains[name]
        if time < 0 and (name, 0) in program.starts:
            raise program.blame(name, f"{name} starts at time 0, but {name}({time}) is needed")
        if time > -program.burn_in - program.reach:
            chances = transitions[np.asarray(self.value(name, time - 1), int) - 1].T
        return self.source(name, time, "Discrete", list(chances)) + 1.0


def sampler(rng: np.random.Generator, count: int) -> Source:
    """A source of that many independent draws from each law."""

    def source(name: str, time: int, family: str, own: list[Any]) -> Any:
        if family == "Discrete":
            level, place = rng.random(count), np.zeros(count, int)
            for chance in own[:-1]:
                level -= chance
                place += level >= 0
            return place
        if family == "Laplace":
            return rng.laplace(own[0], own[1] / math.sqrt(2), count)
        if family not in ("Normal", "LogNormal", "Uniform", "Gamma", "Poisson"):
            raise NotComputable(f"{family} fixes no law, so it has no paths and no distribution")
        # NumPy's laws have the same names and parameters.
        return getattr(rng, family.lower())(*own, size=count).astype(float)

    return source


def discount_factors(growths: Array) -> Array:
    """From what 1 grows to in each period, by [period, path]."""
    return np.asarray(1 / np.cumprod(np.vstack([np.ones(growths.shape[1]), growths]), axis=0))


@dataclass(frozen=True)
class ProgramPaths(Paths):
    """Paths of a program whose output is what 1 grows to in a period."""

    program: Program
    periods: int

    def draw(self, randomness: Randomness, count: int) -> Array:
        growths = _stacked(self.program.run(sampler(randomness.rng, count), self.periods), count)
        if np.isnan(growths).any():
            raise NotComputable("on some paths the equations give no number, as at a root of x < 0")
        return discount_factors(growths)
