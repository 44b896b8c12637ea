"""Limits, series and derivatives of a quantity."""

import pytest
import sympy as sp

import annuitas
from annuitas import CheckFailed, InputError
from annuitas.symbolic.calculus.expansions import Expansions

WALK = "u(t) ~ Normal(0, s); x(t) = x(t-1) + u(t); x(0) = 0"
mu, sigma, phi, t, n, s, j = sp.symbols("mu sigma phi1 t n s j")
x = sigma**2 * t / 2
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("what", "model", "expected"),
    [
        ("series(E[v(t)], sigma, 4)", "iid", sp.exp(-mu * t) * (1 + x + x**2 / 2)),
        ("series(E[accumulation(n)], j, 1)", "moments", n + j * n * (n - 1) / 2),
        ("series(SD[1/v(n)], s, 1)", "i(t) ~ Moments(0, s)", s * sp.sqrt(n)),
        ("limit(E[accumulation_due(n)], j, 0)", "moments", n),
        ("limit(Var[x(t)]/t, t, oo)", WALK, s**2),
        ("limit(Corr[x(t), x(4*t)], t, oo)", WALK, sp.S.Half),
        ("limit(E[1/v(t)]^(1/t), t, oo)", "moments", 1 + j),
        ("diff(E[1/v(3)], j, 2)", "moments", 6 + 6 * j),
        pytest.param(
            "limit(-log(E[v(t)])/t, t, oo)", "AR(1)", mu - x / t / (1 - phi) ** 2, marks=slow
        ),
        pytest.param("limit(E[v(t)], phi1, 0)", "AR(1)", sp.exp(x - mu * t), marks=slow),
    ],
    ids=str,
)
def test_formulas(what, model, expected):
    at = {"mu": 0.05, "sigma": 0.1, "phi1": 0.3, "t": 7, "n": 11, "s": 0.2, "j": 0.04}
    derived = annuitas.derive(what, model)
    own = {name: value for name, value in at.items() if name in derived._derivation.domain.names}
    assert float(derived.value(own)) == pytest.approx(float(expected.subs(at)), rel=1e-13)


@slow
def test_a_series_of_recurrences_is_near_the_quantity():
    at = {"mu1": 0.01, "sigma1": 1e-4, "mu2": -0.01, "sigma2": 0.1, "p12": 0.1, "p21": 0.2, "n": 9}
    exact, near = (
        annuitas.derive(what, "regimes").value(at, 25)
        for what in ("E[1/v(n)]", "series(E[1/v(n)], sigma1, 2)")
    )
    assert 0 < exact - near < 1e-14


def test_a_limit_holds_only_where_the_same_terms_are_the_largest():
    derived = annuitas.derive("limit(E[accumulation(n)]/E[1/v(n)], n, oo)", "moments")
    assert float(derived.value({"j": 0.25})) == pytest.approx(4)
    with pytest.raises(InputError, match="largest"):
        derived.value({"j": -0.25})


def test_the_funds_long_run_variance_is_one_fraction():
    fund = "moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1)) - AL*j/(1 + j)); F(0) = F0"
    assert "AL^2*s^2/((1 - r2)*(1 + j)^2)" in repr(annuitas.derive("limit(Var[F(t)], t, oo)", fund))


@pytest.mark.parametrize(
    ("what", "words"),
    [
        ("limit(Var[x(t)], t, oo)", "infinite"),
        ("limit(1/Var[x(2)], s, 0)", "infinite"),
        ("series(Var[x(t)], t, 2)", "real parameter"),
        ("series(Var[x(t)], s, 99)", "an order"),
    ],
)
def test_refusals(what, words):
    with pytest.raises(InputError, match=words):
        annuitas.derive(what, WALK)


@pytest.mark.parametrize("what", ["series(E[v(t)], sigma, 2)", "limit(E[v(t)]^(1/t), t, oo)"])
def test_a_slip_is_caught(monkeypatch, what):
    right, slip = Expansions._attempts, sigma**2 / 10**9
    monkeypatch.setattr(Expansions, "_attempts", lambda *own: right(*own) + slip)
    with pytest.raises(CheckFailed):
        annuitas.derive(what, "iid")
