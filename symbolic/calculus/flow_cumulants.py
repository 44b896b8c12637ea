"""Joint cumulants of one policy's cash flows, over the lifetime alone.

At each time a life is alive, has just died, or was gone before. The cumulants of the flows at
different times factor into one part for each time, which is what makes a block quick to value.
"""

from __future__ import annotations

import itertools
from functools import cache

import sympy as sp

from ..core.derivation import require_zero

AMOUNTS = if_alive, if_dying = sp.symbols("if_alive if_dying")
CHANCES = alive, dying, gone = sp.symbols("alive dying gone")


def _at(expr: sp.Expr, time: int) -> sp.Expr:
    """The expression with its symbols marked for one of several times; the chances sum to 1."""
    marked = {symbol: sp.Symbol(f"{symbol}{time}") for symbol in (*AMOUNTS, *CHANCES)}
    return expr.xreplace({gone: 1 - alive - dying}).xreplace(marked)


def _central_moment(times: tuple[int, ...]) -> sp.Expr:
    """The joint central moment of the flows at these times, by summing over where death falls."""
    ranks = range(max(times) + 1)
    outcomes: list[tuple[sp.Expr, list[sp.Expr]]] = []
    for rank in ranks:
        before = [_at(if_alive, k) for k in range(rank)]
        none = [sp.S.Zero] * (len(ranks) - rank - 1)
        between = (_at(alive, rank - 1) if rank else 1) - _at(alive + dying, rank)
        outcomes.append((between, [*before, sp.S.Zero, *none]))
        outcomes.append((_at(dying, rank), [*before, _at(if_dying, rank), *none]))
    outcomes.append((_at(alive, ranks[-1]), [_at(if_alive, k) for k in ranks]))
    means = [sp.expand(sum(chance * paid[k] for chance, paid in outcomes)) for k in ranks]
    return sp.Add(*(c * sp.Mul(*(paid[k] - means[k] for k in times)) for c, paid in outcomes))


@cache
def factors() -> dict[str, sp.Expr]:
    """The factors, one for each time, into which the joint cumulants of a policy's flows split.

    With r < s < t, and each factor taken at its own time:

    Cov(s, t) = early(s) mean(t), and the third cumulants are (r, s, t): early middle mean; (r,
    r, t): early_square mean; (r, t, t): early late_square.
    """
    states = list(zip(CHANCES, (if_alive, if_dying, sp.S.Zero), strict=True))
    mean = sp.Add(*(chance * amount for chance, amount in states))

    def excess(amount: sp.Expr) -> sp.Expr:
        """Over the mean, in a form that is exactly 0 when the outcome is certain."""
        return sp.Add(*(chance * (amount - other) for chance, other in states))

    pairs = itertools.combinations(states, 2)
    variance = sp.Add(*(p * q * (a - b) ** 2 for (p, a), (q, b) in pairs))
    early = excess(if_alive)
    found = {
        "mean": mean,
        "early": early,
        "variance": variance,
        "middle": early - mean,
        "early_square": early**2 - variance,
        "late_square": variance - mean**2,
        "third": sp.Add(*(chance * excess(amount) ** 3 for chance, amount in states)),
    }
    products = {
        (0, 0): ["variance"],
        (0, 1): ["early", "mean"],
        (0, 0, 0): ["third"],
        (0, 0, 1): ["early_square", "mean"],
        (0, 1, 1): ["early", "late_square"],
        (0, 1, 2): ["early", "middle", "mean"],
    }
    residuals = (
        _central_moment(times) - sp.Mul(*(_at(found[name], k) for k, name in enumerate(names)))
        for times, names in products.items()
    )
    require_zero(residuals, "the cumulants of a policy's flows factor by time")
    return found
