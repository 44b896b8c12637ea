"""Reserves for a pure discount bond: Theorem 1 of Lai and Frees."""

from __future__ import annotations

import sympy as sp

from ..calculus.expectation import derive_moments
from ..core.algebra import relation
from ..core.derivation import Derivation
from ..core.quantities import Expectation, v
from ..language.query import Query
from ..models.arima import Arima


def derive_bond_reserves(model: Arima) -> Derivation:
    """The bond's value now, and its value next year given the first shock."""
    maturity = sp.Symbol("T")
    asked = {
        "V0": Expectation(v(maturity), 0),
        "V1": Expectation(v(maturity) / v(1), 1),
        "discounted_V1": Expectation(v(maturity), 1),
    }
    queries = {name: Query.of(moment) for name, moment in asked.items()}
    title = "Reserves for a pure discount bond, now and next year"
    return derive_moments(title, model, queries, [relation(maturity, ">=", 1)])
