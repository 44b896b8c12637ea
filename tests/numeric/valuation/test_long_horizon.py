import json
import math

import pytest
from scipy import stats

import annuitas

IID = {"model": "arima", "mean": 0.1, "sigma": 0.05}
WALK = {"model": "arima", "mean": 0, "sigma": 0.001, "d": 1, "past_rates": [0.06]}


def perpetuity(interest, report=None, verify=False, **table):
    tables = {"interest": interest, "perpetuity": table, "report": report}
    return annuitas.value(tables | {"simulation": {"paths": 8192}}, verify=verify)


def office(interest=IID, report=None, verify=False, **table):
    policy = {"product": "endowment", "age": 60, "term": 3, "premium": 0.4, "count": 20}
    tables = {"mortality": {"q": [0.1, 0.2, 0.3, 1], "first_age": 60}, "policy": [policy]}
    tables |= {"interest": interest, "office": table, "report": report}
    return annuitas.value(tables | {"simulation": {"paths": 8192}}, verify=verify)


@pytest.mark.parametrize("interest", [IID, IID | {"theta": [0.3]}, IID | {"ar": [0.4]}])
@pytest.mark.slow
def test_moments_are_those_of_a_very_long_annuity(interest):
    found = perpetuity(interest, verify=True, amount=-3, growth=0.01)
    amounts = [-3 * math.exp(0.01 * t) for t in range(1, 301)]
    long = annuitas.value({"interest": interest, "cashflows": {"amounts": amounts}})
    for name in ("mean", "sd", "skewness", "kurtosis"):
        assert found[name] == pytest.approx(long[name], rel=1e-6)
    assert {check.verdict for check in found.verification} == {"confirmed"}


def test_the_continuous_perpetuity_is_inverse_gamma():
    interest = {"model": "wiener", "mean": 0.02, "sigma": 0.1}
    found = perpetuity(interest, {"quantiles": [0.99]}, True, continuous=True)
    assert found.skewness == pytest.approx(5.657, abs=5e-4)
    assert found.kurtosis is None
    assert found["quantiles.0.99"] == pytest.approx(1 / stats.gamma(4, scale=0.005).ppf(0.01))
    tail = stats.invgamma(4, scale=200).expect(lb=found["quantiles.0.99"], conditional=True)
    assert found["tail_expectations.0.99"] == pytest.approx(tail, rel=1e-6)
    assert found.verification[0].verdict == "confirmed"


def test_a_limit_can_exist_with_no_mean():
    found = perpetuity(
        IID | {"mean": 0.2, "sigma": 0.7},
        {"quantiles": [0.5], "tolerance": 0.01, "method": "simulation"},
    )
    assert found.convergence.verdict == "converges"
    assert set(found.convergence.finite_moments.values()) == {False}
    assert found.mean is found["tail_expectations.0.5"] is None
    # In continuous time the median is 7.6; paying at the end of each year takes off about 1/2.
    assert found["quantiles.0.5"] == pytest.approx(
        1 / stats.gamma(0.4 / 0.49, scale=0.245).median() - 0.5, rel=0.05
    )


@pytest.mark.parametrize(
    ("interest", "growth", "verdict"),
    [
        (WALK, 0, "diverges"),
        (WALK | {"d": 0, "ar": [0.7, 0.3], "past_rates": [0.06, 0.06]}, 0, "diverges"),
        (WALK | {"mean": 0.001}, 0, "not decided by the test"),
        (IID, 0.11, "diverges"),
        (IID, 0.1, "not decided by the test"),
        ({"model": "constant", "force": 0.1}, 0.1, "diverges"),
    ],
)
def test_what_may_not_converge_is_never_a_number(interest, growth, verdict):
    found = perpetuity(interest, {"quantiles": [0.5]}, growth=growth)
    assert found.convergence.verdict == verdict
    assert {figure.value for figure in found.figures.values()} == {None}
    json.dumps(found.to_dict(), allow_nan=False)
    with pytest.raises(annuitas.NotComputable):
        found.distribution.median()


def test_a_random_walk_is_flagged_in_any_study():
    found = annuitas.value({"interest": WALK, "cashflows": {"amounts": [1]}})
    assert "random walk" in found.notes[0]


def test_the_horizon_leaves_out_less_than_the_tolerance():
    found = perpetuity(IID | {"ar": [0.6]}, {"moments": 1, "tolerance": 0.01})
    years = found.convergence.horizon["mean"]
    shorter, enough = (
        annuitas.value({"interest": IID | {"ar": [0.6]}, "cashflows": {"amounts": [1] * n}}).mean
        for n in (years - 1, years)
    )
    assert shorter < 0.99 * found.mean <= enough
    assert found.convergence.horizon["guide"] == math.ceil(math.log(100) / 0.1)


def test_a_perpetuity_under_arch():
    arch = {"model": "arch", "mean": 0.1, "delta0": 0.001, "delta1": 0.02, "past_shocks": [0.02]}
    long = {"interest": arch, "cashflows": {"amounts": [1] * 300}, "report": {"moments": 1}}
    assert perpetuity(arch, {"moments": 1}).mean == pytest.approx(annuitas.value(long).mean)


@pytest.mark.parametrize("years", [None, 7])
@pytest.mark.slow
def test_the_simulated_office_agrees_with_its_derived_means(years):
    indices = {"growth": 0.01, "volatility": 0.1, "inflation": 0.02, "inflation_volatility": 0.05}
    found = office(verify=True, size_variation=0.8, years=years, **indices)
    assert found["office.rho"] == pytest.approx(0.03625)
    for exact, drawn in (("mean",) * 2, *((f"office.{s}", s) for s in ("benefits", "premiums"))):
        figure = found.figure(f"simulated.{drawn}")
        assert abs(figure.value - found[exact]) < 4 * figure.error < 0.05 * abs(found[exact])
    assert found.verification[0].verdict == "confirmed"


def test_one_years_new_business_has_the_variance_of_a_compound_poisson():
    found = office({"model": "constant", "force": 0}, years=1, size_variation=0.5)
    square = 0.1 * 0.6**2 + 0.18 * 0.2**2 + 0.72 * 0.2**2
    assert abs(found.sd - math.sqrt(20 * 1.25 * square)) < 4 * found.figure("sd").error


def test_an_office_whose_mean_outgrows_interest_is_not_decided():
    found = office(growth=0.09, volatility=0.2)
    assert (found.convergence.verdict, found.mean) == ("not decided by the test", None)


def test_the_error_covers_the_years_left_out_after_a_low_start():
    slow = {"model": "arima", "mean": 0.05, "ar": [0.99], "past_rates": [0.0], "sigma": 0}
    found = perpetuity(slow, {"moments": 1, "quantiles": 0.5})
    assert abs(found["quantiles.0.5"] - found.mean) < found.figure("quantiles.0.5").error < 1e-3


def test_an_office_that_stops_selling_is_not_said_to_diverge():
    assert office(growth=-0.05, inflation=0.2).convergence.verdict == "not decided by the test"


def test_the_distribution_has_no_moment_that_the_limit_lacks():
    wiener = {"model": "wiener", "mean": 0.02, "sigma": 0.1}
    assert perpetuity(wiener, continuous=True).distribution.moment(5) == math.inf
    wild = office(IID | {"mean": 0.3, "sigma": 0.6}, {"moments": 1, "tolerance": 0.05})
    assert wild.distribution.std() == math.inf
