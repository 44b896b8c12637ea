"""A policy on one life, and a block of them: moments, variances and reserves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..calculus.discount_moments import ByShockLoadings, DiscountMoments, discount_moments
from ..calculus.present_values import PresentValue, over_pairs, product_mean, variance_of_payments
from ..core.algebra import cases, relation, substitute, total
from ..core.derivation import Derivation, defining, result_step, stating, to_test
from ..core.domain import Condition, Parameter
from ..core.formula import Definition
from ..core.interest_model import Assumption, SymbolicModel
from ..core.quantities import Expectation, constant, n, quantity, t, v
from ..models.arima import Arima
from .life import (
    LIFE,
    PREMIUM,
    amounts,
    assembled,
    duration,
    lived,
    output,
    payment,
    premium,
    with_life,
    years,
)
from .ma_constants import derive_ma_constants

Z, Y = sp.symbols("Z Y")
LOSS = Z - premium * Y
_END = LIFE.longest + 1
_benefit = quantity("benefit", "b_{#1+}")
_loss_moment = quantity("loss_moment", r"\operatorname{E}[{}_kL^{#1}]")
_insurance = quantity("insurance_moment", r"\operatorname{E}[Z^{#1}]")
_annuity = quantity("annuity_moment", r"\operatorname{E}[Y^{#1}]")
_MOMENTS = {
    "insurance": (_insurance(1), Z),
    "insurance_square": (_insurance(2), Z**2),
    "annuity": (_annuity(1), Y),
    "annuity_square": (_annuity(2), Y**2),
    "product": (quantity("product_moment", r"\operatorname{E}[Z^{#1}Y]")(1), Z * Y),
}
# The factors of the cumulants of a policy's cash flows, by their names in ``flow_cumulants``.
_FLOWS = {
    "mean": (quantity("flow", "f_{#1}"), "The expected cash flow of one policy."),
    "variance": (quantity("flow_variance", "u_{#1}"), "Its variance, over the lifetime."),
    "early": (
        quantity("flow_excess", "g_{#1}"),
        "Sum over where death falls: flows at two times have covariance g at the earlier times f "
        "at the later.",
    ),
}


class _Policy:
    """The insurance Z, the annuity Y and the loss of a policy, with what is assumed of them."""

    def __init__(self, interest: DiscountMoments, *parameters: Parameter) -> None:
        lists = amounts("benefit"), amounts("payment")
        life, self.domain = with_life(interest, *lists, PREMIUM, *parameters)
        parts = {
            Z: _benefit(duration + lived) * v(lived + 1),
            Y: total(lambda r: payment(duration + r) * v(r), interest.letter("r"), 0, lived),
        }
        self.interest, self.parts = interest, parts
        self.loss = PresentValue.of(LOSS.xreplace(parts), LIFE)
        self.assumptions = [
            life,
            Assumption("A policy pays b at the end of the year of death:", Z, parts[Z]),
            Assumption("It takes a premium P a at the start of each year lived:", Y, parts[Y]),
            Assumption("Its loss is", sp.Symbol("L"), LOSS),
        ]

    def flow(self, factor: str = "mean") -> sp.Expr:
        function, reason = _FLOWS[factor]
        own = Definition(function(n), self.loss.flow_factor(factor), sp.S.Zero)
        return self.interest.define(own, stating(own, reason, relation(n, "<=", _END))).func(t)


class _InConstants(ByShockLoadings):
    """Under iid or MA(1) interest, in Frees's constants. Those do not apply at time 0."""

    ordering = "<"

    def __init__(self, model: Arima) -> None:
        super().__init__(model)
        found = derive_ma_constants(model)
        trivial = {d.head: 1 for d in found.definitions if d.body == 1}
        proved = [step for step in found.steps if step.proof]
        self.forms = {step.left.args[0]: substitute(step.right, trivial) for step in proved}
        for own in found.definitions:
            self.define(own, *found.steps)

    def mean(self, *powers: int) -> sp.FunctionClass:
        """The steps for the constants have derived it already."""
        function = super().mean(*powers)
        self.introductions[function.__name__] = self.introductions[function.__name__][-1:]
        return function

    def value(self, moment: sp.Expr, given: Sequence[Boolean]) -> sp.Expr:
        monomial, first = moment.args[0], min(moment.free_symbols, key=str)
        rest = self.forms.get(monomial.subs(first, 0), 1)
        at_once = [(rest, relation(first, "==", 0))] * self.model.q
        return cases([*at_once, (self.forms[monomial], True)])


def derive_life_moments(model: Arima) -> Derivation:
    """Two moments of an insurance, an annuity and their loss, and the net premium."""
    has_constants = "moments" in model.family.abilities and model.has_finite_memory and model.q <= 1
    interest = _InConstants(model) if has_constants else discount_moments(model)
    policy, found = _Policy(interest), {}
    values = {name: PresentValue.of(part, LIFE) for name, part in policy.parts.items()}
    reason = (
        "Multiply out over increasing times. The lifetime is independent of interest, and only "
        "the last of the times needs it."
    )
    for name, (left, monomial) in _MOMENTS.items():
        factors = [values[x] for x, k in monomial.as_powers_dict().items() for _ in range(k)]
        found[name] = result_step(left, product_mean(factors, interest), reason)
        reason = "In the same way,"

    def mean(polynomial: sp.Expr) -> sp.Expr:
        known = {monomial: left for left, monomial in _MOMENTS.values()}
        terms = (term.as_independent(Z, Y) for term in sp.Add.make_args(sp.expand(polynomial)))
        return sp.Add(*(multiple * known[monomial] for multiple, monomial in terms))

    linear, net = "By linearity.", quantity("net_premium", r"P_{\mathrm{net}}")()
    balance = -mean(LOSS).subs(premium, 0) / mean(LOSS).diff(premium)
    of_loss = {
        "reserve": to_test(_loss_moment(1), mean(LOSS), linear),
        "loss_square": to_test(_loss_moment(2), mean(LOSS**2), linear),
        "net_premium": to_test(net, balance, "The net premium makes the mean loss 0."),
    }
    formulas = {step.left: step.right for step in found.values()}
    results = {k: replace(step, right=step.right.xreplace(formulas)) for k, step in of_loss.items()}
    about = [
        *policy.assumptions,
        Assumption("For a level benefit of 1, write", constant("A1", "A_{x+k}"), _insurance(1)),
        Assumption(
            "For level payments of 1,", constant("annuity_due", r"\ddot{a}_{x+k}"), _annuity(1)
        ),
    ]
    outputs = [output(interest, name, step) for name, step in (results | found).items()]
    title, steps = "Moments of an insurance, an annuity and their loss", (found | of_loss).values()
    return assembled(title, interest, about, steps, outputs, policy.domain)


def derive_block_variance(model: SymbolicModel, with_assets: bool = False) -> Derivation:
    """The variance of a block's loss, or of the surplus, split into mortality and interest."""
    interest, count = discount_moments(model), constant("count", "n")
    assets = [amounts("income", -1e12)] * with_assets
    policy = _Policy(interest, Parameter("count", "integer", 0, 10**9, (1, 3), (1,)), *assets)
    flow, spread, early = map(policy.flow, _FLOWS)
    mortality = result_step(
        quantity(
            "mortality_variance", r"\operatorname{E}[\operatorname{Var}(L \mid \mathcal{F})]"
        )(),
        over_pairs(spread, early, flow, interest.mean(1, 1), interest.letter("s"), _END),
        "Given the interest path only the lifetime is random; then average over interest.",
    )
    words = (
        "The block has n such policies on independent lives. For policies that differ, add their "
        "first terms, and add their flows before taking the second."
    )
    # Given the path, the mean of the whole is ``size`` times the present value of ``amount``.
    size, amount = count, flow
    reason = "Given the path, the mean loss discounts the expected flows."
    title, left = "a block's loss", quantity("block_variance", r"\operatorname{Var}[S_L]")()
    if with_assets:
        net = quantity("income", "c_{#1+}")(n - 1) - count * flow.func(n)
        gap = cases([(0, relation(n, "==", 0)), (net, True)])
        own = Definition(quantity("mismatch", "m_{#1}")(n), gap, sp.S.Zero)
        interest.define(own, defining(own, "Income less the expected outgo."))
        size, amount = sp.S.One, own.head.func(t)
        reason = "The matching index. It is 0 when each income equals the expected flow."
        title, left = "the surplus", quantity("surplus_variance", r"\operatorname{Var}[S]")()
        words += " Assets pay c at each later time, and S is their present value less the loss."
    between = result_step(*variance_of_payments(amount, _END, interest), reason)
    law = (
        "The law of total variance. Given the path the policies are independent, so their "
        "variances add, while their means add before they are squared."
    )
    split = replace(
        to_test(left, count * mortality.left + size**2 * between.left, law), basis="law"
    )
    value = split.right.xreplace({mortality.left: mortality.right, between.left: between.right})
    parts = (
        {"matching_index": between}
        if with_assets
        else {"mortality": mortality, "interest": between}
    )
    results = {"variance": replace(split, right=value), **parts}
    outputs = [output(interest, name, step) for name, step in results.items()]
    about, steps = [*policy.assumptions, Assumption(words)], [mortality, between, split]
    return assembled(f"The variance of {title}", interest, about, steps, outputs, policy.domain)


def derive_policy_reserves(model: Arima) -> Derivation:
    """A policy's reserve now, its reserve next year given the first shock, and their recursion."""
    interest, one = discount_moments(model), sp.S.One
    policy = _Policy(interest, Parameter("eps1", "real", -1, 1, (-0.05, 0.05), (0,)))
    flow, loss, now = policy.flow().func, policy.loss, interest.mean(1)
    head = quantity("next_discount", "D'_{#1}")(t)
    later = interest.named(head, Expectation(v(t) / v(1), 1), relation(t, ">=", 1))
    results = {
        "V0": result_step(
            _loss_moment(1),
            total(lambda k: flow(k) * now(k), t, 0, _END),
            "Cash flows and interest are independent, so an expected flow has its bond's value.",
        ),
        "V1": result_step(
            quantity("next_reserve", "V_1")(),
            loss.if_alive(one) + total(lambda k: flow(k) * later(k), t, 2, _END) / LIFE.alive(one),
            "The same from time 1, for a life that has survived. For iid interest eps1 drops out.",
        ),
    }
    recursion = to_test(
        _loss_moment(1) - loss.if_alive(one - 1),
        LIFE.alive(one) * quantity("discounted_next_reserve", r"\operatorname{E}[v_1 V_1]")()
        + LIFE.dying(one - 1) * loss.if_dying(one) * Expectation(v(1), 0),
        "By the tower rule, this year's reserve and premium meet next year's needs on average.",
    )
    room = Condition(relation(duration + 1, "<", years), "k + 1 must be below the length of q")
    outputs = [output(interest, name, step) for name, step in results.items()]
    title, steps = "A policy's reserve, now and next year", [*results.values(), recursion]
    domain = policy.domain.extended([], [room])
    return assembled(title, interest, policy.assumptions, steps, outputs, domain)
