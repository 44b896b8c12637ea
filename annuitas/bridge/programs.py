"""A study's equations with their parameters' values, and the program that runs them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import InputError, shorten, suggestion
from ..models.equations import ValuedEquations
from ..numeric.models.regimes import stationary_law
from ..numeric.simulation.program import OPERATIONS, Draw, Node, Program, sampler
from ..symbolic.core.functions import BY_HEAD
from ..symbolic.core.quantities import t
from ..symbolic.language.plain import plain
from ..symbolic.models.equations import ancestors
from ..symbolic.models.model_text import MAX_OUTCOMES, Equations, calls, read_equations

# In a linear recursion, what a constant multiplies.
UNIT = sp.Dummy("unit")
_BURN_INS, _FORGOTTEN = (32, 64, 128, 256, 512, 1_024, 2_048, 4_096), 1e-9
_USUAL_GROWTH = (0.9, 1.35)


def node(expr: sp.Basic, sequences: Mapping[str, int]) -> Node:
    """An expression as the plain data that a ``Program`` runs."""
    name = getattr(expr, "rel_op", None) or type(expr).__name__
    if isinstance(expr, AppliedUndef) and name in sequences:
        return ("term", name, int(t - expr.args[0]))
    if expr in (t, UNIT):
        return ("time",) if expr == t else ("unit",)
    if expr is sp.true or expr is sp.false:
        return ("number", bool(expr))
    if expr.is_number and not expr.has(AppliedUndef):
        if not (value := expr.evalf(20)).is_real:
            raise InputError(f"'{shorten(plain(expr))}' is not a real number")
        return ("number", float(value))
    if name not in OPERATIONS:
        if name in BY_HEAD and (expansion := BY_HEAD[name].expansion):
            return node(expansion(*expr.args), sequences)
        raise InputError(f"a study cannot run '{shorten(plain(expr))}'")
    operands = [x for case in expr.args for x in case.args] if name == "Piecewise" else expr.args
    return (name, *(node(operand, sequences) for operand in operands))


def parts(equations: Equations) -> sp.Tuple:
    """Every expression of the model."""
    return sp.Tuple(
        *equations.updates.values(),
        *equations.starts.values(),
        *(x for draw in equations.draws.values() for x in draw.law.parameters),
        *(x for chain in equations.chains.values() for row in chain.transitions for x in row),
    )


def _of_interest(equations: Equations) -> Equations:
    """Only the sequences on which interest depends."""
    if equations.growth is None:
        raise InputError("the model defines no interest; give it a force y(t) or a rate i(t)")
    needed = {"y", "i"} | ancestors(equations, ("y", "i"))

    def kept(by_name: dict[str, Any]) -> dict[str, Any]:
        return {name: own for name, own in by_name.items() if name in needed}

    return replace(
        equations,
        draws=kept(equations.draws),
        chains=kept(equations.chains),
        updates=kept(equations.updates),
        starts={term: x for term, x in equations.starts.items() if term.name in needed},
    )


def _valued(table: ValuedEquations) -> tuple[str, Equations]:
    """The text with each parameter as one more statement, so that its laws are checked at them."""
    whole, given = read_equations(table.text), dict[str, str]()
    known = {x.name for x in sp.Tuple(parts(whole), *whole.constants.values()).free_symbols - {t}}
    for name, value in table.values:
        if name in whole.numbers:
            raise whole.blame(name, f"{name} is defined here, so it cannot be in parameters")
        entries = value if isinstance(value, tuple) else (value,)
        by_regime = {f"{name}{k}": x for k, x in enumerate(entries, 1)}
        if name in whole.lists:
            if len(entries) > MAX_OUTCOMES:
                raise InputError(f"parameters.{name} has more than {MAX_OUTCOMES} entries")
            given[name] = f"{name}(t) = {list(entries)}"
        elif isinstance(value, tuple) and by_regime.keys() <= known - dict(table.values).keys():
            given |= {own: f"{own} = {x!r}" for own, x in by_regime.items()}
        elif name not in known:
            hint = suggestion(name, known | whole.lists)
            raise InputError(f"the model has no parameter '{shorten(name)}'{hint}")
        elif isinstance(value, tuple):
            raise InputError(f"parameters.{name} must be one number; a list is written {name}(t)")
        else:
            given[name] = f"{name} = {value!r}"
    used = parts(_of_interest(whole))
    needed = {x.name for x in (*used.free_symbols - {t}, *calls(used, whole.lists))}
    if missing := sorted(needed - given.keys()):
        raise InputError(f"parameters needs a value for {', '.join(missing)}")
    text = "\n".join([table.text, *given.values()])
    return text, _of_interest(read_equations(text))


def _chain(equations: Equations, name: str) -> tuple[Any, Any]:
    rows = equations.chains[name].transitions
    transitions = np.array([[node(chance, {})[1] for chance in row] for row in rows], float)
    if transitions.min() < 0:
        raise equations.blame(name, "a probability is negative")
    stationary = stationary_law(transitions)
    if stationary is None and sp.Function(name)(0) not in equations.starts:
        raise equations.blame(name, f"{name} has no single stationary law; give {name}(0)")
    return transitions, np.full(len(rows), np.nan) if stationary is None else stationary


def program_of(equations: Equations, output: sp.Expr) -> Program:
    """With no burn-in yet."""
    names = equations.numbers
    recursive = [name for name in equations.updates if name in ancestors(equations, [name])]
    started = {term.name for term in equations.starts}
    stationary = tuple(name for name in recursive if name not in started)
    for name in stationary:
        own = {name} | ancestors(equations, [name])
        for other in sorted(own & started):
            raise equations.blame(name, f"{name} needs a start, as it uses {other}, which has one")
        if varies(equations, own):
            raise equations.blame(name, f"{name} varies with time, so it needs a start")
    draws = {
        name: Draw(
            draw.law.family,
            tuple(node(x, names) for x in draw.law.parameters),
            node(sp.And(*draw.law._conditions()), names),
            draw.is_yearly,
        )
        for name, draw in equations.draws.items()
    }
    lags = ([t - x.args[0] for x in calls(body, names)] for body in equations.updates.values())
    return Program(
        node(output, names),
        draws,
        {name: _chain(equations, name) for name in equations.chains},
        {name: node(body, names) for name, body in equations.updates.items()},
        {(x.name, int(x.args[0])): node(value, {})[1] for x, value in equations.starts.items()},
        frozenset(recursive) & started,
        stationary,
        int(sum(max(own, default=0) for own in lags)),
        names,
    )


def varies(equations: Equations, names: set[str] | None = None) -> bool:
    """Whether the time enters those sequences other than as the place of a term."""
    bodies = {k: draw.law.parameters for k, draw in equations.draws.items()} | equations.updates
    found = sp.Tuple(*(body for name, body in bodies.items() if names is None or name in names))
    return bool(found.xreplace({x: sp.Dummy() for x in calls(found, equations.numbers)}).has(t))


def _trial(program: Program, periods: int, guess: float = 0.0) -> Any:
    """The outputs on a few paths that are always the same. A normal law stands for ``Moments``."""
    drawn = sampler(np.random.default_rng(0), 32)

    def source(name: str, time: int, family: str, own: list[Any]) -> Any:
        law = ("Normal", own[:2]) if family == "Moments" else (family, own)
        return drawn(name, time, *law)

    return np.array(np.broadcast_arrays(*program.run(source, periods, guess=guess)))


def _burnt_in(program: Program) -> Program:
    """With so long a past that two runs on the same draws forget that they began apart."""
    for periods in _BURN_INS if program.stationary else ():
        longer = replace(program, burn_in=periods)
        first, second = (_trial(longer, program.reach + 1, guess) for guess in (0.02, 0.12))
        # Two runs that explode agree too, on a growth of 0 or of infinity.
        is_sane = np.all((abs(first) > 1e-6) & (abs(first) < 1e6))
        if is_sane and np.all(abs(first - second) < 0.1 * _FORGOTTEN):
            return longer
    for name in program.stationary:
        problem = f"has no start, and is not stable within {_BURN_INS[-1]:,} periods"
        raise program.blame(name, f"{name} {problem}; give {name}(0)")
    return program


@dataclass(frozen=True)
class Compiled:
    """``text`` and ``equations`` have no free parameter, and ``program`` gives their growth."""

    text: str
    equations: Equations
    program: Program
    has_lifetime: bool

    @property
    def has_one_rate(self) -> bool:
        """Whether one random rate holds for all time."""
        found = self.equations
        is_yearly = any(draw.is_yearly for draw in found.draws.values())
        return not (is_yearly or found.chains or self.program.reach or varies(found))

    def doubts(self) -> Iterator[str]:
        with np.errstate(all="ignore"):
            growth = np.quantile(_trial(self.program, 1), [0.25, 0.5, 0.75])
        if growth[1] < _USUAL_GROWTH[0] or growth[1] > _USUAL_GROWTH[1]:
            rate = f"{100 * (growth[1] - 1):,.3g}%"
            yield f"the first period's rate is typically about {rate}; for 5% write 0.05"
        elif growth[2] - growth[0] > 0.8:
            yield "the first period's rate is unusually spread out; for 2% write 0.02"
        if self.has_lifetime:
            yield "the model's lifetime is not used, as a study's lives follow [mortality]"


@lru_cache(maxsize=32)
def compiled(table: ValuedEquations) -> Compiled:
    """Raises ``InputError`` if the equations cannot be run at the table's values."""
    text, equations = _valued(table)
    program = _burnt_in(program_of(equations, equations.growth))
    program.drawn(program.reach + 1)
    return Compiled(text, equations, program, bool(equations.lifetimes))
