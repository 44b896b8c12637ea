"""Studies under a model that is written as equations."""

import math
import pickle

import numpy as np
import pytest

import annuitas
from annuitas.bridge import systems
from annuitas.errors import CheckFailed
from annuitas.inputs.study.reading import study_from
from annuitas.numeric.models.choice import model_for

THREE_RATES = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
HARDY = {
    "mu1": 0.0123,
    "mu2": -0.0157,
    "sigma1": 0.0347,
    "sigma2": 0.0778,
    "p12": 0.0371,
    "p21": 0.2101,
}
FLOOR = "u(t) ~ Normal(0, 0.01); y(t) = max(0, 0.02 + 0.6*(y(t-1) - 0.02) + u(t))"
SWITCH = "R(t) ~ Markov([[0.9, 0.1], [0.3, 0.7]])"
LIVES = {
    "mortality": {"law": "gompertz", "B": 0.0001, "c": 1.1},
    "policy": [
        {"product": "endowment", "age": 60, "term": 8, "premium": "net", "count": 3},
        {"product": "temporary annuity", "age": 70, "term": 6, "benefit": 0.1},
    ],
}


def value(text, flows=None, parameters=None, verify=False, **tables):
    interest = {"equations": text, "parameters": parameters or {}}
    tables |= {"cashflows": flows} if flows else {}
    return annuitas.value({"interest": interest, **tables}, verify=verify)


def saved(amounts, years=None):
    """Payments from time 0, accumulated."""
    times = list(range(len(amounts)))
    return {"amounts": list(amounts), "times": times, "accumulate_to": years or len(amounts)}


def assert_confirmed(found, least):
    assert [check for check in found.verification if check.verdict != "confirmed"] == []
    assert len(found.verification) >= least


VARYING = "y(t) ~ Normal(mean = if(t <= 3, 0.04, 0.03), variance = if(t <= 3, 0.02, 0.03))"
UNEQUAL = "i(t) ~ Discrete(0.04: 0.4, 0.06: 0.2, 0.08: 0.4)"
NORMAL = "y(t) ~ Normal(mean = 0.04, variance = 0.016)"


@pytest.mark.parametrize(
    ("text", "parameters", "flows", "mean", "variance"),
    [
        (NORMAL, {}, saved([1] * 5), 5.787734, 1.260761),
        (NORMAL, {}, {"amounts": [1], "times": [5]}, math.exp(-0.16), 0.0604788),
        (VARYING, {}, saved([1], 5), 1.271249, 0.206044),
        (UNEQUAL, {}, saved([1000], 10), 1790.848, 95.6326**2),
        (THREE_RATES, {}, saved([1] * 15), 24.672528, 1.471545**2),
        ("moments", {"j": 0.06, "s": 0.02}, saved([1] * 10), 13.971643, 0.302349),
        ("moments", {"j": 0.06, "s": 0.02}, saved(range(1, 11)), 70.165687, 5.126689),
        ("moments", {"j": 0.05, "s": 0.1}, saved([1], 7), 1.05**7, 1.1125**7 - 1.05**14),
        ("regimes", HARDY, saved([1], 12), 1.117638, 0.181591**2),
    ],
)
def test_textbook_moments(text, parameters, flows, mean, variance):
    found = value(text, flows, parameters)
    assert [found.mean, found.sd**2] == pytest.approx([mean, variance], rel=5e-6)
    assert found.figure("sd").method.startswith("exact")


def test_textbook_probabilities():
    found = value(THREE_RATES, saved([1], 5), report={"above": 1.4})
    assert found["probability.above.1.4"] == pytest.approx(51 / 243, rel=1e-12)
    found = value("lognormal", saved([1], 15), {"j": 0.08, "s": 0.02})
    assert found[f"probability.below.{0.95 * found.mean}"] == pytest.approx(0.248451, abs=1e-6)
    found = value("1 + i ~ LogNormal(mean = 1.05, variance = 0.007)", saved([14000], 4))
    assert found["probability.above.20000"] == pytest.approx(0.292077, abs=1e-6)


def test_an_outcome_at_the_level_is_neither_above_nor_below():
    level = {"above": "1.03*1.06*1.09", "below": "1.03*1.06*1.09"}
    found = value(THREE_RATES, saved([1], 3), report=level)
    chances = [f.value for path, f in found.figures.items() if path.startswith("probability")]
    # Six orders of the three rates tie with it, and 1.06 cubed is just above.
    assert chances == pytest.approx([11 / 27, 10 / 27])


def test_one_payment_has_an_exact_law_however_far_off():
    found = value("i(t) ~ Discrete(0.02: 0.5, 0.06: 0.5)", saved([1], 60))
    level = 1.02**25 * 1.06**35
    expected = sum(math.comb(60, k) for k in range(36, 61)) / 2**60
    assert found[f"probability.above.{level}"] == pytest.approx(expected, rel=1e-11)


def test_an_autoregression_is_the_model_of_that_name():
    parameters, flows = {"mu": 0.06, "phi1": 0.9, "sigma": 0.01}, {"amounts": [1] * 30}
    found = value("AR(1)", flows, parameters, report={"next_year": True, "quantiles": 0.9})
    interest = {"model": "arima", "mean": 0.06, "ar": [0.9], "sigma": 0.01}
    own = annuitas.value({"interest": interest, "cashflows": flows, "report": {"next_year": True}})
    assert found.sd**2 == pytest.approx(7.4501473, abs=1e-7)
    for path in ("kurtosis", "next_year.reserve.sd", "next_year.addition"):
        assert found[path] == pytest.approx(own[path], rel=1e-8)


def test_moments_fix_no_distribution_and_no_discount_factor():
    found = value("i(t) ~ Moments(0.05, 0.1, 0.5)", saved([1], 1), report={"quantiles": 0.5})
    assert found["skewness"] == pytest.approx(0.5)
    assert "order 4" in found.figure("kurtosis").method
    assert "fixes no law" in found.figure("quantiles.0.5").method
    with pytest.raises(annuitas.InputError, match=r"statement 1.*does not fix.*accumulate_to"):
        value("i(t) ~ Moments(0.05, 0.1)", {"amounts": [1]})


@pytest.mark.parametrize(
    ("text", "finite"), [("i(t) ~ Normal(0.05, 0.01)", 0), ("y(t) ~ Laplace(0.05, 0.8)", 1)]
)
def test_an_infinite_moment_is_not_simulated(text, finite):
    found = value(text, {"amounts": [1, 1]})
    assert [x is not None for x in (found.mean, found.sd)] == [k < finite for k in range(2)]
    assert "finite" in found.figure("sd").method


def test_a_floor_is_simulated_with_its_error():
    found = value("x(t) ~ Normal(0, 0.1); y(t) = max(x(t), 0)", {"amounts": [0, 1]})
    yearly = 0.5 + math.exp(0.005) * math.erfc(0.1 / math.sqrt(2)) / 2
    low, high = found.figure("mean").interval
    assert abs(found.mean - yearly**2) < high - low < 1e-2
    assert "simulated" in found.notes[-1]


def test_a_wrong_formula_is_never_used(monkeypatch):
    right = systems._by_period
    monkeypatch.setattr(systems, "_by_period", lambda xs: right([x + x / 10**6 for x in xs]))
    with pytest.raises(CheckFailed, match="its equations give"):
        value("i(t) ~ Uniform(0.01, 0.0731)", {"amounts": [1]})


def test_a_file_is_relative_to_the_study_and_can_be_confined(tmp_path):
    (folder := tmp_path / "a=b").mkdir()
    (tmp_path / "m.model").write_text("i(t) = j")
    study = '[interest]\nequations = "../m.model"\nparameters = {j = "1/4"}\n'
    (folder / "s.toml").write_text(study + "[cashflows]\namounts = [1]")
    assert annuitas.value(folder / "s.toml").mean == pytest.approx(0.8)
    with pytest.raises(annuitas.InputError, match="confined"):
        annuitas.value(folder / "s.toml", confine=True)
    (tmp_path / "m.model").write_text("")
    with pytest.raises(annuitas.InputError, match="no statements"):
        annuitas.value(folder / "s.toml")


def test_a_model_object_serves_and_its_paths_can_be_sent_to_a_worker(tmp_path):
    interest = {"model": annuitas.Model("i(t) ~ Uniform(0, b)"), "parameters": {"b": 1}}
    tables = {"interest": interest, "cashflows": {"amounts": [1]}}
    assert annuitas.value(tables).mean == pytest.approx(math.log(2))
    paths = model_for(study_from(tables, tmp_path).basis.interest).paths(np.ones(3))
    assert pickle.loads(pickle.dumps(paths)) == paths


@pytest.mark.parametrize(
    ("text", "parameters", "words"),
    [
        ("lognormal", {"j": 0.05}, "needs a value for s"),
        ("lognormal", {"j": 0.05, "s": 0.1, "sd": 1}, "no parameter 'sd'"),
        ("lognormal", {"j": 0.05, "s": -0.1}, "statement 1 .* not the parameters"),
        ("c = 2; i(t) = c", {"c": 1}, "statement 1 .* defined here"),
        ("x(t) ~ Normal(0, 1)", {}, "defines no interest"),
        ("u(t) ~ Normal(0, 0.01); y(t) = y(t-1) + u(t)", {}, r"statement 2 .* give y\(0\)"),
        ("y(t) = y(t-2); y(0) = 0.1", {}, r"give y\(-1\)"),
        ("y(t) ~ Normal(0, 0.1 - t/35)", {}, "at time 4"),
        ("i(t) ~ Discrete(0: t/4, 0.1: 1 - t/4)", {}, "at time 5"),
        ("regimes", HARDY | {"p12": 0, "p21": 0}, r"give R\(0\)"),
        ("regimes", HARDY | {"p12": 1.5}, "negative"),
        (f"{SWITCH}; R(0) = 1; i(t) = R(t-2)/100", {}, r"R\(-1\) is needed"),
        ("lognormal", {"j": [0.05, 0.04], "s": 0.1}, "j must be one number"),
        ("lognormal", {"j": [0.05, True], "s": 0.1}, r"parameters.j\[2\]: must be a number"),
        ("missing.model", {}, "cannot read"),
    ],
)
def test_refusals(text, parameters, words):
    with pytest.raises(annuitas.InputError, match=words):
        value(text, {"amounts": [1] * 6}, parameters)


def test_a_percentage_is_warned_of():
    assert "warning" in value("lognormal", {"amounts": [1]}, {"j": 6, "s": 2}).notes[-1]


MODELS = [
    THREE_RATES,
    VARYING,
    FLOOR,
    "i(t) ~ Uniform(0.02, 0.05 + t/100)",
    "i ~ Uniform(0.02, 0.08)",
    "i(t) ~ LogNormal(mean = 0.05, sd = 0.02)",
    "u(t) ~ Gamma(4, 0.01); n(t) ~ Poisson(0.1); y(t) = u(t) - 0.2*n(t)",
    "u(t) ~ Laplace(0, 0.02); y(t) = 0.05 + 0.5*(y(t-1) - 0.05) + u(t)",
    "u(t) ~ Uniform(-0.05, 0.05); y(t) = 0.05 + u(t) - 0.4*u(t-1); u(0) = 0.01",
    "m ~ Discrete(0.02: 0.3, 0.06: 0.7); u(t) ~ Normal(0, 0.05); y(t) = m + u(t)",
    f"{SWITCH}; R(0) = 2; y(t) ~ Laplace(if(R(t) == 1, 0.06, -0.02), 0.05)",
    f"{SWITCH}; i(t) = if(R(t) == 1, 0.06, 0.01) + if(R(t-1) == 1, 0.01, 0)",
    "b(t) ~ Bernoulli(0.5); i(t) = i(t-1)*(0.8 + 0.45*b(t)); i(0) = 0.05",
    "a(t) ~ Normal(0, 0.01); b(t) ~ Normal(0, 0.02); x(t) = 0.5*x(t-1) + 0.1*y(t-1) + a(t);"
    "y(t) = 0.03 + 0.3*y(t-1) + x(t) + b(t)",
]


@pytest.mark.slow
@pytest.mark.parametrize("text", MODELS)
def test_the_reference_confirms_flows_accumulations_and_blocks(text):
    tables = {"report": {"quantiles": 0.9, "above": 6.2}, "simulation": {"paths": 4096}}
    flows = {"amounts": [1, 2, -1, 1, 3, 1], "accumulate_to": 4}
    assert_confirmed(value(text, flows, verify=True, **tables), 7)
    assert_confirmed(value(text, verify=True, **tables, **LIVES), 10)


@pytest.mark.slow
@pytest.mark.parametrize("text", [THREE_RATES, MODELS[5], MODELS[6], MODELS[10], MODELS[13]])
def test_the_reference_confirms_next_year_and_perpetuities(text):
    found = value(text, {"amounts": [1] * 5}, verify=True, report={"next_year": True})
    assert_confirmed(found, 12)
    found = value(text, verify=True, perpetuity={"growth": -0.02}, report={"moments": 2})
    assert_confirmed(found, 6)


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0, 0.6])
def test_a_shock_is_the_surprise_in_the_force(phi):
    text = f"z(t) ~ Normal(1, 2); y(t) = 0.05 + {phi}*(y(t-1) - 0.05) + (1 - z(t))/100; y(0) = 0.02"
    tables = {"report": {"given_shock": 0.1, "shocks": [0.01, -0.03]}, **LIVES}
    found = value(text, verify=True, **tables)
    assert_confirmed(found, 12)
    interest = {"model": "arima", "mean": 0.05, "sigma": 0.02, "ar": [phi], "past_rates": [0.02]}
    own = annuitas.value({"interest": interest, **tables})
    for path in ("next_year.given_shock.0.1", "next_year.sd_given_shock.0.1", "later_reserves.2"):
        assert found[path] == pytest.approx(own[path], rel=1e-9)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("i(t) = if(t < 6, 0.05, 0.02)", 1.05**-5 * 1.02**-3),
        ("u(t) ~ Normal(0, 0.1); y(t) = u(t) + if(t > 6, 0.05, 0)", math.exp(8 * 0.005 - 0.1)),
        ("u(t) ~ Normal(0, 0.1); y(t) = u(t) - u(t-5)", math.exp(10 * 0.005)),
        ("1 + i(t) ~ Gamma(2500, 1.05/2500)", (2500 / 2499 / 1.05) ** 8),
    ],
)
def test_late_changes_long_lags_and_narrow_laws(text, mean):
    assert value(text, {"amounts": [1], "times": [8]}).mean == pytest.approx(mean, rel=1e-12)


def test_one_uniform_rate_for_all_time_has_exact_moments():
    found = value("i ~ Uniform(0.02, 0.08)", saved([1], 10))
    first, second = ((1.08 ** (k + 1) - 1.02 ** (k + 1)) / (k + 1) / 0.06 for k in (10, 20))
    assert [found.mean, found.sd**2] == pytest.approx([first, second - first**2], rel=1e-11)


def test_a_list_serves_by_period_or_by_regime():
    lists = {"m": [0.04, 0.04, 0.04, 0.03], "w": ["2/100"] * 3 + [0.03]}
    found = value("y(t) ~ Normal(mean = m(t), variance = w(t))", saved([1], 5), lists)
    assert [found.mean, found.sd**2] == pytest.approx([1.271249, 0.206044], rel=5e-6)
    lists = {"mu": [0.0123, -0.0157], "sigma": [0.0347, 0.0778], "p12": 0.0371, "p21": 0.2101}
    assert value("regimes", saved([1], 12), lists).mean == pytest.approx(1.117638, rel=1e-6)
