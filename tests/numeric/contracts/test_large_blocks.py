"""A block too large to follow policy by policy keeps its skewness and its large claims."""

import numpy as np
import pytest
from scipy import stats

import annuitas
from annuitas.numeric.contracts import large_block

CONSTANT = {"model": "constant", "rate": 0.03}
RATES = {"q": [0.01, 0.02, 0.05, 0.1, 0.2, 1], "first_age": 60}


def holds(figure, exact):
    return abs(figure.value - exact) <= 2 * figure.error + 1e-9 * abs(exact)


def test_one_huge_policy_sets_the_quantile_and_the_chance_of_solvency():
    benefits = np.append(np.arange(10_000.0, 23_000), 5e8)
    found = annuitas.value(
        {
            "interest": CONSTANT,
            "mortality": {"table": "soa:517"},
            "policies": {"product": "term", "age": 30, "term": 20, "benefit": benefits},
            "report": {"moments": 1, "quantiles": [0.995]},
            "solvency": {"surplus": [2.5e8], "measures": ["simulated"]},
            "simulation": {"paths": 4_096},
        }
    )
    dies = annuitas.value(
        {
            "interest": {"model": "constant", "rate": 0},
            "mortality": {"table": "soa:517"},
            "policy": [{"product": "term", "age": 30, "term": 20}],
        }
    ).mean
    assert found["quantiles.0.995"] == pytest.approx(4.5e8, rel=0.06)
    assert holds(found.figure("solvency.simulated.probability.250000000"), 1 - dies)


@pytest.fixture
def few_deaths(monkeypatch):
    """A small block is treated as a large one."""
    monkeypatch.setattr("annuitas.numeric.valuation.study.MAX_CELLS", 1)
    monkeypatch.setattr(large_block, "_LARGEST_DEATHS", 10)
    return lambda most: monkeypatch.setattr(large_block, "_ALL_DEATHS", most)


@pytest.mark.parametrize("most", [10, 10_000], ids=["the largest deaths", "every death"])
@pytest.mark.parametrize("interest", [CONSTANT, {"model": "arima", "mean": 0.04, "sigma": 0.02}])
def test_every_product_is_drawn_with_its_exact_moments(few_deaths, most, interest):
    few_deaths(most)
    rng = np.random.default_rng(0)
    kinds = [
        {"product": "term", "term": 3, "premium": "net"},
        {"product": "endowment", "term": 4, "survival_benefit": 0.5, "premium": 0.1},
        {"product": "annuity immediate", "duration": 1},
        {"product": "deferred annuity", "deferral": 2, "premium": 0.3},
        {"product": "whole life", "duration": 2},
        {"product": "schedule", "benefits": [3, 1, 2], "payments": [0, 0.2, 0.7]},
    ]
    policies = [
        kind | {"age": 60 + k % 2, "benefit": rng.lognormal(), "count": int(rng.integers(1, 5))}
        for kind in kinds
        for k in range(5)
    ]
    policies.append({"product": "bond", "term": 7, "coupon": 0.1})
    study = {"interest": interest, "mortality": RATES, "policy": policies}
    found = annuitas.value(study | {"simulation": {"paths": 65_536}})
    assert ("largest policies" in found.distribution.method) == (most == 10)
    for order, exact in enumerate((found.mean, found.sd, found.skewness), 1):
        figure = found.distribution._shape(order)
        assert abs(figure.value - exact) < 3.5 * figure.error


def test_the_smooth_remainder_keeps_its_skewness_and_states_its_error(few_deaths):
    few_deaths(10)
    count, law = 2_000, stats.binom(2_000, 0.01)
    found = annuitas.value(
        {
            "interest": {"model": "constant", "rate": 0},
            "mortality": RATES,
            "policy": [{"product": "term", "age": 60, "term": 1, "count": count}],
            "report": {"quantiles": [0.3, 0.9995]},
            "solvency": {"surplus": [20], "measures": ["simulated"]},
            "simulation": {"paths": 500_000},
        }
    )
    assert found.distribution._shape(3).value == pytest.approx(law.stats("s"), abs=0.015)
    exact = {f"quantiles.{p}": law.ppf(p) for p in (0.3, 0.9995)}
    for path, value in (exact | {"solvency.simulated.probability.20": law.cdf(20)}).items():
        low, high = found.figure(path).interval
        assert low <= value <= high, path


def test_the_largest_policy_is_found_where_the_mean_discount_is_1(few_deaths):
    few_deaths(10)
    policies = {"product": "whole life", "age": 60, "benefit": np.append(np.arange(1.0, 200), 1e6)}
    interest = {"model": "arima", "mean": 0.125, "sigma": 0.5}
    study = {"interest": interest, "mortality": RATES, "policies": policies}
    found = annuitas.value(study | {"report": {"moments": 1}, "simulation": {"paths": 1024}})
    assert 0 < found.distribution.bias < 1_000
