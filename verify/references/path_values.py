"""Values on a path whose continuous draws are left open, with numeric coefficients.

A value is a sum of products, with one factor for each draw. Draws are independent, so its mean
needs only an integral in one variable for each factor.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.evaluation.evaluate import TooCostly

_MOST_PRODUCTS = 150_000
# A product is a set of ((draw, shift), power): (x + shift)^power, or with no shift exp(power x).
Product = frozenset[tuple[tuple[Any, Any], Any]]
_ONE: Product = frozenset()


class OfExponential(NamedTuple):
    """As a shift, it makes the base of a power exp(rate x) + constant."""

    rate: Any
    constant: Any


def factor_at(x: Any, shift: Any, power: Any) -> Any:
    if isinstance(shift, OfExponential):
        return (mp.exp(shift.rate * x) + shift.constant) ** power
    return mp.exp(power * x) if shift is None else (x + shift) ** power


class PathValue:
    def __init__(self, terms: dict[Product, Any]) -> None:
        self.terms = terms

    @staticmethod
    def of(value: Any) -> PathValue:
        return value if isinstance(value, PathValue) else PathValue({_ONE: value} if value else {})

    @staticmethod
    def draw(name: Hashable) -> PathValue:
        return PathValue({frozenset({((name, 0), 1)}): 1})

    def __add__(self, other: Any) -> PathValue:
        terms = dict(self.terms)
        for key, coefficient in PathValue.of(other).terms.items():
            terms[key] = terms.get(key, 0) + coefficient
        return PathValue({key: coefficient for key, coefficient in terms.items() if coefficient})

    def __mul__(self, other: Any) -> PathValue:
        right, terms = PathValue.of(other).terms, dict[Product, Any]()
        if len(self.terms) * len(right) > _MOST_PRODUCTS:
            raise TooCostly("the reference would multiply out too many terms")
        for first, a in self.terms.items():
            for second, b in right.items():
                powers = dict(first)
                for base, power in second:
                    powers[base] = powers.get(base, 0) + power
                key = frozenset(pair for pair in powers.items() if pair[1])
                terms[key] = terms.get(key, 0) + a * b
        return PathValue(terms)

    __radd__, __rmul__ = __add__, __mul__

    def linear(self) -> tuple[Any, dict[Hashable, Any]]:
        """The constant, and the multiple of each draw."""
        multiples = {}
        for key, coefficient in self.terms.items():
            for (name, shift), power in key:
                if len(key) > 1 or shift != 0 or power != 1:
                    raise NotComputable("the reference takes this function only of a linear form")
                multiples[name] = coefficient
        return self.terms.get(_ONE, 0), multiples

    def __pow__(self, exponent: Any) -> PathValue:
        if len(self.terms) == 1:
            ((key, coefficient),) = self.terms.items()
            raised = frozenset((base, power * exponent) for base, power in key)
            return PathValue({raised: mp.mpf(coefficient) ** exponent})
        if exponent == int(exponent) >= 0:
            found = PathValue.of(1)
            for _ in range(int(exponent)):
                found *= self
            return found
        key = max(self.terms, key=len, default=_ONE)
        if len(self.terms) == 2 and _ONE in self.terms and len(key) == 1:
            (((name, shift), rate),) = key
            if shift is None:
                base = (name, OfExponential(rate, self.terms[_ONE] / mp.mpf(self.terms[key])))
                return PathValue(
                    {frozenset({(base, exponent)}): mp.mpf(self.terms[key]) ** exponent}
                )
        constant, multiples = self.linear()
        if len(multiples) != 1:
            raise NotComputable("the reference takes no reciprocal of a sum of several draws")
        ((name, multiple),) = multiples.items()
        base = (name, constant / mp.mpf(multiple))
        return PathValue({frozenset({(base, exponent)}): mp.mpf(multiple) ** exponent})

    def __rpow__(self, base: Any) -> PathValue:
        return PathValue.exp(self * mp.log(base))

    def exp(self) -> PathValue:
        constant, multiples = self.linear()
        return PathValue(
            {frozenset(((k, None), a) for k, a in multiples.items()): mp.exp(constant)}
        )

    def log(self) -> PathValue:
        ((key, coefficient),) = self.terms.items() if len(self.terms) == 1 else [(None, 0)]
        if key is None or any(shift is not None for (_, shift), _ in key):
            raise NotComputable("the reference takes a logarithm only of an exponential")
        found: PathValue = sum(
            (PathValue.draw(name) * a for (name, _), a in key), PathValue.of(mp.log(coefficient))
        )
        return found

    def _refuse(self, *_: Any) -> Any:
        raise NotComputable("a comparison, min, max or abs of a continuous draw is not supported")

    __abs__ = __lt__ = __gt__ = __le__ = __ge__ = __sub__ = __rsub__ = _refuse

    def mean(self, integral: Callable[[Hashable, frozenset[tuple[Any, Any]]], Any]) -> Any:
        """``integral`` takes a draw and its factors, as (shift, power)."""
        total = []
        for key, coefficient in self.terms.items():
            by_draw: dict[Hashable, set[tuple[Any, Any]]] = {}
            for (name, shift), power in key:
                by_draw.setdefault(name, set()).add((shift, power))
            total.append(
                coefficient * mp.fprod(integral(k, frozenset(f)) for k, f in by_draw.items())
            )
        return mp.fsum(total)
