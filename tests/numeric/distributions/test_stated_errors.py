"""An error or an interval covers each approximation in a quantile or a tail expectation."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import annuitas
from annuitas.numeric.distributions import reversal
from annuitas.numeric.distributions.mixture import over_outcomes
from annuitas.numeric.simulation.engine import GROUPS
from annuitas.numeric.simulation.intervals import jackknife


def flows(sigma, amounts, levels, method="auto"):
    return {
        "interest": {"model": "arima", "mean": 0.05, "sigma": sigma},
        "cashflows": {"amounts": amounts},
        "report": {"moments": 1, "quantiles": levels, "method": method},
    }


def test_an_interval_for_a_skewed_mean_covers_95_percent():
    """Each group has 0.6 exponential excesses, as beyond the 99.5% quantile of 4,096 paths."""
    rng = np.random.default_rng(0)
    samples = rng.gamma(rng.poisson(0.6, (1_500, GROUPS)))
    ends = np.array([jackknife(float, "", groups).interval for groups in samples])
    assert 0.945 < np.mean((ends[:, 0] <= 0.6) & (ends[:, 1] >= 0.6)) < 0.98


def test_a_large_claim_that_the_sample_lacks_is_in_the_interval():
    term = {"product": "term", "age": 0, "term": 1}
    study = {
        "interest": {"model": "constant", "force": 0},
        "mortality": {"q": [0.05, 1]},
        "policy": [term | {"count": 200}, term | {"benefit": 80, "mortality_factor": 0.005}],
        "report": {"moments": 1, "quantiles": [0.995]},
    }
    deaths = np.arange(201)
    chances = np.outer(stats.binom.pmf(deaths, 200, 0.05), [1 - 2.5e-4, 2.5e-4]).ravel()
    exact = over_outcomes(chances, (deaths[:, None] + [0.0, 80]).ravel()).tail_expectation(0.995)
    runs = [annuitas.value(study | {"simulation": {"paths": 4096, "seed": s}}) for s in range(8)]
    lacking = [run for run in runs if run.distribution.support()[1] < 80]
    assert lacking
    for run in lacking:
        assert run.figure("tail_expectations.0.995").interval[1] > exact


def test_a_comonotonic_quantile_keeps_its_error_where_the_bounds_cross():
    near = annuitas.value(flows(0.2, [1] * 10, [0.5], "comonotonic")).distribution

    def gap(p):
        found = annuitas.value(flows(0.2, [1] * 10, [p], "comonotonic"))
        return found[f"bounds.upper.quantiles.{p}"] - near.ppf(p)

    p = optimize.brentq(gap, 0.3, 0.95, xtol=1e-6)
    exact, figure = (
        annuitas.value(flows(0.2, [1] * 10, [p], method)).figure(f"quantiles.{p}")
        for method in ("auto", "comonotonic")
    )
    assert 1e-4 < abs(figure.value - exact.value) < figure.error


@pytest.mark.parametrize("probability", [0.1, 0.5, 0.7, 0.995, 0.9999])
def test_a_quantile_of_many_equal_weights_is_the_right_atom(probability):
    law = over_outcomes(np.full(100_000, 1e-5), np.arange(1.0, 100_001))
    assert law.ppf(probability) == round(probability * 100_000)


def test_the_recursion_at_a_large_sigma_against_one_integral():
    figure = annuitas.value(flows(5, [1, 1], [0.995])).figure("quantiles.0.995")

    def above(level):
        def given(z):
            later = np.logaddexp(0, 5 * z - 0.05)
            return stats.norm.pdf(z) * special.ndtr((later - 0.05 - math.log(level)) / 5)

        return integrate.quad(given, -9, 9, epsabs=1e-15, epsrel=1e-13, points=[0])[0]

    assert above(figure.value + figure.error) < 0.005 < above(figure.value - figure.error)
    assert figure.error < 1e-6 * figure.value


def test_a_recursion_that_would_take_long_gives_way_to_simulation(monkeypatch):
    monkeypatch.setattr(reversal, "_MOST_WORK", 100_000)
    study = flows(2, [1] * 30, [0.5]) | {"simulation": {"paths": 4096}}
    assert "simulation" in annuitas.value(study).figure("quantiles.0.5").method
    study["report"]["method"] = "recursion"
    assert "too large for the recursion" in annuitas.value(study).figure("quantiles.0.5").method


@pytest.mark.slow
def test_a_far_quantile_of_a_perpetuity_is_followed_for_longer():
    interest, path = {"model": "arima", "mean": 1, "sigma": 1.3}, "quantiles.0.99999999"
    usual, strict = (
        annuitas.value(
            {"interest": interest, "perpetuity": {}}
            | {"report": {"moments": 1, "quantiles": [0.99999999], "tolerance": tolerance}}
        ).figure(path)
        for tolerance in (0.01, 1e-9)
    )
    assert abs(usual.value - strict.value) < usual.error < 1e-3 * usual.value


def test_the_error_of_a_netted_quantile_is_that_of_its_terms():
    study = flows(0, [-100, 103], [0.5]) | {"interest": {"model": "constant", "rate": 0.03}}
    figure = annuitas.value(study).figure("quantiles.0.5")
    assert abs(figure.value) + 1e-14 < figure.error < 1e-8
