"""Polynomials in discount factors with numeric coefficients, multiplied out term by term."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...errors import InputError, NotComputable
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Unevaluated, whole

Powers = tuple[tuple[int, int], ...]
_MAX_PRODUCTS = 500_000


class Discounts:
    """A polynomial in discount factors; ``terms`` maps ((time, power), ...) to a coefficient.

    The pair (-k, x) stands for exp(x eps(k)), as in a conditional mean inside another mean.
    """

    def __init__(self, terms: dict[Powers, Any]) -> None:
        self.terms = terms

    @staticmethod
    def factor(time: Any) -> Discounts:
        if whole(time) < 0:
            raise NotComputable("a discount factor for a negative time")
        return Discounts({((whole(time), 1),) if time else (): 1})

    @staticmethod
    def of(value: Any) -> Discounts:
        return value if isinstance(value, Discounts) else Discounts({(): value})

    def __add__(self, other: Any) -> Discounts:
        terms = dict(self.terms)
        for key, coefficient in Discounts.of(other).terms.items():
            terms[key] = terms.get(key, 0) + coefficient
        return Discounts(terms)

    def __mul__(self, other: Any) -> Discounts:
        right = Discounts.of(other).terms
        if len(self.terms) * len(right) > _MAX_PRODUCTS:
            raise NotComputable("the polynomial has too many terms")
        terms: dict[Powers, Any] = {}
        for first, a in self.terms.items():
            for second, b in right.items():
                joint = dict(first)
                for time, power in second:
                    joint[time] = joint.get(time, 0) + power
                key = tuple(sorted(pair for pair in joint.items() if pair[1]))
                terms[key] = terms.get(key, 0) + a * b
        return Discounts(terms)

    def __abs__(self) -> Any:
        raise InputError("what is inside a moment must be a polynomial in discount factors")

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, exponent: Any) -> Discounts:
        power = whole(exponent)
        if len(self.terms) == 1:
            ((key, coefficient),) = self.terms.items()
            return Discounts({tuple((time, k * power) for time, k in key): coefficient**power})
        if power < 0:
            raise NotComputable("the quantity is not a polynomial in discount factors")
        result = Discounts.of(1)
        for _ in range(power):
            result *= self
        return result

    def mean(self, of_monomial: Callable[[Powers], Any]) -> Any:
        return sum(c * (of_monomial(key) if key else 1) for key, c in self.terms.items())


def moment_meanings(of_monomial: Callable[[Powers, int, int], Any]) -> Meanings:
    """v, E and Cov for an evaluator, from the mean of a monomial given the first shocks.

    Its last argument says how many of those have values. An outer mean averages over the others.
    """

    def moment(evaluator: Evaluator, bound: dict[str, Any], *arguments: Any) -> Any:
        *bodies, known = arguments
        fixed = min(int(known), bound.get("shocks fixed", int(known)))
        values = {x: evaluator(x, {**bound, "shocks fixed": fixed}) for x in dict.fromkeys(bodies)}

        def mean(value: Any) -> Any:
            return Discounts.of(value).mean(lambda powers: of_monomial(powers, int(known), fixed))

        first, second = values[bodies[0]], values[bodies[-1]]
        return mean(first * second) + -1 * mean(first) * mean(second) if bodies[1:] else mean(first)

    return {
        "v": Discounts.factor,
        **dict.fromkeys(("Expectation", "Covariance"), Unevaluated(moment)),
    }
