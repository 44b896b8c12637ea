"""A slip in a derivation, a result or a valuation formula is caught by the product itself."""

import importlib
import inspect
from dataclasses import replace

import pytest
import sympy as sp

import annuitas
from annuitas.results import Derived
from annuitas.symbolic.core import proofs
from annuitas.symbolic.core.derivation import defining, stating, to_prove
from annuitas.symbolic.core.formula import Definition
from annuitas.symbolic.core.quantities import n, psi, zeta
from annuitas.symbolic.derivations import catalogue, requests
from annuitas.verify.steps import valuation_formulas
from annuitas.verify.steps.obligations import confirm

SLOW = {"arch-expansion", "cir-kernel", "cir-moments", "laplace-coefficients"}
NAMES = [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW)) for k in catalogue.DERIVATIONS]


@pytest.fixture
def mistype(monkeypatch):
    """Replace a piece of one function's source, for the length of a test."""

    def change(module, name, old, new):
        function = inspect.unwrap(getattr(importlib.import_module(f"annuitas.{module}"), name))
        source, namespace = inspect.getsource(function), {}
        assert old in source
        text = "from __future__ import annotations\n" + source.replace(old, new)
        exec(text.replace("@cache\n", ""), dict(function.__globals__), namespace)
        monkeypatch.setattr(function, "__code__", namespace[name].__code__)
        clear = getattr(function.__globals__[name], "cache_clear", lambda: None)
        clear()
        clears.append(clear)

    clears = []
    yield change
    for clear in clears:
        clear()


@pytest.mark.parametrize(
    ("what", "module", "function", "old", "new"),
    [
        ("life-moments", "policies", "derive_life_moments", "0) / mean", "0) * mean"),
        ("continuous-perpetuity", "perpetuities", "reciprocal_gamma", "x**power", "x**(power + 5)"),
        (
            "continuous-perpetuity",
            "perpetuities",
            "derive_continuous_perpetuity",
            "sp.binomial(k, m)",
            "sp.binomial(k, m) ** 2",
        ),
        ("office-model", "office", "derive_office_model", "mean_flow(s)", "mean_flow(s - 1)"),
        ("perpetuity", "reversal", "derive_perpetuity", '"<", 1', '"<", 2'),
        ("bond-reserves", "bonds", "derive_bond_reserves", "/ v(1)", "* v(1)"),
        pytest.param(
            *("arch-expansion", "arch_theorem", "theorem", "(size) / 2", "(size) / 3"),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            *("arch-expansion", "arch_theorem", "theorem", "delta0 / 2", "delta0 / 3"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_slip_in_the_source_stops_the_derivation(mistype, what, module, function, old, new):
    mistype(f"symbolic.derivations.{module}", function, old, new)
    with pytest.raises(annuitas.CheckFailed):
        annuitas.derive(what)


def test_a_slip_in_a_valuation_formula_is_not_certified(mistype):
    mistype(
        "symbolic.derivations.perpetuities",
        "central_moments",
        "binomial(k, m)",
        "binomial(k, m) ** 2",
    )
    with pytest.raises(annuitas.CheckFailed, match="moment"):
        valuation_formulas.module_source("long_run")


@pytest.mark.parametrize("name", NAMES)
def test_each_result_is_tested_apart_from_the_steps(name):
    derivation = requests.derive(name)
    for output in derivation.outputs:
        digits = 12 if sp.Tuple(output.left, output.formula.value).has(sp.Integral) else 30
        wrong = replace(output.formula, value=output.formula.value + sp.Rational(1, 10**digits))
        with pytest.raises(annuitas.CheckFailed, match=output.name):
            confirm(replace(derivation, steps=(), outputs=(replace(output, formula=wrong),)))


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.DERIVATIONS)
def test_no_step_can_be_changed_unnoticed_and_each_proof_goes_through(name):
    derivation = replace(requests.derive(name), outputs=())
    for step in derivation.steps:
        with pytest.raises(annuitas.CheckFailed):
            confirm(replace(derivation, steps=(replace(step, right=step.right + 1),)))
        assert not step.proof or proofs.proves(step.proof, step.left, step.right)


def checked(step):
    derivation = requests.derive("E[v(t)]", "AR(1)")
    definitions = (*derivation.definitions, OWN)
    return confirm(replace(derivation, steps=(step,), definitions=definitions)).steps[0].evidence


OWN = Definition(sp.Function("own")(n), n + 1)


def test_proved_is_earned_only_on_the_equation_shown():
    gain = zeta(n) - zeta(n - 1)
    true = proofs.by_substitution({zeta(n): zeta(n - 1) + psi(n)})
    assert checked(to_prove(gain, psi(n), "", true)) == "proved"
    assert checked(to_prove(gain, psi(n), "", lambda left, right: [n - n])) == "tested"
    assert checked(replace(to_prove(gain, psi(n), "", None), evidence="proved")) == "tested"


def test_only_a_definition_goes_untested():
    assert checked(defining(OWN, "")) == "rule"
    with pytest.raises(annuitas.CheckFailed, match="neither"):
        checked(defining(replace(OWN, body=n), ""))
    with pytest.raises(annuitas.CheckFailed, match="cannot be tested"):
        checked(stating(OWN, ""))


def test_a_missing_case_is_caught():
    derivation = requests.derive("Cov[v(s), v(t)]", "MA(1)")
    step = derivation.steps[-1]
    for k in range(len(step.right.args)):
        fewer = sp.Piecewise(*step.right.args[:k], *step.right.args[k + 1 :], evaluate=False)
        with pytest.raises(annuitas.CheckFailed, match="undefined"):
            confirm(replace(derivation, steps=(replace(step, right=fewer),)))


@pytest.mark.parametrize(
    "slip",
    [("_oscillating", "* (r1 - r2)", "* (r1 + r2)"), ("root_definitions", "+ spread", "- spread")],
)
def test_a_case_that_is_complex_or_divides_by_zero_is_wrong(mistype, slip):
    mistype("symbolic.calculus.closed_forms", *slip)
    with pytest.raises(annuitas.CheckFailed):
        annuitas.derive("psi-weights", "AR(2)")


def test_no_code_from_an_unchecked_derivation():
    with pytest.raises(annuitas.CheckFailed):
        Derived(requests.derive("E[v(t)]"), "E[v(t)]").generate()


def test_argued_and_cited_steps_say_so(run):
    steps = run("derive", "continuous-perpetuity", "--json").json["steps"]
    assert (steps[0]["basis"], steps[0]["evidence"]) == ("cited", "tested")
    assert "[argued, tested]" in run("derive", "perpetuity", "--steps").out


@pytest.mark.parametrize(
    ("expr", "vanishes"),
    [
        ("(1 - x)**(n + 1) - (1 - x)*(-1)**n*(x - 1)**n", True),
        ("exp(2*x + y) - exp(x)**2*exp(y)", True),
        ("1/(x - 1) - 1/(x + 1) - 2/(x**2 - 1)", True),
        ("(-1)**n - 1", False),
        ("sqrt(x**2) - x", False),
        ("(x*y)**z - x**z*y**z", False),
        ("1/((x + 1)**2 - x**2 - 2*x - 1)", False),
    ],
)
def test_what_reduces_to_zero(expr, vanishes):
    assert proofs.is_zero(sp.sympify(expr)) is vanishes


def test_psi_weights_with_a_repeated_unit_root_are_the_recursion_alone(run):
    text = run("derive", "psi-weights", "--model", "ARIMA(3,2,0)").out
    assert "root(" not in text
    assert "psi(j) = psi(j)" not in text


def test_max_under_an_unknown_law_is_refused_and_of_a_moment_is_derived(run):
    assert run("derive", "E[max(v(1) + v(2), 1)]").refused("law is not derived")
    assert annuitas.derive("max(E[v(1)], 1)").value({"mu": 0.05, "sigma": 0.1}) == 1


def test_printing_does_not_write_out_a_long_product():
    assert len(str(Derived(requests.derive("Var[v(10000)]", "AR(1)"), ""))) < 5_000
