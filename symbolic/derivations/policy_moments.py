"""The first two moments of a general insurance, annuity and loss, under iid and MA(1) interest."""

from __future__ import annotations

import sympy as sp

from ..core.algebra import substitute, total
from ..core.derivation import Derivation, Output, Step, result_step, to_test
from ..core.formula import Formula
from ..core.interest_model import Assumption
from ..core.quantities import Expectation, constant, quantity, s, t, v
from ..models.arima import Arima
from .life import (
    LAST_YEAR,
    LIFETIME,
    LIFETIME_STEPS,
    PREMIUM,
    amounts,
    annuity_moment,
    benefit,
    duration,
    insurance_moment,
    loss_moment,
    over_lifetimes,
    payment,
    policy_assumptions,
    policy_domain,
    premium,
    require_short_memory,
    survival,
)
from .ma_constants import derive_ma_constants

_r = sp.Symbol("r")
net_premium = quantity("net_premium", r"P_{\mathrm{net}}")
product_moment = quantity("product_moment", r"\operatorname{E}[Z^{#1}Y]")


class _Discounts:
    """E[v(s) v(t)] as the engine gives it. Its constants hold only from time q on."""

    def __init__(self, model: Arima) -> None:
        self.derivation = derive_ma_constants(model)
        self.start = model.q
        proofs = (step for step in self.derivation.steps if step.proof)
        self.forms = {step.left.args[0]: step.right for step in proofs}
        self.trivial = {d.head: 1 for d in self.derivation.definitions if d.body == 1}

    def _at(self, monomial: sp.Expr, times: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        return substitute(self.forms[monomial], {**times, **self.trivial})

    def one(self, time: sp.Expr) -> sp.Expr:
        return self._at(v(t), {t: time})

    def square(self, time: sp.Expr) -> sp.Expr:
        return self._at(v(t) ** 2, {t: time})

    def with_annuity(self, time: sp.Expr) -> sp.Expr:
        """E[v(time) times the payments before that time]; v(0) = 1 takes no constant."""

        def term(when: sp.Expr) -> sp.Expr:
            return payment(duration + when) * self._at(v(s) * v(t), {s: when, t: time})

        return self.start * payment(duration) * self.one(time) + total(
            term, s, self.start, time - 1
        )


def _stated(
    left: sp.Expr, given_lifetime: sp.Expr, value: sp.Expr, reason: str
) -> tuple[Step, Step]:
    condition = "Condition on the lifetime, which is independent of interest."
    return to_test(left, given_lifetime, condition), result_step(left, value, reason)


def derive_life_moments(model: Arima) -> Derivation:
    """Two moments of an insurance, an annuity and their loss, and the net premium."""
    require_short_memory(model, "life-moments")
    discounts = _Discounts(model)
    first, now = discounts.start, payment(duration)

    def insurance(lived: sp.Expr) -> sp.Expr:
        return benefit(duration + lived) * v(lived + 1)

    def annuity(lived: sp.Expr) -> sp.Expr:
        return total(lambda when: payment(duration + when) * v(when), s, 0, lived)

    def while_alive(term: sp.Expr) -> sp.Expr:
        return total(lambda _: survival(_r) * payment(duration + _r) * term, _r, first, LAST_YEAR)

    squares = payment(duration + _r) * discounts.square(_r) + 2 * discounts.with_annuity(_r)
    put_in = "Put in the moment of the discount factor."
    exchange = "Exchange the sums: a payment is made if the life is alive then."
    exchange += " The payment at time 0 is not discounted, and takes no constant." * first
    pairs = {
        "insurance": _stated(
            insurance_moment(1),
            over_lifetimes(lambda j: Expectation(insurance(j), 0)),
            over_lifetimes(lambda j: benefit(duration + j) * discounts.one(j + 1)),
            put_in,
        ),
        "insurance_square": _stated(
            insurance_moment(2),
            over_lifetimes(lambda j: Expectation(insurance(j) ** 2, 0)),
            over_lifetimes(lambda j: benefit(duration + j) ** 2 * discounts.square(j + 1)),
            put_in,
        ),
        "annuity": _stated(
            annuity_moment(1),
            over_lifetimes(lambda j: Expectation(annuity(j), 0)),
            first * now + while_alive(discounts.one(_r)),
            exchange,
        ),
        "annuity_square": _stated(
            annuity_moment(2),
            over_lifetimes(lambda j: Expectation(annuity(j) ** 2, 0)),
            first * now**2 + while_alive(squares),
            "Pair each payment with itself and with those before it. " + exchange,
        ),
        "product": _stated(
            product_moment(1),
            over_lifetimes(lambda j: Expectation(insurance(j) * annuity(j), 0)),
            over_lifetimes(lambda j: benefit(duration + j) * discounts.with_annuity(j + 1)),
            "Every payment comes before the benefit.",
        ),
    }
    values = {result.left: result.right for _, result in pairs.values()}
    in_moments = {
        "reserve": (loss_moment(1), insurance_moment(1) - premium * annuity_moment(1)),
        "loss_square": (
            loss_moment(2),
            insurance_moment(2) - 2 * premium * product_moment(1) + premium**2 * annuity_moment(2),
        ),
    }
    steps = [*discounts.derivation.steps, *LIFETIME_STEPS, *sum(pairs.values(), ())]
    steps += [to_test(*sides, "The loss is Z - P Y.") for sides in in_moments.values()]
    ratio = insurance_moment(1) / annuity_moment(1)
    steps.append(to_test(net_premium(), ratio, "The net premium makes the mean loss 0."))
    results = {
        **in_moments,
        "net_premium": (net_premium(), ratio),
        **{name: (result.left, result.left) for name, (_, result) in pairs.items()},
    }
    definitions = (*discounts.derivation.definitions, *LIFETIME)
    outputs = tuple(
        Output(name, left, Formula.of(right.xreplace(values), definitions))
        for name, (left, right) in results.items()
    )
    contract = Assumption(
        "Z is the present value of the benefit b at the end of the year of death, and Y that of "
        "the payments a at the start of each year lived. With k = 0 the ratio of their means is "
        "the net premium."
    )
    usual = (
        Assumption(
            "For a level benefit of 1, the usual notation is",
            constant("A1", "A_{x+k}"),
            insurance_moment(1),
        ),
        Assumption(
            "For level payments of 1, it is",
            constant("annuity_due", r"\ddot{a}_{x+k}"),
            annuity_moment(1),
        ),
    )
    return Derivation(
        "Moments of an insurance, an annuity and their loss",
        model,
        (*policy_assumptions(model), contract, *usual),
        tuple(steps),
        definitions,
        outputs,
        policy_domain(model, amounts("benefit"), amounts("payment"), PREMIUM),
        remarks=model.noise.remarks,
    )
