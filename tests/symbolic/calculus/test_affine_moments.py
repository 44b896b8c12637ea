"""Exponentials of autoregressions: under any law of the draws, and summed for ever."""

import pytest

import annuitas
from annuitas import InputError

AR = {"mu": 0.06, "phi1": 0.6, "sigma": 0.03}


@pytest.mark.parametrize(
    ("noise", "start"),
    [("uniform", "known"), pytest.param("uniform", "stationary", marks=pytest.mark.slow)],
)
def test_other_laws_agree_with_the_rules_for_discount_factors(noise, start):
    at = AR | ({"y0": 0.02} if start == "known" else {})
    total, each = (
        annuitas.derive(what, "AR(1)", noise=noise, start=start)
        for what in ("E[annuity(n)]", "E[v(t)]")
    )
    expected = sum(each.value(at | {"t": t}) for t in range(1, 9))
    assert float(total.value(at | {"n": 8})) == pytest.approx(float(expected), rel=1e-13)


@pytest.mark.slow
def test_a_perpetuity_and_where_it_is_finite():
    endless, long = (annuitas.derive(f"E[annuity({n})]", "AR(1)") for n in ("oo", "n"))
    assert float(endless.value(AR)) == pytest.approx(float(long.value(AR | {"n": 900})), rel=1e-14)
    # The long-run variance of the accumulated force is sigma^2/(1 - phi)^2 a year.
    with pytest.raises(InputError, match="infinite"):
        endless.value(AR | {"sigma": 0.4 * 0.12**0.5 * 1.001})
