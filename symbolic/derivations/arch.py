"""The named derivations for ARCH interest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ..calculus import arch_series, recurrences
from ..core.algebra import cases, exp, relation, rewrite, series, substitute, total
from ..core.derivation import (
    Basis,
    Derivation,
    Output,
    Step,
    defining,
    result_step,
    stating,
    to_prove,
    to_test,
)
from ..core.domain import Parameter
from ..core.formula import Definition, Formula, unroller
from ..core.proofs import by_substitution
from ..core.quantities import NOTATION, Expectation, constant, i, mean, n, quantity, t, v, x, zeta
from ..models.arch import Arch, delta0, delta1, eps0, log_density, magnitude, next_variance
from .arch_theorem import big_o, first_order, growth, second_order, theorem, to_order

maturity, eps1 = sp.symbols("T eps1")
MAX_MATURITY = 150
taylor = quantity("taylor_coefficient", r"[\delta_1^{#1}]\operatorname{E}[v_{#2}]")
_given_last = quantity("given_last", r"\operatorname{E}\left[#1 \mid \varepsilon_{t-1} = #2\right]")
_shock = constant("shock", r"\varepsilon_t")


def _gaussian_part(time: sp.Expr) -> sp.Expr:
    return delta0 / 2 * total(lambda k: zeta(k) ** 2, sp.Symbol("l"), 0, time - 1)


def _remainder(left: sp.Expr, sofar: sp.Expr, order: int, reason: str) -> Step:
    return to_order(left, sofar + big_o(delta1 ** (order + 1)), reason)


def _integral(
    left: sp.Expr, right: sp.Expr, reason: str, basis: Basis, *conditions: Boolean
) -> Step:
    return Step(left, right, reason, "pending", "integral", conditions, basis=basis)


def _opening(model: Arch) -> tuple[list[Definition], list[Step]]:
    """The recurrences of the mean, and the steps to the backward recursion for g(n, x)."""
    needed = ("psi", "zeta", "forecast", "mean")
    linear = [d for d in recurrences.definitions(model.mean_model) if d.name in needed]
    recursion = _given_last(sp.Lambda(_shock, exp(-zeta(n) * _shock) * growth(n, _shock)), x)
    return linear, [
        *recurrences.representation_steps(model.mean_model),
        _integral(
            growth(0, x),
            sp.S.One,
            "Average over the shocks one at a time, the last first. Start from",
            "definition",
        ),
        _integral(
            growth(n + 1, x),
            recursion,
            "A shock depends on the past only through the one before.",
            "definition",
        ),
        _integral(
            Expectation(v(maturity), 0),
            exp(-mean(maturity)) * growth(maturity, eps0),
            "The tower rule.",
            "law",
        ),
    ]


def _theorem_steps() -> list[Step]:
    """The proof of the second-order series, and the series for the reserves at times 0 and 1."""

    def bracket(time: sp.Expr, last: sp.Expr) -> sp.Expr:
        return 1 + delta1 * first_order(time, last) / 2 + delta1**2 * second_order(time, last) / 2

    now = exp(_gaussian_part(maturity) - mean(maturity)) * bracket(maturity, eps0)
    drift = mean(1) - mean(maturity) - eps1 * (zeta(maturity - 1) - 1)
    later = exp(_gaussian_part(maturity - 1) + drift) * bracket(maturity - 1, eps1)
    return [
        *theorem()[1],
        _remainder(
            Expectation(v(maturity), 0), now, 2, "This proves the theorem for the reserve now."
        ),
        _remainder(
            Expectation(v(maturity) / v(1), 1), later, 2, "The same from time 1, given its shock."
        ),
    ]


def _for_one_maturity(
    values: list[sp.Expr], definitions: list[Definition], time: int
) -> list[Formula]:
    """The values at a fixed maturity, with each term of each recurrence as a named constant."""
    sequences = {d.name: d for d in definitions if d.first is not None}
    named: dict[sp.Expr, sp.Expr] = {}
    found: list[Definition] = []
    plain = unroller([d for d in definitions if d.first is None])

    def rule(node: sp.Basic) -> sp.Expr | None:
        if getattr(node, "name", "") not in sequences or node.is_Symbol:
            return None
        if node not in named:
            definition, index = sequences[node.name], node.args[0]
            body = rewrite(definition.at(index), rule) if index >= definition.first else sp.S.Zero
            label = f"{node.name}_at_{index}".replace("-", "m")
            named[node] = (
                body
                if body.is_Atom
                else constant(label, NOTATION[node.name].replace("#1", str(index)))
            )
            if not body.is_Atom:
                found.append(Definition(named[node], body))
        return named[node]

    for index in range(time + 1):
        for sequence in sequences.values():
            rule(sequence.head.func(index))
    written = [rewrite(plain(substitute(value, {maturity: time})), rule) for value in values]
    return [Formula.of(value, found) for value in written]


def derive_arch_expansion(model: Arch, order: int = 2, given: Sequence[Boolean] = ()) -> Derivation:
    """E[v(T)] as a series in delta1 to the order given, and Theorem 2 of Lai and Frees."""
    if not 0 <= order <= arch_series.MAX_SERIES_ORDER:
        raise InputError(f"the order must be from 0 to {arch_series.MAX_SERIES_ORDER}")
    linear, steps = _opening(model)
    steps += _theorem_steps()
    general = arch_series.definitions(order)
    leading = exp(_gaussian_part(maturity) - mean(maturity))
    relative = [arch_series.relative_coefficient(k, maturity, eps0) for k in range(order + 1)]
    reasons = {
        "erf": "For any order, write",
        "bell": "and",
        "weight": (
            "The mean of a power of the shock's size times the exponential, expanded in its "
            "variance and divided by the Gaussian factor."
        ),
        "c": (
            "The coefficient of a power of delta1 times a power of the size of x, in g over "
            "its Gaussian factor."
        ),
    }
    for definition in general:
        kind = definition.name.split("_")[0]
        make = stating if kind in ("weight", "c") else defining
        steps.append(make(definition, reasons[kind]))
    for k, part in enumerate(relative):
        steps.append(
            result_step(taylor(k, maturity), leading * part, f"The coefficient of order {k}.")
        )
        sofar = sp.Add(*(taylor(m, maturity) * delta1**m for m in range(k + 1)))
        steps.append(
            _remainder(
                Expectation(v(maturity), 0), sofar, k, "The remainder, against the exact value."
            )
        )
    results = {
        "series": (
            constant("series", "S"),
            leading * sp.Add(*(c * delta1**k for k, c in enumerate(relative))),
        ),
        **{f"coefficient{k}": (taylor(k, maturity), leading * c) for k, c in enumerate(relative)},
        "C1": (first_order(maturity, eps0),) * 2,
        "C2": (second_order(maturity, eps0),) * 2,
    }
    # With these, each remainder is tested on the derived coefficients, against exact integrals.
    by_order = cases((leading * c, relation(i, "==", k)) for k, c in enumerate(relative))
    definitions = [*linear, *theorem()[0], *general, Definition(taylor(i, maturity), by_order)]
    values = [value for _, value in results.values()]
    stable = formulas = [Formula.of(value, definitions) for value in values]
    fixed = [
        c.rhs for c in given if isinstance(c, sp.Eq) and c.lhs == maturity and c.rhs.is_Integer
    ]
    conditions: tuple[Boolean, ...] = ()
    if fixed and 0 <= fixed[0] <= MAX_MATURITY:
        conditions = (relation(maturity, "==", fixed[0]),)
        formulas = _for_one_maturity(values, definitions, int(fixed[0]))
        stable = [replace(f, value=substitute(f.value, {maturity: fixed[0]})) for f in stable]
    outputs = (
        Output(name, left, formula, partial(tuple, [code]), conditions)
        for (name, (left, _)), formula, code in zip(results.items(), formulas, stable, strict=True)
    )
    parameters = [
        Parameter("T", "integer", 0, MAX_MATURITY, (1, 4), (1, 2, 10)),
        Parameter("eps1", "real", -1, 1, (-0.05, 0.05)),
    ]
    return Derivation(
        "A bond under ARCH interest, as a series in the variance parameter",
        model,
        model.assumptions,
        tuple(steps),
        tuple(definitions),
        tuple(outputs),
        model.domain.extended(parameters),
        remarks=(
            "S is the series so far. It is asymptotic: its terms grow, so a higher order "
            "can be worse.",
        ),
        optional=("delta1",),
    )


def derive_arch_density(model: Arch) -> Derivation:
    """The shocks' joint density as a series in delta1: Lemma 2 of Lai and Frees."""
    shocks, count = quantity("shocks", r"\varepsilon_{#1}"), sp.Symbol("N")
    density = quantity("density_derivative", r"f^{(#1)}/f")
    size = sp.Dummy()
    one = log_density(shocks(i + 1), next_variance(size))
    slopes = (sp.expand(one.diff(delta1, k).subs(delta1, 0)) for k in (1, 2))
    sums = [
        series(sp.Sum, slope.xreplace({size: magnitude(shocks(i))}), i, sp.S.Zero, count - 2)
        for slope in slopes
    ]
    first = Definition(constant("Psi1", r"\Psi_1"), 2 * sums[0])
    second = Definition(constant("Psi2", r"\Psi_2"), first.head**2 / 4 + sums[1])
    logs = total(lambda _: one.xreplace({size: magnitude(shocks(i))}), i, 0, count - 2)
    steps = (
        to_test(
            constant("log_density", r"\log f"),
            logs,
            "The joint density of the shocks after the first is a product of conditional ones.",
        ),
        stating(first, "Twice the derivative of that logarithm in delta1, at 0."),
        result_step(density(1), first.head / 2, "The first derivative of the density there."),
        stating(second, "The square of the first derivative of the logarithm, plus the second."),
        result_step(density(2), second.head, "The second derivative of the density there."),
    )
    outputs = tuple(Output(d.name, d.head, Formula.of(d.body, [first])) for d in (first, second))
    path = (
        Parameter("N", "integer", 1, MAX_MATURITY, (2, 6)),
        Parameter("shocks", "array", -1, 1, (-0.1, 0.1), (0,), "N"),
    )
    remark = (
        "The list of N shocks starts with the known one: that at time 0, or for the reserve "
        "next year that at time 1."
    )
    title = "The density of the shocks, as a series in the variance parameter"
    return Derivation(
        title,
        model,
        model.assumptions[1:2],
        steps,
        (first, second),
        outputs,
        model.domain.extended(path),
        remarks=(remark,),
    )


def derive_arch_variance_bound(model: Arch) -> Derivation:
    """A bound on the variance of a shock: Appendix 3 of Lai and Frees."""
    size = quantity("shock_size", r"\operatorname{E}\lvert\varepsilon_{#1}\rvert")
    spread = quantity("shock_variance", r"\operatorname{Var}[\varepsilon_{#1}]")
    limit = constant("L", "L")
    unit = arch_series.tilted(1, 0).xreplace(
        {arch_series.Z: 0, arch_series.S: 1, arch_series.BELL: sp.sqrt(2 / sp.pi)}
    )
    equation = limit**2 - unit**2 * next_variance(limit)
    at_one = {delta0: 1, delta1: 1}
    root = sp.factor(max(sp.roots(sp.expand(equation), limit), key=lambda r: r.subs(at_one)))
    fixed = Definition(limit, root)
    bound = Definition(constant("bound", r"\bar h"), next_variance(limit))
    jensen = (
        "Given the past, the mean size of a shock is this multiple of its standard deviation. By "
        "Jensen's inequality its mean size is at most the same function of the mean size before."
    )
    steps = (
        _integral(
            spread(t),
            next_variance(size(t - 1)),
            "The shocks have mean 0, so average the conditional variance.",
            "law",
            relation(t, ">=", 1),
        ),
        replace(
            to_test(size(1), unit * sp.sqrt(next_variance(magnitude(eps0))), jensen), basis="argued"
        ),
        stating(fixed, "That function rises, and its iterates tend to this."),
        to_prove(
            limit**2,
            unit**2 * next_variance(limit),
            "It is the function's positive fixed point.",
            by_substitution({limit: root}),
        ),
        replace(
            stating(bound, "A mean size of at most L stays so. The variance is then at most"),
            basis="argued",
        ),
    )
    outputs = (
        Output("bound", bound.head, Formula.of(bound.body, [fixed])),
        Output("L", limit, Formula(root)),
    )
    remark = (
        "The bound holds in the long run, and from the start if the known shock's size is "
        "at most L."
    )
    title = "A bound on the variance of an ARCH shock"
    return Derivation(
        title,
        model,
        model.assumptions[1:2],
        steps,
        (fixed, bound),
        outputs,
        model.domain,
        remarks=(remark,),
    )
