"""A model that the valuation has never seen gets exact methods by answering its questions."""

from pathlib import Path

import numpy as np
import pytest

from annuitas.inputs.study.reading import study_from
from annuitas.numeric.distributions.mixture import over_outcomes
from annuitas.numeric.models.interface import InterestModel
from annuitas.numeric.models.scenarios import ScenarioLaw
from annuitas.numeric.valuation.study import value_study

CHANCES, RATES = np.array([0.3, 0.7]), np.array([0.02, 0.06])


class OneDraw(InterestModel):
    """The rate is drawn once, for all time. It has no paths, so it cannot be simulated."""

    exact_methods = ("enumeration",)
    paths = next_year = after = None

    def discount(self, horizon):
        return ScenarioLaw(CHANCES, (1 + RATES) ** -np.arange(horizon + 1.0)[:, None])

    def distribution(self, method, amounts, cumulants):
        values = amounts @ self.discount(len(amounts) - 1).factors
        return over_outcomes(CHANCES, values) if method == "enumeration" else None


def test_a_new_model_brings_its_own_distribution():
    tables = {
        "interest": {"model": "constant", "force": 0},
        "cashflows": {"amounts": [1] * 10},
        "report": {"quantiles": [0.5, 0.9]},
    }
    found = value_study(study_from(tables, Path()), OneDraw())
    high, low = (1 - (1 + RATES) ** -10) / RATES
    assert found.figure("quantiles.0.5").value == pytest.approx(low, rel=1e-13)
    assert found.figure("quantiles.0.9").value == pytest.approx(high, rel=1e-13)
