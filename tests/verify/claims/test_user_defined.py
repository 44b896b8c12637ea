import math
from fractions import Fraction

import mpmath as mp
import pytest

import annuitas

RANGES = "-0.5 <= i <= 0.5, 1 <= n <= 100, n integer"
LAPLACE = "M(x) = 1/(1 - sigma^2*x^2/2)"


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("(1 - (1+i)^(-n))/i", lambda k, v: v**k),
        ("((1 - (1+i)^(-n))/i*(1+i) - n*(1+i)^(-n))/i", lambda k, v: k * v**k),
    ],
    ids=["level", "increasing"],
)
def test_an_annuity_formula_is_right_near_no_interest(text, term):
    code = annuitas.generate(text, domain=RANGES)
    for rate in (0, 1e-300, -1e-17, 1e-12, 3e-9, -1e-7, 1e-4, 0.05):
        with mp.workdps(40):
            right = mp.fsum(term(k, 1 / (1 + mp.mpf(rate))) for k in range(1, 31))
        assert code(i=rate, n=30) == pytest.approx(float(right), rel=1e-13)
    with pytest.raises(ValueError, match="i must be from"):
        code(0.6, 30)


def test_a_gap_between_two_symbols_is_bridged():
    code = annuitas.generate("(1 - ((1+g)/(1+i))^n)/(i - g)", domain=f"{RANGES}, -0.2 <= g <= 0.2")
    for growth in (0.05, 0.05 + 1e-15):
        assert code(i=0.05, g=growth, n=10) == pytest.approx(10 / 1.05, rel=1e-13)


def test_lost_accuracy_is_reported_with_its_place(run, tmp_path):
    ran = run(
        "generate",
        "sum(sqrt(x^2 + k*x + 1) - sqrt(x^2 + k*x), k, 1, 2)",
        "--domain",
        "1 <= x <= 1e30",
        "-o",
        tmp_path / "f.py",
    )
    assert (ran.status, list(tmp_path.iterdir())) == (1, [])
    assert " at x = " in ran.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["1/(1+i)"], "i needs a lower and an upper limit"),
        (["1/(1+i)", "--domain", "i > 0"], "upper limit"),
        (["1/(1+i)", "--domain", "2 <= i <= 1"], "empty"),
        (["sum(i^k, k, 1, n)", "--domain", "i=0..1, n=1..9"], "n integer"),
        (["__import__('os')", "--domain", "i=0..1"], "unexpected"),
        (["i + 1", "--domain", "i=0..1", "--to", "fortran"], "unknown target"),
        (["i + 1", "--domain", "i=0..1", "--name", "a b"], "cannot name"),
        (["E[v(t)]", "--domain", "x=0..1"], "not a symbol"),
        (["E[v(t)]", "--noise", "M(x) = exp(x)"], "mean 0"),
    ],
)
def test_bad_input(run, tmp_path, arguments, words):
    assert run("generate", *arguments, "-o", tmp_path / "f.py").refused(words)


def test_each_of_a_users_steps_gets_its_own_verdict(run, write, tmp_path):
    path = write(
        """title = "Mine & 100%"
        quantity = "sum((1+i)^(-k), k, 1, n)"
        domain = "0 < i <= 1, n = 1..40 integer"
        step = [
            { equals = "(1 - (1+i)^(-n))/i", reason = "A geometric series." },
            { equals = "1/i - 1/(i*(1+i)^n)" },
            { equals = "1/i - 1/(i*(1+i)^(n-1))", reason = "A slip." },
        ]"""
    )
    ran = run("derive", path, "--json", "-o", tmp_path / "mine.tex")
    assert ran.status == 1
    assert [step["evidence"] for step in ran.json["steps"]] == ["tested", "proved", "refuted"]
    assert "Counterexample at i = " in ran.json["steps"][2]["detail"]
    assert r"Mine \& 100\%" in (tmp_path / "mine.tex").read_text()
    with pytest.raises(annuitas.CheckFailed):
        annuitas.derive(path).generate()


def test_steps_about_a_model():
    steps = ["E[v(1)]^t", "exp(-t*(mu - sigma^2/2))"]
    derived = annuitas.derive({"quantity": "E[v(t)]", "step": steps}, "iid")
    assert derived.passed
    assert derived.lambdify()(0.05, 0.1, 2) == pytest.approx(math.exp(-0.09))
    assert not annuitas.derive({"quantity": "E[v(t)]", "step": steps}, "MA(1)").passed


@pytest.mark.slow
def test_a_law_of_ones_own_agrees_with_the_built_in_one():
    point = {"mu": 0.05, "sigma": 0.1, "theta1": 0.3}
    own, built_in = (annuitas.derive("Var[v(3)]", "MA(1)", noise=n) for n in (LAPLACE, "laplace"))
    assert own.value(point, 30) == built_in.value(point, 30)
    tiny = point | {"sigma": 1e-12}
    assert own.lambdify()(**tiny) == pytest.approx(float(built_in.value(tiny)), rel=1e-12, abs=0)
    with pytest.raises(annuitas.NotComputable, match="does not exist"):
        own.value(point | {"sigma": 0.9})
    coin = annuitas.derive("E[v(t)]", noise="M(x) = cosh(b*x) for 0 <= b <= 2")
    assert float(coin.value({"mu": 0, "b": 1, "t": 2})) == pytest.approx(math.cosh(1) ** 2)


def test_a_users_implementation_is_tried_across_the_domain():
    derived = annuitas.derive("Var[v(t)]", "iid")

    def careful(mu, sigma, t):
        return math.exp(2 * t * (sigma**2 - mu)) * -math.expm1(-t * sigma**2)

    def naive(t, mu, sigma):
        return math.exp(2 * t * (sigma**2 - mu)) - math.exp(t * (sigma**2 - 2 * mu))

    assert derived.check(careful, domain="0 <= t <= 100").passed
    found = derived.check(naive, domain="0 <= t <= 100")
    assert not found.passed
    assert found.worst_point["sigma"] < 1e-6
    assert derived.check(naive, domain="0.01 <= sigma <= 1, t = 0..100").passed
    assert "ZeroDivisionError" in derived.check(lambda a, b, c: a / c, points=40).found
    with pytest.raises(annuitas.InputError, match="mu, sigma, t"):
        derived.check(lambda t, m, s: 0)


@pytest.mark.parametrize(
    ("text", "near"),
    [("max(x - 0.1, 0)", 0.1), ("(x^2 - 2)^2", 2**0.5), ("1 - exp(-(x - 0.37)^2)", 0.37)],
)
def test_a_formula_that_touches_zero_keeps_its_relative_error(text, near):
    code = annuitas.generate(text, domain="x = 0..3")
    x = Fraction(near * (1 + 1e-9))
    rights = {0.1: x - Fraction("0.1"), 0.37: (x - Fraction("0.37")) ** 2}
    right = rights.get(near, (x**2 - 2) ** 2)
    assert not code.certificate.scaled
    assert code(float(x)) == pytest.approx(float(right), rel=1e-12, abs=0)


@pytest.mark.parametrize("target", ["python", "mpmath"])
def test_an_inner_zero_beside_a_second_argument(target):
    code = annuitas.generate("a*log(x)", to=target, domain="x = 0.5..2, a = 1..3")
    assert float(code(a=2, x=1 + 2**-30)) == pytest.approx(2**-29 - 2**-60, rel=1e-13, abs=0)


def test_a_base_that_reaches_zero_at_the_end_of_its_range():
    code = annuitas.generate("(1 - (1-q)^t)/q", domain="q = 0..1, t = 0..100 integer")
    assert not code.certificate.scaled
    for q, t in [(1, 3), (1, 0), (1e-13, 3), (0, 7), (0.5, 2)]:
        assert code(q, t) == pytest.approx(sum((1 - q) ** k for k in range(t)), rel=1e-13)


def test_no_moment_beyond_a_pole_that_the_formula_hides(run):
    asked = ("derive", "E[v(t)^8]", "--at", "mu=0", "--at", "t=1", "--at", "b=0.9", "--noise")
    assert run(*asked, "M(x) = b*x/sin(b*x)").refused("say where it exists")
    ran = run(*asked, "M(x) = b*x/sin(b*x) for abs(b*x) < pi")
    assert "does not exist" in ran.err + ran.out
