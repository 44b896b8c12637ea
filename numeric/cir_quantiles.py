"""Quantiles and tail expectations of fixed payments under the CIR discount factor."""

from __future__ import annotations

import math

import numpy as np

from ..errors import NotComputable
from .cir import CirLaw, CirModel
from .discount import Array
from .distribution import GammaSum
from .figures import Figure

_FEWEST_BEYOND = 20


def _exact(distribution: GammaSum, probability: float, relative: float) -> tuple[Figure, Figure]:
    level, tail = (
        float(distribution.ppf(probability)),
        float(distribution.tail_expectation(probability)),
    )
    inputs = (relative + 1e-12) * (abs(level) + distribution.std())
    chance = float(distribution.cdf_error(level))
    through_density = chance / float(distribution.pdf(level)) if chance else 0.0
    beyond = chance / (1 - probability) * abs(tail - level) * 10
    return Figure.of(level, distribution.method, inputs + through_density), Figure.of(
        tail, distribution.method, inputs + beyond
    )


def _sampled(sample: Array, probability: float, method: str) -> tuple[Figure, Figure]:
    if min(probability, 1 - probability) * len(sample) < _FEWEST_BEYOND:
        raise NotComputable(f"fewer than {_FEWEST_BEYOND} of the paths lie beyond it")
    step = math.sqrt(probability * (1 - probability) / len(sample))
    low, level, high = np.quantile(
        sample, [probability - 2 * step, probability, probability + 2 * step]
    )
    excess = np.maximum(sample - level, 0) / (1 - probability)
    return Figure.of(level, method, (high - low) / 4), Figure.of(
        level + excess.mean(), method, excess.std() / len(sample) ** 0.5
    )


def distribution_figures(
    model: CirModel, law: CirLaw, amounts: Array, probabilities: tuple[float, ...]
) -> tuple[GammaSum, dict[str, Figure]]:
    table, terms = model.table, law.terms(amounts)
    if table.method == "panjer":
        from .panjer import PanjerSum

        distribution: GammaSum = PanjerSum(terms)
    else:
        distribution = GammaSum(terms)
    simulate = table.method == "simulation" and probabilities
    sample = model.simulated(amounts, table.paths, table.seed) if simulate else None
    method = (
        f"exact simulation of {table.paths:,} paths, seed {table.seed}; the error is the "
        "standard error"
    )
    found = {}
    for p in probabilities:
        try:
            found[p] = (
                _exact(distribution, p, law.relative)
                if sample is None
                else _sampled(sample, p, method)
            )
        except NotComputable as error:
            found[p] = Figure.missing(str(error)), Figure.missing(str(error))
    names = enumerate(("quantiles", "tail_expectations"))
    return distribution, {f"{name}.{p}": pair[k] for k, name in names for p, pair in found.items()}
