from fractions import Fraction

import mpmath as mp
import pytest
import sympy as sp

import annuitas
from annuitas.symbolic.core.formula import Definition
from annuitas.symbolic.evaluation import multiple_sums
from annuitas.symbolic.evaluation.evaluate import Evaluator
from annuitas.symbolic.language.parser import Scope, parse_expression

SCOPE = Scope(functions={"c": (1, sp.Function("c")), "g": (2, sp.Function("g"))}, other=sp.Symbol)
POINT = {"x": Fraction(7, 10), "n": 34, "c": tuple(Fraction(k % 3 - 1, 7) for k in range(40))}
S, T = sp.symbols("s t")
G = Definition(
    sp.Function("g")(S, T), parse_expression("if(x > 1, 0, x*s + (1 - x^s)*x^(t - s))", SCOPE)
)
TERMS = [
    "exp(g(min(j, k), max(j, k)) - j - k)",
    "exp(-40*x*j*k)*c(j)*c(k)",
    "exp(40*x*j*k)*c(j)*c(k)",
    "exp(30*x*j*k)",
    "(j + x*k)^2*exp(-x*abs(j - k)) - exp(x*j/k)",
    "if(j == k, x, if(2*j < k + 5, c(j)*k, exp(x*(k - j))*j))",
    "log(j + x*k) + exp(exp(x*j*k/900)) + if(c(j) > c(k), 1, x)",
    "x^(j*k)*x^(-j*k/2) + max(j - 3, 2*k, 11)",
    "exp(x*j*k*10^13)",
]


@pytest.mark.parametrize("term", TERMS)
def test_rows_agree_with_the_plain_walk(term, monkeypatch):
    written = parse_expression(f"sum(sum({term}, k, 1, n), j, 1, n)", SCOPE)
    with mp.workdps(40):
        found = Evaluator(POINT, [G])(written)
        monkeypatch.setattr(multiple_sums.MultipleSums, "value", lambda *given: None)
        assert abs(found / Evaluator(POINT, [G])(written) - 1) < (1e-23 if "^13" in term else 1e-35)


def test_a_symmetric_sum_of_four_indices_counts_each_ordering():
    text = "sum(sum(sum(sum(h*i*j*k, k, 2, m), j, 2, m), i, 2, m), h, 2, m)"
    written = parse_expression(f"sum({text}, m, 1, 7)", SCOPE)
    assert Evaluator({})(written) == sum((m * (m + 1) // 2 - 1) ** 4 for m in range(1, 8))


def annuity_variance(mu, phi, sigma, n):
    """From the autocovariances, by cumulative sums."""
    lags = [sigma**2 / (1 - phi**2) * phi**k for k in range(n)]
    table = [[mp.mpf(0)] * (n + 1) for _ in range(n + 1)]
    for s in range(n):
        for t in range(n):
            table[s + 1][t + 1] = table[s][t + 1] + table[s + 1][t] - table[s][t] + lags[abs(s - t)]
    means = [mp.exp(table[t][t] / 2 - mu * t) for t in range(n + 1)]
    times = range(1, n + 1)
    return mp.fsum(means[s] * means[t] * mp.expm1(table[s][t]) for s in times for t in times)


@pytest.mark.parametrize(
    ("phi", "sigma", "n"), [("0.99", "0.01", 40), ("0.5", "1e-12", 40), ("0.9", "0", 3)]
)
def test_the_digits_of_a_long_annuitys_variance(phi, sigma, n):
    at = {"mu": "0.06", "phi1": phi, "sigma": sigma, "n": n}
    found = annuitas.derive("Var[annuity(n)]", "AR(1)").value(at, digits=30)
    with mp.workdps(50):
        right = annuity_variance(mp.mpf("0.06"), mp.mpf(phi), mp.mpf(sigma), n)
        assert abs(found - right) <= right * 1e-29


def test_a_term_that_two_precisions_both_lose_is_not_taken_for_settled():
    found = annuitas.derive("Var[sum(k*v(k), k, 1, n)]", "lognormal")
    assert found.value({"j": 1, "s": 0, "n": 409}) == 0
