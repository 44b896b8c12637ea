"""The linear system that a model's moments obey, as matrices of numbers."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..errors import InputError, NotComputable
from ..numeric.models.chain import ROUNDING, NoFormula, Steps, Wide
from ..numeric.models.interface import LongRun
from ..numeric.models.linear import VARYING
from ..numeric.models.regimes import stationary_law
from ..symbolic.calculus.linear_systems import Names
from ..symbolic.calculus.markov_moments import MarkovMoments
from ..symbolic.calculus.monomials import ONE, Indicator, Monomial, Polynomial, collected, product
from ..symbolic.core.quantities import t
from ..symbolic.models.model_text import Equations
from .programs import Compiled, varies

_MOST_FUNCTIONS, _DIGITS = 40, 40


def engine_for(equations: Equations) -> MarkovMoments:
    return MarkovMoments(equations, Names({t.name, *equations.numbers}, {t}))


def obstacle(error: InputError) -> NotComputable:
    """The engine's refusal. A simulation must not stand in for a moment that is infinite."""
    words = str(error).replace("the quantity", "the value")
    return (NotComputable if re.search("infinite|not finite", words) else NoFormula)(words)


def _by_period(entries: list[sp.Expr]) -> Callable[[int], Any]:
    """The entries' values in a period, to the last digit of extended precision."""
    function, is_varying = sp.lambdify(t, entries, "mpmath"), sp.Tuple(*entries).has(t)

    @cache
    def values(period: int) -> Any:
        try:
            with mp.workdps(_DIGITS):
                return np.array([Wide(str(mp.mpf(x))) for x in function(mp.mpf(period))])
        except (ArithmeticError, TypeError, NameError):
            raise NoFormula(f"the moments' equations have no value at time {period}") from None

    return lambda period: values(period if is_varying else 1)


class _Given:
    """The moments' equations, with no draw for all time left in the model."""

    def __init__(self, equations: Equations) -> None:
        self.engine = engine_for(equations)
        self.growth: sp.Expr = equations.growth
        by_chain = (
            {
                frozenset({(Indicator(sp.Function(name)(t), k), sp.S.One)}): sp.S.One
                for k in range(1, len(chain.transitions) + 1)
            }
            for name, chain in equations.chains.items()
        )
        # The constant 1 as a sum over the regimes, so that no system needs to subtract.
        self.regimes: Polynomial = reduce(product, by_chain, {ONE: sp.S.One})
        self.column = cache(self._column)

    def _column(self, monomial: Monomial, power: int) -> Polynomial:
        engine = self.engine
        terms = product({monomial: sp.S.One}, engine.polynomial(self.growth**-power))
        means = ((m, a * b) for own, a in terms.items() for m, b in engine.step(own).items())
        return product(collected(means), self.regimes)

    def basis(self, powers: Iterable[int]) -> list[Monomial]:
        found = list(self.regimes)
        for monomial in found:
            for power in powers:
                found += [m for m in self.column(monomial, power) if m not in found]
            if len(found) > _MOST_FUNCTIONS:
                raise NoFormula(f"they need more than {_MOST_FUNCTIONS} functions of the state")
        return found

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        return self.engine.names.written_out(sp.sympify(expr, strict=True))


class MomentSystems:
    """Derives each system when it is first needed. A discrete draw for all time is one more regime,
    which is never left."""

    def __init__(self, model: Compiled) -> None:
        self.model, equations = model, model.equations
        once = {name: draw.law for name, draw in equations.draws.items() if not draw.is_yearly}
        yearly = {name: draw for name, draw in equations.draws.items() if draw.is_yearly}
        self.cases: list[tuple[sp.Expr, _Given]] = []
        for chosen in itertools.product(*(law.outcomes for law in once.values())):
            updates = {name: value for name, (value, _) in zip(once, chosen, strict=True)}
            given = replace(equations, draws=yearly, updates=updates | equations.updates)
            self.cases.append((sp.Mul(*(chance for _, chance in chosen)), _Given(given)))
        self._derived = cache(self._steps)

    @staticmethod
    def can_close(model: Compiled) -> bool:
        """A recursion's powers, or those of a continuous draw for all time, never close."""
        once = (draw.law for draw in model.equations.draws.values() if not draw.is_yearly)
        cases = math.prod(len(law.outcomes) for law in once)
        program = model.program
        return 0 < cases <= _MOST_FUNCTIONS and not (program.started or program.stationary)

    def __call__(self, powers: Iterable[int]) -> Steps:
        found = self._derived(tuple(powers))
        if isinstance(found, NotComputable):
            raise found
        return found

    def _steps(self, powers: tuple[int, ...]) -> Steps | NotComputable:
        try:
            keys = [(p, given, m) for p, given in self.cases for m in given.basis(powers)]
            start = [given.written_out(p * given.engine.at_start(m)) for p, given, m in keys]
        except InputError as error:
            return obstacle(error)
        except NoFormula as error:
            return error

        def entries(power: int) -> Callable[[int], Any]:
            found = (
                given.written_out(given.column(new, power).get(old, 0) if given is own else 0)
                for (_, own, old), (_, given, new) in itertools.product(keys, keys)
            )
            return _by_period(list(found))

        matrices, size = {power: entries(power) for power in powers}, len(keys)
        one = np.array([m in given.regimes for _, given, m in keys], Wide)
        return Steps(
            _by_period(start)(0),
            lambda power, period: matrices[power](period).reshape(size, size),
            one,
            (size + 4) * ROUNDING,
            are_regimes=bool(one.all()),
        )

    def growth(self, order: int) -> float:
        try:
            return self(range(order + 1)).growth(order)
        except NotComputable as error:
            return math.nan if isinstance(error, NoFormula) else math.inf

    def _mean_force(self) -> float:
        """The slope of the growth at order 0, if the chain of the system has one stationary law."""
        (_, given), *others = self.cases
        power, basis = sp.Dummy(), given.basis([0])
        chain = self([0]).matrix(0, 1).astype(float)
        if others or (weights := stationary_law(chain)) is None:
            raise NoFormula("the force has no single stationary law")
        drawn = given.engine.equations.draws.values()
        if not self(range(2)).are_regimes:
            raise NoFormula("the long-run mean of the force is not derived under this model")
        if any(draw.law.family == "Uniform" for draw in drawn) and not given.growth.has(sp.exp):
            return self._uniform_force()
        means = given.column(ONE, power)
        slopes = [-given.written_out(means[m]).diff(power).subs(power, 0) for m in basis]
        return float(weights @ _by_period(slopes)(1))

    def _uniform_force(self) -> float:
        """No formula gives a real power of a uniform rate, but its logarithm can be integrated."""
        equations = self.model.equations
        (name, draw), *others = equations.draws.items()
        if others or equations.chains:
            raise NoFormula("the long-run mean of the force is not derived under this model")
        growth, rate = self.cases[0][1].growth, sp.Dummy()
        for own, body in reversed(equations.updates.items()):
            growth = growth.xreplace({sp.Function(own)(t): body})
        force = sp.lambdify(rate, sp.log(growth.xreplace({sp.Function(name)(t): rate})), "mpmath")
        with mp.workdps(20):
            low, high = (mp.mpf(end.evalf(20)) for end in draw.law.parameters)
            return float(mp.quad(force, [low, high]) / (high - low))

    def long_run(self) -> LongRun:
        if varies(self.model.equations):
            return VARYING
        try:
            return LongRun(self._mean_force(), self.growth)
        except (InputError, NotComputable) as error:
            return LongRun(None, reason=str(error))
