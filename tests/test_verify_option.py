import pytest

import annuitas
from annuitas.numeric import contracts

PAST = {"mean": 0.05, "ar": [0.5], "ma": [0.2], "past_rates": [0.04], "past_shocks": [0.01]}
MODELS = [
    {"model": "constant", "rate": 0.04},
    {"model": "wiener", "mean": 0.05, "sigma": 0.1},
    {"model": "arima", "sigma": 0.02, **PAST},
    {"model": "arima", "mean": 0.05, "ar": [0.5], "sigma": 0.02},
    {"model": "arch", "delta0": 0.0004, "delta1": 0.002, **PAST},
    {
        "model": "ornstein-uhlenbeck",
        "mean": 0.05,
        "speed": 0.2,
        "sigma": 0.02,
        "initial_rate": 0.02,
    },
    {
        "model": "cir-discount",
        "gamma": 0.5,
        "sigma2": 0.01,
        "delta": 0.04,
        "horizon": 9,
        "kernel": "paper",
    },
]
POLICIES = [
    {
        "product": "endowment",
        "age": 0,
        "duration": 1,
        "term": 3,
        "premium": "net",
        "loading": 0.1,
        "count": 3,
    },
    {"product": "annuity immediate", "age": 1, "duration": 1, "mortality_factor": 0.8},
    {"product": "deferred insurance", "age": 1, "deferral": 1, "premium": 0.1, "premium_term": 2},
    {"product": "bond", "term": 3, "duration": 1, "coupon": 0.1},
    {"age": 1, "duration": 1, "benefits": [1, 2, 3], "payments": [0, 1, 2], "premium": "net"},
]


def verdicts(interest, policies=POLICIES):
    study = {
        "interest": interest,
        "mortality": {"q": [0.1, 0.2, 0.3, 0.4]},
        "policy": policies,
        "cashflows": {"amounts": [1, -2]},
    }
    return {
        check.figure: check.verdict for check in annuitas.value(study, verify=True).verification
    }


@pytest.mark.parametrize("interest", MODELS, ids=lambda table: table["model"])
def test_every_model_has_an_independent_route(interest):
    assert verdicts(interest) == dict.fromkeys(
        ("mean", "variance.interest", "variance.mortality"), "confirmed"
    )


def test_a_fault_planted_in_the_valuation_is_refuted(monkeypatch):
    honest = contracts.Contracts.rates
    monkeypatch.setattr(contracts.Contracts, "rates", lambda *given: honest(*given) * (1 - 1e-7))
    assert set(verdicts(MODELS[1]).values()) == {"refuted"}


def test_beyond_the_routes_reach_is_undecided_and_no_pass(run, write):
    study = '[interest]\nmodel = "constant"\nrate = 0.01\n[cashflows]\n' + f"amounts = {[1] * 300}"
    ran = run("value", write(study), "--verify", "--json")
    assert ran.status == 1
    assert [check["verdict"] for check in ran.json["verification"]][:2] == [
        "confirmed",
        "undecided",
    ]
