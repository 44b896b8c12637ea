"""The stated errors of moments are true, and narrow enough to decide a claim of six digits."""

import itertools
from collections import Counter
from fractions import Fraction
from functools import cache

import mpmath as mp
import numpy as np
import pytest

import annuitas
from annuitas.symbolic.models.arch import Arch
from annuitas.verify.references.arch import ArchRoute


def combined(*terms):
    """A sum of weighted products of polynomials in the discount factors, keyed by their times."""
    total = Counter()
    for weight, *factors in terms:
        for parts in itertools.product(*(factor.items() for factor in factors)):
            times = tuple(sorted(t for key, _ in parts for t in key))
            total[times] += weight * mp.fprod(value for _, value in parts)
    return total


def lifetimes(policy, rates):
    alive, paid = mp.mpf(1), {}
    years = zip(policy["payments"], policy["benefits"], rates[policy["age"] :], strict=False)
    for time, (payment, benefit, rate) in enumerate(years):
        paid = combined((1, paid), (payment, {(time,): 1}))
        yield alive * rate, combined((1, paid), (benefit, {(time + 1,): 1}))
        alive *= 1 - mp.mpf(rate)
    yield alive, paid


def arch_moments(table):
    point = {name: table[name] for name in ("delta0", "delta1")}
    point |= {"mu": table["mean"], "eps0": table["past_shocks"][-1]}
    route = ArchRoute(Arch(0, 0, 0, stationary=False), {k: Fraction(v) for k, v in point.items()})

    @cache
    def moment(*times):
        powers = tuple(sorted(Counter(time for time in times if time).items()))
        with mp.workdps(30):
            return route.monomial_mean(powers) if powers else 1

    return moment


def exact_moments(table):
    """For the other models of random_study, at the working precision."""
    given = {key: mp.mpf(repr(x)) for key, x in table.items() if isinstance(x, int | float)}
    sigma, phi = given.get("sigma", 0), mp.mpf(repr(table.get("ar", [0])[0]))

    def drift(t):
        if "speed" in given:
            response = -mp.expm1(-given["speed"] * t) / given["speed"]
            return given["mean"] * t + (given["initial_rate"] - given["mean"]) * response
        return t * (mp.mpf(repr(table["past_rates"][0])) if "d" in table else given.get("mean", 0))

    @cache
    def shared(s, t):
        if speed := given.get("speed"):
            both = lambda u: mp.expm1(speed * (u - s)) * mp.expm1(speed * (u - t))  # noqa: E731
            return mp.quad(both, [0, min(s, t)], method="gauss-legendre") / speed**2
        pairs = itertools.product(range(1, s + 1), range(1, t + 1))
        return mp.fsum(min(a, b) if "d" in table else phi ** abs(a - b) for a, b in pairs)

    @cache
    def moment(*times):
        if rows := table.get("forces", [[table.get("force")] * 9] * ("force" in table)):
            sums = (mp.fsum(mp.mpf(repr(y)) for t in times for y in row[:t]) for row in rows)
            return mp.fsum(mp.exp(-total) for total in sums) / len(rows)
        variance = sigma**2 / (1 - phi**2) * mp.fsum(shared(s, t) for s in times for t in times)
        return mp.exp(variance / 2 - mp.fsum(map(drift, times)))

    return moment


def reference(study):
    """From raw moments at 80 digits, where their cancellation does no harm."""
    table = study["interest"]
    is_arch = table["model"] == "arch"
    moment = arch_moments(table) if is_arch else exact_moments(table)

    def mean(*terms):
        return mp.fsum(value * moment(*times) for times, value in combined(*terms).items())

    sums = [[], [], []]
    for policy in study["policy"]:
        outcomes = list(lifetimes(policy, study["mortality"]["q"]))
        expected = combined(*outcomes)
        sums[0].append((policy["count"], expected))
        for chance, paid in outcomes:
            gap = combined((1, paid), (-1, expected))
            sums[1].append((policy["count"] * chance, gap, gap))
            sums[2].append((policy["count"] * chance, gap, gap, gap))
    first, second, third = (combined(*terms) for terms in sums)
    centre = {(): mean((1, first))}
    gap = combined((1, first), (-1, centre))
    found = {"mean": centre[()], "variance.mortality": mean((1, second))}
    found["variance.interest"] = mean((1, gap, gap))
    variance = found["variance.interest"] + found["variance.mortality"]
    found["sd"] = mp.sqrt(abs(variance))
    if variance > 1e-60:
        found["skewness"] = mean((1, third), (3, gap, second), (1, gap, gap, gap)) / variance**1.5
    if variance > 1e-60 and [policy["count"] for policy in study["policy"]] == [1]:
        gaps = [(chance, combined((1, paid), (-1, centre))) for chance, paid in outcomes]
        found["kurtosis"] = mean(*((chance, *[gap] * 4) for chance, gap in gaps)) / variance**2
    return found


def random_study(seed):
    rng = np.random.default_rng(seed)
    sigma, level = float(10 ** rng.uniform(-6, -0.7)), float(rng.choice([0.002, 0.03, 0.1]))
    interest = [
        {"model": "constant", "force": level},
        {"model": "arima", "mean": level, "sigma": sigma},
        {"model": "arima", "mean": level, "sigma": sigma, "ar": [rng.uniform(-0.9, 0.95)]},
        {"model": "arima", "mean": 0, "sigma": sigma, "d": 1, "past_rates": [level]},
        {"model": "ornstein-uhlenbeck", "mean": level, "sigma": sigma}
        | {"speed": 0.1, "initial_rate": 0.1},
        {"model": "scenarios", "forces": rng.normal(level, sigma**0.5 / 10, (3, 4)).tolist()},
    ][seed % 6]
    rates = [rng.uniform(0.5, 1, 5), 10 ** rng.uniform(-7, -1, 5)][rng.integers(2)].tolist()

    def policy(count):
        years, size = int(rng.integers(1, 5)), float(10 ** rng.uniform(0, 6))
        premiums = [-size * rng.uniform(0, 0.3)] * years
        benefits, payments = [
            ([size] * years, [0.0] * years),
            ([size] * years, premiums),
            ([size] * years + [0.0], [*premiums, size]),
            ([0.0] * years + [0.0], [size] * (years + 1)),
        ][rng.integers(4)]
        lists = {"benefits": benefits[:4], "payments": payments[:4]}
        return {"product": "schedule", "age": int(rng.integers(2)), "count": count} | lists

    counts = [[1], [1], [10**6], [3, 1, 10**9]][rng.integers(4)]
    return {"interest": interest, "mortality": {"q": rates}, "policy": [*map(policy, counts)]}


def compared(study):
    """Each figure's actual error, stated error, and the scale that its digits are counted in."""
    found = annuitas.value(study).figures
    with mp.workdps(80):
        for path, exact in reference(study).items():
            figure = found[path]
            assert figure.value is not None, path
            shape = path in ("skewness", "kurtosis")
            yield path, float(abs(figure.value - exact)), figure.error, abs(figure.value) + shape


@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 100), marks=pytest.mark.slow)], ids=str
)
def test_errors_are_true_and_narrow_over_random_studies(seeds):
    for seed in seeds:
        for path, actual, stated, scale in compared(random_study(seed)):
            assert actual <= stated + 1e-30, (seed, path)
            assert stated <= 3e-7 * scale or "variance" in path, (seed, path)


@pytest.mark.slow
def test_errors_under_arch_shrink_with_the_variance():
    interest = {"model": "arch", "mean": 0.05, "past_shocks": [0.001]}
    policy = {"product": "schedule", "age": 0, "count": 1, "benefits": [50, 50, 50, 0]}
    study = {
        "interest": interest | {"delta0": 1e-6, "delta1": 1e-4},
        "mortality": {"q": [0] * 4},
        "policy": [policy | {"payments": [0, -20, 5, 105]}],
    }
    for path, actual, stated, scale in compared(study):
        assert actual <= stated + 1e-20, path
        assert stated <= 2e-7 * scale, path


def test_the_skewness_at_an_old_age_is_known_to_eight_digits():
    interest = {"model": "ornstein-uhlenbeck", "mean": 0.06, "speed": 0.1, "sigma": 0.01}
    figure = annuitas.value(
        {
            "interest": interest | {"initial_rate": 0.1},
            "mortality": {"q": [0.74112, 0.89506, 1], "first_age": 100},
            "policy": [{"product": "whole life", "age": 100}],
        }
    ).figure("skewness")
    assert round(figure.value, 6) == -1.502273
    assert figure.error < 1e-8


def test_the_sum_over_millions_of_like_policies_keeps_its_digits():
    count = 3_000_000
    figure = annuitas.value(
        {
            "interest": {"model": "constant", "force": 0},
            "mortality": {"q": [0.5, 1]},
            "policies": {"product": "term", "age": 0, "term": 1}
            | {"benefit": np.append(np.full(count, 0.1), 0.2)},
            "report": {"moments": 1},
        }
    ).figure("mean")
    assert abs(figure.value - (count + 2) / 20) <= figure.error < 1e-11 * figure.value


def test_the_error_of_a_kurtosis_near_3_covers_its_own_rounding():
    interest = {"model": "wiener", "mean": 0.05, "sigma": 1e-6}
    found = annuitas.value({"interest": interest, "cashflows": {"amounts": [1, 2]}})
    assert np.spacing(3.0) <= found.figure("kurtosis").error < 1e-14
