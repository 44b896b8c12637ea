"""A model's equations, run along every path of its discrete draws with the others left open."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import pairwise
from math import prod
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from ...symbolic.core.algebra import rewrite, substitute
from ...symbolic.core.quantities import t
from ...symbolic.evaluation.evaluate import (
    Evaluator,
    Meanings,
    Point,
    TooCostly,
    Unevaluated,
    to_mp,
    whole,
)
from ...symbolic.evaluation.quadrature import kinks, nodes
from ...symbolic.models.equations import EquationModel, ancestors
from ...symbolic.models.model_text import calls
from . import tails
from .densities import Factors, integral
from .path_values import PathValue, Product
from .routes import Route

_MOST_PATHS, _MOST_PERIODS = 3_000, 150
_NODES_A_PERIOD = 7
_Term = tuple[str, int]


def _elementary(name: str) -> Callable[[Any], Any]:
    return lambda x: getattr(x, name)() if isinstance(x, PathValue) else getattr(mp, name)(x)


def _with_areas(expr: sp.Basic) -> sp.Basic:
    """With each integral left to the path, as its integrand may be random."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Integral):
            return None
        x, low, high = node.limits[0]
        function = sp.Lambda(x, _with_areas(node.function))
        return sp.Function("area")(function, low, high, *kinks(node.function, x))

    return rewrite(expr, rule)


class Path:
    """One way in which the regimes, lifetimes and discrete draws can fall.

    It follows a ``script`` of choices, takes the first option after that, and lists the others.
    """

    def __init__(
        self, reference: EquationReference, script: tuple[int, ...], is_open: bool
    ) -> None:
        self.reference, self.equations, self.is_open = reference, reference.equations, is_open
        self.script, self.made, self.chance = script, list[int](), mp.mpf(1)
        self.others: list[tuple[int, ...]] = []
        self.values: dict[_Term, Any] = {}
        self.evaluator = Evaluator(reference.point, (), self.meanings)

    def choose(self, options: list[tuple[Any, Any]]) -> Any:
        options, place = [pair for pair in options if pair[1]], len(self.made)
        if place >= len(self.script):
            self.others += [(*self.made, k) for k in range(1, len(options))]
        self.made.append(self.script[place] if place < len(self.script) else 0)
        value, chance = options[self.made[-1]]
        self.chance *= chance
        return value

    def at(self, expr: sp.Expr, time: int) -> Any:
        return self.evaluator(expr, {t.name: time})

    def _drawn(self, name: str, time: int) -> Any:
        law = self.equations.draws[name].law
        if law.outcomes:
            return self.choose([(self.at(x, time), self.at(p, time)) for x, p in law.outcomes])
        own = tuple(mp.mpf(self.at(parameter, time)) for parameter in law.parameters)
        if law.family == "LogNormal":
            return PathValue.draw(("Normal", own, name, time)).exp()
        return PathValue.draw((law.family, own, name, time))

    def _regime(self, name: str, time: int) -> Any:
        matrix = self.reference.transitions(name)
        first = -self.reference.longest_lag
        if time > 0 or (time > first and sp.Function(name)(0) not in self.equations.starts):
            row = matrix[whole(self.value(name, time - 1)) - 1, :]
        else:
            row = self.reference.long_run(name)
        return self.choose(list(enumerate(row, 1)))

    def _new(self, name: str, time: int) -> Any:
        equations = self.equations
        if name in equations.lifetimes:
            rates = [*map(to_mp, self.reference.point[equations.lifetimes[name]][:-1]), 1]
            chances = (q * mp.fprod(1 - x for x in rates[:k]) for k, q in enumerate(rates))
            return self.choose(list(enumerate(chances)))
        if (start := sp.Function(name)(time)) in equations.starts:
            return self.at(equations.starts[start], time)
        if time <= 0 and name in self.reference.stationary:
            return (
                PathValue.draw(("past", name, time))
                if self.is_open
                else self.reference.past(name, time)
            )
        if name in equations.draws:
            return self._drawn(name, time)
        if name in equations.chains:
            return self._regime(name, time)
        for earlier in range(1, time):
            self.value(name, earlier) if name in self.reference.recursive else None
        return self.at(equations.updates[name], time)

    def value(self, name: str, time: Any) -> Any:
        time = 1 if name in self.reference.drawn_once else whole(time)
        if abs(time) > _MOST_PERIODS:
            raise TooCostly(f"the reference runs a model for at most {_MOST_PERIODS} periods")
        if (name, time) not in self.values:
            self.values[name, time] = self._new(name, time)
        return self.values[name, time]

    def growth(self, time: int) -> Any:
        if "y" in self.equations.sequences:
            return _elementary("exp")(self.value("y", time))
        return 1 + self.value("i", time)

    def discount(self, time: Any) -> Any:
        found: Any = mp.mpf(1)
        if time < 0:
            raise NotComputable("a discount factor for a negative time")
        for period in range(1, int(mp.ceil(time)) + 1):
            power = -min(1, time - period + 1)
            try:
                found = found * (self.growth(period) * mp.mpf(1)) ** power
            except NotComputable:
                found = found * PathValue.draw(("growth", period)) ** power
        return found

    def closed(self, value: PathValue) -> PathValue:
        """A growth with no reciprocal was left open, as it may only be divided by in the end."""
        found = PathValue(
            {
                key: a
                for key, a in value.terms.items()
                if not any(x[0] == "growth" for (x, _), _ in key)
            }
        )
        for key in value.terms.keys() - found.terms.keys():
            own = {pair for pair in key if pair[0][0][0] == "growth"}
            powers = (self.growth(x[1]) ** k for (x, _), k in own)
            found += prod(powers, start=PathValue({key - own: value.terms[key]}))
        return found

    def area(self, function: Callable[[Any], Any], low: Any, high: Any, *breaks: Any) -> Any:
        """Within a period the integrand is smooth and nearly level, so few nodes serve."""
        inside = (*range(int(low), int(high) + 1), *breaks)
        ends = sorted({low, high, *(x for x in inside if low < x < high)})
        rule = nodes(_NODES_A_PERIOD, mp.mp.prec)
        return sum(
            function(a + (b - a) * x) * ((b - a) * w) for a, b in pairwise(ends) for x, w in rule
        )

    def annuity(self, first: int, count: Any) -> Any:
        return sum(self.discount(first + k) for k in range(whole(count)))

    def accumulation(self, is_due: bool, count: Any) -> Any:
        fund: Any = 0
        for period in range(1, whole(count) + 1):
            fund = (fund + 1) * self.growth(period) if is_due else fund * self.growth(period) + 1
        return fund

    @cached_property
    def meanings(self) -> Meanings:
        return {
            **{name: partial(self.value, name) for name in self.equations.numbers},
            **{name: _elementary(name) for name in ("exp", "log")},
            "v": self.discount,
            "area": self.area,
            "annuity": partial(self.annuity, 1),
            "annuity_due": partial(self.annuity, 0),
            "accumulation": partial(self.accumulation, False),
            "accumulation_due": partial(self.accumulation, True),
        }


def _a_period_later(product: Product, path: Path) -> Any:
    found: Any = 1
    for ((_, name, time), shift), power in product:
        if shift is not None and (shift != 0 or power < 0):
            raise NotComputable("the reference takes no reciprocal of a stationary state")
        value = PathValue.of(path.value(name, time + 1))
        found = found * (value**power if shift == 0 else (value * power).exp())
    return found


class EquationReference(Route):
    """The equations at one point. ``Moments`` stands for a law that is seeded by the point."""

    def __init__(self, model: EquationModel, point: Point) -> None:
        self.model, self.equations, self.point = model, model.equations, point
        found, self.seed = self.equations, hash(tuple(point.values()))
        self.recursive = {name for name in found.updates if name in ancestors(found, [name])}
        unstarted = self.recursive - {term.name for term in found.starts}
        # The draws of a stationary past are a part of its state.
        self.stationary = unstarted | ancestors(found, unstarted)
        self.drawn_once = {k for k, d in found.draws.items() if not d.is_yearly} | {
            *found.lifetimes
        }
        bodies = sp.Tuple(*found.updates.values())
        self.longest_lag = int(max([0, *(t - x.args[0] for x in calls(bodies, found.numbers))]))
        self.transitions, self.long_run = cache(self._transitions), cache(self._long_run)
        self.means: dict[Hashable, Any] = {}
        self.path_type = Path

    def _transitions(self, name: str) -> Any:
        value, rows = Evaluator(self.point), self.equations.chains[name].transitions
        return mp.matrix([[value(chance) for chance in row] for row in rows])

    def _long_run(self, name: str) -> Any:
        """The chances of the regimes after 2^60 periods of a chain that may also stay put."""
        with mp.extraprec(80):
            matrix = (self._transitions(name) + mp.eye(self.transitions(name).rows)) / 2
            for _ in range(60):
                matrix *= matrix
        return +matrix[0, :]

    def paths(
        self, compute: Callable[[Path], Any], is_open: bool = False
    ) -> Iterator[tuple[Any, PathValue]]:
        """The chance of each path, and what is computed on it."""
        waiting: list[tuple[int, ...]] = [()]
        for number, script in enumerate(waiting):
            if number + len(waiting) > 2 * _MOST_PATHS:
                raise TooCostly(f"the reference lists at most {_MOST_PATHS:,} paths")
            path = self.path_type(self, script, is_open)
            value = path.closed(PathValue.of(compute(path)))
            waiting += path.others
            yield path.chance, value

    def _integral(self, draw: Any, factors: Factors) -> Any:
        return integral(draw[0], draw[1], factors, self.seed, mp.mp.prec)

    def _split(self, value: PathValue) -> Iterator[tuple[Product, Any]]:
        """Each product of the past's open values, with the mean of what multiplies it."""
        for key, coefficient in value.terms.items():
            past = frozenset(pair for pair in key if pair[0][0][0] == "past")
            yield past, PathValue({key - past: coefficient}).mean(self._integral)

    def _forgotten(self, product: Product) -> Any:
        """Go back period by period, until an exponential of the past is 1 plus its exponent."""
        terms: dict[Product, Any] = {product: mp.mpf(1)}
        for _ in range(4 * _MOST_PERIODS):
            rates = [k for key in terms for (_, shift), k in key if shift is None]
            if max(map(abs, [0, *rates])) ** 2 < mp.eps:
                break
            earlier = PathValue({})
            for key, coefficient in terms.items():
                for chance, value in self.paths(partial(_a_period_later, key), is_open=True):
                    for past, mean in self._split(value):
                        earlier += PathValue({past: coefficient * chance * mean})
            terms = earlier.terms
        else:
            raise TooCostly("the stationary state forgets its past too slowly for the reference")
        total = PathValue({})
        for key, coefficient in terms.items():
            exponent = sum(PathValue.draw(x) * k for (x, shift), k in key if shift is None)
            powers = frozenset(pair for pair in key if pair[0][1] is not None)
            total += PathValue({powers: coefficient}) * (exponent + 1)
        return mp.fsum(a * (self._past_mean(x) if x else 1) for x, a in total.terms.items())

    def _past_mean(self, product: Product) -> Any:
        """In the stationary state: run one period from an open past, and repeat that 2^40 times."""

        if product not in self.means and any(shift is None for (_, shift), _ in product):
            self.means[product] = self._forgotten(product)
        if product not in self.means:
            keys, entries = [frozenset(), product], dict[tuple[int, int], Any]()
            for row, key in enumerate(keys):
                for chance, value in self.paths(partial(_a_period_later, key), is_open=True):
                    for past, mean in self._split(value):
                        keys += [past] * (past not in keys)
                        entries[row, keys.index(past)] = (
                            entries.get((row, keys.index(past)), 0) + chance * mean
                        )
                if len(keys) > 60:
                    raise TooCostly("the stationary state has too many moments for the reference")
            matrix = mp.zeros(len(keys))
            for place, entry in entries.items():
                matrix[place] = entry
            for _ in range(40):
                if mp.mnorm(matrix[:, 1:], 1) < mp.eps:
                    break
                matrix *= matrix
            else:
                raise NotComputable("the recursion has no stationary state")
            self.means |= {key: matrix[row, 0] for row, key in enumerate(keys)}
        return self.means[product]

    @cached_property
    def _normal_past(self) -> dict[_Term, PathValue] | None:
        """Under normal draws and linear updates, the stationary state in independent normals."""
        draws = [
            self.equations.draws[k]
            for k in self.stationary
            if k not in self.equations.updates and k in self.equations.draws
        ]
        if self.stationary & set(self.equations.chains) or any(
            d.law.family != "Normal" for d in draws
        ):
            return None
        terms = [
            (name, -lag) for name in sorted(self.stationary) for lag in range(self.longest_lag)
        ]
        try:
            for _, value in self.paths(lambda p: sum(p.value(k, 1) for k in self.stationary), True):
                value.linear()
        except NotComputable:
            return None
        state = [PathValue.draw(("past", *term)) for term in terms]

        def mean(value: PathValue) -> Any:
            return mp.fsum(a * self._past_mean(past) for past, a in self._split(value))

        means = list(map(mean, state))
        covariance = mp.matrix(
            [
                [mean(x * y) - a * b for x, a in zip(state, means, strict=True)]
                for y, b in zip(state, means, strict=True)
            ]
        )
        sizes, directions = mp.eigsy(covariance)
        kept = [k for k, size in enumerate(sizes) if size > mp.eps * max(sizes) * 1000]
        normals = [PathValue.draw(("Normal", (0, 1), "past", k)) * mp.sqrt(sizes[k]) for k in kept]
        return {
            term: sum(
                (z * directions[row, k] for z, k in zip(normals, kept, strict=True)),
                PathValue.of(means[row]),
            )
            for row, term in enumerate(terms)
        }

    def past(self, name: str, time: int) -> PathValue:
        """A value of the stationary state at time 0 or before."""
        if self._normal_past is None:
            return PathValue.draw(("past", name, time))
        if (name, time) not in self._normal_past:
            raise NotComputable(f"the reference does not reach back to {name}({time})")
        return self._normal_past[name, time]

    def _on_path(
        self, evaluator: Evaluator, bound: dict[str, Any], factors: Sequence[sp.Expr], path: Path
    ) -> Any:
        """The product of one or two factors."""
        definitions = evaluator.definitions.values()
        own = {k: f for k, f in path.meanings.items() if k not in evaluator.definitions}
        inner = Evaluator(evaluator.point, definitions, {**evaluator.meanings, **own})
        inner.values |= {k: x for k, x in evaluator.values.items() if not isinstance(x, PathValue)}
        terms = {sp.Symbol(name): sp.Function(name)(0) for name in self.equations.timeless}
        values = {
            x: inner(_with_areas(substitute(x, terms)), bound) for x in dict.fromkeys(factors)
        }
        return values[factors[0]] * (values[factors[1]] if factors[1:] else 1)

    def _mean(self, evaluator: Evaluator, bound: dict[str, Any], *factors: sp.Expr) -> Any:
        for name in self.equations.fractions_in(sp.Tuple(*factors)):
            node = sp.Symbol(f"{name} node")
            terms = dict.fromkeys((sp.Symbol(name), sp.Function(name)(0)), node)
            fixed = [substitute(factor, terms) for factor in factors]
            rule = nodes(_NODES_A_PERIOD, mp.mp.prec)
            return mp.fsum(
                w * self._mean(evaluator, {**bound, node.name: x}, *fixed) for x, w in rule
            )
        if (
            option := tails.option_mean(self._outcomes, self._mean, evaluator, bound, factors)
        ) is not None:
            return option
        key = (factors, *sorted(bound.items()), *evaluator.definitions.values())
        if key not in self.means:
            paths = self.paths(partial(self._on_path, evaluator, bound, factors))
            parts = ((p * a, past) for p, value in paths for past, a in self._split(value))
            self.means[key] = mp.fsum(a * (self._past_mean(x) if x else 1) for a, x in parts)
        return self.means[key]

    def mean_discount(self, time: Any) -> Any:
        """E[v(time)]."""
        paths = self.paths(lambda path: path.discount(time))
        parts = ((p * a, past) for p, value in paths for past, a in self._split(value))
        return mp.fsum(a * (self._past_mean(x) if x else 1) for a, x in parts)

    def _moment(self, evaluator: Evaluator, bound: dict[str, Any], *arguments: sp.Expr) -> Any:
        *bodies, known = arguments
        if known:
            raise NotComputable("the reference takes no conditional moment under these equations")
        mean = partial(self._mean, evaluator, bound)
        return mean(*bodies) - (mean(bodies[0]) * mean(bodies[1]) if bodies[1:] else 0)

    def _outcomes(
        self, evaluator: Evaluator, bound: dict[str, Any], body: sp.Expr
    ) -> Iterator[tuple[Any, PathValue]]:
        return self.paths(partial(self._on_path, evaluator, bound, [body]))

    def _derivative(
        self, evaluator: Evaluator, bound: dict[str, Any], body: sp.Expr, by: sp.Symbol
    ) -> Any:
        """A one-sided difference, so that a parameter at the low end of its range stays in it."""
        step, values = Fraction(1, 2 ** (mp.mp.prec // 2 + 10)), []
        with mp.workprec(mp.mp.prec * 3 // 2 + 40):
            for k in range(3):
                point = {**self.point, by.name: Fraction(self.point[by.name]) + k * step}
                meanings = type(self)(self.model, point).meanings
                definitions = evaluator.definitions.values()
                values.append(Evaluator(point, definitions, meanings)(body, bound))
            return (4 * values[1] - 3 * values[0] - values[2]) / to_mp(2 * step)

    @property
    def meanings(self) -> Meanings:
        return {
            "diff": Unevaluated(self._derivative),
            **dict.fromkeys(("Expectation", "Covariance"), Unevaluated(self._moment)),
            **tails.meanings(self._outcomes),
        }
