"""What each product pays, in years from issue."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from ...inputs.study.policies import Product, Schedule

# A policy's amounts, of which every payment is a multiple. EXTRA is a survival benefit or a coupon,
# and EXPENSE is the index of prices, which is 1 at issue.
BENEFIT, EXTRA, PREMIUM, EXPENSE = range(4)
AMOUNTS = 4


class Payment(NamedTuple):
    """An amount a year while in force, a sum on death, or a sum at ``end``.

    ``sizes`` multiply it by policy year. A payment ``at maturity`` is a claim, with its expense.
    """

    when: Literal["in advance", "in arrears", "on death", "at maturity", "once"]
    start: Any
    end: Any
    amount: int = BENEFIT
    sizes: tuple[float, ...] = ()


class Terms(NamedTuple):
    """Of some policies on one product. Cover runs from ``start``, the end of any deferral."""

    start: Any
    end: Any
    has_extra: bool
    schedule: Schedule | None


def _cover(terms: Terms) -> Payment:
    return Payment("on death", terms.start, terms.end)


def _maturity(terms: Terms) -> Payment:
    return Payment("at maturity", 0, terms.end, EXTRA if terms.has_extra else BENEFIT)


def _insurance(terms: Terms) -> list[Payment]:
    return [_cover(terms), *[_maturity(terms)] * terms.has_extra]


def _annuity_due(terms: Terms) -> list[Payment]:
    return [Payment("in advance", terms.start, terms.end)]


def _bond(terms: Terms) -> list[Payment]:
    coupons = [Payment("in arrears", 0, terms.end, EXTRA)] * terms.has_extra
    return [*coupons, Payment("once", 0, terms.end)]


def _listed(terms: Terms) -> list[Payment]:
    own = terms.schedule
    assert own
    living, last = own.payments[: own.end], own.payments[own.end :]
    return [
        *[Payment("on death", 0, len(own.benefits), sizes=own.benefits)] * bool(own.benefits),
        *[Payment("in advance", 0, len(living), sizes=living)] * bool(living),
        *[Payment("once", 0, own.end, sizes=own.payments)] * bool(last),
    ]


DEFINITIONS: dict[Product, Callable[[Terms], list[Payment]]] = {
    Product.WHOLE_LIFE: _insurance,
    Product.TERM: _insurance,
    Product.DEFERRED_INSURANCE: _insurance,
    Product.ENDOWMENT: lambda terms: [_cover(terms), _maturity(terms)],
    Product.PURE_ENDOWMENT: lambda terms: [_maturity(terms)],
    Product.ANNUITY_DUE: _annuity_due,
    Product.TEMPORARY_ANNUITY: _annuity_due,
    Product.DEFERRED_ANNUITY: _annuity_due,
    Product.ANNUITY_IMMEDIATE: lambda terms: [Payment("in arrears", terms.start, terms.end)],
    Product.BOND: _bond,
    Product.SCHEDULE: _listed,
}
