"""The named derivation ``psi-weights``."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from ..calculus import closed_forms, recurrences
from ..core.algebra import relation, series, total
from ..core.derivation import Derivation, Output, Step, defining, result_step, to_test
from ..core.domain import time_parameter
from ..core.formula import Formula
from ..core.quantities import force, forecast, i, j, psi, quantity, shock, t
from ..models.arima import Arima

_root = quantity("root", "r_{#1}")
_ROOT_REASONS = {
    "rho": "The modulus of complex roots.",
    "omega": "The angle of complex roots.",
}


def _through_simple_roots(model: Arima) -> Step:
    """The step that gives the weights in partial fractions, when the roots are distinct."""
    z, order = sp.Dummy(), model.p + model.d
    response = model.next_force(lambda k: z**k, lambda k: sp.S.Zero, sp.Integer(order), sp.S.Zero)
    characteristic = sp.expand(z**order - response)
    average = z**model.q - sp.Add(*(c * z ** (model.q - k) for k, c in enumerate(model.theta, 1)))
    term = z ** (j + order - 1 - model.q) * average / characteristic.diff(z)
    reason = (
        "In partial fractions, over the roots of the characteristic polynomial when they are "
        "distinct. For a repeated root, take the limit."
    )
    value = series(sp.Sum, term.xreplace({z: _root(i)}), i, sp.S.One, sp.Integer(order))
    simple = [relation(j, ">=", model.q)] if model.q else []
    return to_test(psi(j), value, reason, *simple)


def derive_psi_weights(model: Arima) -> Derivation:
    """The weight of a past shock in the force: closed for p up to 2, and otherwise a recursion."""
    # The weights do not depend on the start, and exist for any coefficients.
    model = Arima(model.p, model.d, model.q, stationary=False, noise=model.noise)
    recurrence = recurrences.psi_weights(model)
    expansion = forecast(t) + total(lambda k: psi(k) * shock(t - k), j, 0, t - 1)
    reason = "The model is linear: a force is its forecast plus a weighted sum of the shocks since."
    steps = [to_test(force(t), expansion, reason), recurrences.step_for(recurrence)]
    by_recurrence = formula = Formula(psi(j), (recurrence,))
    if model.p <= 2:
        value = closed_forms.psi_definition(model).at(j)
        formula = Formula.of(value, closed_forms.root_definitions(model))
        for root in formula.definitions:
            steps.append(
                defining(root, _ROOT_REASONS.get(root.name, "A root of the autoregression."))
            )
        step = result_step(psi(j), value, "Solve the recursion through its roots.")
        steps.append(replace(step, proof=closed_forms.solves_recurrence(model)))
    else:
        # Two differences make 1 a repeated root, whatever the coefficients.
        steps += [_through_simple_roots(model)] if model.d < 2 else []
        steps.append(result_step(psi(j), recurrence.at(j), "The recursion holds for any roots."))
    return Derivation(
        "Psi-weights",
        model,
        model.assumptions[:1],
        tuple(steps),
        (*formula.definitions,),
        (Output("psi", psi(j), formula, lambda: (by_recurrence,)),),
        model.domain.extended([time_parameter("j")]),
    )
