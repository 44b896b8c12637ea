"""A model whose force is linear in its draws, and the transform of each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import InputError
from ..numeric.core.arrays import Array
from ..numeric.models.chain import NoFormula
from ..numeric.models.linear import LinearForce
from ..numeric.simulation.program import Program
from ..symbolic.calculus.monomials import Expander
from ..symbolic.core.algebra import substitute
from ..symbolic.core.quantities import t
from ..symbolic.language.plain import plain
from ..symbolic.models.equations import ancestors
from ..symbolic.models.laws import Law
from ..symbolic.models.model_text import Draw, Equations, calls
from .programs import UNIT, Compiled, program_of, varies
from .systems import engine_for, number, obstacle

# The powers of a draw that are derived in good time; for other laws, 8.
_HIGHEST = {"Uniform": 240, "LogNormal": 60}


def _in_normals(equations: Equations) -> tuple[Equations, sp.Expr]:
    """The model and its force, with each lognormal draw as the exponential of a normal one."""
    draws, updates, numbers = dict(equations.draws), {}, dict(equations.numbers)
    for name, draw in equations.draws.items():
        if draw.law.family == "LogNormal":
            own = f"log_{name}"
            while own in numbers:
                own += "_"
            draws[own] = Draw(Law("Normal", draws.pop(name).law.parameters), draw.is_yearly)
            updates[name], numbers[own] = sp.exp(sp.Function(own)(t)), numbers[name]
    found = replace(equations, draws=draws, updates=updates | equations.updates, numbers=numbers)
    force = equations.growth
    for name, body in reversed(found.updates.items()):
        if name not in ancestors(found, [name]):
            force = substitute(force, {sp.Function(name)(t): body})
    return found, sp.expand_log(sp.log(sp.powsimp(force)), force=True)


def _affine(expr: sp.Expr, equations: Equations, name: str) -> sp.Expr:
    """The expression as a sum of multiples of terms, and of the unit."""
    if expr.is_Piecewise and not any(calls(test, equations.numbers) for _, test in expr.args):
        return sp.Piecewise(*((_affine(x, equations, name), test) for x, test in expr.args))
    expander = Expander(lambda x: isinstance(x, AppliedUndef) and x.name in equations.numbers)
    try:
        constant, multiples = expander.linear(expr)
    except InputError:
        problem = f"{name} makes the force not linear in the draws"
        raise NoFormula(str(equations.blame(name, problem))) from None
    return constant * UNIT + sp.Add(*(k * term for term, k in multiples.items()))


def _transform(equations: Equations, name: str) -> Callable[[Array, Array], Array]:
    """log E[exp(u x)] of one draw, as the engine derives it."""
    u, law = sp.Dummy("u"), equations.draws[name].law
    engine = engine_for(Equations({name: Draw(law, True)}, numbers=equations.numbers))
    try:
        (monomial,) = engine.polynomial(sp.exp(u * sp.Function(name)(t)))
        mean = engine.names.written_out(sp.Add(*engine.step(monomial).values()))
    except InputError as error:
        raise NoFormula(str(obstacle(error))) from None
    exists = sp.And(*(engine.names.written_out(test) for test, _ in engine.names.conditions))
    # Factors that are exponentials come out of the logarithm, which keeps their digits.
    factors = (x.args[0] if isinstance(x, sp.exp) else sp.log(x) for x in sp.Mul.make_args(mean))
    # Those of a uniform law are negative together, and have no logarithms of their own.
    logarithm = sp.log(mean) if law.family == "Uniform" else sp.Add(*factors)
    value, test = (sp.lambdify((u, t), x, "numpy") for x in (logarithm, exists))

    def transform(rates: Any, times: Array) -> Array:
        with np.errstate(all="ignore"):
            found = np.where(test(rates.real, times), value(rates, times), np.inf)
        return np.where(abs(rates) < 1e-100, 0, found)

    return transform


def one_rate(model: Compiled) -> LinearForce:
    """A force that is the same in every period is one draw. Only whole powers of its exponential
    are needed, and each is derived when it first is."""
    equations = model.equations
    draws = {name: replace(draw, is_yearly=True) for name, draw in equations.draws.items()}
    engine = engine_for(replace(equations, draws=draws))
    highest = _HIGHEST.get("".join(draw.law.family for draw in draws.values()), 8)

    @cache
    def log_mean(power: int) -> float:
        if power > highest:
            raise NoFormula(f"the powers of one rate for all time are derived up to {highest}")
        try:
            terms = engine.polynomial(equations.growth ** sp.Integer(power)).items()
            mean = sp.Add(*(a * b for m, a in terms for b in engine.step(m).values()))
        except InputError as error:
            if isinstance(found := obstacle(error), NoFormula):
                raise found from None
            return np.inf
        if (mean := engine.names.written_out(mean)).has(sp.Lambda):
            raise NoFormula("each power of the one rate needs an integral of its own")
        return float(number(sp.log(mean, evaluate=False)))

    def transform(powers: Array, times: Array) -> Array:
        needed, places = np.unique(powers, return_inverse=True)
        found = np.array([log_mean(round(power)) for power in needed[::-1]])[::-1]
        return np.asarray(found[places].reshape(powers.shape))

    force = Equations({"y": Draw(Law("Normal", (sp.S.Zero, sp.S.One)), False)}, numbers={"y": 0})
    program = program_of(force, sp.Function("y")(t))
    return LinearForce(_as_numbers(program, "force"), {"y": transform}, varies=False)


def _as_numbers(program: Program, family: str = "") -> Program:
    """With each draw asked for as a number, which that of a ``Discrete`` law is otherwise not."""
    draws = {k: replace(d, family=family or d.family.lower()) for k, d in program.draws.items()}
    return replace(program, draws=draws)


def linear_force(model: Compiled) -> LinearForce:
    """``NoFormula`` names the statement that keeps the force from being linear."""
    equations, force = _in_normals(model.equations)
    interest = "y" if "y" in equations.sequences else "i"
    needed = {term.name for term in calls(force, equations.numbers)}
    needed |= ancestors(equations, needed)
    for name in sorted(needed - equations.updates.keys()):
        if name in equations.chains or ancestors(equations, [name]):
            problem = f"{name} makes the force not linear in independent draws"
            raise NoFormula(str(equations.blame(name, problem)))
    updates = {k: _affine(x, equations, k) for k, x in equations.updates.items() if k in needed}
    draws = {name: draw for name, draw in equations.draws.items() if name in needed}
    for term in (term for term in equations.starts if term.name not in needed):
        # The start of a lognormal draw is not one of its logarithm.
        if term.name in model.equations.draws and model.program.reach:
            raise NoFormula(f"{plain(term)} fixes a past draw that is not normal")
    # As one more update, so that its own lags and its use of the time are seen.
    updates["the force"] = _affine(force, equations, interest)
    numbers = equations.numbers | {"the force": equations.numbers[interest]}
    linear = replace(equations, updates=updates, draws=draws, numbers=numbers)
    program = program_of(linear, sp.Function("the force")(t))
    # Twice the past leaves only rounding.
    program = replace(_as_numbers(program), burn_in=2 * model.program.burn_in)
    transforms = {name: _transform(linear, name) for name in draws}
    return LinearForce(program, transforms, varies(linear))
