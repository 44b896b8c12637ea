"""Time reversal with level payments: annuities certain, and Dufresne's formula (E)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import sympy as sp

from ..calculus.recurrences import ZERO
from ..core.algebra import cases, relation, total
from ..core.derivation import Derivation, Output, Step, defining, result_step, stating, to_prove
from ..core.domain import Parameter, time_parameter
from ..core.formula import Definition
from ..core.interest_model import Assumption
from ..core.proofs import Proof, induction
from ..core.quantities import Expectation, constant, mgf, n, quantity, s, v
from ..models.arima import Arima
from .life import (
    LIFETIME,
    LIFETIME_STEPS,
    PREMIUM,
    length,
    over_lifetimes,
    policy_domain,
    premium,
    years,
)
from .reversal import LAST_STEP, RAISE, ByPower, Reversal, tail_moment

whole_life_moment = quantity("whole_life_moment", r"\operatorname{E}[{}_kL^{#1}]")


def _solves(
    recurrence: Definition,
    lower: dict[sp.FunctionClass, sp.Expr],
    coefficients: list[Definition],
    ratios: list[Definition],
) -> Proof:
    """A proof by induction that a sum of powers solves a moment's recurrence, given the lower
    ones."""

    def residuals(left: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
        # A ratio is exp(-k mu) times a value of M; writing M by the ratio keeps its powers whole.
        by_ratio = {m: r.head * m / r.body for r in ratios for m in r.body.atoms(mgf)}
        for residual in induction({**lower, left.func: right}, [recurrence]):
            for named in (coefficients[-1:], coefficients):
                residual = residual.xreplace({d.head: d.body for d in named})
            yield residual.xreplace(by_ratio)

    return residuals


def _level_solution(
    reversal: Reversal, paid: sp.Expr, start: sp.Expr
) -> tuple[list[Definition], list[Step], list[list[sp.Expr]]]:
    """With level payments each moment is a sum of powers of the ratios; match their coefficients.

    Row m of the last result has the coefficients of the m-th moment at time 0, after n steps in
    all.
    """
    order, one = reversal.order, sp.S.One
    ratios = [one, *(constant(f"rho{k}", rf"\rho_{{{k}}}") for k in range(1, order + 1))]
    found = [Definition(ratios[k], reversal.inner(0, k)) for k in range(1, order + 1)]
    steps = [defining(d, "What one more step does to the highest power.") for d in found]
    rows: list[list[sp.Expr]] = [[one]]
    recursion = reversal.recursion(paid, start)
    solved: dict[sp.FunctionClass, sp.Expr] = {}

    def image(power: int, k: int, own: sp.Expr, last: bool = False) -> sp.Expr:
        """The coefficient of the k-th ratio's power after a step."""

        def later(lower: int) -> sp.Expr:
            return own if lower == power else rows[lower][k] if k <= lower else ZERO

        return reversal.raised(power, lambda i: paid**i, later, last)

    for power in range(1, order + 1):
        row = [constant(f"c{power}{k}", f"c_{{{power}{k}}}") for k in range(power + 1)]
        bodies = [image(power, k, ZERO) / (ratios[k] - ratios[power]) for k in range(power)]
        bodies.append(start**power * reversal.inner(power, 0) - sp.Add(*row[:-1]))
        solution = sp.Add(*(c * ratio**n for c, ratio in zip(row, ratios, strict=False)))
        new = [Definition(c, body) for c, body in zip(row, bodies, strict=True)]
        reason = "Try a sum of powers. By induction it holds with the coefficients below."
        proof = _solves(recursion[power - 1], dict(solved), new, found[:order])
        steps.append(to_prove(tail_moment(power)(n), solution, reason, proof))
        solved[tail_moment(power)] = solution
        steps += [defining(d, "Match the coefficient of one power.") for d in new[:-1]]
        steps.append(defining(new[-1], "Match the starting value."))
        found += new
        rows.append(row)
    if not reversal.model.q:
        return found, steps, rows
    final: list[list[sp.Expr]] = [[one]]
    for power, row in list(enumerate(rows))[1:]:
        final.append([constant(f"d{power}{k}", f"d_{{{power}{k}}}") for k in range(power + 1)])
        new = [
            Definition(d, image(power, k, row[k], True) / ratios[k])
            for k, d in enumerate(final[-1])
        ]
        steps += [defining(d, LAST_STEP) for d in new]
        found += new
    return found, steps, final


def _level_moments(
    reversal: Reversal,
    paid: sp.Expr,
    start: sp.Expr,
    left: ByPower,
    power_mean: Callable[[sp.Expr, int], sp.Expr],
    by_recursion: Callable[[Callable[[sp.Expr], sp.Expr]], sp.Expr],
    more: list[Definition],
) -> tuple[list[Step], list[Definition], list[Output]]:
    """The steps, definitions and results for the moments of level payments.

    ``power_mean`` stands for a ratio's power; ``by_recursion`` averages over the steps back.
    """
    recursion = reversal.recursion(paid, start)
    constants, solving, rows = _level_solution(reversal, paid, start)
    ratios = [d.head for d in constants[: reversal.order]]
    definitions = [*LIFETIME, *recursion, *constants, *more]
    steps = [*(stating(d, RAISE) for d in recursion), *solving]
    outputs = []
    for power in range(reversal.order, 0, -1):
        terms = (d * power_mean(ratios[k], k + 1) for k, d in enumerate(rows[power][1:]))
        closed = rows[power][0] + sp.Add(*terms)
        looped = by_recursion(partial(reversal.at_time_zero, power, paid))
        equal = [relation(ratios[a], "==", b) for a in range(power) for b in (1, *ratios[:a])]
        reason = "Gather the powers. Where two ratios are equal, or one is 1, use the recursion."
        value = cases([(looped, sp.Or(*equal)), (closed, True)])
        steps += [
            result_step(left(power), looped, LAST_STEP),
            result_step(left(power), value, reason),
        ]
        stable = partial(tuple, [reversal.formula(looped, definitions)])
        outputs.append(
            Output(f"moment{power}", left(power), reversal.formula(value, definitions), stable)
        )
    return steps, definitions, outputs


def derive_annuity_certain(interest: Arima, order: int = 2) -> Derivation:
    """The moments of an annuity due of N payments, in closed form."""
    reversal = Reversal(interest, order)
    steps, definitions, outputs = _level_moments(
        reversal,
        sp.S.One,
        ZERO,
        lambda power: Expectation(total(v, s, 0, years - 1) ** power, 0),
        lambda ratio, _: ratio**years,
        lambda moment: moment(years - 1),
        [],
    )
    domain = interest.domain.extended([length(int(time_parameter("N").high))])
    words = "A payment of 1 falls due at each of the times 0 to N - 1. Their present value is Y."
    found = reversal.derivation(
        "Moments of an annuity certain", words, steps, definitions, outputs, domain
    )
    due = constant("annuity_certain", r"\ddot{a}_{\overline{N}|}")
    usual = Assumption("In the usual notation it is", due, total(v, s, 0, years - 1))
    return replace(found, assumptions=(*found.assumptions, usual))


def _discounted(ratio: sp.Expr, lived: sp.Expr) -> sp.Expr:
    return ratio ** (lived + 1)


def derive_whole_life(interest: Arima, order: int = 2) -> Derivation:
    """The moments of a whole life loss in insurance functions: Dufresne's formula (E)."""
    reversal = Reversal(interest, order)
    insurances = [
        Definition(
            constant(f"A{k}", "A_{x+k}" if k == 1 else f"{{}}^{{{k}}}\\!A_{{x+k}}"),
            over_lifetimes(partial(_discounted, sp.Symbol(f"rho{k}"))),
        )
        for k in range(1, order + 1)
    ]
    steps, definitions, outputs = _level_moments(
        reversal,
        -premium,
        sp.Symbol("b"),
        whole_life_moment,
        lambda _, k: insurances[k - 1].head,
        over_lifetimes,
        insurances,
    )
    notation = [
        defining(d, "A whole life insurance, discounted by that ratio.") for d in insurances
    ]
    steps = [*LIFETIME_STEPS, *steps[: -2 * order], *notation, *steps[-2 * order :]]
    domain = policy_domain(reversal.model, Parameter("b", "real", 0, 1e12, (0.5, 2), (1,)), PREMIUM)
    words = "The loss is a benefit b at the end of the year of death, less a premium P each year."
    return reversal.derivation(
        "Moments of a whole life loss", words, steps, definitions, outputs, domain
    )
