"""Claims under a model that is written as equations."""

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
    [("moments", "i(1)", "is random"), ("other.model", "E[v(1)]", "not as a file")],
)
def test_refusals(verdict, model, quantity, words):
    with pytest.raises(annuitas.InputError, match=words):
        verdict(model, quantity, "1")


def test_a_chain_of_steps():
    steps = ["sum((1+j)^k, k, 0, n-1)", "((1+j)^n - 1)/(1+j)"]
    derived = annuitas.derive({"quantity": "E[accumulation(n)]", "model": "moments", "step": steps})
    assert [step.evidence for step in derived.steps] == ["tested", "refuted"]
