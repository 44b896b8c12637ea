"""Probabilities, quantiles and stop-loss means, from the law of a quantity where that is known."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from ...errors import InputError
from ..language.events import LAW_QUERIES, chance_from, quantile
from ..models.model_text import Equations, calls
from .arrangements import Constraints
from .equation_means import Means
from .finite_laws import FiniteLaw, is_finite
from .known_laws import Kinds, KnownLaw

_NORMAL_LAW = sp.Function("normal_cdf"), sp.Function("normal_quantile")


def needs_numbered_times(equations: Equations, asked: sp.Expr) -> bool:
    """Whether the answer is derived at the times that were asked for, and not for every time."""
    return is_finite(equations) and asked.has(*LAW_QUERIES, sp.Max, sp.Min)


def tail_reason(equations: Equations, asked: sp.Expr, value: sp.Expr, for_moments: str) -> str:
    """The words of the step that gives the value."""
    if asked.has(*LAW_QUERIES) and is_finite(equations):
        return "Condition on the draws, from the last period back, and add up the probabilities."
    if value.has(*_NORMAL_LAW):
        return f"{for_moments} The quantity is normal or lognormal, so two moments fix its law."
    return for_moments


class Tails:
    """``mean`` takes the mean of a quantity, and ``known`` holds of the times."""

    def __init__(
        self, means: Means, known: Constraints, mean: Callable[[sp.Expr], sp.Expr], is_limit: bool
    ) -> None:
        self.means, self.known, self.mean, self.is_limit = means, known, mean, is_limit
        self.equations = means.equations
        self.kinds = Kinds(self.equations)

    def _law(self, quantity: sp.Expr) -> KnownLaw | FiniteLaw:
        if self.is_limit:
            raise InputError("a limit is derived only of moments")
        if is_finite(self.equations):
            return FiniteLaw.of(quantity, self.means.totals)
        return KnownLaw.of(quantity, self.kinds, self.mean, self.means.names)

    def value(self, query: sp.FunctionClass, quantity: sp.Expr, *level: sp.Expr) -> sp.Expr:
        law = self._law(quantity)
        return (
            law.quantile(*level) if query == quantile else law.chance_positive(query == chance_from)
        )

    def option(self, body: sp.Expr) -> sp.Expr | None:
        """The mean of max(a, b) as that of b + max(a - b, 0), and of min in the same way."""
        is_option = isinstance(body, sp.Max | sp.Min) and len(body.args) == 2
        if not is_option or not self.kinds.is_random(body) or calls(body, self.equations.lifetimes):
            return None
        sign, (first, second) = 1 if isinstance(body, sp.Max) else -1, body.args
        return self.mean(second) + sign * self._law(sign * (first - second)).positive_part()
