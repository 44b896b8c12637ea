import contextlib
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

import annuitas
from annuitas.codegen.backends.python import module as python
from annuitas.codegen.backends.python.source import NumPy
from annuitas.codegen.certify import generate as generator
from annuitas.codegen.certify.valuation_modules import runtime_module
from annuitas.codegen.ir.arithmetic import DOUBLE
from annuitas.symbolic.derivations import requests
from annuitas.verify.steps import valuation_formulas


@pytest.fixture(scope="module")
def ar1_variance():
    return annuitas.generate("Var[v(t)]", "AR(1)", start="known")


def brute_variance(mu, sigma, phi, y0, t):
    with mp.workdps(80):
        mu, sigma, phi, y0 = map(mp.mpf, (mu, sigma, phi, y0))
        spread = sigma**2 * sum(sum(phi**k for k in range(n)) ** 2 for n in range(1, t + 1))
        drift = sum(mu + phi**k * (y0 - mu) for k in range(1, t + 1))
        return float(mp.exp(2 * spread - 2 * drift) - mp.exp(spread - 2 * drift))


@pytest.mark.parametrize("phi", [0.9999999, 1.0, -1.0, 0.0, 1 + 1e-12, 0.5])
@pytest.mark.parametrize("sigma", [1e-9, 0.01, 0.3])
def test_right_at_and_near_removable_singularities(ar1_variance, phi, sigma):
    found = ar1_variance(mu=0.05, sigma=sigma, phi1=phi, y0=0.03, t=10)
    assert found == pytest.approx(brute_variance(0.05, sigma, phi, 0.03, 10), rel=1e-12, abs=0)


def test_arguments_broadcast(ar1_variance):
    phi, t = np.array([[0.2], [0.9]]), np.array([0, 1, 7])
    found = ar1_variance(0.05, 0.02, phi, 0.03, t)
    expected = [[brute_variance(0.05, 0.02, p, 0.03, k) for k in (0, 1, 7)] for p in (0.2, 0.9)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    many = ar1_variance(0.05, np.linspace(0.001, 0.02, 2500), 0.9, 0.03, 7)
    assert many[-1] == found[1, 2]


@pytest.mark.parametrize(
    "change",
    [
        {"sigma": -0.1},
        {"t": -1},
        {"t": 2.5},
        {"t": 5000},
        {"mu": np.nan},
        {"phi1": [0.5, 9]},
        {"t": 1200, "phi1": 1},
        {"mu": 1j},
    ],
)
def test_outside_the_domain_the_code_raises(ar1_variance, change):
    with pytest.raises(ValueError, match=r"must be|overflows"):
        ar1_variance(**{"mu": 0.05, "sigma": 0.1, "phi1": 0.5, "y0": 0.03, "t": 10} | change)


def test_the_module_stands_alone(run, tmp_path):
    ran = run(
        "generate",
        "Var[v(10)]",
        "--model",
        "AR(1)",
        "--name",
        "f",
        "-o",
        tmp_path / "made.py",
        "--json",
    )
    assert [a["name"] for a in ran.json["arguments"]] == ["mu", "sigma", "phi1"]
    assert ran.json["certificate"]["worst_error"] <= ran.json["certificate"]["tolerance"] == 1e-12
    script = (
        "import sys, made; print(made.f(0.05, 1e-9, 0.9999999));"
        "assert not {'sympy', 'mpmath', 'annuitas'} & set(sys.modules)\n"
        "try: made.f(0.05, 0.1, 1.0)\nexcept made.DomainError as error: print(error)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    value, refusal = done.stdout.splitlines()
    point = {"mu": 0.05, "sigma": 1e-9, "phi1": mp.nstr(mp.mpf(0.9999999), 17)}
    assert float(value) == pytest.approx(
        float(annuitas.derive("Var[v(10)]", "AR(1)").value(point)), rel=1e-9
    )
    assert "stationary" in refusal


@pytest.mark.parametrize(
    ("what", "model", "options"),
    [
        ("Cov[v(s), v(t)]", "MA(1)", {}),
        ("Var[v(3)]", "MA(1)", {"noise": "gamma"}),
        ("E[v(n)^k]", "ARMA(2,1)", {}),
        ("E[(v(t) - E[v(t)])^3]", "iid", {}),
        ("psi-weights", "AR(2)", {}),
        ("sqrt(Var[v(t)])/E[v(t)]", "iid", {}),
        ("log(E[v(t + 1)]/E[v(t)])", "MA(1)", {}),
        ("ma-constants", "MA(1)", {"noise": "uniform"}),
        ("E[v(4)]", "AR(1)", {"noise": "laplace"}),
    ],
)
@pytest.mark.parametrize("target", ["python", "mpmath"])
@pytest.mark.slow
def test_generated_code_agrees_with_the_derivation(what, model, options, target):
    derived = annuitas.derive(what, model, **options)
    code = derived.generate(target)
    usual = {"mu": 0.0625, "sigma": 0.125, "phi1": 0.5, "phi2": -0.25, "theta1": 0.375, "shape": 3}
    point = {
        name: (usual | {"s": 2, "t": 5, "n": 5, "k": 2, "j": 6})[name] for name in code.arguments
    }
    with mp.workdps(40):
        found = code(**point)
        found = next(iter(found.values())) if isinstance(found, dict) else found
        assert abs(found / derived.value(point, 40) - 1) < (1e-13 if target == "python" else 1e-38)


def test_a_result_that_changes_sign_says_how_its_error_is_scaled():
    assert "changes sign" in annuitas.generate("psi-weights", "AR(2)").certificate.measure
    assert annuitas.generate("E[v(t)]").certificate.measure == "relative error"


@pytest.mark.slow
def test_a_variance_that_cancels_is_never_negative():
    variance = annuitas.generate("Var[v(s) - v(t)]")
    for time in range(1, 40):
        with contextlib.suppress(ValueError):
            assert variance(0.05, 0.1, time, time) == 0
    assert variance(0.05, 0.1, 23, 24) > 0


def test_closed_forms_share_subexpressions_in_plain_floats():
    source = annuitas.generate("Var[v(t)]", "MA(1)").source
    assert source.count("(1 - theta1)**2") == 1
    assert "DoubleDouble" not in annuitas.generate("Var[v(t)]", "iid").source


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("- 2 * mean(t)", "+ 2 * mean(t)"),
        ("zeta(n - 1) ** 2", "zeta(n) ** 2"),
        ("2 * mean(t)", "4 * mean(t)"),
        ("dd_expm1(-", "(lambda x: dd_exp(x) - 1 + 1e-25)(-"),
        ("    return result\n", "    return result * np.nan\n"),
        ("    return result\n", "    raise DomainError('no')\n"),
        ("    return result\n", "    require(np.max(t) < 20, 'no')\n    return result\n"),
    ],
    ids=["sign", "index", "factor", "accuracy", "nan", "no valid point", "shirking"],
)
@pytest.mark.slow
def test_an_error_planted_in_generated_code_is_caught(right, wrong, monkeypatch, run, tmp_path):
    honest = python.functions

    def planted(*arguments, **options):
        code = honest(*arguments, **options)
        # A proposal of a looser tolerance goes on to the forms in doubles.
        assert right in code or arguments[0].error_limit is not None
        return code.replace(right, wrong).replace("up_to(0, t - 1)", "up_to(0, t)")

    monkeypatch.setattr(python, "functions", planted)
    target = tmp_path / "kept.py"
    target.write_text("as it was")
    ran = run("generate", "Var[v(t)]", "--model", "AR(1)", "--start", "known", "-o", target)
    assert ran.status == 1
    assert "no code meets the tolerance" in ran.err
    assert target.read_text() == "as it was"


def test_the_closed_form_in_floats_would_not_be_certified(monkeypatch):
    derivation = requests.derive("Var[v(t)]", "AR(1)")
    naive = replace(derivation.outputs[0], stable=None)
    monkeypatch.setattr(NumPy, "arithmetics", (DOUBLE,))
    with pytest.raises(annuitas.CheckFailed):
        generator.generate([naive], derivation.domain, "", "python", "f")


@pytest.mark.parametrize("module", valuation_formulas.MODULES)
@pytest.mark.slow
def test_committed_routines_are_current(module):
    committed = Path(__file__).parents[3] / "numeric" / "generated" / f"{module}.py"
    assert committed.read_text("utf-8") == valuation_formulas.module_source(module)


def test_the_committed_modules_share_one_current_runtime():
    folder = Path(__file__).parents[3] / "numeric" / "generated"
    sources = {path.name: path.read_text("utf-8") for path in folder.glob("*.py")}
    assert [name for name, text in sources.items() if "class DomainError" in text] == ["runtime.py"]
    assert sources["runtime.py"] == runtime_module(folder, valuation_formulas._BANNER)


@pytest.mark.parametrize("target", ["python", "mpmath"])
def test_a_case_that_is_not_taken_is_not_computed(target):
    text = "if(n > 0, 1/n + exp(1/n), 7) + if(n > 1, exp(1/n), 1) + sum(k/n, k, 1, n)"
    assert annuitas.generate(text, to=target, domain="n = 0..9 integer")(0) == 8


def test_an_argument_may_have_the_name_of_a_function_of_the_runtime():
    code = annuitas.generate("sum(dd*on_demand, k, 1, 2)", domain="dd = 1..2, on_demand = 1..4")
    assert code(dd=1.5, on_demand=3) == 9


def test_a_function_that_is_called_many_times_is_written_once():
    source = annuitas.generate("Var[sum(v(k), k, 1, 4)]", "iid").source
    assert source.count("np.expm1(") == 2


def test_a_range_for_a_name_that_the_formula_lacks_is_passed_over():
    assert annuitas.generate("2*x", domain="x = 1..2, y = 0..1")(1.5) == 3
