import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA

import annuitas
from annuitas.inputs.study.interest import read_interest
from annuitas.numeric.models.choice import model_for


def simulated(size, phi=0.6, theta=-0.4):
    shocks = np.random.default_rng(1).normal(0, 0.01, size)
    return 0.05 + signal.lfilter([1, -theta], [1, -phi], shocks)


def fit(forces, model):
    return annuitas.fit(forces, model, quote="force", unit="fraction")


def recovers(found, truth):
    for name, value in truth.items():
        estimate = found.estimates[name]
        assert abs(estimate["value"] - value) < 3 * estimate["standard_error"] < abs(value), name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", [(1, 0, 1), (0, 0, 2), (1, 1, 1)])
def test_forecasts_are_those_of_statsmodels(order):
    forces = simulated(60) if not order[1] else np.cumsum(simulated(60) - 0.048)
    table = fit(forces, "ARIMA({},{},{})".format(*order)).interest
    peer = ARIMA(100 * forces, order=order, trend="t" if order[1] else "c").fit()
    assert table["theta"] == pytest.approx(-peer.maparams, abs=2e-3)
    ours = model_for(read_interest(table)).equation.forecasts(8)
    assert ours == pytest.approx(peer.forecast(8) / 100, abs=5e-5)


@pytest.mark.slow
def test_auto_recovers_the_order_and_the_parameters():
    found = fit(simulated(600), "auto")
    assert found.model == "ARMA(1,1)"
    recovers(found, {"mean": 0.05, "phi1": 0.6, "theta1": -0.4, "sigma": 0.01})
    assert found.estimates["sigma"]["standard_error"] == pytest.approx(0.01 / 1200**0.5, rel=0.1)
    assert (
        found.diagnostics["autocorrelation"]
        > 0.01
        > fit(simulated(600), "iid").diagnostics["autocorrelation"]
    )


def test_arch_is_recovered():
    shocks = [0.0]
    for normal in np.random.default_rng(2).normal(size=3000):
        shocks.append(normal * (2e-4 + 0.02 * abs(shocks[-1])) ** 0.5)
    found = fit(0.05 + signal.lfilter([1], [1, -0.5], shocks), "AR(1)-ARCH")
    recovers(found, {"mean": 0.05, "phi1": 0.5, "delta0": 2e-4, "delta1": 0.02})
    assert found.estimates["phi1"]["standard_error"] == pytest.approx(0.016, rel=0.25)
    assert found.interest["past_shocks"] == pytest.approx(shocks[-1:], abs=2e-3)
    assert 0 < annuitas.value({"interest": found.interest, "cashflows": {"amounts": [1]}}).mean < 1


def test_monthly_yields_are_averaged_and_returns_compounded():
    months = pd.date_range("2000-07-01", periods=150, freq="MS")
    values = simulated(150)
    whole = np.log1p(values[6:18])
    for name, force in (("yield", whole.mean()), ("total return", whole.sum())):
        found = annuitas.fit(pd.Series(values, months, name=name), "iid")
        assert next(iter(found.forces.items())) == ("2001", pytest.approx(force))
        assert any("left out: 2000" in note for note in found.notes)
    with pytest.raises(annuitas.InputError, match="2005 is not complete"):
        annuitas.fit(pd.Series(values, months, name="rate").drop(months[60]))


def test_a_study_takes_what_is_written(run, write, tmp_path):
    text = "Year,Rate\n" + "".join(f"{1950 + k},{x:.2%}\n" for k, x in enumerate(simulated(50)))
    rates = write(text, "rates.csv")
    ran = run("fit", rates, "--model", "ARMA(1,1)", "-o", tmp_path / "fit.toml")
    assert len(tomllib.loads(ran.out)["interest"]["past_rates"]) == 1
    flows = "[cashflows]\namounts = [1, 1]"
    means = {
        run("value", write(top + flows), "--json").json["mean"]
        for top in (ran.out, 'interest = "fit.toml"\n')
    }
    assert len(means) == 1
    assert run("fit", rates, "--model", "GARCH(1,1)").refused("cannot fit")
    assert run("fit", rates, "--first", 1995).refused("needs 10 whole years")
    assert run("fit", rates, "-o", rates).refused("overwrite")


def test_no_standard_errors_where_a_series_is_differenced_too_often():
    found = fit(simulated(80, 0, 0), "ARIMA(0,2,1)")
    assert found.estimates["theta1"]["value"] > 0.995
    assert found.estimates["theta1"]["standard_error"] is None
