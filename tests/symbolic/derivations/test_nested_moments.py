"""Moments of conditional moments, and negative powers, under ARIMA models."""

import math

import pytest

import annuitas

POINT = {"mu": 0.05, "sigma": 0.1, "phi1": 0.6, "theta1": -0.3, "shape": 5, "t": 6, "y0": 0.04}


def value(what, *model, **options):
    derived = annuitas.derive(what, *model, **options)
    return float(
        derived.value({k: x for k, x in POINT.items() if k in derived._derivation.domain.names})
    )


def test_the_variance_of_a_conditional_mean_under_iid_interest():
    later = math.exp(5 * (-0.05 + 0.005))
    first_year = math.exp(-0.1 + 0.01) * math.expm1(0.01)
    assert value("Var[E[v(t) | eps1]]") == pytest.approx(later**2 * first_year, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "noise", "start"),
    [("AR(1)", "normal", None), ("MA(1)", "gamma", None), ("ARMA(1,1)", "uniform", None)],
)
def test_the_law_of_total_variance(model, noise, start):
    parts = ("Var[E[v(t) | eps1]]", "E[Var[v(t) | eps1]]", "Var[v(t)]")
    between, within, whole = (value(x, model, noise=noise, start=start) for x in parts)
    assert 0 < between < whole
    assert between + within == pytest.approx(whole, rel=1e-13)


def test_the_tower_rule_through_two_levels():
    nested = value("E[v(1)*E[E[v(4) | eps1, eps2]^2 | eps1]]", "MA(1)")
    assert nested == pytest.approx(value("E[v(1)*E[v(4) | eps1, eps2]^2]", "MA(1)"), rel=1e-13)
    assert value("E[E[v(t) | eps1]]", "MA(1)") == pytest.approx(value("E[v(t)]", "MA(1)"))


def test_a_symbolic_power_may_be_negative():
    found = annuitas.derive("E[v(t)^k]").value({"mu": 0.05, "sigma": 0.1, "t": 3, "k": -2})
    assert float(found) == pytest.approx(math.exp(6 * 0.05 + 6 * 0.01), rel=1e-13)
