"""A study's policies with their premiums settled, at any later anniversary."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, NotComputable
from ...inputs.study.policies import Policies
from ...inputs.study.reading import Study
from ..core.arrays import Array
from ..core.figures import OVERFLOWS
from ..models.interface import InterestModel
from ..models.law import DiscountLaw
from .block import Block, unit_values
from .products import NO_LIFE, Contracts, check_ages, contracts_for

_REPRICED = (
    "mortality_factor reprices the net premium too. To stress mortality and keep the premium, "
    "give mortality_factor = 1 in [premium_basis]."
)


def sample_note(what: str, law: DiscountLaw) -> str:
    """For amounts that rest on simulated means, and have no error of their own."""
    return (
        f"{what} use the mean discount factors of {law.method}, whose relative standard error "
        f"is up to {law.mean_error.max():.1e}. The errors of the figures leave that out."
    )


@dataclass
class Portfolio:
    """A study's policies, with the model that prices their net premiums."""

    study: Study
    policies: Policies
    pricing: InterestModel
    _said: list[str] = field(default_factory=list)

    @cached_property
    def contracts(self) -> Contracts:
        kinds, study = self.policies.kinds, self.study
        years = (kinds.age, kinds.duration, kinds.term, kinds.deferral, kinds.premium_term)
        if (
            any(column.dtype.kind == "f" for column in years)
            or ((kinds.frequency != 1) | (kinds.premium_frequency != 1)).any()
            or (kinds.status.any() or (kinds.net > 1).any())
            or (study.expenses or any(rule.products for rule in study.decrements))
        ):
            raise InputError("only yearly policies on one life, with no expenses, can be valued")
        contracts = contracts_for(self.policies, self.study.basis.mortality)
        check_ages(self.policies, contracts)
        return contracts

    @cached_property
    def premiums(self) -> Any:
        """Each policy's premium. A net one gives a mean loss of 0 at issue, as if issued today."""
        policies, net = self.policies, self.policies.kinds.net == 1
        if not net.any():
            return policies.premium
        priced = contracts_for(policies, self.study.premium_basis.mortality)
        if (factor := self.study.premium_factor) is not None:
            priced = replace(priced, factor=np.full(len(priced), factor))
        at_issue = priced.after(-priced.duration)
        check_ages(policies, at_issue, net)
        horizon = int(at_issue.horizons[net].max())
        self._said += filter(None, [self.study.premium_basis.interest.extrapolation_note(horizon)])
        law = self.pricing.discount(horizon)
        discount = law.mean
        self._said += [sample_note("Net premiums", law)] if law.is_sampled else []
        values = np.zeros((3, len(net)))
        values[2] = -1
        values[:, net] = unit_values(at_issue.take(net), discount)
        if not np.isfinite(values).all():
            if law.failure != OVERFLOWS:
                raise NotComputable(f"there is no net premium: {law.failure}")
            raise NotComputable("the net premium overflows floating point under this model")
        policies.refuse(values[2] >= 0, "premium", 'cannot be "net" with no premiums to pay')
        per_benefit, per_extra = values[:2] / -values[2]
        level = per_benefit[policies.kind_of] * policies.benefit
        if np.any(policies.extra):
            level += per_extra[policies.kind_of] * policies.extra
        loading = np.where(np.isnan(policies.loading), self.study.loading, policies.loading)
        return policies.premium + level * (1 + loading)

    @property
    def amounts(self) -> tuple[Any, Any, Any]:
        return self.policies.benefit, self.policies.extra, self.premiums

    def block(self, years: int = 0) -> Block:
        """All the policies, as they will stand if they survive that many years."""
        return Block(
            self.contracts.after(years), self.policies.kind_of, self.amounts, self.policies.count
        )

    def reserves(self, discount: Array) -> Array:
        """The reserve for one policy of each row, at these mean discount factors."""
        values = unit_values(self.contracts, discount)[:, self.policies.kind_of]
        return np.asarray(
            sum(value * amount for value, amount in zip(values, self.amounts, strict=True))
        )

    @property
    def notes(self) -> list[str]:
        kinds, notes = self.policies.kinds, [*self.policies.notes, *self._said]
        priced = self.study.premium_basis.mortality if kinds.net.any() else ()
        notes += (note for table in (*self.study.basis.mortality, *priced) for note in table.notes)
        rated = (kinds.net == 1) & (kinds.mortality_factor != 1) & (self.contracts.table != NO_LIFE)
        if rated.any() and self.study.premium_factor is None:
            notes.append(_REPRICED)
        return list(dict.fromkeys(notes))
