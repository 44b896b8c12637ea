import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import annuitas
from annuitas.models.vasicek import Vasicek
from annuitas.numeric.distributions.approximations import pearson
from annuitas.numeric.models.short_rates import vasicek

AR1 = {"model": "arima", "mean": 0.05, "ar": [0.8], "sigma": 0.03, "past_rates": [0.04]}
OU = {
    "model": "ornstein-uhlenbeck",
    "mean": 0.05,
    "initial_rate": 0.03,
    "speed": 0.2,
    "sigma": 0.03,
}
LEVELS = [0.001, 0.05, 0.5, 0.95, 0.995]


def value(amounts, interest, **report):
    report = {"next_year": True, "quantiles": LEVELS, **report}
    return annuitas.value(
        {"interest": interest, "cashflows": {"amounts": amounts}, "report": report}
    )


def test_a_bond_is_lognormal_as_in_lai_frees_section_3_1():
    found = value([0] * 9 + [1], AR1, confidence=0.9)
    reserves = annuitas.derive("bond-reserves", "AR(1)")
    point = {"mu": 0.05, "phi1": 0.8, "sigma": 0.03, "y0": 0.04, "T": 10}
    for p in (*LEVELS, 0.9):
        exact = reserves.values({**point, "eps1": float(-0.03 * stats.norm.ppf(p))})
        assert found[f"next_year.reserve.quantiles.{p}"] == pytest.approx(
            float(exact["V1"]), rel=1e-12
        )
        assert found[f"next_year.discounted.quantiles.{p}"] == pytest.approx(
            float(exact["discounted_V1"]), rel=1e-12
        )
    assert found["next_year.addition"] == pytest.approx(float(exact["discounted_V1"] - exact["V0"]))


@pytest.mark.slow
def test_a_reserve_that_is_not_monotone_in_the_shock():
    amounts = np.array([0, 100, 0, 0, -96, 0, 0, 0, 0, 0, 0, 0, 0, 0, 52.0])
    found = value(list(amounts), AR1)
    assert "not monotone" in found.figure("next_year.reserve.quantiles.0.5").method
    bond = annuitas.derive("bond-reserves.V1", "AR(1)").lambdify()
    shocks = 0.03 * stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    at_zero, at_one = (bond(0.05, 0.03, 0.8, 0.04, eps1=e, T=np.arange(1, 16)) for e in (0, 0.01))
    values = np.exp(shocks[:, None] * np.log(at_one / at_zero) / 0.01) @ (amounts * at_zero)
    for p in LEVELS:
        assert np.mean(values <= found[f"next_year.reserve.quantiles.{p}"]) == pytest.approx(
            p, abs=1.1e-5
        )
    assert found["next_year.reserve.sd"] == pytest.approx(values.std(), rel=1e-3)


def test_ornstein_uhlenbeck_covariance_by_quadrature():
    for speed in (0, 1e-9, 0.005, 0.2, 30):
        law = vasicek(Vasicek(mean=0.05, speed=speed, sigma=0.03, initial_rate=0.03)).discount(7)

        def response(u, speed=speed):
            return -mp.expm1(-speed * u) / speed if speed else u

        exact = mp.quad(lambda u: response(3 - u) * response(7 - u), [0, 2.5, 3])
        assert law.force_covariance[3, 7] == pytest.approx(0.03**2 * float(exact), rel=1e-12)


def test_two_shocks_under_ornstein_uhlenbeck_against_small_steps():
    amounts = np.array([0, 60, 0, -100, 0, 0, 0, 0, 0, 60.0])
    found = value(list(amounts), OU)
    rng, steps = np.random.default_rng(0), 200
    rate, force = np.full(100_000, 0.03), 0
    for _ in range(steps):
        moved = (
            rate + 0.2 * (0.05 - rate) / steps + 0.03 * rng.standard_normal(len(rate)) / steps**0.5
        )
        force, rate = force + (rate + moved) / 2 / steps, moved
    tables = (Vasicek(mean=0.05, speed=0.2, sigma=0.03, initial_rate=r) for r in (0, 1))
    bonds = [vasicek(table).discount(9).mean for table in tables]
    reserve = np.exp(rate[:, None] * np.log(bonds[1] / bonds[0])) @ (amounts * bonds[0])
    for name, sample in (("reserve", reserve), ("discounted", reserve * np.exp(-force))):
        for p in LEVELS:
            figure = found.figure(f"next_year.{name}.quantiles.{p}")
            assert np.mean(sample <= figure.value) == pytest.approx(
                p, abs=4 * (p * (1 - p) / 1e5) ** 0.5
            )
            assert figure.error < 1e-2 * found[f"next_year.{name}.sd"]


def test_iid_interest_makes_next_years_reserve_certain():
    found = value([5, 105], {"model": "wiener", "mean": 0.05, "sigma": 0.1})
    assert found["next_year.reserve.sd"] == 0
    assert found["next_year.reserve.quantiles.0.95"] == pytest.approx(105 * np.exp(-0.045))


@pytest.mark.parametrize(
    "interest",
    [
        AR1,
        {**AR1, "theta": [0.4], "past_shocks": [0.01]},
        {**AR1, "d": 1, "mean": 0, "past_rates": [0.05, 0.04]},
    ],
)
def test_later_reserves_given_the_shocks(interest):
    found = value([0] * 5 + [1], interest, shocks=[0.02, -0.01])
    p, d, q = 1, interest.get("d", 0), len(interest.get("theta", ()))
    derived = annuitas.derive("E[v(6)/v(2) | eps1, eps2]", f"ARIMA({p},{d},{q})", start="known")
    point = {
        "mu": interest["mean"],
        "sigma": 0.03,
        "phi1": 0.8,
        "y0": 0.04,
        "eps1": 0.02,
        "eps2": -0.01,
    }
    point |= {"theta1": 0.4, "eps0": 0.01} if q else {"ym1": 0.05} if d else {}
    assert found["later_reserves.2"] == pytest.approx(float(derived.value(point)), rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(),
        stats.beta(2, 5),
        stats.beta(5, 0.7),
        stats.gamma(3),
        stats.t(9),
        stats.betaprime(6, 12),
        stats.invgamma(9),
        stats.uniform(),
    ],
    ids=lambda law: law.dist.name,
)
def test_pearson_curves_recover_their_own_families(law):
    mean, variance, skewness, excess = map(float, law.stats("mvsk"))
    for p in LEVELS:
        assert mean + variance**0.5 * pearson(p, skewness, excess + 3) == pytest.approx(
            law.ppf(p), rel=1e-6, abs=1e-7
        )
