"""Quantities under diffusions, and at times within a period."""

import math

import mpmath as mp
import pytest
from scipy.stats import ncx2

import annuitas
from annuitas import CheckFailed, InputError, NotComputable
from annuitas.symbolic.calculus.diffusion_means import DiffusionMeans
from annuitas.symbolic.models.diffusion_text import Diffusions

RATE = {"a": 0.3, "b": 0.1, "sigma": 0.03, "r0": 0.03}
FLAT = {"a": 0.03, "sigma": 0.02, "f": 0.01}
WIENER = {"mu": 0.06, "sigma": 0.01}
BOND, PERPETUITY = "E[v(5)/v(1) | r(1)]", "integral(v(u), u, 0, oo)"
TWO = "dx = -a*x*dt + s*dW1; dz = -b*z*dt + s*dW2; corr(dW1, dW2) = rho; x(0) = 0; z(0) = 0"
slow = pytest.mark.slow


def value(what, model, **at):
    return float(annuitas.derive(what, model).value(at))


def case(*row, marks=()):
    return pytest.param(*row, marks=marks, id=f"{row[0]} {row[1][:12]}")


@pytest.mark.parametrize(
    ("what", "model", "at", "expected"),
    [
        case("E[v(5)]", "vasicek", RATE, 0.7321956),
        case("E[v(1)]", "cir", RATE, 0.9612507, marks=slow),
        case("E[v(10)]", "dr = (0.05 - r/2) dt + sqrt(r)/2 dW; r(0) = 5%", {}, 0.491497678238),
        case("E[v(5)/v(1) | r(1) = 0.02]", "hull-white", FLAT, 0.92269995456, marks=slow),
        case(f"E[v(1)*max({BOND} - exp(-0.04), 0)]", "hull-white", FLAT, 0.02817777, marks=slow),
        case("E[annuity(5)]", "dr = 0.01*dW; r(0) = 0.06", {}, 4.194296),
        case("E[integral(v(u), u, 0, 10)]", "wiener", WIENER, 7.5214994),
        # 1 over a gamma draw of shape 2*0.07/0.04 and scale 0.02.
        case(f"P[{PERPETUITY} > 20]", "dX = 0.07*dt + 0.2*dW", {}, mp.gammainc(3.5, 0, 2.5, True)),
        case(f"E[{PERPETUITY}^2]", "X = 0.07*t + 0.2*W(t)", {}, 1 / (0.05 * 0.03), marks=slow),
        case("limit(-log(E[v(t)])/t, t, oo)", "ornstein-uhlenbeck", RATE, 0.095, marks=slow),
        case(
            "Var[r(2.5)]",
            "dr = a*(b - r)*dt + sigma*sqrt(r)*dW",
            RATE | {"r0": None},
            0.00015,
            marks=slow,
        ),
        case("E[v(2.5)]", "iid", WIENER, math.exp(-0.15 + 2.25 * 0.0001 / 2)),
    ],
)
def test_values(what, model, at, expected):
    given = {name: x for name, x in at.items() if x is not None}
    assert value(what, model, **given) == pytest.approx(float(expected), rel=2e-7)


@slow
@pytest.mark.parametrize("model", ["vasicek", "cir"])
def test_the_solutions_are_proved_and_have_their_limits_as_cases(model):
    derived = annuitas.derive("E[v(t)]", model)
    assert [step.evidence for step in derived.steps if step.proof] == ["proved"] * 2
    for name in ("a", "sigma"):
        at, near = (derived.value(RATE | {"t": 7.5, name: x}) for x in (0, 1e-20))
        assert float(at) == pytest.approx(float(near), rel=1e-14)


@slow
def test_two_factors_that_move_as_one():
    two = value("Var[v(t)]", f"{TWO}; r = x + z + 0.04", a=0.3, b=0.3, s=0.01, rho=1, t=8)
    one = value("Var[v(t)]", "vasicek", a=0.3, b=0.04, r0=0.04, sigma=0.02, t=8)
    assert two == pytest.approx(one, rel=1e-13)


def test_hull_white_reprices_any_curve():
    found = value("E[v(t)]", "hull-white; f = 0.02 + c*t", c=0.001, t=10)
    assert found == pytest.approx(math.exp(-0.25), rel=1e-14)


@slow
def test_an_integral_with_no_closed_form_has_any_digits():
    bond = annuitas.derive("E[v(t)]", "vasicek")
    total = annuitas.derive("E[integral(v(u), u, 0, n)]", "vasicek").value(RATE | {"n": 2}, 40)
    with mp.workdps(45):
        expected = mp.quad(
            lambda t: bond.value(RATE | {"t": str(t)}, 45), [0, 2], method="gauss-legendre"
        )
        assert abs(total - expected) < 1e-38


@slow
def test_the_tail_of_a_square_root_rate():
    scale = 0.1**2 * -math.expm1(-0.6) / 1.2
    expected = ncx2.sf(0.08 / scale, 4 * 0.03 / 0.1**2, 0.03 * math.exp(-0.6) / scale)
    assert value("P[r(2) > 0.08]", "cir", **RATE | {"sigma": 0.1}) == pytest.approx(expected)


@slow
def test_an_infinite_moment_is_reported():
    derived, at = annuitas.derive("E[1/v(t)]", "cir"), RATE | {"sigma": 0.3}
    # With a = sigma, the explosion comes at 3 pi/(2 a).
    assert derived.value(at | {"t": 15.7}) > 1
    for time in (15.71, 45):
        with pytest.raises(NotComputable, match="infinite"):
            derived.value(at | {"t": time})


def test_a_time_within_a_period_may_be_given_as_a_value():
    assert value("E[v(t)]", "iid", mu=0.06, sigma=0, t=2.5) == pytest.approx(math.exp(-0.15))


@slow
def test_payments_within_periods():
    certain = {"mu": 0.06, "sigma": 0}
    monthly = value("E[sum(v(k/12), k, 1, 125)]", "iid", **certain)
    assert monthly == pytest.approx(sum(math.exp(-0.005 * k) for k in range(1, 126)))
    continuous = value("E[integral(v(u), u, 0, 10)]", "AR(1)", phi1=0.5, **certain)
    assert continuous == pytest.approx(-math.expm1(-0.6) / 0.06)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("dr = a*(b - r)*dt + s*sqrt(r)*dW; r(0) = -0.01", "statement 1 .* cannot start below 0"),
        (TWO.replace("rho", "1.5") + "; r = x", "statement 3 .* from -1 to 1"),
        ("dr = a*r*dt + s*r*dW; r(0) = r0", "statement 1 .* not affine: the variance of dr"),
        ("dr = r^2*dt + s*dW; r(0) = r0", "not affine: its drift"),
        ("dr = a + s*dW; r(0) = r0", "multiple of dt"),
        ("dr = s*dW", "no start, and is not stable"),
        ("dr = theta(t)*dt + s*dW; r(0) = 0", "theta is used as a function"),
        ("dx = s*dW; x(0) = 0", "defines no interest"),
        ("vasicek; dX = m*dt", "defined twice"),
    ],
)
def test_bad_models(model, words):
    with pytest.raises(InputError, match=words):
        annuitas.derive("E[v(t)]", model)


def test_a_slip_in_the_generator_is_caught(monkeypatch):
    right = Diffusions.covariance
    monkeypatch.setattr(Diffusions, "covariance", lambda *own: 2 * right(*own))
    with pytest.raises(CheckFailed):
        annuitas.derive("E[v(t)]", "wiener")


def test_a_slip_in_an_integral_is_caught(monkeypatch):
    right = DiffusionMeans._integrated
    monkeypatch.setattr(DiffusionMeans, "_integrated", lambda *own: right(*own) * 1000001 / 10**6)
    with pytest.raises(CheckFailed):
        annuitas.derive("E[integral(v(u), u, 0, n)]", "wiener")


def test_a_covariance_needs_no_parameter_of_the_means():
    found = annuitas.derive("Cov[X(s), X(t)]", "vasicek").value(
        {"a": 0, "sigma": 1, "s": 3, "t": 5}
    )
    assert float(found) == pytest.approx(3**2 * 5 / 2 - 3**3 / 6)


@pytest.mark.slow
def test_an_option_on_a_coupon_bond_is_a_sum_of_options_on_bonds():
    at = {"a": 0.2, "b": 0.05, "sigma": 0.02, "r0": 0.04}
    prices = [f"E[v({time})/v(1) | r(1)]" for time in (2, 3)]
    bond = annuitas.derive("E[v(T)/v(1) | r(1) = x]", "vasicek")
    strikes = [bond.value({"a": 0.2, "b": 0.05, "sigma": 0.02, "T": T, "x": 0.05}) for T in (2, 3)]
    whole = annuitas.derive(f"E[v(1)*max({prices[0]} + 2*{prices[1]} - k, 0)]", "vasicek")
    one = annuitas.derive("E[v(1)*max(E[v(T)/v(1) | r(1)] - k, 0)]", "vasicek")
    parts = [one.value(at | {"T": T, "k": float(k)}) for T, k in zip((2, 3), strikes, strict=True)]
    found = whole.value(at | {"k": float(strikes[0] + 2 * strikes[1])})
    assert float(found) == pytest.approx(float(parts[0] + 2 * parts[1]), rel=1e-10)
