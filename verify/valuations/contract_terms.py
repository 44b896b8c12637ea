"""What a contract pays, date by date, written out from the manual's words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.study.policies import ANNUITIES, Product
from ...inputs.study.policy_fields import CONTINUOUS
from ..references.bounded import Array

_ENDOWMENTS = (Product.ENDOWMENT, Product.PURE_ENDOWMENT)
_INSURANCES = (Product.WHOLE_LIFE, Product.TERM, Product.DEFERRED_INSURANCE, *_ENDOWMENTS)
FOR_LIFE = 800
# Durations that are this close are the same.
CLOSE = 1e-9


def is_date(durations: Array, frequency: int) -> Array:
    return np.asarray(
        abs(durations * frequency - np.round(durations * frequency)) < CLOSE * frequency
    )


@dataclass(frozen=True)
class Stream:
    """Amounts between two durations: one for all policy years, or a list by policy year."""

    amounts: Any = 0.0
    start: float = 0
    end: float = 0
    frequency: int = 1
    in_arrears: bool = False

    def level(self, durations: Array) -> Array:
        """The amount that applies just after each duration."""
        later = durations + CLOSE
        listed = np.take(np.atleast_1d(self.amounts), later.astype(int), mode="clip")
        return np.asarray(listed * ((self.start < later) & (later < self.end)))

    def instalments(self, durations: Array) -> Array:
        """What falls due at each duration. That in arrears at the first has been paid."""
        if self.frequency == CONTINUOUS:
            return np.zeros(len(durations))
        due = self.level(durations - self.in_arrears / self.frequency)
        due = due * is_date(durations, self.frequency) / self.frequency
        due[0] *= not self.in_arrears
        return np.asarray(due)

    def accrued(self, durations: Array) -> Array:
        """What is paid continuously from each duration to the next."""
        return np.asarray(
            self.level(durations[:-1]) * np.diff(durations) * (self.frequency == CONTINUOUS)
        )

    @property
    def last(self) -> float:
        is_in_advance = self.frequency != CONTINUOUS and not self.in_arrears
        return self.end - (1 / self.frequency if is_in_advance else 0)


@dataclass(frozen=True)
class Contract:
    """``cover`` is per unit of benefit, and ``premiums`` per unit of premium. ``maturity`` is paid
    at the ``end``, and may count as a claim."""

    income: Stream
    cover: Stream
    premiums: Stream
    end: float
    maturity: float | None = None
    is_claim: bool = False

    @property
    def last(self) -> float:
        """The last duration at which anything is due."""
        ends = self.income.last, self.cover.last, self.premiums.last
        return self.end if self.maturity is not None else max(ends)


def _scheduled(terms: Any) -> Contract:
    own, often = terms.listed, terms.frequency
    matures = len(own.payments) == len(own.benefits) + 1 and any(own.benefits[-1:])
    payments = terms.benefit * np.array([*own.payments, 0])
    premiums, years = own.premiums or (1,) * own.years, len(own.payments) - matures
    end = max(len(own.benefits), years, len(own.premiums))
    if matures and years < end:
        # With premiums still to come, the last payment is one more instalment.
        matures, years = False, years + 1
    return Contract(
        Stream(payments, 0, years, often),
        Stream((*own.benefits, 0), 0, len(own.benefits), often, True),
        Stream((*premiums, 0), 0, len(premiums), terms.premium_frequency),
        end,
        payments[-2] if matures else None,
    )


def contract_of(terms: Any) -> Contract:
    if terms.listed is not None:
        return _scheduled(terms)
    product, often, wait = terms.product, terms.frequency, max(terms.deferral, 0)
    end, paying = wait + terms.term if terms.term >= 0 else FOR_LIFE, terms.premium_term
    if paying < 0:
        paying = wait or 1 if product in ANNUITIES else 1 if product == Product.BOND else end
    nothing, premiums = Stream(), Stream(1.0, 0, paying, terms.premium_frequency)
    if product in ANNUITIES:
        income = Stream(terms.benefit, wait, end, often, product == Product.ANNUITY_IMMEDIATE)
        return Contract(income, nothing, premiums, end)
    if product == Product.BOND:
        return Contract(
            Stream(terms.extra, 0, end, often, True), nothing, premiums, end, terms.benefit
        )
    if product not in _INSURANCES:
        # A default here could agree with the valuation's, and confirm a product that neither knows.
        raise NotComputable("the reference does not know this product")
    cover = Stream(float(product != Product.PURE_ENDOWMENT), wait, end, often, True)
    maturity = terms.extra if terms.has_extra else terms.benefit if product in _ENDOWMENTS else None
    return Contract(nothing, cover, premiums, end, maturity, maturity is not None)


def dates(start: float, end: float, frequency: int, origin: float = 0) -> Array:
    """Those after the start and up to the end, so many a year from the origin."""
    first, last = (math.floor((u - origin + CLOSE) * frequency) for u in (start, end))
    return origin + np.arange(first + 1, last + 1) / frequency
