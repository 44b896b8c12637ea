"""The second-order series for a symbolic maturity: Theorem 2 of Lai and Frees, with its proof.

The logarithm of g has coefficients that are linear in |x|, and each step adds to them a term
that can be summed. The induction step is carried out on the recursion of ``arch_series``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import sympy as sp

from ..calculus.arch_series import BELL, ERF, S, Z, coefficients, tilted, weight
from ..core.algebra import exp, total
from ..core.derivation import Step, require_zero, stating, to_prove, to_test
from ..core.formula import Definition, unroller
from ..core.proofs import Proof
from ..core.quantities import n, quantity, x, zeta
from ..models.arch import delta0, delta1, magnitude, next_variance

growth = quantity("g", "g_{#1}(#2)")
log_growth = quantity("log_g", r"\log g_{#1}(#2)")
big_o = quantity("big_o", "O(#1)")
q = quantity("folded_mean", "q(#1)")
first_order = quantity("first_order", "C_1^{(#1)}(#2)")
second_order = quantity("second_order", "C_2^{(#1)}(#2)")
tilted_mean = quantity("tilted_mean", "m_{#1}")
tilted_slope = quantity("tilted_slope", "m'_{#1}")
tilted_variance = quantity("tilted_variance", "s^2_{#1}")
_PARTS = _a, _u, _b, _w = tuple(quantity(f"log_{k}", f"{k}_{{#1}}") for k in "aubw")
_l = sp.Symbol("l")


def to_order(left: sp.Expr, right: sp.Expr, reason: str) -> Step:
    """A step whose right side has a remainder, ``big_o`` of a power of delta1."""
    return Step(left, right, reason, "pending", "remainder")


def _bell(argument: sp.Expr) -> sp.Expr:
    return sp.sqrt(2 / sp.pi) * exp(-(argument**2) / 2)


def _shock_moments() -> tuple[Definition, list[Definition], list[Step]]:
    """The mean of |e| under the tilted law, its slope in the variance, and its variance."""
    mean = tilted(1, 0)
    unit = Definition(
        q(x), mean.xreplace({Z: x, S: 1, ERF: sp.erf(x / sp.sqrt(2)), BELL: _bell(x)})
    )
    symbol = sp.Dummy()
    without_erf = {ERF: sp.solve(mean - S * symbol, ERF)[0]}
    values = {Z: zeta(n), S: sp.sqrt(delta0), symbol: q(S * Z), BELL: _bell(S * Z)}
    bodies = {
        tilted_mean: (
            mean,
            "Weighting by the exponential shifts a normal's mean. The mean of the "
            "shock's size is then",
        ),
        tilted_slope: (
            tilted(1, 1) - tilted(0, 1) * mean,
            "Its derivative in the shock's variance.",
        ),
        tilted_variance: (
            tilted(2, 0) - mean**2,
            "The variance of the shock's size, under the same law.",
        ),
    }
    found = [
        Definition(
            name(n),
            sp.factor_terms(sp.expand(body.xreplace(without_erf)))
            .xreplace(values)
            .xreplace(values),
        )
        for name, (body, _) in bodies.items()
    ]
    steps = [
        to_test(
            unit.head, unit.body, "The mean size of a normal variable with mean x and variance 1."
        )
    ]
    steps += [
        to_test(d.head, d.body, reason)
        for d, (_, reason) in zip(found, bodies.values(), strict=True)
    ]
    return unit, found, steps


def _second_order_terms(series: sp.Expr) -> list[sp.Expr]:
    return [sp.expand(series.diff(delta1, k).subs(delta1, 0) / sp.factorial(k)) for k in (1, 2)]


def _logarithm(time: sp.Expr, size: sp.Expr) -> sp.Expr:
    return delta1 * (_a(time) + _u(time) * size) + delta1**2 * (_b(time) + _w(time) * size)


def _induction_step() -> dict[sp.FunctionClass, sp.Expr]:
    """The four coefficients of log g at n + 1, in terms of those at n."""
    size = sp.Dummy()
    before = _second_order_terms(sp.exp(_logarithm(n, size)))
    mean, lift = tilted_mean(n), tilted(0, 1).xreplace({Z: zeta(n)})
    known = {
        weight(0, 1)(n): lift,
        weight(0, 2)(n): tilted(0, 2).xreplace({Z: zeta(n)}),
        weight(1, 0)(n): mean,
        weight(1, 1)(n): tilted_slope(n) + lift * mean,
        weight(2, 0)(n): tilted_variance(n) + mean**2,
    }
    recursion = {tuple(map(int, d.name.split("_")[1:])): d for d in coefficients(2)}
    known |= {d.head: before[k - 1].coeff(size, m) for (k, m), d in recursion.items()}
    terms = (
        delta1**k * size**m * d.body.args[-1].expr.subs(n, n + 1).xreplace(known)
        for (k, m), d in recursion.items()
    )
    after = _second_order_terms(sp.log(1 + sp.Add(*terms)))
    require_zero([after[1].coeff(size, 2)], "the logarithm stays linear in the size of the shock")
    parts = (after[k].coeff(size, m) for k in (0, 1) for m in (0, 1))
    return dict(zip(_PARTS, parts, strict=True))


@cache
def theorem() -> tuple[tuple[Definition, ...], tuple[Step, ...]]:
    """The definitions of C1 and C2, and the steps that prove the series with them."""
    unit, moments, steps = _shock_moments()
    size, rule = magnitude(x), _induction_step()
    gaussian = delta0 / 2 * total(lambda k: zeta(k) ** 2, _l, 0, n - 1)
    hypothesis = (
        "The induction hypothesis. It holds for n = 0, with all four parts 0. For delta1 up to 1, "
        "the first three derivatives of g in delta1 are bounded by a polynomial times an "
        "exponential in the size of x. The mean under a normal law keeps that form, so "
        "by dominated "
        "convergence each step may be expanded under the mean."
    )
    completed = (
        "Complete the square: the exponential shifts the mean of the shock, and leaves this."
    )
    shifted = quantity("shifted_mean", r"\widetilde{\operatorname{E}}_{#2}[g_{#1}(\varepsilon)]")
    steps.insert(
        0,
        Step(
            log_growth(n + 1, x),
            zeta(n) ** 2 * next_variance(size) / 2 + sp.log(shifted(n, x)),
            completed,
            "pending",
            "integral",
        ),
    )
    form = gaussian + _logarithm(n, size) + big_o(delta1**3)
    steps.append(replace(to_order(log_growth(n, x), form, hypothesis), basis="argued"))
    reasons = {
        _u: (
            "Put the hypothesis in the recursion. The logarithm of the mean of an "
            "exponential is the mean plus half the variance, to this order; expand the "
            "shock's variance as well, and compare coefficients. The first-order term in the "
            "size of x is"
        ),
        _a: "The first-order constant gains the mean of the term before.",
        _w: (
            "At second order that mean moves with the shock's variance. No square of x "
            "arises, so the form is kept."
        ),
        _b: "The second-order constant gains a mean and half a variance.",
    }
    solved: dict[sp.FunctionClass, sp.Lambda] = {}

    def closed(expr: sp.Expr) -> sp.Expr:
        for part, value in solved.items():
            expr = expr.replace(part, value)
        return expr

    for part, reason in reasons.items():
        increment = rule[part] - part(n)
        steps.append(to_test(part(n + 1), rule[part], reason))
        if increment.has(part):
            solved[part] = sp.Lambda(n, closed(rule[part]).subs(n, n - 1))
        else:
            terms = (_from_first_nonzero(term) for term in sp.Add.make_args(closed(increment)))
            solved[part] = sp.Lambda(n, sp.Add(*terms))
    for part in (_a, _b):
        reason = "Sum the gains; a loading at a negative lag is 0."
        proof = _sums_the_gains(closed(rule[part] - part(n)))
        steps.append(to_prove(part(n), solved[part](n), reason, proof))
    first, second = _second_order_terms(sp.exp(_logarithm(n, size)))
    constants = [
        Definition(first_order(n, x), _in_q(closed(2 * first), moments)),
        Definition(
            second_order(n, x),
            _in_q(closed(sp.expand(2 * second - first**2)), moments) + first_order(n, x) ** 2 / 4,
        ),
    ]
    series = 1 + delta1 * constants[0].head / 2 + delta1**2 * constants[1].head / 2
    steps.append(
        to_order(growth(n, x), exp(gaussian) * (series + big_o(delta1**3)), "Exponentiate.")
    )
    steps.append(
        stating(constants[0], "The first constant is twice the first-order term of the logarithm.")
    )
    steps.append(
        stating(
            constants[1],
            "The second is twice the second-order term, plus the square of the first-order one.",
        )
    )
    return (unit, *moments, *constants), tuple(steps)


def _from_first_nonzero(term: sp.Expr) -> sp.Expr:
    """The sum of a term over the steps before n, indexed from its lowest loading."""
    lag = max(int(n - call.args[0]) for call in term.atoms(zeta))
    factor, rest = term.as_coeff_Mul()
    return factor * total(lambda k: rest.subs(n, k + lag), _l, 0, n - 1 - lag)


def _last_term(term: sp.Expr) -> sp.Expr:
    factor, summed = term.as_coeff_Mul()
    return factor * summed.function.subs(_l, summed.limits[0][2])


def _sums_the_gains(gain: sp.Expr) -> Proof:
    """A proof by induction that a right side made of sums starts at 0 and rises by ``gain``."""

    def written_out(expr: sp.Expr, index: int) -> sp.Expr:
        terms = unroller([])(expr.subs(n, index))
        return terms.xreplace({call: 0 for call in terms.atoms(zeta) if call.args[0] < 0})

    def residuals(_: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
        yield written_out(right, 0)
        # Until each sum has begun, it has no last term.
        for index in range(max(int(n - part.limits[0][2]) for part in right.atoms(sp.Sum))):
            yield written_out(right, index + 1) - written_out(right + gain, index)
        yield sp.Add(*map(_last_term, sp.Add.make_args(right.subs(n, n + 1)))) - gain

    return residuals


def _in_q(expr: sp.Expr, moments: list[Definition]) -> sp.Expr:
    for moment in moments:
        expr = expr.replace(moment.head.func, moment.at)
    return expr
