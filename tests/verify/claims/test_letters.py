"""Claims from the theory of interest, whose verdicts turn on what their letters stand for."""

import pytest

import annuitas

RATES = 'where = { v = "1/(1+i)", d = "i/(1+i)", delta = "log(1+i)" }'
LOGNORMAL = 'where = { sigma = "sqrt(log(1 + s^2/(1+j)^2))", mu = "log(1+j) - sigma^2/2" }'
POSITIVE = 'given = "i > 0"'
ANNUITY = "sum((1+i)^(-k), k, 1, n)"


@pytest.fixture(autouse=True)
def no_search(monkeypatch, request):
    if "cause" not in request.node.originalname:
        monkeypatch.setattr("annuitas.verify.papers.audit._SEARCH_SECONDS", -1)


TRUE = [
    (r"\sum_{k=1}^n (1+i)^{-k} = \frac{1-(1+i)^{-n}}{i}", ""),
    (f"(1 - (1+i)^(-n))/i = {ANNUITY}", 'given = "i >= 0"'),
    ("1/(1+i) < 1", 'given = "0 < i < 1"'),
    ("(1+j)^n", f'quantity = "E[1/v(n)]"; {LOGNORMAL}; domain = "0 <= j <= 0.2, 0 <= s <= 0.2"'),
    ("(1 - v^n)/i < 1/i", f"{RATES}; {POSITIVE}"),
    ("(1+i)^n - i*sum((1+i)^k, k, 0, n - 1) = 1", ""),
    ("(1+i)^n >= 1 + n*i", ""),
    ("(1+i)^t <= 1 + i*t", 'given = "i > 0, 0 <= t <= 1"'),
    ("(1 + m*((1+i)^(1/m) - 1)/m)^m = 1 + i", ""),
    ("autocovariance(h) = 0", 'model = "MA(2)"; given = "h > q"'),
]
MORE_TRUE = [
    ("d < delta < i", f"{RATES}; {POSITIVE}"),
    ("d <= delta <= i", RATES),
    ("1/d - 1/i = 1", RATES),
    ("i - d = i*d", RATES),
    (r"\sum_{k=0}^{n-1} v^k = \frac{1 - v^n}{d}", RATES),
    (r"\sum_{k=0}^{n-1} v^k = \frac{1 - v^n}{1 - v}", ""),
    ("sum(k*v^k, k, 1, n) = ((1 - v^n)/d - n*v^n)/i", RATES),
    ("sum((1+g)^(k-1)/(1+i)^k, k, 1, n) = (1 - ((1+g)/(1+i))^n)/(i - g)", ""),
    ("sum((1+i)^(-k/m), k, 1, n*m)/m = (1 - (1+i)^(-n))/(m*((1+i)^(1/m) - 1))", ""),
    ("i >= m*((1+i)^(1/m) - 1)", POSITIVE),
    ("(1 + i/m)^m >= 1 + i", POSITIVE),
    ("(1 + i/m)^m < exp(i)", POSITIVE),
    (r"e^{\delta} \ge 1 + \delta", ""),
    (r"\frac{1 - e^{-\delta t}}{\delta} < \frac{1}{\delta}", 'given = "delta > 0"'),
    ("(1-d)^n >= 1 - n*d", ""),
    ("d/(1-d) >= d", ""),
    (f"{ANNUITY} <= n", 'given = "i >= 0"'),
    ("n >= (1 - (1+i)^(-n))/i", 'given = "i >= 0"'),
    ("p*q <= 1/4", 'given = "p + q = 1"'),
    ("sum(q*(1-q)^k, k, 0, n - 1) = 1 - (1-q)^n", 'model = "iid"'),
    ("log(x*y) = log(x) + log(y)", ""),
    ("(1+i)^(s+t) = (1+i)^s*(1+i)^t", ""),
    ("(-1)^(2*k) = 1", ""),
    ("(1+i)^n > (1+j)^n", 'given = "i > j > 0, n >= 1"'),
    ("erf(x) < 1", ""),
    ("x^2 > 2500", 'given = "x > 50"'),
    ("x <= 1", 'domain = "0 <= x <= 1"; given = "x > 0.9"'),
    ("d = 1 - v", 'given = "v = 1/(1+i), d = i/(1+i)"'),
    ("E[p*v(n) + (1-p)*v(n)] = E[v(n)]", 'model = "iid"'),
    ("exp(-p*t*mu + p^2*t*sigma^2/2)", 'quantity = "E[v(t)^p]"; model = "iid"'),
    ("mean(p) = p*mu", 'model = "AR(1)"'),
    ("psi(t) = sum(phi(k)*psi(t - k), k, 1, p)", 'model = "AR(2)"; given = "t >= p"'),
    ("psi(q + 1) = 0", 'model = "MA(2)"'),
    ("p + d + q = 4", 'model = "ARIMA(2,1,1)"'),
    ("(1+2*j+j^2+s^2)^n - (1+j)^(2*n)", f'quantity = "Var[1/v(n)]"; {LOGNORMAL}'),
    ("1.7908", f'quantity = "E[1/v(10)]"; {LOGNORMAL}; at = {{ j = 0.06, s = 0.02 }}'),
    ("exp(-k*t)", 'quantity = "psi(t)"; model = "AR(1)"; where.phi1 = "exp(-k)"; given = "k > 0"'),
    ("psi-weights = r^j", 'model = "AR(1)"; where.phi1 = "r"; domain = "-0.9 <= r <= 0.9"'),
    ("psi(t) >= 0", 'model = "AR(1)"; domain = "0 <= phi1 <= 0.5"'),
    ("E[v(n)] = (1+i)^(-n)", 'where = { sigma = "0", mu = "log(1+i)" }'),
    (
        "zeta(t) = (1 - phi1^(t+1))/(1 - phi1)",
        'model = "AR(1)"; start = "known"; given = "phi1 <= 1"',
    ),
    ("mu = mean(t)/t", 'given = "t >= 1"'),
    ("n + 2 = (n^2 - 4)/(n - 2)", 'domain = "n = 0..9 integer"'),
    (f"i < 1/{ANNUITY}", POSITIVE),
    ("sum(k, k, 1, n)/n = (n + 1)/2", ""),
    ("(n + 1)/2 = sum(k, k, 1, n)/n", ""),
    ("(1 - (1+i)^(-n))/i = if(i == 0, n, (1 - (1+i)^(-n))/i)", ""),
    ("E[v(t)] = v^t", 'where.v = "exp(-mu + sigma^2/2)"'),
    ("E[v(t)] = exp(-t*delta)", 'where.mu = "delta + sigma^2/2"'),
    ("P/2 = 50000", "at = { P = 100000 }"),
]
FALSE = [
    (r"\frac{1-(1+i)^{-n}}{i} \le 1", POSITIVE),
    ("(1-d)*E[v(n)]", 'model = "iid"; quantity = "E[v(n)]"'),
    ("p*E[v(n)] = 7*p*n", 'model = "iid"'),
    ("(1+i)^t >= 1 + i*t", 'given = "i > 0, t > 0"'),
    (f"{ANNUITY} = if(i == 0, n + 1, (1 - (1+i)^(-n))/i)", ""),
    ("if(i == 0, 0, (1 - (1+i)^(-n))/i) = (1 - (1+i)^(-n))/i", 'given = "n >= 1"'),
    ("if(n == 1, 0, 1/(n - 1)) = 1/(n - 1)", 'domain = "n = 0..9 integer"'),
]
MORE_FALSE = [
    ("(1 - (1+i)^(-n))/i = if(i == 0, n + 1, (1 - (1+i)^(-n))/i)", ""),
    ("1/i = if(i == 0, 0, 1/i)", ""),
    ("p*(1-p) >= 0", 'model = "AR(1)"'),
    ("E[v(n)]*(1+i)^(n-q) = E[v(n)]*(1+i)^(n-1)", 'model = "MA(1)"'),
    ("i^2 >= i", POSITIVE),
    ("i^2 <= i", POSITIVE),
    ("abs(i) = i", ""),
    ("2^x >= 1 + x", ""),
    ("x^2 >= x", 'given = "x >= 0"'),
    ("log(1 + x) < 5", 'given = "x > 0"'),
    ("x < 20000", ""),
    ("(1+i)^n = 1 + n*i", 'given = "0 <= n <= 1"'),
    ("sin(pi*j) = 0", ""),
    ("delta < d", f"{RATES}; {POSITIVE}"),
    ("d < i", RATES),
    ("d = 1 - v", ""),
    (f"{ANNUITY} = (1 - v^n)/d", RATES),
    (f"{ANNUITY} <= n", ""),
    ("(1 + i/m)^m <= 1 + i", POSITIVE),
    ("p*(1-p) <= 0.249", 'given = "0 < p < 1"'),
    ("(1-q)^n = 1", 'model = "iid"'),
    ("(1-q)*E[v(n)] = E[v(n)]", 'model = "ARMA(1,1)"'),
    ("p*psi(t) = psi(t)", 'model = "AR(1)"'),
    ("(1-d)*sum(phi(k), k, 1, p) = phi1", 'model = "AR(1)"'),
    ("sum(E[v(k)], k, 1, p) = 0", 'model = "iid"'),
    ("E[v(q)] = 1", 'model = "AR(1)"'),
    ("(1+j)^(-n)", f'quantity = "E[v(n)]"; {LOGNORMAL}'),
    ("E[v(n)] = exp(-n*j + n*sigma^2/2)", 'where.mu = "log(1+j)"'),
    ("log(x^2) = 2*log(x)", 'given = "x > -1"'),
    ("log((x+1)^2 - 2*x - 1) = 2*log(x)", 'domain = "-1 <= x <= 1"'),
    ("abs(t - s) = if(t > s, t - s, if(t < s, s - t))", ""),
]


def slow(cases):
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


@pytest.mark.parametrize(("printed", "keys"), [*TRUE, *slow(MORE_TRUE)])
def test_is_confirmed(judged, printed, keys):
    found = judged(printed, keys)
    assert found.verdict == "confirmed", found.detail


@pytest.mark.parametrize(("printed", "keys"), [*FALSE, *slow(MORE_FALSE)])
def test_is_refuted(judged, printed, keys):
    found = judged(printed, keys)
    assert found.verdict == "refuted", found.detail


@pytest.mark.parametrize(
    ("printed", "keys", "words"),
    [
        ("0.5", f'quantity = "E[v(9)]"; {LOGNORMAL}; at = {{ mu = 0.05 }}', "mu has both"),
        ("E[v(1)] > 0", 'where.mu = "-log(E[v(1)])"', "by way of itself"),
        ("E[v(1)] > 0", 'where = { mu = "sigma", sigma = "mu" }', "by way of itself"),
        ("f(0.1) > 0", 'where."f(sigma)" = "E[v(1)]"', "cannot set the model's sigma"),
        ("E[f(v(t))] >= 0", 'where."f(x)" = "max(x - 1, 0)"', "stands in max"),
        ("E[if(v(1) > 1, 1, 0)] <= 1", "", "stands in a comparison"),
        ("E[2^v(1)] > 1", "", "stands in an exponent"),
        ("E[erf(v(1))] < 1", "", "stands in erf"),
        ("E[v(v(1))] < 1", "", "stands in v"),
        ("E[M(v(1))] > 1", "", "stands in M"),
        ("E[sum(1, k, 1, v(1))] > 1", "", "stands in a limit"),
    ],
)
def test_is_refused_in_one_line(judged, printed, keys, words):
    with pytest.raises(annuitas.InputError, match=words):
        judged(printed, keys)


def test_a_clash_with_a_definition_for_the_whole_file_is_refused(run, write):
    text = '[define]\nsigma = "0.1"\n[[claim]]\nid = "c"\nquantity = "E[v(1)]"\nprinted = "0.95"\n'
    assert run("check", write(text + "at = { mu = 0.05, sigma = 0 }")).refused("sigma has both")


def test_each_output_says_how_the_letters_were_taken(run, write, tmp_path):
    path = write(f"[[claim]]\nid = 'c'\nprinted = '{ANNUITY} <= n'\n{POSITIVE}")
    words = "i (real, above 0); n (whole, from 0)"
    ran = run("check", path, "--report", tmp_path / "r.md")
    assert words in ran.out
    assert words in (tmp_path / "r.md").read_text().replace("\\", "")
    (claim,) = run("check", path, "--json").json["claims"]
    assert claim["letters"] == {"i": "real, above 0", "n": "whole, from 0"}


@pytest.mark.parametrize(
    ("printed", "keys", "words"),
    [
        ("(1-d)*E[v(n)]", 'model = "iid"; quantity = "E[v(n)]"', "iid never mentions d"),
        ("0.951", 'quantity = "E[v(1)]"; at = { mu = 0.05, sigma = 0, phi1 = 0.5 }', "phi1"),
        ("(1+i)^n >= 1 + n*i", POSITIVE, "fails if n may be a fraction"),
        ("(1+i)^t >= 1 + t*i", POSITIVE, "holds for whole t"),
        (f"{ANNUITY} = (1 - (1+i)^(-n))/i", "", "no value at i = 0"),
        ("d = 1 - v", "", "taken as unrelated"),
    ],
)
def test_a_caution(judged, printed, keys, words):
    (caution,) = judged(printed, keys).cautions
    assert words in caution


def test_a_proof_holds_for_real_letters(judged):
    assert judged("1/d - 1/i = 1", RATES).summary == "proved equal"
    squares = judged("sqrt(x^2) = x", 'given = "x >= 0"')
    assert (squares.verdict, judged("sqrt(x^2) = x").verdict) == ("confirmed", "refuted")


@pytest.mark.parametrize("n", [10, 10.5])
def test_no_cause_swaps_a_rate_with_a_horizon(judged, n):
    keys = f'quantity = "(1+i)^(-n)"; at = {{ i = 0.05, n = {n} }}'
    found = judged(f"{(1 + n) ** -0.05:.6f}", keys)
    assert found.verdict == "refuted"
    assert not [cause for cause in found.causes if "i and n" in cause.name]


def test_a_users_own_steps():
    def evidence(**chain):
        return [step.evidence for step in annuitas.derive(chain).steps]

    closed = ["(1 - (1+i)^(-n))/i", "1/i - 1/(i*(1+i)^n)"]
    assert evidence(quantity=ANNUITY, step=closed) == ["tested", "proved"]
    assert evidence(quantity="sin(pi*i)", step=["0"]) == ["refuted"]
    assert evidence(quantity="E[v(n)]", model="iid", step=["(1-d)*E[v(n)]"]) == ["refuted"]
    where = {"mu": "log(1+j) - sigma^2/2"}
    assert evidence(quantity="E[1/v(n)]", where=where, step=["(1+j)^n"]) in (["proved"], ["tested"])


@pytest.mark.parametrize(
    ("printed", "keys"),
    [("E[1/(1 + v(t))] = 1/2", ""), (f"{ANNUITY} = (1 - (1+i)^(-n))/i", "at = { i = 0 }")],
)
def test_a_claim_with_no_value_to_test_is_undecided(judged, printed, keys):
    assert judged(printed, keys).verdict == "undecided"


def test_the_cause_of_a_false_formula_mends_it(judged):
    causes = judged("(1 - (1+i)^n)/i", f'quantity = "{ANNUITY}"').causes
    assert causes[0].name.startswith("(-n) in place of n")
    assert all(cause.reproduces for cause in causes)


def test_p_d_and_q_are_free_letters_under_a_model_with_no_orders(judged):
    assert judged("(p + q)*d = p*d + q*d", 'model = "cir-discount"').verdict == "confirmed"
