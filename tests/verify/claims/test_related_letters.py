"""Letters that a condition relates or limits, points beside poles, and causes that make sense."""

import pytest
import sympy as sp

import annuitas
from annuitas.verify.claims.constraints import solved

ANNUITY = 'quantity = "(1 - (1+i)^(-n))/i"'


@pytest.mark.parametrize(
    ("printed", "given", "verdict"),
    [
        ("sum(v^k, k, 0, n-1) = (1 - v^n)/d", "d = 1 - v", "confirmed"),
        ("sum(p^k, k, 0, n-1) = (1 - p^n)/q", "p + q = 1, 0 <= p <= 1", "confirmed"),
        ("p*q <= 0.24", "p + q = 1, q > 0", "refuted"),
        ("v = 1 - i*v", "v*(1 + i) = 1", "confirmed"),
        ("exp(delta*n) = (1+i)^n", "1 + i = exp(delta)", "confirmed"),
        ("(1 - d)*(1 + i) = 1", "i - d = i*d", "confirmed"),
        ("d = i*v", "d = 1 - v, v = 1/(1 + i)", "confirmed"),
        ("d < i*v", "d = 1 - v, v = 1 - d", "refuted"),
        ("E[v(s)] = E[v(t)]*E[v(1)]", "s = t + 1", "confirmed"),
        ("t <= 2.5", "n + t = 2.5", "confirmed"),
        ("(1+e)^n >= 2^n", "e > 0", "refuted"),
        ("e*n >= n", "0 < e < 1", "refuted"),
        ("log(x) > 1", "x > e", "confirmed"),
        ("(1+i)^k >= 1 + k*i", "i > 0, 0 < k < 2", "refuted"),
        ("1/(i - 0.05) < 10^9", "0 < i < 0.1", "refuted"),
        ("(1 - (1+i)^(-n))/i <= n", "i >= 0", "confirmed"),
    ],
)
def test_a_condition_is_taken_as_it_is_meant(judged, printed, given, verdict):
    assert judged(printed, f"given = '{given}'").verdict == verdict


def test_a_defined_letter_may_have_a_closed_range(judged):
    keys = "where = { q = '1 - p' }; given = '0 <= q <= 1'"
    assert judged("p*q >= 0", keys).verdict == "confirmed"
    assert judged("p*q > 0", keys).verdict == "refuted"


def test_no_branch_of_a_condition_is_lost():
    a, b = sp.symbols("a b")
    assert solved(a * b, {"a", "b"}) is None
    assert solved(a * b - 1, {"a", "b"}) == (a, 1 / b)


def test_the_verdict_names_the_letter_that_was_solved_for(judged):
    assert judged("p*q <= 1/4", "given = 'p + q = 1'").letters["q"] == "defined as 1 - p"


def test_a_number_at_a_removable_point_is_compared_with_the_limit(judged):
    keys = ANNUITY + "; at = { i = 0, n = 10 }"
    found = judged("10.0000", keys)
    assert found.verdict == "confirmed"
    assert "limit" in found.cautions[0]
    assert judged("9.5000", keys).verdict == "refuted"


@pytest.mark.parametrize("quantity", ["1/i", "1/i^2", "abs(i)/i", "i/j"])
def test_a_point_with_no_limit_gives_no_number(judged, quantity):
    assert judged("1", f"quantity = '{quantity}'; at = {{ i = 0, j = 0 }}").verdict == "undecided"


def test_a_change_of_variable_is_no_cause(judged):
    assert not any("throughout" in c.name for c in judged("sqrt((1-j)^2) = 1-j").causes)


def test_the_one_of_an_accumulation_factor_is_not_off_by_one(judged):
    assert not judged("25.0000", ANNUITY + "; at = { i = 0.04, n = 10 }").causes


def test_a_coefficient_of_another_model_is_pointed_out(judged):
    with pytest.raises(annuitas.InputError, match="the model iid has only mu, sigma"):
        judged("phi1^t", "quantity = 'E[v(t)]'")
