"""The Laplace transform of a present value under the CIR discount factor, and its polynomials."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy as sp

from ...errors import InputError
from ..calculus.recurrences import ZERO, sequence
from ..core.algebra import cases, exp, relation, series, substitute, total
from ..core.derivation import (
    Derivation,
    Output,
    Step,
    defining,
    require_zero,
    result_step,
    stating,
    to_prove,
    to_test,
    with_induction,
)
from ..core.domain import Domain, Parameter, time_parameter
from ..core.formula import Definition, Formula, unroller
from ..core.proofs import Proof, induction
from ..core.quantities import i, j, n, quantity, s, x
from ..models.cir import (
    POSITIVE_SHAPE,
    SHAPE,
    START,
    TRANSFORM,
    Cir,
    a,
    c,
    constant_step,
    constants,
    eta,
    kappa,
    one_bessel,
    payment,
    periods,
    two_bessels,
    u2,
)

MAX_PERIODS = 12
v_poly, r_poly = quantity("v_poly", "v_{#1}"), quantity("r_poly", "r_{#1}")
_v_zero, _r_zero = quantity("v_zero", "v^*_{#1}"), quantity("r_zero", "r^*_{#1}")
_f, _q, _p, _alpha = (
    quantity(f"stage_{name}", f"{letter}_{{#1}}")
    for name, letter in (("f", "f"), ("q", "q"), ("p", "p"), ("alpha", r"\alpha"))
)
transform = quantity("transform", r"\operatorname{E}[e^{-\kappa Y}]")
exact_transform = quantity("exact_transform", r"\operatorname{E}_{\mathrm{exact}}[e^{-\kappa Y}]")
_root = quantity("beta_root", r"\beta_{#1}")
_noncentrality = quantity("noncentrality", r"\nu_{#1}")


def _rate(time: sp.Expr) -> sp.Expr:
    """The rate of a state's Gaussian factor: c/2 from the kernel on each side, and its payment."""
    return c + kappa * payment(time - 1)


def _stages() -> list[Definition]:
    """Theorem 3.1. Before the n-th integral, the state has the weight
    f exp(-q u^2 - p x^2) I(alpha u x); integrate it against the next kernel."""
    u = sp.Dummy()
    factor, exponent, argument = two_bessels(_p(n - 1), _alpha(n - 1) * u, x / s)
    exponent = sp.expand(exponent)
    rules = {
        _p: (_rate(sp.S.One), _rate(n) - exponent.coeff(x, 2)),
        _alpha: (1 / s, argument / (u * x)),
        _q: (ZERO, _q(n - 1) - exponent.coeff(u, 2)),
        _f: (sp.S.One, _f(n - 1) * factor),
    }
    return [sequence(name, {1: start}, later, first=1) for name, (start, later) in rules.items()]


def _three_terms(name: sp.FunctionClass, start: tuple[int, int], at: sp.Expr = kappa) -> Definition:
    """Write p(n) as a ratio v(n + 1) / (2 s v(n)), which makes its recursion linear."""
    rule = _stages()[0].body.args[-1].expr.replace(_p, lambda k: name(k + 1) / (2 * s * name(k)))
    later = sp.expand(2 * s * name(n) * rule).xreplace({n: n - 1, kappa: at})
    return sequence(
        name, dict(enumerate(map(sp.Integer, start))), sp.collect(later, name(n - 1), sp.factor)
    )


def _closing(name: sp.FunctionClass, weight: sp.Expr = ZERO) -> sp.Expr:
    """The polynomial that the last state leaves. That state has a kernel on one side only, and
    under the exact kernel a Gaussian ``weight``."""
    return name(periods + 1) - (c - weight) * s * name(periods)


def _cancelled(weight: sp.Expr) -> sp.Expr:
    now, at_zero = _closing(v_poly, weight), _closing(_v_zero, weight)
    ratios = _closing(r_poly, weight) / now - _closing(_r_zero, weight) / at_zero
    return (at_zero / now) ** (a + 1) * exp(u2 * ratios / (2 * s))


def _with_wronskian(expr: sp.Expr, index: sp.Expr) -> sp.Expr:
    """The expression with r at this index put in terms of the one before, by the Wronskian of 1."""
    before = index - 1
    return expr.xreplace({r_poly(index): (1 + r_poly(before) * v_poly(index)) / v_poly(before)})


def _unfolded(expr: sp.Expr, polynomials: list[Definition]) -> sp.Expr:
    """The expression with the terms at n + 1, and those at a number, put in by their recursion."""
    stepped = {d.head.func(n + 1): d.body.args[-1].expr.xreplace({n: n + 1}) for d in polynomials}
    return unroller(polynomials)(expr.xreplace(stepped))


def _is_constant(polynomials: list[Definition]) -> Proof:
    def residuals(left: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
        gap = left - right
        yield _unfolded(gap.xreplace({n: ZERO}), polynomials)
        yield _unfolded(gap - gap.xreplace({n: n - 1}), polynomials)

    return residuals


def _solves(
    stage: Definition, earlier: dict[sp.FunctionClass, sp.Expr], polynomials: list[Definition]
) -> Proof:
    return lambda left, right: (
        _with_wronskian(_unfolded(residual, polynomials), n)
        for residual in induction({**earlier, left.func: right}, [stage])
    )


def _general() -> tuple[list[Definition], list[Step]]:
    """The definitions and the steps that give the transform for any number of payments."""
    stages = _stages()
    polynomials = [_three_terms(v_poly, (0, 1)), _three_terms(r_poly, (-1, 0))]
    at_zero = [_three_terms(_v_zero, (0, 1), ZERO), _three_terms(_r_zero, (-1, 0), ZERO)]
    within, one_more = relation(n, "<=", periods), relation(n, "<=", periods + 1)
    from_one = relation(n, ">=", 1)
    solved = {
        _p: sp.Lambda(n, v_poly(n + 1) / (2 * s * v_poly(n))),
        _alpha: sp.Lambda(n, 1 / (s * v_poly(n))),
        _q: sp.Lambda(n, -r_poly(n) / (2 * s * v_poly(n))),
        _f: sp.Lambda(n, s ** (n - 1) / v_poly(n)),
    }
    wronskian = r_poly(n + 1) * v_poly(n) - r_poly(n) * v_poly(n + 1)

    def in_polynomials(expr: sp.Expr) -> sp.Expr:
        for name, value in solved.items():
            expr = expr.replace(name, value)
        return expr

    first = (
        "Integrate out the states in turn by Weber's second integral. Each leaves the next "
        "with a weight of the same form, whose coefficients obey"
    )
    steps = [stating(d, "and" if k else first, from_one, within) for k, d in enumerate(stages)]
    steps += [
        to_test(d.head, d.body, reason, one_more)
        for d, reason in zip(
            polynomials,
            (
                "As a ratio, p obeys a linear recursion. Its solution is a polynomial in "
                "the transform's variable.",
                "A second solution.",
            ),
            strict=True,
        )
    ]
    reason = "Their Wronskian is constant."
    steps.append(to_prove(wronskian, sp.S.One, reason, _is_constant(polynomials), within))
    earlier: dict[sp.FunctionClass, sp.Expr] = {}
    for stage in stages:
        proof, solution = _solves(stage, dict(earlier), polynomials), in_polynomials(stage.head)
        claim = to_prove(stage.head, solution, "", proof, from_one, within)
        steps += with_induction(claim, stage, earlier)
        earlier[stage.head.func] = solution
    _, exponent = one_bessel(_p(periods) - c / 2, _alpha(periods))
    unreduced = (r_poly(periods) + 1 / _closing(v_poly)) / (2 * s * v_poly(periods))
    reason = (
        "Weber's first integral over the last state leaves this coefficient of the square of "
        "u in the exponent: the paper's Theorems 3.2 and 5.1."
    )
    steps.append(
        to_prove(exponent - _q(periods), unreduced, reason, lambda a, b: [in_polynomials(a - b)])
    )

    def divides_out(left: sp.Expr, right: sp.Expr) -> list[sp.Expr]:
        last = max((call.args[0] for call in right.atoms(r_poly)), key=lambda k: k.subs(periods, 0))
        return [_with_wronskian(left - right, last)]

    reduced = _closing(r_poly) / (2 * s * _closing(v_poly))
    reason = "By the Wronskian, v divides out. So the poles at the paper's alpha roots cancel."
    steps.append(to_prove(unreduced, reduced, reason, divides_out))
    steps += [stating(d, "The same polynomial at 0.", one_more) for d in at_zero]
    factors = series(sp.Product, 1 + kappa / _root(j), j, sp.S.One, periods)
    shares = total(lambda k: _noncentrality(k) * kappa / (kappa + _root(k)), j, 1, periods)
    steps += [
        result_step(
            transform(),
            _cancelled(ZERO),
            "Divide by the value at 0, as the paper's kernel is not a density.",
        ),
        result_step(
            exact_transform(),
            _cancelled(eta),
            "The exact kernel weights the last state by a Gaussian, and changes nothing else.",
        ),
        to_test(
            _closing(v_poly) / _closing(_v_zero),
            factors,
            "The recursion expands the determinant of a symmetric tridiagonal matrix. "
            "Its diagonal is c over each payment, the last halved; beside the diagonal "
            "stands -1 over 2s and the root of two payments. So the roots are its "
            "eigenvalues.",
        ),
        to_test(
            transform(),
            factors ** -(a + 1) * exp(-shares),
            "In partial fractions: Theorem 5.2 without its alpha roots. The value is a "
            "sum of independent noncentral gamma variables.",
        ),
    ]
    return [*stages, *polynomials, *at_zero], steps


def _transforms(definitions: list[Definition]) -> list[Output]:
    return [
        Output(name.__name__, name(), Formula.of(_cancelled(weight), definitions))
        for name, weight in ((transform, ZERO), (exact_transform, eta))
    ]


def derive_laplace_transform(model: Cir) -> Derivation:
    """The Laplace transform of a present value, under the paper's kernel and the exact one."""
    own, steps = _general()
    definitions = [*constants(), *own]
    opening = map(constant_step, constants())
    title = "The Laplace transform of a present value"
    return Derivation(
        title,
        model,
        model.assumptions,
        (*opening, *steps),
        tuple(definitions),
        tuple(_transforms(definitions)),
        model.domain,
    )


def derive_laplace_coefficients(model: Cir) -> Derivation:
    """Lemma 5.1: compare the powers of the variable in the three-term recursion."""
    own, steps, found = _general()[0], [], {}
    for name, letter, start in ((v_poly, r"\vartheta", (0, 1)), (r_poly, r"\delta", (-1, 0))):
        coefficient = quantity(f"{name.__name__[0]}_coefficient", f"{letter}^{{#2}}_{{#1}}")
        rule = sp.expand(_three_terms(name, start).body.args[-1].expr)
        later = sum(
            rule.coeff(kappa, k).replace(name, sp.Lambda(x, coefficient(x, i - k))) for k in (0, 1)
        )
        first = [
            (value, sp.And(relation(n, "==", k), relation(i, "==", 0)))
            for k, value in enumerate(start)
            if value
        ]
        found[name] = Definition(
            coefficient(n, i),
            cases([*first, (0, relation(n, "<=", 1)), (0, relation(i, "<", 0)), (later, True)]),
        )
        powers = total(lambda k, f=coefficient: f(periods, k) * kappa**k, j, 0, periods)  # type: ignore[misc]
        steps += [
            stating(
                found[name], "Compare like powers in the recursion.", relation(n, "<=", periods + 1)
            ),
            result_step(name(periods), powers, "These are the polynomial's coefficients."),
        ]
    definitions = [*constants(), *own, *found.values()]
    values = {name.__name__[0]: d.head.func(periods, i) for name, d in found.items()}
    values["polynomial"] = _closing(v_poly).replace(
        v_poly, sp.Lambda(x, found[v_poly].head.func(x, i))
    )
    powers = series(sp.Sum, values["polynomial"] * kappa**i, i, ZERO, periods)
    steps.append(result_step(_closing(v_poly), powers, "And those of the closing polynomial."))
    lefts = {
        **values,
        "polynomial": quantity("closing_coefficient", r"\gamma^{#2}_{#1}")(periods, i),
    }
    outputs = tuple(
        Output(name, lefts[name], Formula.of(value, definitions)) for name, value in values.items()
    )
    opening = map(constant_step, constants())
    domain = model.domain.extended([time_parameter("i")])
    return Derivation(
        "Coefficients of the Laplace polynomials",
        model,
        model.assumptions,
        (*opening, *steps),
        tuple(definitions),
        outputs,
        domain,
    )


def _by_powers(polynomial: Any, payments: list[sp.Symbol]) -> sp.Expr:
    """The polynomial grouped by the power of kappa, and then by the payments that multiply."""
    groups: dict[tuple[int, ...], list[sp.Expr]] = {}
    for (of_s, of_c, *rest), number in polynomial.terms():
        groups.setdefault(tuple(rest), []).append(int(number) * s**of_s * c**of_c)
    by_degree: dict[int, list[sp.Expr]] = {}
    for (degree, *powers), terms in groups.items():
        monomial = (w for w, power in zip(payments, powers, strict=True) if power)
        by_degree.setdefault(degree, []).append(sp.Mul(sp.Add(*terms), *monomial))
    return sp.Add(*(kappa**degree * sp.Add(*terms) for degree, terms in by_degree.items()))


def derive_laplace_polynomials(model: Cir, order: int = 3) -> Derivation:
    """The transform's polynomials written out, for a fixed number of symbolic payments."""
    if not 1 <= order <= MAX_PERIODS:
        raise InputError(
            f"periods must be from 1 to {MAX_PERIODS}; laplace-coefficients takes any number"
        )
    payments = list(sp.symbols(f"w1:{order + 1}"))
    ring = sp.ring([s, c, kappa, *payments], sp.ZZ)[0]
    terms: dict[sp.FunctionClass, list[Any]] = {}
    for name, start in ((v_poly, (0, 1)), (r_poly, (-1, 0))):
        rule, terms[name] = _three_terms(name, start).body.args[-1].expr, list(map(ring, start))
        for index in range(2, order + 2):
            here = sp.expand(
                rule.xreplace({n: sp.Integer(index)}).xreplace(
                    {payment(index - 2): payments[index - 2]}
                )
            )
            terms[name].append(
                sum(ring(here.coeff(name(k))) * terms[name][k] for k in (index - 1, index - 2))
            )
    require_zero([terms[v_poly][order].degree(2) - (order - 1)], "v has the degree that it should")
    closing = terms[v_poly][-1] - ring(c * s) * terms[v_poly][-2]
    written = {
        "polynomial": (_closing(v_poly), closing),
        "v": (v_poly(periods), terms[v_poly][order]),
        "r": (r_poly(periods), terms[r_poly][order]),
    }
    general = derive_laplace_transform(model)
    fixed = {periods: order}
    outputs = [
        Output(k, substitute(left, fixed), Formula(_by_powers(p, payments)))
        for k, (left, p) in written.items()
    ]
    lookup = Definition(
        payment(x), cases((w, relation(x, "==", k)) for k, w in enumerate(payments))
    )
    own = [
        lookup,
        *(
            replace(d, body=substitute(d.body, fixed))
            for d in general.definitions[len(constants()) :]
        ),
    ]
    steps = [
        replace(
            step,
            left=substitute(step.left, fixed),
            right=substitute(step.right, fixed),
            conditions=tuple(substitute(test, fixed) for test in step.conditions),
        )
        for step in general.steps[len(constants()) :]
    ]
    steps += [result_step(o.left, o.formula.value, "Multiply the recursion out.") for o in outputs]
    outputs += [
        replace(o, formula=Formula.of(substitute(o.formula.value, fixed), own))
        for o in general.outputs
    ]
    parameters = (
        Parameter("s", "real", 1e-6, 1e3, (1, 1.5)),
        Parameter("c", "real", 1e-3, 1e6, (1.2, 2)),
        *(Parameter(w.name, "real", 0, 1e12, (0.3, 3), (1,)) for w in payments),
        TRANSFORM,
        SHAPE,
        START,
        Parameter("eta", "real", 0, 1e3, (0.5, 1)),
    )
    count = Definition(periods, sp.Integer(order))
    about = (
        *model.assumptions[:1],
        replace(model.assumptions[1], right=substitute(model.assumptions[1].right, fixed)),
    )
    return Derivation(
        "The polynomials of the Laplace transform",
        model,
        about,
        (defining(count, "The number of payments."), *steps),
        (count, *own),
        tuple(outputs),
        Domain(parameters, (POSITIVE_SHAPE,)),
        optional=("a", "u2", "eta"),
    )
