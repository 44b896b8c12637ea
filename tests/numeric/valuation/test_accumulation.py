"""Values at a later time, probabilities, and the conditioning of the comonotonic lower bound."""

import math

import pytest

import annuitas

IID = {"model": "iid", "mean": 0.04, "sigma": "sqrt(0.016)"}
SAVINGS = {"amounts": [1] * 5, "times": [0, 1, 2, 3, 4], "accumulate_to": 5}
MODELS = [
    {"model": "constant", "rate": 0.05},
    {"model": "arima", "mean": 0.05, "sigma": 0.03, "ar": [0.6], "theta": [0.2]},
    {"model": "ornstein-uhlenbeck", "mean": 0.05, "speed": 0.3, "sigma": 0.02, "initial_rate": 0},
    {"model": "scenarios", "rates": [[0.01, 0.02, 0.03, 0.04, 0.05], [0.07] * 5]},
    {"model": "regimes", "mean": [0.1, 0], "sigma": [0.1, 0.2], "transition": [[0.9, 0.1]] * 2},
    {"model": "arch", "mean": 0.05, "delta0": 0.001, "delta1": 0.01, "past_shocks": [0.01]},
]


def test_chan_and_tse_example_10_3():
    report = {"quantiles": 0.9}
    found = annuitas.value({"interest": IID, "cashflows": SAVINGS, "report": report})
    assert [found.mean, found.sd**2] == pytest.approx([5.787734, 1.260761], abs=1e-6)
    assert found.distribution.kind == "recursion"
    assert found[f"probability.above.{found['quantiles.0.9']}"] == pytest.approx(0.1)


def test_earlier_payments_grow_and_later_ones_are_discounted():
    flows = {"amounts": [1, 2, 3, 4], "times": [5, 0, 2, 5], "accumulate_to": 2}
    found = annuitas.value({"interest": MODELS[0], "cashflows": flows})
    assert found.mean == pytest.approx(2 * 1.05**2 + 3 + 5 / 1.05**3)


@pytest.mark.slow
@pytest.mark.parametrize("interest", MODELS, ids=lambda table: table["model"])
def test_the_reference_confirms_it_under_each_model(interest):
    study = {
        "interest": interest,
        "cashflows": {"amounts": [3, -1, 2, 1, 1], "accumulate_to": 3},
        "report": {"quantiles": 0.9, "above": 6, "below": 6},
        "simulation": {"paths": 4096},
    }
    found = annuitas.value(study, verify=True)
    assert {check.verdict for check in found.verification} == {"confirmed"}
    assert not found.not_checked


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"policy": [{"product": "bond", "term": 2}]}, "accumulate_to cannot have policy"),
        ({"report": {"next_year": True}}, "cannot have report.next_year"),
        ({"cashflows": SAVINGS | {"times": [0]}}, "one time for each"),
        ({"cashflows": SAVINGS | {"accumulate_to": -1}}, "accumulate_to"),
        ({"report": {"conditioning": "first-order"}}, "applies only to"),
    ],
)
def test_refusals(tables, words):
    with pytest.raises(annuitas.InputError, match=words):
        annuitas.value({"interest": IID, "cashflows": SAVINGS} | tables)


@pytest.mark.parametrize(("conditioning", "half"), [("first-order", 0), ("maximal-variance", 0.5)])
def test_the_lower_bound_is_the_mean_given_its_named_variable(conditioning, half):
    report = {"method": "comonotonic", "conditioning": conditioning, "quantiles": 0.5}
    interest = {"model": "iid", "mean": 0.05, "sigma": 0.5}
    study = {"interest": interest, "cashflows": {"amounts": [1, 1]}, "report": report}
    found = annuitas.value(study, verify=True)
    first, second = (math.exp(t * (half * 0.25 - 0.05)) for t in (1, 2))
    # The variable is (first + second) Z1 + second Z2.
    share = [
        x**2 / ((first + second) ** 2 + second**2) for x in (first + second, first + 2 * second)
    ]
    median = sum(math.exp(-0.05 * t + 0.125 * (t - share[t - 1])) for t in (1, 2))
    assert found["quantiles.0.5"] == pytest.approx(median, rel=1e-12)
    assert conditioning in found.figure("quantiles.0.5").method
    assert {check.verdict for check in found.verification} == {"confirmed"}


def test_a_claim_asks_a_study_for_a_probability(tmp_path):
    (path := tmp_path / "claims.toml").write_text(
        """
        title = "One year"
        [study.one]
        interest = { model = "iid", mean = 0.0, sigma = "sqrt(0.01)" }
        cashflows = { amounts = [1], times = [0], accumulate_to = 1 }
        [[claim]]
        id = "right"
        quantity = "one.probability.above.1.1"
        printed = "0.1703"
        [[claim]]
        id = "wrong"
        study = "one"
        quantity = "probability.below.1.1"
        printed = "0.8413"
        """
    )
    assert [claim.verdict for claim in annuitas.check(path).claims] == ["confirmed", "refuted"]
