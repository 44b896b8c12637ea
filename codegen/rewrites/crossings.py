"""Where a difference inside a user's formula passes through 0, and so loses its digits."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from ...symbolic.core.domain import Domain
from ...symbolic.evaluation.evaluate import Evaluator, Point, real
from ...symbolic.evaluation.sampling import find

_MOST_DIFFERENCES, _TRIES, _HALVINGS = 12, 12, 70


def _differences(value: sp.Expr) -> list[sp.Expr]:
    found = value.atoms(sp.Add)
    found |= {node.args[0] - node.args[1] for node in value.atoms(sp.Min, sp.Max)}
    found |= {node.args[0] - 1 for node in value.atoms(sp.log)}
    found |= value.atoms(sp.sin, sp.cos)
    return sorted(found, key=lambda node: (sp.count_ops(node), str(node)))[:_MOST_DIFFERENCES]


def _root(difference: sp.Expr, point: Point, name: str, other: Fraction) -> Fraction | None:
    def is_positive(at: Fraction) -> bool:
        return bool(real(Evaluator({**point, name: at})(difference)) > 0)

    low, high = point[name], other
    try:
        with mp.workdps(60):
            if (side := is_positive(low)) == is_positive(high):
                return None
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (middle, high) if is_positive(middle) == side else (low, middle)
    except NotComputable:
        return None
    return Fraction(low)


def approaches(value: sp.Expr, domain: Domain) -> Iterator[list[dict[str, Any]]]:
    """For each crossing away from 0, points that come ever closer to it from one side."""
    rng = Random(2)
    for difference in _differences(value):
        reals = [p for p in domain.parameters if p.kind == "real" and difference.has(p.symbol)]
        for _ in range(_TRIES * bool(reals)):
            point, p = find(domain, rng, attempts=20), rng.choice(reals)
            end = Fraction(rng.choice((p.low, p.high)))
            root = point and _root(difference, point, p.name, end)
            if point and root and abs(root) > 1e-15 * (p.high - p.low):
                for sign in (-1, 1):
                    near = (root * (1 + Fraction(sign, 10**k)) for k in (2, 5, 8, 11, 14))
                    yield [{**point, p.name: at} for at in near]
                break
