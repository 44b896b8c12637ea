"""A study's figures again, by the independent route of its model: ``value --verify``."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mpmath as mp
import numpy as np

from ..errors import NotComputable
from ..inputs import interest
from ..inputs.study import Study
from ..numeric.figures import Figure, Valuation
from ..numeric.gamma_sum import GammaSum
from .laplace import PresentValue
from .lifetimes import outcomes_of_policies
from .shocks import normal_exponential_mean
from .study_moments import moments_for

DIGITS = 30
_MAX_ROOTS = 200
_MAX_PAIRED_TIMES = 250
_FEWEST_TERMS, _MAX_TERMS = 30, 500
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Verification:
    """The verdict is ``confirmed``, ``refuted`` or ``undecided``."""

    figure: str
    verdict: str
    value: str | None
    detail: str


def _compared(path: str, figure: Figure, compute: Callable[[], Any]) -> Verification:
    try:
        value = compute()
    except NotComputable as error:
        return Verification(path, "undecided", None, str(error))
    shown = str(mp.nstr(value, 20))
    if figure.value is None:
        return Verification(path, "undecided", shown, "the valuation has no such figure")
    allowed = (figure.error or 0) * (_STANDARD_ERRORS if figure.interval else 1.001)
    gap = abs(figure.value - value)
    verdict = "confirmed" if gap <= allowed + 1e-15 * abs(value) + 1e-24 else "refuted"
    return Verification(
        path, verdict, shown, f"{mp.nstr(gap, 2)} apart, with {allowed:.1e} allowed"
    )


def _cir_checks(
    table: interest.CirDiscount, payments: list[float], valuation: Valuation
) -> Iterator[Verification]:
    exact = PresentValue(table, payments)
    k1, k2, k3, k4 = exact.cumulants(DIGITS)
    for path, value in {
        "mean": k1,
        "sd": mp.sqrt(k2),
        "skewness": k3 / k2**1.5,
        "kurtosis": 3 + k4 / k2**2,
    }.items():
        if path in valuation.figures:
            yield _compared(path, valuation.figure(path), partial(mp.mpf, value))

    def quantile(probability: float, level: float) -> Any:
        """One Newton step from ours, which is near enough for the step to be its error."""
        excess = exact.inverse(level, digits=DIGITS) - mp.mpf(repr(probability))
        return level - excess / exact.inverse(level, density=True, digits=12)

    for path, figure in valuation.figures.items():
        if path.startswith("quantiles.") and figure.value is not None:
            yield _compared(
                path, figure, partial(quantile, float(path.partition(".")[2]), figure.value)
            )
    if sum(map(bool, payments)) <= _MAX_ROOTS and isinstance(valuation.distribution, GammaSum):
        yield _roots(exact, valuation.distribution.terms.scale)


def _roots(exact: PresentValue, scales: Any) -> Verification:
    try:
        enclosed = exact.roots(DIGITS)
    except NotComputable as error:
        return Verification("roots", "undecided", None, str(error))
    ours, theirs = np.sort(scales), np.sort([float(1 / low) for low, _ in enclosed])
    same = len(ours) == len(theirs) and np.all(
        np.abs(ours - theirs) <= 1e-11 * np.abs(theirs).max()
    )
    listed = ", ".join(mp.nstr((low + high) / 2, DIGITS) for low, high in enclosed)
    detail = f"{len(enclosed)} roots, each enclosed to {DIGITS} digits by a change of sign"
    return Verification("roots", "confirmed" if same else "refuted", listed, detail)


def _moment_checks(
    study: Study, fixed: list[float], valuation: Valuation
) -> Iterator[Verification]:
    """Each lifetime of each policy is listed, and each pair of its payments valued."""
    moment = moments_for(study.basis.interest)

    def mean(flows: dict[int, Any]) -> Any:
        return mp.fsum(amount * moment(time) for time, amount in flows.items())

    def square(flows: dict[int, Any]) -> Any:
        if len(flows) > _MAX_PAIRED_TIMES:
            raise NotComputable(
                f"the mpmath route takes at most {_MAX_PAIRED_TIMES} times for a variance"
            )
        pairs = itertools.combinations_with_replacement(sorted(flows), 2)
        return mp.fsum(flows[s] * flows[t] * moment(s, t) * (1 + (s != t)) for s, t in pairs)

    try:
        policies = list(outcomes_of_policies(study))
    except NotComputable as error:
        yield Verification("mean", "undecided", None, str(error))
        return
    expected = {
        time: mp.mpf(repr(amount))
        for time, amount in enumerate([study.amounts[0], *fixed])
        if amount
    }
    for policy in policies:
        for time, amount in policy.expected.items():
            expected[time] = expected.get(time, 0) + policy.count * amount
    routes = {
        "mean": lambda: mean(expected),
        "variance.interest": lambda: square(expected) - mean(expected) ** 2,
        "variance.mortality": lambda: mp.fsum(
            p.count * (p.square(moment) - square(p.expected)) for p in policies
        ),
    }
    for path, compute in routes.items():
        if path in valuation.figures:
            yield _compared(path, valuation.figure(path), compute)


def _endless_mean(study: Study) -> Any:
    """Term by term, and once the terms fall by a steady ratio, as a geometric series."""
    moment, last = moments_for(study.basis.interest), None
    if study.perpetuity:
        amount, growth = (
            mp.mpf(repr(x)) for x in (study.perpetuity.amount, study.perpetuity.growth)
        )
        unit, ratio = {0: amount}, mp.exp(growth)
    else:
        assert study.office
        office, unit = study.office, {}
        last, ratio = (
            office.years,
            mp.exp(mp.mpf(repr(office.growth)) + mp.mpf(repr(office.inflation))),
        )
        for volatility in (office.volatility, office.inflation_volatility):
            ratio *= normal_exponential_mean(mp.mpf(repr(volatility)))
        for policy in outcomes_of_policies(study):
            for time, amount in policy.expected.items():
                unit[time] = unit.get(time, 0) + policy.count * amount
    terms: list[Any] = []
    for start in range(1, (last or _MAX_TERMS) + 1):
        terms.append(ratio**start * mp.fsum(a * moment(start + t) for t, a in unit.items()))
        if last or len(terms) < _FEWEST_TERMS or not all(terms[-3:]):
            continue
        earlier, step = terms[-2] / terms[-3], terms[-1] / terms[-2]
        if abs(step - earlier) < 1e-22 and step < 1:
            if study.perpetuity and study.perpetuity.continuous:
                return -unit[0] / mp.log(step)
            return mp.fsum(terms) + terms[-1] * step / (1 - step)
    if not last:
        raise NotComputable(f"the terms do not fall steadily within {_MAX_TERMS} years")
    return mp.fsum(terms)


def verify(study: Study, valuation: Valuation) -> tuple[Verification, ...]:
    table = study.basis.interest
    fixed = [amount or 0.0 for amount in valuation.series.get("payments") or study.amounts[1:]]
    with mp.workdps(DIGITS + 5):
        if study.decrements or study.indexation:
            reason = "the mpmath route has no decrement but death, and no indexation"
            return (Verification("mean", "undecided", None, reason),)
        if study.perpetuity or study.office:
            return (_compared("mean", valuation.figure("mean"), partial(_endless_mean, study)),)
        if (
            isinstance(table, interest.CirDiscount)
            and study.policies is None
            and any(fixed)
            and not study.amounts[0]
        ):
            return tuple(_cir_checks(table, fixed, valuation))
        return tuple(_moment_checks(study, fixed, valuation))


def verified(study: Study, valuation: Valuation) -> Valuation:
    return replace(valuation, verification=verify(study, valuation))
