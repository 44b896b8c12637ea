"""Studies under Vasicek, CIR, Hull-White and diffusions written as equations."""

import math

import numpy as np
import pytest
from scipy import stats

import annuitas
from annuitas.inputs.study.interest import read_interest
from annuitas.numeric.models.choice import model_for
from annuitas.numeric.models.square_root import RootSteps, SquareRoot


def rate(model, *values):
    keys = ("speed", "mean", "sigma", "initial_rate")
    return {"model": model, **dict(zip(keys, values, strict=True))}


CIR = rate("cir", 0.3, 0.08, 0.15, 0.05)
CURVE = {"maturities": [0.25, 1, 7.5, 30], "spot": [-0.004, 0.01, 0.035, 0.03]}
HULL_WHITE = {"model": "hull-white", "speed": 0.03, "sigma": 0.02, "curve": CURVE}
TWO = "dx = -x*dt + s*dW1; dz = -z*dt + 0.01*dW2; x(0) = 0; z(0) = 0; r = 0.03 + x + z"
TWO += "; corr(dW1, dW2) = rho"


def valued(interest, times, verify=False, **tables):
    flows = {"times": times, "amounts": [1] * len(times), **tables.pop("cashflows", {})}
    interest = {"equations": interest} if isinstance(interest, str) else interest
    return annuitas.value({"interest": interest, "cashflows": flows, **tables}, verify=verify)


def prices(interest, times):
    model = model_for(read_interest(interest)).on_grid(np.append(0, times))
    return model.discount(len(times)).mean[1:]


@pytest.mark.parametrize(
    ("interest", "times", "printed"),
    [
        (rate("vasicek", 0.3, 0.1, 0.03, 0.03), [1], "0.9613625"),
        (rate("vasicek", 0.3, 0.1, 0.03, 0.03), [5], "0.7321956"),
        (rate("cir", 0.3, 0.1, 0.03, 0.03), [1], "0.9612507"),
        (CIR, [10], "0.514277221058"),
        (rate("cir", 0.5, 0.1, 0.5, 0.05), [10], "0.491497678238"),
        ("dr = 0.3*(0.08 - r)*dt + 0.15*sqrt(r)*dW; r(0) = 0.05", [10], "0.514277221058"),
        ("dr = 0.01*dW; r(0) = 0.06", [1, 2, 3, 4, 5], "4.194296"),
    ],
)
def test_known_means(interest, times, printed):
    assert f"{valued(interest, times).mean:.{len(printed) - 2}f}" == printed


def test_a_later_bond_under_hull_white():
    """The bond from 1 to 5 if r(1) = 2%, which QuantLib gives too."""
    flat = HULL_WHITE | {"curve": {"spot": [0.01], "compounding": "continuous"}}
    expected_rate = 0.01 + (0.02 * math.expm1(-0.03) / 0.03) ** 2 / 2
    found = valued(flat, [5], report={"shocks": [0.02 - expected_rate]})
    assert found["later_reserves.1"] == pytest.approx(0.92269995456, abs=1e-11)


@pytest.mark.parametrize(
    "more", [{}, {"extrapolation": "smith-wilson", "ufr": 0.035, "alpha": 0.1}]
)
@pytest.mark.parametrize("speed", [0, 1e-9, 0.03, 5])
def test_hull_white_reprices_its_curve(speed, more):
    times = np.append(CURVE["maturities"], np.random.default_rng(0).uniform(0, 100, 200))
    found = prices(HULL_WHITE | {"speed": speed, "curve": CURVE | more}, times)
    assert found == pytest.approx(prices({"model": "curve", **CURVE, **more}, times), 1e-12, 0)
    assert found[:4] == pytest.approx((1 + np.array(CURVE["spot"])) ** -times[:4], 1e-12, 0)


@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_curve_file_is_beside_the_study_and_its_end_is_noted(tmp_path, is_fitted):
    (tmp_path / "curve.csv").write_text("maturity,discount factor\n1,0.97\n2,0.93\n")
    table = 'model = "curve"\nfile = "curve.csv"'
    if is_fitted:
        table = 'model = "hull-white"\nspeed = 0.1\nsigma = 0.01\ncurve = { file = "curve.csv" }'
    for time, price in ((2, 0.93), (2.5, 0.93 * (0.93 / 0.97) ** 0.5)):
        study = tmp_path / "study.toml"
        study.write_text(f"[interest]\n{table}\n[cashflows]\namounts = [1]\ntimes = [{time}]")
        found = annuitas.value(study)
        assert found.mean == pytest.approx(price, 1e-13)
        assert any("curve ends at 2 years" in note for note in found.notes) == (time > 2)


def test_the_end_of_a_curve_for_premiums_is_noted():
    basis = {"interest": {"model": "curve", "spot": [0.01, 0.02]}}
    bond = {"product": "bond", "term": 3, "premium": "net"}
    found = annuitas.value({"interest": CIR, "premium_basis": basis, "policy": [bond]})
    assert any("curve ends at 2 years" in note for note in found.notes)


def test_a_brownian_force_as_an_equation_has_dufresne_s_law():
    tables = {"perpetuity": {"continuous": True}, "report": {"above": [20]}}
    found = annuitas.value({"interest": {"equations": "dX = 0.07*dt + 0.2*dW"}, **tables})
    law = stats.invgamma(2 * 0.07 / 0.2**2, scale=2 / 0.2**2)
    assert found["probability.above.20"] == pytest.approx(law.sf(20), 1e-11)


def test_an_office_of_one_year_s_sales_is_worth_its_bond_then():
    tables = {"policy": [{"product": "bond", "term": 2}], "office": {"years": 1}}
    found = annuitas.value({"interest": CIR, "simulation": {"paths": 256}, **tables})
    assert found.mean == pytest.approx(valued(CIR, [3]).mean, 1e-12)


def test_factors_that_cancel_or_do_not_move():
    cancelling = valued({"equations": TWO, "parameters": {"s": 0.01, "rho": -1}}, [5])
    assert cancelling.sd <= cancelling.figures["sd"].error < 1e-6
    still = valued({"equations": TWO, "parameters": {"s": 0, "rho": 0.5}}, [5])
    assert still.sd == pytest.approx(valued(rate("vasicek", 1, 0.03, 0.01, 0.03), [5]).sd, 1e-11)


@pytest.mark.parametrize(
    ("interest", "words"),
    [
        (CIR | {"initial_rate": -0.01}, "initial_rate = -0.01 is negative"),
        (CIR | {"mean": -0.01}, "mean = -0.01 is negative"),
        ("dr = -r*dt + 0.1*sqrt(r)*dW; r(0) = -0.01", "cannot start below 0"),
        ({"equations": TWO, "parameters": {"s": 0.01, "rho": 1.2}}, "from -1 to 1"),
        ({"equations": TWO, "parameters": {"s": 0.01}}, "needs a value for rho"),
        ("dr = 0.1*r*dW; r(0) = 0.05", "not affine"),
        ("dr = r*(0.1 - r)*dt + 0.01*dW; r(0) = 0.05", "not affine"),
        (HULL_WHITE | {"curve": {"discount": [0.9, 0]}}, "not positive"),
    ],
)
def test_bad_input_gets_one_line(interest, words):
    with pytest.raises(annuitas.InputError, match=words) as caught:
        valued(interest, [1])
    assert "\n" not in str(caught.value)


def test_a_moment_of_an_accumulation_is_infinite_once_its_equation_explodes():
    """For the second moment, B' = 2 - speed B + sigma^2 B^2 / 2 ends at a tangent's pole."""
    speed, sigma = 0.3, 0.2
    root = math.sqrt(4 * sigma**2 - speed**2)
    end = (math.pi + 2 * math.atan(speed / root)) / root
    before, after = (
        valued(CIR | {"sigma": sigma}, [0], cashflows={"accumulate_to": end * share})
        for share in (0.999, 1.001)
    )
    assert before.sd > 0
    assert after.mean > 0
    assert after.sd is None
    assert "infinite" in after.figures["sd"].method


def test_a_heavy_tail_does_not_swamp_the_error_of_a_median():
    tables = {"report": {"quantiles": [0.5]}, "simulation": {"paths": 4096}}
    found = valued(CIR | {"sigma": 0.5}, [0], cashflows={"accumulate_to": 30}, **tables)
    median = found.figures["quantiles.0.5"]
    assert "includes the bias" in median.method
    assert median.error < 0.1 * median.value


def test_the_error_covers_the_bias_where_the_rate_stays_near_0():
    """The exact quantile is by de Hoog's inversion of the bond price, as in the benchmark."""
    tables = {"report": {"quantiles": [0.995]}, "simulation": {"paths": 65_536}}
    found = valued(rate("cir", 0.1, 0.02, 0.2, 0.01), [5], **tables).figures["quantiles.0.995"]
    assert found.interval[0] < 0.9987653 < found.interval[1]
    assert found.error < 1e-4


def test_one_long_step_has_the_exact_end_and_two_moments_of_the_integral():
    root, span = SquareRoot(inflow=0.05, speed=0.5, sigma=0.5, start=0.05), 2.0
    (area,), end = RootSteps(root, np.array([span])).draw(np.random.default_rng(0), 200_000, [1])
    scale = -(0.5**2) * math.expm1(-0.5 * span) / (4 * 0.5)
    law = stats.ncx2(4 * 0.05 / 0.5**2, 0.05 * math.exp(-0.5 * span) / scale, scale=scale)
    assert stats.kstest(end[:20_000], law.cdf).pvalue > 0.01
    # The cumulants of the integral, by differences of the log price under small multiples of r.
    up, down = (
        float(root.log_mean(*root.transform(np.array([span]), k)[:2])[0]) for k in (-0.01, 0.01)
    )
    assert area.mean() == pytest.approx((up - down) / 0.02, rel=0.01)
    assert area.var() == pytest.approx((up + down) / 0.01**2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "interest",
    [
        CIR,
        HULL_WHITE,
        {"equations": TWO, "parameters": {"s": 0.02, "rho": -0.6}},
        "dx = 0.01*dW1; dz = (0.02 - z)*dt + 0.2*sqrt(z)*dW2; x(0) = 0; z(0) = 0.01; r = x + z",
        "dr = (0.004*exp(-t/5) - 0.1*r)*dt + if(t < 2.5, 0.02, 0.01)*dW; r(0) = 0.03",
    ],
)
def test_next_year_and_quantiles_at_real_times_are_confirmed(interest):
    tables = {"report": {"next_year": True, "quantiles": [0.9]}, "simulation": {"paths": 8192}}
    found = valued(interest, [0.3, 1, 2.75, 6.1], verify=True, **tables)
    verdicts = {check.figure: check.verdict for check in found.verification}
    assert {"sd", "quantiles.0.9", "next_year.discounted.quantiles.0.9"} <= set(verdicts)
    assert set(verdicts.values()) == {"confirmed"}


@pytest.mark.slow
def test_bond_prices_agree_with_quantlib():
    ql, rng = pytest.importorskip("QuantLib"), np.random.default_rng(15)
    today, days = ql.Date(1, 1, 2025), [0, 91, 365, 1_825, 3_650, 14_600]
    for _ in range(60):
        speed, mean, start, later = rng.uniform([0.01, 0.01, 0.001, 0], [2, 0.1, 0.1, 0.1])
        times, sigma = rng.uniform(0.01, 38, 8), rng.uniform(0.001, 0.03)
        # QuantLib insists on Feller's condition.
        root = rng.uniform(0.1, 0.99) * math.sqrt(2 * speed * mean)
        for name, own, peer in (
            ("vasicek", sigma, ql.Vasicek(start, speed, mean, sigma)),
            ("cir", root, ql.CoxIngersollRoss(start, mean, speed, root)),
        ):
            expected = [peer.discountBond(0, time, start) for time in times]
            found = prices(rate(name, speed, mean, own, start), times)
            assert found == pytest.approx(expected, 1e-10, 0)

        maturities = np.array(days) / 365
        factors = np.exp(-np.cumsum(np.diff(maturities) * rng.uniform(-0.01, 0.06, 5))).tolist()
        curve = ql.DiscountCurve([today + n for n in days], [1.0, *factors], ql.Actual365Fixed())
        peer = ql.HullWhite(ql.YieldTermStructureHandle(curve), speed, sigma)
        table = HULL_WHITE | {"speed": speed, "sigma": sigma}
        table["curve"] = {"maturities": maturities[1:].tolist(), "discount": factors}
        assert prices(table, times) == pytest.approx([*map(curve.discount, times)], 1e-10, 0)
        # At time 2, given the rate then. It is a shock above its mean, which rests on the forward
        # rate that QuantLib takes by differences.
        forward = curve.forwardRate(2.0, 2.0, ql.Continuous, ql.NoFrequency).rate()
        shock = later - forward - (sigma * math.expm1(-2 * speed) / speed) ** 2 / 2
        then = model_for(read_interest(table)).after([0, shock]).on_grid(np.append(0, times))
        expected = [peer.discountBond(2, 2 + time, later) for time in times]
        assert then.discount(len(times)).mean[1:] == pytest.approx(expected, 1e-10, 0)
