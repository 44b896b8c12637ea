"""Probabilities, quantiles and means with kinks, on each path of a model's discrete draws.

A comparison of open draws is a further factor on the path, which is 1 or 0. The draws in it are
turned so that it depends on only one of them, and that one is integrated against its density.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from ...symbolic.core.algebra import COMPARE, rewrite
from ...symbolic.core.implicit import crossing
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Unevaluated
from ...symbolic.language.events import LAW_QUERIES, Choice
from .densities import between, integral, landmarks, poisson_chances
from .path_values import OfExponential, PathValue, Product, factor_at

# The chance of each path, and the value of a quantity on it.
Outcomes = Callable[[Evaluator, dict[str, Any], sp.Expr], Iterable[tuple[Any, PathValue]]]
_KINKS = (sp.Max, sp.Min, sp.Abs, sp.Piecewise)
_ONE: Product = frozenset()
_SCORE = ("Normal", (0, 1), "score", 0)


def with_choices(expr: sp.Basic) -> sp.Basic:
    def rule(node: sp.Basic) -> sp.Basic | None:
        if isinstance(node, Expectation | Covariance) or node.func in LAW_QUERIES:
            return node
        if not isinstance(node, _KINKS):
            return None
        if node.is_Piecewise:
            return with_choices(Choice.of(node))
        found, *others = map(with_choices, node.args)
        for other in others or [-found]:
            test = (sp.Lt if isinstance(node, sp.Min) else sp.Gt)(found, other, evaluate=False)
            found = Choice(test, found, other)
        return found

    return rewrite(expr, rule)


def draws_in(value: PathValue) -> set[Any]:
    return {name for key in value.terms for (name, _), _ in key}


def _number(value: Any) -> Any:
    """None if it holds an open draw."""
    return None if any(PathValue.of(value).terms) else PathValue.of(value).terms.get(_ONE, 0)


def _with(value: PathValue, new: dict[Any, Any]) -> PathValue:
    """With numbers or linear forms in place of some draws."""
    terms: dict[Product, Any] = {}
    for key, coefficient in value.terms.items():
        product = PathValue({frozenset(x for x in key if x[0][0] not in new): coefficient})
        exponent = PathValue({})
        for (name, shift), power in (x for x in key if x[0][0] in new):
            if shift is None:
                exponent += new[name] * power
            elif isinstance(shift, OfExponential):
                product *= (PathValue.of(new[name] * shift.rate).exp() + shift.constant) ** power
            elif isinstance(new[name], PathValue):
                product *= (new[name] + shift) ** power
            else:
                product *= mp.mpf(new[name] + shift) ** power
        for own, a in (product * exponent.exp()).terms.items():
            terms[own] = terms.get(own, 0) + a
    return PathValue({key: a for key, a in terms.items() if a})


def _above(left: Any, right: Any, or_equal: bool) -> Any:
    """1 or 0, or an open factor. A difference that is only rounding is a tie."""
    gap = PathValue.of(left) + PathValue.of(right) * -1
    for step in (name for name in draws_in(gap) if name[0] == "step"):
        if_so, if_not = (_above(_with(gap, {step: k}), 0, or_equal) for k in (1, 0))
        return _mixed(PathValue.draw(step), if_so, if_not)
    if (number := _number(gap)) is None:
        return PathValue.draw(("step", frozenset(gap.terms.items()), or_equal))
    size = max(abs(_number(left) or 0), abs(_number(right) or 0))
    return int(or_equal if abs(number) <= mp.eps**0.8 * size else number > 0)


def _mixed(step: PathValue, if_so: Any, if_not: Any) -> PathValue:
    return PathValue.of(step * (PathValue.of(if_not) * -1 + if_so) + if_not)


def _truth(evaluator: Evaluator, bound: dict[str, Any], test: sp.Basic) -> Any:
    if isinstance(test, sp.And | sp.Or):
        found = PathValue.of(1)
        for part in (PathValue.of(_truth(evaluator, bound, x)) for x in test.args):
            found *= part if isinstance(test, sp.And) else part * -1 + 1
        return found if isinstance(test, sp.And) else found * -1 + 1
    if isinstance(test, sp.ITE):
        condition, if_so, if_not = test.args
        return _truth(evaluator, bound, (condition & if_so) | (~condition & if_not))
    left, right = (evaluator(side, bound) for side in test.args)
    if test.rel_op in ("==", "!="):
        is_equal = PathValue.of(_above(left, right, True)) * _above(right, left, True)
        return is_equal if test.rel_op == "==" else is_equal * -1 + 1
    sides = (left, right) if COMPARE[test.rel_op](1, 0) else (right, left)
    return _above(*sides, "=" in test.rel_op)


def _choose(evaluator: Evaluator, bound: dict[str, Any], test: sp.Basic, *values: sp.Expr) -> Any:
    truth = _truth(evaluator, bound, test)
    if (number := _number(truth)) is not None:
        return evaluator(values[0 if number else 1], bound)
    return _mixed(truth, *(evaluator(value, bound) for value in values))


def value_at(value: PathValue, point: dict[Any, Any]) -> Any:
    """Its number, with a value for each of its draws."""
    terms = value.terms.items()
    return mp.fsum(a * mp.fprod(factor_at(point[x], s, k) for (x, s), k in key) for key, a in terms)


def _rounded(value: PathValue) -> PathValue:
    """Without the terms and exponentials that turning the draws has left as rounding errors."""
    found, noise = PathValue({}), mp.eps**0.85
    largest = max((abs(a) for key, a in value.terms.items() if key), default=0)
    for key, a in value.terms.items():
        if abs(a) > noise * largest or not any(base[1] == 0 for base, _ in key):
            found += PathValue({frozenset(x for x in key if abs(x[1]) > noise): a})
    return found


def _levelled(gap: PathValue) -> PathValue:
    """Of the same sign, but divided by the exponentials of its simplest term."""
    own = frozenset(x for x in min(gap.terms, key=len) if x[0][1] is None)
    return gap * PathValue({frozenset((base, -k) for base, k in own): 1})


def _turned(gap: PathValue) -> dict[Any, PathValue]:
    """Normal draws in new independent ones, of which the first points the way the gap changes.

    It is Householder's reflection.
    """
    key = max(gap.terms, key=len)
    is_linear = all(base[1] is not None for base, _ in key)
    multiples = gap.linear()[1] if is_linear else {name: k for (name, _), k in key}
    draws: list[Any] = sorted(draws_in(gap), key=str)
    way = [multiples.get(x, 0) * x[1][1] for x in draws]
    way[0] += mp.norm(way) * (-1 if way[0] < 0 else 1)
    scores = [_SCORE, *(("Normal", (0, 1), "across", x) for x in draws[1:])]
    scale = 2 / (mp.fdot(way, way) or 1)
    return {
        x: PathValue(
            {
                frozenset({((z, 0), 1)}): x[1][1] * ((row == k) - scale * way[row] * way[k])
                for k, z in enumerate(scores)
            }
        )
        + x[1][0]
        for row, x in enumerate(draws)
    }


def _crossings(gap: PathValue, draw: Any) -> list[Any]:
    """Where it changes sign, between neighbouring landmarks of the draw's law or at a pole."""
    shifts = {shift for key in gap.terms for (_, shift), k in key if k < 0} - {None}
    poles = {-shift for shift in shifts if not isinstance(shift, OfExponential)}
    marks = landmarks(*draw[:2])
    near = [x + k * mp.sqrt(mp.eps) for x in poles for k in (-1, 1) if marks[0] < x < marks[-1]]
    found, marks = [], sorted({*marks, *near} - poles)
    for (a, left), (b, right) in itertools.pairwise((x, value_at(gap, {draw: x})) for x in marks):
        if (left > 0) != (right > 0):
            sign, inside = 1 if right > 0 else -1, [x for x in poles if a < x < b]
            found += inside or [crossing(lambda x, s=sign: s * value_at(gap, {draw: x}), (a, b))]  # type: ignore[misc]
    return found


@lru_cache(maxsize=2_000)
def _stretches(steps: frozenset[Any], draw: Any, precision: int) -> list[tuple[Any, Any]]:
    """The intervals of one draw on which all the steps are 1."""
    gaps, marks = [PathValue(dict(step[1])) for step in steps], landmarks(*draw[:2])
    ends = [marks[0], *sorted({x for gap in gaps for x in _crossings(gap, draw)}), marks[-1]]
    return [
        (None if a == marks[0] else a, None if b == marks[-1] else b)
        for a, b in itertools.pairwise(ends)
        if all(value_at(gap, {draw: a + (b - a) / mp.pi}) > 0 for gap in gaps)
    ]


def _factors(key: Product, draw: Any) -> frozenset[tuple[Any, Any]]:
    return frozenset((shift, k) for (name, shift), k in key if name == draw)


def _through_their_sum(steps: Sequence[Any], draws: Sequence[Any]) -> None:
    for gap in (PathValue(dict(step[1])) for step in steps):
        others = dict.fromkeys(draws_in(gap), mp.mpf(1) / 7)
        values = [value_at(gap, others | {x: others.get(x, mp.mpf(1) / 7) + 1}) for x in draws]
        if not all(mp.almosteq(x, values[0], mp.sqrt(mp.eps)) for x in values):
            raise NotComputable("the reference compares such draws only through their sum")


def _moved(steps: Iterable[Any], new: dict[Any, Any]) -> PathValue:
    """The product of the steps, with values in place of some draws."""
    found = PathValue.of(1)
    for _, terms, or_equal in steps:
        gap = _rounded(_with(PathValue(dict(terms)), new))
        size = max(abs(a) for _, a in terms)
        is_fixed = _number(gap) is not None
        found *= _above(gap + size, size, or_equal) if is_fixed else _above(gap, 0, or_equal)
    return found


def _over_poisson(key: Product, steps: Sequence[Any], draws: Sequence[Any]) -> Any:
    """By the convolution of each draw's chances, weighted by its own factors."""
    _through_their_sum(steps, draws)
    weights = [mp.mpf(1)]
    for x in draws:
        factor = PathValue({frozenset(pair for pair in key if pair[0][0] == x): 1})
        own = [p * value_at(factor, {x: mp.mpf(k)}) for k, p in enumerate(poisson_chances(x[1][0]))]
        weights = [
            mp.fdot(
                (weights[k], own[n - k])
                for k in range(max(0, n - len(own) + 1), min(n + 1, len(weights)))
            )
            for n in range(len(weights) + len(own) - 1)
        ]
        while len(weights) > 1 and abs(weights[-1]) < mp.eps**1.2 * max(map(abs, weights)):
            weights.pop()
    rest = PathValue({frozenset(x for x in key if x[0][0] not in (*draws, *steps)): 1})
    zeros = dict.fromkeys(draws, 0)
    return mp.fsum(
        p * _mean(rest * _moved(steps, zeros | {draws[0]: n})) for n, p in enumerate(weights)
    )


def _over_gammas(key: Product, steps: Sequence[Any], draws: Sequence[Any]) -> Any:
    """Weighted by their own factors they are gamma draws still, and their density on the plane
    where they sum to s is a power of s times an exponential (Liouville's integral)."""
    _through_their_sum(steps, draws)
    own = [dict(_factors(key, x)) for x in draws]
    rates = [1 / x[1][1] - factors.get(None, 0) for x, factors in zip(draws, own, strict=True)]
    if any(set(x) - {0, None} for x in own) or not mp.almosteq(
        min(rates), max(rates), mp.sqrt(mp.eps)
    ):
        raise NotComputable("the reference sums only gamma draws of one scale")
    shape = mp.fsum(x[1][0] + factors.get(0, 0) for x, factors in zip(draws, own, strict=True))
    total = PathValue.draw(("Gamma", (shape, 1 / rates[0]), "total", 0))
    chance = _mean(_moved(steps, dict.fromkeys(draws, 0) | {draws[0]: total}))
    return chance * _mean(PathValue({frozenset(x for x in key if x[0][0] not in steps): 1}))


def _term_mean(key: Product) -> Any:
    every = {name for (name, _), _ in key}
    inside = {x: draws_in(PathValue(dict(x[1]))) for x in every if x[0] == "step"}
    if any(x[0] == "past" for x in every.union(*inside.values())):
        raise NotComputable("the reference takes a tail only of a stationary state that is normal")
    if not inside:
        return mp.fprod(integral(*x[:2], _factors(key, x), 0, mp.mp.prec) for x in every)
    first = max(inside, key=lambda x: len(inside[x]))
    steps, draws = [x for x in inside if inside[x] & inside[first]], sorted(inside[first], key=str)
    others = PathValue({frozenset(x for x in key if x[0][0] not in steps): 1})
    if counts := [x for x in draws if x[0] == "Poisson"]:
        return _over_poisson(key, steps, counts)
    if certain := {x: x[1][0] for x in draws if x[0] in ("Normal", "Laplace") and not x[1][1]}:
        return _mean(_with(others, certain) * _moved(steps, certain))
    if not draws[1:]:
        rest = PathValue({frozenset(x for x in key if x[0][0] not in (*steps, *draws)): 1})
        (draw,), stretches = draws, _stretches(frozenset(steps), draws[0], mp.mp.prec)
        parts = (between(*draw[:2], _factors(key, draw), *ends, mp.mp.prec) for ends in stretches)
        return mp.fsum(parts) * _mean(rest)
    if all(x[0] == "Gamma" for x in draws):
        return _over_gammas(key, steps, draws)
    if any(x[0] != "Normal" or x == _SCORE for x in draws):
        raise NotComputable("the reference takes a tail only along one sum of draws")
    levelled = [
        ("step", frozenset(_levelled(PathValue(dict(x[1]))).terms.items()), x[2]) for x in steps
    ]
    gap = PathValue(dict(levelled[steps.index(first)][1]))
    new = _turned(gap) if draws_in(gap) else {}
    return _mean(_rounded(_with(others, new)) * _moved(levelled, new))


def _mean(value: PathValue) -> Any:
    return mp.fsum(a * _term_mean(key) for key, a in value.terms.items())


def _merged(outcomes: Iterable[tuple[Any, PathValue]]) -> Iterator[tuple[Any, PathValue]]:
    """Paths with the same value, but for rounding, as one."""
    merged: dict[Any, tuple[Any, PathValue]] = {}
    for chance, value in outcomes:
        key = _number(value)
        key = frozenset(value.terms.items()) if key is None else mp.nstr(key, mp.mp.dps - 4)
        merged[key] = (merged.get(key, (0,))[0] + chance, value)
    return iter(merged.values())


def _quantile(paths: list[tuple[Any, PathValue]], level: Any) -> Any:
    if not 0 < level < 1:
        raise NotComputable("the level of a quantile lies between 0 and 1")
    reached, numbers = level * (1 - mp.ldexp(mp.eps, 16)), [_number(x) for _, x in paths]
    if None not in numbers:
        ordered = sorted(zip(numbers, (chance for chance, _ in paths), strict=True))
        totals = itertools.accumulate(chance for _, chance in ordered)
        return next(x for (x, _), total in zip(ordered, totals, strict=True) if total >= reached)

    def excess(x: Any) -> Any:
        return mp.fsum(p * _mean(PathValue.of(_above(x, own, True))) for p, own in paths) - reached

    with mp.workdps(15):  # Quadrature is cheap at so few digits.
        rough = crossing(excess)
    low, high = (rough + k * abs(rough) / 10**9 for k in (-1, 1))
    return crossing(excess, (low, high) if excess(low) < 0 <= excess(high) else None)


def option_mean(
    outcomes: Outcomes,
    mean: Callable[..., Any],
    evaluator: Evaluator,
    bound: dict[str, Any],
    factors: Sequence[sp.Expr],
) -> Any:
    """The mean of a product that compares open draws. None for any other."""
    if (body := with_choices(sp.Mul(*factors))) == sp.Mul(*factors):
        return None
    paths = list(outcomes(evaluator, bound, body))
    if not any(name[0] == "step" for _, value in paths for name in draws_in(value)):
        return None
    return mp.fsum(chance * _mean(value) for chance, value in _merged(paths))


def meanings(outcomes: Outcomes) -> Meanings:
    def chance(evaluator: Evaluator, bound: dict[str, Any], test: sp.Basic) -> Any:
        paths = outcomes(evaluator, bound, Choice(with_choices(test), 1, 0))
        return mp.fsum(p * _mean(value) for p, value in _merged(paths))

    def at_level(evaluator: Evaluator, bound: dict[str, Any], body: sp.Expr, level: sp.Expr) -> Any:
        paths = _merged(outcomes(evaluator, bound, with_choices(body)))
        return _quantile(list(paths), evaluator(level, bound))

    return {
        "Probability": Unevaluated(chance),
        "Quantile": Unevaluated(at_level),
        Choice.__name__: Unevaluated(_choose),
    }
