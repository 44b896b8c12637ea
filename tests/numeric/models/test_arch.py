import runpy
import tomllib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import annuitas
from annuitas.inputs.study.interest import read_interest
from annuitas.numeric.models.arch_quadrature import Grid
from annuitas.numeric.models.choice import model_for
from annuitas.symbolic.derivations import requests
from annuitas.verify.references.arch import ArchRoute
from annuitas.verify.references.life import present_value
from annuitas.verify.steps.obligations import confirm

EXAMPLES = Path(__file__).parents[3] / "examples"
PAPER = {"model": "arch", "mean": 0.08, "ar": [0.6, -0.3], "delta0": 0.000625, "delta1": 0.08}
PAPER |= {"past_rates": [0.07, 0.06], "past_shocks": [-0.01]}
POINT = {"mu": "0.08", "phi1": "0.6", "phi2": "-0.3", "delta0": "0.000625", "delta1": "0.08"}
POINT |= {"y0": "0.06", "ym1": "0.07", "eps0": "-0.01"}
NO_DRIFT = {"mu": 0, "phi1": 0.6, "phi2": -0.3, "y0": 0, "ym1": 0, "eps0": 0.01, "delta0": 0.000625}


def route(model="AR(2)-ARCH", **changes):
    return ArchRoute(
        requests.setting(model), {k: Fraction(v) for k, v in (POINT | changes).items()}
    )


def flows(amounts, report=None, simulation=None, **changes):
    return annuitas.value(
        {
            "interest": PAPER | changes,
            "simulation": simulation,
            "cashflows": {"amounts": amounts},
            "report": report or {},
        }
    )


def block(report, **changes):
    study = tomllib.loads((EXAMPLES / "arch.toml").read_text())
    study["policies"]["file"] = str(EXAMPLES / "block.csv")
    return annuitas.value(study | {"interest": PAPER | changes, "report": report})


@pytest.fixture(scope="module")
def order_6():
    return annuitas.derive("arch-expansion", "AR(2)-ARCH", order=6)


@pytest.mark.slow
def test_coefficients_to_order_6(order_6):
    found = order_6.values(NO_DRIFT | {"T": 10})
    expected = [
        1.00648575462,
        0.197533068696,
        2.84933730748,
        6.66692076241,
        156.748731098,
        -13990.4362502,
        996505.431873,
    ]
    assert [float(found[f"coefficient{k}"]) for k in range(7)] == pytest.approx(expected, rel=1e-11)
    assert float(order_6.value(NO_DRIFT | {"T": 10, "delta1": 0.08})) == pytest.approx(
        1.2657, abs=5e-5
    )


@pytest.mark.slow
def test_the_generated_recurrence(order_6):
    point = NO_DRIFT | {"T": 40}
    code = order_6["coefficient6"].lambdify()
    assert code(**point) == pytest.approx(float(order_6["coefficient6"].value(point)), rel=1e-13)


@pytest.mark.slow
def test_a_given_maturity_needs_no_recurrence(run):
    at = ["mu=0.05", "delta0=0.0004", "eps0=0.02", "T=2"]
    fixed = run(
        "derive", "arch-expansion", "--order", 3, "--given", "T = 2", "--json", "--at", *at
    ).json
    assert not fixed["results"]["coefficient3"]["where"]
    assert "value" not in fixed
    assert (
        fixed["coefficients"]
        == run("derive", "arch-expansion", "--order", 3, "--json", "--at", *at).json["coefficients"]
    )


def test_a_wrong_constant_gives_a_remainder_of_the_wrong_order():
    derivation = requests.derive("arch-expansion")
    wrong = [
        replace(d, body=d.body * sp.Rational(8, 5)) if d.name == "second_order" else d
        for d in derivation.definitions
    ]
    remainders = tuple(step for step in derivation.steps if step.obligation == "remainder")
    with pytest.raises(annuitas.CheckFailed, match="remainder of order 2"):
        confirm(replace(derivation, definitions=tuple(wrong), steps=remainders))


@pytest.mark.slow
def test_the_mpmath_route_settles_to_20_digits_and_matches_nested_quadrature():
    with mp.workdps(28):
        coarse = route().monomial_mean(((2, 1),))
    with mp.workdps(34):
        assert abs(route().monomial_mean(((2, 1),)) / coarse - 1) < 1e-20
    with mp.workdps(22):
        d0, d1 = mp.mpf("0.000625"), mp.mpf("0.08")

        def integrand(e):
            return mp.npdf(e, 0, mp.sqrt(d0 + d1 / 100)) * mp.exp(
                -mp.mpf("1.6") * e + (d0 + d1 * abs(e)) / 2
            )

        nested = mp.quad(integrand, [-1, -0.2, -0.05, 0, 0.05, 0.2, 1]) * mp.exp(-mp.mpf("0.1516"))
        assert abs(nested / coarse - 1) < 1e-20


@pytest.mark.parametrize("delta1", ["0.0001", "0.08"])
@pytest.mark.slow
def test_four_moments_agree_with_the_mpmath_route(delta1):
    amounts = [3, -1, 5]
    found = flows(amounts, delta1=float(delta1))
    with mp.workdps(24):
        exact, loss = route(delta1=delta1), present_value(amounts, 1)
        mean = loss.mean(exact.monomial_mean)
        m2, m3, m4 = (((loss + -mean) ** k).mean(exact.monomial_mean) for k in (2, 3, 4))
    expected = {"mean": mean, "sd": m2**0.5, "skewness": m3 / m2**1.5, "kurtosis": m4 / m2**2}
    for name, value in expected.items():
        assert abs(found[name] - value) <= found.figure(name).error
    assert (found.mean, found.sd) == pytest.approx((float(mean), float(m2**0.5)), rel=1e-10)


def test_over_an_integrated_moving_average_mean():
    changes = {"mean": 0.001, "ar": [0.6], "theta": [0.5], "d": 1, "delta1": 0.005}
    law = model_for(read_interest(PAPER | changes)).discount(6)
    with mp.workdps(24):
        exact = route("ARIMA(1,1,1)-ARCH", mu="0.001", theta1="0.5", delta1="0.005")
        assert law.mean[6] == pytest.approx(float(exact.monomial_mean(((6, 1),))), rel=1e-11)
        joint = law.covariance[2, 5] + law.mean[2] * law.mean[5]
        assert joint == pytest.approx(float(exact.monomial_mean(((2, 1), (5, 1)))), rel=1e-11)


@pytest.mark.parametrize(
    ("delta1", "exact"), [(0, 0.78689806), (0.02, 0.80994666), (0.08, 0.97261594)]
)
def test_lai_frees_reserve_at_the_median_shock(delta1, exact):
    found = block({"moments": 1, "given_shock": [0.5], "shocks": [0]}, delta1=delta1)
    assert found["next_year.given_shock.0.5"] == pytest.approx(exact, abs=5e-9)
    assert found["later_reserves.1"] == pytest.approx(exact, abs=5e-9)
    assert found.figure("next_year.given_shock.0.5").error < 1e-10


def test_delta1_of_zero_is_the_linear_model_and_its_limit():
    linear = {key: PAPER[key] for key in ("mean", "ar", "past_rates")} | {
        "model": "arima",
        "sigma": 0.025,
    }
    study = {"cashflows": {"amounts": [5, 5, 105]}, "report": {"next_year": True}}
    expected = annuitas.value(study | {"interest": linear})
    assert annuitas.value(study | {"interest": PAPER | {"delta1": 0}}).figures == expected.figures
    near = annuitas.value(study | {"interest": PAPER | {"delta1": 1e-12}})
    for path in (
        "sd",
        "skewness",
        "next_year.reserve.sd",
        "next_year.discounted.kurtosis",
        "next_year.addition",
    ):
        assert near[path] == pytest.approx(expected[path], rel=1e-6)


def test_a_block_and_one_life_have_their_shape():
    study = {
        "interest": PAPER | {"delta1": 0.03},
        "mortality": {"q": [0.1, 0.3, 1]},
        "policy": [{"product": "whole life", "age": 0}],
    }
    found = annuitas.value(study)
    with mp.workdps(24):
        exact = route(delta1="0.03")
        raw = [
            sum(p * exact.monomial_mean(((t, k),)) for t, p in ((1, 0.1), (2, 0.27), (3, 0.63)))
            for k in (1, 2, 3)
        ]
    third = raw[2] - 3 * raw[1] * raw[0] + 2 * raw[0] ** 3
    assert found.skewness == pytest.approx(float(third / (raw[1] - raw[0] ** 2) ** 1.5), rel=1e-8)


def test_the_discounted_reserve_averages_to_todays():
    found = flows([0] * 19 + [1], {"next_year": True, "moments": 2})
    assert found["next_year.discounted.mean"] == pytest.approx(found.mean, rel=1e-11)


def test_the_series_shows_its_true_error_and_when_more_is_worse():
    drift_free = {"mean": 0, "past_rates": [0, 0]}
    second, fifth = (
        flows([0] * 9 + [1], {"moments": 1}, method="series", order=k, **drift_free) for k in (2, 5)
    )
    assert second["exact_mean"] == pytest.approx(1.04385058, abs=5e-9)
    assert second.mean == pytest.approx(1.0405, abs=5e-5)
    assert second.figure("mean").error == pytest.approx(second["exact_mean"] - second.mean)
    assert "order 6 would be worse" in fifth.notes[-1]


def test_simulation_is_seeded_unbiased_and_quieter_with_its_mirror_paths():
    def simulated(**options):
        return flows(
            [5] * 19 + [105],
            {"moments": 1, "given_shock": [0.05]},
            {"paths": 40_000, **options},
            method="simulation",
        )

    exact = flows([5] * 19 + [105], {"moments": 1, "given_shock": [0.05]})
    paired, plain = simulated(), simulated(variance_reduction=False)
    for found in (paired, plain):
        for path in ("mean", "next_year.given_shock.0.05"):
            assert abs(found[path] - exact[path]) < 4 * found.figure(path).error
    assert paired.figure("mean").error < 0.6 * plain.figure("mean").error
    assert simulated().mean == paired.mean != simulated(seed=1).mean


@pytest.mark.parametrize("method", ["quadrature", "series", "simulation"])
@pytest.mark.parametrize("delta1", [0.4, 5])
def test_an_exploding_value_is_no_number(method, delta1):
    found = flows([1] * 60, {"next_year": True, "moments": 2}, delta1=delta1, method=method)
    assert found.mean is None
    assert found["next_year.reserve.quantiles.0.5"] is None
    assert "explodes" in found.figure("mean").method


def test_a_variance_can_explode_where_the_mean_does_not():
    found = flows([1] * 80, {"moments": 2}, delta1=0.2)
    assert np.isfinite(found.mean)
    assert found.sd is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"delta0": 0}, "delta0"),
        ({"delta1": -0.1}, "delta1"),
        ({"past_shocks": []}, "eps0 is missing"),
        ({"order": 3}, "series"),
        ({"sigma": 0.1}, "unknown key"),
    ],
)
def test_bad_parameters(changes, words):
    with pytest.raises(annuitas.InputError, match=words):
        flows([1], **changes)


def test_bad_requests(run):
    at = ("--at", "mu=0", "T=3")
    assert run("derive", "arch-expansion", *at, "delta0=0", "eps0=0").refused(
        "delta0 must be positive"
    )
    assert run("derive", "arch-expansion", *at, "delta0=1", "eps0=0", "delta1=-1").refused("delta1")
    assert run("derive", "arch-expansion", *at, "delta0=1").refused("eps0")
    assert run("derive", "arch-expansion", "--model", "AR(1)").refused("the model ARCH")
    assert run("derive", "E[v(t)]", "--model", "ARCH").refused("arch-expansion")


def test_figure_3_has_the_exact_curve():
    figure = runpy.run_path(str(EXAMPLES / "lai_frees_figure_3.py"))["draw"](2)
    ends = [line.get_ydata()[-1] for line in figure.axes[0].lines if "50%" in line.get_label()]
    assert ends == [pytest.approx(0.97261594)]


@pytest.mark.parametrize("delta1", [0, 0.05])
def test_the_spread_given_a_shock_is_that_of_a_study_begun_then(delta1):
    report = {"moments": 2, "given_shock": [0.5, 0.8413447460685429]}
    found = flows([3, 5, 5, 105], report, delta1=delta1)
    for level, shock in zip(
        report["given_shock"], (0, (0.000625 + delta1 / 100) ** 0.5), strict=True
    ):
        start = {"past_rates": [0.06, 0.071 + shock], "past_shocks": [shock]}
        later = flows([5, 5, 105], {"moments": 2}, delta1=delta1, **start)
        assert found[f"next_year.sd_given_shock.{level}"] == pytest.approx(later.sd, rel=1e-9)


def test_rows_that_share_their_first_loadings_have_the_excess_of_each_alone():
    loadings = np.random.default_rng(0).integers(1, 3, (60, 5)).astype(float)
    grid = Grid(0.000625, 0.01, 1.0, 11)
    alone = np.vstack([grid.excess(row[None], 0.01) for row in loadings])
    assert grid.excess(loadings, 0.01) == pytest.approx(alone, rel=1e-11, abs=1e-17)
