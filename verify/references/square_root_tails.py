"""The mean of a quantity that compares one term of a square-root factor with a number.

Weighted by any exponential of the factors, that term has a scaled noncentral chi-square law (Cox,
Ingersoll and Ross, 1985). Its three parameters are matched to three integrated cumulants, a fourth
must confirm the law, and its density is then integrated.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...symbolic.core.implicit import crossing
from ...symbolic.evaluation.quadrature import integral
from .path_values import PathValue, Product
from .tails import draws_in, value_at

_Mean = Callable[[PathValue], Any]
_OTHER_LAW = "the reference takes a tail only of one term of a square-root factor"


def _law(weight: PathValue, term: PathValue, mean: _Mean) -> tuple[Any, Any, Any]:
    """It is a gamma draw whose shape is raised by a Poisson count: the shape, scale and mean."""
    moments, cumulants = [mean(weight * term**k) for k in range(5)], list[Any]()
    for n in range(4):
        lower = (math.comb(n, k) * own * moments[n - k] for k, own in enumerate(cumulants))
        cumulants.append((moments[n + 1] - mp.fsum(lower)) / moments[0])
    # The cumulant of order n is (n - 1)! scale^n (shape + n count).
    a, b, c, d = (own / math.factorial(n) for n, own in enumerate(cumulants))
    scale = (b - mp.sqrt(b * b - a * c)) / a
    count = b / scale**2 - a / scale
    shape = a / scale - count
    if abs(scale**4 * (shape + 4 * count) - d) > abs(d) * mp.sqrt(mp.eps) or not shape > 0:
        raise NotComputable(_OTHER_LAW)
    return shape, scale, count


def _at(gap: PathValue, draw: Any, x: Any) -> Any:
    return value_at(gap, {draw: x})


def _term_mean(key: Product, mean: _Mean) -> Any:
    steps = [PathValue(dict(name[1])) for (name, _), _ in key if name[0] == "step"]
    rest = frozenset(pair for pair in key if pair[0][0][0] != "step")
    if not steps:
        return mean(PathValue({rest: 1}))
    draw, *others = set().union(*map(draws_in, steps))
    if others:
        raise NotComputable(_OTHER_LAW)
    power = dict(rest).get((draw, 0), 0)
    weight = PathValue({rest - {((draw, 0), power)}: 1})
    shape, scale, count = _law(weight, PathValue.draw(draw), mean)
    spread = scale * mp.sqrt(shape + 2 * count)
    top = scale * (shape + count) + spread * mp.sqrt(8 * mp.mp.dps) + scale * 3 * mp.mp.dps
    ends = [mp.mpf(0), top]
    for gap in steps:
        above = [_at(gap, draw, x) > 0 for x in (0, top)]
        sign = 1 if above[1] else -1
        if above[0] != above[1]:
            cut = crossing(partial(_at, gap * sign, draw), (0, top))
            ends = [max(ends[0], cut), ends[1]] if sign > 0 else [ends[0], min(ends[1], cut)]
        elif not above[0]:
            return 0
    if ends == [0, top]:
        return mean(PathValue({rest: 1}))

    def weighted(x: Any) -> Any:
        z = x / scale
        return x**power * z ** (shape - 1) * mp.exp(-z - count) * mp.hyp0f1(shape, count * z)

    def in_logarithm(y: Any) -> Any:
        """Near 0 the density is a power, which is smooth only on this scale."""
        return weighted(high * mp.exp(-y)) * high * mp.exp(-y)

    low, high = ends
    area = integral(in_logarithm, 0, mp.log(high / low) if low else mp.inf) if low < high else 0
    return mean(weight) * area / scale / mp.gamma(shape)


def tail_mean(value: PathValue, mean: _Mean) -> Any:
    return mp.fsum(a * _term_mean(key, mean) for key, a in value.terms.items())
