"""Discount factors under each law of the rate, against SciPy's quadrature."""

import pytest
from scipy import stats

import annuitas
from annuitas import CheckFailed, InputError
from annuitas.symbolic.models.laws import Law


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        ("Uniform(0.02, 0.08)", stats.uniform(0.02, 0.06)),
        pytest.param("Gamma(4, 0.01)", stats.gamma(4, scale=0.01), marks=pytest.mark.slow),
        pytest.param("Gamma(0.5, 0.1)", stats.gamma(0.5, scale=0.1), marks=pytest.mark.slow),
        pytest.param("LogNormal(0, 1)", stats.lognorm(1), marks=pytest.mark.slow),
        ("Poisson(0.3)", stats.poisson(0.3)),
    ],
)
def test_yearly_rates_and_one_for_all_years(law, peer):
    yearly, once = (annuitas.derive("E[v(6)]", f"{i} ~ {law}").value({}) for i in ("i(t)", "i"))
    assert float(yearly) == pytest.approx(peer.expect(lambda i: 1 / (1 + i)) ** 6, rel=1e-7)
    assert float(once) == pytest.approx(peer.expect(lambda i: (1.0 + i) ** -6), rel=1e-7)


@pytest.mark.slow
def test_each_entry_of_a_list_must_leave_the_mean_finite():
    derived = annuitas.derive("E[1/v(2)]", "y(t) ~ Gamma(2, 2*c(t))")
    assert float(derived.value({"c": [0.25, 0.1]})) == pytest.approx(1 / (0.5 * 0.8) ** 2)
    with pytest.raises(InputError, match="infinite under Gamma"):
        derived.value({"c": [0.25, 0.6]})


@pytest.mark.parametrize("skewness", [0, 1])
def test_a_result_that_assumes_a_skewness_is_caught(monkeypatch, skewness):
    right = Law.tilted

    def assuming(law, *others):
        return right(Law(law.family, (*law.parameters, skewness)), *others)

    monkeypatch.setattr(Law, "tilted", assuming)
    with pytest.raises(CheckFailed):
        annuitas.derive("E[i(1)^3]", "i(t) ~ Moments(0.05, 0.1)")
