"""Under a moving average, each moment is a constant times exponentials in the gaps between times.

The constants and the rates are read off the engine's result; Frees (1990) has them for MA(1).
"""

from __future__ import annotations

import itertools
from functools import partial

import sympy as sp

from ...errors import InputError
from ..calculus import recurrences
from ..calculus.arrangements import Arrangement
from ..calculus.present_values import compositions
from ..calculus.shock_loadings import ShockLoadings, moving_average_loadings
from ..core.algebra import exp, relation
from ..core.derivation import Derivation, Output, Step, result_step, stating, to_prove
from ..core.formula import Definition, Formula
from ..core.limits import MAX_MOMENT_ORDER
from ..core.proofs import Proof
from ..core.quantities import Expectation, constant, mgf, s, t, v
from ..models.arima import Arima

_FIRST_RATES = {1: ("delta1", r"\delta_1"), 2: ("alpha1", r"\alpha_1")}
_FIRST_CONSTANTS = {(1,): 1, (2,): 2, (1, 1): 3}


def _rate(power: int) -> sp.Symbol:
    return constant(*_FIRST_RATES.get(power, (f"rate{power}", rf"\lambda_{{{power}}}")))


def _constant(powers: tuple[int, ...]) -> sp.Symbol:
    if powers in _FIRST_CONSTANTS:
        return constant(f"C{_FIRST_CONSTANTS[powers]}", f"C_{_FIRST_CONSTANTS[powers]}")
    digits = list(map(str, powers))
    return constant("C_" + "_".join(digits), f"C_{{({','.join(digits)})}}")


def _law(model: Arima, powers: tuple[int, ...], gaps: list[sp.Expr]) -> ShockLoadings:
    times = tuple(itertools.accumulate(gaps))
    monomial = tuple(zip(times, map(sp.Integer, powers), strict=True))
    return moving_average_loadings(model, [monomial], Arrangement(times, tuple(gaps)))


def _in_terms_of_mgf(logarithm: sp.Expr) -> sp.Expr:
    return logarithm.replace(
        lambda node: node.func.__name__ == "cumulant", lambda node: sp.log(mgf(*node.args))
    )


def _tidy(logarithm: sp.Expr, model: Arima) -> sp.Expr:
    expanded = sp.expand_mul(logarithm, deep=False)
    if not model.noise.is_normal:
        return expanded
    certain, random = sp.expand(logarithm).as_independent(sp.Symbol("sigma"), as_Add=True)
    return certain + sp.factor(random)


def _by_logarithms(earlier: Step, constants: tuple[Definition, ...]) -> Proof:
    """A proof that takes logarithms, as both sides are products of powers of positive factors."""

    def logarithm(product: sp.Expr) -> sp.Expr:
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
        return sp.Add(*(k if base is sp.E else k * sp.log(base) for base, k in factors))

    def residuals(left: sp.Expr, right: sp.Expr) -> list[sp.Expr]:
        bodies = {constant.head: constant.body for constant in constants}
        named = {sp.log(head): logarithm(body) for head, body in bodies.items() if right.has(head)}
        known = left.xreplace({earlier.left: earlier.right})
        return [logarithm(known) - logarithm(right).xreplace({**bodies, **named})]

    return residuals


def derive_ma_constants(model: Arima, order: int = 2) -> Derivation:
    """Each moment up to the order as a constant times exponentials in the gaps between its
    times."""
    if not model.has_finite_memory:
        raise InputError(f"ma-constants needs an iid or MA(q) model, not {model.name}")
    if not 1 <= order <= MAX_MOMENT_ORDER:
        raise InputError(f"the order of the moments must be from 1 to {MAX_MOMENT_ORDER}")
    steps: list[Step] = [*recurrences.representation_steps(model), *model.noise.steps]
    logs: dict[sp.Symbol, sp.Expr] = {}
    rates: dict[sp.Symbol, sp.Expr] = {}
    shown: list[Definition] = []
    for powers in (own for degree in range(order) for own in compositions(degree + 1)):
        times = {1: [t], 2: [s, t]}.get(len(powers)) or sp.symbols(f"t1:{len(powers) + 1}")
        gaps = [later - earlier for earlier, later in itertools.pairwise([0, *times])]
        apart = [relation(gap, ">=", model.q) for gap in gaps]
        law = _law(model, powers, gaps)
        moment = Expectation(sp.Mul(*(v(a) ** k for a, k in zip(times, powers, strict=True))), 0)
        direct = exp(law.log_moment(0)) if model.noise.is_normal else law.moment(0)
        reason = "Factor by independence, and count the shocks that have each loading."
        steps.append(result_step(moment, direct, reason, *apart))
        logarithm = law.log_moment(0)
        new = []
        if len(powers) == 1:
            rates[_rate(powers[0])] = _tidy(-logarithm.diff(t), model)
            new.append(Definition(_rate(powers[0]), _in_terms_of_mgf(rates[_rate(powers[0])])))
        name = _constant(powers)
        logs[name] = _tidy(logarithm.xreplace(dict.fromkeys(times, sp.S.Zero)), model)
        new.append(Definition(name, sp.exp(_in_terms_of_mgf(logs[name]))))
        decay = -sp.Add(*(gap * _rate(sum(powers[k:])) for k, gap in enumerate(gaps)))
        proof = _by_logarithms(steps[-1], (*shown, *new))
        reason = "Separate what depends on the times from what does not."
        steps.append(to_prove(moment, name * exp(decay), reason, proof, *apart))
        steps += [stating(d, "Read it off from the above.") for d in new]
        shown += new

    def stable(name: sp.Symbol) -> tuple[Formula, ...]:
        value = rates[name] if name in rates else exp(logs[name])
        return (Formula.of(value, model.noise.stable_definitions()),)

    outputs = tuple(
        Output(d.name, d.head, Formula.of(d.body, model.noise.definitions), partial(stable, d.head))
        for d in shown
    )
    remark = "The constants apply only to times at least q apart and at least q from 0; v(0) is 1."
    return Derivation(
        "Constants of the moments",
        model,
        model.assumptions,
        tuple(steps),
        (*model.noise.definitions, *shown),
        outputs,
        model.domain,
        remarks=(*model.noise.remarks, *([remark] if model.q else [])),
    )
