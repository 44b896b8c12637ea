"""Moments of any order by Dufresne's time reversal, under iid and MA(1) interest.

Worked backwards from its last payment, a present value obeys W = fresh * payment + carried * W',
where W' is the value of the later payments and is independent of the two factors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...errors import InputError
from ..calculus.recurrences import ZERO, sequence
from ..core.algebra import cases, exp, relation, total
from ..core.derivation import Derivation, Output, Step, result_step, stating, to_test
from ..core.domain import Domain
from ..core.formula import Definition, Formula
from ..core.interest_model import Assumption
from ..core.limits import MAX_MOMENT_ORDER
from ..core.quantities import Expectation, mgf, mu, n, quantity, s, shock, t, v
from ..models.arima import Arima
from .life import amounts, length, payment, policy_assumptions, require_short_memory, years

_tail = quantity("W", "W_{#1}")
random_payments_moment = quantity("random_payments_moment", r"\operatorname{E}[Y^{#1}]")
ByPower = Callable[[int], sp.Expr]


def tail_moment(order: int) -> sp.FunctionClass:
    return quantity(f"tail{order}", rf"w^{{({order})}}_{{#1}}")


@dataclass(frozen=True)
class Reversal:
    """The backward recursion for a present value, and its moments up to an order."""

    model: Arima
    order: int

    def __post_init__(self) -> None:
        require_short_memory(self.model, "time reversal")
        if not 1 <= self.order <= MAX_MOMENT_ORDER:
            raise InputError(f"the order of the moments must be from 1 to {MAX_MOMENT_ORDER}")

    @cached_property
    def loadings(self) -> tuple[sp.Expr, sp.Expr]:
        """The loadings of a force on its own shock, and on the one before."""
        force = sp.expand(self.model.next_force(lambda _: ZERO, shock, t))
        return force.coeff(shock(t)), force.coeff(shock(t - 1))

    def _mean(self, carried: int, loading: sp.Expr) -> sp.Expr:
        return exp(-carried * mu) * (mgf(sp.expand(loading)) if loading != 0 else 1)

    def inner(self, fresh: int, carried: int) -> sp.Expr:
        """E[fresh^i carried^j]. Under MA(1), W takes the factor of its own shock with it."""
        own, lagged = self.loadings
        return self._mean(carried, -own * (carried + fresh * self.model.q) - lagged * carried)

    def outer(self, fresh: int, carried: int) -> sp.Expr:
        """E[fresh^i carried^j] for the last step back, to time 0."""
        if not self.model.q:
            return self.inner(fresh, carried)
        if self.model.stationary:
            return self._mean(carried, -self.loadings[1] * carried)
        return exp(-carried * (mu + self.loadings[1] * self.model.past_shocks[0]))

    def raised(self, power: int, amount: ByPower, later: ByPower, last: bool = False) -> sp.Expr:
        """The mean of the recursion raised to a power, by the binomial theorem."""
        factor = self.outer if last else self.inner
        return sp.Add(
            *(
                sp.binomial(power, k) * factor(power - k, k) * amount(power - k) * later(k)
                for k in range(power + 1)
            )
        )

    def recursion(self, paid: sp.Expr, start: sp.Expr = ZERO) -> list[Definition]:
        """Moments of W after n steps back; ``start`` is an amount due just after the payments."""
        found = []
        for power in range(1, self.order + 1):
            later = self.raised(
                power, lambda k: paid**k, lambda k: tail_moment(k)(n - 1) if k else 1
            )
            found.append(
                sequence(tail_moment(power), {0: start**power * self.inner(power, 0)}, later)
            )
        return found

    def at_time_zero(self, power: int, paid: sp.Expr, steps_back: sp.Expr) -> sp.Expr:
        return self.raised(
            power, lambda k: paid**k, lambda k: tail_moment(k)(steps_back) if k else 1, True
        )

    def at_first_step(self, power: int, later: list[sp.Expr]) -> sp.Expr:
        """A moment at time 0 when nothing is due then, from the moments of W at time 1."""
        return self.outer(0, power) * later[power]

    def opening(self) -> list[Step]:
        own, lagged = self.loadings
        fresh = exp(-own * self.model.q * shock(t))
        carried = exp(sp.expand(-mu - (own + lagged) * shock(t + 1 - self.model.q)))
        also = ", discounted by the shock of that year too" * self.model.q
        reason = (
            "Work backwards from the last payment: W is the value at time t of the payments from "
            f"then on{also}. The later value is independent of the shock that multiplies it, so "
            "reversing time leaves the law unchanged."
        )
        step = to_test(_tail(t), fresh * payment(t) + carried * _tail(t + 1), reason)
        return [replace(step, basis="argued"), *self.model.noise.steps]

    def derivation(
        self,
        title: str,
        words: str,
        steps: list[Step],
        definitions: list[Definition],
        outputs: list[Output],
        domain: Domain,
        remarks: tuple[str, ...] = (),
    ) -> Derivation:
        model = self.model
        about = policy_assumptions(model) if "k" in domain.names else model.assumptions
        return Derivation(
            title,
            model,
            (*about, Assumption(words)),
            (*self.opening(), *steps),
            (*model.noise.definitions, *definitions),
            tuple(outputs),
            domain,
            remarks=(*remarks, *model.noise.remarks),
        )

    def formula(self, value: sp.Expr, definitions: list[Definition]) -> Formula:
        return Formula.of(value, [*self.model.noise.definitions, *definitions])


RAISE = "Raise the recursion to a power, and take means by independence."
_WITHIN = relation(n, "<=", years)
LAST_STEP = "One more step reaches time 0."


def derive_time_reversal(interest: Arima, order: int = 2) -> Derivation:
    """The moments of the present value of known payments."""
    reversal = Reversal(interest, order)
    definitions = reversal.recursion(payment(years - n))
    steps, outputs = [stating(d, RAISE, _WITHIN) for d in definitions], []
    for power in range(order, 0, -1):
        left = Expectation(total(lambda k: payment(k) * v(k), s, 0, years - 1) ** power, 0)
        value = reversal.at_time_zero(power, payment(0), years - 1)
        steps.append(result_step(left, value, LAST_STEP))
        outputs.append(Output(f"moment{power}", left, reversal.formula(value, definitions)))
    domain = interest.domain.extended([length(), amounts("payment", -1e12)])
    words = "Known payments a fall due at times 0 to N - 1."
    return reversal.derivation(
        "Moments of variable payments", words, steps, definitions, outputs, domain
    )


def derive_random_payments(interest: Arima, order: int = 2) -> Derivation:
    """A moment of the present value of random payments that are independent of interest.

    The payments that have been split off from W are carried along as further arguments.
    """
    reversal = Reversal(interest, order)
    times = sp.symbols(f"s1:{order + 1}")

    def mixed(power: int, back: sp.Expr, others: tuple[sp.Expr, ...]) -> sp.Expr:
        if power == 0:
            return quantity("payments_mean", r"\pi(#1*)")(*others)
        return quantity(f"mixed{power}", rf"w^{{({power})}}_{{#1}}(#2*)")(back, *others)

    def stepped(power: int, back: sp.Expr, when: sp.Expr, last: bool = False) -> sp.Expr:
        def later(k: int) -> sp.Expr:
            return mixed(k, back, (*times[: order - power], *[when] * (power - k)))

        return reversal.raised(power, lambda _: sp.S.One, later, last)

    definitions = [
        Definition(
            mixed(power, n, tuple(times[: order - power])),
            cases([(0, relation(n, "==", 0)), (stepped(power, n - 1, years - n), True)]),
        )
        for power in range(1, order + 1)
    ]
    reason = "Multiply by the payments at some earlier times. " + RAISE
    left, value = random_payments_moment(order), stepped(order, years - 1, ZERO, last=True)
    steps = [
        *(stating(d, reason, _WITHIN) for d in definitions),
        result_step(left, value, LAST_STEP),
    ]
    words = (
        "Y is the present value of random payments at times 0 to N - 1, independent of interest. "
        "The function pi is the mean of the product of the payments at the times that it is given."
    )
    output = Output(f"moment{order}", left, reversal.formula(value, definitions))
    domain = interest.domain.extended([length()])
    return reversal.derivation(
        "Moments of random payments", words, steps, definitions, [output], domain
    )
