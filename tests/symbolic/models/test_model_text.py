"""Model text is read, or refused in one line."""

import math
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import annuitas
from annuitas import InputError
from annuitas.models.equations import named_texts
from annuitas.symbolic.models.equations import EquationModel

DRAW = "e1(t) ~ Normal(0, s)"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{DRAW}; x(t) = z(t-1) + e1(t)", "statement 2 .* z .* never defined"),
        (f"{DRAW}; x(t) = z(t); z(t) = x(t)", "statement . .* circular"),
        ("a = b; b = a", "circular"),
        ("i(t) ~ Discrete(0.04: 0.4, 0.08: 0.5)", "statement 1 .* sum to 0.9"),
        ("R(t) ~ Markov([[0.5, 0.4], [0, 1]])", "row 1"),
        ("y(t) ~ Normal(0, s); i(t) ~ Moments(j, s)", "statement 2 .* defined twice"),
        (f"{DRAW}; x(t) = x(t+1)", "a time must be"),
        ("y(t) ~ Normal(0, -1)", "not the parameters"),
        ("y(t) ~ Nromal(0, 1)", "unknown law"),
        ("x = __import__('os')", "statement 1"),
        ("# nothing;", "no statements"),
        ("y(t) ~ N(mu, sigma^2)", "variance or a standard deviation"),
        ("y(t) ~ Normal(mean = 0, variance = -1)", "variance cannot be negative"),
        ("y(t) ~ Normal(mean = 0, mu = 1, sd = 1)", "each parameter once"),
        ("y(t) ~ Normal(0, 1 - sqrt(2))", "not the parameters"),
        ("i(t) ~ Discrete(-1: 0.5, 0.1: 0.5)", "above -1"),
        ("i(t) ~ Discrete(0: if(t <= 3, 0.4, 0.3), 1: if(t < 3, 0.6, 0.7))", "sum to 1.1"),
        ("regimes; x(t) = if(R(t) == 0, 1, 2)", "statement 2 .* regimes are 1 to 2"),
        ("moments; F(t) = k(1 - F(t-1))", "write \\* for a product"),
        ("dr = a*(b - r)*dt + sigma*dW", "diffusion"),
        ("a = 9^99; b = a^99; c = b^99", "statement 2 .* too long"),
        ("; ".join(f"a{k + 1} = a{k}^2 + sin(a{k})" for k in range(50)), "over 5,000 symbols"),
        ("x = 1;" * 61, "at most 60 statements"),
        ("y(t) ~ Normal(0, s); y(0) ~ Normal(0, s)", "statement 2 .* a start is a constant"),
        ("y(t) ~ Normal(m(t), m)", "both a list and a number"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        _ = EquationModel(text).domain


AR = "e(t) ~ Normal(0, sigma); y(t) = mu + phi*(y(t-1) - mu) + e(t)"
REGIMES = named_texts()["regimes"]


@pytest.mark.parametrize(
    ("text", "plainly"),
    [
        ("e(t) ~ Normal(0, sigma); y(t) - mu = phi*(y(t-1) - mu) + e(t)", AR),
        ("e(n) ~ normal(0, sd = sigma); y(n+1) := mu + phi*(y(n) - mu) + e(n+1)", AR),
        ("e[t] ~ iid Normal(0, sigma), y[t] = mu + phi*(y[t-1] - mu) + e[t] for t >= 1", AR),
        (
            "e_t \u223c Normal(0,\xa0\u03c3)\n"
            "y_t = \u03bc + \u03c6*(y_{t-1} \u2212 \u03bc)\n + e_t",
            AR,
        ),
        (
            "i(t) ~ Discrete({4%: p, 8 %: q}); p = 40%; q = 1 - p",
            "i(t) ~ Discrete(0.04: 0.4, 0.08: 0.6)",
        ),
        ("ln(1 + i(t)) ~ Normal(mu = m, sigma = s)", "1 + i(t) ~ LogNormal(m, s)"),
        ("y(t) ~ Gamma(shape = 2, rate = 50)", "y(t) ~ Gamma(2, 0.02)"),
        (
            "R(t) ~ Markov([[1 - p12, p12],\n [p21, 1 - p21]])\n"
            "y(t) ~ Normal(mu[R(t)], sigma(R(t)))",
            REGIMES,
        ),
        (f"{AR}; y(0) = e(0) = 0", f"{AR}; y(0) = 0; e(0) = 0"),
    ],
)
def test_spellings(text, plainly):
    first, second = (EquationModel(own).equations for own in (text, plainly))
    for part in ("draws", "chains", "updates", "starts"):
        assert getattr(first, part) == getattr(second, part)


FUND = "C(t) = k*(10 - F(t)); F(t+1) = (1 + i(t+1))*(F(t) + C(t)); F(0) = 2"
NAMES = "x(t) ~ Poisson(lambda); X(t) = gamma + beta*x(t) + S + N + E + I + Q; K ~ Lifetime(q)"


@pytest.mark.parametrize(
    ("what", "text", "at", "expected"),
    [
        ("E[v(2)]", "i = 25%", {}, 0.64),
        ("E[1/v(n)]", "i(t) ~ Moments(j(t), s)", {"j": [0.1, 0.2, 0.5], "n": 2}, 1.32),
        ("E[i(2) - j(2)]", "i(t) ~ Moments(j(t), s)", {"j": [0.1, 0.2, 0.5]}, 0),
        ("E[1/v(3)]", "j(t) = [10%, 20%]; i(t) ~ Moments(j(t), s)", {}, 1.1 * 1.2 * 1.2),
        ("E[1/v(5)]", "i(t) ~ Moments(if(t <= m, 0.1, 0), s)", {"m": 3}, 1.331),
        ("Var[y(3)]", "y(t) ~ Normal(y(t-1)/2, 3)", {}, 12),
        ("E[v(2)]", "z ~ Normal(0, 1); y = 0.05 + z/10", {}, math.exp(-0.08)),
        ("E[i(1)]", "y(t) ~ Normal(0, 1); i(t) = exp(y(t)) - 1", {}, math.exp(0.5) - 1),
        ("E[F(1)]", f"moments; {FUND}", {"j": 0.5, "k": 0.25}, 6),
        ("E[X(1)]", NAMES, dict.fromkeys(["lambda", "gamma", "beta", *"SNEIQ"], 2), 16),
    ],
)
def test_meanings(what, text, at, expected):
    assert float(annuitas.derive(what, text).value(at)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "ordinary"),
    [
        ("1 + i(t) ~ LogNormal(mean = m, sd = s)", {"m": 1.08, "s": 0}),
        ("1 + i(t) ~ Gamma(shape, scale)", {"shape": 400, "scale": 0.0026}),
        ("moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1))); F(0) = F0", {"k": 1, "F0": 1e6}),
        ("moments; F(t) = (1 + i(t))*(F(t-1) + (AL - F(t-1))/m)", {"m": 20, "AL": 1e6}),
        (f"{DRAW}; y(t) = a*y(t-1) + b*y(t-2) + e1(t) + c*e1(t-1)", {"a": 1.3, "c": -0.8}),
        ("X(t) ~ Gamma(shape, scale)", {"scale": 5_000}),
        ("y(t) ~ Normal(if(t <= m, a, b), s)", {"m": 10}),
    ],
)
def test_ranges_hold_ordinary_values(text, ordinary):
    ranges = {p.name: p for p in EquationModel(text).domain.parameters}
    assert all(ranges[name].low <= x <= ranges[name].high for name, x in ordinary.items())


WORDS = [*"()[],;:=~+-*/^#\n", "t", "t-1", "0", "1", "0.5", "x", "y(t)", "R(t)", "p", "if(", "log("]
WORDS += ["Normal", "Discrete", "Markov", "Lifetime", "Gamma", "mean =", "AR(1)", "==", "oo", "é"]

WORDS += [
    *"%{}_|<.",
    "t+1",
    "y(0)",
    "i",
    "K",
    "E[",
    "max(",
    "mu(t)",
    "9^999",
    "/0",
    "exp(",
    "e",
    "y",
]


def read_or_refused(text):
    try:
        model = EquationModel(text)
        assert not set(model.domain.names) & set(model.equations.sequences)
        assert model.assumptions
    except InputError as error:
        assert len(str(error).splitlines()) == 1


@pytest.mark.slow
def test_many_damaged_texts():
    rng = Random(0)
    texts = [own.partition("\n")[2] for own in named_texts().values()]
    texts += [AR, f"moments; {FUND}", NAMES, "j(t) = [1%, 2%]; i ~ Discrete(a: p, b: 1-p)"]
    for _ in range(1_500):
        text = rng.choice(texts)
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(WORDS) + text[place + rng.randint(0, 4) :]
        read_or_refused(text)


def test_text_is_never_executed(tmp_path):
    path = tmp_path / "made"
    for text in ("x = open('{}', 'w')", "y(t) ~ Normal(open('{}', 'w'), 1)", "open('{}', 'w');"):
        with pytest.raises(InputError):
            _ = EquationModel(text.format(path)).domain
    assert not path.exists()


@given(
    st.sampled_from([*named_texts().values(), "i ~ Discrete(a: p, b: 1-p); K ~ Lifetime(q)"]),
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 3), st.sampled_from(WORDS)),
        min_size=1,
        max_size=3,
    ),
)
def test_properties_of_damaged_text(text, edits):
    text = text.partition("\n")[2] or text
    for place, length, word in edits:
        place %= len(text)
        text = text[:place] + word + text[place + length :]
    read_or_refused(text)
