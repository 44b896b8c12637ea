import json

import pytest

from annuitas.numeric.core.figures import Figure, rounded


def shown(run, *words):
    return float(json.loads(run("derive", *words, "--json").out)["value"])


def test_a_question_in_numbers_gets_its_value(run):
    model = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
    assert shown(run, "P[1/v(5) > 1.4]", "--model", model) == pytest.approx(51 / 243)


def test_a_time_within_a_period_may_be_given_as_a_value(run):
    found = shown(run, "E[v(t)]", "--at", "t=2.5", "mu=0.05", "sigma=0.1")
    assert found == pytest.approx(2.718281828459045 ** (-0.125 + 0.01 * 2.25 / 2))


def test_rounding_does_not_exceed_the_error():
    assert rounded(Figure(24.92, "a bound", 3)) == "25"


def test_a_quantity_may_begin_with_a_minus_sign(run):
    found = shown(run, "-log(E[v(t)])/t", "--at", "t=2", "mu=0.05", "sigma=0.1")
    assert found == pytest.approx(0.045)
