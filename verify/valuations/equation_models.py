"""A study's equations as a numeric model, whose formulas are tested before they are used."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import mpmath as mp
import numpy as np
import sympy as sp

from ...bridge.choice import Laws, model_of
from ...bridge.diffusions import compiled_diffusion, is_continuous
from ...bridge.programs import compiled
from ...errors import CheckFailed, NotComputable
from ...models.equations import ValuedEquations
from ...numeric.core.arrays import Array
from ...numeric.core.estimate import Estimate
from ...numeric.models.interface import InterestModel
from ...numeric.models.law import DiscountLaw
from ...symbolic.core.quantities import Expectation, t, v
from ...symbolic.evaluation.evaluate import Evaluator
from ...symbolic.models.equations import EquationModel
from ..references.bounded import Bounded
from ..references.equations import EquationReference

_PERIODS, _FEW_PATHS, _DIGITS, _PATHS = 3, 100, 20, 32_768


def _raw_moments(law: DiscountLaw, amounts: Array) -> Iterator[Estimate]:
    """From order 1, for as long as the law has them."""
    cumulants = [law.expected(amounts), law.covariance_of(amounts, amounts)]
    raw = [Estimate(1.0, 0.0)]
    with suppress(NotComputable):
        for n in range(1, 5):
            cumulants += [law.cumulant(amounts, n)] if n > 2 else []
            terms = (cumulants[k] * raw[n - 1 - k] * math.comb(n - 1, k) for k in range(n))
            raw.append(sum(terms, Estimate(0.0, 0.0)))
            if not math.isfinite(raw[-1].value + raw[-1].error):
                return
            yield raw[-1]


def _references(table: ValuedEquations, amounts: Array, origin: int) -> Callable[[int], Bounded]:
    """By order: in mpmath, or where that route gives up, by the reference of ``--verify``."""
    model, last = compiled(table), len(amounts) - 1
    growth: sp.Expr = model.equations.growth
    grown = [growth.subs(t, origin - k) for k in range(origin)]
    due = map(int, np.flatnonzero(amounts))
    value = sp.Add(*(sp.Mul(*grown[:k]) if origin else v(k) for k in due))
    symbolic = EquationModel(model.text)
    # Sequences that interest does not use need no values for their parameters.
    vars(symbolic)["equations"] = model.equations
    meanings = EquationReference(symbolic, {}).meanings
    families = {draw.family for draw in model.program.draws.values()}
    has_long_past = model.program.stationary and families - {"Normal"}

    def moment(order: int) -> Bounded:
        with suppress(NotComputable), mp.workdps(_DIGITS):
            if order > 1 and has_long_past:
                raise NotComputable("each order would take seconds")
            found = float(Evaluator({}, (), meanings)(Expectation(value**order, sp.Tuple())))
            return Bounded(found, 1e-12 * abs(found))
        from ..references.equation_discounting import reference_for
        from ..references.loss_laws import over_batches

        reference = reference_for(table, last)
        reference = reference.valued_at(origin) if origin else reference
        if not reference.is_sampled:
            means = reference.power_means(amounts[None], order)
            return Bounded(means.value[0], means.error[0])
        powers = (amounts @ reference.draw(np.random.default_rng(0), _PATHS)) ** order
        return over_batches(np.mean, powers)

    return moment


def check_formulas(table: ValuedEquations, laws: Laws, accumulates: bool) -> None:
    """Compare four moments of two payments with the reference, which only runs the equations."""

    def paths(periods: int) -> int:
        draws = compiled(table).program.drawn(periods)
        return math.prod(len(own) for _, _, family, own in draws if family == "Discrete")

    def serves(periods: int) -> bool:
        with suppress(NotComputable):
            return paths(periods) <= _FEW_PATHS and bool(laws(periods, periods * accumulates))
        return False

    last = next((k for k in range(_PERIODS, 1, -1) if serves(k)), 1)
    amounts, origin = np.isin(range(last + 1), (1, last)).astype(float), last * accumulates
    reference = _references(table, amounts, origin)
    for order, found in enumerate(_raw_moments(laws(last, origin), amounts), 1):
        _compare(order, found, reference(order))


def _compare(order: int, found: Estimate, expected: Bounded) -> None:
    if abs(found.value - expected.value) > found.error + expected.error:
        raise CheckFailed(
            f"the formulas derived for this model give {found.value:.12g} for a moment of "
            f"order {order}, and its equations give {expected.value:.12g}"
        )


def _tested_diffusion(table: ValuedEquations) -> InterestModel:
    """Two moments of two payments must agree with the reference, which integrates the equations."""
    from ..references.equation_discounting import reference_for

    model, amounts = compiled_diffusion(table).model, np.array([0.0, 1, 1])
    reference, law = reference_for(table, 2), model.discount(2)
    with suppress(NotComputable):
        for order, found in enumerate(
            (law.expected(amounts), law.covariance_of(amounts, amounts)), 1
        ):
            _compare(order, found, reference.central(amounts, order))
    return model


def tested_model(table: ValuedEquations) -> InterestModel:
    with np.errstate(all="ignore"):
        if is_continuous(table):
            return _tested_diffusion(table)
        return model_of(compiled(table), partial(check_formulas, table))
