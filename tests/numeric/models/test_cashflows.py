import random

import mpmath as mp
import numpy as np
import pytest

import annuitas
from annuitas.inputs.study.interest import read_interest
from annuitas.numeric.models.choice import model_for
from annuitas.symbolic.evaluation.evaluate import to_mp
from annuitas.symbolic.evaluation.sampling import find
from annuitas.symbolic.models.arima import Arima
from annuitas.verify.references.arima import ArimaRoute
from annuitas.verify.references.discounts import Discounts


def value(amounts, **interest):
    return annuitas.value(
        {"interest": {"model": "arima", **interest}, "cashflows": {"amounts": amounts}}
    )


@pytest.mark.parametrize(
    ("sigma", "mean", "sd"), [(0.1, 999.39, 263.52), (0.05, 969.62, 125.34), (0.01, 960.30, 24.67)]
)
def test_frees_example_4_2(sigma, mean, sd):
    found = value([50] * 9 + [1000], mean=0.05, sigma=sigma)
    assert (round(found.mean, 2), round(found.sd, 2)) == (mean, sd)


def test_dhaene_table_1_last_row():
    found = value([0, 0, 0, 0, 1], mean=0.08, ar=[0.6, -0.3], sigma=0.04, past_rates=[0.07, 0.06])
    assert (round(found.mean, 6), round(found["variance.interest"], 6)) == (0.678476, 0.007879)


@pytest.mark.parametrize("seed", range(16))
def test_four_moments_lie_within_their_stated_errors(seed):
    rng = random.Random(seed)
    p, d, q = rng.randint(0, 3), rng.choice([0, 0, 1, 2]), rng.randint(0, 3)
    model = Arima(p, d, q, d == 0 and seed % 2 == 0)
    point = find(model.domain, rng)
    point["sigma"] /= 1 + 5 * d
    amounts = [rng.randint(-50, 100) for _ in range(5)]

    def listed(symbols):
        return [float(point[symbol.name]) for symbol in symbols]

    found = value(
        amounts,
        mean=float(point["mu"]),
        sigma=float(point["sigma"]),
        d=d,
        ar=listed(model.phi),
        ma=[-theta for theta in listed(model.theta)],
        past_rates=listed(model.past_rates.values())[::-1],
        past_shocks=listed(model.past_shocks.values())[::-1],
    )
    with mp.workdps(40):
        route = ArimaRoute(model, point)
        present = sum(a * Discounts.factor(t) for t, a in enumerate(amounts, 1))
        mean = present.mean(route.monomial_mean)
        m2, m3, m4 = (((present + -mean) ** k).mean(route.monomial_mean) for k in (2, 3, 4))
        exact = {"mean": mean, "sd": mp.sqrt(m2), "skewness": m3 / m2**1.5, "kurtosis": m4 / m2**2}
        for name, number in exact.items():
            figure = found.figure(name)
            assert abs(figure.value - to_mp(number)) <= figure.error < 1e-6 * max(abs(number), 1)


def test_shape_figures_survive_a_tiny_sigma():
    found = value([1], mean=0.05, sigma=1e-9)
    assert found.skewness == pytest.approx(3e-9, rel=1e-9)
    assert found.kurtosis == pytest.approx(3)


def test_constant_interest_has_no_shape():
    found = annuitas.value(
        {"interest": {"model": "constant", "rate": 0.05}, "cashflows": {"amounts": [5, 105]}}
    )
    assert (found.mean, found.sd, found.skewness) == (pytest.approx(100), 0, None)


def test_overflow_is_reported_and_never_printed(run, write):
    study = '[interest]\nmodel="arima"\nmean=0\nsigma=0.05\nd=1\npast_rates=[0.05]\n[cashflows]\n'
    found = run("value", write(f"{study}amounts = {[1] * 100}"), "--json").json
    assert found["mean"] > 1e100
    assert found["sd"] is None
    assert "overflows" in found["figures"]["sd"]["method"]


def test_a_long_horizon_matches_the_derivation():
    table = {
        "model": "arima",
        "mean": 0.03,
        "sigma": 0.01,
        "ar": [0.5, 0.2, -0.1],
        "theta": [0.3, -0.2],
    }
    point = {"mu": 0.03, "sigma": 0.01, "phi1": 0.5, "phi2": 0.2, "phi3": -0.1, "theta1": 0.3}
    exact = annuitas.derive("E[v(t)]", "ARMA(3,2)").value({**point, "theta2": -0.2, "t": 1000})
    np.testing.assert_allclose(
        model_for(read_interest(table)).discount(1000).mean[-1], float(exact), rtol=1e-11
    )
