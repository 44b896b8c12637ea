"""The tail of a value on a path, by quadrature along the one normal score on which it depends."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Unevaluated
from .densities import half_line
from .path_values import PathValue

# The chance of each path, and the value of a quantity on it.
Outcomes = Callable[[Evaluator, dict[str, Any], sp.Expr], Iterable[tuple[Any, PathValue]]]
_NOT_NORMAL = "the reference takes a tail only of a normal or lognormal quantity"


def along_a_score(value: PathValue) -> Callable[[Any], Any]:
    """A rising function of one standard normal score that has the same law as the value."""
    shift = value.terms.get(frozenset(), 0)
    varying = PathValue({key: a for key, a in value.terms.items() if key})
    is_exponential = any(base[1] is None for key in varying.terms for base, _ in key)
    sign = mp.sign(next(iter(varying.terms.values()))) if is_exponential else 1
    centre, multiples = ((varying * sign).log() if is_exponential else varying).linear()
    draws: list[tuple[Any, Any]] = list(multiples.items())
    if any(draw[0] != "Normal" for draw, _ in draws):
        raise NotComputable(_NOT_NORMAL)
    centre += mp.fsum(a * draw[1][0] for draw, a in draws)
    spread = mp.sqrt(mp.fsum((a * draw[1][1]) ** 2 for draw, a in draws))
    if is_exponential:
        return lambda z: shift + sign * mp.exp(centre + sign * spread * z)
    return lambda z: shift + centre + spread * z


def _beyond(score: Any, function: Callable[[Any], Any]) -> Any:
    """The integral against the normal density from a score of at least 0 on."""
    rate = 1 + score

    def weighted(u: Any) -> Any:
        return function(score + u / rate) * mp.exp(-u / rate * (score + u / rate / 2))

    return half_line(weighted) * mp.npdf(score) / rate


def _from(score: Any, function: Callable[[Any], Any]) -> Any:
    if score >= 0:
        return _beyond(score, function)
    whole = _beyond(mp.mpf(0), lambda z: function(z) + function(-z))
    return whole - (_beyond(-score, lambda z: function(-z)) if mp.isfinite(score) else 0)


def _crossing(rising: Callable[[Any], Any]) -> Any:
    """By bisection. It is infinite if the function keeps one sign."""
    low, high = -(mp.mpf(2) ** 60), mp.mpf(2) ** 60
    if rising(low) > 0 or rising(high) <= 0:
        return -mp.inf if rising(low) > 0 else mp.inf
    for _ in range(mp.mp.prec + 70):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return low


def upper_tail(value: PathValue, power: int) -> Any:
    """The mean of value^power over the event that the value is positive."""
    if not any(value.terms):
        number = value.terms.get(frozenset(), mp.mpf(0))
        # A difference that is only rounding is a tie. The tests run at two precisions.
        return number**power if number > mp.eps**0.8 else mp.mpf(0)
    rising = along_a_score(value)
    score = _crossing(rising)
    return mp.mpf(0) if score == mp.inf else _from(score, lambda z: rising(z) ** power)


def quantile(value: PathValue, level: Any) -> Any:
    """By Newton's method on the logarithm of the tail, which is concave."""
    if not 0 < level < 1:
        raise NotComputable("the level of a quantile lies between 0 and 1")
    tail, score = min(level, 1 - level), mp.mpf(0)
    for _ in range(100):
        found = _from(score, lambda _: 1)
        score += (step := mp.log(found / tail) * found / mp.npdf(score))
        if abs(step) < mp.eps**0.6:
            return along_a_score(value)(score if level > 0.5 else -score)
    raise NotComputable("the quantile does not settle")


def _tail(power: int, outcomes: Iterable[tuple[Any, PathValue]]) -> Any:
    return mp.fsum(chance * upper_tail(value, power) for chance, value in outcomes)


def option_mean(
    outcomes: Outcomes,
    mean: Callable[..., Any],
    evaluator: Evaluator,
    bound: dict[str, Any],
    factors: Sequence[sp.Expr],
) -> Any:
    """The mean of max(a, b) or min(a, b). None for any other product."""
    body, *others = factors
    if others or not isinstance(body, sp.Max | sp.Min) or len(body.args) != 2:
        return None
    sign, (first, second) = 1 if isinstance(body, sp.Max) else -1, body.args
    excess = _tail(1, outcomes(evaluator, bound, sign * (second - first)))
    return mean(evaluator, bound, first) + sign * excess


def meanings(outcomes: Outcomes) -> Meanings:
    def above(evaluator: Evaluator, bound: dict[str, Any], body: sp.Expr) -> Any:
        return _tail(0, outcomes(evaluator, bound, body))

    def at_level(evaluator: Evaluator, bound: dict[str, Any], body: sp.Expr, level: sp.Expr) -> Any:
        (_, value), *others = outcomes(evaluator, bound, body)
        if others:
            raise NotComputable("the reference takes no quantile of a mixture")
        return quantile(value, evaluator(level, bound))

    return {
        "chance_positive": Unevaluated(above),
        "chance_not_negative": Unevaluated(lambda own, bound, body: 1 - above(own, bound, -body)),
        "Quantile": Unevaluated(at_level),
    }
