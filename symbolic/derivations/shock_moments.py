"""Moments of a sum of exponentials of one shock: Proposition 3 of Lai and Frees."""

from __future__ import annotations

import itertools
import math

import sympy as sp

from ...errors import InputError
from ..calculus.present_values import compositions
from ..core.algebra import series, total
from ..core.derivation import Derivation, Output, result_step
from ..core.domain import Parameter
from ..core.formula import Formula
from ..core.interest_model import Assumption
from ..core.limits import MAX_MOMENT_ORDER
from ..core.quantities import i, mgf, quantity
from ..models.arima import Arima
from .life import length, years

shock_sum_moment = quantity("shock_sum_moment", r"\operatorname{E}[X^{#1}]")


def derive_shock_moments(interest: Arima, order: int = 4) -> Derivation:
    """The moments of a sum of exponentials of one shock, such as next year's reserve."""
    if not 1 <= order <= MAX_MOMENT_ORDER:
        raise InputError(f"the order of the moments must be from 1 to {MAX_MOMENT_ORDER}")
    model = Arima(noise=interest.noise)
    weight, loading = quantity("weight", r"\theta_{#1}"), quantity("loading", r"\lambda_{#1}")
    steps, outputs = list(model.noise.steps), []
    for power in range(order, 0, -1):
        groups = []
        for powers in compositions(power):
            indices = sp.symbols(f"j1:{len(powers) + 1}")
            pairs = list(zip(indices, powers, strict=True))
            term = sp.Mul(*(weight(k) ** m for k, m in pairs)) * mgf(
                sp.Add(*(m * loading(k) for k, m in pairs))
            )
            for index, bound in itertools.pairwise([*indices, years]):
                term = series(sp.Sum, term, index, sp.S.Zero, bound - 1)
            groups.append(term * math.factorial(power) / math.prod(map(math.factorial, powers)))
        reason = (
            "Expand by the multinomial theorem over increasing indices, and apply M to each term."
        )
        steps.append(result_step(shock_sum_moment(power), sp.Add(*groups), reason))
        outputs.append(
            Output(
                f"moment{power}",
                steps[-1].left,
                Formula.of(steps[-1].right, model.noise.definitions),
            )
        )
    arrays = [
        length(40 if order <= 2 else 10),
        Parameter("weight", "array", -1e3, 1e3, (-1, 3), (0,), "N"),
        Parameter("loading", "array", -10, 10, (-2, 2), (0,), "N"),
    ]
    definition = total(
        lambda k: weight(k) * sp.exp(loading(k) * sp.Symbol("eps1")), i, 0, years - 1
    )
    assumptions = (
        Assumption(f"One shock is {model.noise.words}, and", sp.Symbol("X"), definition),
    )
    domain = model.domain.extended(arrays)
    title = "Moments of a sum of exponentials of one shock"
    return Derivation(
        title,
        model,
        assumptions,
        tuple(steps),
        model.noise.definitions,
        tuple(outputs),
        domain,
        remarks=model.noise.remarks,
    )
