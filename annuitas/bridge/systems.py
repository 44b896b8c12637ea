"""The linear system that a model's moments obey, as matrices of numbers."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..errors import InputError, NotComputable
from ..numeric.core.arrays import Array
from ..numeric.models.between_years import RegimesBetweenYears
from ..numeric.models.chain import ROUNDING, NoFormula, Steps, Wide
from ..numeric.models.equations import CHAIN_METHOD
from ..numeric.models.interface import LongRun
from ..numeric.models.linear import VARYING
from ..numeric.models.regimes import stationary_law
from ..symbolic.calculus.linear_systems import Names
from ..symbolic.calculus.markov_moments import MarkovMoments
from ..symbolic.calculus.monomials import ONE, Indicator, Monomial, Polynomial, collected, product
from ..symbolic.core.quantities import t
from ..symbolic.evaluation.evaluate import Evaluator
from ..symbolic.models.model_text import Equations
from .programs import Compiled, varies

_MOST_FUNCTIONS, _DIGITS = 40, 32
_STEP = sp.Rational(1, 10**9)


def engine_for(equations: Equations) -> MarkovMoments:
    return MarkovMoments(equations, Names({t.name, *equations.numbers}, {t}))


def obstacle(error: InputError) -> NotComputable:
    """The engine's refusal. A simulation must not stand in for a moment that is infinite."""
    words = str(error).replace("the quantity", "the value")
    return (NotComputable if re.search("infinite|not finite", words) else NoFormula)(words)


def number(expr: sp.Expr, period: int = 1, **values: float) -> Any:
    """A derived formula's value in that period, to more digits than any float has."""
    try:
        with mp.workdps(_DIGITS):
            return mp.mpf(
                Evaluator({k: Fraction(x) for k, x in values.items()})(expr, {t.name: period})
            )
    except (NotComputable, TypeError):
        raise NoFormula(f"the moments' equations have no value at time {period}") from None


def _by_period(entries: Sequence[sp.Expr]) -> Callable[[int], Any]:
    """The entries' values in a period, in extended precision."""
    is_varying = sp.Tuple(*entries).has(t)
    if is_varying and sp.Tuple(*entries).has(sp.Lambda):
        raise NoFormula("each period needs integrals of its own")

    @cache
    def values(period: int) -> Any:
        return np.array(
            [Wide(mp.nstr(number(x, period), 25)) if x != 0 else 0 for x in entries], Wide
        )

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

    def _column(self, monomial: Monomial, power: int | sp.Expr) -> Polynomial:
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
        # Systems of different orders share most of their matrices.
        self._matrix = cache(_by_period)
        self._derived = cache(self._attempt)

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

    def _attempt(self, powers: tuple[int, ...]) -> Steps | NotComputable:
        """A failure is a result too, so that it is remembered."""
        try:
            return self._steps(powers)
        except InputError as error:
            return obstacle(error)
        except NoFormula as error:
            return error

    def _steps(self, powers: tuple[int, ...]) -> Steps:
        keys = [(p, given, m) for p, given in self.cases for m in given.basis(powers)]
        start = [given.written_out(p * given.engine.at_start(m)) for p, given, m in keys]

        def entries(power: int) -> Iterator[sp.Expr]:
            return (
                given.written_out(given.column(new, power).get(old, 0) if given is own else 0)
                for (_, own, old), (_, given, new) in itertools.product(keys, keys)
            )

        size = len(keys)
        matrices = {power: self._matrix(tuple(entries(power))) for power in powers}
        one = np.array([m in given.regimes for _, given, m in keys], Wide)
        return Steps(
            _by_period(start)(0),
            lambda power, period: matrices[power](period).reshape(size, size),
            one,
            (size + 4) * ROUNDING,
            are_regimes=bool(one.all()),
        )

    def between(self, times: Array) -> RegimesBetweenYears:
        """For a state that is only regimes, by one formula for every real power."""
        steps, power = self([0]), sp.Symbol("power_")
        keys = [(given, m) for _, given in self.cases for m in given.regimes]
        try:
            columns = [given.column(m, power) for given, m in keys]
        except InputError as error:
            raise NoFormula(str(error)) from None
        if any(
            set(own) - set(given.regimes) for own, (given, _) in zip(columns, keys, strict=True)
        ):
            raise NoFormula("a period depends on more than the regimes")
        entries = [
            given.written_out(column.get(old, 0) if given is own else 0)
            for own, old in keys
            for column, (given, _) in zip(columns, keys, strict=True)
        ]
        tests = (own for _, given in self.cases for own, _ in given.engine.names.conditions)
        exists = sp.And(*(keys[0][0].written_out(test) for test in tests if test.has(power)))
        is_varying = sp.Tuple(*entries).has(t)

        @cache
        def matrix(value: float, period: int) -> Any:
            if exists.subs({power: value, t: period}) is sp.false:
                return np.full((len(keys),) * 2, np.inf, Wide)
            found = [Wide(mp.nstr(number(x, period, power_=value), 25)) for x in entries]
            return np.reshape(found, (len(keys),) * 2)

        def matrices(powers: Array, period: int) -> Any:
            return np.array([matrix(x, period if is_varying else 1) for x in powers.tolist()])

        found = RegimesBetweenYears(steps.start, matrices, steps.accuracy, CHAIN_METHOD, times)
        # Each sum of shares of a period takes a value of the formula, which may be an integral.
        shares = np.unique(found.shares.round(14))
        is_slow = sp.Tuple(*entries).has(sp.Lambda)
        within = np.count_nonzero(found.shares % 1, axis=1).max()
        if min(len(shares) ** 2, len(shares) * within) * len(entries) > (
            300 if is_slow else 20_000
        ):
            raise NoFormula("there are too many different powers")
        matrices(shares, 1)
        return found

    def growth(self, order: int) -> float:
        try:
            return self(range(order + 1)).growth(order)
        except NotComputable as error:
            return math.nan if isinstance(error, NoFormula) else math.inf

    def _mean_force(self) -> float:
        """The slope in the power at 0 of a period's mean growth, in the stationary state."""
        (_, given), *others = self.cases
        if not self(range(2)).are_regimes:
            raise NoFormula("the long-run mean of the force is not derived under this model")
        if others or (weights := stationary_law(self([0]).matrix(0, 1).astype(float))) is None:
            raise NoFormula("the force has no single stationary law")
        rise, fall = (given.column(ONE, sign * _STEP) for sign in (-1, 1))
        slopes = [given.written_out(rise[m] - fall[m]) / (2 * _STEP) for m in given.regimes]
        return float(weights @ _by_period(slopes)(1))

    def long_run(self) -> LongRun:
        if varies(self.model.equations):
            return VARYING
        try:
            return LongRun(self._mean_force(), self.growth)
        except (InputError, NotComputable) as error:
            return LongRun(None, reason=str(error))
