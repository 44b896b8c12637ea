import runpy
from dataclasses import replace
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import annuitas
from annuitas.inputs.study.interest import read_interest
from annuitas.symbolic.derivations import requests
from annuitas.verify.references.laplace import PresentValue
from annuitas.verify.steps.obligations import confirm

PAPER = {"model": "cir-discount", "u2": 1, "gamma": 1, "sigma2": 1, "delta": 0.01, "horizon": 6}
PAYMENTS = [12548, 6253, 4072, 2545, 1477, 583]


def interest(**changes):
    base = {key: value for key, value in PAPER.items() if "a" not in changes or key != "delta"}
    return base | changes


def value(payments=PAYMENTS, quantiles=(), verify=False, method="auto", paths=None, **changes):
    study = {
        "interest": interest(**changes),
        "cashflows": {"amounts": list(payments)},
        "report": {"quantiles": quantiles, "method": method},
        "simulation": {"paths": paths},
    }
    return annuitas.value(study, verify=verify)


@pytest.mark.parametrize("method", ["inversion", "panjer"])
@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("paper", (26562.8292, 12617.3208, 24181.9106, 73707.5091)),
        ("exact", (25922.3197, 12571.0803, 23525.1303, 72999.9334)),
    ],
)
def test_goovaerts_de_schepper_standard_situation(kernel, expected, method):
    found = value(quantiles=[0.5, 0.995], kernel=kernel, method=method)
    assert (
        found.mean,
        found.sd,
        found["quantiles.0.5"],
        found["quantiles.0.995"],
    ) == pytest.approx(expected, abs=5e-5)


def test_the_density_takes_the_right_branch():
    assert value(kernel="paper").distribution.pdf(10_000) == pytest.approx(
        1.5509821793082e-5, rel=1e-12
    )
    exact = PresentValue(read_interest(interest(kernel="paper")), PAYMENTS).inverse(
        10_000, density=True
    )
    assert float(exact) == pytest.approx(1.5509821793082e-5, rel=1e-12)
    assert mp.mp.dps == 15


@pytest.mark.parametrize("a", [-0.97, -0.5, 0.3, 40])
@pytest.mark.parametrize("sigma2", [1e-4, 1])
def test_one_payment_is_a_noncentral_chi_square(a, sigma2):
    ours = value([3], a=a, gamma=0, sigma2=sigma2).distribution
    theirs = stats.ncx2(2 * (a + 1), 1 / sigma2, scale=3 * sigma2)
    chances = np.array([1e-9, 1e-4, 0.3, 0.5]) if a > -0.9 else np.array([0.01, 0.5])
    low, high = theirs.ppf(chances), theirs.isf(chances)
    np.testing.assert_allclose(ours.cdf(low), theirs.cdf(low), rtol=1e-9)
    np.testing.assert_allclose(ours.sf(high), theirs.sf(high), rtol=1e-9)
    np.testing.assert_allclose(ours.pdf(high), theirs.pdf(high), rtol=1e-9)
    np.testing.assert_allclose(ours.isf(chances), high, rtol=1e-8)
    np.testing.assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"), rtol=1e-11)


HARD = {
    "concentrated": ([100] * 8, {"sigma2": 1e-5, "gamma": 50, "horizon": 8}),
    "near-equal roots": ([100] * 5, {"a": 0.5, "gamma": 60, "sigma2": 1}),
    "no pull": (PAYMENTS, {"a": 0.5, "gamma": 1e-30, "sigma2": 0.01}),
    "zeros and both signs": ([500, 0, -800, 0, 300, 0], {}),
    "both signs, concentrated": ([900, -1000, 50, 120], {"sigma2": 1e-4, "gamma": 1}),
    "small gains, one large loss": ([1] * 9 + [-9], {"a": 3, "gamma": 30, "sigma2": 0.5}),
    "all negative": ([-5, -3], {"kernel": "paper"}),
}


@pytest.mark.parametrize("case", HARD)
@pytest.mark.slow
def test_hard_cases_against_mpmath(case):
    payments, changes = HARD[case]
    ours, exact = (
        value(payments, **changes).distribution,
        PresentValue(read_interest(interest(**changes)), payments),
    )
    for chance in (1e-9, 0.4, 1 - 1e-9):
        level = float(ours.ppf(chance))
        with mp.workdps(30):
            cdf = exact.inverse(level, digits=14)
            ratio = ours.cdf(level) / cdf if chance < 0.5 else ours.sf(level) / (1 - cdf)
        assert abs(ratio - 1) < 1e-8
        assert float(cdf) == pytest.approx(chance, rel=1e-8)
        assert ours.cdf_error(level) < 1e-10


@pytest.mark.parametrize("seed", range(30))
def test_quantiles_and_tails_fit_together_for_random_payments(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 5, 40]))
    payments = rng.lognormal(0, 2, size) * rng.choice([1, 1, 1, 0, -1] if seed % 2 else [1], size)
    payments[0] = 1
    ours = value(
        payments,
        a=rng.choice([-0.8, 0, 30]),
        gamma=rng.choice([0, 0.01, 5]),
        sigma2=10 ** rng.uniform(-5, 0),
    ).distribution
    chances = np.array([1e-9, 0.01, 0.3, 0.6, 0.99])
    levels = ours.ppf(chances)
    # With both signs the density can be infinite at 0, so the level is held to its own accuracy.
    slack = 1e-11 * (np.abs(levels) + ours.std() * (payments < 0).any())
    assert np.all(
        (ours.cdf(levels - slack) <= chances * (1 + 1e-9))
        & (chances * (1 - 1e-9) <= ours.cdf(levels + slack))
    )
    # The two tails are found along different paths, and must meet at the mean.
    at = ours.mean() + np.array([-1e-12, 1e-12]) * (ours.std() + abs(ours.mean()))
    assert np.diff(ours.cdf(at))[0] == pytest.approx(ours.pdf(at[0]) * np.diff(at)[0], abs=1e-10)


@pytest.mark.slow
def test_1200_periods():
    found = value([1000] * 1200, [0.995], gamma=0.5, sigma2=0.001, delta=0.002, horizon=1200)
    exact = PresentValue(
        read_interest(interest(gamma=0.5, sigma2=0.001, delta=0.002, horizon=1200)), [1000] * 1200
    )
    assert (found.mean, found.sd**2) == pytest.approx(
        [float(k) for k in exact.cumulants(15)[:2]], rel=1e-11
    )
    simulated = value(
        [1000] * 1200,
        [0.995],
        method="simulation",
        paths=20_000,
        gamma=0.5,
        sigma2=0.001,
        delta=0.002,
        horizon=1200,
    ).figure("quantiles.0.995")
    assert abs(found["quantiles.0.995"] - simulated.value) < 4 * simulated.error


def test_three_methods_agree_on_quantiles_and_tail_expectations():
    inverted, panjer, simulated = (
        value(quantiles=[0.05, 0.99], method=m) for m in ("inversion", "panjer", "simulation")
    )
    for path in (
        "quantiles.0.05",
        "quantiles.0.99",
        "tail_expectations.0.05",
        "tail_expectations.0.99",
    ):
        assert panjer[path] == pytest.approx(inverted[path], rel=1e-10)
        assert (
            abs(simulated[path] - inverted[path])
            < 4 * simulated.figure(path).error
            < 0.04 * inverted[path]
        )


def test_the_other_methods_of_a_frozen_distribution():
    ours, theirs = value([3], a=2, gamma=0, sigma2=0.5).distribution, stats.ncx2(6, 2, scale=1.5)
    assert ours.support() == theirs.support()
    for name, arguments in {
        "median": (),
        "moment": (3,),
        "interval": (0.9,),
        "entropy": (),
        "logsf": (40,),
        "expect": (np.sqrt,),
    }.items():
        assert getattr(ours, name)(*arguments) == pytest.approx(
            getattr(theirs, name)(*arguments), rel=1e-7
        )
    odd = [[-1, 0], [np.inf, np.nan]]
    np.testing.assert_array_equal(ours.cdf(odd), theirs.cdf(odd))
    np.testing.assert_array_equal(ours.ppf([0, 1, 2]), theirs.ppf([0, 1, 2]))
    assert stats.kstest(ours.rvs(2_000, random_state=0), theirs.cdf).pvalue > 0.01


def test_no_payments_at_all():
    assert value([0, 0], [0.5])["quantiles.0.5"] == 0


def test_roots_are_enclosed_where_floats_fail():
    payments = [1000 * 0.9**k * (-1 if k == 7 else 1) for k in range(20)]
    exact = PresentValue(read_interest(interest(horizon=20)), payments)
    roots = exact.roots(60)
    assert len(roots) == 20
    assert all(0 < high - low < abs(low) * 1e-59 for low, high in roots)
    scales = value(payments, horizon=20).distribution.terms.scale
    np.testing.assert_allclose(sorted(1 / scales), [float(low) for low, _ in roots], rtol=1e-12)
    assert (mp.mp.dps, mp.iv.dps) == (15, 15)


def test_an_inversion_that_does_not_settle_gives_way_to_the_transition_law(monkeypatch):
    monkeypatch.setattr("annuitas.verify.references.laplace._MAX_NODES", 3)
    found = {
        check.figure: check.verdict for check in value(quantiles=[0.5], verify=True).verification
    }
    assert (found["quantiles.0.5"], found["roots"]) == ("confirmed", "confirmed")
    assert mp.mp.dps == 15


def test_polynomials_for_two_periods():
    s, c, kappa, w1, w2 = sp.symbols("s c kappa w1 w2")
    found = annuitas.derive("laplace-polynomials", order=2).results
    assert sp.expand(found["v"] - 2 * s * (c + kappa * w1)) == 0
    assert sp.expand(found["polynomial"] - (found["v"] * s * (c + 2 * kappa * w2) - 1)) == 0
    assert found["r"] == 1


@pytest.mark.parametrize(
    "what", ["laplace-polynomials", "laplace-coefficients", "cir-kernel", "cir-moments"]
)
@pytest.mark.slow
def test_an_error_planted_in_a_step_is_caught(what):
    derivation = requests.derive(what)
    for step in [s for s in derivation.steps if s.obligation != "none"][-3:]:
        with pytest.raises(annuitas.CheckFailed):
            confirm(replace(derivation, steps=(replace(step, right=step.right * 1001 / 1000),)))


@pytest.mark.slow
def test_generated_transform_has_the_valuations_mean():
    transform = annuitas.generate("laplace-transform.exact_transform")
    found = transform(u2=1, gamma=1, sigma2=1, a=0.5, kappa=1e-11, w=PAYMENTS)
    assert (1 - found) / 1e-11 == pytest.approx(value(a=0.5).mean, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"a": -1}, "interest.a"),
        ({"sigma2": -1}, "sigma2"),
        ({"gamma": 0}, "a = -1"),
        ({"horizon": None}, "horizon"),
        ({"kernel": "paper", "horizon": 3}, "payments run for 6"),
    ],
)
def test_bad_parameters(changes, words):
    with pytest.raises(annuitas.InputError, match=words):
        value(**changes)


def test_the_figures_are_densities():
    figure = runpy.run_path(
        str(Path(__file__).parents[3] / "examples" / "goovaerts_de_schepper_figures.py")
    )["draw"]()
    areas = [
        np.trapezoid(line.get_ydata(), line.get_xdata())
        for axes in figure.axes
        for line in axes.lines
    ]
    assert areas == pytest.approx([1] * 10, abs=0.02)
