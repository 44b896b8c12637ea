"""Numbers that are written as expressions."""

import math
import subprocess
import sys

import pytest

import annuitas
from annuitas.inputs.tables.arithmetic import evaluated


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sqrt(0.016)", math.sqrt(0.016)),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1.05**(1/12) - 1", math.expm1(math.log1p(0.05) / 12)),
        ("expm1(1e-20)", 1e-20),
        ("log(e)*pi", math.pi),
        ("sqrt(pi)", math.sqrt(math.pi)),
    ],
)
def test_values(text, value):
    assert evaluated(text) == pytest.approx(value, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    "text",
    ["1/0", "sqrt(-1)", "log(0)", "9^9^9", "2*x", "open(1)", "(1).real", "2(3)", "1+" * 200 + "1"],
)
def test_refusals(text):
    with pytest.raises(ValueError, match=r"'|at most"):
        evaluated(text)


def test_any_numeric_key_takes_one():
    def mean(rate, q, term, benefit):
        policy = {"product": "term", "age": 0, "term": term, "benefit": benefit}
        study = {"interest": {"model": "scenarios", "rates": [[rate] * 3]}, "policy": [policy]}
        return annuitas.value(study | {"mortality": {"q": [q] * 5}}).mean

    assert mean("1/20", "1/8", "0.1*30", "10^3") == mean(0.05, 0.125, 3, 1000)


def test_a_plain_study_needs_no_sympy():
    interest = {"model": "iid", "mean": "log(1.05)", "sigma": "sqrt(0.016)"}
    study = {"interest": interest, "cashflows": {"amounts": [1], "accumulate_to": 3}}
    code = f"import annuitas, sys; annuitas.value({study}); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
