"""Claims under a model that is written as equations."""

from pathlib import Path

import pytest

import annuitas

FUND = "moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1)) - AL*j/(1 + j)); F(0) = F0"
LIMIT = "AL^2*s^2/((1+j)^2*(1 - (1-k)^2*((1+j)^2 + s^2)))"
RISING = 'at = { j = 0.06, s = 0.02 }\nwhere = { "C(n)" = "sum(k*v(k-1)/v(n), k, 1, n)" }'
THREE = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"


@pytest.fixture
def verdict(write):
    def found(model, quantity, printed, keys=""):
        text = f'id = "c"\nmodel = "{model}"\nquantity = "{quantity}"\nprinted = "{printed}"'
        (claim,) = annuitas.check(write(f"[[claim]]\n{text}\n{keys}")).claims
        return claim.verdict

    return found


@pytest.mark.parametrize(
    ("model", "quantity", "printed", "keys", "expected"),
    [
        ("i(t) ~ Moments(j, s)", "E[accumulation(n)]", "((1+j)^n - 1)/j", "", "confirmed"),
        ("moments", "E[accumulation_due(n)]", "((1+j)^n - 1)/j", "", "refuted"),
        (FUND, "limit(Var[F(t)], t, oo)", LIMIT, "", "confirmed"),
        (THREE, "SD[accumulation_due(15)]", "1.4715", "", "confirmed"),
        (THREE, "P[1/v(5) > 1.4]", "0.2099", "", "confirmed"),
        ("moments", "Var[C(10)]", "5.1267", RISING, "confirmed"),
        # C(1) + C(2), where the outer index has the name of the inner one.
        ("moments", "E[sum(C(k), k, 1, 2)]", "4.3036", RISING, "confirmed"),
        ("moments; u = 1 + j", "E[1/v(n)]", "u^n", "", "confirmed"),
        (
            "AR(1)",
            "Var[annuity(30)]",
            "7.450",
            "at = { mu = 0.06, phi1 = 0.9, sigma = 0.01 }",
            "confirmed",
        ),
        ("iid", "annuity(2)", "4", 'where = { "annuity(n)" = "2*n" }', "confirmed"),
        ("moments", "E[v(1)]", "1/(1+j)", "", "undecided"),
    ],
)
def test_verdicts(verdict, model, quantity, printed, keys, expected):
    assert verdict(model, quantity, printed, keys) == expected


@pytest.mark.parametrize(
    ("model", "quantity", "words"),
    [("moments", "i(1)", "is random"), ("other.model", "E[v(1)]", "cannot read")],
)
def test_refusals(verdict, model, quantity, words):
    with pytest.raises(annuitas.InputError, match=words):
        verdict(model, quantity, "1")


def test_a_chain_of_steps():
    steps = ["sum((1+j)^k, k, 0, n-1)", "((1+j)^n - 1)/(1+j)"]
    derived = annuitas.derive({"quantity": "E[accumulation(n)]", "model": "moments", "step": steps})
    assert [step.evidence for step in derived.steps] == ["tested", "refuted"]


NORMAL = "y(t) ~ Normal(mu, sigma)"
POSITIVE = 'given = "x > 0, n >= 1"'
ZAKS = r"2 (1+j) \\ddot{s}_{\\overline{n}|(j + j^2 + s^2)/(1+j)} (1+j)^n - (2+j) R"
ZAKS_RATE = 'where.R = "(u^n - 1)*u/(u - 1)"\nwhere.u = "(1+j)^2 + s^2"'
RATE = "at = { j = 0.06, s = 0.02, c = [1, 2, 3] }"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "quantity", "right", "wrong", "keys"),
    [
        ("moments", "E[accumulation_due(n)^2]", f"({ZAKS})/j", f"({ZAKS})/(1+j)", ZAKS_RATE),
        (FUND, "E[F(t+1) | F(t) = x]", "(1+j)*(x + k*(AL - x)) - AL*j", "(1+j)*x", ""),
        (FUND, r"\\lim_{t \\to \\infty} E[F_t]", "AL", "F0", ""),
        (
            NORMAL,
            r"\\Pr[v(n) < x]",
            r"\\Phi(\\frac{\\ln x + n\\mu}{\\sigma\\sqrt{n}})",
            r"\\Phi(\\frac{\\ln x + n\\mu}{\\sigma n})",
            POSITIVE,
        ),
        (NORMAL, r"\\frac{\\partial}{\\partial \\mu} E[v_n]", "-n*E[v(n)]", "n*E[v(n)]", ""),
        (NORMAL, "series(E[v(1)], sigma, 2)", "exp(-mu)*(1 + sigma^2/2)", "exp(-mu)", ""),
        # The index of the sum, and the variable of the definition, are no free letters.
        (
            NORMAL,
            "sum(p(k), k, 1, 2)",
            "Phi(mu/sigma) + Phi(sqrt(2)*mu/sigma)",
            "2*Phi(mu/sigma)",
            'where = { "p(m)" = "P[v(m) < 1]" }',
        ),
        ("moments", "E[sum(c(k)/v(k), k, 1, 3)]", "6.8802", "6.4908", RATE),
        (
            "moments",
            "E[sum(c(k)/v(k), k, 1, n)]",
            "sum(c(k)*(1+j)^k, k, 1, n)",
            "0",
            'indexed = ["c"]',
        ),
        ("moments", "E[v(n)^(-m)]", "((1+j)^2 + s^2)^n", "(1+j)^(2*n)", "at = { m = 2 }"),
        ("AR(1)", "Var[y(t)]", "sigma^2/(1 - phi1^2)", "sigma^2", ""),
        (
            "AR(1)",
            "Var[sum(v(k), k, 1, 100)]",
            "19.3304",
            "19.3340",
            "at = { mu = 0.06, phi1 = 0.9, sigma = 0.01 }",
        ),
    ],
)
def test_a_true_claim_and_a_false_one(verdict, model, quantity, right, wrong, keys):
    found = [verdict(model, quantity, printed, keys) for printed in (right, wrong)]
    assert found == ["confirmed", "refuted"]


def test_a_model_file_is_sought_beside_the_claims_and_the_steps(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "rates.model").write_text("i(t) ~ Moments(j, s)\n")
    keys = 'model = "../rates.model"\nquantity = "E[i(1)]"\n'
    (claims := tmp_path / "own" / "c.toml").write_text(f'[[claim]]\nid = "c"\n{keys}printed = "j"')
    (steps := tmp_path / "own" / "s.toml").write_text(f'{keys}step = ["j"]')
    assert annuitas.check(claims).claims[0].verdict == "confirmed"
    assert annuitas.derive(str(steps)).steps[0].evidence == "tested"
    with pytest.raises(annuitas.InputError, match="confined"):
        annuitas.check(claims, confine=True)


@pytest.mark.slow
def test_the_example_and_its_slip():
    *true, slip = sorted(
        annuitas.check(Path(__file__).parents[3] / "examples" / "random_rates.toml").claims,
        key=lambda claim: claim.verdict,
    )
    assert {claim.verdict for claim in true} == {"confirmed"}
    assert "accumulation in place of accumulation_due" in str(slip.causes[0])


LIFE = "lognormal; K ~ Lifetime(q)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "quantity", "printed", "keys", "expected"),
    [
        (LIFE, "E[if(K < n, v(K+1), 0)]", "E[v(K+1)]", 'given = "n >= 5"', "refuted"),
        (LIFE, "E[annuity_due(min(K+1, 6))]", "E[annuity_due(K+1)]", "", "refuted"),
        ("moments", "E[1/v(n)]", "1/E[v(n)]", "", "undecided"),
        ("moments", "E[1/v(n) | i(3) = x]", "(1+x)*(1+j)^(n-1)", "", "refuted"),
        ("moments", "E[1/v(n) | i(3) = x]", "(1+x)*(1+j)^(n-1)", 'given = "n >= 3"', "confirmed"),
        ("y(t) ~ Normal(0.001, 0.2)", "E[annuity(oo)]", "25.0", "", "refuted"),
        ("iid", "E[annuity(oo)]", "25.0", "at = { mu = 0.001, sigma = 0.2 }", "refuted"),
        ("y(t) ~ Normal(0.001, 0.2)", "1/E[annuity(oo)]", "0.0", "", "undecided"),
    ],
)
def test_long_lives_other_orders_and_divergence(verdict, model, quantity, printed, keys, expected):
    assert verdict(model, quantity, printed, keys) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "expected"),
    [("mu > sigma^2", "confirmed"), ("sigma > 0", "confirmed"), ("2*mu > sigma^2", "refuted")],
)
def test_a_range_on_which_the_moment_is_infinite(verdict, given, expected):
    printed = "2*sigma^2/((2*mu - sigma^2)^2*(mu - sigma^2))"
    quantity = "Var[integral(v(u), u, 0, oo)]"
    assert verdict("wiener", quantity, printed, f'given = "{given}"') == expected


def test_a_limit_in_latex_may_begin_with_a_minus_sign(verdict):
    quantity = r"\\lim_{T\\to\\infty} -\\frac{\\log(E[v(T)])}{T}"
    assert verdict("wiener", quantity, "mu - sigma^2/2") == "confirmed"
