"""Quantities under models that are written as equations."""

import itertools
import math
from statistics import NormalDist

import numpy as np
import pytest

import annuitas
from annuitas import CheckFailed, InputError
from annuitas.symbolic.calculus import linear_systems
from annuitas.symbolic.models.laws import Law
from annuitas.verify.references import densities

NORMAL = "y(t) ~ Normal(mean = 0.04, variance = 0.016)"
VARYING = "y(t) ~ Normal(mean = if(t <= 3, 0.04, 0.03), variance = if(t <= 3, 0.02, 0.03))"
THREE = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
FUND = "moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1)) - AL*j/(1 + j)); F(0) = F0"
RATES = {"j": 0.06, "s": 0.02}
HARDY = {"mu1": 0.0123, "sigma1": 0.0347, "mu2": -0.0157, "sigma2": 0.0778}
HARDY |= {"p12": 0.0371, "p21": 0.2101}
AR = {"mu": 0.06, "phi1": 0.9, "sigma": 0.01}


def value(what, model, **at):
    return float(annuitas.derive(what, model).value(at))


@pytest.mark.parametrize(
    ("what", "model", "at", "expected"),
    [
        ("Var[accumulation_due(5)]", NORMAL, {}, 1.260761),
        ("Var[v(5)]", NORMAL, {}, 0.0604788),
        ("Var[1/v(5)]", VARYING, {}, 0.206044),
        ("SD[accumulation_due(15)]", THREE, {}, 1.471545),
        ("P[1/v(5) > 1.4]", THREE, {}, 51 / 243),
        ("Var[accumulation_due(n)]", "moments", RATES | {"n": 10}, 0.302349),
        ("Var[sum(k*v(k-1)/v(n), k, 1, n)]", "moments", RATES | {"n": 10}, 5.126689),
        ("SD[1/v(12)]", "regimes", HARDY, 0.181591),
        ("Var[annuity(30)]", "AR(1)", AR, 7.4501473),
        ("P[14000/v(4) > 20000]", "1 + i ~ LogNormal(mean = 1.05, variance = 0.007)", {}, 0.292077),
    ],
)
def test_reference_values(what, model, at, expected):
    assert value(what, model, **at) == pytest.approx(expected, rel=3e-6)


SMOOTHED = "i(t) = 0.05 + 0.5*(i(t-1) - 0.05) + e(t); i(0) = 0.05; e(t) ~ Normal(0, 0.1)"
TREE = "i(t) = i(t-1)*u(t); i(0) = 0.05; u(t) ~ Discrete(1.2: 0.5, 1/1.2: 0.5)"
BY_YEAR = "i(1) ~ Discrete(3%: 0.5, 5%: 0.5); i(2) ~ Uniform(0.02, 0.08); i(3) = 0.06"


@pytest.mark.parametrize(
    ("what", "model", "at", "expected"),
    [
        ("E[1/v(3)]", SMOOTHED, {}, 1.1720625),
        ("E[annuity(3)]", TREE, {}, 2.717221),
        ("E[1/v(4)]", BY_YEAR, {}, 1.04 * 1.05 * 1.06**2),
        ("E[1/v(2)]", "i(t) = e(t) + e(t-1)/2; e(t) ~ Moments(0, s)", {"s": 0.2}, 1.02),
        ("E[v(k)/v(n)]", "moments", {"j": 0.08, "k": 2, "n": 6}, 1.08**4),
        ("E[sum(1/v(2*k), k, 1, n)]", "moments", {"j": 1, "n": 3}, 4 + 16 + 64),
    ],
)
def test_beyond_the_closed_systems(what, model, at, expected):
    assert value(what, model, **at) == pytest.approx(expected, rel=3e-7)


@pytest.mark.slow
def test_a_fund_under_an_autoregression():
    fund = value("Var[F(t)]", "AR(1); F(t) = exp(y(t))*(F(t-1) + 1); F(0) = 0", t=9, **AR)
    assert fund == pytest.approx(value("Var[accumulation_due(9)]", "AR(1)", **AR), rel=1e-13)


@pytest.mark.slow
def test_the_variance_of_a_perpetuity_under_an_autoregression():
    long = value("Var[annuity(800)]", "AR(1)", **AR)
    assert value("Var[annuity(oo)]", "AR(1)", **AR) == pytest.approx(long, rel=1e-14)


def test_arbitrary_payments():
    derived = annuitas.derive("Var[sum(c(k)*v(k - 1)/v(n), k, 1, n)]", "moments")
    at = RATES | {"n": 10, "c": list(range(1, 11))}
    assert float(derived.value(at)) == pytest.approx(5.126689, rel=1e-6)
    with pytest.raises(InputError, match="the list c must have n entries"):
        derived.value(at | {"n": 11})


@pytest.mark.parametrize(("amount", "at"), [("1/k", {}), ("c(k)", {"c": [1, 0.5]})])
def test_a_sum_reads_no_term_before_its_first(amount, at):
    found = value(f"E[sum({amount}/v(k + 2), k, 1, n)]", "moments", j=1, n=2, **at)
    assert found == 8 + 16 / 2


def test_a_variance_is_also_given_in_annuities_certain():
    last = annuitas.derive("Var[accumulation_due(n)]", "moments").steps[-1]
    assert last.evidence == "tested"
    assert "s_due_certain(n, j)**2" in str(last.right)


def test_the_variance_of_an_accumulation_is_short():
    found = annuitas.derive("Var[accumulation_due(n)]", "moments").to_dict()
    definitions = (f"{name} = {body}" for name, body in found["where"].items())
    assert len("".join([found["result"], *definitions])) <= 300


def test_a_sum_of_moments():
    found = value("sum(Var[1/v(k)], k, 1, n)", "moments", j=0, s=1, n=6)
    assert found == sum(2**k - 1 for k in range(1, 7))


def test_the_pension_funds_limit_and_its_condition():
    derived = annuitas.derive("limit(Var[F(t)], t, oo)", FUND)
    at = {"j": 0.05, "s": 0.1, "k": 0.2, "AL": 3}
    expected = 9 * 0.01 / (1.05**2 * (1 - 0.64 * (1.05**2 + 0.01)))
    assert float(derived.value(at)) == pytest.approx(expected, rel=1e-13)
    with pytest.raises(InputError, match="not stable"):
        derived.value(at | {"k": 0.05})


def test_rates_that_coincide_have_their_own_case():
    """At j = 0, E[1 + i] is 1. Two payments accumulate to 2 + i."""
    assert value("Var[accumulation(n)]", "moments", j=0, s=0.2, n=2) == pytest.approx(0.04)


@pytest.mark.parametrize("sign", [">", ">=", "<", "<="])
def test_a_tie_counts_only_where_the_comparison_allows_it(sign):
    growths = [a * b for a, b in itertools.product((103, 106, 109), repeat=2)]
    holds = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}[sign]
    expected = holds(growths, 103 * 106).mean()
    assert value(f"P[1/v(2) {sign} 1.0918]", THREE) == pytest.approx(expected)


@pytest.mark.slow
def test_a_lognormal_tail():
    law, at = NormalDist(0.6, 0.1 * math.sqrt(10)), {"mu": 0.06, "sigma": 0.1}
    assert value("Quantile[1/v(10), 0.995]", "iid", **at) == pytest.approx(
        math.exp(law.inv_cdf(0.995))
    )
    shifted = NormalDist(law.mean + law.variance, law.stdev)
    call = math.exp(0.65) * (1 - shifted.cdf(math.log(2))) - 2 * (1 - law.cdf(math.log(2)))
    assert value("E[max(1/v(10) - 2, 0)]", "iid", **at) == pytest.approx(call)


def test_a_fund_that_starts_below_zero_stays_there():
    derived = annuitas.derive("P[F(3) > -1]", f"{NORMAL}; F(t) = F(t-1)*exp(y(t)); F(0) = F0")
    below = NormalDist(0.12, math.sqrt(0.048)).cdf(0)
    assert [float(derived.value({"F0": x})) for x in (2, 0, -1)] == pytest.approx([1, 1, below])


def test_a_lifetime_under_certain_interest():
    at = {"j": 0.25, "s": 0, "q": [0.1, 0.2, 0.5]}
    expected = 0.1 * 0.8 + 0.9 * 0.2 * 0.8**2 + 0.9 * 0.8 * 0.8**3
    assert value("E[v(K+1)]", "lognormal; K ~ Lifetime(q)", **at) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("what", "on_death_in_year"),
    [
        ("E[annuity_due(min(K + 1, 6))]", lambda k: sum(0.8**m for m in range(min(k + 1, 6)))),
        ("E[if(K < 5, v(K + 1), 0)]", lambda k: 0.8 ** (k + 1) * (k < 5)),
        ("E[sum(v(k), k, 5, K)]", lambda k: sum(0.8**m for m in range(5, k + 1))),
        ("E[min(K, 3)]", lambda k: min(k, 3)),
    ],
)
def test_contracts_with_a_term(what, on_death_in_year):
    expected = sum(0.9**k * (0.1 if k < 7 else 1) * on_death_in_year(k) for k in range(8))
    found = value(what, "lognormal; K ~ Lifetime(q)", j=0.25, s=0, q=[0.1] * 8)
    assert found == pytest.approx(expected)


def test_payments_and_spreads_that_change_late():
    stepped = value("E[sum(if(k <= 8, 1, 2)*v(k), k, 1, n)]", "lognormal", j=0.25, s=0, n=10)
    assert stepped == pytest.approx(sum(0.8**k * (1 + (k > 8)) for k in range(1, 11)))
    walk = "u(t) ~ Normal(0, if(t < 7, 1, 2)); x(t) = x(t-1) + u(t); x(0) = 0"
    assert value("Var[x(9)]", walk) == 6 + 3 * 4
    assert value("E[sum(2^if(k < 7, k, 0)*u(k)^2, k, 1, 8)]", walk) == 126 + 2 * 4


def test_a_limit_that_needs_a_negative_rate():
    model = "moments; F(t) = (1 + i(t))*F(t-1) + c; F(0) = 0"
    assert value("limit(E[F(t)], t, oo)", model, j=-0.1, c=2) == pytest.approx(20)


@pytest.mark.parametrize(("j", "expected"), [(0.5, 1 + 2 * 1.5), (0, 3)])
def test_a_derivative_also_where_rates_coincide(j, expected):
    found = value("diff(E[accumulation(n)], j)", "moments", j=j, s=0.1, n=3)
    assert found == pytest.approx(expected)


def test_an_index_does_not_capture_a_parameter():
    model = "i(t) ~ Moments(k, s); c = 2*k"
    assert value("E[sum(c/v(k), k, 1, 2)]", model, k=0.5) == pytest.approx(1.5 + 1.5**2)


def test_a_long_sum_keeps_the_domain_and_the_value_of_its_model():
    short, long = (annuitas.derive(f"E[sum(v(k), k, 1, {n})]", "AR(1)") for n in (3, 40))
    assert long._derivation.domain.parameters == short._derivation.domain.parameters
    each = annuitas.derive("E[v(t)]", "AR(1)")
    expected = sum(each.value(AR | {"t": t}) for t in range(1, 41))
    assert float(long.value(AR)) == pytest.approx(float(expected), rel=1e-13)


def test_generated_code():
    code, module = annuitas.generate("Var[accumulation_due(n)]", "moments", name="spread"), {}
    exec(code.source, module)
    assert module["spread"](j=0.06, s=0.02, n=10) == pytest.approx(0.302349, rel=2e-6)


def test_a_tie_is_left_to_exact_arithmetic():
    what, model = "P[1/v(3) >= x]", "i(t) ~ Discrete(a: 0.5, 0: 0.5)"
    assert value(what, model, a=0.15, x=1.3225) == 0.5
    with pytest.raises(ValueError, match="within rounding of a tie"):
        annuitas.generate(what, model)(a=0.15, x=1.3225)


def test_a_model_from_a_file(tmp_path):
    (path := tmp_path / "mine.model").write_bytes(b"\xef\xbb\xbf# mine\r\ni(t) ~ Moments(j, s)\r\n")
    assert value("E[1/v(2)]", str(path), j=0.5) == 2.25


@pytest.mark.parametrize(
    ("what", "model", "words"),
    [
        ("E[1/v(n)]", SMOOTHED, "statement 1 .* multiplies up"),
        ("E[v(1)]", "moments", "statement 1 .* Moments does not fix"),
        ("Skew[1/v(2)]", "moments", "moment of order 3"),
        ("E[x(t)]", f"{NORMAL}; x(t) = x(t-1)^2 + y(t); x(0) = 1", "statement 2 .* not linear"),
        ("E[x(t)]", f"{NORMAL}; x(t) = x(t-1) + y(t)", "statement 2 .* no start"),
        ("E[annuity(oo)]", "y(t) ~ Normal(0, 0.1)", "infinite"),
        ("E[v(n)]", "y(t) ~ Laplace(0, if(t < 9, 0.1, 2))", "infinite under Laplace"),
        ("E[v(n)]", "y(t) ~ Laplace(0, t/10)", "depends on t"),
        ("E[v(K - 1)]", "lognormal; K ~ Lifetime(q)", "may not hold"),
        ("E[v(1)] + y(2)", NORMAL, "is random"),
        ("E[v(s)]", "lognormal", "cannot be a time"),
        ("policy-reserves", "lognormal", "needs the model"),
    ],
)
def test_refusals(what, model, words):
    with pytest.raises(InputError, match=words):
        annuitas.derive(what, model)


def test_a_result_for_given_moments_is_tried_under_several_laws(monkeypatch):
    right, seeds = densities._with_moments, set()
    monkeypatch.setattr(densities, "_with_moments", lambda *a: seeds.add(a[1]) or right(*a))
    annuitas.derive("Var[1/v(2)]", "i(t) ~ Moments(0.0123, 0.02)")
    assert len(seeds) >= 3


def test_a_slip_in_a_law_is_caught(monkeypatch):
    right = Law.lognormal_power
    monkeypatch.setattr(Law, "lognormal_power", lambda law, k: right(law, k) * (1 + (k == -2)))
    with pytest.raises(CheckFailed):
        annuitas.derive("Var[annuity(n + 1)]", "lognormal")


def test_a_slip_in_the_case_of_equal_rates_is_caught(monkeypatch):
    right = linear_systems.System.recurrence
    monkeypatch.setattr(linear_systems.System, "recurrence", lambda *own: 2 * right(*own))
    with pytest.raises(CheckFailed):
        annuitas.derive("E[accumulation(n + 1)]", "moments")
