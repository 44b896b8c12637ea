"""A study's policies with their premiums settled, now or at any later anniversary."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NotComputable
from ...inputs.study.policies import GROSS, NET, Policies
from ...inputs.study.policy_fields import Status
from ...inputs.study.reading import Study
from ..core.arrays import Array
from ..core.figures import OVERFLOWS, Figure
from ..models.between_years import MeanFactors
from ..models.interface import InterestModel
from ..models.law import DiscountLaw
from .products import AMOUNTS, PREMIUM
from .resolution import Blocks
from .terms import NO_LIFE, Assumptions, Contracts, check_ages, contracts_for

# The relative error allowed for rounding, in sums over many thousand dates.
_ROUNDING = 1e-11
_REPRICED = (
    "mortality_factor reprices the net premium too. To stress mortality and keep the premium, "
    "give mortality_factor = 1 in [premium_basis]."
)
_WITHIN_YEAR = {
    "uniform": "deaths are spread uniformly",
    "constant force": "the force of mortality is constant",
    "exact": "the force of mortality follows the law",
}
_REVERSIONS = {
    Status.JOINT: "A joint annuity with a reversion is paid in full while both live, and that "
    "share to whichever survives.",
    Status.LAST_SURVIVOR: "An annuity with a reversion is paid in full while the first life "
    "lives, and that share to the second life after that.",
}


def sample_note(what: str, law: DiscountLaw) -> str:
    """For amounts that rest on simulated means, and have no error of their own."""
    return (
        f"{what} use the mean discount factors of {law.method}, whose relative standard error "
        f"is up to {law.mean_error.max():.1e}. The errors of the figures leave that out."
    )


@dataclass
class Portfolio:
    """A study's policies, with the model that prices their net and gross premiums."""

    study: Study
    policies: Policies
    pricing: InterestModel
    _said: list[str] = field(default_factory=list)
    # The relative error that a quadrature leaves in the premiums.
    _slack: float = 0
    # That of the mean discount factors which priced them; infinite if those were simulated.
    _discount_error: float = 0

    @cached_property
    def contracts(self) -> Contracts:
        study = self.study
        assumed = Assumptions(
            study.basis.mortality, study.fractional, study.decrements, study.expenses
        )
        contracts = contracts_for(self.policies, assumed)
        check_ages(self.policies, contracts)
        return contracts

    @cached_property
    def _at_issue(self) -> Contracts:
        """On the premium basis."""
        found, tables = self.contracts, self.study.premium_basis.mortality
        if tables is not found.assumed.tables:
            found = contracts_for(self.policies, replace(found.assumed, tables=tables))
        if (factor := self.study.premium_factor) is not None:
            found = replace(found, factor=np.full(len(found), factor))
        check_ages(self.policies, found.at_issue(), self.policies.kinds.net > 0)
        return found.at_issue()

    def _unit_values(self, kinds: Any, how: int) -> Array:
        """By [amount, kind], the mean loss at issue from a unit, for a net or a gross premium."""
        issued = self._at_issue if kinds.all() else self._at_issue.take(kinds)
        if how == NET:
            issued = replace(issued, assumed=replace(issued.assumed, decrements=(), expenses=None))
        codes, issued = issued.merged()
        units = (1, issued.has_extra.any(), 1, bool(issued.assumed.expenses))
        blocks = Blocks(issued, np.arange(len(issued)), units, 1, np.zeros(0))
        means = MeanFactors(self.pricing)

        def values(asked: Any) -> Array:
            block = blocks.at(asked._replace(nodes=0))
            factors, error = means(block.grid.times)
            error = np.inf if means.laws[-1].is_sampled else error
            self._discount_error = max(self._discount_error, error)
            return block.unit_values(factors)[:, block.kind_of]

        found, error = blocks.scheme(lambda: True).mean.apply(values)
        horizon, law = float(issued.horizons.max()), means.laws[-1]
        self._said += filter(None, [self.study.premium_basis.interest.extrapolation_note(horizon)])
        name = "net" if how == NET else "gross"
        self._said += [sample_note(f"{name.title()} premiums", law)] if law.is_sampled else []
        if not np.isfinite(found).all():
            if law.failure != OVERFLOWS:
                raise NotComputable(f"there is no {name} premium: {law.failure}")
            raise NotComputable(f"the {name} premium overflows floating point under this model")
        self._slack = max(self._slack, 2 * np.max(error / np.where(found, abs(found), 1)))
        return np.asarray(found[:, codes])

    @cached_property
    def premiums(self) -> Any:
        """Each policy's premium. One that is found gives a mean loss of 0 if issued today."""
        policies, how = self.policies, self.policies.kinds.net
        if not how.any():
            return policies.premium
        values = np.zeros((AMOUNTS, len(how)))
        values[PREMIUM] = -1
        for own, name in ((NET, "net"), (GROSS, "gross")):
            if (kinds := how == own).any():
                unpaid = kinds & (self._at_issue.premium_end <= 0)
                policies.refuse(unpaid, "premium", f'cannot be "{name}" with no premiums to pay')
                values[:, kinds] = self._unit_values(kinds, own)
        if costs := self.study.expenses:
            key = "renewal_share" if costs.renewal_share >= 1 else "initial_share"
            problem = f"expenses.{key} = {getattr(costs, key):g} takes the whole of it"
            spent = (how == GROSS) & (values[PREMIUM] > -1e-12) & (getattr(costs, key) >= 1)
            policies.refuse(spent, "premium", f'cannot be "gross", as {problem}')
        policies.refuse(values[PREMIUM] >= 0, "premium", "cannot be found, with no premiums to pay")
        per_benefit, per_extra, _, per_policy = values / -values[PREMIUM]
        level = per_benefit[policies.kind_of] * policies.benefit
        if np.any(policies.extra):
            level += per_extra[policies.kind_of] * policies.extra
        if costs:
            level += per_policy[policies.kind_of]
        loading = np.where(np.isnan(policies.loading), self.study.loading, policies.loading)
        return policies.premium + level * (1 + loading)

    def premium_figure(self, row: int) -> Figure:
        """One row's premium a year, with its error."""
        kind_of = self.policies.kind_of
        amount = float(np.broadcast_to(self.premiums, len(kind_of))[row])
        if not self.policies.kinds.net[kind_of[row]]:
            return Figure(amount, "as given", 0.0)
        if np.isinf(self._discount_error):
            return Figure.missing("it rests on simulated discount factors")
        # It is a ratio of two sums of mean discount factors.
        share = self._slack + 2 * self._discount_error + _ROUNDING
        return Figure.of(amount, "by the equivalence principle", abs(amount) * share)

    def blocks(self, others: Array, years: int = 0) -> Blocks:
        """All the policies, as they will stand if they survive that many years."""
        policies, contracts, costs = self.policies, self.contracts.after(years), self.study.expenses
        prices: Any = float(bool(costs and (costs.initial or costs.renewal or costs.claim)))
        if costs and prices and costs.inflation:
            prices = ((1 + costs.inflation) ** (contracts.years + contracts.phase))[
                policies.kind_of
            ]
        amounts = policies.benefit, policies.extra, self.premiums, prices
        return Blocks(contracts, policies.kind_of, amounts, policies.count, others, self._slack)

    @property
    def notes(self) -> list[str]:
        kinds, notes = self.policies.kinds, [*self.policies.notes, *self._said]
        study, contracts = self.study, self.contracts
        priced = study.premium_basis.mortality if kinds.net.any() else ()
        notes += (note for table in (*study.basis.mortality, *priced) for note in table.notes)
        on_life = contracts.lives[0].table != NO_LIFE
        rated = (kinds.net > 0) & (kinds.mortality_factor != 1) & on_life
        if rated.any() and study.premium_factor is None:
            notes.append(_REPRICED)
        if np.any(on_life & ~contracts.is_yearly):
            notes.append(f"Within each year of age, {_WITHIN_YEAR[study.fractional]}.")
        if kinds.status.any():
            notes.append("The two lives of a policy are independent, and both are alive now.")
        reverts = ~np.isnan(kinds.reversion)
        notes += (
            said for own, said in _REVERSIONS.items() if np.any(reverts & (kinds.status == own))
        )
        if (kinds.net == NET).any() and (study.decrements or study.indexation):
            notes.append(
                "Net premiums allow for deaths alone: for no other decrement, and no indexation."
            )
        if (kinds.net == NET).any() and study.expenses:
            notes.append('Net premiums leave out the expenses; "gross" ones would meet them.')
        if (kinds.net == GROSS).any() and (study.decrements or study.indexation):
            notes.append(
                "Gross premiums allow for decrements at their listed rates, not indexation."
            )
        for rule in study.decrements:
            if rule.products and not np.isin(kinds.product, rule.products).any():
                notes.append(
                    f"decrement '{rule.name}': warning: no policy has any of its products."
                )
        return list(dict.fromkeys(notes))
