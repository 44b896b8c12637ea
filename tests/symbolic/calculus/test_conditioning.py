"""Conditional moments under a model's equations."""

import math

import pytest

import annuitas
from annuitas import CheckFailed, InputError
from annuitas.symbolic.calculus.conditioning import Conditioning

FUND = "moments; F(t) = (1 + i(t))*(F(t-1) + c); F(0) = 0"
LIFE = "lognormal; K ~ Lifetime(q)"
CERTAIN = {"j": 0.25, "s": 0, "q": [0.1, 0.2, 0.5, 1]}
AR = {"mu": 0.06, "phi1": 0.5, "sigma": 0.1}
slow = pytest.mark.slow


def value(what, model, **at):
    return float(annuitas.derive(what, model).value(at))


def case(*row, marks=()):
    return pytest.param(*row, marks=marks, id=row[0])


@pytest.mark.parametrize(
    ("what", "model", "at", "expected"),
    [
        case("E[F(t) | F(u)]", FUND, {"j": 0.5, "c": 1, "t": 9, "u": 7, "F_u": 3}, 10.5),
        case("Var[F(t+1) | F(t) = 4]", FUND, {"s": 0.1, "c": 1}, 0.25),
        case("E[1/v(9) | 1 + i(2) = 3]", "moments", {"j": 1}, 768),
        case("Var[E[1/v(t) | i(1)]]", "moments", {"j": 1, "s": 0.1, "t": 4}, 0.64),
        case("E[v(K+1)/v(2) | K >= 2]", LIFE, CERTAIN, 0.5 * 0.8 + 0.5 * 0.64),
        case("E[v(K+1) | K = 2]", LIFE, CERTAIN, 0.512),
        case("Var[E[v(K+1) | i]]", LIFE, CERTAIN, 0, marks=slow),
        case("P[R(2) == 1 | R(1) == 2]", "regimes", {"p12": 0.1, "p21": 0.3}, 0.3),
        case("E[y(t+h) | y(t)]", "AR(1)", AR | {"h": 2, "y_t": 0.02}, 0.05, marks=slow),
        case("E[y(1) | y(3) = 0.1]", "AR(1)", AR, 0.07, marks=slow),
        case("E[v(2) | y(1) = 0.02]", "AR(1)", AR, math.exp(-0.06 + 0.005), marks=slow),
    ],
)
def test_values(what, model, at, expected):
    assert value(what, model, **at) == pytest.approx(expected, abs=1e-13)


@slow
@pytest.mark.parametrize("given", ["K", "i"])
def test_the_law_of_total_variance(given):
    at, z = CERTAIN | {"s": 0.1}, "annuity_due(K + 1)"
    parts = value(f"Var[E[{z} | {given}]] + E[Var[{z} | {given}]]", LIFE, **at)
    assert parts == pytest.approx(value(f"Var[{z}]", LIFE, **at), rel=1e-13)


@pytest.mark.parametrize(
    ("what", "words"),
    [
        ("E[i(1) | F(3)]", "a conditional mean is derived given"),
        ("E[F(3) | G(2)]", "not a sequence of the model"),
        ("E[F(3) | i]", "given all of i"),
        ("Quantile[F(3), 0.5 | F(1)]", "only a moment"),
    ],
)
def test_refusals(what, words):
    with pytest.raises(InputError, match=words):
        annuitas.derive(what, FUND)


def test_a_mean_that_ignores_what_is_given_is_caught(monkeypatch):
    monkeypatch.setattr(Conditioning, "mean", lambda own, x, _, known: own.means.mean(x, known))
    with pytest.raises(CheckFailed):
        annuitas.derive("Var[E[F(t) | F(1)]]", FUND)
