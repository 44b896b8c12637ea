"""Probabilities, quantiles and stop-loss means, against SciPy and plain enumeration."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import annuitas
from annuitas import CheckFailed, InputError
from annuitas.symbolic.calculus import finite_laws, partial_means
from annuitas.symbolic.models.laws import Law

slow = pytest.mark.slow
NORMAL, TEN_YEARS = "y(t) ~ Normal(0.05, 0.1)", stats.lognorm(0.1 * math.sqrt(10), 0, math.exp(0.5))
THREE = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
GAMMA, UNIFORM = "y(t) ~ Gamma(4, 0.01)", "i ~ Uniform(0.02, 0.08)"
HARDY = {"mu1": 0.0123, "sigma1": 0.0347, "mu2": -0.0157, "sigma2": 0.0778}
HARDY |= {"p12": 0.0371, "p21": 0.2101}


def value(what, model, **at):
    return float(annuitas.derive(what, model).value(at))


def due(rates):
    return sum(np.prod([1 + x for x in rates[k:]]) for k in range(len(rates)))


def dues(n):
    return np.array([due(rates) for rates in itertools.product((0.03, 0.06, 0.09), repeat=n)])


def call(power):
    return TEN_YEARS.expect(lambda x: (x - 2) ** power, lb=2)


def jumps():
    counts = np.arange(21)
    below = stats.norm.cdf(0, 1 - 0.2 * counts, 0.1 * math.sqrt(20))
    return stats.binom.pmf(counts, 20, 0.1) @ below


def break_even():
    return optimize.brentq(lambda i: due([i] * 10) - 13, 0, 1, xtol=1e-15)


CASES = [
    ("P[1.5 < 1/v(10) < 2]", NORMAL, lambda: TEN_YEARS.cdf(2) - TEN_YEARS.cdf(1.5)),
    ("P[1/v(10) > 400]", NORMAL, lambda: TEN_YEARS.sf(400)),
    ("P[1/v(10) < E[1/v(10)]]", NORMAL, lambda: TEN_YEARS.cdf(TEN_YEARS.mean())),
    ("P[v(5) > 1.2*v(10)]", NORMAL, lambda: stats.norm.sf(math.log(1.2), 0.25, 0.05**0.5)),
    ("E[abs(y(1) - 0.05)]", NORMAL, lambda: 0.1 * math.sqrt(2 / math.pi)),
    ("P[1/v(10) > 1.5]", GAMMA, lambda: stats.gamma.sf(math.log(1.5), 40, scale=0.01)),
    ("P[accumulation_due(10) > 13]", UNIFORM, lambda: (0.08 - break_even()) / 0.06),
    ("Quantile[v(10), 0.9]", UNIFORM, lambda: 1.026**-10),
    ("P[i/(1 + i) > 0.04]", UNIFORM, lambda: (0.08 - 0.04 / 0.96) / 0.06),
    ("P[accumulation_due(3) > 3.4]", THREE, lambda: np.mean(dues(3) > 3.4)),
    ("P[i(2) <= 0.06]", THREE, lambda: 2 / 3),
    ("P[1/v(10) > 1.5]", "i ~ Discrete(0.03: 0.2, 0.07: 0.8)", lambda: 0.8),
    (
        "P[1/v(99) > 1.03^49*1.07^50]",
        "i(t) ~ Discrete(3%: 0.5, 7%: 0.5)",
        lambda: stats.binom.sf(50, 99, 0.5),
    ),
    (
        "P[1/v(10) >= exp(0.4)]",
        "N(t) ~ Poisson(2); y(t) = N(t)/50",
        lambda: stats.poisson.sf(19, 20),
    ),
    ("P[y(1) > 0.1]", "y(t) ~ Laplace(0.05, 0.1)", lambda: stats.laplace.sf(0.1, 0.05, 0.005**0.5)),
]
SLOW_CASES = [
    ("Var[max(1/v(10) - 2, 0)]", NORMAL, lambda: call(2) - call(1) ** 2),
    ("E[v(10)*max(1/v(10) - 2, 0)]", NORMAL, lambda: TEN_YEARS.expect(lambda x: 1 - 2 / x, lb=2)),
    ("E[if(1/v(10) > 2, 1/v(10), 0)]", NORMAL, lambda: call(1) + 2 * call(0)),
    ("E[max(y(1), 0)^3]", NORMAL, lambda: stats.norm(0.05, 0.1).expect(lambda x: x**3, lb=0)),
    (
        "E[prod(max(exp(y(k)), 1), k, 1, 8)]",
        NORMAL,
        lambda: (stats.norm.cdf(-0.5) + math.exp(0.055) * stats.norm.cdf(0.6)) ** 8,
    ),
    ("Quantile[1/v(10), 0.9]", GAMMA, lambda: math.exp(stats.gamma.ppf(0.9, 40, scale=0.01))),
    (
        "E[max(1/v(10) - 1.5, 0)]",
        GAMMA,
        lambda: stats.gamma(40, scale=0.01).expect(
            lambda x: math.exp(x) - 1.5, lb=math.log(1.5), ub=3
        ),
    ),
    (
        "E[max(v(3) - 0.85, 0)]",
        UNIFORM,
        lambda: (
            integrate.quad(lambda i: (1 + i) ** -3 - 0.85, 0.02, 0.85 ** (-1 / 3) - 1)[0] / 0.06
        ),
    ),
    ("Var[sum(max(i(k) - 0.06, 0), k, 1, 30)]", THREE, lambda: 30 * 0.03**2 * 2 / 9),
    ("E[prod(max(1 + i(k), 1.06), k, 1, 30)]", THREE, lambda: 1.07**30),
    ("Quantile[accumulation_due(4), 0.5]", THREE, lambda: np.sort(dues(4))[40]),
    # The distribution function is exactly the level at this value.
    ("Quantile[1/v(51), 0.5]", "i(t) ~ Discrete(3%: 0.5, 7%: 0.5)", lambda: 1.03**26 * 1.07**25),
    ("Var[max(accumulation_due(4) - 4.5, 0)]", THREE, lambda: np.maximum(dues(4) - 4.5, 0).var()),
    (
        "P[1/v(20) < 1]",
        "z(t) ~ Normal(0.05, 0.1); B(t) ~ Bernoulli(0.1); y(t) = z(t) - B(t)/5",
        jumps,
    ),
    (
        "P[1/v(4) > 16]",
        "i ~ Normal(0, 2)",
        lambda: stats.norm.sf(1, 0, 2) + stats.norm.cdf(-3, 0, 2),
    ),
]


@pytest.mark.parametrize(
    ("what", "model", "expected"), [*CASES, *(pytest.param(*x, marks=slow) for x in SLOW_CASES)]
)
def test_values(what, model, expected):
    assert value(what, model) == pytest.approx(expected(), rel=1e-7, abs=0)


def under_regimes(n):
    """The chance of each number of periods in regime 1, by the forward recursion, and the normal
    law of the accumulated force given that number."""
    p, q = HARDY["p12"], HARDY["p21"]
    chances = np.zeros((2, n + 1))
    chances[:, 0] = q / (p + q), p / (p + q)
    for _ in range(n):
        first, second = np.array([[1 - p, q], [p, 1 - q]]) @ chances
        chances = np.array([np.roll(first, 1), second])
    k = np.arange(n + 1)
    variance = k * HARDY["sigma1"] ** 2 + (n - k) * HARDY["sigma2"] ** 2
    return chances.sum(axis=0), k * HARDY["mu1"] + (n - k) * HARDY["mu2"], np.sqrt(variance)


@slow
def test_hardys_put_and_quantile():
    chances, mean, sd = under_regimes(120)
    puts = stats.norm.cdf(-mean / sd) - np.exp(mean + sd**2 / 2) * stats.norm.cdf(-mean / sd - sd)
    found = value("E[max(K - 1/v(n), 0)]", "regimes", K=1, n=120, **HARDY)
    assert found == pytest.approx(chances @ puts, rel=1e-11)
    chances, mean, sd = under_regimes(12)
    found = value("Quantile[1/v(12), 0.05]", "regimes", **HARDY)
    assert chances @ stats.norm.cdf(math.log(found), mean, sd) == pytest.approx(0.05, rel=1e-11)


@slow
@pytest.mark.parametrize(("benefit", "years"), [("v(K + 1)", 3), ("if(K < 2, v(K + 1), 0)", 2)])
def test_a_death_benefit(benefit, years):
    n = np.arange(1, 4)
    above = stats.norm.cdf(-math.log(0.9), 0.05 * n, 0.1 * np.sqrt(n)) * [0.1, 0.18, 0.72]
    found = value(f"P[{benefit} > 0.9]", f"{NORMAL}; K ~ Lifetime(q)", q=[0.1, 0.2, 0.3])
    assert found == pytest.approx(above[:years].sum())


@slow
def test_a_certain_quantity_counts_its_tie():
    for sign, expected in ((">", 0), (">=", 1)):
        assert value(f"P[1/v(n) {sign} 1]", "y(t) ~ Normal(mu, s)", mu=0.1, s=0.1, n=0) == expected


@pytest.mark.parametrize(
    ("what", "model", "words"),
    [
        ("P[annuity(5) > 4]", "lognormal", "no monotone function.* a study can simulate it"),
        ("P[v(n) > x]", "i(t) ~ Uniform(a, b)", "sum of Uniform.* a study can simulate it"),
        ("P[accumulation(n) > x]", THREE, "numbered times.* a study can simulate it"),
        ("P[accumulation(30) > x]", THREE, "paths.* a study can simulate it"),
        ("P[v(1) > x]", "moments", "Moments does not fix"),
        ("Quantile[v(1), 1.5]", NORMAL, "between 0 and 1"),
    ],
)
def test_refusals(what, model, words):
    with pytest.raises(InputError, match=words):
        annuitas.derive(what, model)


@pytest.mark.parametrize(
    ("owner", "name", "slip", "what", "model"),
    [
        pytest.param(
            finite_laws,
            "_sojourn",
            lambda f: lambda m, o, a, b, n: f(m, o, b, a, n),
            "P[v(n) > x]",
            "regimes",
            marks=slow,
        ),
        (Law, "total_of", lambda f: lambda law, n: f(law, n + 1), "P[v(n) > 0.9]", GAMMA),
        (partial_means, "_density_derivative", lambda f: lambda *a: -f(*a), "E[abs(y(1))]", NORMAL),
    ],
)
def test_a_slip_is_caught(monkeypatch, owner, name, slip, what, model):
    monkeypatch.setattr(owner, name, slip(getattr(owner, name)))
    with pytest.raises(CheckFailed):
        annuitas.derive(what, model)


@pytest.mark.parametrize("level", ["1e-200", "0.009", "0.995"])
def test_a_far_normal_quantile_has_all_its_digits(level):
    found = annuitas.derive("Quantile[y(1), p]").value({"mu": 0, "sigma": 1, "p": level}, 80)
    with mpmath.workdps(90):
        assert abs(mpmath.ncdf(found) / mpmath.mpf(level) - 1) < 1e-75
