import math
import runpy
from pathlib import Path

import pytest

import annuitas
from annuitas.verify.claims.file_format import bundled
from annuitas.verify.papers import audit

BOND = {"model": "arima", "mean": 0.05, "sigma": 0.1}
STUDY = """[study.bond]
interest = { model = "arima", mean = 0.05, sigma = 0.1 }
cashflows = { amounts = [50, 50, 1050] }
"""
MA1 = 'model = "MA(1)"\nquantity = "E[v(t)]"\ngiven = "t >= 1"\n'
AT = MA1 + "at = { mu = 0.0473, sigma = 0.135, theta1 = 0.4, t = 12 }\n"


def mean(mu=0.0473, sigma=0.135, theta=0.4, t=12):
    return math.exp(-t * mu + sigma**2 * (1 + theta**2 + (t - 1) * (1 - theta) ** 2) / 2)


@pytest.fixture
def refuted(write):
    def one(claim, printed):
        text = f"{STUDY}[[claim]]\nid = 'x'\nprinted = '{printed}'\n{claim}"
        (finding,) = annuitas.check(write(text)).claims
        assert finding.verdict == "refuted"
        return finding

    return one


@pytest.mark.parametrize(
    ("printed", "words"),
    [
        (mean(mu=0.05), ["mu = 0.05 ", "rounded"]),
        (mean(theta=-0.4), ["theta1 = -0.4", "sign reversed"]),
        (mean(sigma=0.135**2), ["a variance for a standard deviation"]),
        (mean(sigma=0.135**0.5), ["a standard deviation for a variance"]),
        (mean(mu=math.log(1.0473)), ["a force for a rate"]),
        (mean(mu=math.expm1(0.0473)), ["a rate for a force"]),
        (mean(t=11), ["t = 11", "off by one"]),
        (mean(mu=0.0437), ["mu = 0.0437", "two digits swapped"]),
        (mean(theta=-0.4, t=13), ["theta1 = -0.4", "t = 13"]),
        (mean(mu=0.047, sigma=0.135**0.5), ["mu = 0.047 ", "sigma = 0.367423"]),
        (mean(t=21), ["t = 21", "digits swapped"]),
        (mean(mu=math.log(1.05)), ["mu = 0.05 ", "a force for a rate"]),
        (mean(sigma=0.4, theta=0.135), ["sigma and theta1 swapped"]),
        (mean(t=13) ** 2, ["t = 13", "squared"]),
    ],
)
@pytest.mark.slow
def test_a_slip_in_a_number_is_found(refuted, printed, words):
    cause = refuted(AT, f"{printed:.8f}").causes[0]
    assert (cause.reproduces, cause.stated, cause.by_chance) == (True, False, False)
    assert cause.share == pytest.approx(1, abs=1e-4)
    assert all(word in cause.name for word in words), cause


def test_a_fit_to_few_digits_may_be_chance(refuted):
    assert "perhaps by chance" in refuted(AT, "0.61").detail


def test_swapped_digits_of_the_printed_number(refuted):
    assert "186.3 for 168.3" in refuted('study = "bond"\nquantity = "sd"', "186.3").detail


def test_slips_in_a_study(refuted):
    def printed(amounts, **interest):
        study = {"interest": BOND | interest, "cashflows": {"amounts": amounts}}
        return f"{annuitas.value(study).sd:.4f}"

    claim = 'study = "bond"\nquantity = "sd"'
    assert "one period later" in refuted(claim, printed([0, 50, 50, 1050])).causes[0].name
    both = refuted(claim, printed([50, 50, 1050], mean=math.log(1.05), sigma=0.1**0.5))
    assert "interest.mean = 0.0487902" in both.causes[0].name
    assert "interest.sigma = 0.316228" in both.causes[0].name


def test_amounts_a_period_early(refuted):
    early = 50 + 50 * math.exp(-0.045) + 1050 * math.exp(-0.09)
    assert "earlier" in refuted('study = "bond"\nquantity = "mean"', f"{early:.3f}").causes[0].name


def test_rounded_inputs_need_no_second_slip(refuted):
    cause = refuted(AT.replace("0.0473", '"0.0473"'), f"{mean(mu=0.04734, t=11):.6f}").causes[0]
    assert cause.name == "t = 11 in place of 12 (an index off by one)"


def test_the_cause_of_one_cell_is_tried_first_on_the_next(write):
    cells = "\n".join(f"{t} {mean(theta=-0.4, t=t + 1):.7f}" for t in range(2, 12))
    table = f"[[table]]\nid = 'T'\n{AT}rows = 't'\nprinted = '''{cells}'''"
    found = annuitas.check(write(table)).claims
    assert all("theta1 = -0.4" in cell.causes[0].name for cell in found)
    assert int(found[-1].summary.split("; ")[1].split()[0]) < 5


def test_a_near_miss_has_its_share_and_nothing_is_made_up(refuted):
    near = mean() + 0.96 * (mean(theta=-0.4) - mean())
    cause = refuted(AT, f"{near:.9f}").causes[0]
    assert not cause.reproduces
    assert cause.share > 0.95
    far = refuted(AT, "31.41592653")
    assert not far.causes
    assert "none accounts for it" in far.detail


@pytest.mark.parametrize(
    ("printed", "words"),
    [
        ("exp(-t*mu + sigma^2*(1 + theta1^2 + (t - 1)*(1 + theta1)^2)/2)", "sign reversed"),
        (
            "exp(-t*mu + sigma*(1 + theta1^2 + (t - 1)*(1 - theta1)^2)/2)",
            "deviation for a variance",
        ),
        ("exp(t*mu + sigma^2*(1 + theta1^2 + (t - 1)*(1 - theta1)^2)/2)", "sign reversed"),
        ("exp(-2*t*mu + sigma^2*(1 + theta1^2 + (t - 1)*(1 - theta1)^2))", "whole formula"),
        ("exp(-t*mu + sigma^2*(1 + theta1^2 + t*(1 - theta1)^2)/2)", "off by one"),
        ("(1 + mu)^(-t)*exp(sigma^2*(1 + theta1^2 + (t - 1)*(1 - theta1)^2)/2)", "a rate"),
        ("exp(-t*mu + sigma^2*(1 + theta1^2 + t*(1 + theta1)^2)/2)", ", and "),
        (r"e^{-t\mu + \frac{\sigma^2}{2}(1 + \theta^2 + t(1 - \theta)^2)}", "off by one"),
    ],
)
def test_a_slip_in_a_formula_is_found_and_mended(refuted, write, printed, words):
    cause = refuted(MA1, printed).causes[0]
    assert cause.reproduces
    assert words in cause.name
    assert annuitas.check(write(f"[[claim]]\nid = 'x'\nprinted = '{cause.value}'\n{MA1}")).passed


def test_a_slip_in_a_definition(refuted):
    claim = MA1 + 'where.d = "mu - sigma^2*(1 + theta1)^2/2"\nwhere.C = "exp(theta1*sigma^2)"'
    assert refuted(claim, "C*exp(-t*d)").causes[0].value.startswith("d = ")


def test_a_search_that_runs_out_of_time_says_so(refuted, monkeypatch):
    monkeypatch.setattr(audit, "_SEARCH_SECONDS", -1)
    assert "cut short" in refuted(AT, "0.123456").detail


def test_frees_1990_unaided(write):
    text = bundled()["frees-1990"].read_text()
    assert "cause" not in text[text.index('id = "eq-2.7"') : text.index('id = "eq-2.8"')]
    path = write(text.replace('cause = { name = "theta = -0.15"', "# "))
    swapped, *constants = annuitas.check(path, only=["eq-2.7", "example-4.1/constants"]).claims
    assert swapped.causes[0].name.startswith("r and s swapped")
    assert swapped.causes[0].reproduces
    assert len(constants) == 3
    for found in constants:
        assert found.causes[0].name == "theta1 = -0.15 in place of -0.1465 (rounded)"
        assert (found.causes[0].reproduces, found.causes[0].stated) == (True, False)


def test_planted_errors_are_caught_with_no_false_alarm():
    measure = runpy.run_path(Path(__file__).parents[3] / "benchmarks/planted.py")["measure"]
    trials = measure(30, 0)
    assert len(trials) == 30
    assert not [trial for trial in trials if trial.before in ("refuted", "undecided")]
    assert {trial.after for trial in trials if "tolerance" not in trial.kind} == {"refuted"}
