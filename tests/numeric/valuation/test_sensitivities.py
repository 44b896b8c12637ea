"""Sensitivities, against derivatives worked by hand and against the reference."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

from annuitas import Figure, check, value
from annuitas.inputs.study.reading import study_from
from annuitas.numeric.core.differences import derivative
from annuitas.verify.valuations.comparison import verified

REPORT = {"sensitivities": True, "moments": 2}
IID = {"model": "iid", "mean": 0.05, "sigma": 0.1}
LIFE = {
    "mortality": {"q": [0.1, 0.2, 0.3, 0.4, 1]},
    "policy": [{"product": "endowment", "age": 0, "term": 4, "duration": 1, "premium": "net"}],
}


def assert_within_errors(found, expected):
    for path, right in expected.items():
        figure = found.figure(f"sensitivities.{path}")
        assert abs(figure.value - right) <= figure.error <= 1e-5 * max(abs(right), 1), path


def test_a_zero_coupon_bond_under_a_lognormal_rate():
    flows = {"amounts": [1], "times": [10]}
    found = value({"interest": IID, "cashflows": flows, "report": REPORT})
    mean = math.exp(-0.5 + 0.05)
    sd = mean * math.sqrt(math.expm1(0.1))
    expected = {"duration": 10, "convexity": 100, "mean.mean": -10 * mean, "sd.mean": -10 * sd}
    expected |= {"mean.sigma": mean, "sd.sigma": sd + mean**2 * math.exp(0.1) / sd}
    assert_within_errors(found, expected)


def test_at_a_deviation_of_zero_the_derivative_is_from_one_side():
    study = {"interest": IID | {"sigma": 0}, "cashflows": {"amounts": [0, 0, 0, 1]}}
    found = value(study | {"report": REPORT})
    assert_within_errors(found, {"mean.sigma": 0, "sd.sigma": 2 * math.exp(-0.2)})


def test_a_net_premium_is_held_and_a_mean_of_zero_has_no_duration():
    policy = {"product": "term", "age": 0, "term": 1, "premium": "net", "mortality_factor": 2}
    interest = {"model": "constant", "rate": 0.25}
    found = value(LIFE | {"policy": [policy], "interest": interest, "report": REPORT})
    expected = {"mean.mortality_factor": 0.08, "mean.rate": -0.128, "dollar_duration": 0.16}
    assert_within_errors(found, expected | {"sd.mortality_factor": 0.8 * 0.1 * 0.6 / 0.8})
    assert "mean, which is 0" in found.figure("sensitivities.duration").method


def test_a_perpetuity():
    study = {"interest": {"model": "constant", "force": 0.05}, "perpetuity": {"continuous": True}}
    found = value(study | {"report": REPORT})
    assert_within_errors(found, {"duration": 20, "convexity": 800, "mean.force": -400})


def test_a_kink_or_an_infinite_slope_is_no_derivative():
    assert derivative(lambda x: Figure(abs(x) + 2 * x, "", 1e-15), 0.01).value is None
    root = derivative(lambda x: Figure(x**0.5, "", 0) if x >= 0 else Figure.missing(""), 0.01)
    assert root.value is None


def test_the_reference_refutes_a_derivative_that_is_slightly_off():
    tables = LIFE | {"interest": IID, "report": REPORT}
    found = value(tables)
    wrong = {k: f.scaled(1.0001) for k, f in found.figures.items() if "sensitivities" in k}
    checks = verified(study_from(tables, Path()), replace(found, figures=wrong)).verification
    assert [check.verdict for check in checks] == ["refuted"] * 9


@pytest.mark.slow
def test_a_claim_can_name_a_sensitivity(tmp_path):
    (path := tmp_path / "claims.toml").write_text("""
        [study.bond]
        interest = { model = "constant", rate = 0.08 }
        cashflows = { amounts = [10, 10, 110] }
        report = { sensitivities = true }
        [[claim]]
        id = "macaulay"
        quantity = "bond.sensitivities.duration"
        printed = "2.742"
        [[claim]]
        id = "modified"
        quantity = "-bond.sensitivities.mean.rate / bond.mean"
        printed = "2.742"
    """)
    assert [claim.verdict for claim in check(path).claims] == ["confirmed", "refuted"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {
            "interest": {
                "model": "hull-white",
                "speed": 0.1,
                "sigma": 0.01,
                "curve": {"spot": [0.02, 0.03]},
            }
        },
        {
            "interest": {
                "model": "regimes",
                "mean": [0.05, 0],
                "sigma": [0.02, 0.1],
                "transition": [[1, 0], [0.3, 0.7]],
                "initial_regime": 2,
            }
        },
        {"interest": {"equations": "y(t) ~ Laplace(j, s)", "parameters": {"j": 0.06, "s": 0.02}}},
        {
            "interest": IID,
            "decrement": [{"rate": 0.3, "slope": 0.5, "pivot": 0.05}],
            "simulation": {"paths": 4096},
        },
    ],
)
def test_the_reference_confirms_each(tables):
    found = value(LIFE | tables | {"report": REPORT}, verify=True)
    verdicts = {check.figure: check.verdict for check in found.verification}
    assert {verdicts.get(path) for path in found.figures if "sens" in path} == {"confirmed"}
