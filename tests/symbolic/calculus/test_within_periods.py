"""Payments m times a period, for a symbolic m."""

from math import exp, log

import pytest

import annuitas

AT = {"mu": 0.05, "sigma": 0.1, "m": 12}


def test_a_perpetuity_paid_m_times_a_year():
    first_year = sum(exp(-0.05 * h / 12 + (0.1 * h / 12) ** 2 / 2) for h in range(1, 13)) / 12
    found = annuitas.derive("E[sum(v(k/m), k, 1, oo)/m]", "iid").value(AT)
    assert float(found) == pytest.approx(first_year / (1 - exp(-0.045)), rel=1e-12)


@pytest.mark.slow
def test_the_letter_m_agrees_with_its_number_under_a_diffusion():
    general = annuitas.derive("Var[sum(v(k/m), k, 1, m*n)]", "wiener").value(AT | {"m": 2, "n": 3})
    written = annuitas.derive("Var[sum(v(k/2), k, 1, 6)]", "wiener")
    assert float(general) == pytest.approx(float(written.value({"mu": 0.05, "sigma": 0.1})))


@pytest.mark.slow
def test_an_integral_from_a_lifetime():
    found = annuitas.derive("E[integral(v(K + u), u, 0, 1)]", "wiener; K ~ Lifetime(q)")
    value = found.value({"mu": 0.05, "sigma": 0, "q": [0.25, 1]})
    assert float(value) == pytest.approx((0.25 + 0.75 * exp(-0.05)) * (1 - exp(-0.05)) / 0.05)


def test_a_part_of_a_period_is_refused():
    with pytest.raises(annuitas.InputError, match="must run over whole periods"):
        annuitas.derive("E[sum(v(k/m), k, 1, n)]")


@pytest.mark.slow
def test_the_textbook_factors_are_recovered_at_fixed_interest():
    derived = annuitas.derive("fractional-payments")
    found = derived.values({"mu": log(1.05), "sigma": 0, "m": 12, "q": [0.1, 1]})
    nominal, discount = 12 * (1.05 ** (1 / 12) - 1), 12 * (1 - 1.05 ** (-1 / 12))
    expected = {
        "alpha": 0.05**2 / 1.05 / (nominal * discount),
        "beta": (0.05 - nominal) / (nominal * discount),
        "continuous_insurance_factor": 0.05 / log(1.05),
    }
    for name, value in expected.items():
        assert float(found[name]) == pytest.approx(value, rel=1e-11)
        assert float(found[f"fixed_{name}"]) == pytest.approx(value, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["iid", "wiener"])
def test_a_time_of_death_within_the_year(model):
    life = f"{model}; K ~ Lifetime(q); U ~ Uniform(0, 1)"
    at = {"mu": 0.05, "sigma": 0, "q": [0.25, 1]}
    insurance = annuitas.derive("E[v(K + U)]", life).value(at)
    annuity = annuitas.derive("E[integral(v(u), u, 0, K + U)]", life).value(at)
    assert float(insurance) == pytest.approx((0.25 + 0.75 * exp(-0.05)) * (1 - exp(-0.05)) / 0.05)
    assert float(annuity) == pytest.approx((1 - float(insurance)) / 0.05)


def test_an_integral_under_a_law_whose_moments_may_be_infinite():
    derived = annuitas.derive("E[integral(v(u), u, 0, 1)]", "y(t) ~ Gamma(a, b)")
    assert float(derived.value({"a": 2, "b": 0.03})) == pytest.approx(1 / 1.03)
