"""Theorem 5.3 of Goovaerts and De Schepper: a gamma plus a compound Poisson.

The claim density is a mixture of Erlang densities at the largest rate. Counting their phases
turns the paper's integral equation into Panjer's recursion on whole numbers, with no grid.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ...errors import NotComputable
from ..core.arrays import Array
from .gamma_sum import GammaSum
from .inversion import Terms

MAX_PHASES = 200_000


def _phase_chances(terms: Terms, unit: float) -> tuple[Array, float]:
    """The law of the number of phases, and a bound on its error."""
    stay = 1 - unit / terms.scale
    rates = terms.noncentrality * (1 - stay)
    needed = (terms.cumulant(1) + 12 * terms.cumulant(2) ** 0.5 + 45 * terms.scale.max()) / unit
    if needed > MAX_PHASES:
        raise NotComputable(f"Panjer's recursion would need over {MAX_PHASES:,} terms")
    logs = np.empty(int(needed) + 2)
    shift = float(terms.shape * np.log1p(-stay).sum() - terms.noncentrality.sum())
    # The claim chances are geometric, so each convolution is carried in two running sums.
    plain, counted, last = np.zeros(len(stay)), np.zeros(len(stay)), 1.0
    logs[0] = shift
    for k in range(1, len(logs)):
        plain = stay * plain + last
        counted = stay * counted + plain
        last = float(terms.shape * (stay @ plain) + rates @ counted) / k
        if last > 1e100:
            plain, counted, shift, last = plain / last, counted / last, shift + np.log(last), 1.0
        logs[k] = shift + np.log(last) if last else -np.inf
    chances = np.exp(logs)
    return chances, abs(1 - float(chances.sum())) + 1e-15 * len(logs)


class PanjerSum(GammaSum):
    """A sum of positive ``Terms``, as a mixture of gamma laws at their smallest scale."""

    kind = "panjer"
    method = "the compound Poisson form, by Panjer's recursion"

    def __init__(self, terms: Terms, relative: float) -> None:
        if not len(terms.scale) or np.any(terms.scale < 0):
            raise NotComputable("Panjer's recursion needs payments that are not negative")
        super().__init__(terms, relative)
        self.unit = float(terms.scale.min())
        self.chances, self.error = _phase_chances(terms, self.unit)
        self.shapes = terms.shape * len(terms.scale) + np.arange(len(self.chances))

    def _integrals(self, levels: Array, power: int) -> tuple[Array, Array]:
        def one(level: float) -> float:
            x, shapes, above = max(level, 0) / self.unit, self.shapes, level >= self.mean()
            tail = special.gammaincc if above else special.gammainc
            if power == 0:
                terms = (
                    np.exp(special.xlogy(shapes - 1, x) - x - special.gammaln(shapes))
                    / self.unit
                    * (x > 0)
                )
            elif power == 1:
                terms = tail(shapes, x)
            else:
                terms = np.abs(shapes * tail(shapes + 1, x) - x * tail(shapes, x)) * self.unit
            return float(self.chances @ terms)

        return np.array([one(level) for level in levels]), np.full(len(levels), self.error)
