"""Which numeric model serves a study's equations."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from ..errors import NotComputable
from ..models.equations import ValuedEquations
from ..numeric.core.arrays import Array, turned
from ..numeric.models.arima import ArimaModel
from ..numeric.models.arima_equation import ArimaEquation
from ..numeric.models.chain import ChainLaw, NoFormula
from ..numeric.models.equations import CHAIN_METHOD, EquationInterest
from ..numeric.models.interface import InterestModel, LongRun
from ..numeric.models.law import DiscountLaw
from ..numeric.models.linear import LinearForce, LinearGaussian, LinearLaw
from .diffusions import CompiledDiffusion, compiled_diffusion, is_continuous
from .linear import linear_force, one_rate
from .programs import Compiled, compiled
from .systems import MomentSystems

# Called with a horizon and the time of valuation. It raises ``NoFormula`` if it does not apply.
Laws = Callable[[int, int], DiscountLaw]


def checked(table: ValuedEquations) -> Compiled | CompiledDiffusion:
    """Raises ``InputError`` if the equations cannot be run at the table's values."""
    return compiled_diffusion(table) if is_continuous(table) else compiled(table)


def _gaussian(force: LinearForce) -> InterestModel:
    model, program = LinearGaussian(force), force.program
    if force.varies or program.reach or not all(d.is_yearly for d in program.draws.values()):
        return model
    # The forces are iid, and that model has closed forms and exact distributions of its own.
    law = model.discount(1)
    return ArimaModel(ArimaEquation(law.force_mean[1]), float(np.sqrt(law.force_variance[1])))


def model_of(model: Compiled, test: Callable[[Laws, bool], None]) -> InterestModel:
    """``test`` is given the formulas before they are used, and whether they are to accumulate."""
    force, refusal = None, NoFormula()
    try:
        force = linear_force(model)
    except NoFormula as obstacle:
        force, refusal = one_rate(model) if model.has_one_rate else None, obstacle
    if force and all(draw.family == "normal" for draw in force.program.draws.values()):
        gaussian = _gaussian(force)
        test(lambda horizon, _: gaussian.discount(horizon), False)
        return gaussian
    systems = MomentSystems(model) if MomentSystems.can_close(model) else None

    def laws(horizon: int, origin: int) -> DiscountLaw:
        try:
            if not systems:
                raise refusal
            found = ChainLaw(systems, CHAIN_METHOD, horizon, origin)
            for order in (1, 2):
                try:
                    found.steps(order)
                except NoFormula:
                    raise
                except NotComputable:
                    break
            return found
        except NoFormula as obstacle:
            if not force:
                # The engine's words on an expression that it cannot expand name no statement.
                raise refusal if str(obstacle).startswith("'") else obstacle from None
        if model.has_one_rate and all(d.family != "Moments" for d in model.program.draws.values()):
            # Without the highest power that a variance needs, a simulation serves better.
            force.transforms["y"](np.array([[2.0 * origin]]), np.ones(1))
        return LinearLaw(force, turned(np.arange(horizon + 1.0), origin))

    tested = cache(lambda accumulates: test(laws, accumulates))

    def exact(horizon: int, origin: int) -> DiscountLaw:
        found = laws(horizon, origin)
        for accumulates in {origin > 0, origin >= horizon}:
            tested(accumulates)
        return found

    def between(times: Array) -> DiscountLaw | None:
        """Only the formulas that have passed at whole periods are taken to other times."""
        with suppress(NoFormula):
            exact(1, int(times[0] > 0))
            if force and not model.has_one_rate:
                return LinearLaw(force, times)
            return systems.between(times) if systems else None
        return None

    def far_out() -> LongRun:
        with suppress(NoFormula):
            exact(1, 0)
            if model.has_one_rate:
                return LongRun(None, reason="one random rate for all time is not ergodic")
            if found := force or systems:
                return found.long_run()
        return LongRun(None, reason="no formula gives the moments of the discount factors")

    program = model.program
    is_yearly = all(draw.is_yearly for draw in program.draws.values())
    are_independent = is_yearly and not (program.reach or program.chains)
    return EquationInterest(program, exact, far_out, systems, are_independent, between)
