"""A whole life insurance and annuity that are paid m times a year, or continuously."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import sympy as sp

from ...errors import InputError
from ..core.algebra import cases, relation, substitute
from ..core.derivation import Derivation, result_step
from ..core.formula import Definition
from ..core.interest_model import Assumption, SymbolicModel
from ..core.quantities import Expectation, constant, t, v
from ..models.arima import Arima
from ..models.diffusion_text import Diffusions
from ..models.diffusions import written_model
from ..models.equations import EquationModel, ancestors
from ..models.model_text import calls
from .from_equations import Solver, assembled
from .question import Question

_CONTRACTS = {
    "insurance": "E[sum(v(K + k/m), k, 1, m)/m]",
    "annuity": "E[sum(v(k/m), k, 0, m*K - 1)/m + sum((1 - k/m)*v(K + k/m), k, 0, m - 1)/m]",
    "continuous_insurance": "E[integral(v(K + u), u, 0, 1)]",
    "continuous_annuity": "E[integral(v(u), u, 0, K) + integral((1 - u)*v(K + u), u, 0, 1)]",
    "yearly_insurance": "E[v(K + 1)]",
    "yearly_annuity": "E[annuity_due(K + 1)]",
}
# Over the first year: 1 paid evenly in arrears, 1 in advance, and that times the time of payment.
_FIRST_YEAR = {
    "": ("sum(v(k/m), k, 1, m)/m", "sum(v(k/m), k, 0, m - 1)/m", "sum(k*v(k/m), k, 0, m - 1)/m^2"),
    "continuous_": (*["integral(v(u), u, 0, 1)"] * 2, "integral(u*v(u), u, 0, 1)"),
}
_FACTORS = {
    kind + name: constant(f"{letter}_{text}", rf"\{letter}({latex})")
    for kind, text, latex in (("", "m", "m"), ("continuous_", "oo", r"\infty"))
    for name, letter in (("insurance_factor", "gamma"), ("alpha", "alpha"), ("beta", "beta"))
}
m = sp.Symbol("m")
# A model's own i is the rate of one year, and it may have a delta or a d.
delta, i, d = (constant(f"{x}_1", rf"\bar{{{y}}}") for x, y in (("delta", r"\delta"), "ii", "dd"))
i_m, d_m = (constant(f"{x}_m", rf"\bar{{{x}}}^{{(m)}}") for x in "id")
_RATES = {
    i: sp.exp(delta) - 1,
    d: 1 - sp.exp(-delta),
    i_m: m * (sp.exp(delta / m) - 1),
    d_m: m * (1 - sp.exp(-delta / m)),
}
_Results = dict[str, tuple[sp.Expr, sp.Expr, sp.Expr]]


def _with_life(model: SymbolicModel) -> EquationModel:
    is_written = "equations" in model.family.abilities
    own = cast(EquationModel, model) if is_written else EquationModel.of_arima(cast(Arima, model))
    taken = {"K", "q", "m", "N", *map(str, (delta, *_RATES, *_FACTORS.values()))}
    for name in taken & {*own.domain.names, *own.equations.numbers}:
        raise InputError(f"{name} has a meaning in this derivation, so the model may not use it")
    return written_model(f"{own.text}\nK ~ Lifetime(q)", own.start, own.noise, own.title)


def _starts_afresh(model: EquationModel) -> bool:
    """Whether each year's interest is independent of the past, and has the same law."""
    own = model.equations
    if isinstance(own, Diffusions):
        loadings = (x for row in own.loadings.values() for x in row.values())
        terms = sp.Tuple(*own.drifts.values(), *loadings)
        return not (own.updates or terms.has(t))
    laws = sp.Tuple(*(x for draw in own.draws.values() for x in draw.law.parameters))
    bodies = sp.Tuple(laws, *own.updates.values())
    terms = calls(bodies, own.sequences)
    return not (
        own.chains
        or own.timeless - set(own.lifetimes)
        or any(term.args != (t,) for term in terms)
        or any(name in ancestors(own, [name]) for name in own.updates)
        or substitute(bodies, dict.fromkeys(terms, sp.Dummy())).has(t)
    )


def _factors(year: sp.Expr, arrears: sp.Expr, advance: sp.Expr, late: sp.Expr) -> list[sp.Expr]:
    """In the year of death the annuity loses ``late``, and A = 1 - (1 - E[v(1)]) ä."""
    return [arrears / year, advance + late * (1 - year) / year, late / year]


def _at_fixed_interest(mean: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A mean over the first year with E[v(1)]^u in place of v(u), and its closed form."""
    (node,) = mean.atoms(sp.Sum, sp.Integral)
    (x, first, last), ratio = node.limits[0], sp.Dummy(positive=True)
    year = Expectation(v(1), 0)
    stated = mean.args[0].replace(v, lambda time: year**time)
    if isinstance(node, sp.Integral):
        term = node.function.replace(v, lambda time: sp.exp(-ratio * time))
        closed = sp.integrate(term, (x, first, last)).subs(ratio, delta)
    else:
        # Each term is x^0 or x^1 times a power, so the geometric series and its derivative serve.
        geometric = (ratio ** (last + 1) - ratio**first) / (ratio - 1)
        weighted = node.function.replace(v, lambda _: 1) == x
        closed = ratio * geometric.diff(ratio) if weighted else geometric
        closed = closed.subs(ratio**m, sp.exp(-delta)).subs(ratio, sp.exp(-delta / m))
    return stated, substitute(mean.args[0], {node: closed})


def _in_rates(closed: sp.Expr, is_continuous: bool) -> sp.Expr:
    """In i, d and the nominal rates, by taking out of each factor the rate that it equals."""
    whole, part = sp.Dummy(), sp.Dummy()
    powers = {x: sp.expand(x.args[0]) for x in closed.atoms(sp.exp)}
    as_powers = {
        x: whole ** (k := power.coeff(delta).as_coeff_Add()[0])
        * part ** sp.expand((power / delta - k) * m)
        for x, power in powers.items()
    }
    found = sp.factor(closed.xreplace(as_powers).subs({whole: 1 + i, part: 1 + i_m / m}))
    if not is_continuous:
        found = sp.factor(found.subs(i_m + m, m * i_m / d_m))
    # d = i/(1 + i), as that was for the nominal rates.
    return min(found, found.subs(i + 1, i / d), key=sp.count_ops)


def _conversions(solver: Solver, contracts: _Results) -> _Results:
    """The factors that turn yearly values into the others, and what they are at fixed interest."""
    parse, found = solver.model.parse, _Results()
    year = solver.solve(Expectation(v(1), 0))[0]
    solver.names.definitions += [Definition(delta, -sp.log(year))]
    solver.names.definitions += [Definition(*pair) for pair in _RATES.items()]
    insurance, annuity = (contracts[f"yearly_{name}"][1] for name in ("insurance", "annuity"))
    for kind, texts in _FIRST_YEAR.items():
        names = [f"{kind}{name}" for name in ("insurance_factor", "alpha", "beta")]
        means = [parse(f"E[{text}]") for text in texts]
        values = {mean: solver.solve(mean)[0] for mean in dict.fromkeys(means)}
        for name, value in zip(names, _factors(year, *map(values.get, means)), strict=True):
            solver.names.definitions.append(Definition(_FACTORS[name], value))
            found[name] = _FACTORS[name], value, value
        factor, alpha, beta = (_FACTORS[name] for name in names)
        reason = "Each year's interest is independent of the past, and has the law of the first."
        solver.steps += [
            result_step(contracts[f"{kind}insurance"][0], factor * insurance, reason),
            result_step(contracts[f"{kind}annuity"][0], alpha * annuity - beta, "In the same way,"),
        ]
        stated, closed = zip(*map(_at_fixed_interest, means), strict=True)
        lefts, rights = _factors(Expectation(v(1), 0), *stated), _factors(sp.exp(-delta), *closed)
        for name, left, right, at_zero in zip(names, lefts, rights, _at_zero(kind), strict=True):
            value = cases(
                [(at_zero, relation(delta, "==", 0)), (_in_rates(right, bool(kind)), True)]
            )
            words = "At fixed interest v(u) is E[v(1)]^u, and the sums have closed forms."
            solver.steps.append(result_step(left, value, words))
            found[f"fixed_{name}"] = left, value, value
    return found


def _at_zero(kind: str) -> list[sp.Expr]:
    """The factors with no interest, when only the mean time of the payments is left."""
    late = sp.S.Half if kind else sp.summation(t / m**2, (t, 0, m - 1))
    return _factors(sp.S.One, sp.S.One, sp.S.One, sp.factor(late))


def derive_fractional_payments(model: SymbolicModel) -> Derivation:
    """The four values under any model, and the factors where the years are iid."""
    model = _with_life(model)
    asked = {name: model.parse(text) for name, text in _CONTRACTS.items()}
    solver = Solver(Question(model, sp.Tuple(*asked.values()), ()))
    results = {name: (left, *solver.solve(left)) for name, left in asked.items()}
    if _starts_afresh(model):
        results |= _conversions(solver, results)
    found = assembled("Payments within the year", solver, results)
    words = (
        "Deaths are uniform within each year of age. The insurance pays 1 at the end of that m-th "
        "of the year, or at death. The annuity pays 1 a year, in advance or continuously."
    )
    return replace(found, assumptions=(*found.assumptions, Assumption(words)))
