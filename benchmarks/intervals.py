"""How often each kind of 95% interval holds the exact value.

Each case is valued with many seeds. The exact values come from the product's methods that do not
simulate, or from the sums and integrals below, which share no code with it.

    python benchmarks/intervals.py [--seeds 100] [WORD ...]

Words pick cases by name. The exit status is 1 if a figure falls short by more than chance explains.
"""

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special, stats

import annuitas

LEVELS = [0.05, 0.5, 0.995]
SCORES = np.linspace(-9, 9, 721)
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()


@dataclass
class Case:
    """``cost`` divides the number of seeds."""

    name: str
    study: dict
    exact: Callable[[], dict]
    cost: int = 1


def iid(sigma):
    return {"model": "arima", "mean": 0.05, "sigma": sigma}


def sampled(study, paths, reduction=False):
    return study | {"simulation": {"paths": paths, "variance_reduction": reduction}}


def exact_figures(study, renamed=None):
    """By the product's exact methods."""
    found = annuitas.value(study).figures
    assert not any(figure.interval for path, figure in found.items() if path in (renamed or found))
    return {(renamed or {}).get(path, path): f.value for path, f in found.items()}


def solve(cdf, probability, low, high):
    return optimize.brentq(lambda x: cdf(x) - probability, low, high, xtol=1e-13 * high)


def on_atoms(values, chances, levels=LEVELS):
    """The quantiles and tail expectations of a discrete law."""
    order = np.argsort(values.ravel())
    values, chances, found = values.ravel()[order], chances.ravel()[order], {}
    for p in levels:
        level = found[f"quantiles.{p}"] = values[np.searchsorted(np.cumsum(chances), p)]
        found[f"tail_expectations.{p}"] = level + chances @ (values - level).clip(0) / (1 - p)
    return found


def fixed_flows():
    for label, sigma, paths, reduction in (
        ("plain", 0.1, 4_096, False),
        ("Sobol", 0.1, 4_096, True),
        ("plain", 0.1, 512, False),
        ("Sobol", 0.1, 131_072, True),
        ("plain, sigma 0.4", 0.4, 4_096, False),
        ("Sobol, sigma 0.4", 0.4, 4_096, True),
    ):
        report = {"moments": 2, "quantiles": LEVELS + [0.9995] * (paths > 100_000)}
        study = {"interest": iid(sigma), "cashflows": {"amounts": [50] * 9 + [1000]}}
        drawn = sampled(study | {"report": report | {"method": "simulation"}}, paths, reduction)
        exact = partial(exact_figures, study | {"report": report})
        yield Case(f"bond, {label}", drawn, exact, 2 if paths > 100_000 else 1)


def one_year_terms(rate, interest, **policies):
    return {
        "interest": interest,
        "mortality": {"q": [rate, 1]},
        "policies": {"product": "term", "age": 0, "term": 1} | policies,
        "report": {"moments": 2, "quantiles": LEVELS},
    }


def like_policies(count=200, rate=0.05, sigma=0.1, surplus=(10, 18)):
    """The loss is a binomial number of deaths times one lognormal discount factor."""
    deaths = np.arange(1, count + 1)
    chances, none = stats.binom.pmf(deaths, count, rate), (1 - rate) ** count
    factors = np.exp(-0.05 + sigma * SCORES)

    def score(level):
        return (np.log(level / deaths) + 0.05) / sigma

    def normal(margin):
        return special.ndtr(margin / (factors * math.sqrt(count * rate * (1 - rate))))

    given_path = {
        "matched": normal,
        "normal": lambda level: normal(level - count * rate * factors),
    }
    laws = {name: lambda x, f=chance: WEIGHTS @ f(x) for name, chance in given_path.items()}
    laws["simulated"] = lambda level: none + chances @ special.ndtr(score(level))

    def exact():
        found = {}
        for p in LEVELS:
            level = found[f"quantiles.{p}"] = solve(laws["simulated"], p, 1e-9, count)
            beyond = deaths * math.exp(sigma**2 / 2 - 0.05) * special.ndtr(sigma - score(level))
            found[f"tail_expectations.{p}"] = chances @ beyond / (1 - p)
        for name, cdf in laws.items():
            found[f"solvency.{name}.surplus.0.995"] = solve(cdf, 0.995, 1e-9, count)
            found |= {f"solvency.{name}.probability.{x}": cdf(x) for x in surplus}
        for x in surplus:
            found[f"solvency.shortfall.probability.{x}"] = 1 - laws["simulated"](x)
            for name, chance in given_path.items():
                spread = math.sqrt(WEIGHTS @ (chance(x) - laws[name](x)) ** 2)
                found[f"solvency.{name}.spread.{x}"] = spread
        return found

    study = one_year_terms(rate, iid(sigma), count=count)
    study["solvency"] = {"surplus": surplus, "probabilities": [0.995]}
    yield Case("like policies, plain", sampled(study, 4_096), exact, 2)
    yield Case("like policies, Sobol", sampled(study, 4_096, True), exact, 2)


def rare_claim():
    """One policy is so large, and its claim so rare, that a sample may hold none."""
    study = one_year_terms(0.05, {"model": "constant", "force": 0}, benefit=[1, 40], count=[200, 1])
    study["policies"]["mortality_factor"] = [1, 0.01]
    deaths = np.arange(201)
    chances = np.outer(stats.binom.pmf(deaths, 200, 0.05), [1 - 5e-4, 5e-4])
    exact = partial(on_atoms, deaths[:, None] + np.array([0.0, 40]), chances)
    yield Case("a rare large claim", sampled(study, 4_096), exact)


def large_block(name, rate, benefits, settings, cost):
    """Whole-number benefits, so that the exact law is a discrete Fourier transform. A nudge of
    1e-9 or less makes the policies differ, so that they are not merged."""

    def exact():
        sizes, counts = np.unique(benefits, return_counts=True)
        points = 2 ** math.ceil(math.log2(3 * rate * benefits.sum() + 8 * sizes[-1]))
        turns = -2j * np.pi * np.arange(points // 2 + 1) / points
        logs = sum(
            count * np.log1p(rate * np.expm1(size * turns))
            for size, count in zip(sizes, counts, strict=True)
        )
        return on_atoms(np.arange(float(points)), np.fft.irfft(np.exp(logs)).clip(0))

    nudged = benefits * (1 + np.linspace(0, 1e-9, len(benefits)))
    study = one_year_terms(rate, {"model": "constant", "force": 0}, benefit=nudged)
    return Case(name, study | {"simulation": settings}, exact, cost)


def large_blocks():
    sizes = np.append(5_000, np.ceil(np.random.default_rng(0).pareto(1.5, 130_000).clip(0, 300)))
    yield large_block("large block, every death", 0.002, sizes[:30_000], {"paths": 4_096}, 2)
    yield large_block("large block, the largest deaths", 0.04, sizes, {}, 20)


def moments_over_paths():
    """Indexation with a share of 0 changes nothing, but has every moment simulated."""
    study = {
        "interest": iid(0.05),
        "mortality": {"q": [0.05, 0.1, 0.2, 0.3, 1]},
        "policy": [{"product": "annuity due", "age": 0}],
    }
    drawn, exact = study | {"indexation": {"share": 0, "hurdle": 0}}, partial(exact_figures, study)
    for label, paths, reduction in (("plain", 128, False), ("Sobol", 4_096, True)):
        yield Case(f"moments of an annuity, {label}", sampled(drawn, paths, reduction), exact)


def arch():
    interest = {"model": "arch", "mean": 0.05, "delta0": 0.002, "delta1": 0.05, "past_shocks": [0]}
    study = {"interest": interest, "cashflows": {"amounts": [1] * 20}, "report": {"moments": 1}}
    drawn = study | {"interest": interest | {"method": "simulation"}}
    for label, paths in (("plain", 256), ("antithetic", 256), ("antithetic", 16_384)):
        tables = sampled(drawn, paths, label == "antithetic")
        yield Case(f"ARCH mean, {label}", tables, partial(exact_figures, study))


def perpetuity():
    report = {"moments": 1, "quantiles": LEVELS}
    study = {"interest": iid(0.1) | {"mean": 0.2}, "perpetuity": {}, "report": report}
    drawn = study | {"report": report | {"method": "simulation"}}
    yield Case("perpetuity, Sobol", sampled(drawn, 4_096, True), partial(exact_figures, study), 2)


def office(count=3, rate=0.2, force=0.5):
    """Each year's claims are a Poisson number, so the cumulants are geometric series."""
    study = one_year_terms(rate, {"model": "constant", "force": force}, count=count)
    study |= {"office": {}, "report": {"moments": 4}}
    k = [count * rate * math.exp(-n * force) / math.expm1(n * force) for n in (1, 2, 3, 4)]
    exact = {"simulated.mean": k[0], "sd": k[1] ** 0.5}
    exact |= {"skewness": k[2] / k[1] ** 1.5, "kurtosis": 3 + k[3] / k[1] ** 2}
    for paths in (256, 4_096):
        yield Case("office", sampled(study, paths), lambda: exact, 2)


def cases():
    for family in (fixed_flows, like_policies, rare_claim, large_blocks, moments_over_paths):
        yield from family()
    for family in (arch, perpetuity, office):
        yield from family()


def hits(case, seeds):
    """For each figure that is given with an interval, whether each seed's holds the exact value."""
    exact, found = case.exact(), {}
    for seed in range(seeds):
        study = case.study | {"simulation": case.study["simulation"] | {"seed": seed}}
        for path, figure in annuitas.value(study).figures.items():
            if figure.interval and exact.get(path) is not None:
                slack = 1e-7 * abs(exact[path]) * case.name.startswith("large")
                low, high = figure.interval
                found.setdefault(path, []).append(low - slack <= exact[path] <= high + slack)
    assert found, case.name
    return found


def kind_of(path):
    words = [word for word in path.split(".") if not word[0].isdigit()]
    known = {"quantiles": "quantile", "tail_expectations": "tail expectation"}
    if words[0] == "solvency":
        return f"solvency {words[-1]}"
    return known.get(words[0], "mean" if words[-1] == "mean" else "higher moment")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds", type=int, default=100)
    asked, by_kind, short = parser.parse_args(), {}, []
    for case in cases():
        if asked.words and not any(word in case.name for word in asked.words):
            continue
        paths = case.study["simulation"].get("paths")
        print(case.name + (f", {paths:,} paths" if paths else ""), flush=True)
        for path, held in hits(case, max(asked.seeds // case.cost, 1)).items():
            # One figure in a thousand is flagged by chance.
            is_short = stats.binom.cdf(sum(held), len(held), 0.95) < 0.001
            short += [path] * bool(is_short)
            print(f"    {path:<40}{np.mean(held):7.1%} of {len(held)}{'  SHORT' * bool(is_short)}")
            by_kind.setdefault(kind_of(path), []).append(held)
    print(f"\n{'Kind':<24}{'Figures':>8}{'Intervals':>11}{'Covered':>9}{'Least':>8}")
    for kind, rows in by_kind.items():
        every = np.concatenate(rows)
        least = min((np.mean(row) for row in rows if len(row) >= 50), default=math.nan)
        print(f"{kind:<24}{len(rows):>8}{len(every):>11,}{every.mean():>9.1%}{least:>8.1%}")
    return bool(short)


if __name__ == "__main__":
    sys.exit(main())
