import itertools
import math

import numpy as np
import pytest
from scipy import stats

import annuitas

FORCES, WEIGHTS = [[0.02, 0.01, 0.0], [0.05, 0.08, 0.1]], [0.25, 0.75]
SCENARIOS = {"model": "scenarios", "forces": FORCES, "weights": WEIGHTS}
IID = {"model": "arima", "mean": 0.05, "sigma": 0.1}
RATES = [0.1, 0.2, 0.3]
LAPSE = {"rate": [0.2, 0.1], "benefit": [0.1, 0.5], "slope": 3, "pivot": 0.04}
INDEX = {"hurdle": 0.03, "share": 0.5, "floor": 0}


def valued(interest=SCENARIOS, count=50, **tables):
    policy = {"product": "endowment", "age": 60, "term": 3, "premium": 0.3, "count": count}
    mortality = {"q": [*RATES, 1], "first_age": 60}
    return annuitas.value(
        {"interest": interest, "mortality": mortality, "policy": [policy]} | tables
    )


def histories(forces, general=False):
    """Each way that one policy can go: its chance, and its discounted loss in each year."""
    chance, paid, index = 1, [-0.3], 1
    for year, force in enumerate(forces):
        index *= math.exp(max(0.5 * (force - 0.03), 0)) if general else 1
        v = math.exp(-sum(forces[: year + 1]))
        yield chance * RATES[year], [*paid, index * v]
        chance *= 1 - RATES[year]
        if general and year < 2:
            lapse = max(LAPSE["rate"][year] + 3 * (force - 0.04), 0)
            yield chance * lapse, [*paid, LAPSE["benefit"][year] * index * v]
            chance *= 1 - lapse
        paid = [*paid, index * v if year == 2 else -0.3 * v]
    yield chance, paid


def given_path(forces, general=False):
    outcomes = [(p, sum(paid)) for p, paid in histories(forces, general)]
    mean = sum(p * loss for p, loss in outcomes)
    return mean, sum(p * (loss - mean) ** 2 for p, loss in outcomes)


@pytest.mark.parametrize("general", [False, True])
def test_proposition_7_and_6_4_over_scenarios(general):
    more = {"decrement": [LAPSE], "indexation": INDEX} if general else {}
    asked = {"surplus": [2, 9.5], "probabilities": 0.9, "measures": ["matched", "normal"]}
    found = valued(solvency=asked, assets={"market_value": 1}, **more)
    means, variances = 50 * np.array([given_path(forces, general) for forces in FORCES]).T

    def chance(surplus, gap):
        return np.dot(WEIGHTS, stats.norm.cdf((surplus - gap) / np.sqrt(variances)))

    assert found.mean == pytest.approx(np.dot(WEIGHTS, means), rel=1e-11)
    assert found["limit.rate"] == pytest.approx(np.dot(WEIGHTS, variances) / 50, rel=1e-11)
    assert found["surplus.mean"] == pytest.approx(1 - found.mean)
    assert found["solvency.matched.probability.2"] == pytest.approx(chance(2, 0), rel=1e-10)
    assert found["solvency.normal.probability.9.5"] == pytest.approx(chance(9.5, means - 1))
    assert chance(found["solvency.normal.surplus.0.9"], means - 1) == pytest.approx(0.9, abs=1e-10)


@pytest.mark.parametrize("general", [False, True])
def test_a_shortfall_in_any_year_against_every_history_of_two_lives(general):
    more = {"decrement": [LAPSE], "indexation": INDEX} if general else {}
    found = valued(count=2, solvency={"surplus": 0.77, "thresholds": [0, 0.25]}, **more)
    short = enough = 0
    for weight, forces in zip(WEIGHTS, FORCES, strict=True):
        floors = np.array([0, *(0.25 * np.exp(-np.cumsum(forces)))])
        for pair in itertools.product(histories(forces, general), repeat=2):
            chances, losses = zip(*pair, strict=True)
            fund = 0.77 - np.cumsum(sum(np.pad(paid, (0, 4 - len(paid))) for paid in losses))
            short += weight * math.prod(chances) * np.any(fund < floors)
            enough += weight * math.prod(chances) * (fund[-1] >= 0)
    for name, exact in (("shortfall", short), ("simulated", enough)):
        figure = found.figure(f"solvency.{name}.probability.0.77")
        assert abs(figure.value - exact) < 4 * figure.error < 0.01


def test_the_surplus_needed_gives_back_its_probability_under_a_model():
    settings = {"simulation": {"paths": 8192}, "assets": {"matched": True}}
    first = valued(IID, 5000, solvency={"probabilities": 0.95}, **settings)
    needed = first["solvency.matched.surplus.0.95"]
    again = valued(IID, 5000, solvency={"surplus": needed}, **settings)
    assert again[f"solvency.matched.probability.{needed}"] == pytest.approx(0.95, abs=2e-5)
    assert again[f"solvency.simulated.probability.{needed}"] == pytest.approx(0.95, abs=0.01)
    assert first["surplus.matching_index"] == 0


def test_fixed_lapses_are_exact_and_agree_with_a_function_that_changes_nothing():
    lapse = {"rate": 0.2, "benefit": 0.4}
    exact = valued(IID, decrement=[lapse], report={"moments": 2})
    drawn = valued(IID, decrement=[lapse | {"function": np.zeros_like}], report={"moments": 2})
    for path in ("mean", "variance.interest", "variance.mortality"):
        assert exact.figure(path).interval is None
        assert abs(exact[path] - drawn[path]) < 4.5 * drawn.figure(path).error < 0.01 * exact[path]
    assert valued(IID, decrement=[{"rate": 0}]).sd == pytest.approx(valued(IID).sd, rel=1e-11)


def test_scenarios_have_a_second_opinion(write, run):
    text = 'interest = { model = "scenarios", rates = [[0.01, 0.02], [0.05, 0.07]] }\n'
    assert run("value", write(text + "cashflows.amounts = [1, 2]"), "--verify").status == 0


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"interest": SCENARIOS | {"weights": [0.3, 0.6]}}, "sum to 0.9"),
        ({"interest": SCENARIOS | {"forces": [[0.1] * 3, [0.1] * 2]}}, "scenario 2 has 2 years"),
        ({"solvency": {"probabilities": [1]}}, "less than 1"),
        ({"report": {"quantiles": [0]}}, "greater than 0"),
        ({"indexation": {"hurdle": 0.03}, "report": {"next_year": True}}, "cannot have"),
        ({"decrement": [{"rate": 0.1, "function": np.sum}]}, "each year and path"),
    ],
)
def test_bad_input(tables, words):
    with pytest.raises(annuitas.InputError, match=words):
        valued(**tables)


def test_a_surplus_that_is_just_enough_is_enough():
    par = {
        "interest": {"model": "constant", "rate": 0.02},
        "cashflows": {"amounts": [2] * 9 + [102]},
    }
    found = annuitas.value(par | {"solvency": {"surplus": 100}})
    assert found["solvency.simulated.probability.100"] == 1
    assert found["solvency.shortfall.probability.100"] == 0


def test_with_nothing_at_risk_the_normal_measures_are_left_out():
    found = valued(IID, 0, decrement=[LAPSE], solvency={"probabilities": 0.9})
    assert found["solvency.simulated.surplus.0.9"] == 0
    assert "solvency.normal.surplus.0.9" not in found.figures


def test_the_spread_of_a_chance_is_that_of_the_scenarios_taken_one_by_one():
    def valued(rates, **more):
        study = {
            "interest": {"model": "scenarios", "rates": [[rate] * 10 for rate in rates], **more},
            "mortality": {"table": "soa:517"},
            "policy": [{"product": "term", "age": 60, "term": 10, "count": 100}],
            "solvency": {"surplus": [16], "measures": "normal"},
        }
        return annuitas.value(study)

    low, high = (valued([rate])["solvency.normal.probability.16"] for rate in (0.01, 0.06))
    both = valued([0.01, 0.06], weights=[0.2, 0.8])
    assert high - low > 0.1
    assert both["solvency.normal.spread.16"] == pytest.approx((0.2 * 0.8) ** 0.5 * (high - low))
