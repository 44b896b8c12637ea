"""What the functions return: how it is shown, looked up, tabulated and pickled."""

import json
import math
import pickle
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import annuitas
from annuitas import Figure, InputError, Model, Verification

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKUP = '<script>alert("x")</script> & $x$'
INTEREST = {"model": "arima", "mean": 0.05, "sigma": 0.01, "ar": [0.5]}
BOND = {"interest": INTEREST, "cashflows": {"amounts": [5, 105]}}
BLOCK = {
    "interest": INTEREST,
    "mortality": {"q": [0.1, 0.2, 1], "first_age": 60},
    "policies": {"product": "whole life", "age": [60, 61], "benefit": 100},
    "report": {"reserves": True},
}
CLAIMS = f"""
[study.bond]
interest = {{ model = "constant", rate = 0.25 }}
cashflows = {{ amounts = [100] }}
[[claim]]
id = "right"
study = "bond"
quantity = "mean"
printed = "80.0"
[[claim]]
id = '{MARKUP}'
study = "bond"
quantity = "mean"
printed = "160.0"
cause = {{ name = '{MARKUP}', quantity = "2*mean" }}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    claims = tmp_path_factory.mktemp("claims") / "claims.toml"
    claims.write_text(CLAIMS)
    derived = annuitas.derive("E[v(1)]")
    code, report = derived.lambdify(), annuitas.check(claims)
    bond = annuitas.value(BOND, verify=True)
    perpetuity = {"interest": {"model": "constant", "force": 0.05}, "perpetuity": {"amount": 1}}
    found = [
        *(derived, derived.steps[0], derived.check(code, points=5), code, code.certificate),
        *(report, report.claims[1], report.claims[1].causes[0], report.discrepancies[0]),
        *(bond, bond.figure("sd"), bond.verification[0], annuitas.value(perpetuity).convergence),
        *(Model("AR(1)"), Model("AR(1)").parameters["ar"]),
        annuitas.fit(EXAMPLES / "rates.csv", Model("iid")),
    ]
    return {type(item).__name__: item for item in found} | {"Distribution": bond.distribution}


def text_of(result):
    """The HTML must be well formed."""
    return " ".join(ElementTree.fromstring(result._repr_html_()).itertext())


def test_every_exported_type_has_a_short_repr_and_a_rich_one(results):
    exported = {name for name in annuitas.__all__ if name[0].isupper()}
    assert set(results) == exported - {"CheckFailed", "InputError", "NotComputable"}
    for name, result in results.items():
        assert isinstance(result, getattr(annuitas, name))
        assert len(repr(result)) < 160, name
        assert result._repr_latex_() if name == "Derived" else text_of(result)


@pytest.mark.parametrize("name", ["Report", "Finding", "Explanation", "Discrepancy"])
def test_a_claims_files_text_stays_text(results, name):
    assert MARKUP in text_of(results[name])


def test_a_note_stays_text(results):
    assert MARKUP in text_of(replace(results["Valuation"], notes=(MARKUP,)))


def test_a_long_derivation_has_a_short_repr():
    derived = annuitas.derive("Var[v(t)]", "AR(2)")
    assert len(repr(derived)) < 350
    assert repr(derived).startswith("Var[v(t)] = ")


def test_a_failure_shows_in_the_short_forms(results):
    wrong = annuitas.derive({"quantity": "E[v(1)]", "step": ["exp(-mu)"]})
    assert "NOT established" in repr(wrong)
    assert "NOT established" in wrong._repr_latex_()
    assert "1 of 2 claims fail" in repr(results["Report"])
    assert "FAILS" in repr(results["Finding"])
    refuted = replace(results["Valuation"], verification=(Verification("sd", "refuted", "1", ""),))
    assert "1 REFUTED" in repr(refuted)
    assert "refuted" in text_of(refuted)


@pytest.mark.parametrize("name", ["Derived", "Report", "Fit", "Certificate", "Comparison", "Model"])
def test_pickling(results, name):
    copy = pickle.loads(pickle.dumps(results[name]))
    assert (type(copy), str(copy)) == (type(results[name]), str(results[name]))


def test_a_series_is_looked_up_like_a_figure():
    block = annuitas.value(BLOCK)
    assert set(block.series) == {"expected.cashflows", "premiums", "reserves"}
    assert sum(block["reserves"]) == pytest.approx(block["mean"])
    assert block["expected.cashflows"] == pytest.approx([0, 30, 98, 72])
    assert [path in block for path in ("reserves", "sd", "payments")] == [True, True, False]
    with pytest.raises(InputError, match="did you mean 'reserves'"):
        block["reserve"]
    with pytest.raises(InputError, match="it is a series"):
        block.figure("reserves")
    with pytest.raises(InputError, match="reserves = true"):
        annuitas.value(BOND)["reserves"]


def test_the_frame_of_a_valuation(results):
    bond = results["Valuation"]
    frame = bond.to_frame()
    assert frame["value"].to_dict() == {path: bond[path] for path in bond.figures}
    assert frame.loc["mean", "verdict"] == "confirmed"
    figures = {"a": Figure.missing("why"), "b": Figure(2.0, "simulation", 0.5, None, (1.0, 3.0))}
    frame = annuitas.Valuation(figures).to_frame()
    assert math.isnan(frame.loc["a", "value"])
    assert frame.loc["b"].tolist() == [2.0, 0.5, 1.0, 3.0, "simulation"]


def test_the_frame_of_a_report(results):
    frame = results["Report"].to_frame()
    assert frame["verdict"].tolist() == ["confirmed", "refuted"]
    assert frame[frame["fails"]]["gap"].tolist() == pytest.approx([1])
    assert list(annuitas.Report((), ()).to_frame().columns) == list(frame.columns)


def test_a_model_stands_for_its_name(tmp_path):
    model = Model("ar(1)")
    assert (
        annuitas.derive("E[v(2)]", model).to_dict() == annuitas.derive("E[v(2)]", "AR(1)").to_dict()
    )
    assert annuitas.generate("E[v(1)]", Model("iid")).arguments == ("mu", "sigma")
    assert annuitas.fit(EXAMPLES / "rates.csv", model).model == "AR(1)"
    chain = {"quantity": "E[v(1)]", "step": ["exp(sigma^2/(2 - 2*phi1^2) - mu)"]}
    assert annuitas.derive(chain | {"model": model}).passed
    assert annuitas.derive(chain, model).passed
    study = BOND | {"interest": INTEREST | {"model": model}}
    valued = annuitas.value(study, report=tmp_path / "bond.md")
    assert json.dumps(valued.to_dict()) == json.dumps(annuitas.value(BOND).to_dict())
    assert "`AR(1)`" in (tmp_path / "bond.md").read_text("utf-8")


def test_the_catalogue_has_each_models_summary():
    listed = annuitas.catalogue()["models"]
    assert listed["constant"] == Model("constant").summary
    assert "arima" in listed["AR(p)"]
