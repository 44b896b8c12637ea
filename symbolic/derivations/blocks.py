"""Blocks of policies: Frees's Propositions 4 and 6, and Lai and Frees's Propositions 1 and 2."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from ..calculus import flow_cumulants, recurrences
from ..calculus.expectation import Problem
from ..core.algebra import cases, relation, series, substitute, total
from ..core.derivation import Derivation, Output, Step, defining, result_step, stating, to_test
from ..core.domain import Condition, Parameter
from ..core.formula import Definition, Formula
from ..core.interest_model import Assumption
from ..core.quantities import Covariance, Expectation, constant, n, quantity, s, t, v
from ..language.query import Query
from ..models.arima import Arima
from .life import (
    LAST_YEAR,
    LIFETIME,
    LIFETIME_STEPS,
    PREMIUM,
    amounts,
    benefit,
    death,
    duration,
    loss_moment,
    payment,
    policy_assumptions,
    policy_domain,
    premium,
    survival,
    years,
)

count = constant("count", "n")
flow = quantity("flow", "f_{#1}")
_flow_variance = quantity("flow_variance", "u_{#1}")
_early = quantity("flow_excess", "g_{#1}")
_discount = quantity("discount", "D_{#1}")
_next_discount = quantity("next_discount", "D'_{#1}")
_joint = quantity("joint_discount", "D_{#1,#2}")
_income = quantity("income", "c_{#1+}")
block_variance = quantity("block_variance", r"\operatorname{Var}[S_L]")
surplus_variance = quantity("surplus_variance", r"\operatorname{Var}[S]")
mortality_variance = quantity(
    "mortality_variance", r"\operatorname{E}[\operatorname{Var}(L \mid \mathcal{F})]"
)
next_reserve = quantity("next_reserve", "V_1")
discounted_next_reserve = quantity("discounted_next_reserve", r"\operatorname{E}[v_1 V_1]")
_HORIZON = LAST_YEAR + 1
_IN_TERM = relation(n, "<=", _HORIZON)
_POLICY = Assumption(
    "A policy pays b at the end of the year of death, and takes a premium P a at the start of "
    "each year lived. L is the present value of the first less the second."
)


def _by_engine(
    model: Arima, head: sp.Expr, moment: sp.Expr, *given: sp.Basic
) -> tuple[Definition, Step]:
    value = Problem(model, Query.of(moment), given).in_general()
    step = result_step(moment, value, "The moment of the discount factors, from the model.", *given)
    return Definition(head, value), step


def _flow_factor(head: sp.Expr, name: str) -> Definition:
    """One of the factors in ``flow_cumulants``, for this policy's flow at time n."""

    def at(if_alive: sp.Expr, if_dying: sp.Expr, dying: sp.Expr) -> sp.Expr:
        values = (if_alive, if_dying, survival(n), dying, 1 - survival(n) - dying)
        return substitute(
            flow_cumulants.factors()[name],
            dict(zip((*flow_cumulants.AMOUNTS, *flow_cumulants.CHANCES), values, strict=True)),
        )

    paid, claim, zero = -premium * payment(duration + n), benefit(duration + n - 1), sp.S.Zero
    body = cases(
        [
            (at(paid, zero, zero), relation(n, "==", 0)),
            (at(zero, claim, death(n - 1)), relation(n, ">", LAST_YEAR)),
            (at(paid, claim, death(n - 1)), True),
        ]
    )
    return Definition(head, body, zero)


def _double_sum(diagonal: sp.Expr, before: sp.Expr, after: sp.Expr) -> sp.Expr:
    """A symmetric sum over two times: the diagonal, plus twice the terms with s < t."""
    inner = series(sp.Sum, before, s, sp.S.Zero, t - 1)
    return series(sp.Sum, diagonal + 2 * after * inner, t, sp.S.Zero, _HORIZON)


def _assembled(
    title: str,
    model: Arima,
    words: list[str],
    steps: list[Step],
    own: list[Definition],
    results: dict[str, Step],
    *parameters: Parameter,
) -> Derivation:
    """A derivation about a policy, with the steps for the model and the lifetime put in front."""
    base = (*model.noise.definitions, *recurrences.definitions(model), *LIFETIME)
    definitions = (*base, *own)
    outputs = tuple(
        Output(k, step.left, Formula.of(step.right, definitions)) for k, step in results.items()
    )
    used = {d.name for output in outputs for d in output.formula.definitions}
    stated = [recurrences.step_for(d) for d in recurrences.definitions(model) if d.name in used]
    return Derivation(
        title,
        model,
        (*policy_assumptions(model), _POLICY, *map(Assumption, words)),
        (*model.noise.steps, *stated, *LIFETIME_STEPS, *steps),
        definitions,
        outputs,
        policy_domain(model, amounts("benefit"), amounts("payment"), PREMIUM, *parameters),
        remarks=model.noise.remarks,
    )


def derive_block_variance(model: Arima, with_assets: bool = False) -> Derivation:
    """The variance of a block's loss, or of the surplus, split into mortality and interest."""
    joint, joint_step = _by_engine(
        model, _joint(s, t), Expectation(v(s) * v(t), 0), relation(s, "<=", t)
    )
    between, between_step = _by_engine(
        model,
        quantity("discount_covariance", "C_{#1,#2}")(s, t),
        Covariance(v(s), v(t), 0),
        relation(s, "<=", t),
    )
    factors = [
        _flow_factor(flow(n), "mean"),
        _flow_factor(_flow_variance(n), "variance"),
        _flow_factor(_early(n), "early"),
    ]
    reasons = (
        "The expected cash flow of one policy.",
        "Its variance, over the lifetime.",
        "Sum over where death falls: flows at two times have covariance g at the earlier "
        "times f at the later.",
    )
    steps = [
        joint_step,
        defining(joint, "Write it so."),
        between_step,
        defining(between, "Write it so."),
    ]
    steps += [stating(d, reason, _IN_TERM) for d, reason in zip(factors, reasons, strict=True)]

    def variance_of(amount: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        at_s, link = substitute(amount, {t: s}), between.head.func
        present = series(sp.Sum, amount * v(t), t, sp.S.Zero, _HORIZON)
        return Covariance(present, present, 0), _double_sum(
            amount**2 * link(t, t), at_s * link(s, t), amount
        )

    mortality = _double_sum(_flow_variance(t) * _joint(t, t), _early(s) * _joint(s, t), flow(t))
    reason = "Given the interest path only the lifetime is random; then average over interest."
    results = {"mortality": result_step(mortality_variance(), mortality, reason)}
    results["interest"] = result_step(
        *variance_of(flow(t)), "Given the path, the mean loss discounts the expected flows."
    )
    total_variance = (
        "The law of total variance. Given the path the policies are independent, so their "
        "variances add, while their means add before they are squared."
    )
    split = count * mortality_variance() + count**2 * results["interest"].left
    steps += [
        *results.values(),
        replace(to_test(block_variance(), split, total_variance), basis="law"),
    ]
    value = count * mortality + count**2 * results["interest"].right
    results = {"variance": result_step(block_variance(), value, "Put the two parts in."), **results}
    own, parameters = (
        [joint, between, *factors],
        [Parameter("count", "integer", 0, 10**9, (1, 3), (1,))],
    )
    words = [
        "The block has n such policies on independent lives. For policies that differ, "
        "add their first terms, and add their flows before taking the second."
    ]
    if not with_assets:
        return _assembled(
            "The variance of a block's loss",
            model,
            words,
            [*steps, results["variance"]],
            own,
            results,
            *parameters,
        )
    gap = Definition(
        quantity("mismatch", "m_{#1}")(n),
        cases([(0, relation(n, "==", 0)), (_income(n - 1) - count * flow(n), True)]),
        sp.S.Zero,
    )
    index = result_step(
        *variance_of(gap.head.func(t)),
        "The matching index. It is 0 when each income equals the expected flow.",
    )
    reason = (
        "The assets are known given the path, so they change only the second term. The least "
        "variance is the first."
    )
    surplus = result_step(surplus_variance(), count * mortality + index.right, reason)
    steps += [defining(gap, "Income less the expected outgo."), index, surplus]
    words.append(
        "Assets pay c at each later time, and S is their present value less the block's loss."
    )
    results = {"variance": surplus, "matching_index": index}
    return _assembled(
        "The variance of the surplus",
        model,
        words,
        steps,
        [*own, gap],
        results,
        *parameters,
        amounts("income", -1e12),
    )


def derive_surplus_variance(model: Arima) -> Derivation:
    return derive_block_variance(model, with_assets=True)


def derive_policy_reserves(model: Arima) -> Derivation:
    """A policy's reserve now, its reserve next year given the first shock, and their recursion."""
    now, now_step = _by_engine(model, _discount(t), Expectation(v(t), 0))
    later, later_step = _by_engine(
        model, _next_discount(t), Expectation(v(t) / v(1), 1), relation(t, ">=", 1)
    )
    expected = _flow_factor(flow(n), "mean")
    reason = (
        "Cash flows and interest are independent, so each expected flow takes its bond's value."
    )
    first = result_step(
        loss_moment(1), total(lambda k: flow(k) * _discount(k), t, 0, _HORIZON), reason
    )
    ahead = total(lambda k: flow(k) * _next_discount(k), t, 2, _HORIZON) / survival(1)
    reason = "The same from time 1, for a life that has survived. For iid interest eps1 drops out."
    second = result_step(next_reserve(), ahead - premium * payment(duration + 1), reason)
    recursion = to_test(
        loss_moment(1) + premium * payment(duration),
        survival(1) * discounted_next_reserve()
        + death(0) * benefit(duration) * Expectation(v(1), 0),
        "By the tower rule, this year's reserve and premium meet next year's needs on average.",
    )
    steps = [now_step, defining(now, "Write it so."), later_step, defining(later, "Write it so.")]
    steps += [stating(expected, "The expected cash flow.", _IN_TERM), first, second, recursion]
    shock = Parameter("eps1", "real", -1, 1, (-0.05, 0.05), (0,))
    found = _assembled(
        "A policy's reserve, now and next year",
        model,
        [],
        steps,
        [now, later, expected],
        {"V0": first, "V1": second},
        shock,
    )
    room = Condition(relation(duration + 1, "<", years), "k + 1 must be below the length of q")
    return replace(found, domain=found.domain.extended([], [room]))
