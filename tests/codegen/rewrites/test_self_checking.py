"""Code for the results of the general rules, which estimates its own rounding."""

import math
from functools import cache

import pytest

import annuitas
from annuitas.codegen.backends import back_end

THREE = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
FUND = "moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1)) + NC - B); F(0) = F0"
derived = cache(annuitas.derive)
code = cache(lambda what, model: derived(what, model).generate())


def test_the_closed_form_serves_unless_rates_nearly_coincide():
    what = "Var[accumulation_due(n)]"
    variance = code(what, "moments")
    assert variance(0.06, 0.02, 10) == pytest.approx(0.302349, abs=1e-6)
    for j in (0, 1e-13, -2e-4):
        right = float(derived(what, "moments").value({"j": j, "s": 0.02, "n": 30}))
        assert variance([0.06, j], 0.02, 30)[1] == pytest.approx(right, rel=1e-13)
    assert variance(0.06, [0, 0.02], [10, 0]).tolist() == [0, 0]
    with pytest.raises(ValueError, match="cancel"):
        variance(0.06, 1e-12, 10)
    module = {"__name__": "generated"}
    exec(variance.source, module)
    module["Table"].append = None
    assert module[variance.name](0.01, 0.02, 1_200) == variance(0.01, 0.02, 1_200)


def test_a_discrete_probability_is_refused_only_at_a_tie():
    chance = code("P[1/v(2) > x]", THREE)
    assert chance([1.06089999999, 1.06090000001]) == pytest.approx([1, 8 / 9])
    with pytest.raises(ValueError, match="tie"):
        chance(1.0609)


@pytest.mark.slow
def test_a_lognormal_tail_keeps_its_digits_far_out():
    spread = math.sqrt(15 * math.log1p((0.02 / 1.08) ** 2))
    score = math.log(20 / 1.08**15) / spread + spread / 2
    chance = code("P[1/v(n) > x]", "lognormal")
    assert chance(j=0.08, s=0.02, x=20, n=15) == pytest.approx(
        math.erfc(score / math.sqrt(2)) / 2, rel=1e-11, abs=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("what", "model", "at"),
    [
        ("Skew[annuity(n)]", "lognormal", {"j": 0.05, "s": 0.01, "n": 20}),
        ("Quantile[y(1), p]", "iid", {"mu": 0.05, "sigma": 0.1, "p": 0.995}),
        ("Var[annuity(n)]", "AR(1)", {"mu": 0.06, "phi1": 0.9, "sigma": 0.01, "n": 200}),
        ("Var[annuity(30)]", "iid", {"mu": 0.06, "sigma": 0.01}),
        ("Skew[annuity(n)]", "AR(1)", {"mu": 0.06, "phi1": 0.5, "sigma": 0.01, "n": 30}),
        ("P[1/v(n) > x]", "i(t) ~ Discrete(0.03: 0.4, 0.06: 0.6)", {"n": 40, "x": 7}),
        (
            "Var[annuity_due(K + 1)]",
            "AR(1); K ~ Lifetime(q)",
            {"mu": 0.06, "phi1": 0.5, "sigma": 0.01, "q": [0.02] * 60},
        ),
    ],
)
def test_code_agrees_with_the_derivation(what, model, at):
    right = float(derived(what, model).value(at))
    assert code(what, model)(**at) == pytest.approx(right, rel=1e-12)


@pytest.mark.slow
def test_terms_that_cancel_inside_a_recurrence_are_noticed():
    at = {"j": -2e-5, "s": 0.0107, "k": 0, "AL": 1e9, "B": -1e9, "F0": -1e9, "NC": 1, "t": 1}
    with pytest.raises(ValueError, match="cancel"):
        code("Var[F(t)]", FUND)(**at)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["mpmath", "c", "r", "excel"])
def test_every_target(target):
    if back_end(target).tools and not back_end(target).tool():
        pytest.skip("its tool is not installed")
    found = derived("P[1/v(n) > x]", "lognormal").generate(target).certificate
    assert found.verified
    assert found.worst_error <= found.tolerance


def test_a_quantile_that_needs_a_search_has_no_code_in_mpmath():
    with pytest.raises(annuitas.NotComputable, match="no code is written"):
        annuitas.generate("Quantile[1/v(2), p]", THREE, to="mpmath")
