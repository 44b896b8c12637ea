import dataclasses
import runpy
from pathlib import Path

import pytest

import annuitas
from annuitas.inputs.study.reading import study_from
from annuitas.numeric.contracts import mortality
from annuitas.numeric.models import cir
from annuitas.verify.valuations.comparison import verified

PAST = {"mean": 0.05, "ar": [0.5], "ma": [0.2], "past_rates": [0.04], "past_shocks": [0.01]}
MODELS = [
    {"model": "constant", "rate": 0.04},
    {"model": "wiener", "mean": 0.05, "sigma": 0.1},
    {"model": "arima", "sigma": 0.02, **PAST},
    {"model": "arima", "mean": 0.05, "ar": [0.5], "sigma": 0.02},
    {"model": "arch", "delta0": 0.0004, "delta1": 0.002, **PAST},
    {
        "model": "ornstein-uhlenbeck",
        "mean": 0.05,
        "speed": 0.2,
        "sigma": 0.02,
        "initial_rate": 0.02,
    },
    {
        "model": "cir-discount",
        "gamma": 0.5,
        "sigma2": 0.01,
        "delta": 0.04,
        "horizon": 9,
        "kernel": "paper",
    },
]
POLICIES = [
    {
        "product": "endowment",
        "age": 0,
        "duration": 1,
        "term": 3,
        "premium": "net",
        "loading": 0.1,
        "count": 3,
    },
    {"product": "annuity immediate", "age": 1, "duration": 1, "mortality_factor": 0.8},
    {"product": "deferred insurance", "age": 1, "deferral": 1, "premium": 0.1, "premium_term": 2},
    {"product": "bond", "term": 3, "duration": 1, "coupon": 0.1},
    {"age": 1, "duration": 1, "benefits": [1, 2, 3], "payments": [0, 1, 2], "premium": "net"},
]


def verdicts(interest, policies=POLICIES):
    study = {
        "interest": interest,
        "mortality": {"q": [0.1, 0.2, 0.3, 0.4]},
        "policy": policies,
        "cashflows": {"amounts": [1, -2]},
    }
    return {
        check.figure: check.verdict for check in annuitas.value(study, verify=True).verification
    }


REGIMES = {"model": "regimes", "mean": [0.06, 0.01], "sigma": [0.02, 0.1]}
REGIMES |= {"transition": [[0.9, 0.1], [0.3, 0.7]]}


RATE = {"mean": 0.05, "speed": 0.2, "sigma": 0.05, "initial_rate": 0.02}
CURVE = {"maturities": [0.5, 2, 3], "spot": [0.01, 0.02, 0.04]}
SHORT_RATES = [
    {"model": "vasicek", **RATE},
    {"model": "cir", **RATE},
    {"model": "curve", **CURVE},
    {"model": "hull-white", "speed": 0.1, "sigma": 0.02, "curve": CURVE},
]


@pytest.mark.parametrize(
    "interest", [*MODELS, REGIMES, *SHORT_RATES], ids=lambda table: table["model"]
)
def test_every_model_has_an_independent_reference(interest):
    found = verdicts(interest)
    assert list(found)[:3] == ["mean", "variance.interest", "variance.mortality"]
    assert set(found.values()) == {"confirmed"}
    if interest["model"] not in ("constant", "curve"):
        assert {"skewness", "expected.skewness", "expected.kurtosis"} <= set(found)


def test_a_fault_planted_in_the_valuation_is_refuted(monkeypatch):
    honest = mortality.yearly_rates
    monkeypatch.setattr(mortality, "yearly_rates", lambda *given: honest(*given) * (1 - 1e-7))
    found = verdicts(MODELS[1])
    assert {found[path] for path in ("mean", "variance.mortality", "skewness")} == {"refuted"}


def test_a_wrong_third_cumulant_under_cir_is_refuted(monkeypatch):
    honest = cir.CirLaw.triple_dependence

    def changed(law, size):
        triple, error = honest(law, size)
        return triple * (1 + 1e-6), error

    monkeypatch.setattr(cir.CirLaw, "triple_dependence", changed)
    found = verdicts(MODELS[-1])
    assert [path for path, verdict in found.items() if verdict != "confirmed"] == ["skewness"]


LIVES = {"mortality": {"q": [0.1, 0.2, 0.3, 0.4]}, "simulation": {"paths": 4096}}
LIFE = {"policy": [{"product": "endowment", "age": 0, "term": 3, "premium": 0.2}], **LIVES}
BLOCK = {"policy": POLICIES, **LIVES}
SCENARIOS = {"model": "scenarios", "rates": [[0.01, 0.02, 0.09, 0.03], [0.06] * 4]}
NEXT_YEAR = {"next_year": True, "given_shock": [0.1], "shocks": [0.01], "quantiles": [0.95]}
STUDIES = {
    "one life": {"interest": SCENARIOS, **LIFE, "report": {"quantiles": [0.3], "reserves": True}},
    "lapses": {"interest": MODELS[5], **BLOCK, "decrement": [{"rate": 0.1, "benefit": 0.5}]},
    "indexation": {"interest": SCENARIOS, **BLOCK, "indexation": {"hurdle": 0.02}, "assets": {}},
    "next year": {"interest": MODELS[2], **LIFE, "report": NEXT_YEAR},
    "next year under arch": {"interest": MODELS[4], **LIFE, "report": NEXT_YEAR},
    "solvency": {"interest": MODELS[1], **BLOCK, "solvency": {"surplus": 5, "probabilities": 0.9}},
    "triangle": {"interest": MODELS[-1], "triangle": [[100, 150, 160], [110, 170], [120]]},
    "large block": {
        "interest": MODELS[1],
        "mortality": {"q": [0.01] * 20},
        "policies": {"product": "term", "term": 20, "age": 0, "benefit": [*range(1, 60), 900]},
        "report": {"moments": 2, "quantiles": [0.95]},
        "simulation": {"paths": 4096},
    },
    "perpetuity": {"interest": MODELS[3] | {"mean": 0.3}, "perpetuity": {"growth": 0.01}},
    "office": {"interest": MODELS[1], **LIFE, "office": {"years": 3, "volatility": 0.1}},
}


SLOW = ("next year under arch", "solvency", "office", "large block")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in STUDIES]
)
def test_each_figure_is_confirmed_and_refuted_once_it_is_moved(name):
    study, found = study_from(STUDIES[name], Path()), annuitas.value(STUDIES[name])
    given = {path: figure for path, figure in found.figures.items() if figure.value is not None}
    honest = {check.figure: check.verdict for check in verified(study, found).verification}
    assert set(honest.values()) == {"confirmed"}
    assert set(honest) >= {*given, *found.series}

    def moved(figure):
        # A simulated reference is coarser than an exact figure.
        step = 20 * figure.error + (0.1 if figure.interval else 1e-3) * (1 + abs(figure.value))
        ends = figure.interval and tuple(end + step for end in figure.interval)
        return dataclasses.replace(figure, value=figure.value + step, interval=ends)

    wrong = dataclasses.replace(
        found,
        figures={path: moved(figure) for path, figure in given.items()},
        series={path: [x * 1.000001 for x in series] for path, series in found.series.items()},
    )
    passed = {c.figure for c in verified(study, wrong).verification if c.verdict != "refuted"}
    assert not passed & {*given, *found.series}


def test_a_wrong_entry_is_refuted_beside_a_missing_one():
    tables = STUDIES["one life"]
    found = annuitas.value(tables)
    wrong = dataclasses.replace(found, series={"expected.cashflows": [5.0, None]})
    assert verified(study_from(tables, Path()), wrong).verification[-1].verdict == "refuted"


def test_a_reserve_that_is_surely_zero_is_confirmed():
    tables = {"interest": MODELS[4], "cashflows": {"amounts": [1]}, "report": {"next_year": True}}
    assert {c.verdict for c in annuitas.value(tables, verify=True).verification} == {"confirmed"}


def test_what_is_beyond_reach_is_listed_and_does_not_fail(run, write, tmp_path):
    study = '[interest]\nmodel = "wiener"\nmean = 0.05\nsigma = 1e-6\n'
    path = write(study + "[cashflows]\namounts = [1, 2]")
    ran = run("value", path, "--verify", "--json")
    assert ran.status == 0
    assert "cancellation" in ran.json["not_checked"]["kurtosis"]
    assert "kurtosis" not in [check["figure"] for check in ran.json["verification"]]
    annuitas.value(path, verify=True, report=tmp_path / "report.md")
    assert "Not checked (" in (tmp_path / "report.md").read_text()


def test_a_mean_beyond_reach_is_undecided_and_no_pass(run, write, monkeypatch):
    monkeypatch.setattr("annuitas.verify.valuations.lifetimes.MAX_ROWS", 0)
    study = 'interest = { model = "constant", rate = 0.01 }\n[[policy]]\nproduct = "bond"\nterm = 2'
    ran = run("value", write(study), "--verify", "--json")
    assert (ran.status, ran.json["verification"][0]["verdict"]) == (1, "undecided")


@pytest.mark.slow
def test_no_figure_of_a_random_study_is_refuted():
    study = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/false_alarms.py"))["study"]
    checks = []
    for number in range(16):
        try:
            checks += annuitas.value(study(number), verify=True).verification
        except annuitas.InputError:
            continue
    assert len(checks) > 150
    assert [check for check in checks if check.verdict == "refuted"] == []
