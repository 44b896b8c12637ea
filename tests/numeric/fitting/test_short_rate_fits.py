"""Vasicek and CIR, fitted to simulated histories whose parameters are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import annuitas
from annuitas import InputError
from annuitas.numeric.fitting import short_rates
from annuitas.numeric.fitting.short_rates import Series

TRUTH = {"vasicek": (0.05, 0.4, 0.012), "cir": (0.05, 0.4, 0.06)}
FORCES = {"quote": "force", "unit": "fraction"}


def simulated(model, periods, step, seed, paths=1, parts=40):
    """Point values and averages by [period, path], from exact transitions over short steps."""
    (mean, speed, sigma), rng = TRUTH[model], np.random.default_rng(seed)
    kept, rates = np.exp(-speed * step / parts), np.full((periods * parts + 1, paths), 0.05)
    for k in range(1, len(rates)):
        if model == "cir":
            scale, freedom = sigma**2 * (1 - kept) / (4 * speed), 4 * speed * mean / sigma**2
            rates[k] = scale * rng.noncentral_chisquare(freedom, rates[k - 1] * kept / scale)
        else:
            spread = sigma * np.sqrt((1 - kept**2) / (2 * speed))
            rates[k] = rng.normal(mean + kept * (rates[k - 1] - mean), spread)
    averages = ((rates[1:] + rates[:-1]) / 2).reshape(periods, parts, paths).mean(axis=1)
    return {"point": rates[parts::parts], "average": averages}


def series(values, frequency="YS", name="rate"):
    dates = pd.period_range("1700", periods=len(values), freq=frequency[0]).astype(str)
    return pd.Series(np.ravel(values), index=dates, name=name)


def test_point_values_give_the_autoregression():
    rates = simulated("vasicek", 80, 1, 1, parts=1)["point"][:, 0]
    found = annuitas.fit(series(rates), "vasicek", sampling="point", **FORCES)
    line = stats.linregress(rates[:-1], rates[1:])
    speed, noise = -np.log(line.slope), np.std(rates[1:] - line.slope * rates[:-1])
    sigma = noise * np.sqrt(2 * speed / (1 - line.slope**2))
    expected = {"mean": line.intercept / (1 - line.slope), "speed": speed, "sigma": sigma}
    expected["initial_rate"] = rates[-1]
    assert {key: found.interest[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    error = found.estimates["speed"]["standard_error"]
    assert error == pytest.approx(line.stderr / line.slope, rel=0.02)
    assert "taken as point values" in " ".join(found.notes)
    assert (
        0.8 < annuitas.value({"interest": found.interest, "cashflows": {"amounts": [1]}}).mean < 1
    )


def test_the_likelihood_of_cir_is_the_noncentral_chi_square():
    rates = simulated("cir", 60, 1, 2, parts=1)["point"][:, 0]
    found = short_rates.cir(Series(rates, np.ones(59), 1, False))
    mean, speed, sigma = found.values
    scale = sigma**2 * -np.expm1(-speed) / (4 * speed)
    law = stats.ncx2(4 * speed * mean / sigma**2, rates[:-1] * np.exp(-speed) / scale, scale=scale)
    assert found.log_likelihood == pytest.approx(law.logpdf(rates[1:]).sum(), rel=1e-10)


def test_the_likelihood_of_averages_with_a_gap_is_their_joint_normal_law():
    years = np.delete(np.arange(40), [7, 8])
    rates = simulated("vasicek", 40, 1, 3, parts=8)["average"][years, 0]
    found = short_rates.vasicek(Series(rates, np.diff(years), 1, True))
    mean, a, sigma = found.values
    lags = abs(years[:, None] - years)
    apart = np.exp(-a * lags) * (np.cosh(a) - 1)
    covariance = sigma**2 / a**3 * np.where(lags, apart, a + np.expm1(-a))
    # Less what remains of the first average, the others do not depend on the unknown start.
    contrast = np.column_stack([-np.exp(-a * years[1:]), np.eye(len(years) - 1)])
    law = stats.multivariate_normal(cov=contrast @ covariance @ contrast.T)
    assert found.log_likelihood == pytest.approx(law.logpdf(contrast @ (rates - mean)), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", TRUTH)
@pytest.mark.parametrize(("periods", "step"), [(300, 1), (1_200, 1 / 12)])
def test_the_truth_is_recovered(model, periods, step):
    paths, estimator = 20, getattr(short_rates, model)
    histories = simulated(model, periods, step, 4, paths, 20)

    def fits(sampling, taken_as):
        own = histories[sampling].T
        return [
            estimator(Series(x, np.ones(periods - 1), step, taken_as == "average")) for x in own
        ]

    for sampling in histories:
        found = fits(sampling, sampling)
        scores = np.array([(fit.values - TRUTH[model]) / fit.errors for fit in found])
        assert np.all(abs(scores.mean(axis=0)) < 4 / paths**0.5)
        assert np.all(abs(scores.std(axis=0) - 1) < 3 / (2 * paths) ** 0.5)
    assert np.mean([fit.values[2] for fit in fits("average", "point")]) < 0.85 * TRUTH[model][2]


@pytest.mark.slow
@pytest.mark.parametrize("model", TRUTH)
def test_the_sampling_is_found_and_stated(model):
    for sampling, rates in simulated(model, 900, 1 / 12, 5, parts=10).items():
        found = annuitas.fit(series(rates, "M"), model, **FORCES)
        assert found.sampling == sampling
        assert found.interest["sigma"] == pytest.approx(TRUTH[model][2], rel=0.08)
    assert annuitas.fit(series(rates, "M", "end of month"), model, **FORCES).sampling == "point"
    daily = simulated(model, 2_600, 1 / 261, 6, parts=1)["point"][:, 0]
    found = annuitas.fit(pd.Series(daily, pd.bdate_range("2001", periods=2_600)), model, **FORCES)
    assert found.interest["sigma"] == pytest.approx(TRUTH[model][2], rel=0.05)


def test_a_history_with_no_reversion():
    rates = 0.01 * 1.05 ** np.arange(30) + np.random.default_rng(7).normal(0, 2e-4, 30)
    found = annuitas.fit(series(rates), "vasicek", sampling="point", **FORCES)
    assert found.estimates["mean"] == {"value": pytest.approx(rates.mean()), "standard_error": None}
    assert "shows no reversion" in " ".join(found.notes)


@pytest.mark.parametrize(("rate", "words"), [(0, "1705 is zero"), (-0.001, "1705 is negative")])
def test_cir_needs_positive_rates(rate, words):
    rates = [0.05, 0.051, 0.052, 0.051, 0.05, rate] * 3
    with pytest.raises(InputError, match=words):
        annuitas.fit(series(rates), "cir", **FORCES)


def test_sampling_is_only_for_short_rates(run):
    assert run("fit", "rates.csv", "--sampling", "point").refused("only to cir and vasicek")
