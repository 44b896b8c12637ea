"""One policy's premium and reserve, as figures and in claims."""

import numpy as np
import pytest

import annuitas

STUDY = {
    "interest": {"model": "constant", "rate": 0.05},
    "mortality": {"q": [0.1, 0.2, 0.3, 1], "first_age": 0},
    "expenses": {"initial": 10},
    "cashflows": {"amounts": [500]},
    "policies": {
        "product": "term",
        "age": 0,
        "term": 2,
        "benefit": 1000,
        "duration": [0, 1],
        "premium": [5, "gross"],
        "count": [3, 7],
    },
}
PREMIUM = (10 + 100 / 1.05 + 180 / 1.05**2) / (1 + 0.9 / 1.05)


def test_a_row_has_the_figures_of_one_policy():
    found = annuitas.value(STUDY)
    for path, right in (("premiums.2", PREMIUM), ("reserves.2", 200 / 1.05 - PREMIUM)):
        figure = found.figure(path)
        assert abs(figure.value - right) <= figure.error < 1e-7
    assert found["premiums.1"] == 5


def test_continuous_reserves_agree_with_their_list():
    policies = STUDY["policies"] | {"frequency": "continuous"}
    found = annuitas.value(STUDY | {"policies": policies, "report": {"reserves": True}})
    assert np.allclose([found["reserves.1"], found["reserves.2"]], found["reserves"], 1e-9)


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("premiums.0", "from 1 to 2"),
        ("reserves.3", "from 1 to 2"),
        ("premiums", "premiums.1 for the first"),
        ("sensitivities.duration", r"sensitivities in \[report\]"),
    ],
)
def test_a_missing_figure_says_how_to_have_it(path, said):
    with pytest.raises(annuitas.InputError, match=said):
        annuitas.value(STUDY).figure(path)


@pytest.mark.parametrize(("printed", "holds"), [("86.16", True), ("86.17", False)])
def test_a_claim_about_a_monthly_premium(write, printed, holds):
    text = f"""
        [study.a]
        interest = {{ model = "constant", rate = 0.05 }}
        mortality = {{ law = "makeham", A = 0.00022, B = 2.7e-6, c = 1.124 }}
        expenses = {{ initial = 200, initial_share = 0.04, renewal_share = 0.04 }}
        [[study.a.policy]]
        product = "whole life"
        age = 40
        benefit = 100000
        frequency = "continuous"
        premium = "gross"
        premium_frequency = 12
        premium_term = 20
        [[claim]]
        id = "premium"
        quantity = "a.premiums.1/12"
        printed = "{printed}"
    """
    assert annuitas.check(write(text, "paper.toml")).passed is holds
