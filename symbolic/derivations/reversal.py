"""Moments of any order of a stream of payments: known, random, for life, or for ever."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import sympy as sp

from ...errors import InputError
from ..calculus.discount_moments import DiscountMoments, discount_moments
from ..calculus.linear_systems import System
from ..calculus.markov_moments import NotClosed, coinciding
from ..calculus.monomials import collected, expression
from ..calculus.present_values import Life, PresentValue, product_mean
from ..calculus.time_reversal import Reversal, Unknown, combined
from ..core.algebra import cases, relation, series, total
from ..core.derivation import (
    Derivation,
    Output,
    Step,
    defining,
    result_step,
    to_prove,
    to_test,
    with_induction,
)
from ..core.domain import CERTIFIED_HORIZON, Condition, Domain, Parameter
from ..core.formula import Definition, unroller
from ..core.interest_model import Assumption, SymbolicModel
from ..core.limits import MAX_MOMENT_ORDER
from ..core.proofs import induction
from ..core.quantities import Expectation, constant, n, quantity, t, v
from ..language.plain import plain
from .life import (
    LIFE,
    PREMIUM,
    amounts,
    assembled,
    length,
    lived,
    output,
    payment,
    premium,
    with_life,
    years,
)

_TERM = Life(years - 1, years - 1)
_later, _paid = quantity("W", "W_{#1}"), quantity("paid", r"\mathrm{CF}_{#1}")
_OPENING = replace(
    to_test(
        _later(t),
        (_paid(t + 1) + _later(t + 1)) * v(t + 1) / v(t),
        "Work backwards from the last payment: W is the value at time t of the cash flows after "
        "it. Raise this to a power, and average over one period at a time, by the tower rule.",
    ),
    basis="argued",
)
_POWERS = "Where the ratios rho differ from each other and from 1, it is a sum of their powers."
_WHEN = "when the payments in advance have n more periods to run"
_LAST_STEP = (
    "The present value is W at time 0 plus the payment then. Expand its power, and average: over "
    "the lifetime too, if there is one, and over what the model remembers at time 0."
)


def _interest(model: SymbolicModel, order: int) -> DiscountMoments:
    if not 1 <= order <= MAX_MOMENT_ORDER:
        raise InputError(f"the order of the moments must be from 1 to {MAX_MOMENT_ORDER}")
    return discount_moments(model)


def _meaning(key: Unknown) -> str:
    power = "W" if key[0] == 1 else f"W to the power {key[0]}"
    part = f", as a multiple of {plain(expression(key[1]))}" * bool(key[1])
    return f"The mean of {power} given the past, {_WHEN}{part}."


def _solutions(interest: DiscountMoments, system: System, keys: list[Unknown]) -> Iterator[Step]:
    """Each recurrence as a sum of powers, with a proof by induction from the earlier ones."""
    by_head = {own.head: own for own in interest.names.definitions}
    solved = {system.recurrence(key, n).func: system.value(key, n)[0] for key in keys}

    def proof(key: Unknown, left: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
        residuals = induction({**solved, left.func: right}, [by_head[left]])
        return map(unroller(system.coefficients[key]), residuals)

    for key, (tail, closed) in zip(keys, solved.items(), strict=True):
        claim = to_prove(tail(n), closed, "", partial(proof, key))
        start, *rest = with_induction(claim, by_head[tail(n)], solved)
        yield from (replace(start, reason=f"{_POWERS} {start.reason}"), *rest)


def _over_lifetimes(interest: DiscountMoments, life: Life, term: Callable[..., sp.Expr]) -> sp.Expr:
    j = interest.letter("j")
    if life is _TERM:
        return term(life.years)
    return total(lambda k: life.dying(k) * term(k), j, 0, life.longest)


def _power_mean(interest: DiscountMoments, life: Life, rate: sp.Expr, power: int) -> sp.Expr:
    """The mean of a rate to the power of the number of payments; for a life, an insurance."""
    value = _over_lifetimes(interest, life, lambda k: rate ** (k + 1))
    if not isinstance(value, sp.Sum):
        return value
    notation = "A_{x+k}" if power == 1 else f"{{}}^{{{power}}}\\!A_{{x+k}}"
    own = Definition(constant(f"A{power}", notation), value)
    return interest.define(
        own, defining(own, "A whole life insurance, with rho as the discount factor for a year.")
    )


def _moments(
    interest: DiscountMoments, value: PresentValue, order: int, left: Callable[[int], sp.Expr]
) -> tuple[list[Step], list[Output]]:
    """By time reversal, in closed form if the payments are level; failing that, term by term."""
    life, powers = value.life, range(order, 0, -1)
    try:
        reversal = Reversal(interest, order, None if life is LIFE else life.years)
    except NotClosed:
        reason = "Multiply out over increasing times, and take the mean of each term."
        steps = [result_step(left(k), product_mean([value] * k, interest), reason) for k in powers]
        return steps, [
            output(interest, f"moment{k}", x) for k, x in zip(powers, steps, strict=True)
        ]
    system = reversal.system(value.if_alive(life.years + 1 - n), value.final)
    keys = [key for key in reversal.rows if key[0]]
    for key in keys:
        tail = system.recurrence(key, n)
        for own in (d for d in interest.names.definitions if d.head == tail):
            interest.introductions[own.name] = [defining(own, _meaning(key))]
    solved = {key: system.closed(key) for key in reversal.rows}
    closed = {
        k: x for k, x in solved.items() if x and not x.first and not any(m for _, m in x.terms)
    }
    is_closed = len(closed) == len(solved) == len(set(reversal.rates.values())) == order + 1
    steps, outputs = [_OPENING, *(_solutions(interest, system, keys) if is_closed else ())], []
    for power in powers:
        weights = reversal.at_time_zero(power, value.if_alive(sp.S.Zero))
        looped = _over_lifetimes(
            interest,
            life,
            lambda k, own=weights: combined(own, partial(system.recurrence, index=k)),
        )
        steps.append(result_step(left(power), looped, _LAST_STEP))
        if is_closed:
            terms = collected(
                (rate, weight * c / rate)
                for key, weight in weights.items()
                for (rate, _), c in closed[key].terms.items()
            )
            gathered = (
                interest.names.constant("d", terms[rate], 2)
                * (_power_mean(interest, life, rate, k) if k else 1)
                for (k, _), rate in reversal.rates.items()
                if rate in terms
            )
            equal = coinciding(set().union(*(closed[key].apart for key in weights)))
            reason = (
                "Gather the powers. Where two ratios are equal, or one is 1, use the recursion."
            )
            in_cases = cases([(looped, equal), (sp.Add(*gathered), True)])
            steps.append(result_step(left(power), in_cases, reason))
        outputs.append(output(interest, f"moment{power}", steps[-1], looped))
    return steps, outputs


def _of_known_payments(
    interest: DiscountMoments, amount: Callable[[sp.Expr], sp.Expr], order: int
) -> tuple[sp.Expr, list[Step], list[Output]]:
    present = total(lambda k: amount(k) * v(k), interest.letter("s"), 0, _TERM.years)
    value = PresentValue.of(present, _TERM)
    return present, *_moments(interest, value, order, lambda k: Expectation(present**k, 0))


def derive_time_reversal(model: SymbolicModel, order: int = 2) -> Derivation:
    """The moments of the present value of known payments."""
    interest = _interest(model, order)
    _, steps, outputs = _of_known_payments(interest, payment, order)
    about = [Assumption("Known payments a fall due at times 0 to N - 1.")]
    domain = Domain((length(), amounts("payment", -1e12)))
    return assembled("Moments of variable payments", interest, about, steps, outputs, domain)


def derive_annuity_certain(model: SymbolicModel, order: int = 2) -> Derivation:
    """The moments of an annuity due of N payments."""
    interest = _interest(model, order)
    present, steps, outputs = _of_known_payments(interest, lambda _: sp.S.One, order)
    words = "A payment of 1 falls due at each of the times 0 to N - 1. Their present value is"
    about = [Assumption(words, constant("annuity_certain", r"\ddot{a}_{\overline{N}|}"), present)]
    domain = Domain((length(CERTIFIED_HORIZON),))
    return assembled("Moments of an annuity certain", interest, about, steps, outputs, domain)


def derive_whole_life(model: SymbolicModel, order: int = 2) -> Derivation:
    """The moments of a whole life loss in insurance functions: Dufresne's formula (E)."""
    interest, benefit = _interest(model, order), Parameter("b", "real", 0, 1e12, (0.5, 2), (1,))
    life, domain = with_life(interest, benefit, PREMIUM)
    premiums = series(sp.Sum, v(s := interest.letter("s")), s, sp.S.Zero, lived)
    loss = benefit.symbol * v(lived + 1) - premium * premiums
    left = quantity("whole_life_moment", r"\operatorname{E}[{}_kL^{#1}]")
    steps, outputs = _moments(interest, PresentValue.of(loss, LIFE), order, left)
    words = "The loss is a benefit b at the end of the year of death, less a premium P each year:"
    about = [life, Assumption(words, sp.Symbol("L"), loss)]
    return assembled("Moments of a whole life loss", interest, about, steps, outputs, domain)


def _reversal(interest: DiscountMoments, order: int, instead: str, *last: sp.Expr) -> Reversal:
    try:
        return Reversal(interest, order, *last)
    except NotClosed:
        raise InputError(
            f"time cannot be reversed under {interest.model.name}, as it can under iid or MA(1) "
            f"interest; {instead}"
        ) from None


def derive_random_payments(model: SymbolicModel, order: int = 2) -> Derivation:
    """A moment of the present value of random payments that are independent of interest.

    The times of the payments that have been split off from W are carried as further arguments.
    """
    interest = _interest(model, order)
    reversal = _reversal(interest, order, "time-reversal takes known payments", _TERM.years)
    times = [interest.letter(f"s{k}") for k in range(1, order)]
    mixed = {key: sp.Function(interest.names.new("w")) for key in reversal.rows if key[0]}

    def term(power: int, back: sp.Expr, when: sp.Expr, key: Unknown) -> sp.Expr:
        due = (*times[: order - power], *[when] * (power - key[0]))
        return mixed[key](back, *due) if key[0] else quantity("payments_mean", r"\pi(#1*)")(*due)

    for key, function in mixed.items():
        later = combined(reversal.rows[key], partial(term, key[0], n - 1, years - n))
        body = cases([(0, relation(n, "==", 0)), (later, True)])
        own = Definition(function(n, *times[: order - key[0]]), body)
        also = " W is multiplied by the payments at the other times shown." * (key[0] < order)
        interest.define(own, defining(own, _meaning(key) + also))
    value = combined(reversal.at_time_zero(order, sp.S.One), partial(term, order, years - 1, 0))
    left = quantity("random_payments_moment", r"\operatorname{E}[Y^{#1}]")(order)
    steps = [_OPENING, result_step(left, value, _LAST_STEP)]
    words = (
        "Y is the present value of random payments at times 0 to N - 1, independent of interest. "
        "The function pi is the mean of the product of the payments at the times that it is given."
    )
    outputs, title = [output(interest, f"moment{order}", steps[-1])], "Moments of random payments"
    return assembled(title, interest, [Assumption(words)], steps, outputs, Domain((length(),)))


def derive_perpetuity(model: SymbolicModel, order: int = 2) -> Derivation:
    """The moments of a perpetuity immediate, as the fixed point of the time reversal."""
    interest, instead = _interest(model, order), f"ask for E[annuity(oo)^{order}]"
    reversal, names = _reversal(interest, order, instead), interest.names
    if len(reversal.rows) > order + 1:
        raise InputError(f"perpetuity needs a memory of one period at most, as in MA(1); {instead}")
    left = quantity("perpetuity_moment", r"\operatorname{E}[Y^{#1}]")
    infinite = f"the moment of order {order} is infinite; a lower order may be asked for"
    weights = {k: reversal.at_time_zero(k, sp.S.Zero) for k in range(order, 0, -1)}
    # If the highest moment is finite then so are the others, so one condition does for all.
    of_model, system = list(names.conditions), reversal.system(sp.S.One)
    limits = {key: system.limit(key, infinite) for key in reversal.rows}
    names.conditions = of_model
    for key, own in (
        (key, d) for key, x in limits.items() for d in names.definitions if d.head == x
    ):
        reason = _meaning(key).replace(_WHEN, "at the recursion's fixed point")
        interest.introductions[own.name] = [defining(own, reason)]
    reason = "Average over the state at time 0."
    results = {k: result_step(left(k), combined(x, limits.get), reason) for k, x in weights.items()}
    outputs = [output(interest, f"moment{k}", step) for k, step in results.items()]
    law, highest = model.shock_definitions, [*reversal.rates.values()][-1]
    rate = unroller(d for d in names.definitions if d not in law)(highest)
    finite = Condition(relation(rate, "<", 1), infinite, law, diverges=left(order))
    clear = relation(rate, "<=", sp.Rational(999, 1_000))
    margin = Condition(clear, "the highest moment of a year's discount is at most 0.999", law)
    domain = Domain((), (finite,) * (not model.has_open_shock_law), plain_margins=(margin,))
    about = [Assumption("Y is the present value of 1 at each of the times 1, 2, and so on.")]
    remark = "A moment is finite just where the denominators up to its order are positive."
    steps = [_OPENING, *results.values()]
    return assembled("Moments of a perpetuity", interest, about, steps, outputs, domain, remark)
