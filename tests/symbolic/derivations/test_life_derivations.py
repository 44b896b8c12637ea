import math
from dataclasses import replace

import pytest

import annuitas
from annuitas.symbolic.derivations import requests
from annuitas.verify.steps.obligations import confirm

INTEREST = {"mu": 0.05, "sigma": 0.1, "theta1": -0.3}
Q = [0.02, 0.05, 0.1, 0.2, 0.4, 1]
POLICY = {"q": Q, "k": 1, "P": 0.2, "benefit": [3] * 6, "payment": [1] * 6}


def valued(count=1, **tables):
    policy = {
        "product": "whole life",
        "age": 0,
        "duration": 1,
        "benefit": 3,
        "premium": 0.2,
        "count": count,
    }
    interest = {"model": "arima", "mean": 0.05, "sigma": 0.1, "theta": [-0.3]}
    return annuitas.value(
        {"interest": interest, "mortality": {"q": Q}, "policy": [policy], **tables}
    )


def floats(what, point, **options):
    found = annuitas.derive(what, "MA(1)", **options).values(INTEREST | point)
    return {name: float(number) for name, number in found.items()}


def test_general_moments_formula_e_and_valuation_agree():
    one = valued()
    general = floats("life-moments", POLICY)
    raw = floats("whole-life", {"q": Q, "k": 1, "P": 0.2, "b": 3}, order=4)
    m1, m2, m3, m4 = (raw[f"moment{k}"] for k in (1, 2, 3, 4))
    assert (general["reserve"], general["loss_square"]) == pytest.approx((m1, m2), rel=1e-13)
    assert one.mean == pytest.approx(m1)
    assert one.kurtosis * one.sd**4 == pytest.approx(
        m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4, rel=1e-10
    )


def test_propositions_4_and_6_agree_with_valuation():
    income = [10, 20, 30, 0, 5, 0]
    block = valued(50, assets={"amounts": income})
    assert floats("block-variance", POLICY | {"count": 50})["variance"] == pytest.approx(
        block.sd**2
    )
    surplus = floats("surplus-variance", POLICY | {"count": 50, "income": income})
    assert surplus["matching_index"] == pytest.approx(block["surplus.matching_index"])
    assert surplus["variance"] == pytest.approx(block["surplus.variance"])


def test_a_closed_form_with_equal_ratios_falls_back_on_the_recursion():
    annuity = annuitas.derive("annuity-certain", "iid")
    assert annuity.value({"mu": 0, "sigma": 0, "N": 7}) == 49
    assert annuity["moment1"].value({"mu": "0.005", "sigma": "0.1", "N": 7}) == pytest.approx(7)


@pytest.mark.parametrize(
    ("what", "model", "options"),
    [
        ("life-moments", "MA(1)", {"noise": "generic", "start": "known"}),
        ("life-moments", "iid", {"noise": "gamma"}),
        ("time-reversal", "MA(1)", {"order": 5}),
        ("random-payments", "MA(1)", {"order": 3}),
        ("annuity-certain", "MA(1)", {"order": 4, "noise": "generic"}),
        ("block-variance", "ARIMA(1,1,1)", {}),
        ("policy-reserves", "iid", {"noise": "generic"}),
        ("shock-moments", "iid", {"order": 5, "noise": "generic"}),
    ],
)
@pytest.mark.slow
def test_every_step_holds(what, model, options):
    assert annuitas.derive(what, model, **options).steps[-1].evidence == "tested"


@pytest.mark.parametrize(
    "what",
    [
        "life-moments",
        "whole-life",
        "random-payments",
        "surplus-variance",
        "policy-reserves",
        "shock-moments",
    ],
)
def test_an_error_planted_in_a_step_is_caught(what):
    derivation = requests.derive(what)
    for step in [s for s in derivation.steps if s.obligation != "none"][-4:]:
        with pytest.raises(annuitas.CheckFailed):
            confirm(replace(derivation, steps=(replace(step, right=step.right * 1001 / 1000),)))


@pytest.mark.parametrize(
    ("what", "point"),
    [
        ("life-moments.loss_square", POLICY),
        ("whole-life", {"q": Q, "k": 1, "P": 0.2, "b": 3}),
        ("time-reversal", {"payment": [-1, 2, 3]}),
        ("policy-reserves", POLICY | {"eps1": 0.01, "eps0": 0}),
        ("shock-moments", {"weight": [1, -2, 3], "loading": [0.5, 1, -2]}),
    ],
)
@pytest.mark.slow
def test_generated_code(what, point):
    derived = annuitas.derive(what, None if what == "shock-moments" else "MA(1)")
    code = derived.lambdify()
    at = {name: (INTEREST | point)[name] for name in code.arguments}
    found = code(**at)
    found = next(iter(found.values())) if isinstance(found, dict) else found
    assert found == pytest.approx(float(derived.value(at)), rel=1e-13)


def test_lists_on_the_command_line(run):
    at = ["mu=0", "sigma=0", "payment=1,2,3"]
    assert float(run("derive", "time-reversal", "--at", *at, "--json").json["value"]) == 36
    at = ["mu=0", "sigma=0", "b=1", "P=0", "k=0", "q=0.5,1.5"]
    assert run("derive", "whole-life", "--at", *at).refused("q", "0 to 1")
    assert run("derive", "random-payments", "--model", "AR(1)").refused("MA(1)")


@pytest.mark.parametrize("digits", [8, 20, 40])
def test_ratios_that_are_equal_only_before_rounding(digits):
    derived = annuitas.derive("annuity-certain")
    for mu, sigma in ((0.01, 0.1), (0.005, 0.1), (0.02, 0.2), (0.015, 0.1), (0.06, 0.2)):
        pairs = ((s, t) for s in range(10) for t in range(10))
        spreads = ((s + t, s + t + 2 * min(s, t)) for s, t in pairs)
        true = sum(math.exp(sigma**2 * spread / 2 - mu * time) for time, spread in spreads)
        found = derived.value({"mu": mu, "sigma": sigma, "N": 10}, digits)
        assert float(found) == pytest.approx(true, rel=1e-8)
    with pytest.raises(annuitas.InputError, match="infinite"):
        annuitas.derive("perpetuity").value({"mu": 0.01, "sigma": 0.1}, digits)


def test_a_divisor_lost_in_rounding_gets_more_digits_or_no_value(write):
    def verdict(quantity, printed):
        claim = f"[[claim]]\nid = 'x'\nquantity = '{quantity}'\nprinted = '{printed}'"
        return annuitas.check(write(claim)).claims[0].verdict

    assert verdict("1/(exp(1e-60) - 1)", "1.000e60") == "confirmed"
    assert verdict("1/(sin(1/3)^2 + cos(1/3)^2 - 1)", "1.0") == "undecided"


def test_an_annuity_certain_under_a_lognormal_rate():
    found = annuitas.derive("annuity-certain", "lognormal").values({"j": 0.06, "s": 0.02, "N": 10})
    spread = 1 + (0.02 / 1.06) ** 2
    first, second = spread / 1.06, spread**3 / 1.06**2
    pairs = [(s, t) for s in range(10) for t in range(10)]
    square = sum(second ** min(s, t) * first ** abs(s - t) for s, t in pairs)
    assert float(found["moment2"]) == pytest.approx(square, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "point"),
    [
        ("AR(1)", {"mu": 0.05, "sigma": 0.1, "phi1": 0.7}),
        ("MA(2)", INTEREST | {"theta2": 0.4}),
        ("regimes", {"mu1": 0.1, "mu2": 0, "sigma1": 0.1, "sigma2": 0.2, "p12": 0.1, "p21": 0.3}),
        ("y ~ Normal(mu, sigma)", {"mu": 0.05, "sigma": 0.1}),
    ],
)
def test_other_models_agree_with_the_same_quantity_asked_for_directly(model, point):
    named = annuitas.derive("annuity-certain", model).value(point | {"N": 12})
    direct = annuitas.derive("E[annuity_due(n)^2]", model).value(point | {"n": 12})
    assert float(named) == pytest.approx(float(direct), rel=1e-13)
    loss = annuitas.derive("whole-life", model).value(point | {"q": Q, "k": 1, "P": 0.2, "b": 3})
    general = annuitas.derive("life-moments.loss_square", model).value(point | POLICY)
    assert float(loss) == pytest.approx(float(general), rel=1e-13)


def test_parameters_that_vary_with_time():
    derived = annuitas.derive("time-reversal.moment1", "y(t) ~ Normal(if(t <= 1, a, b), sigma)")
    found = derived.value({"a": 0.03, "b": 0.07, "sigma": 0.1, "payment": [1, 2, 3, 4]})
    wanted = 1 + sum(k * math.exp(0.005 * (k - 1) - 0.03 - 0.07 * (k - 2)) for k in (2, 3, 4))
    assert float(found) == pytest.approx(wanted, rel=1e-13)


def test_a_model_that_does_not_suit_is_told_why(run):
    assert run("derive", "whole-life", "--model", "i(t) ~ Uniform(a, b)").refused("b has a meaning")
    assert run("derive", "perpetuity", "--model", "regimes").refused("annuity(oo)")
    assert run("derive", "annuity-certain", "--model", "moments").refused("does not fix")
